import { inspect } from "node:util";
import {
  column,
  db,
  ForeignKeyViolationError,
  MassAssignmentError,
  Model,
  ModelNotFoundError,
  mixin,
  raw,
  UniqueViolationError,
  UnsupportedError,
} from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import { expect, test } from "vitest";
import { eachEngine, failure, migrateModels, range } from "../support/engines.ts";

class User extends Model {
  static schema = {
    id: column("increments", undefined, { primary: true }),
    name: column("string", 255),
    email: column("string", 255, { notNull: true }),
    handle: column("string", { unique: true }),
    status: column("string", { default: "active" }),
    visits: column("int"),
    balance: column("decimal"),
    timestamps: column("timestamps"),
    softDeletes: mixin("SoftDeletes"),
  };
  static database = { indexes: [{ type: "unique", columns: ["email"], where: { deleted_at: null } }] };
}

class Seat extends Model {
  static schema = {
    row: column("string", 2, { primary: true }),
    number: column("int", { primary: true }),
    note: column("text"),
    user_id: column("int"),
  };
  user() {
    return this.belongsTo(User);
  }
}

class Country extends Model {
  static fillable = ["code", "name"];
  static schema = { code: column("string", 2, { primary: true }), name: column("string"), secret: column("string") };
}

class Fielded extends Model {
  static guarded = ["role"];
  static schema = { name: column("string"), role: column("string") };
  name;
  role = "guest";
}

const people = (count) => range(count, (i) => ({ name: `n${i}`, email: `${i}@example.com` }));

eachEngine([User, Seat, Country, Fielded], (engine) => {
  test("a model is created, read, changed and deleted", async () => {
    const user = new User();
    user.fill({ name: "Alice", email: "a@example.com" });
    expect([user.exists, await user.save(), user.exists, user.wasRecentlyCreated, user.status]).toEqual([
      false,
      true,
      true,
      true,
      "active",
    ]);
    const found = await User.find(String(user.id));
    expect(found).toBeInstanceOf(User);
    expect(Object.keys(found)).toEqual([
      "id",
      "name",
      "email",
      "handle",
      "status",
      "visits",
      "balance",
      "created_at",
      "updated_at",
      "deleted_at",
    ]);
    expect(inspect(found)).toBe(`User ${inspect({ ...found })}`);
    expect([
      found.is(user),
      (await User.findOneBy("email", "a@example.com")).id,
      (await new User().all()).length,
      (await new User().find(user.id)).id,
    ]).toEqual([true, user.id, 1, user.id]);
    found.name = "Alicia";
    expect([found.isDirty(), found.isDirty("email"), found.getDirty(), found.getOriginal("name")]).toEqual([
      true,
      false,
      { name: "Alicia" },
      "Alice",
    ]);
    await found.save();
    expect([found.isDirty(), found.wasChanged("name"), found.wasChanged("email"), (await user.refresh()).name]).toEqual(
      [false, true, false, "Alicia"],
    );
    expect([await found.forceDelete(), found.exists, await User.find(user.id), await user.fresh()]).toEqual([
      true,
      false,
      null,
      null,
    ]);
    expect(await failure(user.update({ name: "lost?" }))).toBeInstanceOf(ModelNotFoundError);
    expect(await failure(User.findOrFail(user.id))).toBeInstanceOf(ModelNotFoundError);
  });

  test("update writes once whether it is awaited or followed by save", async () => {
    const user = await User.create(people(1)[0]);
    expect(await countQueries(() => void user.update({ name: "a" }))).toBe(0);
    expect(await countQueries(() => user.save())).toBe(1);
    expect(await countQueries(async () => [await user.update({ name: "b" }), await user.save()])).toBe(1);
    user.status = "unsaved";
    await user.patch({ name: "c" });
    expect([await user.fresh(), user.getDirty()]).toMatchObject([
      { name: "c", status: "active" },
      { status: "unsaved" },
    ]);
  });

  test("only changed columns are written, and a change made during a save is kept", async () => {
    const first = await User.create(people(1)[0]);
    const second = await first.fresh();
    await first.update({ name: "one" });
    second.status = "two";
    const saving = second.save();
    second.status = "three";
    await saving;
    expect([await first.fresh(), second.getDirty()]).toMatchObject([
      { name: "one", status: "two" },
      { status: "three" },
    ]);
  });

  test("timestamps are kept", async () => {
    const old = new Date("2020-01-01T00:00:00Z");
    const [a, b, c] = await User.createMany(people(3).map((row) => ({ ...row, created_at: old, updated_at: old })));
    await Promise.all([a.update({ name: "x" }), b.touch(), User.whereKey(c.id).update({ name: "y" })]);
    for (const user of await User.all()) expect([user.created_at, user.updated_at > old]).toEqual([old, true]);
    expect(a.updated_at).toEqual((await a.fresh()).updated_at);
    const copy = a.replicate(["email"]);
    expect([copy.exists, { ...copy }]).toEqual([
      false,
      { name: "x", handle: null, status: "active", visits: null, balance: null },
    ]);
  });

  test("models that were created together have times of their own", async () => {
    const [a, b] = await User.createMany(people(2));
    const time = a.created_at.getTime();
    a.created_at.setFullYear(2020);
    expect([a.updated_at, b.created_at, b.updated_at].map(Number)).toEqual([time, time, time]);
    expect([Object.keys(a.getDirty()), b.getDirty()]).toEqual([["created_at"], {}]);
    await a.save();
    expect([(await a.fresh()).created_at.getFullYear(), (await b.fresh()).created_at.getTime()]).toEqual([2020, time]);
  });

  test("a value that a model only inherits is not stored", async () => {
    await User.create({ email: "first" });
    Model.prototype.name = "inherited";
    try {
      await User.createMany([{ email: "left out" }, { email: "given", name: "own" }]);
    } finally {
      delete Model.prototype.name;
    }
    expect(await User.orderBy("email").pluck("name")).toEqual([null, "own", null]);
  });

  test("createMany gives each model its own row's key, also among given keys", async () => {
    const top = (await User.create({ email: "top" })).id;
    const rows = people(2500).map((row, i) =>
      i % 1000 === 1 ? { ...row, id: top + 5000 + i } : i % 2 ? { ...row, visits: i } : row,
    );
    const users = await User.createMany(rows);
    expect(users.map(({ email }) => email)).toEqual(rows.map(({ email }) => email));
    const stored = await User.pluck("email", "id");
    expect(users.filter(({ id, email }) => stored.get(id) !== email)).toEqual([]);
    expect((await User.create({ email: "next" })).id).toBeGreaterThan(top + 7001);
    expect(await User.createMany([])).toEqual([]);
  });

  test("a bulk write that fails leaves nothing", async () => {
    const error = await failure(User.createMany([...people(1500), { email: "7@example.com" }]));
    expect(error).toBeInstanceOf(UniqueViolationError);
    expect([error.columns, inspect(error).includes("7@example.com"), await User.count()]).toEqual([
      ["email"],
      false,
      0,
    ]);
    const [a, b] = await User.createMany(people(2));
    await failure(User.updateMany([a.id, b.id], { handle: "same" }));
    await failure(
      User.patchMany([
        { id: a.id, name: "changed", handle: "same" },
        { id: b.id, handle: "same" },
      ]),
    );
    expect(
      await failure(
        User.patchMany([
          { id: a.id, name: "changed" },
          { id: b.id + 1, name: "x" },
        ]),
      ),
    ).toBeInstanceOf(ModelNotFoundError);
    expect(await User.orderBy("id").get()).toMatchObject([{ name: "n0", handle: null }, { handle: null }]);
  });

  test("the bulk helpers are set-based", async () => {
    const ids = (await User.createMany(people(50))).map(({ id }) => id);
    expect(await countQueries(() => User.updateMany(ids, { status: "inactive" }))).toBe(1);
    expect(
      await countQueries(() =>
        User.patchMany(ids.map((id, i) => (i % 2 ? { id, visits: i } : { id, balance: `${i}.25` }))),
      ),
    ).toBeLessThanOrEqual(4);
    expect(await countQueries(() => User.deleteMany(ids.slice(2)))).toBe(1);
    expect(await User.orderBy("id").get()).toMatchObject([
      { status: "inactive", balance: "0.25", visits: null },
      { visits: 1, balance: null },
    ]);
    expect([await User.restoreMany(ids), await User.destroy(ids[0], ids[1]), await User.count()]).toEqual([48, 2, 48]);
  });

  test("by-id helpers say whether there was a row", async () => {
    const { id } = await new User().create(people(1)[0]);
    expect([
      (await User.updateById(id, { name: "x" })).name,
      (await new User().update(id, { name: "y" })).name,
      await User.updateById(id + 1, { name: "x" }),
    ]).toEqual(["x", "y", null]);
    expect([
      await User.deleteById(id),
      await User.deleteById(id),
      await User.restoreById(id),
      await User.restoreById(id),
    ]).toEqual([true, false, true, false]);
    expect([
      await new User().delete(id),
      await new User().restore(id),
      await new User().forceDelete(id),
      await User.withTrashed().count(),
    ]).toEqual([true, true, true, 0]);
  });

  test("soft deletes hide a row until it is restored", async () => {
    const [user] = await User.createMany(people(2));
    await user.delete();
    expect([
      user.trashed(),
      user.exists,
      await User.find(user.id),
      await User.count(),
      await User.where("id", 0).orWhere("name", "n0").count(),
    ]).toEqual([true, true, null, 1, 0]);
    expect([
      (await new User().withTrashed()).length,
      (await new User().onlyTrashed()).length,
      (await User.withTrashed().find(user.id)).deleted_at,
    ]).toEqual([2, 1, user.deleted_at]);
    await User.withTrashed().delete();
    expect((await user.fresh()).deleted_at).toEqual(user.deleted_at);
    await user.restore();
    expect([user.trashed(), await User.count(), await User.onlyTrashed().forceDelete()]).toEqual([false, 1, 1]);
  });

  test("the email of a trashed account can be used again, and nulls share a unique column", async () => {
    for (let round = 0; round < 2; round++) await (await User.create({ email: "a" })).delete();
    await User.create({ email: "a", handle: null });
    await User.create({ email: "b", handle: null });
    expect(await failure(User.create({ email: "a" }))).toBeInstanceOf(UniqueViolationError);
    expect(await failure(User.onlyTrashed().restore())).toBeInstanceOf(UniqueViolationError);
  });

  test("composite and natural keys work in every helper", async () => {
    await Seat.createMany([
      { row: "A", number: 1 },
      { row: "A", number: 2 },
      { row: "B", number: 1 },
    ]);
    const seat = await Seat.find({ row: "A", number: 2 });
    await seat.update({ note: "aisle", number: 3 });
    await Seat.patchMany([{ row: "B", number: 1, note: "back" }]);
    expect(
      (
        await Seat.orderBy("row").findMany([
          ["A", 3],
          ["B", 1],
        ])
      ).map(({ note }) => note),
    ).toEqual(["aisle", "back"]);
    expect((await failure(Seat.create({ row: "A", number: 1 }))).columns).toEqual(["row", "number"]);
    expect([
      seat.getKey(),
      await Seat.deleteById(["A", 1]),
      await Seat.orderBy("row").limit(1).delete(),
      await Seat.count(),
    ]).toEqual([["A", 3], true, 1, 1]);
    await Country.create({ code: "NZ", name: "New Zealand" });
    expect([
      (await Country.find("NZ")).name,
      await Country.find("nz"),
      (await failure(Country.create({ name: "x" }))).errors,
    ]).toEqual(["New Zealand", null, { code: ["code is required"] }]);
  });

  test("mass assignment refuses unknown, unfillable and guarded keys, and changes nothing", async () => {
    const country = new Country({ code: "NZ" });
    for (const attempt of [
      () => User.create({ email: "a", admin: true }),
      () => country.fill({ name: "x", secret: "s" }),
      () => Fielded.create({ role: "admin" }),
      () => Country.updateMany(["NZ"], { secret: "s" }),
    ]) {
      expect(await failure(attempt)).toBeInstanceOf(MassAssignmentError);
    }
    expect(country.name).toBeUndefined();
    await country.forceFill({ secret: "s" }).save();
    expect(await Country.value("secret")).toBe("s");
  });

  test("class fields do not hide attributes, or overwrite columns that were not read", async () => {
    const { id } = await Fielded.forceCreate({ name: "a", role: "admin" });
    await (await Fielded.select("id", "name").find(id)).update({ name: "b" });
    expect(await Fielded.find(id)).toMatchObject({ name: "b", role: "admin" });
    expect((await Fielded.create({})).role).toBe("guest");
  });

  test("increments all count, and start from zero for null", async () => {
    const user = await User.create(people(1)[0]);
    await Promise.all(range(10, () => User.whereKey(user.id).increment("balance", "0.10")));
    await user.decrement("visits", 2);
    expect([user.visits, user.isDirty(), (await user.fresh()).balance]).toEqual([-2, false, "1.00"]);
  });

  test("insertOrIgnore counts the new rows, and still refuses bad ones", async () => {
    await User.insert(people(2));
    expect([
      await User.insertOrIgnore([...people(4), people(4)[3]]),
      await User.insertOrIgnore(people(1)),
      await User.insertOrIgnore({ email: "z" }),
    ]).toEqual([2, 0, 1]);
    expect((await failure(User.insertOrIgnore({ name: "no email" }))).code).toBe("VALIDATION");
  });

  test("upsert updates only what was given, and only through the named index", async () => {
    await User.createMany([
      { email: "a", name: "old", status: "vip", handle: "h" },
      { email: "b", name: "old" },
    ]);
    await User.upsert(
      [
        { email: "a", name: "first" },
        { email: "a", name: "new" },
        { email: "c", name: "added" },
        { email: "b", visits: 1 },
      ],
      "email",
    );
    await User.upsert([{ email: "b", name: "ignored", visits: 2 }], ["email"], ["visits"]);
    expect(await User.orderBy("email").get()).toMatchObject([
      { name: "new", status: "vip" },
      { name: "old", visits: 2 },
      { name: "added", status: "active" },
    ]);
    expect(await failure(User.upsert({ email: "d", handle: "h", name: "stranger" }, "email"))).toBeInstanceOf(
      UniqueViolationError,
    );
    expect(await User.where("handle", "h").value("name")).toBe("new");
  });

  test("simultaneous firstOrCreate and upsert calls make one row", async () => {
    const results = await Promise.all([
      ...range(6, () => User.firstOrCreate({ email: "a" })),
      ...range(6, (i) => User.firstOrCreate({ name: "no index" }, { email: `b${i}` })),
      ...range(6, (i) => User.upsert({ email: "c", visits: i }, "email")),
      ...range(4, (i) => User.updateOrCreate({ email: "d" }, { visits: i })),
    ]);
    expect([await User.count(), new Set(results.filter(Boolean).map(({ id }) => id)).size]).toEqual([4, 3]);
    expect([
      (await User.firstOrNew({ email: "a" })).exists,
      (await User.firstOrNew({ email: "z" }, { name: "n" })).name,
    ]).toEqual([true, "n"]);
  });

  test.skipIf(engine.isMongo)("foreign keys are enforced", async () => {
    expect(await failure(Seat.create({ row: "A", number: 1, user_id: 999_999 }))).toBeInstanceOf(
      ForeignKeyViolationError,
    );
  });

  test("raw SQL binds its values, or is refused where there is no SQL", async () => {
    await User.create({ email: "a'?", visits: 2 });
    const read = () => db().raw("SELECT email, '?' AS mark FROM users WHERE email = ?", ["a'?"]);
    if (engine.isMongo) return expect(await failure(read)).toBeInstanceOf(UnsupportedError);
    await User.whereRaw("visits > ?", [1]).update({ visits: raw("visits * ?", [5]) });
    expect([await read(), await User.value("visits")]).toEqual([[{ email: "a'?", mark: "?" }], 10]);
    const error = await failure(db().raw("SELECT nothing FROM users WHERE email = ?", ["top-secret"]));
    expect([error.code, inspect(error).includes("top-secret")]).toEqual(["QUERY", false]);
  });

  test.runIf(engine.name.startsWith("sqlite"))(
    "a script of several statements is refused, and none of it runs",
    async () => {
      await User.create({ name: "a", email: "a@example.com" });
      expect(await failure(db().raw("DELETE FROM users; DELETE FROM users"))).toMatchObject({
        message: expect.stringMatching(/one statement/),
      });
      expect(await User.count()).toBe(1);
    },
  );

  test("a model without a schema works on an existing table", async () => {
    class Loose extends Model {
      static tableName = "fieldeds";
      casts = { role: "json" };
    }
    const loose = await Loose.create({ name: "a", role: { level: 1 } });
    await (await Loose.find(loose.id)).update({ name: "b" });
    expect((await Loose.where("name", "b").first()).toObject()).toEqual({
      id: loose.id,
      name: "b",
      role: { level: 1 },
    });
  });

  test.skipIf(engine.isMongo)("a default in SQL is read back", async () => {
    class Ticket extends Model {
      static schema = { number: column("int", { notNull: true, default: raw("40 + 2") }) };
    }
    await db().raw("DELETE FROM eloquent_migrations");
    await migrateModels([Ticket]);
    expect((await Ticket.createMany([{}, { number: 1 }, {}])).map(({ number }) => number)).toEqual([42, 1, 42]);
  });
});
