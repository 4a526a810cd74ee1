import { cpSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { APP_KEY, createDatabase, isAvailable, urls } from "../support/engines.ts";
import { filesOf } from "../support/manual.ts";
import { ROOT } from "../support/processes.ts";
import { newProject, TSCONFIG } from "../support/projects.ts";

const pages = ["README.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)].filter(filesOf);

test.for(pages)("the examples of %s compile and run in the sample project", async (page, { skip }) => {
  const [project, files] = [newProject(), filesOf(page)];
  const env = { APP_KEY };
  if (page === "docs/cache.md" && urls.redis) env.REDIS_URL = urls.redis;
  if (page === "docs/documents.md") {
    skip(!isAvailable("mongo"));
    const { config, drop } = await createDatabase("mongo");
    onTestFinished(drop);
    env.MONGO_URI = config.url;
  }
  for (const name of ["app", "database", "eloquent.config.ts"])
    cpSync(join(ROOT, name), join(project.root, name), {
      recursive: true,
      filter: (file) => !file.includes(".sqlite"),
    });
  for (const name of ["vitest", "@electric-sql"])
    symlinkSync(join(ROOT, "node_modules", name), join(project.root, "node_modules", name));
  project.write({ "tsconfig.json": TSCONFIG, ...files });
  expect(await project.typeCheck()).toBe("");
  if (Object.keys(files).some((name) => name.startsWith("app/models/"))) await project.run("make:migration", { env });
  await project.run("migrate --seed", { env });
  await project.run("run example.ts", { env });
});
