import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { createDatabase, DATABASES, isAvailable } from "../support/engines.ts";
import { sharedInstall } from "../support/installed.ts";
import { succeeded } from "../support/projects.ts";

const newProject = sharedInstall(
  ...["jest@30", "ts-jest@29", "@types/jest@30", "@types/node@20", "typescript@5"],
  ...["@babel/preset-env@7", "@babel/preset-typescript@7", "pg@8", "mysql2@3", "mongodb@7"],
);

const NOTE = `import { column, type Infer, Model } from "eloquent-ts";
export class Note extends Model {
  static schema = {
    id: column("increments", { primary: true }),
    text: column("string", { unique: true }),
    due: column("datetime"),
    data: column("json"),
    file: column("binary"),
  };
}
export interface Note extends Infer<typeof Note.schema> {}`;

/** A migrated project, whose default connection and its test twin are one database. */
async function projectOn(engine, type) {
  const { config, drop } = await createDatabase(engine);
  onTestFinished(drop);
  const project = newProject({ type });
  const main = engine === "sqlite" ? { driver: "sqlite", database: "app.sqlite" } : config;
  project.write({
    "eloquent.config.ts": `import { defineConfig } from "eloquent-ts";
      export default defineConfig({ connections: ${JSON.stringify({ main, main_test: main })} });`,
    "app/models/Note.ts": NOTE,
  });
  await project.run("make:migration");
  await project.run("migrate");
  return project;
}

const JEST_TESTS = `import { closeAllConnections, Migrator, UniqueViolationError } from "eloquent-ts";
import { assertDatabaseCount, assertDatabaseHas, assertDatabaseMissing, useTestConnections, useTransactions } from "eloquent-ts/testing";
import { Note } from "./app/models/Note";

useTestConnections();
useTransactions();
afterAll(() => closeAllConnections());

test.each([1, 2])("stores values and starts empty, time %d", async () => {
  await assertDatabaseCount(Note, 0);
  const values = { text: "a", due: new Date(86400000), data: { list: [1, { b: null }] }, file: Buffer.from("xy") };
  const note = await Note.create(values);
  const found = await Note.where("due", values.due).firstOrFail();
  expect(found).toBeModel(note);
  expect(found.toObject()).toMatchObject({ text: "a", data: values.data });
  expect(found.data).toStrictEqual(values.data);
  expect(found.due).toBeInstanceOf(Date);
  expect([found.due, found.file, found.isDirty()]).toEqual([values.due, values.file, false]);
  await assertDatabaseHas(Note, { text: "a" });
  await expect(assertDatabaseMissing(Note, { text: "a" })).rejects.toThrow("Expected notes to have no row");
  await expect(Note.create(values)).rejects.toBeInstanceOf(UniqueViolationError);
});

test("reads the migration files", async () => {
  expect(await new Migrator().status()).toHaveLength(1);
});`;

const BABEL = {
  "babel.config.json":
    '{ "presets": [["@babel/preset-env", { "targets": { "node": "current" } }], "@babel/preset-typescript"] }',
};
const TS_JEST = {
  "jest.config.json": '{ "preset": "ts-jest" }',
  "tsconfig.json":
    '{ "compilerOptions": { "target": "es2022", "module": "commonjs", "strict": true, "esModuleInterop": true, "skipLibCheck": true } }',
};

test.for([...DATABASES.map((engine) => ["babel-jest", engine, BABEL]), ["ts-jest", "sqlite", TS_JEST]])(
  "Jest with %s and coverage runs models and the helpers on %s",
  async ([, engine, files], { skip }) => {
    skip(!isAvailable(engine));
    const project = await projectOn(engine, "commonjs");
    project.write({ ...files, "notes.test.ts": JEST_TESTS });
    const { code, all } = await project.tool(
      process.execPath,
      [join(project.modules, "jest/bin/jest.js"), "--coverage"],
      { NODE_ENV: "test" },
    );
    expect(code, all).toBe(0);
    expect(all).toMatch(/Tests: +3 passed, 3 total/);
    expect(all).toMatch(/Note\.ts +\| +100/);
  },
);

test.each([
  ["notes.test.mjs", (names, from) => `import { ${names} } from "${from}";`],
  ["notes.test.cjs", (names, from) => `const { ${names} } = require("${from}");`],
])("node:test rolls each test of %s back, with its subtests", async (file, load) => {
  const project = await projectOn("sqlite", "module");
  project.write({
    [file]: `${load("test", "node:test")} ${load("db", "eloquent-ts")}
      ${load("assertDatabaseCount, assertDatabaseHas, useTransactions", "eloquent-ts/testing")}
      useTransactions();
      for (const time of [1, 2])
        test("time " + time, async (t) => {
          await assertDatabaseCount("notes", 0);
          await t.test("writes", () => db().table("notes").insert({ text: "a" }).then(() => {}));
          await assertDatabaseHas("notes", { text: "a" });
        });`,
  });
  expect(await succeeded(project.tool(process.execPath, ["--test", "--test-reporter=tap", file]))).toContain(
    "# pass 4",
  );
});

test("require and import in one process give one copy of each entry", async () => {
  const project = newProject();
  project.write({
    "main.cjs": `const entries = { "": "Model", "/Model": "Model", "/http": "Controller", "/fastify": "eloquent", "/driver": "defineDriver", "/testing": "useTransactions" };
      Promise.all(Object.entries(entries).map(async ([path, name]) => require("eloquent-ts" + path)[name] === ((await import("eloquent-ts" + path))[name] ?? 0)))
        .then((same) => console.log(same.join()));`,
  });
  expect(await succeeded(project.tool(process.execPath, ["main.cjs"]))).toBe("true,true,true,true,true,true\n");
});
