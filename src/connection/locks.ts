import { InvalidQueryError, TransactionError } from "../errors.js";
import { sleep } from "../peers.js";
import type { Connection } from "./connection.js";
import { refuseInDryRun } from "./dry-run.js";
import { type Frame, waitAtMost } from "./frame.js";
import { connectionNamed } from "./registry.js";
import type { Work } from "./transact.js";

/** The options of `withLock()`. */
export interface LockOptions {
  /** The database that holds the lock. Default: the default connection. */
  connection?: string;
  /** Milliseconds to wait for the lock. Default: 10,000. */
  timeout?: number;
}

// Callers in one process queue here, so that only one of them at a time holds a connection for the lock.
const queues = new Map<string, Promise<unknown>>();

/** Runs work while no other caller, in any process, holds the lock of this name. The lock dies with its holder. */
export async function withLock<T>(
  name: string,
  work: Work<T>,
  { connection, timeout = 10_000 }: LockOptions = {},
): Promise<T> {
  if (typeof name !== "string" || !name) throw new InvalidQueryError("withLock() needs a name for the lock.");
  if (!(timeout >= 0)) throw new InvalidQueryError("The timeout of withLock() is a number of milliseconds.");
  return locked(connectionNamed(connection), name, work, timeout);
}

async function locked<T>(
  { driver, name: database }: Connection,
  name: string,
  work: Work<T>,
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
    if (before) await waitAtMost(before, Math.min(timeout, 2 ** 31 - 1), refusal);
    const lock = await driver.lock(name);
    try {
      for (let pause = 5; !(await lock.attempt()); pause = Math.min(pause * 2, 200)) {
        if (Date.now() >= deadline) throw new TransactionError(refusal);
        await sleep(pause);
      }
      return await work();
    } finally {
      await lock.close();
    }
  } finally {
    leave();
  }
}

function holdUntilEnd(
  connection: Connection,
  { locks, afterCommit, afterRollback }: Frame,
  name: string,
): Promise<void> {
  const granted =
    locks.get(name) ??
    new Promise<void>((resolve, reject) => {
      const holding = locked(
        connection,
        name,
        () =>
          new Promise<void>((release) => {
            afterRollback.push(release);
            afterCommit.unshift(() => {
              release();
              return holding;
            });
            resolve();
          }),
        connection.patience,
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
    const frame = connection.frame()?.live;
    if (!frame) return locked(connection, name, work, connection.patience);
    // Tracked, so that the transaction cannot end between the asking and the granting.
    await frame.track(() => holdUntilEnd(connection, frame.root, name));
    return work();
  }, isRepeatable);
}
