import { digest } from "../../builtins.js";
import { UnsupportedError } from "../../errors.js";
import { type ColumnSpec, hasCollation, isIncrementing, isNumeric, isText } from "../../schema/spec.js";
import {
  type ColumnStructure,
  columnNamed,
  type IndexStructure,
  isPartial,
  type LiveTable,
  type SchemaChange,
  type TableStructure,
} from "../../schema/structure.js";
import type { DumpRequest, Executor } from "../driver.js";
import {
  hasSameCollation,
  hasSameDefault,
  quotedTexts,
  runSql,
  SqlSchema,
  type Steps,
  specOfType,
} from "../sql/schema.js";
import { clausesOf } from "./definition.js";
import { exactCollation, FILTER_PREFIX, quoteName, type Server } from "./dialect.js";
import { dump } from "./dump.js";
import { introspect, tableNames } from "./introspection.js";
import { sampleTypes } from "./sampling.js";
import { SEARCH_PREFIX, searchColumnOf } from "./search.js";

/** The longest text that fits an index entry in utf8mb4. */
const MAX_INDEXED = 768;

function byCodePoint(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** The DDL of MySQL and MariaDB. A change is one statement where it can be, since a failed migration cannot roll back. */
export class MysqlSchema extends SqlSchema {
  readonly engine = "mysql";
  protected readonly now = "(UTC_TIMESTAMP(3))";

  constructor(private readonly server: Server) {
    super();
  }

  protected override name(name: string): string {
    return quoteName(name);
  }

  protected override text(text: string): string {
    return super.text(text.replaceAll("\\", "\\\\"));
  }

  protected override typeOf(spec: ColumnSpec): string {
    if (spec.storage?.mysql) return spec.storage.mysql;
    // An ENUM sorts by its members' positions, so they are listed in the order of their text.
    if (spec.values)
      return `ENUM(${(spec.format?.mysql === "declaredOrder" ? spec.values : spec.values.toSorted(byCodePoint))
        .map((value) => this.text(value))
        .join(", ")})`;
    return `${super.typeOf(spec)}${spec.unsigned && isNumeric(spec) ? " UNSIGNED" : ""}`;
  }

  protected override literal(value: unknown, spec: ColumnSpec): string {
    // MySQL takes a default for these types only as an expression.
    return ["text", "json", "binary", "array"].includes(spec.type)
      ? `(${super.literal(value, spec)})`
      : super.literal(value, spec);
  }

  private columnClauses(
    column: ColumnStructure,
  ): Record<
    "collation" | "generated" | "nullability" | "fallback" | "counter" | "comment",
    string | false | undefined
  > {
    const { isMariaDb } = this.server;
    const caseless = column.caseInsensitive
      ? isMariaDb
        ? "utf8mb4_uca1400_nopad_as_ci"
        : "utf8mb4_0900_as_ci"
      : undefined;
    const collation =
      column.collation?.mysql ??
      caseless ??
      (hasCollation(column) && !column.storage?.mysql && exactCollation(this.server));
    // The function's precision may not be finer than the column's.
    const fallback = column.defaultNow ? `(UTC_TIMESTAMP(${column.precision ?? 3}))` : this.defaultSql(column);
    if (column.generated && column.notNull && isMariaDb)
      throw new UnsupportedError(`MariaDB cannot make the generated column ${column.name} NOT NULL.`);
    return {
      collation: collation && `CHARACTER SET ${collation.split("_")[0]} COLLATE ${collation}`,
      generated: this.generatedSql(column),
      nullability: column.notNull ? "NOT NULL" : !column.generated && "NULL",
      fallback: fallback && `DEFAULT ${fallback}`,
      counter: isIncrementing(column) && "AUTO_INCREMENT",
      comment: column.comment && `COMMENT ${this.text(column.comment)}`,
    };
  }

  protected columnSql(_table: string, column: ColumnStructure): string {
    return [this.name(column.name), this.typeOf(column), ...Object.values(this.columnClauses(column))]
      .filter(Boolean)
      .join(" ");
  }

  /** The live type with only what has changed between two definitions. */
  private editedType(live: string, old: ColumnStructure, next: ColumnStructure): string {
    const members = live.startsWith("enum(") ? quotedTexts(live) : undefined;
    const isUnsorted = members?.some((member, i) => i > 0 && byCodePoint(members[i - 1] as string, member) > 0);
    const type = this.typeOf(isUnsorted ? { ...next, format: { mysql: "declaredOrder" } } : next);
    const found = specOfType(live.replace(" zerofill", ""), isIncrementing(next));
    const isAsRecorded =
      members ||
      found.type === "native" ||
      next.type === "boolean" ||
      this.storesAlike({ ...found, precision: next.precision }, next);
    if (this.typeOf(old) === this.typeOf(next) && isAsRecorded) return live;
    if (live.startsWith("timestamp")) return type.replace(/^DATETIME/, "TIMESTAMP");
    if (live.startsWith("char(") && !old.fixed) return type.replace(/^VARCHAR/, "CHAR");
    return live.endsWith(" zerofill") && next.unsigned ? `${type} ZEROFILL` : type;
  }

  /** Keeps what the migrations do not know of, such as a collation or ON UPDATE. */
  private editedColumn(live: ReadonlyMap<string, string>, old: ColumnStructure, next: ColumnStructure): string {
    const fresh = this.columnClauses(next);
    const isSameKind = old.type === next.type || (hasCollation(old) && hasCollation(next));
    const isGenerated = live.has("GENERATED") && old.generated === next.generated;
    const hasDefault = (live.get("DEFAULT") ?? "DEFAULT NULL") !== "DEFAULT NULL";
    const keeps = (isKept: unknown, ...keywords: string[]): string | false =>
      Boolean(isKept) && keywords.map((keyword) => live.get(keyword) ?? "").join(" ");
    const collation = keeps(
      isSameKind && hasCollation(next) && hasSameCollation(old, next),
      "CHARACTER SET",
      "COLLATE",
    );
    return [
      this.editedType(live.get("TYPE") as string, old, next),
      collation || fresh.collation,
      keeps(isGenerated, "GENERATED") || fresh.generated,
      !(isGenerated && this.server.isMariaDb) && fresh.nullability,
      keeps(isSameKind && hasDefault && fresh.fallback && hasSameDefault(old, next), "DEFAULT") || fresh.fallback,
      isSameKind &&
        live.has("ON UPDATE") &&
        (old.precision === next.precision
          ? live.get("ON UPDATE")
          : `ON UPDATE CURRENT_TIMESTAMP(${next.precision ?? 3})`),
      fresh.counter,
      keeps(true, "INVISIBLE", "WITH", "/*"),
      keeps(old.comment === next.comment, "COMMENT") || fresh.comment,
      keeps(isSameKind || old.type !== "json", "CHECK"),
    ]
      .filter((part) => typeof part === "string" && part.trim())
      .join(" ");
  }

  private filterColumn({ name }: IndexStructure): string {
    return this.name(FILTER_PREFIX + digest(name).slice(0, 12));
  }

  /** The server has no use for the language, which is kept for `db:pull`. */
  private fullTextParts(table: string, { name, columns, language = "" }: IndexStructure): string[] {
    const column = this.name(searchColumnOf(table, columns));
    const text = `CONCAT_WS(' ', ${columns.map((one) => this.name(one)).join(", ")})`;
    return [
      `${column} LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci AS (${text}) STORED INVISIBLE`,
      `FULLTEXT INDEX ${this.name(name)} (${column}) COMMENT ${this.text(language)}`,
    ];
  }

  /** The hidden column is named after the table and its columns. */
  protected override disturbs(change: SchemaChange, { columns }: IndexStructure): boolean {
    return change.op === "renameTable" || (change.op === "renameColumn" && columns.includes(change.name));
  }

  /** An index that was adopted has no hidden column, and one of a step that is run again is gone already. */
  private dropFullText(table: string, name: string): Steps {
    const drop = `DROP INDEX ${this.name(name)}`;
    const run = async (on: Executor): Promise<void> => {
      const parts = (await runSql(on, `SHOW INDEX FROM ${this.name(table)}`)).filter(
        ({ Key_name }) => Key_name === name,
      );
      const hidden = parts.map((part) => String(part.Column_name)).filter((column) => column.startsWith(SEARCH_PREFIX));
      if (parts.length > 0)
        await runSql(on, this.alter(table, drop, ...hidden.map((column) => `DROP COLUMN ${this.name(column)}`)));
    };
    return [{ text: this.alter(table, drop), run }];
  }

  /** There are no partial indexes. A unique one gets a hidden column that is null for the rows left out; any other covers all rows. */
  private indexParts(owner: string, index: IndexStructure, table: TableStructure | undefined): string[] {
    if (index.type === "fulltext") return this.fullTextParts(owner, index);
    const { method = "btree" } = index;
    if (!["btree", "hash", "fulltext", "spatial"].includes(method)) this.unsupported(`the index method ${method}`);
    const kind = method === "fulltext" || method === "spatial" ? `${method.toUpperCase()} ` : "";
    const columns = index.columns.map((name) => {
      const column = table && columnNamed(table, name);
      const isLong =
        column &&
        ["text", "string", "binary"].includes(column.type) &&
        (column.length ?? Number.POSITIVE_INFINITY) > MAX_INDEXED;
      return `${this.name(name)}${isLong && !index.unique && !kind ? "(191)" : ""}${index.descending?.includes(name) ? " DESC" : ""}`;
    });
    if (index.expression && this.server.isMariaDb)
      throw new UnsupportedError("MariaDB has no index on an expression. Index a generated column.");
    if (index.expression)
      columns.push(
        index.expression.startsWith("(") || index.expression.startsWith("`")
          ? index.expression
          : `(${index.expression})`,
      );
    const filter = index.unique && isPartial(index) ? [this.filterColumn(index)] : [];
    const key = `${index.unique ? "UNIQUE " : kind}INDEX ${this.name(index.name)} (${[...columns, ...filter].join(", ")})${method === "hash" ? " USING HASH" : ""}`;
    return [
      ...filter.map((name) => `${name} TINYINT AS (CASE WHEN ${this.filterSql(index)} THEN 1 END) VIRTUAL INVISIBLE`),
      key,
    ];
  }

  protected override createTable(structure: TableStructure): Steps {
    const body = [
      ...this.tableBody({ ...structure, foreignKeys: [] }),
      ...structure.indexes.flatMap((index) => this.indexParts(structure.name, index, structure)),
      ...structure.foreignKeys.map((key) => this.foreignKeySql(key)),
    ];
    return [
      `CREATE TABLE ${this.name(structure.name)} (\n  ${body.join(",\n  ")}\n) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE ${exactCollation(this.server)}${this.partitionSql(structure)}`,
    ];
  }

  // An incrementing column has to be a key from its first moment.
  protected override addColumn(table: string, column: ColumnStructure): Steps {
    const add = `ADD COLUMN ${this.columnSql(table, column)}`;
    if (!isIncrementing(column)) return [this.alter(table, add)];
    const run = async (on: Executor): Promise<void> => {
      const replaces = (await this.requiresPrimaryKey(on)) && (await this.hasKey(on, table));
      await runSql(on, this.alter(table, ...(replaces ? ["DROP PRIMARY KEY"] : []), `${add} PRIMARY KEY`));
    };
    return [{ text: this.alter(table, `${add} PRIMARY KEY`), run }];
  }

  private async hasKey(on: Executor, table: string): Promise<boolean> {
    return (await runSql(on, `SHOW INDEX FROM ${this.name(table)} WHERE Key_name = 'PRIMARY'`)).length > 0;
  }

  async requiresPrimaryKey(on: Executor): Promise<boolean> {
    const names = "'sql_require_primary_key', 'innodb_force_primary_key'";
    return (await runSql(on, `SHOW VARIABLES WHERE Variable_name IN (${names}) AND Value = 'ON'`)).length > 0;
  }

  protected changeColumn(table: string, column: ColumnStructure, before: TableStructure | undefined): Steps {
    const old = before && columnNamed(before, column.name);
    if (column.values?.some((value) => value.endsWith(" ")))
      throw new UnsupportedError(
        `MySQL would drop the trailing space from a value of the enum ${table}.${column.name}.`,
      );
    const modify = (to: ColumnStructure): string => this.alter(table, `MODIFY COLUMN ${this.columnSql(table, to)}`);
    const run = async (on: Executor): Promise<void> => {
      const [created] = await runSql(on, `SHOW CREATE TABLE ${this.name(table)}`);
      const live = clausesOf(String(created?.["Create Table"]), this.name(column.name));
      const sql = old && live && this.editedColumn(live, old, column);
      await runSql(on, sql ? this.alter(table, `MODIFY COLUMN ${this.name(column.name)} ${sql}`) : modify(column));
    };
    // Between an ENUM and a number, the server converts a member's position and not its text.
    const mayUsePositions = old ? (old.values ? !isText(column) : column.values && !isText(old)) : false;
    const asText: ColumnStructure = { name: column.name, type: "string", length: 255, notNull: old?.notNull };
    return [...(mayUsePositions ? [modify(asText)] : []), { text: modify(column), run }];
  }

  protected setPrimary(table: string, columns: readonly string[]): Steps {
    const add = columns.length > 0 ? [`ADD PRIMARY KEY ${this.names(columns)}`] : [];
    const run = async (on: Executor): Promise<void> => {
      const hasKey = await this.hasKey(on, table);
      if (hasKey || add.length > 0)
        await runSql(on, this.alter(table, ...(hasKey ? ["DROP PRIMARY KEY"] : []), ...add));
    };
    return [{ text: this.alter(table, "DROP PRIMARY KEY", ...add), run }];
  }

  protected override addIndex(table: string, index: IndexStructure, structure: TableStructure | undefined): Steps {
    return [this.alter(table, ...this.indexParts(table, index, structure).map((part) => `ADD ${part}`))];
  }

  protected override dropIndex(table: string, name: string, before: TableStructure | undefined): Steps {
    const index = before?.indexes.find((known) => known.name === name);
    if (index?.type === "fulltext") return this.dropFullText(table, name);
    return [
      this.alter(
        table,
        `DROP INDEX ${this.name(name)}`,
        ...(index?.unique && isPartial(index) ? [`DROP COLUMN ${this.filterColumn(index)}`] : []),
      ),
    ];
  }

  protected override dropForeignKey(table: string, name: string): Steps {
    return [this.alter(table, `DROP FOREIGN KEY ${this.name(name)}`)];
  }

  override storesAlike(live: ColumnSpec, wanted: ColumnSpec): boolean {
    // MariaDB reports JSON as LONGTEXT.
    return (
      super.storesAlike(live, wanted) ||
      (live.type === "text" && (wanted.type === "json" || wanted.type === "array") && this.server.isMariaDb)
    );
  }

  tableNames(on: Executor): Promise<string[]> {
    return tableNames(on);
  }

  sampleTypes(on: Executor, table: LiveTable): Promise<LiveTable> {
    return sampleTypes(on, table);
  }

  dump(on: Executor, request: DumpRequest): Promise<string[]> {
    return dump(on, request);
  }

  introspect(on: Executor): Promise<LiveTable[]> {
    return introspect(on, this.server);
  }

  async dropAll(on: Executor): Promise<void> {
    const all = await this.introspect(on);
    for (const { name } of all.filter(({ view }) => view)) await runSql(on, `DROP VIEW ${this.name(name)}`);
    const tables = all.filter(({ view }) => !view);
    for (const { name, foreignKeys } of tables) {
      if (foreignKeys.length > 0)
        await runSql(on, this.alter(name, ...foreignKeys.map((key) => `DROP FOREIGN KEY ${this.name(key.name)}`)));
    }
    if (tables.length > 0) await runSql(on, `DROP TABLE ${tables.map(({ name }) => this.name(name)).join(", ")}`);
  }
}
