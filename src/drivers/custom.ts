import { ConfigurationError } from "../errors.js";
import type { ServerOptions } from "./options.js";

// What a driver from outside the package provides. The SQL, the pool, transactions and migrations stay ours.

/** The answer to one statement. */
export interface DriverResult {
  /** Each row as an array. Give JSON, times, decimals and 64-bit integers as text, or integers as bigints. */
  readonly rows: readonly (readonly unknown[])[];
  /** The names of the rows' columns. */
  readonly columns: readonly string[];
  /** How many rows a write matched. */
  readonly affectedRows: number;
  /** The key that an insert generated, as SQLite or MySQL reports it. */
  readonly insertId?: number | bigint;
}

/** One session with the database. It is given one statement at a time. */
export interface DriverSession {
  /** The placeholders are the dialect's own. Throw the client's error as it is. */
  query(sql: string, values: readonly unknown[]): DriverResult | Promise<DriverResult>;
  /** Ends the session. */
  close(): unknown;
  /** Stops the running statement. Without it, a timeout or a signal closes the session. */
  cancel?(): unknown;
}

/** A SQL driver, which `driver:` in a connection's settings takes. */
export interface CustomDriver {
  /** Names the database in messages and in cache keys, so two databases need two names. Leave passwords out. */
  readonly name: string;
  readonly dialect: "sqlite" | "postgres" | "mysql";
  /** True for a database that has only one session, such as one inside the process. SQLite always counts as such. */
  readonly singleSession?: boolean;
  /** Opens one session. */
  connect(): DriverSession | Promise<DriverSession>;
}

/** The settings of a connection through a driver of your own. */
export interface CustomConnectionConfig extends Pick<ServerOptions, "pool" | "queryTimeout"> {
  driver: CustomDriver;
}

/**
 * Checks and types a driver.
 *
 * @example
 * const driver = defineDriver({ name: "shop", dialect: "postgres", connect: () => openSession() });
 * configure({ connections: { main: { driver } } });
 */
export function defineDriver(driver: CustomDriver): CustomDriver {
  const { name, dialect, connect } = driver ?? {};
  if (
    typeof name !== "string" ||
    !name ||
    typeof connect !== "function" ||
    !["sqlite", "postgres", "mysql"].includes(dialect)
  )
    throw new ConfigurationError(
      'A driver needs a name, a connect function, and a dialect: "sqlite", "postgres" or "mysql".',
    );
  return driver;
}

export function hasOneSession({ singleSession, dialect }: CustomDriver): boolean {
  return Boolean(singleSession) || dialect === "sqlite";
}
