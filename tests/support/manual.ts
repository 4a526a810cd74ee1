import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT, scratchFolder } from "./processes.ts";

export const PAGES = readdirSync(join(ROOT, "docs"), { recursive: true })
  .filter((name) => name.endsWith(".md") && !name.startsWith("api/"))
  .map((name) => `docs/${name}`)
  .sort();

/** Each fenced block of a page, with the words after its opening fence, and the file that its first line names. */
export function blocksOf(page) {
  const blocks = readFileSync(join(ROOT, page), "utf8").matchAll(/^```([\w -]*)\n(.*?)^```/gms);
  return [...blocks].map(([, kind, code]) => ({ kind, code, file: /^\/\/ (\S+\.ts)\n/.exec(code)?.[1] }));
}

/** A page's blocks as files. Those that name no file make up one script. */
export function filesOf(page) {
  const files = { "example.ts": "export {};\n" };
  const blocks = blocksOf(page).filter(({ kind }) => kind === "ts" || kind === "ts no-run");
  for (const [i, { kind, code, file }] of blocks.entries()) {
    const name = file ?? (kind === "ts" ? "example.ts" : `block${i}.ts`);
    files[name] = (files[name] ?? "") + code;
  }
  return blocks.length > 0 ? files : undefined;
}

/** A page's recipes, and the files that they share, by name. */
export function recipesOf(page) {
  const recipes = blocksOf(page).filter(({ kind, file }) => kind.startsWith("ts ") && file);
  return Object.fromEntries(recipes.map(({ file, code }) => [file, code]));
}

/** The exports of some of a page's files, loaded into the test's own process. */
export async function importFrom(page, ...names) {
  const root = scratchFolder();
  try {
    symlinkSync(join(ROOT, "node_modules"), join(root, "node_modules"));
    for (const [name, text] of Object.entries(filesOf(page))) {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), text);
    }
    return Object.assign({}, ...(await Promise.all(names.map((name) => import(join(root, name))))));
  } finally {
    rmSync(root, { recursive: true, force: true });
  }
}
