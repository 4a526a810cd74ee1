import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import type { Command } from "commander";
import { metaOf } from "../../model/meta.js";
import { type ModelOptions, modelDraft } from "../generators/model.js";
import { parseClassName } from "../generators/names.js";
import { addResourceRoute } from "../generators/routes.js";
import { type Kind, ScaffoldGenerator } from "../generators/scaffold.js";
import { Project } from "../project.js";
import { OWN_STUBS, render, writeDrafts } from "../stubs.js";
import { CommandError, say } from "../terminal.js";

type Options = ModelOptions & { force?: boolean; all?: boolean };

const FIELD_HELP = `
A field is name:type, then any of :optional :unique :index :unsigned. Fields are NOT NULL unless optional.

Examples:
  eloquent make:model Post title:string price:decimal:10,2 status:enum:draft,live User:belongs_to bio:text:optional
  eloquent make:model Cat lives:int --extends Pet
  eloquent make:model Event payload:json --mongo --all`;

async function companionsOf(project: Project, name: string): Promise<ScaffoldGenerator> {
  const [info] = await project.model(name);
  return new ScaffoldGenerator(project, await project.models(), info);
}

async function makeModel(
  name: string,
  fields: string[],
  options: Options,
  kinds: readonly Kind[],
): Promise<[Project, ScaffoldGenerator | undefined]> {
  const project = new Project(options);
  writeDrafts([await modelDraft(project, name, fields, options)], options.force);
  if (kinds.length === 0) return [project, undefined];
  const companions = await companionsOf(project, parseClassName(name).name);
  writeDrafts(companions.drafts(kinds), options.force);
  return [project, companions];
}

function modelCommand(program: Command, name: string, description: string): Command {
  return program
    .command(`${name} <name> [fields...]`)
    .description(description)
    .addHelpText(
      "after",
      FIELD_HELP.replaceAll("make:model", name).replace(name === "make:model" ? "\0" : " --all", ""),
    )
    .option("--extends <model>", "share that model's table, by single-table inheritance")
    .option("--mongo", "put it on the MongoDB connection, with an objectId key")
    .option("--connection <name>", "put it on this connection")
    .option("--soft", "add soft deletes")
    .option("--force", "overwrite files that exist");
}

function addCompanion(program: Command, kind: Kind, description: string): Command {
  const name = `make:${kind.toLowerCase()}`;
  return program
    .command(`${name} <model>`)
    .description(description)
    .option("--force", "overwrite the file if it exists")
    .addHelpText("after", `\nExample:\n  eloquent ${name} Post`)
    .action(async (text: string, { force, soft }: Options) => {
      const project = new Project();
      const { name: stem, folders } = parseClassName(text, kind);
      if (kind === "Seeder" && ![...(await project.models()).keys()].some(({ type }) => type.name === stem)) {
        return writeDrafts(
          [
            {
              path: join(project.path("seeders"), ...folders, `${stem}Seeder.ts`),
              text: render(project.path("stubs"), "seeder.blank", {}),
            },
          ],
          force,
        );
      }
      const companions = await companionsOf(project, stem);
      if (soft && !metaOf(companions.info).softDeleteValue)
        throw new CommandError(
          `--soft needs soft deletes. Add softDeletes: mixin("SoftDeletes") to the schema of ${stem}.`,
        );
      writeDrafts(companions.drafts([kind]), force);
      if (kind === "Observer") say(`Turn it on at start-up with ${stem}.observe(${stem}Observer).`);
    });
}

export function addMake(program: Command): void {
  modelCommand(program, "make:model", "Write a model")
    .option("--all", "also write its service, factory and seeder")
    .action(
      async (name: string, fields: string[], options: Options) =>
        void (await makeModel(name, fields, options, options.all ? ["Service", "Factory", "Seeder"] : [])),
    );

  modelCommand(program, "make:resource", "Write a model with its service, serializer, controller and routes").action(
    async (name: string, fields: string[], options: Options) => {
      const [project, companions] = await makeModel(name, fields, options, ["Service", "Serializer", "Controller"]);
      addResourceRoute(project, companions as ScaffoldGenerator);
    },
  );

  addCompanion(program, "Service", "Write a CRUD service for a model");
  addCompanion(program, "Factory", "Write a factory for a model");
  addCompanion(program, "Seeder", "Write a seeder; one that is named after a model uses its factory");
  addCompanion(program, "Observer", "Write an observer for a model");
  addCompanion(program, "Serializer", "Write a serializer for a model");
  addCompanion(program, "Controller", "Write a resource controller for a model").option(
    "--soft",
    "make sure that it will have a restore route",
  );

  program
    .command("stub:publish")
    .description("Copy the generators' templates into the project, where they can be edited")
    .option("--force", "overwrite edited copies")
    .action(({ force }: Options) => {
      const folder = new Project().path("stubs");
      const drafts = readdirSync(OWN_STUBS)
        .filter((name) => name.endsWith(".stub"))
        .map((name) => ({ path: join(folder, name), text: readFileSync(join(OWN_STUBS, name), "utf8") }));
      for (const { path } of drafts) if (!force && existsSync(path)) say(`Kept ${relative(".", path)}`);
      writeDrafts(
        drafts.filter(({ path }) => force || !existsSync(path)),
        true,
      );
    });
}
