import { MigrationError } from "../errors.js";
import { hasCollation, isIncrementing } from "../schema/spec.js";
import {
  type ColumnStructure,
  columnNamed,
  type IndexStructure,
  type SchemaChange,
  type TableStructure,
} from "../schema/structure.js";
import type { Operation } from "./migration.js";

/** A database's tables by name. */
export type Tables = ReadonlyMap<string, TableStructure>;

export function usesColumn({ columns, where }: IndexStructure, column: string): boolean {
  return columns.includes(column) || (where !== undefined && Object.hasOwn(where, column));
}

function added<Item extends { name: string }>(table: string, items: readonly Item[], item: Item): Item[] {
  if (items.some(({ name }) => name === item.name)) throw new MigrationError(`${table} has ${item.name} already.`);
  return [...items, item];
}

function statesCollation({ collation, caseInsensitive }: ColumnStructure): boolean {
  return collation !== undefined || caseInsensitive !== undefined;
}

/** A change that names no collation keeps the column's. An empty one brings back the usual one. */
function withKeptCollation(old: ColumnStructure | undefined, next: ColumnStructure): ColumnStructure {
  if (next.collation && Object.keys(next.collation).length === 0) return { ...next, collation: undefined };
  if (!old || statesCollation(next) || !hasCollation(next)) return next;
  return { ...next, collation: old.collation, caseInsensitive: old.caseInsensitive };
}

/** The change after which a column is exactly `next`. */
export function changeTo(table: string, old: ColumnStructure | undefined, next: ColumnStructure): SchemaChange {
  const losesCollation = old && statesCollation(old) && !statesCollation(next) && hasCollation(next);
  return { op: "changeColumn", table, column: losesCollation ? { ...next, collation: {} } : next };
}

/** A table after a change inside it. Names that no migration made are passed over, since raw SQL may have made them. */
export function changedTable(table: TableStructure, change: SchemaChange): TableStructure {
  const { columns, indexes, foreignKeys, primary } = table;
  const without = <Item extends { name: string }>(items: readonly Item[], name: string): Item[] =>
    items.filter((item) => item.name !== name);
  switch (change.op) {
    case "addColumn":
      return {
        ...table,
        columns: added(table.name, columns, change.column),
        primary: isIncrementing(change.column) ? [change.column.name] : primary,
      };
    case "changeColumn": {
      const column = withKeptCollation(columnNamed(table, change.column.name), change.column);
      return {
        ...table,
        columns: columnNamed(table, column.name)
          ? columns.map((old) => (old.name === column.name ? column : old))
          : [...columns, column],
      };
    }
    case "dropColumn":
      return {
        ...table,
        columns: without(columns, change.name),
        primary: primary.includes(change.name) ? [] : primary,
        indexes: indexes.filter((index) => !usesColumn(index, change.name)),
        foreignKeys: foreignKeys.filter((key) => !key.columns.includes(change.name)),
      };
    case "renameColumn": {
      const rename = (name: string): string => (name === change.name ? change.to : name);
      const renameIndex = (index: IndexStructure): IndexStructure => ({
        ...index,
        columns: index.columns.map(rename),
        descending: index.descending?.map(rename),
        where:
          index.where && Object.fromEntries(Object.entries(index.where).map(([name, value]) => [rename(name), value])),
      });
      return {
        ...table,
        primary: primary.map(rename),
        indexes: indexes.map(renameIndex),
        columns: columns.map((column) => ({ ...column, name: rename(column.name) })),
        foreignKeys: foreignKeys.map((key) => ({ ...key, columns: key.columns.map(rename) })),
      };
    }
    case "setPrimary":
      return { ...table, primary: change.columns };
    case "addIndex":
      return { ...table, indexes: added(table.name, indexes, change.index) };
    case "dropIndex":
      return { ...table, indexes: without(indexes, change.name) };
    case "addForeignKey":
      return { ...table, foreignKeys: added(table.name, foreignKeys, change.foreignKey) };
    case "dropForeignKey":
      return { ...table, foreignKeys: without(foreignKeys, change.name) };
    case "addCheck":
      return { ...table, checks: added(table.name, table.checks ?? [], change.check) };
    case "dropCheck": {
      const checks = without(table.checks ?? [], change.name);
      return { ...table, checks: checks.length > 0 ? checks : undefined };
    }
    case "setWatchable":
      return { ...table, watchable: change.watchable || undefined };
    default:
      return table;
  }
}

export function applied(tables: Tables, operation: Operation): Tables {
  if (operation.op === "raw" || operation.op === "run") return tables;
  const result = new Map(tables);
  const table = tables.get(operation.table);
  if (operation.op === "createTable") {
    if (table) throw new MigrationError(`The table ${operation.table} is created twice.`);
    return result.set(operation.table, operation.structure);
  }
  if (operation.op === "dropTable" || operation.op === "renameTable") result.delete(operation.table);
  if (table && operation.op === "renameTable") result.set(operation.to, { ...table, name: operation.to });
  else if (table && operation.op !== "dropTable") result.set(table.name, changedTable(table, operation));
  if (operation.op !== "renameTable" && operation.op !== "renameColumn") return result;
  for (const [name, other] of result) {
    const foreignKeys = other.foreignKeys.map((key) => {
      if (key.table !== operation.table) return key;
      return operation.op === "renameTable"
        ? { ...key, table: operation.to }
        : { ...key, references: key.references.map((column) => (column === operation.name ? operation.to : column)) };
    });
    result.set(name, { ...other, foreignKeys });
  }
  return result;
}

export function replay(operations: readonly Operation[], start: Tables = new Map()): Tables {
  return operations.reduce(applied, start);
}

/** Spells out what a change keeps, and what dropping a column takes with it, on which the engines disagree. */
export function spelledOut(operation: Operation, tables: Tables): Operation[] {
  if (operation.op === "changeColumn" && !statesCollation(operation.column)) {
    const old = columnNamed(tables.get(operation.table) ?? { columns: [] }, operation.column.name);
    const column = withKeptCollation(old, operation.column);
    return [{ ...operation, column }];
  }
  const table = operation.op === "dropColumn" ? tables.get(operation.table) : undefined;
  if (operation.op !== "dropColumn" || !table) return [operation];
  return [
    ...table.foreignKeys
      .filter(({ columns }) => columns.includes(operation.name))
      .map(({ name }) => ({ op: "dropForeignKey", table: table.name, name }) as const),
    ...table.indexes
      .filter((index) => usesColumn(index, operation.name))
      .map(({ name }) => ({ op: "dropIndex", table: table.name, name }) as const),
    operation,
  ];
}

function reverseOf(operation: Operation, tables: Tables): Operation | undefined {
  if (operation.op === "raw") return operation.undo === undefined ? undefined : { op: "raw", sql: operation.undo };
  if (operation.op === "run") return operation.undo && { op: "run", work: operation.undo };
  const { table } = operation;
  const structure = tables.get(table);
  const old = (name: string): ColumnStructure | undefined => structure && columnNamed(structure, name);
  switch (operation.op) {
    case "createTable":
      return { op: "dropTable", table };
    case "dropTable":
      return structure && { op: "createTable", table, structure };
    case "renameTable":
      return { op: "renameTable", table: operation.to, to: table };
    case "addColumn":
      return { op: "dropColumn", table, name: operation.column.name };
    case "renameColumn":
      return { op: "renameColumn", table, name: operation.to, to: operation.name };
    case "setPrimary":
      return structure && { op: "setPrimary", table, columns: structure.primary };
    case "addIndex":
      return { op: "dropIndex", table, name: operation.index.name };
    case "addForeignKey":
      return { op: "dropForeignKey", table, name: operation.foreignKey.name };
    case "changeColumn":
    case "dropColumn": {
      const column = old(operation.op === "dropColumn" ? operation.name : operation.column.name);
      if (operation.op === "changeColumn") return column && changeTo(table, operation.column, column);
      return column && { op: "addColumn", table, column, restores: true };
    }
    case "addCheck":
      return { op: "dropCheck", table, name: operation.check.name };
    case "setWatchable":
      return { op: "setWatchable", table, watchable: !operation.watchable };
    case "dropCheck": {
      const check = structure?.checks?.find(({ name }) => name === operation.name);
      return check && { op: "addCheck", table, check };
    }
    case "dropIndex": {
      const index = structure?.indexes.find(({ name }) => name === operation.name);
      return index && { op: "addIndex", table, index };
    }
    case "dropForeignKey": {
      const foreignKey = structure?.foreignKeys.find(({ name }) => name === operation.name);
      return foreignKey && { op: "addForeignKey", table, foreignKey };
    }
  }
}

/** The operations that undo these, given the tables as they were before. */
export function reversed(name: string, operations: readonly Operation[], start: Tables): Operation[] {
  const undoing: Operation[] = [];
  let tables = start;
  for (const written of operations) {
    // What a dump made goes with its tables.
    if (written.op === "raw" && written.engine) {
      undoing.unshift(...(written.cleanup ?? []).map((sql) => ({ op: "raw", sql, engine: written.engine }) as const));
      continue;
    }
    for (const operation of spelledOut(written, tables)) {
      const reverse = reverseOf(operation, tables);
      if (!reverse)
        throw new MigrationError(
          `${name} cannot be undone, because its ${operation.op} step has no known reverse. Give the step an undo, or write down(schema).`,
        );
      undoing.unshift(reverse);
      tables = applied(tables, operation);
    }
  }
  return undoing;
}
