import { sleep } from "../builtins.js";
import type { SessionOptions } from "../drivers/driver.js";
import { QueryError, TransactionError } from "../errors.js";
import type { Connection } from "./connection.js";
import { lateWrite, TransactionContext, transactionContexts } from "./transaction-context.js";

export type Work<T> = () => T | PromiseLike<T>;

// A query starts when it is awaited, so the awaiting has to happen inside the context.
export function within<T>(context: TransactionContext, work: Work<T>): Promise<T> {
  return transactionContexts.run(context, async () => await work());
}

/** Closes a level to new statements, and lets those under way finish. */
async function drain(context: TransactionContext, state: TransactionContext["state"]): Promise<void> {
  if (state === "rolled back") context.state = state;
  while (context.savepoint || context.isBusy) await (context.savepoint ? context.waitForSavepoint() : context.idle());
  context.state = state;
}

export function markRolledBack(context: TransactionContext): void {
  context.state = "rolled back";
  for (const callback of context.afterRollback.toReversed()) callback();
}

async function runAfterCommit({ afterCommit }: TransactionContext): Promise<void> {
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
  const context = new TransactionContext(
    connection.name,
    await connection.driver.begin(options),
    undefined,
    connection.acquireTimeout,
  );
  let result: T;
  try {
    result = await within(context, work);
    await drain(context, "committed");
    for (const guard of context.commitGuards) guard.throwIfAborted();
    if (context.rollbackOnly)
      throw new TransactionError(
        "A nested transaction failed, or a call did between its writes, and this engine can only roll back the whole.",
        context.rollbackOnly,
      );
  } catch (error) {
    await drain(context, "rolled back").catch(() => {});
    await context.session.rollback();
    markRolledBack(context);
    throw error;
  }
  try {
    await context.session.commit();
  } catch (error) {
    markRolledBack(context);
    throw error;
  } finally {
    // A commit whose answer was lost may still have happened.
    await connection.invalidate([...context.changes], context.changeLog);
  }
  if (context.afterCommit.length > 0) await runAfterCommit(context);
  return result;
}

async function nested<T>(connection: Connection, parent: TransactionContext, work: Work<T>): Promise<T> {
  const context = new TransactionContext(connection.name, parent.session, parent, connection.acquireTimeout);
  const { savepoints } = connection.capabilities;
  const mark = async (action: "create" | "release" | "rollback"): Promise<void> => {
    if (parent.isRolledBack) throw lateWrite();
    if (savepoints) await parent.track((session) => session.savepoint(action, context.depth));
  };
  let leave = (): void => {};
  parent.savepoint = new Promise((resolve) => {
    leave = resolve;
  });
  let result: T;
  try {
    await parent.idle();
    await mark("create");
    result = await within(context, work);
    await drain(context, "committed");
    await mark("release");
    parent.rollbackOnly ??= context.rollbackOnly;
    for (const callback of context.afterRollback) parent.afterRollback.push(callback);
  } catch (error) {
    await drain(context, "rolled back").catch(() => {});
    if (!savepoints) parent.rollbackOnly ??= { cause: error };
    // A failure here marks the session as aborted, and the first error says more.
    else await mark("rollback").catch(() => {});
    markRolledBack(context);
    throw error;
  } finally {
    parent.savepoint = undefined;
    leave();
  }
  if (parent === connection.testTransaction) await runAfterCommit(context);
  else for (const callback of context.afterCommit) parent.afterCommit.push(callback);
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
  connection.checkMaySend();
  connection.batcher.flush();
  for (let context = connection.transactionContext(); context; context = connection.transactionContext()) {
    if (context.isRolledBack) throw lateWrite();
    const { active } = context;
    if (!active) break;
    if (options.isolation && active !== connection.testTransaction)
      throw new TransactionError("A nested transaction cannot set its own isolation level.");
    if (!active.savepoint) return nested(connection, active, work);
    await active.waitForSavepoint();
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
