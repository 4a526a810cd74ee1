import { basename } from "node:path";
import type { Command } from "commander";
import { defaultExport } from "../../connection/loader.js";
import { onQuery } from "../../drivers/tracer.js";
import { sourceFiles } from "../../migrations/files.js";
import { wholeNumber } from "../../query/conditions.js";
import { seedFactories } from "../../seeding/factory.js";
import { Project, TEST_OPTION } from "../project.js";
import { CommandError, done, paint, progress, refuseInProduction, say } from "../terminal.js";

const PROGRESS_INTERVAL = 100;

/** No timer shows it, since a seeder on SQLite may never leave the event loop a turn. */
async function countingStatements(work: () => unknown): Promise<void> {
  let [count, shownAt] = [0, 0];
  const stop = onQuery(() => {
    count++;
    if (Date.now() - shownAt < PROGRESS_INTERVAL) return;
    shownAt = Date.now();
    progress(`Statements sent: ${count}`);
  });
  try {
    await work();
  } finally {
    stop();
  }
}

/** Runs the seeder of a name; else DatabaseSeeder; else every seeder in the order of their names. */
export async function seed(project: Project, name: string | undefined): Promise<void> {
  const files = [...sourceFiles(project.path("seeders"), true)];
  const named = (wanted: string): typeof files =>
    files.filter(([file]) => [wanted, `${wanted}Seeder`].some((one) => one === file || one === basename(file)));
  const chosen = name === undefined && named("Database").length === 0 ? files : named(name ?? "Database");
  if (name !== undefined && chosen.length === 0)
    throw new CommandError(
      `There is no seeder ${name}. The seeders are: ${files.map(([file]) => file).join(", ") || "none"}.`,
    );
  if (chosen.length === 0) return say('There are no seeders. Write one with "eloquent make:seeder".');
  await project.models();
  for (const [seeder, file] of chosen) {
    const run = defaultExport(await project.load(file));
    if (typeof run !== "function")
      throw new CommandError(`${seeder} must have "export default defineSeeder(async () => { … })".`);
    say(paint("dim", `Seeding ${seeder}`));
    await (process.stderr.isTTY ? countingStatements(run as () => unknown) : run());
  }
  done("Seeded", "the database.");
}

export function addSeed(program: Command): void {
  program
    .command("db:seed [seeder]")
    .description("Run DatabaseSeeder, or every seeder, or the one named")
    .option("--random-seed <number>", "make factories give the same data on every run")
    .option(...TEST_OPTION)
    .option("--force", "run although NODE_ENV is production")
    .addHelpText("after", "\nExample:\n  eloquent db:seed Post --random-seed 42")
    .action(async (name: string | undefined, options: { randomSeed?: string; force?: boolean; test?: boolean }) => {
      const project = new Project(options);
      project.printConnections([project.connection]);
      refuseInProduction("Seeding writes made-up rows.", options.force);
      if (options.randomSeed !== undefined) seedFactories(wholeNumber(options.randomSeed, "--random-seed", 0));
      await seed(project, name);
    });
}
