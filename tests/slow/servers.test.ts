import { setTimeout as sleep } from "node:timers/promises";
import {
  CacheManager,
  column,
  configure,
  db,
  Model,
  readYourWrites,
  setupCache,
  transaction,
  withLock,
} from "eloquent-ts";
import { countQueries, recordQueries } from "eloquent-ts/testing";
import { describe, expect, test } from "vitest";
import { range } from "../support/engines.ts";
import { runtime } from "../support/installed.ts";
import { connect as connectWith, expectSuiteToPass, keep } from "../support/own-servers.ts";
import { eventually } from "../support/processes.ts";
import {
  installed,
  postgresQuery,
  startMariaDb,
  startMongo,
  startMysql,
  startPgBouncer,
  startPostgres,
  startRedis,
} from "../support/servers.ts";

const connect = (engine, server, more) => connectWith(engine, server, [Entry], more);

class Entry extends Model {
  static schema = { id: column("increments"), token: column("string") };
}

/** Keeps eight workers writing and reading while a server is killed and started again. */
async function underLoad(server) {
  const [acknowledged, errors] = [[], []];
  let isRunning = true;
  const workers = range(8, async (worker) => {
    for (let i = 0; isRunning; i++) {
      const token = `${worker}.${i}`;
      try {
        await (worker % 2 ? Entry.create({ token }) : transaction(() => Entry.create({ token }), { retries: 3 }));
        acknowledged.push(token);
        if (!(await Entry.where("token", token).cache(60).exists())) throw new Error("A write could not be read.");
      } catch (error) {
        errors.push(error);
        await sleep(20);
      }
    }
  });
  const progress = (target = acknowledged.length + 100) =>
    eventually(() => expect(acknowledged.length).toBeGreaterThan(target));
  try {
    await progress();
    await server.kill();
    await sleep(2500);
    await server.start();
    await progress();
  } finally {
    isRunning = false;
    await Promise.all(workers);
  }
  const stored = await Entry.pluck("token");
  const distinct = new Set(stored);
  expect([stored.length - distinct.size, acknowledged.filter((token) => !distinct.has(token))]).toEqual([0, []]);
  return [...new Set(errors.map((error) => (error.code === "CONNECTION" ? error.name : String(error))))];
}

describe.runIf(installed("initdb", "mariadbd", "mysqld8", "mongod", "redis-server", "pgbouncer"))(
  "real servers",
  () => {
    test.each([
      ["pg", startPostgres],
      ["postgres", startPostgres],
      ["mysql", startMariaDb],
      ["mysql8", startMysql],
      ["mongo", startMongo],
    ])("%s is killed and restarted under load", async (engine, start) => {
      const server = keep(await start({ durable: true }));
      await connect(engine, server, { pool: { acquireTimeout: 1500 } });
      expect(await underLoad(server)).toEqual(["ConnectionError"]);
    });

    test("Redis is killed and restarted under load, and no caller notices", async () => {
      const redis = keep(await startRedis());
      setupCache({ driver: "redis", url: redis.url });
      await connect("pg", keep(await startPostgres()));
      expect(await underLoad(redis)).toEqual([]);
      await eventually(async () => expect(await countQueries(() => Entry.cache(60).count())).toBe(0));
      expect((await CacheManager.stats()).entries).toBeGreaterThan(0);
    });

    test("reads go to a streaming replica, unless they must not or it is dead", async () => {
      const primary = keep(await startPostgres());
      const config = await connect("pg", primary);
      const replica = keep(await startPostgres({ primary }));
      configure({
        connections: { main: { ...config, replicas: [config.url.replace(`:${primary.port}/`, `:${replica.port}/`)] } },
      });
      await postgresQuery(replica.url, "SELECT pg_wal_replay_pause()");
      await eventually(async () =>
        expect(
          (await postgresQuery(replica.url, "SELECT pg_get_wal_replay_pause_state() AS state")).rows[0].state,
        ).toBe("paused"),
      );
      expect(
        await readYourWrites(async () => [await Entry.count(), (await Entry.create({})).exists, await Entry.count()]),
      ).toEqual([0, true, 1]);
      const reads = [Entry.query(), Entry.usePrimary(), Entry.lockForUpdate(), Entry.cache(60)];
      expect([
        ...(await Promise.all(reads.map((query) => query.count()))),
        await transaction(() => Entry.count()),
      ]).toEqual([0, 1, 1, 1, 1]);
      await replica.kill();
      expect([await Entry.count(), (await recordQueries(() => Entry.count())).map((event) => event.replica)]).toEqual([
        1,
        [false],
      ]);
    });

    test("no statement runs when PostgreSQL refuses to begin its transaction", async () => {
      const primary = keep(await startPostgres());
      const standby = keep(await startPostgres({ primary }));
      configure({ connections: { main: { driver: "pg", url: standby.url } } });
      const outcomes = [];
      const work = async () => {
        for (const statement of [["SELECT ?::int", [1]], ["SELECT 1"], ["SELECT ?::int", [1]]])
          outcomes.push(
            await db()
              .raw(...statement)
              .catch((error) => error.message),
          );
      };
      await expect(transaction(work, { isolation: "serializable" })).rejects.toThrow("hot standby");
      expect(outcomes).toEqual([]);
      expect(await transaction(() => db().raw("SELECT ?::int AS n", [1]))).toEqual([{ n: 1 }]);
    });

    test("the behaviour and migration suites pass on Node 24, through postgres.js and node:sqlite", async () => {
      const env = {
        node: runtime("node24"),
        TEST_ENGINES: "pg,sqlite",
        TEST_SQLITE_CLIENT: "node:sqlite",
        TEST_PG_CLIENT: "postgres",
        PG_TEST_URL: keep(await startPostgres()).url,
      };
      await expectSuiteToPass(env, "tests/behaviour", "tests/migrations");
    });

    test.each(["pg", "postgres"])(
      "everything works behind PgBouncer in transaction mode through %s",
      async (client) => {
        await connect(client, keep(await startPgBouncer(keep(await startPostgres()))));
        await Promise.all(
          range(40, async (i) => {
            const { id } = await (i % 2
              ? Entry.create({ token: "a" })
              : transaction(() => Entry.create({ token: "a" })));
            expect((await Entry.find(id)).token).toBe("a");
          }),
        );
        await withLock("job", () => db().raw("ALTER TABLE entries ALTER token TYPE TEXT"));
        let count = 0;
        for await (const _ of Entry.cursor()) count++;
        expect(count).toBe(40);
      },
    );

    test.each([
      ["mysql", startMariaDb],
      ["mysql without RETURNING", startMariaDb],
      ["mysql8", startMysql],
    ])("%s gives each model its own key when keys go up by two", async (engine, start) => {
      await connect(engine, keep(await start({ args: ["--auto-increment-increment=2"] })));
      const entries = await Entry.createMany(range(2500, (i) => ({ token: String(i), ...(i === 7 && { id: 100 }) })));
      const stored = await Entry.pluck("token", "id");
      expect([entries[1].id - entries[0].id, entries.filter(({ id, token }) => stored.get(id) !== token)]).toEqual([
        2,
        [],
      ]);
    });
  },
);
