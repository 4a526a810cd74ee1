import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import {
  CacheManager,
  closeAllConnections,
  column,
  configure,
  db,
  Migrator,
  Model,
  setupCache,
  transaction,
} from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { currentCache } from "../../src/cache/cache.ts";
import { LocalCache } from "../../src/cache/local-cache.ts";
import { connectionNamed } from "../../src/connection/registry.ts";
import { DATABASES, eachEngine, failure, isAvailable, range, urls } from "../support/engines.ts";
import { eventually } from "../support/processes.ts";
import { installed, startRedis, startRedisCluster, withRedis } from "../support/servers.ts";

class User extends Model {
  static casts = { secret: "encrypted" };
  static schema = {
    id: column("increments"),
    name: column("string"),
    big: column("bigint"),
    bytes: column("binary"),
    data: column("json"),
    secret: column("text"),
    timestamps: column("timestamps"),
  };
  posts() {
    return this.hasMany(Post).orderBy("id");
  }
  tags() {
    return this.belongsToMany(Tag);
  }
}
class Post extends Model {
  static schema = { title: column("string") };
}
class Tag extends Model {
  static cacheFor = 60;
  static schema = { id: column("increments"), name: column("string") };
}
const MODELS = [User, Post, Tag];
const FULL = {
  name: "ann",
  big: 2n ** 60n,
  bytes: Buffer.from([0, 1]),
  data: { $: "date", v: [1] },
  secret: "swordfish",
};

function cacheSuite(engine) {
  let ann;
  beforeEach(async () => {
    ann = await User.create(FULL);
    await ann.posts().create({ title: "a" });
  });

  test("values come back as what they were", async () => {
    const user = await User.with("posts").withCount("posts").first();
    user.name = "unsaved";
    const value = {
      date: new Date(5),
      big: 1n,
      bytes: Buffer.from("a"),
      nested: [undefined, Number.NaN, new Map([[1n, new Set(["$"])]])],
      tag: { $: "bigint", v: "1" },
      user,
    };
    await CacheManager.set("key", value, 60);
    const back = await CacheManager.get("key");
    expect(back).toStrictEqual(value);
    expect([
      back.user.getDirty(),
      back.user.relations.posts[0] instanceof Post,
      await countQueries(() => back.user.posts()),
    ]).toEqual([{ name: "unsaved" }, true, 0]);
    expect(await currentCache().store.get("v:key")).not.toContain("swordfish");
    await CacheManager.delete("key");
    expect([await CacheManager.get("key"), (await failure(CacheManager.set("key", () => {}))).code]).toEqual([
      null,
      "INVALID_QUERY",
    ]);
  });

  test("entries expire, tags flush, and another format is a miss", async () => {
    await Promise.all([
      CacheManager.set("short", 1, 0.02),
      CacheManager.tags("a", "b").set("tagged", 1),
      CacheManager.tags("c").set("other", 0),
      currentCache().store.set("v:future", '2j{"value":1,"tags":[]}', 60),
    ]);
    await CacheManager.tags(["b"]).flush();
    await sleep(40);
    expect(await Promise.all(["short", "tagged", "other", "future"].map((key) => CacheManager.get(key)))).toEqual([
      null,
      null,
      0,
      null,
    ]);
    await CacheManager.clear();
    expect((await CacheManager.stats()).entries).toBe(0);
  });

  test("remember loads once for concurrent callers, and not into a key that was deleted meanwhile", async () => {
    const load = vi.fn(() => sleep(20, null));
    expect([
      await Promise.all(range(5, () => CacheManager.remember("once", 60, load))),
      await CacheManager.remember("once", 60, load),
      load.mock.calls.length,
    ]).toEqual([Array(5).fill(null), null, 1]);
    await CacheManager.remember("raced", 60, () => CacheManager.delete("raced").then(() => "old"));
    expect(await CacheManager.get("raced")).toBeNull();
  });

  test("a hit equals the miss, with its eager loads, and is the caller's own", async () => {
    const read = () => User.with("posts", "tags").withCount("posts").cache(60).get();
    const misses = await Promise.all(range(5, () => User.cache(60).first()));
    misses[0].data.v.push(2);
    expect(misses[1].data).toEqual(FULL.data);
    const miss = await read();
    let hit;
    expect(
      await countQueries(async () => {
        hit = await read();
      }),
    ).toBe(0);
    expect([hit, hit[0].relations]).toStrictEqual([miss, miss[0].relations]);
    expect(await countQueries(() => Promise.all(range(10, () => User.where("name", "other").cache(60).count())))).toBe(
      1,
    );
    expect(
      (
        await User.with({ posts: (q) => q.where("title", "z") }, "tags")
          .withCount("posts")
          .cache(60)
          .first()
      ).relations.posts,
    ).toEqual([]);
  });

  test("an entry that is read again and again stays the caller's own, and is still retired by a write", async () => {
    const read = () => User.with("posts").cache(60).first();
    const fresh = await User.with("posts").first();
    for (let i = 0; i < 6; i++) {
      const user = await read();
      expect([user, user.relations]).toStrictEqual([fresh, fresh.relations]);
      user.data.v.push(i);
      user.bytes.fill(9);
      user.created_at.setTime(0);
      user.relations.posts.pop();
    }
    await Post.query().update({ title: "b" });
    expect((await read()).relations.posts[0].title).toBe("b");
  });

  test("an entry that is read again and again still expires on time", async () => {
    const read = () => User.cache(0.1).value("name");
    for (let i = 0; i < 5; i++) await read();
    await sleep(120);
    expect(await countQueries(read)).toBe(1);
  });

  test("the order of the columns is part of the key", async () => {
    await User.select("id", "name").cache(60).first();
    expect({ ...(await User.select("name", "id").cache(60).first()) }).toEqual({ id: ann.id, name: "ann" });
  });

  test("a read that names more tables does not take the entry of one that names none", async () => {
    await User.cache(60).get();
    const read = () => User.cache(60, { tables: ["tags"] }).get();
    await read();
    await Tag.create({});
    expect([await countQueries(read), await countQueries(read)]).toEqual([1, 0]);
  });

  test("a read that names more tables does not take an entry that the process holds", async () => {
    for (let i = 0; i < 4; i++) await User.cache(60).get();
    expect(await countQueries(() => User.cache(60, { tables: ["tags"] }).get())).toBe(1);
  });

  test("a table that nothing has written since the cache was cleared is cached too", async () => {
    await CacheManager.clear();
    await Post.cache(60).get();
    expect(await countQueries(() => Post.cache(60).get())).toBe(0);
  });

  test("every kind of write retires what read its table, and nothing else", async () => {
    const tag = await Tag.create({ name: "t" });
    const reads = [
      () => User.with("posts", "tags"),
      () => User.withCount("posts", "tags"),
      () => User.whereRelation("posts", "title", "b"),
      () => User.whereIn("id", Post.select("user_id")),
      () => ann.tags(),
      ...(engine.isMongo ? [] : [() => User.join("posts", "posts.user_id", "users.id").select("posts.title")]),
    ];
    const writes = [
      () => Post.query().update({ title: "b" }),
      () => ann.tags().sync([tag.id]),
      () => tag.update({ name: "u" }),
      () => Post.insert([{ user_id: ann.id }, {}]),
      () => User.upsert({ id: ann.id, name: "up" }, "id"),
      () => User.patchMany([{ id: ann.id, name: "p" }]),
      () => transaction(() => ann.tags().detach()),
      () => db().table("posts").delete(),
    ];
    for (const write of writes) {
      for (const read of reads) await read().cache(60).get();
      await write();
      for (const read of reads)
        expect(JSON.stringify(await read().cache(60).get()), `${write} ${read}`).toBe(
          JSON.stringify(await read().withoutCache().get()),
        );
    }
    await Tag.all();
    await Post.create({});
    expect([await countQueries(() => Tag.all()), await countQueries(() => Tag.withoutCache().all())]).toEqual([0, 1]);
  });

  test.skipIf(engine.isMongo)("cascades, named raw SQL and migrations retire entries", async () => {
    await ann.tags().create({});
    await ann.posts().delete();
    const pivots = () => db().table("tag_user").cache(60).count();
    expect([await pivots(), await ann.delete(), await pivots()]).toEqual([1, true, 0]);
    await Tag.all();
    await db().raw("UPDATE tags SET name = ?", ["raw"], { changes: ["tags"] });
    expect((await Tag.all())[0].name).toBe("raw");
    await new Migrator({
      migrations: { [randomUUID()]: { up: (schema) => schema.raw("DELETE FROM tags") } },
    }).migrate();
    expect(await Tag.all()).toEqual([]);
  });

  test("a slow reader and a rolled-back transaction leave nothing stale behind", async () => {
    const name = () => User.cache(60).value("name");
    const connection = connectionNamed();
    const { select } = connection;
    vi.spyOn(connection, "select").mockImplementationOnce(async (...args) => {
      const old = await select.apply(connection, args);
      await User.query().update({ name: "new" });
      expect(await name()).toBe("new");
      return old;
    });
    expect([await name(), await name()]).toEqual(["ann", "new"]);
    await failure(
      transaction(async () => {
        await User.query().update({ name: "uncommitted" });
        await CacheManager.set("name", await name());
        expect(await name()).toBe("uncommitted");
        throw new Error("on purpose");
      }),
    );
    expect([await name(), await CacheManager.get("name")]).toEqual(["new", null]);
  });

  test("evicted versions do not revive old entries", async () => {
    const evict = () =>
      currentCache().config.driver === "redis"
        ? currentCache().store.delete("versions")
        : Object.assign(currentCache().store, { tokens: {} });
    await evict();
    await User.cache(60).value("name");
    await User.query().update({ name: "new" });
    await evict();
    expect(await User.cache(60).value("name")).toBe("new");
  });
}

function withCache(title, choose, suite, engines) {
  describe(title, () => {
    beforeAll(async () => setupCache(await choose()));
    afterAll(async () => {
      await CacheManager.clear().catch(() => {});
      await closeAllConnections();
      setupCache({ driver: "memory" });
    });
    eachEngine(MODELS, suite, { engines });
  });
}

const prefix = `test[${randomUUID()}]:`;
withCache("memory", () => ({ driver: "memory" }), cacheSuite, ["sqlite"]);
if (isAvailable("redis"))
  withCache("Redis", () => ({ driver: "redis", url: urls.redis, prefix, timeout: 5000 }), cacheSuite, DATABASES);

test("a cascade retires entries although its SQLite key spells the parent in another case", async () => {
  configure({ connections: { main: { driver: "sqlite", database: ":memory:" } } });
  setupCache({ driver: "memory" });
  for (const sql of [
    "CREATE TABLE items (id integer PRIMARY KEY)",
    "CREATE TABLE parts (item int REFERENCES Items ON DELETE CASCADE)",
    "INSERT INTO items VALUES (1)",
    "INSERT INTO parts VALUES (1)",
  ])
    await db().raw(sql);
  const count = () => db().table("parts").cache(60).count();
  expect([await count(), await db().table("items").delete(), await count()]).toEqual([1, 1, 0]);
});

test("the entries that a process holds are bounded, in number and in size", () => {
  const heldOf = (size) => {
    const recent = new LocalCache();
    const keys = range(5000, String);
    recent.held("first", 0);
    for (const key of [...keys, ...keys]) if (recent.isRepeat(key)) recent.hold(key, true, size, 500);
    return keys.filter((key) => recent.held(key, 0)).length;
  };
  expect([heldOf(1), heldOf(100_000), heldOf(3_000_000)]).toEqual([2000, 10, 0]);
});

test("the memory store is bounded", async () => {
  setupCache({ driver: "memory", maxSize: 10_000 });
  for (let i = 0; i < 1000; i++) await CacheManager.set(`key ${i}`, i);
  expect([
    (await CacheManager.stats()).bytes <= 10_000,
    await CacheManager.get("key 999"),
    await CacheManager.get("key 0"),
  ]).toEqual([true, 999, null]);
});

describe.runIf(installed("redis-server", "redis-cli"))("servers of our own", () => {
  const servers = [];
  const keep = (server) => servers.push(server) && server;
  const addressOf = ({ port }) => ({ host: "127.0.0.1", port });
  afterAll(() => Promise.all(servers.map((server) => server.stop())));

  withCache(
    "Cluster",
    async () => ({ driver: "redis", cluster: keep(await startRedisCluster()).nodes.map(addressOf), timeout: 5000 }),
    cacheSuite,
    ["sqlite"],
  );
  withCache(
    "Sentinel",
    async () => {
      const sentinel = keep(
        await startRedis(["--sentinel"], `sentinel monitor main 127.0.0.1 ${keep(await startRedis()).port} 1\n`),
      );
      return { driver: "redis", sentinels: [addressOf(sentinel)], name: "main", timeout: 5000 };
    },
    cacheSuite,
    ["sqlite"],
  );

  let redis;
  withCache(
    "one server",
    async () => {
      redis = keep(
        await startRedis([
          "--rename-command",
          "KEYS",
          "",
          "--rename-command",
          "FLUSHALL",
          "",
          "--rename-command",
          "FLUSHDB",
          "",
        ]),
      );
      return { driver: "redis", url: redis.url, timeout: 300 };
    },
    () => {
      const name = () =>
        User.with("posts")
          .cache(60)
          .first()
          .then((user) => user.name);
      const isHit = () => eventually(async () => expect(await countQueries(name)).toBe(0));

      test("clear removes only our keys, without KEYS or FLUSH", async () => {
        await withRedis(redis.url, (client) => client.mset("other", 1, "eloquent:staging:v:key", 1));
        await CacheManager.set("key", 1);
        await CacheManager.clear();
        expect(await withRedis(redis.url, (client) => client.dbsize())).toBe(2);
      });

      test("a tag lasts as long as its longest-lived value", async () => {
        const life = () => withRedis(redis.url, (client) => client.ttl("eloquent:t:red"));
        const lives = [];
        for (const seconds of [10, 1000, 10, undefined, 10])
          lives.push(await CacheManager.tags("red").set("key", 1, seconds).then(life));
        expect(lives.map((left) => (left < 0 ? "for ever" : left >= 1000 ? "long" : "short"))).toEqual([
          "short",
          "long",
          "long",
          "for ever",
          "for ever",
        ]);
      });

      test("nothing comes back when Redis restarts from a snapshot while no process is connected", async () => {
        await User.create(FULL);
        await CacheManager.set("deleted", 1);
        await CacheManager.tags("red").set("flushed", 1);
        await name();
        await isHit();
        await withRedis(redis.url, (client) => client.save());
        await User.query().update({ name: "later" });
        await CacheManager.delete("deleted");
        await CacheManager.tags("red").flush();
        await closeAllConnections();
        await redis.kill();
        await redis.start();
        expect(await withRedis(redis.url, (client) => client.exists("eloquent:v:deleted"))).toBe(1);
        expect([await name(), await CacheManager.get("deleted"), await CacheManager.get("flushed")]).toEqual([
          "later",
          null,
          null,
        ]);
        await isHit();
      });

      test("a server that refuses INFO retires the queries of earlier connections", async () => {
        await User.create(FULL);
        await withRedis(redis.url, (client) =>
          client.acl("SETUSER", "limited", "on", "nopass", "~*", "+@all", "-info"),
        );
        onTestFinished(() => setupCache({ driver: "redis", url: redis.url, timeout: 300 }));
        setupCache({
          driver: "redis",
          url: redis.url.replace("//", "//limited:x@"),
          options: { enableReadyCheck: false },
        });
        await name();
        await isHit();
        await closeAllConnections();
        expect(await countQueries(name)).toBeGreaterThan(0);
      });

      test("a write retires entries although Redis is full", async () => {
        await User.create(FULL);
        await isHit();
        const limit = (bytes) => withRedis(redis.url, (client) => client.config("SET", "maxmemory", bytes));
        await limit(1);
        await User.query().update({ name: "new" });
        const versions = await withRedis(redis.url, (client) => client.exists("eloquent:versions"));
        await limit(0);
        expect([versions, await name()]).toEqual([0, "new"]);
      });

      /** What work sends to Redis, and when the answers come.  */
      async function stepsOf(work) {
        const { client } = currentCache().store;
        const [{ sendCommand }, steps] = [client, []];
        const spy = vi.spyOn(client, "sendCommand").mockImplementation((command) => {
          steps.push(command.name);
          return sendCommand.call(client, command).finally(() => steps.push("answer"));
        });
        await work().finally(() => spy.mockRestore());
        return steps.join(" ");
      }

      /** Stops the clock by which the process forgets its entries, and gives a function that makes it forget. */
      function stopClock() {
        let now = performance.now();
        const spy = vi.spyOn(performance, "now").mockImplementation(() => now);
        onTestFinished(() => spy.mockRestore());
        return () => {
          now += 1000;
        };
      }

      test("a hit is one round trip, and a repeated one fetches only the versions", async () => {
        await User.create(FULL);
        await isHit();
        const forget = stopClock();
        forget();
        expect([await stepsOf(name), await stepsOf(name), await stepsOf(name)]).toEqual([
          "get hgetall answer answer",
          "pttl get hgetall answer answer answer",
          "hmget answer",
        ]);
      });

      test("a held entry gives way to the newer one that another process stored", async () => {
        await User.create(FULL);
        await isHit();
        stopClock();
        for (let i = 0; i < 3; i++) await name();
        await withRedis(redis.url, async (client) => {
          const version = await client.hget("eloquent:versions", "rows:users");
          const [, keys] = await client.scan(0, "MATCH", "eloquent:q:*", "COUNT", 1000);
          for (const key of keys) {
            const text = (await client.get(key)).replaceAll(version, "later").replace('"ann"', '"new"');
            await client.set(key, text, "KEEPTTL");
          }
          await client.hset("eloquent:versions", "rows:users", "later");
        });
        expect(await name()).toBe("new");
      });

      test.each(["hangs", "restarts with old data"])(
        "when Redis %s, reads and writes go on, and what was missed is made good",
        async (fault) => {
          await User.create(FULL);
          await isHit();
          await CacheManager.set("key", "old");
          await withRedis(redis.url, (client) => client.save());
          await (fault === "hangs" ? redis.signal("SIGSTOP") : redis.kill());
          await User.query().update({ name: "new" });
          await CacheManager.delete("key");
          expect([await name(), await CacheManager.get("key")]).toEqual(["new", null]);
          await (fault === "hangs" ? redis.signal("SIGCONT") : redis.start());
          await isHit();
          expect([await name(), await CacheManager.get("key")]).toEqual(["new", null]);
        },
      );
    },
    ["sqlite"],
  );
});
