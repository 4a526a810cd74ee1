import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { CommandError, done } from "./terminal.js";

export const OWN_STUBS = fileURLToPath(new URL("../../stubs", import.meta.url));

/** A file that is about to be written. */
export interface Draft {
  readonly path: string;
  readonly text: string;
}

/** Fills in a stub: the project's own copy if it has one. A placeholder alone on its line takes that line along when it is empty. */
export function render(folder: string, name: string, values: Readonly<Record<string, string>>): string {
  const path = [folder, OWN_STUBS].map((from) => join(from, `${name}.stub`)).find(existsSync) as string;
  const value = (key: string): string => {
    if (!Object.hasOwn(values, key))
      throw new CommandError(`${path} has {{ ${key} }}. It can use: ${Object.keys(values).join(", ")}.`);
    return values[key] as string;
  };
  const text = readFileSync(path, "utf8")
    .replace(/^\uFEFF/, "")
    .replaceAll("\r\n", "\n");
  return text.replace(/^\{\{ ?(\w+) ?\}\}\n|\{\{ ?(\w+) ?\}\}/gm, (_, line?: string, inline?: string) =>
    line ? value(line) && `${value(line)}\n` : value(inline as string),
  );
}

/** Node's own type stripping finds a file only by its real name, which a project has to allow. */
function importsByRealName(): boolean {
  const settings = existsSync("tsconfig.json") ? readFileSync("tsconfig.json", "utf8") : "";
  return /^[^/\n]*"(allowImportingTsExtensions|rewriteRelativeImportExtensions)"\s*:\s*true/m.test(settings);
}

/** How one generated file imports another. */
export function importPath(from: string, to: string): string {
  const real = relative(dirname(from), to).split(sep).join("/");
  const path = importsByRealName() ? real : real.replace(/\.([cm]?)ts$/, ".$1js");
  return JSON.stringify(path.startsWith(".") ? path : `./${path}`);
}

/** Writes all the files, or none if one is in the way. */
export function writeDrafts(drafts: readonly Draft[], force: boolean | undefined): void {
  const shown = (path: string): string => relative(process.cwd(), path);
  const taken = force ? [] : drafts.filter(({ path }) => existsSync(path));
  if (taken.length > 0)
    throw new CommandError(
      `${taken.map(({ path }) => shown(path)).join(", ")} ${taken.length > 1 ? "exist" : "exists"} already. Use --force to overwrite.`,
    );
  for (const { path, text } of drafts) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
    done("Created", shown(path));
  }
}
