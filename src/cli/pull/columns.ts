import type { SchemaEditor } from "../../drivers/driver.js";
import { Code, call } from "../../migrations/source-text.js";
import { declare } from "../../schema/attributes.js";
import { type ColumnOptions, type ColumnType, column } from "../../schema/column.js";
import { CastError, convertToStore } from "../../schema/column-types.js";
import { type ColumnSpec, isIncrementing, isNumeric, isText } from "../../schema/spec.js";
import type { LiveColumn } from "../../schema/structure.js";

// The arguments of column() for a column that a database reports.

export interface ColumnCall {
  readonly type: ColumnType;
  readonly length?: number;
  readonly options: ColumnOptions;
}

/** A call, and the type that a model gets from it. */
export interface Typing extends ColumnCall {
  readonly spec: ColumnSpec;
}

const SMALL_INTEGERS = { 8: "tinyint", 16: "smallint", 24: "mediumint" } as const;

function callFor(spec: ColumnSpec, hasZones: boolean): ColumnCall {
  const { type, bits, fixed, length, precision, scale, values, unsigned, wide, useTz, nativeType, collation } =
    spec.element ?? spec;
  const isZoneless = type === "timestamp" && hasZones && !useTz;
  const names: Partial<Record<ColumnSpec["type"], ColumnType | false>> = {
    int: bits && SMALL_INTEGERS[bits],
    string: fixed && "char",
    timestamp: !isZoneless && "datetime",
  };
  return {
    type: names[type] || (type as ColumnType),
    length,
    options: {
      array: spec.element && true,
      values,
      precision,
      scale,
      unsigned,
      wide,
      nativeType,
      collation,
      // A collation says more.
      caseInsensitive: collation ? undefined : spec.caseInsensitive,
      format: spec.format,
      storage: spec.storage,
      defaultNow: isZoneless ? false : undefined,
    },
  };
}

/** How a model gives a live column this type, or undefined if it cannot. */
export function typingOf(editor: SchemaEditor, live: LiveColumn, wanted: ColumnSpec): Typing | undefined {
  const typed = ({ type, length, options }: ColumnCall): Typing => ({
    type,
    length,
    options,
    spec: declare("column", column(type, length, options)).spec,
  });
  try {
    const usual = typed(callFor(wanted, editor.engine === "postgres"));
    if (editor.storesAlike(live, usual.spec)) return usual;
    return typed({ ...usual, options: { ...usual.options, storage: { [editor.engine]: live.sqlType } } });
  } catch {
    // column() has refused it, as it does a decimal whose scale is greater than its precision.
    return undefined;
  }
}

/** The types to try for a column, from the most exact to one that reads anything. */
export function candidatesFor(sampled: LiveColumn): ColumnSpec[] {
  const { type, format, collation, caseInsensitive, unsigned, sqlType } = sampled;
  const numbers: ColumnSpec[] = [
    { type: "int", wide: true, unsigned },
    { type: "bigint", unsigned },
    { type: "float" },
  ];
  const text: ColumnSpec = { type: "text", collation, caseInsensitive };
  const wider: Partial<Record<ColumnSpec["type"], ColumnSpec[]>> = {
    increments: [{ type: "bigIncrements", unsigned }, ...numbers],
    bigIncrements: numbers,
    int: numbers,
    boolean: numbers,
    decimal: [{ type: "float" }],
    date: [{ type: "timestamp", format }],
    string: [text],
    json: [text],
  };
  return [sampled, ...(wider[type] ?? []), { type: "native", nativeType: sqlType }];
}

/** The value of a default that is a plain literal. */
function literalIn(sql: string, spec: ColumnSpec): unknown {
  if (!isNumeric(spec) && !isText(spec) && spec.type !== "boolean") return undefined;
  const [, quoted, bare] =
    /^(?:'((?:[^'\\]|'')*)'(?:::[\w ."]+)?|(-?\d+(?:\.\d+)?|true|false))$/i.exec(sql.replace(/^\((.*)\)$/s, "$1")) ??
    [];
  const text = quoted?.replaceAll("''", "'") ?? (isText(spec) ? undefined : bare);
  const value = text === undefined ? undefined : convertToStore(text, spec);
  return value instanceof CastError ? undefined : typeof value === "bigint" ? String(value) : value;
}

/** The options that say where a new row's value comes from. */
export function defaultOptions(live: LiveColumn, { spec }: Typing): ColumnOptions {
  const { defaultSql, generated, virtual } = live;
  if (generated !== undefined) return { generated: new Code(call("raw", generated)) as never, virtual };
  if (defaultSql === undefined || isIncrementing(spec)) return { default: live.default };
  // SQLite's own spelling of the time would not be the column's.
  if (spec.type === "timestamp" && spec.format?.sqlite && /^\(?current_timestamp\)?$/i.test(defaultSql))
    return { defaultNow: true };
  return { default: literalIn(defaultSql, spec) ?? new Code(call("raw", defaultSql)), defaultNow: undefined };
}
