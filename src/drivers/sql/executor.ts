import { type EloquentError, QueryError, UniqueViolationError, UnsupportedError } from "../../errors.js";
import { groupBy, setOwn, type Values } from "../../schema/data.js";
import { COUNT } from "../../schema/spec.js";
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

// The server's own timeout gives the better outcome, so ours waits a little longer.
const TIMEOUT_GRACE = 1000;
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

function selecting(query: Select): Write {
  // In a transaction any read may lock, by the isolation level, and a range would lock more rows.
  return (compiler, link) => compiler.select(query, !link.inTransaction);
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

  protected failed(error: unknown, _link: Link | undefined, statement?: Statement, table?: Table): EloquentError {
    const secrets = [this.engine.secrets, ...(statement?.bindings ?? [])];
    return toError(error, this.engine.classify(error), { where: this.where, table, secrets });
  }

  private compile(link: Link, write: Write, width?: number): Statement {
    const compiler = new SqlCompiler(this.engine.dialect);
    return { sql: write(compiler, link), bindings: compiler.bindings, width };
  }

  protected send(link: Link, statement: Statement, mode: ResultMode, onRows: OnRows): Promise<SqlResult> {
    const { queryTimeout } = this.engine;
    if (!queryTimeout) return link.query(statement, mode, onRows);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        void link.close(true).catch(() => {});
        reject(
          new QueryError(`No answer came from ${this.where} within its queryTimeout. A write may still take effect.`, {
            code: "QUERY_TIMEOUT",
          }),
        );
      }, queryTimeout + TIMEOUT_GRACE);
      link
        .query(statement, mode, onRows)
        .then(resolve, reject)
        .finally(() => clearTimeout(timer));
    });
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
    return this.run(selecting(query), modeOf(query), query.from, widthOf(query), query.onRows);
  }

  async *stream(query: Select): AsyncIterable<ResultSet> {
    let link: Link | undefined = await this.borrow();
    let statement: Statement | undefined;
    try {
      statement = this.compile(link, selecting(query), widthOf(query));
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
        let step = await (this.tracer.active ? this.tracer.trace(statement, () => batches.next()) : batches.next());
        for (; !step.done; step = await batches.next()) yield step.value;
      } finally {
        await batches.return?.();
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
      if (highest !== undefined) await engine.reserveKeys?.(link, query.into, generated as Field, highest);
      const wanted = highest !== undefined || conflict ? undefined : generated;
      const returning = engine.returning ? wanted : undefined;
      statement = this.compile(link, (compiler) => compiler.insert(query, returning));
      const result = await this.runOn(link, statement, returning ? "rows" : "write", query.into);
      if (!wanted) return { count: result.duplicates === undefined ? result.count : rows.length - result.duplicates };
      const made = returning ? result.rows.map((row) => row[0]) : engine.generatedKeys?.(link, result, rows.length);
      const keys = made instanceof Promise ? await made : made;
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

  async raw(statement: Statement): Promise<Values[]> {
    const isBound = statement.bindings.length > 0;
    return toRecords(
      await this.run((compiler) => (isBound ? compiler.raw(statement) : statement.sql), isBound ? "named" : "script"),
    );
  }

  async explain(query: Select): Promise<Values[]> {
    const write: Write = (compiler, link) => `${this.engine.explain} ${selecting(query)(compiler, link)}`;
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
