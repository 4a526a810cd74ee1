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
  | "array"
  | "vector"
  | "native";

/** By SQL engine, a column's type in the database. */
export type SqlStorage<Type = string> = { readonly [Engine in "sqlite" | "postgres" | "mysql"]?: Type };

/** By engine, how the values are spelled, where another program's spelling is not the usual one. */
export interface StorageFormat {
  /** For times and days. Text is given as a pattern, such as `YYYY-MM-DDTHH:mm:ss.SSSZ`. `mixed` compares any spelling, but uses no index. */
  readonly sqlite?: "epochSeconds" | "epochMilliseconds" | "mixed" | `YYYY-MM-DD${string}`;
  /** `zeroDate`: 0000-00-00 stands for null. `declaredOrder`: an enum sorts as its members are listed. */
  readonly mysql?: "zeroDate" | "declaredOrder";
  /** A day as a Date, a decimal as a double, or a UUID as binary. */
  readonly mongo?: "date" | "double" | "binary";
}

/** What drivers and codecs need to know about a column. */
export interface ColumnSpec {
  readonly type: ValueType;
  readonly notNull?: boolean;
  /** The most characters or bytes, or a vector's dimensions. */
  readonly length?: number;
  /** A decimal's digits, or a time's digits of a second when they are not 3. */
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
  readonly format?: StorageFormat;
  /** The size of an `int` that is smaller than usual. */
  readonly bits?: 8 | 16 | 24;
  /** A `string` that is CHAR, and not VARCHAR. */
  readonly fixed?: boolean;
  readonly caseInsensitive?: boolean;
  readonly collation?: SqlStorage;
  /** The type of an array's items. */
  readonly element?: ColumnSpec;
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

/** Whether a column's words can be searched. An untyped one may hold text. */
export function isSearchable({ type }: ColumnSpec): boolean {
  return type === "string" || type === "text" || type === "native";
}

export function hasCollation(spec: ColumnSpec): boolean {
  return isText(spec) || spec.type === "uuid" || spec.type === "objectId";
}

/** An array of this type. What concerns the column as a whole moves to the array. */
export function arrayOf({ notNull, storage, ...element }: ColumnSpec): ColumnSpec {
  return { type: "array", notNull, storage, element };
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
  const { notNull: _, ...type } = key;
  return type;
}

/** A type in words, for messages. */
export function describeType({
  type,
  length,
  precision,
  scale,
  values,
  unsigned,
  useTz,
  wide,
  nativeType,
  element,
  bits,
}: ColumnSpec): string {
  if (element) return `${describeType(element)}[]`;
  const size = values?.join(", ") ?? (scale === undefined ? (precision ?? length) : `${precision}, ${scale}`);
  return `${unsigned ? "unsigned " : ""}${wide ? "wide " : bits ? `${bits}-bit ` : ""}${nativeType ?? type}${size === undefined ? "" : `(${size})`}${useTz ? " with zone" : ""}`;
}
