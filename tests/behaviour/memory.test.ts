import { column, Model, UnsupportedError } from "eloquent-ts";
import { expect, test } from "vitest";
import { DATABASES, eachEngine, failure } from "../support/engines.ts";

class Country extends Model {
  static table = "countries";
  static rows = [
    { id: 1, code: "US", continent: "America", population: 331_000_000, tags: ["big"] },
    { id: 2, code: "CA", continent: "America", population: 38_000_000 },
    { id: 3, code: "DE", continent: "Europe", population: 83_000_000, note: null },
  ];
  getFormattedPopulationAttribute() {
    return `${this.population / 1e6}M`;
  }
  people() {
    return this.hasMany(Person, "country_code", "code");
  }
}

class Person extends Model {
  static schema = { name: column("string"), country_code: column("string") };
  country() {
    return this.belongsTo(Country, "country_code", "code");
  }
  visited() {
    return this.belongsToMany(Country, "visits", "person_id", "code", "id", "code").withPivot({
      code: column("string", 2, { notNull: true }),
      year: column("int"),
    });
  }
}

test("rows are queried with no database and no schema", async () => {
  expect([Country.usesSushi(), Person.usesSushi()]).toEqual([true, false]);
  expect(
    await Country.where("continent", "America")
      .orWhere("code", "DE")
      .orderBy("population", "desc")
      .offset(1)
      .limit(1)
      .pluck("code"),
  ).toEqual(["DE"]);
  expect([
    await Country.sum("population"),
    await Country.avg("id"),
    await Country.whereNull("note").count(),
    await Country.whereBetween("population", [5e7, 1e8]).exists(),
  ]).toEqual([452_000_000, 2, 3, true]);
  const canada = await Country.find("2");
  expect([canada.formatted_population, canada.toObject(), (await Country.select("code").first()).toObject()]).toEqual([
    "38M",
    Country.rows[1],
    { code: "US" },
  ]);
  expect([
    (await Country.paginate(2, 2)).data.length,
    await Country.select("continent", "count(*) as n").groupBy("continent").pluck("n"),
  ]).toEqual([1, [2, 1]]);
});

test("getRows is asked on each query", async () => {
  let version = 0;
  class Live extends Model {
    static async getRows() {
      return [{ key: "version", value: ++version }];
    }
  }
  expect([Live.usesSushi(), await Live.value("value"), await Live.cache(60).value("value")]).toEqual([true, 1, 2]);
});

test("writes are refused, and the source rows cannot be changed through a model", async () => {
  const us = await Country.first();
  us.tags.push("changed");
  (await Country.pluck("tags"))[0].push("changed");
  for (const attempt of [
    () => us.save(),
    () => us.delete(),
    () => Country.create({}),
    () => Country.insert({ id: 4 }),
    () => Country.query().update({ code: "" }),
    () => Country.destroy(1),
    () => Country.whereRaw("1"),
  ]) {
    expect(await failure(attempt)).toBeInstanceOf(UnsupportedError);
  }
  expect(Country.rows[0].tags).toEqual(["big"]);
});

eachEngine(
  [Country, Person],
  () => {
    test("they take part in relations with stored models", async () => {
      const [ann] = await Person.createMany([
        { name: "ann", country_code: "DE" },
        { name: "bob", country_code: "US" },
        { name: "cy" },
      ]);
      await ann.visited().sync({ US: { year: 2020 }, CA: {} });
      const people = await Person.with("country", { visited: (q) => q.orderBy("code") })
        .withCount("visited")
        .orderBy("name");
      expect(
        people.map(({ relations, visited_count }) => [
          relations.country?.code,
          relations.visited.map(({ code, pivot }) => code + pivot.year).join(),
          visited_count,
        ]),
      ).toEqual([
        ["DE", "CAnull,US2020", 2],
        ["US", "", 0],
        [undefined, "", 0],
      ]);
      expect([
        await Person.whereRelation("country", "continent", "Europe").pluck("name"),
        await Country.doesntHave("people").pluck("code"),
        await Person.doesntHave("country").count(),
        await Person.has("visited", "=", 2).count(),
      ]).toEqual([["ann"], ["CA"], 1, 1]);
      expect((await ann.visited().where("code", "US").first()).pivot.year).toBe(2020);
    });
  },
  { engines: DATABASES },
);

test("times that are held as text compare with Dates", async () => {
  class Launch extends Model {
    static rows = [{ id: 1, at: "2020-06-01T00:00:00Z" }];
  }
  const counts = [Launch.where("at", ">", new Date(0)), Launch.whereYear("at", 2020), Launch.whereYear("at", 2021)];
  expect(await Promise.all(counts.map((query) => query.count()))).toEqual([1, 1, 0]);
});

test("arguments that a call cannot honour are refused", async () => {
  const errors = [await failure(() => Country.distinctOn()), await failure(Country.pluck("id", "code", "continent"))];
  expect(errors.map(({ code }) => code)).toEqual(["INVALID_QUERY", "INVALID_QUERY"]);
});
