import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import * as everything from "eloquent-ts";
import { build } from "rolldown";
import ts from "typescript";
import { expect, test } from "vitest";
import { createProgram } from "../../src/cli/program.ts";
import { CLIENT_VERSIONS } from "../../src/peers.ts";
import { ROOT } from "../support/processes.ts";
import { execute, newProject, succeeded } from "../support/projects.ts";

// Programs depend on every line of the pinned files. A line may be added, and never removed.

const lines = (list) => `${list.join("\n")}\n`;

test("the exports of each entry, types included", async () => {
  const entries = Object.entries(JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).exports)
    .filter(([, target]) => target.import)
    .map(([name, target]) => [name, join(ROOT, target.import.types)]);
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

/** The files that a program loads. */
async function loadedBy(code) {
  const project = newProject();
  project.write({
    "hooks.mjs":
      'import { writeSync } from "node:fs"; export function load(url, context, next) { writeSync(1, url + "\\n"); return next(url, context); }',
    "main.mjs": `import { createRequire, register } from "node:module";
      register("./hooks.mjs", import.meta.url);
      const { configure, db } = await import("eloquent-ts");
      ${code}
      console.log(Object.keys(createRequire(import.meta.url).cache).join("\\n"));`,
  });
  const loaded = await succeeded(execute(process.execPath, ["main.mjs"], { cwd: project.root }));
  const files = loaded.split("\n").filter((url) => url && !url.startsWith("node:"));
  return files.map((url) => url.split("/dist/").at(-1)).sort();
}

const IN_MEMORY = 'configure({ connections: { main: { driver: "sqlite", database: ":memory:" } } });';

test("an import, and even toSql(), loads no other package, no driver, and nothing of the command line or HTTP", async () => {
  expect(await loadedBy(`${IN_MEMORY} db().table("notes").toSql();`)).toEqual(["chunks/core.js", "index.js"]);
});

test("a query loads only its own engine", async () => {
  const files = await loadedBy(`${IN_MEMORY} await db().raw("SELECT 1");`);
  expect(files.filter((file) => /mongo|mysql|postgres|sqlite/.test(file) && file.startsWith("chunks/"))).toEqual([
    "chunks/sqlite-adapter.js",
  ]);
});

test("statements that wait for the driver to load run in order, and before it closes", async () => {
  const project = newProject();
  project.write({
    "main.mjs": `import { closeAllConnections, configure, db } from "eloquent-ts";
      ${IN_MEMORY}
      const answers = ["CREATE TABLE notes (n int)", "INSERT INTO notes VALUES (7)", "SELECT n FROM notes"].map((sql) => db().raw(sql));
      await closeAllConnections();
      console.log(JSON.stringify(await Promise.all(answers)));`,
  });
  const output = await succeeded(execute(process.execPath, ["main.mjs"], { cwd: project.root }));
  expect(JSON.parse(output)).toEqual([[], [], [{ n: 7 }]]);
});

test("an application can bundle the package", async () => {
  const project = newProject();
  project.write({
    "eloquent.config.ts": `import { defineConfig } from "eloquent-ts";
      export default defineConfig({ connections: { main: { driver: "sqlite", database: ":memory:" } } });`,
    "main.mjs": `import { db, QueryError } from "eloquent-ts";
      const sql = db().table("notes").toSql();
      console.log(JSON.stringify([sql, await db().table("notes").get().catch((error) => error instanceof QueryError)]));`,
  });
  for (const name of ["better-sqlite3", "jiti", "lru-cache"])
    symlinkSync(join(ROOT, "node_modules", name), join(project.root, "node_modules", name));
  await build({ cwd: project.root, input: "main.mjs", platform: "node", output: { dir: "out" } });
  const output = await succeeded(execute(process.execPath, ["out/main.js"], { cwd: project.root }));
  expect(JSON.parse(output)).toEqual(['SELECT "notes".* FROM "notes"', true]);
});

test("an uncaught error shows a short line, and its stack names the source", async () => {
  const project = newProject();
  project.write({ "main.mjs": 'import { column } from "eloquent-ts"; column("nonsense");' });
  const [plain, mapped] = await Promise.all(
    [[], ["--enable-source-maps"]].map((flags) =>
      execute(process.execPath, [...flags, "main.mjs"], { cwd: project.root }),
    ),
  );
  expect(plain.stderr).toMatch(/ConfigurationError: .*nonsense.*\n\s+at column /);
  expect(plain.stderr.length).toBeLessThan(3000);
  const line = Number(/at column .*src\/schema\/column\.ts:(\d+)/.exec(mapped.stderr)[1]);
  expect(readFileSync(join(ROOT, "src/schema/column.ts"), "utf8").split("\n")[line - 1]).toContain("throw new");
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

test("the versions that clients are checked against are those of package.json", () => {
  const { peerDependencies } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  expect(peerDependencies).toMatchObject(CLIENT_VERSIONS);
});
