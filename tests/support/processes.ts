import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

export function findBinary(...names) {
  const versions = existsSync("/usr/lib/postgresql") ? readdirSync("/usr/lib/postgresql").sort((a, b) => b - a) : [];
  const folders = [
    join(ROOT, ".cache/postgres-18/bin"),
    ...process.env.PATH.split(delimiter),
    "/usr/sbin",
    ...versions.map((version) => `/usr/lib/postgresql/${version}/bin`),
    join(ROOT, ".cache/mongodb/bin"),
    join(ROOT, ".cache/mysql/bin"),
  ];
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** PostgreSQL, PgBouncer and MariaDB refuse to run as root. */
export function asUser(name) {
  if (process.getuid?.() !== 0) return {};
  const id = (flag) => Number(execFileSync("id", [flag, name]));
  return { uid: id("-u"), gid: id("-g") };
}

export function scratchFolder(user = {}) {
  const folder = mkdtempSync(join(tmpdir(), "eloquent-"));
  if (user.uid) chownSync(folder, user.uid, user.gid);
  chmodSync(folder, 0o700);
  return folder;
}

export async function eventually(attempt, timeout = 60_000) {
  for (const deadline = Date.now() + timeout; ; await sleep(50)) {
    try {
      return await attempt();
    } catch (error) {
      if (error.isFinal || Date.now() > deadline) throw error;
    }
  }
}

/** A server process of our own, which can be killed and started again on the same data. */
export async function daemon({ binary, args, folder, user = {}, isReady, stopSignal = "SIGKILL", ...details }) {
  let child;
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  const server = {
    ...details,
    folder,
    async start() {
      let log = "";
      child = spawn(binary, args, { ...user, cwd: folder, stdio: ["ignore", "pipe", "pipe"] });
      for (const stream of [child.stdout, child.stderr])
        stream.on("data", (text) => {
          log = (log + text).slice(-3000);
        });
      await eventually(() => {
        if (!isRunning()) throw Object.assign(new Error(`${binary} stopped:\n${log}`), { isFinal: true });
        return isReady();
      });
    },
    signal: (name) => child.kill(name),
    async kill() {
      if (isRunning() && child.kill(stopSignal)) await once(child, "exit");
    },
    async stop() {
      await server.kill();
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    },
  };
  await server.start();
  return server;
}
