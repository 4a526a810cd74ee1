import { execFile } from "node:child_process";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { findBinary, ROOT } from "./processes.ts";
import { SERVERS } from "./servers.ts";

function canLoad(name) {
  try {
    return Boolean(createRequire(import.meta.url)(name));
  } catch {
    return false;
  }
}

export default async function setup(project) {
  const [urls, started, skipped] = [{}, [], []];
  const stop = () => Promise.all(started.map((server) => server.stop()));
  const only = process.env.TEST_ENGINES?.split(",");
  const isWanted = (name) => !only || only.includes(name);
  const wanted = Object.entries(SERVERS).filter(([name]) => isWanted(name));
  const starting = wanted.map(async ([name, { variable, binary, start }]) => {
    if (!process.env[variable] && !findBinary(binary))
      return skipped.push(`${name} (install ${binary}, or set ${variable})`);
    const server = process.env[variable] ? undefined : await start();
    if (server) started.push(server);
    urls[name] = server?.url ?? process.env[variable];
  });
  // The command line and the child processes run the compiled package.
  // A suite that a test has started shares it with the others.
  const building =
    process.env.TEST_IS_NESTED ||
    promisify(execFile)(process.execPath, ["scripts/build.mjs", "--noCheck"], { cwd: ROOT });
  const failure = (await Promise.allSettled([...starting, building])).find(({ status }) => status === "rejected");
  urls.sqlite = isWanted("sqlite");
  urls.sqlite3 = isWanted("sqlite3") && canLoad("sqlite3");
  if (isWanted("sqlite3") && !urls.sqlite3) skipped.push("the sqlite3 client (run bash scripts/install.sh)");
  if (failure || (skipped.length > 0 && process.env.CI)) {
    await stop();
    throw failure?.reason ?? new Error(`CI may not skip an engine: ${skipped.join("; ")}`);
  }
  project.provide("urls", urls);
  return async () => {
    await stop();
    for (const engine of skipped) console.warn(`Skipped ${engine}.`);
  };
}
