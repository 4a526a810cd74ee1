import assert from "node:assert/strict";
import { connect, Post, User } from "./contenders/eloquent.ts";
import { newPost, POSTS, type Target } from "./jobs.ts";

// Fills a table to a million rows and reads it with cursor(). It runs in a process whose heap is capped.

const ROWS = 1_000_000;
const [engine, url] = process.argv.slice(2) as [Target["engine"], string];
connect({ engine, url });

const { id } = await User.firstOrFail();
const batch = Array.from({ length: POSTS }, (_, n) => newPost(id, n));
for (let stored = POSTS; stored < ROWS; stored += POSTS) await Post.insert(batch);

let [count, peak] = [0, 0];
for await (const post of Post.cursor()) {
  assert.ok(post instanceof Post);
  if (++count % 1000 === 0) peak = Math.max(peak, process.memoryUsage().heapUsed);
}
assert.equal(count, ROWS);
process.send?.(peak / 2 ** 20, () => process.exit());
