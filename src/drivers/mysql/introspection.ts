import type { Values } from "../../schema/data.js";
import { type ColumnSpec, hasCollation } from "../../schema/spec.js";
import type { IndexStructure, LiveColumn, LiveTable } from "../../schema/structure.js";
import type { Executor } from "../driver.js";
import { actionOf, nonEmpty, quotedTexts, rowsBy, runSql, specOfType } from "../sql/schema.js";
import { quoteText } from "../sql/tokens.js";
import { exactCollation, FILTER_PREFIX, quoteName, type Server } from "./dialect.js";
import { portable } from "./dump.js";
import { SEARCH_PREFIX } from "./search.js";

const COLUMNS = `SELECT TABLE_NAME AS owner, COLUMN_NAME AS name, COLUMN_TYPE AS type, IS_NULLABLE AS nullable, COLUMN_DEFAULT AS fallback, EXTRA AS extra,
  COLLATION_NAME AS collated, GENERATION_EXPRESSION AS formula, COLUMN_COMMENT AS note FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() ORDER BY ORDINAL_POSITION`;
const indexesOn = ({
  isMariaDb,
}: Server): string => `SELECT TABLE_NAME AS owner, INDEX_NAME AS name, COLUMN_NAME AS part, NON_UNIQUE AS repeats,
  COLLATION AS direction, INDEX_TYPE AS method, INDEX_COMMENT AS note, ${isMariaDb ? "NULL" : "EXPRESSION"} AS formula
  FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = DATABASE() ORDER BY INDEX_NAME, SEQ_IN_INDEX`;
const KEY_COLUMNS = `SELECT TABLE_NAME AS owner, CONSTRAINT_NAME AS name, COLUMN_NAME AS part, 
  IF(REFERENCED_TABLE_SCHEMA = DATABASE(), REFERENCED_TABLE_NAME, CONCAT(REFERENCED_TABLE_SCHEMA, '.', REFERENCED_TABLE_NAME)) AS parent, REFERENCED_COLUMN_NAME AS target
  FROM information_schema.KEY_COLUMN_USAGE WHERE TABLE_SCHEMA = DATABASE() AND REFERENCED_TABLE_NAME IS NOT NULL ORDER BY CONSTRAINT_NAME, ORDINAL_POSITION`;
const KEY_RULES =
  "SELECT CONSTRAINT_NAME AS name, DELETE_RULE AS deleting, UPDATE_RULE AS updating FROM information_schema.REFERENTIAL_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = DATABASE()";
const JSON_CHECKS =
  "SELECT TABLE_NAME AS owner, CONSTRAINT_NAME AS name FROM information_schema.CHECK_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = DATABASE() AND CHECK_CLAUSE LIKE 'json_valid(%'";

// MariaDB names a column's own check after the column, and cannot drop it by that name.
const checksOn = ({ isMariaDb }: Server): string =>
  isMariaDb
    ? "SELECT TABLE_NAME AS owner, CONSTRAINT_NAME AS name, CHECK_CLAUSE AS formula FROM information_schema.CHECK_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = DATABASE() AND LEVEL = 'Table'"
    : `SELECT TABLE_NAME AS owner, CONSTRAINT_NAME AS name, CHECK_CLAUSE AS formula FROM information_schema.CHECK_CONSTRAINTS
      JOIN information_schema.TABLE_CONSTRAINTS USING (CONSTRAINT_SCHEMA, CONSTRAINT_NAME) WHERE CONSTRAINT_SCHEMA = DATABASE() AND CONSTRAINT_TYPE = 'CHECK'`;
const VIEWS =
  "SELECT TABLE_NAME AS name, VIEW_DEFINITION AS formula, TABLE_SCHEMA AS home FROM information_schema.VIEWS WHERE TABLE_SCHEMA = DATABASE() ORDER BY 1";

/** MySQL escapes an expression's quotes once more in its catalog. */
function expressionOf(formula: unknown, { isMariaDb }: Server): string {
  return isMariaDb ? String(formula) : String(formula).replace(/\\(['\\])/g, "$1");
}

export async function tableNames(on: Executor): Promise<string[]> {
  const rows = await runSql(
    on,
    "SELECT TABLE_NAME AS name FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_TYPE IN ('BASE TABLE', 'SYSTEM VERSIONED')",
  );
  return rows.map(({ name }) => String(name)).sort();
}

function defaultOf({ fallback, extra }: Values, server: Server): string | undefined {
  const { isMariaDb } = server;
  if (fallback === null || (isMariaDb && fallback === "NULL")) return undefined;
  // MariaDB gives SQL. MySQL gives a literal without its quotes, and marks expressions.
  return isMariaDb || /DEFAULT_GENERATED/.test(String(extra)) || /^b'[01]+'$/.test(String(fallback))
    ? expressionOf(fallback, server)
    : quoteText(String(fallback));
}

function columnOf(row: Values, isJson: boolean, server: Server): LiveColumn {
  const type = String(row.type);
  let spec: ColumnSpec = specOfType(type.replace(" zerofill", ""), /auto_increment/.test(String(row.extra)));
  if (type.startsWith("enum("))
    spec = {
      type: "enum",
      values: quotedTexts(type).map((value) =>
        value.replace(/\\(.)/g, (_, code: string) => ({ n: "\n", r: "\r" })[code] ?? code),
      ),
    };
  else if (isJson || type === "tinyint(1)") spec = { type: isJson ? "json" : "boolean" };
  const digits = Number(/\((\d)\)/.exec(type)?.[1] ?? 0);
  if ((spec.type === "timestamp" || spec.type === "time") && digits !== 3) spec = { ...spec, precision: digits };
  const collation =
    hasCollation(spec) && row.collated && row.collated !== exactCollation(server) ? String(row.collated) : undefined;
  const isGenerated = /(VIRTUAL|STORED) GENERATED/.test(String(row.extra));
  return {
    ...spec,
    name: String(row.name),
    sqlType: type,
    collation: collation === undefined ? undefined : { mysql: collation },
    caseInsensitive: collation?.endsWith("_ci") || undefined,
    generated: isGenerated ? expressionOf(row.formula, server) : undefined,
    virtual: /VIRTUAL GENERATED/.test(String(row.extra)) || undefined,
    notNull: row.nullable === "NO" || undefined,
    defaultSql: defaultOf(row, server),
    comment: String(row.note) || undefined,
  };
}

export async function introspect(on: Executor, server: Server): Promise<LiveTable[]> {
  const [columns, indexes, keys] = [
    rowsBy(await runSql(on, COLUMNS), "owner"),
    rowsBy(await runSql(on, indexesOn(server)), "owner"),
    rowsBy(await runSql(on, KEY_COLUMNS), "owner"),
  ];
  const rules = rowsBy(await runSql(on, KEY_RULES), "name");
  const json = rowsBy(server.isMariaDb ? await runSql(on, JSON_CHECKS) : [], "owner");
  const isOwn = (name: unknown): boolean =>
    ![FILTER_PREFIX, SEARCH_PREFIX].some((prefix) => String(name).startsWith(prefix));
  const parts = (rows: readonly Values[], column = "part"): string[] =>
    rows.map((row) => String(row[column])).filter(isOwn);
  // RESTRICT is what these servers report for a key with no action.
  const action = (rule: unknown): ReturnType<typeof actionOf> => (rule === "RESTRICT" ? undefined : actionOf(rule));
  const [checks, views] = [
    rowsBy(await runSql(on, checksOn(server)), "owner"),
    rowsBy(await runSql(on, VIEWS), "name"),
  ];
  const indexOf = ([name, rows]: [string, Values[]]): IndexStructure => {
    const [{ owner, part: first, note } = {}] = rows;
    if (String(first).startsWith(SEARCH_PREFIX)) {
      const { formula } = columns.get(String(owner))?.find((column) => column.name === first) ?? {};
      const names = [...String(formula).matchAll(/`((?:[^`]|``)+)`/g)].map(([, one = ""]) => one.replaceAll("``", "`"));
      return { name, type: "fulltext", columns: names, language: String(note) };
    }
    const isComputed = rows.some(({ part }) => part === null);
    const keyOf = ({ part, formula }: Values): string =>
      part === null ? `(${expressionOf(formula, server)})` : quoteName(String(part));
    const method = String(rows[0]?.method).toLowerCase();
    return {
      name,
      columns: isComputed ? [] : parts(rows),
      expression: isComputed ? rows.map(keyOf).join(", ") : undefined,
      descending: isComputed ? undefined : nonEmpty(parts(rows.filter(({ direction }) => direction === "D"))),
      method: method === "btree" ? undefined : method,
      unique: Number(rows[0]?.repeats) === 0 || undefined,
      where: parts(rows).length < rows.length ? {} : undefined,
    };
  };
  return [...(await tableNames(on)), ...views.keys()].map((table) => {
    const [view] = views.get(table) ?? [];
    const own = rowsBy(indexes.get(table) ?? [], "name");
    return {
      name: table,
      columns: (columns.get(table) ?? [])
        .filter(({ name }) => isOwn(name))
        .map((row) => columnOf(row, json.get(table)?.some(({ name }) => name === row.name) ?? false, server)),
      view: view && { sql: portable(String(view.formula), String(view.home)) },
      checks: checks
        .get(table)
        ?.map(({ name, formula }) => ({ name: String(name), sql: expressionOf(formula, server) })),
      primary: parts(own.get("PRIMARY") ?? []),
      indexes: [...own].filter(([name]) => name !== "PRIMARY").map(indexOf),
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
