import {
  closeAllConnections,
  column,
  DataError,
  db,
  InvalidQueryError,
  MassAssignmentError,
  Model,
  ValidationError,
  validate,
} from "eloquent-ts";
import { recordQueries } from "eloquent-ts/testing";
import { afterEach, expect, test } from "vitest";
import { z } from "zod";
import { eachEngine, failure } from "../support/engines.ts";

class Sample extends Model {
  static schema = {
    id: column("bigIncrements"),
    count: column("int"),
    positive: column("int", { unsigned: true }),
    ratio: column("float"),
    big: column("bigint"),
    price: column("decimal"),
    fine: column("decimal", { precision: 20, scale: 6 }),
    token: column("string", 30),
    body: column("text"),
    status: column("enum", { values: ["live", "draft", "it's"] }),
    at: column("time"),
    uid: column("uuid"),
    oid: column("objectId"),
    flag: column("boolean"),
    bytes: column("binary"),
    settings: column("json"),
    day: column("date"),
    stamp: column("timestamp"),
    moment: column("datetime"),
    renamed: column("string", { name: 'odd "name' }),
    parent_id: column("int"),
  };
  children() {
    return this.hasMany(Sample, "parent_id");
  }
}

class Defaults extends Model {
  static tableName = "defaults";
  static schema = {
    id: column("uuid", { primary: true }),
    text: column("text", { default: "it's \\ ? $1" }),
    count: column("int", { default: -3 }),
    big: column("bigint", { default: 2n ** 60n }),
    price: column("decimal", { default: "1.5" }),
    flag: column("boolean", { default: false }),
    settings: column("json", { default: { a: ["x'"] } }),
    day: column("date", { default: "2026-03-01" }),
    moment: column("datetime", { default: "2026-03-01T10:00:00.5Z" }),
    bytes: column("binary", { default: Buffer.from([0, 255]) }),
    made: column("int", { default: () => 7 }),
  };
}

class Checked extends Model {
  static schema = {
    name: validate(column("string"), { required: true, min: 2, max: 4, pattern: /^[a-z]+$/g }),
    email: validate(column("string"), { email: true }),
    age: validate(column("int"), { min: 18 }),
    code: validate(column("string"), { numeric: true, max: 10 }),
    size: validate(column("string"), { in: ["s", "m"] }),
    even: validate(column("int"), async (value) => value % 2 === 0 || "even must be even"),
    tags: validate(column("json"), z.array(z.string())),
  };
}

const FULL = {
  count: -(2 ** 31),
  positive: 2 ** 32 - 1,
  ratio: 0.1 + 0.2,
  big: 9007199254740993n,
  price: "0.10",
  fine: "123456789.000001",
  token: "Ünï 🎉 ? '\"\\ ",
  body: "a\r\nb",
  status: "it's",
  at: "23:59:59.123",
  uid: "0b0e7d6c-1111-4222-8333-444455556666",
  oid: "0123456789abcdef01234567",
  flag: false,
  bytes: Buffer.from([0, 255, 39]),
  settings: { a: [1, "2", null, { b: true }], é: 1.5 },
  day: "2026-03-01",
  stamp: new Date("2026-03-01T10:00:00.123Z"),
  moment: new Date("1962-02-18T00:00:00Z"),
  renamed: "x",
};

const zone = process.env.TZ;
afterEach(() => {
  if (zone === undefined) delete process.env.TZ;
  else process.env.TZ = zone;
});

eachEngine([Sample, Defaults, Checked], (engine) => {
  test("every type reads back as it was written, and can be searched for", async () => {
    const created = await Sample.create(FULL);
    const found = await Sample.findOrFail(created.id);
    expect({ ...found }).toEqual({ ...FULL, id: created.id, parent_id: null });
    expect({ ...created }).toEqual({ ...found });
    expect(found.isDirty()).toBe(false);
    for (const [name, value] of Object.entries(FULL).filter(([key]) => key !== "settings")) {
      expect([
        name,
        await Sample.where(name, value).count(),
        await Sample.whereIn(name, Array(60).fill(value)).count(),
      ]).toEqual([name, 1, 1]);
      expect(await Sample.pluck(name)).toEqual([value]);
    }
  });

  test.each([
    ["at", ["00:00:00", "09:30:00.500", "23:59:59"]],
    ["day", ["1962-02-18", "2026-03-01", "2026-03-02"]],
    ["moment", ["1962-02-18T00:00:00Z", "2026-03-01T10:00:00.123Z", "2026-03-01T10:00:00.124Z"]],
  ])("a list of values of %s matches its members, each time that it is run", async (name, values) => {
    const ids = (await Sample.createMany([...values, null].map((value) => ({ [name]: value })))).map(({ id }) => id);
    for (const out of [0, 1, 2]) {
      const list = values.toSpliced(out, 1);
      expect(await Sample.whereIn(name, list).orderBy("id").pluck("id")).toEqual(ids.slice(0, 3).toSpliced(out, 1));
      expect(await Sample.whereNotIn(name, list).pluck("id")).toEqual([ids[out]]);
    }
  });

  test("a list of times matches as a connection's first statement", async () => {
    await Sample.create({ at: "09:30:00" });
    await closeAllConnections();
    const query = () => Sample.whereIn("at", ["09:30:00", "10:00:00"]);
    const before = query().toSql();
    expect(await query().count()).toBe(1);
    // The text names cache entries, and only MySQL 8 needs another.
    expect(query().toSql() === before).toBe(engine.name !== "mysql8");
  });

  test.each([1, "1", "", true, 1.5, [], "null"])("the JSON scalar or array %j keeps its type", async (settings) => {
    expect((await (await Sample.create({ settings })).fresh()).settings).toEqual(settings);
  });

  test("text compares by case and by trailing space", async () => {
    await Sample.createMany([{ token: "a" }, { token: "A" }, { token: "a " }, { token: "á" }]);
    expect(await Sample.where("token", "a").count()).toBe(1);
    expect(await Sample.orderBy("token").pluck("token")).toEqual(["A", "a", "a ", "á"]);
  });

  test("defaults are the same from the model and from the database", async () => {
    const expected = {
      text: "it's \\ ? $1",
      count: -3,
      big: 2n ** 60n,
      price: "1.50",
      flag: false,
      settings: { a: ["x'"] },
      day: "2026-03-01",
      moment: new Date("2026-03-01T10:00:00.5Z"),
      bytes: Buffer.from([0, 255]),
    };
    const created = await Defaults.create();
    expect(created).toMatchObject({ ...expected, made: 7, id: expect.stringMatching(/^[0-9a-f-]{36}$/) });
    expect(await created.fresh()).toMatchObject(expected);
    if (engine.isMongo) return;
    await db().table("defaults").insert({ id: FULL.uid });
    expect(await Defaults.find(FULL.uid)).toMatchObject(expected);
  });

  test("undefined in a condition throws before anything is sent", async () => {
    await Sample.createMany([{ token: "a" }, {}]);
    const attempts = [
      () => Sample.where("token", undefined).get(),
      () => Sample.where({ token: undefined }).delete(),
      () => Sample.where((q) => q.where("token", "=", undefined)).update({ count: 1 }),
      () => Sample.whereIn("token", ["a", undefined]).delete(),
      () => Sample.findOneBy("token", undefined),
      () => Sample.whereIn("token", undefined),
      () => Sample.where("token"),
    ];
    const sent = await recordQueries(async () => {
      for (const attempt of attempts)
        expect(await failure(attempt)).toMatchObject({
          code: "INVALID_QUERY",
          message: expect.stringContaining("token"),
        });
      for (const attempt of [
        () => Sample.find(undefined),
        () => Sample.deleteById(undefined),
        () => new Sample().delete(undefined),
      ])
        expect(await failure(attempt)).toBeInstanceOf(InvalidQueryError);
    });
    expect(sent).toEqual([]);
    expect([
      await Sample.where("token", null).count(),
      await Sample.whereIn("token", []).count(),
      await Sample.whereNotIn("token", []).count(),
    ]).toEqual([1, 0, 2]);
  });

  test("a value never becomes an operator", async () => {
    await Sample.createMany([{ token: "abc" }, { token: "0" }, { token: "$token" }, { token: "like" }]);
    for (const value of [{ $ne: null }, ["a"], /a/])
      expect((await failure(() => Sample.where("token", value).get())).code).toMatch(/INVALID_QUERY|VALIDATION/);
    expect(await failure(() => Sample.where("settings->a", { $ne: 1 }))).toBeInstanceOf(InvalidQueryError);
    expect(await Sample.where("token", 0).pluck("token")).toEqual(["0"]);
    for (const token of ["$token", "like"]) expect(await Sample.where("token", token).pluck("token")).toEqual([token]);
    await Sample.where("token", "abc").increment("count", 1, { body: "$token" });
    expect(await Sample.where("token", "abc").value("body")).toBe("$token");
  });

  test("request text is refused as a column, direction, operator, path or limit", async () => {
    const evil = "id; drop table samples";
    const attempts = [
      () => Sample.orderBy(evil),
      () => Sample.orderBy("id", evil),
      () => Sample.where(evil, 1),
      () => Sample.where("id", evil, 1),
      () => Sample.where("settings->a') or 1=1 --", 1),
      () => Sample.where("settings->$where", 1),
      () => Sample.limit(evil),
      () => Sample.offset(-1),
      () => Sample.select(evil),
      () => Sample.select(`id as ${evil}`),
      () => Sample.groupBy(evil),
      () => Sample.with("delete"),
      () => Sample.with("constructor"),
      () => Sample.orderBy({ kind: "raw", sql: evil, bindings: [] }),
      () => db().table("samples").orderBy(evil),
      () => Sample.paginate(evil),
    ];
    for (const attempt of attempts) expect(await failure(attempt), String(attempt)).toBeInstanceOf(InvalidQueryError);
  });

  test("__proto__ pollutes nothing", async () => {
    const hostile = JSON.parse('{"__proto__": {"isAdmin": true}}');
    expect(await failure(() => new Sample().fill(hostile))).toBeInstanceOf(MassAssignmentError);
    expect(await failure(Sample.query().update(hostile))).toBeInstanceOf(MassAssignmentError);
    const { settings } = await (await Sample.create({ settings: hostile })).fresh();
    expect([Object.keys(settings), settings.isAdmin, {}.isAdmin]).toEqual([["__proto__"], undefined, undefined]);
  });

  test.each(["America/Los_Angeles", "Pacific/Auckland"])("days and instants do not move under %s", async (timeZone) => {
    process.env.TZ = timeZone;
    expect(new Date(0).getTimezoneOffset()).not.toBe(0);
    await Sample.create({ day: "2026-03-01", moment: "2026-03-08T02:30:00Z" });
    if (!engine.isMongo) await db().table("samples").insert({ count: 1 });
    const rows = await Sample.orderBy("id").get();
    expect(rows[0]).toMatchObject({ day: "2026-03-01", moment: new Date("2026-03-08T02:30:00Z") });
    for (const { stamp } of rows) expect(Math.abs(stamp - Date.now())).toBeLessThan(600_000);
    expect(
      await Sample.whereDate("moment", "2026-03-08")
        .whereMonth("day", 3)
        .whereDay("moment", 8)
        .whereYear("day", 2026)
        .count(),
    ).toBe(1);
  });

  test("bigints and decimals are exact through relations, aggregates and the cache", async () => {
    const parent = await Sample.create();
    await parent.children().createMany([
      { big: 9007199254740993n, price: "0.10", fine: "0.000001" },
      { big: 2n, price: 0.2, fine: "123456789.1" },
    ]);
    for (let round = 0; round < 2; round++) {
      const found = await Sample.with({ children: (q) => q.orderBy("id").limit(5) })
        .withSum("children", "big")
        .withSum("children", "price")
        .withMax("children", "big")
        .cache(60)
        .find(parent.id);
      expect(found.relations.children[0]).toMatchObject({ big: 9007199254740993n, price: "0.10" });
      expect(found).toMatchObject({
        children_sum_big: 9007199254740995n,
        children_sum_price: "0.30",
        children_max_big: 9007199254740993n,
      });
    }
    expect([
      await Sample.sum("big"),
      await Sample.sum("price"),
      await Sample.sum("fine"),
      await Sample.min("price"),
    ]).toEqual([9007199254740995n, "0.30", "123456789.100001", "0.10"]);
    expect(await Sample.where("big", 9007199254740992n).count()).toBe(0);
    expect(JSON.stringify(await Sample.select("big").where("big", ">", 2).first())).toBe('{"big":"9007199254740993"}');
  });

  test("a change inside JSON is saved, and an equal value is not a change", async () => {
    const sample = await (
      await Sample.create({ settings: { theme: "light", tabs: [1] }, moment: new Date(0), price: "1.50" })
    ).fresh();
    sample.settings.theme = "dark";
    sample.moment.setUTCFullYear(1980);
    await sample.save();
    expect(await sample.fresh()).toMatchObject({
      settings: { theme: "dark", tabs: [1] },
      moment: new Date("1980-01-01"),
    });
    sample.settings.tabs.push(2);
    expect(sample.isDirty("settings")).toBe(true);
    sample.fill({ settings: { tabs: [1], theme: "dark" }, moment: "1980-01-01T00:00:00Z", price: 1.5 });
    expect(sample.isDirty()).toBe(false);
    expect(await recordQueries(() => sample.save())).toEqual([]);
  });

  test("clear text from a form is converted, and the rest is refused by name", async () => {
    const sample = await Sample.create({
      count: "42",
      flag: "true",
      moment: "2026-03-01T10:00:00+02:00",
      big: "12",
      price: 3,
      ratio: "1e3",
    });
    expect(sample).toMatchObject({
      count: 42,
      flag: true,
      moment: new Date("2026-03-01T08:00:00Z"),
      big: 12n,
      price: "3.00",
      ratio: 1000,
    });
    const bad = [
      ["count", "abc"],
      ["count", ""],
      ["count", 1.5],
      ["count", 2 ** 31],
      ["positive", -1],
      ["id", 2 ** 53],
      ["day", "03/04/2026"],
      ["day", "2026-02-30"],
      ["moment", "03/04/2026"],
      ["moment", new Date(Number.NaN)],
      ["flag", "maybe"],
      ["price", "0.001"],
      ["price", "123456789"],
      ["token", "x".repeat(31)],
      ["token", "\0"],
      ["status", "gone"],
      ["ratio", Number.NaN],
      ["big", 2n ** 63n],
      ["uid", "1"],
      ["at", "25:00"],
      ["settings", { a: Number.NaN }],
    ];
    for (const [name, value] of bad)
      expect(Object.keys((await failure(Sample.create({ [name]: value }))).errors), `${name} ${String(value)}`).toEqual(
        [name],
      );
    expect(await Sample.count()).toBe(1);
  });

  test("a stored integer past 2^53 is an error, not a near value", async () => {
    await db()
      .table("samples")
      .insert({ [engine.isMongo ? "_id" : "id"]: 1, parent_id: null, count: 1 });
    class Narrow extends Model {
      static tableName = "samples";
      static schema = { big: column("int") };
    }
    await Sample.query().update({ big: 9007199254740993n });
    const error = await failure(Narrow.pluck("big"));
    expect(error).toBeInstanceOf(DataError);
    expect(error.message).toContain("Narrow.big");
  });

  test("every rule reports by field", async () => {
    const error = await failure(
      Checked.create({ name: "ABCDE", email: "a@b", age: 3, code: "11", size: "l", even: 3, tags: [1] }),
    );
    expect(error).toBeInstanceOf(ValidationError);
    expect(Object.keys(error.errors)).toEqual(["name", "email", "age", "code", "size", "even", "tags"]);
    expect(error.errors.name).toHaveLength(2);
    expect((await failure(Checked.create({}))).errors).toEqual({ name: ["name is required"] });
    const [first] = await Checked.createMany([
      { name: "ab", email: "a@b.io", age: "18", code: "9.5", size: "s", even: 2, tags: ["x"] },
      { name: "ab" },
    ]);
    for (const attempt of [
      () => first.update({ age: 1 }),
      () => Checked.query().update({ age: 1 }),
      () => Checked.insert({ name: "ab", age: 1 }),
    ]) {
      expect((await failure(attempt)).errors).toEqual({ age: ["age must be at least 18"] });
    }
  });

  test("text that looks like an ObjectId stays text", async () => {
    await Sample.create({ token: FULL.oid, oid: FULL.oid });
    expect(await Sample.where("token", FULL.oid).where("oid", FULL.oid).count()).toBe(1);
    if (!engine.isMongo) return;
    const { token, oid } = await db().collection("samples").findOne();
    expect([typeof token, oid._bsontype]).toEqual(["string", "ObjectId"]);
  });
});
