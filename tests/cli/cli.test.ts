import { cpSync, existsSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { createDatabase, isAvailable, urls } from "../support/engines.ts";
import { freePort, ROOT } from "../support/processes.ts";
import { execute, newProject, refusal, TSCONFIG } from "../support/projects.ts";

async function started(options) {
  const project = newProject(options);
  await project.run("init");
  await project.run("make:migration");
  await project.run("migrate:run");
  return project;
}

const USER = "app/models/User.ts";
const migrations = (project) => readdirSync(join(project.root, "database/migrations"));

test("a new project migrates at once, converges, and works from a subfolder", async () => {
  const project = await started();
  expect(await project.run("make:migration")).toContain("Nothing to write");
  expect(JSON.parse(await project.run("migrate:status --json", { cwd: "app/models" }))).toEqual([
    {
      name: expect.stringMatching(/^\d{4}_\d\d_\d\d_\d{6}_create_users$/),
      connection: "sqlite",
      state: "applied",
      batch: 1,
    },
  ]);
  expect(
    await project.run("tinker", { input: 'await User.create({ name: "a", email: "a@b.io" });\nreturn User.count();' }),
  ).toBe("1\n");
  project.write({
    "app/models/Map.ts":
      'import { Model } from "eloquent-ts";\nexport class Map extends Model { static rows = [{ id: 1 }]; }',
  });
  expect(await project.evaluate("return [await Map.count(), new globalThis.Map().size]")).toEqual([1, 0]);
  expect(await project.run("init")).toContain("Kept app/models/User.ts");
  expect(await refusal(project.try("make:model User"))).toContain("--force");
  expect(await project.run("migrate:rollback --pretend")).toContain('DROP TABLE "users";');
  expect(await refusal(project.try("migrate:fresh", { env: { NODE_ENV: "production" } }))).toContain("--force");
  await project.run("migrate:refresh");
  expect(await project.evaluate("return User.count()")).toBe(0);
});

test("drops, narrowings and possible renames need a word from the user", async () => {
  const project = await started();
  await project.evaluate('return User.create({ name: "ann", email: "a@b.io" })');
  project.edit(USER, 'name: column("string", 255, {', 'label: column("string", 255, {');
  expect(await refusal(project.try("make:migration --check"))).toContain("users.label");
  expect(await refusal(project.try("make:migration --force"))).toContain('renamedFrom: "name"');
  project.edit(USER, 'label: column("string", 255, {', 'label: column("string", 9, { renamedFrom: "name",');
  expect(await refusal(project.try("make:migration"))).toContain("Narrows users.label from string(255) to string(9)");
  expect([(await project.try("db:check --json")).code, migrations(project).length]).toEqual([1, 1]);
  await project.run("make:migration shorten --force");
  expect(await refusal(project.try("migrate", { env: { NODE_ENV: "production" } }))).toContain("Narrows");
  await project.run("migrate");
  expect([await project.evaluate('return User.pluck("label")'), await project.run("db:check --json")]).toEqual([
    ["ann"],
    "[]\n",
  ]);
  await project.evaluate('return db().raw("DROP INDEX users_email_unique")');
  expect((await project.try("db:check")).stdout).toContain("users_email_unique is missing");
});

test("db:push needs no migration, and hand-written models can adopt what it made", async () => {
  const project = newProject();
  await project.run("init");
  await project.run("db:push");
  await project.evaluate('return User.create({ name: "ann", email: "a@b.io" })');
  expect(await project.run("db:push")).toContain("matches");
  project.edit(USER, "timestamps:", 'age: column("int"),\ntimestamps:');
  await project.run("make:migration --adopt");
  await project.run("migrate");
  await project.run("db:check");
  await project.run("migrate:reset");
  expect([
    migrations(project).map((name) => name.slice(18)),
    await project.evaluate('return User.pluck("name")'),
  ]).toEqual([["baseline.ts", "add_age_to_users.ts"], ["ann"]]);
});

test.each(["module", "commonjs"])("models load through path aliases in a %s project", async (type) => {
  const project = newProject({ type });
  project.write({
    "tsconfig.json": '{ "compilerOptions": { /* a comment */ "paths": { "@lib/*": ["./lib/*"] }, } }',
    "lib/Base.ts": 'import { Model } from "eloquent-ts";\nexport class Base extends Model { static abstract = true; }',
    "app/models/Team.ts":
      'import { Base } from "@lib/Base";\nimport { column } from "eloquent-ts";\nimport Player from "./Player";\nexport class Team extends Base { static schema = { name: column("string") }; name!: string; captain() { return this.belongsTo(Player); } }',
    "app/models/Player.ts":
      'import { Base } from "@lib/Base.js";\nimport { column, relation } from "eloquent-ts";\nexport default class Player extends Base { static schema = { name: column("string"), team: relation("belongsTo", "Team") }; }',
  });
  await project.run("make:migration");
  await project.run("migrate");
  await project.run("db:check");
  expect(
    await project.evaluate(
      'const team = await Team.create({ name: "t" }); return (await (await Player.create({ team_id: team.id })).team()).name',
    ),
  ).toBe("t");
});

describe("a .env file", () => {
  const text = '# ours\r\nSQLITE_PATH="dätä base.sqlite"\r\n';
  test.each([
    ["UTF-8 with a BOM", Buffer.from(`\uFEFF${text.slice(8)}`)],
    ["UTF-16", Buffer.from(`\uFEFF${text}`, "utf16le")],
    ["big-endian UTF-16", Buffer.from(`\uFEFF${text}`, "utf16le").swap16()],
    ["Windows-1252", Buffer.from(text, "latin1")],
  ])("in %s reads like a clean one", async (_, bytes) => {
    const project = newProject();
    project.write({ ".env": bytes });
    await project.run("migrate:status");
    expect(existsSync(join(project.root, "dätä base.sqlite"))).toBe(true);
  });
});

describe("a program and the command line", () => {
  async function projectWithEnv(program) {
    const project = newProject();
    project.write({
      ".env": "DB_CONNECTION=sqlite_test\nSQLITE_TEST_PATH=chosen.sqlite\n",
      "app/models/Lamp.js": `import { column, Model } from "eloquent-ts";
        export class Lamp extends Model {
          static connectionName = process.env.DB_CONNECTION ?? "sqlite";
          static schema = { id: column("increments") };
          static globalScopes = { tenant: (query) => query.where("id", ">", globalThis.tenant.id) };
          twin() { return this.hasOne(Lamp).latestOfMany(); }
          twinsOfTwin() { return this.through(this.twin()).has("twin"); }
        }`,
      "jobs/main.js": `import { Lamp } from "../app/models/Lamp.js"; ${program}`,
    });
    const run = async (cwd) =>
      (await execute(process.execPath, [join(project.root, "jobs/main.js")], { cwd: join(project.root, cwd) })).all;
    return { project, run };
  }

  test("reach the database that .env names, from any folder, and a scope that needs a tenant stops no command", async () => {
    const { project, run } = await projectWithEnv("console.log((await Lamp.create({})).id);");
    for (const command of ["make:migration", "migrate", "db:check", "model:show Lamp"]) await project.run(command);
    expect([await run(""), await run("jobs")]).toEqual(["1\n", "2\n"]);
    expect(existsSync(join(project.root, "database/database.sqlite"))).toBe(false);
  });

  test("leave a program free to load another file over .env", async () => {
    const { project, run } = await projectWithEnv(
      'process.loadEnvFile("other.env"); console.log(process.env.SQLITE_TEST_PATH, Object.hasOwn(process.env, "DB_CONNECTION"));',
    );
    project.write({ "other.env": "SQLITE_TEST_PATH=other.sqlite" });
    expect(await run("")).toBe("other.sqlite false\n");
  });
});

test.runIf(isAvailable("pg"))("database commands say which connection they act on, without its password", async () => {
  const database = await createDatabase("pg");
  onTestFinished(database.drop);
  const url = database.config.url.replace(/\/\/([^:@]*)@/, "//$1:s3cret-word@");
  const project = newProject({ connections: { main: { driver: "pg", url } } });
  const line = `Connection: main (${url.replace(/\/\/.*@/, "//")})\n`;
  for (const command of ["migrate", "migrate:status", "migrate:rollback", "migrate:fresh", "db:seed", "db:pull"])
    expect((await project.run(command)).slice(0, line.length), command).toBe(line);
  const { stdout, stderr } = await project.try("migrate:status --json");
  expect([stdout, stderr]).toEqual(["[]\n", line]);
});

test("each common mistake gets one clear message without the password", async () => {
  const project = await started();
  const port = await freePort();
  const withUrl = (name, variable, url) =>
    project.try("migrate:status", { env: { DB_CONNECTION: name, [variable]: url } });
  const messages = await Promise.all(
    [
      withUrl("pg", "PG_URL", `postgres://me:hunter22@127.0.0.1:${port}/x`),
      withUrl("mysql", "MYSQL_URL", `mysql://me:hunter22@127.0.0.1:${port}/x`),
      withUrl("pg", "PG_URL", "postgres://me:hunter22#@127.0.0.1:x"),
      withUrl("mongo", "MONGO_URI", "mongodb://me:hunter22@@/"),
      withUrl("pg", "PG_URL", ""),
      project.try("migrate --test"),
      project.try("migrat"),
      project.try("cache:clear"),
    ].map(refusal),
  );
  expect(messages.join()).not.toContain("hunter22");
  expect(messages).toEqual(
    [
      "ECONNREFUSED",
      "ECONNREFUSED",
      "cannot be read",
      'connection "mongo"',
      "has no url",
      "SQLITE_TEST_PATH",
      "Did you mean migrate",
      "REDIS_URL",
    ].map((part) => expect.stringContaining(part)),
  );
  project.write({ "app/models/Broken.ts": "export class {" });
  expect(await refusal(project.try("make:migration"))).toMatch(/^Error: Cannot load app\/models\/Broken.ts: .*\n$/);
  expect((await project.try("make:migration --verbose")).stderr).toMatch(/^\s+at /m);
});

test("a missing driver package names its install command", async () => {
  const project = newProject({
    connections: { pg: { driver: "pg", url: "postgres://me:hunter22@127.0.0.1/x" } },
    isLinked: false,
  });
  const installed = join(project.root, "node_modules/eloquent-ts");
  for (const name of ["dist", "package.json"]) cpSync(join(ROOT, name), join(installed, name), { recursive: true });
  for (const name of ["commander", "jiti"])
    symlinkSync(join(ROOT, "node_modules", name), join(project.root, "node_modules", name));
  expect(
    await refusal(
      execute(process.execPath, [join(installed, "dist/cli/bin.js"), "migrate"], {
        cwd: project.root,
        env: { NODE_PATH: "" },
      }),
    ),
  ).toBe('Error: PostgreSQL needs the package "pg". Run: npm install pg\n');
});

test("compiled migrations run from code, with no TypeScript loader", async () => {
  const project = newProject();
  await project.run("init");
  await project.run("make:migration");
  project.write({
    "tsconfig.json": TSCONFIG,
    "deploy.ts": `import { createRequire } from "node:module"; import { configure, Migrator } from "eloquent-ts"; import config from "./eloquent.config.js";
      configure(config); console.log((await new Migrator({ folder: "dist/database/migrations" }).migrate()).length, Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes("jiti")));`,
  });
  await project.typeCheck("--noEmit", "false");
  expect((await execute(process.execPath, ["dist/deploy.js"], { cwd: project.root })).all).toBe("1 false\n");
  expect(await project.run("migrate")).toContain("Nothing");
});

test.runIf(isAvailable("mongo"))("--mongo --test reaches only the test twin", async () => {
  const project = newProject();
  const database = await createDatabase("mongo");
  onTestFinished(database.drop);
  for (const line of ["init", "make:model Event name:string:unique --mongo", "make:migration --mongo"])
    await project.run(line);
  const env = { MONGO_TEST_URI: database.config.url, MONGO_URI: `mongodb://127.0.0.1:${await freePort()}/real` };
  await project.run("migrate --mongo --test", { env });
  expect([
    await project.run("db:check --mongo --test --json", { env }),
    await project.run("migrate:status --mongo --test", { env }),
  ]).toEqual(["[]\n", expect.stringMatching(/create_events +mongo_test +applied +1/)]);
});

test.runIf(isAvailable("redis"))("the cache can be counted and cleared", async () => {
  const project = newProject();
  project.write({
    "eloquent.config.ts": `export default ${JSON.stringify({ connections: {}, cache: { driver: "redis", url: urls.redis, prefix: `${project.root}:` } })};`,
  });
  // The script has to end by itself, and not before Redis has answered.
  project.write({
    "set.ts":
      'import { CacheManager } from "eloquent-ts"; await CacheManager.set("key", 1); console.log(await CacheManager.get("key"), (await CacheManager.stats()).entries);',
  });
  expect(await project.run("run set.ts")).toBe("1 1\n");
  const entries = async () => JSON.parse(await project.run("cache:stats --json")).entries;
  expect([await entries(), await project.run("cache:clear").then(entries)]).toEqual([1, 0]);
});

test("the sample project's demo can run twice", async () => {
  const project = newProject();
  for (const name of ["app", "database", "eloquent.config.ts"])
    cpSync(join(ROOT, name), join(project.root, name), {
      recursive: true,
      filter: (file) => !file.includes(".sqlite"),
    });
  for (let round = 0; round < 2; round++) {
    await project.run("migrate --seed");
    expect(await project.run("run app/demo.ts")).toMatch(/^create .*"name":"Demo".*^restore +"Demo Two"/ms);
  }
  await project.run("db:check");
});

test("a JavaScript project starts, migrates and prunes", async () => {
  const project = newProject({ type: "commonjs" });
  await project.run("init --js");
  project.edit(
    "app/models/User.mjs",
    "static schema",
    'static prunable() { return User.where("name", "old"); }\n  static schema',
  );
  await project.run("make:model Post author:belongs_to:User reviewer:belongs_to:User:optional");
  expect(project.read("app/models/Post.ts")).toMatch(
    /reviewer_id: column\("int"\),.*author\(\) {\s+return this.belongsTo\(User, "author_id"\)/s,
  );
  await project.run("make:migration");
  await project.run("migrate");
  await project.evaluate('return User.insert(["old", "new"].map((name) => ({ name, email: name + "@b.io" })))');
  expect(await project.run("model:prune --pretend")).toContain("1 User row");
  expect(await project.run("model:prune --except User")).toContain("No model");
  await project.run("model:prune --model User --chunk 1");
  expect([
    await project.evaluate('return User.pluck("name")'),
    existsSync(join(project.root, "tsconfig.json")),
  ]).toEqual([["new"], false]);
});
