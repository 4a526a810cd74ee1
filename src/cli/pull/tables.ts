import type { Connection } from "../../connection/connection.js";
import { messageOf } from "../../errors.js";
import type { LiveSchema } from "../../migrations/drift.js";
import { checkDeclaredName } from "../../schema/naming.js";
import { isText } from "../../schema/spec.js";
import { columnNamed, type IndexStructure, type LiveColumn, type LiveTable } from "../../schema/structure.js";
import { progress } from "../terminal.js";
import { candidatesFor, type Typing, typingOf } from "./columns.js";
import { distinctTexts, readAll, sampleRows } from "./rows.js";

// Chooses the tables that get a model, and settles each column's type from its declaration and its rows.

export interface PulledColumn {
  live: LiveColumn;
  typing: Typing;
  /** A sample of its values, without the nulls. */
  readonly values: readonly unknown[];
}

/** A column that names a class, and one that holds a key of that class. */
export interface MorphPair {
  readonly name: string;
  readonly type: string;
  readonly id: string;
  /** The classes that the rows name. */
  readonly classes: readonly string[];
}

export interface PulledTable {
  readonly table: LiveTable;
  readonly columns: ReadonlyMap<string, PulledColumn>;
  readonly morphs: readonly MorphPair[];
}

export interface Survey {
  readonly tables: PulledTable[];
  /** The tables that get no model. */
  readonly skipped: LiveTable[];
  /** What the models leave out, and why. */
  readonly notes: string[];
}

const OTHERS_HISTORY =
  /^(schema_migrations|ar_internal_metadata|django_migrations|_prisma_migrations|SequelizeMeta|knex_migrations(_lock)?|flyway_schema_history|databasechangelog(lock)?|alembic_version|doctrine_migration_versions|(\w+\.)?__drizzle_migrations|__EFMigrationsHistory)$/i;

export function isLaravelHistory(table: LiveTable): boolean {
  return table.name.endsWith("migrations") && ["migration", "batch"].every((name) => columnNamed(table, name));
}

function isUsable(name: string): boolean {
  try {
    return Boolean(checkDeclaredName(name, "it"));
  } catch {
    return false;
  }
}

function reasonToSkip(table: LiveTable, hasColumns: boolean): string | undefined {
  if (OTHERS_HISTORY.test(table.name) || isLaravelHistory(table)) return "it records another program's migrations";
  if (hasColumns && table.columns.length === 0) return "it has no columns";
  const odd = [table, ...table.columns].find(({ name }) => !isUsable(name));
  return odd && `a model cannot use the name ${JSON.stringify(odd.name)}`;
}

/** A table without the parts that no model can declare. */
function declarable(table: LiveTable, isDocuments: boolean, notes: string[]): LiveTable {
  const kept = <Item extends { name: string }>(
    kind: string,
    items: readonly Item[],
    fits: (item: Item) => boolean = () => true,
  ): Item[] =>
    items.filter((item) => {
      if (isUsable(item.name) && fits(item)) return true;
      notes.push(`The ${kind} ${JSON.stringify(item.name)} of ${table.name}: a model cannot declare it.`);
      return false;
    });
  const columns = kept("field", table.columns, ({ name }) => !isDocuments || !/^\$|\./.test(name));
  const isOnColumns = ({ columns: names, expression, where }: IndexStructure): boolean =>
    !where && Boolean(expression ?? names.length) && names.every((name) => columnNamed({ columns }, name));
  return {
    ...table,
    columns,
    indexes: kept("index", table.indexes, isOnColumns),
    foreignKeys: kept("foreign key", table.foreignKeys),
    checks: table.checks && kept("check", table.checks),
  };
}

async function settleColumns(
  connection: Connection,
  { editor }: LiveSchema,
  declared: LiveTable,
  table: LiveTable,
  readsRows: boolean,
): Promise<Map<string, PulledColumn>> {
  const choices = table.columns.map((sampled) => {
    const live = columnNamed(declared, sampled.name) ?? sampled;
    return { live, typings: candidatesFor(sampled).flatMap((spec) => typingOf(editor, live, spec) ?? []) };
  });
  // Bytes always read, and may be large.
  const checked = choices.filter(({ live }) => readsRows && live.type !== "binary");
  const first = new Map(checked.map(({ live, typings }) => [live.name, (typings[0] as Typing).spec]));
  const rows = await sampleRows(connection, table, first);
  const columns = new Map<string, PulledColumn>();
  for (const choice of choices) {
    const [{ live, typings }, place] = [choice, checked.indexOf(choice)];
    for (const typing of typings) {
      const stored =
        place < 0
          ? []
          : typing === typings[0]
            ? rows.map((row) => row[place])
            : (await sampleRows(connection, table, new Map([[live.name, typing.spec]]))).map(([value]) => value);
      const values = readAll(connection, typing.spec, stored);
      columns.set(live.name, { live, typing, values: values ?? [] });
      if (values) break;
    }
  }
  return columns;
}

async function morphsOf(connection: Connection, table: LiveTable, readsRows: boolean): Promise<MorphPair[]> {
  const morphs: MorphPair[] = [];
  for (const { name: type } of table.columns.filter(isText)) {
    const [, name, suffix] = /^(.+?)(_type|Type)$/.exec(type) ?? [];
    const id = `${name}${suffix === "Type" ? "Id" : "_id"}`;
    if (!name || !columnNamed(table, id) || table.foreignKeys.some(({ columns }) => columns.includes(id))) continue;
    morphs.push({ name, type, id, classes: readsRows ? await distinctTexts(connection, table, type) : [] });
  }
  return morphs;
}

/** Looks at the tables that have no model yet. */
export async function survey(connection: Connection, live: LiveSchema, tables: readonly LiveTable[]): Promise<Survey> {
  const { documents } = connection.capabilities;
  const found: Survey = { tables: [], skipped: [], notes: [] };
  for (const [i, declared] of tables.entries()) {
    progress(`Reading table ${i + 1} of ${tables.length}: ${declared.name}`);
    const reason = reasonToSkip(declared, !documents);
    if (reason) {
      found.skipped.push(declared);
      found.notes.push(`The table ${declared.name}: ${reason}.`);
      continue;
    }
    const look = async (readsRows: boolean): Promise<PulledTable> => {
      const notes: string[] = [];
      const table = declarable(readsRows ? await live.sampled(declared) : declared, documents, notes);
      const columns = await settleColumns(connection, live, declared, table, readsRows && !documents);
      const morphs = await morphsOf(connection, table, readsRows);
      found.notes.push(...notes);
      return { table, columns, morphs };
    };
    try {
      found.tables.push(await look(true));
    } catch (error) {
      found.notes.push(`The rows of ${declared.name} could not be sampled: ${messageOf(error)}`);
      if (documents) found.skipped.push(declared);
      else found.tables.push(await look(false));
    }
  }
  return found;
}
