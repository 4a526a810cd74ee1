import { spawn } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { ROOT, scratchFolder } from "./processes.ts";
import { execute, newProject, succeeded } from "./projects.ts";

// For tests of the package as users get it: packed, and installed outside the checkout.

const folders = [];
const lasting = () => folders[folders.push(scratchFolder()) - 1];
afterAll(() => {
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
});

let packing;

export function tarball() {
  packing ??= (async () => {
    const folder = lasting();
    const args = ["pack", "--json", "--ignore-scripts", "--foreground-scripts=false", "--pack-destination", folder];
    return join(folder, JSON.parse(await succeeded(execute("npm", args, { cwd: ROOT })))[0].filename);
  })();
  return packing;
}

/** Gives SQLite's client the checkout's binary, which saves compiling it each time. */
export function addSqliteBinary(root) {
  const binary = "node_modules/better-sqlite3/build/Release/better_sqlite3.node";
  if (existsSync(join(root, "node_modules/better-sqlite3"))) cpSync(join(ROOT, binary), join(root, binary));
}

/** Installs the tarball and more. */
export async function install(root, ...args) {
  const flags = ["--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"];
  await succeeded(execute("npm", ["install", ...flags, await tarball(), ...args], { cwd: root }));
  addSqliteBinary(root);
}

/** One install for a file or suite. Gives a function that makes a project below it. */
export function sharedInstall(...args) {
  const root = lasting();
  beforeAll(() => {
    writeFileSync(join(root, "package.json"), "{}");
    return install(root, ...args);
  }, 600_000);
  return (options) => {
    const modules = join(root, "node_modules");
    const bin = join(modules, "eloquent-ts/dist/cli/bin.js");
    const project = newProject({ isLinked: false, root: mkdtempSync(join(root, "project-")), bin, ...options });
    const tool = (file, args, env) => execute(file, args, { cwd: project.root, env: { NO_COLOR: "1", ...env } });
    return { ...project, modules, bin, tool };
  };
}

/** A program that scripts/install-servers.sh has fetched. */
export const runtime = (name) =>
  join(ROOT, ".cache", { node24: "node-24/bin/node", bun: "bun/node_modules/.bin/bun" }[name]);

/** Starts a server for the rest of the test, and gives the URL that it prints. */
export function serve(file, args, { cwd, env }) {
  const child = spawn(file, args, { cwd, env: { ...process.env, NO_COLOR: "1", PORT: "0", ...env } });
  const ended = new Promise((resolve) => child.once("close", resolve));
  onTestFinished(() => child.kill("SIGKILL") && ended);
  return new Promise((resolve, reject) => {
    let output = "";
    const read = (text) => {
      output += text;
      const url = /http:\/\/\S+:\d+\S*(?=\s)/.exec(output)?.[0];
      if (url) resolve(url.replace(/\/$/, ""));
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    ended.then(() => reject(new Error(`The server ended:\n${output}`)));
  });
}
