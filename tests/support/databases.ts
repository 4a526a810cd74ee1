import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder } from "./processes.ts";
import { mysqlQuery, postgresQuery, withMongo } from "./servers.ts";

/** An empty database of its own on a server. "postgres" is PostgreSQL through postgres.js. */
export async function createDatabaseOn(engine, serverUrl) {
  if (engine.startsWith("sqlite")) {
    const folder = scratchFolder();
    const config = {
      driver: "sqlite",
      database: join(folder, "test.sqlite"),
      ...(engine === "sqlite3" && { client: "sqlite3" }),
      ...(engine === "sqlite" && process.env.TEST_SQLITE_CLIENT && { client: process.env.TEST_SQLITE_CLIENT }),
    };
    return { config, drop: async () => rmSync(folder, { recursive: true, force: true }) };
  }
  const driver = engine.startsWith("mysql") ? "mysql" : engine === "postgres" ? "pg" : engine;
  const name = `eloquent_${randomBytes(6).toString("hex")}`;
  const url = serverUrl.replace(/(\/\/[^/?]+)(\/[^?]*)?/, `$1/${name}`);
  const client = engine === "postgres" ? engine : driver === "pg" && process.env.TEST_PG_CLIENT;
  const config = { driver, url, ...(client && { client }), ...(engine.includes("RETURNING") && { returning: false }) };
  if (driver === "mongo") return { config, drop: () => withMongo(url, (database) => database.dropDatabase()) };
  const query = driver === "pg" ? postgresQuery : mysqlQuery;
  await query(serverUrl, `CREATE DATABASE ${name}`);
  return { config, drop: () => query(serverUrl, `DROP DATABASE ${name}${driver === "pg" ? " WITH (FORCE)" : ""}`) };
}
