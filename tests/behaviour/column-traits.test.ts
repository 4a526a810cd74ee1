import { column, db, Migrator, Model, raw, UniqueViolationError, UnsupportedError, ValidationError } from "eloquent-ts";
import { expect, test } from "vitest";
import { eachEngine, failure, range, SQL } from "../support/engines.ts";

const LISTS = {
  string: ["a", 'b "c", {d}\\', "", "NULL", "é😀"],
  int: [1, -2],
  bigint: [2n ** 62n],
  float: [0.1],
  decimal: ["1.50"],
  boolean: [true, false],
  date: ["2024-02-29"],
  time: ["09:30:00"],
  datetime: [new Date("2024-03-01T10:00:00.123Z")],
  uuid: ["00000000-0000-4000-8000-000000000001"],
  binary: [Buffer.from([0, 255])],
};

class Basket extends Model {
  static schema = {
    id: column("increments"),
    sizes: column("enum", { values: ["s", "m"], array: true, default: ["s"] }),
    ...Object.fromEntries(Object.keys(LISTS).map((type) => [`${type}s`, column(type, { array: true })])),
  };
}

class Member extends Model {
  static schema = {
    id: column("ulid", { primary: true }),
    ref: column("uuid", { version: 7 }),
    email: column("string", { caseInsensitive: true, unique: true }),
    tier: column("enum", { values: ["low", "high"], nativeType: "tier" }),
    country: column("char", 2),
    tiny: column("tinyint"),
    small: column("smallint", { unsigned: true }),
    whole: column("datetime", { precision: 0 }),
    seen: column("datetime", { touchOnUpdate: true }),
  };
  static database = { indexes: [{ columns: ["country", "tiny"], descending: ["tiny"] }] };
  letters() {
    return this.hasMany(Letter, "email", "email");
  }
}

class Letter extends Model {
  static schema = { id: column("increments"), email: column("string", { caseInsensitive: true }) };
  static database = { inferConstraints: false };
}

eachEngine([Basket, Member, Letter], () => {
  test("an array of each type reads back, and is found by its items and as a whole", async () => {
    const values = Object.fromEntries(Object.entries(LISTS).map(([type, items]) => [`${type}s`, items]));
    const [{ id }] = await Basket.createMany([values, { strings: [] }]);
    expect({ ...(await Basket.find(id)) }).toEqual({ id, sizes: ["s"], ...values });
    for (const [name, items] of Object.entries(values))
      for (const query of [
        Basket.whereContains(name, items),
        Basket.whereOverlaps(name, items),
        Basket.whereContains(name, items[0]),
        Basket.where(name, items),
      ])
        expect(await query.pluck("id"), name).toEqual([id]);
  });

  test("whereContains needs every item, and whereOverlaps any", async () => {
    await Basket.createMany([{ ints: [1, 2] }, { ints: [2, 3] }, { ints: [] }, {}]);
    const counts = (items) =>
      Promise.all([Basket.whereContains("ints", items).count(), Basket.whereOverlaps("ints", items).count()]);
    expect([await counts([1, 2]), await counts([1, 3]), await counts([9]), await counts([])]).toEqual([
      [1, 2],
      [0, 2],
      [0, 0],
      [4, 0],
    ]);
  });

  test("a change inside an array is saved, and a wrong item is refused", async () => {
    const basket = await Basket.create({ ints: [1] });
    basket.ints.push(2);
    await basket.save();
    expect((await basket.fresh()).ints).toEqual([1, 2]);
    for (const wrong of [{ ints: ["x"] }, { ints: 1 }, { sizes: ["xl"] }])
      expect(await failure(Basket.create(wrong))).toBeInstanceOf(ValidationError);
  });

  test("caseless text is found, sorted, joined and unique in any case", async () => {
    await Member.createMany(["b@x", "C@x", "A@x"].map((email) => ({ email })));
    await Letter.create({ email: "a@X" });
    const member = await Member.where("email", "a@X").with("letters").withCount("letters").sole();
    expect([member.email, member.letters_count, member.relations.letters.length]).toEqual(["A@x", 1, 1]);
    expect(await Member.whereIn("email", ["B@X", "c@x"]).count()).toBe(2);
    expect(await Member.orderBy("email").pluck("email")).toEqual(["A@x", "b@x", "C@x"]);
    expect(await failure(Member.create({ email: "B@X" }))).toBeInstanceOf(UniqueViolationError);
  });

  test("ULIDs and UUIDs of version 7 sort in the order that they were made", async () => {
    const made = await Member.createMany(range(50, (tiny) => ({ tiny })));
    expect([made[0].id, made[0].ref[14]]).toEqual([expect.stringMatching(/^[\da-z]{26}$/), "7"]);
    for (const key of ["id", "ref"]) expect(await Member.orderBy(key).pluck("tiny")).toEqual(range(50));
  });

  test("small integers, char and a native enum hold what fits, and refuse the rest", async () => {
    const values = { tiny: -128, small: 65535, country: "NZ", tier: "high" };
    await Member.create(values);
    expect(await Member.where(values).sole()).toMatchObject(values);
    for (const wrong of [{ tiny: 128 }, { small: -1 }, { country: "NZL" }, { tier: "top" }])
      expect(await failure(Member.create(wrong))).toBeInstanceOf(ValidationError);
  });

  test("a time is cut to its column's precision, in the model as in the row", async () => {
    const member = await Member.create({ whole: new Date("2024-03-31T23:59:59.999Z"), seen: new Date(0) });
    expect([member.whole, (await member.fresh()).whole]).toEqual(range(2, () => new Date("2024-03-31T23:59:59Z")));
    await member.update({ tiny: 1 });
    expect((await member.fresh()).seen.getUTCFullYear()).toBeGreaterThan(2020);
  });
});

class Line extends Model {
  static tableName = "items";
  static schema = {
    id: column("increments"),
    price: column("int"),
    amount: column("int"),
    total: column("int", { generated: raw("price * amount") }),
    at: column("datetime", { precision: 6 }),
    data: column("json"),
  };
  static database = { checks: { amount_is_positive: raw("amount > 0") } };
}

class BigLine extends Model {
  static schema = { id: column("int", { primary: true }), total: column("int") };
  static database = { view: raw("SELECT id, total FROM items WHERE total > 5") };
}

eachEngine(
  [Line, BigLine],
  () => {
    test("a generated column follows its row, and cannot be written", async () => {
      const line = await Line.create({ price: 2, amount: 3 });
      expect(line.total).toBe(6);
      await line.update({ amount: 4 });
      await line.replicate().save();
      expect([line.total, await Line.pluck("total")]).toEqual([8, [8, 8]]);
      expect((await failure(Line.query().update({ total: 1 }))).message).toMatch(/total.*(generated|database)/);
    });

    test("a check constraint refuses a row", async () => {
      expect((await failure(Line.create({ amount: 0 }))).message).toContain("amount_is_positive");
    });

    test("a view reads as a model, and takes no write", async () => {
      await Line.createMany([1, 3].map((amount) => ({ price: 2, amount })));
      const big = await BigLine.sole();
      expect(big.total).toBe(6);
      for (const write of [
        () => big.update({ total: 1 }),
        () => big.delete(),
        () => BigLine.create({ id: 9 }),
        () => BigLine.query().delete(),
      ])
        expect(await failure(write)).toBeInstanceOf(UnsupportedError);
    });

    test("microseconds survive a read, a page and a copy", async () => {
      await Line.createMany(range(7, (i) => ({ price: i, at: `2024-03-01T10:00:00.12345${6 - i}Z` })));
      const prices = [];
      for (let page = {}; page.next_cursor !== null; prices.push(...page.data.map(({ price }) => price)))
        page = await Line.orderBy("at").cursorPaginate(2, page.next_cursor);
      expect(prices).toEqual(range(7).toReversed());
      const first = await Line.orderBy("id").first();
      await first.replicate().save();
      expect(await Line.where("at", first.at).pluck("price")).toEqual([0, 0]);
    });

    test("a 64-bit number in JSON survives a change to another key", async () => {
      await db().raw(`INSERT INTO items (data) VALUES ('{"ref": 1234567890123456789, "seen": false}')`);
      const line = await Line.sole();
      line.data.seen = true;
      await line.save();
      const { ref, seen } = (await line.fresh()).data;
      expect([String(ref), seen]).toEqual(["1234567890123456789", true]);
    });
  },
  { engines: [...SQL, "sqlite3"] },
);

eachEngine(
  [],
  () => {
    test.each([
      ["a check", (schema) => schema.create("a", (t) => void t.check("named", "1 > 0"))],
      ["a view", (schema) => schema.view("a", "SELECT 1")],
      ["a generated column", (schema) => schema.create("a", (t) => void t.integer("n").storedAs("1"))],
    ])("%s is refused", async (_, up) => {
      expect((await failure(new Migrator({ migrations: { up: { up } } }).migrate())).message).toContain("MongoDB");
    });
  },
  { engines: ["mongo"] },
);
