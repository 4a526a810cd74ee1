import { checkSeconds } from "../cache/manager.js";
import type { Condition, Expression, Lock, Order, Selection } from "../drivers/ast.js";
import { allOf, anyOf, NOTHING, not } from "../drivers/ast.js";
import { withCancellation } from "../drivers/cancellation.js";
import type { Statement } from "../drivers/driver.js";
import { rebuilt, resolveLazyConditions } from "../drivers/lazy-conditions.js";
import { badInput, InvalidQueryError, ModelNotFoundError, MultipleRecordsError, UnsupportedError } from "../errors.js";
import type { Values } from "../schema/data.js";
import { identityOf, isPlainObject, listOf } from "../schema/data.js";
import { checkPlainName, checkTableName, show } from "../schema/naming.js";
import { Raw, raw } from "../schema/raw.js";
import { exists, pluck, readAggregate } from "./aggregates.js";
import { chunk, inKeyOrder, lazyResults, streamResults } from "./batches.js";
import type { ColumnRef } from "./conditions.js";
import {
  between,
  columnComparison,
  columnRef,
  compare,
  conditionOf,
  datePart,
  existsCondition,
  fieldOf,
  forEachColumn,
  inCondition,
  isKeyList,
  isSubquery,
  joinedField,
  jsonContains,
  keyIn,
  keyIs,
  keyTuple,
  like,
  needSql,
  nullCondition,
  operatorAndValue,
  rawSql,
  scalarSubquery,
  splitAlias,
  subqueryNode,
  tableNamed,
  wholeNumber,
} from "./conditions.js";
import { execute, readFirst, toAst } from "./execute.js";
import { insertUsing } from "./insert-using.js";
import type { CursorPage, Page, SimplePage } from "./paginate.js";
import { cursorPaginate, PER_PAGE, paginate, readLast, simplePaginate } from "./paginate.js";
import { hasAggregate, rawAlias } from "./raw-aliases.js";
import { deleteReturning, updateReturning } from "./returning.js";
import type {
  DistanceOptions,
  FullTextOptions,
  NearestOptions,
  ScoreOptions,
  SimilarityOptions,
  Vector,
} from "./search.js";
import { byDistance, byRelevance, bySimilarity, fullText, similar, withinDistance } from "./search.js";
import type { BooleanOperator, Builder, BuilderClass, QueryState } from "./state.js";
import { addMandatoryWhere, addWhere, appended, changed, narrowed, STATE, update, whereNested } from "./state.js";
import type { TableMetadata } from "./table-metadata.js";
import { addJoin, addJoinSub, from, fromSub, relationOrders, withExpression } from "./tables.js";
import type {
  AddedName,
  AggregateText,
  AlsoSelecting,
  Changes,
  ColumnName,
  ColumnPath,
  Comparator,
  Direction,
  Input,
  Items,
  Key,
  KeyList,
  LikeOperator,
  Match,
  Operand,
  Presetting,
  RowOf,
  Scalar,
  Selectable,
  Selecting,
  Subquery,
  Total,
  ValueAt,
  WithKeys,
  Yields,
} from "./types.js";
import { upsert } from "./upsert.js";
import { attributeNamed, checkData } from "./values.js";
import { deleteRows, incrementOf, insertRecords, jsonOperation, updateRecords, updateRows } from "./write.js";

/** A query, or a function that builds one: `(query) => query.select("user_id").from("posts")`. */
export type SubqueryOrCallback = Subquery | ((query: QueryBuilder<Values>) => unknown);

/** The arguments of one `where`. */
export type WhereArguments<M> =
  | readonly [column: ColumnPath<M>, value: Scalar]
  | readonly [column: ColumnPath<M>, operator: Comparator | LikeOperator, value: Scalar];

type AnyComparison = [value: Scalar] | [operator: Comparator | LikeOperator, value: Scalar];

type Or<Given, Otherwise> = [Given] extends [never] ? Otherwise : Given;

/** The forms of `where`. They give the same query, unless `Result` says otherwise. */
export interface Where<M, Result = never> {
  /** A group of conditions in brackets. */
  <Self>(this: Self, group: (query: Self) => unknown): Or<Result, Self>;
  /** Each key equals its value, or each comparison of a list holds. */
  <Self>(this: Self, values: Match<M> | readonly WhereArguments<M>[]): Or<Result, Self>;
  <Self>(this: Self, column: ColumnPath<M>, operator: LikeOperator, pattern: string): Or<Result, Self>;
  <Self, Path extends Filterable<M, Self>>(
    this: Self,
    column: Path,
    operator: Comparator,
    value: NoInfer<Operand<M, Path>> | Subquery | Raw,
  ): Or<Result, Self>;
  <Self>(this: Self, left: Subquery | Raw, operator: Comparator, value: Scalar): Or<Result, Self>;
  /** Null means IS NULL. Undefined throws. */
  <Self, Path extends Filterable<M, Self>>(
    this: Self,
    column: Path,
    value: NoInfer<Operand<M, Path>> | Subquery | Raw,
  ): Or<Result, Self>;
}

type Filterable<M, Self> = ColumnPath<M> | AddedName<Self>;

/** The options of `whereLike`. */
export interface LikeOptions {
  /** Default: false, on every engine and for every alphabet. */
  caseSensitive?: boolean;
}

type Compared<Value> = [value: Value] | [operator: Comparator, value: Value];

type DistanceComparison =
  [distance: number, options?: DistanceOptions] | [operator: Comparator, distance: number, options?: DistanceOptions];

/** What the option `as` of an order by a score adds to the results. */
export type Scoring<Name extends string> = [Name] extends [never] ? unknown : Yields<Record<Name, number | null>>;

type Sortable<M, Self> = ColumnPath<M> | AddedName<Self> | AggregateText;

/** Builds a join's ON clause. Its `where` compares with values, and `whereColumn` with columns. */
export type JoinBuilder = Pick<
  QueryBuilder<Record<string, unknown>>,
  Extract<keyof QueryBuilder<object>, `where${string}` | `orWhere${string}`>
> & {
  on(first: string, ...second: [column: string] | [operator: Comparator, column: string]): JoinBuilder;
  orOn(first: string, ...second: [column: string] | [operator: Comparator, column: string]): JoinBuilder;
};

type JoinCondition =
  | [first: string, second: string]
  | [first: string, operator: Comparator, second: string]
  | [on: (join: JoinBuilder) => unknown];
type HavingValue = [value: Scalar] | [operator: Comparator, value: Scalar];

/** The columns to read, as `select` takes them. */
export type Columns<M> = Selectable<M> | readonly Selectable<M>[];

export type Awaitable<Q> = Q extends { readonly "~single": true }
  ? RowOf<Q> | (Q extends { readonly "~neverNull": true } ? never : null)
  : RowOf<Q>[];

export type Amount = number | bigint | string;
export type ItemAt<M, Path> =
  unknown extends ValueAt<M, Path> ? unknown : Extract<ValueAt<M, Path>, readonly unknown[]>[number];

/**
 * A query on a table. Its methods only build: each puts its arguments into the state, or hands the state to a function
 * that runs it. Bulk writes run no hooks and ignore `fillable`, so never pass them a request body.
 */
export class QueryBuilder<in out M> {
  /** Carries the type of a result; never set. */
  declare readonly "~row": M;
  /** @internal */
  [STATE]: QueryState;

  /** @internal */
  constructor(state: QueryState) {
    this[STATE] = state;
  }

  /** A copy that can be changed without changing this query. */
  clone(): this {
    return Object.assign(new (this.constructor as BuilderClass)(this[STATE] as never), this);
  }

  /**
   * Calls `apply` when the value is truthy, else `otherwise`.
   *
   * @example
   * await Post.query().when(search, (query, text) => query.whereFullText("title", text));
   */
  when<Value>(
    value: Value,
    apply: (query: this, value: NonNullable<Value>) => unknown,
    otherwise?: (query: this, value: Value) => unknown,
  ): this {
    if (value) apply(this, value);
    else otherwise?.(this, value);
    return this;
  }

  /** Calls `apply` when the value is falsy, else `otherwise`. */
  unless<Value>(
    value: Value,
    apply: (query: this, value: Value) => unknown,
    otherwise?: (query: this, value: NonNullable<Value>) => unknown,
  ): this {
    return this.when(value, otherwise ?? (() => {}), apply);
  }

  // Conditions.

  /**
   * Keeps the rows that match.
   *
   * @example
   * await Post.where("status", "live").where("views", ">", 100);
   * await Post.where((query) => query.whereNull("body").orWhere("views", 0));
   */
  declare where: Where<M>;
  /** Also keeps the rows that match. Scopes and a relation's keys still hold. */
  declare orWhere: Where<M>;
  /** Keeps the rows for which the condition is false. */
  declare whereNot: Where<M>;
  /** Also keeps the rows for which the condition is false. */
  declare orWhereNot: Where<M>;

  // These four share one set of overloads, which a method cannot name.
  static {
    const FORMS = { where: ["and"], orWhere: ["or"], whereNot: ["and", not], orWhereNot: ["or", not] } as const;
    for (const [name, [operator, negate]] of Object.entries(FORMS)) {
      function where(this: Builder, ...args: unknown[]): unknown {
        const isGroup = args.length === 1 && typeof args[0] === "function";
        const condition = isGroup ? whereNested(this, args[0] as () => unknown) : conditionOf(this[STATE], args);
        return addWhere(this, operator, condition && negate ? negate(condition) : condition);
      }
      Object.defineProperty(QueryBuilder.prototype, name, { value: where, writable: true, configurable: true });
    }
  }

  /** Keeps the rows with this primary key, or for a list with any of them. */
  whereKey(key: Key | readonly Key[]): this {
    return addWhere(this, "and", keyCondition(this, key));
  }

  /** The opposite of `whereKey`. */
  whereKeyNot(key: Key | readonly Key[]): this {
    return addWhere(this, "and", not(keyCondition(this, key)));
  }

  /**
   * Keeps the rows in which any of these columns matches.
   *
   * @example
   * User.whereAny(["name", "email"], "like", "%ada%");
   */
  whereAny(columns: readonly ColumnPath<M>[], ...value: AnyComparison): this {
    return addWhere(this, "and", anyOf(forEachColumn(this[STATE], columns, value)));
  }

  /** The `or` form of `whereAny`. */
  orWhereAny(columns: readonly ColumnPath<M>[], ...value: AnyComparison): this {
    return addWhere(this, "or", anyOf(forEachColumn(this[STATE], columns, value)));
  }

  /**
   * Keeps the rows in which each of these columns matches.
   *
   * @example
   * Post.whereAll(["title", "body"], "like", "%orm%");
   */
  whereAll(columns: readonly ColumnPath<M>[], ...value: AnyComparison): this {
    return addWhere(this, "and", allOf(forEachColumn(this[STATE], columns, value)));
  }

  /** The `or` form of `whereAll`. */
  orWhereAll(columns: readonly ColumnPath<M>[], ...value: AnyComparison): this {
    return addWhere(this, "or", allOf(forEachColumn(this[STATE], columns, value)));
  }

  /**
   * Keeps the rows in which none of these columns matches. As in SQL, a null neither matches nor fails to.
   *
   * @example
   * Post.whereNone(["title", "body"], "like", "%spam%");
   */
  whereNone(columns: readonly ColumnPath<M>[], ...value: AnyComparison): this {
    return addWhere(this, "and", not(anyOf(forEachColumn(this[STATE], columns, value))));
  }

  /** The `or` form of `whereNone`. */
  orWhereNone(columns: readonly ColumnPath<M>[], ...value: AnyComparison): this {
    return addWhere(this, "or", not(anyOf(forEachColumn(this[STATE], columns, value))));
  }

  /**
   * Keeps the rows whose column is in a list or in a subquery's result. An empty list matches nothing.
   *
   * @example
   * await Post.whereIn("id", [1, 2, 3]);
   * await User.whereIn("id", Post.select("user_id").where("status", "live"));
   */
  whereIn<Path extends ColumnPath<M>>(column: Path, values: readonly Operand<M, Path>[] | SubqueryOrCallback): this {
    return addWhere(this, "and", inCondition(this[STATE], column, values));
  }

  /** The `or` form of `whereIn`. */
  orWhereIn<Path extends ColumnPath<M>>(column: Path, values: readonly Operand<M, Path>[] | SubqueryOrCallback): this {
    return addWhere(this, "or", inCondition(this[STATE], column, values));
  }

  /** The opposite of `whereIn`. */
  whereNotIn<Path extends ColumnPath<M>>(column: Path, values: readonly Operand<M, Path>[] | SubqueryOrCallback): this {
    return addWhere(this, "and", not(inCondition(this[STATE], column, values)));
  }

  /** The `or` form of `whereNotIn`. */
  orWhereNotIn<Path extends ColumnPath<M>>(
    column: Path,
    values: readonly Operand<M, Path>[] | SubqueryOrCallback,
  ): this {
    return addWhere(this, "or", not(inCondition(this[STATE], column, values)));
  }

  /**
   * Keeps the rows whose column, or each column of a list, is null. In a document it may be missing.
   *
   * @example
   * await Post.whereNull("body");
   */
  whereNull(columns: ColumnPath<M> | readonly ColumnPath<M>[]): this {
    return addWhere(this, "and", nullCondition(this[STATE], columns, true, "and"));
  }

  /** The `or` form of `whereNull`. */
  orWhereNull(columns: ColumnPath<M> | readonly ColumnPath<M>[]): this {
    return addWhere(this, "or", nullCondition(this[STATE], columns, true, "or"));
  }

  /** The opposite of `whereNull`. */
  whereNotNull(columns: ColumnPath<M> | readonly ColumnPath<M>[]): this {
    return addWhere(this, "and", nullCondition(this[STATE], columns, false, "and"));
  }

  /** The `or` form of `whereNotNull`. */
  orWhereNotNull(columns: ColumnPath<M> | readonly ColumnPath<M>[]): this {
    return addWhere(this, "or", nullCondition(this[STATE], columns, false, "or"));
  }

  /**
   * Keeps the rows whose column is in a range, ends included.
   *
   * @example
   * await Post.whereBetween("views", [10, 100]);
   */
  whereBetween<Path extends ColumnPath<M>>(column: Path, range: readonly Operand<M, Path>[]): this {
    return addWhere(this, "and", between(...sourceAndColumn(this, column), range));
  }

  /** The `or` form of `whereBetween`. */
  orWhereBetween<Path extends ColumnPath<M>>(column: Path, range: readonly Operand<M, Path>[]): this {
    return addWhere(this, "or", between(...sourceAndColumn(this, column), range));
  }

  /** The opposite of `whereBetween`. */
  whereNotBetween<Path extends ColumnPath<M>>(column: Path, range: readonly Operand<M, Path>[]): this {
    return addWhere(this, "and", not(between(...sourceAndColumn(this, column), range)));
  }

  /** The `or` form of `whereNotBetween`. */
  orWhereNotBetween<Path extends ColumnPath<M>>(column: Path, range: readonly Operand<M, Path>[]): this {
    return addWhere(this, "or", not(between(...sourceAndColumn(this, column), range)));
  }

  /**
   * Matches a pattern: `%` is any text, `_` any character, and a backslash escapes either.
   *
   * @example
   * await User.whereLike("email", "%@example.com");
   */
  whereLike(column: ColumnPath<M>, pattern: string, options?: LikeOptions | boolean): this {
    return addWhere(this, "and", like(...sourceAndColumn(this, column), pattern, isCaseSensitive(options)));
  }

  /** The `or` form of `whereLike`. */
  orWhereLike(column: ColumnPath<M>, pattern: string, options?: LikeOptions | boolean): this {
    return addWhere(this, "or", like(...sourceAndColumn(this, column), pattern, isCaseSensitive(options)));
  }

  /** The opposite of `whereLike`. */
  whereNotLike(column: ColumnPath<M>, pattern: string, options?: LikeOptions | boolean): this {
    return addWhere(this, "and", not(like(...sourceAndColumn(this, column), pattern, isCaseSensitive(options))));
  }

  /** The `or` form of `whereNotLike`. */
  orWhereNotLike(column: ColumnPath<M>, pattern: string, options?: LikeOptions | boolean): this {
    return addWhere(this, "or", not(like(...sourceAndColumn(this, column), pattern, isCaseSensitive(options))));
  }

  /** Compares two columns. */
  whereColumn(first: ColumnPath<M>, ...second: Compared<ColumnPath<M>>): this {
    return addWhere(this, "and", columnComparison(this[STATE], first, second));
  }

  /** The `or` form of `whereColumn`. */
  orWhereColumn(first: ColumnPath<M>, ...second: Compared<ColumnPath<M>>): this {
    return addWhere(this, "or", columnComparison(this[STATE], first, second));
  }

  /** Compares the day of a date or timestamp, in UTC. */
  whereDate(column: ColumnPath<M>, ...day: Compared<string | Date>): this {
    return addWhere(this, "and", datePart(...sourceAndColumn(this, column), "date", ...operatorAndValue(day)));
  }

  /** The `or` form of `whereDate`. */
  orWhereDate(column: ColumnPath<M>, ...day: Compared<string | Date>): this {
    return addWhere(this, "or", datePart(...sourceAndColumn(this, column), "date", ...operatorAndValue(day)));
  }

  /** Compares the year, in UTC. */
  whereYear(column: ColumnPath<M>, ...year: Compared<number | string>): this {
    return addWhere(this, "and", datePart(...sourceAndColumn(this, column), "year", ...operatorAndValue(year)));
  }

  /** The `or` form of `whereYear`. */
  orWhereYear(column: ColumnPath<M>, ...year: Compared<number | string>): this {
    return addWhere(this, "or", datePart(...sourceAndColumn(this, column), "year", ...operatorAndValue(year)));
  }

  /** Compares the month, in UTC. */
  whereMonth(column: ColumnPath<M>, ...month: Compared<number | string>): this {
    return addWhere(this, "and", datePart(...sourceAndColumn(this, column), "month", ...operatorAndValue(month)));
  }

  /** The `or` form of `whereMonth`. */
  orWhereMonth(column: ColumnPath<M>, ...month: Compared<number | string>): this {
    return addWhere(this, "or", datePart(...sourceAndColumn(this, column), "month", ...operatorAndValue(month)));
  }

  /** Compares the day of the month, in UTC. */
  whereDay(column: ColumnPath<M>, ...day: Compared<number | string>): this {
    return addWhere(this, "and", datePart(...sourceAndColumn(this, column), "day", ...operatorAndValue(day)));
  }

  /** The `or` form of `whereDay`. */
  orWhereDay(column: ColumnPath<M>, ...day: Compared<number | string>): this {
    return addWhere(this, "or", datePart(...sourceAndColumn(this, column), "day", ...operatorAndValue(day)));
  }

  /** Keeps the rows for which a subquery finds any. */
  whereExists(query: SubqueryOrCallback): this {
    return addWhere(this, "and", existsCondition(this[STATE], query));
  }

  /** The `or` form of `whereExists`. */
  orWhereExists(query: SubqueryOrCallback): this {
    return addWhere(this, "or", existsCondition(this[STATE], query));
  }

  /** The opposite of `whereExists`. */
  whereNotExists(query: SubqueryOrCallback): this {
    return addWhere(this, "and", not(existsCondition(this[STATE], query)));
  }

  /** The `or` form of `whereNotExists`. */
  orWhereNotExists(query: SubqueryOrCallback): this {
    return addWhere(this, "or", not(existsCondition(this[STATE], query)));
  }

  /**
   * A condition in SQL. Put values in `bindings`, one for each `?`.
   *
   * @example
   * await Post.whereRaw("length(title) > ?", [20]);
   */
  whereRaw(sql: string, bindings?: readonly unknown[]): this {
    return addWhere(this, "and", rawSql(this[STATE], raw(sql, bindings)));
  }

  /** The `or` form of `whereRaw`. */
  orWhereRaw(sql: string, bindings?: readonly unknown[]): this {
    return addWhere(this, "or", rawSql(this[STATE], raw(sql, bindings)));
  }

  /** Keeps the rows whose JSON array holds this value, or each value of a list. */
  whereJsonContains(column: ColumnPath<M>, value: Scalar | readonly Scalar[]): this {
    return addWhere(this, "and", jsonContains(...sourceAndColumn(this, column), value));
  }

  /**
   * Keeps the rows whose array holds this value, or each value of a list.
   *
   * @example
   * Product.whereContains("tags", ["new", "sale"]);
   */
  whereContains<Path extends ColumnPath<M>>(column: Path, values: Items<ValueAt<M, Path>>): this {
    return addWhere(this, "and", jsonContains(...sourceAndColumn(this, column), values));
  }

  /**
   * Keeps the rows whose array holds any value of a list.
   *
   * @example
   * Product.whereOverlaps("tags", ["new", "sale"]);
   */
  whereOverlaps<Path extends ColumnPath<M>>(column: Path, values: Items<ValueAt<M, Path>>): this {
    return addWhere(this, "and", jsonContains(...sourceAndColumn(this, column), values, "or"));
  }

  /** The `or` form of `whereJsonContains`. */
  orWhereJsonContains(column: ColumnPath<M>, value: Scalar | readonly Scalar[]): this {
    return addWhere(this, "or", jsonContains(...sourceAndColumn(this, column), value));
  }

  /** The opposite of `whereJsonContains`. */
  whereJsonDoesntContain(column: ColumnPath<M>, value: Scalar | readonly Scalar[]): this {
    return addWhere(this, "and", not(jsonContains(...sourceAndColumn(this, column), value)));
  }

  /** The `or` form of `whereJsonDoesntContain`. */
  orWhereJsonDoesntContain(column: ColumnPath<M>, value: Scalar | readonly Scalar[]): this {
    return addWhere(this, "or", not(jsonContains(...sourceAndColumn(this, column), value)));
  }

  // Search.

  /**
   * Keeps the rows that answer what a person typed in a search box. All words must match, and `"a phrase"` and `-word` work.
   * No text is an error; one with no word to look for matches nothing.
   *
   * @example
   * await Post.whereFullText(["title", "body"], '"query builder" -draft').orderByRelevance().get();
   */
  whereFullText(columns: ColumnPath<M> | readonly ColumnPath<M>[], text: string, options?: FullTextOptions): this {
    return addWhere(this, "and", fullText(this[STATE], columns, text, options));
  }

  /** The `or` form of `whereFullText`. */
  orWhereFullText(columns: ColumnPath<M> | readonly ColumnPath<M>[], text: string, options?: FullTextOptions): this {
    return addWhere(this, "or", fullText(this[STATE], columns, text, options));
  }

  /** Puts first the rows that best answer the `whereFullText` before it. Each engine scores in its own way. */
  orderByRelevance<Name extends string = never>(options?: ScoreOptions<Name>): Scoring<Name> & this {
    return update(this, byRelevance(this[STATE], options)) as never;
  }

  /**
   * Keeps the rows whose text is spelled much like this one, by the trigrams that they share.
   *
   * @example
   * await User.whereSimilar("name", "Ada Lovlace", { threshold: 0.4 }).get();
   */
  whereSimilar(column: ColumnPath<M>, text: string, options?: SimilarityOptions): this {
    return addWhere(this, "and", similar(this[STATE], column, text, options));
  }

  /** The `or` form of `whereSimilar`. */
  orWhereSimilar(column: ColumnPath<M>, text: string, options?: SimilarityOptions): this {
    return addWhere(this, "or", similar(this[STATE], column, text, options));
  }

  /** Puts first the rows whose text is most like this one. */
  orderBySimilarity<Name extends string = never>(
    column: ColumnPath<M>,
    text: string,
    options?: ScoreOptions<Name>,
  ): Scoring<Name> & this {
    return update(this, bySimilarity(this[STATE], column, text, options)) as never;
  }

  /**
   * Compares the distance between a vector column and a vector. Without an operator, it keeps the rows within that distance.
   *
   * @example
   * await Post.whereDistance("embedding", [0.1, 0.7, 0.2], "<", 0.5, { metric: "l2" }).get();
   */
  whereDistance(column: ColumnPath<M>, vector: Vector, ...distance: DistanceComparison): this {
    return addWhere(this, "and", withinDistance(this[STATE], column, vector, distance));
  }

  /** The `or` form of `whereDistance`. */
  orWhereDistance(column: ColumnPath<M>, vector: Vector, ...distance: DistanceComparison): this {
    return addWhere(this, "or", withinDistance(this[STATE], column, vector, distance));
  }

  /**
   * Puts first the rows whose vector is nearest to this one. With a `limit`, an `hnsw` index serves it.
   *
   * @example
   * await Post.orderByDistance("embedding", [0.1, 0.7, 0.2], { as: "distance" }).limit(10).get();
   */
  orderByDistance<Name extends string = never>(
    column: ColumnPath<M>,
    vector: Vector,
    options?: NearestOptions<Name>,
  ): Scoring<Name> & this {
    return update(this, byDistance(this[STATE], column, vector, options)) as never;
  }

  // Columns, joins, groups, order and locks.

  /**
   * Chooses the columns: `"name"`, `"name as label"`, `"count(*) as total"` or `raw(…)`. Others are then undefined.
   *
   * @example
   * await Post.select("id", "title as heading");
   */
  select<const Item extends Selectable<M>>(...columns: (Item | readonly Item[])[]): Selecting<M, Item> & this;
  select(...columns: unknown[]): this {
    return update(this, selected(this[STATE], columns));
  }

  /** Adds to the columns. `{ alias: subquery }` adds a subquery's value. */
  addSelect<const Item extends Selectable<M>>(...columns: (Item | readonly Item[])[]): AlsoSelecting<M, Item> & this;
  addSelect<Alias extends string>(subqueries: Record<Alias, SubqueryOrCallback>): Yields<Record<Alias, unknown>> & this;
  addSelect(...columns: unknown[]): this {
    const stars = [...this[STATE].stars];
    return update(this, {
      addedColumns: [
        ...this[STATE].addedColumns,
        ...columns.flat().flatMap((item) => selectionsOf(this[STATE], item, stars)),
      ],
      stars,
    });
  }

  /** Selects an expression in SQL, beside what `select` has chosen. */
  selectRaw(sql: string, bindings?: readonly unknown[]): Yields<Record<string, unknown>> & this {
    return update(this, {
      columns: [...(this[STATE].columns ?? []), ...selectionsOf(this[STATE], raw(sql, bindings), [])],
    }) as never;
  }

  /** Leaves out rows that repeat in every selected column. With columns, it is `distinctOn`. */
  distinct(...columns: (ColumnPath<M> | readonly ColumnPath<M>[])[]): this {
    return columns.length > 0 ? addDistinctOn(this, columns) : update(this, { distinct: true });
  }

  /**
   * Of the rows that share these columns, keeps the first in the query's order.
   *
   * @example
   * const newestOfEachUser = await Post.distinctOn("user_id").latest();
   */
  distinctOn(...columns: (ColumnPath<M> | readonly ColumnPath<M>[])[]): this {
    return addDistinctOn(this, columns);
  }

  /** Reads another table, or a common table expression. A model's columns and scopes then apply to that. */
  from(table: string): this {
    return update(this, from(this[STATE], table));
  }

  /**
   * Reads the results of another query. A model's columns and scopes then apply to those.
   *
   * @example
   * await Post.fromSub(Post.latest().limit(10), "newest").orderBy("title");
   */
  fromSub(query: SubqueryOrCallback, alias: string): this {
    return update(this, fromSub(this[STATE], query, alias));
  }

  /**
   * Names a query, as a common table expression that `from`, `join` and subqueries can read.
   *
   * @example
   * await User.withExpression("live", Post.where("status", "live")).join("live", "live.user_id", "users.id");
   */
  withExpression(name: string, query: SubqueryOrCallback, columns?: readonly string[]): this {
    return update(this, withExpression(this[STATE], name, query, columns, false));
  }

  /** As `withExpression`, for a union whose later members read the expression itself. */
  withRecursiveExpression(name: string, query: SubqueryOrCallback, columns?: readonly string[]): this {
    return update(this, withExpression(this[STATE], name, query, columns, true));
  }

  /**
   * An inner join. The joined table's scopes do not apply.
   *
   * @example
   * await User.join("posts", "posts.user_id", "users.id").where("posts.status", "live");
   */
  join(table: string, ...on: JoinCondition): this {
    return addJoin(this, "inner", table, on);
  }

  /** A left outer join. */
  leftJoin(table: string, ...on: JoinCondition): this {
    return addJoin(this, "left", table, on);
  }

  /** A right outer join. */
  rightJoin(table: string, ...on: JoinCondition): this {
    return addJoin(this, "right", table, on);
  }

  /** Pairs each row with each row of another table. */
  crossJoin(table: string, ...on: JoinCondition | []): this {
    return addJoin(this, "cross", table, on);
  }

  /**
   * Joins the results of another query, whose scopes hold.
   *
   * @example
   * const totals = Post.select("user_id", "count(*) as total").groupBy("user_id");
   * await User.joinSub(totals, "totals", "totals.user_id", "users.id").orderByDesc("totals.total");
   */
  joinSub(query: SubqueryOrCallback, alias: string, ...on: JoinCondition): this {
    return addJoinSub(this, "inner", query, alias, on);
  }

  /** As `joinSub`, but keeps the rows that meet none. */
  leftJoinSub(query: SubqueryOrCallback, alias: string, ...on: JoinCondition): this {
    return addJoinSub(this, "left", query, alias, on);
  }

  /** Adds another query's rows, without repeats. Order and limit then apply to the whole. */
  union(query: SubqueryOrCallback, all = false): this {
    return addUnion(this, query, Boolean(all));
  }

  /** Adds another query's rows, repeats included. */
  unionAll(query: SubqueryOrCallback): this {
    return addUnion(this, query, true);
  }

  /**
   * Makes one row of the rows that share these columns.
   *
   * @example
   * await Post.select("status", "count(*) as total").groupBy("status");
   */
  groupBy(...columns: (Sortable<M, this> | Raw | readonly Sortable<M, this>[])[]): this {
    return update(this, {
      groupBy: [
        ...this[STATE].groupBy,
        ...(columns as unknown[]).flat().map((column) => groupKey(this[STATE], column)),
      ],
    });
  }

  /**
   * Keeps the groups that match. It takes aliases, also those of `withCount`.
   *
   * @example
   * await Post.select("user_id").groupBy("user_id").having("count(*)", ">", 2);
   */
  having(column: Sortable<M, this>, ...value: HavingValue): this {
    return addHaving(this, "and", column, value);
  }

  /** The `or` form of `having`. */
  orHaving(column: Sortable<M, this>, ...value: HavingValue): this {
    return addHaving(this, "or", column, value);
  }

  /** A condition on groups in SQL. */
  havingRaw(sql: string, bindings?: readonly unknown[]): this {
    return update(this, { having: appended(this[STATE].having, "and", rawSql(this[STATE], raw(sql, bindings))) });
  }

  /**
   * Sorts the rows by a column, an alias, a subquery or a path of to-one relations. Nulls come first going up and last
   * going down, on every engine.
   *
   * @example
   * await Post.orderBy("author.name").orderBy("title", "desc");
   */
  orderBy(column: Sortable<M, this> | SubqueryOrCallback | Raw, direction: Direction = "asc"): this {
    if (typeof direction !== "string" || !/^(asc|desc)$/i.test(direction))
      throw badInput("sort direction", `${show(direction)} is not a direction. Use "asc" or "desc".`);
    return update(this, { orderBy: [...this[STATE].orderBy, orderOf(this[STATE], column, direction.length === 4)] });
  }

  /**
   * Shuffles the rows.
   *
   * @example
   * const pick = await Post.inRandomOrder().first();
   */
  inRandomOrder(): this {
    return update(this, { orderBy: [...this[STATE].orderBy, { by: { kind: "random" }, descending: false }] });
  }

  /** Sorts from the highest down. */
  orderByDesc(column: Sortable<M, this> | SubqueryOrCallback): this {
    return this.orderBy(column, "desc");
  }

  /** An order in SQL. */
  orderByRaw(sql: string, bindings?: readonly unknown[]): this {
    return this.orderBy(raw(sql, bindings));
  }

  /** Newest first, by `created_at` unless another column is named. */
  latest(column?: ColumnPath<M>): this {
    return orderByAge(this, column, "desc");
  }

  /** Oldest first, by `created_at` unless another column is named. */
  oldest(column?: ColumnPath<M>): this {
    return orderByAge(this, column, "asc");
  }

  /** Drops the order so far, and starts a new one if a column is named. */
  reorder(column?: Sortable<M, this>, direction?: Direction): this {
    update(this, { orderBy: [] });
    return column === undefined ? this : this.orderBy(column, direction);
  }

  /**
   * The most rows to give. In an eager load it counts for each parent.
   *
   * @example
   * await Post.latest().limit(10).offset(20);
   */
  limit(count: number): this {
    return update(this, { limit: wholeNumber(count, "limit", 0) });
  }

  /** How many rows to skip. */
  offset(count: number): this {
    return update(this, { offset: wholeNumber(count, "offset", 0) });
  }

  /** The same as `limit`. */
  take(count: number): this {
    return this.limit(count);
  }

  /** The same as `offset`. */
  skip(count: number): this {
    return this.offset(count);
  }

  /**
   * Keeps others from changing or locking the rows until the transaction ends.
   *
   * @example
   * await transaction(async () => {
   *   const job = await Job.lockForUpdate().findOrFail(1);
   *   await job.update({ state: "running" });
   * });
   */
  lockForUpdate(): this {
    return addLock(this, { ...this[STATE].lock, mode: "update" });
  }

  /** Keeps others from changing the rows until the transaction ends. */
  sharedLock(): this {
    return addLock(this, { ...this[STATE].lock, mode: "shared" });
  }

  /** Passes over rows that others have locked, as a job queue needs. It implies `lockForUpdate`. */
  skipLocked(): this {
    return addLock(this, { mode: "update", ...this[STATE].lock, skipLocked: true });
  }

  /**
   * Caches the result until a write changes a table that it read. `tables` names those that only raw SQL mentions.
   *
   * @example
   * await Post.where("status", "live").cache(60);
   */
  cache(seconds: number, options?: { tables?: readonly string[] }): this {
    return update(this, { cache: { seconds: checkSeconds(seconds), tables: options?.tables ?? [] } });
  }

  /** Reads from the database although the model has `cacheFor`. */
  withoutCache(): this {
    return update(this, { cache: false });
  }

  /** Reads from the primary, not a replica. */
  usePrimary(): this {
    return update(this, { onPrimary: true });
  }

  /**
   * Stops each of this query's statements on the server after so many milliseconds, in place of the connection's
   * `queryTimeout`. `Infinity` lifts that limit. The error is a `QueryError` with the code `QUERY_TIMEOUT`.
   *
   * @example
   * const posts = await Post.with("comments").timeout(2000).get();
   */
  timeout(milliseconds: number): this {
    const isUnlimited = milliseconds === Number.POSITIVE_INFINITY;
    if (!isUnlimited && !(Number.isInteger(milliseconds) && milliseconds > 0 && milliseconds < 2 ** 31))
      throw new InvalidQueryError("timeout() takes a positive whole number of milliseconds, or Infinity.");
    const { capabilities, name } = this[STATE].source.connection;
    if (!isUnlimited && !capabilities.timeouts)
      throw new UnsupportedError(`timeout() needs a database server, and "${name}" cannot stop a running statement.`);
    return update(this, { cancellation: { signals: [], ...this[STATE].cancellation, timeout: milliseconds } });
  }

  /**
   * Stops the query when a signal aborts, on the server too, and throws `AbortError`.
   *
   * @example
   * const posts = await Post.where("status", "live").signal(request.signal).get();
   */
  signal(signal: AbortSignal | undefined): this {
    if (signal === undefined) return this;
    if (typeof signal?.addEventListener !== "function") throw new InvalidQueryError("signal() takes an AbortSignal.");
    const { cancellation } = this[STATE];
    return update(this, { cancellation: { ...cancellation, signals: [...(cancellation?.signals ?? []), signal] } });
  }

  /** Leaves out the global scopes of these names. */
  withoutGlobalScope(...names: string[]): this {
    const { scopes, recordScopes, label } = this[STATE].source;
    const unknown = names.find((name) => !scopes.has(name) && !recordScopes.has(name));
    if (unknown !== undefined) throw new InvalidQueryError(`${label} has no global scope ${show(unknown)}.`);
    return update(this, { withoutScopes: [...this[STATE].withoutScopes, ...names] });
  }

  /**
   * Leaves out the global scopes of these names; or, with no list, every one, soft deletes included.
   *
   * @example
   * await Post.withoutGlobalScopes(["published"]).get();
   */
  withoutGlobalScopes(names?: readonly string[], ...others: []): this {
    if (names !== undefined) {
      if (Array.isArray(names) && others.length === 0) return this.withoutGlobalScope(...names);
      throw new InvalidQueryError("withoutGlobalScopes() takes an array of names, or nothing to leave out all.");
    }
    return this.withoutGlobalScope(...this[STATE].source.liftableScopes);
  }

  // Reading.

  /**
   * Runs the query, and gives every result.
   *
   * @example
   * const posts = await Post.where("status", "live").get(["id", "title"]);
   */
  async get(columns?: Columns<M>): Promise<RowOf<this>[]> {
    const state = selecting(this[STATE], columns);
    return (await execute(state, toAst(state))).items as never;
  }

  /** The same as `get`. */
  all(columns?: Columns<M>): Promise<RowOf<this>[]> {
    return this.get(columns);
  }

  /**
   * Awaiting a query runs it.
   *
   * @example
   * const titles = await Post.latest().then((posts) => posts.map(({ title }) => title));
   */
  then<Done = Awaitable<this>, Failed = never>(
    onDone?: ((value: Awaitable<this>) => Done | PromiseLike<Done>) | null,
    onFailed?: ((reason: unknown) => Failed | PromiseLike<Failed>) | null,
  ): Promise<Done | Failed> {
    return (this.get() as Promise<Awaitable<this>>).then(onDone, onFailed);
  }

  /** Runs the query, and handles its failure. */
  catch<Failed>(onFailed: (reason: unknown) => Failed | PromiseLike<Failed>): Promise<Awaitable<this> | Failed> {
    return this.then(undefined, onFailed);
  }

  /**
   * The first result, or null.
   *
   * @example
   * const newest = await Post.latest().first();
   */
  async first(columns?: Columns<M>): Promise<RowOf<this> | null> {
    return ((await readFirst(selecting(this[STATE], columns)))[0] ?? null) as never;
  }

  /**
   * The first result. Throws `ModelNotFoundError` when there is none.
   *
   * @example
   * const ada = await User.where("email", "ada@example.com").firstOrFail();
   */
  async firstOrFail(columns?: Columns<M>): Promise<RowOf<this>> {
    return found(this, await this.first(columns));
  }

  /**
   * The last result in the query's order, or else by the primary key. Null when there is none.
   *
   * @example
   * const newest = await Post.last();
   */
  async last(columns?: Columns<M>): Promise<RowOf<this> | null> {
    return run(this, async (state) => (await readLast(selecting(state, columns)))[0] ?? null) as never;
  }

  /** The only result. Throws when there is none, or more than one. */
  async sole(columns?: Columns<M>): Promise<RowOf<this>> {
    const [only, another] = await readFirst(selecting(this[STATE], columns), 2);
    if (another) throw new MultipleRecordsError(this[STATE].source.label);
    return found(this, only) as never;
  }

  /**
   * The row with this primary key, or null. With a list of keys, it is `findMany`.
   *
   * @example
   * const one = await Post.find(1);
   * const some = await Post.find([1, 2]);
   */
  find<Keys extends readonly unknown[]>(keys: KeyList<this, Keys>, columns?: Columns<M>): Promise<RowOf<this>[]>;
  /** The row with this primary key, or null. A number for `columns` is the index that `keys.map(find)` passes. */
  find(key: Key | null, columns?: Columns<M> | number): Promise<RowOf<this> | null>;
  async find(key: unknown, columns?: Columns<M> | number): Promise<unknown> {
    if (isKeyList(this[STATE].source, key)) return this.findMany(key as Key[], columns);
    const state = selecting(this[STATE], columns);
    const { source } = state;
    const batchBy = source.key.length === 1 ? source.key[0]?.field : undefined;
    return (await readFirst(narrowed(state, key === null ? NOTHING : keyIs(source, key)), 1, batchBy))[0] ?? null;
  }

  /**
   * As `find`, but throws `ModelNotFoundError` when a key has no row.
   *
   * @example
   * const { title } = await Post.findOrFail(1);
   */
  findOrFail<Keys extends readonly unknown[]>(keys: KeyList<this, Keys>, columns?: Columns<M>): Promise<RowOf<this>[]>;
  findOrFail(key: Key, columns?: Columns<M> | number): Promise<RowOf<this>>;
  async findOrFail(key: unknown, columns?: Columns<M> | number): Promise<unknown> {
    const { source } = this[STATE];
    if (!isKeyList(source, key)) return found(this, await this.find(key as Key, columns));
    const wanted = new Set(key.map((one) => identityOf(keyTuple(source, one))));
    const results = await this.findMany(key as Key[], columns);
    return found(this, results.length < wanted.size ? null : results);
  }

  /** The rows with these primary keys, in the query's order. */
  async findMany(keys: readonly Key[], columns?: Columns<M> | number): Promise<RowOf<this>[]> {
    return narrowedCopy(this, keyIn(this[STATE].source, keys)).get(columns as Columns<M>);
  }

  /** The first row whose column has this value, or null. */
  async findOneBy<Path extends ColumnPath<M>>(column: Path, value: Operand<M, Path>): Promise<RowOf<this> | null> {
    return whereEqual(this, column, value).first();
  }

  /** The first row whose column has this value. Throws `ModelNotFoundError` when there is none. */
  async findOneByOrFail<Path extends ColumnPath<M>>(column: Path, value: Operand<M, Path>): Promise<RowOf<this>> {
    return whereEqual(this, column, value).firstOrFail();
  }

  /** Every row whose column has this value. */
  async findAllBy<Path extends ColumnPath<M>>(column: Path, value: Operand<M, Path>): Promise<RowOf<this>[]> {
    return whereEqual(this, column, value).get();
  }

  /** Whether any row's column has this value. */
  async existsBy<Path extends ColumnPath<M>>(column: Path, value: Operand<M, Path>): Promise<boolean> {
    return whereEqual(this, column, value).exists();
  }

  /**
   * Whether the query has any result.
   *
   * @example
   * const isTaken = await User.where("email", "ada@example.com").exists();
   */
  async exists(): Promise<boolean> {
    return exists(this[STATE]);
  }

  /** Whether the query has no result. */
  async doesntExist(): Promise<boolean> {
    return !(await this.exists());
  }

  /**
   * One column of each result; or, with `keyColumn`, a Map from that column to this one.
   *
   * @example
   * const titles = await Post.orderBy("title").pluck("title");
   */
  pluck<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<ValueAt<RowOf<this>, Path>[]>;
  pluck<Path extends ColumnPath<RowOf<this>>, By extends ColumnPath<RowOf<this>>>(
    column: Path,
    keyColumn: By,
  ): Promise<Map<ValueAt<RowOf<this>, By>, ValueAt<RowOf<this>, Path>>>;
  async pluck(...names: unknown[]): Promise<unknown> {
    return pluck(this[STATE], names);
  }

  /** One column of the first result, or null. */
  async value<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<ValueAt<RowOf<this>, Path> | null> {
    const state = changed(this[STATE], { limit: Math.min(1, this[STATE].limit ?? 1) });
    return (((await pluck(state, [column])) as unknown[])[0] ?? null) as never;
  }

  /**
   * How many results there are; with a column, how many in which it is not null.
   *
   * @example
   * const drafts = await Post.where("status", "draft").count();
   */
  count(column?: ColumnPath<M> | "*"): Promise<number> {
    return readAggregate(this[STATE], "count", column) as never;
  }

  /**
   * The exact total, in the column's own type. With no rows it is zero.
   *
   * @example
   * const views = await Post.sum("views");
   */
  sum<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<Total<ValueAt<RowOf<this>, Path>>> {
    return readAggregate(this[STATE], "sum", column) as never;
  }

  /** The mean as a floating-point number, or null with no rows. */
  avg(column: ColumnPath<RowOf<this>>): Promise<number | null> {
    return readAggregate(this[STATE], "avg", column) as never;
  }

  /** The least value, or null with no rows. */
  min<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<ValueAt<RowOf<this>, Path> | null> {
    return readAggregate(this[STATE], "min", column) as never;
  }

  /** The greatest value, or null with no rows. */
  max<Path extends ColumnPath<RowOf<this>>>(column: Path): Promise<ValueAt<RowOf<this>, Path> | null> {
    return readAggregate(this[STATE], "max", column) as never;
  }

  /** The statement with placeholders. On MongoDB it is the command, and `getBindings` gives its arguments. */
  toSql(): string {
    return compiled(this[STATE]).sql;
  }

  /** The values for the placeholders of `toSql`. */
  getBindings(): readonly unknown[] {
    return compiled(this[STATE]).bindings;
  }

  /** The engine's plan for the query, in its own form. */
  async explain(): Promise<Values[]> {
    return run(this, async (state) => state.source.connection.explain(await resolveLazyConditions(toAst(state))));
  }

  /** Runs MongoDB pipeline stages on the documents that the query and the model's scopes match. */
  async aggregate<Document = Values>(pipeline: readonly object[]): Promise<Document[]> {
    if (!Array.isArray(pipeline)) throw new InvalidQueryError("aggregate() takes an array of pipeline stages.");
    return run(this, async (state) =>
      state.source.connection.pipeline(await resolveLazyConditions(toAst(state)), pipeline, state.onPrimary),
    ) as never;
  }

  // Reading in pieces.

  /**
   * One page, and the total. The primary key breaks ties, so pages never overlap.
   *
   * @example
   * const { data, total } = await Post.latest().paginate(20, 2);
   */
  async paginate(perPage: number = PER_PAGE, page = 1): Promise<Page<RowOf<this>>> {
    return run(this, (state) => paginate(state, perPage, page)) as never;
  }

  /** One page, without counting the rest. */
  async simplePaginate(perPage: number = PER_PAGE, page = 1): Promise<SimplePage<RowOf<this>>> {
    return run(this, (state) => simplePaginate(state, perPage, page)) as never;
  }

  /**
   * The page at a `next_cursor` or `prev_cursor` of an earlier one, or the first.
   *
   * @example
   * const first = await Post.latest().cursorPaginate(20);
   * const second = await Post.latest().cursorPaginate(20, first.next_cursor);
   */
  async cursorPaginate(perPage: number = PER_PAGE, cursor?: string | null): Promise<CursorPage<RowOf<this>>> {
    return run(this, (state) => cursorPaginate(state, perPage, cursor)) as never;
  }

  /**
   * Hands the results to `work` in lists, until it returns false. Rows may be deleted meanwhile.
   *
   * @example
   * await Post.where("status", "draft").chunk(500, (posts) => archive(posts));
   */
  async chunk(count: number, work: (rows: RowOf<this>[], page: number) => unknown): Promise<boolean> {
    return chunk(this[STATE], count, work);
  }

  /** As `chunk`, in the order of the primary key, so that `work` may change any other column too. */
  async chunkById(
    count: number,
    work: (rows: RowOf<this>[], page: number) => unknown,
    column?: ColumnName<M>,
  ): Promise<boolean> {
    return chunk(await inKeyOrder(this[STATE], column), count, work);
  }

  /**
   * Gives the results one by one, and reads them as `chunk` does. No connection is held in between.
   *
   * @example
   * for await (const post of Post.with("author").lazy(500)) console.log(post.title);
   */
  lazy(count = 1000): AsyncGenerator<RowOf<this>, void, undefined> {
    return lazyResults(this[STATE], count) as never;
  }

  /** As `lazy`, in the order of the primary key, so that any other column may change meanwhile. */
  async *lazyById(count = 1000, column?: ColumnName<M>): AsyncGenerator<RowOf<this>, void, undefined> {
    yield* lazyResults(await inKeyOrder(this[STATE], column), count) as AsyncGenerator<never>;
  }

  /** Streams the results in constant memory. Leaving the loop early frees the connection. */
  cursor(): AsyncGenerator<RowOf<this>, void, undefined> {
    return streamResults(this[STATE]) as never;
  }

  // Writing.

  /** Keeps the rows that have these values, and gives them to every row that is made through this query. */
  withAttributes<Names extends keyof Input<M> = never>(values: Input<M> & WithKeys<Names>): Presetting<Names> & this;
  withAttributes(values: unknown): this {
    const state = this[STATE];
    const given = checkData(state.source, values);
    const named = Object.entries(given).map(([name, value]) => [attributeNamed(state.source, name).name, value]);
    return update(addMandatoryWhere(this, conditionOf(state, [given])), {
      presets: { ...state.presets, ...Object.fromEntries(named) },
    });
  }

  /**
   * Inserts rows, all or none, and gives their number. Defaults, timestamps and rules apply.
   *
   * @example
   * await Tag.insert([{ name: "node" }, { name: "sql" }]);
   */
  async insert(rows: Input<M> | readonly Input<M>[]): Promise<number> {
    return run(this, (state) => insertRecords(state, rows));
  }

  /** Inserts the rows that repeat no unique value, and gives their number. Any other fault still throws. */
  async insertOrIgnore(rows: Input<M> | readonly Input<M>[]): Promise<number> {
    return run(this, (state) => insertRecords(state, rows, { action: "ignore" }));
  }

  /**
   * Inserts the results of a query, all or none, and gives their number. Defaults, timestamps and rules apply.
   *
   * @example
   * await Tag.insertUsing(["name"], Post.select("title").where("status", "live"));
   */
  async insertUsing(columns: readonly ColumnName<M>[], query: SubqueryOrCallback): Promise<number> {
    return run(this, (state) => insertUsing(state, columns, query));
  }

  /**
   * Inserts rows, and updates those that exist already. `uniqueBy` names the columns of a unique index.
   * `update` lists the columns that take the new row's value, by default every other one that was given; an object in it
   * gives columns other values. A row that the query's scopes or conditions hide is never
   * updated: meeting one throws `UniqueViolationError`, and nothing is written.
   *
   * @example
   * await Price.upsert([{ sku: "a-1", cents: 250 }], "sku");
   */
  async upsert(
    rows: Input<M> | readonly Input<M>[],
    uniqueBy: ColumnName<M> | readonly ColumnName<M>[],
    update?: Changes<M> | readonly (ColumnName<M> | Changes<M>)[],
  ): Promise<void> {
    return run(this, (state) => upsert(state, rows, uniqueBy, update));
  }

  /**
   * Changes every matching row, and gives their number. Keys may be paths, as in `"settings->theme"`.
   *
   * @example
   * await Post.where("status", "draft").update({ status: "live" });
   */
  async update(values: Changes<M>): Promise<number> {
    return run(this, (state) => updateRecords(state, values));
  }

  /**
   * As `update`, and gives the rows as they now are.
   *
   * @example
   * const [job] = await Job.where("state", "new").limit(1).updateReturning({ state: "running" });
   */
  async updateReturning(values: Changes<M>): Promise<RowOf<this>[]> {
    return run(this, (state) => updateReturning(state, values)) as never;
  }

  /**
   * Adds to a column or path in the database, so that concurrent calls all count. Null counts as zero.
   *
   * @example
   * await Post.whereKey(1).increment("views");
   */
  async increment(column: ColumnPath<M>, amount: Amount = 1, also: Changes<M> = {} as Changes<M>): Promise<number> {
    return run(this, (state) => updateRecords(state, also, [incrementOf(state, column, amount, 1)]));
  }

  /** Subtracts from a column or path in the database. */
  async decrement(column: ColumnPath<M>, amount: Amount = 1, also: Changes<M> = {} as Changes<M>): Promise<number> {
    return run(this, (state) => updateRecords(state, also, [incrementOf(state, column, amount, -1)]));
  }

  /** Appends to a JSON array, atomically. */
  async push<Path extends ColumnPath<M>>(path: Path, ...items: ItemAt<M, Path>[]): Promise<number> {
    return run(this, (state) => updateRows(state, [jsonOperation(state, "push", path, items)]));
  }

  /** Appends to a JSON array the items that it lacks, atomically. */
  async addToSet<Path extends ColumnPath<M>>(path: Path, ...items: ItemAt<M, Path>[]): Promise<number> {
    return run(this, (state) => updateRows(state, [jsonOperation(state, "addToSet", path, items)]));
  }

  /** Removes every equal item from a JSON array, atomically. */
  async pull<Path extends ColumnPath<M>>(path: Path, ...items: ItemAt<M, Path>[]): Promise<number> {
    return run(this, (state) => updateRows(state, [jsonOperation(state, "pull", path, items)]));
  }

  /** Removes a key from JSON, atomically. */
  async unset(path: ColumnPath<M>): Promise<number> {
    return run(this, (state) => updateRows(state, [jsonOperation(state, "unset", path, [])]));
  }

  /**
   * Deletes every matching row, softly where the model has soft deletes, and gives their number.
   *
   * @example
   * await Post.where("status", "draft").delete();
   */
  async delete(...nothing: []): Promise<number> {
    refuseKey("delete", nothing);
    return run(this, (state) => deleteRows(state, false));
  }

  /**
   * As `delete`, and gives the rows that it deleted.
   *
   * @example
   * const expired = await Session.where("ends_at", "<", new Date()).deleteReturning();
   */
  async deleteReturning(): Promise<RowOf<this>[]> {
    return run(this, deleteReturning) as never;
  }
}

/** Runs an operation under the query's `timeout()` and `signal()`, which then cover every statement that it leads to. */
export function run<State extends QueryState, T>(builder: Builder<State>, operation: (state: State) => T): T {
  const state = builder[STATE];
  return withCancellation(state.cancellation, () => operation(state));
}

/** Laravel's `delete` takes a key. Passing over it would delete every row. */
export function refuseKey(method: "delete" | "restore", args: readonly unknown[]): void {
  const instead = method === "delete" ? "whereKey(key).delete() or destroy(key)" : "restoreById(key)";
  if (args.length > 0) throw new InvalidQueryError(`A query's ${method}() takes no key. Use ${instead}.`);
}

function keyCondition({ [STATE]: { source } }: Builder, key: unknown): Condition {
  return keyIn(source, isKeyList(source, key) ? key : [key]);
}

function sourceAndColumn(builder: Builder, column: unknown): [TableMetadata, ColumnRef] {
  return [builder[STATE].source, columnRef(builder[STATE], column)];
}

/** Laravel's form is a boolean. */
function isCaseSensitive(options: LikeOptions | boolean | undefined): boolean {
  return options === true || (typeof options === "object" && options?.caseSensitive === true);
}

function expressionOf(state: QueryState, column: unknown): Expression {
  if (column instanceof Raw) return rawSql(state, column);
  return isSubquery(column) ? scalarSubquery(state, column) : columnRef(state, column).expression;
}

/** The alias of raw SQL goes as it is, since a copy of an expression with bindings does not count as the same one. */
function groupKey(state: QueryState, column: unknown): Expression {
  const alias = state.source.declared(column as string) ? undefined : rawAlias(state, column);
  return alias ? raw(alias.spelling) : expressionOf(state, column);
}

function orderOf(state: QueryState, column: unknown, descending: boolean): Order {
  const alias = rawAlias(state, column);
  if (alias) return { by: alias.expression, descending, alias: alias.spelling };
  const related =
    typeof column === "string" && column.includes(".")
      ? state.source.relatedValue?.(state as never, column)
      : undefined;
  const order = { by: aliasedExpression(state, column) ?? related ?? expressionOf(state, column), descending };
  if (related) relationOrders.set(order, column as string);
  return order;
}

function addDistinctOn<B extends Builder>(builder: B, columns: readonly unknown[]): B {
  const distinctOn = columns.flat().map((column) => fieldOf(columnRef(builder[STATE], column), "distinctOn()"));
  if (distinctOn.length === 0) throw new InvalidQueryError("distinctOn() needs a column.");
  return update(builder, { distinctOn });
}

function aliasedExpression({ addedColumns, columns = [] }: QueryState, name: unknown): Expression | undefined {
  const isNamed = ({ as }: Selection): boolean => as === name && as !== "";
  return (addedColumns.find(isNamed) ?? columns.find(isNamed))?.value;
}

/** One argument of `select`. A `*` of a table without a schema goes into `stars`. */
function selectionsOf(state: QueryState, item: unknown, stars: string[]): readonly Selection[] {
  const { source } = state;
  if (item instanceof Raw) return [{ as: "", value: rawSql(state, item) }];
  if (isPlainObject(item))
    return Object.entries(item).map(([as, value]) => ({
      as: checkPlainName(as, "an alias"),
      value: scalarSubquery(state, value),
    }));
  if (typeof item !== "string") throw badInput("column", `select() takes column names, not ${show(item)}.`);
  if (item === "*" || item.endsWith(".*")) {
    const table = tableNamed(state, item.slice(0, -2) || source.alias);
    const owner = table === source.alias ? source : state.joinedTables?.get(table);
    if (owner && !owner.isSchemaless)
      return owner.attributeList.map(({ name, field }) => ({ as: name, value: joinedField(state, field, table) }));
    stars.push(checkTableName(table));
    return [];
  }
  const [name, alias] = source.declared(item) ? [item] : splitAlias(item);
  const ref = columnRef(state, name);
  return [{ as: alias ?? ref.name, value: ref.expression }];
}

function selected(state: QueryState, items: readonly unknown[]): Pick<QueryState, "columns" | "stars"> {
  const stars: string[] = [];
  const columns = items.flat().flatMap((item) => selectionsOf(state, item, stars));
  return { columns: items.flat().length > 0 ? columns : undefined, stars };
}

/** As in Laravel, the columns that `get` or `first` is given count only if the query has selected none. */
function selecting(state: QueryState, columns: unknown): QueryState {
  if (columns === undefined || columns === null || typeof columns === "number" || state.columns) return state;
  const names = listOf(columns);
  return names.length === 1 && names[0] === "*" ? state : changed(state, selected(state, names));
}

function addUnion<B extends Builder>(builder: B, other: unknown, all: boolean): B {
  const state = builder[STATE];
  needSql(state, "A union");
  return update(builder, { unions: [...state.unions, subqueryNode(state, other, (query) => ({ query, all }))] });
}

function addHaving<B extends Builder>(
  builder: B,
  operator: BooleanOperator,
  column: unknown,
  rest: readonly unknown[],
): B {
  const state = builder[STATE];
  // In a grouped query, "sum(total) as total" hides the column of that name.
  const alias = rawAlias(state, column);
  const ref = alias ?? columnRef(state, column);
  const expression = aliasedExpression(state, column) ?? ref.expression;
  const isAggregate = expression.kind === "raw" ? hasAggregate(expression) : expression.kind === "aggregate";
  const condition = compare(state.source, { ...ref, expression }, ...operatorAndValue(rest));
  if (state.groupBy.length === 0 && !isAggregate) return addWhere(builder, operator, condition);
  return update(builder, { having: appended(state.having, operator, condition) });
}

function orderByAge<B extends Builder>(builder: B, column: unknown, direction: "asc" | "desc"): B {
  const state = builder[STATE];
  // Rows made in the same millisecond still come in the order of their keys.
  const names = column === undefined ? ["created_at", ...state.source.key.map(({ name }) => name)] : [column];
  const orders = names.map((name) => orderOf(state, name, direction === "desc"));
  return update(builder, { orderBy: [...state.orderBy, ...orders] });
}

function addLock<B extends Builder>(builder: B, lock: Lock): B {
  const { capabilities, name } = builder[STATE].source.connection;
  if (!capabilities.transactions || ((lock.mode === "shared" || lock.skipLocked) && !capabilities.sharedLocks)) {
    const lacking = capabilities.transactions ? "sharedLock() or skipLocked(); use lockForUpdate()" : "row locks";
    throw new UnsupportedError(`The connection "${name}" has no ${lacking}.`);
  }
  return update(builder, { lock });
}

function narrowedCopy<B extends Builder & { clone(): B }>(builder: B, condition: Condition | undefined): B {
  const copy = builder.clone();
  copy[STATE] = narrowed(copy[STATE], condition);
  return copy;
}

function whereEqual<B extends Builder & { clone(): B }>(builder: B, column: unknown, value: unknown): B {
  return narrowedCopy(builder, conditionOf(builder[STATE], [column, "=", value]));
}

function found<T>(builder: Builder, result: T | null | undefined): T {
  if (result === null || result === undefined) throw new ModelNotFoundError(builder[STATE].source.label);
  return result;
}

function compiled(state: QueryState): Statement {
  return state.source.connection.driver.compile(rebuilt(toAst(state)));
}
