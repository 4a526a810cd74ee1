import { type EloquentError, TransactionError, UniqueViolationError, UnsupportedError } from "../../errors.js";
import { groupBy, setOwn, type Values } from "../../schema/data.js";
import { COUNT } from "../../schema/spec.js";
import { type Cancellation, cancellable, cancellationFor } from "../cancellation.js";
import { standardDecoder } from "../decoders.js";
import {
  type Delete,
  type Field,
  highestGivenKey,
  type Insert,
  type Patch,
  type Select,
  specOf,
  type Table,
  type Update,
} from "../description.js";
import type { Decoder, Executor, Inserted, ResultSet, Statement, Tracer } from "../driver.js";
import { toError } from "../failures.js";
import { splitRows } from "./batches.js";
import type { Engine } from "./engine.js";
import type { Link, OnRows, ResultMode, SqlResult } from "./link.js";
import { SqlCompiler } from "./writes.js";

// Each row of a patch is tested against every CASE branch.
const MAX_PATCH_ROWS = 200;

const decodeKey = standardDecoder(COUNT) as Decoder;

type Write = (compiler: SqlCompiler, link: Link) => string;

function modeOf(query: Select): ResultMode {
  if (query.summary || !(query.stars?.length || query.columns.some(({ as }) => as === ""))) return "rows";
  return query.columns.some(({ value }) => specOf(value).type === "json") ? "mixed" : "named";
}

function widthOf(query: Select): number {
  return query.summary ? 1 : query.columns.length;
}

const LONE_BEGIN = /^\s*(BEGIN|START\s+TRANSACTION)\b[^;]*;?\s*$/i;

function isWrite({ sql }: Statement): boolean {
  return !/^[\s(]*(SELECT|EXPLAIN|SHOW)\b/i.test(sql);
}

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

/** Runs descriptions as SQL. The driver and its sessions differ only in where the link comes from. */
export abstract class SqlExecutor implements Executor {
  constructor(
    protected readonly engine: Engine,
    protected readonly where: string,
    protected readonly tracer: Tracer,
  ) {}

  protected abstract borrow(): Link | Promise<Link>;
  protected abstract giveBack(link: Link): void;

  /** After a failover, the links that were opened before it lead to a server that takes no writes. */
  protected abstract retireLinks(): void;

  protected failed(error: unknown, link: Link | undefined, statement?: Statement, table?: Table): EloquentError {
    const secrets = [this.engine.secrets, ...(statement?.bindings ?? [])];
    const failure = this.engine.classify(error);
    if (failure.kind === "readOnly") this.retireLinks();
    const mayHaveWritten = statement && !link?.inTransaction && isWrite(statement);
    return toError(error, failure, { where: this.where, table, secrets, mayHaveWritten });
  }

  private selecting(query: Select): Write {
    return (compiler, link) => {
      // In a transaction any read may lock, by the isolation level, and a range would lock more rows.
      const sql = compiler.select(query, !link.inTransaction);
      return this.engine.adaptRead?.(link, sql, query) ?? sql;
    };
  }

  private compile(link: Link, write: Write, width?: number): Statement {
    const compiler = new SqlCompiler(this.engine.dialect);
    return { sql: write(compiler, link), bindings: compiler.bindings, width };
  }

  /** Drops a link whose state is not known, or not wanted. The server rolls back what it had open. */
  protected abandon(link: Link): void {
    void link.close(true).catch(() => {});
  }

  private stoppable<T>(link: Link, start: () => Promise<T>, cancellation: Cancellation, writes: boolean): Promise<T> {
    return cancellable(start, cancellation, {
      where: this.where,
      cancel: async () => link.cancel?.(),
      isCancelled: (error) => this.engine.classify(error).kind === "timeout",
      abandon: () => this.abandon(link),
      isWrite: writes,
    });
  }

  /** Runs a statement that no signal may stop, such as ROLLBACK. It only must not wait for ever. */
  protected bounded<T>(link: Link, start: () => Promise<T>): Promise<T> {
    const timeout = cancellationFor(this.engine.queryTimeout)?.timeout;
    if (!timeout) return start();
    const limit = { timeout: Math.max(timeout, this.engine.queryTimeout ?? 0), signals: [] };
    return cancellable(start, limit, { where: this.where, abandon: () => this.abandon(link), isWrite: true });
  }

  protected send(link: Link, statement: Statement, mode: ResultMode, onRows: OnRows): Promise<SqlResult> {
    const cancellation = cancellationFor(this.engine.queryTimeout);
    if (!cancellation) return link.query(statement, mode, onRows);
    return this.stoppable(link, () => link.query(statement, mode, onRows), cancellation, isWrite(statement));
  }

  /** Compiles once a link is in hand, since a dialect may depend on what the server turns out to be. */
  private async run(
    write: Write,
    mode: ResultMode,
    table?: Table,
    width?: number,
    onRows?: OnRows,
  ): Promise<SqlResult> {
    const borrowed = this.borrow();
    const link = borrowed instanceof Promise ? await borrowed : borrowed;
    let statement: Statement | undefined;
    try {
      statement = this.compile(link, write, width);
      return await this.runOn(link, statement, mode, table, onRows);
    } catch (error) {
      throw statement ? this.failed(error, link, statement, table) : error;
    } finally {
      this.giveBack(link);
    }
  }

  /** The caller converts a failure. */
  private runOn(
    link: Link,
    statement: Statement,
    mode: ResultMode,
    table?: Table,
    onRows?: OnRows,
  ): Promise<SqlResult> {
    if (!this.tracer.active) return this.send(link, statement, mode, onRows);
    // A tracer is to see the same error as the caller.
    return this.tracer.trace(statement, () =>
      this.send(link, statement, mode, onRows).catch((error: unknown) =>
        Promise.reject(this.failed(error, link, statement, table)),
      ),
    );
  }

  select(query: Select): Promise<ResultSet> {
    return this.run(this.selecting(query), modeOf(query), query.from, widthOf(query), query.onRows);
  }

  async *stream(query: Select): AsyncIterable<ResultSet> {
    const cancellation = cancellationFor(this.engine.queryTimeout);
    const source = await this.borrow();
    let link: Link | undefined = source;
    let statement: Statement | undefined;
    try {
      statement = this.compile(link, this.selecting(query), widthOf(query));
      const batches = this.engine.stream(link, statement, modeOf(query))?.[Symbol.asyncIterator]();
      const whole = batches ? undefined : await this.runOn(link, statement, modeOf(query), query.from);
      // A transaction's link goes on serving other statements between the batches.
      if (whole || this.engine.streamsApart || link.inTransaction) {
        this.giveBack(link);
        link = undefined;
      }
      if (whole) yield whole;
      if (!batches) return;
      try {
        // The time limit is for each batch, so that a slow reader is not cut off.
        const next = (): Promise<IteratorResult<SqlResult>> =>
          cancellation && !this.engine.streamsApart
            ? this.stoppable(source, () => batches.next(), cancellation, false)
            : batches.next();
        let step = await (this.tracer.active ? this.tracer.trace(statement, next) : next());
        for (; !step.done; step = await next()) yield step.value;
      } finally {
        await this.bounded(source, async () => batches.return?.());
      }
    } catch (error) {
      throw this.failed(error, link, statement, query.from);
    } finally {
      if (link) this.giveBack(link);
    }
  }

  async insert(query: Insert): Promise<Inserted> {
    const { engine } = this;
    const { generated, conflict, rows } = query;
    if (engine.ignoresByError && conflict?.action === "ignore" && rows.length === 1) {
      return this.insert({ ...query, conflict: undefined }).catch((error: unknown) =>
        error instanceof UniqueViolationError ? { count: 0 } : Promise.reject(error),
      );
    }
    const borrowed = this.borrow();
    const link = borrowed instanceof Promise ? await borrowed : borrowed;
    let statement: Statement | undefined;
    try {
      const highest = highestGivenKey(query);
      if (highest !== undefined && engine.reserveKeys)
        await this.send(link, engine.reserveKeys(query.into, generated as Field, highest), "write", undefined);
      const wanted = highest !== undefined || conflict ? undefined : generated;
      const returning = engine.returning ? wanted : undefined;
      statement = this.compile(link, (compiler) => compiler.insert(query, returning));
      const result = await this.runOn(link, statement, returning ? "rows" : "write", query.into);
      if (!wanted) return { count: result.duplicates === undefined ? result.count : rows.length - result.duplicates };
      const made = returning ? result.rows.map((row) => row[0]) : engine.generatedKeys?.(link, result, rows.length);
      const keys = made instanceof Promise ? await this.bounded(link, () => made) : made;
      return { count: rows.length, keys: keys?.map(decodeKey) as number[] };
    } catch (error) {
      throw this.failed(error, link, statement, query.into);
    } finally {
      this.giveBack(link);
    }
  }

  update(query: Update): Promise<number> {
    return this.run((compiler) => compiler.update(query), "write", query.target.from).then(countOf);
  }

  async patch(query: Patch): Promise<void> {
    const bindingsPerRow = (query.key.length + 1) * (query.fields.length + 1);
    for (const rows of splitRows(
      query.rows,
      Math.min(MAX_PATCH_ROWS, Math.floor(this.engine.dialect.maxBindings / bindingsPerRow)),
    )) {
      await this.run((compiler) => compiler.patch({ ...query, rows }), "write", query.table);
    }
  }

  delete(query: Delete): Promise<number> {
    return this.run((compiler) => compiler.delete(query), "write", query.target.from).then(countOf);
  }

  async raw(given: Statement): Promise<Values[]> {
    const isBound = given.bindings.length > 0;
    const link = await this.borrow();
    try {
      const statement = this.compile(link, (compiler) => (isBound ? compiler.raw(given) : given.sql));
      const result = await this.runOn(link, statement, isBound ? "named" : "script").catch(async (error: unknown) => {
        const failure = this.failed(error, link, statement);
        await this.dropIfInTransaction(link, true);
        throw failure;
      });
      if (await this.dropIfInTransaction(link, false)) {
        const message = `Raw SQL left a transaction open on ${this.where}, and it was rolled back. Use transaction().`;
        // A lone BEGIN has no work to lose.
        if (!LONE_BEGIN.test(given.sql)) throw new TransactionError(message);
        process.emitWarning(message, "EloquentWarning");
      }
      return toRecords(result);
    } finally {
      this.giveBack(link);
    }
  }

  /** The link's next user would otherwise work inside a transaction that nobody commits. */
  private async dropIfInTransaction(link: Link, hasFailed: boolean): Promise<boolean> {
    if (link.inTransaction || link.isBroken || !link.hasOpenTransaction) return false;
    const isOpen = await this.bounded(link, async () => link.hasOpenTransaction?.(hasFailed)).catch(() => true);
    if (isOpen) this.abandon(link);
    return isOpen === true;
  }

  async explain(query: Select): Promise<Values[]> {
    const write: Write = (compiler, link) => `${this.engine.explain} ${this.selecting(query)(compiler, link)}`;
    return toRecords(await this.run(write, "named", query.from));
  }

  async uniqueKeys(table: Table): Promise<string[][]> {
    const link = await this.borrow();
    try {
      // Not traced, since it is no statement of the caller's.
      const { rows } = await this.send(link, this.engine.uniqueKeys(table.name), "named", undefined);
      return [...groupBy(rows, ([index]) => index).values()]
        .filter((parts) => parts.every(([, column]) => column !== null))
        .map((parts) => parts.map(([, column]) => String(column)));
    } catch (error) {
      throw this.failed(error, link, undefined, table);
    } finally {
      this.giveBack(link);
    }
  }

  pipeline(): Promise<Values[]> {
    return Promise.reject(
      new UnsupportedError("Aggregation pipelines need MongoDB. On SQL, use groupBy() or db().raw()."),
    );
  }
}
