import { sleep } from "../builtins.js";
import { abortable, throwIfAborted, withCancellation } from "../drivers/cancellation.js";
import { InvalidQueryError, TransactionError } from "../errors.js";
import type { Connection } from "./connection.js";
import { refuseInDryRun } from "./connection.js";
import { connectionNamed } from "./registry.js";
import type { Work } from "./transact.js";
import { type TransactionContext, waitAtMost } from "./transaction-context.js";

/** The options of `withLock()`. */
export interface LockOptions {
  /** The database that holds the lock. Default: the default connection. */
  connection?: string;
  /** Milliseconds to wait for the lock. Default: 10,000. */
  timeout?: number;
  /** Called at once if the lock is lost, as when the server ends its session, so that other work can be stopped too. */
  onLost?: (error: TransactionError) => void;
}

// Callers in one process queue here, so that only one of them at a time holds a connection for the lock.
const queues = new Map<string, Promise<unknown>>();

/**
 * Runs work while no other caller, in any process, holds the lock of this name. The lock dies with its holder. If it is
 * lost, the work's queries and then this call throw `TransactionError`.
 *
 * @example
 * await withLock("billing", () => sendInvoices());
 */
export async function withLock<T>(
  name: string,
  work: Work<T>,
  { connection, timeout = 10_000, onLost }: LockOptions = {},
): Promise<T> {
  if (typeof name !== "string" || !name) throw new InvalidQueryError("withLock() needs a name for the lock.");
  if (!(timeout >= 0)) throw new InvalidQueryError("The timeout of withLock() is a number of milliseconds.");
  return locked(connectionNamed(connection), name, fenced(work, onLost), timeout);
}

/** Work that is told of the lock's loss by a signal. */
type LockedWork<T> = (lost: AbortSignal) => T | PromiseLike<T>;

/** Once the lock is lost, the work can send no more statements. */
function fenced<T>(work: Work<T>, onLost?: LockOptions["onLost"]): LockedWork<T> {
  return (lost) => {
    if (onLost) lost.addEventListener("abort", () => onLost(lost.reason));
    return withCancellation({ signals: [lost] }, async () => await work());
  };
}

async function locked<T>(
  { driver, name: database }: Connection,
  name: string,
  work: LockedWork<T>,
  timeout: number,
): Promise<T> {
  refuseInDryRun();
  const key = `${database}:${name}`;
  const deadline = Date.now() + timeout;
  const refusal = `The lock "${name}" did not come free within ${timeout} ms.`;
  const before = queues.get(key);
  let leave = (): void => {};
  const own = Promise.all([
    before,
    new Promise<void>((resolve) => {
      leave = resolve;
    }),
  ]).then(() => {
    if (queues.get(key) === own) queues.delete(key);
  });
  queues.set(key, own);
  try {
    if (before) await abortable(waitAtMost(before, Math.min(timeout, 2 ** 31 - 1), refusal));
    const loss = new AbortController();
    const lock = await driver.lock(name, () =>
      loss.abort(
        new TransactionError(`The lock "${name}" was lost while it was held, so another caller may have taken it.`),
      ),
    );
    let result: T;
    try {
      for (let pause = 5; !(await lock.attempt()); pause = Math.min(pause * 2, 200)) {
        if (Date.now() >= deadline) throw new TransactionError(refusal);
        await sleep(pause);
        throwIfAborted();
      }
      result = await work(loss.signal);
    } finally {
      await lock.close();
    }
    loss.signal.throwIfAborted();
    return result;
  } finally {
    leave();
  }
}

function holdUntilEnd(
  connection: Connection,
  { locks, commitGuards, afterCommit, afterRollback }: TransactionContext,
  name: string,
): Promise<void> {
  const granted =
    locks.get(name) ??
    new Promise<void>((resolve, reject) => {
      const holding = locked(
        connection,
        name,
        (lost) =>
          new Promise<void>((release) => {
            commitGuards.push(lost);
            afterRollback.push(release);
            afterCommit.unshift(() => {
              release();
              return holding;
            });
            resolve();
          }),
        connection.acquireTimeout,
      ).catch((error: unknown) => {
        locks.delete(name);
        reject(error);
      });
    });
  locks.set(name, granted);
  return granted;
}

/** Runs writes all or nothing, and keeps rivals for the same name waiting until those writes are committed. */
export function exclusively<T>(connection: Connection, name: string, work: Work<T>, isRepeatable = false): Promise<T> {
  return connection.atomic(async () => {
    const context = connection.transactionContext()?.active;
    if (!context) return locked(connection, name, fenced(work), connection.acquireTimeout);
    // Tracked, so that the transaction cannot end between the asking and the granting.
    await context.track(() => holdUntilEnd(connection, context.root, name));
    return work();
  }, isRepeatable);
}
