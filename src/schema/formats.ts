import type { ColumnSpec, StorageFormat } from "./spec.js";

// How another program spells a value, where an engine's column type leaves that open.

/** A pattern for a time as text, such as `YYYY-MM-DDTHH:mm:ss.SSSZ`. A fraction in brackets is left out when it is zero. */
export const TIME_PATTERN = /^YYYY-MM-DD([T ])HH:mm:ss(?:\.(S{1,9})|\[\.(S{1,9})\])?(Z| ?\+00(?::?00)?| UTC)?$/;

const TEMPORAL = ["timestamp", "date"];
const FORMATS: Record<keyof StorageFormat, Record<string, readonly string[]>> = {
  sqlite: { epochSeconds: TEMPORAL, epochMilliseconds: TEMPORAL, mixed: TEMPORAL },
  mysql: { zeroDate: TEMPORAL, declaredOrder: ["enum"] },
  mongo: { date: ["date"], double: ["decimal"], binary: ["uuid"] },
};

/** Why a column of this type cannot have the format. */
export function problemWithFormat(format: StorageFormat, type: string): string | undefined {
  for (const [engine, name] of Object.entries(format)) {
    const known = Object.hasOwn(FORMATS, engine) ? FORMATS[engine as keyof StorageFormat] : undefined;
    if (!known) return `a format is given for sqlite, mysql or mongo, as in { sqlite: "epochMilliseconds" }`;
    const fitting = Object.keys(known).filter((one) => known[one]?.includes(type));
    const takesPattern = engine === "sqlite" && TEMPORAL.includes(type);
    if (fitting.includes(name) || (takesPattern && TIME_PATTERN.test(name))) continue;
    if (takesPattern) fitting.push("a pattern such as YYYY-MM-DDTHH:mm:ss.SSSZ");
    return `"${name}" is not a format of this type on ${engine}. It has ${fitting.join(", ") || "none"}`;
  }
  return undefined;
}

/** The digits of a second that a format holds. */
function digitsOfFormat(format: string | undefined): number | undefined {
  if (format === "epochSeconds") return 0;
  if (format === "epochMilliseconds") return 3;
  const pattern = TIME_PATTERN.exec(format ?? "");
  return pattern ? Math.min(6, (pattern[2] ?? pattern[3] ?? "").length) : undefined;
}

/** The digits of a second that a time column keeps. */
export function secondDigits({ precision = 3, format }: ColumnSpec): number {
  return format?.sqlite ? (digitsOfFormat(format.sqlite) ?? precision) : precision;
}

/** A zero date reads as null, even in a NOT NULL column. */
export function canBeNull({ notNull, format }: ColumnSpec): boolean {
  return !notNull || format?.mysql === "zeroDate";
}
