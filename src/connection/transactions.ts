import type { IsolationLevel } from "../drivers/driver.js";
import { InvalidQueryError } from "../errors.js";
import { begin, type Transaction } from "./manual-transaction.js";
import { connectionNamed } from "./registry.js";
import { transact, type Work } from "./transact.js";
import { transactionContexts } from "./transaction-context.js";

/** The options of `transaction()`. */
export interface TransactionOptions {
  /** Default: the engine's own. */
  isolation?: IsolationLevel;
  /** How many more times to run the work after a deadlock or a serialization failure. Default: 0. */
  retries?: number;
}

const LEVELS: readonly unknown[] = [undefined, "read uncommitted", "read committed", "repeatable read", "serializable"];

function checkOptions(call: string, options: TransactionOptions, known: readonly string[]): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown) throw new InvalidQueryError(`${call}() takes the options ${known.join(" and ")}, not ${unknown}.`);
  if (!LEVELS.includes(options.isolation))
    throw new InvalidQueryError(`The isolation levels are ${LEVELS.slice(1).join(", ")}.`);
}

/** Runs work all or nothing. Every query inside it joins the transaction, and a nested call makes a savepoint. */
export function transaction<T>(work: Work<T>, options?: TransactionOptions): Promise<T>;
export function transaction<T>(connection: string, work: Work<T>, options?: TransactionOptions): Promise<T>;
export async function transaction<T>(...args: unknown[]): Promise<T> {
  const [name, work, options = {}] = (typeof args[0] === "function" ? [undefined, ...args] : args) as [
    string | undefined,
    Work<T>,
    TransactionOptions?,
  ];
  const { isolation, retries = 0 } = options;
  if (typeof work !== "function") throw new InvalidQueryError("transaction() needs a function to run.");
  checkOptions("transaction", options, ["isolation", "retries"]);
  if (!Number.isInteger(retries) || retries < 0) throw new InvalidQueryError("retries must be a whole number from 0.");
  return await transact(connectionNamed(name), work, { isolation }, retries);
}

/**
 * Begins a transaction that you end yourself. Only the queries inside its `run` join it.
 *
 * @example
 * await using trx = await beginTransaction();
 * await trx.run(() => User.create({ name: "Ada" }));
 * await trx.commit();
 */
export function beginTransaction(options?: Pick<TransactionOptions, "isolation">): Promise<Transaction>;
export function beginTransaction(
  connection: string,
  options?: Pick<TransactionOptions, "isolation">,
): Promise<Transaction>;
export async function beginTransaction(...args: unknown[]): Promise<Transaction> {
  const [name, options = {}] = (typeof args[0] === "object" ? [undefined, ...args] : args) as [
    string | undefined,
    TransactionOptions?,
  ];
  checkOptions("beginTransaction", options, ["isolation"]);
  return begin(connectionNamed(name), options);
}

/** Runs a callback once the current transaction has committed, and never if it rolls back. With none open, it runs now. */
export async function afterCommit(callback: () => unknown): Promise<void> {
  for (let context = transactionContexts.getStore(); context; context = context.outer) {
    if (context.isRolledBack) return;
    if (context.state === "open") return void context.afterCommit.push(callback);
  }
  await callback();
}
