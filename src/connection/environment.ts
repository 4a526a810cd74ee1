import { ConfigurationError } from "../errors.js";
import { fs, loadPackage } from "../peers.js";
import { type Config, type ConnectionConfig, driverOfUrl } from "./config.js";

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

/** The configuration of a project that has no file for it. */
export function configFromEnvironment(): Config {
  const { DATABASE_URL: url, DB_CONNECTION: chosen } = process.env;
  const connections: Config["connections"] = { sqlite: { driver: "sqlite", database: DEFAULT_SQLITE } };
  let implied: string | undefined;
  if (url) {
    const driver = driverOfUrl(url);
    const file = /^(?:sqlite|file):(?:\/\/)?(.+)$/.exec(url)?.[1];
    if (!driver && !file)
      throw new ConfigurationError("DATABASE_URL must start with postgres://, mysql://, mongodb:// or sqlite:.");
    implied = driver ?? "sqlite";
    connections[implied] = driver ? { driver, url } : { driver: "sqlite", database: file as string };
  }
  for (const name of Object.keys(VARIABLES)) {
    const found = connectionFromEnvironment(name);
    if (found && (name !== implied || chosen)) connections[name] = found;
  }
  return { default: chosen || implied || "sqlite", connections };
}

// Notepad and PowerShell save UTF-16, with or without a byte order mark.
function decodeText(bytes: Buffer): string {
  const isBigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  const encoding = isBigEndian ? "utf-16be" : bytes[0] === 0xff || bytes[1] === 0 ? "utf-16le" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

function readEnvFile(path: string): Record<string, string> {
  // A Python project keeps a folder of that name.
  if (!fs.existsSync(path) || fs.statSync(path).isDirectory()) return {};
  return loadPackage<typeof import("dotenv")>("dotenv", "Reading .env").parse(decodeText(fs.readFileSync(path)));
}

/** Adds a `.env` file's variables to the environment. Those that are set already win. */
export function loadEnvFile(path: string): void {
  endEnvPreview();
  for (const [name, value] of Object.entries(readEnvFile(path))) process.env[name] ??= value;
}

let restoreEnv: (() => void) | undefined;

/**
 * Lets code that runs before the configuration is needed, such as a model's static fields, see a `.env` file.
 * `process.env` only inherits the values, so a program that loads another file with dotenv still overrides them.
 */
export function previewEnvFile(path: string): void {
  const { env } = process;
  const prototype = Object.getPrototypeOf(env) as object | null;
  try {
    const variables = Object.entries(readEnvFile(path));
    if (variables.length === 0) return;
    const seen = new Map<string, string>();
    const inherited = variables.map(([name, value]): [string, PropertyDescriptor] => [
      name,
      { configurable: true, get: () => seen.set(name, value).get(name), set() {} },
    ]);
    Object.setPrototypeOf(env, Object.create(prototype, Object.fromEntries(inherited)));
    restoreEnv = () => {
      Object.setPrototypeOf(env, prototype);
      // A program that found a variable set has not given it a default of its own.
      for (const [name, value] of seen) env[name] ??= value;
    };
  } catch {
    // The file may never be needed. If it is, loading it reports what is wrong.
  }
}

export function endEnvPreview(): void {
  restoreEnv?.();
  restoreEnv = undefined;
}
