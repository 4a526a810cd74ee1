import { existsSync } from "node:fs";
import { basename, join } from "node:path";
import type { Command } from "commander";
import type { Connection } from "../../connection/connection.js";
import { connectionNamed } from "../../connection/registry.js";
import { logicalName, settings } from "../../connection/settings.js";
import { type Drift, check as findDrift } from "../../migrations/check.js";
import { LiveSchema } from "../../migrations/drift.js";
import { Migrator } from "../../migrations/migrator.js";
import { push as pushSchema } from "../../migrations/push.js";
import type { Runner } from "../../migrations/runner.js";
import { connectionNameOf, tableNameOf } from "../../model/meta.js";
import { adopt, agreeTo, type Consent, compare } from "../planning.js";
import { Project, type Targeting, targeted } from "../project.js";
import { onlyInBaseline, schemasOfOthers } from "../pull/left-out.js";
import { pulledModels } from "../pull/models.js";
import { survey } from "../pull/tables.js";
import { writeDrafts } from "../stubs.js";
import { bullets, CommandError, caution, done, refuseInProduction, say, sayJson } from "../terminal.js";

type Options = Targeting & Consent & { json?: boolean };

/** Connecting to a SQLite file that is not there would make an empty one. */
function checkFileExists({ name, address }: Connection): void {
  if (settings().connections[name]?.driver !== "sqlite" || address === ":memory:" || existsSync(address)) return;
  const prisma = join("prisma", basename(address));
  const hint = existsSync(prisma) ? ` There is ${prisma}, so the URL may have to be file:./${prisma}.` : "";
  throw new CommandError(`There is no database at ${address}.${hint}`);
}

async function pull(options: Options): Promise<void> {
  const project = new Project(options);
  const name = project.connection;
  const connection = connectionNamed(name);
  project.printConnections([name]);
  checkFileExists(connection);
  const known = [...(await project.models()).keys()].filter(({ isAbstract }) => !isAbstract);
  const modelled = known.filter((info) => logicalName(connectionNameOf(info)) === name).map(tableNameOf);
  const managed = (await compare(project)).find((comparison) => comparison.connection === name)?.wanted.tables;
  const live = await LiveSchema.read(connection, "owned");
  const tables = [...live.tables.values()].filter(
    (table) => !modelled.includes(table.name) && !managed?.has(table.name),
  );
  const found = await survey(connection, live, tables);
  if (found.tables.length === 0)
    say(live.tables.size === 0 ? "The database has no tables." : "Every table has a model already.");
  const taken = known.map(({ type }) => type.name);
  writeDrafts(
    pulledModels(project, found, live.editor, taken, name === logicalName(undefined) ? undefined : name),
    options.force,
  );
  const comparison = (await compare(project)).find((one) => one.connection === name);
  const notes = [
    ...found.notes,
    ...onlyInBaseline(comparison && (await adopt(project, comparison, found.skipped))),
    ...schemasOfOthers(await LiveSchema.read(connection, "all"), live),
  ];
  if (notes.length > 0) say(`Left out of the models, and as it is in the database:\n${bullets(notes)}`);
}

async function check(options: Options): Promise<void> {
  const project = new Project(options);
  const comparisons = await compare(project);
  project.printConnections(comparisons.map(({ connection }) => connection));
  const migrator = new Migrator({ connections: comparisons.map(({ connection }) => connection) });
  const [entries, runners] = [await migrator.entries(), await migrator.runners()];
  const drift: Drift[] = [];
  for (const [i, { connection, wanted }] of comparisons.entries())
    drift.push(...(await findDrift(runners[i] as Runner, entries.get(connection) ?? [], wanted)));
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
      const changes = await pushSchema(runners[i] as Runner, wanted, (risks) => agreeTo(risks, options.force));
      if (changes.length === 0) say(`${connection} matches the models.`);
      else done("Changed", `${connection}:\n${bullets(changes)}`);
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
