import { inspect } from "node:util";
import { configure, registerModels } from "eloquent-ts";
import { expect, onTestFinished, test, vi } from "vitest";
import { connectionNamed } from "../../src/connection/registry.ts";
import { compileUpdate, toDocument } from "../../src/drivers/mongo/writes.ts";
import { mysqlDialect } from "../../src/drivers/mysql/dialect.ts";
import { postgresDialect } from "../../src/drivers/postgres/dialect.ts";
import { SqlCompiler } from "../../src/drivers/sql/writes.ts";
import { sqliteDialect } from "../../src/drivers/sqlite/dialect.ts";
import { Author, CALLS, Note, Post, Tag } from "./calls.ts";

// What each query method compiles to. Nothing is sent, so every read is empty. To accept a change, run with -u.

const ENGINES = {
  sqlite: [{ driver: "sqlite", database: ":memory:" }, sqliteDialect],
  postgres: [{ driver: "pg", url: "postgres://unused.invalid/db" }, postgresDialect],
  mysql: [{ driver: "mysql", url: "mysql://unused.invalid/db" }, mysqlDialect({ isMariaDb: false, isMysql: false })],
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
