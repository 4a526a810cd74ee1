import type { Connection } from "../connection/connection.js";
import { equals, type Field, not, type Select } from "../drivers/ast.js";
import type { Capabilities, SchemaEditor } from "../drivers/driver.js";
import { MigrationError } from "../errors.js";
import { CastError, convertBetween } from "../schema/column-types.js";
import { identityOf } from "../schema/data.js";
import { compareDecimals, type Decimal, parseDecimal, significantDigits } from "../schema/decimal.js";
import { type ColumnSpec, describeType, isInteger, isNumeric, isText } from "../schema/spec.js";
import { type ColumnStructure, columnNamed, type SchemaChange, type TableStructure } from "../schema/structure.js";

import { holdsAllOf, needsValues } from "./risks.js";

// Engines round, cut or reinterpret values that do not fit a changed column, each in its own way. So the values are
// checked here first.

/** The conversions that every engine does alike. */
function isPortable(old: ColumnSpec, next: ColumnSpec): boolean {
  const isTextual = (spec: ColumnSpec): boolean => isText(spec) || ["uuid", "objectId", "date"].includes(spec.type);
  if (
    old.type === next.type ||
    (isNumeric(old) && isNumeric(next)) ||
    (isText(old) && (isTextual(next) || isNumeric(next)))
  )
    return true;
  return (
    (isText(next) && (isTextual(old) || isInteger(old))) ||
    (old.type === "boolean" && isInteger(next)) ||
    (isInteger(old) && next.type === "boolean")
  );
}

export function problemWith(
  value: unknown,
  old: ColumnSpec,
  next: ColumnSpec,
  { decimalDigits }: Capabilities,
): string | undefined {
  if (!isPortable(old, next))
    return "cannot be converted alike on every engine. Add a new column, fill it in schema.run(), and drop the old one";
  const converted = convertBetween(value, old, next);
  if (converted instanceof CastError) return `would not fit: it ${converted.reason}`;
  if (value instanceof Date)
    return identityOf(value) === identityOf(converted) ? undefined : "has a finer fraction of a second";
  const isExact = isNumeric(old) && isNumeric(next);
  // Such a double is written with rounded digits, while an engine converts all of them.
  if (
    isExact &&
    (old.type === "float") !== (next.type === "float") &&
    Math.abs(Number(value)) > Number.MAX_SAFE_INTEGER
  )
    return "is past 2^53, where a float does not hold every whole number";
  const [a, b] = [parseDecimal(String(value)), parseDecimal(String(converted))];
  const isSame = isExact
    ? compareDecimals(a as Decimal, b as Decimal) === 0
    : !isText(old) || String(converted) === value;
  if (!isSame) return "would be written differently";
  const limit = next.type === "decimal" ? decimalDigits : Number.POSITIVE_INFINITY;
  return significantDigits(String(converted)) > limit
    ? `has more than the ${limit} digits that this engine holds exactly`
    : undefined;
}

/** A native type of numbers or text as the type that it stands for, so that its values can be checked too. */
function recognised(spec: ColumnSpec): ColumnSpec {
  const [, name = "", size, scale = 0] =
    /^([a-z\d ]+?) *(?:\((\d+)(?:, *(\d+))?\))?(?: unsigned)?$/i.exec(spec.nativeType ?? "") ?? [];
  // The engine refuses what is out of range, and rounds only the fraction.
  if (/^((tiny|small|medium|big)?int(eger|[248])?)$/i.test(name)) return { type: "decimal", precision: 20, scale: 0 };
  if (/^(decimal|numeric)$/i.test(name) && size)
    return { type: "decimal", precision: Number(size), scale: Number(scale) };
  if (/^(varchar|character varying)$/i.test(name) && size) return { type: "string", length: Number(size) };
  return /^(double|double precision|float8)$/i.test(name) ? { type: "float" } : spec;
}

export async function hasRows(connection: Connection, table: string): Promise<boolean> {
  return (await connection.select({ from: { name: table }, columns: [], limit: 1 }, true)).rows.length > 0;
}

async function checkValues(
  connection: Connection,
  table: TableStructure,
  old: ColumnStructure,
  next: ColumnStructure,
): Promise<void> {
  const field: Field = { kind: "field", table: table.name, name: old.name, spec: old };
  const query: Select = {
    from: { name: table.name, key: table.primary.length === 1 ? table.primary[0] : undefined },
    columns: [{ as: "value", value: field }],
  };
  const column = `${table.name}.${old.name}`;
  if (
    next.notNull &&
    !old.notNull &&
    (await connection.select({ ...query, where: equals(field, null), limit: 1 }, true)).rows.length > 0
  ) {
    throw new MigrationError(
      `${column} cannot become NOT NULL while some rows hold null. Fill them first, in a schema.run() step above this one.`,
    );
  }
  const [from, to] = connection.capabilities.sql ? [recognised(old), recognised(next)] : [old, next];
  if (holdsAllOf(to, from) || from.type === "native" || to.type === "native") return;
  // The author of a native type has chosen the engine, and with it any conversion between kinds of value.
  if ((from !== old || to !== next) && !isPortable(from, to)) return;
  const decode = connection.driver.decoder(from) ?? ((raw: unknown): unknown => raw);
  for await (const { rows } of connection.stream({ ...query, where: not(equals(field, null)) }, true)) {
    for (const [raw] of rows) {
      const problem = problemWith(decode(raw), from, to, connection.capabilities);
      if (problem)
        throw new MigrationError(`${column} cannot become ${describeType(next)}, because a stored value ${problem}.`);
    }
  }
}

/** Refuses a change that the rows there are would not survive unchanged. Gives the table, with the column that changes. */
export async function checkRows(
  connection: Connection,
  editor: SchemaEditor,
  change: SchemaChange,
  before: TableStructure | undefined,
): Promise<TableStructure | undefined> {
  const { table } = change;
  if (change.op === "addColumn" && needsValues(change.column)) {
    if (!(await hasRows(connection, table))) return before;
    throw new MigrationError(
      `${table}.${change.column.name} is NOT NULL with no default, and ${table} has rows. Give it a default; or add it as nullable, fill it, and then change it.`,
    );
  }
  if (change.op !== "changeColumn") return before;
  const known =
    before && columnNamed(before, change.column.name)
      ? before
      : (await connection.write([], (on) => editor.introspect(on, [table]))).find(({ name }) => name === table);
  const old = known && columnNamed(known, change.column.name);
  if (!known || !old) return before;
  await checkValues(connection, known, old, change.column);
  // No migration gave these columns their collations, so none takes them away.
  const unstated = { collation: undefined, caseInsensitive: undefined };
  return known === before ? known : { ...known, columns: known.columns.map((column) => ({ ...column, ...unstated })) };
}
