import { execFileSync } from "node:child_process";
import { interleaved } from "./measure.ts";

/** The time to start Node and import the package, over the time to start Node and run an empty module. */
export async function startUpRatio(): Promise<number> {
  const timed = (code: string) => (): number => {
    const start = performance.now();
    execFileSync(process.execPath, ["--input-type=module", "--eval", code], { cwd: new URL("..", import.meta.url) });
    return performance.now() - start;
  };
  const [bare = 0, ours = 0] = await interleaved(61, [timed(""), timed('import "eloquent-ts"')]);
  return ours / bare;
}
