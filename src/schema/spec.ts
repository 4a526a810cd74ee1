/** How a value is held. `native` is a database type that is passed through without conversion. */
export type ValueType =
  | "increments"
  | "bigIncrements"
  | "int"
  | "float"
  | "bigint"
  | "decimal"
  | "string"
  | "text"
  | "enum"
  | "time"
  | "uuid"
  | "objectId"
  | "boolean"
  | "binary"
  | "json"
  | "date"
  | "timestamp"
  | "native";

/** By SQL engine, a column's type in the database. */
export type SqlStorage<Type = string> = { readonly [Engine in "sqlite" | "postgres" | "mysql"]?: Type };

/** What drivers and codecs need to know about a column. */
export interface ColumnSpec {
  readonly type: ValueType;
  readonly notNull?: boolean;
  readonly length?: number;
  readonly precision?: number;
  readonly scale?: number;
  readonly values?: readonly string[];
  readonly unsigned?: boolean;
  readonly useTz?: boolean;
  /** An `int` with the range of `bigIncrements`. */
  readonly wide?: boolean;
  readonly nativeType?: string;
  /** Its type in some engines, in place of the usual one. */
  readonly storage?: SqlStorage;
}

export const UNTYPED: ColumnSpec = { type: "native" };
export const COUNT: ColumnSpec = { type: "int", wide: true, notNull: true };
export const FLOAT: ColumnSpec = { type: "float" };
export const TEXT: ColumnSpec = { type: "text" };
export const JSON_VALUE: ColumnSpec = { type: "json" };
export const FLAG: ColumnSpec = { type: "boolean", notNull: true };

export function isIncrementing({ type }: ColumnSpec): boolean {
  return type === "increments" || type === "bigIncrements";
}

export function isInteger(spec: ColumnSpec): boolean {
  return spec.type === "int" || spec.type === "bigint" || isIncrementing(spec);
}

export function isNumeric(spec: ColumnSpec): boolean {
  return isInteger(spec) || spec.type === "float" || spec.type === "decimal";
}

export function isText({ type }: ColumnSpec): boolean {
  return type === "string" || type === "text" || type === "enum";
}

/** Whether two columns can be compared without converting one to text. */
export function areComparable(a: ColumnSpec, b: ColumnSpec): boolean {
  if (a.type === b.type || a.type === "native" || b.type === "native") return true;
  const isTemporal = ({ type }: ColumnSpec): boolean => type === "date" || type === "timestamp";
  return [isNumeric, isText, isTemporal].some((family) => family(a) && family(b));
}

/** The type of a column that holds copies of this key. */
export function referenceTo(key: ColumnSpec): ColumnSpec {
  if (isIncrementing(key)) return key.type === "increments" ? { type: "int" } : { type: "int", wide: true };
  const { type, length, precision, scale, values, unsigned, useTz, wide, nativeType, storage } = key;
  return { type, length, precision, scale, values, unsigned, useTz, wide, nativeType, storage };
}
