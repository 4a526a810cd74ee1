import { ConfigurationError } from "../errors.js";
import type { ConnectionConfig } from "./config.js";

// Laravel names a database in parts: DB_HOST, DB_DATABASE and the rest.

/** Laravel's names for the connections that the environment defines. */
export const CONNECTION_ALIASES: Readonly<Record<string, string>> = {
  pgsql: "pg",
  postgres: "pg",
  postgresql: "pg",
  mariadb: "mysql",
  mongodb: "mongo",
};

const SCHEMES: Readonly<Record<string, string>> = { pg: "postgres", mysql: "mysql", mongo: "mongodb" };

/** Laravel reads these words as no value. */
function variable(name: string): string | undefined {
  const value = process.env[name];
  return !value || /^(null|empty|\(null\)|\(empty\))$/i.test(value) ? undefined : value;
}

/** The server that `DB_CONNECTION` chooses, if Laravel's variables describe one. */
export function laravelConnection(driver: string): ConnectionConfig | undefined {
  if (driver === "sqlsrv") throw new ConfigurationError("DB_CONNECTION is sqlsrv, and SQL Server is not supported.");
  if (driver !== "pg" && driver !== "mysql" && driver !== "mongo") return undefined;
  const [host, port, socket] = [variable("DB_HOST"), variable("DB_PORT"), variable("DB_SOCKET")];
  const database = variable("DB_DATABASE");
  if (driver === "mongo") {
    const url = variable("MONGODB_URI") ?? variable("DB_URI") ?? variable("DB_DSN");
    if (url) return { driver, url, database: variable("MONGODB_DATABASE") ?? database };
  }
  const options = Object.entries(
    driver === "pg"
      ? { sslmode: variable("DB_SSLMODE"), sslrootcert: variable("DB_SSLROOTCERT"), search_path: variable("DB_SCHEMA") }
      : driver === "mysql"
        ? { socket, "ssl-ca": variable("MYSQL_ATTR_SSL_CA") }
        : {},
  ).filter((entry): entry is [string, string] => entry[1] !== undefined);
  // PHP connects through libpq, so the words have its meanings.
  if (driver === "pg" && variable("DB_SSLMODE")) options.push(["uselibpqcompat", "true"]);
  const withOptions = (url: string): ConnectionConfig => {
    const missing = options.filter(([name]) => !new RegExp(`[?&]${name}=`).test(url));
    return {
      driver,
      url: missing.length > 0 ? `${url}${url.includes("?") ? "&" : "?"}${new URLSearchParams(missing)}` : url,
    };
  };
  const whole = variable("DB_URL");
  if (whole) return withOptions(whole.replace(/^pgsql:/, "postgres:"));
  if (!host && !socket && !database) return undefined;
  if (port && !/^\d+$/.test(port)) throw new ConfigurationError("DB_PORT must be a number.");
  const encode = encodeURIComponent;
  const [user, password] = [variable("DB_USERNAME") ?? (driver === "mongo" ? "" : "root"), variable("DB_PASSWORD")];
  const credentials = user && `${encode(user)}${password ? `:${encode(password)}` : ""}@`;
  const address = host?.includes("::")
    ? `[${host.replace(/[[\]]/g, "")}]`
    : encode(host ?? "127.0.0.1").replace("%3A", ":");
  const suffix = port && !/:\d+$/.test(address) ? `:${port}` : "";
  return withOptions(`${SCHEMES[driver]}://${credentials}${address}${suffix}/${encode(database ?? "laravel")}`);
}

/** The file that `DB_DATABASE` names for SQLite. A bare name is left over from another engine. */
export function laravelSqliteFile(): string | undefined {
  const path = variable("DB_DATABASE");
  return path && /[/\\]|\.(sqlite3?|db)$/.test(path) ? path : undefined;
}
