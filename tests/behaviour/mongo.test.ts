import {
  closeAllConnections,
  column,
  configure,
  db,
  defineMigration,
  Migrator,
  Model,
  MongoModel,
  mixin,
  onQuery,
  transaction,
  UniqueViolationError,
} from "eloquent-ts";
import { recordQueries } from "eloquent-ts/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { createDatabase, eachEngine, failure, isAvailable, migrateModels, range } from "../support/engines.ts";
import { installed, startMongo } from "../support/servers.ts";

class Event extends Model {
  static schema = {
    name: column("string", { unique: true }),
    payload: column("json"),
    amount: column("decimal"),
    big: column("bigint"),
    at: column("datetime"),
    softDeletes: mixin("SoftDeletes"),
  };
  static database = { indexes: [{ columns: ["at"], expireAfterSeconds: 3600 }] };
  notes() {
    return this.hasMany(Note);
  }
}

class Note extends Model {
  static schema = { id: column("increments"), text: column("string") };
}

eachEngine(
  [Event, Note],
  (engine) => {
    test("keys are stored as _id, and numbers keep their exact types", async () => {
      const event = await Event.create({ amount: "0.10", big: 2n ** 60n, payload: { when: new Date(5) } });
      const note = await event.notes().create({});
      const [stored, storedNote] = [
        await db().collection("events").findOne(),
        await db().collection("notes").findOne(),
      ];
      expect([
        stored._id.toHexString(),
        "id" in stored,
        stored.amount._bsontype,
        String(stored.big),
        storedNote,
      ]).toEqual([event.id, false, "Decimal128", "1152921504606846976", { _id: note.id, event_id: stored._id }]);
      expect(await Event.where("payload.when", ">", new Date(4)).value("payload")).toEqual({ when: new Date(5) });
    });

    test("a save writes only the paths that changed, and unknown fields survive", async () => {
      const mine = await Event.create({ payload: { a: { x: 1, y: 1 }, gone: true } });
      await db()
        .collection("events")
        .updateOne({}, { $set: { legacy: 1, "payload.a.y": 2 } });
      mine.payload.a.x = 5;
      mine.payload.gone = undefined;
      await mine.save();
      expect(await db().collection("events").findOne()).toMatchObject({ legacy: 1 });
      expect(await Event.value("payload")).toEqual({ a: { x: 5, y: 2 } });
    });

    test("a pipeline runs under the model's scopes, and $ in a value stays text", async () => {
      const [first] = await Event.createMany([
        { name: "a", amount: 1 },
        { name: "$amount", amount: 2 },
        { name: "b", amount: 4 },
      ]);
      await first.delete();
      const count = [{ $group: { _id: null, names: { $push: "$name" } } }];
      expect([
        await Event.orderBy("name").aggregate(count),
        await Event.where("name", "$amount").doesntHave("notes").aggregate(count),
      ]).toEqual([[{ _id: null, names: ["$amount", "b"] }], [{ _id: null, names: ["$amount"] }]]);
    });

    test("filters and relations use the indexes that migrations made", async () => {
      const event = await Event.create({ name: "a" });
      for (const query of [Event.where("name", "a"), Event.whereIn("name", ["a", "b"]), event.notes()])
        expect(JSON.stringify(await query.explain())).toContain("IXSCAN");
      expect(await db().collection("events").indexes()).toContainEqual(
        expect.objectContaining({ name: "events_at_index", expireAfterSeconds: 3600 }),
      );
    });

    test("renaming a field keeps its values and its index", async () => {
      const migrations = {
        a: defineMigration({
          up: (schema) =>
            schema.create("people", (t) => {
              t.objectId("id").primary();
              t.string("mail").nullable().unique();
            }),
        }),
        b: defineMigration({
          up: (schema) => {
            schema.run((on) => on.table("people").insert([{ mail: "a" }, { mail: "b" }, {}, {}]));
            schema.table("people", (t) => {
              t.renameColumn("mail", "email");
              t.integer("age").default(3);
            });
          },
        }),
      };
      await new Migrator({ migrations }).migrate();
      expect(await db().table("people").whereNotNull("email").orderBy("email").pluck("age", "email")).toEqual(
        new Map([
          ["a", 3],
          ["b", 3],
        ]),
      );
      expect(await failure(db().table("people").insert({ email: "a" }))).toBeInstanceOf(UniqueViolationError);
    });

    test("reads follow the read preference, and locked ones do not", async () => {
      engine.configure({ readPreference: "secondaryPreferred" });
      const sent = await recordQueries(async () => [
        await Event.count(),
        await Event.usePrimary().count(),
        await transaction(() => Event.count()),
      ]);
      expect(sent.map(({ replica }) => replica)).toEqual([true, false, false]);
    });

    test.runIf(isAvailable("pg"))("relations cross engines both ways", async () => {
      class Account extends Model {
        static connectionName = "pg";
        static schema = { id: column("increments"), name: column("string") };
        logins() {
          return this.hasMany(Login, "account_id").orderBy("n");
        }
        starred() {
          return this.belongsToMany(Login);
        }
      }
      class Login extends MongoModel {
        static schema = { n: column("int"), account_id: column("string") };
        account() {
          return this.belongsTo(Account);
        }
      }
      const postgres = await createDatabase("pg");
      onTestFinished(() => closeAllConnections().then(postgres.drop));
      engine.configure({}, { pg: postgres.config, mongo: engine.config });
      await migrateModels([Account, Login]);
      const [ann] = await Account.createMany([{ name: "ann" }, { name: "bob" }]);
      await ann.starred().attach(await ann.logins().createMany(range(3, (n) => ({ n }))));
      const used = [];
      onTestFinished(onQuery(({ connection }) => used.push(connection)));
      const accounts = await Account.with({ logins: (q) => q.limit(2) }, "logins.account").orderBy("id");
      expect([
        accounts.map(({ relations }) => relations.logins.map((login) => login.n + login.relations.account.name)),
        [...used],
      ]).toEqual([
        [["0ann", "1ann"], []],
        ["pg", "mongo", "pg"],
      ]);
      expect([
        await Account.doesntHave("logins").pluck("name"),
        await Login.whereRelation("account", "name", "ann").count(),
        (await Account.withSum("starred", "n").find(ann.id)).starred_sum_n,
      ]).toEqual([["bob"], 3, 3]);
    });
  },
  { engines: ["mongo"] },
);

describe.runIf(installed("mongod"))("a standalone server", () => {
  test("does ordinary and bulk writes, and says that transactions need a replica set", async () => {
    const server = await startMongo({ standalone: true });
    onTestFinished(() => closeAllConnections().then(server.stop));
    configure({ connections: { main: { driver: "mongo", url: server.url } } });
    await migrateModels([Event, Note]);
    await failure(Event.createMany([{ name: "a" }, { name: "b" }, { name: "a" }]));
    const events = await Event.createMany([{ name: "a" }, { name: "b" }]);
    await Event.patchMany(events.map(({ id }, amount) => ({ id, amount })));
    await Promise.all(range(3, () => Note.firstOrCreate({ text: "once" })));
    expect([
      await Event.updateMany([events[0].id], { amount: 2 }),
      await Event.sum("amount"),
      await Note.count(),
    ]).toEqual([1, "3.00", 1]);
    expect(await failure(transaction(() => Event.count()))).toMatchObject({
      code: "UNSUPPORTED",
      message: expect.stringContaining("replica set"),
    });
  });
});
