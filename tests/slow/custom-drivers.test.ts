import { AssertionError } from "node:assert";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { PGlite } from "@electric-sql/pglite";
import Database from "better-sqlite3";
import { ConfigurationError, closeAllConnections, configure, db } from "eloquent-ts";
import { defineDriver } from "eloquent-ts/driver";
import { driverChecks } from "eloquent-ts/testing";
import mysql from "mysql2/promise";
import pg from "pg";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { createDatabase, failure, isAvailable } from "../support/engines.ts";
import { importFrom } from "../support/manual.ts";
import { scratchFolder } from "../support/processes.ts";

const { pgliteDriver } = await importFrom("docs/extending.md", "app/pglite.ts");

function sqliteSession() {
  const database = new Database(":memory:").defaultSafeIntegers();
  return {
    query(sql, values) {
      const statement = database.prepare(sql);
      if (!statement.reader) {
        const { changes, lastInsertRowid } = statement.run(values);
        return { rows: [], columns: [], affectedRows: changes, insertId: lastInsertRowid };
      }
      const rows = statement.raw().all(values);
      return { rows, columns: statement.columns().map(({ name }) => name), affectedRows: rows.length };
    },
    close: () => database.close(),
  };
}

async function postgresSession(url) {
  const asText = [20, 114, 1082, 1114, 1184, 3802];
  const getTypeParser = (id) => (asText.includes(id) ? String : pg.types.getTypeParser(id));
  const client = new pg.Client({ connectionString: url, types: { getTypeParser } });
  await client.connect();
  return {
    async query(text, values) {
      const { rows, fields, rowCount } = await client.query({ text, values, rowMode: "array" });
      return { rows, columns: fields.map(({ name }) => name), affectedRows: rowCount ?? 0 };
    },
    close: () => client.end(),
  };
}

async function mysqlSession(uri) {
  const options = { rowsAsArray: true, dateStrings: true, jsonStrings: true, supportBigNumbers: true };
  const client = await mysql.createConnection({ uri, ...options });
  return {
    async query(sql, values) {
      const [result, fields] = await (values.length > 0 ? client.execute(sql, values) : client.query(sql));
      if (fields) return { rows: result, columns: fields.map(({ name }) => name), affectedRows: 0 };
      return { rows: [], columns: [], affectedRows: result.affectedRows, insertId: result.insertId };
    },
    close: () => client.destroy(),
  };
}

const conforms = (driver) => {
  for (const { name, run } of driverChecks(driver)) test(name, () => expect(run()).resolves.toBeUndefined());
};

const folder = scratchFolder();
afterAll(() => rmSync(folder, { recursive: true, force: true }));

beforeAll(() => configure({ connections: { main: { driver: "sqlite", database: ":memory:" } } }));

describe("the manual's PGlite driver", () => {
  const database = new PGlite();
  afterAll(() => database.close());
  conforms(pgliteDriver(database));
});

describe("the built-in PGlite driver", () => conforms({ driver: "pglite", database: join(folder, "pglite") }));

describe("the built-in libSQL driver", () => {
  conforms({ driver: "libsql", url: `file:${join(folder, "libsql.db")}` });

  test("a remote url, and a script of several statements, are refused", async () => {
    configure({
      connections: {
        main: { driver: "libsql", url: ":memory:" },
        far: { driver: "libsql", url: "libsql://unused.invalid" },
      },
    });
    expect((await failure(db("far").raw("SELECT 1"))).name).toBe("UnsupportedError");
    expect((await failure(db().raw("SELECT ';'; SELECT 2"))).name).toBe("InvalidQueryError");
  });
});

describe("a SQLite driver", () => conforms(defineDriver({ name: "own", dialect: "sqlite", connect: sqliteSession })));

for (const [engine, dialect, connect, sleep] of [
  ["pg", "postgres", postgresSession, "SELECT pg_sleep(3)"],
  ["mysql", "mysql", mysqlSession, "SELECT SLEEP(3)"],
  ["mysql8", "mysql", mysqlSession, "SELECT SLEEP(3)"],
]) {
  describe.skipIf(!isAvailable(engine))(`a pooled driver for ${engine}`, () => {
    let database;
    const driver = defineDriver({ name: engine, dialect, connect: () => connect(database.config.url) });
    beforeAll(async () => {
      database = await createDatabase(engine);
    });
    afterAll(async () => {
      await closeAllConnections();
      await database.drop();
    });
    conforms(driver);

    test("a statement that takes too long fails with QUERY_TIMEOUT, and the next one works", async () => {
      configure({ connections: { main: { driver, queryTimeout: 500 } } });
      expect((await failure(db().raw(sleep))).code).toBe("QUERY_TIMEOUT");
      expect(await db().raw("SELECT 'a' AS letter")).toEqual([{ letter: "a" }]);
    });
  });
}

test("the kit fails a driver that does not count the rows of a write", async () => {
  const connect = () => {
    const session = sqliteSession();
    return { ...session, query: (...args) => ({ ...session.query(...args), affectedRows: 1 }) };
  };
  const counting = driverChecks({ name: "lazy", dialect: "sqlite", connect }).find(({ name }) => /counts/.test(name));
  expect(await failure(counting.run())).toBeInstanceOf(AssertionError);
});

test("a driver with an unknown dialect is a ConfigurationError", () => {
  expect(() => defineDriver({ name: "own", dialect: "oracle", connect() {} })).toThrow(ConfigurationError);
});
