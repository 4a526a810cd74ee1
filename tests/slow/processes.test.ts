import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { CacheManager, closeAllConnections, column, db, Model, setupCache, transaction } from "eloquent-ts";
import { expect, onTestFinished, test } from "vitest";
import { DATABASES, eachEngine, isAvailable, range, urls } from "../support/engines.ts";
import { eventually } from "../support/processes.ts";
import { newProject } from "../support/projects.ts";

class Account extends Model {
  static schema = { id: column("increments"), balance: column("int") };
}
const ACCOUNT =
  'import { column, Model } from "eloquent-ts"; export class Account extends Model { static schema = { id: column("increments"), balance: column("int") }; }';

eachEngine(
  [Account],
  (engine) => {
    function project(more = {}) {
      const made = newProject();
      made.write({
        "eloquent.config.ts": `export default ${JSON.stringify({ connections: { main: engine.config }, ...more })};`,
        "app/models/Account.ts": ACCOUNT,
      });
      return made;
    }

    test("5,000 transfers by 50 workers, one in ten failing half way, never change the total", async () => {
      if (!engine.isSqlite) engine.configure({ pool: { max: 20, acquireTimeout: 60_000 } });
      const ids = (await Account.createMany(range(100, () => ({ balance: 1000 })))).map(({ id }) => id);
      const [jobs, expected, totals] = [range(5000).values(), ids.map(() => 1000), new Set()];
      await Promise.all(
        range(50, async () => {
          for (const i of jobs) {
            const [from, to, amount] = [(i * 7) % 100, (i * 7 + 1 + (i % 99)) % 100, i % 13];
            const isDone = await transaction(
              async () => {
                const source = await Account.lockForUpdate().find(ids[from]);
                await source.update({ balance: source.balance - amount });
                if (i % 10 === 0) throw new RangeError("on purpose");
                await Account.whereKey(ids[to]).increment("balance", amount);
                return true;
              },
              { retries: 200 },
            ).catch((error) => (error instanceof RangeError ? false : Promise.reject(error)));
            if (isDone) [expected[from], expected[to]] = [expected[from] - amount, expected[to] + amount];
            if (i % 100 === 0) totals.add(await transaction(() => Account.sum("balance")));
          }
        }),
      );
      expect([[...totals], await Account.orderBy("id").pluck("balance")]).toEqual([[100_000], expected]);
    });

    test("eight processes that create rows at once get distinct keys", async () => {
      const own = project();
      if (engine.isMongo) await db().collection("eloquent_counters").deleteMany({});
      const keys = await Promise.all(
        range(8, () =>
          own.evaluate(
            "return (await Promise.all(Array.from({ length: 50 }, () => Account.createMany([{}, {}])))).flat().map(({ id }) => id)",
          ),
        ),
      );
      expect([new Set(keys.flat()).size, await Account.count()]).toEqual([800, 800]);
    });

    test("four processes migrate at once, the lock's holder is killed half way, and each migration runs once", async () => {
      const own = project();
      const counted = (balance) => `schema.run((db) => db.table("accounts").insert({ balance: ${balance} }));`;
      own.write({
        "database/migrations/1.ts": `export default { up(schema) { ${counted(1)} } };`,
        "database/migrations/2.ts": `import { existsSync, writeFileSync } from "node:fs";
        export default { up(schema) {
          schema.create("halves", (t) => { t.increments("id"); });
          schema.run(() => existsSync("holder") || (writeFileSync("holder", String(process.pid)), new Promise(() => setInterval(() => {}, 1000))));
          ${counted(2)}
        } };`,
      });
      const children = range(4, () => own.start("migrate"));
      const codes = Promise.all(children.map(async (child) => (await once(child, "exit"))[0]));
      await eventually(() => expect(existsSync(join(own.root, "holder")) && own.read("holder")).toMatch(/\d/));
      children.find(({ pid }) => pid === Number(own.read("holder"))).kill("SIGKILL");
      expect([(await codes).sort(), await db().table("accounts").orderBy("balance").pluck("balance")]).toEqual([
        [0, 0, 0, null],
        [1, 2],
      ]);
    });

    test.runIf(engine.name === "pg" && isAvailable("redis"))(
      "over 10,000 rounds no cached read is older than another process's last acknowledged write",
      async () => {
        const cache = {
          driver: "redis",
          url: urls.redis,
          prefix: `test ${engine.config.url.slice(-12)}:`,
          timeout: 10_000,
        };
        setupCache(cache);
        onTestFinished(() => closeAllConnections().then(() => setupCache({ driver: "memory" })));
        await Account.create({ balance: 0 });
        const own = project({ cache });
        own.write({
          "writer.ts":
            'import { createInterface } from "node:readline"; import { Account } from "./app/models/Account.js";\nfor await (const balance of createInterface(process.stdin)) { await Account.query().update({ balance }); console.log(balance); }\nprocess.exit();',
        });
        const writer = own.start("run writer.ts");
        const acknowledgements = createInterface(writer.stdout)[Symbol.asyncIterator]();
        const read = () => Account.cache(60).value("balance");
        const stale = [];
        for (let round = 1; round <= 10_000; round++) {
          writer.stdin.write(`${round}\n`);
          // This read races the write, and may put the old value in the cache.
          const racing = read();
          await acknowledgements.next();
          if ((await read()) !== round || (await racing.then(read)) !== round) stale.push(round);
        }
        writer.stdin.end();
        await once(writer, "exit");
        expect([stale, (await CacheManager.stats()).hits >= 5000]).toEqual([[], true]);
      },
    );
  },
  { engines: DATABASES },
);
