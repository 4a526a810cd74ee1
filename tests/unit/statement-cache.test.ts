import fc from "fast-check";
import { expect, test } from "vitest";
import { asOwnColumns } from "../../src/drivers/ast.ts";
import { mysqlDialect, unknownServer } from "../../src/drivers/mysql/dialect.ts";
import { postgresDialect } from "../../src/drivers/postgres/dialect.ts";
import { CachingCompiler } from "../../src/drivers/sql/statement-cache.ts";
import { SqlCompiler } from "../../src/drivers/sql/writes.ts";
import { sqliteDialect } from "../../src/drivers/sqlite/dialect.ts";
import { raw } from "../../src/schema/raw.ts";

const from = { name: "things" };
const field = (name, spec) => ({ kind: "field", table: "things", name, spec });
// Dialects write other placeholders for some of these values.
const COLUMNS = [
  [field("id", { type: "int" }), [1, 70_000]],
  [field("size", { type: "bigint" }), [1n, 2n ** 60n]],
  [field("note", { type: "native" }), ["007", 7]],
  [field("rank", { type: "enum", values: ["low", "high"], format: { mysql: "declaredOrder" } }), ["high", "other"]],
];
const fields = COLUMNS.map(([one]) => one);
const columns = asOwnColumns(fields.map((value) => ({ as: value.name, value })));

const anyOf = (...values) => fc.constantFrom(...values);
const pair = anyOf(...COLUMNS.flatMap(([left, values]) => values.map((value) => ({ left, value }))));
const leaf = fc.oneof(
  fc.tuple(pair, anyOf("=", "<")).map(([one, op]) => ({ kind: "compare", op, ...one })),
  pair.map(({ left }) => ({ kind: "null", left })),
  pair.map(({ left, value }) => ({ kind: "in", left, values: [value] })),
);
const where = fc.oneof(
  anyOf(undefined),
  leaf,
  leaf.map((part) => ({ kind: "not", part })),
  fc.record({ kind: anyOf("and", "or"), parts: fc.array(leaf, { maxLength: 2 }) }),
);
const select = fc
  .record({
    where,
    orderBy: fc.array(fc.record({ by: anyOf(...fields), descending: fc.boolean() }), { maxLength: 1 }),
    limit: anyOf(undefined, undefined, 0, 1, 5),
    offset: anyOf(undefined, undefined, 3),
    lock: anyOf(undefined, undefined, undefined, { mode: "update" }),
  })
  .map((clauses) => ({ from, columns, ...clauses }));
const row = fc.tuple(...COLUMNS.map(([, values]) => anyOf(...values, null, undefined, raw("? + 1", [2]))));
const statement = fc.oneof(
  select.map((query) => (compiler) => compiler.select(query)),
  fc.tuple(row, anyOf(undefined, fields[0])).map(([values, key]) => {
    return (compiler) => compiler.insert({ into: from, fields, rows: [values] }, key);
  }),
  fc.tuple(select, pair, anyOf("set", "increment")).map(([target, { left, value }, op]) => {
    return (compiler) => compiler.update({ target, set: [{ field: left, op, value }] });
  }),
);

test("a remembered statement is what the compiler would write, whatever came before it", () => {
  const dialects = [sqliteDialect, postgresDialect, mysqlDialect({ ...unknownServer(), isMysql: true })];
  const property = fc.property(statement, (compile) => {
    for (const dialect of dialects) {
      const [cached, plain] = [new CachingCompiler(dialect), new SqlCompiler(dialect)];
      expect([compile(cached), cached.bindings]).toEqual([compile(plain), plain.bindings]);
    }
  });
  fc.assert(property, { seed: 19, numRuns: 3000 });
});
