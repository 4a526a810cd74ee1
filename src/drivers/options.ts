// The settings that users write. They name no client's types, since a project installs only the clients that it uses.

/** Limits on the connections to one server. */
export interface PoolOptions {
  /** The most connections open at once. Default: 10. */
  max?: number;
  /** Milliseconds to wait for a connection. Default: 10,000. */
  acquireTimeout?: number;
  /** Milliseconds after which an unused connection is closed. Default: 30,000. */
  idleTimeout?: number;
}

/** Whether relations are asked for together with their parents, in one round trip, or after the parents have arrived. */
export type EagerStrategy = "together" | "separate";

/** The settings of a database server. */
export interface ServerOptions {
  url: string | undefined;
  /**
   * Replaces the password in the URL. A function is called for each new connection, so it can give a short-lived token.
   *
   * @example
   * { driver: "pg", url: process.env.PG_URL, password: () => signer.getAuthToken() }
   */
  password?: string | (() => string | Promise<string>);
  pool?: PoolOptions;
  /** True verifies the server against the system's authorities; an object gives certificates, as PEM text. */
  tls?: boolean | { ca?: string; cert?: string; key?: string; rejectUnauthorized?: boolean };
  /** Milliseconds after which a statement is stopped. Default: no limit. */
  queryTimeout?: number;
  /** How `with()` loads relations. Default: together, unless the query is costly to repeat. */
  eagerStrategy?: EagerStrategy;
}

/** The settings of a SQLite database. */
export interface SqliteOptions {
  /** A file, which is made if missing, or ":memory:". */
  database: string;
  /** Default: better-sqlite3 if it is installed, or else the runtime's own. On Bun it is always Bun's. */
  client?: "better-sqlite3" | "sqlite3" | "node:sqlite" | "bun:sqlite";
  /** Milliseconds to wait for another process's write. Default: 5,000. */
  busyTimeout?: number;
  /** Refuses every write. A file that the process may not write to needs no setting. */
  readOnly?: boolean;
  pool?: Pick<PoolOptions, "acquireTimeout">;
}

/** The settings of PGlite, a PostgreSQL inside the process. */
export interface PgliteOptions {
  /** A folder, which is made if missing. Default: ":memory:". */
  database?: string;
  /** Passed to PGlite, such as `{ extensions: { pg_trgm } }`. */
  options?: object;
  pool?: Pick<PoolOptions, "acquireTimeout">;
}

/** The settings of a libSQL database. */
export interface LibsqlOptions {
  /** A file, as in "file:database/app.db", or ":memory:". */
  url: string | undefined;
  pool?: Pick<PoolOptions, "acquireTimeout">;
}

/** The settings of a PostgreSQL server. */
export interface PostgresOptions extends ServerOptions {
  /** The package to use: node-postgres, or postgres.js. Default: pg. */
  client?: "pg" | "postgres";
  /** Whether statements are prepared by name. Default: yes, unless a pooler such as PgBouncer is detected. */
  prepare?: boolean;
}

/** The settings of a MySQL or MariaDB server. */
export interface MysqlOptions extends ServerOptions {
  /** False makes MariaDB find generated keys as MySQL has to, without RETURNING. */
  returning?: boolean;
}

export type ReadPreference = "primary" | "primaryPreferred" | "secondary" | "secondaryPreferred" | "nearest";

/** The settings of a MongoDB deployment. */
export interface MongoOptions extends ServerOptions {
  /** Default: the database in the URL. */
  database?: string;
  /** Where reads go, outside transactions and cache fills. Default: the URL's, or "primary". */
  readPreference?: ReadPreference;
}
