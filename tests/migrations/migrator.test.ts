import { closeAllConnections, configure, db, Migrator, raw } from "eloquent-ts";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { connectionNamed } from "../../src/connection/registry.ts";
import { LiveSchema } from "../../src/migrations/drift.ts";
import { createDatabase, DATABASES, failure, isAvailable } from "../support/engines.ts";

const migrator = (steps, options) =>
  new Migrator({
    migrations: Object.fromEntries(steps.map((step, i) => [`m${i}`, typeof step === "function" ? { up: step } : step])),
    ...options,
  });
const states = async (of) => (await of.status()).map(({ state, batch }) => `${state} ${batch}`);
const live = async () => (await LiveSchema.read(connectionNamed())).tables;
const alter = (build) => (schema) => schema.table("users", build);
const users = (schema) =>
  schema.create("users", (t) => {
    t.integer("id").primary();
    t.string("name", 10).nullable();
    t.enum("role", ["user"]).default("user");
    t.decimal("price", 6, 2).nullable();
  });
const table = (name) => (schema) => schema.create(name, (t) => void t.increments("id"));

for (const engine of [...DATABASES, "sqlite3"]) {
  describe.runIf(isAvailable(engine))(engine, () => {
    const isAtomic = !engine.startsWith("mysql") && engine !== "mongo";
    let database;
    beforeEach(async () => {
      database = await createDatabase(engine);
      configure({ connections: { main: database.config } });
    });
    afterEach(() => closeAllConnections().then(database.drop));

    test("migrations run and roll back in batches", async () => {
      const all = migrator([table("a"), table("b"), table("c"), table("d")]);
      await migrator([table("a"), table("b")]).migrate();
      const pretended = await all.migrate({ pretend: true });
      expect([pretended.map(({ name }) => name), pretended[0].statements.join(), await states(all)]).toEqual([
        ["m2", "m3"],
        expect.stringMatching(/create/i),
        ["applied 1", "applied 1", "pending null", "pending null"],
      ]);
      await all.migrate();
      await all.rollback({ step: 1 });
      expect([
        await states(all),
        await all
          .rollback()
          .then(() => all.rollback())
          .then(({ length }) => length),
        (await live()).size,
      ]).toEqual([["applied 1", "applied 1", "applied 2", "pending null"], 2, 0]);
      await migrator([users]).migrate();
      await all.fresh();
      expect([...(await live()).keys()]).toEqual(["a", "b", "c", "d"]);
    });

    test("an edit to an applied migration is refused, and formatting is no edit", async () => {
      await migrator([table("a")]).migrate();
      expect(
        await migrator([
          (s) =>
            s.create("a", (t) => {
              t.increments("id").nullable(false);
            }),
        ]).migrate(),
      ).toEqual([]);
      const edited = migrator([table("b")]);
      expect((await failure(edited.migrate())).message).toContain("edited");
      await edited.resolve("m0", "applied");
      expect([await states(edited), await states(migrator([]))]).toEqual([["applied 1"], ["missing 1"]]);
    });

    test("a failure rolls back, or says what ran and then resumes", async () => {
      let isBroken = true;
      const one = migrator([
        (schema) => {
          table("a")(schema);
          schema.run(() => isBroken && Promise.reject(new Error("boom")));
          table("b")(schema);
        },
      ]);
      const { message } = await failure(one.migrate());
      expect([message, await states(one), (await live()).size]).toEqual(
        isAtomic
          ? [expect.stringMatching(/step 2.*boom\nNothing/), ["pending null"], 0]
          : [expect.stringMatching(/boom.*1\. create table a.*from step 2/s), ["partial 1"], 1],
      );
      isBroken = false;
      await one.migrate();
      expect([await states(one), (await live()).size, (await failure(one.rollback())).message]).toEqual([
        ["applied 1"],
        2,
        expect.stringContaining("cannot be undone"),
      ]);
    });

    test("widening, renaming and a new enum default keep the data, forwards and back", async () => {
      await migrator([users]).migrate();
      const key = engine === "mongo" ? "_id" : "id";
      await db()
        .table("users")
        .insert({ [key]: 1, name: "ann", role: "user" });
      const all = migrator([
        users,
        (schema) => {
          schema.table("users", (t) => {
            t.string("name", 100).nullable().change();
            t.renameColumn("name", "label");
            t.enum("role", ["user", "admin"]).default("admin").change();
            t.timestamp("seen").useCurrent();
          });
          schema.rename("users", "people");
        },
      ]);
      await all.migrate();
      expect(await db().table("people").first()).toMatchObject({ label: "ann", role: "user", seen: expect.anything() });
      if (engine !== "mongo") {
        await db().table("people").insert({ id: 2 });
        expect([
          await db().table("people").where("id", 2).value("role"),
          (await failure(db().table("people").insert({ id: 3, role: "x" }))).code,
        ]).toEqual(["admin", "QUERY"]);
        await db().table("people").where("id", 2).delete();
      }
      await all.rollback();
      expect(await db().table("users").pluck("name")).toEqual(["ann"]);
    });

    test.each([
      ["a new required column", (t) => t.string("email"), "has rows"],
      ["a shorter text", (t) => t.string("name", 2).nullable().change(), "at most 2"],
      ["fewer digits", (t) => t.decimal("price", 6, 1).nullable().change(), "digits after"],
      ["a lost enum member", (t) => t.enum("role", ["admin"]).change(), "one of admin"],
      ["text that is no number", (t) => t.integer("name").nullable().change(), "written differently"],
      ["nulls in a required column", (t) => t.string("name", 10).change(), "hold null"],
    ])("%s is caught before it touches the rows", async (_, build, reason) => {
      await migrator([users]).migrate();
      const key = engine === "mongo" ? "_id" : "id";
      await db()
        .table("users")
        .insert([
          { [key]: 1, name: "007", role: "user", price: 1.25 },
          { [key]: 2, role: "user" },
        ]);
      const before = await db().table("users").get();
      expect((await failure(migrator([users, alter(build)]).migrate())).message).toContain(reason);
      expect(await db().table("users").get()).toEqual(before);
    });

    test.skipIf(engine === "mongo")("changing a parent keeps its children, and what no migration made", async () => {
      const start = (schema) => {
        schema.create("users", (t) => {
          t.increments("id");
          t.string("name", 10);
          t.integer("age").default(raw("1 + 1"));
        });
        schema.create("posts", (t) => {
          t.increments("id");
          t.integer("user_id").constrained().cascadeOnDelete();
        });
      };
      await migrator([start]).migrate();
      await db().raw("CREATE INDEX by_hand ON users (name)");
      await db().raw("CREATE VIEW ages AS SELECT age FROM users");
      const isSqlite = engine.startsWith("sqlite");
      if (isSqlite)
        await db().raw(
          "CREATE TRIGGER on_insert AFTER INSERT ON users BEGIN INSERT INTO posts (user_id) VALUES (new.id); END",
        );
      await db()
        .table("users")
        .insert([{ name: "a" }, { name: "b" }]);
      if (!isSqlite)
        await db()
          .table("posts")
          .insert([{ user_id: 1 }, { user_id: 2 }]);
      await db().table("users").where("id", 2).delete();
      await migrator([start, alter((t) => t.string("name", 50).default("x").change())]).migrate();
      expect([
        await db().table("posts").pluck("user_id"),
        (await live()).get("users").indexes.map(({ name }) => name),
        await db().table("ages").pluck("age"),
      ]).toEqual([[1], ["by_hand"], [2]]);
      if (!isSqlite) return;
      await db().table("users").insert({});
      expect([
        await db().table("posts").pluck("user_id"),
        await db().raw("PRAGMA foreign_key_check"),
        await db().raw("PRAGMA foreign_keys"),
        await db().raw("PRAGMA journal_mode"),
      ]).toEqual([[1, 3], [], [{ foreign_keys: 1 }], [{ journal_mode: "wal" }]]);
      expect(
        (
          await failure(
            migrator([
              start,
              alter((t) => t.string("name", 50).default("x").change()),
              (schema) => schema.drop("users"),
            ]).migrate(),
          )
        ).message,
      ).toContain("foreign key");
    });

    test.runIf(engine.startsWith("sqlite"))("a rebuild keeps constraints that were written by hand", async () => {
      await db().raw("CREATE TABLE owners (id INTEGER PRIMARY KEY)");
      await db().raw(`CREATE TABLE users ([id] INTEGER PRIMARY KEY, -- a comment, with a comma
        name VARCHAR(5) COLLATE NOCASE NOT NULL DEFAULT 'a,(' UNIQUE CHECK (name <> 'bad'), owner INT REFERENCES owners ON DELETE SET NULL NOT NULL DEFAULT -1, twice AS (id * 2))`);
      await migrator([
        alter((t) => {
          t.string("name", 50).nullable().change();
          t.bigInteger("owner").nullable().change();
        }),
      ]).migrate();
      await db()
        .table("users")
        .insert([{ id: 1, name: "x" }, { id: 2 }]);
      for (const row of [{ name: "X" }, { name: "bad" }, { owner: 5 }])
        expect((await failure(db().table("users").insert(row))).message).toMatch(/same name|CHECK|foreign key/);
      expect(await db().table("users").orderBy("id").pluck("twice")).toEqual([2, 4]);
    });

    test("a project can have several connections", async () => {
      configure({
        connections: {
          main: database.config,
          other: { driver: "sqlite", database: ":memory:", client: process.env.TEST_SQLITE_CLIENT },
        },
      });
      const all = migrator([table("a"), { connection: "other", up: table("b") }]);
      await all.migrate();
      expect([
        await db().table("a").count(),
        await db("other").table("b").count(),
        (await all.status()).map(({ connection }) => connection),
        (await all.reset()).length,
      ]).toEqual([0, 0, ["main", "other"], 2]);
    });
  });
}
