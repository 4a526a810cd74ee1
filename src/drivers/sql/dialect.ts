import { CastError } from "../../schema/column-types.js";
import { isIndex, isPlainObject } from "../../schema/data.js";
import { ExactNumber, stringifyJson } from "../../schema/exact-json.js";
import type { ColumnSpec } from "../../schema/spec.js";
import { recordedDefault } from "../../schema/structure.js";
import { isInfinite, parseInfinity } from "../../schema/temporal.js";
import { packVector } from "../../schema/vectors.js";
import type { Aggregate, Comparison, Distance, Field, FullText, Insert, Lock, Similarity, Table } from "../ast.js";
import type { Capabilities, Decoder } from "../driver.js";
import { writeSqlTime } from "../instants.js";

export type JsonKind = "string" | "number" | "boolean";

/** Adds a value to the statement and gives its placeholder. Calls must come in the order of the SQL text. */
export type Bind = (value: unknown) => string;

/** A JSON column and a path inside it, which may be empty. */
export interface JsonPlace {
  readonly column: string;
  readonly path: readonly string[];
  readonly bind: Bind;
}

/** One of the columns that are compared as a row. */
export interface RowColumn {
  readonly sql: string;
  readonly name: string;
  /** The name that its table has in the database. */
  readonly table: string;
  readonly spec: ColumnSpec;
}

/** What a dialect needs to write a search. */
export interface SearchContext {
  readonly bind: Bind;
  column(field: Field): string;
}

/** How an engine searches. It has those of the optional parts that its capabilities name. */
export interface SearchDialect {
  fullText(search: FullText, context: SearchContext): string;
  /** The greater, the better. */
  relevance(search: FullText, context: SearchContext): string;
  similarity?(similarity: Similarity, context: SearchContext): string;
  isSimilar?(similarity: Similarity, threshold: number, context: SearchContext): string;
  distance?(distance: Distance, context: SearchContext): string;
  /** The distance as a sort key that an approximate index can serve. */
  nearest?(distance: Distance, context: SearchContext): string;
}

/** Everything in which one SQL engine's queries and values differ from another's. */
export interface Dialect {
  readonly capabilities: Capabilities;
  readonly search: SearchDialect;
  readonly marks: RegExp;
  readonly maxBindings: number;
  /** Whether VALUES may say DEFAULT. */
  readonly defaultKeyword: boolean;
  readonly emptyInsert: string;
  /** LIMIT for a query that has only an offset. */
  readonly noLimit: string;
  readonly textType: string;
  readonly nullsSortLast: boolean;
  readonly random: string;
  /** Whether a derived table inside a subquery may use the columns of the enclosing query. */
  readonly correlatesDerivedTables: boolean;
  /** Whether DELETE has to name a table's alias before FROM. */
  readonly deletesByAlias?: boolean;
  quote(name: string): string;
  /** A number below 2^32 that changes with any of these columns. For an engine whose client cannot pipeline. */
  checksum?(columns: readonly string[]): string;
  /** Membership in what a subquery gives, in a form that the planner takes for a short list. */
  inFew?(left: string, subquery: string): string;
  /** What sorts a table's rows as a plain read gives them, where a join may not keep that order. */
  storageOrder?(alias: string, table: Table): string | undefined;
  /** A table's name, where that may have a schema before it. Default: `quote`. */
  quoteTable?(name: string): string;
  /** A column in a form that compares and sorts as its values do, where its stored form does not. */
  comparable?(sql: string, spec: ColumnSpec): string;
  /** A comparison that is not simply `left op ?`. */
  compare?(left: string, op: Comparison, value: unknown, spec: ColumnSpec, bind: Bind): string | undefined;
  /** Whether a native array holds an encoded item. Without this, arrays are JSON. */
  arrayHas?(column: string, item: unknown, bind: Bind): string;
  placeholder(position: number, value: unknown, spec: ColumnSpec): string;
  /** What a column stores in place of null. */
  nullFor?(spec: ColumnSpec): unknown;
  /** Wraps the placeholder of a value that a write stores. */
  stored?(placeholder: string, value: unknown): string;
  /** The client's form of a non-null value, or a CastError. */
  encode(value: unknown, spec: ColumnSpec): unknown;
  decoder(spec: ColumnSpec): Decoder | undefined;
  /** Membership in a list of encoded values. */
  inList(left: string, values: readonly unknown[], spec: ColumnSpec, bind: Bind): string;
  /** Membership of several columns in a list of rows of encoded values, none null. */
  inRows(columns: readonly RowColumn[], rows: readonly (readonly unknown[])[], bind: Bind): string;
  /** A FROM item that makes rows of one bound array for each column, in that column's own type. */
  unnest?(table: string, columns: readonly { readonly name: string; readonly array: string }[]): string;
  like(left: string, pattern: string, caseSensitive: boolean, bind: Bind): string;
  datePart(part: "month" | "day", column: string, spec: ColumnSpec): string;
  /** The JSON at a place. It is NULL where there is none, and for JSON's own null. */
  json(place: JsonPlace): string;
  /** The scalar at a place, or NULL if it is not of this kind. Booleans come as the text true or false. */
  jsonScalar(place: JsonPlace, kind: JsonKind): string;
  /** Whether the place holds an array with this scalar in it. NULL where there is no array. */
  jsonHas(place: JsonPlace, value: unknown): string;
  aggregate(aggregate: Aggregate, argument: string, selected: boolean): string | undefined;
  /** Wraps a result column that the client would otherwise deliver inexactly. */
  selected(sql: string, spec: ColumnSpec): string;
  /** A faster form of a column in the list of a whole model, where it cannot affect grouping or order. */
  inWholeRow?(sql: string, spec: ColumnSpec): string;
  add(column: string, amount: string, spec: ColumnSpec): string;
  lock(lock: Lock, table: string): string;
  /** `set` holds the assignments of `conflict.set`. */
  conflict(insert: Insert, name: (field: Field) => string, set: readonly string[]): string;
}

/** A document and a path in it, for JSON functions that take both. Each call binds anew, so make them in order. */
export interface JsonArguments {
  document(): string;
  path(): string;
}

/**
 * A place in the `$."a"[0]` syntax of SQLite and MySQL, which spells an index and a key differently. So for each
 * number in the path, the SQL first looks at what holds it. The builder has refused quotes and backslashes.
 */
export function jsonArguments(
  { column, path, bind }: JsonPlace,
  extract: (at: JsonArguments) => string,
  isArray: (at: JsonArguments) => string,
): JsonArguments {
  const keys = (steps: readonly string[]): string => steps.map((step) => `."${step}"`).join("");
  const last = path.findLastIndex(isIndex);
  if (last < 0) return { document: () => column, path: () => bind(`$${keys(path)}`) };
  const holder = jsonArguments({ column, path: path.slice(0, last), bind }, extract, isArray);
  const [asIndex, asKey] = [`$[${path[last]}]${keys(path.slice(last + 1))}`, `$${keys(path.slice(last))}`];
  // No array is that long, and an engine would refuse the index.
  const canBeIndex = Number(path[last]) < 2 ** 31;
  return {
    document: () => extract(holder),
    path: () =>
      canBeIndex ? `CASE WHEN ${isArray(holder)} THEN ${bind(asIndex)} ELSE ${bind(asKey)} END` : bind(asKey),
  };
}

function isPureJson(value: unknown): boolean {
  if (typeof value !== "object" || value === null || value instanceof ExactNumber) return true;
  return (Array.isArray(value) || isPlainObject(value)) && Object.values(value).every(isPureJson);
}

export function encodeJson(value: unknown): string | CastError {
  return isPureJson(value)
    ? stringifyJson(value)
    : new CastError("must hold only JSON values; write Dates and Buffers as text");
}

/** An array's item, or the whole array, as JSON holds it. */
export function asJsonItem(value: unknown): unknown {
  return Array.isArray(value) ? value.map(asJsonItem) : (recordedDefault(value) ?? null);
}

export const NO_INFINITY = new CastError("cannot be infinity, which only PostgreSQL has");

export function isInfinity(value: unknown, { type }: ColumnSpec): boolean {
  return value instanceof Date ? isInfinite(value) : type === "date" && parseInfinity(value as string) !== undefined;
}

/** The encoding for engines that have no boolean type and keep times without a zone. */
export function encodePlainly(value: unknown, spec: ColumnSpec): unknown {
  if (spec.type === "json") return encodeJson(value);
  if (spec.type === "vector") return packVector(value as number[]);
  if (spec.type === "array") return JSON.stringify(asJsonItem(value));
  if (isInfinity(value, spec)) return NO_INFINITY;
  if (typeof value === "boolean") return value ? 1 : 0;
  if (typeof value !== "object" || value instanceof Uint8Array) return value;
  return value instanceof Date ? writeSqlTime(value) : encodeJson(value);
}

export const SQL_CAPABILITIES: Capabilities = {
  writes: true,
  sql: true,
  transactions: true,
  savepoints: true,
  sharedLocks: true,
  freshLockingReads: false,
  foreignKeys: true,
  transactionalSchema: true,
  documents: false,
  ttlIndexes: false,
  needsFullTextIndex: false,
  similarity: false,
  distances: false,
  searchIndexes: ["fulltext"],
  changeFeed: false,
  timeouts: true,
  decimalDigits: Number.POSITIVE_INFINITY,
  maxKeys: Number.POSITIVE_INFINITY,
};
