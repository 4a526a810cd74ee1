import { type ChildProcess, fork } from "node:child_process";
import { fileURLToPath } from "node:url";

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] as number) + (sorted[sorted.length >> 1] as number)) / 2;
}

export function geometricMean(values: readonly number[]): number {
  return Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);
}

/**
 * The first sampler's median, and each sampler's median ratio to it. They take turns in a shifting order, and only
 * samples of one round are compared, so that a slow spell of the machine falls on all alike.
 */
export async function interleaved(
  rounds: number,
  samplers: readonly ((round: number) => number | Promise<number>)[],
): Promise<{ baseline: number; ratios: number[] }> {
  const turns = samplers.map((sample) => ({ sample, times: [] as number[] }));
  for (let round = 0; round < rounds; round++) {
    const order = [...turns.slice(round % turns.length), ...turns.slice(0, round % turns.length)];
    for (const { sample, times } of round % 2 ? order.reverse() : order) times.push(await sample(round));
  }
  const first = turns[0]?.times ?? [];
  return {
    baseline: median(first),
    ratios: turns.map(({ times }) => median(times.map((time, round) => time / (first[round] as number)))),
  };
}

/** The second sampler's median ratio to the first. */
export async function ratioOf(rounds: number, samplers: readonly (() => number | Promise<number>)[]): Promise<number> {
  return (await interleaved(rounds, samplers)).ratios[1] as number;
}

/** Starts one of the files here in a new process. */
export function spawnFile(file: string, args: readonly string[], flags: readonly string[] = []): ChildProcess {
  return fork(fileURLToPath(new URL(file, import.meta.url)), args, {
    execArgv: [...process.execArgv, ...flags],
    env: { ...process.env, TZ: "UTC", NODE_ENV: "production" },
  });
}

/** A child's next message. */
export function answerOf<T>(child: ChildProcess): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = (): void => reject(new Error(`${child.spawnargs.slice(-4, -1).join(" ")} stopped.`));
    child.once("exit", fail).once("message", (message) => {
      child.off("exit", fail);
      resolve(message as T);
    });
  });
}

export function table(head: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const cell = (value: string | number): string => (typeof value === "number" ? value.toFixed(2) : value);
  return [head, head.map((_, i) => (i === 0 ? "---" : "---:")), ...rows]
    .map((row) => `| ${row.map(cell).join(" | ")} |`)
    .join("\n");
}
