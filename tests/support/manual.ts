import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT, scratchFolder } from "./processes.ts";

/** A page's blocks as files. Those that name no file make up one script. */
export function filesOf(page) {
  const files = { "example.ts": "export {};\n" };
  const blocks = [...readFileSync(join(ROOT, page), "utf8").matchAll(/^```ts( no-run)?\n(.*?)^```/gms)];
  for (const [i, [, isOnlyCompiled, code]] of blocks.entries()) {
    const name = /^\/\/ ([\w/.]+\.ts)\n/.exec(code)?.[1] ?? (isOnlyCompiled ? `block${i}.ts` : "example.ts");
    files[name] = (files[name] ?? "") + code;
  }
  return blocks.length > 0 ? files : undefined;
}

/** A page's recipes, and the files that they share, by name. */
export function recipesOf(page) {
  const blocks = readFileSync(join(ROOT, page), "utf8").matchAll(/^```ts [\w-]+\n\/\/ (\S+)\n(.*?)^```/gms);
  return Object.fromEntries([...blocks].map(([, name, code]) => [name, code]));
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
