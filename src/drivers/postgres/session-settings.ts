import type { DriverConnection } from "../sql/connection.js";
import { script } from "../sql/connection.js";
import { quoteName } from "../sql/tokens.js";
import { DOTTED_TABLES } from "./table-names.js";

// The settings that change what a statement means or how a value is spelled. Those that are left out are read in every
// spelling (bytea_output, lc_messages), or are the administrator's to choose (isolation, durability, time limits).

interface Pin {
  readonly value: string;
  readonly isFine: (current: string) => boolean;
  /** PgBouncer carries it from one server connection to the next. */
  readonly isTracked?: boolean;
}

const exactly = (value: string, isTracked?: boolean): Pin => ({
  value,
  isFine: (current) => current === value,
  isTracked,
});

const PINS: Readonly<Record<string, Pin>> = {
  client_encoding: exactly("UTF8", true),
  DateStyle: { value: "ISO", isFine: (current) => current.startsWith("ISO"), isTracked: true },
  // A column without a zone holds UTC, and gets the session's local time from a default of now().
  TimeZone: { value: "UTC", isFine: (current) => /^(Etc\/)?(UTC|GMT)$/.test(current), isTracked: true },
  standard_conforming_strings: exactly("on", true),
  IntervalStyle: exactly("postgres"),
  extra_float_digits: { value: "3", isFine: (current) => Number(current) > 0 },
  array_nulls: exactly("on"),
  transform_null_equals: exactly("off"),
  quote_all_identifiers: exactly("off"),
  gin_fuzzy_search_limit: exactly("0"),
  xmlbinary: exactly("base64"),
  xmloption: exactly("content"),
};

export type Setting = readonly [name: string, value: string];

/** Gives the server's process, whether it takes writes, the search path, the tables with a dot, and then each pinned setting. */
export const READ_SETTINGS = `SELECT pg_backend_pid(), current_setting('transaction_read_only') = 'off', current_setting('search_path'), current_schema()::text, ${DOTTED_TABLES}, ${Object.keys(
  PINS,
)
  .map((name) => `current_setting('${name}')`)
  .join(", ")}`;

/** The settings that have to change. A time zone that the URL's `options` name stays. */
export function wrongSettings(current: readonly unknown[], options: string | undefined): Setting[] {
  const keepsZone = /timezone=/i.test(options ?? process.env.PGOPTIONS ?? "");
  return Object.entries(PINS)
    .filter(([name, { isFine }], i) => !isFine(String(current[i])) && !(keepsZone && name === "TimeZone"))
    .map(([name, { value }]) => [name, value]);
}

export function isTrackedByPooler([name]: Setting): boolean {
  return PINS[name]?.isTracked === true;
}

export function searchPathOf(schemas: readonly string[]): string {
  return schemas.map(quoteName).join(",");
}

/** SET statements for settings of the table above, whose values need no escaping. */
export function setStatements(settings: readonly Setting[], scope: "SESSION" | "LOCAL"): string[] {
  return settings.map(([name, value]) => `SET ${scope} ${name} = '${value}'`);
}

/**
 * Makes a read apply settings to itself, in the same round trip. The server works out OFFSET before the first row, and
 * the settings last until the statement ends.
 */
export function withLocalSettings(select: string, settings: readonly Setting[]): string {
  const calls = settings.map(([name, value]) => `set_config('${name}', '${value}', true)`);
  return `SELECT * FROM (${select}) AS pinned OFFSET 0 * length(${calls.join(" || ")})`;
}

/** Sets up a session that is known to be the caller's own. */
export async function pinSettings(connection: DriverConnection): Promise<void> {
  const [_pid, _isWritable, _path, _schema, _tables, ...settings] =
    (await script(connection, READ_SETTINGS)).rows[0] ?? [];
  // The client may not read the other spelling of bytes.
  const wrong = [...wrongSettings(settings, undefined), ["bytea_output", "hex"] as const];
  for (const sql of setStatements(wrong, "SESSION")) await script(connection, sql);
}
