import { isSame, type Values } from "../../schema/data.js";
import { constraintName } from "../../schema/naming.js";
import type { ColumnStructure, TableStructure } from "../../schema/structure.js";
import type { Executor } from "../driver.js";
import { actionOf, quotedTexts, rowsBy, runSql, specOfType } from "../sql/schema.js";
import { foreignKeyColumns, type Part, parseTable } from "./definition.js";

/** The name of the CHECK that a migration gives an enum or an unsigned number. */
export const OWN_CHECK = "eloquent_check";

/** Ordinary tables: not SQLite's own, not virtual ones, and not the shadow tables behind those. */
export async function tableNames(on: Executor): Promise<string[]> {
  const rows = await runSql(
    on,
    "SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'table' AND name NOT LIKE 'sqlite!_%' ESCAPE '!' ORDER BY name",
  );
  return rows.map(({ name }) => String(name));
}

function columnOf(
  { name, type, notnull, dflt_value: fallback, pk }: Values,
  isRowId: boolean,
  parts: readonly Part[],
): ColumnStructure {
  const check = parts
    .find(({ column }) => column === name)
    ?.clauses.find((clause) => clause.name === OWN_CHECK)
    ?.words.at(-1);
  let spec = specOfType(String(type), isRowId);
  if (check)
    spec =
      spec.type === "string"
        ? { type: "enum", values: quotedTexts(check.slice(check.lastIndexOf('" IN (', check.indexOf("('")))) }
        : { ...spec, unsigned: true };
  return {
    ...spec,
    name: String(name),
    notNull: Boolean(notnull || pk) || undefined,
    defaultSql: fallback === null || fallback === "NULL" ? undefined : String(fallback),
  };
}

async function tableOf(on: Executor, name: string): Promise<TableStructure> {
  const [{ sql } = {}] = await runSql(on, "SELECT sql FROM sqlite_master WHERE type = 'table' AND name = ?", name);
  const { parts, options } = parseTable(String(sql));
  const columns = await runSql(on, "SELECT * FROM pragma_table_info(?)", name);
  const primary = columns
    .filter(({ pk }) => pk)
    .sort((a, b) => Number(a.pk) - Number(b.pk))
    .map((column) => String(column.name));
  const isRowId = ({ pk, type }: Values): boolean =>
    Boolean(pk) && primary.length === 1 && /^integer$/i.test(String(type)) && !/WITHOUT/i.test(options);
  const indexes = await runSql(
    on,
    `SELECT l.name, l."unique", l.partial, l.origin, i.name AS part FROM pragma_index_list(?) AS l, pragma_index_info(l.name) AS i WHERE l.origin != 'pk' ORDER BY l.name, i.seqno`,
    name,
  );
  const keys = await runSql(
    on,
    `SELECT k.*, COALESCE(k."to", (SELECT name FROM pragma_table_info(k."table") WHERE pk = k.seq + 1)) AS target,
      COALESCE((SELECT name FROM sqlite_master WHERE type = 'table' AND name = k."table" COLLATE NOCASE), k."table") AS parent
    FROM pragma_foreign_key_list(?) AS k ORDER BY k.id DESC, k.seq`,
    name,
  );
  const clauses = parts.flatMap((part) =>
    part.clauses.map((clause) => ({ name: clause.name, columns: foreignKeyColumns(part, clause) })),
  );
  return {
    name,
    primary,
    columns: columns.map((column) => columnOf(column, isRowId(column), parts)),
    indexes: [...rowsBy(indexes, "name")]
      .filter(([, rows]) => rows.every(({ part }) => part !== null))
      .map(([index, rows]) => {
        const own = rows.map(({ part }) => String(part));
        return {
          name: rows[0]?.origin === "u" ? constraintName(name, own, "unique") : index,
          columns: own,
          unique: Boolean(rows[0]?.unique) || undefined,
          where: rows[0]?.partial ? {} : undefined,
        };
      }),
    foreignKeys: [...rowsBy(keys, "id").values()].map((rows) => {
      const [own, first = {}] = [rows.map(({ from }) => String(from)), rows[0]];
      const action = (rule: unknown): ReturnType<typeof actionOf> =>
        actionOf(rule === "SET DEFAULT" ? "SET NULL" : rule);
      return {
        name: clauses.find((clause) => isSame(clause.columns, own))?.name ?? constraintName(name, own, "foreign"),
        columns: own,
        table: String(first.parent),
        references: rows.map(({ target }) => String(target)),
        onDelete: action(first.on_delete),
        onUpdate: action(first.on_update),
      };
    }),
  };
}

export async function introspect(on: Executor): Promise<TableStructure[]> {
  const tables: TableStructure[] = [];
  for (const name of await tableNames(on)) tables.push(await tableOf(on, name));
  return tables;
}
