import { CastError, convert } from "../schema/column-types.js";
import { isNil, isSame, type Values } from "../schema/data.js";
import type { ColumnSpec } from "../schema/spec.js";
import { expand, type JsonSchema } from "../serializers/shapes.js";
import { HttpError } from "./problems.js";

// Checks a request's parameters against their declared types, and converts them from text.

interface ScalarTypes {
  string: string;
  integer: number;
  number: number;
  double: number;
  decimal: string;
  bigint: bigint;
  boolean: boolean;
  date: string;
  "date-time": Date;
  uuid: string;
}

/** The types that `param` takes, and what it gives for each. */
export type ParameterTypes = ScalarTypes & { [Type in keyof ScalarTypes as `${Type}[]`]: ScalarTypes[Type][] };

const SPECS: Readonly<Record<string, ColumnSpec>> = {
  integer: { type: "int", wide: true },
  number: { type: "float" },
  boolean: { type: "boolean" },
  date: { type: "date" },
  "date-time": { type: "timestamp" },
  uuid: { type: "uuid" },
};

function checkLimits(value: unknown, schema: JsonSchema): string | undefined {
  const limits = schema as Record<string, number>;
  const isText = typeof value === "string";
  const size = isText ? [...value].length : Array.isArray(value) ? value.length : Number(value);
  const [least, most, unit] = isText
    ? [limits.minLength, limits.maxLength, " characters"]
    : Array.isArray(value)
      ? [limits.minItems, limits.maxItems, " items"]
      : [limits.minimum, limits.maximum, ""];
  if (least !== undefined && size < least) return `must be at least ${least}${unit}`;
  if (most !== undefined && size > most) return `must be at most ${most}${unit}`;
  if (typeof value === "number" && size <= (limits.exclusiveMinimum ?? -Infinity))
    return `must be over ${limits.exclusiveMinimum}`;
  if (typeof value === "number" && size >= (limits.exclusiveMaximum ?? Infinity))
    return `must be under ${limits.exclusiveMaximum}`;
  if (isText && typeof schema.pattern === "string" && !new RegExp(schema.pattern).test(value))
    return "does not have the required format";
  const members = (schema.enum ?? ("const" in schema ? [schema.const] : undefined)) as unknown[] | undefined;
  return members && !members.some((member) => isSame(member, value))
    ? `must be one of ${members.join(", ")}`
    : undefined;
}

/** The value in the schema's type, or a CastError. */
function parse(given: unknown, schema: JsonSchema): unknown {
  const choices = (schema.anyOf ?? schema.oneOf) as JsonSchema[] | undefined;
  const types = [schema.type].flat().filter((type) => type !== "null");
  const alternatives =
    choices?.filter(({ type }) => type !== "null") ??
    (types.length > 1 ? types.map((type) => ({ ...schema, type })) : undefined);
  if (alternatives) {
    const results = alternatives.map((one) => parse(given, one));
    return results.find((result) => !(result instanceof CastError)) ?? results[0];
  }
  const [type] = types;
  let value = given;
  if (type === "array") {
    const items = [given].flat().map((item) => parse(item, (schema.items as JsonSchema | undefined) ?? {}));
    value = items.find((item) => item instanceof CastError) ?? items;
  } else if (type !== undefined && type !== "object") {
    const spec = SPECS[schema.format as string] ?? SPECS[type as string] ?? { type: "text" };
    value = Array.isArray(given) ? new CastError("must be given once") : convert(given, spec);
  }
  const reason = value instanceof CastError ? undefined : checkLimits(value, schema);
  return reason ? new CastError(reason) : value;
}

/** A parameter of a query string: undefined, its text, or a list if it is repeated or written as `name[]`. */
export function inQuery(parameters: URLSearchParams, name: string): unknown {
  const [plain, listed] = [parameters.getAll(name), parameters.getAll(`${name}[]`)];
  return listed.length > 0 || plain.length > 1 ? [...plain, ...listed] : plain[0];
}

export interface Declaration {
  readonly schema?: unknown;
  readonly required?: boolean;
}

/** Gives the parameters' values, or throws a 400 that lists every fault. */
export function readParameters(
  declarations: Readonly<Record<string, Declaration>>,
  given: (name: string) => unknown,
): Values {
  const errors: Record<string, string[]> = {};
  const values = Object.entries(declarations).map(([name, { schema = "string", required }]) => {
    const [text, expanded] = [given(name), expand(schema)];
    // A form sends an empty field for a number that was left out.
    const isAbsent =
      isNil(text) || (text === "" && (expanded.format !== undefined || ![expanded.type].flat().includes("string")));
    // The parts of an object have names of their own.
    const isMissing = required && expanded.type !== "object";
    const value = isAbsent ? (isMissing ? new CastError("is required") : expanded.default) : parse(text, expanded);
    if (value instanceof CastError) errors[name] = [`${name} ${value.reason}`];
    return [name, value];
  });
  if (Object.keys(errors).length > 0) throw new HttpError(400, "Some parameters are not valid.", errors);
  return Object.fromEntries(values);
}
