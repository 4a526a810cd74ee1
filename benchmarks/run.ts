import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { SERVERS } from "../tests/support/servers.ts";
import { chart } from "./chart.ts";
import { compare, meanOf, report } from "./comparison.ts";
import { createFixture } from "./fixture.ts";
import type { Engine } from "./jobs.ts";
import { answerOf, spawnFile, table } from "./measure.ts";
import { startUpRatio } from "./start-up.ts";
import { typeCheckRatios } from "./type-check.ts";

const ENGINES: Record<Engine, string> = {
  pg: "PostgreSQL",
  postgres: "PostgreSQL, postgres.js",
  mysql8: "MySQL",
  mysql: "MariaDB",
  sqlite: "SQLite",
  mongo: "MongoDB",
};
const PARTS = ["jobs", "network", "trips", "scaling", "cursor", "search", "cache", "import", "types"];

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { "no-peers": { type: "boolean" }, chart: { type: "string" } },
});
const known = [...Object.keys(ENGINES), ...PARTS];
const stray = positionals.find((word) => !known.includes(word));
if (stray) throw new Error(`"${stray}" is none of ${known.join(", ")}.`);

/** Those that were named, or all when none was. */
function chosen<Word extends string>(all: readonly Word[]): readonly Word[] {
  return all.some((word) => positionals.includes(word)) ? all.filter((word) => positionals.includes(word)) : all;
}

async function withServer(name: Engine | "redis", work: (url: string | undefined) => Promise<void>): Promise<void> {
  const server =
    name === "sqlite" ? undefined : await SERVERS[name === "postgres" ? "pg" : name].start({ durable: true });
  await work(server?.url).finally(() => server?.stop());
}

async function inChild<T>(
  file: string,
  engine: Engine,
  server: string | undefined,
  flags: string[],
  redis?: string,
): Promise<T> {
  const { url, drop } = await createFixture(engine, server);
  return answerOf<T>(spawnFile(file, redis ? [url, redis] : [engine, url], flags)).finally(drop);
}

const parts = chosen(PARTS);
const withPeers = !values["no-peers"];
const means = new Map<string, Map<string, number>>();
console.log(`Node ${process.version} on ${cpus().length} × ${cpus()[0]?.model}\n`);

const engines = ["jobs", "network", "trips", "scaling", "cursor", "search"].some((part) => parts.includes(part))
  ? chosen(Object.keys(ENGINES) as Engine[])
  : [];
for (const engine of engines) {
  console.log(`### ${ENGINES[engine]}\n`);
  await withServer(engine, async (server) => {
    if (parts.includes("jobs")) {
      const comparison = await compare(engine, server, { delay: 0, withPeers });
      means.set(
        ENGINES[engine],
        new Map([...comparison.ratios].slice(1).map(([name, ratios]) => [name, meanOf(ratios)])),
      );
      console.log(`${report(comparison)}\n`);
    }
    if (server && parts.includes("network"))
      console.log(`With 2 ms added:\n\n${report(await compare(engine, server, { delay: 2, withPeers }))}\n`);
    if (server && parts.includes("trips")) {
      const counts = await inChild<Record<string, number>>("round-trips.ts", engine, server, []);
      console.log(`${table(["", ...Object.keys(counts)], [["Round trips", ...Object.values(counts).map(String)]])}\n`);
    }
    if (parts.includes("scaling")) {
      const growth = await inChild<Record<string, number[]>>("scaling.ts", engine, server, []);
      const rows = ["Time", "Memory"].map((name, i) => [
        name,
        ...Object.values(growth).map((pair) => pair[i] as number),
      ]);
      console.log(`${table(["Ten times the rows", ...Object.keys(growth)], rows)}\n`);
    }
    if (parts.includes("search") && engine !== "postgres") {
      const results = await inChild<Record<string, number>>("search.ts", engine, server, []);
      console.log(`${table(["", ...Object.keys(results)], [["At 100,000 rows", ...Object.values(results)]])}\n`);
    }
    if (parts.includes("cursor")) {
      const peak = await inChild<number>("streaming.ts", engine, server, ["--max-heap-size=128"]);
      console.log(`cursor() read 1,000,000 rows under a 128 MB limit; the heap peaked at ${peak.toFixed(0)} MB.\n`);
    }
  });
}
if (parts.includes("cache")) {
  await withServer("redis", async (redis) => {
    const ratios = await inChild<Record<number, number[]>>("cache-hit.ts", "sqlite", undefined, [], redis);
    const rows = ["The same query again", "A different query each time"].map((name, i) => [
      name,
      ...Object.values(ratios).map((pair) => pair[i] as number),
    ]);
    console.log(`${table(["Cache hit over GET and JSON.parse, by rows", ...Object.keys(ratios)], rows)}\n`);
  });
}
if (parts.includes("import"))
  console.log(`Start-up with the import, over bare Node: ${(await startUpRatio()).toFixed(2)}`);
if (parts.includes("types")) {
  const { baseline, ratios } = await typeCheckRatios();
  const [, strict, loose] = ratios.map((ratio) => ratio.toFixed(2));
  console.log(
    `tsc on 100 models, over Drizzle's ${(baseline / 1000).toFixed(1)} s: ${strict} strict, and ${loose} not.`,
  );
}
if (values.chart) writeFileSync(values.chart, chart(means));
