import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { ratioOf } from "./measure.ts";

function startUp(file: string): number {
  const start = performance.now();
  // With no environment, since settings such as NODE_EXTRA_CA_CERTS slow bare Node down and flatter the ratio.
  execFileSync(process.execPath, [fileURLToPath(new URL(file, import.meta.url))], { env: {} });
  return performance.now() - start;
}

/** The time for Node to run the package's entry, over the time to run an empty module. */
export async function startUpRatio(): Promise<number> {
  return ratioOf(61, [() => startUp("empty.mjs"), () => startUp("../dist/index.js")]);
}
