import { once } from "node:events";
import { startRelay } from "../tests/support/relay.ts";
import { createFixture } from "./fixture.ts";
import { type Engine, JOB_NAMES, type JobName } from "./jobs.ts";
import { answerOf, geometricMean, interleaved, spawnFile, table } from "./measure.ts";

const [ROUNDS, SAMPLE_MS, WARM_UP_MS] = [21, 25, 1250];
const EVERYWHERE = ["Kysely", "Drizzle", "Prisma", "MikroORM"];
/** The libraries that run on each client. */
const PEERS: Record<Engine, string[]> = {
  pg: [...EVERYWHERE, "Orchid"],
  postgres: ["Drizzle", "Orchid"],
  mysql: EVERYWHERE,
  mysql8: EVERYWHERE,
  sqlite: EVERYWHERE,
  mongo: ["Mongoose"],
};

export interface Conditions {
  /** Milliseconds that are added to each round trip. */
  readonly delay: number;
  readonly withPeers: boolean;
}

export interface Comparison {
  readonly engine: Engine;
  /** The hand-written code's milliseconds for each job. */
  readonly baseline: number[];
  /** Each contender's time over that, for each job. The hand-written code's second run comes first. */
  readonly ratios: Map<string, number[]>;
}

export async function compare(
  engine: Engine,
  server: string | undefined,
  { delay, withPeers }: Conditions,
): Promise<Comparison> {
  const peers = withPeers ? PEERS[engine] : [];
  const byHand = engine === "mongo" ? "by-hand-mongo" : "by-hand";
  const files = [byHand, byHand, "eloquent", ...peers.map((name) => name.toLowerCase())];
  const entrants = [];
  try {
    for (const file of files) {
      const fixture = await createFixture(
        engine,
        server,
        engine === "sqlite" && ["drizzle", "mikroorm"].includes(file),
      );
      const relay = delay > 0 ? await startRelay(fixture.url, delay) : undefined;
      const child = spawnFile("worker.ts", [file, engine, (relay ?? fixture).url]);
      entrants.push({ fixture, relay, child, ended: once(child, "exit") });
      await answerOf(child);
    }
    const samplers = entrants.map(({ child }) => (job: JobName, milliseconds: number, isChecked: boolean) => {
      child.send({ job, milliseconds, isChecked });
      return answerOf<number>(child);
    });
    const times: { baseline: number; ratios: number[] }[] = [];
    for (const job of JOB_NAMES) {
      // In turn and without the delay, since the compiler needs thousands of runs to settle.
      for (const [i, { relay }] of entrants.entries()) {
        if (relay) relay.delay = 0;
        await samplers[i]?.(job, WARM_UP_MS, true);
        if (relay) relay.delay = delay;
      }
      times.push(
        await interleaved(
          ROUNDS,
          samplers.map((sample) => (round) => sample(job, SAMPLE_MS, round === ROUNDS - 1)),
        ),
      );
    }
    const ratiosOf = (i: number): number[] => times.map(({ ratios }) => ratios[i] as number);
    return {
      engine,
      baseline: times.map(({ baseline }) => baseline),
      ratios: new Map(["By hand again", "eloquent-ts", ...peers].map((name, i) => [name, ratiosOf(i + 1)])),
    };
  } finally {
    for (const { fixture, relay, child, ended } of entrants) {
      child.kill();
      await ended;
      relay?.stop();
      await fixture.drop();
    }
  }
}

/** The headline: the geometric mean of the six plain jobs. */
export function meanOf(ratios: readonly number[]): number {
  return geometricMean(
    ratios.filter((_, job) => !["page", "transaction", "concurrent"].includes(JOB_NAMES[job] as string)),
  );
}

export function report({ baseline, ratios }: Comparison): string {
  const [again = [], ours = [], ...peers] = ratios.values();
  const noise = Math.max(...again.map((ratio) => Math.abs(ratio - 1)));
  const lost = JOB_NAMES.filter((_, job) =>
    peers.some((peer) => (ours[job] as number) / (peer[job] as number) > 1 + noise),
  );
  const rows = [...ratios].map(([name, values]) => [name, meanOf(values), ...values]);
  return `${table(["", "Mean", ...JOB_NAMES], [["By hand, ms", "", ...baseline.map((time) => time.toPrecision(2))], ...rows])}

Noise: ${(noise * 100).toFixed(0)}%. Jobs where a peer is ahead by more: ${lost.join(", ") || "none"}.`;
}
