import { once } from "node:events";
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { createInterface } from "node:readline";
import { start } from "node:repl";
import { inspect } from "node:util";
import type { Command } from "commander";
import { entries } from "../../connection/loader.js";
import { Project } from "../project.js";
import { CommandError, say } from "../terminal.js";

const AsyncFunction = (async () => {}).constructor as new (body: string) => () => Promise<unknown>;

/** Runs the user's own code, and prints its value if it is an expression. */
async function execute(code: string): Promise<void> {
  let run: () => Promise<unknown>;
  try {
    run = new AsyncFunction(`return (${code.replace(/;\s*$/, "")}\n)`);
  } catch {
    run = new AsyncFunction(code);
  }
  const value = await run();
  if (value !== undefined) say(inspect(value, { depth: 6 }));
}

async function tinker(options: { execute?: string; test?: boolean }): Promise<void> {
  const models = [...(await new Project(options).models()).keys()];
  Object.assign(globalThis, entries["eloquent-ts"], Object.fromEntries(models.map(({ type }) => [type.name, type])));
  if (options.execute !== undefined) return execute(options.execute);
  if (!process.stdin.isTTY) {
    // A REPL would read on while a query is still running.
    const lines: string[] = [];
    for await (const line of createInterface({ input: process.stdin })) lines.push(line);
    return execute(lines.join("\n"));
  }
  say(`Models: ${models.map(({ type }) => type.name).join(", ") || "none"}. Await a query to run it.`);
  await once(start({ prompt: "eloquent> ", useGlobal: true }), "exit");
}

export function addEvaluate(program: Command): void {
  const test = ["--test", "use each connection's _test twin, and never the real one"] as const;
  program
    .command("tinker")
    .description("Open a REPL with the models loaded")
    .option("--execute <code>", "run this, print an expression's or a returned value, and leave")
    .option(...test)
    .addHelpText("after", '\nExample:\n  eloquent tinker --execute "await User.count()"')
    .action(tinker);

  program
    .command("run <file> [arguments...]")
    .description("Run a TypeScript file with the configuration and the models loaded")
    .option(...test)
    .passThroughOptions()
    .addHelpText("after", "\nExample:\n  eloquent run scripts/report.ts")
    .action(async (file: string, args: string[], options: { test?: boolean }) => {
      const project = new Project(options);
      const path = resolve(project.origin, file);
      if (!existsSync(path)) throw new CommandError(`There is no file ${file}.`);
      await project.models();
      process.argv.splice(1, process.argv.length, path, ...args);
      // What the script throws is its own, and no failure to load it.
      await project.load(path).catch((error: Error) => Promise.reject(error.cause ?? error));
      // It may have left work running, such as a server.
      await once(process, "beforeExit");
    });
}
