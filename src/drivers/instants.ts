import { DAY_MS, exactIso, microsOf } from "../schema/temporal.js";

// Most rows hold two times, and the general parser and formatter would take half of a query's time.

const [ZERO, DASH, PLUS, COLON, POINT, SPACE] = [48, 45, 43, 58, 46, 32];

/** NaN unless both characters are digits. */
function twoDigits(text: string, at: number): number {
  const tens = text.charCodeAt(at) - ZERO;
  const ones = text.charCodeAt(at + 1) - ZERO;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : Number.NaN;
}

/** Days since 1970. Counting years from March puts the leap day last. */
function daysUntil(year: number, month: number, day: number): number {
  const years = month > 2 ? year : year - 1;
  const leapDays = (years >> 2) - ((years / 100) | 0) + ((years / 400) | 0);
  return years * 365 + leapDays + (((153 * ((month + 9) % 12) + 2) / 5) | 0) + day - 719_469;
}

/** In minutes, for the rest of the text: nothing, ±HH or ±HH:MM. */
function offsetAt(text: string, at: number): number {
  const left = text.length - at;
  if (left === 0) return 0;
  const sign = text.charCodeAt(at);
  const minutes =
    left === 3 ? 0 : left === 6 && text.charCodeAt(at + 3) === COLON ? twoDigits(text, at + 4) : Number.NaN;
  return (sign === PLUS ? 1 : sign === DASH ? -1 : Number.NaN) * (twoDigits(text, at + 1) * 60 + minutes);
}

/** Milliseconds since 1970 for `YYYY-MM-DD HH:MM:SS[.fff][±HH[:MM]]`, as engines write it. NaN for any other text. */
export function readSqlTime(text: string): number {
  if (text.length < 19) return Number.NaN;
  const year = twoDigits(text, 0) * 100 + twoDigits(text, 2);
  const month = twoDigits(text, 5);
  const day = twoDigits(text, 8);
  const hour = twoDigits(text, 11);
  const minute = twoDigits(text, 14);
  const second = twoDigits(text, 17);
  const isShaped =
    text.charCodeAt(4) === DASH &&
    text.charCodeAt(7) === DASH &&
    text.charCodeAt(10) === SPACE &&
    text.charCodeAt(13) === COLON &&
    text.charCodeAt(16) === COLON;
  if (!(isShaped && year > 0 && month > 0 && month <= 12 && day > 0 && hour < 24 && minute < 60 && second < 60))
    return Number.NaN;
  const days = daysUntil(year, month, day);
  if (day > 28 && days >= (month < 12 ? daysUntil(year, month + 1, 1) : daysUntil(year + 1, 1, 1))) return Number.NaN;
  let at = 19;
  let milliseconds = 0;
  if (at < text.length && text.charCodeAt(at) === POINT) {
    for (let worth = 100; ++at < text.length; worth = (worth / 10) | 0) {
      const digit = text.charCodeAt(at) - ZERO;
      if (digit < 0 || digit > 9) break;
      // Microseconds are left to the general parser.
      if (worth === 0 && digit > 0) return Number.NaN;
      milliseconds += digit * worth;
    }
  }
  return days * DAY_MS + ((hour * 60 + minute - offsetAt(text, at)) * 60 + second) * 1000 + milliseconds;
}

/** SQL's usual UTC text. It sorts in time order, and equals what other SQLite programs write for whole seconds. */
function formatInstant(date: Date): string {
  const iso = exactIso(date);
  return `${iso.slice(0, 10)} ${iso.slice(11, iso.endsWith(".000Z") ? 19 : -1)}`;
}

/** The rows of one write share their timestamps, so the last text is kept. */
function keepingLast(format: (date: Date) => string): (date: Date) => string {
  let [time, text] = [Number.NaN, ""];
  return (date) => {
    if (microsOf(date) !== 0) return format(date);
    if (date.getTime() !== time) {
      text = format(date);
      time = date.getTime();
    }
    return text;
  };
}

export const writeSqlTime = keepingLast(formatInstant);
export const writeIsoTime = keepingLast(exactIso);
