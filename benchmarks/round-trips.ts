import { startRelay } from "../tests/support/relay.ts";
import { open, Post, User } from "./contenders/eloquent.ts";
import { idOf, type Target } from "./jobs.ts";

// How often each job waits for the server, once its connections are open. It runs in a process of its own.

const [engine, url] = process.argv.slice(2) as [Target["engine"], string];
const relay = await startRelay(url);
const contender = open({ engine, url: relay.url });
const id = (n: number) => idOf(engine, n);
const post = await Post.findOrFail(id(1));
let turn = 0;

const jobs: Record<string, () => unknown> = {
  eager: () => contender.family(100),
  page: () => contender.page(20, 2),
  "three levels": () => User.with("posts.comments.post").find(id(1)),
  "100 finds": () => Promise.all(Array.from({ length: 100 }, (_, n) => Post.find(id(n + 1)))),
  "list, 100 lazy loads": async () => Promise.all((await User.limit(100)).map((user) => user.posts())),
  sync: () => post.tags().sync([id(1), id(2 + (turn++ % 2))]),
};

const counts: Record<string, number> = {};
for (const [name, job] of Object.entries(jobs)) {
  for (let i = 0; i < 10; i++) await job();
  // A connection that has yet to prepare a statement adds one.
  counts[name] = Math.min(await relay.roundTrips(job), await relay.roundTrips(job), await relay.roundTrips(job));
}
process.send?.(counts, () => process.exit());
