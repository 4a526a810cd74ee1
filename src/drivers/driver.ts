import type { Values } from "../schema/data.js";
import type { ColumnSpec } from "../schema/spec.js";
import type { LiveTable, SchemaChange, SearchIndexType, TableStructure } from "../schema/structure.js";
import type { Delete, Field, Insert, Patch, Row, Select, Table, Update } from "./ast.js";

/** What an engine can do. Code above the drivers asks this, and never the engine's name. */
export interface Capabilities {
  readonly writes: boolean;
  /** Raw SQL, joins, unions and subqueries in `whereIn`. */
  readonly sql: boolean;
  readonly transactions: boolean;
  readonly savepoints: boolean;
  /** `sharedLock()` and `skipLocked()`. */
  readonly sharedLocks: boolean;
  /** A locking read that has waited for one row sees what was committed meanwhile in its other tables. */
  readonly freshLockingReads: boolean;
  readonly foreignKeys: boolean;
  /** A failed migration rolls back whole. */
  readonly transactionalSchema: boolean;
  /** Pipelines, updates of single paths, and `objectId` as the default key. */
  readonly documents: boolean;
  /** For the table of engines. The schema editors do the refusing. */
  readonly ttlIndexes: boolean;
  /** A full-text search cannot be made unless the model names its index. */
  readonly needsFullTextIndex: boolean;
  /** `whereSimilar()` and `orderBySimilarity()`. */
  readonly similarity: boolean;
  /** `whereDistance()` and `orderByDistance()`. */
  readonly distances: boolean;
  /** The search indexes that it builds. A migration leaves the others out, and says so. */
  readonly searchIndexes: readonly SearchIndexType[];
  /** The server reports the changes to rows, whoever made them. */
  readonly changeFeed: boolean;
  /** A running statement can be stopped when its time is up. */
  readonly timeouts: boolean;
  /** How many significant digits of a decimal it holds exactly. */
  readonly decimalDigits: number;
  /** How many parents one eager-loading query takes. */
  readonly maxKeys: number;
}

/** What is sent to the database. For documents, `sql` is the command and `bindings` holds its arguments. */
export interface Statement {
  readonly sql: string;
  readonly bindings: readonly unknown[];
  /** How many columns a read gives, for a client that cannot return rows by position. */
  readonly width?: number;
  /** @internal For a write of one row, the columns that it stores values in. */
  readonly stores?: { readonly table: Table; readonly fields: readonly Field[] };
}

export interface ResultSet {
  /** As the client gave them; `decoder` makes values of them. */
  readonly rows: readonly Row[];
  /** Present when the query has `stars`. */
  readonly names?: readonly string[];
}

export interface Inserted {
  readonly count: number;
  /** The generated keys, in the order of the rows. */
  readonly keys?: readonly number[];
}

/** Turns a client's non-null value into the column's JavaScript type. It never returns shared mutable state. */
export type Decoder = (raw: unknown) => unknown;

/** How strictly a transaction is kept apart from others. */
export type IsolationLevel = "read uncommitted" | "read committed" | "repeatable read" | "serializable";

export interface Executor {
  /** Reads that are made at once and name the same `pipeline` run in that order, without waiting for each other's answers. */
  select(query: Select, pipeline?: object): Promise<ResultSet>;
  stream(query: Select): AsyncIterable<ResultSet>;
  /** Takes one of the batches that `Driver.batches` made. */
  insert(query: Insert): Promise<Inserted>;
  /** Gives the number of rows that matched. */
  update(query: Update): Promise<number>;
  patch(query: Patch): Promise<void>;
  delete(query: Delete): Promise<number>;
  raw(statement: Statement): Promise<Values[]>;
  explain(query: Select): Promise<Values[]>;
  /** The columns of each unique index that a table has in the database, the primary key first. */
  uniqueKeys(table: Table): Promise<string[][]>;
  /** Runs native stages on the documents that a query matches. */
  pipeline(query: Select, stages: readonly object[]): Promise<Values[]>;
}

/** An open transaction. `commit` and `rollback` free its connection, whatever their outcome. */
export interface Session extends Executor {
  commit(): Promise<void>;
  rollback(): Promise<void>;
  savepoint(action: "create" | "release" | "rollback", depth: number): Promise<void>;
  /** True once the engine has ended the transaction by itself. */
  readonly aborted: boolean;
}

export interface SessionOptions {
  readonly isolation?: IsolationLevel;
  /** The transaction will replace tables, so the engine must not cascade when the old ones go. */
  readonly rebuildsTables?: boolean;
}

export interface NamedLock {
  /** Takes the lock if it is free. */
  attempt(): Promise<boolean>;
  /** Frees the lock, if held, and what was opened to hold it. */
  close(): Promise<void>;
}

/** One statement's worth of a schema change. */
export interface SchemaStep {
  /** The SQL, or words for what is no single statement. */
  readonly text: string;
  readonly run?: (on: Executor) => Promise<void>;
  /** Set when the step only tells the user of something that the engine does not enforce. */
  readonly notice?: boolean;
}

/** Beside the current schema: those that these tables are in, those that the role owns, or all. */
export type OtherSchemas = readonly string[] | "owned" | "all";

export type EngineName = "sqlite" | "postgres" | "mysql" | "mongo";

export interface DumpRequest {
  /** Each view comes after those that it reads. */
  readonly tables: readonly TableStructure[];
  /** Whether an earlier migration has made the type, function or other such object of this name. */
  isKnown(name: string): boolean;
}

export interface SchemaEditor {
  readonly engine: EngineName;
  /** `before` and `after` are the table as the migrations know it. They are undefined for one that none made. */
  plan(change: SchemaChange, before: TableStructure | undefined, after: TableStructure | undefined): SchemaStep[];
  /** Whether the change needs a session with `rebuildsTables`. */
  rebuilds(change: SchemaChange): boolean;
  tableNames(on: Executor): Promise<string[]>;
  /** The tables and the views. */
  introspect(on: Executor, others?: OtherSchemas): Promise<LiveTable[]>;
  /** A table from `introspect`, with what only its rows can tell about its columns. */
  sampleTypes(on: Executor, table: LiveTable, allTables: readonly string[]): Promise<LiveTable>;
  /** The engine's own statements that make these tables as they are, with all that they need. */
  dump(on: Executor, request: DumpRequest): Promise<string[]>;
  /** Runs one statement of a dump. */
  restore(on: Executor, statement: string): Promise<unknown>;
  /** Whether a column found by `introspect` is what this engine makes of the wanted one. */
  storesAlike(live: ColumnSpec, wanted: ColumnSpec): boolean;
  /** Drops the current schema's tables, and of other schemas only those named. */
  dropAll(on: Executor, known: readonly string[]): Promise<void>;
  /** Whether the server refuses a table without a primary key. */
  requiresPrimaryKey?(on: Executor): Promise<boolean>;
  /** Makes what has to exist before the first table, such as the schema that the URL names. */
  prepare?(on: Executor): Promise<void>;
}

/** The part of a driver that answers at once, with no server. */
export interface QueryCompiler {
  readonly capabilities: Capabilities;
  /** True where the reads of one pipeline go down several connections, in no set order. Queries can then have a `checksum`. */
  readonly hasChecksums?: boolean;
  /** Undefined when the client's value is right as it is. */
  decoder(spec: ColumnSpec): Decoder | undefined;
  compile(query: Select): Statement;
  /** Splits an insert to fit the engine's limits. */
  batches(query: Insert): Insert[];
  /** The client's own object for a collection. */
  collection(name: string): unknown;
}

/** Hears that rows may have changed, once the change is committed. */
export interface FeedListener {
  /** Each key holds the text of its columns' values, by their names. Without keys, any row may have changed. */
  onChange(table: string, keys?: readonly Values[]): void;
  /** Changes may be missed from now on. It may be called more than once. */
  onLost(): void;
}

export type StopListening = () => Promise<void>;

/** The part of a driver that talks to the database. */
export interface Driver extends Executor {
  /** False once it is known that each read of a pipeline waits for the answer to the last after all. */
  pipelines?(): boolean;
  /** False on a server that the driver supports but that has no transactions. */
  canTransact(): Promise<boolean>;
  begin(options: SessionOptions): Promise<Session>;
  /** `onLost` is called, perhaps more than once, when a lock that was granted is no longer held. */
  lock(name: string, onLost: () => void): Promise<NamedLock>;
  /** For an engine with a `changeFeed`. It resolves once no later change can be missed. */
  listen(tables: readonly Table[], listener: FeedListener): Promise<StopListening>;
  schema(): Promise<SchemaEditor>;
  close(): Promise<void>;
}

export interface DriverWithCompiler extends QueryCompiler, Driver {}

/** How many rows a stream fetches at a time. */
export const STREAM_BATCH = 1000;
export const DEFAULT_ACQUIRE_TIMEOUT = 10_000;

/** Lets the connection time and report each statement. */
export interface Tracer {
  readonly active: boolean;
  trace<T>(statement: Statement, run: () => Promise<T>, table?: Table): Promise<T>;
}
