import { column, Model, setupCache } from "eloquent-ts";
import { expect, onTestFinished, test } from "vitest";
import { DATABASES, eachEngine, isAvailable, urls } from "../support/engines.ts";
import { eventually } from "../support/processes.ts";
import { newProject } from "../support/projects.ts";
import { startRelay } from "../support/relay.ts";

class Item extends Model {
  static schema = { id: column("increments"), rank: column("int") };
  static watchable = true;
}
const ITEM = `import { column, Model } from "eloquent-ts";
export class Item extends Model { static schema = { id: column("increments"), rank: column("int") }; static watchable = true; }`;

/** Creates, changes and deletes rows, one by one and in bulk. */
const writes = (seed) => `
  for (let i = ${seed}; i < ${seed + 60}; i++) {
    const { id } = await Item.create({ rank: i % 10 });
    await Item.whereKey(id - 3).increment("rank", 3);
    if (i % 4 === 0) await Item.destroy(id - 5);
    if (i % 25 === 0) await Item.where("rank", i % 7).update({ rank: 8 }).catch((error) => error.retryable || Promise.reject(error));
  }
  return true;`;

eachEngine(
  [Item],
  (engine) => {
    const hasOwnFeed = engine.isMongo || engine.name === "pg";

    test.skipIf(!hasOwnFeed && !isAvailable("redis")).each(engine.name === "pg" ? ["pg", "postgres"] : [undefined])(
      "while two processes write and its connections are killed, a watcher's view ends equal to get() (client: %s)",
      async (client) => {
        const cache = hasOwnFeed ? undefined : { driver: "redis", url: urls.redis, prefix: `watch-${Math.random()}:` };
        const project = newProject();
        project.write({
          "eloquent.config.ts": `export default ${JSON.stringify({ connections: { main: engine.config }, cache })};`,
          "app/models/Item.ts": ITEM,
        });
        const relays = await Promise.all([engine.config.url, cache?.url].map((url) => url && startRelay(url)));
        const [toDatabase, toRedis] = relays;
        const each = (act) => relays.filter(Boolean).map(act);
        onTestFinished(() => {
          setupCache();
          each((relay) => relay.stop());
        });
        engine.configure(
          toDatabase
            ? {
                url: toDatabase.url,
                ...(client && { client }),
                queryTimeout: 500,
                pool: { max: 2, acquireTimeout: 2000 },
              }
            : {},
        );
        if (cache) setupCache({ ...cache, url: toRedis.url });

        const view = new Map();
        const query = () => Item.where("rank", ">=", 5);
        const watcher = await query().watch(
          ({ type, key, model }) => {
            expect(view.has(key)).toBe(type !== "added");
            if (model) view.set(key, model.rank);
            else view.delete(key);
          },
          { onError: (error) => view.set("error", error) },
        );
        onTestFinished(() => watcher.close());
        const caughtUp = () => eventually(async () => expect(view).toEqual(await query().pluck("rank", "id")), 40_000);

        await project.evaluate(writes(0));
        await caughtUp();
        const cutting = setInterval(() => each((relay) => relay.cut()), 150);
        await Promise.all([100, 200].map((seed) => project.evaluate(writes(seed)))).finally(() =>
          clearInterval(cutting),
        );
        await caughtUp();
        expect(view.size).toBeGreaterThan(50);

        // A connection that only falls silent is found by its heartbeat.
        if (engine.name !== "sqlite" && client !== "pg") return;
        const before = view.size;
        each((relay) => relay.silence());
        await project.evaluate("await Item.create({ rank: 9 }); return true;");
        await eventually(() => expect(view.size).toBe(before + 1), 40_000);
      },
    );
  },
  { engines: DATABASES },
);
