import { existsSync } from "node:fs";
import { relative, resolve } from "node:path";
import type { Command } from "commander";
import { defaultExport } from "../../connection/loader.js";
import type { Routes } from "../../http/routes.js";
import { schemaFromModels } from "../../migrations/desired-schema.js";
import { describeModel } from "../../relations/description.js";
import { isSame } from "../../schema/data.js";
import { columnNamed, type TableStructure } from "../../schema/structure.js";
import { routesFile } from "../generators/routes.js";
import { Project, type Targeting, targeted } from "../project.js";
import { writeDrafts } from "../stubs.js";
import { CommandError, caution, paint, say, sayJson, sayTable } from "../terminal.js";

type Options = Targeting & { json?: boolean; output?: string };

async function showModel(name: string, options: Options): Promise<void> {
  const [info] = await new Project().model(name);
  const description = describeModel(info, (method) => caution(`${name}.${method}() cannot be built without a row.`));
  if (options.json) return sayJson(description);
  const { model, table, connection, attributes, relations, scopes } = description;
  say(`${paint("bold", model)}  ${table} on ${connection}\n`);
  sayTable(
    ["Attribute", "Type", "Notes"],
    attributes.map((one) => [
      one.name,
      one.type,
      [
        one.key && "key",
        one.nullable && "nullable",
        one.hidden && "hidden",
        one.column === null ? "virtual" : one.column !== one.name && `stored as ${one.column}`,
      ]
        .filter(Boolean)
        .join(", "),
    ]),
  );
  if (relations.length > 0) say();
  if (relations.length > 0) sayTable(["Relation", "Kind", "Model"], relations.map(Object.values));
  if (scopes.length > 0) say(`\nGlobal scopes: ${scopes.join(", ")}`);
}

function diagram(tables: readonly TableStructure[]): string {
  // Mermaid has no escapes, so it gets only the characters that are safe.
  const word = (name: string): string => name.replace(/[^\w]/g, "_").replace(/^(?=\d)/, "_");
  const quoted = (name: string): string => `"${name.replace(/["%\\\p{Cc}]/gu, "_")}"`;
  const entities = tables.flatMap(({ name, columns, primary, foreignKeys }) => [
    `  ${quoted(name)} {`,
    ...columns.map((column) => {
      const keys = [
        primary.includes(column.name) && "PK",
        foreignKeys.some((key) => key.columns.includes(column.name)) && "FK",
      ]
        .filter(Boolean)
        .join(", ");
      return `    ${column.type} ${word(column.name)} ${keys}`.trimEnd();
    }),
    "  }",
  ]);
  const links = tables.flatMap((table) =>
    table.foreignKeys.map(({ table: parent, columns }) => {
      const isRequired = columns.every((name) => columnNamed(table, name)?.notNull);
      const isSingle = [
        table.primary,
        ...table.indexes.filter(({ unique }) => unique).map((index) => index.columns),
      ].some((unique) => isSame(unique, columns));
      return `  ${quoted(parent)} ${isRequired ? "||" : "|o"}--${isSingle ? "o|" : "o{"} ${quoted(table.name)} : ${quoted(columns.join(", "))}`;
    }),
  );
  return ["erDiagram", ...entities, ...links].join("\n");
}

async function routesOf(project: Project): Promise<Routes> {
  const file = routesFile(project);
  await project.models();
  const routes = existsSync(file) ? (defaultExport(await project.load(file)) as Partial<Routes>) : undefined;
  if (typeof routes?.openapi === "function") return routes as Routes;
  throw new CommandError(
    `${relative(".", file)} must have "export default defineRoutes(…)". "eloquent make:resource" writes it.`,
  );
}

function emit(project: Project, text: string, output: string | undefined): void {
  if (output === undefined) say(text);
  else writeDrafts([{ path: resolve(project.origin, output), text: `${text}\n` }], true);
}

export function addInspect(program: Command): void {
  program
    .command("model:show <name>")
    .description("Show a model's attributes, relations and scopes")
    .option("--json", "print JSON")
    .action(showModel);

  targeted(program.command("db:diagram").description("Print the models' tables as a Mermaid ER diagram"))
    .option("--output <file>", "write it to this file")
    .action(async (options: Options) => {
      const project = new Project(options);
      const wanted = [...schemaFromModels([...(await project.models()).keys()])].filter(
        ([name]) => project.connections?.includes(name) ?? true,
      );
      emit(project, diagram(wanted.flatMap(([, { tables }]) => [...tables.values()])), options.output);
    });

  program
    .command("route:list")
    .description("List the API's routes")
    .option("--json", "print JSON")
    .action(async (options: Options) => {
      const routes = (await routesOf(new Project())).list();
      if (options.json) sayJson(routes);
      else sayTable(["Method", "Path", "Action"], routes.map(Object.values));
    });

  program
    .command("openapi")
    .description("Print the API's OpenAPI 3.1 document")
    .option("--output <file>", "write it to this file")
    .action(async (options: Options) => {
      const project = new Project();
      emit(project, JSON.stringify((await routesOf(project)).openapi(), null, 2), options.output);
    });
}
