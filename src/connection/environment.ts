import { resolve } from "node:path";
import { fs } from "../builtins.js";
import { UrlOptions } from "../drivers/url-options.js";
import { ConfigurationError } from "../errors.js";
import { type Config, type ConnectionConfig, driverOfUrl } from "./config.js";
import { CONNECTION_ALIASES, laravelConnection, laravelSqliteFile } from "./laravel-env.js";

export const DEFAULT_SQLITE = "database/database.sqlite";

const VARIABLES = {
  sqlite: "SQLITE_PATH",
  pg: "PG_URL",
  mysql: "MYSQL_URL",
  mongo: "MONGO_URI",
  sqlite_test: "SQLITE_TEST_PATH",
  pg_test: "PG_TEST_URL",
  mysql_test: "MYSQL_TEST_URL",
  mongo_test: "MONGO_TEST_URI",
};

/** The environment variable that defines a connection of this name. */
export function variableFor(name: string): string | undefined {
  return Object.hasOwn(VARIABLES, name) ? VARIABLES[name as keyof typeof VARIABLES] : undefined;
}

export function connectionFromEnvironment(name: string): ConnectionConfig | undefined {
  const value = process.env[variableFor(name) ?? ""];
  if (!value) return undefined;
  const driver = name.replace("_test", "") as ConnectionConfig["driver"];
  return driver === "sqlite" ? { driver, database: value } : { driver, url: value };
}

/** `sqlite:path` or `file:path`, with Prisma's options. */
function sqliteFromUrl(written: string, root: string): ConnectionConfig {
  const exists = (path: string): boolean => fs.existsSync(resolve(root, path));
  if (exists(written)) return { driver: "sqlite", database: written };
  const [path = ""] = written.split("?");
  const url = new UrlOptions(written, "DATABASE_URL");
  const mode = url.choice("mode", { ro: "ro", rw: "rw", rwc: "rw", memory: "memory" });
  const busyTimeout = url.number("socket_timeout", 1000) || url.number("timeout") || undefined;
  const acquireTimeout = url.number("pool_timeout", 1000) || undefined;
  // There is always one connection.
  url.ignore("connection_limit", "pool", "cache");
  url.refuseOthers();
  // Prisma's paths start at its own folder.
  const database = mode === "memory" ? ":memory:" : ([path, `prisma/${path}`].find(exists) ?? path);
  return {
    driver: "sqlite",
    database,
    ...(mode === "ro" && { readOnly: true }),
    ...(busyTimeout && { busyTimeout }),
    ...(acquireTimeout && { pool: { acquireTimeout } }),
  };
}

/** The configuration of a project that has no file for it. Our own variables win over Laravel's. */
export function configFromEnvironment(root: string = process.cwd()): Config {
  const { DATABASE_URL: url, DB_CONNECTION: written } = process.env;
  const chosen = written && Object.hasOwn(CONNECTION_ALIASES, written) ? CONNECTION_ALIASES[written] : written;
  // A project that has its data in the default file goes on using it.
  const laravelFile =
    chosen === "sqlite" && !fs.existsSync(resolve(root, DEFAULT_SQLITE)) ? laravelSqliteFile() : undefined;
  const connections: Config["connections"] = { sqlite: { driver: "sqlite", database: laravelFile ?? DEFAULT_SQLITE } };
  let implied: string | undefined;
  if (url) {
    const driver = driverOfUrl(url);
    const file = /^(?:sqlite|file):(?:\/\/)?(.+)$/.exec(url)?.[1];
    if (!driver && !file)
      throw new ConfigurationError("DATABASE_URL must start with postgres://, mysql://, mongodb://, sqlite: or file:.");
    implied = driver ?? "sqlite";
    connections[implied] = driver ? { driver, url } : sqliteFromUrl(file as string, root);
  }
  for (const name of Object.keys(VARIABLES)) {
    const found = connectionFromEnvironment(name);
    if (found && (name !== implied || chosen)) connections[name] = found;
  }
  const laravel = chosen && !Object.hasOwn(connections, chosen) ? laravelConnection(chosen) : undefined;
  if (chosen && laravel) connections[chosen] = laravel;
  return { default: chosen || implied || "sqlite", connections };
}
