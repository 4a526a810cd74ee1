import { closeAllConnections, configure, setupCache } from "eloquent-ts";
import { afterEach, expect } from "vitest";
import { createDatabaseOn } from "./databases.ts";
import { migrateModels } from "./engines.ts";
import { ROOT } from "./processes.ts";
import { execute } from "./projects.ts";

// For tests that start servers of their own, since they stop them or need them set up in a special way.

const started = [];

/** Stops a server after the test. */
export const keep = (server) => started.push(server) && server;

afterEach(async () => {
  await closeAllConnections();
  setupCache({ driver: "memory" });
  await Promise.all(started.splice(0).map((server) => server.stop()));
});

/** Makes a database with the models' tables, and makes it the default connection. */
export async function connect(engine, server, models, more) {
  const config = { ...(await createDatabaseOn(engine, server.url)).config, ...more };
  configure({ connections: { main: config } });
  await migrateModels(models);
  return config;
}

/** Runs folders of the everyday suite against the servers that `env` names, on its `node`. */
export async function expectSuiteToPass({ node = process.execPath, ...env }, ...paths) {
  const { code, all } = await execute(node, ["node_modules/vitest/vitest.mjs", "run", "--reporter=dot", ...paths], {
    cwd: ROOT,
    env: { ...env, TEST_IS_NESTED: "1", NODE_ENV: "test", NO_COLOR: "1" },
  });
  expect(code, all.slice(-20_000)).toBe(0);
  expect(all).toMatch(/Tests +\d{3,} passed/);
}
