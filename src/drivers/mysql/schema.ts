import { UnsupportedError } from "../../errors.js";
import { digest } from "../../peers.js";
import { type ColumnSpec, isIncrementing, isNumeric, isText } from "../../schema/spec.js";
import { type ColumnStructure, columnNamed, type IndexStructure, type TableStructure } from "../../schema/structure.js";
import type { Executor } from "../driver.js";
import { runSql, SqlSchema, type Steps } from "../sql/schema.js";
import { exactCollation, FILTER_PREFIX, quoteName, type Server } from "./dialect.js";
import { introspect, tableNames } from "./introspection.js";

/** The longest text that fits an index entry in utf8mb4. */
const MAX_INDEXED = 768;

function byCodePoint(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** The DDL of MySQL and MariaDB. A change is one statement where it can be, since a failed migration cannot roll back. */
export class MysqlSchema extends SqlSchema {
  protected readonly engine = "mysql";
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
      return `ENUM(${spec.values
        .toSorted(byCodePoint)
        .map((value) => this.text(value))
        .join(", ")})`;
    return `${super.typeOf(spec)}${spec.unsigned && isNumeric(spec) ? " UNSIGNED" : ""}`;
  }

  protected override literal(value: unknown, spec: ColumnSpec): string {
    // MySQL takes a default for these types only as an expression.
    return ["text", "json", "binary"].includes(spec.type)
      ? `(${super.literal(value, spec)})`
      : super.literal(value, spec);
  }

  protected columnSql(_table: string, column: ColumnStructure): string {
    const fallback = this.defaultSql(column);
    const isCollated = ["string", "text", "enum", "uuid", "objectId"].includes(column.type) && !column.storage?.mysql;
    const parts = [
      this.name(column.name),
      this.typeOf(column),
      isCollated && `CHARACTER SET utf8mb4 COLLATE ${exactCollation(this.server)}`,
      column.notNull ? "NOT NULL" : "NULL",
      fallback && `DEFAULT ${fallback}`,
      isIncrementing(column) && "AUTO_INCREMENT",
      column.comment && `COMMENT ${this.text(column.comment)}`,
    ];
    return parts.filter(Boolean).join(" ");
  }

  private filterColumn({ name }: IndexStructure): string {
    return this.name(FILTER_PREFIX + digest(name).slice(0, 12));
  }

  /** There are no partial indexes. A unique one gets a hidden column that is null for the rows left out; any other covers all rows. */
  private indexParts(index: IndexStructure, table: TableStructure | undefined): string[] {
    const columns = index.columns.map((name) => {
      const column = table && columnNamed(table, name);
      const isLong =
        column &&
        ["text", "string", "binary"].includes(column.type) &&
        (column.length ?? Number.POSITIVE_INFINITY) > MAX_INDEXED;
      return isLong && !index.unique ? `${this.name(name)}(191)` : this.name(name);
    });
    const filter = index.unique && index.where ? [this.filterColumn(index)] : [];
    const key = `${index.unique ? "UNIQUE " : ""}INDEX ${this.name(index.name)} (${[...columns, ...filter].join(", ")})`;
    return [
      ...filter.map((name) => `${name} TINYINT AS (CASE WHEN ${this.filterSql(index)} THEN 1 END) VIRTUAL INVISIBLE`),
      key,
    ];
  }

  protected override createTable(structure: TableStructure): Steps {
    const body = [
      ...this.tableBody({ ...structure, foreignKeys: [] }),
      ...structure.indexes.flatMap((index) => this.indexParts(index, structure)),
      ...structure.foreignKeys.map((key) => this.foreignKeySql(key)),
    ];
    return [
      `CREATE TABLE ${this.name(structure.name)} (\n  ${body.join(",\n  ")}\n) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE ${exactCollation(this.server)}`,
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
    // Between an ENUM and a number, the server converts a member's position and not its text.
    const mayUsePositions = old ? (old.values ? !isText(column) : column.values && !isText(old)) : false;
    const asText: ColumnStructure = { name: column.name, type: "string", length: 255, notNull: old?.notNull };
    return [...(mayUsePositions ? [modify(asText)] : []), modify(column)];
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
    return [this.alter(table, ...this.indexParts(index, structure).map((part) => `ADD ${part}`))];
  }

  protected override dropIndex(table: string, name: string, before: TableStructure | undefined): Steps {
    const index = before?.indexes.find((known) => known.name === name);
    return [
      this.alter(
        table,
        `DROP INDEX ${this.name(name)}`,
        ...(index?.unique && index.where ? [`DROP COLUMN ${this.filterColumn(index)}`] : []),
      ),
    ];
  }

  protected override dropForeignKey(table: string, name: string): Steps {
    return [this.alter(table, `DROP FOREIGN KEY ${this.name(name)}`)];
  }

  override storesAlike(live: ColumnSpec, wanted: ColumnSpec): boolean {
    // MariaDB reports JSON as LONGTEXT.
    return super.storesAlike(live, wanted) || (live.type === "text" && wanted.type === "json" && this.server.isMariaDb);
  }

  tableNames(on: Executor): Promise<string[]> {
    return tableNames(on);
  }

  introspect(on: Executor): Promise<TableStructure[]> {
    return introspect(on, this.server);
  }

  async dropAll(on: Executor): Promise<void> {
    const tables = await this.introspect(on);
    for (const { name, foreignKeys } of tables) {
      if (foreignKeys.length > 0)
        await runSql(on, this.alter(name, ...foreignKeys.map((key) => `DROP FOREIGN KEY ${this.name(key.name)}`)));
    }
    if (tables.length > 0) await runSql(on, `DROP TABLE ${tables.map(({ name }) => this.name(name)).join(", ")}`);
  }
}
