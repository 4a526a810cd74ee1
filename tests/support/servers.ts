import { execFile } from "node:child_process";
import { realpathSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { Redis } from "ioredis";
import { MongoClient } from "mongodb";
import mysql from "mysql2/promise";
import pg from "pg";
import { copyCertificate } from "./certificates.ts";
import { asUser, daemon, eventually, findBinary, freePort, ROOT, scratchFolder } from "./processes.ts";

// Throwaway servers on loopback, from the binaries that are installed.

const run = promisify(execFile);

export async function postgresQuery(url, sql) {
  const client = new pg.Client(url).on("error", () => {});
  await client.connect();
  return client.query(sql).finally(() => client.end());
}

export async function mysqlQuery(url, sql) {
  const client = await mysql.createConnection({ uri: url, multipleStatements: true, charset: "utf8mb4" });
  return client.query(sql).finally(() => client.end());
}

export async function withMongo(url, work) {
  const client = new MongoClient(url, { serverSelectionTimeoutMS: 2000 });
  return Promise.resolve(work(client.db())).finally(() => client.close());
}

export async function withRedis(url, work) {
  const client = new Redis(url, { retryStrategy: null, maxRetriesPerRequest: 0 }).on("error", () => {});
  return Promise.resolve(work(client)).finally(() => client.disconnect());
}

/** With `primary`, it is a streaming replica of that server. */
export async function startPostgres({ primary, durable, version, settings = {}, access, tls } = {}) {
  const initdb = version ? join(ROOT, `.cache/postgres-${version}/bin/initdb`) : findBinary("initdb");
  const [user, port, bin] = [asUser("postgres"), await freePort(), dirname(realpathSync(initdb))];
  const folder = scratchFolder(user);
  const options = { ...user, cwd: folder };
  if (primary)
    await run(
      join(bin, "pg_basebackup"),
      ["-h", "127.0.0.1", "-p", primary.port, "-U", "postgres", "-D", folder, "-R", "-c", "fast", "-N"],
      options,
    );
  else await run(join(bin, "initdb"), ["-A", "trust", "-E", "UTF8", "-U", "postgres", "-N", "-D", folder], options);
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  // The superuser always gets in, and `access` says how others do.
  if (access) writeFileSync(join(folder, "pg_hba.conf"), `host all postgres 127.0.0.1/32 trust\n${access}\n`);
  const files = tls && copyCertificate(tls, folder, user);
  const all = { ...settings, ...(files && { ssl: "on", ssl_cert_file: files.cert, ssl_key_file: files.key }) };
  // A zone other than UTC shows any reliance on the server's.
  const args = [
    "-D",
    folder,
    "-p",
    port,
    "-h",
    "127.0.0.1",
    "-k",
    folder,
    "-c",
    "timezone=Asia/Kolkata",
    "-c",
    "max_connections=200",
    ...(durable ? [] : ["-F"]),
    ...Object.entries(all).flatMap(([name, value]) => ["-c", `${name}=${value}`]),
  ];
  return daemon({
    binary: join(bin, "postgres"),
    args,
    folder,
    user,
    url,
    port,
    stopSignal: "SIGQUIT",
    isReady: () => postgresQuery(url, "SELECT 1"),
  });
}

export async function startPgBouncer(target) {
  const [user, port] = [asUser("postgres"), await freePort()];
  const folder = scratchFolder(user);
  const settings = [
    "listen_addr=127.0.0.1",
    `listen_port=${port}`,
    "unix_socket_dir=",
    "auth_type=any",
    "pool_mode=transaction",
    "default_pool_size=2",
  ];
  writeFileSync(
    join(folder, "ini"),
    `[databases]\n* = host=127.0.0.1 port=${target.port} user=postgres\n[pgbouncer]\n${settings.join("\n")}\n`,
  );
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  return daemon({
    binary: findBinary("pgbouncer"),
    args: ["ini"],
    folder,
    user,
    url,
    isReady: () => postgresQuery(url, "SELECT 1"),
  });
}

const mysqlFlags = (folder, port) => [
  `--port=${port}`,
  "--bind-address=127.0.0.1",
  `--socket=${folder}/socket`,
  "--default-time-zone=+05:30",
];

function mysqlTlsFlags(tls, folder, user) {
  const files = tls && copyCertificate(tls, folder, user);
  return files ? [`--ssl-cert=${files.cert}`, `--ssl-key=${files.key}`] : [];
}

/** It is left at latin1, as many old servers are. */
export async function startMariaDb({ durable, args: more = [], tls } = {}) {
  const [user, port] = [asUser("mysql"), await freePort()];
  const folder = scratchFolder(user);
  const base = ["--no-defaults", `--datadir=${folder}`];
  await run(findBinary("mariadb-install-db"), [...base, "--auth-root-authentication-method=normal", "--skip-test-db"], {
    ...user,
    cwd: folder,
  });
  const url = `mysql://root@127.0.0.1:${port}/mysql`;
  const args = [
    ...base,
    ...mysqlFlags(folder, port),
    ...(durable ? [] : ["--innodb-flush-log-at-trx-commit=2", "--debug-no-sync"]),
    ...mysqlTlsFlags(tls, folder, user),
    ...more,
  ];
  return daemon({
    binary: findBinary("mariadbd"),
    args,
    folder,
    user,
    url,
    isReady: () => mysqlQuery(url, "SELECT 1"),
  });
}

export async function startMysql({ durable, args: more = [], tls } = {}) {
  const [binary, folder, port] = [realpathSync(findBinary("mysqld8")), scratchFolder(), await freePort()];
  const base = ["--no-defaults", `--user=${userInfo().username}`, `--datadir=${folder}/data`];
  await run(binary, [...base, "--initialize-insecure"]);
  const url = `mysql://root@127.0.0.1:${port}/mysql`;
  const args = [
    ...base,
    ...mysqlFlags(folder, port),
    "--mysqlx=OFF",
    ...(durable ? [] : ["--innodb-flush-log-at-trx-commit=2", "--skip-log-bin"]),
    ...mysqlTlsFlags(tls, folder),
    ...more,
  ];
  return daemon({ binary, args, folder, url, isReady: () => mysqlQuery(url, "SELECT 1") });
}

/** One mongod, which is in no replica set yet. */
export async function startMongod(more = []) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const url = `mongodb://127.0.0.1:${port}/admin?directConnection=true`;
  const args = [
    "--bind_ip",
    "127.0.0.1",
    "--port",
    port,
    "--dbpath",
    folder,
    "--nounixsocket",
    "--wiredTigerCacheSizeGB",
    "1",
    ...more,
  ];
  const isReady = () => withMongo(url, (admin) => admin.command({ hello: 1 }));
  return daemon({ binary: findBinary("mongod"), args, folder, isReady, url, port });
}

export async function startReplicaSet({ name = "rs0", size = 1, args = [] } = {}) {
  const nodes = await Promise.all(Array.from({ length: size }, () => startMongod(["--replSet", name, ...args])));
  const hosts = nodes.map(({ port }) => `127.0.0.1:${port}`);
  const members = hosts.map((host, _id) => ({ _id, host }));
  const settings = { electionTimeoutMillis: 2000 };
  await withMongo(nodes[0].url, (admin) =>
    admin.command({ replSetInitiate: { _id: name, members, settings, configsvr: args.includes("--configsvr") } }),
  );
  const url = `mongodb://${hosts}/test?replicaSet=${name}`;
  const hasPrimary = () => eventually(() => withMongo(url, (database) => database.command({ ping: 1 })));
  await hasPrimary();
  const each = (method) => () => Promise.all(nodes.map((node) => node[method]()));
  return {
    url,
    address: `${name}/${hosts}`,
    nodes,
    kill: each("kill"),
    stop: each("stop"),
    start: () => each("start")().then(hasPrimary),
  };
}

export async function startMongo({ standalone, args } = {}) {
  if (!standalone) return startReplicaSet({ args });
  const server = await startMongod(args);
  return { ...server, url: `mongodb://127.0.0.1:${server.port}/test` };
}

/** Two shards behind a router. */
export async function startShardedMongo() {
  const sets = await Promise.all([
    startReplicaSet({ name: "config", args: ["--configsvr"] }),
    ...["one", "two"].map((name) => startReplicaSet({ name, args: ["--shardsvr"] })),
  ]);
  const port = await freePort();
  const url = `mongodb://127.0.0.1:${port}/test`;
  const router = await daemon({
    binary: findBinary("mongos"),
    args: ["--bind_ip", "127.0.0.1", "--port", port, "--nounixsocket", "--configdb", sets[0].address],
    folder: scratchFolder(),
    isReady: () => withMongo(url, (database) => database.command({ ping: 1 })),
  });
  for (const { address } of sets.slice(1))
    await withMongo(url, (database) => database.admin().command({ addShard: address }));
  return { url, stop: () => Promise.all([router, ...sets].map((server) => server.stop())) };
}

export async function startRedis(more = [], configuration = "") {
  const [folder, port] = [scratchFolder(), await freePort()];
  const url = `redis://127.0.0.1:${port}`;
  writeFileSync(join(folder, "conf"), configuration);
  const args = [
    join(folder, "conf"),
    "--bind",
    "127.0.0.1",
    "--port",
    port,
    ...(more.includes("--sentinel") ? [] : ["--save", ""]),
    ...more,
  ];
  return daemon({
    binary: findBinary("redis-server"),
    args,
    folder,
    url,
    port,
    isReady: () => withRedis(url, (client) => client.ping()),
  });
}

export async function startRedisCluster() {
  const nodes = [];
  for (let i = 0; i < 3; i++)
    nodes.push(await startRedis(["--cluster-enabled", "yes", "--cluster-port", await freePort()]));
  await run(findBinary("redis-cli"), [
    "--cluster",
    "create",
    ...nodes.map(({ port }) => `127.0.0.1:${port}`),
    "--cluster-yes",
  ]);
  for (const { url } of nodes)
    await eventually(() =>
      withRedis(
        url,
        async (client) =>
          /cluster_state:ok/.test(await client.cluster("INFO")) || Promise.reject(new Error("not formed yet")),
      ),
    );
  return { nodes, stop: () => Promise.all(nodes.map((node) => node.stop())) };
}

export const SERVERS = {
  pg: { variable: "PG_TEST_URL", binary: "initdb", start: startPostgres },
  mysql: { variable: "MYSQL_TEST_URL", binary: "mariadbd", start: startMariaDb },
  mysql8: { variable: "MYSQL8_TEST_URL", binary: "mysqld8", start: startMysql },
  mongo: { variable: "MONGO_TEST_URI", binary: "mongod", start: startMongo },
  redis: { variable: "REDIS_TEST_URL", binary: "redis-server", start: () => startRedis() },
};

/** Whether tests that need these binaries can run. In CI they have to. */
export function installed(...binaries) {
  const missing = binaries.filter((binary) => !findBinary(binary));
  if (missing.length > 0 && process.env.CI)
    throw new Error(`CI may not skip tests, and ${missing.join(", ")} is not installed.`);
  if (missing.length > 0) console.warn(`Skipping the tests that need ${missing.join(", ")}.`);
  return missing.length === 0;
}
