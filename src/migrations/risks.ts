import { integerRange } from "../schema/column-types.js";
import { type ColumnSpec, describeType, isIncrementing, isInteger, isText } from "../schema/spec.js";
import { type ColumnStructure, columnNamed, type SchemaChange } from "../schema/structure.js";

import type { Operation } from "./migration.js";
import { applied, type Tables } from "./replay.js";

/** Whether every value of one type is also a value of the other. */
export function holdsAllOf(next: ColumnSpec, old: ColumnSpec): boolean {
  const unlimited = Number.POSITIVE_INFINITY;
  if (old.type === "vector" && next.type === "vector") return old.length === next.length;
  if (old.element && next.element) return holdsAllOf(next.element, old.element);
  if (old.type === next.type && (old.type === "timestamp" || old.type === "time"))
    return (next.precision ?? 3) >= (old.precision ?? 3);
  if (isText(old) && isText(next)) {
    if (next.values) return old.values?.every((value) => next.values?.includes(value)) ?? false;
    return (
      (next.length ?? unlimited) >=
      (old.values ? Math.max(...old.values.map(({ length }) => length)) : (old.length ?? unlimited))
    );
  }
  if (isInteger(old) && isInteger(next))
    return integerRange(next)[0] <= integerRange(old)[0] && integerRange(next)[1] >= integerRange(old)[1];
  if (old.type !== next.type || (next.unsigned && !old.unsigned) || old.nativeType !== next.nativeType) return false;
  const whole = ({ precision = 0, scale = 0 }: ColumnSpec): number => precision - scale;
  return (
    (next.length ?? unlimited) >= (old.length ?? unlimited) &&
    (next.scale ?? 0) >= (old.scale ?? 0) &&
    whole(next) >= whole(old)
  );
}

/** Whether existing rows would have nothing to put in a new column. */
export function needsValues(column: ColumnStructure): boolean {
  return (
    Boolean(column.notNull) &&
    column.default === undefined &&
    !column.defaultNow &&
    column.defaultSql === undefined &&
    column.generated === undefined &&
    !isIncrementing(column)
  );
}

/** In words, what a change drops or narrows. */
export function riskOf(change: SchemaChange, tables: Tables): string | undefined {
  if (change.op === "dropTable" && !tables.get(change.table)?.view)
    return `Drops the table ${change.table} with all of its rows.`;
  if (change.op === "dropColumn") return `Drops ${change.table}.${change.name} with its values.`;
  if (change.op !== "changeColumn") return undefined;
  const { column } = change;
  const table = tables.get(change.table);
  const old = table && columnNamed(table, column.name);
  if (old && column.generated && !old.generated)
    return `Replaces the values of ${change.table}.${column.name} with generated ones.`;
  if (old && !holdsAllOf(column, old))
    return `Narrows ${change.table}.${column.name} from ${describeType(old)} to ${describeType(column)}.`;
  return old && column.notNull && !old.notNull
    ? `Narrows ${change.table}.${column.name} so that it cannot be null.`
    : undefined;
}

export function risksOf(operations: readonly Operation[], start: Tables): string[] {
  let tables = start;
  return operations.flatMap((operation) => {
    const risk = "table" in operation ? riskOf(operation, tables) : undefined;
    tables = applied(tables, operation);
    return risk ?? [];
  });
}
