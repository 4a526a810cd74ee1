import type { Keys } from "../connection/change-log.js";
import type { Connection } from "../connection/connection.js";
import { transactionContexts } from "../connection/transaction-context.js";
import type { Table } from "../drivers/ast.js";
import { withoutCancellation } from "../drivers/cancellation.js";
import type { FeedListener, StopListening } from "../drivers/driver.js";
import { Mutex } from "../drivers/mutex.js";
import { ConnectionError } from "../errors.js";
import { listenToWrites } from "./orm-feed.js";

export interface Subscriber {
  readonly tables: readonly Table[];
  /** Without a table, anything may have changed. */
  notify(table?: string, keys?: Keys): void;
  /** The feed cannot be opened again, for a reason that may not pass by itself. */
  report(error: unknown): void;
  /** The connection is closing. */
  close(): Promise<void>;
}

interface Listening {
  readonly tables: ReadonlyMap<string, Table>;
  stop?: StopListening;
  isLost: boolean;
}

/** Milliseconds before the next try. */
export function backoff(failures: number): number {
  return Math.min(50 * 2 ** failures, 2000);
}

export function outsideTransactions<T>(work: () => T): T {
  return transactionContexts.getStore() ? transactionContexts.run(undefined, work) : work();
}

/** Runs work that outlives its caller, outside that one's transaction, timeout and signal. */
export function detached<T>(work: () => T): T {
  return withoutCancellation(() => outsideTransactions(work));
}

/** The changes of one connection, which all of its watchers share. It reconnects until the last of them has left. */
class Feed {
  private readonly subscribers = new Set<Subscriber>();
  private listening: Listening | undefined;
  private readonly mutex = new Mutex();
  private retry: NodeJS.Timeout | undefined;

  constructor(private readonly connection: Connection) {
    connection.closers.add(async () => {
      await Promise.all([...this.subscribers].map((subscriber) => subscriber.close()));
      await this.mutex.run(() => {});
    });
  }

  /** Resolves once no later change can be missed. */
  async subscribe(subscriber: Subscriber): Promise<void> {
    this.subscribers.add(subscriber);
    await this.inTurn(subscriber);
  }

  async unsubscribe(subscriber: Subscriber): Promise<void> {
    if (!this.subscribers.delete(subscriber) || this.subscribers.size > 0) return;
    clearTimeout(this.retry);
    this.retry = undefined;
    await this.inTurn().catch(() => {});
  }

  private inTurn(newcomer?: Subscriber): Promise<void> {
    return this.mutex.run(() => this.update(newcomer));
  }

  /** Listens to the tables that are wanted now. The new feed opens before the old one closes, so there is no gap. */
  private async update(newcomer: Subscriber | undefined): Promise<void> {
    const old = this.listening;
    // One newcomer's table that cannot be heard must not fail another.
    const wanted = [...this.subscribers].flatMap((one) =>
      one.tables.filter(({ name }) => one === newcomer || old?.tables.has(name)),
    );
    if (
      this.subscribers.size > 0 &&
      (wanted.length === 0 || (!old?.isLost && wanted.every(({ name }) => old?.tables.has(name))))
    )
      return;
    this.listening = wanted.length > 0 ? await this.open(wanted) : undefined;
    if (old?.isLost) for (const subscriber of this.subscribers) subscriber.notify();
    await old?.stop?.().catch(() => {});
  }

  private async open(wanted: readonly Table[]): Promise<Listening> {
    const { connection } = this;
    const listening: Listening = { tables: new Map(wanted.map((table) => [table.name, table])), isLost: false };
    const listener: FeedListener = {
      onChange: (table, keys) => {
        for (const subscriber of this.subscribers) subscriber.notify(table, keys);
      },
      onLost: () => {
        listening.isLost = true;
        this.reconnect(0);
      },
    };
    const tables = [...listening.tables.values()];
    listening.stop = await (connection.capabilities.changeFeed
      ? connection.driver.listen(tables, listener)
      : listenToWrites(connection, tables, listener));
    return listening;
  }

  private reconnect(failures: number): void {
    if (this.retry || this.subscribers.size === 0) return;
    const attempt = (): void => {
      this.retry = undefined;
      this.inTurn().catch((error: unknown) => {
        if (failures === 0 && !(error instanceof ConnectionError))
          for (const one of this.subscribers) one.report(error);
        this.reconnect(failures + 1);
      });
    };
    this.retry = detached(() => setTimeout(attempt, backoff(failures)));
  }
}

const feeds = new WeakMap<Connection, Feed>();

export function feedOf(connection: Connection): Feed {
  const feed = feeds.get(connection) ?? new Feed(connection);
  feeds.set(connection, feed);
  return feed;
}
