import { type Expression, type Row, type Selection, specOf } from "../drivers/ast.js";
import type { Decoder } from "../drivers/driver.js";
import { DataError, messageOf } from "../errors.js";
import { copy } from "../schema/data.js";
import { UNTYPED } from "../schema/spec.js";
import type { Attribute, TableMetadata } from "./table-metadata.js";

/** One column of a result, and how to read it. */
export interface ResultColumn {
  readonly name: string;
  readonly index: number;
  readonly decode: Decoder | undefined;
  /** Set when the column is one of the source's own, under any alias. */
  readonly attribute: Attribute | undefined;
}

export function resultColumn(
  source: TableMetadata,
  name: string,
  index: number,
  value: Expression | undefined,
): ResultColumn {
  const isOwn = value?.kind === "field" && !value.path && value.table === source.table.name;
  const attribute = isOwn ? source.declared(value.name) : value ? undefined : source.attributes.get(name);
  const spec = value ? specOf(value) : (attribute?.field.spec ?? UNTYPED);
  // Rows can be shared between callers, so what is not decoded is copied.
  return { name, index, decode: spec.type === "native" ? copy : source.connection.driver.decoder(spec), attribute };
}

/** `names` comes with results that hold `*` or raw SQL, where only the database knows the columns. */
export function resultColumns(
  source: TableMetadata,
  columns: readonly Selection[],
  names: readonly string[] | undefined,
  hidden: number,
): ResultColumn[] {
  const visible = names
    ? names.slice(0, names.length - hidden)
    : columns.slice(0, columns.length - hidden).map(({ as }) => as);
  const selected = (name: string, i: number): Selection | undefined =>
    names ? columns.findLast(({ as }) => as === name) : columns[i];
  return visible
    .map((name, i) => resultColumn(source, name, i, selected(name, i)?.value))
    .filter(({ name, index }) => visible.lastIndexOf(name) === index);
}

function unreadable(source: TableMetadata, { name }: ResultColumn, cause: unknown): DataError {
  return new DataError(`Cannot read ${source.label}.${name}: ${messageOf(cause)}.`, { cause });
}

/** The column's value, before any cast. */
export function readStored(source: TableMetadata, output: ResultColumn, row: Row): unknown {
  const raw = row[output.index];
  try {
    return raw === null || raw === undefined || !output.decode ? raw : output.decode(raw);
  } catch (cause) {
    throw unreadable(source, output, cause);
  }
}

export function readValue(source: TableMetadata, output: ResultColumn, row: Row): unknown {
  const stored = readStored(source, output, row);
  const cast = output.attribute?.cast;
  try {
    return cast && stored !== null && stored !== undefined ? cast.get(stored) : stored;
  } catch (cause) {
    throw unreadable(source, output, cause);
  }
}
