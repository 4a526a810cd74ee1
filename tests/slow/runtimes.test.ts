import { cpSync, existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { createDatabase, isAvailable, urls } from "../support/engines.ts";
import { install, runtime, sharedInstall } from "../support/installed.ts";
import { execute, newProject as newEmptyProject, succeeded } from "../support/projects.ts";

const newProject = sharedInstall(
  ...["esbuild", "pg@8", "mysql2@3", "mongodb@7", "ioredis@6", "@electric-sql/pglite@0.6", "libsql@0.5"],
  ...["@opentelemetry/api@1", "@opentelemetry/sdk-trace-node@2"],
);

/** The main job in a few lines. It takes the connection and the cache as arguments. */
const PROGRAM = `import { closeAllConnections, column, configure, Migrator, Model, transaction } from "eloquent-ts";
  class Author extends Model {
    static schema = { id: column("increments"), name: column("string") };
    books() { return this.hasMany(Book); }
  }
  class Book extends Model {
    static schema = { id: column("increments"), author_id: column("int"), copies: column("bigint"), due: column("datetime") };
  }
  async function main() {
    configure({ connections: { main: JSON.parse(process.argv[2]) }, cache: JSON.parse(process.argv[3]) });
    const up = (schema) => {
      schema.create("authors", (t) => [t.increments("id"), t.string("name")]);
      schema.create("books", (t) => [t.increments("id"), t.integer("author_id"), t.bigInteger("copies"), t.timestamp("due")]);
    };
    await new Migrator({ migrations: { tables: { up } } }).fresh();
    await transaction(async () => (await Author.create({ name: "é😀" })).books().create({ copies: 2n ** 62n + 1n, due: new Date(5000) }));
    const [author] = await Author.with("books").cache(60);
    const [book] = author.relations.books;
    console.log(author.name, String(book.copies), String(book.due.getTime()));
    await closeAllConnections();
  }
  main();`;
const PRINTED = "é😀 4611686018427387905 5000\n";

async function expectToRunEverywhere(run, engines) {
  for (const engine of engines.filter(isAvailable)) {
    const { config, drop } = await createDatabase(engine);
    onTestFinished(drop);
    const cache = urls.redis
      ? { driver: "redis", url: urls.redis, prefix: `${crypto.randomUUID()}:` }
      : { driver: "memory" };
    expect((await run(JSON.stringify(config), JSON.stringify(cache))).all, engine).toBe(PRINTED);
  }
}

describe("Node 24", () => {
  test("runs queries on every server", async () => {
    const project = newProject();
    project.write({ "main.js": PROGRAM });
    await expectToRunEverywhere(
      (...args) => project.tool(runtime("node24"), ["main.js", ...args]),
      ["pg", "mysql", "mysql8", "mongo"],
    );
  });

  test("strips the types of generated models, and needs no better-sqlite3", async () => {
    const project = newEmptyProject({ isLinked: false });
    await install(project.root, "--omit=optional");
    const node = (...args) => succeeded(execute(runtime("node24"), args, { cwd: project.root }));
    const eloquent = (line) => node("node_modules/eloquent-ts/dist/cli/bin.js", ...line.split(" "));
    project.write({
      "tsconfig.json": '{ "compilerOptions": { "module": "nodenext", "rewriteRelativeImportExtensions": true } }',
    });
    for (const line of ["init", "make:model Post title:string", "make:service Post", "make:migration", "migrate"])
      await eloquent(line);
    project.write({
      "main.ts": `import { PostService } from "./app/services/PostService.ts";
        const title: string | null = (await new PostService().create({ title: "Stripped" })).title;
        console.log(title);`,
    });
    expect(await node("main.ts")).toBe("Stripped\n");
  });
});

describe("Bun", () => {
  test("runs queries on every engine", async () => {
    const project = newProject();
    project.write({ "main.js": PROGRAM });
    await expectToRunEverywhere(
      (...args) => project.tool(runtime("bun"), ["main.js", ...args]),
      ["sqlite", "pg", "mysql", "mysql8", "mongo"],
    );
  });

  test("runs the command line", async () => {
    const project = newProject();
    const eloquent = (...args) => succeeded(project.tool(runtime("bun"), [project.bin, ...args]));
    for (const command of ["init", "make:migration", "migrate"]) await eloquent(command);
    expect(
      await eloquent(
        "tinker",
        "--execute",
        'console.log((await User.create({ name: "Ada", email: "a@example.com" })).name)',
      ),
    ).toBe("Ada\n");
    await eloquent("migrate:rollback");
    expect(await eloquent("migrate:status")).toMatch(/pending/i);
  });
});

test.each(["pglite", "libsql"])(
  "init --driver %s makes a project that keeps its rows between processes",
  async (driver) => {
    const project = newProject();
    expect(await project.run(`init --driver ${driver}`)).toMatch(
      /\nNext: npx eloquent make:migration && npx eloquent migrate\n$/,
    );
    await project.run("make:migration");
    await project.run("migrate");
    await project.evaluate('return User.create({ name: "Ada", email: "ada@example.com" })');
    expect(await project.evaluate('return User.pluck("name")')).toEqual(["Ada"]);
  },
);

test("without optional packages, it adds less than 10 MB to pg, and works", async () => {
  const project = newEmptyProject({ isLinked: false });
  await install(project.root, "--omit=optional", "pg@8");
  const modules = join(project.root, "node_modules");
  const files = readdirSync(modules, { recursive: true }).filter((name) => !/^(pg|postgres-)/.test(name));
  expect(files.reduce((sum, name) => sum + statSync(join(modules, name)).blocks * 512, 0)).toBeLessThan(10 * 2 ** 20);
  expect(["better-sqlite3", "@faker-js/faker"].filter((name) => existsSync(join(modules, name)))).toEqual([]);
  project.write({ "main.js": PROGRAM });
  await expectToRunEverywhere(
    (config) => execute(process.execPath, ["main.js", config, '{ "driver": "memory" }'], { cwd: project.root }),
    ["pg"],
  );
});

describe("one esbuild file", () => {
  /** Gives a function that runs the bundle, in a folder with nothing else. */
  async function bundled(file, ...flags) {
    const [project, elsewhere] = [newProject(), newEmptyProject({ isLinked: false })];
    project.write({ "main.js": PROGRAM });
    const esbuild = join(project.modules, `@esbuild/${process.platform}-${process.arch}/bin/esbuild`);
    await succeeded(project.tool(esbuild, ["main.js", "--bundle", "--platform=node", `--outfile=${file}`, ...flags]));
    cpSync(join(project.root, file), join(elsewhere.root, file));
    return (...args) => execute(runtime("node24"), ["--no-warnings", file, ...args], { cwd: elsewhere.root });
  }

  test.each([
    ["out.mjs", "--format=esm"],
    ["out.cjs", "--format=cjs"],
    ["kept.mjs", "--format=esm --minify --keep-names"],
  ])("%s runs on every engine with no node_modules (%s)", async (file, flags) => {
    await expectToRunEverywhere(await bundled(file, ...flags.split(" ")), ["sqlite", "pg", "mysql", "mongo"]);
  });

  test("with minified class names, refuses to guess a table", async () => {
    const run = await bundled("out.cjs", "--minify");
    const { code, stderr } = await run('{ "driver": "sqlite", "database": ":memory:" }', '{ "driver": "memory" }');
    expect([code, stderr.match(/^.{0,40}: A minifier.*/m)?.[0]]).toEqual([
      1,
      expect.stringMatching(/A minifier has renamed.*--keep-names/),
    ]);
  });
});

test.for([
  ["sqlite", "sqlite"],
  ["pg", "postgresql"],
  ["mysql8", "mysql"],
  ["mongo", "mongodb"],
])(
  "OpenTelemetry gets a span for each statement on %s, under the caller's and without values",
  async ([engine, system], { skip }) => {
    skip(!isAvailable(engine));
    const { config, drop } = await createDatabase(engine);
    onTestFinished(drop);
    const project = newProject({ connections: { main: config } });
    project.write({
      "main.js": `import { trace } from "@opentelemetry/api";
      import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
      import { closeAllConnections, db, Migrator } from "eloquent-ts";
      const up = (schema) => schema.create("notes", (t) => [t.increments("id"), t.string("text").unique()]);
      await new Migrator({ migrations: { notes: { up } } }).migrate();
      const exporter = new InMemorySpanExporter();
      new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
      await trace.getTracer("app").startActiveSpan("request", async (parent) => {
        await db().table("notes").insert({ text: "private" });
        await db().table("notes").insert({ text: "private" }).catch(() => {});
        await db().table("notes").where("text", "private").get();
        await db().raw("SELECT 'private', 424242").catch(() => {});
        const spans = exporter.getFinishedSpans().map(({ name, kind, attributes, status, events, parentSpanContext }) =>
          ({ name, kind, attributes, status, events, isChild: parentSpanContext?.spanId === parent.spanContext().spanId }));
        console.log(JSON.stringify(spans));
      });
      await closeAllConnections();`,
    });
    const output = await succeeded(project.tool(process.execPath, ["main.js"]));
    expect(output).not.toMatch(/private|424242/);
    const spans = JSON.parse(output).filter(({ attributes }) => attributes["db.collection.name"] === "notes");
    const common = { kind: 2, isChild: true, attributes: { "db.system.name": system } };
    expect(spans).toMatchObject([common, common, common]);
    expect(spans.map(({ status }) => status.code)).toEqual([0, 2, 0]);
    expect(spans[1].attributes["error.type"]).toBe("UNIQUE_VIOLATION");
    expect(spans[2].name).toMatch(/^(SELECT|find|aggregate) notes$/);
  },
);

test("long commands show their progress on a terminal, and only there", async () => {
  const project = newProject();
  project.write({ "terminal.cjs": "process.stderr.isTTY = true;" });
  const onTerminal = async (line) =>
    (await project.try(line, { env: { TERM: "xterm", NODE_OPTIONS: "--require ./terminal.cjs" } })).stderr;
  for (const line of ["init", "make:migration", "make:seeder Users"]) await project.run(line);
  project.write({
    "database/seeders/UsersSeeder.ts":
      'import { db } from "eloquent-ts"; export default () => db().table("users").count();',
  });
  expect(await onTerminal("migrate")).toContain("users");
  expect(await onTerminal("db:seed")).toContain("Statements sent: 1");
  await project.evaluate('return db().raw("CREATE TABLE notes (id integer PRIMARY KEY)")');
  expect(await onTerminal("db:pull")).toContain("Reading table 1 of 1: notes");
  expect((await project.try("db:seed")).stderr).toBe("");
});
