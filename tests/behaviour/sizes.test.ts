import { randomBytes } from "node:crypto";
import { column, Model, QueryError } from "eloquent-ts";
import { toProblem } from "eloquent-ts/http";
import { expect, test } from "vitest";
import { eachEngine, failure, range } from "../support/engines.ts";

class Cell extends Model {
  static schema = { x: column("int", { primary: true }), y: column("string", { primary: true }), n: column("int") };
}

const KEY_TYPES = {
  bigint: (i) => 2n ** 62n + BigInt(i),
  decimal: (i) => `${i}.10`,
  datetime: (i) => new Date(i * 1001),
  date: (i) => `20${String(i).padStart(2, "0")}-01-01`,
  time: (i) => `10:00:${String(i).padStart(2, "0")}`,
  uuid: (i) => `00000000-0000-4000-8000-${i.toString(16).padStart(12, "0")}`,
  binary: (i) => Buffer.alloc(1 + (i % 3), 200 - i),
};

class Mixed extends Model {
  static schema = Object.fromEntries(
    Object.keys(KEY_TYPES).map((type) => [
      `a_${type}`,
      column(type, type === "binary" ? 8 : undefined, { primary: true }),
    ]),
  );
}

class Note extends Model {
  static schema = {
    id: column("increments"),
    text: column("text"),
    url: column("text", { index: true }),
    data: column("json"),
  };
}

eachEngine([Cell, Mixed, Note], (engine) => {
  test("a list of composite keys may be longer than a statement can bind", async () => {
    const keys = range(34_000, (i) => [i, `é${i % 7}`]);
    await Cell.insert([...keys.filter(([x]) => x % 100 === 0), [0, "é1"], [1, "é0"]].map(([x, y]) => ({ x, y })));
    expect([(await Cell.findMany(keys)).length, await Cell.deleteMany(keys), await Cell.count()]).toEqual([
      340, 340, 2,
    ]);
  });

  test("a long list of composite keys finds keys of every type", async () => {
    const keys = range(60, (i) => Object.values(KEY_TYPES).map((make) => make(i)));
    await Mixed.insert(
      keys.map((key) => Object.fromEntries(Object.keys(Mixed.schema).map((name, i) => [name, key[i]]))),
    );
    const wanted = [...keys.slice(10), ...range(60, (i) => keys[i].with(1, "0.01"))];
    expect((await Mixed.orderBy("a_bigint").findMany(wanted)).map((row) => row.getKey())).toEqual(keys.slice(10));
    expect(await Mixed.whereNot((query) => query.whereKey(wanted)).count()).toBe(10);
  });

  test("whereIn on a path takes a list of any length", async () => {
    await Note.insert([{ data: { n: 66_000 } }, { data: { n: -1 } }]);
    expect(await Note.whereIn("data->n", range(70_000)).count()).toBe(1);
  });

  const manyConditions = () =>
    range(70_000)
      .reduce((query, n) => query.orWhere("n", n), Cell.query())
      .count();
  const big = (megabytes) => "x".repeat(megabytes * 2 ** 20);
  const LIMITS = {
    sqlite: [
      // A runtime's own SQLite may be built with a higher limit.
      ...(process.env.TEST_SQLITE_CLIENT ? [] : [["32,766 values", manyConditions]]),
      ["50,000 bytes", () => Note.create({ text: "a" }).then(() => Note.whereLike("text", "a".repeat(20_000)).count())],
    ],
    pg: [
      ["65,535 values", manyConditions],
      ["2,704 bytes", () => Note.create({ url: randomBytes(3000).toString("base64") })],
    ],
    mysql: [["max_allowed_packet", () => Note.create({ text: big(17) })]],
    mysql8: [["max_allowed_packet", () => Note.create({ text: big(65) })]],
    mongo: [
      ["16 MB", () => Note.create({ text: big(20) })],
      ["16 MB", () => Note.create({ text: big(16) })],
      ["16 MB", () => Note.insert([{ text: "a" }, { text: big(17) }])],
      ["16 MB", () => Note.create({ text: big(9) }).then((note) => note.update({ data: big(9) }))],
      ["16 MB", () => Note.where("text", big(20)).count()],
      ["32 kB", () => Note.whereLike("text", "a".repeat(20_000)).count()],
    ],
  };

  test.each(LIMITS[engine.isSqlite ? "sqlite" : engine.name])(
    "past a limit, the error names it: %s",
    async (limit, work) => {
      const error = await failure(work);
      expect([error instanceof QueryError, error.message]).toEqual([true, expect.stringContaining(limit)]);
      expect([toProblem(error).status, await Cell.count()]).toEqual([422, 0]);
    },
  );
});
