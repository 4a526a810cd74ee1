import type { Values } from "../../schema/data.js";
import type { ColumnSpec } from "../../schema/spec.js";
import type { ColumnStructure, TableStructure } from "../../schema/structure.js";
import type { Executor } from "../driver.js";
import { actionOf, quotedTexts, rowsBy, runSql, specOfType } from "../sql/schema.js";
import { quoteText } from "../sql/tokens.js";
import { FILTER_PREFIX, type Server } from "./dialect.js";

const COLUMNS = `SELECT TABLE_NAME AS owner, COLUMN_NAME AS name, COLUMN_TYPE AS type, IS_NULLABLE AS nullable, COLUMN_DEFAULT AS fallback, EXTRA AS extra,
  COLUMN_COMMENT AS note FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() ORDER BY ORDINAL_POSITION`;
const INDEXES = `SELECT TABLE_NAME AS owner, INDEX_NAME AS name, COLUMN_NAME AS part, NON_UNIQUE AS repeats
  FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = DATABASE() ORDER BY INDEX_NAME, SEQ_IN_INDEX`;
const KEY_COLUMNS = `SELECT TABLE_NAME AS owner, CONSTRAINT_NAME AS name, COLUMN_NAME AS part, REFERENCED_TABLE_NAME AS parent, REFERENCED_COLUMN_NAME AS target
  FROM information_schema.KEY_COLUMN_USAGE WHERE TABLE_SCHEMA = DATABASE() AND REFERENCED_TABLE_NAME IS NOT NULL ORDER BY CONSTRAINT_NAME, ORDINAL_POSITION`;
const KEY_RULES =
  "SELECT CONSTRAINT_NAME AS name, DELETE_RULE AS deleting, UPDATE_RULE AS updating FROM information_schema.REFERENTIAL_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = DATABASE()";
const JSON_CHECKS =
  "SELECT TABLE_NAME AS owner, CONSTRAINT_NAME AS name FROM information_schema.CHECK_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = DATABASE() AND CHECK_CLAUSE LIKE 'json_valid(%'";

export async function tableNames(on: Executor): Promise<string[]> {
  const rows = await runSql(
    on,
    "SELECT TABLE_NAME AS name FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_TYPE = 'BASE TABLE'",
  );
  return rows.map(({ name }) => String(name)).sort();
}

function defaultOf({ fallback, extra }: Values, { isMariaDb }: Server): string | undefined {
  if (fallback === null || (isMariaDb && fallback === "NULL")) return undefined;
  // MariaDB gives SQL. MySQL gives a literal without its quotes, and marks expressions.
  return isMariaDb || /DEFAULT_GENERATED/.test(String(extra)) ? String(fallback) : quoteText(String(fallback));
}

function columnOf(row: Values, isJson: boolean, server: Server): ColumnStructure {
  const type = String(row.type);
  let spec: ColumnSpec = specOfType(type, /auto_increment/.test(String(row.extra)));
  if (type.startsWith("enum("))
    spec = {
      type: "enum",
      values: quotedTexts(type).map((value) =>
        value.replace(/\\(.)/g, (_, code: string) => ({ n: "\n", r: "\r" })[code] ?? code),
      ),
    };
  else if (isJson || type === "tinyint(1)") spec = { type: isJson ? "json" : "boolean" };
  return {
    ...spec,
    name: String(row.name),
    notNull: row.nullable === "NO" || undefined,
    defaultSql: defaultOf(row, server),
    comment: String(row.note) || undefined,
  };
}

export async function introspect(on: Executor, server: Server): Promise<TableStructure[]> {
  const [columns, indexes, keys] = [
    rowsBy(await runSql(on, COLUMNS), "owner"),
    rowsBy(await runSql(on, INDEXES), "owner"),
    rowsBy(await runSql(on, KEY_COLUMNS), "owner"),
  ];
  const rules = rowsBy(await runSql(on, KEY_RULES), "name");
  const json = rowsBy(server.isMariaDb ? await runSql(on, JSON_CHECKS) : [], "owner");
  const isOwn = (name: unknown): boolean => !String(name).startsWith(FILTER_PREFIX);
  const parts = (rows: readonly Values[], column = "part"): string[] =>
    rows.map((row) => String(row[column])).filter(isOwn);
  // RESTRICT is what these servers report for a key with no action.
  const action = (rule: unknown): ReturnType<typeof actionOf> => (rule === "RESTRICT" ? undefined : actionOf(rule));
  return (await tableNames(on)).map((table) => {
    const own = rowsBy(indexes.get(table) ?? [], "name");
    return {
      name: table,
      columns: (columns.get(table) ?? [])
        .filter(({ name }) => isOwn(name))
        .map((row) => columnOf(row, json.get(table)?.some(({ name }) => name === row.name) ?? false, server)),
      primary: parts(own.get("PRIMARY") ?? []),
      indexes: [...own]
        .filter(([name, rows]) => name !== "PRIMARY" && rows.every(({ part }) => part !== null))
        .map(([name, rows]) => ({
          name,
          columns: parts(rows),
          unique: Number(rows[0]?.repeats) === 0 || undefined,
          where: parts(rows).length < rows.length ? {} : undefined,
        })),
      foreignKeys: [...rowsBy(keys.get(table) ?? [], "name")].map(([name, rows]) => ({
        name,
        columns: parts(rows),
        table: String(rows[0]?.parent),
        references: parts(rows, "target"),
        onDelete: action(rules.get(name)?.[0]?.deleting),
        onUpdate: action(rules.get(name)?.[0]?.updating),
      })),
    };
  });
}
