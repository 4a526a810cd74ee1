import { UnsupportedError } from "../../errors.js";
import { areComparable, isText } from "../../schema/spec.js";
import { type Comparison, type Condition, type Expression, type Field, specOf } from "../description.js";
import { likeToRegex } from "../like.js";
import { type Document, toBson } from "./bson.js";

/** Where a pipeline has the values that conditions test. */
export interface Places {
  /** A path for a `$match`. It may add stages that put the value there. */
  pathOf(expression: Expression): string;
  /** An aggregation expression. */
  valueOf(expression: Expression): unknown;
}

const OPERATORS: Record<Comparison, string> = {
  "=": "$eq",
  "!=": "$ne",
  "<": "$lt",
  "<=": "$lte",
  ">": "$gt",
  ">=": "$gte",
};
const OPPOSITES: Record<Comparison, Comparison> = { "=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<" };
const NOT_ARRAY = { $not: { $type: "array" } };
const NEVER = { _id: { $in: [] } };

export function noSql(): UnsupportedError {
  return new UnsupportedError(
    "MongoDB has no raw SQL, joins or unions. Use relations, or aggregate() with a pipeline.",
  );
}

function isLoose(expression: Expression): boolean {
  return ["json", "native"].includes(specOf(expression).type);
}

function encoded(value: unknown, left: Expression): unknown {
  return toBson(value, left.kind === "field" ? left : { table: "query", name: "A value", spec: specOf(left) });
}

function typeOf(value: unknown): string {
  return value instanceof Date
    ? "date"
    : typeof value === "boolean"
      ? "bool"
      : typeof value === "string"
        ? "string"
        : "number";
}

/** Mongo would look inside an array, and would count a value of any other type as unequal. */
function scalarTest(left: Expression, test: Document, negatedValue?: unknown): Document {
  if (!isLoose(left)) return test;
  return {
    ...test,
    ...NOT_ARRAY,
    ...(negatedValue !== undefined && specOf(left).type === "json" && { $type: typeOf(negatedValue) }),
  };
}

export function allMatch(filters: readonly Document[]): Document {
  if (filters.length === 1) return filters[0] as Document;
  const present = filters.filter((filter) => Object.keys(filter).length > 0);
  return present.length > 1 ? { $and: present } : (present[0] ?? {});
}

function columns(places: Places, left: Expression, op: Comparison, right: Expression): Document {
  const asIs = areComparable(specOf(left), specOf(right)) || isLoose(left) || isLoose(right);
  const [a, b] = [left, right].map((side) =>
    asIs || isText(specOf(side)) ? places.valueOf(side) : { $toString: places.valueOf(side) },
  );
  return { $expr: { $and: [{ $gt: [a, null] }, { $gt: [b, null] }, { [OPERATORS[op]]: [a, b] }] } };
}

function like(places: Places, left: Field, regex: string, wanted: boolean): Document {
  if (isText(left.spec) || isLoose(left) || left.spec.type === "uuid" || left.spec.type === "date") {
    const path = places.pathOf(left);
    const matches = { $regex: regex, $options: "s" };
    return allMatch([
      { [path]: scalarTest(left, { $type: "string" }) },
      { [path]: wanted ? matches : { $not: matches } },
    ]);
  }
  const value = places.valueOf(left);
  return {
    $expr: {
      $and: [
        { $gt: [value, null] },
        { $eq: [{ $regexMatch: { input: { $toString: value }, regex: { $literal: regex }, options: "s" } }, wanted] },
      ],
    },
  };
}

/**
 * The filter for the documents in which a condition is true, or with `wanted` false those in which it is false.
 * Where SQL would say "unknown", a document is in neither.
 */
export function matchOf(places: Places, condition: Condition, wanted = true): Document {
  switch (condition.kind) {
    case "and":
    case "or": {
      const parts = condition.parts.map((part) => matchOf(places, part, wanted));
      if ((condition.kind === "and") === wanted) return allMatch(parts);
      return parts.length > 1 ? { $or: parts } : (parts[0] ?? NEVER);
    }
    case "not":
      return matchOf(places, condition.part, !wanted);
    case "compare": {
      const { left } = condition;
      const [op, value] = [wanted ? condition.op : OPPOSITES[condition.op], encoded(condition.value, left)];
      // The server has a shortcut for { _id: value }, and none for $eq.
      if (op === "=" && left.kind === "field" && left.isKey && !isLoose(left)) return { [places.pathOf(left)]: value };
      return {
        [places.pathOf(left)]:
          op === "!=" ? scalarTest(left, { $nin: [value, null] }, value) : scalarTest(left, { [OPERATORS[op]]: value }),
      };
    }
    case "in": {
      const { left } = condition;
      const values = condition.values.map((value) => encoded(value, left));
      return {
        [places.pathOf(left)]: wanted
          ? scalarTest(left, { $in: values })
          : scalarTest(left, { $nin: [...values, null] }, values[0]),
      };
    }
    case "null": {
      const path = places.pathOf(condition.left);
      if (wanted) return { [path]: scalarTest(condition.left, { $eq: null }) };
      return isLoose(condition.left)
        ? { $or: [{ [path]: { $ne: null } }, { [path]: { $type: "array" } }] }
        : { [path]: { $ne: null } };
    }
    case "columns":
      return columns(places, condition.left, wanted ? condition.op : OPPOSITES[condition.op], condition.right);
    case "like":
      return like(places, condition.left, likeToRegex(condition.pattern, condition.caseSensitive), wanted);
    case "contains": {
      const has = { $elemMatch: { $eq: condition.value } };
      return { [places.pathOf(condition.left)]: wanted ? has : { $type: "array", $not: has } };
    }
    case "exists":
      return { [places.pathOf(condition)]: wanted };
    case "deferred":
      throw new UnsupportedError("This query depends on the result of another, so it has no command until it runs.");
    default:
      throw noSql();
  }
}
