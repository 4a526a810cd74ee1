import type { CustomConnectionConfig } from "../drivers/custom.js";
import { hasOneSession } from "../drivers/custom.js";
import { type Capabilities, DEFAULT_ACQUIRE_TIMEOUT, type DriverWithCompiler, type Tracer } from "../drivers/driver.js";
import { libsqlDriver } from "../drivers/embedded/libsql.js";
import { pgliteDriver } from "../drivers/embedded/pglite.js";
import { splitUrl } from "../drivers/failures.js";
import { LazyDriver } from "../drivers/lazy-driver.js";
import { MongoClient } from "../drivers/mongo/client.js";
import { mongoCompiler } from "../drivers/mongo/compiler.js";
import { readPreferenceOf } from "../drivers/mongo/url.js";
import { mysqlDialect, unknownServer } from "../drivers/mysql/dialect.js";
import type { ReadPreference, ServerOptions } from "../drivers/options.js";
import { postgresDialect } from "../drivers/postgres/dialect.js";
import type { TracedServer } from "../drivers/spans.js";
import type { ClientAdapter } from "../drivers/sql/client-adapter.js";
import { sqlCompiler } from "../drivers/sql/compiler.js";
import type { Dialect } from "../drivers/sql/dialect.js";
import { sqliteDialect } from "../drivers/sqlite/dialect.js";
import { tracerFor } from "../drivers/tracer.js";
import type { AnyConnectionConfig, ConnectionConfig, EmbeddedConnectionConfig } from "./config.js";
import { checkConnection, hasCustomDriver, replicaUrls } from "./config.js";
import { Connection } from "./connection.js";

import { configuredPath } from "./settings.js";

/** SQLite works these out with functions of ours, which not every client can be given. */
const NO_FUNCTIONS = { similarity: false, distances: false };

/** A dialect for a client that can do less than its engine. */
function lacking(dialect: Dialect, lacks: Partial<Capabilities>): Dialect {
  return { ...dialect, capabilities: { ...dialect.capabilities, ...lacks } };
}

/** Builds a connection from its settings. Each engine's driver is imported only once it is needed. */
export function createConnection(name: string, given: AnyConnectionConfig): Connection {
  checkConnection(name, given);
  const config = given.driver === "pglite" || given.driver === "libsql" ? asCustom(given) : given;
  const connection = connectionTo(name, config);
  // A database in this process has no round trips to save.
  const isLocal = hasCustomDriver(config) ? hasOneSession(config.driver) : config.driver === "sqlite";
  connection.hasOneSession = isLocal;
  connection.eagerStrategy = isLocal ? "separate" : (config as ServerOptions).eagerStrategy;
  return connection;
}

/** What a span says of a connection. */
function serverOf(config: ConnectionConfig | CustomConnectionConfig): TracedServer {
  const engine = hasCustomDriver(config) ? config.driver.dialect : config.driver;
  const system = { pg: "postgresql", postgres: "postgresql", mysql: "mysql", mongo: "mongodb", sqlite: "sqlite" }[
    engine
  ];
  const { address = "" } = "url" in config ? splitUrl(config.url ?? "") : {};
  const [, host, port, database] = /\/\/(\[.*?\]|[^:,/]*)(?::(\d+))?[^/]*\/?(.*)/.exec(address) ?? [];
  const named = config.driver === "mongo" ? config.database : undefined;
  return {
    system,
    host: host || undefined,
    port: Number(port) || undefined,
    database: named ?? (database || undefined),
  };
}

function asCustom(config: EmbeddedConnectionConfig): CustomConnectionConfig {
  const written = config.driver === "pglite" ? config.database : config.url?.replace(/^file:(\/\/)?/, "");
  const path = written && written !== ":memory:" ? configuredPath(written) : undefined;
  // The name is part of cache keys, and each database in memory is another.
  const name = path ?? `${config.driver} in memory, ${Math.random().toString(36).slice(2)}`;
  const driver = config.driver === "pglite" ? pgliteDriver(name, path, config.options) : libsqlDriver(name, path);
  return { driver, pool: config.pool };
}

function connectionTo(name: string, config: ConnectionConfig | CustomConnectionConfig): Connection {
  const acquireTimeout = config.pool?.acquireTimeout ?? DEFAULT_ACQUIRE_TIMEOUT;
  const [primary, replica] = [false, true].map((isReplica) => tracerFor(name, isReplica, serverOf(config))) as [
    Tracer,
    Tracer,
  ];
  const sqlDriver = (
    dialect: Dialect,
    address: string,
    tracer: Tracer,
    load: (where: string) => Promise<ClientAdapter>,
  ): DriverWithCompiler => {
    const where = `the connection "${name}" (${address})`;
    return new LazyDriver(sqlCompiler(dialect, where), async () => {
      const [{ SqlDriver }, adapter] = await Promise.all([import("../drivers/sql/driver.js"), load(where)]);
      return new SqlDriver(adapter, where, tracer);
    });
  };
  if (hasCustomDriver(config)) {
    const { name: address, dialect } = config.driver;
    const server = unknownServer();
    const dialects = {
      sqlite: lacking(sqliteDialect, NO_FUNCTIONS),
      postgres: lacking(postgresDialect, { changeFeed: false }),
      mysql: mysqlDialect(server),
    };
    const driver = sqlDriver(dialects[dialect], address, primary, async () =>
      (await import("../drivers/sql/custom-adapter.js")).customAdapter(config, server),
    );
    return new Connection(name, driver, `${dialect} ${address}`, acquireTimeout, address);
  }
  if (config.driver === "sqlite") {
    const inMemory = config.database === ":memory:";
    const options = { ...config, database: inMemory ? config.database : configuredPath(config.database) };
    const hasFunctions = config.client !== "sqlite3" && !process.versions.bun;
    const dialect = hasFunctions ? sqliteDialect : lacking(sqliteDialect, NO_FUNCTIONS);
    const driver = sqlDriver(dialect, options.database, primary, async () =>
      (await import("../drivers/sqlite/adapter.js")).sqliteAdapter(options),
    );
    return new Connection(
      name,
      driver,
      inMemory ? `${process.pid}:${Math.random()}` : options.database,
      acquireTimeout,
      options.database,
    );
  }
  // Two roles can see different rows, and a URL's options can choose a schema.
  const { address } = splitUrl(config.url ?? "");
  const target = `${address} ${/\/\/([^:@/]*)/.exec(config.url ?? "")?.[1]} ${config.url?.split("?")[1] ?? ""}`;
  if (config.driver === "mongo") {
    const client = new MongoClient(name, config);
    const driver = (tracer: Tracer, reads: ReadPreference): DriverWithCompiler =>
      new LazyDriver(
        mongoCompiler(client),
        async () => new (await import("../drivers/mongo/driver.js")).MongoDriver(client, tracer, reads),
      );
    const readPreference = readPreferenceOf(config, client.where);
    const readers = readPreference && readPreference !== "primary" ? [driver(replica, readPreference)] : [];
    return new Connection(
      name,
      driver(primary, "primary"),
      `${target} ${config.database}`,
      acquireTimeout,
      config.database ? `${address}, database ${config.database}` : address,
      readers,
    );
  }
  const driver = (url: string | undefined, tracer: Tracer): DriverWithCompiler => {
    const options = { ...config, url };
    const { address } = splitUrl(url ?? "");
    if (options.driver === "pg") {
      return sqlDriver(postgresDialect, address, tracer, async (where) =>
        (await import("../drivers/postgres/adapter.js")).postgresAdapter(options, where),
      );
    }
    const server = unknownServer();
    return sqlDriver(mysqlDialect(server), address, tracer, async (where) =>
      (await import("../drivers/mysql/adapter.js")).mysqlAdapter(options, server, where),
    );
  };
  const readers = replicaUrls(config).map((url) => driver(url, replica));
  return new Connection(name, driver(config.url, primary), target, acquireTimeout, address, readers);
}
