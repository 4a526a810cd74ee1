import type { Command } from "commander";
import { diff } from "../../migrations/diff.js";
import { describeOperation } from "../../migrations/executor.js";
import { cautionOf } from "../../migrations/writer.js";
import { adopt, agreedChanges, type Consent, compare, writeMigration } from "../planning.js";
import { Project, type Targeting, targeted } from "../project.js";
import { bullets, CommandError, caution, say } from "../terminal.js";

interface Options extends Targeting, Consent {
  check?: boolean;
  empty?: boolean;
  adopt?: boolean;
}

const UP_TO_DATE = "Nothing to write: the migrations match the models.";

async function makeMigration(name: string | undefined, options: Options): Promise<void> {
  const project = new Project(options);
  if (options.empty)
    return void writeMigration(
      project,
      { connection: project.connection, current: new Map() },
      [],
      name ?? "migration",
    );
  let comparisons = await compare(project);
  if (options.check) {
    const behind = comparisons.flatMap(({ connection, current, wanted }) =>
      diff(current, wanted).map((change) => `${connection}: ${describeOperation(change)}`),
    );
    if (behind.length > 0)
      throw new CommandError(
        `The models have changes that no migration holds:\n${bullets(behind)}\nRun "eloquent make:migration".`,
      );
    return say("The migrations match the models.");
  }
  if (options.adopt) {
    project.printConnections(comparisons.map(({ connection }) => connection));
    for (const comparison of comparisons) await adopt(project, comparison);
    comparisons = await compare(project);
  }
  const planned = [];
  for (const comparison of comparisons) planned.push({ comparison, changes: await agreedChanges(comparison, options) });
  if (planned.every(({ changes }) => changes.length === 0)) say(UP_TO_DATE);
  for (const { comparison, changes } of planned.filter((plan) => plan.changes.length > 0)) {
    writeMigration(project, comparison, changes, name);
    for (const text of changes.flatMap((change) => cautionOf(change) ?? [])) caution(text);
  }
}

export function addMakeMigration(program: Command): void {
  targeted(
    program.command("make:migration [name]").description("Write a migration with what has changed in the models"),
  )
    .option("--check", "write nothing, and fail if a migration is needed")
    .option("--empty", "write a migration to fill in by hand")
    .option("--adopt", "first record the tables that exist already in a baseline")
    .option("--force", "agree to drops and narrowings")
    .option("--no-renames", "never take a drop and an addition for a rename")
    .addHelpText(
      "after",
      "\nExamples:\n  eloquent make:migration\n  eloquent make:migration add_slug_to_posts\n  eloquent make:migration backfill_slugs --empty",
    )
    .action(makeMigration);
}
