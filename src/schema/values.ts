import { ValidationError } from "../errors.js";
import { copyToSend, isPlainObject, setOwn, type Values } from "./data.js";
import { formatDecimal, parseDecimal } from "./decimal.js";
import { type ColumnSpec, isInteger, isNumeric, isText, type ValueType } from "./spec.js";
import { DAY_MS, isCalendarDay, parseInstant, parseTime } from "./temporal.js";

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

function toInteger(value: unknown): unknown {
  const number =
    typeof value === "bigint" || (typeof value === "string" && INTEGER.test(value)) ? Number(value) : value;
  if (Number.isSafeInteger(number)) return (number as number) + 0;
  return new CastError(
    Number.isInteger(number) ? "is past 2^53, which needs a bigint column" : "must be a whole number",
  );
}

function toText(value: unknown): unknown {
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

function toTimestamp(value: unknown): unknown {
  if (typeof value === "string" && /\.\d{3}0*[1-9]/.test(value))
    return new CastError("must not be finer than milliseconds");
  const date = typeof value === "string" ? parseInstant(value) : value;
  const time = date instanceof Date ? date.getTime() : Number.NaN;
  return time >= FIRST_INSTANT && time <= LAST_INSTANT
    ? new Date(time)
    : new CastError("must be a Date or ISO 8601 text such as 2026-03-01T10:00:00Z, in the years 1 to 9999");
}

function toDay(value: unknown): unknown {
  // Any other Date is one day in some zones and another elsewhere.
  const day = value instanceof Date && value.getTime() % DAY_MS === 0 ? value.toISOString().slice(0, 10) : value;
  return typeof day === "string" && isCalendarDay(day) ? day : new CastError("must be a day written as YYYY-MM-DD");
}

const CONVERTERS: Record<ValueType, (value: unknown, spec: ColumnSpec) => unknown> = {
  increments: toInteger,
  bigIncrements: toInteger,
  int: toInteger,
  string: toText,
  text: toText,
  enum: toText,
  timestamp: toTimestamp,
  date: toDay,
  json: (value) => toJson(value, 0),
  float(value) {
    const number = typeof value === "string" && parseDecimal(value.trim()) ? Number(value) : value;
    return Number.isFinite(number) ? (number as number) + 0 : new CastError("must be a finite number");
  },
  bigint(value) {
    if (typeof value === "bigint") return value;
    return Number.isSafeInteger(value) || (typeof value === "string" && INTEGER.test(value))
      ? BigInt(value as string)
      : new CastError("must be a whole number, given as a bigint or text when past 2^53");
  },
  decimal(value, spec) {
    const isUsable =
      typeof value === "string" ||
      typeof value === "bigint" ||
      (typeof value === "number" && Math.abs(value) <= Number.MAX_SAFE_INTEGER);
    const decimal = isUsable ? parseDecimal(String(value).trim()) : undefined;
    return decimal ? formatDecimal(decimal, spec.scale ?? 0) : new CastError('must be a decimal such as "12.50"');
  },
  boolean(value) {
    if (typeof value === "boolean") return value;
    return (
      BOOLEANS.get(typeof value === "string" ? value.toLowerCase() : value) ?? new CastError("must be true or false")
    );
  },
  time: (value) =>
    (typeof value === "string" ? parseTime(value) : undefined) ?? new CastError("must be a time written as HH:MM:SS"),
  uuid: (value) =>
    typeof value === "string" && UUID.test(value) ? value.toLowerCase() : new CastError("must be a UUID"),
  objectId(value) {
    const text: unknown = typeof (value as Values).toHexString === "function" ? String(value) : value;
    return typeof text === "string" && OBJECT_ID.test(text)
      ? text.toLowerCase()
      : new CastError("must be 24 hex digits");
  },
  binary: (value) => (value instanceof Uint8Array ? Buffer.from(value) : new CastError("must be a Buffer")),
  native: (value) =>
    typeof value === "function" || typeof value === "symbol" || Number.isNaN(value)
      ? new CastError("must be data")
      : copyToSend(value),
};

/** Converts to the column's JavaScript type, or gives a Refusal. Limits are left out, as comparisons need. */
export function convert(value: unknown, spec: ColumnSpec): unknown {
  return value === null ? null : CONVERTERS[spec.type](value, spec);
}

/** Converts, and checks that the column holds the result exactly. Gives a Refusal if not. */
export function convertToStore(value: unknown, spec: ColumnSpec): unknown {
  const converted = convert(value, spec);
  if (converted === null || converted instanceof CastError) return converted;
  const reason = checkBounds(converted, spec);
  return reason === undefined ? converted : new CastError(reason);
}

/** What a column's value becomes when the column changes its type, or a Refusal. */
export function convertBetween(value: unknown, old: ColumnSpec, next: ColumnSpec): unknown {
  if (typeof value === "boolean") return convertToStore(Number(value), next);
  const number = isNumeric(old) && isNumeric(next) ? parseDecimal(String(value)) : undefined;
  return convertToStore(number ? formatDecimal(number, 0) : value, next);
}

/** `convertToStore` for one column, with a short way for the values that need no change. */
export function converterFor(spec: ColumnSpec): (value: unknown) => unknown {
  if (isText(spec) && !spec.values) {
    const { length = Number.POSITIVE_INFINITY } = spec;
    return (value) =>
      typeof value === "string" && value.length <= length ? toText(value) : convertToStore(value, spec);
  }
  if (isInteger(spec) && spec.type !== "bigint") {
    const [, max] = integerRange(spec);
    return (value) =>
      Number.isInteger(value) && (value as number) > 0 && (value as number) <= max
        ? value
        : convertToStore(value, spec);
  }
  return (value) => convertToStore(value, spec);
}

export function integerRange(spec: ColumnSpec): readonly [number | bigint, number | bigint] {
  if (spec.type === "bigint") return [spec.unsigned ? 0 : -(2n ** 63n), 2n ** 63n - 1n];
  if (spec.wide || spec.type === "bigIncrements")
    return [spec.unsigned ? 0 : Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER];
  return spec.unsigned ? [0, 2 ** 32 - 1] : [-(2 ** 31), 2 ** 31 - 1];
}

function checkBounds(value: unknown, spec: ColumnSpec): string | undefined {
  if (isText(spec)) {
    const text = value as string;
    if (spec.values && !spec.values.includes(text)) return `must be one of ${spec.values.join(", ")}`;
    // Databases count code points, of which there are never more than UTF-16 units.
    const { length = Number.POSITIVE_INFINITY } = spec;
    return text.length > length && [...text].length > length ? `must be at most ${length} characters` : undefined;
  }
  if (isInteger(spec)) {
    const [min, max] = integerRange(spec);
    return (value as number) < min || (value as number) > max ? `must be between ${min} and ${max}` : undefined;
  }
  if (spec.unsigned && Number(value) < 0) return "must not be negative";
  if (spec.type === "binary" && spec.length && (value as Buffer).length > spec.length)
    return `must be at most ${spec.length} bytes`;
  if (spec.type !== "decimal") return undefined;
  const { precision = 10, scale = 2 } = spec;
  const [whole = "", fraction = ""] = (value as string).replace(/^-?0*/, "").split(".");
  if (fraction.length > scale) return `must have at most ${scale} digits after the point; round it first`;
  return whole.length > precision - scale
    ? `must have at most ${precision - scale} digits before the point`
    : undefined;
}
