import assert from "node:assert/strict";
import { Redis } from "ioredis";
import { CacheManager } from "../dist/index.js";
import { connect, Post } from "./contenders/eloquent.ts";
import { ratioOf } from "./measure.ts";

// A cached read over a bare GET and JSON.parse of the same rows, for several sizes of result.

const [url, redisUrl] = process.argv.slice(2) as [string, string];
connect({ engine: "sqlite", url }, { driver: "redis", url: redisUrl });
const redis = new Redis(redisUrl);

type Read = () => Promise<unknown[]>;

async function timed(read: Read, count: number, milliseconds = 30): Promise<number> {
  const start = performance.now();
  let runs = 0;
  for (; performance.now() - start < milliseconds; runs++) assert.equal((await read()).length, count);
  return (performance.now() - start) / runs;
}

/** Both sides take turns with the same number of keys. Gives the ratio, and the bare read's milliseconds. */
async function compare(count: number, keys: number): Promise<[number, number]> {
  await CacheManager.clear();
  let [ours, theirs] = [0, 0];
  const cached: Read = () =>
    Post.where("id", ">", -(ours++ % keys))
      .limit(count)
      .cache(600)
      .get();
  const bare: Read = async () => JSON.parse((await redis.get(`bare:${theirs++ % keys}`)) as string);
  for (let key = 0; key < keys; key++) await redis.set(`bare:${key}`, JSON.stringify(await cached()));
  const { misses } = await CacheManager.stats();
  const bareTime = await timed(bare, count, 700);
  await timed(cached, count, 700);
  const ratio = await ratioOf(
    63,
    [bare, cached].map((read) => () => timed(read, count)),
  );
  assert.equal((await CacheManager.stats()).misses, misses);
  return [ratio, bareTime];
}

const ratios: Record<number, [repeated: number, spread: number]> = {};
for (const count of [1, 10, 100, 1000]) {
  const [repeated, bareTime] = await compare(count, 1);
  // So many that none comes round again within a second, and the process holds no entry.
  const [spread] = await compare(count, Math.ceil(1500 / bareTime));
  ratios[count] = [repeated, spread];
}
process.send?.(ratios, () => process.exit());
