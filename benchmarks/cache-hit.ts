import assert from "node:assert/strict";
import { Redis } from "ioredis";
import { CacheManager } from "../dist/index.js";
import { connect, Post } from "./contenders/eloquent.ts";
import { ratioOf } from "./measure.ts";

// A cached read over a bare GET and JSON.parse of the same rows, for several sizes of result.

const [url, redisUrl] = process.argv.slice(2) as [string, string];
connect({ engine: "sqlite", url }, { driver: "redis", url: redisUrl });
const redis = new Redis(redisUrl);

async function timed(read: () => Promise<unknown[]>, count: number, milliseconds = 40): Promise<number> {
  const start = performance.now();
  let runs = 0;
  for (; performance.now() - start < milliseconds; runs++) assert.equal((await read()).length, count);
  return (performance.now() - start) / runs;
}

const ratios: Record<number, number> = {};
for (const count of [1, 10, 100, 1000]) {
  const cached = (): Promise<unknown[]> => Post.orderBy("id").limit(count).cache(600).get();
  const bare = async (): Promise<unknown[]> => JSON.parse((await redis.get("bare")) as string);
  await redis.set("bare", JSON.stringify(await cached()));
  for (const read of [bare, cached]) await timed(read, count, 700);
  ratios[count] = await ratioOf(
    31,
    [bare, cached].map((read) => () => timed(read, count)),
  );
}
assert.equal((await CacheManager.stats()).misses, Object.keys(ratios).length);
process.send?.(ratios, () => process.exit());
