import { compareDecimals, parseDecimal, significantDigits } from "./decimal.js";

// Other programs put numbers in JSON that a double would round, such as 64-bit ids.

/** Such a number, as it was read. It is written back with all its digits, and serialized as text. */
export class ExactNumber extends Number {
  constructor(readonly digits: string) {
    super(digits);
    Object.freeze(this);
  }

  override toString(): string {
    return this.digits;
  }

  toJSON(): string {
    return this.digits;
  }

  /** For the MongoDB client. */
  toBSON(): bigint | number {
    const whole = /^-?\d+$/.test(this.digits) ? BigInt(this.digits) : undefined;
    return whole !== undefined && BigInt.asIntN(64, whole) === whole ? whole : this.valueOf();
  }
}

const LONG_NUMBER = /\d[\d.]{15}/;
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** Starts a string that stands in for a number. */
const MARK = `exact-${Math.random()}:`;

function wouldBeRounded(token: string): boolean {
  if (token.length < 16 || token.startsWith('"')) return false;
  const [exact, rounded] = [parseDecimal(token), parseDecimal(String(Number(token)))];
  if (!exact || (rounded && compareDecimals(exact, rounded) === 0)) return false;
  // A fraction of up to 17 digits is a double, written by a program that prints more digits than it needs.
  return /^-?\d+$/.test(token) || significantDigits(token) > 17;
}

export function parseJson(text: string): unknown {
  if (!LONG_NUMBER.test(text)) return JSON.parse(text);
  const marked = text.replace(TOKENS, (token) => (wouldBeRounded(token) ? `"${MARK}${token}"` : token));
  if (marked.length === text.length) return JSON.parse(text);
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === "string" && value.startsWith(MARK) ? new ExactNumber(value.slice(MARK.length)) : value,
  );
}

export function stringifyJson(value: unknown): string {
  const plain = JSON.stringify(value);
  if (!LONG_NUMBER.test(plain)) return plain;
  const marked = JSON.stringify(value, function (this: Record<string, unknown>, key, item: unknown) {
    return this[key] instanceof ExactNumber ? MARK + item : item;
  });
  return marked.replace(new RegExp(`"${MARK}([^"]*)"`, "g"), "$1");
}
