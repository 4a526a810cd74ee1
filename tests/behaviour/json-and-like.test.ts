import { column, Model } from "eloquent-ts";
import { beforeAll, expect, test } from "vitest";
import { eachEngine } from "../support/engines.ts";

const DOCUMENTS = [
  { a: { 0: 1, b: 1 }, c: 1 },
  { a: [1, { b: 1 }], c: "1" },
  { a: [{ b: 1, 0: 1 }, { b: 2 }] },
  { a: [[1], [2, [1]]] },
  { a: { b: [1, "x"] }, c: [1, "x"] },
  { a: { b: [[1], ["x"], { b: 1 }] } },
  { a: { b: "x", 1: { b: 10 } }, c: "x" },
  { a: { b: 9.5, 1: { b: 9 } }, c: 10 },
  { a: { b: true, 0: { 0: "x" } }, c: true },
  { a: { b: false, 20240101120000: 5 } },
  { a: { b: 10 } },
  { a: { b: null } },
  { a: 1 },
  [{ a: { b: 1 } }, 1],
  1,
  "x",
  null,
];
const PATHS = [
  "",
  "->0",
  "->a",
  "->a->b",
  "->a->0",
  "->a->0->0",
  "->a->0->b",
  "->a->1->b",
  "->a->b->0",
  "->a->20240101120000",
];

// biome-ignore format: a list of words reads best packed.
const WORDS = [
  "οδος", "οδοσ", "ísafjörður", "straße", "москва", "ǆep", "ısparta", "istanbul", "երևան", "თბილისი", "ꭰꮳ", "𐐨𐐩", "ⱥⱦ",
  "kelvin", "µm", "a.b[c]^$", "x\ny",
];

class Entry extends Model {
  static schema = { id: column("increments"), data: column("json"), word: column("string") };
}

/** What a path holds, by the rule in the manual. */
function held(document, path) {
  const step = (value, key) =>
    typeof value === "object" && value !== null && Object.hasOwn(value, key) ? value[key] : null;
  return path.split("->").slice(1).reduce(step, document);
}

const RANKS = { boolean: 1, number: 2, string: 3 };
function byJson(a, b) {
  const [first, second] = [a, b].map((value) => RANKS[typeof value] ?? 0);
  return first - second || (first === 0 || a === b ? 0 : a < b ? -1 : 1);
}

const ids = (query) => query.orderBy("id").pluck("id");

eachEngine(
  [Entry],
  () => {
    beforeAll(() => Entry.insert(DOCUMENTS.map((data, i) => ({ id: i + 1, data, word: WORDS[i] }))));

    test.each(PATHS)("filters, sorts and aggregates agree on the path data%s", async (path) => {
      const name = `data${path}`;
      const values = DOCUMENTS.map((document) => held(document, path));
      const where = (test) => values.flatMap((value, i) => (test(value, DOCUMENTS[i]) ? [i + 1] : []));
      const isNumber = (value) => typeof value === "number";
      expect(await Entry.orderBy("id").pluck(name)).toEqual(values);
      expect({
        equal: await ids(Entry.where(name, 1)),
        unequal: await ids(Entry.where(name, "!=", 1)),
        less: await ids(Entry.where(name, "<", 10)),
        among: await ids(Entry.whereIn(name, [1, "x", true])),
        notAmong: await ids(Entry.whereNotIn(name, [1, 5])),
        like: await ids(Entry.whereLike(name, "X")),
        isNull: await ids(Entry.whereNull(name)),
        notNull: await ids(Entry.whereNotNull(name)),
        contains: await ids(Entry.whereJsonContains(name, 1)),
        lacks: await ids(Entry.whereJsonDoesntContain(name, "x")),
        sorted: await ids(Entry.orderBy(name)),
        reversed: await ids(Entry.orderByDesc(name)),
      }).toEqual({
        equal: where((value) => value === 1),
        unequal: where((value) => isNumber(value) && value !== 1),
        less: where((value) => isNumber(value) && value < 10),
        among: where((value) => [1, "x", true].includes(value)),
        notAmong: where((value) => isNumber(value) && value !== 1 && value !== 5),
        like: where((value) => value === "x"),
        isNull: where((value) => value === null),
        notNull: where((value) => value !== null),
        contains: where((value) => Array.isArray(value) && value.includes(1)),
        lacks: where((value) => Array.isArray(value) && !value.includes("x")),
        sorted: where(() => true).sort((a, b) => byJson(values[a - 1], values[b - 1])),
        reversed: where(() => true).sort((a, b) => byJson(values[b - 1], values[a - 1])),
      });
      if (!path) return;
      expect(await ids(Entry.whereColumn(name, "data->c"))).toEqual(
        where((value, document) => value === document?.c && typeof value !== "object"),
      );
      const numbers = values.filter(isNumber);
      expect([await Entry.sum(name), await Entry.max(name), await Entry.count(name)]).toEqual([
        numbers.reduce((sum, value) => sum + value, 0),
        numbers.length > 0 ? Math.max(...numbers) : null,
        values.filter((value) => value !== null).length,
      ]);
      const scalars = (list) => list.filter((value) => typeof value !== "object");
      const expected = [...new Set(scalars(values))].sort(byJson);
      const selected = () => Entry.select(`${name} as value`).orderBy("value");
      for (const query of [selected().groupBy("value"), selected().distinct()])
        expect(scalars((await query).map(({ value }) => value))).toEqual(expected);
    });

    test("like ignores case in every alphabet", async () => {
      const found = (pattern) => Entry.whereLike("word", pattern).orderBy("id").pluck("word");
      const upper = (word) =>
        [...word].map((letter) => ([...letter.toUpperCase()].length === 1 ? letter.toUpperCase() : letter)).join("");
      for (const word of WORDS.slice(2)) expect(await found(upper(word))).toEqual([word]);
      for (const pattern of ["ΟΔΟΣ", "οδος", "%Σ"]) expect(await found(pattern)).toEqual(["οδος", "οδοσ"]);
      expect([await found("İSTANBUL"), await found("STRAẞE"), await found("ǅ%"), await found("\u212a_lvin")]).toEqual([
        ["istanbul"],
        ["straße"],
        ["ǆep"],
        ["kelvin"],
      ]);
      expect([await found("ISAFJ%"), await found("istanbu"), await found("stanbul")]).toEqual([[], [], []]);
      for (const [i, word] of WORDS.entries()) await Entry.whereKey(i + 1).update({ word: upper(word) });
      for (const word of WORDS.slice(2)) expect(await found(word)).toEqual([upper(word)]);
    });
  },
  { keepRows: true },
);
