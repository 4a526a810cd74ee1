import { digest } from "../builtins.js";
import { type Order, specOf } from "../drivers/ast.js";
import { badInput, UnsupportedError } from "../errors.js";
import { CastError, convert } from "../schema/column-types.js";
import { isPlainObject } from "../schema/data.js";
import type { ColumnSpec } from "../schema/spec.js";
import { recordedDefault } from "../schema/structure.js";

/** What a page's cursor holds. */
export interface Position {
  readonly values: readonly unknown[];
  readonly tieBreaker?: string;
  readonly isBackward: boolean;
}

/** The types that a value of a column without one is marked with, where JSON would lose it. */
const MARKED_TYPES = ["timestamp", "binary", "bigint"] as const;

function signatureOf(orders: readonly Order[]): string {
  return digest(
    orders
      .map(({ by, descending }) => `${by.kind === "field" ? `${by.table}.${by.name}` : by.kind} ${descending}`)
      .join(),
  ).slice(0, 8);
}

function toJson(value: unknown, { type }: ColumnSpec): unknown {
  const plain = recordedDefault(value) ?? null;
  if (type !== "native" || value === null || (typeof value !== "object" && typeof value !== "bigint")) return plain;
  if (value instanceof Date) return { timestamp: plain };
  if (plain !== value) return { [Buffer.isBuffer(value) ? "binary" : "bigint"]: plain };
  throw new UnsupportedError(
    "cursorPaginate() cannot sort by objects or arrays. Give the column a type, or use paginate().",
  );
}

function fromJson(plain: unknown, spec: ColumnSpec): unknown {
  if (spec.type === "native" && isPlainObject(plain)) {
    const type = MARKED_TYPES.find((name) => Object.hasOwn(plain, name));
    return type ? fromJson(plain[type], { type }) : new CastError("");
  }
  if (plain === undefined || (typeof plain === "object" && plain !== null)) return new CastError("");
  // A column may hold microseconds although its model does not say so.
  if (spec.type === "timestamp") return convert(plain, { type: "timestamp", precision: 6 });
  return convert(spec.type === "binary" && plain !== null ? Buffer.from(plain as string, "hex") : plain, spec);
}

export function encodeCursor(orders: readonly Order[], { values, tieBreaker, isBackward }: Position): string {
  const plain = orders.map(({ by }, i) => toJson(values[i], specOf(by)));
  const parts = [signatureOf(orders), isBackward, ...plain, ...(tieBreaker === undefined ? [] : [tieBreaker])];
  return Buffer.from(JSON.stringify(parts)).toString("base64url");
}

/** A cursor comes from the client, so each part is checked like any other value. */
export function decodeCursor(orders: readonly Order[], cursor: unknown): Position {
  try {
    const [signature, isBackward, ...plain] = JSON.parse(
      Buffer.from(cursor as string, "base64url").toString(),
    ) as unknown[];
    const values = orders.map(({ by }, i) => fromJson(plain[i], specOf(by)));
    const [tieBreaker, ...others] = plain.slice(orders.length);
    const isSound =
      signature === signatureOf(orders) && others.length === 0 && !values.some((one) => one instanceof CastError);
    if (isSound && typeof isBackward === "boolean" && (tieBreaker === undefined || typeof tieBreaker === "string"))
      return { values, tieBreaker, isBackward };
  } catch {
    // Reported below, like any other damage.
  }
  throw badInput("cursor", "The cursor is damaged, or comes from a query with another order.");
}
