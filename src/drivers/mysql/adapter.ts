import { messageOf } from "../../errors.js";
import type { Failure } from "../failures.js";
import type { MysqlOptions } from "../options.js";
import { Credentials } from "../server-settings.js";
import type { ClientAdapter, EngineAdapter } from "../sql/client-adapter.js";
import { script } from "../sql/connection.js";
import { type LockStatements, sessionLock } from "../sql/session-lock.js";
import { isFatal, type MysqlConnection } from "./connection.js";
import { MysqlConnector } from "./connector.js";
import { FILTER_PREFIX, mysqlDialect, type Server } from "./dialect.js";
import { learnFromError } from "./search.js";
import type { MysqlSession } from "./session-settings.js";
import { mysqlTarget } from "./url.js";

// Locks are shared by all of a server's databases, and their names are limited to 64 characters.
const LOCK_NAME = "SHA1(CONCAT(COALESCE(DATABASE(), ''), '.', ?))";

/** A server that has become read-only is no longer where rivals look for the lock. */
async function askLock(connection: MysqlSession, test: string, name: string): Promise<boolean> {
  const [answer, readOnly] =
    (await connection.query({ sql: `SELECT ${test}, @@read_only`, bindings: [name] }, "rows")).rows[0] ?? [];
  if (String(readOnly) !== connection.session.readOnly) await connection.close(true);
  return Number(answer) === 1 && !connection.isBroken;
}

const lockConnections = new WeakSet<MysqlSession>();

const LOCKS: LockStatements<MysqlSession> = {
  async acquire(connection, name) {
    // A holder whose event loop is busy sends no heartbeat.
    if (!lockConnections.has(connection))
      await script(connection, "SET wait_timeout = CAST(GREATEST(@@wait_timeout, 3600) AS UNSIGNED)");
    lockConnections.add(connection);
    return askLock(connection, `GET_LOCK(${LOCK_NAME}, 0)`, name);
  },
  isHeld: (connection, name) => askLock(connection, `IS_USED_LOCK(${LOCK_NAME}) = CONNECTION_ID()`, name),
  release: (connection, name) => askLock(connection, `RELEASE_LOCK(${LOCK_NAME})`, name),
};

// The hidden column that makes an index partial is none of its keys.
const UNIQUE_KEYS = `SELECT index_name, column_name FROM information_schema.statistics
WHERE table_schema = DATABASE() AND table_name = ? AND non_unique = 0 AND LOCATE(?, COALESCE(column_name, '')) != 1
ORDER BY index_name != 'PRIMARY', index_name, seq_in_index`;

// Out of range, cut short, not of the type or the character set, bad JSON, or against a check.
const BAD_VALUE = new Set([1264, 1265, 1292, 1366, 1406, 1690, 3140, 3157, 3819, 4025]);

function classify(error: unknown): Failure {
  const { errno, sql = "" } = (error ?? {}) as { errno?: number; sql?: string };
  const message = messageOf(error);
  if (BAD_VALUE.has(errno ?? 0)) return { kind: "value" };
  switch (errno) {
    case 1062:
      return { kind: "unique", constraint: /for key '(?:[^'.]*\.)?([^']*)'$/.exec(message)?.[1] };
    // The guard in an upsert, which met a row through another unique index.
    case 1242:
      return { kind: sql.includes("ON DUPLICATE KEY") ? "unique" : "other" };
    case 1216:
    case 1217:
    case 1451:
    case 1452:
      return { kind: "foreignKey", constraint: /CONSTRAINT `(.*?)`/.exec(message)?.[1] };
    case 1020:
    case 1205:
    case 1213:
      return { kind: "retryable" };
    case 1290:
      return { kind: /read.only/.test(message) ? "readOnly" : "other" };
    case 1792:
    case 1836:
    case 1874:
      return { kind: "readOnly" };
    // Interrupted, in a statement or in its sort, or past the server's own limit.
    case 1028:
    case 1317:
    case 1969:
    case 3024:
      return { kind: "timeout" };
    default:
      return { kind: isFatal(error) ? "connection" : "other" };
  }
}

export function mysqlEngine<C extends MysqlSession>(server: Server): EngineAdapter<C> {
  return {
    dialect: mysqlDialect(server),
    explain: "EXPLAIN",
    hasReturning: () => server.isMariaDb,
    ignoresByError: true,
    uniqueKeys: (table) => ({ sql: UNIQUE_KEYS, bindings: [table, FILTER_PREFIX] }),
    classify,
    learnFromError: (error) => learnFromError(server.fullText, error),
    endsTransaction: ({ kind }) => kind === "retryable",
    begin(connection, { isolation }) {
      const begin = (): Promise<unknown> => script(connection, "BEGIN");
      return isolation
        ? script(connection, `SET TRANSACTION ISOLATION LEVEL ${isolation.toUpperCase()}`).then(begin)
        : begin();
    },
    commit: (connection) => script(connection, "COMMIT"),
    // InnoDB reserves the keys of a plain multi-row insert in one block, and reports the first.
    async generatedKeys(connection, { insertId = 0 }, count) {
      const step = count > 1 ? Number((await script(connection, "SELECT @@auto_increment_increment")).rows[0]?.[0]) : 1;
      return Array.from({ length: count }, (_, i) => insertId + i * step);
    },
    stream: () => undefined,
    lock: (name, onLost, connections) => sessionLock<C>(connections, LOCKS, name, onLost),
    schema: async () => new (await import("./schema.js")).MysqlSchema(server),
  };
}

export function mysqlAdapter(options: MysqlOptions, server: Server, where: string): ClientAdapter<MysqlConnection> {
  const target = mysqlTarget(options, where);
  const credentials = new Credentials(options, where);
  const connector = new MysqlConnector(target, credentials, server);
  return {
    ...mysqlEngine(server),
    secrets: credentials.secrets,
    pool: target.pool,
    queryTimeout: target.queryTimeout,
    connect: () => connector.connect(),
    hasReturning: () => server.isMariaDb && options.returning !== false,
    // A streaming connection can run nothing else, and a transaction has only the one.
    stream: (connection, statement, mode) =>
      connection.inTransaction ? undefined : connection.stream(statement, mode),
  };
}
