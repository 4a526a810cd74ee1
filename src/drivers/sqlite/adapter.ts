import { dirname } from "node:path";
import { digest, fs, sleep } from "../../builtins.js";
import { ForeignKeyViolationError, messageOf } from "../../errors.js";
import { isInstalled } from "../../peers.js";
import type { NamedLock, Statement } from "../driver.js";
import type { Failure } from "../failures.js";
import type { SqliteOptions } from "../options.js";
import type { ClientAdapter, EngineAdapter } from "../sql/client-adapter.js";
import { control, type DriverConnection, type ResultMode, type SqlResult, script } from "../sql/connection.js";
import { sqliteDialect } from "./dialect.js";
import { Snapshot } from "./snapshot.js";
import { Sqlite3Connection } from "./sqlite3.js";
import { hasNodeSqlite, type OpenSyncClient, openBetterSqlite, openBunSqlite, openNodeSqlite } from "./sync-clients.js";
import { SyncConnection } from "./sync-connection.js";

export interface SqliteConnection extends DriverConnection {
  readonly isAutocommit: boolean | undefined;
  stream(statement: Statement, mode: ResultMode): AsyncIterable<SqlResult>;
}

// A key that is the rowid has no index.
const UNIQUE_KEYS = `SELECT '', name FROM pragma_table_info(?) WHERE pk > 0 UNION ALL
SELECT list.name, part.name FROM pragma_index_list(?) AS list, pragma_index_info(list.name) AS part WHERE list."unique"`;

/** The result codes that are told apart, which node:sqlite gives only as numbers. */
const CODES: Record<number, string> = {
  5: "BUSY",
  7: "NOMEM",
  8: "READONLY",
  9: "INTERRUPT",
  10: "IOERR",
  11: "CORRUPT",
  13: "FULL",
  14: "CANTOPEN",
  26: "NOTADB",
};

function codeOf(error: unknown): string {
  const { code, errcode } = (error ?? {}) as { code?: string; errcode?: number };
  return errcode === undefined ? String(code) : `SQLITE_${CODES[errcode & 0xff]}`;
}

function classify(error: unknown): Failure {
  const message = messageOf(error);
  const unique = /UNIQUE constraint failed: (?:index '(.*)'|(.*))/.exec(message);
  if (unique)
    return {
      kind: "unique",
      constraint: unique[1],
      columns: unique[2]?.split(", ").map((name) => name.slice(name.indexOf(".") + 1)),
    };
  if (message.includes("FOREIGN KEY constraint failed")) return { kind: "foreignKey" };
  if (message.includes("CHECK constraint failed")) return { kind: "value" };
  const code = codeOf(error);
  if (code === "SQLITE_INTERRUPT") return { kind: "timeout" };
  if (code.startsWith("SQLITE_BUSY")) return { kind: "retryable" };
  return { kind: /^SQLITE_(CANTOPEN|NOTADB|IOERR|FULL|NOMEM|CORRUPT)/.test(code) ? "connection" : "other" };
}

type Orphans = ReadonlyMap<string, number>;

/** SQLite checks foreign keys only when asked to, so a file that another program wrote may have had orphans for years. */
const earlierOrphans = new WeakMap<DriverConnection, Orphans>();

/** By table. A key that points at no unique index cannot be checked, and counts as one. */
async function countOrphans(connection: DriverConnection): Promise<Orphans> {
  const counts = new Map<string, number>();
  for (const [name] of (await script(connection, "SELECT name FROM sqlite_master WHERE type = 'table'")).rows) {
    const count = await connection
      .query({ sql: "SELECT count(*) FROM pragma_foreign_key_check(?)", bindings: [name] }, "named")
      .then(
        ({ rows }) => Number(rows[0]?.[0]),
        (error: unknown) => (/foreign key mismatch/.test(messageOf(error)) ? 1 : Promise.reject(error)),
      );
    counts.set(String(name), count);
  }
  return counts;
}

function checkNoNewOrphans(before: Orphans, after: Orphans): void {
  // A table that was renamed brings its orphans along.
  const renamed = [...before].filter(([name]) => !after.has(name)).map(([, count]) => count);
  for (const [name, count] of after)
    if (count > (before.get(name) ?? (renamed.includes(count) ? count : 0)))
      throw new ForeignKeyViolationError(`the table ${name}`);
}

export const SQLITE: Omit<EngineAdapter<DriverConnection & Pick<SqliteConnection, "isAutocommit">>, "lock"> = {
  dialect: sqliteDialect,
  explain: "EXPLAIN QUERY PLAN",
  // SQLite does not promise the order of RETURNING rows.
  hasReturning: () => false,
  uniqueKeys: (table) => ({ sql: UNIQUE_KEYS, bindings: [table, table] }),
  classify,
  endsTransaction: ({ kind }, connection) => connection.isAutocommit ?? kind === "timeout",
  async begin(connection, { rebuildsTables }) {
    if (rebuildsTables) await script(connection, "PRAGMA foreign_keys = OFF");
    // A deferred transaction that reads first cannot wait for the write lock later.
    await control(connection, "BEGIN IMMEDIATE");
    if (rebuildsTables) earlierOrphans.set(connection, await countOrphans(connection));
  },
  async commit(connection, { rebuildsTables }) {
    if (rebuildsTables) checkNoNewOrphans(earlierOrphans.get(connection) ?? new Map(), await countOrphans(connection));
    await control(connection, "COMMIT");
  },
  async reset(connection) {
    await script(connection, "PRAGMA foreign_keys = ON");
  },
  async generatedKeys(_connection, { insertId = 0 }, count) {
    const keys: number[] = [];
    for (let key = insertId - count + 1; key <= insertId; key++) keys.push(key);
    return keys;
  },
  stream: () => undefined,
  schema: async () => new (await import("./schema.js")).SqliteSchema(),
};

const SYNC_CLIENTS = {
  "better-sqlite3": openBetterSqlite,
  "node:sqlite": openNodeSqlite,
  "bun:sqlite": openBunSqlite,
} satisfies Record<string, OpenSyncClient>;

/** Bun cannot load better-sqlite3. */
function defaultClient(): keyof typeof SYNC_CLIENTS {
  if (process.versions.bun) return "bun:sqlite";
  return hasNodeSqlite() && !isInstalled("better-sqlite3") ? "node:sqlite" : "better-sqlite3";
}

/** What does not exist yet may be made. */
function isWritable(path: string): boolean {
  try {
    fs.accessSync(path, fs.constants.W_OK);
    return true;
  } catch (error) {
    return (error as { code?: string }).code === "ENOENT";
  }
}

/** The `database` is ":memory:" or a full path. */
export function sqliteAdapter({
  database: path,
  client = defaultClient(),
  busyTimeout = 5000,
  readOnly,
  pool,
}: SqliteOptions): ClientAdapter<SqliteConnection> {
  const inMemory = path === ":memory:";

  async function open(file: string, timeout: number, snapshot?: Snapshot): Promise<SqliteConnection> {
    if (!inMemory) fs.mkdirSync(dirname(file), { recursive: true });
    return client === "sqlite3"
      ? Sqlite3Connection.open(file, timeout, snapshot)
      : new SyncConnection(SYNC_CLIENTS[client](file, timeout, snapshot), snapshot);
  }

  async function setUp(connection: SqliteConnection, writes: boolean): Promise<SqliteConnection> {
    const pragmas = writes ? ["journal_mode = WAL", "synchronous = FULL"] : ["query_only = ON", "schema_version"];
    // Switching to WAL ignores the busy timeout, and several processes may open a new file at once.
    for (const deadline = Date.now() + busyTimeout; ; await sleep(10)) {
      try {
        for (const pragma of [...pragmas, "foreign_keys = ON"]) await script(connection, `PRAGMA ${pragma}`);
        return connection;
      } catch (error) {
        if (classify(error).kind === "retryable" && Date.now() < deadline) continue;
        await connection.close();
        throw error;
      }
    }
  }

  async function connect(): Promise<SqliteConnection> {
    if (readOnly && !inMemory) fs.accessSync(path);
    if (inMemory) return setUp(await open(path, busyTimeout), !readOnly);
    const writes = !readOnly && isWritable(path) && isWritable(dirname(path));
    try {
      return await setUp(await open(path, busyTimeout), writes);
    } catch (error) {
      const lacksSideFiles = /^SQLITE_(READONLY|CANTOPEN)/.test(codeOf(error));
      const snapshot = !writes && lacksSideFiles ? Snapshot.of(path) : undefined;
      if (!snapshot) throw error;
      return setUp(await open(path, busyTimeout, snapshot), false);
    }
  }

  async function* streamApart(statement: Statement, mode: ResultMode): AsyncIterable<SqlResult> {
    const reader = await connect();
    try {
      yield* reader.stream(statement, mode);
    } finally {
      await reader.close();
    }
  }

  // The lock is a write lock on an empty side file, which the system frees when its process dies.
  async function lock(name: string): Promise<NamedLock> {
    const connection = await open(inMemory ? path : `${path}-locks/${digest(name).slice(0, 32)}`, 0);
    return {
      attempt: () =>
        script(connection, "BEGIN IMMEDIATE").then(
          () => true,
          (error: unknown) => (classify(error).kind === "retryable" ? false : Promise.reject(error)),
        ),
      close: () => connection.close(),
    };
  }

  return {
    ...SQLITE,
    secrets: [],
    // One connection makes writers queue in the process, where a second would block the event loop.
    pool: { acquireTimeout: pool?.acquireTimeout, max: 1, idleTimeout: Number.POSITIVE_INFINITY },
    streamsApart: true,
    connect,
    lock,
    stream: (connection, statement, mode) =>
      inMemory || connection.inTransaction ? undefined : streamApart(statement, mode),
  };
}
