import type { CustomConnectionConfig } from "../drivers/custom.js";
import { defineDriver } from "../drivers/custom.js";
import type {
  EagerStrategy,
  LibsqlOptions,
  MongoOptions,
  MysqlOptions,
  PgliteOptions,
  PostgresOptions,
  SqliteOptions,
} from "../drivers/options.js";

import { ConfigurationError, UnsupportedError } from "../errors.js";
import { isPlainObject, type Values } from "../schema/data.js";

interface Replicated {
  /** The URLs of read replicas. They share the primary's other settings. */
  replicas?: readonly (string | { url: string | undefined })[];
}

/** One database. */
export type ConnectionConfig =
  | ({ driver: "sqlite" } & SqliteOptions)
  | ({ driver: "pg" } & PostgresOptions & Replicated)
  | ({ driver: "mysql" } & MysqlOptions & Replicated)
  | ({ driver: "mongo" } & MongoOptions);

/** A database inside the process, through a driver that is built on `defineDriver`. */
export type EmbeddedConnectionConfig = ({ driver: "pglite" } & PgliteOptions) | ({ driver: "libsql" } & LibsqlOptions);

interface Address {
  host: string;
  port: number;
}

/** A cache in Redis. Give one of `url`, `sentinels` and `cluster`. */
export interface RedisCacheConfig {
  driver: "redis";
  url?: string | undefined;
  sentinels?: readonly Address[];
  /** The master's name, with `sentinels`. */
  name?: string;
  cluster?: readonly Address[];
  /** Passed to ioredis, for passwords and TLS. */
  options?: object;
  /** Starts every key. Default: "eloquent:". */
  prefix?: string;
  /** Milliseconds to wait for Redis before going on without it. Default: 500. */
  timeout?: number;
}

/** A cache inside this process. */
export interface MemoryCacheConfig {
  driver: "memory";
  /** The most characters kept; the least recently used entries go first. Default: 32 million. */
  maxSize?: number;
}

/** Where cached values are kept. */
export type CacheConfig = RedisCacheConfig | MemoryCacheConfig;

export const DEFAULT_PATHS = {
  models: "app/models",
  services: "app/services",
  observers: "app/observers",
  controllers: "app/controllers",
  serializers: "app/serializers",
  routes: "app/routes",
  migrations: "database/migrations",
  seeders: "database/seeders",
  factories: "database/factories",
  stubs: "stubs",
};

/** What `eloquent.config.ts` exports. */
export interface Config<Connection = ConnectionConfig> {
  /** The connection of models that name none. Default: the first. */
  default?: string;
  connections: Record<string, Connection>;
  cache?: CacheConfig;
  /** Folders, from the project's root. */
  paths?: Partial<typeof DEFAULT_PATHS>;
  /** The secret of `encrypted` casts. In a list, the first encrypts and all decrypt. Default: APP_KEY. */
  encryptionKey?: string | readonly string[];
  /** Throws when a relation is loaded lazily for one model of a list. */
  strict?: boolean;
  /** Makes a lazy load for one model of a list load the relation for all of them. */
  autoload?: boolean;
}

export type AnyConnectionConfig = ConnectionConfig | EmbeddedConnectionConfig | CustomConnectionConfig;
export type AnyConfig = Config<AnyConnectionConfig>;

/** Types a configuration for the editor. */
export function defineConfig(config: Config): Config;
export function defineConfig(config: AnyConfig): AnyConfig;
export function defineConfig(config: AnyConfig): AnyConfig {
  return config;
}

export const EAGER_STRATEGIES: readonly EagerStrategy[] = ["together", "separate"];

const SERVER = ["url", "password", "pool", "tls", "queryTimeout", "eagerStrategy"];
const SETTINGS: Record<string, readonly string[]> = {
  sqlite: ["database", "client", "busyTimeout", "readOnly", "pool"],
  pg: [...SERVER, "replicas", "prepare", "client"],
  mysql: [...SERVER, "replicas", "returning"],
  mongo: [...SERVER, "database", "readPreference"],
  pglite: ["database", "options", "pool"],
  libsql: ["url", "pool"],
};
const SCHEMES = { pg: ["postgres", "postgresql"], mysql: ["mysql", "mariadb"], mongo: ["mongodb", "mongodb+srv"] };

export function driverOfUrl(url: string): keyof typeof SCHEMES | undefined {
  return (["pg", "mysql", "mongo"] as const).find((driver) =>
    SCHEMES[driver].some((scheme) => url.startsWith(`${scheme}://`)),
  );
}

export function checkSettings(what: string, given: object, known: readonly string[]): void {
  const unknown = Object.keys(given).find((key) => !known.includes(key));
  if (unknown)
    throw new ConfigurationError(`${what} has no setting "${unknown}". Its settings are ${known.join(", ")}.`);
}

export function checkConfig(config: AnyConfig): void {
  if (!isPlainObject(config) || !isPlainObject(config.connections)) {
    throw new ConfigurationError("The configuration needs the form defineConfig({ default, connections: { … } }).");
  }
  checkSettings("The configuration", config, [
    "default",
    "connections",
    "cache",
    "paths",
    "encryptionKey",
    "strict",
    "autoload",
  ]);
  checkSettings("paths", config.paths ?? {}, Object.keys(DEFAULT_PATHS));
}

export function hasCustomDriver(config: AnyConnectionConfig): config is CustomConnectionConfig {
  return typeof config?.driver === "object";
}

/** Runs when a connection is first used, so that one with no URL on this machine does not stop the others. */
export function checkConnection(name: string, config: AnyConnectionConfig): void {
  const what = `The connection "${name}"`;
  const isCustom = hasCustomDriver(config);
  const builtIn = Object.hasOwn(SETTINGS, String(config?.driver)) ? SETTINGS[String(config.driver)] : undefined;
  const known = isCustom
    ? ["pool", ...(defineDriver(config.driver).dialect === "sqlite" ? [] : ["queryTimeout"])]
    : builtIn;
  if (!known) throw new ConfigurationError(`${what} needs a driver: ${Object.keys(SETTINGS).join(", ")}.`);
  checkSettings(what, config, ["driver", ...known]);
  checkSettings(
    `${what}'s pool`,
    config.pool ?? {},
    ["sqlite", "pglite", "libsql"].includes(String(config.driver))
      ? ["acquireTimeout"]
      : ["max", "acquireTimeout", "idleTimeout"],
  );
  const { queryTimeout, busyTimeout } = config as unknown as Values;
  for (const [key, value] of Object.entries({ ...config.pool, queryTimeout, busyTimeout })) {
    if (value !== undefined && !(Number.isInteger(value) && (value as number) > 0 && (value as number) < 2 ** 31)) {
      throw new ConfigurationError(`${what} needs a positive whole number for ${key}.`);
    }
  }
  if (isCustom || config.driver === "pglite") return;
  if (config.driver === "libsql") {
    if (!config.url) throw new ConfigurationError(`${what} needs a url, such as "file:database/app.db" or ":memory:".`);
    // A table's rebuild relies on a setting of its session, which a remote stream may lose.
    if (!/^(file:[^?]+|:memory:)$/.test(config.url))
      throw new UnsupportedError(
        `${what} can open only a "file:" url without options, or ":memory:". Remote libSQL is not supported.`,
      );
    return;
  }
  if (config.driver === "sqlite") {
    if (typeof config.database !== "string" || !config.database)
      throw new ConfigurationError(`${what} needs a database: a file's path, or ":memory:".`);
    checkSettings(`${what}'s client`, config.client ? { [config.client]: true } : {}, [
      "better-sqlite3",
      "sqlite3",
      "node:sqlite",
      "bun:sqlite",
    ]);
    return;
  }
  if (!["undefined", "string", "function"].includes(typeof config.password))
    throw new ConfigurationError(`${what} needs text or a function as its password.`);
  if (config.driver === "pg" && config.client)
    checkSettings(`${what}'s client`, { [config.client]: true }, ["pg", "postgres"]);
  if (config.eagerStrategy !== undefined)
    checkSettings(`${what}'s eagerStrategy`, { [config.eagerStrategy]: true }, EAGER_STRATEGIES);
  if (typeof config.tls === "object")
    checkSettings(`${what}'s tls`, config.tls, ["ca", "cert", "key", "rejectUnauthorized"]);
  for (const url of [config.url, ...replicaUrls(config)]) {
    if (!url) throw new ConfigurationError(`${what} has no url. Set the environment variable that it is read from.`);
    if (
      driverOfUrl(url) !== config.driver ||
      (config.driver !== "mongo" && !URL.canParse(url.replace("@/", "@localhost/")))
    ) {
      throw new ConfigurationError(
        `${what} has a url that cannot be read. Write ${SCHEMES[config.driver][0]}://user:password@host:port/database, ` +
          "and percent-encode characters such as # / ? @ in the password.",
      );
    }
  }
}

export function replicaUrls(config: ConnectionConfig): (string | undefined)[] {
  return ("replicas" in config ? (config.replicas ?? []) : []).map((replica) =>
    typeof replica === "object" ? replica.url : replica,
  );
}
