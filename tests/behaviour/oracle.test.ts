import { column, Model } from "eloquent-ts";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { DATABASES, eachEngine } from "../support/engines.ts";

// Random queries must give the rows that plain JavaScript says they should, with SQL's three-valued logic.

const SEED = 20_260_301;
const DOMAINS = {
  n: [-1, 0, 1, 2, 40_000],
  text: ["", "a", "A", "a ", "ab", "é", "É", "$n", "%", "a_b", "\uFF5E", "🎉"],
  price: ["-1.50", "0.00", "0.10", "2.00", "10.00"],
  flag: [true, false],
  day: ["2025-12-31", "2026-03-01"],
  at: [new Date(0), new Date(1000), new Date(1001)],
  big: [-1n, 9007199254740992n, 9007199254740993n],
  "data->k": [1, 2, 10],
};
const NAMES = Object.keys(DOMAINS);
const schema = {
  id: column("increments"),
  n: column("int"),
  text: column("string"),
  price: column("decimal"),
  flag: column("boolean"),
  day: column("date"),
  at: column("datetime"),
  big: column("bigint"),
  data: column("json"),
};

const someValue = (name) => fc.constantFrom(...DOMAINS[name]);
const nullable = (name) => fc.option(someValue(name), { freq: 4 });
const cells = fc
  .sample(fc.record(Object.fromEntries(NAMES.map((name) => [name, nullable(name)]))), { seed: SEED, numRuns: 60 })
  .map((row, i) => ({ ...row, id: i + 1 }));
const rows = cells.map(({ "data->k": k, ...row }) => ({ ...row, data: row.id % 2 && k === null ? null : { k } }));

function sign(name, a, b) {
  if (a === null || b === null) return Number(b === null) - Number(a === null);
  if (typeof a === "string" && name !== "price") return Buffer.compare(Buffer.from(a), Buffer.from(b));
  const [x, y] = name === "big" ? [a, b] : [Number(a), Number(b)];
  return x < y ? -1 : Number(x > y);
}

const OPERATORS = {
  "=": (s) => s === 0,
  "!=": (s) => s !== 0,
  "<": (s) => s < 0,
  "<=": (s) => s <= 0,
  ">": (s) => s > 0,
  ">=": (s) => s >= 0,
};
const known = (value, truth) => (value === null ? null : truth());
const any = (truths) => (truths.includes(true) ? true : truths.includes(null) ? null : false);
const not = (truth) => known(truth, () => !truth);
const all = (truths) => not(any(truths.map(not)));
const likeRegex = (pattern, flags) =>
  new RegExp(`^${pattern.replace("$", "\\$").replaceAll("%", ".*").replaceAll("_", ".")}$`, flags);

const leaf = fc.constantFrom(...NAMES).chain((name) =>
  fc.oneof(
    fc.tuple(fc.constantFrom(...Object.keys(OPERATORS)), someValue(name)).map(([op, value]) => ({
      about: [name, op, value],
      add: (q) => q.where(name, op, value),
      holds: (row) => known(row[name], () => OPERATORS[op](sign(name, row[name], value))),
    })),
    fc.array(nullable(name), { maxLength: 3 }).map((values) => ({
      about: [name, values],
      add: (q) => q.whereIn(name, values),
      holds: (row) =>
        any(
          values.map((value) =>
            value === null ? row[name] === null : known(row[name], () => sign(name, row[name], value) === 0),
          ),
        ),
    })),
    fc.constant({ about: [name, null], add: (q) => q.whereNull(name), holds: (row) => row[name] === null }),
    fc
      .tuple(fc.constantFrom("a%", "%b", "_", "é", "%$%", "a_%", "%"), fc.boolean())
      .map(([pattern, caseSensitive]) => ({
        about: [pattern, caseSensitive],
        add: (q) => q.whereLike("text", pattern, { caseSensitive }),
        holds: ({ text }) => known(text, () => likeRegex(pattern, caseSensitive ? "u" : "iu").test(text)),
      })),
  ),
);

const { condition } = fc.letrec((tie) => ({
  condition: fc.oneof(
    { maxDepth: 3 },
    leaf,
    fc
      .tuple(
        fc.constantFrom("where", "orWhere", "whereNot", "orWhereNot"),
        fc.array(tie("condition"), { minLength: 1, maxLength: 3 }),
      )
      .map(([method, parts]) => ({
        about: [method, parts.map(({ about }) => about)],
        add: (q) => parts.reduce((query, { add }) => query[method](add), q),
        holds: (row) =>
          (method.startsWith("or") ? any : all)(
            parts.map(({ holds }) => (method.endsWith("Not") ? not(holds(row)) : holds(row))),
          ),
      })),
  ),
}));

function agreesWithOracle(model) {
  test("random conditions, orders and limits give the oracle's rows", async () => {
    const orders = fc.array(fc.tuple(fc.constantFrom(...NAMES), fc.constantFrom("asc", "desc")), { maxLength: 3 });
    await fc.assert(
      fc.asyncProperty(condition, orders, fc.nat(70), fc.nat(5), async ({ add, holds }, order, limit, offset) => {
        const matching = cells
          .filter(holds)
          .sort((a, b) =>
            order.reduce(
              (result, [name, direction]) => result || sign(name, a[name], b[name]) * (direction === "asc" ? 1 : -1),
              0,
            ),
          );
        const query = order
          .reduce((q, [name, direction]) => q.orderBy(name, direction), model.where(add))
          .orderBy("id");
        expect(await query.count()).toBe(matching.length);
        expect(await query.limit(limit).offset(offset).pluck("id")).toEqual(
          matching.slice(offset, offset + limit).map(({ id }) => id),
        );
      }),
      { seed: SEED, numRuns: 300 },
    );
  });
}

class Stored extends Model {
  static schema = schema;
}

eachEngine(
  [Stored],
  () => {
    beforeAll(() => Stored.createMany(rows));
    agreesWithOracle(Stored);
  },
  { engines: [...DATABASES, "sqlite3"], keepRows: true },
);

describe("memory", () => {
  agreesWithOracle(
    class Listed extends Model {
      static schema = schema;
      static rows = rows;
    },
  );
});
