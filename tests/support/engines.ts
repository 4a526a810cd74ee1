import {
  closeAllConnections,
  configure,
  db,
  defineMigration,
  Migrator,
  raw,
  registerModels,
  transaction,
} from "eloquent-ts";
import { afterAll, beforeAll, beforeEach, describe, inject } from "vitest";
import { EVERYTHING } from "../../src/connection/connection.ts";
import { connectionNamed } from "../../src/connection/registry.ts";
import { schemaFromModels } from "../../src/migrations/desired-schema.ts";
import { diff } from "../../src/migrations/diff.ts";
import { migrationSource } from "../../src/migrations/writer.ts";
import { infoOf } from "../../src/model/classes.ts";
import { createDatabaseOn } from "./databases.ts";

export const urls = inject("urls");

/** "mysql" is MariaDB. */
export const SQL = ["sqlite", "pg", "mysql", "mysql8"];
export const DATABASES = [...SQL, "mongo"];
export const EVERY_CLIENT = [...DATABASES, "sqlite3"];

export const APP_KEY = "a secret for tests, of more than 32 characters";

export function isAvailable(engine) {
  return Boolean(urls[engine]);
}

export function createDatabase(engine) {
  return createDatabaseOn(engine, urls[engine]);
}

/** Runs a generated file's text, so that tests go through what users would get. */
export function evaluateMigration(source) {
  return new Function("defineMigration", "raw", source.replace(/^import .*/, "").replace("export default", "return"))(
    defineMigration,
    raw,
  );
}

/** Spreads over the shards every collection that can be. One with a unique index has to stay whole. */
async function shardEverything(name) {
  const { driver, capabilities, target } = connectionNamed(name);
  if (!capabilities.documents || !target.includes(new URL(urls.mongo).host)) return;
  for (const { name: table, indexes } of await (await driver.schema()).introspect()) {
    if (indexes.some(({ unique }) => unique)) continue;
    const collection = driver.collection(table);
    await collection.createIndex({ _id: "hashed" });
    await collection.db.admin().command({ shardCollection: collection.namespace, key: { _id: "hashed" } });
  }
}

/** Creates the models' tables, and gives their names by connection. */
export async function migrateModels(models) {
  registerModels(models);
  const planned = [...schemaFromModels(models.map(infoOf))].map(([connection, wanted]) => ({
    connection,
    changes: diff(new Map(), wanted),
  }));
  const migrations = planned.map(({ connection, changes }) => [
    `create_${connection}`,
    evaluateMigration(migrationSource(changes, new Map(), connection)),
  ]);
  await new Migrator({ migrations: Object.fromEntries(migrations) }).migrate();
  if (process.env.TEST_SHARD_EVERYTHING) for (const { connection } of planned) await shardEverything(connection);
  return planned.map(({ connection, changes }) => [
    connection,
    changes.filter(({ op, structure }) => op === "createTable" && !structure.view).map(({ table }) => table),
  ]);
}

export async function emptyTables(tables) {
  for (const [name, names] of tables) {
    const connection = connectionNamed(name);
    if (connection.capabilities.documents)
      await Promise.all(names.map((table) => connection.driver.collection(table).deleteMany({})));
    else {
      // MySQL checks a table's key to itself row by row.
      const checks = (on) => connection.target.startsWith("mysql") && db(name).raw(`SET foreign_key_checks = ${on}`);
      await transaction(name, async () => {
        await checks(0);
        for (const table of names.toReversed()) await db(name).table(table).delete();
        await checks(1);
      });
    }
  }
  await connectionNamed().invalidate([EVERYTHING]);
}

/** One suite on each engine, with the models' tables made and, unless `keepRows`, emptied before each test. */
export function eachEngine(
  models,
  suite,
  { engines = EVERY_CLIENT, keepRows = false, settings = {}, config = {} } = {},
) {
  for (const name of engines) {
    describe.skipIf(!isAvailable(name))(name, () => {
      const engine = {
        name,
        isMongo: name === "mongo",
        isSqlite: name.startsWith("sqlite"),
        isMysql: name.startsWith("mysql"),
      };
      let database;
      let tables;
      engine.configure = (more = {}, others = {}) =>
        configure({
          connections: { main: { ...database.config, ...settings, ...more }, ...others },
          encryptionKey: APP_KEY,
          ...config,
        });
      beforeAll(async () => {
        database = await createDatabase(name);
        engine.config = database.config;
        engine.configure();
        tables = await migrateModels(models);
      });
      beforeEach(async () => {
        engine.configure();
        if (!keepRows) await emptyTables(tables);
      });
      afterAll(async () => {
        await closeAllConnections();
        await database?.drop();
      });
      suite(engine);
    });
  }
}

/** The error that some work throws or rejects with. */
export async function failure(work) {
  try {
    await (typeof work === "function" ? work() : work);
  } catch (error) {
    return error;
  }
  throw new Error("It did not fail.");
}

export const range = (count, make = (i) => i) => Array.from({ length: count }, (_, i) => make(i));
