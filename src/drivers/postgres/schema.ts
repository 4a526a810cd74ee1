import { MigrationError } from "../../errors.js";
import { constraintName } from "../../schema/naming.js";
import { type ColumnSpec, isIncrementing, isText } from "../../schema/spec.js";
import {
  type ColumnStructure,
  columnNamed,
  type IndexStructure,
  type LiveTable,
  type SchemaChange,
  type TableStructure,
} from "../../schema/structure.js";
import { exactIso } from "../../schema/temporal.js";
import type { DumpRequest, Executor, OtherSchemas } from "../driver.js";
import { type Change, hasSameCollation, hasSameDefault, runSql, SqlSchema, type Steps } from "../sql/schema.js";
import { dump, unlessItExists } from "./dump.js";
import { introspect, schemasOf, TABLES } from "./introspection.js";
import { createTriggers, dropTriggers } from "./notify-triggers.js";
import { asNativeIndex } from "./search-indexes.js";
import { quoteTable, splitTable } from "./table-names.js";

/** The type by way of which a value has to be cast. */
function castBetween(old: ColumnSpec | undefined, next: ColumnSpec): string {
  if (old?.type === "boolean" || next.type === "boolean") return "::int";
  // A direct cast keeps only 15 digits of a double.
  return old?.type === "float" && next.type === "decimal" ? "::text" : "";
}

/** PostgreSQL's DDL. */
export class PostgresSchema extends SqlSchema {
  readonly engine = "postgres";
  protected readonly now = "now()";

  /** `schema` is the one that the URL names. */
  constructor(private readonly schema?: string) {
    super();
  }

  async prepare(on: Executor): Promise<void> {
    if (this.schema && !(await runSql(on, "SELECT current_schema() AS name"))[0]?.name)
      await runSql(on, `CREATE SCHEMA ${this.name(this.schema)}`);
  }

  /** Text compares and sorts by code point, as on the other engines. */
  private collated(spec: ColumnSpec): string {
    const { collation, caseInsensitive, nativeType, type } = spec.element ?? spec;
    const isExact =
      (isText({ type }) || type === "objectId") && !(spec.storage?.postgres || caseInsensitive || nativeType);
    const name = collation?.postgres ?? (isExact ? "C" : undefined);
    return `${this.typeOf(spec)}${name ? ` COLLATE ${this.name(name)}` : ""}`;
  }

  protected override typeOf(spec: ColumnSpec): string {
    if (spec.storage?.postgres) return spec.storage.postgres;
    if (spec.element) return `${this.typeOf(spec.element)}[]`;
    return spec.caseInsensitive ? "CITEXT" : (spec.type === "enum" && spec.nativeType) || super.typeOf(spec);
  }

  protected override tableName(name: string): string {
    return quoteTable(name);
  }

  protected override checkSql(column: ColumnStructure): string | undefined {
    return column.nativeType && column.values ? undefined : super.checkSql(column);
  }

  private schemaFor(table: string): string[] {
    const [schema] = splitTable(table);
    if (schema === undefined) return [];
    // IF NOT EXISTS would need the right to create schemas, even where this one exists.
    return [
      `DO ${this.text(`BEGIN IF to_regnamespace(${this.text(this.name(schema))}) IS NULL THEN CREATE SCHEMA ${this.name(schema)}; END IF; END`)}`,
    ];
  }

  /** Makes the extension or the enum type that a column needs. */
  private typesFor(column: ColumnSpec): string[] {
    const { caseInsensitive, nativeType, values } = column.element ?? column;
    if (column.type === "vector") return ["CREATE EXTENSION IF NOT EXISTS vector"];
    if (caseInsensitive) return ["CREATE EXTENSION IF NOT EXISTS citext"];
    if (!nativeType || !values) return [];
    return [
      unlessItExists(`CREATE TYPE ${nativeType} AS ENUM (${values.map((value) => this.text(value)).join(", ")})`),
    ];
  }

  private newMembers(old: ColumnSpec, next: ColumnSpec): string[] {
    const [{ nativeType: oldType, values: known }, { nativeType, values }] = [old.element ?? old, next.element ?? next];
    if (!known || !values || !nativeType || nativeType !== oldType) return [];
    if (values.filter((value) => known.includes(value)).join("\0") !== known.join("\0"))
      throw new MigrationError(
        `PostgreSQL cannot remove or reorder the members of the enum ${nativeType}. Give the column another nativeType.`,
      );
    return values.flatMap((value, i) => {
      const place = i === 0 ? `BEFORE ${this.text(known[0] as string)}` : `AFTER ${this.text(values[i - 1] as string)}`;
      return known.includes(value)
        ? []
        : [`ALTER TYPE ${nativeType} ADD VALUE IF NOT EXISTS ${this.text(value)} ${place}`];
    });
  }

  protected override createView(structure: TableStructure): Steps {
    return [...this.schemaFor(structure.name), ...super.createView(structure)];
  }

  protected override renameTable(table: string, to: string): Steps {
    const [[from, old], [schema, name]] = [splitTable(table), splitTable(to)];
    const renamed = old === name ? [] : super.renameTable(table, name);
    if (from === schema) return renamed;
    if (schema === undefined) throw new MigrationError(`To move ${table} to the current schema, use schema.raw().`);
    return [
      ...renamed,
      ...this.schemaFor(to),
      this.alter(from ? `${from}.${name}` : name, `SET SCHEMA ${this.name(schema)}`),
    ];
  }

  /** ALTER TYPE resets a collation and a time's precision, so those that are not to change are read first. */
  private retype(table: string, old: ColumnStructure | undefined, column: ColumnStructure): Steps[number] {
    const name = this.name(column.name);
    const sqlFor = (spec: ColumnSpec, type = this.collated(spec)): string => {
      const isRezoned = old?.type === "timestamp" && spec.type === "timestamp" && old.useTz !== spec.useTz;
      const isEnum = Boolean(spec.values && spec.nativeType);
      // An explicit cast to a shorter text would cut values off, where the implicit one fails.
      const using = isRezoned
        ? ` USING ${name} AT TIME ZONE 'UTC'`
        : isText(spec) && !isEnum
          ? ""
          : ` USING ${name}${isEnum ? "::text" : castBetween(old, spec)}::${this.typeOf(spec)}`;
      return this.alter(table, `ALTER COLUMN ${name} TYPE ${type}${using}`);
    };
    const run = async (on: Executor): Promise<void> => {
      const query =
        "SELECT atttypmod, NULLIF(attcollation, 0)::regcollation::text AS collation FROM pg_attribute WHERE attrelid = ?::regclass AND attname = ?";
      const [{ atttypmod, collation } = {}] = await runSql(on, query, this.tableName(table), column.name);
      const keepsPrecision =
        old?.type === "timestamp" && column.type === "timestamp" && old.precision === column.precision;
      const spec = keepsPrecision ? { ...column, precision: Number(atttypmod) < 0 ? 6 : Number(atttypmod) } : column;
      const keepsCollation =
        collation && old && hasSameCollation(old, column) && this.collated(spec) !== this.typeOf(spec);
      await runSql(on, sqlFor(spec, keepsCollation ? `${this.typeOf(spec)} COLLATE ${collation}` : undefined));
    };
    return { text: sqlFor(column), run };
  }

  protected override text(text: string): string {
    return text.includes("\\") ? `E${super.text(text.replaceAll("\\", "\\\\"))}` : super.text(text);
  }

  protected override literal(value: unknown, spec: ColumnSpec): string {
    if (Buffer.isBuffer(value)) return `decode('${value.toString("hex")}', 'hex')`;
    if (Array.isArray(value) && spec.element) {
      const items = value.map((item) => (item === null ? "NULL" : this.literal(item, spec.element as ColumnSpec)));
      return `ARRAY[${items.join(", ")}]::${this.typeOf(spec)}`;
    }
    return super.literal(value instanceof Date ? exactIso(value) : value, spec);
  }

  protected override defaultSql(column: ColumnStructure): string | undefined {
    // Without a zone, now() would be stored as the session's local time.
    return column.defaultNow && !column.useTz ? "(now() AT TIME ZONE 'UTC')" : super.defaultSql(column);
  }

  private checkName(column: string): string {
    return this.name(constraintName("eloquent", [column], "check"));
  }

  private replaceCheck(oldName: string, column: ColumnStructure): string[] {
    const check = this.checkSql(column);
    return [
      `DROP CONSTRAINT IF EXISTS ${this.checkName(oldName)}`,
      ...(check ? [`ADD CONSTRAINT ${this.checkName(column.name)} ${check}`] : []),
    ];
  }

  protected columnSql(_table: string, column: ColumnStructure): string {
    const [fallback, check] = [this.defaultSql(column), this.checkSql(column)];
    const parts = [
      this.name(column.name),
      this.collated(column),
      isIncrementing(column) && "GENERATED BY DEFAULT AS IDENTITY",
      this.generatedSql(column),
      column.notNull && "NOT NULL",
      fallback && `DEFAULT ${fallback}`,
      check && `CONSTRAINT ${this.checkName(column.name)} ${check}`,
    ];
    return parts.filter(Boolean).join(" ");
  }

  private comment(table: string, { name, comment }: ColumnStructure): string {
    return `COMMENT ON COLUMN ${this.tableName(table)}.${this.name(name)} IS ${comment === undefined ? "NULL" : this.text(comment)}`;
  }

  protected override createTable(structure: TableStructure): Steps {
    return [
      ...this.schemaFor(structure.name),
      ...new Set(structure.columns.flatMap((column) => this.typesFor(column))),
      ...super.createTable(structure),
      ...(structure.watchable ? createTriggers(structure.name) : []),
      ...structure.columns.filter(({ comment }) => comment).map((column) => this.comment(structure.name, column)),
    ];
  }

  protected override setWatchable(table: string, isWatchable: boolean): Steps {
    return [...dropTriggers(table), ...(isWatchable ? createTriggers(table) : [])];
  }

  protected override addIndex(table: string, index: IndexStructure, structure: TableStructure | undefined): Steps {
    return [
      ...(index.type === "trigram" ? ["CREATE EXTENSION IF NOT EXISTS pg_trgm"] : []),
      ...super.addIndex(table, index.type ? asNativeIndex(index, structure) : index, structure),
    ];
  }

  /** The expression says which columns may be null. */
  protected override disturbs(change: SchemaChange, { columns }: IndexStructure, before: TableStructure): boolean {
    if (change.op !== "changeColumn" || columns.length === 1) return false;
    const { name, notNull } = change.column;
    return columns.includes(name) && columnNamed(before, name)?.notNull !== notNull;
  }

  protected override addColumn(table: string, column: ColumnStructure): Steps {
    return [
      ...this.typesFor(column),
      ...super.addColumn(table, column),
      ...(column.comment ? [this.comment(table, column)] : []),
    ];
  }

  protected override renameColumn(change: Change<"renameColumn">, after: TableStructure | undefined): Steps {
    const column = after && columnNamed(after, change.to);
    return [
      ...super.renameColumn(change, after),
      ...(column && this.checkSql(column) ? [this.alter(change.table, ...this.replaceCheck(change.name, column))] : []),
    ];
  }

  protected changeColumn(table: string, column: ColumnStructure, before: TableStructure | undefined): Steps {
    const old = before && columnNamed(before, column.name);
    const name = this.name(column.name);
    const alter = (action: string): string => this.alter(table, `ALTER COLUMN ${name} ${action}`);
    const fallback = this.defaultSql(column);
    const [dropCheck, addCheck] = this.replaceCheck(column.name, column);
    const steps: Steps = [this.alter(table, dropCheck as string)];
    if (old && isIncrementing(old) && !isIncrementing(column)) steps.push(alter("DROP IDENTITY IF EXISTS"));
    const isRetyped = !old || this.collated(old) !== this.collated(column);
    // A default has to go while a value of another kind takes the column.
    const resetsDefault =
      !old ||
      !hasSameDefault(old, column) ||
      old.type !== column.type ||
      (isRetyped && !isText(column)) ||
      old.nativeType !== column.nativeType;
    if (old?.generated && !column.generated) steps.push(alter("DROP EXPRESSION"));
    else if (column.generated !== old?.generated) {
      if (!old?.generated)
        throw new MigrationError(
          `PostgreSQL cannot make ${table}.${column.name} a generated column. Drop it, and add it again.`,
        );
      steps.push(alter(`SET EXPRESSION AS (${column.generated})`));
    }
    if (!isIncrementing(column) && !column.generated && resetsDefault) steps.push(alter("DROP DEFAULT"));
    if (isRetyped) steps.push(...this.typesFor(column), this.retype(table, old, column));
    if (old) steps.push(...this.newMembers(old, column));
    steps.push(alter(`${column.notNull ? "SET" : "DROP"} NOT NULL`));
    if (fallback && resetsDefault) steps.push(alter(`SET DEFAULT ${fallback}`));
    if (old && !isIncrementing(old) && isIncrementing(column)) {
      const sequence = `pg_get_serial_sequence(${this.text(this.tableName(table))}, ${this.text(column.name)})`;
      steps.push(
        alter("DROP DEFAULT"),
        alter("ADD GENERATED BY DEFAULT AS IDENTITY"),
        `SELECT setval(${sequence}, GREATEST(MAX(${name}), 1)) FROM ${this.tableName(table)}`,
      );
    }
    return [
      ...steps,
      ...(addCheck ? [this.alter(table, addCheck)] : []),
      ...(old?.comment === column.comment ? [] : [this.comment(table, column)]),
    ];
  }

  protected setPrimary(table: string, columns: readonly string[]): Steps {
    const drop = async (on: Executor): Promise<void> => {
      for (const { conname } of await runSql(
        on,
        "SELECT conname FROM pg_constraint WHERE contype = 'p' AND conrelid = ?::regclass",
        this.tableName(table),
      )) {
        await runSql(on, this.alter(table, `DROP CONSTRAINT ${this.name(String(conname))}`));
      }
    };
    return [
      { text: `-- drop the primary key of ${this.name(table)}`, run: drop },
      ...(columns.length > 0 ? [this.alter(table, `ADD PRIMARY KEY ${this.names(columns)}`)] : []),
    ];
  }

  // In a table that was adopted, a unique index may belong to a constraint.
  protected override dropIndex(table: string, name: string, before: TableStructure | undefined): Steps {
    const [schema] = splitTable(table);
    return [
      ...(before?.view ? [] : [this.alter(table, `DROP CONSTRAINT IF EXISTS ${this.name(name)}`)]),
      `DROP INDEX IF EXISTS ${schema === undefined ? "" : `${this.name(schema)}.`}${this.name(name)}`,
    ];
  }

  async tableNames(on: Executor): Promise<string[]> {
    const rows = await runSql(
      on,
      `SELECT relname FROM (${TABLES}) AS t WHERE relkind IN ('r', 'p') ORDER BY relname`,
      schemasOf([]),
    );
    return rows.map(({ relname }) => String(relname));
  }

  introspect(on: Executor, others: OtherSchemas = []): Promise<LiveTable[]> {
    // A URL that names a schema, as one for each tenant does, keeps a pull inside it.
    return introspect(on, others === "owned" && this.schema ? [] : others);
  }

  /** A column's type says all there is to know. */
  async sampleTypes(_on: Executor, table: LiveTable): Promise<LiveTable> {
    return table;
  }

  dump(on: Executor, request: DumpRequest): Promise<string[]> {
    return dump(on, request);
  }

  async dropAll(on: Executor, known: readonly string[]): Promise<void> {
    const query = `SELECT t.oid::regclass::text AS name, t.relname, t.relkind::text, c.relnamespace::regnamespace::text = quote_ident(current_schema()) AS current FROM (${TABLES}) AS t JOIN pg_class c USING (oid)`;
    const tables = (await runSql(on, query, schemasOf(known))).filter(
      ({ relname, current }) => current || known.includes(String(relname)),
    );
    for (const [kinds, word] of [
      ["v", "VIEW"],
      ["m", "MATERIALIZED VIEW"],
      ["rp", "TABLE"],
    ] as const) {
      const names = tables.filter(({ relkind }) => kinds.includes(String(relkind))).map(({ name }) => name);
      if (names.length > 0) await runSql(on, `DROP ${word} IF EXISTS ${names.join(", ")} CASCADE`);
    }
  }
}
