import { UnsupportedError, ValidationError } from "../errors.js";
import type { Values } from "./data.js";
import { copyToSend, isPlainObject, setOwn } from "./data.js";
import { formatDecimal, parseDecimal } from "./decimal.js";
import { ExactNumber } from "./exact-json.js";
import { secondDigits } from "./formats.js";
import type { ColumnSpec, SqlStorage, ValueType } from "./spec.js";
import { isNumeric } from "./spec.js";
import {
  copyDate,
  DAY_MS,
  isCalendarDay,
  isInfinite,
  parseInfinity,
  parseInstant,
  parseTime,
  truncated,
} from "./temporal.js";
import { toFloat32 } from "./vectors.js";

// Each built-in column type is one definition. A type from `defineColumnType` has the same parts, and rests on one of these.

/** Why a value cannot be used, as the end of a sentence about its column. It never quotes the value. */
export class CastError {
  constructor(readonly reason: string) {}

  toError(model: string, field: string): ValidationError {
    return new ValidationError(model, { [field]: [`${field} ${this.reason}`] });
  }
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const OBJECT_ID = /^[0-9a-f]{24}$/i;
const INTEGER = /^\s*[+-]?\d{1,40}\s*$/;
const BOOLEANS = new Map<unknown, boolean>([
  ["true", true],
  ["1", true],
  ["on", true],
  ["yes", true],
  [1, true],
  ["false", false],
  ["0", false],
  ["off", false],
  ["no", false],
  [0, false],
]);
const FIRST_INSTANT = Date.parse("0001-01-01T00:00:00Z");
const LAST_INSTANT = Date.parse("9999-12-31T23:59:59.999Z");
const MAX_JSON_DEPTH = 100;

/** Anything that JSON can hold. */
export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

/** An exact decimal, such as "12.50". It is an ordinary string; the mark lets writes take a number too. */
export type DecimalText = string & { readonly "~decimal"?: never };

/** A type as one engine's DDL spells it. */
export type StorageType = string | ((spec: ColumnSpec) => string);

/** All that the ORM knows of a column type. `Value` is the attribute's TypeScript type. */
export interface ColumnTypeDefinition<Value = unknown> {
  /** Makes a value of what a caller gave, which is never null. */
  convert(input: unknown, spec: ColumnSpec): Value | CastError;
  /** The type in each engine. */
  readonly storage?: SqlStorage<StorageType> & { readonly mongo?: string };
  /** Whether two values are the same, for dirty tracking. Default: when they are stored alike. */
  equals?(a: Value, b: Value): boolean;
  /** The value in JSON, for OpenAPI. */
  readonly jsonSchema?: Values | ((spec: ColumnSpec) => Values);
  /** Why the column cannot hold a converted value exactly. Comparisons need no such check. */
  checkBounds?(value: Value, spec: ColumnSpec): string | undefined;
  /** Cuts a converted value to what the column keeps. */
  truncate?(value: Value, spec: ColumnSpec): Value;
  /** The code of a made-up value, for a generated factory. Text has none, as it goes by the column's name. */
  fake?(spec: ColumnSpec, isUnique: boolean): string;
}

/** A type that the SQL engines spell alike, but for `others`. */
function storedAs(
  sql: StorageType,
  mongo: string | undefined,
  others: SqlStorage<StorageType> = {},
): ColumnTypeDefinition["storage"] {
  return { sqlite: sql, postgres: sql, mysql: sql, mongo, ...others };
}

function builtIn<Value>(definition: ColumnTypeDefinition<Value>): ColumnTypeDefinition<Value> {
  return definition;
}

const anyInteger = builtIn<number>({ convert: toInteger, checkBounds: checkRange, jsonSchema: { type: "integer" } });
const anyText = builtIn<string>({ convert: toText, checkBounds: checkText, jsonSchema: { type: "string" } });
const varchar = ({ length = 255, fixed }: ColumnSpec): string => `${fixed ? "" : "VAR"}CHAR(${length})`;
const SMALL_INTEGERS = { 8: "TINYINT", 16: "SMALLINT", 24: "MEDIUMINT" };

export const COLUMN_TYPES = {
  increments: builtIn<number>({ ...anyInteger, storage: storedAs("INTEGER", "long") }),
  // On SQLite, only a key whose type is spelled INTEGER counts up by itself.
  bigIncrements: builtIn<number>({ ...anyInteger, storage: storedAs("BIGINT", "long", { sqlite: "INTEGER" }) }),
  int: builtIn<number>({
    ...anyInteger,
    storage: storedAs(({ wide, bits }) => (bits ? SMALL_INTEGERS[bits] : wide ? "BIGINT" : "INTEGER"), "long", {
      sqlite: ({ wide, bits }) => (bits ? SMALL_INTEGERS[bits] : wide ? "BIGINT" : "INT"),
      postgres: (spec) => {
        const [, max] = integerRange(spec);
        return max < 2 ** 15 ? "SMALLINT" : max < 2 ** 31 ? "INTEGER" : "BIGINT";
      },
    }),
    fake: ({ bits }, isUnique) => (isUnique ? "sequence" : `faker.number.int(${bits === 8 ? 100 : 1000})`),
  }),
  float: builtIn<number>({
    convert(value) {
      const number = typeof value === "string" && parseDecimal(value.trim()) ? Number(value) : value;
      return Number.isFinite(number) ? (number as number) + 0 : new CastError("must be a finite number");
    },
    checkBounds: checkSign,
    storage: storedAs("DOUBLE PRECISION", "double"),
    jsonSchema: { type: "number", format: "double" },
    fake: () => "faker.number.float(1000)",
  }),
  bigint: builtIn<bigint>({
    convert(value) {
      if (typeof value === "bigint") return value;
      return Number.isSafeInteger(value) || (typeof value === "string" && INTEGER.test(value))
        ? BigInt(value as string)
        : new CastError("must be a whole number, given as a bigint or text when past 2^53");
    },
    checkBounds: checkRange,
    storage: storedAs("BIGINT", "long"),
    jsonSchema: { type: "string", pattern: "^-?\\d+$" },
    fake: () => "BigInt(sequence)",
  }),
  decimal: builtIn<DecimalText>({
    convert(value, spec) {
      const isUsable =
        typeof value === "string" ||
        typeof value === "bigint" ||
        (typeof value === "number" && Math.abs(value) <= Number.MAX_SAFE_INTEGER);
      const decimal = isUsable ? parseDecimal(String(value).trim()) : undefined;
      return decimal ? formatDecimal(decimal, spec.scale ?? 0) : new CastError('must be a decimal such as "12.50"');
    },
    checkBounds: (value, spec) => checkSign(value, spec) ?? checkDigits(value, spec),
    storage: storedAs(({ precision = 10, scale = 2 }) => `DECIMAL(${precision}, ${scale})`, "decimal"),
    jsonSchema: { type: "string", pattern: "^-?\\d+(\\.\\d+)?$" },
    fake: ({ precision = 10, scale = 2 }) =>
      `faker.finance.amount({ max: ${precision > scale ? 10 ** Math.min(3, precision - scale) - 1 : 0}, dec: ${scale} })`,
  }),
  string: builtIn<string>({ ...anyText, storage: storedAs(varchar, "string") }),
  text: builtIn<string>({ ...anyText, storage: storedAs("TEXT", "string", { mysql: "LONGTEXT" }) }),
  // MySQL's DDL makes it an ENUM, since only that can quote the members.
  enum: builtIn<string>({
    ...anyText,
    storage: storedAs(varchar, "string"),
    jsonSchema: ({ values = [] }) => ({ type: "string", enum: [...values] }),
  }),
  time: builtIn<string>({
    convert: (value) =>
      (typeof value === "string" ? parseTime(value) : undefined) ?? new CastError("must be a time written as HH:MM:SS"),
    checkBounds: (value, { precision = 3 }) =>
      value.slice(9).replace(/0+$/, "").length > precision
        ? `must have at most ${precision} digits after the point`
        : undefined,
    storage: storedAs(({ precision = 3 }) => `TIME(${precision})`, "string", { sqlite: "TIME" }),
    jsonSchema: { type: "string" },
    fake: () => "faker.date.past().toISOString().slice(11, 19)",
  }),
  uuid: builtIn<string>({
    convert: (value) =>
      typeof value === "string" && UUID.test(value) ? value.toLowerCase() : new CastError("must be a UUID"),
    storage: storedAs("CHAR(36)", "string", { postgres: "UUID" }),
    jsonSchema: { type: "string", format: "uuid" },
    fake: () => "faker.string.uuid()",
  }),
  objectId: builtIn<string>({
    convert(value) {
      const text: unknown = typeof (value as Values).toHexString === "function" ? String(value) : value;
      return typeof text === "string" && OBJECT_ID.test(text)
        ? text.toLowerCase()
        : new CastError("must be 24 hex digits");
    },
    storage: storedAs("CHAR(24)", "objectId", { postgres: "VARCHAR(24)" }),
    jsonSchema: { type: "string", pattern: "^[0-9a-fA-F]{24}$" },
    fake: () => "faker.database.mongodbObjectId()",
  }),
  boolean: builtIn<boolean>({
    convert(value) {
      if (typeof value === "boolean") return value;
      return (
        BOOLEANS.get(typeof value === "string" ? value.toLowerCase() : value) ?? new CastError("must be true or false")
      );
    },
    storage: storedAs("BOOLEAN", "bool"),
    jsonSchema: { type: "boolean" },
    fake: () => "faker.datatype.boolean()",
  }),
  binary: builtIn<Buffer>({
    convert: (value) => (value instanceof Uint8Array ? Buffer.from(value) : new CastError("must be a Buffer")),
    checkBounds: (value, { length }) =>
      length && value.length > length ? `must be at most ${length} bytes` : undefined,
    storage: storedAs("BLOB", "binData", {
      postgres: "BYTEA",
      mysql: ({ length }) => (length ? `VARBINARY(${length})` : "LONGBLOB"),
    }),
    jsonSchema: { type: "string", contentEncoding: "base64" },
    fake: () => "Buffer.from([sequence % 256])",
  }),
  json: builtIn<Json>({
    convert: (value) => toJson(value, 0) as Json,
    // On SQLite, "JSON" alone would give the column numeric affinity, and turn the document 1.0 into 1.
    storage: storedAs("JSON", undefined, { sqlite: "JSON TEXT", postgres: "JSONB" }),
    fake: () => "{}",
  }),
  date: builtIn<string>({
    convert: toDay,
    storage: storedAs("DATE", "string"),
    jsonSchema: { type: "string", format: "date" },
    fake: () => "faker.date.past().toISOString().slice(0, 10)",
  }),
  timestamp: builtIn<Date>({
    convert: toTimestamp,
    truncate: (value, spec) => truncated(value, secondDigits(spec)),
    storage: storedAs("DATETIME", "date", {
      postgres: ({ useTz, precision = 3 }) => `TIMESTAMP${useTz ? "TZ" : ""}(${precision})`,
      mysql: ({ precision = 3 }) => `DATETIME(${precision})`,
    }),
    jsonSchema: { type: "string", format: "date-time" },
    fake: () => "faker.date.past()",
  }),
  array: builtIn<unknown[]>({
    convert: (value, { element }) => toArray(value, (item) => convert(item, element as ColumnSpec)),
    checkBounds(items, { element }) {
      const stored = toArray(items, (item) => convertToStore(item, element as ColumnSpec));
      return stored instanceof CastError ? stored.reason : undefined;
    },
    truncate: (items, { element }) =>
      toArray(items, (item) => convertToStore(item, element as ColumnSpec)) as unknown[],
    storage: storedAs("JSON", undefined, {
      sqlite: "JSON TEXT",
      postgres: ({ element }): string => `${storageTypeOf(element as ColumnSpec, "postgres")}[]`,
    }),
    jsonSchema: ({ element }): Values => ({ type: "array", items: jsonSchemaOf(element as ColumnSpec) }),
    fake: () => "[]",
  }),
  vector: builtIn<number[]>({
    convert: toVector,
    storage: storedAs("LONGBLOB", undefined, {
      sqlite: ({ length }) => `F32_BLOB(${length})`,
      postgres: ({ length }) => `vector(${length})`,
    }),
    jsonSchema: ({ length }) => ({ type: "array", items: { type: "number" }, minItems: length, maxItems: length }),
    fake: ({ length }) => `Array.from({ length: ${length} }, () => faker.number.float())`,
  }),
  native: builtIn<unknown>({
    convert: (value) =>
      typeof value === "function" || typeof value === "symbol" || Number.isNaN(value)
        ? new CastError("must be data")
        : copyToSend(value),
    storage: storedAs(({ nativeType }) => {
      if (nativeType === undefined) throw new UnsupportedError("A native column needs its nativeType to be created.");
      return nativeType;
    }, undefined),
    fake: () => "null",
  }),
} satisfies Record<ValueType, unknown>;

export function columnTypeOf({ type }: ColumnSpec): ColumnTypeDefinition {
  return COLUMN_TYPES[type] as ColumnTypeDefinition;
}

export function jsonSchemaOf(spec: ColumnSpec): Values {
  const { jsonSchema } = columnTypeOf(spec);
  return typeof jsonSchema === "function" ? jsonSchema(spec) : { ...jsonSchema };
}

/** A column's type in a SQL engine: its own, or else that of its kind. */
export function storageTypeOf(spec: ColumnSpec, engine: keyof SqlStorage): string {
  const type = spec.storage?.[engine] ?? (columnTypeOf(spec).storage?.[engine] as StorageType);
  return typeof type === "string" ? type : type(spec);
}

/** Converts to the column's JavaScript type, or gives a CastError. Limits are left out, as comparisons need. */
export function convert(value: unknown, spec: ColumnSpec): unknown {
  return value === null ? null : columnTypeOf(spec).convert(value, spec);
}

/** Converts, and checks that the column holds the result exactly. Gives a CastError if not. */
export function convertToStore(value: unknown, spec: ColumnSpec): unknown {
  if (value === null) return null;
  const type = columnTypeOf(spec);
  const converted = type.convert(value, spec);
  if (converted instanceof CastError) return converted;
  const reason = type.checkBounds?.(converted, spec);
  if (reason !== undefined) return new CastError(reason);
  return type.truncate ? type.truncate(converted, spec) : converted;
}

/** What a column's value becomes when the column changes its type, or a CastError. */
export function convertBetween(value: unknown, old: ColumnSpec, next: ColumnSpec): unknown {
  if (typeof value === "boolean") return convertToStore(Number(value), next);
  const number = isNumeric(old) && isNumeric(next) ? parseDecimal(String(value)) : undefined;
  return convertToStore(number ? formatDecimal(number, 0) : value, next);
}

// Bounds.

export function integerRange(spec: ColumnSpec): readonly [number | bigint, number | bigint] {
  if (spec.type === "bigint") return spec.unsigned ? [0, 2n ** 64n - 1n] : [-(2n ** 63n), 2n ** 63n - 1n];
  if (spec.wide || spec.type === "bigIncrements")
    return [spec.unsigned ? 0 : Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER];
  const { bits = 32 } = spec;
  return spec.unsigned ? [0, 2 ** bits - 1] : [-(2 ** (bits - 1)), 2 ** (bits - 1) - 1];
}

function checkRange(value: number | bigint, spec: ColumnSpec): string | undefined {
  // Most values pass here.
  if (value >= 0 && value < 2 ** 31 && !spec.bits) return undefined;
  const [min, max] = integerRange(spec);
  return value < min || value > max ? `must be between ${min} and ${max}` : undefined;
}

function checkText(text: string, { values, length = Number.POSITIVE_INFINITY }: ColumnSpec): string | undefined {
  if (values && !values.includes(text)) return `must be one of ${values.join(", ")}`;
  // Databases count code points, of which there are never more than UTF-16 units.
  return text.length > length && [...text].length > length ? `must be at most ${length} characters` : undefined;
}

function checkSign(value: number | string, { unsigned }: ColumnSpec): string | undefined {
  return unsigned && Number(value) < 0 ? "must not be negative" : undefined;
}

function checkDigits(value: string, { precision = 10, scale = 2 }: ColumnSpec): string | undefined {
  const [whole = "", fraction = ""] = value.replace(/^-?0*/, "").split(".");
  if (fraction.length > scale) return `must have at most ${scale} digits after the point; round it first`;
  return whole.length > precision - scale
    ? `must have at most ${precision - scale} digits before the point`
    : undefined;
}

// Conversions.

function toInteger(value: unknown): number | CastError {
  const number =
    typeof value === "bigint" || (typeof value === "string" && INTEGER.test(value)) ? Number(value) : value;
  if (Number.isSafeInteger(number)) return (number as number) + 0;
  return new CastError(
    Number.isInteger(number) ? "is past 2^53, which needs a bigint column" : "must be a whole number",
  );
}

function toText(value: unknown): string | CastError {
  if (typeof value === "bigint" || Number.isFinite(value)) return String(value);
  if (typeof value !== "string") return new CastError("must be text");
  if (value.includes("\0")) return new CastError("must not hold a NUL character");
  return value.isWellFormed() ? value : new CastError("must not hold half of a surrogate pair");
}

function toJson(value: unknown, depth: number): unknown {
  if (value === null || typeof value === "boolean") return value;
  if (typeof value === "string") return toText(value);
  if (typeof value === "number")
    return Number.isFinite(value) ? value + 0 : new CastError("must not hold NaN or Infinity");
  if (typeof value !== "object") return new CastError(`must hold only JSON values, not ${typeof value}`);
  if (depth > MAX_JSON_DEPTH) return new CastError(`must not be circular or nested over ${MAX_JSON_DEPTH} deep`);
  // Documents hold these as they are. The SQL drivers refuse them when they encode.
  if (value instanceof Date) return toTimestamp(value);
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (value instanceof ExactNumber) return value;
  const isList = Array.isArray(value);
  if (!isList && !isPlainObject(value)) {
    return "_bsontype" in value ? value : new CastError("must hold only plain objects and arrays");
  }
  const result = isList ? [] : {};
  for (const key of isList ? value.keys() : Object.keys(value)) {
    const item = (value as Values)[key];
    if (item === undefined && !isList) continue;
    const name = isList ? key : toText(key);
    if (name instanceof CastError) return name;
    const converted = toJson(item, depth + 1);
    if (converted instanceof CastError) return converted;
    setOwn(result, key as string, converted);
  }
  return result;
}

/** PostgreSQL's arrays may hold nulls and further arrays. */
function toArray(value: unknown, convertItem: (item: unknown) => unknown, depth = 0): unknown[] | CastError {
  if (!Array.isArray(value) || depth > 5) return new CastError("must be an array");
  const items = Array.from(value, (item: unknown) =>
    Array.isArray(item) ? toArray(item, convertItem, depth + 1) : convertItem(item ?? null),
  );
  const wrong = items.find((item) => item instanceof CastError);
  return wrong ? new CastError(`has an item that ${wrong.reason}`) : items;
}

function toVector(value: unknown, { length }: ColumnSpec): number[] | CastError {
  // Embedding libraries give typed arrays.
  const items = Array.isArray(value) || /^\[object Float(32|64)Array/.test(Object.prototype.toString.call(value));
  if (!items || (value as unknown[]).length !== length) return new CastError(`must be an array of ${length} numbers`);
  const floats = Array.from(value as unknown[], (item) => (typeof item === "number" ? toFloat32(item) : Number.NaN));
  return floats.every(Number.isFinite)
    ? floats
    : new CastError("must hold only finite numbers that fit 32 bits, and no NaN");
}

function toTimestamp(value: unknown, spec?: ColumnSpec): Date | CastError {
  if (typeof value === "string") {
    const hasMicros = spec !== undefined && secondDigits(spec) > 3;
    if ((hasMicros ? /\.\d{6}0*[1-9]/ : /\.\d{3}0*[1-9]/).test(value))
      return new CastError(`must not be finer than ${hasMicros ? "micro" : "milli"}seconds`);
  }
  const date = typeof value === "string" ? (parseInstant(value) ?? parseInfinity(value)) : value;
  const time = date instanceof Date ? date.getTime() : Number.NaN;
  return (time >= FIRST_INSTANT && time <= LAST_INSTANT) || (date instanceof Date && isInfinite(date))
    ? copyDate(date as Date)
    : new CastError("must be a Date or ISO 8601 text such as 2026-03-01T10:00:00Z, in the years 1 to 9999");
}

function toDay(value: unknown): string | CastError {
  // Any other Date is one day in some zones and another elsewhere.
  const day = value instanceof Date && value.getTime() % DAY_MS === 0 ? value.toISOString().slice(0, 10) : value;
  return typeof day === "string" && (isCalendarDay(day) || parseInfinity(day))
    ? day
    : new CastError("must be a day written as YYYY-MM-DD");
}
