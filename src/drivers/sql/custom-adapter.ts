import type { CustomConnectionConfig, CustomDriver, DriverSession } from "../custom.js";
import { hasOneSession } from "../custom.js";
import { exactInteger } from "../decoders.js";
import type { NamedLock, Statement } from "../driver.js";
import { DEFAULT_ACQUIRE_TIMEOUT } from "../driver.js";
import type { Failure } from "../failures.js";
import { Mutex } from "../mutex.js";
import type { Server } from "../mysql/dialect.js";
import type { SessionFacts } from "../mysql/session-settings.js";
import type { ClientAdapter, EngineAdapter } from "./client-adapter.js";
import type { DriverConnection, ResultMode, SqlResult } from "./connection.js";
import { script, setUpInTime } from "./connection.js";

/** A session of an outside driver, with what the engines' adapters ask of a connection. */
class CustomConnection implements DriverConnection {
  inTransaction = false;
  isBroken = false;
  onBroken: (() => void) | undefined;
  readonly takesOneStatement = true;
  readonly localSettings = [];
  readonly isAutocommit = undefined;
  session: SessionFacts = { id: 0n, server: "", maxPacket: Number.POSITIVE_INFINITY, readOnly: "" };
  private readonly mutex = new Mutex();
  /** PostgreSQL answers COMMIT without an error after a statement has failed, and rolls back. */
  private hasFailed = false;

  constructor(
    private readonly client: DriverSession,
    private readonly dialect: CustomDriver["dialect"],
    private readonly classify: (error: unknown) => Failure,
  ) {}

  get isRetired(): boolean {
    return this.isBroken;
  }

  query({ sql, bindings }: Statement, mode: ResultMode): Promise<SqlResult> {
    return this.mutex.run(() => this.send(sql, bindings, mode));
  }

  private async send(sql: string, values: readonly unknown[], mode: ResultMode): Promise<SqlResult> {
    const command = sql === "COMMIT" && this.hasFailed && this.dialect === "postgres" ? "ROLLBACK" : sql;
    try {
      const { rows, columns, affectedRows, insertId = 0 } = await this.client.query(command, values);
      this.hasFailed = false;
      const exact = (value: unknown): unknown => (typeof value === "bigint" ? exactInteger(value) : value);
      return {
        rows: rows.map((row) => row.map(exact)),
        names: mode === "rows" || mode === "write" ? undefined : columns,
        count: affectedRows,
        insertId: Number(insertId),
        command,
      };
    } catch (error) {
      this.hasFailed = true;
      if (this.classify(error).kind === "connection") this.markBroken();
      // MySQL's errors are told apart by their statement too.
      throw error instanceof Error ? Object.assign(error, { sql }) : error;
    }
  }

  private markBroken(): void {
    this.isBroken = true;
    this.onBroken?.();
  }

  async cancel(): Promise<void> {
    await this.client.cancel?.();
  }

  async close(): Promise<void> {
    this.markBroken();
    await this.client.close();
  }
}

/** Callers in one process queue for a lock before they ask the driver, so with one session that is all there is to it. */
const LOCK_IN_PROCESS: NamedLock = { attempt: async () => true, close: async () => {} };

type Engine = Omit<EngineAdapter<CustomConnection>, "lock"> & Partial<Pick<ClientAdapter<CustomConnection>, "lock">>;

async function engineOf(
  dialect: CustomDriver["dialect"],
  server: Server,
): Promise<[Engine, (connection: CustomConnection) => Promise<unknown>]> {
  if (dialect === "sqlite")
    return [
      (await import("../sqlite/adapter.js")).SQLITE,
      (connection) => script(connection, "PRAGMA foreign_keys = ON"),
    ];
  if (dialect === "postgres") {
    const { postgresEngine } = await import("../postgres/adapter.js");
    return [postgresEngine(), (await import("../postgres/session-settings.js")).pinSettings];
  }
  const [{ mysqlEngine }, { setUpSession }] = [
    await import("../mysql/adapter.js"),
    await import("../mysql/session-settings.js"),
  ];
  return [mysqlEngine(server), (connection) => setUpSession(connection, server)];
}

export async function customAdapter(
  { driver, pool, queryTimeout }: CustomConnectionConfig,
  server: Server,
): Promise<ClientAdapter<CustomConnection>> {
  const [engine, setUp] = await engineOf(driver.dialect, server);
  const isSingle = hasOneSession(driver);
  return {
    ...engine,
    secrets: [],
    queryTimeout,
    // Closing the one session of a database in memory would lose its data.
    pool: isSingle ? { ...pool, max: 1, idleTimeout: Number.POSITIVE_INFINITY } : pool,
    lock: (!isSingle && engine.lock) || (() => LOCK_IN_PROCESS),
    // A cursor would hold the one session while its reader needs it.
    stream: isSingle ? () => undefined : engine.stream,
    async connect() {
      const connection = new CustomConnection(await driver.connect(), driver.dialect, engine.classify);
      await setUpInTime(connection, pool?.acquireTimeout ?? DEFAULT_ACQUIRE_TIMEOUT, () => setUp(connection));
      return connection;
    },
  };
}
