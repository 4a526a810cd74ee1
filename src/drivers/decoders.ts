import { DataError } from "../errors.js";
import { formatDecimal, parseDecimal } from "../schema/decimal.js";
import type { ColumnSpec } from "../schema/spec.js";
import { parseInstant, parseTime } from "../schema/temporal.js";
import type { Decoder } from "./driver.js";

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

function twoDigits(text: string, at: number): number {
  return (text.charCodeAt(at) - 48) * 10 + text.charCodeAt(at + 1) - 48;
}

const UTC_TEXT = /^[1-9]\d{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01]) \d\d:\d\d:\d\d(?:\.\d{3})?(?:\+00)?$/;

export function decodeInstant(raw: unknown): Date {
  if (typeof raw !== "string") return raw instanceof Date ? new Date(raw.getTime()) : unreadable("a time");
  if (!UTC_TEXT.test(raw)) return parseInstant(raw) ?? unreadable("a time");
  // Nearly every stored time has this form, and most rows hold two.
  const milliseconds = raw.charCodeAt(19) === 46 ? twoDigits(raw, 20) * 10 + raw.charCodeAt(22) - 48 : 0;
  const year = twoDigits(raw, 0) * 100 + twoDigits(raw, 2);
  return new Date(
    Date.UTC(
      year,
      twoDigits(raw, 5) - 1,
      twoDigits(raw, 8),
      twoDigits(raw, 11),
      twoDigits(raw, 14),
      twoDigits(raw, 17),
      milliseconds,
    ),
  );
}

function decodeJson(raw: unknown): unknown {
  try {
    return JSON.parse(String(raw));
  } catch {
    return unreadable("valid JSON");
  }
}

function decimalDecoder(scale: number): Decoder {
  return (raw) => {
    const text = String(raw);
    if (typeof raw === "string" && scale > 0 && text.charCodeAt(text.length - scale - 1) === 46) return text;
    return formatDecimal(parseDecimal(text) ?? unreadable("a decimal"), scale);
  };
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
    default:
      return undefined;
  }
}

/** A whole number of unknown size: a number where that is exact, else a bigint. */
export function exactInteger(value: string | bigint): number | bigint {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : BigInt(value);
}
