import { ConnectionError } from "../../errors.js";
import { DEFAULT_ACQUIRE_TIMEOUT } from "../driver.js";
import type { PoolOptions } from "../options.js";
import type { DriverConnection } from "./connection.js";
import { Queue } from "./queue.js";

interface Waiter<L> {
  readonly deadline: number;
  resolve(connection: L): void;
  reject(error: unknown): void;
}

/**
 * Hands out connections in order of asking. The clients' own pools differ in just the points that matter here:
 * mysql2's waits for ever and keeps the process alive, and SQLite has none.
 */
export class Pool<L extends DriverConnection> {
  private readonly idle: L[] = [];
  private readonly waiting = new Queue<Waiter<L>>();
  /** All wait equally long, so one timer for the first of them is enough. */
  private alarm: NodeJS.Timeout | undefined;
  private readonly max: number;
  readonly acquireTimeout: number;
  private readonly sweeper: NodeJS.Timeout | undefined;
  private size = 0;
  /** The fewest idle connections since the last sweep: that many were never needed. */
  private spare = 0;
  private drained: (() => void) | undefined;
  private isClosed = false;
  private readonly busy = new Set<L>();
  /** Connections in use that are not to be used again. */
  private readonly retired = new Set<L>();

  constructor(
    private readonly open: () => Promise<L>,
    readonly where: string,
    options: PoolOptions = {},
  ) {
    const { max = 10, acquireTimeout = DEFAULT_ACQUIRE_TIMEOUT, idleTimeout = 30_000 } = options;
    this.max = max;
    this.acquireTimeout = acquireTimeout;
    this.sweeper = Number.isFinite(idleTimeout) ? setInterval(() => this.sweep(), idleTimeout).unref() : undefined;
  }

  /** An idle connection, without waiting. */
  private take(): L | undefined {
    for (let connection = this.idle.pop(); connection; connection = this.idle.pop()) {
      if (this.idle.length < this.spare) this.spare = this.idle.length;
      if (connection.isRetired) this.discard(connection);
      else {
        connection.setIdle?.(false);
        this.busy.add(connection);
        return connection;
      }
    }
    return undefined;
  }

  acquire(): Promise<L> {
    if (this.isClosed) return Promise.reject(new ConnectionError(`Cannot use ${this.where}: it was closed.`));
    const connection = this.take();
    if (connection) return Promise.resolve(connection);
    return new Promise((resolve, reject) => {
      this.waiting.add({ deadline: performance.now() + this.acquireTimeout, resolve, reject });
      this.alarm ??= setTimeout(() => this.expire(), this.acquireTimeout);
      this.grow();
    });
  }

  release(connection: L): void {
    this.busy.delete(connection);
    const isSpent = (this.retired.size > 0 && this.retired.delete(connection)) || connection.isRetired;
    const waiter = isSpent ? undefined : this.next();
    if (isSpent || (this.isClosed && !waiter)) this.discard(connection);
    else if (waiter) {
      this.busy.add(connection);
      waiter.resolve(connection);
    } else {
      connection.setIdle?.(true);
      this.idle.push(connection);
    }
  }

  /** Replaces every connection, as when the server that they lead to is no longer the primary. */
  retireAll(): void {
    for (const connection of this.idle.splice(0)) this.discard(connection);
    for (const connection of this.busy) this.retired.add(connection);
  }

  /** Lets running work finish, for as long as a caller would wait for a connection, then closes everything. */
  async close({ leavesBusy = false } = {}): Promise<void> {
    this.isClosed = true;
    clearInterval(this.sweeper);
    for (const connection of this.idle.splice(0)) this.discard(connection);
    if (this.size === 0 || (leavesBusy && this.busy.size > 0)) return;
    await new Promise<void>((resolve) => {
      const timer = setTimeout(() => {
        for (const connection of this.busy) void connection.close(true).catch(() => {});
        resolve();
      }, this.acquireTimeout);
      this.drained = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** Takes the longest waiter out of the queue. */
  private next(): Waiter<L> | undefined {
    const waiter = this.waiting.take();
    if (waiter && !this.waiting.first) {
      clearTimeout(this.alarm);
      this.alarm = undefined;
    }
    return waiter;
  }

  private expire(): void {
    const now = performance.now();
    for (let waiter = this.waiting.first; waiter; waiter = this.waiting.first) {
      if (waiter.deadline > now) {
        this.alarm = setTimeout(() => this.expire(), waiter.deadline - now);
        return;
      }
      this.next()?.reject(this.timedOut());
    }
  }

  private timedOut(): ConnectionError {
    return new ConnectionError(
      `No connection to ${this.where} came free within ${this.acquireTimeout} ms (${this.busy.size} of ${this.max} in use). ` +
        "Look for a long transaction or an open cursor, or raise pool.max or pool.acquireTimeout.",
    );
  }

  private grow(): void {
    if (this.size >= this.max || !this.waiting.first) return;
    this.size++;
    this.open().then(
      (connection) => this.release(connection),
      (error: unknown) => {
        this.next()?.reject(error);
        this.shrink();
      },
    );
  }

  private shrink(): void {
    this.size--;
    this.grow();
    if (this.size === 0) this.drained?.();
  }

  private discard(connection: L): void {
    // A connection that fails to close is gone all the same.
    void connection
      .close()
      .catch(() => {})
      .then(() => this.shrink());
  }

  private sweep(): void {
    for (const connection of this.idle.splice(0, this.spare)) this.discard(connection);
    this.spare = this.idle.length;
  }
}
