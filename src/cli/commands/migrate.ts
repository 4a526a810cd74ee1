import { type Command, Option } from "commander";
import { Migrator } from "../../migrations/migrator.js";
import type { MigrationResult } from "../../migrations/runner.js";
import { wholeNumber } from "../../query/conditions.js";

import { Project, type Targeting, targeted } from "../project.js";
import {
  bullets,
  CommandError,
  caution,
  done,
  paint,
  progress,
  refuseInProduction,
  say,
  sayJson,
  sayTable,
} from "../terminal.js";
import { seed } from "./seed.js";

interface Options extends Targeting {
  force?: boolean;
  pretend?: boolean;
  step?: string | boolean;
  seed?: boolean;
  json?: boolean;
  applied?: boolean;
  baseline?: boolean;
  pending?: boolean;
  steps?: string;
}

async function migratorFor(project: Project): Promise<Migrator> {
  const starting = (name: string, direction: string): void =>
    say(paint("dim", `${direction === "up" ? "Migrating" : "Rolling back"} ${name}`));
  const migrator = new Migrator({
    connections: project.connections,
    reporter: { starting, notice: caution, progress },
  });
  project.printConnections((await migrator.entries()).keys());
  return migrator;
}

function report(results: readonly MigrationResult[], verb: string, { pretend }: Options): void {
  if (results.length === 0) say(`Nothing to ${verb === "Ran" ? "migrate" : "roll back"}.`);
  else if (!pretend) done(verb, `${results.length} migration${results.length > 1 ? "s" : ""}.`);
  else
    for (const { name, connection, statements } of results)
      say(
        [
          `-- ${name} (${connection})`,
          ...statements.map((text) => (text.startsWith("--") ? text : `${text};`)),
          "",
        ].join("\n"),
      );
}

async function migrate(options: Options): Promise<void> {
  const project = new Project(options);
  const migrator = await migratorFor(project);
  if (process.env.NODE_ENV === "production" && !options.pretend) {
    const risks = (await Promise.all((await migrator.runners()).map((runner) => runner.risks()))).flat();
    if (risks.length > 0 || options.seed)
      refuseInProduction(
        risks.length > 0 ? `The pending migrations can lose data:\n${bullets(risks)}` : "Seeding writes made-up rows.",
        options.force,
      );
  }
  report(await migrator.migrate({ pretend: options.pretend, step: options.step === true }), "Ran", options);
  if (options.seed && !options.pretend) await seed(project, undefined);
}

function destructive(
  program: Command,
  name: string,
  description: string,
  work: (migrator: Migrator, options: Options) => Promise<void>,
): Command {
  return targeted(program.command(name).description(description))
    .option("--force", "run although NODE_ENV is production")
    .action(async (options: Options) => {
      const project = new Project(options);
      if (!options.pretend) refuseInProduction(`${name} can lose data.`, options.force);
      await work(await migratorFor(project), options);
      if (options.seed) await seed(project, undefined);
    });
}

async function resolve(name: string, options: Options): Promise<void> {
  const [as, ...others] = [
    ...(["applied", "baseline", "pending"] as const).filter((state) => options[state]),
    ...(options.steps === undefined ? [] : [wholeNumber(options.steps, "--steps", 0)]),
  ];
  if (as === undefined || others.length > 0)
    throw new CommandError("Give one of --applied, --baseline, --pending and --steps.");
  await (await migratorFor(new Project(options))).resolve(name.replace(/^.*[\\/]|\.[cm]?[jt]s$/g, ""), as);
  done("Recorded", `${name} as ${typeof as === "number" ? `having run ${as} steps` : as}.`);
}

export function addMigrate(program: Command): void {
  const pretend = new Option("--pretend", "print the statements, and run nothing");
  const seeding = new Option("--seed", "run the seeders afterwards");
  targeted(program.command("migrate").alias("migrate:run").description("Run the pending migrations"))
    .addOption(pretend)
    .addOption(seeding)
    .option("--step", "put each migration in a batch of its own")
    .option("--force", "run drops and narrowings although NODE_ENV is production")
    .addHelpText(
      "after",
      "\nExamples:\n  eloquent migrate\n  eloquent migrate --pretend\n  eloquent migrate --mongo --test",
    )
    .action(migrate);

  destructive(program, "migrate:rollback", "Undo the last batch of migrations", async (migrator, options) => {
    const step =
      options.step === undefined ? undefined : wholeNumber(options.step === true ? 1 : options.step, "--step", 1);
    report(await migrator.rollback({ step, pretend: options.pretend }), "Rolled back", options);
  })
    .addOption(pretend)
    .option("--step [count]", "undo this many migrations, whatever their batch")
    .addHelpText("after", "\nExample:\n  eloquent migrate:rollback --step 2");

  destructive(program, "migrate:reset", "Undo every migration", async (migrator, options) =>
    report(await migrator.reset(options), "Rolled back", options),
  ).addOption(pretend);

  destructive(program, "migrate:refresh", "Undo every migration, then run them all", async (migrator, options) => {
    report(await migrator.reset(), "Rolled back", options);
    report(await migrator.migrate(), "Ran", options);
  }).addOption(seeding);

  destructive(program, "migrate:fresh", "Drop every table, then run all migrations", async (migrator, options) =>
    report(await migrator.fresh(), "Ran", options),
  ).addOption(seeding);

  targeted(program.command("migrate:status").description("List the migrations and whether they have run"))
    .option("--json", "print JSON")
    .action(async (options: Options) => {
      const rows = await (await migratorFor(new Project(options))).status();
      if (options.json) sayJson(rows);
      else if (rows.length === 0) say('There are no migrations. Write the first with "eloquent make:migration".');
      else
        sayTable(
          ["Migration", "Connection", "State", "Batch"],
          rows.map(({ name, connection, state, batch }) => [name, connection, state, batch]),
        );
    });

  targeted(
    program
      .command("migrate:resolve <name>")
      .description("Correct the record of a migration, without running anything"),
  )
    .option("--applied", "it has run, as its file now stands")
    .option("--baseline", "its tables existed before, so it is never rolled back")
    .option("--pending", "it has not run")
    .option("--steps <count>", "this many of its steps have run")
    .addHelpText("after", "\nExample:\n  eloquent migrate:resolve 2026_03_01_100000_create_posts --applied")
    .action(resolve);
}
