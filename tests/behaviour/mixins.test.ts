import {
  CancelledError,
  column,
  configure,
  DataError,
  db,
  Model,
  mixin,
  StaleModelError,
  UnsupportedError,
} from "eloquent-ts";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { APP_KEY, eachEngine, failure, range } from "../support/engines.ts";

class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
  add(cents) {
    this.#cents += cents;
  }
  toJSON() {
    return `$${this.#cents / 100}`;
  }
}

class Account extends Model {
  static hidden = ["password", "secret"];
  static appends = ["full_name"];
  static schema = {
    first: column("string"),
    last: column("string"),
    password: column("string"),
    is_active: column("int"),
    settings: column("text"),
    born: column("date"),
    secret: column("text"),
    card: column("text"),
    wallet: column("int"),
  };
  casts = {
    is_active: "boolean",
    settings: "json",
    born: "date",
    secret: "encrypted",
    card: "encrypted:json",
    wallet: class {
      get = (cents) => new Money(cents);
      set = (money) => money.cents;
    },
  };
  getFullNameAttribute() {
    return `${this.first} ${this.last}`;
  }
  setFullNameAttribute(name) {
    [this.first, this.last] = name.split(" ");
  }
  getLastAttribute(value) {
    return value?.toUpperCase();
  }
  setPasswordAttribute(value) {
    return `hash(${value})`;
  }
}

let tenant = 1;
class Doc extends Model {
  static globalScopes = { tenant: (q) => q.where("tenant", tenant).orWhere("tenant", 0) };
  static schema = { id: column("increments"), tenant: column("int"), score: column("int"), draft: column("boolean") };
  static scopePublished(q) {
    return q.where("draft", false).orWhereNull("draft");
  }
  static scopeAbove(q, score) {
    q.where("score", ">", score);
  }
  peers() {
    return this.hasMany(Doc, "tenant", "tenant");
  }
}

const log = [];
class Hooked extends Model {
  static schema = {
    name: column("string"),
    slug: column("string", { notNull: true }),
    softDeletes: mixin("SoftDeletes"),
  };
  static modelEvents = {
    beforeCreate(data, model) {
      data.slug = `${data.name}-${model instanceof Hooked}`;
      return data.name !== "forbidden";
    },
    beforeUpdate: (data) => void log.push(`changes:${Object.keys(data)}`),
    afterCreate: (data) => (data.name === "explodes" ? Promise.reject(new Error("boom")) : undefined),
  };
  beforeDelete() {
    return this.name !== "keep";
  }
}

class Pet extends Model {
  static schema = { type: column("string"), name: column("string") };
}
class Cat extends Pet {
  static schema = { ...Pet.schema, lives: column("int", { notNull: true, default: 9 }) };
}
class Lion extends Cat {}
class Dog extends Pet {
  static morphAlias = "dog";
  static schema = { tricks: column("json") };
  toys() {
    return this.hasMany(Task);
  }
}

class Task extends Model {
  static schema = {
    name: column("string"),
    list: column("string"),
    position: mixin("Sortable", { scope: "list" }),
    softDeletes: mixin("SoftDeletes"),
  };
}

class Page extends Model {
  static schema = { title: column("string"), views: column("int"), version: mixin("OptimisticLocking") };
}

eachEngine([Account, Doc, Hooked, Pet, Cat, Lion, Dog, Task, Page], (engine) => {
  beforeEach(() => {
    tenant = 1;
    log.length = 0;
  });

  test("casts convert both ways, and in conditions", async () => {
    const { id } = await Account.create({
      is_active: "true",
      settings: { a: 1 },
      born: "2000-03-01",
      wallet: new Money(150),
    });
    const account = await Account.where("is_active", true).where("wallet", new Money(150)).find(id);
    expect([
      account.is_active,
      account.settings,
      account.born,
      account.wallet.cents,
      account.isDirty(),
      Object.keys(account).includes("casts"),
    ]).toEqual([true, { a: 1 }, new Date("2000-03-01"), 150, false, false]);
    account.wallet.add(50);
    account.settings.a = 2;
    await account.save();
    expect(await db().table("accounts").first()).toMatchObject({ is_active: 1, settings: '{"a":2}', wallet: 200 });
    expect((await failure(account.update({ is_active: "maybe" }))).errors).toHaveProperty("is_active");
  });

  test("encrypted values are authenticated, and old keys still read", async () => {
    const { id } = await Account.create({ secret: "swordfish", card: { number: "4242" } });
    const { secret, card } = await db().table("accounts").first();
    expect(`${secret}${card}`).not.toMatch(/swordfish|4242/);
    configure({ connections: { main: engine.config }, encryptionKey: ["x".repeat(32), APP_KEY] });
    const account = await Account.find(id);
    expect([account.secret, account.card, account.isDirty()]).toEqual(["swordfish", { number: "4242" }, false]);
    expect(await failure(() => Account.where("secret", "swordfish"))).toBeInstanceOf(UnsupportedError);
    await db()
      .table("accounts")
      .update({ secret: `${secret.slice(0, 10)}${secret[10] === "A" ? "B" : "A"}${secret.slice(11)}` });
    expect(await failure(Account.find(id))).toBeInstanceOf(DataError);
  });

  test("accessors, mutators and serialization", async () => {
    const created = await Account.create({ full_name: "Ada Lovelace", password: "pw", wallet: new Money(150) });
    const account = await created.fresh();
    expect([
      account.last,
      account.fullName,
      account.password,
      account.isDirty(),
      { ...account }.last,
      await Account.value("last"),
    ]).toEqual(["LOVELACE", "Ada LOVELACE", "hash(pw)", false, "LOVELACE", "Lovelace"]);
    const shown = {
      id: account.id,
      first: "Ada",
      last: "LOVELACE",
      is_active: null,
      settings: null,
      born: null,
      card: null,
      wallet: "$1.5",
      full_name: "Ada LOVELACE",
    };
    expect([
      account.toObject(),
      JSON.parse(account.toJSON()),
      JSON.parse(JSON.stringify({ account })).account,
      created.toObject(),
    ]).toEqual(Array(4).fill(shown));
    expect(account.makeVisible("password").makeHidden("first").toObject()).toEqual({
      ...shown,
      first: undefined,
      password: "hash(pw)",
    });
    await Account.updateMany([account.id], { password: "new" });
    expect(await Account.value("password")).toBe("hash(new)");
  });

  test("local and global scopes are grouped, and reach relations and writes", async () => {
    const [doc] = await Doc.createMany([
      { tenant: 1, score: 5, draft: false },
      { tenant: 1, score: 1 },
      { tenant: 0, score: 7, draft: true },
      { tenant: 2, score: 9 },
    ]);
    expect(
      await Promise.all(
        [
          Doc.query(),
          Doc.query().published().above(2),
          Doc.scope("above", 2).scopePublished(),
          Doc.where("score", 0).orWhere("score", 9),
          Doc.withoutGlobalScope("tenant"),
          doc.peers().above(2),
        ].map((q) => q.count()),
      ),
    ).toEqual([3, 1, 1, 0, 4, 1]);
    tenant = 2;
    expect([
      await Doc.find(doc.id),
      await Doc.updateMany([doc.id], { score: 0 }),
      await Doc.query().delete(),
      await Doc.withoutGlobalScopes().count(),
    ]).toEqual([null, 0, 2, 2]);
  });

  test("a scope that filters fetched records keeps first, limit, count and pages right", async () => {
    await Doc.createMany(range(10, (score) => ({ id: score + 1, tenant: 1, score })));
    Doc.addGlobalScope("odd", (records) => records.filter(({ score }) => score % 2));
    onTestFinished(() => Doc.removeGlobalScope("odd"));
    const sorted = () => Doc.orderBy("score");
    expect([
      (await sorted().first()).score,
      await sorted().limit(2).pluck("score"),
      await Doc.count(),
      await Doc.sum("score"),
      await Doc.find(1),
      (await Doc.withCount("peers").first()).peers_count,
    ]).toEqual([1, [1, 3], 5, 25, null, 5]);
    expect(await sorted().paginate(2, 3)).toMatchObject({ total: 5, data: [{ score: 9 }] });
    expect([await Doc.query().delete(), await Doc.withoutGlobalScope("odd").count()]).toEqual([5, 5]);
  });

  test("hooks run in order, may change the data, and may cancel", async () => {
    const events = [
      "validating",
      "validated",
      "saving",
      "creating",
      "created",
      "updating",
      "updated",
      "saved",
      "deleting",
      "deleted",
      "restoring",
      "restored",
      "forceDeleting",
      "forceDeleted",
    ];
    onTestFinished(Hooked.observe(Object.fromEntries(events.map((event) => [event, () => void log.push(event)]))));
    const during = async (work) => {
      log.length = 0;
      await work();
      return log.join(" ");
    };
    const model = Hooked.make({ name: "a" });
    expect(await during(() => model.save())).toBe("validating validated saving creating created saved");
    expect(await during(() => model.update({ name: "b" }))).toBe(
      "validating validated saving changes:name updating updated saved",
    );
    expect(await during(() => Hooked.updateMany([model.id], { name: "c" }))).toBe(
      "validating validated saving changes:name updating updated saved",
    );
    expect([
      await during(() => Hooked.deleteMany([model.id])),
      await during(() => Hooked.restoreById(model.id)),
    ]).toEqual(["deleting deleted", "restoring restored"]);
    expect([(await model.fresh()).slug, await during(() => model.forceDelete())]).toEqual([
      "a-true",
      "forceDeleting deleting deleted forceDeleted",
    ]);
    expect([
      await Hooked.make({ name: "forbidden" }).save(),
      await (await Hooked.create({ name: "keep" })).delete(),
    ]).toEqual([false, false]);
    expect(await failure(Hooked.createMany([{ name: "ok" }, { name: "forbidden" }]))).toBeInstanceOf(CancelledError);
    expect((await failure(Hooked.createMany([{ name: "ok" }, { name: "explodes" }]))).message).toBe("boom");
    expect(await Hooked.pluck("name")).toEqual(["keep"]);
  });

  test("withoutEvents silences only its own work", async () => {
    const [quiet, loud] = await Promise.all([
      Hooked.withoutEvents(() => Hooked.create({ name: "forbidden", slug: "own" })),
      Hooked.create({ name: "a" }),
    ]);
    expect([quiet.slug, loud.slug]).toEqual(["own", "a-true"]);
  });

  test("a parent's queries give its children's classes", async () => {
    const dog = await Dog.create({ name: "c", tricks: ["sit"] });
    await Promise.all([
      Cat.create({ name: "a" }),
      Lion.create({ name: "b", lives: 1 }),
      Pet.create({ name: "d" }),
      dog.toys().create({ name: "ball" }),
    ]);
    const pets = await Pet.with("toys").orderBy("name");
    expect(pets.map((pet) => [pet.constructor, pet.type, pet.lives, pet.tricks, pet.relations.toys?.length])).toEqual([
      [Cat, "Cat", 9, undefined, undefined],
      [Lion, "Lion", 1, undefined, undefined],
      [Dog, "dog", undefined, ["sit"], 1],
      [Pet, null, undefined, undefined, undefined],
    ]);
    await pets[0].update({ lives: 8 });
    expect([
      await Cat.withoutGlobalScopes().count(),
      await Lion.count(),
      await Cat.find(dog.id),
      await Pet.where("lives", 8).count(),
    ]).toEqual([2, 1, null, 1]);
  });

  test("positions stay without gaps within their scope", async () => {
    const order = async (list) =>
      (await Task.where("list", list).orderBy("position")).map(({ name, position }) => name + position).join(" ");
    const [a, b, c] = await Task.createMany([..."abc"].map((name) => ({ name, list: "x" })));
    await Task.create({ name: "d", list: "x", position: 1 });
    await a.update({ position: 99 });
    expect([await order("x"), a.position]).toEqual(["d1 b2 c3 a4", 4]);
    await b.update({ list: null });
    await c.delete();
    expect([await order("x"), await order(null)]).toEqual(["d1 a2", "b1"]);
    await c.restore();
    await Task.where("name", "d").delete();
    expect(await order("x")).toBe("a1 c2");
    await Promise.all(range(6, () => Task.create({ name: "", list: "y" })));
    expect(await order("y")).toBe("1 2 3 4 5 6");
  });

  test("a save fails when the row's version has moved", async () => {
    const mine = await Page.create({ title: "a" });
    const [theirs, late] = [await mine.fresh(), await mine.fresh()];
    await theirs.update({ title: "b" });
    await theirs.increment("views");
    for (const attempt of [
      () => mine.update({ title: "c" }),
      () => late.delete(),
      () => Page.updateById(mine.id, { title: "from an old form", version: 1 }),
    ])
      expect(await failure(attempt)).toBeInstanceOf(StaleModelError);
    await (await mine.refresh()).update({ title: "c" });
    await Page.query().update({ views: 0 });
    expect([theirs.version, mine.version, await Page.value("version")]).toEqual([3, 4, 5]);
  });
});

eachEngine(
  [Pet, Cat, Lion, Dog, Task],
  () => {
    test("creating through the parent makes the child that the type names", async () => {
      const pets = await Pet.createMany([{ type: "Cat" }, { name: "plain" }, { type: "dog", tricks: ["sit"] }]);
      expect(pets.map((pet) => pet.constructor)).toEqual([Cat, Pet, Dog]);
      expect([(await Cat.sole()).lives, (await Pet.find(pets[2].id)).tricks]).toEqual([9, ["sit"]]);
      expect((await failure(Pet.create({ type: "Cat", lives: null }))).errors).toEqual({
        lives: ["lives is required"],
      });
    });
  },
  { engines: ["sqlite", "mongo"] },
);
