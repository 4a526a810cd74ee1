import type { Connection } from "../connection/connection.js";
import type { DumpRequest, OtherSchemas, SchemaEditor } from "../drivers/driver.js";
import { isSame } from "../schema/data.js";
import { describeType, isIncrementing } from "../schema/spec.js";
import {
  type CheckStructure,
  type ColumnStructure,
  columnNamed,
  type ForeignKeyStructure,
  type IndexStructure,
  isPartial,
  type LiveTable,
  type TableStructure,
} from "../schema/structure.js";
import { HISTORY_TABLE } from "./history.js";
import type { Tables } from "./replay.js";
import { needsValues } from "./risks.js";
import { isBuilt } from "./search-indexes.js";

function hasDefault(column: ColumnStructure): boolean {
  return column.default !== undefined || column.defaultNow === true || column.defaultSql !== undefined;
}

/** Whether two formats differ only in a fraction that one of them may leave out. */
function areAlike(a: string, b: string): boolean {
  return [/[[\]]/g, /\[.*\]/].some((optional) => a.replace(optional, "") === b.replace(optional, ""));
}

function servesSameSearch(live: IndexStructure, { type, columns, language, metric }: IndexStructure): boolean {
  // Of the engines, only PostgreSQL minds the order of the columns, and it alone calls the method "gin".
  const inOrder = (names: readonly string[]): readonly string[] => (live.method === "gin" ? names : names.toSorted());
  return (
    (live.type ?? live.method) === type &&
    isSame(inOrder(live.columns), inOrder(columns)) &&
    (live.language ?? language) === language &&
    live.metric === metric
  );
}

/** The live database, to compare with a structure that migrations or models describe. */
export class LiveSchema {
  private constructor(
    readonly tables: ReadonlyMap<string, LiveTable>,
    readonly editor: SchemaEditor,
    private readonly connection: Connection,
  ) {}

  private get hasColumns(): boolean {
    return !this.connection.capabilities.documents;
  }

  static async read(connection: Connection, others: OtherSchemas = []): Promise<LiveSchema> {
    const editor = await connection.driver.schema();
    const tables = (await connection.write([], (on) => editor.introspect(on, others))).filter(
      ({ name }) => name !== HISTORY_TABLE,
    );
    return new LiveSchema(new Map(tables.map((table) => [table.name, table])), editor, connection);
  }

  /** A table with what only its rows can tell. */
  sampled(table: LiveTable, others: readonly string[] = [...this.tables.keys()]): Promise<LiveTable> {
    return this.connection.write([], (on) => this.editor.sampleTypes(on, table, others));
  }

  dump(request: DumpRequest): Promise<string[]> {
    return this.connection.write([], (on) => this.editor.dump(on, request));
  }

  /** The times that are spelled in another way than these tables say, and so would compare wrongly. */
  async misspelledTimes(tables: Tables): Promise<string[]> {
    const problems: string[] = [];
    for (const { name, columns } of this.editor.engine === "sqlite" ? tables.values() : []) {
      const live = this.tables.get(name);
      for (const column of live ? columns.filter(({ type }) => type === "timestamp" || type === "date") : []) {
        const stated = column.format?.sqlite;
        if (stated === "mixed" || !columnNamed(live as LiveTable, column.name)) continue;
        const [found] = (await this.sampled({ ...(live as LiveTable), columns: [column] }, [])).columns;
        const spelling = found?.format?.sqlite;
        if (spelling && !(stated && areAlike(spelling, stated)))
          problems.push(`${name}.${column.name} needs the option format: { sqlite: "${spelling}" } to match its rows.`);
      }
    }
    return problems;
  }

  private indexFor(live: TableStructure, table: TableStructure, index: IndexStructure): IndexStructure | undefined {
    const columns = this.hasColumns
      ? index.columns
      : index.columns.map((name) => (isSame(table.primary, [name]) ? "_id" : name));
    // Every collection has this one.
    if (isSame(columns, ["_id"]) && isSame(index.shardKey, [1])) return index;
    if (!isBuilt(this.connection.capabilities, index)) return index;
    const isFound = (other: IndexStructure): boolean => this.editor.engine !== "sqlite" || other.name === index.name;
    if (index.type) return live.indexes.find((other) => servesSameSearch(other, index) && isFound(other));
    // An engine rewrites SQL in its own words, so such an index is known by its name.
    if (index.expression) return live.indexes.find((other) => other.name === index.name);
    const isAlike = (other: IndexStructure): boolean =>
      (!other.type || index.method !== undefined) &&
      (!index.descending || isSame(other.descending?.length, index.descending.length)) &&
      (!index.method || ["btree", "hash", other.method].includes(index.method)) &&
      isSame(other.columns, columns) &&
      other.unique === index.unique &&
      other.expireAfterSeconds === index.expireAfterSeconds &&
      (!this.hasColumns || !index.unique || isPartial(other) === isPartial(index));
    return live.indexes.find((other) => other.name === index.name && isAlike(other)) ?? live.indexes.find(isAlike);
  }

  /** Only PostgreSQL needs anything in the database for that. */
  private isWatchable(live: TableStructure): boolean {
    return live.watchable === true || this.editor.engine !== "postgres";
  }

  private hasCheck({ checks = [] }: TableStructure, { name, sql }: CheckStructure): boolean {
    return checks.some((other) => other.name === name || other.sql === sql);
  }

  private keyFor(live: TableStructure, key: ForeignKeyStructure): ForeignKeyStructure | undefined {
    return live.foreignKeys.find((other) =>
      isSame([other.columns, other.table, other.references], [key.columns, key.table, key.references]),
    );
  }

  private actionsDiffer(a: ForeignKeyStructure, b: ForeignKeyStructure): boolean {
    const effects = ({ onDelete, onUpdate }: ForeignKeyStructure): unknown[] =>
      [onDelete, onUpdate].map((action) => (action === "RESTRICT" ? undefined : action));
    return !isSame(effects(a), effects(b));
  }

  private columnDrift(live: ColumnStructure, column: ColumnStructure): string | undefined {
    if (!this.editor.storesAlike(live, column))
      return `is ${describeType(live)}, and should be ${describeType(column)}`;
    if (column.generated && !live.generated) return "should be generated";
    if (Boolean(live.notNull) !== Boolean(column.notNull)) return `should ${column.notNull ? "not " : ""}allow null`;
    return hasDefault(live) === hasDefault(column) || live.generated || isIncrementing(live)
      ? undefined
      : `should have ${hasDefault(column) ? "a" : "no"} default`;
  }

  /** How it differs from a structure. Extra tables, indexes and foreign keys are the database's own business. */
  driftFrom(tables: Tables): string[] {
    return [...tables.values()].flatMap((table) => {
      const { name } = table;
      const live = this.tables.get(name);
      if (!live) return [`The table ${name} is missing.`];
      const problems = table.indexes
        .filter((index) => !this.indexFor(live, table, index))
        .map((index) => `The index ${index.name} is missing, or differs.`);
      if (!table.view !== !live.view && table.view) problems.push(`${name} should be a view.`);
      if (!this.hasColumns || table.view) return problems;
      if (table.watchable && !this.isWatchable(live)) problems.push(`${name} lacks the triggers that watch() needs.`);
      for (const check of table.checks ?? [])
        if (!this.hasCheck(live, check)) problems.push(`The check ${check.name} is missing.`);
      for (const column of table.columns) {
        const found = columnNamed(live, column.name);
        const drift = found ? this.columnDrift(found, column) : "is missing";
        if (drift) problems.push(`${name}.${column.name} ${drift}.`);
      }
      for (const extra of live.columns.filter((column) => !column.generated && !columnNamed(table, column.name))) {
        problems.push(
          `${name}.${extra.name} is in no migration${needsValues(extra) ? ", and new rows need a value for it" : ""}.`,
        );
      }
      if (!isSame(live.primary.toSorted(), table.primary.toSorted()))
        problems.push(
          `The key of ${name} is (${live.primary.join(", ")}), and should be (${table.primary.join(", ")}).`,
        );
      for (const key of table.foreignKeys) {
        const found = this.keyFor(live, key);
        if (!found || this.actionsDiffer(found, key))
          problems.push(`The foreign key ${key.name} ${found ? "has other actions" : "is missing"}.`);
      }
      return problems;
    });
  }

  /** The live table without the columns and keys that no model declares, so that no diff drops them. */
  share(
    want: TableStructure,
    formerName: (column: string) => string | undefined = () => undefined,
  ): TableStructure | undefined {
    const live = this.tables.get(want.name);
    if (!live) return undefined;
    const indexes = want.indexes.flatMap((index) => {
      const found = this.indexFor(live, want, index);
      return found ? [{ ...index, name: found.name }] : [];
    });
    if (!this.hasColumns || want.view) return { ...want, indexes };
    const columns = want.columns.flatMap((column) => {
      const found = columnNamed(live, column.name) ?? columnNamed(live, formerName(column.name) ?? "");
      if (!found) return [];
      const {
        default: _value,
        defaultNow: _now,
        defaultSql: _sql,
        ...bare
      } = this.editor.storesAlike(found, column) ? column : found;
      const {
        default: value,
        defaultNow,
        defaultSql,
      } = hasDefault(found) === hasDefault(column) || isIncrementing(found) ? column : found;
      return [{ ...bare, name: found.name, notNull: found.notNull, default: value, defaultNow, defaultSql }];
    });
    const foreignKeys = want.foreignKeys.flatMap((key) => {
      const found = this.keyFor(live, key);
      return found ? [this.actionsDiffer(found, key) ? found : { ...key, name: found.name }] : [];
    });
    const checks = want.checks?.filter((check) => this.hasCheck(live, check));
    return {
      name: want.name,
      columns,
      checks: checks?.length ? checks : undefined,
      partitionBy: want.partitionBy,
      watchable: this.isWatchable(live) ? want.watchable : undefined,
      // A key that differs only in its order is not worth rebuilding.
      primary: isSame(live.primary.toSorted(), want.primary.toSorted())
        ? want.primary
        : live.primary.filter((name) => columns.some((column) => column.name === name)),
      indexes,
      foreignKeys,
    };
  }
}
