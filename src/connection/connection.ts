import { AsyncLocalStorage } from "node:async_hooks";
import {
  type Delete,
  type Field,
  type Insert,
  isOneRow,
  type Patch,
  type Select,
  type Table,
  type Update,
} from "../drivers/ast.js";
import { throwIfAborted } from "../drivers/cancellation.js";
import type {
  Capabilities,
  DriverWithCompiler,
  Executor,
  Inserted,
  OtherSchemas,
  ResultSet,
  Statement,
} from "../drivers/driver.js";
import { isTooLongForTransaction } from "../drivers/failures.js";
import type { EagerStrategy } from "../drivers/options.js";
import { InvalidQueryError, QueryError, TransactionError, warn } from "../errors.js";
import type { Values } from "../schema/data.js";
import type { LiveTable } from "../schema/structure.js";
import { ChangeLog, type Keys, keysInserted, keysPatched, keysTargeted, watchableTables } from "./change-log.js";
import { ReadBatcher } from "./read-batcher.js";
import { Replicas } from "./replicas.js";
import { transact, type Work } from "./transact.js";
import { lateWrite, type TransactionContext, transactionContexts } from "./transaction-context.js";

type Operation<T> = (executor: Executor) => Promise<T>;
type ChangeListener = (changes: readonly string[], log: ChangeLog | undefined) => void | Promise<void>;

/** How a read may be combined with others. */
export interface ReadOptions {
  /** Any object, which the reads of one call have in common. */
  readonly pipeline?: object;
  /** The column that it compares with one key. Reads of the same tick that differ only in that key share a statement. */
  readonly batchBy?: Field;
}

/** A change to anything in the database. */
export const EVERYTHING = "*";

/** The name of a change to any of a table's rows, or of one kind of change. */
export function changeName(table: string, kind: "rows" | "deleted" | "updated" = "rows"): string {
  return `${kind}:${table}`;
}

/** The names of what a write changes. Deletes and updates get their own, since foreign keys can pass them on. */
export function changesTo(table: string, kind?: "deleted" | "updated"): string[] {
  return kind ? [changeName(table), changeName(table, kind)] : [changeName(table)];
}

let changeListener: ChangeListener | undefined;

/** The listener hears of each write once it is committed, and the write's promise waits for it. */
export function onChange(listener: ChangeListener | undefined): void {
  changeListener = listener;
}

/** Holds the name of the code that may not reach a database. */
export const dryRuns = new AsyncLocalStorage<string>();

/** Throws inside a dry run. Everything that leads to a database calls it first. */
export function refuseInDryRun(): void {
  const name = dryRuns.getStore();
  if (name !== undefined)
    throw new InvalidQueryError(`${name} was called to learn its keys, so it must only build its relation.`);
}

const INTERNAL_RETRIES = 30;

/** One named database. It sends each operation to the current transaction, a replica or the primary. */
export class Connection {
  readonly capabilities: Capabilities;
  /** A transaction that takes in every query, whatever its context. Tests use it. */
  testTransaction: TransactionContext | undefined;
  /** Undefined leaves the choice to each query. */
  eagerStrategy: EagerStrategy | undefined = "separate";
  /** True for a database in this process, where everything else waits for an open transaction. */
  hasOneSession = false;
  readonly batcher: ReadBatcher;
  /** Tells it from every other, in any process. */
  readonly id = Math.random().toString(36);
  /** They hear of each write once it is committed. */
  readonly writeListeners = new Set<ChangeListener>();
  /** What has to end before it closes. */
  readonly closers = new Set<() => Promise<void>>();
  private readonly replicas: Replicas | undefined;
  private readonly knownUniqueKeys = new Map<string, string[][]>();

  constructor(
    readonly name: string,
    readonly driver: DriverWithCompiler,
    /** Tells this database from others in cache keys. */
    readonly target: string,
    /** Milliseconds to wait for a turn. */
    readonly acquireTimeout: number,
    /** The file or the URL, without credentials, for messages. */
    readonly address: string,
    replicas: readonly DriverWithCompiler[] = [],
  ) {
    this.capabilities = driver.capabilities;
    this.batcher = new ReadBatcher(driver);
    this.replicas = replicas.length > 0 ? new Replicas(replicas, driver) : undefined;
  }

  /** The caller's innermost transaction on this connection. It may have ended. */
  transactionContext(): TransactionContext | undefined {
    let context = transactionContexts.getStore();
    // By name, since configure() or a shutdown may replace a connection while its transaction runs.
    while (context && context.owner !== this.name) context = context.outer;
    return context ?? this.testTransaction;
  }

  get inTransaction(): boolean {
    return this.transactionContext()?.active !== undefined;
  }

  /** Throws in a dry run, and after the caller's signal has aborted. */
  checkMaySend(): void {
    refuseInDryRun();
    throwIfAborted();
  }

  private read<T>(operation: Operation<T>, onPrimary: boolean, pipeline?: object): Promise<T> {
    this.checkMaySend();
    const active = this.transactionContext()?.active;
    if (active)
      return active.savepoint
        ? active.waitForSavepoint().then(() => this.read(operation, onPrimary))
        : active.track(operation);
    return this.replicas && !onPrimary ? this.replicas.read(operation, pipeline) : operation(this.driver);
  }

  /** `keysOf` says which rows it has changed, in case they are watched. */
  write<T>(changes: readonly string[], operation: Operation<T>, keysOf?: (result: T) => Keys): Promise<T> {
    this.checkMaySend();
    this.batcher.flush();
    const context = this.transactionContext();
    if (context?.isRolledBack) return Promise.reject(lateWrite());
    this.replicas?.noteWrite();
    const active = context?.active;
    const log = this.changeLogFor(changes, active);
    const logged = log ? logging(log, changes, operation, keysOf) : operation;
    if (!active) return this.writeAlone(changes, logged, log);
    if (active.savepoint) return active.waitForSavepoint().then(() => this.write(changes, operation, keysOf));
    // A test may expect an error and carry on, as its code would outside a transaction.
    if (active === this.testTransaction && this.capabilities.savepoints)
      return transact(this, () => this.write(changes, operation, keysOf), {}, 0);
    for (const change of changes) active.changes.add(change);
    active.root.writes++;
    return active.track(logged);
  }

  private changeLogFor(changes: readonly string[], context: TransactionContext | undefined): ChangeLog | undefined {
    if (watchableTables.size === 0 || this.capabilities.changeFeed) return undefined;
    if (!changes.some((change) => watchableTables.has(change))) return undefined;
    if (!context) return new ChangeLog(this.id);
    context.root.changeLog ??= new ChangeLog(this.id);
    return context.root.changeLog;
  }

  private async writeAlone<T>(changes: readonly string[], operation: Operation<T>, log?: ChangeLog): Promise<T> {
    try {
      return await operation(this.driver);
    } finally {
      // Also after an error, since a write whose answer was lost may still have happened.
      await this.invalidate(changes, log);
    }
  }

  async invalidate(changes: readonly string[], log?: ChangeLog): Promise<void> {
    if (this.knownUniqueKeys.size > 0 && changes.includes(EVERYTHING)) this.knownUniqueKeys.clear();
    if (changeListener && changes.length > 0) await changeListener(changes, log);
    for (const listener of this.writeListeners) void listener(changes, log);
  }

  /**
   * Makes several writes all or nothing, where the server can. `isRepeatable` says that the work runs no code of
   * the user's, and so may be tried again after a deadlock.
   */
  async atomic<T>(work: Work<T>, isRepeatable = false): Promise<T> {
    refuseInDryRun();
    const active = this.transactionContext()?.active;
    if (active && !this.capabilities.savepoints) return withoutSavepoint(active, work);
    if (!(await this.driver.canTransact())) return work();
    return transact(this, work, {}, isRepeatable ? INTERNAL_RETRIES : 0);
  }

  select(query: Select, onPrimary = false, { pipeline, batchBy }: ReadOptions = {}): Promise<ResultSet> {
    return this.read(
      (executor) => (batchBy ? this.batcher.select(executor, query, batchBy) : executor.select(query, pipeline)),
      onPrimary || query.lock !== undefined,
      pipeline,
    );
  }

  async *stream(query: Select, onPrimary = false): AsyncIterable<ResultSet> {
    const active = this.transactionContext()?.active;
    let batches: AsyncIterator<ResultSet> | undefined;
    const step = (call: () => Promise<IteratorResult<ResultSet>>): Promise<IteratorResult<ResultSet>> => {
      if (!active) return call();
      return active.active === active ? active.track(call) : Promise.reject(lateRead());
    };
    try {
      let next = await this.read(
        (executor) => {
          batches = executor.stream(query)[Symbol.asyncIterator]();
          return batches.next();
        },
        onPrimary || query.lock !== undefined,
      );
      for (; !next.done; next = await step(() => (batches as AsyncIterator<ResultSet>).next())) yield next.value;
    } finally {
      // The end of a transaction has closed its cursors, and its connection may be in other hands.
      if (!active || active.active === active) await batches?.return?.();
    }
  }

  explain(query: Select): Promise<Values[]> {
    return this.read((executor) => executor.explain(query), false);
  }

  /** The columns of each of a table's unique indexes, the primary key first. They are kept until a migration runs. */
  async uniqueKeys(table: Table, isFresh = false): Promise<readonly (readonly string[])[]> {
    const name = `${table.name} ${table.key}`;
    const known = isFresh ? undefined : this.knownUniqueKeys.get(name);
    const keys = known ?? (await this.read((executor) => executor.uniqueKeys(table), true));
    this.knownUniqueKeys.set(name, keys);
    return keys;
  }

  /** The tables and views as the database has them now. */
  async introspectAll(others: OtherSchemas = "all"): Promise<LiveTable[]> {
    const editor = await this.driver.schema();
    return this.read((executor) => editor.introspect(executor, others), true);
  }

  async introspect(table: string): Promise<LiveTable | undefined> {
    return (await this.introspectAll([table])).find(({ name }) => name === table);
  }

  pipeline(query: Select, stages: readonly object[], onPrimary: boolean): Promise<Values[]> {
    const run: Operation<Values[]> = (executor) => executor.pipeline(query, stages);
    return stages.some((stage) => "$out" in stage || "$merge" in stage)
      ? this.write([EVERYTHING], run)
      : this.read(run, onPrimary);
  }

  insert(query: Insert): Promise<Inserted> {
    const changes = changesTo(query.into.name, query.conflict?.action === "update" ? "updated" : undefined);
    const batches = query.select ? [query] : this.driver.batches(query);
    const send = (batch: Insert): Promise<Inserted> =>
      this.write(
        changes,
        (executor) => executor.insert(batch),
        (inserted) => keysInserted(batch, inserted),
      );
    // One statement is atomic in SQL, but only one document is in MongoDB.
    const isAtomic = batches.length === 1 && (query.rows.length === 1 || !this.capabilities.documents);
    if (isAtomic) return this.despiteDeadlocks(() => send(batches[0] as Insert));
    return this.bulk(query.into, async () => {
      const results: Inserted[] = [];
      for (const batch of batches) results.push(await send(batch));
      return {
        count: results.reduce((sum, { count }) => sum + count, 0),
        keys: results.flatMap(({ keys }) => keys ?? []),
      };
    });
  }

  /** InnoDB lets inserts into one unique index deadlock. The loser has been rolled back, so it can be sent again. */
  private async despiteDeadlocks<T>(send: () => Promise<T>): Promise<T> {
    for (let attempt = 0; ; attempt++) {
      try {
        return await send();
      } catch (error) {
        const isDeadlock = error instanceof QueryError && error.retryable && /deadlock/i.test(error.message);
        if (!isDeadlock || this.inTransaction || attempt === INTERNAL_RETRIES) throw error;
      }
    }
  }

  /** One write of many rows: all or nothing, unless it is more than a MongoDB transaction can last for or hold. */
  private async bulk<T>(table: Table, work: () => Promise<T>): Promise<T> {
    if (this.inTransaction) return this.atomic(work, true);
    try {
      return await this.atomic(work, true);
    } catch (error) {
      if (!isTooLongForTransaction(error)) throw error;
      warn(
        `A write to ${table.name} is too large for a transaction, so it runs without one. A failure would leave it half done.`,
      );
      return work();
    }
  }

  update(query: Update): Promise<number> {
    return this.change(query, "updated", (executor) => executor.update(query));
  }

  private change(query: Update | Delete, kind: "updated" | "deleted", operation: Operation<number>): Promise<number> {
    const { target } = query;
    const send = (): Promise<number> =>
      this.write(changesTo(target.from.name, kind), operation, () => keysTargeted(query));
    return this.capabilities.documents && !isOneRow(target) ? this.bulk(target.from, send) : send();
  }

  patch(query: Patch): Promise<void> {
    return this.write(
      changesTo(query.table.name, "updated"),
      (executor) => executor.patch(query),
      () => keysPatched(query),
    );
  }

  delete(query: Delete): Promise<number> {
    return this.change(query, "deleted", (executor) => executor.delete(query));
  }

  /** Raw SQL may write, so it always goes where writes go. */
  raw(statement: Statement, changes: readonly string[] = []): Promise<Values[]> {
    return this.write(changes, (executor) => executor.raw(statement));
  }

  async close(): Promise<void> {
    this.batcher.flush();
    if (this.closers.size > 0) await Promise.all([...this.closers].map((close) => close()));
    await Promise.all([this.driver, ...(this.replicas?.drivers ?? [])].map((driver) => driver.close()));
  }
}

/** After an error nothing is known, since a write whose answer was lost may still have happened. */
function logging<T>(
  log: ChangeLog,
  changes: readonly string[],
  operation: Operation<T>,
  keysOf: ((result: T) => Keys) | undefined,
): Operation<T> {
  return async (executor) => {
    let keys: Keys;
    try {
      const result = await operation(executor);
      keys = keysOf?.(result);
      return result;
    } finally {
      log.add(changes, keys);
    }
  };
}

/** Work that fails after it has written cannot be undone alone, so the transaction must then not commit. */
async function withoutSavepoint<T>(context: TransactionContext, work: Work<T>): Promise<T> {
  const before = context.root.writes;
  try {
    return await work();
  } catch (error) {
    if (context.root.writes > before) context.rollbackOnly ??= { cause: error };
    throw error;
  }
}

function lateRead(): TransactionError {
  return new TransactionError("This cursor's transaction has ended. Finish the loop inside the transaction.");
}
