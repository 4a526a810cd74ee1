import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

// A running studio leaves a file in its project, by which that project's application finds it.

const FILE = "node_modules/.cache/eloquent-ts/studio.json";

/** Gives a function that removes the file again. */
export function publishAddress(root: string, url: string): () => void {
  const file = join(root, FILE);
  mkdirSync(dirname(file), { recursive: true });
  // Only a new file gets the mode.
  rmSync(file, { force: true });
  writeFileSync(file, JSON.stringify({ url, pid: process.pid }), { mode: 0o600 });
  // A second studio may have taken its place.
  return () => void (findAddress(root) === url && rmSync(file, { force: true }));
}

/** Where to report to, if a studio runs in this folder or one above. */
export function findAddress(folder: string): string | undefined {
  try {
    const { url, pid } = JSON.parse(readFileSync(join(folder, FILE), "utf8")) as { url: string; pid: number };
    // It throws if that studio has died, and its port may then be another program's.
    process.kill(pid, 0);
    return new URL(url).hostname === "127.0.0.1" ? url : undefined;
  } catch {
    return dirname(folder) === folder ? undefined : findAddress(dirname(folder));
  }
}
