import { InvalidQueryError, inputFaultOf, ValidationError } from "../errors.js";
import { wholeNumber } from "../query/conditions.js";
import { groupExistingWheres, STATE } from "../query/state.js";

import type { Query } from "../relations/query.js";
import type { Values } from "../schema/data.js";
import { exposed } from "./fields.js";
import { HttpError } from "./problems.js";

/** What a client may ask of an index. */
export interface ListingRules {
  readonly filters: readonly string[];
  readonly sorts: readonly string[];
  readonly includes: readonly string[];
  readonly pagination: "page" | "cursor";
  readonly perPage: number;
  readonly maxPerPage: number;
}

export const FILTER_OPERATORS: Readonly<Record<string, string>> = {
  eq: "=",
  ne: "!=",
  lt: "<",
  lte: "<=",
  gt: ">",
  gte: ">=",
  in: "in",
  contains: "like",
  null: "null",
};

function refusal(parameter: string, reason: string): HttpError {
  const name = parameter.slice(0, 100);
  return new HttpError(400, "The query string is not valid.", { [name]: [`${name} ${reason}`] });
}

function oneOf(names: readonly string[]): string {
  return names.length > 0 ? `must be among ${names.join(", ")}` : "is not offered here";
}

/** Turns a builder's complaint about a parameter into a 400. */
function parsing<T>(parameter: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof ValidationError || error instanceof InvalidQueryError
      ? refusal(parameter, "has a value that does not fit")
      : error;
  }
}

function addFilter(query: Query<Values>, name: string, operator: string, value: string): void {
  if (operator === "in") query.whereIn(name, value.split(","));
  else if (operator === "like") query.whereLike(name, `%${value.replace(/[\\%_]/g, "\\$&")}%`);
  else if (operator !== "null") query.where(name, operator as "=", value);
  else if (value === "true" || value === "false") query.where(name, value === "true" ? "=" : "!=", null);
  else throw new InvalidQueryError("null takes true or false.");
}

export function includesOf(parameters: URLSearchParams, { includes }: Pick<ListingRules, "includes">): string[] {
  const asked = parameters
    .getAll("include")
    .flatMap((list) => list.split(","))
    .filter(Boolean);
  if (asked.some((name) => !includes.includes(name))) throw refusal("include", oneOf(includes));
  return [...new Set(asked)];
}

/** Applies a request's filters. A parameter that is neither one nor `known` is refused. */
export function applyFilters(
  query: Query<Values>,
  parameters: URLSearchParams,
  rules: Pick<ListingRules, "filters">,
  known: readonly string[],
): void {
  groupExistingWheres(query);
  for (const [parameter, value] of parameters) {
    const [, name, operator = "eq"] = /^filter\[([^[\]]+)\](?:\[([^[\]]+)\])?$/.exec(parameter) ?? [];
    if (name === undefined && known.includes(parameter)) continue;
    if (name === undefined) throw refusal(parameter, "is not a parameter of this list");
    if (!rules.filters.includes(name)) throw refusal("filter", oneOf(rules.filters));
    if (!Object.hasOwn(FILTER_OPERATORS, operator)) throw refusal("The operator", oneOf(Object.keys(FILTER_OPERATORS)));
    exposed(query[STATE].source, name);
    parsing(parameter, () => addFilter(query, name, FILTER_OPERATORS[operator] as string, value));
  }
}

/** Runs an index. `others` names the parameters that the controller reads itself. */
export async function list(
  query: Query<Values>,
  parameters: URLSearchParams,
  rules: ListingRules,
  others: readonly string[],
): Promise<unknown> {
  applyFilters(query, parameters, rules, ["sort", "include", "per_page", rules.pagination, ...others]);
  const sorts = [...new Set(parameters.get("sort")?.split(",").filter(Boolean))];
  if (sorts.length > 0) query.reorder();
  for (const sort of sorts) {
    const name = sort.replace(/^-/, "");
    if (!rules.sorts.includes(name)) throw refusal("sort", oneOf(rules.sorts));
    query.orderBy(exposed(query[STATE].source, name).name, name === sort ? "asc" : "desc");
  }
  const number = (name: string, fallback: number): number =>
    parsing(name, () => wholeNumber(parameters.get(name) ?? fallback, name, 1));
  const size = Math.min(number("per_page", rules.perPage), rules.maxPerPage);
  if (rules.pagination === "page") return query.paginate(size, number("page", 1));
  return query
    .cursorPaginate(size, parameters.get("cursor"))
    .catch((error: unknown) =>
      Promise.reject(
        inputFaultOf(error)?.part === "cursor" ? refusal("cursor", "is not one that this list gave") : error,
      ),
    );
}
