import { DeferredDriver } from "../drivers/deferred.js";
import { DEFAULT_ACQUIRE_TIMEOUT, type Driver, type Tracer } from "../drivers/driver.js";
import { splitUrl } from "../drivers/failures.js";
import { MongoClient } from "../drivers/mongo/client.js";
import { mongoFrontend } from "../drivers/mongo/frontend.js";
import { type ReadPreference, readPreferenceOf } from "../drivers/mongo/url.js";
import { mysqlDialect } from "../drivers/mysql/dialect.js";
import { postgresDialect } from "../drivers/postgres/dialect.js";
import type { Dialect } from "../drivers/sql/dialect.js";
import type { Engine } from "../drivers/sql/engine.js";
import { sqlFrontend } from "../drivers/sql/frontend.js";
import { sqliteDialect } from "../drivers/sqlite/dialect.js";
import { type ConnectionConfig, checkConnection, replicaUrls } from "./config.js";
import { Connection } from "./connection.js";
import { tracerFor } from "./events.js";
import { configuredPath } from "./settings.js";

/** Builds a connection from its settings. Each engine's backend is imported only here, and only once it is needed. */
export function createConnection(name: string, config: ConnectionConfig): Connection {
  checkConnection(name, config);
  const patience = config.pool?.acquireTimeout ?? DEFAULT_ACQUIRE_TIMEOUT;
  const [primary, replica] = [tracerFor(name, false), tracerFor(name, true)];
  const sqlDriver = (
    dialect: Dialect,
    address: string,
    tracer: Tracer,
    load: (where: string) => Promise<Engine>,
  ): Driver => {
    const where = `the connection "${name}" (${address})`;
    return new DeferredDriver(sqlFrontend(dialect, where), async () => {
      const [{ SqlBackend }, engine] = await Promise.all([import("../drivers/sql/backend.js"), load(where)]);
      return new SqlBackend(engine, where, tracer);
    });
  };
  if (config.driver === "sqlite") {
    const inMemory = config.database === ":memory:";
    const options = { ...config, database: inMemory ? config.database : configuredPath(config.database) };
    const driver = sqlDriver(sqliteDialect, options.database, primary, async () =>
      (await import("../drivers/sqlite/engine.js")).sqliteEngine(options),
    );
    return new Connection(
      name,
      driver,
      inMemory ? `${process.pid}:${Math.random()}` : options.database,
      patience,
      options.database,
    );
  }
  // Two roles can see different rows, and a URL's options can choose a schema.
  const { address } = splitUrl(config.url ?? "");
  const target = `${address} ${/\/\/([^:@/]*)/.exec(config.url ?? "")?.[1]} ${config.url?.split("?")[1] ?? ""}`;
  if (config.driver === "mongo") {
    const client = new MongoClient(name, config);
    const driver = (tracer: Tracer, reads: ReadPreference): Driver =>
      new DeferredDriver(
        mongoFrontend(client),
        async () => new (await import("../drivers/mongo/backend.js")).MongoBackend(client, tracer, reads),
      );
    const readPreference = readPreferenceOf(config, client.where);
    const readers = readPreference && readPreference !== "primary" ? [driver(replica, readPreference)] : [];
    return new Connection(
      name,
      driver(primary, "primary"),
      `${target} ${config.database}`,
      patience,
      config.database ? `${address}, database ${config.database}` : address,
      readers,
    );
  }
  const driver = (url: string | undefined, tracer: Tracer): Driver => {
    const options = { ...config, url };
    const { address } = splitUrl(url ?? "");
    if (options.driver === "pg") {
      return sqlDriver(postgresDialect, address, tracer, async (where) =>
        (await import("../drivers/postgres/engine.js")).postgresEngine(options, where),
      );
    }
    const server = { isMariaDb: false, isMysql: false };
    return sqlDriver(mysqlDialect(server), address, tracer, async (where) =>
      (await import("../drivers/mysql/engine.js")).mysqlEngine(options, server, where),
    );
  };
  const readers = replicaUrls(config).map((url) => driver(url, replica));
  return new Connection(name, driver(config.url, primary), target, patience, address, readers);
}
