import Database from "better-sqlite3";
import { expect, onTestFinished } from "vitest";
import { createDatabase } from "./engines.ts";
import { newProject, TSCONFIG } from "./projects.ts";
import { mysqlQuery, postgresQuery, withMongo } from "./servers.ts";

/** A project whose models were pulled from a database that this SQL, or on MongoDB this function, made. */
export async function pulled(engine, script) {
  const { config, drop } = await createDatabase(engine);
  onTestFinished(drop);
  if (engine === "sqlite") new Database(config.database).exec(script).close();
  else await ({ pg: postgresQuery, mongo: withMongo }[engine] ?? mysqlQuery)(config.url, script);
  const project = newProject({ connections: { main: config } });
  project.write({ "tsconfig.json": TSCONFIG });
  const output = await project.run("db:pull");
  expect(
    await Promise.all([
      project.typeCheck("--noUnusedLocals"),
      project.run("make:migration --check"),
      project.run("db:check --json"),
    ]),
  ).toEqual(["", expect.stringContaining("The migrations match"), "[]\n"]);
  return { ...project, config, output };
}

export async function addColumn(project, model, declaration = 'column("timestamp")') {
  project.edit(`app/models/${model}.ts`, "static schema = {", `static schema = {\n    added: ${declaration},`);
  for (const line of ["make:migration", "migrate", "db:check"]) await project.run(line);
}
