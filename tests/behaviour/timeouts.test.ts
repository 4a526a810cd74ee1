import { setTimeout as sleep } from "node:timers/promises";
import {
  AbortError,
  ConnectionError,
  closeAllConnections,
  column,
  db,
  defineMigration,
  InvalidQueryError,
  Migrator,
  Model,
  mixin,
  TransactionError,
  transaction,
  UnsupportedError,
  withLock,
} from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { eachEngine, failure, range } from "../support/engines.ts";
import { startRelay } from "../support/relay.ts";

class Job extends Model {
  static schema = {
    id: column("increments"),
    name: column("string"),
    tries: column("int"),
    softDeletes: mixin("SoftDeletes"),
  };
  steps() {
    return this.hasMany(Step);
  }
  labels() {
    return this.belongsToMany(Label);
  }
}
class Step extends Model {
  static schema = { id: column("increments") };
}
class Label extends Model {
  static schema = { id: column("increments"), name: column("string") };
  static scopeTimeout(query) {
    query.where("name", "timeout");
  }
}

eachEngine([Job, Step, Label], (engine) => {
  const MULTIPLY = [{ $set: { n: { $range: [0, 10_000] } } }, { $unwind: "$n" }];
  /** A read of a few rows that would take twenty seconds. */
  const slowRead = (query) =>
    engine.isMongo
      ? query.aggregate([...MULTIPLY, ...MULTIPLY, { $count: "all" }])
      : query.whereRaw(engine.isMysql ? "SLEEP(20) = 0" : "pg_sleep(20) IS NOT NULL").get();

  /** Holds the rows' locks in another transaction, until the function that it gives is called. */
  async function lockRows() {
    let [release, holding] = [];
    await new Promise((held) => {
      const released = new Promise((resolve) => {
        release = resolve;
      });
      holding = transaction(() =>
        Job.lockForUpdate()
          .get()
          .then(held)
          .then(() => released),
      );
    });
    return () => release() ?? holding;
  }

  async function throughRelay(settings) {
    const relay = await startRelay(engine.config.url);
    onTestFinished(() => relay.stop() ?? closeAllConnections());
    engine.configure({ url: relay.url, ...settings });
    await Job.count();
    return relay;
  }

  test("with an aborted signal, no call sends anything", async () => {
    const [job, label] = [await Job.create({ name: "a" }), await Label.create({})];
    const signal = AbortSignal.abort("the client left");
    const row = { name: "b" };
    const calls = {
      get: [],
      first: [],
      find: [1],
      count: [],
      exists: [],
      pluck: ["id"],
      explain: [],
      paginate: [],
      cursorPaginate: [],
      chunk: [5, () => {}],
      insert: [row],
      upsert: [{ id: 1 }, "id"],
      update: [row],
      increment: ["tries"],
      delete: [],
      forceDelete: [],
      restore: [],
      create: [row],
      createMany: [[row, row]],
      firstOrCreate: [row],
      updateOrCreate: [row],
      updateById: [job.id, row],
      patchMany: [[{ id: job.id, ...row }]],
      destroy: [job.id],
    };
    const attempts = [
      ...Object.entries(calls).map(
        ([name, args]) =>
          () =>
            Job.signal(signal)[name](...args),
      ),
      () => Job.signal(signal),
      () => Job.signal(signal).cache(60).get(),
      () => Job.signal(signal).cursor().next(),
      () => job.steps().signal(signal).save(new Step()),
      ...["attach", "sync", "toggle", "detach"].map((name) => () => job.labels().signal(signal)[name]([label])),
    ];
    const errors = [];
    const sent = await countQueries(async () => {
      for (const attempt of attempts) errors.push(await failure(attempt));
    });
    expect([sent, errors.filter((error) => !(error instanceof AbortError))]).toEqual([0, []]);
    expect(errors[0]).toMatchObject({ name: "AbortError", code: "QUERY_ABORTED", cause: "the client left" });
  });

  test("a signal ends a cursor and a chunk, and leaves the work between their rows alone", async () => {
    await Job.createMany(range(4, () => ({})));
    const [first, second, seen] = [new AbortController(), new AbortController(), []];
    const looping = async () => {
      for await (const _ of Job.signal(first.signal).cursor()) first.abort() ?? seen.push(await Job.count());
    };
    expect(await failure(looping)).toBeInstanceOf(AbortError);
    const work = async () => second.abort() ?? seen.push(await Job.count());
    expect(await failure(Job.signal(second.signal).chunk(2, work))).toBeInstanceOf(AbortError);
    expect(seen).toEqual([4, 4]);
  });

  test("a scope of the user's keeps the name timeout, and a bad limit is refused", async () => {
    await Label.createMany([{ name: "timeout" }, {}]);
    expect(await Label.query().timeout().count()).toBe(1);
    for (const call of [() => Job.timeout(0), () => Job.timeout("5"), () => Job.signal({})])
      expect(call).toThrow(InvalidQueryError);
    if (engine.isSqlite) expect(() => Job.timeout(5)).toThrow(UnsupportedError);
  });

  test.skipIf(engine.isMongo)("a signal ends the wait for a connection", async () => {
    if (!engine.isSqlite) engine.configure({ pool: { max: 1 } });
    const release = await lockRows();
    expect(await failure(Job.signal(AbortSignal.timeout(30)).get())).toBeInstanceOf(AbortError);
    await release();
    expect(await Job.count()).toBe(0);
  });

  describe.skipIf(engine.isSqlite)("on a server", () => {
    test("timeout() and signal() stop a running read, and the connection serves the next", async () => {
      await Job.createMany([{}, {}]);
      engine.configure({ pool: { max: engine.isMongo ? 2 : 1 } });
      const errors = [
        await failure(slowRead(Job.timeout(100))),
        await failure(slowRead(Job.signal(AbortSignal.timeout(100)))),
      ];
      expect(errors.map(({ code, message }) => [code, message.includes("No answer")])).toEqual([
        ["QUERY_TIMEOUT", false],
        ["QUERY_ABORTED", false],
      ]);
      expect(await Job.count()).toBe(2);
    });

    test("a write that was stopped while it waited never takes effect", async () => {
      const { id } = await Job.create({ name: "before" });
      const release = await lockRows();
      const codes = [];
      for (const query of [Job.timeout(100), Job.signal(AbortSignal.timeout(300))])
        codes.push((await failure(query.whereKey(id).update({ name: "after" }))).code);
      await release();
      await sleep(200);
      expect([codes, await Job.value("name")]).toEqual([["QUERY_TIMEOUT", "QUERY_ABORTED"], "before"]);
    });

    test("timeout() can be longer than queryTimeout, and migrations have no limit", async () => {
      const { id } = await Job.create({});
      const waitsOut = async (work) => {
        engine.configure();
        const release = await lockRows();
        engine.configure({ queryTimeout: 150 });
        await Promise.all([work(), sleep(500).then(release)]);
      };
      await waitsOut(() => Job.timeout(20_000).whereKey(id).increment("tries"));
      const slow = defineMigration({ up: (schema) => schema.run(() => Job.whereKey(id).increment("tries")) });
      await waitsOut(() => new Migrator({ migrations: { slow } }).migrate());
      expect(await Job.value("tries")).toBe(2);
    });

    test("a silent network hangs no BEGIN, COMMIT, ROLLBACK or cursor", async () => {
      const attempts = {
        begin: (name, relay) => relay.silence() ?? transaction(name, () => Job.on(name).count()),
        commit: (name, relay) => transaction(name, () => Job.on(name).count().then(relay.silence)),
        rollback: (name, relay) =>
          transaction(name, () =>
            Job.on(name)
              .count()
              .then(relay.silence)
              .then(() => Promise.reject({ code: "OWN" })),
          ),
        cursor: (name, relay) => relay.silence() ?? Job.on(name).cursor().next(),
      };
      // On MongoDB the transactions outlive their connections, and would hold up dropping this database.
      const elsewhere = engine.isMongo ? { database: "eloquent_never_written" } : {};
      const relays = await Promise.all(
        Object.keys(attempts).map(async (name) => [name, await startRelay(engine.config.url)]),
      );
      onTestFinished(() => Promise.all(relays.map(([, relay]) => relay.stop())).then(closeAllConnections));
      engine.configure(
        {},
        Object.fromEntries(
          relays.map(([name, { url }]) => [name, { ...engine.config, url, queryTimeout: 1000, ...elsewhere }]),
        ),
      );
      const errors = await Promise.all(
        relays.map(([name, relay]) =>
          Job.on(name)
            .count()
            .then(() => failure(attempts[name](name, relay))),
        ),
      );
      expect(errors.map(({ code, outcomeUnknown }) => [code, outcomeUnknown])).toEqual([
        ["QUERY_TIMEOUT", undefined],
        ["CONNECTION", true],
        ["OWN", undefined],
        ["QUERY_TIMEOUT", undefined],
      ]);
    });

    test("a COMMIT whose answer is lost says that its outcome is unknown, and is not run again", async () => {
      const relay = await throughRelay();
      relay.losesAnswerTo = /COMMIT|commitTransaction/;
      const error = await failure(transaction(() => Job.create({}), { retries: 3 }));
      expect([error instanceof ConnectionError, error.outcomeUnknown, error.message]).toEqual([
        true,
        true,
        expect.stringContaining("unknown whether"),
      ]);
      expect(await Job.count()).toBe(1);
    });

    test("the holder of a lock that is lost can send nothing more, and is told", async () => {
      const relay = await throughRelay();
      let tell;
      const told = new Promise((resolve) => {
        tell = resolve;
      });
      const work = async () => {
        await (engine.isMongo ? db().collection("eloquent_locks").deleteMany({}) : relay.cut());
        await told.then(() => sleep(50));
        await failure(Job.create({}));
      };
      const error = await failure(withLock("billing", work, { onLost: tell }));
      expect([error instanceof TransactionError, error.message, await Job.count()]).toEqual([
        true,
        expect.stringContaining("was lost"),
        0,
      ]);
    });

    test("locks share their connections", async () => {
      const relay = await throughRelay();
      await Job.firstOrCreate({ name: "first" });
      const { opened } = relay;
      for (let i = 0; i < 10; i++) await Job.firstOrCreate({ name: `job ${i}` });
      expect(relay.opened - opened).toBeLessThanOrEqual(engine.isMongo ? 1 : 0);
    });

    test.skipIf(engine.isMongo)("raw SQL leaves no pooled connection in a transaction", async () => {
      engine.configure({
        pool: { max: 1 },
        url: `${engine.config.url}${engine.isMysql ? "?multipleStatements=true" : ""}`,
      });
      const insert = "BEGIN; INSERT INTO jobs (name) VALUES ('lost')";
      expect((await failure(db().raw(`${insert}; SELECT missing; COMMIT`))).code).toBe("QUERY");
      expect(await failure(db().raw(insert))).toBeInstanceOf(TransactionError);
      await db().raw("BEGIN");
      await Job.create({ name: "kept" });
      await closeAllConnections();
      expect(await Job.pluck("name")).toEqual(["kept"]);
    });

    test.skipIf(engine.isMongo)("a connection that has become read-only is replaced", async () => {
      engine.configure({ pool: { max: 1 } });
      await db().raw(`SET SESSION ${engine.isMysql ? "" : "CHARACTERISTICS AS "}TRANSACTION READ ONLY`);
      expect((await failure(Job.create({}))).message).toMatch(/read.only/i);
      expect((await Job.create({})).exists).toBe(true);
    });
  });
});
