import { GCProfiler, getHeapStatistics } from "node:v8";
import { column, db, Model, serializer } from "../dist/index.js";
import { connect, Post, User } from "./contenders/eloquent.ts";
import { newPost, type Target } from "./jobs.ts";
import { ratioOf } from "./measure.ts";

// Ten times the rows, in time and in memory. It runs in a process of its own.

const [SMALL, LARGE, ROUNDS] = [2000, 20_000, 9];
const [engine, url] = process.argv.slice(2) as [Target["engine"], string];
connect({ engine, url });

class Reader extends Model {
  static tableName = "users";
  static schema = { name: column("string") };
  likes() {
    return this.belongsToMany(Post, "likes", "user_id", "post_id");
  }
}

if (engine !== "mongo") await db().raw("CREATE TABLE likes (user_id int, post_id int, PRIMARY KEY (user_id, post_id))");
await Post.query().delete();
await User.query().delete();
const users = await User.createMany(Array.from({ length: LARGE / 10 }, (_, n) => ({ name: `User ${n}`, email: "" })));
const rows = Array.from({ length: LARGE }, (_, n) => newPost(users[Math.floor(n / 10)].id, n));
const posts = await Post.createMany(rows);
const reader = await Reader.firstOrFail();
const summary = serializer(Post).attribute("id").attribute("title").attribute("created_at");

interface Operation {
  run(count: number): unknown;
  undo?(): unknown;
}

const operations: Record<string, Operation> = {
  get: { run: (count) => Post.orderBy("id").limit(count).get() },
  eager: {
    run: (count) =>
      User.with("posts")
        .orderBy("id")
        .limit(count / 10)
        .get(),
  },
  createMany: {
    run: (count) => Post.createMany(rows.slice(0, count)),
    undo: () => Post.where("id", ">", posts.at(-1).id).delete(),
  },
  sync: {
    run: (count) => reader.likes().sync(posts.slice(0, count).map(({ id }) => id)),
    undo: () => reader.likes().detach(),
  },
  serialize: { run: (count) => summary.renderMany(posts.slice(0, count)) },
};

async function milliseconds({ run, undo }: Operation, count: number): Promise<number> {
  // The small size runs ten times and keeps its results, so that both sizes pay for as much garbage collection.
  const kept: unknown[] = [];
  let total = 0;
  while (kept.length < LARGE / count) {
    const start = performance.now();
    kept.push(await run(count));
    total += performance.now() - start;
    await undo?.();
  }
  return total / kept.length;
}

/** All that is allocated, whether it is kept or not, which bounds the peak. */
async function bytes({ run, undo }: Operation, count: number): Promise<number> {
  const profiler = new GCProfiler();
  const before = getHeapStatistics().used_heap_size;
  profiler.start();
  await run(count);
  const grown = getHeapStatistics().used_heap_size - before;
  const freed = profiler
    .stop()
    .statistics.map(
      ({ beforeGC, afterGC }) => beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
    );
  await undo?.();
  return freed.reduce((sum, size) => sum + size, grown);
}

const growth: Record<string, number[]> = {};
for (const [name, operation] of Object.entries(operations)) {
  growth[name] = [];
  for (const [measure, rounds] of [
    [milliseconds, ROUNDS],
    [bytes, 3],
  ] as const) {
    growth[name].push(
      await ratioOf(
        rounds,
        [SMALL, LARGE].map((count) => () => measure(operation, count)),
      ),
    );
  }
}
process.send?.(growth, () => process.exit());
