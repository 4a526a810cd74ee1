import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { ratioOf } from "./measure.ts";

function startUp(file: string): number {
  const start = performance.now();
  // With no environment, since settings such as NODE_EXTRA_CA_CERTS slow bare Node down and flatter the ratio.
  execFileSync(process.execPath, [fileURLToPath(new URL(file, import.meta.url))], { env: {} });
  return performance.now() - start;
}

/** The time for Node to run a program that only imports the package, over the time to run an empty one. */
export async function startUpRatio(): Promise<number> {
  return ratioOf(201, [() => startUp("empty.mjs"), () => startUp("importing.mjs")]);
}
