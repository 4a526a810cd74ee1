import type { EngineName } from "../drivers/driver.js";
import { isSame } from "../schema/data.js";
import { constraintName, snakeCase } from "../schema/naming.js";
import type { ColumnSpec } from "../schema/spec.js";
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
import { Code, call, comment, indented, literal, multiline, withoutStrings } from "./source-text.js";

const SMALL_INTEGERS = { 8: "tinyInteger", 16: "smallInteger", 24: "mediumInteger" };

function typeCall(
  name: string,
  { type, length, precision, scale, values, wide, useTz, nativeType, bits, fixed }: ColumnSpec,
): string {
  switch (type) {
    case "int":
      return call(bits ? SMALL_INTEGERS[bits] : wide ? "foreignId" : "integer", name);
    case "bigint":
      return call("bigInteger", name);
    case "float":
      return call("double", name);
    case "decimal":
      return call(type, name, precision, scale);
    case "string":
      return call(fixed ? "char" : type, name, length === 255 ? undefined : length);
    case "timestamp":
      return call(useTz ? "timestampTz" : type, name);
    default:
      return call(type, name, values ?? length ?? nativeType);
  }
}

function columnCall(column: ColumnStructure): string {
  const { notNull, defaultNow, defaultSql, default: value, generated, format } = column;
  const scalar = column.element ?? column;
  const { type, unsigned, precision, nativeType, collation } = scalar;
  const fallback =
    defaultSql !== undefined
      ? new Code(call("raw", defaultSql))
      : column.type === "binary" && value !== undefined
        ? new Code(call("Buffer.from", value, "hex"))
        : value;
  const calls = [
    "t",
    typeCall(column.name, scalar),
    unsigned && "unsigned()",
    type !== "decimal" && precision !== undefined && call("precision", precision),
    type === "enum" && nativeType && call("nativeType", nativeType),
    scalar.caseInsensitive && "caseInsensitive()",
    collation && call("collation", collation),
    column.element && "array()",
    format && call("format", format),
    generated && call(column.virtual ? "virtualAs" : "storedAs", generated),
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
  if (index.type) {
    const method = { fulltext: "t.fullText", trigram: "t.trigram", hnsw: "t.vectorIndex" }[index.type];
    const calls = [
      call(method, shortest(columns), unconventional(table, index, index.type)),
      index.language && call("language", index.language),
      index.metric && call("metric", index.metric),
    ];
    return calls.filter(Boolean).join(".");
  }
  const kind = index.unique ? "unique" : "index";
  const calls = [
    "t",
    index.expression
      ? call(kind, new Code(call("raw", index.expression)), index.name)
      : call(kind, shortest(index.columns), unconventional(table, index, kind)),
    index.method && call("using", index.method),
    index.descending && call("descending", shortest(index.descending)),
    index.whereSql && call("where", new Code(call("raw", index.whereSql))),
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

function tableLines({
  name,
  columns,
  primary,
  indexes,
  foreignKeys,
  checks = [],
  partitionBy,
  watchable,
}: TableStructure): string[] {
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
    ...checks.map((check) => call("t.check", check.name, check.sql)),
    ...(partitionBy ? [call("t.partitionBy", partitionBy)] : []),
    ...(watchable ? ["t.watchable()"] : []),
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
    case "addCheck":
      return call("t.check", change.check.name, change.check.sql);
    case "dropCheck":
      return call("t.dropCheck", change.name);
    case "setWatchable":
      return call("t.watchable", change.watchable ? undefined : false);
    default:
      return undefined;
  }
}

function block(method: string, table: string, lines: readonly string[]): string[] {
  return [`${call(method, table).slice(0, -1)}, (t) => {`, ...indented(lines), "});"];
}

function creationLines(structure: TableStructure): string[] {
  const { name, view, indexes } = structure;
  if (!view) return block("schema.create", name, tableLines(structure));
  return [
    `${call("schema.view", name, view.sql, view.materialized && { materialized: true })};`,
    ...(indexes.length > 0
      ? block(
          "schema.table",
          name,
          indexes.map((index) => `${indexCall(name, index)};`),
        )
      : []),
  ];
}

/** An engine's own statements for the same changes. */
export interface Dump {
  readonly engine: EngineName;
  readonly statements: readonly string[];
  readonly cleanup: readonly string[];
}

function dumpLines({ engine, statements, cleanup }: Dump, steps: readonly string[]): string[] {
  return [
    "schema.dump(",
    ...indented([
      `"${engine}",`,
      "[",
      ...indented(statements.map((sql) => `${multiline(sql)},`)),
      "],",
      "() => {",
      ...indented(steps),
      "},",
      ...(cleanup.length > 0 ? [`${literal(cleanup)},`] : []),
    ]),
    ");",
  ];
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
  dump?: Dump,
): string {
  const groups: { table?: string; lines: string[] }[] = [];
  let tables = start;
  for (const change of changes) {
    const warning = riskOf(change, tables) ?? cautionOf(change);
    const notes = warning ? [comment(warning)] : [];
    const [inner, last] = [changeCall(change), groups.at(-1)];
    if (inner && last?.table === change.table) last.lines.push(...notes, `${inner};`);
    else if (inner) groups.push({ table: change.table, lines: [...notes, `${inner};`] });
    else if (change.op === "createTable") groups.push({ lines: creationLines(change.structure) });
    else
      groups.push({
        lines: [
          ...notes,
          `${change.op === "renameTable" ? call("schema.rename", change.table, change.to) : call("schema.drop", change.table)};`,
        ],
      });
    tables = applied(tables, change);
  }
  const steps = groups.flatMap(({ table, lines }, i) => [
    ...(i > 0 ? [""] : []),
    ...(table === undefined ? lines : block("schema.table", table, lines)),
  ]);
  const body = dump ? dumpLines(dump, steps) : steps;
  const usesRaw = steps.some((line) => withoutStrings(line).includes("(raw("));
  return [
    `import { defineMigration${usesRaw ? ", raw" : ""} } from "eloquent-ts";`,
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
