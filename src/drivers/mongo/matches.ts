import { UnsupportedError } from "../../errors.js";
import { identityOf } from "../../schema/data.js";
import { significantDigits } from "../../schema/decimal.js";
import { areComparable, isText } from "../../schema/spec.js";
import {
  type Comparison,
  type Condition,
  type Expression,
  equalsAny,
  type Field,
  isJson,
  type Row,
  specOf,
} from "../ast.js";
import { likeToRegex } from "../like.js";
import { compareValues } from "../memory/values.js";
import { type Document, foreignSpelling, toBson } from "./bson.js";
import { mongodb } from "./client.js";
import { exactWords } from "./search.js";

/** Where a pipeline has the values that conditions test. */
export interface Places {
  /** A path for a `$match`. It may add stages that put the value there. */
  pathOf(expression: Expression): string;
  /** The fields that the path from `pathOf` leads through. A `$match` would look into any that is an array. */
  holdersOf(expression: Expression): string[];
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
const LEAF_ROWS = 64;
const NEVER = { _id: { $in: [] } };

export function noSql(): UnsupportedError {
  return new UnsupportedError(
    "MongoDB has no raw SQL, joins or unions. Use relations, joinRelation(), or aggregate() with a pipeline.",
  );
}

function isLoose(expression: Expression): boolean {
  return ["json", "native"].includes(specOf(expression).type);
}

function encoded(value: unknown, left: Expression): unknown {
  return toBson(value, left.kind === "field" ? left : { table: "query", name: "A value", spec: specOf(left) });
}

/** Whether a column's documents may hold either our spelling of a value or another program's. */
export function hasTwoSpellings(left: Expression): boolean {
  return left.kind === "field" && !left.isKey && ["date", "decimal", "uuid"].includes(specOf(left).type);
}

function bothSpellings(value: unknown, left: Expression): [own: unknown, foreign: unknown] {
  const spec = { ...specOf(left), format: undefined };
  return [encoded(value, { ...(left as Field), spec }), foreignSpelling(value as string, spec)];
}

/** What a field has to be one of, to equal a value. */
function equalValues(value: unknown, left: Expression): unknown[] {
  if (specOf(left).caseInsensitive)
    return [
      new (mongodb().BSONRegExp)(
        `^${(value as string).replace(/[^\p{L}\d]/gu, (sign) => `\\x{${sign.codePointAt(0)?.toString(16)}}`)}\\z`,
        "i",
      ),
    ];
  if (!hasTwoSpellings(left)) return [encoded(value, left)];
  const both = bothSpellings(value, left);
  // A double stands for a decimal only if it has the same digits.
  return typeof both[1] === "number" && significantDigits(value as string) > 15 ? both.slice(0, 1) : both;
}

function inRange(places: Places, left: Expression, op: Comparison, value: unknown): Document {
  if (specOf(left).caseInsensitive) {
    const text = places.valueOf(left);
    return {
      $expr: {
        $and: [{ $gt: [text, null] }, { [OPERATORS[op]]: [{ $toLower: text }, { $toLower: { $literal: value } }] }],
      },
    };
  }
  const [path, [own, foreign]] = [places.pathOf(left), bothSpellings(value, left)];
  // A range matches only values of its bound's type, but all numbers count as one.
  const [isOwn, isForeign] = typeof foreign === "number" ? [{ $not: { $type: "double" } }, { $type: "double" }] : [];
  return {
    $or: [{ [path]: { [OPERATORS[op]]: own, ...isOwn } }, { [path]: { [OPERATORS[op]]: foreign, ...isForeign } }],
  };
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
  const tests: Document[] = [{ $gt: [a, null] }, { $gt: [b, null] }, { [OPERATORS[op]]: [a, b] }];
  if ([left, right].some((side) => isJson(side) && side.path)) {
    // As in SQL, JSON compares only with a scalar of its own kind.
    const kindOf = (value: unknown): Document => ({ $cond: [{ $isNumber: value }, "number", { $type: value }] });
    tests.push({ $eq: [kindOf(a), kindOf(b)] }, { $not: { $in: [kindOf(a), ["array", "object"]] } });
  }
  return { $expr: { $and: tests } };
}

/** In the server's order, in which a shorter binary value comes first. */
function sortedRows(fields: readonly Field[], rows: readonly Row[]): Row[] {
  const compare = (a: unknown, b: unknown, { spec }: Field): number =>
    (a instanceof Uint8Array && b instanceof Uint8Array && a.length - b.length) || compareValues(a, b, spec);
  const unique = [...new Map(rows.map((row) => [identityOf(row), row])).values()];
  return unique.sort((a, b) => fields.reduce((sign, field, i) => sign || compare(a[i], b[i], field), 0));
}

/** The planner takes long over a flat `$or` of many rows, so an index finds candidates and a binary search tests them. */
function anyRow(places: Places, fields: readonly Field[], rows: readonly Row[]): Document {
  const lists = fields.map((field, i) => ({
    [places.pathOf(field)]: {
      $in: [...new Map(rows.map((row) => [identityOf(row[i]), encoded(row[i], field)])).values()],
    },
  }));
  const value = fields.map((field) => places.valueOf(field));
  const search = (sorted: readonly Row[]): unknown => {
    const half = sorted.length >> 1;
    if (sorted.length <= LEAF_ROWS)
      return { $in: [value, { $literal: sorted.map((row) => fields.map((field, i) => encoded(row[i], field))) }] };
    const pivot = fields.map((field, i) => encoded(sorted[half]?.[i], field));
    return {
      $cond: [{ $lt: [value, { $literal: pivot }] }, search(sorted.slice(0, half)), search(sorted.slice(half))],
    };
  };
  return allMatch([...lists, { $expr: search(sortedRows(fields, rows)) }]);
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
  const filter = dottedMatchOf(places, condition, wanted);
  const holders = "left" in condition && condition.kind !== "columns" ? places.holdersOf(condition.left) : [];
  if (holders.length === 0) return filter;
  // As in SQL, a key of an array holds nothing.
  if (condition.kind === "null" && wanted)
    return { $or: [filter, ...holders.map((path) => ({ [path]: { $type: "array" } }))] };
  return allMatch([filter, ...holders.map((path) => ({ [path]: NOT_ARRAY }))]);
}

function dottedMatchOf(places: Places, condition: Condition, wanted: boolean): Document {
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
      if (!condition.isExact && (hasTwoSpellings(left) || specOf(left).caseInsensitive)) {
        const { op, value } = condition;
        if (op === "=" || op === "!=")
          return dottedMatchOf(places, { kind: "in", left, values: [value] }, wanted === (op === "="));
        return inRange(places, left, wanted ? op : OPPOSITES[op], value);
      }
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
      const values = condition.values.flatMap((value) => equalValues(value, left));
      return {
        [places.pathOf(left)]: wanted
          ? scalarTest(left, { $in: values })
          : scalarTest(left, { $nin: [...values, null] }, values[0]),
      };
    }
    case "inRows":
      // Values of unknown types have no known order to search by.
      return wanted && !condition.fields.some((field) => isLoose(field) || field.spec.caseInsensitive)
        ? anyRow(places, condition.fields, condition.values)
        : matchOf(places, equalsAny(condition.fields, condition.values), wanted);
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
      const { element } = condition.left.spec;
      const item = element ? encoded(condition.value, { ...condition.left, spec: element }) : condition.value;
      const has = { $elemMatch: { $eq: item } };
      return { [places.pathOf(condition.left)]: wanted ? has : { $type: "array", $not: has } };
    }
    case "fullText": {
      const paths = condition.fields.map((field) => places.pathOf(field));
      const filter = allMatch(exactWords(condition, paths));
      return wanted ? filter : { $nor: [filter] };
    }
    case "exists":
      return { [places.pathOf(condition)]: wanted };
    case "deferred":
      throw new UnsupportedError("This query depends on the result of another, so it has no command until it runs.");
    default:
      throw noSql();
  }
}
