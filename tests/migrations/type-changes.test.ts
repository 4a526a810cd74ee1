import { closeAllConnections, configure, db, defineMigration, MigrationError, Migrator } from "eloquent-ts";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { connectionNamed } from "../../src/connection/registry.ts";
import { Blueprint } from "../../src/migrations/blueprint.ts";
import { OperationExecutor } from "../../src/migrations/executor.ts";
import { problemWith } from "../../src/migrations/safety.ts";
import { CastError, convertToStore } from "../../src/schema/column-types.ts";
import { createDatabase, DATABASES, failure, isAvailable } from "../support/engines.ts";

const UUID = "0189f7a2-7b3c-7def-8abc-0123456789ab";
const OBJECT_ID = "64b7f1a2c3d4e5f601234567";
const MEMBERS = ["12", "24", "6", "1", "0", "0.50", "2026-03-01", UUID, OBJECT_ID, "a"];
const TEXTS = [
  ...MEMBERS,
  "007",
  " 1",
  "1e3",
  "1.0",
  "0.1",
  "-0",
  "9007199254740993",
  "1234567890123456.00",
  UUID.toUpperCase(),
  "a  ",
  "😀😀😀",
  "",
];

/** Each type, with values that conversions are known to get wrong. */
const TYPES = {
  int: [(t) => t.integer("v"), [0, 1, 2, 6, 12, -1, 2 ** 31 - 1]],
  unsigned: [(t) => t.integer("v").unsigned(), [0, 2 ** 32 - 1]],
  foreignId: [(t) => t.foreignId("v"), [1, 2 ** 53 - 1]],
  bigint: [(t) => t.bigInteger("v"), [0n, 1n, 24n, 1234567890123456n, 2n ** 53n + 1n, 10n ** 18n, -(2n ** 63n)]],
  float: [(t) => t.double("v"), [0, 6, 0.1, 0.5, 0.1 + 0.2, 1234567.123456789, 1234567890123456, 2 ** 60, 1e21, 1e-7]],
  decimal: [(t) => t.decimal("v", 10, 2), ["0.00", "6.00", "0.10", "-99999999.99"]],
  wideDecimal: [
    (t) => t.decimal("v", 30, 10),
    ["1", "0.0000001", "0.123", "1234567.123456789", "12345678901234567890.0123456789", "100000000000000000"],
  ],
  string: [(t) => t.string("v"), TEXTS],
  short: [(t) => t.string("v", 2), ["6", "a ", "😀😀"]],
  text: [(t) => t.text("v"), TEXTS],
  enum: [(t) => t.enum("v", MEMBERS), MEMBERS],
  otherEnum: [(t) => t.enum("v", ["6", "2", "12"]), ["6", "2", "12"]],
  uuid: [(t) => t.uuid("v"), [UUID]],
  objectId: [(t) => t.objectId("v"), [OBJECT_ID, "1".repeat(24)]],
  boolean: [(t) => t.boolean("v"), [true, false]],
  binary: [(t) => t.binary("v"), [Buffer.from([0, 255, 0]), Buffer.from("1")]],
  shortBinary: [(t) => t.binary("v", 2), [Buffer.from([1, 0])]],
  json: [(t) => t.json("v"), [{ a: 1 }, "1", 1]],
  date: [(t) => t.date("v"), ["2026-03-01", "0001-01-01"]],
  time: [(t) => t.time("v"), ["10:00:00.500"]],
  timestamp: [(t) => t.timestamp("v"), [new Date("2026-03-29T01:30:00.123Z")]],
  timestampTz: [(t) => t.timestampTz("v"), [new Date("1969-12-31T23:59:59.999Z")]],
};

function structureOf(type) {
  const blueprint = new Blueprint("t");
  TYPES[type][0](blueprint).nullable();
  return blueprint.changes[0].column;
}

/** A value as a person would write it down, whatever its type. */
function spelled(value, { type }) {
  if (typeof value === "boolean") return value ? "1" : "0";
  if (type === "float") return value.toLocaleString("en", { useGrouping: false, maximumFractionDigits: 20 });
  if (type === "decimal") return value.replace(/\.?0+$/, "") || "0";
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

for (const engine of DATABASES) {
  describe.skipIf(!isAvailable(engine))(engine, () => {
    let database;
    beforeAll(async () => {
      database = await createDatabase(engine);
      configure({ connections: { main: database.config } });
    });
    afterAll(async () => {
      await closeAllConnections();
      await database?.drop();
    });

    test.each(Object.keys(TYPES))(
      "a change from %s to each type keeps every value, or changes nothing",
      async (from) => {
        const connection = connectionNamed();
        const executor = new OperationExecutor(connection, await connection.driver.schema(), () => {});
        const run = (tables, ...operations) =>
          executor.run({ name: "test", operations, tables, done: 0, record: async () => {} });
        const old = structureOf(from);
        const id = { name: "id", type: "int", notNull: true };
        const structure = { name: "t", columns: [id, old], primary: ["id"], indexes: [], foreignKeys: [] };
        const table = { name: "t", key: "id" };
        const field = (spec) => ({ kind: "field", table: "t", name: spec.name, spec });
        const read = async (spec) => {
          const query = {
            from: table,
            columns: [{ as: "v", value: field(spec) }],
            orderBy: [{ by: field(id), descending: false }],
          };
          const decode = connection.driver.decoder(spec) ?? ((raw) => raw);
          return (await connection.select(query)).rows.map(([raw]) => decode(raw));
        };
        const hold = async (values) => {
          await connection.delete({ target: { from: table, columns: [] } });
          const rows = values.map((value, i) => [i, convertToStore(value, old)]);
          await connection.insert({ into: table, fields: [field(id), field(old)], rows });
        };
        const create = () => run(new Map(), { op: "createTable", table: "t", structure });
        const drop = () => run(new Map(), { op: "dropTable", table: "t" });
        const fits = (value) =>
          connection.capabilities.decimalDigits > 15 ||
          old.type !== "decimal" ||
          value.replace(/\.|0+$/g, "").length <= 15;
        const values = TYPES[from][1].filter(fits);
        let changes = 0;
        await create();
        for (const to of Object.keys(TYPES).filter((type) => type !== from)) {
          const next = structureOf(to);
          const change = { op: "changeColumn", table: "t", column: next };
          // One value that does not fit stops a change, so those that do are found first, and then converted together.
          const accepted = values.filter(
            (value) => !problemWith(convertToStore(value, old), old, next, connection.capabilities),
          );
          if (accepted.length < values.length) {
            await hold(values);
            const before = await read(old);
            expect(await failure(run(new Map([["t", structure]]), change)), to).toBeInstanceOf(MigrationError);
            expect(await read(old), to).toEqual(before);
          }
          if (accepted.length === 0) continue;
          await hold(accepted);
          const before = await read(old);
          await run(new Map([["t", structure]]), change);
          const after = await read(next);
          const textual = typeof before[0] === "string" && old.type !== "decimal";
          expect(
            after.map((value) => (textual ? String(value) : spelled(value, next))),
            to,
          ).toEqual(before.map((value) => spelled(value, old)));
          expect(
            after.filter((value) => convertToStore(value, next) instanceof CastError),
            to,
          ).toEqual([]);
          changes++;
          await drop();
          await create();
        }
        await drop();
        expect(changes > 0).toBe(!["json", "time"].includes(from));
      },
    );

    const migrator = (...ups) =>
      new Migrator({ migrations: Object.fromEntries(ups.map((up, i) => [`m${i}`, defineMigration({ up })])) });
    const pets = (schema) =>
      schema.create("pets", (t) => {
        t.increments("id");
        t.string("name").unique();
        t.string("age").nullable();
      });
    const addPets = () =>
      db()
        .table("pets")
        .insert([
          { name: "Rex", age: "3" },
          { name: "Tom", age: "old" },
        ]);
    const uniqueKeys = () => connectionNamed().uniqueKeys({ name: "pets", key: "id" }, true);

    test("a value that does not fit stops a migration before its earlier steps run", async () => {
      await migrator(pets).fresh();
      await addPets();
      const narrow = (schema) =>
        schema.table("pets", (t) => {
          t.dropUnique(["name"]);
          t.integer("age").nullable().change();
        });
      expect((await failure(migrator(pets, narrow).migrate())).message).toMatch(/step 2 of 2.*Nothing of it was kept/s);
      expect(await uniqueKeys()).toEqual([["id"], ["name"]]);
    });

    test("a required column comes back from a rollback, nullable if the table has rows", async () => {
      const both = migrator(pets, (schema) => schema.table("pets", (t) => t.dropColumn("name")));
      await migrator(pets).fresh();
      await addPets();
      await both.migrate();
      await both.rollback();
      expect([await db().table("pets").pluck("name"), await uniqueKeys()]).toEqual([
        [null, null],
        [["id"], ["name"]],
      ]);
      await both.migrate();
      expect(await db().table("pets").count()).toBe(2);
    });

    test.runIf(engine === "mongo").each([
      ["overwrite a field", { name: "Max", title: "Sir" }],
      ["repeat a unique value", { title: "Rex" }],
    ])("a rename that would %s leaves the documents and the indexes whole", async (_, document) => {
      await migrator(pets).fresh();
      await addPets();
      await db().collection("pets").insertOne(document);
      const rename = (schema) => schema.table("pets", (t) => t.renameColumn("name", "title"));
      expect(await failure(migrator(pets, rename).migrate())).toBeInstanceOf(MigrationError);
      expect([await db().table("pets").where("name", "Rex").count(), await uniqueKeys()]).toEqual([
        1,
        [["id"], ["name"]],
      ]);
    });

    test.runIf(engine === "mongo")("a rewrite that the server refuses leaves the indexes whole", async () => {
      await migrator(pets).fresh();
      await addPets();
      await db()
        .collection("pets")
        .db.command({ collMod: "pets", validator: { name: { $exists: true } } });
      const rename = (schema) => schema.table("pets", (t) => t.renameColumn("name", "title"));
      expect((await failure(migrator(pets, rename).migrate())).message).toContain("failed validation");
      expect(await uniqueKeys()).toEqual([["id"], ["name"]]);
    });

    test("a connection that wrote numbers to a column writes text unchanged once the column holds text", async () => {
      const numbers = (schema) => schema.create("codes", (t) => t.integer("code"));
      await migrator(numbers).fresh();
      await db()
        .table("codes")
        .insert({ code: engine === "mongo" ? 5 : "5" });
      await migrator(numbers, (schema) => schema.table("codes", (t) => t.string("code").change())).migrate();
      await db().table("codes").insert({ code: "007" });
      expect(await db().table("codes").orderBy("code").pluck("code")).toEqual(["007", "5"]);
    });

    test.runIf(engine === "pg" || engine.startsWith("mysql")).each([
      ["DECIMAL(10,2)", (t) => t.integer("v")],
      ["DECIMAL(10,2)", (t) => t.native("v", "DECIMAL(10,1)")],
      ["DOUBLE PRECISION", (t) => t.native("v", "INTEGER")],
    ])("a native %s is not rounded by a change of type", async (type, changed) => {
      const create = (schema) => schema.create("amounts", (t) => t.native("v", type));
      await migrator(create).fresh();
      await db().table("amounts").insert({ v: 1.75 });
      const change = (schema) => schema.table("amounts", (t) => changed(t).change());
      expect((await failure(migrator(create, change).migrate())).message).toContain("a stored value");
    });

    const notes = (add) => (schema) =>
      schema.create("notes", (t) => {
        t.increments("id");
        add(t);
      });

    test("softDeletes takes a name, and an argument that a blueprint lacks is refused by name", async () => {
      await migrator(notes((t) => t.softDeletes("removed_at"))).fresh();
      expect(await db().table("notes").insert({ removed_at: new Date() })).toBe(1);
      const error = await failure(migrator(notes((t) => t.integer("n", true))).fresh());
      expect([error instanceof MigrationError, error.message]).toEqual([
        true,
        expect.stringContaining('"autoIncrement"'),
      ]);
    });

    test("a migration that ran while such arguments were dropped is still applied, and rolls back", async () => {
      await migrator(notes((t) => [t.softDeletes(), t.integer("n")])).fresh();
      const stored = migrator(notes((t) => [t.softDeletes("removed_at"), t.integer("n", true)]));
      expect([(await stored.status())[0].state, await stored.migrate(), (await stored.rollback()).length]).toEqual([
        "applied",
        [],
        1,
      ]);
    });
  });
}
