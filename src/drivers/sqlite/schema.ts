import { MigrationError } from "../../errors.js";
import { isSame } from "../../schema/data.js";
import { TIME_PATTERN } from "../../schema/formats.js";
import { type ColumnSpec, isIncrementing, isInteger, UNTYPED } from "../../schema/spec.js";
import {
  type CheckStructure,
  type ColumnStructure,
  columnNamed,
  type ForeignKeyStructure,
  type IndexStructure,
  type LiveTable,
  type SchemaChange,
  type TableStructure,
} from "../../schema/structure.js";
import type { DumpRequest, Executor } from "../driver.js";
import { hasSameCollation, hasSameDefault, runSql, SqlSchema, type Steps } from "../sql/schema.js";
import {
  type Clause,
  foreignKeyColumns,
  namesIn,
  type Part,
  parseTable,
  partOf,
  printPart,
  wordsOf,
} from "./definition.js";
import { dump } from "./dump.js";
import { createFullText, dropFullText, fullTextIndexesOf, virtualTableSql } from "./full-text.js";
import { introspect, OWN_CHECK, tableNames } from "./introspection.js";
import { sampleTypes } from "./sampling.js";
import { KEYS_PREFIX } from "./search.js";
import { encodeTime } from "./times.js";

const SCRATCH = "eloquent_rebuild";

function withoutClauses(parts: readonly Part[], isDropped: (clause: Clause, part: Part) => boolean): Part[] {
  return parts
    .map((part) => ({ ...part, clauses: part.clauses.filter((clause) => !isDropped(clause, part)) }))
    .filter(({ column, clauses }) => column !== undefined || clauses.length > 0);
}

function addsInPlace(column: ColumnStructure): boolean {
  return !(
    column.defaultNow ||
    column.generated !== undefined ||
    column.defaultSql !== undefined ||
    isIncrementing(column) ||
    (column.notNull && column.default === undefined)
  );
}

/** SQLite's DDL. What ALTER TABLE cannot do is done by rebuilding the table. */
export class SqliteSchema extends SqlSchema {
  // The same text as `writeSqlTime` writes, so that such times compare equal.
  protected readonly now = "(replace(strftime('%Y-%m-%d %H:%M:%f'), '.000', ''))";

  readonly engine = "sqlite";

  protected columnSql(_table: string, column: ColumnStructure): string {
    const [fallback, check] = [this.defaultSql(column), this.checkSql(column)];
    const collation = column.collation?.sqlite ?? (column.caseInsensitive && "NOCASE");
    const parts = [
      this.name(column.name),
      this.typeOf(column),
      isIncrementing(column) && "PRIMARY KEY AUTOINCREMENT",
      collation && `COLLATE ${this.name(collation)}`,
      this.generatedSql(column),
      column.notNull && "NOT NULL",
      fallback && `DEFAULT ${fallback}`,
      check && `CONSTRAINT ${OWN_CHECK} ${check}`,
    ];
    return parts.filter(Boolean).join(" ");
  }

  protected override literal(value: unknown, spec: ColumnSpec): string {
    return spec.format?.sqlite
      ? super.literal(encodeTime(value as Date, spec.format.sqlite), { type: "native" })
      : super.literal(value, spec);
  }

  protected override defaultSql(column: ColumnStructure): string | undefined {
    const format = column.format?.sqlite;
    if (!column.defaultNow || !format || format === "mixed") return super.defaultSql(column);
    if (format.startsWith("epoch")) return `(unixepoch()${format === "epochSeconds" ? "" : " * 1000"})`;
    const [, separator, digits, , zone = ""] = TIME_PATTERN.exec(format) ?? [];
    return `(strftime('%Y-%m-%d${separator}%H:%M:%S${digits ? `.${"0".repeat(digits.length)}` : ""}${zone}'))`;
  }

  protected override partitionSql({ partitionBy }: TableStructure): string {
    return partitionBy ? this.unsupported("partitioned tables") : "";
  }

  protected override addIndex(table: string, index: IndexStructure, structure: TableStructure | undefined): Steps {
    if (index.type === "fulltext")
      return [{ text: virtualTableSql(index), run: (on) => createFullText(on, table, index) }];
    if (index.method && index.method !== "btree") this.unsupported(`the index method ${index.method}`);
    return super.addIndex(table, { ...index, method: undefined }, structure);
  }

  protected override dropTable(table: string, before: TableStructure | undefined): Steps {
    const text = String(super.dropTable(table, before)[0]);
    const run = async (on: Executor): Promise<void> => {
      for (const { name } of await fullTextIndexesOf(on, table)) await dropFullText(on, name);
      await runSql(on, text);
    };
    return [{ text, run }];
  }

  protected override addCheck(table: string, check: CheckStructure): Steps {
    const sql = this.constraintSql(check);
    return this.rebuild(table, `add ${sql}`, (parts) => [...parts, partOf(wordsOf(sql))]);
  }

  protected override dropCheck(table: string, name: string, before: TableStructure | undefined): Steps {
    const sql = before?.checks?.find((check) => check.name === name)?.sql;
    const isIt = (clause: Clause): boolean =>
      clause.kind === "CHECK" && (clause.name ? clause.name === name : clause.words.at(-1) === `(${sql})`);
    return this.rebuild(table, `drop the check ${this.name(name)}`, (parts) => {
      if (!parts.some(({ clauses }) => clauses.some(isIt)))
        throw new MigrationError(`The table ${table} has no check ${name}.`);
      return withoutClauses(parts, isIt);
    });
  }

  protected override tableBody(structure: TableStructure): string[] {
    if (structure.columns.some((column) => isIncrementing(column) && !isSame(structure.primary, [column.name])))
      this.unsupported("a column that counts up without being the whole key");
    return super.tableBody(structure.columns.some(isIncrementing) ? { ...structure, primary: [] } : structure);
  }

  /** The steps of SQLite's own procedure. The session has turned foreign keys off, and checks them before it commits. */
  private rebuild(table: string, why: string, edit: (parts: Part[]) => Part[]): Steps {
    const run = async (on: Executor): Promise<void> => {
      // The key or the rowids that they go by may change.
      const searched = await fullTextIndexesOf(on, table);
      for (const { name } of searched) await dropFullText(on, name);
      const objects = await runSql(
        on,
        "SELECT type, sql FROM sqlite_master WHERE tbl_name = ? COLLATE NOCASE AND sql IS NOT NULL",
        table,
      );
      const created = objects.find(({ type }) => type === "table");
      if (!created) throw new MigrationError(`There is no table ${table}.`);
      const { parts, options } = parseTable(String(created.sql));
      const edited = edit(parts).toSorted((a, b) => Number(a.column === undefined) - Number(b.column === undefined));
      const copied = (await runSql(on, "SELECT name FROM pragma_table_info(?)", table))
        .map(({ name }) => this.name(String(name)))
        .join(", ");
      const [counter] = /AUTOINCREMENT/i.test(String(created.sql))
        ? await runSql(on, "SELECT seq FROM sqlite_sequence WHERE name = ?", table)
        : [];
      await runSql(on, `CREATE TABLE ${SCRATCH} (\n  ${edited.map(printPart).join(",\n  ")}\n) ${options}`);
      await runSql(on, `INSERT INTO ${SCRATCH} (${copied}) SELECT ${copied} FROM ${this.name(table)}`);
      await runSql(on, `DROP TABLE ${this.name(table)}`);
      // Otherwise the rename would stumble over views and triggers that name the missing table.
      await runSql(on, "PRAGMA legacy_alter_table = ON");
      await runSql(on, `ALTER TABLE ${SCRATCH} RENAME TO ${this.name(table)}`).finally(() =>
        runSql(on, "PRAGMA legacy_alter_table = OFF"),
      );
      if (counter) {
        // Keys of deleted rows must not be given out again.
        await runSql(on, "DELETE FROM sqlite_sequence WHERE name = ?", table);
        await runSql(on, "INSERT INTO sqlite_sequence (name, seq) VALUES (?, ?)", table, counter.seq);
      }
      for (const { type, sql } of objects) if (type !== "table") await runSql(on, String(sql));
      for (const index of searched) await createFullText(on, table, index);
    };
    return [{ text: `-- rebuild ${this.name(table)} to ${why}`, run }];
  }

  protected override addColumn(table: string, column: ColumnStructure): Steps {
    const sql = this.columnSql(table, column);
    return addsInPlace(column)
      ? super.addColumn(table, column)
      : this.rebuild(table, `add ${sql}`, (parts) => [...parts, partOf(wordsOf(sql))]);
  }

  protected changeColumn(table: string, column: ColumnStructure, before: TableStructure | undefined): Steps {
    const old = before && columnNamed(before, column.name);
    const sql = this.columnSql(table, column);
    const movesKey = isIncrementing(column) !== (old !== undefined && isIncrementing(old));
    // What has not changed stays as it was written.
    const replaced = [
      ...["NOT", "NULL"],
      ...(movesKey ? ["PRIMARY"] : []),
      ...(old && hasSameDefault(old, column) && old.type === column.type ? [] : ["DEFAULT"]),
      ...(hasSameCollation(old ?? UNTYPED, column) ? [] : ["COLLATE"]),
      ...(old?.generated === column.generated && old?.virtual === column.virtual ? [] : ["GENERATED", "AS"]),
    ];
    const isReplaced = ({ kind, name }: Clause): boolean => name === OWN_CHECK || replaced.includes(kind);
    const keepsType = old !== undefined && !movesKey && this.typeOf(old) === this.typeOf(column);
    return this.rebuild(table, `change ${sql}`, (all) => {
      const fresh = partOf(wordsOf(sql));
      const isIt = (part: Part): boolean => part.column?.toLowerCase() === column.name.toLowerCase();
      if (!all.some(isIt)) throw new MigrationError(`The table ${table} has no column ${column.name}.`);
      const parts = withoutClauses(
        all,
        (clause, part) => (isIt(part) && isReplaced(clause)) || (movesKey && clause.kind === "PRIMARY"),
      );
      const key =
        movesKey && !isIncrementing(column) ? [partOf(wordsOf(`PRIMARY KEY ${this.names([column.name])}`))] : [];
      return [
        ...parts.map((part) =>
          isIt(part)
            ? {
                ...part,
                head: keepsType ? part.head : fresh.head,
                clauses: [...fresh.clauses.filter(isReplaced), ...part.clauses],
              }
            : part,
        ),
        ...key,
      ];
    });
  }

  protected setPrimary(table: string, columns: readonly string[], before: TableStructure | undefined): Steps {
    if (before?.columns.some((column) => isIncrementing(column) && isSame(columns, [column.name]))) return [];
    const key = columns.length > 0 ? [partOf(wordsOf(`PRIMARY KEY ${this.names(columns)}`))] : [];
    return this.rebuild(table, "change its primary key", (parts) => [
      ...withoutClauses(parts, ({ kind }) => kind === "PRIMARY"),
      ...key,
    ]);
  }

  // In a table that was adopted, a unique index may be a clause of the table.
  protected override dropIndex(table: string, name: string, before: TableStructure | undefined): Steps {
    if (before?.indexes.some((index) => index.name === name && index.type === "fulltext"))
      return [{ text: `DROP TABLE ${this.name(name)}`, run: (on) => dropFullText(on, name) }];
    const columns = before?.indexes.find((index) => index.name === name && index.unique)?.columns;
    const isIt = (clause: Clause, part: Part): boolean =>
      clause.kind === "UNIQUE" &&
      isSame(columns, part.column ? [part.column] : namesIn(clause.words.find((word) => word.startsWith("("))));
    const [rebuild] = this.rebuild(table, "", (parts) => withoutClauses(parts, isIt));
    const text = `DROP INDEX ${this.name(name)}`;
    return [
      {
        text,
        run: async (on) => {
          const isClause =
            columns &&
            (await runSql(on, "SELECT 1 FROM sqlite_master WHERE type = 'index' AND name = ?", name)).length === 0;
          await (isClause && typeof rebuild === "object" ? rebuild.run?.(on) : runSql(on, text));
        },
      },
    ];
  }

  protected override addForeignKey(table: string, key: ForeignKeyStructure): Steps {
    const sql = this.foreignKeySql(key);
    return this.rebuild(table, `add ${sql}`, (parts) => [...parts, partOf(wordsOf(sql))]);
  }

  protected override dropForeignKey(table: string, name: string, before: TableStructure | undefined): Steps {
    const columns = before?.foreignKeys.find((key) => key.name === name)?.columns;
    return this.rebuild(table, `drop the foreign key ${this.name(name)}`, (parts) => {
      const isIt = (clause: Clause, part: Part): boolean =>
        clause.name ? clause.name === name : columns !== undefined && isSame(foreignKeyColumns(part, clause), columns);
      if (!parts.some((part) => part.clauses.some((clause) => isIt(clause, part))))
        throw new MigrationError(`The table ${table} has no foreign key ${name}.`);
      return withoutClauses(parts, isIt);
    });
  }

  override rebuilds(change: SchemaChange): boolean {
    // With foreign keys on, dropping a table would first delete its rows, and their children with them.
    return change.op === "addColumn"
      ? !addsInPlace(change.column)
      : !["createTable", "renameTable", "renameColumn", "dropColumn", "addIndex", "setWatchable"].includes(change.op);
  }

  override storesAlike(live: ColumnSpec, wanted: ColumnSpec): boolean {
    // Every integer column holds 64 bits, and no column limits a time.
    if (
      isInteger(live) &&
      !isIncrementing(wanted) &&
      (isInteger(wanted) || (live.bits === 8 && wanted.type === "boolean"))
    )
      return true;
    return super.storesAlike(live, wanted);
  }

  tableNames(on: Executor): Promise<string[]> {
    return tableNames(on);
  }

  sampleTypes(on: Executor, table: LiveTable, allTables: readonly string[]): Promise<LiveTable> {
    return sampleTypes(on, table, allTables);
  }

  dump(on: Executor, request: DumpRequest): Promise<string[]> {
    return dump(on, request);
  }

  introspect(on: Executor): Promise<LiveTable[]> {
    return introspect(on);
  }

  async dropAll(on: Executor): Promise<void> {
    const others = await runSql(
      on,
      "SELECT name, type FROM pragma_table_list WHERE schema = 'main' AND type IN ('view', 'virtual')",
    );
    for (const { name, type } of others) {
      await runSql(on, `DROP ${type === "view" ? "VIEW" : "TABLE"} ${this.name(String(name))}`);
      await runSql(on, `DROP TABLE IF EXISTS ${this.name(KEYS_PREFIX + name)}`);
    }
    for (const name of await tableNames(on)) await runSql(on, `DROP TABLE ${this.name(name)}`);
  }
}
