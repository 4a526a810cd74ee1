import { cpSync, existsSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { APP_KEY, createDatabase, isAvailable, urls } from "../support/engines.ts";
import { filesOf, PAGES } from "../support/manual.ts";
import { ROOT } from "../support/processes.ts";
import { newProject, TSCONFIG } from "../support/projects.ts";

const pages = ["README.md", ...PAGES].filter(filesOf);

/** With the models that it imports from another page. Where several have one, a page of its own folder wins. */
function withImports(page) {
  const files = filesOf(page);
  const isNear = (other) => other.split("/")[1] === page.split("/")[1];
  const others = [...pages.filter(isNear), ...pages].map(filesOf);
  for (const [, stem] of Object.values(files)
    .join("")
    .matchAll(/from "\.\/(app\/models\/\w+)\.js"/g))
    if (!existsSync(join(ROOT, `${stem}.ts`)))
      files[`${stem}.ts`] ??= others.find((one) => one[`${stem}.ts`])[`${stem}.ts`];
  return files;
}

function addSample(project, folder = "") {
  for (const name of ["app", "database", "eloquent.config.ts"])
    cpSync(join(ROOT, name), join(project.root, folder, name), {
      recursive: true,
      filter: (file) => !file.includes(".sqlite"),
    });
}

function projectWithTools() {
  const project = newProject();
  for (const name of ["vitest", "@electric-sql", "fastify"])
    symlinkSync(join(ROOT, "node_modules", name), join(project.root, "node_modules", name));
  return project;
}

const SQL_RECORDER = `import { onQuery as onSql } from "eloquent-ts";
let sentSql = [];
onSql(({ sql }) => sentSql.push(sql.replaceAll('"', "")));
const reportSql = (shown) => console.log("SQL", JSON.stringify({ shown, sent: sentSql }));
`;

/** Makes each `// SQL:` comment print itself, with the statements that the line above it sent. */
const reportingSql = (script) =>
  SQL_RECORDER +
  script.replace(
    /^(.*)\n\/\/ SQL:(.*)$/gm,
    (_, line, shown) => `sentSql = []; ${line}\nreportSql(${JSON.stringify(shown.trim())});`,
  );

const patternOf = (shown) => new RegExp(`^${shown.replace(/[^\w\s…]/g, "\\$&").replace(/ ?… ?/g, ".*")}$`, "s");

test("the examples of every page compile, with the strict types that a new project has", async () => {
  const project = projectWithTools();
  for (const [i, page] of pages.entries()) {
    const folder = `${i}-${page.replace(/\W/g, "-")}`;
    addSample(project, folder);
    project.write(
      Object.fromEntries(Object.entries(withImports(page)).map(([name, code]) => [join(folder, name), code])),
    );
  }
  project.write({ "tsconfig.json": TSCONFIG });
  expect(await project.typeCheck()).toBe("");
});

test.for(pages)(
  "the examples of %s run in the sample project, and send the SQL that they show",
  async (page, { skip }) => {
    const [project, files] = [projectWithTools(), withImports(page)];
    const env = { APP_KEY };
    if (page.endsWith("cache.md") && urls.redis) env.REDIS_URL = urls.redis;
    if (page.endsWith("documents.md")) {
      skip(!isAvailable("mongo"));
      const { config, drop } = await createDatabase("mongo");
      onTestFinished(drop);
      env.MONGO_URI = config.url;
    }
    addSample(project);
    project.write({ ...files, "example.ts": reportingSql(files["example.ts"]) });
    if (Object.keys(files).some((name) => name.startsWith("app/models/"))) await project.run("make:migration", { env });
    await project.run("migrate --seed", { env });
    const output = await project.run("run example.ts", { env });
    const reports = [...output.matchAll(/^SQL (.*)$/gm)].map(([, json]) => JSON.parse(json));
    expect(reports).toHaveLength(files["example.ts"].split("\n// SQL:").length - 1);
    expect(reports.filter(({ shown, sent }) => !sent.some((sql) => patternOf(shown).test(sql)))).toEqual([]);
  },
);
