import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as everything from "eloquent-ts";
import ts from "typescript";
import { expect, test } from "vitest";
import { createProgram } from "../../src/cli/program.ts";
import { ROOT } from "../support/processes.ts";
import { execute, newProject, succeeded } from "../support/projects.ts";

// Programs depend on every line of the pinned files. A line may be added, and never removed.

const lines = (list) => `${list.join("\n")}\n`;

test("the exports of each entry, types included", async () => {
  const entries = Object.entries(JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).exports)
    .filter(([, target]) => target.types)
    .map(([name, { types }]) => [name, join(ROOT, types)]);
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    { module: ts.ModuleKind.NodeNext, noLib: true, types: [] },
  );
  const checker = program.getTypeChecker();
  const names = entries.flatMap(([entry, file]) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
      .map(({ name }) => `${entry} ${name}`)
      .sort(),
  );
  await expect(lines(names)).toMatchFileSnapshot("pinned/exports.txt");
});

test("the commands and their flags", async () => {
  const usages = createProgram().commands.flatMap((command) => [
    [command.name(), ...command.aliases(), command.usage()].join(" "),
    ...command.options.map(({ flags }) => `${command.name()} ${flags}`),
  ]);
  await expect(lines(usages)).toMatchFileSnapshot("pinned/commands.txt");
});

test("the codes of errors", async () => {
  const errors = Object.entries(everything).filter(([, value]) => value.prototype instanceof everything.EloquentError);
  await expect(lines(errors.map(([name, Class]) => `${name} ${new Class("", []).code}`).sort())).toMatchFileSnapshot(
    "pinned/errors.txt",
  );
});

test("an import loads no other package, and nothing of the command line or HTTP", async () => {
  const project = newProject();
  project.write({
    "hooks.mjs":
      'import { writeSync } from "node:fs"; export function load(url, context, next) { writeSync(1, url + "\\n"); return next(url, context); }',
    "main.mjs": `import { createRequire, register } from "node:module";
      register("./hooks.mjs", import.meta.url);
      await import("eloquent-ts");
      console.log(Object.keys(createRequire(import.meta.url).cache).join("\\n"));`,
  });
  const loaded = await succeeded(execute(process.execPath, ["main.mjs"], { cwd: project.root }));
  const files = loaded.split("\n").filter((url) => url && !url.startsWith("node:"));
  expect(files.map((url) => url.split("/dist/").at(-1)).sort()).toEqual([
    "chunks/core.js",
    "chunks/rolldown-runtime.js",
    "index.js",
  ]);
});

test("models are read and saved where code generation is forbidden", async () => {
  const project = newProject();
  project.write({
    "main.mjs": `import { column, configure, db, Model } from "eloquent-ts";
      configure({ connections: { main: { driver: "sqlite", database: ":memory:" } } });
      class Note extends Model { static schema = { done: column("boolean"), due: column("datetime") }; }
      await db().raw("CREATE TABLE notes (id integer PRIMARY KEY, done boolean, due datetime)");
      await Note.create({ done: false, due: "2026-03-01T10:00:00Z" });
      await (await Note.first()).update({ done: true });
      console.log(JSON.stringify(await Note.all()));`,
  });
  const output = await succeeded(
    execute(process.execPath, ["--disallow-code-generation-from-strings", "main.mjs"], { cwd: project.root }),
  );
  expect(JSON.parse(output)).toEqual([{ id: 1, done: true, due: "2026-03-01T10:00:00.000Z" }]);
});
