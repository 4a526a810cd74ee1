import { UnsupportedError } from "../../errors.js";
import { CastError, columnTypeOf } from "../../schema/column-types.js";
import { copy } from "../../schema/data.js";
import { significantDigits } from "../../schema/decimal.js";
import { Raw } from "../../schema/raw.js";
import { type ColumnSpec, isInteger } from "../../schema/spec.js";

import type { Field, Table } from "../ast.js";
import { arrayDecoder, standardDecoder } from "../decoders.js";
import type { Decoder } from "../driver.js";
import { isInfinity, NO_INFINITY } from "../sql/dialect.js";
import { mongodb } from "./client.js";

export type Document = Record<string, unknown>;

export const DECIMAL128_DIGITS = 34;

/** How Mongoose and others store a day, a decimal or a UUID. Undefined for the other types. */
export function foreignSpelling(value: string, { type }: ColumnSpec): unknown {
  if (type === "date") return new Date(value);
  if (type === "decimal") return Number(value);
  return type === "uuid" ? new (mongodb().UUID)(value) : undefined;
}

/** The client gives a binary UUID as bytes, or as an object that prints itself. */
function decodeUuid(raw: unknown): string {
  if (!(raw instanceof Uint8Array)) return String(raw);
  return Buffer.from(raw)
    .toString("hex")
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** A value as documents hold it. The declared type decides, never what the value looks like. */
export function toBson(
  value: unknown,
  { spec, path, table, name }: Pick<Field, "spec" | "path" | "table" | "name">,
): unknown {
  if (value === null || value === undefined || path) return value;
  if (value instanceof Raw)
    throw new UnsupportedError(`${table}.${name} is in MongoDB, so its value cannot be raw SQL.`);
  if (spec.element)
    return (value as unknown[]).map((item) =>
      toBson(item, { spec: Array.isArray(item) ? spec : (spec.element as ColumnSpec), table, name }),
    );
  if (isInfinity(value, spec)) throw NO_INFINITY.toError(table, name);
  if (spec.format?.mongo) return foreignSpelling(value as string, spec);
  if (spec.type === "objectId") return new (mongodb().ObjectId)(value as string);
  if (spec.type === "decimal") {
    if (significantDigits(value as string) > DECIMAL128_DIGITS)
      throw new CastError(`has more than the ${DECIMAL128_DIGITS} digits that MongoDB holds exactly`).toError(
        table,
        name,
      );
    try {
      return mongodb().Decimal128.fromString(value as string);
    } catch {
      throw new CastError("is outside the range of MongoDB's decimals").toError(table, name);
    }
  }
  if (typeof value === "bigint" && BigInt.asIntN(64, value) !== value)
    return mongodb().Decimal128.fromString(String(value));
  // The client would write a large whole number as a double.
  return typeof value === "number" && Math.abs(value) >= 2 ** 31 && isInteger(spec) ? BigInt(value) : value;
}

export function decoderFor(spec: ColumnSpec): Decoder | undefined {
  if (spec.type === "json") return copy;
  if (spec.type === "uuid") return decodeUuid;
  if (spec.element) return arrayDecoder(decoderFor(spec.element), String);
  return spec.type === "objectId" ? String : standardDecoder(spec);
}

/** The name that `$convert` and `$type` have for a column's values. */
export function bsonType(spec: ColumnSpec): string | undefined {
  const format = spec.format?.mongo;
  return format ? (format === "binary" ? "binData" : format) : columnTypeOf(spec).storage?.mongo;
}

/** A column's name in its documents. */
export function keyIn(table: Pick<Table, "key">, name: string): string {
  if (name === table.key) return "_id";
  if (name.startsWith("$") || name.includes("."))
    throw new UnsupportedError(`MongoDB cannot query a column named "${name}", since $ and . have meanings there.`);
  return name;
}
