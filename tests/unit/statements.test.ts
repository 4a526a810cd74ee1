import { inspect } from "node:util";
import { column, configure, db, Model, registerModels } from "eloquent-ts";
import { expect, onTestFinished, test, vi } from "vitest";
import { connectionNamed } from "../../src/connection/registry.ts";
import { compileUpdate, toDocument } from "../../src/drivers/mongo/writes.ts";
import { mysqlDialect, unknownServer } from "../../src/drivers/mysql/dialect.ts";
import { postgresDialect } from "../../src/drivers/postgres/dialect.ts";
import { SqlCompiler } from "../../src/drivers/sql/writes.ts";
import { sqliteDialect } from "../../src/drivers/sqlite/dialect.ts";
import { Author, CALLS, Note, Post, RELATIONS, SILENT, Tag } from "./calls.ts";

// What each query method compiles to. Nothing is sent, so every read is empty. To accept a change, run with -u.

const ENGINES = {
  sqlite: [{ driver: "sqlite", database: ":memory:" }, sqliteDialect],
  postgres: [{ driver: "pg", url: "postgres://unused.invalid/db" }, postgresDialect],
  mysql: [{ driver: "mysql", url: "mysql://unused.invalid/db" }, mysqlDialect(unknownServer())],
  mongo: [{ driver: "mongo", url: "mongodb://unused.invalid/db" }],
};

const show = (value) => inspect(value, { depth: null, breakLength: Number.POSITIVE_INFINITY, compact: true });

/** Makes the connection's driver write down its statements in place of sending them. */
function recordInto(lines, dialect) {
  const { driver } = connectionNamed();
  const note = ({ sql, bindings }) => lines.push(bindings.length > 0 ? `${sql}\n  -- ${show(bindings)}` : sql);
  const read = (query) => note(driver.compile(query));
  const documents = {
    insert: ({ into, fields, rows, conflict }) => ({
      sql: `${into.name}.insert${conflict ? `, or ${conflict.action}` : ""}`,
      bindings: rows.map((row) => toDocument(into, fields, row)),
    }),
    update: ({ target, set }) => ({
      sql: `update ${show(compileUpdate(target.from, set).update)} in ${driver.compile(target).sql}`,
      bindings: driver.compile(target).bindings.slice(0, 1),
    }),
    delete: ({ target }) => ({
      sql: `delete in ${driver.compile(target).sql}`,
      bindings: driver.compile(target).bindings.slice(0, 1),
    }),
  };
  const write = (kind, query) => {
    const compiler = dialect && new SqlCompiler(dialect);
    note(compiler ? { sql: compiler[kind](query), bindings: compiler.bindings } : documents[kind](query));
  };
  Object.assign(driver, {
    select: async (query) => read(query) && { rows: [] },
    stream: (query) => read(query) && (async function* () {})(),
    explain: async (query) => read(query) && [],
    pipeline: async (query) => read(query) && [],
    insert: async (query) => write("insert", query) ?? { count: 1, keys: query.rows.map((_, i) => i + 1) },
    update: async (query) => write("update", query) ?? 1,
    delete: async (query) => write("delete", query) ?? 1,
    patch: async () => {},
    canTransact: async () => false,
    lock: async () => ({ attempt: async () => true, close: async () => {} }),
  });
}

test.each(Object.keys(ENGINES))("each query method compiles to the expected statements on %s", async (engine) => {
  const [config, dialect] = ENGINES[engine];
  vi.setSystemTime(new Date("2026-01-02T03:04:05Z"));
  onTestFinished(() => vi.useRealTimers());
  configure({ connections: { main: config } });
  registerModels([Author, Post, Tag, Note]);
  const lines = [];
  recordInto(lines, dialect);
  for (const [name, call] of Object.entries(CALLS)) {
    lines.push(`\n# ${name}`);
    try {
      await call();
    } catch (error) {
      if (!error.code) throw error;
      lines.push(`throws ${error.name}`);
    }
  }
  await expect(`${lines.join("\n").trim()}\n`).toMatchFileSnapshot(`expected/${engine}.txt`);
});

const chainOf = (value) => {
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype ? [] : [prototype, ...chainOf(prototype)];
};

function everyKindOfQuery() {
  configure({ connections: { main: ENGINES.sqlite[0] } });
  return [Post.query(), db().table("posts"), ...RELATIONS()];
}

test("every method of a query has its expected statements", () => {
  const names = new Set(everyKindOfQuery().flatMap(chainOf).flatMap(Object.getOwnPropertyNames));
  expect([...names].filter((name) => !(name in CALLS) && !SILENT.includes(name))).toEqual([]);
});

test("a query has at most three classes, and keeps its state out of the way of scopes", () => {
  for (const query of everyKindOfQuery()) {
    expect(chainOf(query).length).toBeLessThanOrEqual(3);
    expect(Object.getOwnPropertyNames(query)).toEqual([]);
  }
});

test.each(["complete", "owner", "state", "source", "describe", "fix"])("a scope may be called %s", (name) => {
  configure({ connections: { main: ENGINES.sqlite[0] } });
  class Task extends Model {
    static schema = { id: column("increments") };
    static [`scope${name[0].toUpperCase()}${name.slice(1)}`] = (query) => query.where("id", 1);
  }
  expect(Task.query()[name]().toSql()).toMatch(/WHERE "tasks"."id" = \?$/);
});
