import { TransactionError } from "../../errors.js";

import { STREAM_BATCH, type Statement } from "../driver.js";
import { type Failure, splitUrl } from "../failures.js";
import type { Engine } from "../sql/engine.js";
import { control, type ResultMode, type SqlResult, script } from "../sql/link.js";
import { quoteName } from "../sql/tokens.js";
import { postgresDialect } from "./dialect.js";
import { isFatal, PostgresLink, type PostgresOptions } from "./link.js";

// Rows that bring their own keys do not move the sequence, and a later row would be given one of them.
const ADVANCE_SEQUENCE = `SELECT setval(sequence, $3) FROM (SELECT pg_get_serial_sequence($1, $2)::regclass AS sequence) AS found
WHERE sequence IS NOT NULL AND $3::bigint > COALESCE(pg_sequence_last_value(sequence), 0)`;

// A part that is an expression has no column. The columns of INCLUDE come after the keys.
const UNIQUE_KEYS = `SELECT i.indexrelid::text, a.attname FROM pg_index i
CROSS JOIN unnest(i.indkey) WITH ORDINALITY AS k(attnum, place)
LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.attnum
WHERE i.indrelid = to_regclass($1) AND i.indisunique AND k.place <= i.indnkeyatts
ORDER BY i.indisprimary DESC, i.indpred IS NOT NULL, i.indexrelid, k.place`;

// Too long, out of range, not of the type, not in the encoding, or against a check.
const BAD_VALUE = new Set(["22001", "22003", "22007", "22008", "22021", "22P02", "22P05", "23514"]);

let cursors = 0;

function classify(error: unknown): Failure {
  const { code, constraint, detail } = (error ?? {}) as { code?: string; constraint?: string; detail?: string };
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
  if (code === "57014") return { kind: "timeout" };
  return { kind: isFatal(error) ? "connection" : "other" };
}

async function* stream(link: PostgresLink, { sql, bindings }: Statement, mode: ResultMode): AsyncIterable<SqlResult> {
  const ownsTransaction = !link.inTransaction;
  const cursor = `eloquent_cursor_${cursors++}`;
  if (ownsTransaction) await script(link, "BEGIN");
  link.inTransaction = true;
  try {
    await link.query({ sql: `DECLARE ${cursor} NO SCROLL CURSOR FOR ${sql}`, bindings }, "write");
    for (let size = STREAM_BATCH; size === STREAM_BATCH; ) {
      const batch = await link.query({ sql: `FETCH ${STREAM_BATCH} FROM ${cursor}`, bindings: [] }, mode);
      size = batch.rows.length;
      if (size > 0) yield batch;
    }
  } finally {
    // This fails only after an earlier error, which is the one to report.
    await script(link, ownsTransaction ? "ROLLBACK" : `CLOSE ${cursor}`).catch(() => {});
    if (ownsTransaction) link.inTransaction = false;
  }
}

export function postgresEngine(options: PostgresOptions): Engine<PostgresLink> {
  const connect = (): Promise<PostgresLink> => PostgresLink.open(options);
  return {
    secrets: splitUrl(options.url ?? "").secrets,
    dialect: postgresDialect,

    pool: options.pool,
    queryTimeout: options.queryTimeout,
    explain: "EXPLAIN",
    returning: true,

    uniqueKeys: (table) => ({ sql: UNIQUE_KEYS, bindings: [quoteName(table)] }),
    connect,
    classify,
    stream,
    endsTransaction: () => false,
    begin: async (link, { isolation }) =>
      link.begin(isolation ? `BEGIN ISOLATION LEVEL ${isolation.toUpperCase()}` : "BEGIN"),
    async commit(link) {
      if ((await control(link, "COMMIT")).command === "COMMIT") return;
      throw new TransactionError(
        "PostgreSQL rolled the transaction back, because a statement in it failed. To carry on after an error, run that statement in a nested transaction().",
      );
    },
    async reserveKeys(link, into, key, highest) {
      await link.query({ sql: ADVANCE_SEQUENCE, bindings: [quoteName(into.name), key.name, highest] }, "write");
    },
    async lock(name) {
      const link = await connect();
      // A lock that belongs to a transaction also holds behind a pooler.
      const statement = { sql: "SELECT pg_try_advisory_xact_lock(hashtextextended($1, 0))", bindings: [name] };
      return {
        async attempt() {
          await script(link, "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = 0");
          const isGranted = (await link.query(statement, "named")).rows[0]?.[0] === true;
          // One more statement drops the snapshot, which would hold back vacuum and concurrent index builds.
          await script(link, isGranted ? "SELECT 1" : "ROLLBACK");
          return isGranted;
        },
        close: () =>
          script(link, "ROLLBACK")
            .catch(() => {})
            .then(() => link.close()),
      };
    },
    schema: async () => new (await import("./schema.js")).PostgresSchema(),
  };
}
