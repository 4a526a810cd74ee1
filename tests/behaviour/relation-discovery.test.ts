import { ConfigurationError, column, db, InvalidQueryError, Model, mixin, registerModels, withLock } from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import istanbul from "istanbul-lib-instrument";
import { minifySync } from "rolldown/utils";
import { describe, expect, test } from "vitest";
import { infoOf } from "../../src/model/classes.ts";
import { TERMINAL_METHODS } from "../../src/relations/method-analysis.ts";
import { eachEngine, failure } from "../support/engines.ts";

const RELATIONS = {
  plain: "return this.hasMany(Item);",
  afterStatement: "const since = new Date(0); return this.plain().where('made', '>', since);",
  stepwise: "const query = this.plain(); query.orderBy('id'); return query;",
  reassigned: "let query; if (process.env.ALL) query = this.plain(); else query = this.hasMany(Item); return query;",
  ternary: "return process.env.ALL ? this.plain() : this.plain().limit(1);",
  aliased: "const self = this; return self.plain();",
  wrapped: "return same(this.hasMany(Item));",
  handedOn: "return same(this.plain());",
  inCallback: "return run(() => this.hasMany(Item));",
  destructured: "const { all } = { all: this.plain() }; return all;",
  givenThis: "return (function () { return this.hasMany(Item); }).call(this);",
  fromTable: "return { all: this.plain() }.all;",
  bracketed: "return this['hasMany'](Item);",
  inTry: "try { return this.plain(); } finally { same(1); }",
  onLater: "return this.zLast().limit(1);",
  zLast: "return this.plain();",
  afterRegex: "const quote = /['\"]/; return this.plain().where('state', quote.source);",
};
const OTHERS = {
  lineComment: "// return this.hasMany(Item)\n return effect();",
  blockComment: "/* this.hasMany(Item) */ return effect();",
  text: "return effect('this.hasMany(Item)');",
  template: "return effect(`return this.plain()`);",
  deleting: "effect(); return this.plain().delete();",
  counting: "effect(); return this.hasMany(Item).where('state', 'a').count();",
  unreturned: "effect(); this.plain().delete(); return true;",
  chained: "effect(); return this.plain().then(same).finally(same);",
  together: "effect(); return Promise.all([this.plain()]);",
  otherThis: "effect(); return same(function () { return this.hasMany(Item); });",
  queueing: "return other.add('job', this.plain());",
  otherObject: "effect(); return other.hasMany(Item);",
};
const SOURCE = `globalThis.define = (Model, Item, effect, same, run, other) => class Sample extends Model {
  static tableName = "samples";
  ${Object.entries({ ...RELATIONS, ...OTHERS })
    .map(([name, body]) => `${name}() { ${body} }`)
    .join("\n")}
};`;

class Item extends Model {
  static schema = { state: column("string"), made: column("datetime"), softDeletes: mixin("SoftDeletes") };
}

describe("which methods are relations", () => {
  test.each([
    ["as written", (code) => code],
    ["under coverage", (code) => istanbul.createInstrumenter().instrumentSync(code, "shop.js")],
    ["minified", (code) => minifySync("shop.js", code).code],
  ])("is decided by syntax, %s", (_, transform) => {
    new Function(transform(SOURCE))();
    const { relations } = infoOf(globalThis.define(Model, Item));
    expect([...relations.keys()].sort()).toEqual(Object.keys(RELATIONS).sort());
  });

  test("a parameter's default can be the relation", () => {
    class Defaulted extends Model {
      items(query = this.hasMany(Item)) {
        return query;
      }
    }
    expect([...infoOf(Defaulted).relations.keys()]).toEqual(["items"]);
  });

  test("relationMethods must name methods", () => {
    class Typo extends Model {
      static relationMethods = ["boks"];
    }
    expect(() => registerModels([Typo])).toThrow(ConfigurationError);
  });
});

const itemsOf = (shop) => shop.hasMany(Item, "shop_id");
const attempts = [];
const exports = [];
const exportAll = (query) => exports.push(query);

class Shop extends Model {
  static schema = { kind: column("string"), softDeletes: mixin("SoftDeletes") };
  static relationMethods = ["free", "secret"];
  items() {
    return this.hasMany(Item);
  }
  free() {
    return itemsOf(this);
  }
  #own() {
    return this.hasMany(Item);
  }
  secret() {
    return this.#own();
  }
  unlisted() {
    return itemsOf(this);
  }
  samples() {
    const states = ["sample"];
    return this.items().whereIn("state", states).dependent("destroy");
  }
  ofOwnKind() {
    return this.items().where("state", this.kind).dependent("destroy");
  }
  exported() {
    return exportAll(this.samples());
  }
  careless() {
    void Item.query().forceDelete();
    attempts.push(
      ...[
        Item.count(),
        Item.cache(60).count(),
        db().table("items").delete(),
        withLock("careless", () => {}),
        new Promise((resolve) => setTimeout(resolve, 5)).then(() => Item.create({})),
      ].map((attempt) =>
        attempt.then(
          () => "sent",
          (error) => error.message,
        ),
      ),
    );
    return this.items();
  }
}

eachEngine([Shop, Item], () => {
  test("relationMethods adds what syntax cannot show, and the error for others says so", async () => {
    await (await Shop.create({})).items().create({});
    const { relations } = await Shop.with("free", "secret").first();
    expect([relations.free.length, relations.secret.length]).toEqual([1, 1]);
    const error = await failure(() => Shop.with("unlisted"));
    expect(error).toBeInstanceOf(InvalidQueryError);
    expect(error.message).toContain("static relationMethods");
  });

  test("a dependent relation holds after a statement, and when it reads its model", async () => {
    const shops = await Shop.createMany([{ kind: "a" }, { kind: "b" }]);
    for (const shop of shops) await shop.items().createMany(["a", "b", "sample"].map((state) => ({ state })));
    await Shop.deleteMany(shops.map(({ id }) => id));
    expect([await shops[0].items().pluck("state"), await shops[1].items().pluck("state")]).toEqual([["b"], ["a"]]);
  });

  test("a method that hands a relation to a function is not called unless it is named", async () => {
    await (await Shop.create({ kind: "a" })).delete();
    expect(exports).toEqual([]);
  });

  test("a call that learns a relation's keys sends nothing, now or later", async () => {
    await Item.create({});
    await Promise.all(attempts.splice(0));
    const sent = await countQueries(async () => {
      Shop.has("careless");
      expect(new Set(await Promise.all(attempts))).toEqual(
        new Set(["Shop.careless() was called to learn its keys, so it must only build its relation."]),
      );
    });
    expect([sent, await Item.count()]).toEqual([0, 1]);
  });

  test("the model that stands for its class while keys are learnt cannot be saved", async () => {
    let blank;
    class Stall extends Model {
      static tableName = "shops";
      items() {
        blank = this;
        return this.hasMany(Item, "shop_id");
      }
    }
    Stall.has("items");
    await expect(blank.save()).rejects.toThrow("A relation method of Stall must only build its relation.");
  });

  test("a method that watches a relation is no relation", () => {
    class Watched extends Model {
      items() {
        return this.hasMany(Item, "shop_id");
      }
      watchItems() {
        return this.items().watch(() => {});
      }
    }
    expect(Watched.describe().relations.map(({ name }) => name)).toEqual(["items"]);
  });

  test("a relation may end in a scope that has the name of a method which runs a query", async () => {
    class Ware extends Model {
      static tableName = "items";
      static schema = Item.schema;
      static scopeLast(query) {
        query.orderByDesc("id").limit(1);
      }
    }
    class Store extends Model {
      static tableName = "shops";
      static schema = Shop.schema;
      newest() {
        return this.hasMany(Ware, "shop_id").last();
      }
      newestItem() {
        return this.hasMany(Item, "shop_id").last();
      }
    }
    const { id } = await Store.create({});
    const [, second] = await Ware.createMany([{ shop_id: id }, { shop_id: id }]);
    const store = await Store.with("newest").find(id);
    expect(store.relations.newest.map((ware) => ware.id)).toEqual([second.id]);
    await expect(async () => Store.with("newestItem").get()).rejects.toThrow('Store has no relation "newestItem"');
  });

  test("every asynchronous method of a relation is known to give no relation", () => {
    const names = [];
    for (const relation of [new Shop().items(), new Shop().belongsToMany(Item), new Item().belongsTo(Shop, "shop_id")])
      for (let level = relation; level; level = Object.getPrototypeOf(level))
        for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(level)))
          if (
            value?.constructor?.name.startsWith("Async") &&
            /^(find|first|create|update|delete|sync|chunk)/.test(name)
          )
            names.push(name);
    const internal = ["firstMatch", "updateUnlessNew"];
    expect(names.filter((name) => !TERMINAL_METHODS.has(name) && !internal.includes(name))).toEqual([]);
  });
});
