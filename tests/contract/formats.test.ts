import { readFileSync } from "node:fs";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { CacheManager, closeAllConnections, column, configure, Migrator, Model, registerModels } from "eloquent-ts";
import { afterEach, beforeEach, expect, test } from "vitest";
import { currentCache } from "../../src/cache/cache.ts";
import { APP_KEY, createDatabase } from "../support/engines.ts";
import migration from "./pinned/migration.ts";

// The pinned files are what users have stored. Add to them, and never rewrite them.

const pinned = (name) => readFileSync(join(import.meta.dirname, "pinned", name), "utf8");

class Sample extends Model {
  static casts = { secret: "encrypted" };
  static schema = {
    id: column("increments"),
    name: column("string"),
    price: column("decimal"),
    big: column("bigint"),
    secret: column("text"),
    data: column("json"),
    day: column("date"),
    at: column("datetime"),
    ok: column("boolean"),
    bytes: column("binary"),
  };
}

let database;
beforeEach(async () => {
  database = await createDatabase("sqlite");
  new Sqlite(database.config.database).exec(pinned("database.sql")).close();
  configure({ connections: { main: database.config }, encryptionKey: APP_KEY });
  registerModels([Sample]);
});
afterEach(() => closeAllConnections().then(database.drop));

test("a migration file still matches its stored history, and rolls back", async () => {
  const migrator = new Migrator({ migrations: { "2026_12_21_000000_create_samples": migration } });
  expect([await migrator.status(), await migrator.migrate()]).toMatchObject([[{ state: "applied", batch: 1 }], []]);
  await Sample.query().delete();
  await migrator.rollback();
  expect(await migrator.status()).toMatchObject([{ state: "pending" }]);
});

test("a stored row reads back, its encrypted value included", async () => {
  expect({ ...(await Sample.sole()) }).toEqual({
    id: 1,
    name: "é",
    price: "0.10",
    big: 9007199254740993n,
    secret: "hidden",
    data: { a: [1] },
    day: "2026-03-01",
    at: new Date("2026-03-01T10:00:00.123Z"),
    ok: true,
    bytes: Buffer.from("hi"),
  });
});

test("stored cache entries read back, and one of an unknown format is a miss", async () => {
  const entries = { ...JSON.parse(pinned("cache.json")), "v:future": "9j[]" };
  for (const [key, text] of Object.entries(entries)) await currentCache().store.set(key, text, undefined);
  const [plain, rich, model, future] = await Promise.all(
    ["plain", "rich", "model", "future"].map((key) => CacheManager.get(key)),
  );
  expect([plain, rich, future, await CacheManager.tags("red").get("tagged")]).toEqual([
    { a: [1, "b", null] },
    [new Date(5), 7n, Buffer.from("hi"), new Map([["k", new Set([1])]]), { $: "mine" }],
    null,
    1,
  ]);
  expect([model instanceof Sample, model.secret, model.isDirty()]).toEqual([true, "hidden", false]);
});
