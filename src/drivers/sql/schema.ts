import { UnsupportedError } from "../../errors.js";
import { storageTypeOf } from "../../schema/column-types.js";
import { groupBy, isSame, type Values } from "../../schema/data.js";
import type { SqlStorage } from "../../schema/spec.js";
import { type ColumnSpec, isIncrementing } from "../../schema/spec.js";
import {
  type CheckStructure,
  type ColumnStructure,
  defaultOf,
  type ForeignKeyStructure,
  type IndexStructure,
  isPartial,
  type LiveTable,
  type ReferentialAction,
  type SchemaChange,
  type TableStructure,
} from "../../schema/structure.js";
import type { DumpRequest, Executor, OtherSchemas, SchemaEditor, SchemaStep } from "../driver.js";
import { writeSqlTime } from "../instants.js";
import { filterSql } from "./conflict.js";
import { asJsonItem } from "./dialect.js";
import { quoteName, quoteText } from "./tokens.js";

export type Change<Op extends SchemaChange["op"]> = Extract<SchemaChange, { op: Op }>;
/** A string is one statement. */
export type Steps = (string | SchemaStep)[];

export function runSql(on: Executor, sql: string, ...bindings: unknown[]): Promise<Values[]> {
  return on.raw({ sql, bindings });
}

export function quotedTexts(sql: string): string[] {
  return [...sql.matchAll(/'((?:[^']|'')*)'/g)].map(([, text = ""]) => text.replaceAll("''", "'"));
}

export function actionOf(rule: unknown): ReferentialAction | undefined {
  return rule === "CASCADE" || rule === "SET NULL" || rule === "RESTRICT" ? rule : undefined;
}

export function nonEmpty<Item>(items: Item[]): Item[] | undefined {
  return items.length > 0 ? items : undefined;
}

export function hasSameDefault(a: ColumnStructure, b: ColumnStructure): boolean {
  return isSame([a.default, a.defaultNow, a.defaultSql], [b.default, b.defaultNow, b.defaultSql]);
}

export function hasSameCollation(a: ColumnSpec, b: ColumnSpec): boolean {
  return isSame([a.collation, a.caseInsensitive], [b.collation, b.caseInsensitive]);
}

/** The rows of a catalog query by one of their columns. */
export function rowsBy(rows: readonly Values[], column: string): Map<string, Values[]> {
  return groupBy(rows, (row) => String(row[column]));
}

/** The DDL that SQL engines share. Values in DDL cannot be bound, so each goes through `literal`. */
export abstract class SqlSchema implements SchemaEditor {
  protected abstract readonly now: string;
  abstract readonly engine: keyof SqlStorage;
  protected abstract columnSql(table: string, column: ColumnStructure): string;
  protected abstract changeColumn(table: string, column: ColumnStructure, before: TableStructure | undefined): Steps;
  protected abstract setPrimary(table: string, columns: readonly string[], before: TableStructure | undefined): Steps;
  abstract tableNames(on: Executor): Promise<string[]>;
  abstract introspect(on: Executor, others?: OtherSchemas): Promise<LiveTable[]>;
  abstract sampleTypes(on: Executor, table: LiveTable, allTables: readonly string[]): Promise<LiveTable>;
  abstract dump(on: Executor, request: DumpRequest): Promise<string[]>;
  abstract dropAll(on: Executor, known: readonly string[]): Promise<void>;

  restore(on: Executor, statement: string): Promise<unknown> {
    return runSql(on, statement);
  }

  protected typeOf(spec: ColumnSpec): string {
    return storageTypeOf(spec, this.engine);
  }

  protected name(name: string): string {
    return quoteName(name);
  }

  protected tableName(name: string): string {
    return this.name(name);
  }

  protected unsupported(what: string): never {
    throw new UnsupportedError(
      `${{ sqlite: "SQLite", postgres: "PostgreSQL", mysql: "MySQL" }[this.engine]} does not have ${what}.`,
    );
  }

  protected generatedSql({ generated, virtual }: ColumnStructure): string | undefined {
    return generated && `GENERATED ALWAYS AS (${generated}) ${virtual ? "VIRTUAL" : "STORED"}`;
  }

  protected constraintSql({ name, sql }: CheckStructure): string {
    return `CONSTRAINT ${this.name(name)} CHECK (${sql})`;
  }

  protected addCheck(table: string, check: CheckStructure): Steps {
    return [this.alter(table, `ADD ${this.constraintSql(check)}`)];
  }

  protected dropCheck(table: string, name: string, _before: TableStructure | undefined): Steps {
    return [this.alter(table, `DROP CONSTRAINT ${this.name(name)}`)];
  }

  protected partitionSql({ partitionBy }: TableStructure): string {
    return partitionBy ? ` PARTITION BY ${partitionBy}` : "";
  }

  private kindOf(structure: TableStructure | undefined): string {
    if (structure?.view?.materialized && this.engine !== "postgres") this.unsupported("materialized views");
    return structure?.view ? `${structure.view.materialized ? "MATERIALIZED " : ""}VIEW` : "TABLE";
  }

  protected createView(structure: TableStructure): Steps {
    const { name, view, indexes } = structure;
    return [
      `CREATE ${this.kindOf(structure)} ${this.tableName(name)} AS ${view?.sql}`,
      ...indexes.flatMap((index) => this.addIndex(name, index, structure)),
    ];
  }

  protected renameTable(table: string, to: string): Steps {
    return [this.alter(table, `RENAME TO ${this.name(to)}`)];
  }

  /** The keys of an index, in brackets. */
  protected keysSql({ columns, descending, expression }: IndexStructure): string {
    return `(${expression ?? columns.map((name) => `${this.name(name)}${descending?.includes(name) ? " DESC" : ""}`).join(", ")})`;
  }

  protected names(names: readonly string[]): string {
    return `(${names.map((name) => this.name(name)).join(", ")})`;
  }

  protected text(text: string): string {
    return quoteText(text);
  }

  protected literal(value: unknown, spec: ColumnSpec): string {
    if (spec.type === "json") return this.text(JSON.stringify(value));
    if (spec.type === "array") return this.text(JSON.stringify(asJsonItem(value)));
    if (value instanceof Date) return this.text(writeSqlTime(value));
    if (Buffer.isBuffer(value)) return `X'${value.toString("hex")}'`;
    if (typeof value === "boolean" || typeof value === "number" || typeof value === "bigint" || spec.type === "decimal")
      return String(value).toUpperCase();
    return this.text(String(value));
  }

  protected defaultSql(column: ColumnStructure): string | undefined {
    const value = defaultOf(column);
    if (column.defaultSql !== undefined) return `(${column.defaultSql})`;
    return column.defaultNow ? this.now : value === undefined ? undefined : this.literal(value, column);
  }

  /** What keeps an enum to its members and an unsigned number from going below zero. */
  protected checkSql(column: ColumnStructure): string | undefined {
    if (column.values)
      return `CHECK (${this.name(column.name)} IN (${column.values.map((value) => this.text(value)).join(", ")}))`;
    return column.unsigned && !isIncrementing(column) ? `CHECK (${this.name(column.name)} >= 0)` : undefined;
  }

  protected foreignKeySql({ name, columns, table, references, onDelete, onUpdate }: ForeignKeyStructure): string {
    const actions = `${onDelete ? ` ON DELETE ${onDelete}` : ""}${onUpdate ? ` ON UPDATE ${onUpdate}` : ""}`;
    return `CONSTRAINT ${this.name(name)} FOREIGN KEY ${this.names(columns)} REFERENCES ${this.tableName(table)} ${this.names(references)}${actions}`;
  }

  protected alter(table: string, ...clauses: string[]): string {
    return `ALTER TABLE ${this.tableName(table)} ${clauses.join(", ")}`;
  }

  protected tableBody({ name, columns, primary, foreignKeys, checks = [] }: TableStructure): string[] {
    return [
      ...columns.map((column) => this.columnSql(name, column)),
      ...(primary.length > 0 ? [`PRIMARY KEY ${this.names(primary)}`] : []),
      ...foreignKeys.map((key) => this.foreignKeySql(key)),
      ...checks.map((check) => this.constraintSql(check)),
    ];
  }

  protected createTable(structure: TableStructure): Steps {
    const { name, indexes } = structure;
    return [
      `CREATE TABLE ${this.tableName(name)} (\n  ${this.tableBody(structure).join(",\n  ")}\n)${this.partitionSql(structure)}`,
      ...indexes.flatMap((index) => this.addIndex(name, index, structure)),
    ];
  }

  protected addColumn(table: string, column: ColumnStructure): Steps {
    return [this.alter(table, `ADD COLUMN ${this.columnSql(table, column)}`)];
  }

  protected renameColumn({ table, name, to }: Change<"renameColumn">, _after: TableStructure | undefined): Steps {
    return [this.alter(table, `RENAME COLUMN ${this.name(name)} TO ${this.name(to)}`)];
  }

  protected filterSql({ where = {}, whereSql }: IndexStructure): string {
    return (
      whereSql ??
      filterSql(
        where,
        (name) => this.name(name),
        (text) => this.text(text),
      )
    );
  }

  protected addIndex(table: string, index: IndexStructure, _structure: TableStructure | undefined): Steps {
    const head = `CREATE ${index.unique ? "UNIQUE " : ""}INDEX ${this.name(index.name)} ON ${this.tableName(table)} ${index.method ? `USING ${index.method} ` : ""}${this.keysSql(index)}`;
    return [isPartial(index) ? `${head} WHERE ${this.filterSql(index)}` : head];
  }

  protected dropIndex(_table: string, name: string, _before: TableStructure | undefined): Steps {
    return [`DROP INDEX ${this.name(name)}`];
  }

  protected addForeignKey(table: string, key: ForeignKeyStructure): Steps {
    return [this.alter(table, `ADD ${this.foreignKeySql(key)}`)];
  }

  protected dropForeignKey(table: string, name: string, _before: TableStructure | undefined): Steps {
    return [this.alter(table, `DROP CONSTRAINT ${this.name(name)}`)];
  }

  protected dropTable(table: string, before: TableStructure | undefined): Steps {
    return [`DROP ${this.kindOf(before)} ${this.tableName(table)}`];
  }

  /** Without a change feed, there is nothing to set up. */
  protected setWatchable(_table: string, _isWatchable: boolean): Steps {
    return [];
  }

  /** Whether a full-text index has to be made anew for a change to its table. */
  protected disturbs(_change: SchemaChange, _index: IndexStructure, _before: TableStructure): boolean {
    return false;
  }

  private keepingFullText(change: SchemaChange, before?: TableStructure, after?: TableStructure): Steps {
    const steps = this.steps(change, before, after);
    if (!before || !after) return steps;
    const names = before.indexes
      .filter((index) => index.type === "fulltext" && this.disturbs(change, index, before))
      .map(({ name }) => name);
    return [
      ...names.flatMap((name) => this.dropIndex(before.name, name, before)),
      ...steps,
      ...after.indexes.flatMap((index) => (names.includes(index.name) ? this.addIndex(after.name, index, after) : [])),
    ];
  }

  private steps(change: SchemaChange, before: TableStructure | undefined, after: TableStructure | undefined): Steps {
    const { table } = change;
    switch (change.op) {
      case "createTable":
        return change.structure.view ? this.createView(change.structure) : this.createTable(change.structure);
      case "dropTable":
        return this.dropTable(table, before);
      case "setWatchable":
        return this.setWatchable(table, change.watchable);
      case "renameTable":
        return this.renameTable(table, change.to);
      case "addColumn":
        return this.addColumn(table, change.column);
      case "changeColumn":
        return this.changeColumn(table, change.column, before);
      case "dropColumn":
        return [this.alter(table, `DROP COLUMN ${this.name(change.name)}`)];
      case "renameColumn":
        return this.renameColumn(change, after);
      case "setPrimary":
        return this.setPrimary(table, change.columns, before);
      case "addIndex":
        return this.addIndex(table, change.index, before);
      case "dropIndex":
        return this.dropIndex(table, change.name, before);
      case "addForeignKey":
        return this.addForeignKey(table, change.foreignKey);
      case "dropForeignKey":
        return this.dropForeignKey(table, change.name, before);
      case "addCheck":
        return this.addCheck(table, change.check);
      case "dropCheck":
        return this.dropCheck(table, change.name, before);
    }
  }

  plan(change: SchemaChange, before: TableStructure | undefined, after: TableStructure | undefined): SchemaStep[] {
    const indexes =
      change.op === "createTable" ? change.structure.indexes : change.op === "addIndex" ? [change.index] : [];
    const expiring = indexes.find(({ expireAfterSeconds }) => expireAfterSeconds !== undefined);
    if (expiring)
      throw new UnsupportedError(`The index ${expiring.name} has expireAfterSeconds, which only MongoDB has.`);
    if (indexes.some(({ shardKey }) => shardKey))
      throw new UnsupportedError(`${change.table} has a shardKey, which only MongoDB has.`);
    return this.keepingFullText(change, before, after).map((step) =>
      typeof step === "string" ? { text: step, run: async (on) => void (await runSql(on, step)) } : step,
    );
  }

  rebuilds(_change: SchemaChange): boolean {
    return false;
  }

  storesAlike(live: ColumnSpec, wanted: ColumnSpec): boolean {
    // An engine has many spellings for a type that the ORM does not model.
    if (wanted.storage?.[this.engine]) return true;
    if (live.type === "native" || wanted.type === "native") return wanted.type === "native";
    if (live.element && wanted.element) return this.storesAlike(live.element, wanted.element);
    // A model that does not state a small size or a time's precision fits any.
    const isTime = live.type === "timestamp" || live.type === "time";
    const stated = {
      ...live,
      bits: wanted.bits && live.bits,
      precision: isTime && wanted.precision === undefined ? undefined : live.precision,
      storage: undefined,
    };
    const stored = (spec: ColumnSpec): string => this.typeOf({ ...spec, format: undefined }).replace("VARCHAR", "CHAR");
    return (
      stored(stated) === stored(wanted) &&
      (!wanted.caseInsensitive || live.caseInsensitive === true) &&
      isIncrementing(live) === isIncrementing(wanted) &&
      isSame(live.values?.toSorted(), wanted.values?.toSorted())
    );
  }
}

/** The reverse of `storageTypeOf`, with the usual synonyms. What is not modelled is `native`. */
export function specOfType(declared: string, isIncrementing: boolean): ColumnSpec {
  const dimensions = /^(?:(?:\w+\.)?vector|F32_BLOB)\((\d+)\)$/.exec(declared)?.[1];
  if (dimensions) return { type: "vector", length: Number(dimensions) };
  const [, name = "", first, second] =
    /^\s*([a-z][a-z\d ]*?)\s*(?:\((\d+)(?:\s*,\s*(\d+))?\))?(?:\s+unsigned)?\s*$/i.exec(declared) ?? [];
  const type = name.toLowerCase();
  const unsigned = /unsigned/i.test(declared) || undefined;
  if (/^(tiny|small|medium)?int(eger)?$/.test(type))
    return isIncrementing
      ? { type: "increments", unsigned }
      : { type: "int", unsigned, bits: ({ t: 8, s: 16, m: 24 } as const)[type[0] as "t"] };
  if (type === "bigint") return { type: isIncrementing ? "bigIncrements" : "bigint", unsigned };
  if (/^(decimal|numeric)$/.test(type) && first)
    return { type: "decimal", precision: Number(first), scale: Number(second ?? 0), unsigned };
  if (/^(double( precision)?|real|float)$/.test(type)) return { type: "float", unsigned };
  if (/^n?(var)?char(acter)?( varying)?$/.test(type))
    return first
      ? { type: "string", length: Number(first), fixed: !type.includes("var") || undefined }
      : { type: "text" };
  if (/^((tiny|medium|long)?text|clob)$/.test(type)) return { type: "text" };
  if (/^((tiny|medium|long)?blob|bytea|varbinary)$/.test(type))
    return { type: "binary", length: type === "varbinary" ? Number(first) : undefined };
  const simple: Record<string, ColumnSpec["type"]> = {
    boolean: "boolean",
    bool: "boolean",
    date: "date",
    time: "time",
    datetime: "timestamp",
    timestamp: "timestamp",
    uuid: "uuid",
    json: "json",
    jsonb: "json",
    "json text": "json",
  };
  return Object.hasOwn(simple, type)
    ? { type: simple[type] as ColumnSpec["type"] }
    : { type: "native", nativeType: declared };
}
