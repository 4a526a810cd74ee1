/// <reference lib="esnext.disposable" preserve="true" />
import type { SessionOptions } from "../drivers/driver.js";
import { InvalidQueryError, TransactionError } from "../errors.js";
import type { Connection } from "./connection.js";
import { transact, type Work, within } from "./transact.js";
import { type TransactionContext, transactionContexts } from "./transaction-context.js";

/** A transaction that its holder ends. `await using` rolls it back unless it was committed. */
export interface Transaction extends AsyncDisposable {
  /** Runs work whose queries join the transaction. An error in it leaves the transaction open. */
  run<T>(work: Work<T>): Promise<T>;
  /** Waits for the calls of `run` that are under way, and commits. */
  commit(): Promise<void>;
  /** Does nothing once the transaction has ended. */
  rollback(): Promise<void>;
}

const ROLLBACK: unique symbol = Symbol("rollback");

/** It is an ordinary transaction, whose work is to wait until it is told how to end. */
export async function begin(connection: Connection, options: SessionOptions): Promise<Transaction> {
  let end: (isCommit: boolean) => void = () => {};
  let finished: Promise<void> = Promise.resolve();
  const context = await new Promise<TransactionContext>((started, failed) => {
    const wait = (): Promise<void> =>
      new Promise((resolve, reject) => {
        end = (isCommit) => (isCommit ? resolve() : reject(ROLLBACK));
        started(transactionContexts.getStore() as TransactionContext);
      });
    finished = transact(connection, wait, options, 0);
    finished.catch(failed);
  });
  const running = new Set<Promise<unknown>>();
  let isOpen = true;
  const checkOpen = (): void => {
    if (!isOpen) throw new TransactionError("This transaction has ended. Begin another.");
  };
  const isInside = (): boolean => {
    let level = transactionContexts.getStore();
    while (level && level !== context) level = level.outer;
    return level === context;
  };
  async function rollback(): Promise<void> {
    if (!isOpen) return;
    isOpen = false;
    end(false);
    await finished.catch((error: unknown) => (error === ROLLBACK ? undefined : Promise.reject(error)));
  }
  return {
    async run(work) {
      checkOpen();
      if (typeof work !== "function") throw new InvalidQueryError("run() needs a function to run.");
      const result = isInside() ? (async () => await work())() : within(context, work);
      running.add(result);
      return result.finally(() => running.delete(result));
    },
    async commit() {
      checkOpen();
      if (isInside()) throw new TransactionError("commit() waits for run() to end, so it cannot be called inside it.");
      const outcomes = await Promise.allSettled(running);
      checkOpen();
      const failure = outcomes.find((outcome) => outcome.status === "rejected");
      if (failure) {
        await rollback();
        throw new TransactionError("Work that commit() waited for failed, so the transaction was rolled back.", {
          cause: failure.reason,
        });
      }
      isOpen = false;
      end(true);
      await finished;
    },
    rollback,
    [Symbol.asyncDispose]: rollback,
  };
}
