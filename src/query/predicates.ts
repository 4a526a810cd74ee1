import {
  allOf,
  anyOf,
  type Comparison,
  type Condition,
  type Expression,
  equals,
  equalsAny,
  type Field,
  NOTHING,
  not,
  specOf,
} from "../drivers/ast.js";
import { badInput, blamingInput, UnsupportedError } from "../errors.js";
import { isPlainObject } from "../schema/data.js";
import { show } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { COUNT, JSON_VALUE, TEXT } from "../schema/spec.js";
import { DAY_MS } from "../schema/temporal.js";
import { CastError, convert } from "../schema/values.js";
import { type ColumnRef, fieldOf } from "./names.js";
import type { Attribute, TableMetadata } from "./table-metadata.js";

const COMPARISONS = new Map<unknown, Comparison>([
  ["=", "="],
  ["!=", "!="],
  ["<>", "!="],
  ["<", "<"],
  ["<=", "<="],
  [">", ">"],
  [">=", ">="],
]);

/** A short list of composite keys goes as comparisons, which every planner serves from the index. */
const MAX_SPELLED_OUT = 20;

export function comparisonOf(operator: unknown): Comparison {
  const found = COMPARISONS.get(operator);
  if (!found)
    throw badInput(
      "filter",
      `${show(operator)} is not an operator. Use ${[...COMPARISONS.keys()].join(" ")}, like or not like.`,
    );
  return found;
}

function checked(source: TableMetadata, name: string, value: unknown): unknown {
  if (value instanceof CastError) throw value.toError(source.label, name);
  return value;
}

function refuseUndefined(source: TableMetadata, name: string, value: unknown): void {
  if (value === undefined)
    throw badInput("filter", `The value for ${source.label}.${name} is undefined. Pass null to mean IS NULL.`);
}

/** A value to compare with, in the type of what it is compared with. No object ever reaches a driver as one. */
export function operandOf(source: TableMetadata, { name, expression, attribute }: ColumnRef, given: unknown): unknown {
  refuseUndefined(source, name, given);
  if (given === null) return null;
  const cast = attribute?.cast;
  if (cast?.isRandom)
    throw blamingInput(new UnsupportedError(`${source.label}.${name} is encrypted, so it cannot be searched.`), {
      part: "filter",
    });
  const value = cast ? cast.set(given) : given;
  if (Array.isArray(value) || isPlainObject(value)) {
    throw badInput(
      "filter",
      `${source.label}.${name} cannot be compared with an object or array. Use whereIn(), whereJsonContains() or a path.`,
    );
  }
  const spec = specOf(expression);
  if (spec.type === "json" && typeof value === "object" && source.connection.capabilities.sql) {
    throw badInput("filter", `JSON in ${source.label}.${name} can be compared only with text, a number or a boolean.`);
  }
  return checked(source, name, convert(value, spec));
}

/** A whole JSON column compares as the scalar that it holds. */
function leftOf({ expression }: ColumnRef): Expression {
  return expression.kind === "field" && expression.spec.type === "json" && !expression.path
    ? { ...expression, path: [] }
    : expression;
}

export function like(source: TableMetadata, term: ColumnRef, pattern: unknown, caseSensitive: boolean): Condition {
  refuseUndefined(source, term.name, pattern);
  if (term.attribute?.cast?.isRandom) operandOf(source, term, pattern);
  const left = leftOf({ ...term, expression: fieldOf(term, "like") }) as Field;
  if (
    !left.path &&
    ![
      "string",
      "text",
      "enum",
      "uuid",
      "objectId",
      "native",
      "int",
      "increments",
      "bigIncrements",
      "bigint",
      "date",
    ].includes(left.spec.type)
  ) {
    throw badInput(
      "filter",
      `like needs text, and each engine writes the ${left.spec.type} in ${term.name} differently.`,
    );
  }
  return {
    kind: "like",
    left,
    pattern: checked(source, term.name, convert(pattern ?? {}, TEXT)) as string,
    caseSensitive,
  };
}

export function compare(source: TableMetadata, term: ColumnRef, operator: unknown, given: unknown): Condition {
  if (typeof operator === "string" && operator.length > 2 && /^(not )?i?like$/i.test(operator)) {
    const condition = like(source, term, given, false);
    return /^not/i.test(operator) ? not(condition) : condition;
  }
  const op = comparisonOf(operator);
  if (given instanceof Raw) return { kind: "columns", left: term.expression, op, right: given };
  const value = operandOf(source, term, given);
  if (value !== null) return { kind: "compare", left: leftOf(term), op, value };
  if (op !== "=" && op !== "!=")
    throw badInput("filter", `${source.label}.${term.name} cannot be ${op} null. Use = or != with null.`);
  return op === "=" ? equals(term.expression, null) : not(equals(term.expression, null));
}

export function membership(source: TableMetadata, term: ColumnRef, given: unknown): Condition {
  refuseUndefined(source, term.name, given);
  if (!Array.isArray(given) && !(given instanceof Set))
    throw badInput("filter", `whereIn() on ${source.label}.${term.name} needs an array or a query.`);
  const all = Array.from(given as unknown[], (value) => operandOf(source, term, value));
  const values = all.filter((value) => value !== null);
  const left = leftOf(term);
  // One list for each kind of JSON value would make the outcome for the other kinds unknown in SQL, and false elsewhere.
  const isMixed = left.kind === "field" && left.path && values.some((value) => typeof value !== typeof values[0]);
  const listed: Condition =
    values.length === 0
      ? NOTHING
      : isMixed
        ? anyOf(values.map((value) => equals(left, value)))
        : { kind: "in", left, values };
  return values.length < all.length ? anyOf([listed, equals(term.expression, null)]) : listed;
}

export function between(source: TableMetadata, term: ColumnRef, range: unknown): Condition {
  if (!Array.isArray(range) || range.length !== 2)
    throw badInput("filter", `whereBetween() on ${source.label}.${term.name} needs [low, high].`);
  return { kind: "and", parts: [compare(source, term, ">=", range[0]), compare(source, term, "<=", range[1])] };
}

export function jsonContains(source: TableMetadata, term: ColumnRef, given: unknown): Condition {
  const left = fieldOf(term, "whereJsonContains()");
  if (left.spec.type !== "json" && left.spec.type !== "native")
    throw badInput("filter", `${source.label}.${term.name} is not a json column.`);
  const item: ColumnRef = { name: term.name, expression: { ...left, spec: JSON_VALUE } };
  const values = Array.isArray(given) ? given : [given];
  return {
    kind: "and",
    parts: values.map((value) => ({ kind: "contains", left, value: operandOf(source, item, value) })),
  };
}

/** Compares a part of a date, in UTC. Days and years become ranges, which an index can serve. */
export function datePart(
  source: TableMetadata,
  term: ColumnRef,
  part: "date" | "year" | "month" | "day",
  operator: unknown,
  given: unknown,
): Condition {
  const op = comparisonOf(operator);
  const left = fieldOf(term, `A ${part} condition`);
  if (!["date", "timestamp", "native"].includes(left.spec.type))
    throw badInput("filter", `${source.label}.${term.name} is not a date or timestamp.`);
  refuseUndefined(source, term.name, given);
  const isDay = part === "date";
  const plain =
    isDay && given instanceof Date && !Number.isNaN(given.getTime()) ? given.toISOString().slice(0, 10) : given;
  const value = checked(source, term.name, convert(plain ?? {}, isDay ? { type: "date" } : COUNT));
  if (part === "month" || part === "day")
    return { kind: "compare", left: { kind: "datePart", part, of: left }, op, value };
  const year = String(value).padStart(4, "0");
  const days = (isDay ? [value, value] : [`${year}-01-01`, `${year}-12-31`]).map((day) =>
    checked(source, term.name, convert(day, { type: "date" })),
  );
  const [first, last] =
    left.spec.type === "date" ? days : days.map((day, i) => new Date(Date.parse(day as string) + i * (DAY_MS - 1)));
  const bound = (how: Comparison, edge: unknown): Condition => ({ kind: "compare", left, op: how, value: edge });
  if (op !== "=" && op !== "!=") return bound(op, op === "<" || op === ">=" ? first : last);
  const within = allOf([bound(">=", first), bound("<=", last)]) as Condition;
  return op === "=" ? within : not(within);
}

/** The rows whose fields hold one of these tuples of converted values. */
export function tupleIn(fields: readonly Field[], tuples: readonly (readonly unknown[])[]): Condition {
  const [left] = fields as [Field];
  if (tuples.length === 0) return NOTHING;
  if (tuples.length <= (fields.length === 1 ? 1 : MAX_SPELLED_OUT)) return equalsAny(fields, tuples);
  const [withNulls, values] = [
    tuples.filter((tuple) => tuple.includes(null)),
    tuples.filter((tuple) => !tuple.includes(null)),
  ];
  const listed: Condition =
    fields.length === 1
      ? { kind: "in", left, values: values.map(([value]) => value) }
      : { kind: "inRows", fields, values };
  if (withNulls.length === 0) return listed;
  return anyOf([values.length > 0 ? listed : NOTHING, equalsAny(fields, withNulls)]);
}

export function keyFields(source: TableMetadata): Field[] {
  if (source.key.length === 0)
    throw new UnsupportedError(`${source.label} has no primary key, and this call needs one.`);
  return source.key.map(({ field }) => field);
}

/** A key as the caller gave it, as a tuple of converted values. */
export function keyTuple(source: TableMetadata, given: unknown): unknown[] {
  const { key } = source;
  if (key.length === 0) keyFields(source);
  const parts = key.length === 1 ? [given] : isPlainObject(given) ? key.map(({ name }) => given[name]) : given;
  if (!Array.isArray(parts) || parts.length !== key.length) {
    throw badInput(
      "key",
      `The key of ${source.label} is [${key.map(({ name }) => name).join(", ")}]. Give a list or an object of those.`,
    );
  }
  return key.map((attribute, i) =>
    operandOf(source, { name: attribute.name, expression: attribute.field, attribute }, parts[i]),
  );
}

export function keyIn(source: TableMetadata, keys: readonly unknown[]): Condition {
  if (!Array.isArray(keys)) throw badInput("key", `This call needs an array of ${source.label} keys.`);
  return tupleIn(
    keyFields(source),
    [...keys].map((key) => keyTuple(source, key)),
  );
}

export function keyIs(source: TableMetadata, key: unknown): Condition {
  if (source.key.length !== 1) return keyIn(source, [key]);
  return equals((source.key[0] as Attribute).field, keyTuple(source, key)[0]);
}
