import { AsyncLocalStorage } from "node:async_hooks";
import type { Session } from "../drivers/driver.js";
import { TransactionError } from "../errors.js";
import type { ChangeLog } from "./change-log.js";

export const transactionContexts = new AsyncLocalStorage<TransactionContext | undefined>();

/** Waits for a turn, but not for ever: the holder may itself be waiting for the caller. */
export function waitAtMost(turn: Promise<unknown>, milliseconds: number, message: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new TransactionError(message)), milliseconds);
    void turn.then(() => {
      clearTimeout(timer);
      resolve();
    });
  });
}

/** One level of an open transaction: the transaction itself, or a savepoint in it. */
export class TransactionContext {
  state: "open" | "committed" | "rolled back" = "open";
  /** The transaction that was current when this began, on any connection. */
  readonly outer = transactionContexts.getStore();
  readonly depth: number;
  /** What the whole transaction has written, for the cache. */
  readonly changes: Set<string>;
  readonly afterCommit: (() => unknown)[] = [];
  readonly afterRollback: (() => void)[] = [];
  /** The named locks that the whole transaction holds until it ends. */
  readonly locks: Map<string, Promise<void>>;
  /** The transaction must not commit once one of these has aborted. */
  readonly commitGuards: AbortSignal[] = [];
  /** The failure of an inner level that could not be rolled back alone. */
  rollbackOnly: { cause: unknown } | undefined;
  /** Settles when the open inner level ends. Statements sent meanwhile would be rolled back with it. */
  savepoint: Promise<void> | undefined;
  /** On the outermost level, how many writes have been sent. */
  writes = 0;
  /** On the outermost level, what it has written to watchable tables. */
  changeLog: ChangeLog | undefined;
  private running = 0;
  private onIdle: (() => void)[] = [];

  constructor(
    readonly owner: string,
    readonly session: Session,
    readonly parent: TransactionContext | undefined,
    private readonly acquireTimeout: number,
  ) {
    this.depth = parent ? parent.depth + 1 : 0;
    this.changes = parent?.changes ?? new Set();
    this.locks = parent?.locks ?? new Map();
  }

  get root(): TransactionContext {
    return this.parent?.root ?? this;
  }

  get isRolledBack(): boolean {
    return this.state === "rolled back" || Boolean(this.parent?.isRolledBack);
  }

  /** The nearest level that is still open. */
  get active(): TransactionContext | undefined {
    return this.state === "open" && !this.isRolledBack ? this : this.parent?.active;
  }

  /** Settles when the open inner level has ended. Another may have begun by then. */
  waitForSavepoint(): Promise<void> {
    const message = `A query waited ${this.acquireTimeout} ms for a nested transaction to end. Does that one wait for the query?`;
    return waitAtMost(this.savepoint as Promise<void>, this.acquireTimeout, message);
  }

  /** Runs an operation, and keeps the level from ending in the middle of it. */
  async track<T>(operation: (session: Session) => Promise<T>): Promise<T> {
    if (this.session.aborted)
      throw new TransactionError(
        "The database has rolled this transaction back after an error. Run it again from the start.",
      );
    this.running++;
    try {
      return await operation(this.session);
    } finally {
      if (--this.running === 0 && this.onIdle.length > 0) for (const wake of this.onIdle.splice(0)) wake();
    }
  }

  get isBusy(): boolean {
    return this.running > 0;
  }

  async idle(): Promise<void> {
    if (this.isBusy) await new Promise<void>((resolve) => this.onIdle.push(resolve));
  }
}

export function lateWrite(): TransactionError {
  return new TransactionError("This write belongs to a transaction that has been rolled back, so it was not sent.");
}
