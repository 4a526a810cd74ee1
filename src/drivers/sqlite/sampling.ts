import { TIME_PATTERN } from "../../schema/formats.js";
import type { ColumnSpec, StorageFormat } from "../../schema/spec.js";
import type { LiveColumn, LiveTable } from "../../schema/structure.js";
import type { Executor } from "../driver.js";
import { runSql } from "../sql/schema.js";
import { quoteName } from "../sql/tokens.js";
import { FIRST_MILLISECONDS } from "./times.js";

// A declared type is only a hint in SQLite, so the rows say what a column holds.

type Format = NonNullable<StorageFormat["sqlite"]>;

const [SECONDS, MICROSECONDS] = ["YYYY-MM-DD HH:mm:ss", "YYYY-MM-DD HH:mm:ss[.SSSSSS]"] as const;
const OURS = "YYYY-MM-DD HH:mm:ss[.SSS]";

/** How the program that keeps its migrations in a table writes times. */
const BY_FRAMEWORK: Record<string, Format> = {
  _prisma_migrations: "epochMilliseconds",
  django_migrations: MICROSECONDS,
  ar_internal_metadata: MICROSECONDS,
  SequelizeMeta: "YYYY-MM-DD HH:mm:ss.SSS +00:00",
  migrations: SECONDS,
};

/** One value of each spelling that a column holds. */
async function spellingsIn(on: Executor, table: string, column: string): Promise<unknown[]> {
  const name = quoteName(column);
  const shape = `length(${name}), iif(typeof(${name}) = 'text', substr(${name}, 11, 1) || ltrim(substr(${name}, 20), '.0123456789') || (${name} GLOB '*.000*'), '')`;
  const sql = `SELECT max(${name}) AS value FROM ${quoteName(table)} WHERE ${name} IS NOT NULL GROUP BY typeof(${name}), ${shape} LIMIT 100`;
  return (await runSql(on, sql)).map(({ value }) => value);
}

function spellingOf(value: unknown): string {
  if (typeof value === "number") return Math.abs(value) < FIRST_MILLISECONDS ? "epochSeconds" : "epochMilliseconds";
  const pattern = String(value).replace(
    /^\d{4}-\d\d-\d\d(.)\d\d:\d\d:\d\d(\.\d+)?/,
    (_, between: string, fraction = "") => `YYYY-MM-DD${between}HH:mm:ss${fraction.replace(/\d/g, "S")}`,
  );
  return TIME_PATTERN.test(pattern) ? pattern : "mixed";
}

function formatOf(values: readonly unknown[], usual: Format | undefined): Format | undefined {
  const [first, second, ...others] = [...new Set(values.map(spellingOf))].sort((a, b) => a.length - b.length);
  if (first === undefined) return usual;
  const isZeroWritten = values.some((value) => /\.0+(\D|$)/.test(String(value)));
  const optional = (pattern: string): string => pattern.replace(/\.S+/, "[$&]");
  if (second === undefined) {
    if (first === SECONDS) return usual === SECONDS || usual === MICROSECONDS ? usual : OURS;
    return (
      !isZeroWritten && [OURS, MICROSECONDS].includes(optional(first) as never) ? optional(first) : first
    ) as Format;
  }
  // A point sorts before Z, so with that zone a time with a fraction would come before its whole second.
  const differInFraction = others.length === 0 && second.replace(/\.S+/, "") === first && !first.endsWith("Z");
  return differInFraction && !isZeroWritten ? (optional(second) as Format) : "mixed";
}

async function typeOf(
  on: Executor,
  table: LiveTable,
  column: LiveColumn,
  usual: Format | undefined,
): Promise<Partial<ColumnSpec>> {
  const { name, type, sqlType = "" } = column;
  if (type === "timestamp" || type === "date") {
    const values = await spellingsIn(on, table.name, name);
    if (type === "date" && values.every((value) => String(value).length === 10 && typeof value === "string")) return {};
    const format = formatOf(values, usual);
    const hasMicros = values.some((value) => /\.\d{4}/.test(String(value)));
    // Days that are all at midnight stay days. The caller finds those that are not.
    if (format === OURS && type === "timestamp") return {};
    return {
      format: format && { sqlite: format },
      precision: format === "mixed" && hasMicros && type !== "date" ? 6 : undefined,
    };
  }
  if (type === "time") return { precision: usual === MICROSECONDS ? 6 : undefined };
  if (/^tinyint\(1\)$/i.test(sqlType)) return { type: "boolean", bits: undefined };
  // Every integer column holds 64 bits.
  if (type === "int")
    return {
      bits: undefined,
      wide: !/^int$/i.test(sqlType) || undefined,
      unsigned: /unsigned/i.test(sqlType) ? undefined : column.unsigned,
    };
  if (/^(decimal|numeric)$/i.test(sqlType)) return { type: "float", nativeType: undefined };
  const isJson = table.checks?.some(({ sql }) => /json_valid\(\W*(\w+)/i.exec(sql)?.[1] === name);
  return type === "text" && isJson ? { type: "json" } : {};
}

export async function sampleTypes(on: Executor, table: LiveTable, allTables: readonly string[]): Promise<LiveTable> {
  const usual = Object.entries(BY_FRAMEWORK).find(([name]) => allTables.includes(name))?.[1];
  const columns: LiveColumn[] = [];
  for (const column of table.columns) columns.push({ ...column, ...(await typeOf(on, table, column, usual)) });
  // A column that is still empty, as deleted_at often is, is written by the same program as its neighbours.
  const neighbour = columns.find(({ type, format }) => type === "timestamp" && format)?.format;
  for (const [i, column] of columns.entries()) {
    if (neighbour && column.type === "timestamp" && (await spellingsIn(on, table.name, column.name)).length === 0)
      columns[i] = { ...column, format: neighbour };
  }
  return { ...table, columns };
}
