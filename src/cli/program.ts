import { readFileSync } from "node:fs";
import { inspect } from "node:util";
import { Command, CommanderError } from "commander";
import { closeAllConnections } from "../connection/registry.js";
import { messageOf } from "../errors.js";
import { addCache } from "./commands/cache.js";
import { addDatabase } from "./commands/database.js";
import { addEvaluate } from "./commands/evaluate.js";
import { addInit } from "./commands/init.js";
import { addInspect } from "./commands/inspect.js";
import { addMake } from "./commands/make.js";
import { addMakeMigration } from "./commands/make-migration.js";
import { addMigrate } from "./commands/migrate.js";
import { addPrune } from "./commands/prune.js";
import { addSeed } from "./commands/seed.js";
import { addStudio } from "./commands/studio.js";
import { endProgress, paint } from "./terminal.js";

const START = `
A first project:
  eloquent init
  eloquent make:model Post title:string User:belongs_to
  eloquent make:migration
  eloquent migrate

"eloquent help <command>" shows a command's options.`;

export function createProgram(): Command {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as {
    version: string;
  };
  const program = new Command("eloquent")
    .description("Models, migrations and generators for eloquent-ts")
    .version(version)
    .option("--verbose", "show the stack trace of an error")
    .enablePositionalOptions()
    .exitOverride()
    .addHelpText("after", START);
  for (const add of [
    addInit,
    addMake,
    addMakeMigration,
    addMigrate,
    addSeed,
    addDatabase,
    addInspect,
    addPrune,
    addCache,
    addEvaluate,
    addStudio,
  ])
    add(program);
  for (const command of program.commands) command.option("--verbose", "show the stack trace of an error");
  return program;
}

/** Runs one command line, and gives its exit code. */
export async function run(args: readonly string[]): Promise<number> {
  // A reader such as `head` may leave early.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => process.exit(error.code === "EPIPE" ? 0 : 1));
  try {
    await createProgram().parseAsync(args.length > 0 ? args : ["--help"], { from: "user" });
    return Number(process.exitCode ?? 0);
  } catch (error) {
    endProgress();
    if (error instanceof CommanderError) return error.exitCode;
    process.stderr.write(
      `${paint("red", "Error:", process.stderr)} ${args.includes("--verbose") ? inspect(error) : messageOf(error)}\n`,
    );
    return 1;
  } finally {
    await closeAllConnections();
  }
}
