import { randomBytes } from "node:crypto";
import {
  CacheManager,
  ConfigurationError,
  closeAllConnections,
  column,
  configure,
  db,
  Model,
  setupCache,
} from "eloquent-ts";
import { recordQueries } from "eloquent-ts/testing";
import { expect, onTestFinished, test } from "vitest";
import { DATABASES, eachEngine, failure, migrateModels, range, urls } from "../support/engines.ts";
import { execute, newProject, succeeded } from "../support/projects.ts";
import { startRelay } from "../support/relay.ts";
import { withRedis } from "../support/servers.ts";

class Note extends Model {
  static schema = { id: column("increments"), text: column("string") };
}

const HARMLESS = {
  pg: [
    "pgbouncer=true&connection_limit=1&supa=base-pooler.x",
    "sslmode=prefer&connect_timeout=10&application_name=shop",
    "schema=public&pool_timeout=0",
    "serverVersion=16&charset=utf8",
    "target_session_attrs=read-write",
  ],
  mysql: [
    "reconnect=true",
    "ssl-mode=PREFERRED&charset=utf8mb4",
    "connectTimeout=5000&connection_limit=3",
    "useSSL=false",
  ],
  mongo: ["retryWrites=true&w=majority&appName=Cluster0", "readPreference=primaryPreferred&maxStalenessSeconds=120"],
};
const REFUSED = {
  pg: [
    "sslmod=require",
    "sslmode=yes",
    "gssencmode=require",
    "sslrootcert=/no/such/file",
    "client_encoding=latin1",
    "sslmode=disable&sslmode=require",
  ],
  mysql: ["decimalNumbers=true", "ssl-mode=maybe", "flags=-FOUND_ROWS", "ssl-mode=DISABLED&sslaccept=strict"],
  mongo: ["w=0", "promoteLongs=false", "nosuchoption=1"],
};

/** What a program in a project with only this `.env` prints. */
async function withEnv(lines, code, files = {}) {
  const project = newProject();
  project.write({
    ".env": lines.join("\n"),
    "run.js": `import { closeAllConnections, db } from "eloquent-ts"; ${code}; await closeAllConnections();`,
    ...files,
  });
  return (await succeeded(execute(process.execPath, ["run.js"], { cwd: project.root }))).trim();
}

eachEngine(
  [Note],
  (engine) => {
    const driver = engine.isMysql ? "mysql" : engine.name;
    const withOptions = (options, url = engine.config.url) => `${url}${url.includes("?") ? "&" : "?"}${options}`;

    test.each(HARMLESS[driver])("a URL with %s works", async (options) => {
      engine.configure({ url: withOptions(options) });
      await Note.create({});
      expect(await Note.count()).toBe(1);
    });

    test.each(REFUSED[driver])("a URL with %s is refused by name", async (options) => {
      engine.configure({ url: withOptions(options) });
      expect((await failure(() => Note.count())).message).toContain(options.split("=")[0]);
    });

    test("the pool's size in a URL is honoured", async () => {
      const relay = await startRelay(engine.config.url);
      onTestFinished(() => closeAllConnections().then(relay.stop));
      engine.configure({ url: withOptions(engine.isMongo ? "maxPoolSize=1" : "connection_limit=1", relay.url) });
      await Promise.all(range(8, () => Note.count()));
      // MongoDB's client has two more, to watch the server.
      expect(relay.opened).toBeLessThanOrEqual(engine.isMongo ? 3 : 1);
    });

    test.runIf(engine.isMongo)("a URL's readPreference is honoured", async () => {
      engine.configure({ url: withOptions("readPreference=nearest") });
      expect((await recordQueries(() => Note.count())).map(({ replica }) => replica)).toEqual([true]);
    });

    test.runIf(driver === "pg")(
      "?schema= is where migrations and queries go, and is made if it is missing",
      async () => {
        engine.configure({ url: withOptions("schema=Tenant%20A") });
        await migrateModels([Note]);
        await Note.create({});
        engine.configure();
        expect([await Note.count(), await db().raw('SELECT id FROM "Tenant A".notes')]).toEqual([0, [{ id: 1 }]]);
      },
    );

    test("Laravel's variables, and variables inside a URL, name the database", async () => {
      await Note.create({});
      const { hostname, port, username, pathname } = new URL(engine.config.url);
      const name = { pg: "pgsql", mysql: "mariadb", mysql8: "mysql", mongo: "mongodb" }[engine.name];
      const count = 'console.log(await db(process.env.DB_CONNECTION).table("notes").count())';
      const parts = [
        `DB_HOST=${hostname}`,
        `DB_PORT=${port}`,
        `DB_DATABASE=${pathname.slice(1)}`,
        `DB_USERNAME=${username}`,
      ];
      const inside = engine.config.url.replace(pathname, `/\${NAME}`);
      const counts = await Promise.all([
        withEnv([`DB_CONNECTION=${name}`, ...parts, "DB_PASSWORD=null"], count),
        withEnv([`NAME=${pathname.slice(1)}`, `DATABASE_URL="${inside}"`], count),
        // Ours wins.
        withEnv([`DB_CONNECTION=${driver}`, "DB_DATABASE=other", `DATABASE_URL=${engine.config.url}`], count),
      ]);
      expect(counts).toEqual(["1", "1", "1"]);
    });
  },
  { engines: DATABASES.filter((name) => name !== "sqlite") },
);

test.runIf(urls.sqlite)(
  "SQLite's file is found as Prisma and Laravel name it, and one in use stays in use",
  async () => {
    const file = 'console.log((await db().raw("PRAGMA database_list"))[0].file.split("/").slice(-2).join("/"))';
    const found = await Promise.all([
      withEnv(['DATABASE_URL="file:./dev.db?connection_limit=1"'], file, { "prisma/dev.db": "" }),
      withEnv(["DB_CONNECTION=sqlite", "DB_DATABASE=data/shop.sqlite"], file),
      withEnv(["DB_CONNECTION=sqlite", "DB_DATABASE=data/shop.sqlite"], file, { "database/database.sqlite": "" }),
      withEnv(["DB_CONNECTION=sqlite", "DB_DATABASE=laravel"], file),
    ]);
    expect(found).toEqual([
      "prisma/dev.db",
      "data/shop.sqlite",
      "database/database.sqlite",
      "database/database.sqlite",
    ]);
  },
);

test("a secret in .env keeps what looks like a variable", async () => {
  const lines = ["A=1", `APP_KEY=x\${A}`, `DB_PASSWORD='y\${A}'`];
  const print =
    'await db().table("t").count().catch(() => {}); console.log(process.env.APP_KEY, process.env.DB_PASSWORD)';
  expect(await withEnv(lines, print)).toBe(`x\${A} y\${A}`);
});

test.runIf(urls.redis)(
  "the cache counts and clears its keys under ioredis's keyPrefix, and refuses unknown options",
  async () => {
    const keyPrefix = `app-${randomBytes(4).toString("hex")}:`;
    onTestFinished(() => setupCache({ driver: "memory" }));
    configure({ connections: {} });
    setupCache({ driver: "redis", url: urls.redis, options: { keyPrefix } });
    await CacheManager.set("a", 1, 60);
    expect((await CacheManager.stats()).entries).toBe(1);
    await CacheManager.clear();
    expect(await withRedis(urls.redis, (client) => client.keys(`${keyPrefix}eloquent:?:*`))).toEqual([]);
    expect(() => setupCache({ driver: "redis", url: `${urls.redis}?sslmode=require` })).toThrow(ConfigurationError);
  },
);
