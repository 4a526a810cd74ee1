import { DataError } from "../errors.js";
import { formatDecimal, parseDecimal } from "../schema/decimal.js";
import { parseJson } from "../schema/exact-json.js";
import type { ColumnSpec } from "../schema/spec.js";
import { parseInfinity, parseInstant, parseTime } from "../schema/temporal.js";
import { toFloat32, unpackVector } from "../schema/vectors.js";
import type { Decoder } from "./driver.js";
import { readSqlTime } from "./instants.js";

export function unreadable(expected: string): never {
  throw new DataError(`the stored value is not ${expected}`);
}

function decodeInteger(raw: unknown): number {
  const value = typeof raw === "number" ? raw : raw === "" ? Number.NaN : Number(raw);
  return Number.isSafeInteger(value)
    ? value
    : unreadable("a whole number within 2^53; larger ones need a bigint column");
}

function decodeFloat(raw: unknown): number {
  if (typeof raw === "number") return raw;
  const value = Number(raw);
  return Number.isNaN(value) || raw === "" ? unreadable("a number") : value;
}

function decodeBigint(raw: unknown): bigint {
  const text = String(raw);
  return /^-?\d+$/.test(text) ? BigInt(text) : unreadable("a whole number");
}

function decodeBoolean(raw: unknown): boolean {
  if (raw === true || raw === 1 || raw === "1") return true;
  return raw === false || raw === 0 || raw === "0" ? false : unreadable("true, false, 1 or 0");
}

export function decodeInstant(raw: unknown): Date {
  const time = typeof raw === "string" ? readSqlTime(raw) : raw instanceof Date ? raw.getTime() : Number.NaN;
  if (!Number.isNaN(time)) return new Date(time);
  return (
    (typeof raw === "string" ? (parseInstant(raw) ?? parseInfinity(raw)) : undefined) ??
    unreadable(typeof raw === "number" ? "a time as text; if it counts from 1970, give the column a format" : "a time")
  );
}

function decodeJson(raw: unknown): unknown {
  try {
    return parseJson(String(raw));
  } catch {
    return unreadable("valid JSON");
  }
}

/** It comes as packed floats, as text or as an array. */
function decodeVector(raw: unknown): number[] {
  if (raw instanceof Uint8Array && raw.length % 4 === 0) return Array.from(unpackVector(raw), toFloat32);
  const items = typeof raw === "string" ? decodeJson(raw) : raw;
  return Array.isArray(items) && items.every(Number.isFinite) ? [...items] : unreadable("a vector");
}

function decimalDecoder(scale: number): Decoder {
  return (raw) => {
    const text = String(raw);
    if (typeof raw === "string" && scale > 0 && text.charCodeAt(text.length - scale - 1) === 46) return text;
    return formatDecimal(parseDecimal(text) ?? unreadable("a decimal"), scale);
  };
}

/** `parse` gives the items of an array that came as text. */
export function arrayDecoder(item: Decoder | undefined, parse: (text: string) => unknown): Decoder {
  const decode = (items: unknown): unknown[] =>
    Array.isArray(items)
      ? items.map((one: unknown) => (one === null ? null : Array.isArray(one) ? decode(one) : item ? item(one) : one))
      : unreadable("an array");
  return (raw) => decode(typeof raw === "string" ? parse(raw) : raw);
}

/** Reads the numbers and text that most clients deliver. A driver overrides the types where its client differs. */
export function standardDecoder(spec: ColumnSpec): Decoder | undefined {
  switch (spec.type) {
    case "increments":
    case "bigIncrements":
    case "int":
      return decodeInteger;
    case "float":
      return decodeFloat;
    case "bigint":
      return decodeBigint;
    case "decimal":
      return decimalDecoder(spec.scale ?? 0);
    case "boolean":
      return decodeBoolean;
    case "timestamp":
      return decodeInstant;
    case "date":
      return (raw) => (raw instanceof Date ? raw.toISOString() : String(raw)).slice(0, 10);
    case "time":
      return (raw) => parseTime(String(raw)) ?? raw;
    case "json":
      return decodeJson;
    case "binary":
      return (raw) => Buffer.from(raw as Uint8Array);
    case "vector":
      return decodeVector;
    case "array": {
      const element = spec.element as ColumnSpec;
      const fromHex: Decoder = (raw) => Buffer.from(raw as string, "hex");
      return arrayDecoder(element.type === "binary" ? fromHex : standardDecoder(element), decodeJson);
    }
    default:
      return undefined;
  }
}

/** A whole number of unknown size: a number where that is exact, else a bigint. */
export function exactInteger(value: string | bigint): number | bigint {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : BigInt(value);
}
