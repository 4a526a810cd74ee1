import {
  ConfigurationError,
  column,
  db,
  defineColumnType,
  defineMixin,
  Model,
  mixin,
  Query,
  Service,
  UniqueViolationError,
  ValidationError,
} from "eloquent-ts";
import { defineRoutes, ResourceController } from "eloquent-ts/http";
import { expect, test } from "vitest";
import { connectionNamed } from "../../src/connection/registry.ts";
import { schemaFromModels } from "../../src/migrations/desired-schema.ts";
import { diff } from "../../src/migrations/diff.ts";
import { LiveSchema } from "../../src/migrations/drift.ts";
import { replay } from "../../src/migrations/replay.ts";
import { infoOf } from "../../src/model/classes.ts";
import { eachEngine, failure } from "../support/engines.ts";
import { importFrom } from "../support/manual.ts";

const { Money, money, Sluggable, Product } = await importFrom(
  "docs/extending.md",
  "app/money.ts",
  "app/sluggable.ts",
  "app/models/Product.ts",
);

const address = defineColumnType({
  name: "address",
  base: column("string", 45),
  storage: { postgres: "INET" },
  convert: String,
  toDatabase: (text) => text,
  fromDatabase: (text) => text,
});

const Reviewed = defineMixin({
  name: "Reviewed",
  options: { least: 1 },
  columns: { stars: column("int", { notNull: true, default: 3 }), seen_at: column("datetime") },
  globalScopes: { good: (query, { least }) => query.where("stars", ">=", least) },
  onUpdate: { seen_at: (now) => now },
  hooks: { beforeDelete: (model) => model.stars < 5 },
  methods: { label: () => "the mixin's", other: () => "the mixin's" },
});

class Shop extends Model {
  static schema = {
    id: column("increments"),
    title: column("string"),
    rent: column(money),
    deposit: column(money, { default: new Money(500n) }),
    host: column(address),
    slug: mixin(Sluggable),
    reviews: mixin(Reviewed, { least: 2 }),
  };
  label() {
    return "its own";
  }
  products() {
    return this.belongsToMany(Product);
  }
}

class Code {
  constructor(parts) {
    this.parts = parts;
  }
}

const code = defineColumnType({
  name: "code",
  base: column("string", 20),
  convert(input) {
    if (!input.parts) throw new Error("must have parts");
    return input;
  },
  toDatabase: ({ parts }) => parts.join("-"),
  fromDatabase: (text) => new Code(text.split("-")),
});

class Region extends Model {
  static schema = { code: column(code, { primary: true }), name: column("string") };
  towns() {
    return this.hasMany(Town, "region_code");
  }
  visited() {
    return this.belongsToMany(Town, "visits");
  }
}

class Town extends Model {
  static schema = { id: column("increments"), region_code: column(code) };
  region() {
    return this.belongsTo(Region, "region_code");
  }
  visitors() {
    return this.belongsToMany(Region, "visits");
  }
}

eachEngine([Product, Shop, Region, Town], (engine) => {
  test("a custom type can be a key, and link models", async () => {
    const key = new Code(["de", "by"]);
    const region = await Region.create({ code: key });
    const town = await region.towns().create({});
    await region.update({ name: "Bavaria" });
    expect([town.region_code, (await Region.find(key)).name, (await region.fresh()).code]).toEqual([
      key,
      "Bavaria",
      key,
    ]);
    expect((await Region.with("towns").first()).relations.towns).toHaveLength(1);
    expect((await Town.with("region").first()).relations.region.code).toEqual(key);
    const other = Town.make();
    other.region().associate(region);
    expect([other.region_code, (await town.region()).code]).toEqual([key, key]);
    await town.visitors().attach(region);
    expect((await town.visitors().sync([key])).attached).toEqual([]);
    expect([(await town.visitors())[0].code, (await region.visited())[0].id]).toEqual([key, town.id]);
    expect(await town.visitors().detach([key])).toBe(1);
    await town.delete();
    expect([await region.delete(), await Region.count()]).toEqual([true, 0]);
  });

  const stock = () =>
    Product.createMany([
      { name: "Green Tea", price: "4.50" },
      { name: "Gold", price: new Money(2n ** 62n) },
      { name: "Refund", price: "-0.05" },
    ]);

  test("a custom type is stored as its base, and read, found and sorted as itself", async () => {
    const [tea] = await stock();
    expect(tea.price).toStrictEqual(new Money(450n));
    expect(Number(await db().table("products").where("name", "Green Tea").value("price"))).toBe(450);
    expect(await Product.orderBy("price").pluck("price")).toStrictEqual(
      [-5n, 450n, 2n ** 62n].map((cents) => new Money(cents)),
    );
    expect(await Product.where("price", new Money(450n)).pluck("name")).toEqual(["Green Tea"]);
    expect(await Product.whereIn("price", ["-0.05", "9.99"]).pluck("name")).toEqual(["Refund"]);
    expect(await Product.whereBetween("price", ["0.00", "5.00"]).count()).toBe(1);
    expect(await Product.min("price")).toStrictEqual(new Money(-5n));
    expect(Number(await Product.where("price", "<", "5.00").sum("price"))).toBe(445);
    expect(JSON.parse(JSON.stringify(await Product.find(tea.id))).price).toBe("4.50");
  });

  test("pages sorted by a custom type give each row once", async () => {
    await stock();
    const first = await Product.orderBy("price").cursorPaginate(2);
    const second = await Product.orderBy("price").cursorPaginate(2, first.next_cursor);
    expect([...first.data, ...second.data].map(({ name }) => name)).toEqual(["Refund", "Green Tea", "Gold"]);
  });

  test("an equal value of a custom type is no change, and every kind of write converts", async () => {
    await stock();
    const tea = await Product.query().whereSlug("green-tea").firstOrFail();
    tea.price = new Money(450n);
    expect(tea.isDirty()).toBe(false);
    await tea.update({ price: "5.00" });
    expect([tea.price, (await tea.fresh()).price]).toStrictEqual([new Money(500n), new Money(500n)]);
    await Product.whereKey(tea.id).update({ price: "6.00" });
    await Product.whereKey(tea.id).increment("price", 1);
    expect((await tea.fresh()).price.cents).toBe(601n);
    await Product.upsert({ slug: "green-tea", name: "Tea", price: "7.00" }, "slug");
    expect((await tea.fresh()).price.cents).toBe(700n);
  });

  test("a value that the type or its base refuses is a ValidationError, and nothing is stored", async () => {
    const wrong = await failure(Product.create({ name: "a", price: 4.5 }));
    expect(wrong).toBeInstanceOf(ValidationError);
    expect(wrong.errors).toEqual({ price: ['price must be an amount such as "12.50"'] });
    expect(await failure(Product.create({ name: "a", price: new Money(2n ** 63n) }))).toBeInstanceOf(ValidationError);
    expect(await Product.count()).toBe(0);
  });

  test("a custom type keeps null, takes a default, and gets the storage that it names without drift", async () => {
    const shop = await (await Shop.create({ title: "A", host: "10.0.0.1" })).fresh();
    expect([shop.rent, shop.deposit, shop.host]).toStrictEqual([null, new Money(500n), "10.0.0.1"]);
    expect(await Shop.where("host", "10.0.0.1").count()).toBe(1);
    if (engine.name === "pg")
      expect(await db().raw("SELECT pg_typeof(host)::text AS type FROM shops")).toEqual([{ type: "inet" }]);
    const wanted = schemaFromModels([Product, Shop, Region, Town].map(infoOf)).get("main");
    expect((await LiveSchema.read(connectionNamed())).driftFrom(replay(diff(new Map(), wanted)))).toEqual([]);
  });

  test("a mixin brings its column, hook, scope and method, with each model's options", async () => {
    const [tea] = await stock();
    const shop = await Shop.create({ title: "Café No. 1" });
    expect([tea.slug, shop.slug, shop.path()]).toEqual(["green-tea", "café-no-1", "/caf%C3%A9-no-1"]);
    expect(await Product.query().whereSlug("gold").pluck("name")).toEqual(["Gold"]);
    expect(await failure(Product.create({ name: "green tea", price: "1.00" }))).toBeInstanceOf(UniqueViolationError);
    expect([shop.label(), shop.other()]).toEqual(["its own", "the mixin's"]);
  });

  test("a mixin's global scope filters, its onUpdate joins every update, and its hook can cancel", async () => {
    const [, plain, best] = await Shop.createMany([1, 3, 5].map((stars) => ({ title: `s${stars}`, stars })));
    expect([await Shop.count(), await Shop.withoutGlobalScope("good").count()]).toEqual([2, 3]);
    await plain.update({ title: "b" });
    expect([plain.seen_at, best.seen_at]).toEqual([expect.any(Date), null]);
    await Shop.whereKey(best.id).update({ title: "c" });
    expect((await best.fresh()).seen_at).toBeInstanceOf(Date);
    expect([await best.delete(), await plain.delete()]).toEqual([false, true]);
  });

  test("a model's query class serves its queries, also after a scope and through a relation", async () => {
    const [tea, , refund] = await stock();
    const shop = await Shop.create({ title: "A" });
    await shop.products().attach([tea, refund]);
    expect((await Product.query().whereSlug("green-tea").total()).cents).toBe(450n);
    expect((await shop.products().orderBy("name").total()).cents).toBe(445n);
  });

  test("the least and greatest related values have the custom type, and their sum the base's", async () => {
    const [tea, , refund] = await stock();
    await (await Shop.create({ title: "A" })).products().attach([tea, refund]);
    expect((await Shop.withMax("products as x", "price").first()).x).toStrictEqual(new Money(450n));
    expect((await Shop.withSum("products as x", "price").first()).x).toBe(445n);
  });
});

test("OpenAPI describes a custom type by its JSON schema", () => {
  class ProductController extends ResourceController {
    service = new Service(Product);
  }
  const { schemas } = defineRoutes((router) => router.resources("products", ProductController)).openapi().components;
  expect(schemas.Product.properties.price).toMatchObject({ type: "string", pattern: "^-?\\d+\\.\\d\\d$" });
});

const text = { name: "t", base: column("text"), convert: String, toDatabase: String, fromDatabase: String };
const queryOf = (statics) => Object.assign(class Odd extends Model {}, statics).query();

test.each([
  ["a type without a function", () => defineColumnType({ ...text, convert: undefined }), /function convert/],
  ["a type with an unknown setting", () => defineColumnType({ ...text, cast: 1 }), /no setting "cast"/],
  ["a type on a custom base", () => defineColumnType({ ...text, base: column(money) }), /built-in column/],
  ["storage that is not a type", () => defineColumnType({ ...text, storage: { mysql: "int; --" } }), /storage/],
  ["a mixin with an unknown hook", () => defineMixin({ name: "M", hooks: { saving() {} } }), /saving/],
  ["an unknown option of a mixin", () => queryOf({ schema: { a: mixin(Sluggable, { form: "a" }) } }), /form/],
  [
    "a mixin's method that would replace the model's",
    () => queryOf({ schema: { a: mixin(defineMixin({ name: "M", methods: { save() {} } })) } }),
    /own save/,
  ],
  ["a query class that is no Query", () => queryOf({ queryClass: class {} }), /extends Query/],
])("%s is a ConfigurationError", async (_, make, message) => {
  const error = await failure(make);
  expect([error.constructor, error.message]).toEqual([ConfigurationError, expect.stringMatching(message)]);
});

test("a model's queries are instances of Query", () => {
  expect(Product.query()).toBeInstanceOf(Query);
});
