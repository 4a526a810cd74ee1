import { CachedRead } from "../cache/query-cache.js";
import {
  type AggregateName,
  type Condition,
  type Expression,
  type Field,
  isGrouped,
  NOTHING,
  type Row,
  type Select,
  type Selection,
  specOf,
} from "../drivers/ast.js";
import type { ResultSet } from "../drivers/driver.js";
import { rebuilt, resolveLazyConditions } from "../drivers/traverse.js";
import { badInput, InvalidQueryError, ModelNotFoundError, MultipleRecordsError } from "../errors.js";
import { isNil, listOf, type Values } from "../schema/data.js";
import { Clauses } from "./clauses.js";
import { withHeadStart } from "./head-start.js";
import { aggregateOf } from "./names.js";
import { readStored, readValue, resultColumn } from "./outputs.js";
import { keyFields, keyIn, keyIs, tupleIn } from "./predicates.js";
import type { EagerLoads } from "./state.js";
import type { ColumnPath, Key, Operand, RowOf, Selectable, Total, ValueAt } from "./types.js";

/** Results, each with the values of some expressions that were read beside it. */
export interface Fetched {
  readonly items: object[];
  readonly beside: unknown[][];
  /** As the client gave them. */
  readonly rows: readonly Row[];
}

/** The columns to read, as `select` takes them. */
type Columns<M> = Selectable<M> | readonly Selectable<M>[];

type Awaitable<Q> = Q extends { readonly "~single": true } ? RowOf<Q> | null : RowOf<Q>[];

function namesOf(eager: EagerLoads | undefined): string {
  return eager ? [...eager].map(([name, { nested }]) => `${name}(${namesOf(nested)})`).join() : "";
}

/** Whether each result is one row of the table, as opposed to a group or a merged row. */
export function isRowByRow(query: Select): boolean {
  return !(query.distinct || query.unions?.length || query.having || isGrouped(query));
}

export function withColumns(query: Select, expressions: readonly Expression[]): Select {
  return { ...query, stars: undefined, columns: expressions.map((value, i) => ({ as: `value_${i}`, value })) };
}

/** The calls that run a read. None of them changes the query. */
export class Reader<in out M> extends Clauses<M> {
  private newCachedRead(): CachedRead | undefined {
    const { cache, eager } = this.state;
    const seconds = cache === false ? undefined : (cache?.seconds ?? this.source.cacheSeconds);
    return seconds ? new CachedRead(seconds, namesOf(eager), cache ? cache.tables : []) : undefined;
  }

  /** @internal */
  send(query: Select, cached: CachedRead | undefined): Promise<ResultSet> {
    const settled = resolveLazyConditions(query);
    if (settled instanceof Promise) return settled.then((ready) => this.send(ready, cached));
    const { connection } = this.source;
    const { onPrimary, cache } = this.state;
    return cached && cache !== false
      ? cached.select(connection, settled, onPrimary)
      : connection.select(settled, onPrimary);
  }

  /** @internal Loads what comes with the results. */
  complete(_items: readonly object[], _cached: CachedRead | undefined): Promise<void> | undefined {
    return undefined;
  }

  /** @internal Columns that the results need for their own sake, after the visible ones. */
  hiddenColumns(): readonly Expression[] | undefined {
    return undefined;
  }

  /** @internal Gets the values of `hiddenColumns` for each result. */
  useHidden(_items: readonly object[], _values: readonly unknown[][]): void {}

  /** @internal */
  widen(query: Select, beside: readonly Expression[] | undefined): [Select, (result: ResultSet) => Fetched] {
    const { source } = this;
    const own = isRowByRow(query) ? this.hiddenColumns() : undefined;
    const isRaw = ({ value }: Selection): boolean => value.kind === "raw";
    if (query.orderBy?.some(({ by }) => by.kind === "aggregate") && isRowByRow(query) && !query.columns.some(isRaw))
      throw badInput("sort order", "Sorting by an aggregate needs groupBy().");
    if (!own && !beside) {
      const [sent, hydrate] = withHeadStart(source, query, 0);
      return [sent, (result) => ({ items: hydrate(result), beside: [], rows: result.rows })];
    }
    const hidden = [...(beside ?? []), ...(own ?? [])];
    const widened = {
      ...query,
      columns: [...query.columns, ...hidden.map((value, i): Selection => ({ as: `eloquent_${i}`, value }))],
    };
    const [sent, hydrate] = withHeadStart(source, widened, hidden.length);
    return [
      sent,
      (result) => {
        const start = (result.names ?? widened.columns).length - hidden.length;
        const outputs = hidden.map((value, i) =>
          resultColumn(source, value.kind === "field" ? value.name : "value", start + i, value),
        );
        const values = result.rows.map((row) => outputs.map((output) => readStored(source, output, row) ?? null));
        const items = hydrate(result);
        if (own)
          this.useHidden(
            items,
            values.map((row) => row.slice(beside?.length)),
          );
        return { items, beside: values, rows: result.rows };
      },
    ];
  }

  /** @internal Sends a statement that has no eager loads, through the cache if this query uses it. */
  sendAlone(query: Select): Promise<ResultSet> {
    const cached = this.newCachedRead();
    return cached ? cached.around(() => this.send(query, cached)) : this.send(query, undefined);
  }

  private async fetchWith(
    cached: CachedRead | undefined,
    query: Select,
    beside: readonly Expression[] | undefined,
  ): Promise<Fetched> {
    const [widened, read] = this.widen(query, beside);
    const fetched = read(await this.send(widened, cached));
    const completing = this.complete(fetched.items, cached);
    if (completing) await completing;
    return fetched;
  }

  /** @internal */
  fetch(query: Select, beside?: readonly Expression[]): Promise<Fetched> {
    const cached = this.newCachedRead();
    return cached
      ? cached.around(() => this.fetchWith(cached, query, beside))
      : this.fetchWith(undefined, query, beside);
  }

  /** @internal The rows of a description as lists of values. */
  async tuples(query: Select, isCast = false): Promise<unknown[][]> {
    const { source } = this;
    const { rows } = await this.sendAlone(query);
    const columns = query.summary ? [{ as: query.summary.fn, value: query.summary }] : query.columns;
    const outputs = columns.map(({ as, value }, i) =>
      resultColumn(source, value.kind === "field" ? value.name : as, i, value),
    );
    return rows.map((row) => outputs.map((output) => (isCast ? readValue : readStored)(source, output, row) ?? null));
  }

  /** @internal */
  async passing(filters: readonly string[]): Promise<Condition> {
    const { source, state } = this;
    const fields = keyFields(source);
    const all = this.clone().edit({
      columns: undefined,
      stars: [],
      distinct: false,
      groupBy: [],
      having: undefined,
      unions: [],
      unionWhere: undefined,
      orderBy: [],
      limit: undefined,
      offset: undefined,
      eager: undefined,
      followUps: [],
      withoutScopes: [...state.withoutScopes, ...filters],
    });
    const { items, beside } = await all.fetch(all.describe(), fields);
    let kept: unknown = items;
    for (const name of filters) {
      kept = await source.recordScopes.get(name)?.([...(kept as never[])]);
      if (!Array.isArray(kept))
        throw new InvalidQueryError(
          `The global scope "${name}" of ${source.label} must return an array of the records to keep.`,
        );
    }
    const survivors = new Set(kept as object[]);
    return tupleIn(
      fields,
      beside.filter((_, i) => survivors.has(items[i] as object)),
    );
  }

  /** As in Laravel, the columns that a call is given count only if the query has selected none. */
  private selecting(columns: unknown): this {
    if (isNil(columns) || typeof columns === "number" || this.state.columns) return this;
    const names = listOf(columns);
    return names.length === 1 && names[0] === "*" ? this : (this.clone().select(names as never) as this);
  }

  /**
   * Runs the query, and gives every result.
   *
   * @example
   * const posts = await Post.where("status", "live").get(["id", "title"]);
   */
  async get(columns?: Columns<M>): Promise<RowOf<this>[]> {
    return (await this.fetch(this.selecting(columns).describe())).items as never;
  }

  /** The same as `get`. */
  all(columns?: Columns<M>): Promise<RowOf<this>[]> {
    return this.get(columns);
  }

  /** @internal What awaiting the query gives. */
  result(): Promise<unknown> {
    return this.get();
  }

  /** Awaiting a query runs it. */
  then<Done = Awaitable<this>, Failed = never>(
    onDone?: ((value: Awaitable<this>) => Done | PromiseLike<Done>) | null,
    onFailed?: ((reason: unknown) => Failed | PromiseLike<Failed>) | null,
  ): Promise<Done | Failed> {
    return (this.result() as Promise<Awaitable<this>>).then(onDone, onFailed);
  }

  /** Runs the query, and handles its failure. */
  catch<Failed>(onFailed: (reason: unknown) => Failed | PromiseLike<Failed>): Promise<Awaitable<this> | Failed> {
    return this.then(undefined, onFailed);
  }

  private some(count: number, columns: unknown): Promise<Fetched> {
    const query = this.selecting(columns).describe();
    return this.fetch({ ...query, limit: Math.min(count, query.limit ?? count) });
  }

  /** The first result, or null. */
  async first(columns?: Columns<M>): Promise<RowOf<this> | null> {
    return ((await this.some(1, columns)).items[0] ?? null) as never;
  }

  private found<T>(result: T | null | undefined): T {
    if (result === null || result === undefined) throw new ModelNotFoundError(this.source.label);
    return result;
  }

  /** The first result. Throws `ModelNotFoundError` when there is none. */
  async firstOrFail(columns?: Columns<M>): Promise<RowOf<this>> {
    return this.found(await this.first(columns));
  }

  /** The only result. Throws when there is none, or more than one. */
  async sole(columns?: Columns<M>): Promise<RowOf<this>> {
    const [only, another] = (await this.some(2, columns)).items as RowOf<this>[];
    if (another) throw new MultipleRecordsError(this.source.label);
    return this.found(only);
  }

  /** The row with this primary key, or null. A number for `columns` is the index that `keys.map(find)` passes. */
  async find(key: Key | null, columns?: Columns<M> | number): Promise<RowOf<this> | null> {
    const match = key === null ? NOTHING : keyIs(this.source, key);
    return ((await this.narrowedTo(match).some(1, columns)).items[0] ?? null) as never;
  }

  /** The row with this primary key. Throws `ModelNotFoundError` when there is none. */
  async findOrFail(key: Key, columns?: Columns<M> | number): Promise<RowOf<this>> {
    return this.found(await this.find(key, columns));
  }

  /** The rows with these primary keys, in the query's order. */
  async findMany(keys: readonly Key[], columns?: Columns<M> | number): Promise<RowOf<this>[]> {
    return this.narrowedTo(keyIn(this.source, keys)).get(columns as Columns<M>);
  }

  private by(column: unknown, value: unknown): this {
    return this.narrowedTo(this.condition([column, "=", value]));
  }

  /** The first row whose column has this value, or null. */
  async findOneBy<Path extends ColumnPath<M>>(column: Path, value: Operand<M, Path>): Promise<RowOf<this> | null> {
    return this.by(column, value).first();
  }

  /** The first row whose column has this value. Throws `ModelNotFoundError` when there is none. */
  async findOneByOrFail<Path extends ColumnPath<M>>(column: Path, value: Operand<M, Path>): Promise<RowOf<this>> {
    return this.by(column, value).firstOrFail();
  }

  /** Every row whose column has this value. */
  async findAllBy<Path extends ColumnPath<M>>(column: Path, value: Operand<M, Path>): Promise<RowOf<this>[]> {
    return this.by(column, value).get();
  }

  /** Whether any row's column has this value. */
  async existsBy<Path extends ColumnPath<M>>(column: Path, value: Operand<M, Path>): Promise<boolean> {
    return this.by(column, value).exists();
  }

  /** Whether the query has any result. */
  async exists(): Promise<boolean> {
    const query = this.describe();
    const narrow = isRowByRow(query) ? { ...withColumns(query, []), orderBy: [] } : query;
    const { rows } = await this.sendAlone({ ...narrow, limit: Math.min(1, query.limit ?? 1) });
    return rows.length > 0;
  }

  /** Whether the query has no result. */
  async doesntExist(): Promise<boolean> {
    return !(await this.exists());
  }

  /** One column of each result; or, with `keyColumn`, a Map from that column to this one. */
  pluck<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<ValueAt<RowOf<this>, Path>[]>;
  pluck<Path extends ColumnPath<RowOf<this>>, By extends ColumnPath<RowOf<this>>>(
    column: Path,
    keyColumn: By,
  ): Promise<Map<ValueAt<RowOf<this>, By>, ValueAt<RowOf<this>, Path>>>;
  async pluck(...names: unknown[]): Promise<unknown> {
    if (names.length < 1 || names.length > 2)
      throw new InvalidQueryError("pluck() takes a column, and perhaps another for the keys. For more, use select().");
    const query = this.describe();
    const terms = names.map((name) => this.term(name));
    // Where the selected columns decide what a row is, they have to stay.
    const keepsColumns = query.unions?.length || (this.state.columns && !isRowByRow(query) && !query.groupBy?.length);
    const positions = terms.map(({ name }, i) => (keepsColumns ? query.columns.findIndex(({ as }) => as === name) : i));
    if (positions.includes(-1))
      throw new InvalidQueryError("pluck() on a union or a distinct query can only take columns that it selects.");
    const selected = terms.map(
      ({ name, expression }) => query.columns.find(({ as }) => as === name && names.includes(as))?.value ?? expression,
    );
    const rows = await this.tuples(keepsColumns ? query : withColumns(query, selected), true);
    const [value = 0, key] = positions;
    return key === undefined ? rows.map((row) => row[value]) : new Map(rows.map((row) => [row[key], row[value]]));
  }

  /** One column of the first result, or null. */
  async value<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<ValueAt<RowOf<this>, Path> | null> {
    return (
      (
        await this.clone()
          .limit(Math.min(1, this.state.limit ?? 1))
          .pluck(column)
      )[0] ?? null
    );
  }

  /** @internal */
  aggregation(query: Select, fn: AggregateName, column: unknown): Select {
    const term = column === undefined ? undefined : this.term(column);
    const isWindowed = query.limit !== undefined || Boolean(query.offset);
    const ordered = { ...query, orderBy: isWindowed ? query.orderBy : [] };
    const isOfColumn = !term || term.expression.kind === "field";
    if (isRowByRow(query) && !isWindowed && !query.lock && isOfColumn)
      return withColumns(ordered, [aggregateOf(fn, term)]);
    const isOwnChoice = !isRowByRow(query) && (this.state.columns || !query.distinct || !term);
    const inner = isOwnChoice ? ordered : withColumns(ordered, term ? [term.expression] : []);
    const selected = term && (isOwnChoice ? inner.columns.find(({ as }) => as === term.name) : inner.columns[0]);
    if (term && !selected)
      throw new InvalidQueryError(
        `${fn}() on groups, distinct rows or a union can only take a column that the query selects.`,
      );
    const of: Field | undefined = selected && {
      kind: "field",
      table: "",
      name: selected.as,
      spec: specOf(selected.value),
    };
    return {
      ...inner,
      summary: aggregateOf(fn, of && term && { name: term.name, expression: of }) as Select["summary"],
    };
  }

  private async aggregateBy(fn: AggregateName, column: unknown): Promise<never> {
    if (column === undefined && fn !== "count") throw new InvalidQueryError(`${fn}() needs a column.`);
    return (
      await this.tuples(this.aggregation(this.describe(), fn, column === "*" ? undefined : column))
    )[0]?.[0] as never;
  }

  /** How many results there are; with a column, how many in which it is not null. */
  count(column?: ColumnPath<M> | "*"): Promise<number> {
    return this.aggregateBy("count", column);
  }

  /** The exact total, in the column's own type. With no rows it is zero. */
  sum<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<Total<ValueAt<RowOf<this>, Path>>> {
    return this.aggregateBy("sum", column);
  }

  /** The mean as a floating-point number, or null with no rows. */
  avg(column: ColumnPath<RowOf<this>>): Promise<number | null> {
    return this.aggregateBy("avg", column);
  }

  /** The least value, or null with no rows. */
  min<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<ValueAt<RowOf<this>, Path> | null> {
    return this.aggregateBy("min", column);
  }

  /** The greatest value, or null with no rows. */
  max<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<ValueAt<RowOf<this>, Path> | null> {
    return this.aggregateBy("max", column);
  }

  /** The statement with placeholders. On MongoDB it is the command, and `getBindings` gives its arguments. */
  toSql(): string {
    return this.source.connection.driver.compile(rebuilt(this.describe())).sql;
  }

  /** The values for the placeholders of `toSql`. */
  getBindings(): readonly unknown[] {
    return this.source.connection.driver.compile(rebuilt(this.describe())).bindings;
  }

  /** The engine's plan for the query, in its own form. */
  async explain(): Promise<Values[]> {
    return this.source.connection.explain(await resolveLazyConditions(this.describe()));
  }

  /** Runs MongoDB pipeline stages on the documents that the query and the model's scopes match. */
  async aggregate<Document = Values>(pipeline: readonly object[]): Promise<Document[]> {
    if (!Array.isArray(pipeline)) throw new InvalidQueryError("aggregate() takes an array of pipeline stages.");
    return this.source.connection.pipeline(
      await resolveLazyConditions(this.describe()),
      pipeline,
      this.state.onPrimary,
    ) as Promise<Document[]>;
  }
}
