import { basename, join } from "node:path";
import { connectionNamed } from "../connection/registry.js";
import { logicalName } from "../connection/settings.js";
import { type DesiredSchema, renameKey, schemaFromModels } from "../migrations/desired-schema.js";
import { diff, renameCandidates } from "../migrations/diff.js";
import { LiveSchema } from "../migrations/drift.js";
import { sourceFiles } from "../migrations/files.js";
import { Migrator, NO_MODELS } from "../migrations/migrator.js";
import { replay, type Tables } from "../migrations/replay.js";
import { risksOf } from "../migrations/risks.js";
import { type Dump, migrationSource, suggestedName } from "../migrations/writer.js";
import { snakeCase } from "../schema/naming.js";
import { mentions, type SchemaChange, type TableStructure } from "../schema/structure.js";
import type { Project } from "./project.js";
import { writeDrafts } from "./stubs.js";
import { ask, bullets, CommandError, done } from "./terminal.js";

// The steps that make:migration, db:push, db:pull and db:check share.

/** What one connection's migrations make, and what its models want. */
export interface Comparison {
  readonly connection: string;
  readonly current: Tables;
  readonly wanted: DesiredSchema;
}

export interface Consent {
  force?: boolean;
  /** False says that no drop and addition is really a rename. */
  renames?: boolean;
}

export async function compare(project: Project): Promise<Comparison[]> {
  const wanted = schemaFromModels([...(await project.models()).keys()]);
  const entries = await new Migrator().entries();
  const names = project.connections ?? [...new Set([...wanted.keys(), ...entries.keys()])];
  return names.map((connection) => ({
    connection,
    current: replay((entries.get(connection) ?? []).flatMap(({ operations }) => operations)),
    wanted: wanted.get(connection) ?? NO_MODELS,
  }));
}

async function withRenames(current: Tables, start: DesiredSchema): Promise<DesiredSchema> {
  const declined = new Set<string>();
  for (let wanted = start; ; ) {
    const candidate = renameCandidates(current, wanted).find((one) => !declined.has(JSON.stringify(one)));
    if (!candidate) return wanted;
    const { table, from, to } = candidate;
    const what = table === undefined ? `the table ${from}` : `${table}.${from}`;
    const isRename = await ask(`Was ${what} renamed to ${to}?`);
    if (isRename === undefined) {
      const how =
        table === undefined
          ? `static database = { renamedFrom: "${from}" } to its model`
          : `{ renamedFrom: "${from}" } to the column ${to}`;
      throw new CommandError(
        `${what} is gone and ${to} is new, which may be a rename. To keep the data, add ${how}. To drop it, pass --no-renames --force.`,
      );
    }
    declined.add(JSON.stringify(candidate));
    if (isRename)
      wanted = {
        ...wanted,
        renames: new Map([...wanted.renames, [table === undefined ? to : renameKey(table, to), from]]),
      };
  }
}

/** The changes, once the user has settled the possible renames and agreed to what is dropped or narrowed. */
export async function agreedChanges(
  { current, wanted }: Comparison,
  { force, renames }: Consent,
): Promise<SchemaChange[]> {
  const changes = diff(current, renames === false ? wanted : await withRenames(current, wanted));
  await agreeTo(risksOf(changes, current), force);
  return changes;
}

export async function agreeTo(risks: readonly string[], force: boolean | undefined): Promise<void> {
  if (risks.length === 0 || force) return;
  const question = `This can lose data:\n${bullets(risks)}\n`;
  const isAgreed = await ask(`${question}Go on?`);
  if (!isAgreed)
    throw new CommandError(
      isAgreed === false ? "Nothing was written." : `${question}Pass --force if that is what you want.`,
    );
}

/** Writes a migration file that sorts after every other, and gives its name. */
export function writeMigration(
  project: Project,
  { connection, current }: Pick<Comparison, "connection" | "current">,
  changes: readonly SchemaChange[],
  title: string | undefined,
  note?: string,
  dump?: Dump,
): string {
  const folder = project.path("migrations");
  const [, ...parts] =
    /^(\d{4})_(\d\d)_(\d\d)_(\d\d)(\d\d)(\d\d)/.exec([...sourceFiles(folder).keys()].at(-1) ?? "") ?? [];
  const latest = Date.parse(`${parts.slice(0, 3).join("-")}T${parts.slice(3).join(":")}Z`) || 0;
  const stamp = new Date(Math.max(Date.now(), latest + 1000))
    .toISOString()
    .slice(0, 19)
    .replace(/[-T]/g, "_")
    .replaceAll(":", "");
  const path = join(folder, `${stamp}_${(snakeCase(title ?? "") || suggestedName(changes)).slice(0, 60)}.ts`);
  writeDrafts(
    [
      {
        path,
        text: migrationSource(
          changes,
          current,
          connection === logicalName(undefined) ? undefined : connection,
          note,
          dump,
        ),
      },
    ],
    false,
  );
  return basename(path, ".ts");
}

/** The database's own statements for the tables of a baseline, and for those that get no model. */
async function dumpFor(
  live: LiveSchema,
  connection: string,
  changes: readonly SchemaChange[],
  unmodelled: readonly TableStructure[],
): Promise<Dump> {
  // The start of a statement, up to where the name of what it makes must have come.
  const heads = ((await new Migrator().entries()).get(connection) ?? [])
    .flatMap(({ operations }) => operations)
    .flatMap((step) => (step.op === "raw" ? (/\bcreate\b.*?(?=[(,]| AS | ON |$)/is.exec(step.sql) ?? []) : []));
  const isKnown = (name: string): boolean => heads.some((head) => mentions(head, name));
  const extras = unmodelled.filter(({ name }) => !isKnown(name));
  const all = [...changes.flatMap((change) => (change.op === "createTable" ? [change.structure] : [])), ...extras];
  const { editor } = live;
  const drop = (table: TableStructure): string[] =>
    editor.plan({ op: "dropTable", table: table.name }, table, undefined).map(({ text }) => text);
  return {
    engine: editor.engine,
    statements: await live.dump({ tables: all, isKnown }),
    // A collection that is there already does not stop a dump.
    cleanup: editor.engine === "mongo" ? [] : extras.toReversed().flatMap(drop),
  };
}

/**
 * Records the wanted tables that exist already, and that no migration made, in a migration that counts as applied. With
 * `unmodelled`, it holds a dump of them all.
 */
export async function adopt(
  project: Project,
  comparison: Comparison,
  unmodelled?: readonly TableStructure[],
): Promise<Dump | undefined> {
  const { connection, current, wanted } = comparison;
  const live = await LiveSchema.read(connectionNamed(connection), [...wanted.tables.keys()]);
  const existing = [...wanted.tables.values()]
    .filter(({ name }) => !current.has(name))
    .flatMap((table) => live.share(table, (column) => wanted.renames.get(renameKey(table.name, column))) ?? []);
  if (existing.length === 0) return undefined;
  const changes = diff(current, {
    tables: new Map([...current, ...existing.map((table) => [table.name, table] as const)]),
    renames: new Map(),
    unmanaged: new Set(),
  });
  const note = `These tables existed before. In another database that has them, run "eloquent migrate:resolve <this file's name> --baseline".`;
  const dump = unmodelled && (await dumpFor(live, connection, changes, unmodelled));
  const name = writeMigration(project, comparison, changes, "baseline", note, dump);
  await new Migrator({ connections: [connection] }).resolve(name, "baseline");
  done("Recorded", `${name} as applied`);
  return dump;
}
