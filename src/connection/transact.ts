import { throwIfAborted } from "../drivers/cancellation.js";
import type { SessionOptions } from "../drivers/driver.js";
import { QueryError, TransactionError } from "../errors.js";
import { sleep } from "../peers.js";
import type { Connection } from "./connection.js";
import { refuseInDryRun } from "./dry-run.js";
import { Frame, frames, lateWrite } from "./frame.js";

export type Work<T> = () => T | PromiseLike<T>;

// A query starts when it is awaited, so the awaiting has to happen inside the context.
function within<T>(frame: Frame, work: Work<T>): Promise<T> {
  return frames.run(frame, async () => await work());
}

/** Closes a level to new statements, and lets those under way finish. */
function quiet(frame: Frame, state: Frame["state"]): Promise<void> | undefined {
  const busy = frame.inner ? frame.turn() : frame.idle();
  if (!busy || state === "rolled back") frame.state = state;
  return busy?.then(() => quiet(frame, state));
}

export function undo(frame: Frame): void {
  frame.state = "rolled back";
  for (const callback of frame.afterRollback.toReversed()) callback();
}

async function runAfterCommit({ afterCommit }: Frame): Promise<void> {
  const errors: unknown[] = [];
  for (const callback of afterCommit) {
    try {
      await callback();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0)
    throw new TransactionError("The transaction was committed, and then an afterCommit callback threw.", {
      cause: errors[0],
    });
}

async function outermost<T>(connection: Connection, work: Work<T>, options: SessionOptions): Promise<T> {
  const frame = new Frame(connection.name, await connection.driver.begin(options), undefined, connection.patience);
  let result: T;
  try {
    result = await within(frame, work);
    const quieting = quiet(frame, "committed");
    if (quieting) await quieting;
    for (const guard of frame.commitGuards) guard.throwIfAborted();
    if (frame.doom)
      throw new TransactionError(
        "A nested transaction failed, and this engine can only roll back the whole.",
        frame.doom,
      );
  } catch (error) {
    await quiet(frame, "rolled back")?.catch(() => {});
    await frame.session.rollback();
    undo(frame);
    throw error;
  }
  try {
    await frame.session.commit();
  } catch (error) {
    undo(frame);
    throw error;
  } finally {
    // A commit whose answer was lost may still have happened.
    const announcing = connection.announce([...frame.changes]);
    if (announcing) await announcing;
  }
  if (frame.afterCommit.length > 0) await runAfterCommit(frame);
  return result;
}

async function nested<T>(connection: Connection, parent: Frame, work: Work<T>): Promise<T> {
  const frame = new Frame(connection.name, parent.session, parent, connection.patience);
  const { savepoints } = connection.capabilities;
  const mark = async (action: "create" | "release" | "rollback"): Promise<void> => {
    if (parent.isRolledBack) throw lateWrite();
    if (savepoints) await parent.track((session) => session.savepoint(action, frame.depth));
  };
  let leave = (): void => {};
  parent.inner = new Promise((resolve) => {
    leave = resolve;
  });
  let result: T;
  try {
    await parent.idle();
    await mark("create");
    result = await within(frame, work);
    await quiet(frame, "committed");
    await mark("release");
    parent.doom ??= frame.doom;
    for (const callback of frame.afterRollback) parent.afterRollback.push(callback);
  } catch (error) {
    await quiet(frame, "rolled back")?.catch(() => {});
    if (!savepoints) parent.doom ??= { cause: error };
    // A failure here marks the session as aborted, and the first error says more.
    else await mark("rollback").catch(() => {});
    undo(frame);
    throw error;
  } finally {
    parent.inner = undefined;
    leave();
  }
  if (parent === connection.pinned) await runAfterCommit(frame);
  else for (const callback of frame.afterCommit) parent.afterCommit.push(callback);
  return result;
}

function isRetryable(error: unknown): boolean {
  return error instanceof QueryError && error.retryable;
}

/** Runs work in a transaction, or in a savepoint when one is open. Only the outermost level is tried again. */
export async function transact<T>(
  connection: Connection,
  work: Work<T>,
  options: SessionOptions,
  retries: number,
): Promise<T> {
  refuseInDryRun();
  throwIfAborted();
  for (let frame = connection.frame(); frame; frame = connection.frame()) {
    if (frame.isRolledBack) throw lateWrite();
    const { live } = frame;
    if (!live) break;
    if (options.isolation && live !== connection.pinned)
      throw new TransactionError("A nested transaction cannot set its own isolation level.");
    if (!live.inner) return nested(connection, live, work);
    await live.turn();
  }
  for (let attempt = 0; ; attempt++) {
    try {
      return await outermost(connection, work, options);
    } catch (error) {
      if (attempt >= retries || !isRetryable(error)) throw error;
      // Random, so that the rivals do not meet again.
      await sleep(Math.random() * Math.min(2 ** (attempt + 2), 250));
    }
  }
}
