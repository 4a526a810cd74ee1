import { TransactionError } from "../../errors.js";
import { type Select, specOf } from "../ast.js";
import { STREAM_BATCH, type Statement } from "../driver.js";
import type { Failure } from "../failures.js";
import type { PostgresOptions } from "../options.js";
import { Credentials } from "../server-settings.js";
import type { ClientAdapter, EngineAdapter } from "../sql/client-adapter.js";
import type { DriverConnection } from "../sql/connection.js";
import { control, type ResultMode, type SqlResult, script } from "../sql/connection.js";
import { type LockStatements, sessionLock } from "../sql/session-lock.js";
import { isFatal, type PostgresConnection } from "./connection.js";
import { PostgresConnector } from "./connector.js";
import { postgresDialect } from "./dialect.js";
import { PgClient } from "./pg.js";
import { PostgresJsClient } from "./postgres-js.js";
import { setStatements, withLocalSettings } from "./session-settings.js";
import { quoteTable } from "./table-names.js";
import { postgresTarget } from "./url.js";

type PostgresSession = DriverConnection & Pick<PostgresConnection, "localSettings">;

// Rows that bring their own keys do not move the sequence, and a later row would be given one of them. A role that may
// only draw from the sequence draws the keys between, up to a million, and one with no right to it leaves it alone.
const ADVANCE_SEQUENCE = `SELECT CASE
  WHEN gap IS NULL OR gap <= 0 THEN NULL
  WHEN has_sequence_privilege(sequence, 'UPDATE') THEN setval(sequence, $3)
  WHEN has_sequence_privilege(sequence, 'USAGE') AND gap <= 1000000
    THEN (SELECT max(drawn) FROM (SELECT nextval(sequence) AS drawn FROM generate_series(1, gap)) AS keys)
END FROM (
  SELECT sequence, CASE WHEN has_sequence_privilege(sequence, 'USAGE, SELECT')
    THEN $3::bigint - COALESCE(pg_sequence_last_value(sequence), 0) END AS gap
  FROM (SELECT pg_get_serial_sequence($1, $2)::regclass AS sequence) AS found
) AS measured`;

// A lock that belongs to a transaction also holds behind a pooler. The server's time limits would end it early.
const BEGIN_LOCK = [
  "BEGIN ISOLATION LEVEL READ COMMITTED",
  "SET LOCAL idle_in_transaction_session_timeout = 0",
  "SELECT set_config('transaction_timeout', '0', true) WHERE current_setting('transaction_timeout', true) IS NOT NULL",
];

const LOCKS: LockStatements<PostgresSession> = {
  async acquire(connection, name) {
    for (const sql of connection.takesOneStatement ? BEGIN_LOCK : [BEGIN_LOCK.join("; ")])
      await script(connection, sql);
    const statement = { sql: "SELECT pg_try_advisory_xact_lock(hashtextextended($1, 0))", bindings: [name] };
    const isGranted = (await connection.query(statement, "named")).rows[0]?.[0] === true;
    // One more statement drops the snapshot, which would hold back vacuum and concurrent index builds.
    await script(connection, isGranted ? "SELECT 1" : "ROLLBACK");
    return isGranted;
  },
  isHeld: (connection) => script(connection, "SELECT 1").then(() => true),
  // A transaction that has failed, and so lost its lock, answers with ROLLBACK.
  release: async (connection) => (await control(connection, "COMMIT")).command === "COMMIT",
};

// A part that is an expression has no column. The columns of INCLUDE come after the keys.
const UNIQUE_KEYS = `SELECT i.indexrelid::text, a.attname FROM pg_index i
CROSS JOIN unnest(i.indkey) WITH ORDINALITY AS k(attnum, place)
LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.attnum
WHERE i.indrelid = to_regclass($1) AND i.indisunique AND k.place <= i.indnkeyatts
ORDER BY i.indisprimary DESC, i.indpred IS NOT NULL, i.indexrelid, k.place`;

// An array of arrays would be flattened, and a built-in type hides a table's own of the same name.
const UNNESTABLE = `SELECT attname::text FROM pg_attribute JOIN pg_class c ON c.oid = attrelid JOIN pg_type t ON t.oid = atttypid
WHERE c.oid = to_regclass($1) AND reltype = to_regtype($1) AND attnum > 0 AND typarray != 0 AND typcategory NOT IN ('A', 'C', 'G')`;

// Too long, out of range, not of the type, not in the encoding, or against a check.
const BAD_VALUE = new Set(["22001", "22003", "22007", "22008", "22021", "22P02", "22P05", "23514"]);

let cursors = 0;

function classify(error: unknown): Failure {
  const {
    code,
    constraint_name,
    constraint = constraint_name,
    detail,
  } = (error ?? {}) as Record<string, string | undefined>;
  if (code === "23505") {
    return {
      kind: "unique",
      constraint,
      columns: /^[^(]*\((.*?)\)=\(/
        .exec(detail ?? "")?.[1]
        ?.split(", ")
        .map((name) => name.replace(/^"|"$/g, "")),
    };
  }
  if (code === "23503" || code === "23001") return { kind: "foreignKey", constraint };
  if (code === "40001" || code === "40P01") return { kind: "retryable" };
  if (BAD_VALUE.has(code ?? "")) return { kind: "value" };
  if (code === "25006") return { kind: "readOnly" };
  if (code === "57014") return { kind: "timeout" };
  return { kind: isFatal(error) ? "connection" : "other" };
}

function begin(connection: PostgresSession, sql: string): Promise<SqlResult> {
  return control(connection, [sql, ...setStatements(connection.localSettings, "LOCAL")].join("; "));
}

/** Whether a setting decides how one of a read's columns is spelled. */
function dependsOnSettings({ stars, columns, summary }: Select): boolean {
  const results = summary ? [summary] : columns.map(({ value }) => value);
  return Boolean(stars?.length) || results.some((value) => ["float", "native"].includes(specOf(value).type));
}

async function* stream(
  connection: PostgresSession,
  { sql, bindings }: Statement,
  mode: ResultMode,
): AsyncIterable<SqlResult> {
  const ownsTransaction = !connection.inTransaction;
  const cursor = `eloquent_cursor_${cursors++}`;
  if (ownsTransaction) await begin(connection, "BEGIN");
  connection.inTransaction = true;
  try {
    await connection.query({ sql: `DECLARE ${cursor} NO SCROLL CURSOR FOR ${sql}`, bindings }, "write");
    for (let size = STREAM_BATCH; size === STREAM_BATCH; ) {
      const batch = await connection.query({ sql: `FETCH ${STREAM_BATCH} FROM ${cursor}`, bindings: [] }, mode);
      size = batch.rows.length;
      if (size > 0) yield batch;
    }
  } finally {
    // This fails only after an earlier error, which is the one to report.
    await script(connection, ownsTransaction ? "ROLLBACK" : `CLOSE ${cursor}`).catch(() => {});
    if (ownsTransaction) connection.inTransaction = false;
  }
}

/** `schema` is the one that the URL names. */
export function postgresEngine<C extends PostgresSession>(schema?: string): EngineAdapter<C> {
  return {
    dialect: postgresDialect,
    explain: "EXPLAIN",
    hasReturning: () => true,

    uniqueKeys: (table) => ({ sql: UNIQUE_KEYS, bindings: [quoteTable(table)] }),
    classify,
    stream,
    endsTransaction: () => false,
    begin: (connection, { isolation }) =>
      begin(connection, isolation ? `BEGIN ISOLATION LEVEL ${isolation.toUpperCase()}` : "BEGIN"),
    async commit(connection) {
      if ((await control(connection, "COMMIT")).command === "COMMIT") return;
      throw new TransactionError(
        "PostgreSQL rolled the transaction back, because a statement in it failed. To carry on after an error, run that statement in a nested transaction().",
      );
    },
    adaptRead: ({ localSettings, inTransaction }, sql, query) =>
      localSettings.length > 0 && !inTransaction && dependsOnSettings(query)
        ? withLocalSettings(sql, localSettings)
        : sql,
    reserveKeys: (into, key, highest) => ({
      sql: ADVANCE_SEQUENCE,
      bindings: [quoteTable(into.name), key.name, highest],
    }),
    lock: (name, onLost, connections) => sessionLock<C>(connections, LOCKS, name, onLost),
    schema: async () => new (await import("./schema.js")).PostgresSchema(schema),
  };
}

export function postgresAdapter(options: PostgresOptions, where: string): ClientAdapter<PostgresConnection> {
  const target = postgresTarget(options, where);
  const credentials = new Credentials(options, where);
  const Client = options.client === "postgres" ? PostgresJsClient : PgClient;
  const connector = new PostgresConnector(target, credentials, where, (...given) => new Client(...given));
  const unnestable = new Map<string, Set<string>>();
  const { pool, queryTimeout, searchPath } = target;
  return {
    ...postgresEngine(searchPath?.[0]),
    secrets: credentials.secrets,
    pool,
    queryTimeout,
    connect: () => connector.connect(),
    pipelines: () => connector.pipelines,
    async listen(tables, listener) {
      const { listen } = await import("./change-feed.js");
      return listen(await connector.connect(), tables, listener, target.connectTimeout);
    },
    async unnestableColumns(connection, { name }) {
      // A pooler would not keep array_nulls on.
      if (connection.localSettings.length > 0) return new Set();
      if (!unnestable.has(name)) {
        const { rows } = await connection.query({ sql: UNNESTABLE, bindings: [quoteTable(name)] }, "named");
        unnestable.set(name, new Set(rows.map(([column]) => column as string)));
      }
      return unnestable.get(name) as Set<string>;
    },
  };
}
