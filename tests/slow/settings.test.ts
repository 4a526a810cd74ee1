import { column, configure, db, defineMigration, Migrator, Model, transaction, withLock } from "eloquent-ts";
import { describe, expect, test } from "vitest";
import { failure } from "../support/engines.ts";
import { connect, expectSuiteToPass, keep } from "../support/own-servers.ts";
import { startRelay } from "../support/relay.ts";
import {
  installed,
  mysqlQuery,
  postgresQuery,
  startMariaDb,
  startMysql,
  startPgBouncer,
  startPostgres,
} from "../support/servers.ts";

// Servers on which every setting that changes a statement's meaning or a value's spelling is set against us.

const POSTGRES = {
  array_nulls: "off",
  backslash_quote: "off",
  bytea_output: "escape",
  client_encoding: "LATIN1",
  DateStyle: "German, DMY",
  extra_float_digits: -10,
  gin_fuzzy_search_limit: 1,
  IntervalStyle: "sql_standard",
  quote_all_identifiers: "on",
  standard_conforming_strings: "off",
  timezone: "Pacific/Chatham",
  transform_null_equals: "on",
  xmlbinary: "hex",
  xmloption: "document",
};
const MYSQL = [
  "autocommit = 0",
  "completion_type = 'RELEASE'",
  "div_precision_increment = 0",
  "foreign_key_checks = 0",
  "unique_checks = 0",
  "group_concat_max_len = 4",
  "lc_messages = 'de_DE'",
  "max_join_size = 1000",
  "max_sort_length = 64",
  "sql_auto_is_null = 1",
  "sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH'",
  "sql_safe_updates = 1",
  "sql_select_limit = 1",
  "character_set_server = 'latin1'",
  "default_storage_engine = 'MyISAM'",
  "init_connect = 'SET NAMES latin1'",
];

async function hostileMysql(start, ...own) {
  const server = keep(await start());
  await mysqlQuery(server.url, [...MYSQL, ...own].map((setting) => `SET GLOBAL ${setting};`).join(""));
  return server;
}

class Sample extends Model {
  static schema = {
    id: column("increments"),
    ratio: column("float"),
    bytes: column("binary"),
    text: column("string", { default: "a\\b'c" }),
    at: column("datetime"),
    day: column("date"),
  };
}

describe.runIf(installed("initdb", "mariadbd", "mysqld8", "pgbouncer"))("odd settings", () => {
  test("the behaviour and migration suites pass on PostgreSQL 15, MariaDB and MySQL with all of them", async () => {
    const [pg, maria, mysql] = await Promise.all([
      startPostgres({ version: 15, settings: POSTGRES }).then(keep),
      hostileMysql(
        startMariaDb,
        "check_constraint_checks = 0",
        "sql_if_exists = 1",
        "explicit_defaults_for_timestamp = 0",
      ),
      hostileMysql(startMysql),
    ]);
    const env = {
      TEST_ENGINES: "pg,mysql,mysql8",
      PG_TEST_URL: pg.url,
      MYSQL_TEST_URL: maria.url,
      MYSQL8_TEST_URL: mysql.url,
    };
    await expectSuiteToPass(env, "tests/behaviour", "tests/migrations");
  });

  test("behind PgBouncer, values stay exact at one round trip for each query, and nothing leaks to other clients", async () => {
    const pooler = keep(await startPgBouncer(keep(await startPostgres({ settings: POSTGRES }))));
    const relay = keep(await startRelay(pooler.url));
    await connect("pg", relay, [Sample], { pool: { max: 1 } });
    const values = {
      ratio: 0.1 + 0.2,
      bytes: Buffer.from([0, 92, 120, 255]),
      at: new Date("2026-02-03T04:05:06.007Z"),
      day: "2026-02-03",
    };
    await Sample.create(values);
    const { packets } = relay;
    const reads = [
      await Sample.orderBy("id").first(),
      await Sample.sum("ratio"),
      await Sample.distinct().pluck("ratio"),
    ];
    expect([relay.packets - packets, ...reads]).toMatchObject([
      3,
      { ...values, text: "a\\b'c" },
      values.ratio,
      [values.ratio],
    ]);
    for await (const sample of Sample.cursor()) expect(sample.ratio).toBe(values.ratio);
    expect(await transaction(() => db().raw("SELECT ratio FROM samples"))).toEqual([{ ratio: values.ratio }]);
    expect((await postgresQuery(pooler.url, "SHOW extra_float_digits")).rows).toEqual([{ extra_float_digits: "-10" }]);
  });

  test("behind PgBouncer, a timeout stops the statement, and a schema that cannot be kept is refused", async () => {
    const config = await connect("pg", keep(await startPgBouncer(keep(await startPostgres()))), [Sample], {
      queryTimeout: 200,
    });
    expect((await failure(db().raw("SELECT pg_sleep(20)"))).message).toMatch(/past its queryTimeout or timeout\(\)\.$/);
    configure({ connections: { main: { ...config, url: `${config.url}?schema=tenant` } } });
    expect((await failure(() => Sample.count())).message).toContain('cannot keep the "schema"');
  });

  test.each([
    ["pg", () => startPostgres({ settings: { transaction_timeout: 500, idle_in_transaction_session_timeout: 500 } })],
    ["mysql", () => startMariaDb({ args: ["--wait-timeout=1"] })],
  ])("%s keeps a named lock for longer than its limits on idle sessions", async (engine, start) => {
    await connect(engine, keep(await start()), [Sample]);
    // A busy event loop sends no heartbeat.
    const busy = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2000);
    expect(await withLock("long", busy)).toBe("timed-out");
  });

  test("with sql_require_primary_key, a key is widened and replaced, and that rolls back", async () => {
    await connect("mysql8", keep(await startMysql({ args: ["--sql-require-primary-key=ON"] })), [Sample]);
    const steps = [
      (schema) => schema.create("seats", (t) => [t.integer("hall"), t.integer("place"), t.primary("hall")]),
      (schema) => schema.table("seats", (t) => [t.dropPrimary(), t.primary(["hall", "place"])]),
      (schema) => schema.table("seats", (t) => [t.dropPrimary(), t.increments("id")]),
    ];
    const migrator = (count) =>
      new Migrator({
        migrations: Object.fromEntries(steps.slice(0, count).map((up, i) => [`seats_${i}`, defineMigration({ up })])),
      });
    const key = async () => (await db().raw("SHOW INDEX FROM seats")).map((row) => row.Column_name);
    await migrator(2).migrate({ step: true });
    expect(await key()).toEqual(["hall", "place"]);
    await migrator(2).rollback();
    expect(await key()).toEqual(["hall"]);
    await migrator(3).migrate();
    expect(await key()).toEqual(["id"]);
  });
});
