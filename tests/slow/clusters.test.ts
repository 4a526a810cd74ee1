import { setTimeout as sleep } from "node:timers/promises";
import {
  CacheManager,
  ConnectionError,
  column,
  configure,
  db,
  Model,
  setupCache,
  transaction,
  withLock,
} from "eloquent-ts";
import { recordQueries } from "eloquent-ts/testing";
import { describe, expect, test } from "vitest";
import { failure, range } from "../support/engines.ts";
import { connect, expectSuiteToPass, keep } from "../support/own-servers.ts";
import { eventually } from "../support/processes.ts";
import { startRelay } from "../support/relay.ts";
import {
  installed,
  mysqlQuery,
  postgresQuery,
  startMariaDb,
  startMongo,
  startPostgres,
  startRedis,
  startReplicaSet,
  startShardedMongo,
  withMongo,
  withRedis,
} from "../support/servers.ts";

class Account extends Model {
  static schema = { id: column("increments"), balance: column("int", { notNull: true, default: 0 }) };
}
class Transfer extends Model {
  static schema = { id: column("string", { primary: true }) };
}
class Order extends Model {
  static schema = { id: column("increments"), region: column("string"), total: column("int") };
  static database = { shardKey: { region: 1, id: 1 } };
}

/** Keeps transfers running through a failover. Each is stored whole or not at all, as its caller was told. */
async function expectTransfersToSurvive(failOver) {
  const ids = (await Account.createMany(range(20, () => ({ balance: 100 })))).map(({ id }) => id);
  const [done, failed, surprises] = [[], [], []];
  let isRunning = true;
  const workers = range(6, async (worker) => {
    for (let i = 0; isRunning; i++) {
      const id = `${worker}.${i}`;
      const work = async () => {
        await Account.whereKey(ids[(worker * 3 + i) % 20]).decrement("balance", 7);
        await Transfer.create({ id });
        await Account.whereKey(ids[(worker * 3 + i + 1) % 20]).increment("balance", 7);
      };
      try {
        await transaction(work, { retries: 100 });
        done.push(id);
      } catch (error) {
        if (!error.outcomeUnknown) failed.push(id);
        if (!(error instanceof ConnectionError)) surprises.push(String(error));
        await sleep(20);
      }
    }
  });
  const progress = (target = done.length + 60) => eventually(() => expect(done.length).toBeGreaterThan(target));
  try {
    await progress();
    await failOver();
    await progress();
  } finally {
    isRunning = false;
    await Promise.all(workers);
  }
  const stored = new Set(await Transfer.pluck("id"));
  expect([
    await Account.sum("balance"),
    done.filter((id) => !stored.has(id)),
    failed.filter((id) => stored.has(id)),
    surprises,
  ]).toEqual([2000, [], [], []]);
}

describe.runIf(installed("initdb", "mariadbd", "mongod", "mongos", "redis-server"))("more than one machine", () => {
  test("transfers keep their total while a MongoDB primary steps down", async () => {
    const set = keep(await startReplicaSet({ size: 3 }));
    await connect("mongo", set, [Account, Transfer]);
    const primary = () => withMongo(set.url, async (database) => (await database.command({ hello: 1 })).primary);
    const before = await primary();
    await expectTransfersToSurvive(() =>
      withMongo(set.url, (database) => database.admin().command({ replSetStepDown: 60 })),
    );
    expect(await primary()).not.toBe(before);
  });

  test("transfers keep their total while a PostgreSQL replica is promoted", async () => {
    const primary = keep(await startPostgres());
    const replica = keep(await startPostgres({ primary }));
    await postgresQuery(primary.url, "ALTER SYSTEM SET synchronous_standby_names = '*'");
    await postgresQuery(primary.url, "SELECT pg_reload_conf()");
    const address = keep(await startRelay(primary.url));
    await connect("pg", address, [Account, Transfer]);
    await expectTransfersToSurvive(async () => {
      await primary.kill();
      await postgresQuery(replica.url, "SELECT pg_promote()");
      address.moveTo(replica);
    });
  });

  test("a lock on a MySQL server that has become read-only is lost", async () => {
    const server = keep(await startMariaDb());
    await connect("mysql", server, [Account]);
    const work = () => mysqlQuery(server.url, "SET GLOBAL read_only = 1");
    expect((await failure(withLock("job", work))).message).toContain("was lost");
  });

  test("the cache follows its address to a new Redis primary", async () => {
    const [old, next] = [keep(await startRedis()), keep(await startRedis())];
    const address = keep(await startRelay(old.url));
    configure({ connections: {} });
    setupCache({ driver: "redis", url: address.url });
    await CacheManager.set("a", 1, 60);
    address.moveTo(next);
    await withRedis(old.url, (client) => client.replicaof("127.0.0.1", next.port));
    await eventually(async () => {
      await CacheManager.set("a", 2, 60);
      expect(await CacheManager.get("a")).toBe(2);
    }, 10_000);
  });

  test("bulk writes that outlast a MongoDB transaction are done, and a transaction of the user's says why it failed", async () => {
    await connect("mongo", keep(await startMongo({ args: ["--setParameter", "transactionLifetimeLimitSeconds=1"] })), [
      Account,
    ]);
    expect(await Account.insert(range(200_000, () => ({ balance: 1 })))).toBe(200_000);
    expect([await Account.query().increment("balance"), await Account.sum("balance")]).toEqual([200_000, 400_000]);
    const slow = () =>
      Account.find(1)
        .then(() => sleep(2500))
        .then(() => Account.create({}));
    expect((await failure(transaction(slow))).code).toBe("TRANSACTION_LIMIT");
  });

  test("on two shards, a migration shards by the model's key, saves use it, and the behaviour suite passes", async () => {
    const cluster = keep(await startShardedMongo());
    await connect("mongo", cluster, [Order]);
    const orders = db().collection("orders");
    const admin = orders.db.admin();
    await admin.command({ split: orders.namespace, middle: { region: "m", _id: 0 } });
    for (const [region, to] of [
      ["asia", "one"],
      ["south", "two"],
    ])
      await admin.command({ moveChunk: orders.namespace, find: { region, _id: 1 }, to });
    const order = await Order.create({ region: "asia", total: 1 });
    const sent = await recordQueries(async () => {
      await order.update({ total: 2 });
      await order.increment("total");
      await order.update({ region: "south" });
      await Order.patchMany([{ id: order.id, region: "asia" }]);
      await (await order.refresh()).delete();
    });
    const filters = sent
      .filter(({ sql }) => /(update|delete)One/.test(sql))
      .map(({ bindings }) => JSON.stringify(bindings[0]));
    expect(filters.map((filter) => /asia|south/.exec(filter)?.[0]).filter(Boolean)).toEqual([
      "asia",
      "asia",
      "asia",
      "south",
      "asia",
    ]);
    expect([order.total, await Order.count()]).toEqual([3, 0]);
    await expectSuiteToPass(
      { TEST_ENGINES: "mongo", MONGO_TEST_URI: cluster.url, TEST_SHARD_EVERYTHING: "1" },
      "tests/behaviour",
    );
  });
});
