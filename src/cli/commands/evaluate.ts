import { once } from "node:events";
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { createInterface } from "node:readline";
import { inspect } from "node:util";
import type { Command } from "commander";
import { entries } from "../../connection/loader.js";
import { isBuiltIn } from "../generators/names.js";
import { Project, TEST_OPTION } from "../project.js";
import { CommandError, say } from "../terminal.js";

const AsyncFunction = (async () => {}).constructor as new (
  ...source: string[]
) => (...args: unknown[]) => Promise<unknown>;

/** Runs the user's own code, and prints its value if it is an expression. */
async function execute(code: string, locals: readonly [string, unknown][]): Promise<void> {
  const names = locals.map(([name]) => name);
  let run: InstanceType<typeof AsyncFunction>;
  try {
    run = new AsyncFunction(...names, `return (${code.replace(/;\s*$/, "")}\n)`);
  } catch {
    run = new AsyncFunction(...names, code);
  }
  const value = await run(...locals.map(([, type]) => type));
  if (value !== undefined) say(inspect(value, { depth: 6 }));
}

async function tinker(options: { execute?: string; test?: boolean }): Promise<void> {
  const models = [...(await new Project(options).models()).keys()].map(({ type }): [string, unknown] => [
    type.name,
    type,
  ]);
  // A global named Function or Map would break the database's client.
  const locals = models.filter(([name]) => isBuiltIn(name));
  Object.assign(globalThis, entries["eloquent-ts"], Object.fromEntries(models.filter((one) => !locals.includes(one))), {
    models: Object.fromEntries(models),
  });
  if (options.execute !== undefined) return execute(options.execute, locals);
  if (process.versions.bun && process.stdin.isTTY)
    throw new CommandError('Bun has no REPL to open. Use --execute, or "eloquent run".');
  if (!process.stdin.isTTY) {
    // A REPL would read on while a query is still running.
    const lines: string[] = [];
    for await (const line of createInterface({ input: process.stdin })) lines.push(line);
    return execute(lines.join("\n"), locals);
  }
  const names = models.map(([name]) => (isBuiltIn(name) ? `models.${name}` : name));
  say(`Models: ${names.join(", ") || "none"}. Await a query to run it.`);
  const { start } = await import("node:repl");
  await once(start({ prompt: "eloquent> ", useGlobal: true }), "exit");
}

export function addEvaluate(program: Command): void {
  program
    .command("tinker")
    .description("Open a REPL with the models loaded")
    .option("--execute <code>", "run this, print an expression's or a returned value, and leave")
    .option(...TEST_OPTION)
    .addHelpText("after", '\nExample:\n  eloquent tinker --execute "await User.count()"')
    .action(tinker);

  program
    .command("run <file> [arguments...]")
    .description("Run a TypeScript file with the configuration and the models loaded")
    .option(...TEST_OPTION)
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
