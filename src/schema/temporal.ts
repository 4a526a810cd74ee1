const DAY = /^(\d{4})-(\d{2})-(\d{2})$/;
const INSTANT =
  /^(\d{4}-\d{2}-\d{2})(?:[T ]([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)? ?(Z|UTC|[+-]\d{2}(?::?\d{2}){0,2})?)?$/i;
const TIME = /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,6})0*)?)?$/;

export const DAY_MS = 86_400_000;

/** A Date holds milliseconds. The microseconds after those are kept beside it, for as long as it keeps its time. */
const microseconds = new WeakMap<Date, readonly [time: number, micros: number]>();

export function preciseDate(time: number, micros: number): Date {
  const date = new Date(time);
  if (micros !== 0) microseconds.set(date, [time, micros]);
  return date;
}

/** From 0 to 999. */
export function microsOf(date: Date): number {
  const known = microseconds.get(date);
  return known?.[0] === date.getTime() ? known[1] : 0;
}

export function copyDate(date: Date): Date {
  return preciseDate(date.getTime(), microsOf(date));
}

const LAST_DATE = 8.64e15;

/** PostgreSQL's `infinity` and `-infinity` are the last and the first Date, marked to tell them from a mistake. */
export function parseInfinity(text: string): Date | undefined {
  return /^-?infinity$/.test(text) ? preciseDate(text === "infinity" ? LAST_DATE : -LAST_DATE, 1) : undefined;
}

export function isInfinite(date: Date): boolean {
  return Math.abs(date.getTime()) === LAST_DATE && microsOf(date) !== 0;
}

/** ISO 8601, with any microseconds. */
export function exactIso(date: Date): string {
  const micros = microsOf(date);
  if (micros === 0) return date.toISOString();
  if (isInfinite(date)) return date.getTime() > 0 ? "infinity" : "-infinity";
  return `${date.toISOString().slice(0, -1)}${String(micros).padStart(3, "0")}Z`;
}

/** Cuts a time to so many digits of a second. Rounding could move it into the next day. */
export function truncated(date: Date, digits: number): Date {
  const [time, micros] = [date.getTime(), microsOf(date)];
  if ((digits >= 3 && micros === 0) || isInfinite(date)) return date;
  const unit = 10 ** Math.abs(digits - 3);
  return digits > 3 ? preciseDate(time, micros - (micros % (1000 / unit))) : new Date(Math.floor(time / unit) * unit);
}

export function isCalendarDay(text: string): boolean {
  if (!DAY.test(text) || text.startsWith("0000")) return false;
  // Date rolls 30 February over into March.
  return new Date(`${text}T00:00:00Z`).getUTCDate() === Number(text.slice(8));
}

/** Reads ISO 8601 and the engines' own formats. Text with no offset is UTC, never local time. */
export function parseInstant(text: string): Date | undefined {
  const match = INSTANT.exec(text);
  if (!match) return undefined;
  const [, day = "", hour = "00", minute = "00", second = "00", fraction = "", zone = "Z"] = match;
  if (!isCalendarDay(day)) return undefined;
  const [hours = 0, minutes = 0, seconds = 0] = zone.match(/\d{2}/g)?.map(Number) ?? [];
  if (hours > 23 || minutes > 59) return undefined;
  const offset = (zone.startsWith("-") ? -1000 : 1000) * (hours * 3600 + minutes * 60 + seconds);
  const digits = fraction.padEnd(6, "0");
  const time = Date.parse(`${day}T${hour}:${minute}:${second}.${digits.slice(0, 3)}Z`) - offset;
  return preciseDate(time, Number(digits.slice(3, 6)));
}

/** `HH:MM:SS`, with milliseconds or microseconds only when there are any. */
export function parseTime(text: string): string | undefined {
  const match = TIME.exec(text);
  if (!match) return undefined;
  const [, hour, minute, second = "00", fraction = ""] = match;
  const digits = fraction.padEnd(6, "0").replace(/^0{6}$|000$/, "");
  return `${hour}:${minute}:${second}${digits && `.${digits}`}`;
}
