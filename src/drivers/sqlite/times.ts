import { TIME_PATTERN } from "../../schema/formats.js";
import type { ColumnSpec } from "../../schema/spec.js";
import { exactIso, microsOf, preciseDate } from "../../schema/temporal.js";
import { decodeInstant } from "../decoders.js";
import type { Decoder } from "../driver.js";

// SQLite has no type for times. Each program picks a spelling, and values compare by their spelling.

/** As seconds this is in the year 5138, and as milliseconds in 1973. */
export const FIRST_MILLISECONDS = 1e11;

export function encodeTime(value: Date | string, format: string): string | number {
  const date = typeof value === "string" ? new Date(value) : value;
  const milliseconds = date.getTime() + microsOf(date) / 1000;
  if (format === "epochMilliseconds") return milliseconds;
  if (format === "epochSeconds") return milliseconds / 1000;
  const iso = exactIso(date);
  const [day, time, fraction] = [iso.slice(0, 10), iso.slice(11, 19), iso.slice(20, -1).padEnd(9, "0")];
  if (format === "mixed") return `${day} ${time}${`.${fraction}`.replace(/\.?0*$/, "")}`;
  const [, separator, always, optional, zone = ""] = TIME_PATTERN.exec(format) ?? [];
  const digits = fraction.slice(0, (always ?? optional ?? "").length);
  const text = `${day}${separator}${time}${always || Number(digits) > 0 ? `.${digits}` : ""}${zone}`;
  // Only a condition's value can be finer than its column. This sorts after the text, and before the next time.
  return Number(fraction.slice(digits.length)) > 0 ? `${text}!` : text;
}

export function decodeTime({ type, format }: ColumnSpec): Decoder {
  const read = (raw: unknown): Date => {
    if (typeof raw !== "number") return decodeInstant(raw);
    const inSeconds =
      format?.sqlite === "epochSeconds" ||
      (format?.sqlite !== "epochMilliseconds" && Math.abs(raw) < FIRST_MILLISECONDS);
    const micros = Math.round(raw * (inSeconds ? 1e6 : 1e3));
    return preciseDate(Math.floor(micros / 1000), ((micros % 1000) + 1000) % 1000);
  };
  return type === "date" ? (raw) => read(raw).toISOString().slice(0, 10) : read;
}

/** Turns any spelling into the one that `mixed` writes. */
export function comparableTime(sql: string, { format }: ColumnSpec): string {
  if (format?.sqlite !== "mixed") return sql;
  const seconds = `(${sql} / iif(abs(${sql}) < ${FIRST_MILLISECONDS}, 1.0, 1000.0))`;
  const isText = `typeof(${sql}) = 'text'`;
  const whole = `iif(${isText}, datetime(replace(${sql}, ' UTC', '')), datetime(${seconds}, 'unixepoch'))`;
  const fraction = `iif(${isText}, iif(substr(${sql}, 20, 1) = '.', CAST(substr(${sql}, 20, 7) AS REAL), 0), ${seconds} - floor(${seconds}))`;
  return `(${whole} || rtrim(substr(printf('%.6f', ${fraction}), 2), '.0'))`;
}

/** The arguments with which SQLite's date functions read a column. */
export function inTextFunctions(sql: string, { format }: ColumnSpec): string {
  if (format?.sqlite === "epochSeconds") return `${sql}, 'unixepoch'`;
  if (format?.sqlite === "epochMilliseconds") return `${sql} / 1000.0, 'unixepoch'`;
  return format?.sqlite ? `substr(${sql}, 1, 10)` : sql;
}
