import { cpSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { createDatabase, isAvailable, urls } from "../support/engines.ts";
import { tarball } from "../support/installed.ts";
import { ROOT } from "../support/processes.ts";
import { execute, newProject, succeeded } from "../support/projects.ts";

// Where SQLite has to be compiled, this takes seconds and not minutes.
const env = { CFLAGS: "-O0", CXXFLAGS: "-O0", JOBS: "max" };
const run = (cwd, command, ...args) => succeeded(execute(command, args, { cwd, env }));

const SCRIPT = `
  async function main() {
    const { id } = await User.create({ name: "Ada", email: "ada@example.com" });
    console.log((await User.findOrFail(id)).name, Model === SameModel);
  }
  main();`;

async function gitUrl() {
  const { root } = newProject({ isLinked: false });
  const files = (await run(ROOT, "git", "ls-files", "--cached", "--others", "--exclude-standard")).trim().split("\n");
  for (const file of files.filter((name) => existsSync(join(ROOT, name)))) cpSync(join(ROOT, file), join(root, file));
  await run(root, "git", "init", "--quiet");
  await run(root, "git", "add", ".");
  await run(
    root,
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--quiet",
    "--message",
    "test",
  );
  return `git+${pathToFileURL(root)}`;
}

test("publint and are-the-types-wrong find nothing", async () => {
  const file = await tarball();
  expect(await run(ROOT, "npx", "--no", "--", "publint", "run", file, "--strict")).toContain("All good");
  await run(ROOT, "npx", "--no", "--", "attw", file);
});

test.each([
  ["a tarball", tarball],
  ["a git URL", gitUrl],
])("a new project works from %s, as ESM and as CommonJS", async (_, source) => {
  const project = newProject({ isLinked: false });
  await run(
    project.root,
    "npm",
    "install",
    "--no-audit",
    "--no-fund",
    "--prefer-offline",
    await source(),
    "@types/node@20",
  );
  for (const type of ["module", "commonjs"]) {
    const folder = join(project.root, type);
    mkdirSync(folder);
    project.write({
      [`${type}/package.json`]: JSON.stringify({ type }),
      [`${type}/script.ts`]: `import { Model } from "eloquent-ts";\nimport { Model as SameModel } from "eloquent-ts/Model";\nimport { User } from "./app/models/User.js";\n${SCRIPT}`,
    });
    for (const command of ["init", "make:migration", "migrate"])
      await run(folder, "npx", "--no", "--", "eloquent", command);
    await run(folder, process.execPath, join(ROOT, "node_modules/typescript/bin/tsc"), "--skipLibCheck", "false");
    expect(await run(folder, process.execPath, "dist/script.js")).toBe("Ada true\n");
  }
});

test("the lowest clients that the package allows work, and a lower one is refused by name", async () => {
  const { peerDependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const lowest = (name) => `${name}@${[...peerDependencies[name].match(/\d+/g), 0, 0].slice(0, 3).join(".")}`;
  const project = newProject({ isLinked: false });
  const install = (...packages) =>
    run(
      project.root,
      "npm",
      "install",
      "--ignore-scripts",
      "--legacy-peer-deps",
      "--omit=optional",
      "--no-audit",
      ...packages,
    );
  await install(await tarball(), ...["pg", "mysql2", "mongodb", "ioredis"].map(lowest));
  project.write({
    "smoke.js": `import * as orm from "eloquent-ts";
      const { column } = orm;
      class Note extends orm.Model {
        static schema = { id: column("increments"), text: column("string"), big: column("bigint"), price: column("decimal"), at: column("datetime"), data: column("json") };
      }
      orm.configure({ connections: { main: { ...JSON.parse(process.argv[2]), queryTimeout: 20000 } }, cache: { driver: "redis", url: process.argv[3], prefix: process.pid + ":" } });
      const up = (schema) => schema.create("notes", (t) => [t.increments("id"), t.string("text").unique(), t.bigInteger("big"), t.decimal("price"), t.timestamp("at"), t.json("data")]);
      await new orm.Migrator({ migrations: { notes: { up } } }).fresh();
      const values = { text: "é😀", big: 2n ** 62n, price: "1.50", at: new Date(86400000), data: { a: [1] } };
      await orm.transaction(() => Note.createMany([values, { ...values, text: "b" }]));
      await Note.upsert({ ...values, text: "b", price: "2" }, "text");
      await (await Note.findOneBy("text", "b")).delete();
      for await (const _ of Note.signal(new AbortController().signal).cursor());
      await Note.cache(60).first();
      const { text, big, price, at, data } = await Note.cache(60).first();
      console.log(text, String(big), price, at.getTime(), data.a[0], (await orm.CacheManager.stats()).hits);
      await orm.CacheManager.clear();
      await orm.closeAllConnections();`,
  });
  const configs = {};
  const smoke = (engine) =>
    execute(process.execPath, ["smoke.js", JSON.stringify(configs[engine]), urls.redis], { cwd: project.root });
  for (const engine of ["pg", "mysql", "mysql8", "mongo"].filter(isAvailable)) {
    const database = await createDatabase(engine);
    onTestFinished(database.drop);
    configs[engine] = database.config;
    expect((await smoke(engine)).all, engine).toBe("é😀 4611686018427387904 1.50 86400000 1 1\n");
  }
  await install("pg@8.10.0");
  expect((await smoke("pg")).all).toContain("pg 8.10.0 is installed, and eloquent-ts needs pg ^8.11");
});
