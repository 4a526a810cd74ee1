import { closeAllConnections, column, configure, db, Migrator, Model, raw } from "eloquent-ts";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { connectionNamed } from "../../src/connection/registry.ts";
import { schemaFromModels } from "../../src/migrations/desired-schema.ts";
import { diff } from "../../src/migrations/diff.ts";
import { LiveSchema } from "../../src/migrations/drift.ts";
import { migrationSource } from "../../src/migrations/writer.ts";
import { infoOf } from "../../src/model/classes.ts";
import { createDatabase, evaluateMigration, failure, isAvailable, SQL } from "../support/engines.ts";

const migrate = (...steps) =>
  new Migrator({ migrations: Object.fromEntries(steps.map((up, i) => [`m${i}`, { up }])) }).migrate();

function modelOf(schema, database, tableName = "members") {
  return Object.assign(class Member extends Model {}, {
    schema: { id: column("increments"), ...schema },
    database,
    tableName,
  });
}

/** Migrates through each list of models in turn, checks for drift at each, and then rolls back all but the first. */
async function through(stages, check = async () => {}) {
  let tables = new Map();
  const migrations = {};
  for (const [i, models] of stages.entries()) {
    const wanted = schemaFromModels(models.map(infoOf)).get("main");
    migrations[`m${i}`] = evaluateMigration(migrationSource(diff(tables, wanted), tables, "main"));
    const migrator = new Migrator({ migrations });
    await migrator.migrate({ force: true });
    tables = await (await migrator.runners())[0].appliedTables();
    const live = await LiveSchema.read(connectionNamed(), [...tables.keys()]);
    expect([diff(tables, wanted), live.driftFrom(tables)]).toEqual([[], []]);
    await check(i);
  }
  for (let i = stages.length - 2; i >= 0; i--) {
    await new Migrator({ migrations }).rollback();
    await check(i);
  }
}

describe.each(SQL.filter(isAvailable))("%s", (engine) => {
  const isMysql = engine.startsWith("mysql");
  let database;
  beforeEach(async () => {
    database = await createDatabase(engine);
    configure({ connections: { main: database.config } });
  });
  afterEach(() => closeAllConnections().then(database.drop));
  const finds = async (email) => (await db().raw("SELECT id FROM members WHERE email = ?", [email])).length;

  test("a change by hand keeps a collation that no migration gave", async ({ skip }) => {
    skip(engine === "pg" && (await db().raw("SELECT 1 FROM pg_collation WHERE collprovider = 'i'")).length === 0);
    if (engine === "pg")
      await db().raw("CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false)");
    const collation = { pg: "loose", sqlite: "NOCASE" }[engine] ?? "utf8mb4_unicode_ci";
    await db().raw(
      `CREATE TABLE members (id int PRIMARY KEY, email varchar(10) ${isMysql ? "CHARACTER SET utf8mb4" : ""} COLLATE ${collation})`,
    );
    await db().raw("INSERT INTO members VALUES (1, 'Ann')");
    await migrate((schema) => schema.table("members", (t) => t.string("email", 20).change()));
    expect(await finds("ann")).toBe(1);
  });

  test("a change by hand keeps the collation that an earlier migration gave", async () => {
    await migrate(
      (schema) => schema.create("members", (t) => [t.increments("id"), t.string("email", 10).caseInsensitive()]),
      (schema) => schema.table("members", (t) => t.string("email", 20).change()),
    );
    await db().table("members").insert({ email: "Ann" });
    expect(await finds("ann")).toBe(1);
  });

  test("text becomes caseless and exact again, forwards and back", async () => {
    const stages = [undefined, true, undefined].map((caseInsensitive) => [
      modelOf({ email: column("string", { caseInsensitive }) }),
    ]);
    await through(stages, async (i) => {
      if (!(await db().table("members").exists())) await db().table("members").insert({ email: "Ann" });
      expect(await finds("ann")).toBe(i % 2);
    });
  });

  test("checks, views, indexes and generated columns are added, changed and dropped", async () => {
    const isFixed = engine === "pg" && (await db().raw("SHOW server_version_num"))[0].server_version_num < 170_000;
    const stage = (n, type = "int") => [
      modelOf(
        { age: column(type), twice: column("bigint", { generated: raw(`${isFixed ? 1 : n} + 1`) }) },
        { checks: { is_grown: raw(`age > ${n}`) }, indexes: [{ columns: ["age"], descending: n > 1 ? ["age"] : [] }] },
      ),
      modelOf({ age: column(type) }, { view: raw(`SELECT id, age FROM members WHERE age > ${n}`) }, "grown"),
    ];
    await through([
      [modelOf({ age: column("int") })],
      stage(1),
      stage(2),
      stage(2, "bigint"),
      [modelOf({ age: column("bigint") })],
    ]);
  });

  test.runIf(engine !== "mysql")("an index on an expression is made", async () => {
    const indexes = [{ type: "unique", name: "members_lower", expression: raw("lower(email)") }];
    await through([[modelOf({ email: column("string") }, { indexes })]]);
    expect((await LiveSchema.read(connectionNamed())).tables.get("members").indexes[0].expression).toContain("lower(");
  });

  test.runIf(engine === "pg")("a native enum gains a member in its place, and cannot lose one", async () => {
    const stage = (...values) => [modelOf({ tier: column("enum", { values, nativeType: "tier" }) })];
    const migrating = through([stage("low", "high"), stage("low", "mid", "high")], async (i) => {
      if (i === 1)
        expect(await db().raw("SELECT enum_range(NULL::tier)::text AS all")).toEqual([{ all: "{low,mid,high}" }]);
    });
    expect((await failure(migrating)).message).toContain("cannot remove or reorder");
  });

  test.runIf(engine === "pg")(
    "tables in other schemas, partitioned tables and materialized views are made",
    async () => {
      const foreignKeys = [{ column: "member_id", references: { table: "members" } }];
      const Invoice = modelOf(
        { member_id: column("int"), tags: column("string", { array: true }) },
        { foreignKeys, indexes: [{ columns: ["tags"], method: "gin" }] },
        "billing.invoices",
      );
      const Reading = modelOf({}, { partitionBy: raw("RANGE (id)") }, "readings");
      const Total = modelOf({}, { view: raw("SELECT id FROM billing.invoices"), materialized: true }, "totals");
      const Member = modelOf({});
      await through([[Member], [Member, Invoice, Reading, Total]], async (i) => {
        if (i === 1) expect((await Invoice.create({ member_id: (await Member.create({})).id })).id).toBe(1);
      });
    },
  );

  test.runIf(isMysql)("widening keeps a column's ON UPDATE, comment and order of members", async () => {
    await db().raw(`CREATE TABLE members (id int PRIMARY KEY, tier enum('low','high') NOT NULL COMMENT 'kept',
      seen timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP ON UPDATE CURRENT_TIMESTAMP)`);
    await migrate((schema) =>
      schema.table("members", (t) => [
        t.enum("tier", ["low", "high", "top"]).comment("kept").change(),
        t.timestamp("seen").precision(0).nullable().change(),
      ]),
    );
    const [{ "Create Table": sql }] = await db().raw("SHOW CREATE TABLE members");
    expect(sql).toMatch(
      /enum\('low','high','top'\).*COMMENT 'kept'.*`seen` timestamp NULL.*ON UPDATE current_timestamp/is,
    );
  });

  test.runIf(engine === "sqlite")(
    "an old orphan does not stop a rebuild, and times in another spelling are reported",
    async () => {
      await db().raw("PRAGMA foreign_keys = OFF");
      await db().raw(
        "CREATE TABLE members (id integer PRIMARY KEY, boss int REFERENCES members, at datetime, email varchar(5))",
      );
      await db().raw("INSERT INTO members VALUES (1, 99, 1709287200000, 'a')");
      await migrate((schema) => schema.table("members", (t) => t.string("email", 20).change()));
      const problems = async (format) =>
        (await LiveSchema.read(connectionNamed())).misspelledTimes(
          schemaFromModels([infoOf(modelOf({ at: column("datetime", { format }) }))]).get("main").tables,
        );
      expect([await problems(), await problems({ sqlite: "epochMilliseconds" })]).toEqual([
        [expect.stringContaining("epochMilliseconds")],
        [],
      ]);
    },
  );
});
