import { identityOf, isNil } from "../../schema/data.js";
import { addDecimals, compareDecimals, type Decimal, formatDecimal, parseDecimal } from "../../schema/decimal.js";
import { type ColumnSpec, TEXT } from "../../schema/spec.js";
import type { Aggregate, Comparison } from "../ast.js";

/** Whether a comparison holds, given the sign of the difference between its sides. */
export function holds(op: Comparison, sign: number): boolean {
  return { "=": sign === 0, "!=": sign !== 0, "<": sign < 0, "<=": sign <= 0, ">": sign > 0, ">=": sign >= 0 }[op];
}

const RANKS: Record<string, number> = { boolean: 1, number: 2, bigint: 2, string: 3 };

export function rankOf(value: unknown): number {
  return value instanceof Date ? 4 : value instanceof Uint8Array ? 5 : (RANKS[typeof value] ?? 0);
}

/** Orders two values as the databases do: nulls first, and text by code point. */
export function compareValues(a: unknown, b: unknown, spec: ColumnSpec): number {
  if (spec.type === "decimal" && !isNil(a) && !isNil(b)) return compareDecimals(decimalOf(a), decimalOf(b));
  if (spec.caseInsensitive && typeof a === "string" && typeof b === "string")
    return compareValues(a.toLowerCase(), b.toLowerCase(), TEXT);
  if (spec.element && Array.isArray(a) && Array.isArray(b)) return compareValues(identityOf(a), identityOf(b), TEXT);
  const rank = rankOf(a);
  if (rank === 0 || rank !== rankOf(b)) return rank - rankOf(b);
  if (rank === 5 || (rank === 3 && /[\ud800-\udfff]/.test(`${a}${b}`)))
    return Buffer.compare(Buffer.from(a as string), Buffer.from(b as string));
  return (a as number) < (b as number) ? -1 : (a as number) > (b as number) ? 1 : 0;
}

function decimalOf(value: unknown): Decimal {
  return parseDecimal(String(value)) ?? { units: 0n, scale: 0 };
}

/** `spec` is the type of the result. */
export function aggregateValues({ fn, of, distinct }: Aggregate, all: readonly unknown[], spec: ColumnSpec): unknown {
  const present = all.filter((value) => !isNil(value) && (fn === "count" || !of?.path || typeof value === "number"));
  const values = distinct ? [...new Map(present.map((value) => [identityOf(value), value])).values()] : present;
  if (fn === "count") return values.length;
  if (fn === "min" || fn === "max")
    return values.reduce(
      (best, value) => (compareValues(value, best, spec) * (fn === "min" ? -1 : 1) > 0 ? value : best),
      values[0] ?? null,
    );
  if (spec.type === "decimal")
    return formatDecimal(values.map(decimalOf).reduce(addDecimals, decimalOf(0)), spec.scale ?? 0);
  if (spec.type === "bigint") return values.reduce<bigint>((sum, value) => sum + (value as bigint), 0n);
  const sum = values.reduce<number>((total, value) => total + Number(value), 0);
  return fn === "sum" ? sum : values.length > 0 ? sum / values.length : null;
}
