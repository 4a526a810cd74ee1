import { isSame } from "../schema/data.js";
import { constraintName, snakeCase } from "../schema/naming.js";
import type {
  ColumnStructure,
  ForeignKeyStructure,
  IndexStructure,
  SchemaChange,
  TableStructure,
} from "../schema/structure.js";
import { impliedKey } from "./blueprint.js";
import { applied, type Tables } from "./replay.js";
import { needsValues, riskOf } from "./risks.js";
import { Code, call, comment, indented } from "./source-text.js";

function typeCall({ name, type, length, precision, scale, values, wide, useTz, nativeType }: ColumnStructure): string {
  switch (type) {
    case "int":
      return call(wide ? "foreignId" : "integer", name);
    case "bigint":
      return call("bigInteger", name);
    case "float":
      return call("double", name);
    case "decimal":
      return call(type, name, precision, scale);
    case "string":
      return call(type, name, length === 255 ? undefined : length);
    case "timestamp":
      return call(useTz ? "timestampTz" : type, name);
    default:
      return call(type, name, values ?? length ?? nativeType);
  }
}

function columnCall(column: ColumnStructure): string {
  const { unsigned, notNull, defaultNow, defaultSql, default: value } = column;
  const fallback =
    defaultSql !== undefined
      ? new Code(call("raw", defaultSql))
      : column.type === "binary" && value !== undefined
        ? new Code(call("Buffer.from", value, "hex"))
        : value;
  const calls = [
    "t",
    typeCall(column),
    unsigned && "unsigned()",
    column.storage && call("storage", column.storage),
    !notNull && "nullable()",
    defaultNow && "useCurrent()",
    fallback !== undefined && call("default", fallback),
    column.comment !== undefined && call("comment", column.comment),
  ];
  return calls.filter(Boolean).join(".");
}

function shortest(columns: readonly string[]): unknown {
  return columns.length === 1 ? columns[0] : columns;
}

function unconventional(
  table: string,
  { name, columns }: IndexStructure | ForeignKeyStructure,
  suffix: string,
): string | undefined {
  return name === constraintName(table, columns, suffix) ? undefined : name;
}

function indexCall(table: string, index: IndexStructure): string {
  const { columns, shardKey } = index;
  if (shardKey) {
    const key = Object.fromEntries(columns.map((column, i) => [column, shardKey[i]]));
    return call("t.shardKey", key, unconventional(table, index, "shard"));
  }
  const kind = index.unique ? "unique" : "index";
  const calls = [
    "t",
    call(kind, shortest(index.columns), unconventional(table, index, kind)),
    index.where && call("where", index.where),
    index.expireAfterSeconds !== undefined && call("expireAfter", index.expireAfterSeconds),
  ];
  return calls.filter(Boolean).join(".");
}

function foreignKeyCall(table: string, key: ForeignKeyStructure): string {
  const calls = [
    "t",
    call("foreign", shortest(key.columns), unconventional(table, key, "foreign")),
    call("references", shortest(key.references)),
    call("on", key.table),
    key.onDelete && call("onDelete", key.onDelete.toLowerCase()),
    key.onUpdate && call("onUpdate", key.onUpdate.toLowerCase()),
  ];
  return calls.filter(Boolean).join(".");
}

function tableLines({ name, columns, primary, indexes, foreignKeys }: TableStructure): string[] {
  const lines = columns
    .map((column) => `${columnCall(column)};`)
    .join("\n")
    .replace('t.timestamp("created_at").useCurrent();\nt.timestamp("updated_at").useCurrent();', "t.timestamps();")
    .replace(/^t\.timestamp\("deleted_at"\)\.nullable\(\);$/m, "t.softDeletes();")
    .split("\n");
  const key = isSame(primary, impliedKey(columns)) ? [] : [call("t.primary", shortest(primary))];
  const constraints = [
    ...key,
    ...indexes.map((index) => indexCall(name, index)),
    ...foreignKeys.map((one) => foreignKeyCall(name, one)),
  ];
  return [...lines, ...(constraints.length > 0 ? [""] : []), ...constraints.map((line) => `${line};`)];
}

function changeCall(change: SchemaChange): string | undefined {
  switch (change.op) {
    case "addColumn":
      return columnCall(change.column);
    case "changeColumn":
      return `${columnCall(change.column)}.change()`;
    case "dropColumn":
      return call("t.dropColumn", change.name);
    case "renameColumn":
      return call("t.renameColumn", change.name, change.to);
    case "setPrimary":
      return change.columns.length > 0 ? call("t.primary", shortest(change.columns)) : "t.dropPrimary()";
    case "addIndex":
      return indexCall(change.table, change.index);
    case "dropIndex":
      return call("t.dropIndex", change.name);
    case "addForeignKey":
      return foreignKeyCall(change.table, change.foreignKey);
    case "dropForeignKey":
      return call("t.dropForeign", change.name);
    default:
      return undefined;
  }
}

function block(method: string, table: string, lines: readonly string[]): string[] {
  return [`${call(method, table).slice(0, -1)}, (t) => {`, ...indented(lines), "});"];
}

export function cautionOf(change: SchemaChange): string | undefined {
  return change.op === "addColumn" && needsValues(change.column)
    ? `${change.table}.${change.column.name} has no default, so it can only be added while the table is empty.`
    : undefined;
}

/** The text of a migration file. `start` is the structure before it. */
export function migrationSource(
  changes: readonly SchemaChange[],
  start: Tables,
  connection: string | undefined,
  note?: string,
): string {
  const groups: { table?: string; lines: string[] }[] = [];
  let tables = start;
  for (const change of changes) {
    const warning = riskOf(change, tables) ?? cautionOf(change);
    const notes = warning ? [comment(warning)] : [];
    const [inner, last] = [changeCall(change), groups.at(-1)];
    if (inner && last?.table === change.table) last.lines.push(...notes, `${inner};`);
    else if (inner) groups.push({ table: change.table, lines: [...notes, `${inner};`] });
    else if (change.op === "createTable")
      groups.push({ lines: block("schema.create", change.table, tableLines(change.structure)) });
    else
      groups.push({
        lines: [
          ...notes,
          `${change.op === "renameTable" ? call("schema.rename", change.table, change.to) : call("schema.drop", change.table)};`,
        ],
      });
    tables = applied(tables, change);
  }
  const body = groups.flatMap(({ table, lines }, i) => [
    ...(i > 0 ? [""] : []),
    ...(table === undefined ? lines : block("schema.table", table, lines)),
  ]);
  const columns = changes.flatMap((change) =>
    change.op === "createTable" ? change.structure.columns : "column" in change ? [change.column] : [],
  );
  return [
    `import { defineMigration${columns.some(({ defaultSql }) => defaultSql !== undefined) ? ", raw" : ""} } from "eloquent-ts";`,
    "",
    ...(note ? [comment(note)] : []),
    "export default defineMigration({",
    ...(connection === undefined ? [] : [`  connection: ${JSON.stringify(connection)},`]),
    `  up(${body.length > 0 ? "" : "_"}schema) {`,
    ...indented(
      body.length > 0 ? body : ["// Record steps with create(), table(), raw(sql, undo) or run(async (db) => { … })."],
      2,
    ),
    "  },",
    "});",
    "",
  ].join("\n");
}

/** A name that says what the changes do. */
export function suggestedName(changes: readonly SchemaChange[]): string {
  const tables = [...new Set(changes.map(({ table }) => table))];
  const [first] = changes;
  if (changes.length === 1 && first?.op === "addColumn") return snakeCase(`add_${first.column.name}_to_${first.table}`);
  const verb =
    changes.every(({ op }) => op === "createTable" || op === "addForeignKey") && first?.op === "createTable"
      ? "create"
      : changes.every(({ op }) => op === "dropTable")
        ? "drop"
        : "update";
  return snakeCase(`${verb}_${tables.length > 3 ? `${tables.length}_tables` : tables.join("_and_")}`);
}
