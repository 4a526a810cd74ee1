import { messageOf } from "../../errors.js";

import { type Failure, splitUrl } from "../failures.js";
import type { Engine } from "../sql/engine.js";
import { script } from "../sql/link.js";
import { FILTER_PREFIX, mysqlDialect, type Server } from "./dialect.js";
import { isFatal, MysqlLink, type MysqlOptions } from "./link.js";

// Locks are shared by all of a server's databases, and their names are limited to 64 characters.
const LOCK_NAME = "SHA1(CONCAT(COALESCE(DATABASE(), ''), '.', ?))";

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
    case 1969:
    case 3024:
      return { kind: "timeout" };
    default:
      return { kind: isFatal(error) ? "connection" : "other" };
  }
}

export function mysqlEngine(options: MysqlOptions, server: Server): Engine<MysqlLink> {
  const connect = (): Promise<MysqlLink> => MysqlLink.open(options, server);
  return {
    secrets: splitUrl(options.url ?? "").secrets,
    dialect: mysqlDialect(server),
    pool: options.pool,
    queryTimeout: options.queryTimeout,
    explain: "EXPLAIN",
    get returning() {
      return server.isMariaDb && options.returning !== false;
    },
    ignoresByError: true,
    uniqueKeys: (table) => ({ sql: UNIQUE_KEYS, bindings: [table, FILTER_PREFIX] }),
    connect,
    classify,
    endsTransaction: ({ kind }) => kind === "retryable",
    begin(link, { isolation }) {
      const begin = (): Promise<unknown> => script(link, "BEGIN");
      return isolation
        ? script(link, `SET TRANSACTION ISOLATION LEVEL ${isolation.toUpperCase()}`).then(begin)
        : begin();
    },
    commit: (link) => script(link, "COMMIT"),
    // InnoDB reserves the keys of a plain multi-row insert in one block, and reports the first.
    async generatedKeys(link, { insertId = 0 }, count) {
      const step = count > 1 ? Number((await script(link, "SELECT @@auto_increment_increment")).rows[0]?.[0]) : 1;
      return Array.from({ length: count }, (_, i) => insertId + i * step);
    },
    // A streaming link can run nothing else, and a transaction has only the one.
    stream: (link, statement, mode) => (link.inTransaction ? undefined : link.stream(statement, mode)),
    async lock(name) {
      const link = await connect();
      const ask = async (call: string): Promise<boolean> =>
        Number((await link.query({ sql: `SELECT ${call}`, bindings: [name] }, "rows")).rows[0]?.[0]) === 1;
      return {
        attempt: () => ask(`GET_LOCK(${LOCK_NAME}, 0)`),
        close: () =>
          ask(`RELEASE_LOCK(${LOCK_NAME})`)
            .catch(() => {})
            .then(() => link.close()),
      };
    },
    schema: async () => new (await import("./schema.js")).MysqlSchema(server),
  };
}
