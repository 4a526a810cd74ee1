import { ConfigurationError } from "../errors.js";
import { convert } from "./column-types.js";
import { isPlainObject, listOf } from "./data.js";
import type { Raw } from "./raw.js";
import type { ColumnSpec, SqlStorage } from "./spec.js";
import { exactIso } from "./temporal.js";
import { type DistanceMetric, METRIC_NAMES, type Metric, metricNamed } from "./vectors.js";

/** What happens to a row when the row that it points at is deleted or changes its key. */
export type ReferentialAction = "CASCADE" | "SET NULL" | "RESTRICT" | "NO ACTION";

/** The rows that a partial index covers: each column equals its value, is null, or is `{ not: null }`. */
export type IndexFilter = Record<string, string | number | boolean | null | { not: null }>;

/** A column, a list of columns, or each column with 1 for ranges or "hashed". */
export type ShardKey = string | readonly string[] | Readonly<Record<string, number | "hashed" | (string & {})>>;

export const SEARCH_INDEX_TYPES = ["fulltext", "trigram", "hnsw"] as const;

/** The indexes that each engine builds with its own machinery. */
export type SearchIndexType = (typeof SEARCH_INDEX_TYPES)[number];

export const DEFAULT_LANGUAGE = "english";

/** A model's `static database`: constraints and indexes that go beyond single columns. */
export interface DatabaseMetadata {
  foreignKeys?: readonly {
    column?: string;
    /** For a composite foreign key, in place of `column`. */
    columns?: readonly string[];
    references: { table: string; column?: string; columns?: readonly string[] };
    onDelete?: ReferentialAction | (string & {});
    onUpdate?: ReferentialAction | (string & {});
    name?: string;
  }[];
  indexes?: readonly {
    /** `fulltext` serves `whereFullText`, `trigram` serves `whereSimilar`, and `hnsw` serves `orderByDistance`. */
    type?: "unique" | "index" | SearchIndexType | (string & {});
    columns?: readonly string[];
    /** For `fulltext`, the language whose stems and stop words apply, or "simple" for none. Default: "english". */
    language?: string;
    /** For `hnsw`, the one metric that it serves. Default: "cosine". */
    metric?: DistanceMetric | (string & {});
    /** In place of `columns`, the index's keys as SQL: `raw("lower(email)")`. Such an index needs a name. */
    expression?: Raw;
    /** The columns that run from the greatest value down. */
    descending?: readonly string[];
    /** The engine's own kind of index, such as "gin", "fulltext" or "2dsphere". */
    method?: string;
    name?: string;
    /** Makes the index partial. `{ deleted_at: null }` covers live rows only. */
    where?: IndexFilter | Raw;
    /** On MongoDB, deletes a document this long after the time in the index's column. */
    expireAfterSeconds?: number;
  }[];
  /**
   * On MongoDB, the columns by which a sharded cluster spreads the documents. Saves and deletes send their values, so
   * that they reach one shard.
   *
   * @example
   * static database = { shardKey: { tenant_id: 1, id: "hashed" } };
   */
  shardKey?: ShardKey;
  /** Check constraints by name: `{ price_is_positive: raw("price > 0") }`. */
  checks?: Readonly<Record<string, Raw>>;
  /** Makes the model a read-only view. Give its SELECT, or true for a view that migrations are to leave alone. */
  view?: Raw | boolean;
  /** On PostgreSQL, makes the view a materialized one. */
  materialized?: boolean;
  /** Makes the table a partitioned one: `raw("RANGE (day)")`. */
  partitionBy?: Raw;
  /** The collation of the text columns that name none. */
  collation?: SqlStorage;
  /** False stops relations from adding foreign keys and indexes to this table. */
  inferConstraints?: boolean;
  /** The table's name before a rename, so that `make:migration` keeps the data. */
  renamedFrom?: string;
}

/** A column as a migration records it. */
export interface ColumnStructure extends ColumnSpec {
  readonly name: string;
  /** A JSON-safe literal: text for decimals, bigints and times, hex for binary. */
  readonly default?: unknown;
  readonly defaultNow?: boolean;
  readonly defaultSql?: string;
  /** The SQL of a generated column. */
  readonly generated?: string;
  readonly virtual?: boolean;
  readonly comment?: string;
}

export interface IndexStructure {
  readonly name: string;
  readonly columns: readonly string[];
  readonly unique?: boolean;
  readonly type?: SearchIndexType;
  /** Set for `fulltext`. */
  readonly language?: string;
  /** Set for `hnsw`. */
  readonly metric?: Metric;
  readonly where?: IndexFilter;
  readonly whereSql?: string;
  /** Its keys as SQL. It then lists no columns. */
  readonly expression?: string;
  readonly descending?: readonly string[];
  readonly method?: string;
  readonly expireAfterSeconds?: number;
  /** Set on the index by which the collection is sharded: how each of its columns is. */
  readonly shardKey?: readonly (1 | "hashed")[];
}

export interface ForeignKeyStructure {
  readonly name: string;
  readonly columns: readonly string[];
  readonly table: string;
  readonly references: readonly string[];
  readonly onDelete?: ReferentialAction;
  readonly onUpdate?: ReferentialAction;
}

export interface CheckStructure {
  readonly name: string;
  readonly sql: string;
}

/** What a table lacks is undefined and never empty, since migrations' checksums cover it. */
export interface TableStructure {
  readonly name: string;
  readonly columns: readonly ColumnStructure[];
  readonly primary: readonly string[];
  readonly indexes: readonly IndexStructure[];
  readonly foreignKeys: readonly ForeignKeyStructure[];
  readonly checks?: readonly CheckStructure[];
  readonly partitionBy?: string;
  readonly view?: { readonly sql: string; readonly materialized?: boolean };
  /** Whether the database is to report the changes to its rows. */
  readonly watchable?: true;
}

/** A column as the database reports it. */
export interface LiveColumn extends ColumnStructure {
  /** Its type in the engine's own words. */
  readonly sqlType?: string;
  /** SQL for the next value of a column that counts up, where a table may have several. */
  readonly sequenceSql?: string;
}

export interface LiveTable extends TableStructure {
  readonly columns: readonly LiveColumn[];
}

/** Whether some SQL has a table's name in it. It may find a name that means something else there. */
export function mentions(sql: string, table: string): boolean {
  const name = table.slice(table.lastIndexOf(".") + 1).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(`(?<![\\p{L}\\d_])${name}(?![\\p{L}\\d_])`, "iu").test(sql);
}

/** One change to a database's structure. */
export type SchemaChange =
  | { readonly op: "createTable"; readonly table: string; readonly structure: TableStructure }
  | { readonly op: "dropTable"; readonly table: string }
  | { readonly op: "renameTable"; readonly table: string; readonly to: string }
  | { readonly op: "addColumn"; readonly table: string; readonly column: ColumnStructure }
  | { readonly op: "changeColumn"; readonly table: string; readonly column: ColumnStructure }
  | { readonly op: "dropColumn"; readonly table: string; readonly name: string }
  | { readonly op: "renameColumn"; readonly table: string; readonly name: string; readonly to: string }
  | { readonly op: "setPrimary"; readonly table: string; readonly columns: readonly string[] }
  | { readonly op: "addIndex"; readonly table: string; readonly index: IndexStructure }
  | { readonly op: "dropIndex"; readonly table: string; readonly name: string }
  | { readonly op: "addForeignKey"; readonly table: string; readonly foreignKey: ForeignKeyStructure }
  | { readonly op: "dropForeignKey"; readonly table: string; readonly name: string }
  | { readonly op: "addCheck"; readonly table: string; readonly check: CheckStructure }
  | { readonly op: "dropCheck"; readonly table: string; readonly name: string }
  | { readonly op: "setWatchable"; readonly table: string; readonly watchable: boolean };

export function columnNamed<Column extends ColumnStructure>(
  table: { readonly columns: readonly Column[] },
  name: string,
): Column | undefined {
  return table.columns.find((column) => column.name === name);
}

/** A column's fixed default, in the column's JavaScript type. */
export function defaultOf(column: ColumnStructure): unknown {
  const { default: value, type } = column;
  if (value === undefined || value === null) return undefined;
  return type === "binary" ? Buffer.from(value as string, "hex") : convert(value, column);
}

/** The reverse of `defaultOf`. */
export function recordedDefault(value: unknown): unknown {
  if (value instanceof Date) return exactIso(value);
  return typeof value === "bigint"
    ? String(value)
    : Buffer.isBuffer(value)
      ? value.toString("hex")
      : (value ?? undefined);
}

/** The columns of a shard key, and how each spreads the documents. */
export function parseShardKey(key: ShardKey, owner: string): Required<Pick<IndexStructure, "columns" | "shardKey">> {
  const parts = isPlainObject(key) ? Object.entries(key) : listOf(key).map((column) => [column, 1]);
  const kinds = parts.map(([, kind]) => kind);
  const isValid = parts.every(([column, kind]) => typeof column === "string" && (kind === 1 || kind === "hashed"));
  if (!isValid || parts.length === 0 || kinds.filter((kind) => kind === "hashed").length > 1)
    throw new ConfigurationError(`The shardKey of ${owner} needs columns, each with 1 or, for one of them, "hashed".`);
  return { columns: parts.map(([column]) => column as string), shardKey: kinds as (1 | "hashed")[] };
}

export function checkIndexMethod(method: string): string {
  if (typeof method === "string" && /^\w+$/.test(method)) return method.toLowerCase();
  throw new ConfigurationError('The method of an index is one word, such as "gin".');
}

export function checkLanguage(language: string): string {
  if (typeof language === "string" && /^[a-z]\w*(\.\w+)?$/i.test(language)) return language.toLowerCase();
  throw new ConfigurationError('The language of a full-text search is one word, such as "english" or "simple".');
}

export function checkMetric(name: string): Metric {
  const metric = metricNamed(name);
  if (metric) return metric;
  throw new ConfigurationError(`The metric of an index is ${METRIC_NAMES}.`);
}

/** The last word of an index's default name. */
export function indexSuffix({ type, unique, shardKey }: Omit<IndexStructure, "name" | "columns">): string {
  return type ?? (unique ? "unique" : shardKey ? "shard" : "index");
}

/** Whether an index covers only some rows. */
export function isPartial({ where, whereSql }: IndexStructure): boolean {
  return where !== undefined || whereSql !== undefined;
}
