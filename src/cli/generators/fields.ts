import { call } from "../../migrations/source-text.js";
import { type ColumnOptions, type ColumnType, column } from "../../schema/column.js";
import { CommandError } from "../terminal.js";

/** One argument of make:model, such as `price:decimal:10,2:optional`. */
export type FieldArgument =
  | { readonly kind: "column"; readonly name: string; readonly code: string }
  | { readonly kind: "parent"; readonly name: string; readonly model: string; readonly isOptional: boolean };

const SYNONYMS: Record<string, ColumnType> = {
  integer: "int",
  bool: "boolean",
  double: "float",
  jsonb: "json",
  timestamp: "datetime",
  bigInteger: "bigint",
};
const TYPES = [
  "string",
  "text",
  "int",
  "bigint",
  "float",
  "decimal",
  "boolean",
  "enum",
  "date",
  "datetime",
  "time",
  "json",
  "uuid",
  "objectId",
  "binary",
  "vector",
];
const FLAGS = ["optional", "unique", "index", "unsigned"];

export function columnCode(type: ColumnType, length: number | undefined, options: ColumnOptions): string {
  const given = Object.values(options).some((value) => value !== undefined) ? options : undefined;
  return length === undefined ? call("column", type, given) : call("column", type, length, given);
}

export function parseField(text: string): FieldArgument {
  const [name = "", written = "string", ...rest] = text.split(":");
  const refuse = (problem: string): never => {
    throw new CommandError(`Cannot read "${text}": ${problem}.`);
  };
  const has = (flag: string): true | undefined => rest.includes(flag) || undefined;
  const [detail, ...extra] = rest.filter((part) => !FLAGS.includes(part));
  if (written === "belongs_to") {
    if (extra.length > 0) refuse("belongs_to takes only a model's name and :optional");
    if (detail !== undefined && !/^\p{L}[\p{L}\d_]*$/u.test(name))
      refuse("a relation's name is letters, digits and underscores");
    return { kind: "parent", name, model: detail ?? name, isOptional: has("optional") ?? false };
  }
  const type = (Object.hasOwn(SYNONYMS, written) ? SYNONYMS[written] : written) as ColumnType;
  if (!/^[\p{L}_][\p{L}\d_]*$/u.test(name) || name === "__proto__")
    refuse("a field's name is letters, digits and underscores");
  if (!TYPES.includes(type)) refuse(`the types are ${TYPES.join(", ")} and belongs_to`);
  if (extra.length > 0 || (detail !== undefined && !["string", "binary", "vector", "decimal", "enum"].includes(type)))
    refuse(`after the type come only ${FLAGS.join(", ")}`);
  const [first, second] = type === "enum" ? [] : (detail?.split(",").map(Number) ?? []);
  const length = type === "string" ? (first ?? 255) : type === "binary" || type === "vector" ? first : undefined;
  const options: ColumnOptions = {
    ...(type === "decimal" && { precision: first ?? 10, scale: second ?? (first === undefined ? 2 : 0) }),
    values: type === "enum" ? detail?.split(",") : undefined,
    notNull: !has("optional") || undefined,
    unique: has("unique"),
    index: has("index"),
    unsigned: has("unsigned"),
  };
  column(type, length, options);
  return { kind: "column", name, code: columnCode(type, length, options) };
}
