import { tracingChannel } from "node:diagnostics_channel";
import { setTimeout as sleep } from "node:timers/promises";
import { inspect } from "node:util";
import {
  afterCommit,
  ConnectionError,
  closeAllConnections,
  column,
  db,
  Model,
  raw,
  TransactionError,
  transaction,
  UnsupportedError,
  withLock,
} from "eloquent-ts";
import { recordQueries, useTransactions } from "eloquent-ts/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { createDatabase, DATABASES, eachEngine, failure, migrateModels, range } from "../support/engines.ts";
import { freePort } from "../support/processes.ts";

class Account extends Model {
  static schema = { id: column("increments"), name: column("string", { unique: true }), balance: column("int") };
  entries() {
    return this.hasMany(Entry);
  }
  async afterCreate() {
    if (this.name === "hooked") await this.entries().create({});
  }
}

class Entry extends Model {
  static schema = { id: column("increments") };
}

const names = () => Account.orderBy("name").pluck("name");
const fail = () => Promise.reject(new Error("on purpose"));
function gate() {
  let open;
  return Object.assign(
    new Promise((resolve) => {
      open = resolve;
    }),
    { open: () => open() },
  );
}

eachEngine(
  [Account, Entry],
  (engine) => {
    test("work commits or rolls back as a whole, and a returned query runs inside", async () => {
      expect(await transaction(() => Account.create({ name: "a" }).then(() => Account.count()))).toBe(1);
      expect((await failure(transaction(() => Account.create({ name: "b" }).then(fail)))).message).toBe("on purpose");
      expect(await transaction(() => Account.where("name", "a"))).toHaveLength(1);
      expect(await names()).toEqual(["a"]);
    });

    test.runIf(!engine.isMongo).each([
      ["nothing", () => {}],
      ["a statement without values", () => db().raw("DELETE FROM entries")],
      ["bad SQL", () => db().raw("SELEC 1")],
      ["bad SQL with values", () => db().raw("SELEC ?", [1])],
      ["a value that cannot be sent", () => db().raw("SELECT ?", [{ toPostgres: () => JSON.parse("") }])],
      ["a row with its own key", () => Entry.create({ id: 500 })],
      ["a cursor", () => Entry.where("id", 1).cursor().next()],
      ["a nested transaction", () => transaction(() => Entry.create({}))],
    ])("no write outlives a rollback when the transaction begins with %s", async (_, first) => {
      await failure(
        transaction(async () => {
          await Promise.allSettled([(async () => first())(), Account.create({ name: "a" })]);
          await Account.create({ name: "b" }).finally(fail);
        }),
      );
      await transaction(() => {});
      await Account.create({ name: "c" });
      await closeAllConnections();
      expect([await names(), await Entry.count()]).toEqual([["c"], 0]);
    });

    test.runIf(engine.name === "pg")("the isolation level holds from the first statement", async () => {
      const level = (bindings) =>
        db().raw(`SELECT current_setting(${bindings ? "?" : "'transaction_isolation'"}) AS level`, bindings);
      for (const bindings of [undefined, ["transaction_isolation"]])
        expect(await transaction(() => level(bindings), { isolation: "serializable" })).toEqual([
          { level: "serializable" },
        ]);
    });

    test("a model that was saved in a rolled-back transaction can be saved again", async () => {
      const [stored, fresh] = [await Account.create({ name: "a" }), Account.make({ name: "b" })];
      stored.name = "c";
      await failure(transaction(() => Promise.all([stored.save(), fresh.save()]).then(fail)));
      expect([stored.isDirty("name"), fresh.exists, fresh.id]).toEqual([true, false, undefined]);
      await Promise.all([stored.save(), fresh.save()]);
      expect(await names()).toEqual(["b", "c"]);
    });

    test("a nested failure takes only its own writes and callbacks, or on MongoDB dooms the whole", async () => {
      const ran = [];
      const inner = (name, end) =>
        transaction(async () => {
          await Account.create({ name });
          await afterCommit(() => ran.push(name));
          await end?.();
        });
      const outcome = await transaction(async () => {
        await Promise.allSettled([inner("a"), inner("b", fail), Account.create({ name: "c" }), inner("d")]);
        expect(ran).toEqual([]);
      }).catch((error) => error.code);
      expect([outcome, await names(), ran]).toEqual(
        engine.isMongo ? ["TRANSACTION", [], []] : [undefined, ["a", "c", "d"], ["a", "d"]],
      );
    });

    test("a sibling's write after the rollback is refused", async () => {
      const rolledBack = gate();
      let late;
      await failure(
        transaction(() => {
          late = Promise.allSettled(
            [
              () => Account.create({ name: "late" }),
              () => transaction(() => Account.create({ name: "later" })),
              () => Account.createMany(range(1500, () => ({}))),
            ].map((write) => rolledBack.then(write)),
          );
          return Promise.all([fail(), Account.createMany(range(3000, () => ({}))), late]);
        }),
      );
      rolledBack.open();
      expect((await late).map(({ reason }) => reason?.code)).toEqual(Array(3).fill("TRANSACTION"));
      expect(await Account.count()).toBe(0);
    });

    test("each connection has its own transaction", async () => {
      const other = await createDatabase("sqlite");
      onTestFinished(() => closeAllConnections().then(other.drop));
      engine.configure({}, { other: other.config });
      class Log extends Model {
        static connectionName = "other";
        static schema = { text: column("string") };
      }
      await migrateModels([Log]);
      await failure(
        transaction(() => transaction("other", () => Promise.all([Log.create({}), Account.create({})])).then(fail)),
      );
      await transaction(() =>
        failure(transaction("other", () => Promise.all([Log.create({}), Account.create({ name: "a" })]).then(fail))),
      );
      expect([await Log.count(), await names()]).toEqual([1, ["a"]]);
    });

    test.runIf(!engine.isMongo)("each caller that waits for a connection gets its own full time", async () => {
      engine.configure({ pool: { ...(!engine.isSqlite && { max: 1 }), acquireTimeout: 1000 } });
      const [inside, finish] = [gate(), gate()];
      const holding = transaction(() =>
        Account.count()
          .then(inside.open)
          .then(() => finish),
      );
      await inside;
      const early = failure(Account.create({ name: "early" }));
      await sleep(500);
      const late = Account.create({ name: "late" });
      expect(await early).toBeInstanceOf(ConnectionError);
      finish.open();
      await Promise.all([holding, late]);
      expect(await names()).toEqual(["late"]);
    });

    test.runIf(engine.name === "pg" || engine.isMysql)(
      "callers that wait for a connection which dies get a new one",
      async () => {
        engine.configure({ pool: { max: 1 } });
        const ending = db().raw(
          engine.isMysql ? "KILL CONNECTION_ID()" : "SELECT pg_terminate_backend(pg_backend_pid())",
        );
        const outcomes = await Promise.allSettled([ending, ...range(3, () => Account.count())]);
        expect(outcomes[0].status).toBe("rejected");
        expect(outcomes.at(-1).value).toBe(0);
      },
      20_000,
    );

    test("hooks and eager loads work on a pool of one, and a wait for it times out clearly", async () => {
      engine.configure({ pool: { ...(!engine.isSqlite && { max: 1 }), acquireTimeout: 1500 } });
      const [inside, finish] = [gate(), gate()];
      const running = transaction(async () => {
        await Account.create({ name: "hooked" });
        expect((await Account.with("entries").first()).relations.entries).toHaveLength(1);
        inside.open();
        await finish;
      });
      await Promise.race([inside, running]);
      // A MongoDB transaction holds no connection between its commands.
      if (!engine.isMongo)
        expect(await failure(Account.count())).toMatchObject({
          code: "CONNECTION",
          message: expect.stringContaining("pool.max"),
        });
      finish.open();
      await running;
    });

    test("a rollback takes only its own writes while others go on", async () => {
      const slow = (name, end) =>
        transaction(() =>
          Account.create({ name })
            .then(() => sleep(20))
            .then(end),
        );
      await Promise.allSettled([
        slow("a"),
        slow("b", fail),
        sleep(5).then(() => Account.create({ name: "c" })),
        slow("d"),
      ]);
      expect(await names()).toEqual(["a", "c", "d"]);
    });

    test("a swallowed error never lets half a transaction pass for a whole one", async () => {
      await Account.create({ name: "a" });
      let hasRun = false;
      const outcome = await transaction(async () => {
        await Account.create({ name: "b" });
        await afterCommit(() => {
          hasRun = true;
        });
        await failure(Account.create({ name: "a" }));
      }).catch((error) => error.code);
      expect([outcome, hasRun, await names()]).toEqual(
        engine.isMongo || engine.name === "pg" ? ["TRANSACTION", false, ["a"]] : [undefined, true, ["a", "b"]],
      );
    });

    test.runIf(engine.name === "pg" || engine.isSqlite)("afterCommit does not run when COMMIT fails", async () => {
      await db().raw(
        "CREATE TABLE deferred (account_id INTEGER REFERENCES accounts (id) DEFERRABLE INITIALLY DEFERRED)",
      );
      let hasRun = false;
      const error = await failure(
        transaction(() =>
          Promise.all([
            db().table("deferred").insert({ account_id: -1 }),
            afterCommit(() => {
              hasRun = true;
            }),
          ]),
        ),
      );
      expect([error.code, hasRun, await db().table("deferred").count()]).toEqual(["FOREIGN_KEY_VIOLATION", false, 0]);
    });

    test("locks and retries keep read-modify-write right", async () => {
      const { id } = await Account.create({ balance: 0 });
      const add = async (query) => {
        const account = await query.find(id);
        await account.update({ balance: account.balance + 1 });
      };
      await Promise.all(range(8, () => transaction(() => add(Account.lockForUpdate()), { retries: 50 })));
      await Promise.all(
        range(8, () =>
          transaction(() => add(Account.query()), {
            retries: 50,
            isolation: engine.isMongo ? "repeatable read" : "serializable",
          }),
        ),
      );
      await Promise.all(range(8, () => withLock("balance", () => add(Account.query()))));
      expect(await Account.value("balance")).toBe(24);
    });

    test.skipIf(engine.isSqlite)("skipLocked passes over locked rows, or is refused", async () => {
      if (engine.isMongo)
        return expect([await failure(() => Account.skipLocked()), await failure(() => Account.sharedLock())]).toEqual(
          Array(2).fill(expect.any(UnsupportedError)),
        );
      const [first] = await Account.createMany([{ name: "a" }, { name: "b" }]);
      const [held, finish] = [gate(), gate()];
      const holder = transaction(() =>
        Account.sharedLock()
          .find(first.id)
          .then(held.open)
          .then(() => finish),
      );
      await held;
      expect(await transaction(() => Account.skipLocked().pluck("name"))).toEqual(["b"]);
      finish.open();
      await holder;
    });

    test("a named lock is held across connections, and a wait for it times out", async () => {
      engine.configure({}, { twin: engine.config });
      await withLock("job", async () =>
        expect(await failure(withLock("job", () => {}, { connection: "twin", timeout: 50 }))).toBeInstanceOf(
          TransactionError,
        ),
      );
      expect(await withLock("job", () => "free", { connection: "twin", timeout: 50 })).toBe("free");
    });

    test.skipIf(engine.isMongo)("queries keep working after ALTER TABLE", async () => {
      class Changing extends Model {
        static tableName = "changing";
        static schema = { id: column("int", { primary: true }), value: column("string") };
      }
      await db().raw("CREATE TABLE changing (id INTEGER PRIMARY KEY, value VARCHAR(10))");
      await Changing.create({ id: 1, value: "a" });
      await Promise.all(range(5, () => Changing.find(1)));
      await db().raw(
        engine.name === "pg"
          ? "ALTER TABLE changing ALTER value TYPE TEXT"
          : engine.isMysql
            ? "ALTER TABLE changing MODIFY value TEXT"
            : "ALTER TABLE changing ADD more TEXT",
      );
      expect([
        (await transaction(() => Changing.find(1))).value,
        ...(await Promise.all(range(5, () => Changing.find(1)))).map(({ value }) => value),
      ]).toEqual(Array(6).fill("a"));
    });

    test.runIf(engine.name === "pg")("a transaction stays whole when its reads follow an ALTER TABLE", async () => {
      engine.configure({ pool: { max: 1 } });
      await Account.create({ name: "a" });
      const read = () => Account.orderBy("name").pluck("name");
      const write = () => Account.create({ name: "b" });
      for (const [type, steps] of [
        ["TEXT", [read, write, read]],
        ["VARCHAR(255)", [write, read]],
      ]) {
        await transaction(read);
        await db().raw(`ALTER TABLE accounts ALTER name TYPE ${type}`);
        const seen = [];
        const work = async () => {
          for (const step of steps) seen[0] = await step();
          seen[1] = await db().raw("SHOW transaction_isolation");
          await fail();
        };
        await failure(transaction(work, { isolation: "serializable" }));
        expect([...seen, await read()]).toEqual([["a", "b"], [{ transaction_isolation: "serializable" }], ["a"]]);
      }
    });

    test.skipIf(engine.isSqlite)("a slow statement is stopped, and the connection stays usable", async () => {
      await Account.create({});
      engine.configure({ queryTimeout: 500 });
      const slow = engine.isMongo
        ? Account.aggregate([
            { $match: { $expr: { $function: { body: "function () { sleep(1500); }", args: [], lang: "js" } } } },
          ])
        : db().raw(engine.isMysql ? "SELECT SLEEP(20) FROM accounts" : "SELECT pg_sleep(20)");
      expect([(await failure(slow)).code, await Account.count()]).toEqual(["QUERY_TIMEOUT", 1]);
    });

    test("a shutdown lets running work finish", async () => {
      const begun = gate();
      const running = transaction(async () => {
        begun.open();
        await sleep(50);
        await Account.create({ name: "a" });
      });
      await begun;
      await Promise.all([closeAllConnections(), running]);
      expect(await names()).toEqual(["a"]);
    });

    test("statements are reported to listeners and tracers", async () => {
      const traced = [];
      const handlers = { asyncEnd: ({ sql }) => traced.push(sql) };
      tracingChannel("eloquent-ts:query").subscribe(handlers);
      const [event] = await recordQueries(() => Account.where("name", "x").get());
      tracingChannel("eloquent-ts:query").unsubscribe(handlers);
      expect([event, traced]).toMatchObject([
        { connection: "main", sql: expect.stringContaining("accounts"), duration: expect.any(Number) },
        [event.sql],
      ]);
    });

    test.skipIf(engine.isSqlite)("a server that is not there gives one clear error without the password", async () => {
      engine.configure({
        url: `${engine.config.url.split(":")[0]}://user:hunter22@127.0.0.1:${await freePort()}/x`,
        pool: { acquireTimeout: 300 },
      });
      const error = await failure(Account.count());
      expect([error instanceof ConnectionError, inspect(error).includes("hunter22")]).toEqual([true, false]);
    });
  },
  { engines: [...DATABASES, "sqlite3"] },
);

eachEngine(
  [Account, Entry],
  (engine) => {
    describe("useTransactions", () => {
      useTransactions();
      test.each([1, 2])("starts test %i clean, and lets it go on after an error", async () => {
        let hasRun = false;
        await transaction(() =>
          Account.create({ name: "a" }).then(() =>
            afterCommit(() => {
              hasRun = true;
            }),
          ),
        );
        if (!engine.isMongo) await failure(Account.create({ name: "a" }));
        expect([await names(), hasRun]).toEqual([["a"], true]);
      });
    });
  },
  { engines: DATABASES, keepRows: true },
);

eachEngine(
  [Account, Entry],
  (engine) => {
    test("an attribute that is assigned during the first save is kept for the next", async () => {
      const account = Account.make({ name: "a" });
      const saving = account.save();
      account.balance = 5;
      await saving;
      await account.save();
      expect([account.balance, await Account.value("balance")]).toEqual([5, 5]);
    });

    test("a rollback takes back a key that replaced null", async () => {
      const account = Account.make({ id: null, name: "a" });
      await failure(transaction(() => account.save().then(fail)));
      expect([account.id, account.exists]).toEqual([null, false]);
    });

    test.skipIf(engine.isMongo)("raw SQL in an update reads the old row", async () => {
      await Account.create({ balance: 5 });
      await Account.query().update({ balance: 10, name: raw("balance") });
      expect(await names()).toEqual(["5"]);
    });

    test.runIf(engine.isMysql)("a write that waits behind a deadlock's victim is not committed alone", async () => {
      const [a, b] = await Account.createMany([{ name: "a" }, { name: "b" }]);
      const [rivalHolds, victimHolds] = [gate(), gate()];
      const rival = transaction(async () => {
        // The server picks the transaction that has written less.
        await Entry.insert(range(50, () => ({})));
        await b.update({ balance: 1 });
        rivalHolds.open();
        await victimHolds;
        await Account.whereKey(a.id).update({ balance: 1 });
      });
      await rivalHolds;
      const error = await failure(
        transaction(async () => {
          await Account.whereKey(a.id).update({ balance: 2 });
          const writes = [Account.whereKey(b.id).update({ balance: 2 }), Account.insert({ name: "sibling" })];
          victimHolds.open();
          await Promise.all(writes);
        }),
      );
      await rival;
      expect([error.retryable, await names()]).toEqual([true, ["a", "b"]]);
    });

    test.runIf(engine.name === "pg")(
      "a write stores its value as it is after the column's type has changed",
      async () => {
        engine.configure({ pool: { max: 1 } });
        await db().raw("CREATE TABLE zips (code int)");
        await db().table("zips").insert({ code: "1" });
        await db().raw("ALTER TABLE zips ALTER code TYPE text");
        await db().table("zips").insert({ code: "007" });
        expect(await db().table("zips").orderBy("code").pluck("code")).toEqual(["007", "1"]);
      },
    );

    test.runIf(engine.name === "pg")("tls beside an ssl option in the URL is refused", async () => {
      engine.configure({ tls: true, url: `${engine.config.url}?sslmode=disable` });
      expect((await failure(() => Account.count())).message).toContain("both tls and an ssl option");
    });

    test.runIf(engine.isMysql)("whole rows and single columns agree on microseconds and zero dates", async () => {
      class Moment extends Model {
        static schema = { at: column("datetime") };
      }
      await db().raw("CREATE TABLE moments (id int PRIMARY KEY, at datetime(6))");
      await db().raw(
        "INSERT IGNORE INTO moments VALUES (1, '9999-12-31 23:59:59.999999'), (2, '1969-12-31 23:59:59.9996'), (3, '0000-00-00'), (4, '1000-01-01 00:00:00.0009')",
      );
      const expected = [new Date("9999-12-31T23:59:59.999Z"), new Date(-1), null, new Date("1000-01-01T00:00:00Z")];
      expect([(await Moment.orderBy("id")).map(({ at }) => at), await Moment.orderBy("id").pluck("at")]).toEqual([
        expected,
        expected,
      ]);
    });
  },
  { engines: DATABASES },
);
