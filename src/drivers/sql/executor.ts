import { EloquentError, TransactionError, UniqueViolationError, UnsupportedError, warn } from "../../errors.js";
import { groupBy, setOwn, type Values } from "../../schema/data.js";
import { COUNT } from "../../schema/spec.js";
import {
  type Delete,
  type Field,
  highestGivenKey,
  type Insert,
  isOneRow,
  type Patch,
  type Select,
  specOf,
  type Table,
  type Update,
} from "../ast.js";
import { type Cancellation, cancellable, cancellationFor } from "../cancellation.js";
import { standardDecoder } from "../decoders.js";
import type { Decoder, Executor, Inserted, ResultSet, Statement, Tracer } from "../driver.js";
import { toError } from "../failures.js";
import { splitRows } from "./batches.js";
import type { ClientAdapter } from "./client-adapter.js";
import { type DriverConnection, isWrite, type ResultMode, type SqlResult } from "./connection.js";
import { type Lease, Pipelines } from "./pipelines.js";
import { CachingCompiler } from "./statement-cache.js";
import type { SqlCompiler } from "./writes.js";

// Each row of a patch is tested against every CASE branch.
const MAX_PATCH_ROWS = 200;
const MIN_UNNESTED_ROWS = 50;

const decodeKey = standardDecoder(COUNT) as Decoder;

type Write = (compiler: SqlCompiler, connection: DriverConnection) => string;

function modeOf(query: Select): ResultMode {
  if (query.summary || !(query.stars?.length || query.columns.some(({ as }) => as === ""))) return "rows";
  return query.columns.some(({ value }) => specOf(value).type === "json") ? "mixed" : "named";
}

type Hints = Pick<Statement, "width" | "stores">;

function hintsFor({ summary, columns, parents }: Select): Hints {
  return { width: summary ? 1 : columns.length + (parents ? 1 : 0) };
}

function storing(target: Select, set: Update["set"]): Hints | undefined {
  return isOneRow(target) ? { stores: { table: target.from, fields: set.map(({ field }) => field) } } : undefined;
}

const LONE_BEGIN = /^\s*(BEGIN|START\s+TRANSACTION)\b[^;]*;?\s*$/i;

function countOf({ count }: SqlResult): number {
  return count;
}

function toRecords({ rows, names = [] }: SqlResult): Values[] {
  return rows.map((row) => {
    const record: Values = {};
    for (const [i, name] of names.entries()) setOwn(record, name, row[i]);
    return record;
  });
}

/** Runs query trees as SQL. The driver and its sessions differ only in where the connection comes from. */
export abstract class SqlExecutor implements Executor {
  protected readonly shared: Pipelines = new Pipelines(
    () => this.acquire(),
    (connection) => this.release(connection),
  );
  /** The pipeline of every statement, where all use one connection anyway. */
  protected readonly ownPipeline: object | undefined;

  constructor(
    protected readonly adapter: ClientAdapter,
    protected readonly where: string,
    protected readonly tracer: Tracer,
  ) {}

  protected abstract acquire(): Promise<DriverConnection>;
  protected abstract release(connection: DriverConnection): void;

  /** After a failover, the connections that were opened before it lead to a server that takes no writes. */
  protected abstract retireConnections(): void;

  protected failed(
    error: unknown,
    connection: DriverConnection | undefined,
    statement?: Statement,
    table?: Table,
  ): EloquentError {
    const secrets = [this.adapter.secrets, ...(statement?.bindings ?? [])];
    const failure = this.adapter.classify(error);
    if (failure.kind === "readOnly") this.retireConnections();
    const mayHaveWritten = statement && !connection?.inTransaction && isWrite(statement);
    return toError(error, failure, { where: this.where, table, secrets, mayHaveWritten });
  }

  private selecting(query: Select): Write {
    return (compiler, connection) => {
      const sql = compiler.select(query);
      return this.adapter.adaptRead?.(connection, sql, query) ?? sql;
    };
  }

  private compile(connection: DriverConnection, write: Write, hints?: Hints): Statement {
    const compiler = new CachingCompiler(this.adapter.dialect);
    return {
      sql: write(compiler, connection),
      bindings: compiler.bindings,
      width: hints?.width,
      stores: hints?.stores,
    };
  }

  /** Drops a connection whose state is not known, or not wanted. The server rolls back what it had open. */
  protected abandon(connection: DriverConnection): void {
    void connection.close(true).catch(() => {});
  }

  private stoppable<T>(
    connection: DriverConnection,
    start: () => Promise<T>,
    cancellation: Cancellation,
    writes: boolean,
  ): Promise<T> {
    return cancellable(start, cancellation, {
      where: this.where,
      cancel: async () => connection.cancel?.(),
      isCancelled: (error) => this.adapter.classify(error).kind === "timeout",
      abandon: () => this.abandon(connection),
      isWrite: writes,
    });
  }

  /** Runs a statement that no signal may stop, such as ROLLBACK. It only must not wait for ever. */
  protected bounded<T>(connection: DriverConnection, start: () => Promise<T>): Promise<T> {
    const timeout = cancellationFor(this.adapter.queryTimeout)?.timeout;
    if (!timeout) return start();
    const limit = { timeout: Math.max(timeout, this.adapter.queryTimeout ?? 0), signals: [] };
    return cancellable(start, limit, { where: this.where, abandon: () => this.abandon(connection), isWrite: true });
  }

  protected send(connection: DriverConnection, statement: Statement, mode: ResultMode): Promise<SqlResult> {
    const cancellation = cancellationFor(this.adapter.queryTimeout);
    if (!cancellation) return connection.query(statement, mode);
    return this.stoppable(connection, () => connection.query(statement, mode), cancellation, isWrite(statement));
  }

  /** A request to stop a statement would hit whichever is running, so in a transaction one that can be stopped goes alone. */
  protected mayPipeline(): boolean {
    return this.adapter.pipelines?.() === true && !cancellationFor(this.adapter.queryTimeout);
  }

  private join(given?: object): Promise<Lease> | undefined {
    if (this.ownPipeline) return this.mayPipeline() ? this.shared.join(this.ownPipeline) : undefined;
    // The reads of one call have one timeout and signal, and all end when one is stopped.
    return given && !this.adapter.dialect.checksum ? this.shared.join(given) : undefined;
  }

  /** Compiles once a connection is in hand, since a dialect may depend on what the server turns out to be. */
  private async run(
    write: Write,
    mode: ResultMode,
    table: Table,
    hints?: Hints,
    pipeline?: object,
  ): Promise<SqlResult> {
    const joining = this.join(pipeline);
    const lease = joining && (await joining);
    const connection = lease?.connection ?? (await this.acquire());
    let statement: Statement | undefined;
    try {
      statement = this.compile(connection, write, hints);
      return await this.runOn(connection, statement, mode, table);
    } catch (error) {
      if (!this.hasLearnedFrom(error)) throw statement ? this.failed(error, connection, statement, table) : error;
    } finally {
      if (lease) lease.release();
      else this.release(connection);
    }
    return this.run(write, mode, table, hints);
  }

  private hasLearnedFrom(error: unknown): boolean {
    // A tracer has had it converted.
    return this.adapter.learnFromError?.(error instanceof EloquentError ? (error.cause ?? error) : error) ?? false;
  }

  /** The caller converts a failure. */
  private runOn(
    connection: DriverConnection,
    statement: Statement,
    mode: ResultMode,
    table?: Table,
  ): Promise<SqlResult> {
    if (!this.tracer.active) return this.send(connection, statement, mode);
    // A tracer is to see the same error as the caller.
    return this.tracer.trace(
      statement,
      () =>
        this.send(connection, statement, mode).catch((error: unknown) =>
          Promise.reject(this.failed(error, connection, statement, table)),
        ),
      table,
    );
  }

  select(query: Select, pipeline?: object): Promise<ResultSet> {
    return this.run(this.selecting(query), modeOf(query), query.from, hintsFor(query), pipeline);
  }

  async *stream(query: Select): AsyncIterable<ResultSet> {
    const cancellation = cancellationFor(this.adapter.queryTimeout);
    const source = await this.acquire();
    let connection: DriverConnection | undefined = source;
    let statement: Statement | undefined;
    try {
      statement = this.compile(connection, this.selecting(query), hintsFor(query));
      const batches = this.adapter.stream(connection, statement, modeOf(query))?.[Symbol.asyncIterator]();
      const whole = batches ? undefined : await this.runOn(connection, statement, modeOf(query), query.from);
      // A transaction's connection goes on serving other statements between the batches.
      if (whole || this.adapter.streamsApart || connection.inTransaction) {
        this.release(connection);
        connection = undefined;
      }
      if (whole) yield whole;
      if (!batches) return;
      try {
        // The time limit is for each batch, so that a slow reader is not cut off.
        const next = (): Promise<IteratorResult<SqlResult>> =>
          cancellation && !this.adapter.streamsApart
            ? this.stoppable(source, () => batches.next(), cancellation, false)
            : batches.next();
        let step = await (this.tracer.active ? this.tracer.trace(statement, next, query.from) : next());
        for (; !step.done; step = await next()) yield step.value;
        return;
      } finally {
        await this.bounded(source, async () => batches.return?.());
      }
    } catch (error) {
      if (!this.hasLearnedFrom(error)) throw this.failed(error, connection, statement, query.from);
    } finally {
      if (connection) this.release(connection);
    }
    yield* this.stream(query);
  }

  async insert(query: Insert): Promise<Inserted> {
    const { adapter } = this;
    const { generated, conflict, rows } = query;
    if (query.select)
      return { count: countOf(await this.run((compiler) => compiler.insert(query, undefined), "write", query.into)) };
    if (adapter.ignoresByError && conflict?.action === "ignore" && rows.length === 1) {
      return this.insert({ ...query, conflict: undefined }).catch((error: unknown) =>
        error instanceof UniqueViolationError ? { count: 0 } : Promise.reject(error),
      );
    }
    const highest = highestGivenKey(query);
    // Two steps must not have another's statement between them.
    const isLarge = rows.length >= MIN_UNNESTED_ROWS && !conflict;
    const joining = highest === undefined && !isLarge ? this.join() : undefined;
    const lease = joining && (await joining);
    const connection = lease?.connection ?? (await this.acquire());
    let statement: Statement | undefined;
    try {
      if (highest !== undefined && adapter.reserveKeys)
        await this.send(connection, adapter.reserveKeys(query.into, generated as Field, highest), "write");
      const unnestable =
        isLarge && adapter.unnestableColumns
          ? await this.bounded(connection, async () => adapter.unnestableColumns?.(connection, query.into))
          : undefined;
      const wanted = highest !== undefined || conflict ? undefined : generated;
      const returning = adapter.hasReturning() ? wanted : undefined;
      const hints =
        rows.length === 1 && !conflict ? { stores: { table: query.into, fields: query.fields } } : undefined;
      statement = this.compile(connection, (compiler) => compiler.insert(query, returning, unnestable), hints);
      const result = await this.runOn(connection, statement, returning ? "rows" : "write", query.into);
      if (!wanted) return { count: result.duplicates === undefined ? result.count : rows.length - result.duplicates };
      const keys = returning
        ? result.rows.map((row) => row[0])
        : await this.bounded(connection, async () => adapter.generatedKeys?.(connection, result, rows.length));
      return { count: rows.length, keys: keys?.map(decodeKey) as number[] };
    } catch (error) {
      throw this.failed(error, connection, statement, query.into);
    } finally {
      if (lease) lease.release();
      else this.release(connection);
    }
  }

  update(query: Update): Promise<number> {
    const { target, set } = query;
    return this.run((compiler) => compiler.update(query), "write", target.from, storing(target, set)).then(countOf);
  }

  async patch(query: Patch): Promise<void> {
    const bindingsPerRow = (query.key.length + 1) * (query.fields.length + 1);
    for (const rows of splitRows(
      query.rows,
      Math.min(MAX_PATCH_ROWS, Math.floor(this.adapter.dialect.maxBindings / bindingsPerRow)),
    )) {
      await this.run((compiler) => compiler.patch({ ...query, rows }), "write", query.table);
    }
  }

  delete(query: Delete): Promise<number> {
    const { target } = query;
    return this.run((compiler) => compiler.delete(query), "write", target.from, storing(target, [])).then(countOf);
  }

  async raw(given: Statement): Promise<Values[]> {
    const isBound = given.bindings.length > 0;
    const connection = await this.acquire();
    try {
      const statement = this.compile(connection, (compiler) => (isBound ? compiler.raw(given) : given.sql));
      const result = await this.runOn(connection, statement, isBound ? "named" : "script").catch(
        async (error: unknown) => {
          const failure = this.failed(error, connection, statement);
          await this.dropIfInTransaction(connection, true);
          throw failure;
        },
      );
      if (await this.dropIfInTransaction(connection, false)) {
        const message = `Raw SQL left a transaction open on ${this.where}, and it was rolled back. Use transaction().`;
        // A lone BEGIN has no work to lose.
        if (!LONE_BEGIN.test(given.sql)) throw new TransactionError(message);
        warn(message);
      }
      return toRecords(result);
    } finally {
      this.release(connection);
    }
  }

  /** The connection's next user would otherwise work inside a transaction that nobody commits. */
  private async dropIfInTransaction(connection: DriverConnection, hasFailed: boolean): Promise<boolean> {
    if (connection.inTransaction || connection.isBroken || !connection.hasOpenTransaction) return false;
    const isOpen = await this.bounded(connection, async () => connection.hasOpenTransaction?.(hasFailed)).catch(
      () => true,
    );
    if (isOpen) this.abandon(connection);
    return isOpen === true;
  }

  async explain(query: Select): Promise<Values[]> {
    const write: Write = (compiler, connection) =>
      `${this.adapter.explain} ${this.selecting(query)(compiler, connection)}`;
    return toRecords(await this.run(write, "named", query.from));
  }

  async uniqueKeys(table: Table): Promise<string[][]> {
    const connection = await this.acquire();
    try {
      // Not traced, since it is no statement of the caller's.
      const { rows } = await this.send(connection, this.adapter.uniqueKeys(table.name), "named");
      return [...groupBy(rows, ([index]) => index).values()]
        .filter((parts) => parts.every(([, column]) => column !== null))
        .map((parts) => parts.map(([, column]) => String(column)));
    } catch (error) {
      throw this.failed(error, connection, undefined, table);
    } finally {
      this.release(connection);
    }
  }

  pipeline(): Promise<Values[]> {
    return Promise.reject(
      new UnsupportedError("Aggregation pipelines need MongoDB. On SQL, use groupBy() or db().raw()."),
    );
  }
}
