import type { Field, Select, Table } from "../ast.js";
import type { Driver, NamedLock, SchemaEditor, SessionOptions, Statement } from "../driver.js";
import type { Failure } from "../failures.js";
import type { PoolOptions } from "../options.js";
import type { DriverConnection, ResultMode, SqlResult } from "./connection.js";
import type { Dialect } from "./dialect.js";
import type { Pool } from "./pool.js";

/** The part of an adapter that is the same for any client of an engine. */
export type EngineAdapter<C extends DriverConnection> = Omit<ClientAdapter<C>, "connect" | "secrets" | "pool">;

/** What one SQL engine adds to the shared driver: its client, its dialect and its quirks. */
export interface ClientAdapter<C extends DriverConnection = DriverConnection> {
  readonly dialect: Dialect;

  readonly secrets: readonly string[];
  readonly pool: PoolOptions | undefined;
  readonly queryTimeout?: number;
  readonly explain: string;
  /** Whether an insert can give its keys with RETURNING. */
  hasReturning(): boolean;
  /** Whether its connections send a statement without waiting for the answers to earlier ones. */
  pipelines?(): boolean;
  /** Whether `stream` opens a connection of its own. */
  readonly streamsApart?: boolean;

  /** Lists a table's unique indexes as rows of an index's name and one of its columns, the primary key first. */
  uniqueKeys(table: string): Statement;
  connect(): Promise<C>;
  classify(error: unknown): Failure;
  /** True if an error has taught the dialect to write the statement in another way. It has then had no effect. */
  learnFromError?(error: unknown): boolean;
  /** Whether this error has rolled back the connection's whole transaction. */
  endsTransaction(failure: Failure, connection: C): boolean;
  begin(connection: C, options: SessionOptions): Promise<unknown>;
  commit(connection: C, options: SessionOptions): Promise<unknown>;
  /** Undoes what `begin` set on the connection for `rebuildsTables`. */
  reset?(connection: C): Promise<void>;
  /** Runs before an insert whose rows bring their own incrementing keys. */
  reserveKeys?(table: Table, key: Field, highest: number): Statement;
  /** The columns of a table that the dialect's `unnest` can fill. */
  unnestableColumns?(connection: C, table: Table): Promise<ReadonlySet<string>>;
  /** The keys that an insert of `count` rows generated, without RETURNING. */
  generatedKeys?(connection: C, result: SqlResult, count: number): Promise<number[]>;
  /** True where a lone row's "ignore" cannot be counted, so it is inserted plainly and the error is read. */
  readonly ignoresByError?: boolean;
  /** Undefined where the connection has to read the whole result at once. */
  stream(connection: C, statement: Statement, mode: ResultMode): AsyncIterable<SqlResult> | undefined;
  /** `connections` are kept apart from those of statements, so that a holder never waits for its own lock's connection. */
  lock(name: string, onLost: () => void, connections: Pool<C>): NamedLock | Promise<NamedLock>;
  /** Adapts a read to what the connection's session could not be given. */
  adaptRead?(connection: C, sql: string, query: Select): string;
  listen?: Driver["listen"];
  schema(): Promise<SchemaEditor>;
}
