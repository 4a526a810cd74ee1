import { isSame, type Values } from "../../schema/data.js";
import { constraintName } from "../../schema/naming.js";
import type { IndexStructure, LiveColumn, LiveTable } from "../../schema/structure.js";
import type { Executor } from "../driver.js";
import { actionOf, nonEmpty, quotedTexts, rowsBy, runSql, specOfType } from "../sql/schema.js";
import { foreignKeyColumns, type Part, parseTable, wordsOf } from "./definition.js";
import { fullTextIndexesOf } from "./full-text.js";
import { KEYS_PREFIX } from "./search.js";

/** The name of the CHECK that a migration gives an enum or an unsigned number. */
export const OWN_CHECK = "eloquent_check";

/** Ordinary tables: not SQLite's own, not virtual ones, and not the shadow tables behind those. */
export async function tableNames(on: Executor): Promise<string[]> {
  const rows = await runSql(
    on,
    "SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'table' AND name NOT LIKE 'sqlite!_%' ESCAPE '!' ORDER BY name",
  );
  return rows.map(({ name }) => String(name)).filter((name) => !name.startsWith(KEYS_PREFIX));
}

function columnOf(
  { name, type, notnull, dflt_value: fallback, pk, hidden }: Values,
  isRowId: boolean,
  parts: readonly Part[],
): LiveColumn {
  const clauses = parts.find(({ column }) => column === name)?.clauses ?? [];
  const check = clauses.find((clause) => clause.name === OWN_CHECK)?.words.at(-1);
  const formula = clauses
    .find(({ kind }) => kind === "GENERATED" || kind === "AS")
    ?.words.find((word) => word.startsWith("("));
  const isCaseless = clauses.some(({ kind, words }) => kind === "COLLATE" && /nocase/i.test(String(words.at(-1))));
  let spec = specOfType(String(type), isRowId);
  if (check)
    spec =
      spec.type === "string"
        ? { type: "enum", values: quotedTexts(check.slice(check.lastIndexOf('" IN (', check.indexOf("('")))) }
        : { ...spec, unsigned: true };
  return {
    ...spec,
    name: String(name),
    sqlType: String(type),
    generated: formula?.slice(1, -1),
    virtual: hidden === 2 || undefined,
    caseInsensitive: (isCaseless && (spec.type === "string" || spec.type === "text")) || undefined,
    notNull: Boolean(notnull || pk) || undefined,
    defaultSql: fallback === null || fallback === "NULL" ? undefined : String(fallback),
  };
}

function indexOf(table: string, name: string, rows: readonly Values[]): IndexStructure {
  const [{ origin, unique, sql } = {}] = rows;
  const words = wordsOf(String(sql ?? ""));
  const isComputed = rows.some(({ part }) => part === null);
  const columns = isComputed ? [] : rows.map(({ part }) => String(part));
  const [keys, where] = [
    words.findIndex((word) => word.startsWith("(")),
    words.findIndex((word) => /^WHERE$/i.test(word)),
  ];
  return {
    name: origin === "u" ? constraintName(table, columns, "unique") : name,
    columns,
    unique: Boolean(unique) || undefined,
    expression: isComputed ? words[keys]?.slice(1, -1) : undefined,
    descending: nonEmpty(columns.filter((_, i) => rows[i]?.desc)),
    whereSql:
      where < 0
        ? undefined
        : /^\s*WHERE\s*(.*)/is.exec(
            String(sql)
              .split(words[keys] as string)
              .slice(1)
              .join(words[keys]),
          )?.[1],
  };
}

/** A view may name a table that is gone, and then has no columns. */
async function viewOf(on: Executor, name: string, sql: string): Promise<LiveTable> {
  const columns = await runSql(on, "SELECT * FROM pragma_table_info(?)", name).catch(() => []);
  const query = sql.replace(/^.*?\bAS\b\s*/is, "");
  return {
    name,
    columns: columns.map((column) => columnOf(column, false, [])),
    primary: [],
    indexes: [],
    foreignKeys: [],
    view: { sql: query },
  };
}

async function tableOf(on: Executor, name: string): Promise<LiveTable> {
  const [{ sql } = {}] = await runSql(on, "SELECT sql FROM sqlite_master WHERE type = 'table' AND name = ?", name);
  const { parts, options } = parseTable(String(sql));
  const columns = await runSql(on, "SELECT * FROM pragma_table_xinfo(?)", name);
  const primary = columns
    .filter(({ pk }) => pk)
    .sort((a, b) => Number(a.pk) - Number(b.pk))
    .map((column) => String(column.name));
  const isRowId = ({ pk, type }: Values): boolean =>
    Boolean(pk) && primary.length === 1 && /^integer$/i.test(String(type)) && !/WITHOUT/i.test(options);
  const indexes = await runSql(
    on,
    `SELECT l.name, l."unique", l.origin, i.name AS part, i."desc", (SELECT sql FROM sqlite_master WHERE name = l.name) AS sql
    FROM pragma_index_list(?) AS l, pragma_index_xinfo(l.name) AS i WHERE l.origin != 'pk' AND i.key ORDER BY l.name, i.seqno`,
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
    checks: nonEmpty(
      parts
        .flatMap((part) => part.clauses)
        .filter((clause) => clause.kind === "CHECK" && clause.name !== OWN_CHECK)
        .map((clause, i) => ({
          name: clause.name ?? constraintName(name, [String(i + 1)], "check"),
          sql: String(clause.words.findLast((word) => word.startsWith("("))).slice(1, -1),
        })),
    ),
    columns: columns.map((column) => columnOf(column, isRowId(column), parts)),
    indexes: [
      ...[...rowsBy(indexes, "name")].map(([index, rows]) => indexOf(name, index, rows)),
      ...(await fullTextIndexesOf(on, name)),
    ],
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

export async function introspect(on: Executor): Promise<LiveTable[]> {
  const tables: LiveTable[] = [];
  for (const name of await tableNames(on)) tables.push(await tableOf(on, name));
  for (const { name, sql } of await runSql(on, "SELECT name, sql FROM sqlite_master WHERE type = 'view' ORDER BY name"))
    tables.push(await viewOf(on, String(name), String(sql)));
  return tables;
}
