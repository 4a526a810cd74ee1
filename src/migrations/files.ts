import { join } from "node:path";
import { fs } from "../builtins.js";
import { defaultExport, loadFile } from "../connection/loader.js";
import { MigrationError } from "../errors.js";
import { type Entry, entryOf, type Migration } from "./migration.js";

const SOURCE = /(?<!\.d|\.test|\.spec)\.[cm]?[jt]s$/;

/** The code files in a folder, by their names without the extension. Where there are both, the source wins over its compiled copy. */
export function sourceFiles(folder: string, recursive = false): Map<string, string> {
  const names = fs.existsSync(folder) ? (fs.readdirSync(folder, { recursive }) as string[]) : [];
  const files = names
    .filter((name) => SOURCE.test(name) && !/(^|[\\/])\./.test(name))
    .map((name) => [name.replace(SOURCE, ""), join(folder, name)] as const);
  return new Map(
    files.sort(([a, first], [b, second]) =>
      a === b ? Number(first.endsWith("ts")) - Number(second.endsWith("ts")) : a < b ? -1 : 1,
    ),
  );
}

export async function loadMigrations(folder: string, root: string): Promise<Entry[]> {
  const entries: Entry[] = [];
  for (const [name, file] of sourceFiles(folder)) {
    if (name.length > 255) throw new MigrationError(`The name of ${name} is over 255 characters long.`);
    entries.push(entryOf(name, defaultExport(await loadFile(file, root)) as Migration));
  }
  return entries;
}
