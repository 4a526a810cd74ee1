import { ConfigurationError } from "../errors.js";
import type { Attribute } from "../query/table-metadata.js";
import { integerRange, jsonSchemaOf } from "../schema/column-types.js";
import { isPlainObject, mapValues, type Values } from "../schema/data.js";
import { canBeNull } from "../schema/formats.js";
import type { RuleSet } from "../schema/validation.js";

export type JsonSchema = Values;

type Primitive =
  | "string"
  | "number"
  | "integer"
  | "double"
  | "decimal"
  | "bigint"
  | "boolean"
  | "date"
  | "date-time"
  | "uuid"
  | "object"
  | "json"
  | "null";

/** A JSON Schema, in which any schema may be shortened: `"string"`, `"date[]"`, `["integer", "null"]`. */
export type Shape =
  Primitive | `${Primitive}[]` | readonly (Primitive | `${Primitive}[]`)[] | { readonly [keyword: string]: unknown };

const PRIMITIVES: Record<string, JsonSchema> = {
  double: { type: "number", format: "double" },
  decimal: { type: "string", pattern: "^-?\\d+(\\.\\d+)?$" },
  bigint: { type: "string", pattern: "^-?\\d+$" },
  date: { type: "string", format: "date" },
  "date-time": { type: "string", format: "date-time" },
  uuid: { type: "string", format: "uuid" },
  json: {},
  ...Object.fromEntries(
    ["string", "number", "integer", "boolean", "object", "array", "null"].map((type) => [type, { type }]),
  ),
};

export function orNull(schema: JsonSchema): JsonSchema {
  if (typeof schema.type !== "string")
    return schema.$ref || schema.anyOf || schema.oneOf || schema.allOf ? { anyOf: [schema, { type: "null" }] } : schema;
  return {
    ...schema,
    type: [schema.type, "null"],
    ...(Array.isArray(schema.enum) && { enum: [...schema.enum, null] }),
  };
}

/** Writes a shape out in full. */
export function expand(shape: unknown): JsonSchema {
  if (typeof shape === "string") {
    if (shape.endsWith("[]")) return { type: "array", items: expand(shape.slice(0, -2)) };
    if (!Object.hasOwn(PRIMITIVES, shape))
      throw new ConfigurationError(
        `"${shape}" is not an OpenAPI type. The types are ${Object.keys(PRIMITIVES).join(", ")}.`,
      );
    return { ...PRIMITIVES[shape] };
  }
  if (Array.isArray(shape)) {
    const kinds = shape.filter((one) => one !== "null").map(expand);
    const schema = kinds.length === 1 ? (kinds[0] as JsonSchema) : { anyOf: kinds };
    return shape.includes("null") ? orNull(schema) : schema;
  }
  const { type, nullable, ...rest } = shape as Values;
  const keywords = mapValues(rest, (value, key) => {
    if (key === "properties") return mapValues(value as Values, expand);
    if (["anyOf", "oneOf", "allOf"].includes(key)) return (value as unknown[]).map(expand);
    return (key === "items" || key === "additionalProperties") && typeof value !== "boolean" ? expand(value) : value;
  });
  const schema = { ...(type !== undefined && expand(type)), ...keywords };
  return nullable ? orNull(schema) : schema;
}

/** What an attribute looks like in a response. A cast can make anything of it. */
export function outputSchema({ field: { spec }, cast, declaration }: Attribute): JsonSchema {
  const schema = {
    ...(cast ? declaration?.customType?.definition.jsonSchema : jsonSchemaOf(spec)),
    ...(declaration?.options.comment && { description: declaration.options.comment }),
  };
  return canBeNull(spec) ? orNull(schema) : schema;
}

function limitsOf(schema: JsonSchema, { min, max, pattern, email, in: members, numeric }: RuleSet): JsonSchema {
  const isText = schema.type === "string" && !schema.pattern && !numeric;
  const [least, most] = isText
    ? ["minLength", "maxLength"]
    : schema.type === "integer" || schema.type === "number"
      ? ["minimum", "maximum"]
      : [];
  const source = pattern instanceof RegExp ? (/[ims]/.test(pattern.flags) ? undefined : pattern.source) : pattern;
  const limits = {
    ...(least && most && { [least]: min, [most]: max }),
    pattern: source,
    format: email ? "email" : undefined,
    enum: members,
  };
  return Object.fromEntries(Object.entries(limits).filter(([, value]) => value !== undefined));
}

export function ruleSetsOf({ declaration }: Attribute): RuleSet[] {
  return (declaration?.rules ?? []).filter(
    (rules): rules is RuleSet => isPlainObject(rules) && !("~standard" in rules),
  );
}

/** What a request may give for an attribute, with the limits of its column and its rules. */
export function inputSchema(attribute: Attribute): JsonSchema {
  const { spec } = attribute.field;
  if (attribute.cast) {
    const custom = { ...attribute.declaration?.customType?.definition.jsonSchema };
    return spec.notNull ? custom : orNull(custom);
  }
  const base = jsonSchemaOf(spec);
  const [minimum, maximum] = base.type === "integer" ? integerRange(spec) : [];
  const rules = ruleSetsOf(attribute);
  const schema = Object.assign(
    {
      ...base,
      ...(minimum !== undefined && { minimum, maximum }),
      ...(spec.type === "string" && { maxLength: spec.length }),
    },
    ...rules.map((set) => limitsOf(base, set)),
  );
  return spec.notNull || rules.some(({ required }) => required) ? schema : orNull(schema);
}
