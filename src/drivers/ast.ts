import type { Values } from "../schema/data.js";
import type { Raw } from "../schema/raw.js";
import { COUNT, type ColumnSpec, FLAG, FLOAT, isInteger, JSON_VALUE, UNTYPED } from "../schema/spec.js";
import type { IndexFilter } from "../schema/structure.js";
import type { Metric } from "../schema/vectors.js";

// The query tree, which the builder hands to a driver. Values are already in their column's JavaScript type.

export interface Table {
  readonly name: string;
  /** The name that fields use for it, when that differs. */
  readonly as?: string;
  /** What messages call one of its rows. */
  readonly label?: string;
  /** The column that documents keep as `_id`. */
  readonly key?: string;
  /** The attributes of a unique index, for engines whose errors give only its name. */
  readonly uniqueColumns?: (index: string) => readonly string[] | undefined;
  /** The source of an in-memory table. */
  readonly rows?: () => Promise<readonly Values[]>;
  /** Makes it a derived table: the rows of this query, whose columns have the names of its selections. */
  readonly query?: Select;
}

export interface Field {
  readonly kind: "field";
  /** Resolves as in SQL: to the nearest enclosing query that has a table of this name. */
  readonly table: string;
  readonly name: string;
  readonly spec: ColumnSpec;
  /** The whole primary key, which documents keep as `_id`. */
  readonly isKey?: boolean;
  /** Skips the current query when resolving `table`, as a relation from a table to itself needs. */
  readonly outer?: boolean;
  /** A path inside a JSON column. */
  readonly path?: readonly string[];
}

export type AggregateName = "count" | "sum" | "avg" | "min" | "max";

export interface Aggregate {
  readonly kind: "aggregate";
  readonly fn: AggregateName;
  readonly of?: Field;
  readonly distinct?: boolean;
}

/** A word, or a phrase, of a search. */
export interface SearchTerm {
  /** As it was typed, for an engine that finds the words itself. */
  readonly text: string;
  /** Its runs of letters and digits. There is at least one. */
  readonly words: readonly string[];
  readonly isExcluded: boolean;
}

/** The fields together hold each term but for the excluded ones, of which they hold none. At least one is not excluded. */
export interface FullText {
  readonly kind: "fullText";
  /** In the order of their index. */
  readonly fields: readonly Field[];
  readonly terms: readonly SearchTerm[];
  readonly language: string;
  /** The names that the table and the index have in the database. */
  readonly tableName: string;
  readonly index: string;
  /** Whether the query reads the table through a subquery. */
  readonly isDerived: boolean;
  /** The table's primary key, if that is known. */
  readonly key: readonly Field[];
}

/** From 0 to 1, the share of their trigrams that two texts have in common. */
export interface Similarity {
  readonly kind: "similarity";
  readonly of: Field;
  readonly value: string;
}

/** In an order, a null comes after every distance. */
export interface Distance {
  readonly kind: "distance";
  readonly of: Field;
  readonly value: readonly number[];
  readonly metric: Metric;
  /** Forbids an approximate index. */
  readonly isExact?: boolean;
}

/** A measure of how well a row answers a search. The relevance to one without words is 0. */
export type Score = { readonly kind: "relevance"; readonly of?: FullText } | Similarity | Distance;

export type Expression =
  | Field
  | Aggregate
  | Raw
  | Score
  | { readonly kind: "subquery"; readonly query: Select }
  | { readonly kind: "exists"; readonly query: Select }
  | { readonly kind: "datePart"; readonly part: "month" | "day"; readonly of: Field }
  | { readonly kind: "random" };

export type Comparison = "=" | "!=" | "<" | "<=" | ">" | ">=";

/** Conditions follow SQL's three-valued logic on every engine. An empty `and` is true, an empty `or` false. */
export type Condition =
  | Raw
  | FullText
  | { readonly kind: "similar"; readonly left: Similarity; readonly threshold: number }
  | { readonly kind: "and" | "or"; readonly parts: readonly Condition[] }
  | { readonly kind: "not"; readonly part: Condition }
  | {
      readonly kind: "compare";
      readonly left: Expression;
      readonly op: Comparison;
      readonly value: unknown;
      /** Matches only the spelling that we write, as a shard key must. */
      readonly isExact?: boolean;
    }
  | { readonly kind: "columns"; readonly left: Expression; readonly op: Comparison; readonly right: Expression }
  | { readonly kind: "in"; readonly left: Expression; readonly values: readonly unknown[] }
  /** The fields hold one of these rows of values, none of which is null. */
  | { readonly kind: "inRows"; readonly fields: readonly Field[]; readonly values: readonly Row[] }
  | { readonly kind: "inQuery"; readonly left: Expression; readonly query: Select }
  | { readonly kind: "null"; readonly left: Expression }
  | { readonly kind: "like"; readonly left: Field; readonly pattern: string; readonly caseSensitive: boolean }
  /** An array column, or an array in JSON, holds the value. */
  | { readonly kind: "contains"; readonly left: Field; readonly value: unknown }
  | { readonly kind: "exists"; readonly query: Select }
  /** Needs the answer of another connection first. It is replaced before a driver sees it. */
  | {
      readonly kind: "deferred";
      readonly resolve: () => Promise<Condition>;
      /** Gives the condition at once, if it only waits for one of a caller's `passthrough` values. */
      readonly fill?: (values: Values) => Condition | undefined;
    };

export interface Selection {
  readonly as: string;
  readonly value: Expression;
}

export interface Order {
  readonly by: Expression;
  readonly descending: boolean;
  /** For an expression of `selectRaw`, its alias as the SQL spells it. */
  readonly alias?: string;
}

/** A pivot or intermediate table of a relation. Unlike a join, every engine can follow one. */
export interface ThroughTable {
  readonly table: Table;
  /** Its fields use `table.name`, whatever `table.as` is. */
  readonly where?: Condition;
  /** Its column that leads on, and the column of the next table that this one equals. */
  readonly key: Field;
  readonly next: Field;
  /**
   * Goes on from each row that it finds, as through a tree. The next table is then the same one. `node` tells rows apart,
   * and only those that match `where` are passed. The row that it starts from gets the column `DEPTH`.
   */
  readonly recursion?: { readonly node: Field; readonly where?: Condition };
}

/** How many steps of a recursion lie between its first row and a result. */
export const DEPTH = "eloquent_depth";

/** The columns that `distinctOn` adds to a result whose own columns are not known. */
export const RANK_COLUMNS = ["eloquent_place", "eloquent_position"] as const;

export interface Join {
  readonly type: "inner" | "left" | "right" | "cross";
  /** Every engine can join a derived table whose query has a `correlation`. That then takes the place of `on`. */
  readonly table: Table;
  readonly on?: Condition;
}

/** A common table expression. */
export interface Cte {
  readonly name: string;
  readonly query: Select;
  readonly columns?: readonly string[];
  readonly isRecursive: boolean;
}

export interface Lock {
  readonly mode: "update" | "shared";
  readonly skipLocked?: boolean;
}

export interface Select {
  readonly ctes?: readonly Cte[];
  readonly from: Table;
  /** Tables whose every column comes first. The result then says what their names are. */
  readonly stars?: readonly string[];
  readonly columns: readonly Selection[];
  /** From the table nearest the relation's owner to the one nearest `from`. */
  readonly through?: readonly ThroughTable[];
  readonly joins?: readonly Join[];
  /** Ties a subquery to the enclosing row. `inner` is in the first hop, or in `from` if there is none. */
  readonly correlation?: { readonly inner: Field; readonly outer: Field };
  readonly where?: Condition;
  readonly distinct?: boolean;
  /** Of the rows that share these values, keeps the first in the order. */
  readonly distinctOn?: readonly Field[];
  readonly groupBy?: readonly Expression[];
  readonly having?: Condition;
  readonly unions?: readonly { readonly query: Select; readonly all: boolean }[];
  /** Filters the rows of the whole union, by columns that it selects. */
  readonly unionWhere?: Condition;
  readonly orderBy?: readonly Order[];
  readonly limit?: number;
  readonly offset?: number;
  /** Makes `limit` and `offset` count for each value of this field. */
  readonly partition?: Field;
  /**
   * Keeps the rows whose `field` holds one of the keys that a query selects first. Each row gets one more value at its end,
   * which is null. A row with a key there is no result: it says that this key was among them, as every key without rows must.
   */
  readonly parents?: { readonly field: Field; readonly query: Select };
  /**
   * Adds a number to each row, made from these columns, after its `columns`. Where the query of `parents` has one, the sum
   * of those of each key's parents comes next, before the last value.
   */
  readonly checksum?: readonly Field[];
  readonly lock?: Lock;
  /** Reduces the finished rows to one value. `of` names one of `columns`. */
  readonly summary?: Aggregate;
}

/** One row's values by position. In an insert, undefined leaves the column to the database. */
export type Row = readonly unknown[];

export interface Insert {
  readonly into: Table;
  readonly fields: readonly Field[];
  readonly rows: readonly Row[];
  /** Inserts a query's rows. Its columns fill the first fields, and the one row of `rows` fills the others. */
  readonly select?: Select;
  /** The incrementing key. Either every row brings its own, or none does. */
  readonly generated?: Field;
  readonly conflict?:
    | { readonly action: "ignore" }
    | {
        readonly action: "update";
        readonly target: readonly Field[];
        readonly where?: IndexFilter;
        /** The columns that take the new row's value. */
        readonly update: readonly Field[];
        /** The columns that take another. */
        readonly set?: readonly Assignment[];
        readonly bump?: Field;
      };
}

export interface Assignment {
  readonly field: Field;
  readonly op: "set" | "increment" | "push" | "addToSet" | "pull" | "unset";
  /** A list for push, addToSet and pull. */
  readonly value: unknown;
  /** Gives each row its value, in place of `value`. */
  readonly subquery?: Expression;
}

export interface Delete {
  /** The rows to change; its columns are the primary key. */
  readonly target: Select;
}

export interface Update extends Delete {
  readonly set: readonly Assignment[];
}

/** Different values for each of many rows. Each row holds its key, then a value or undefined for each field. */
export interface Patch {
  readonly table: Table;
  readonly key: readonly Field[];
  readonly fields: readonly Field[];
  readonly rows: readonly Row[];
}

export const ALWAYS: Condition = { kind: "and", parts: [] };
export const NOTHING: Condition = { kind: "or", parts: [] };

export function allOf(parts: readonly (Condition | undefined)[]): Condition | undefined {
  if (parts.length === 1) return parts[0];
  const present = parts.filter((part) => part !== undefined);
  return present.length > 1 ? { kind: "and", parts: present } : present[0];
}

export function anyOf(parts: readonly Condition[]): Condition {
  return parts.length === 1 ? (parts[0] as Condition) : { kind: "or", parts };
}

export function not(part: Condition): Condition {
  return { kind: "not", part };
}

export function equals(left: Expression, value: unknown): Condition {
  return value === null ? { kind: "null", left } : { kind: "compare", left, op: "=", value };
}

/** The rows whose fields hold one of these tuples, as plain comparisons. */
export function equalsAny(fields: readonly Field[], tuples: readonly Row[]): Condition {
  return anyOf(tuples.map((tuple) => allOf(fields.map((field, i) => equals(field, tuple[i]))) as Condition));
}

export function aliasOf(table: Table): string {
  return table.as ?? table.name;
}

/** The type of an expression's result. */
export function specOf(expression: Expression): ColumnSpec {
  switch (expression.kind) {
    case "field":
      return expression.path ? JSON_VALUE : expression.spec;
    case "subquery":
      return specOf((expression.query.columns[0] as Selection).value);
    case "exists":
      return FLAG;
    case "datePart":
      return COUNT;
    case "random":
    case "relevance":
    case "similarity":
    case "distance":
      return FLOAT;
    case "raw":
      return UNTYPED;
    case "aggregate": {
      const { fn, of } = expression;
      if (fn === "count" || !of) return COUNT;
      if (fn === "avg" || of.path) return FLOAT;
      return fn === "sum" && isInteger(of.spec) && of.spec.type !== "bigint" ? COUNT : of.spec;
    }
  }
}

export function isScore({ kind }: Expression): boolean {
  return kind === "relevance" || kind === "similarity" || kind === "distance";
}

/** Whether an expression is a JSON column, or a path into one. */
export function isJson(expression: Expression): expression is Field {
  return expression.kind === "field" && specOf(expression).type === "json";
}

export function isSameExpression(a: Expression, b: Expression): boolean {
  if (a.kind !== "field" || b.kind !== "field") return a === b;
  return a.table === b.table && a.name === b.name && String(a.path ?? "") === String(b.path ?? "");
}

const ownColumnLists = new WeakSet<readonly Selection[]>();

/** Marks a list of all of a table's own columns. It never changes, so compilers may keep what they make of it. */
export function asOwnColumns(columns: readonly Selection[]): readonly Selection[] {
  ownColumnLists.add(columns);
  return columns;
}

export function areOwnColumns(columns: readonly Selection[]): boolean {
  return ownColumnLists.has(columns);
}

/** Whether the rows of a query are groups, and no longer those of its table. */
export function isGrouped(query: Select): boolean {
  return Boolean(query.groupBy?.length) || query.columns.some(({ value }) => value.kind === "aggregate");
}

/** The highest incrementing key that the rows of an insert bring. Undefined when the database is to make them. */
export function highestGivenKey({ fields, rows, generated }: Insert): number | undefined {
  const at = generated ? fields.indexOf(generated) : -1;
  if (at < 0 || rows[0]?.[at] === undefined) return undefined;
  return rows.reduce((highest, row) => Math.max(highest, row[at] as number), 0);
}

/** Whether a query pins its own table's primary key to one value. */
export function isOneRow({ from, where }: Select): boolean {
  const isKey = (left: Expression): boolean =>
    left.kind === "field" && left.isKey === true && left.table === aliasOf(from);
  return conjunctsOf(where).some((part) => part.kind === "compare" && part.op === "=" && isKey(part.left));
}

export function conjunctsOf(where: Condition | undefined): Condition[] {
  if (where?.kind !== "and") return where ? [where] : [];
  return where.parts.some(({ kind }) => kind === "and") ? where.parts.flatMap(conjunctsOf) : [...where.parts];
}

/** A short list of composite keys goes as comparisons, which every planner serves from the index. */
const MAX_SPELLED_OUT = 20;

/** The rows whose fields hold one of these tuples of converted values. */
export function tupleIn(fields: readonly Field[], tuples: readonly (readonly unknown[])[]): Condition {
  const [left] = fields as [Field];
  if (tuples.length === 0) return NOTHING;
  if (tuples.length <= (fields.length === 1 ? 1 : MAX_SPELLED_OUT)) return equalsAny(fields, tuples);
  const [withNulls, values] = [
    tuples.filter((tuple) => tuple.includes(null)),
    tuples.filter((tuple) => !tuple.includes(null)),
  ];
  const listed: Condition =
    fields.length === 1
      ? { kind: "in", left, values: values.map(([value]) => value) }
      : { kind: "inRows", fields, values };
  if (withNulls.length === 0) return listed;
  return anyOf([values.length > 0 ? listed : NOTHING, equalsAny(fields, withNulls)]);
}

/** Whether each result is one row of the table, as opposed to a group or a merged row. */
export function isRowByRow(query: Select): boolean {
  return !(query.distinct || query.distinctOn || query.unions?.length || query.having || isGrouped(query));
}

export function withColumns(query: Select, expressions: readonly Expression[]): Select {
  return { ...query, stars: undefined, columns: expressions.map((value, i) => ({ as: `value_${i}`, value })) };
}
