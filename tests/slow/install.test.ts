import { cpSync, existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { ROOT } from "../support/processes.ts";
import { execute, newProject, succeeded } from "../support/projects.ts";

// Where SQLite has to be compiled, this takes seconds and not minutes.
const env = { CFLAGS: "-O0", CXXFLAGS: "-O0", JOBS: "max" };
const run = (cwd, command, ...args) => succeeded(execute(command, args, { cwd, env }));

const SCRIPT = `
  async function main() {
    const { id } = await User.create({ name: "Ada", email: "ada@example.com" });
    console.log((await User.findOrFail(id)).name, Model === SameModel);
  }
  main();`;

async function tarball() {
  const { root } = newProject({ isLinked: false });
  const [{ filename }] = JSON.parse(
    await run(
      ROOT,
      "npm",
      "pack",
      "--json",
      "--ignore-scripts",
      "--foreground-scripts=false",
      "--pack-destination",
      root,
    ),
  );
  return join(root, filename);
}

async function gitUrl() {
  const { root } = newProject({ isLinked: false });
  const files = (await run(ROOT, "git", "ls-files", "--cached", "--others", "--exclude-standard")).trim().split("\n");
  for (const file of files.filter((name) => existsSync(join(ROOT, name)))) cpSync(join(ROOT, file), join(root, file));
  await run(root, "git", "init", "--quiet");
  await run(root, "git", "add", ".");
  await run(
    root,
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--quiet",
    "--message",
    "test",
  );
  return `git+${pathToFileURL(root)}`;
}

test("publint and are-the-types-wrong find nothing", async () => {
  const file = await tarball();
  expect(await run(ROOT, "npx", "--no", "--", "publint", "run", file, "--strict")).toContain("All good");
  // Node 20.19 and later can require() an ES module, which the default profile does not allow for.
  await run(ROOT, "npx", "--no", "--", "attw", file, "--profile", "esm-only");
});

test.each([
  ["a tarball", tarball],
  ["a git URL", gitUrl],
])("a new project works from %s, as ESM and as CommonJS", async (_, source) => {
  const project = newProject({ isLinked: false });
  await run(
    project.root,
    "npm",
    "install",
    "--no-audit",
    "--no-fund",
    "--prefer-offline",
    await source(),
    "@types/node@20",
  );
  for (const type of ["module", "commonjs"]) {
    const folder = join(project.root, type);
    mkdirSync(folder);
    project.write({
      [`${type}/package.json`]: JSON.stringify({ type }),
      [`${type}/script.ts`]: `import { Model } from "eloquent-ts";\nimport { Model as SameModel } from "eloquent-ts/Model";\nimport { User } from "./app/models/User.js";\n${SCRIPT}`,
    });
    for (const command of ["init", "make:migration", "migrate"])
      await run(folder, "npx", "--no", "--", "eloquent", command);
    await run(folder, process.execPath, join(ROOT, "node_modules/typescript/bin/tsc"), "--skipLibCheck", "false");
    expect(await run(folder, process.execPath, "dist/script.js")).toBe("Ada true\n");
  }
});
