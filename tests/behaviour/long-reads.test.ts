import { AsyncLocalStorage } from "node:async_hooks";
import { column, db, Model, QueryError } from "eloquent-ts";
import { beforeAll, expect, test } from "vitest";
import { eachEngine, failure, range } from "../support/engines.ts";

const caller = new AsyncLocalStorage();

class Line extends Model {
  static schema = { id: column("increments"), text: column("string") };
  static casts = { text: { get: (text) => caller.getStore()?.(text) ?? text, set: (text) => text } };
}

const LINES = range(3000, (i) => ({ id: i + 1, text: `line ${i + 1}` }));

eachEngine(
  [Line],
  (engine) => {
    beforeAll(() => Line.insert(LINES));

    test.each([1, 31, 32, 33, 64, 65, 3000])("each of %i rows is read once, in order", async (count) => {
      const seen = [];
      const lines = await caller.run(
        (text) => void seen.push(text),
        () => Line.where("id", "<=", count).orderBy("id").get(),
      );
      const expected = LINES.slice(0, count);
      expect([lines.map((line) => ({ ...line })), seen]).toEqual([expected, expected.map(({ text }) => text)]);
      const plain = db().table("lines").select("text").orderBy("text").limit(count);
      expect(await plain.get()).toEqual(
        LINES.map(({ text }) => text)
          .sort()
          .slice(0, count)
          .map((text) => ({ text })),
      );
    });

    test("casts run in the context of their own caller", async () => {
      const read = (name) =>
        caller.run(
          () => name,
          async () => [...new Set((await Line.all()).map(({ text }) => text))],
        );
      for (const round of ["a", "b"]) {
        const names = range(3, (i) => `${round}${i}`);
        expect(await Promise.all(names.map(read))).toEqual(names.map((name) => [name]));
      }
    });

    test.each([1, 40, 3000])("a cast that throws at row %i fails that read alone", async (id) => {
      const refuse = (text) => {
        if (text === `line ${id}`) throw new Error("on purpose");
      };
      const error = await failure(caller.run(refuse, () => Line.orderBy("id").get()));
      expect(error.cause?.message ?? error.message).toBe("on purpose");
      expect(await Line.all()).toHaveLength(3000);
    });

    test.runIf(engine.isMysql)("an error from the server after many rows gives no short answer", async () => {
      const overflowing = Line.whereRaw("9223372036854773807 + id > 0").orderBy("id");
      expect(await failure(overflowing.get())).toBeInstanceOf(QueryError);
      expect(await overflowing.limit(2000).get()).toHaveLength(2000);
    });
  },
  { keepRows: true },
);
