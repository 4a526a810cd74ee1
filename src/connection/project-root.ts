import { dirname, join } from "node:path";
import { fs } from "../builtins.js";
import { DEFAULT_SQLITE } from "./environment.js";
import { configFileIn } from "./loader.js";

/** The nearest folder, from `start` upwards, that has a configuration file or a package.json. */
export function projectRoot(start: string): string {
  for (let folder = start; ; folder = dirname(folder)) {
    if (fs.existsSync(join(folder, "package.json")) || configFileIn(folder)) return folder;
    if (dirname(folder) === folder) return start;
  }
}

/** Where a program finds its settings: as the command line does, unless the working directory has a database of its own. */
export function settingsFolder(): string {
  const start = process.cwd();
  const root = projectRoot(start);
  const hasSettings = (folder: string): boolean =>
    fs.existsSync(join(folder, ".env")) || configFileIn(folder) !== undefined;
  return root !== start && !hasSettings(start) && !fs.existsSync(join(start, DEFAULT_SQLITE)) && hasSettings(root)
    ? root
    : start;
}
