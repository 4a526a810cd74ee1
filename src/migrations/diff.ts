import { digest } from "../builtins.js";
import { MigrationError } from "../errors.js";
import { isSame } from "../schema/data.js";
import { constraintName } from "../schema/naming.js";
import { areComparable, describeType, isIncrementing } from "../schema/spec.js";
import {
  type CheckStructure,
  type ColumnStructure,
  columnNamed,
  type ForeignKeyStructure,
  type IndexStructure,
  indexSuffix,
  mentions,
  type SchemaChange,
  SEARCH_INDEX_TYPES,
  type TableStructure,
} from "../schema/structure.js";
import { type DesiredSchema, renameKey } from "./desired-schema.js";
import { canonical } from "./migration.js";
import { applied, changeTo, type Tables, usesColumn } from "./replay.js";

type Named = IndexStructure | ForeignKeyStructure;

/** A name that follows the convention does not count, so renaming a table or column leaves its indexes alone. */
function matches(table: string, have: Named, want: Named): boolean {
  const suffix = "references" in want ? "foreign" : indexSuffix(want);
  // But on SQLite a search reads a full-text index by its name.
  const isOutdated = suffix === "fulltext" && have.name.endsWith("_fulltext");
  const sameName =
    have.name === want.name || (!isOutdated && want.name === constraintName(table, want.columns, suffix));
  return sameName && canonical({ ...have, name: "" }) === canonical({ ...want, name: "" });
}

function differs(old: ColumnStructure, next: ColumnStructure): boolean {
  // A format says how the rows are spelled already, so stating one changes nothing in the database.
  return (
    next.type !== "native" && canonical({ ...old, format: undefined }) !== canonical({ ...next, format: undefined })
  );
}

/** Builds the list of changes, keeping the tables up to date with it. */
class Differ {
  readonly changes: SchemaChange[] = [];

  constructor(
    public tables: Tables,
    private readonly wanted: DesiredSchema,
  ) {}

  private push(change: SchemaChange): void {
    this.changes.push(change);
    this.tables = applied(this.tables, change);
  }

  /** The tables that exist and are wanted, each as both. */
  private get pairs(): [TableStructure, TableStructure][] {
    return [...this.wanted.tables.values()].flatMap((want) =>
      this.tables.has(want.name) ? [[this.tables.get(want.name) as TableStructure, want]] : [],
    );
  }

  private get unwanted(): TableStructure[] {
    return [...this.tables.values()].filter(
      ({ name }) => !this.wanted.tables.has(name) && !this.wanted.unmanaged.has(name),
    );
  }

  rename(): this {
    const { renames, tables: wanted } = this.wanted;
    for (const to of wanted.keys()) {
      const table = renames.get(to);
      if (table && this.tables.has(table) && !this.tables.has(to)) this.push({ op: "renameTable", table, to });
    }
    for (const [have, want] of this.pairs) {
      for (const { name: to } of want.columns) {
        const name = renames.get(renameKey(want.name, to));
        if (name && columnNamed(have, name) && !columnNamed(have, to))
          this.push({ op: "renameColumn", table: want.name, name, to });
      }
    }
    return this;
  }

  candidates(): RenameCandidate[] {
    const added = [...this.wanted.tables.values()].filter(({ name, view }) => !view && !this.tables.has(name));
    const isAlike = (old: TableStructure, next: TableStructure): boolean =>
      old.columns.filter(({ name }) => columnNamed(next, name)).length * 2 >= old.columns.length;
    return [
      ...this.unwanted
        .filter(({ view }) => !view)
        .flatMap((old) => added.filter((next) => isAlike(old, next)).map(({ name }) => ({ from: old.name, to: name }))),
      ...this.pairs.flatMap(([have, want]) =>
        have.columns
          .filter(({ name }) => !columnNamed(want, name))
          .flatMap((old) =>
            want.columns
              .filter((next) => !columnNamed(have, next.name) && areComparable(old, next))
              .map(({ name }) => ({ table: want.name, from: old.name, to: name })),
          ),
      ),
    ];
  }

  /** Whether a foreign key rests on something that is about to change. MySQL refuses such changes while it is there. */
  private isDisturbed(table: string, columns: readonly string[]): boolean {
    const [have, want] = [this.tables.get(table), this.wanted.tables.get(table)];
    if (!have || !want) return false;
    const isRetyped = (name: string): boolean => {
      const [old, next] = [columnNamed(have, name), columnNamed(want, name)];
      return (
        !old ||
        !next ||
        (next.type !== "native" &&
          (describeType(old) !== describeType(next) ||
            !isSame([old.collation, old.caseInsensitive], [next.collation, next.caseInsensitive])))
      );
    };
    const losesIndex = have.indexes.some(
      (index) => index.columns[0] === columns[0] && !want.indexes.some((other) => matches(table, index, other)),
    );
    return (
      columns.some(isRetyped) || losesIndex || (have.primary[0] === columns[0] && !isSame(have.primary, want.primary))
    );
  }

  private dropForeignKeys(): void {
    const gone = this.unwanted.map(({ name }) => name);
    const drops = [...this.tables.values()].flatMap(({ name: table, foreignKeys }, i, all) =>
      foreignKeys
        .filter((key) => {
          if (this.wanted.unmanaged.has(table)) return false;
          // A table goes with its own keys, unless it has to go after the one that it points at.
          if (gone.includes(table))
            return gone.includes(key.table)
              ? all.findIndex(({ name }) => name === key.table) > i
              : this.isDisturbed(key.table, key.references);
          const isKept = this.wanted.tables.get(table)?.foreignKeys.some((other) => matches(table, key, other));
          return !isKept || this.isDisturbed(table, key.columns) || this.isDisturbed(key.table, key.references);
        })
        .map(({ name }): SchemaChange => ({ op: "dropForeignKey", table, name })),
    );
    for (const drop of drops) this.push(drop);
  }

  /** After a rename an old index keeps its name, which a new one may then want. */
  private free<Item extends Named>(table: string, item: Item): Item {
    const isTaken = (name: string): boolean =>
      [...this.tables.values()].some(({ indexes, foreignKeys }) =>
        [...indexes, ...foreignKeys].some(
          (other) => other.name === name && "references" in other === "references" in item,
        ),
      );
    const isConventional = ["index", "unique", "foreign", ...SEARCH_INDEX_TYPES].some(
      (suffix) => item.name === constraintName(table, item.columns, suffix),
    );
    let { name } = item;
    while (isConventional && isTaken(name)) name = constraintName(table, item.columns, digest(name).slice(0, 6));
    return { ...item, name };
  }

  private alter(have: TableStructure, want: TableStructure): void {
    const { name: table } = want;
    const isRekeyed = !isSame(have.primary, want.primary);
    if (have.partitionBy !== want.partitionBy)
      throw new MigrationError(`The partitioning of ${table} cannot be changed. Make a new table, and copy the rows.`);
    const checksOnlyIn = (one: TableStructure, other: TableStructure): readonly CheckStructure[] =>
      (one.checks ?? []).filter((check) => !other.checks?.some((known) => isSame(known, check)));
    for (const { name } of checksOnlyIn(have, want)) this.push({ op: "dropCheck", table, name });
    for (const index of have.indexes) {
      const losesColumn = have.columns.some(({ name }) => usesColumn(index, name) && !columnNamed(want, name));
      if (losesColumn || !want.indexes.some((other) => matches(table, index, other)))
        this.push({ op: "dropIndex", table, name: index.name });
    }
    // A column cannot count up without being the key.
    const counter = isRekeyed ? have.columns.find(isIncrementing) : undefined;
    if (counter)
      this.push({
        op: "changeColumn",
        table,
        column: { ...counter, type: "int", wide: counter.type === "bigIncrements" || undefined },
      });
    if (isRekeyed && have.primary.length > 0) this.push({ op: "setPrimary", table, columns: [] });
    const update = (column: ColumnStructure): void => {
      const old = columnNamed(this.tables.get(table) as TableStructure, column.name);
      if (!old) this.push({ op: "addColumn", table, column });
      else if (differs(old, column)) this.push(changeTo(table, old, column));
    };
    const late = want.columns.filter((column) => isRekeyed && isIncrementing(column) && columnNamed(have, column.name));
    for (const column of want.columns) if (!late.includes(column)) update(column);
    if (!isSame(this.tables.get(table)?.primary, want.primary))
      this.push({ op: "setPrimary", table, columns: want.primary });
    for (const column of late) update(column);
    for (const { name } of have.columns) if (!columnNamed(want, name)) this.push({ op: "dropColumn", table, name });
    for (const index of want.indexes) {
      if (!this.tables.get(table)?.indexes.some((other) => matches(table, other, index)))
        this.push({ op: "addIndex", table, index: this.free(table, index) });
    }
    for (const check of checksOnlyIn(want, have)) this.push({ op: "addCheck", table, check });
    if (have.watchable !== want.watchable) this.push({ op: "setWatchable", table, watchable: want.watchable === true });
  }

  /** Parents first. In a cycle, a key to a table that does not exist yet is added afterwards. */
  private create(want: TableStructure, path: readonly string[]): void {
    const { name: table } = want;
    if (this.tables.has(table) || path.includes(table)) return;
    for (const key of want.foreignKeys) {
      const parent = this.wanted.tables.get(key.table);
      if (parent) this.create(parent, [...path, table]);
    }
    for (const source of this.wanted.tables.values())
      if (want.view && mentions(want.view.sql, source.name)) this.create(source, [...path, table]);
    const isReady = (key: ForeignKeyStructure): boolean =>
      key.table === table || this.tables.has(key.table) || !this.wanted.tables.has(key.table);
    const foreignKeys = want.foreignKeys.filter(isReady).map((key) => this.free(table, key));
    this.push({
      op: "createTable",
      table,
      structure: { ...want, foreignKeys, indexes: want.indexes.map((index) => this.free(table, index)) },
    });
  }

  /** Views go first when they change, and so do those that read them or a column that changes. They are made again last. */
  private dropViews(): void {
    const { tables: wanted, unmanaged } = this.wanted;
    const stale = new Set<TableStructure>();
    for (const have of this.tables.values()) {
      const want = wanted.get(have.name);
      const isRetyped = (old: ColumnStructure): boolean => {
        const next = want && columnNamed(want, old.name);
        return !next || (next.type !== "native" && describeType(old) !== describeType(next));
      };
      if (!unmanaged.has(have.name) && (!want || !isSame(have.view, want.view) || have.columns.some(isRetyped)))
        stale.add(have);
    }
    const views = [...this.tables.values()].filter(({ name, view }) => view && !unmanaged.has(name));
    for (const { name } of stale)
      for (const other of views) if (mentions(other.view?.sql as string, name)) stale.add(other);
    for (const { name } of views.filter((view) => stale.has(view)).toReversed())
      this.push({ op: "dropTable", table: name });
    // A table that a view replaces.
    for (const [have, want] of this.pairs)
      if (want.view && !have.view) this.push({ op: "dropTable", table: have.name });
  }

  finish(): SchemaChange[] {
    this.dropViews();
    this.dropForeignKeys();
    for (const { name } of this.unwanted.toReversed()) this.push({ op: "dropTable", table: name });
    for (const [have, want] of this.pairs) this.alter(have, want);
    for (const want of this.wanted.tables.values()) this.create(want, []);
    for (const [{ name: table, foreignKeys }, want] of this.pairs) {
      for (const key of want.foreignKeys)
        if (!foreignKeys.some((other) => matches(table, other, key)))
          this.push({ op: "addForeignKey", table, foreignKey: this.free(table, key) });
    }
    return this.changes;
  }
}

/** A drop and an addition that may really be a rename. With no `table`, they are of tables. */
export interface RenameCandidate {
  readonly table?: string;
  readonly from: string;
  readonly to: string;
}

export function renameCandidates(current: Tables, wanted: DesiredSchema): RenameCandidate[] {
  return new Differ(current, wanted).rename().candidates();
}

/** The changes that turn one structure into the other, in an order that every engine accepts. */
export function diff(current: Tables, wanted: DesiredSchema): SchemaChange[] {
  return new Differ(current, wanted).rename().finish();
}
