import type { Command } from "commander";
import { connectionNamed } from "../../connection/registry.js";
import { logicalName } from "../../connection/settings.js";
import { UnsupportedError } from "../../errors.js";
import { renameKey } from "../../migrations/desired-schema.js";
import { diff } from "../../migrations/diff.js";
import { LiveSchema } from "../../migrations/drift.js";
import { describeOperation } from "../../migrations/executor.js";
import { Migrator } from "../../migrations/migrator.js";
import { connectionNameOf, tableNameOf } from "../../model/meta.js";
import { pulledModels } from "../generators/pull.js";
import { adopt, agreedChanges, type Consent, compare } from "../planning.js";
import { Project, type Targeting, targeted } from "../project.js";
import { writeDrafts } from "../stubs.js";
import { bullets, CommandError, caution, done, refuseInProduction, say, sayJson } from "../terminal.js";

type Options = Targeting & Consent & { json?: boolean };

async function pull(options: Options): Promise<void> {
  const project = new Project(options);
  const name = project.connection;
  const connection = connectionNamed(name);
  project.printConnections([name]);
  if (connection.capabilities.documents)
    throw new UnsupportedError(
      'MongoDB has no schema to pull. Write the models, then run "eloquent make:migration --adopt".',
    );
  const known = [...(await project.models()).keys()].filter(({ isAbstract }) => !isAbstract);
  const modelled = known.filter((info) => logicalName(connectionNameOf(info)) === name).map(tableNameOf);
  const managed = (await compare(project)).find((comparison) => comparison.connection === name)?.wanted.tables;
  const tables = new Map(
    [...(await LiveSchema.read(connection)).tables].filter(
      ([table]) => !modelled.includes(table) && !managed?.has(table),
    ),
  );
  if (tables.size === 0) say("Every table has a model already.");
  writeDrafts(
    pulledModels(
      project,
      tables,
      known.map(({ type }) => type.name),
      name === logicalName(undefined) ? undefined : name,
    ),
    options.force,
  );
  for (const comparison of await compare(project)) if (comparison.connection === name) await adopt(project, comparison);
}

async function check(options: Options): Promise<void> {
  const project = new Project(options);
  const comparisons = await compare(project);
  project.printConnections(comparisons.map(({ connection }) => connection));
  const drift: { connection: string; between: string; problem: string }[] = [];
  for (const runner of await new Migrator({ connections: comparisons.map(({ connection }) => connection) }).runners()) {
    const { current, wanted } = comparisons.shift() as (typeof comparisons)[number];
    const add = (between: string, problems: readonly string[]): unknown =>
      drift.push(...problems.map((problem) => ({ connection: runner.connection.name, between, problem })));
    add(
      "models and migrations",
      diff(current, wanted).map((change) => `No migration holds this change: ${describeOperation(change)}.`),
    );
    add(
      "migrations and their history",
      (await runner.status())
        .filter(({ state }) => state !== "applied")
        .map(({ name, state }) => `${name} is ${state}.`),
    );
    add(
      "migrations and the database",
      (await LiveSchema.read(runner.connection)).driftFrom(await runner.appliedTables()),
    );
  }
  if (options.json) sayJson(drift);
  else if (drift.length === 0) say("The models, the migrations and the database agree.");
  else say(bullets(drift.map(({ connection, problem }) => `${connection}: ${problem}`)));
  if (drift.length > 0) throw new CommandError(`Found ${drift.length} difference${drift.length > 1 ? "s" : ""}.`);
}

async function push(options: Options): Promise<void> {
  const project = new Project(options);
  refuseInProduction("db:push changes tables without a migration.", options.force);
  const comparisons = await compare(project);
  project.printConnections(comparisons.map(({ connection }) => connection));
  await new Migrator({
    connections: comparisons.map(({ connection }) => connection),
    reporter: { notice: caution },
  }).locked(async (runners) => {
    for (const [i, { connection, wanted }] of comparisons.entries()) {
      const runner = runners[i] as (typeof runners)[number];
      const live = await LiveSchema.read(runner.connection);
      const shares = [...wanted.tables.values()].flatMap((table) => {
        const former = (column: string): string | undefined => wanted.renames.get(renameKey(table.name, column));
        return (
          live.share(table, former) ??
          live.share({ ...table, name: wanted.renames.get(table.name) ?? table.name }, former) ??
          []
        );
      });
      const current = new Map(shares.map((table) => [table.name, table]));
      const changes = await agreedChanges({ connection, current, wanted }, { ...options, renames: false });
      await runner.executor.run({
        name: "db:push",
        operations: changes,
        tables: current,
        done: 0,
        record: async () => {},
      });
      if (changes.length === 0) say(`${connection} matches the models.`);
      else done("Changed", `${connection}:\n${bullets(changes.map(describeOperation))}`);
    }
  });
}

export function addDatabase(program: Command): void {
  targeted(program.command("db:pull").description("Write models and a baseline migration for an existing database"))
    .option("--force", "overwrite files that exist")
    .action(pull);
  targeted(
    program
      .command("db:check")
      .description("List the drift between models, migrations and the database, and fail on any"),
  )
    .option("--json", "print JSON")
    .action(check);
  targeted(
    program.command("db:push").description("Change a development database to match the models, without a migration"),
  )
    .option("--force", "agree to narrowings, and run although NODE_ENV is production")
    .action(push);
}
