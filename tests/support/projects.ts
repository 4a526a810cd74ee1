import { execFile, spawn } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { ROOT, scratchFolder } from "./processes.ts";

export const BIN = join(ROOT, "dist/cli/bin.js");

export function execute(file, args, options) {
  return new Promise((resolve) => {
    const child = execFile(
      file,
      args,
      { ...options, maxBuffer: 1e8, env: { ...process.env, NODE_ENV: "development", ...options.env } },
      (error, stdout, stderr) => resolve({ code: error ? (error.code ?? 1) : 0, stdout, stderr, all: stdout + stderr }),
    );
    child.stdin.end(options.input);
  });
}

export async function succeeded(running) {
  const { code, stdout, all } = await running;
  if (code !== 0) throw new Error(`It ended with ${code}:\n${all}`);
  return stdout;
}

/** A user's project in a folder of its own, with this package linked into it. It is removed after the test. */
export function newProject({ type = "module", connections, isLinked = true, root = scratchFolder(), bin = BIN } = {}) {
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  const words = (line) => (Array.isArray(line) ? line : line.split(" "));
  const project = {
    root,
    write(files) {
      for (const [name, text] of Object.entries(files)) {
        mkdirSync(dirname(join(root, name)), { recursive: true });
        writeFileSync(join(root, name), text);
      }
    },
    read: (name) => readFileSync(join(root, name), "utf8"),
    edit: (name, from, to) => project.write({ [name]: project.read(name).replace(from, to) }),
    try: (line, { cwd = "", ...options } = {}) =>
      execute(process.execPath, [bin, ...words(line)], { ...options, cwd: join(root, cwd) }),
    run: (line, options) => succeeded(project.try(line, options)),
    start: (line, env) =>
      spawn(process.execPath, [bin, ...words(line)], { cwd: root, env: { ...process.env, ...env } }),
    evaluate: async (code) =>
      JSON.parse(
        await project.run(["tinker", "--execute", `console.log(JSON.stringify(await (async () => { ${code} })()))`]),
      ),
    typeCheck: (...flags) =>
      succeeded(
        execute(process.execPath, [join(ROOT, "node_modules/typescript/bin/tsc"), "--noEmit", ...flags], { cwd: root }),
      ),
  };
  project.write({ "package.json": JSON.stringify({ type }) });
  if (connections) project.write({ "eloquent.config.ts": `export default ${JSON.stringify({ connections })};` });
  if (isLinked) {
    mkdirSync(join(root, "node_modules"));
    symlinkSync(ROOT, join(root, "node_modules/eloquent-ts"));
    for (const name of ["@types", "express"])
      symlinkSync(join(ROOT, "node_modules", name), join(root, "node_modules", name));
  }
  return project;
}

export const TSCONFIG = readFileSync(join(ROOT, "stubs/init/tsconfig.stub"), "utf8");

/** The message of a command that must fail, without a stack trace. */
export async function refusal(running) {
  const { code, stderr } = await running;
  expect([code, stderr]).toEqual([1, expect.not.stringMatching(/^\s+at /m)]);
  return stderr;
}
