import { cpSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { addSqliteBinary, serve, tarball } from "../support/installed.ts";
import { blocksOf } from "../support/manual.ts";
import { freePort } from "../support/processes.ts";
import { execute, newProject, succeeded } from "../support/projects.ts";
import { callStudio } from "../support/studio.ts";

test("the tutorial leads from an empty folder to a tested API and the studio", async () => {
  const project = newProject({ isLinked: false });
  rmSync(join(project.root, "package.json"));
  cpSync(await tarball(), join(project.root, "eloquent-ts-0.1.0.tgz"));
  expect(readdirSync(project.root)).toHaveLength(1);
  const env = { NO_COLOR: "1", npm_config_ignore_scripts: "true", npm_config_prefer_offline: "true" };
  const servers = [];
  let output = "";

  for (const { kind, code, file } of blocksOf("docs/1-start/1-tutorial.md")) {
    if (kind === "ts tutorial") project.write({ [file]: code });
    else if (kind === "text") expect(output).toContain(code.trim());
    else if (kind === "sh serve") {
      // What npx would start, so that it can be stopped by its id.
      const args = code.trim().replace("npx eloquent ", "").split(" ");
      if (args[0] === "studio") args.push("--port", "0", "--no-open");
      const options = { cwd: project.root, env: { PORT: String(await freePort()) } };
      servers.push(await serve(join(project.root, "node_modules/.bin/eloquent"), args, options));
    } else {
      expect(kind).toBe("sh");
      for (const line of code.trim().split("\n")) {
        output = await succeeded(execute("sh", ["-c", line], { cwd: project.root, env }));
        if (line.startsWith("npm install")) addSqliteBinary(project.root);
      }
    }
  }

  const [books, studio] = servers;
  const get = async (path) => (await fetch(new URL(path, books))).json();
  expect((await get("")).data.map(({ title }) => title).sort()).toEqual(["Dune", "Emma"]);
  expect(await get("/ranking")).toEqual([{ name: "Ada", books: 2 }]);
  const body = JSON.stringify({ title: "Odes", pages: 40 });
  await fetch(books, { method: "POST", headers: { "content-type": "application/json" }, body });
  expect(await get("/ranking")).toEqual([{ name: "Ada", books: 3 }]);
  expect(await callStudio(studio.replace(/\/?$/, "/"), "count", { model: "Book" })).toEqual([200, 3]);
});
