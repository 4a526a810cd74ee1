const DAY = /^(\d{4})-(\d{2})-(\d{2})$/;
const INSTANT =
  /^(\d{4}-\d{2}-\d{2})(?:[T ]([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)? ?(Z|[+-]\d{2}(?::?\d{2}){0,2})?)?$/i;
const TIME = /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,3})0*)?)?$/;

export const DAY_MS = 86_400_000;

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
  return new Date(Date.parse(`${day}T${hour}:${minute}:${second}.${fraction.padEnd(3, "0").slice(0, 3)}Z`) - offset);
}

/** `HH:MM:SS`, with milliseconds only when there are any. */
export function parseTime(text: string): string | undefined {
  const match = TIME.exec(text);
  if (!match) return undefined;
  const [, hour, minute, second = "00", fraction = ""] = match;
  return `${hour}:${minute}:${second}${Number(fraction) > 0 ? `.${fraction.padEnd(3, "0")}` : ""}`;
}
