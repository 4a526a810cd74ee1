import { isPlainObject } from "../schema/data.js";
import type { Condition, Expression, Select, Table } from "./ast.js";
import { areOwnColumns } from "./ast.js";

export type Node = Record<string, unknown>;

// Users' values can look like parts of a query tree, so they are never entered.
function childrenOf(node: Node): string[] {
  if (node.kind === "field" || node.kind === "raw") return [];
  return Object.keys(node).filter((key) => key !== "values" && (key !== "value" || "as" in node));
}

/** Calls `see` for every object in a query tree. When it gives false, what is inside that object is skipped. */
export function visit(root: unknown, see: (node: Node) => unknown): void {
  if (typeof root !== "object" || root === null) return;
  if (Array.isArray(root)) {
    for (const item of root) visit(item, see);
    return;
  }
  if (see(root as Node) === false) return;
  for (const key of childrenOf(root as Node)) visit((root as Node)[key], see);
}

export function hasNode(root: unknown, test: (node: Node) => boolean): boolean {
  let found = false;
  visit(root, (node) => {
    found ||= test(node);
  });
  return found;
}

/** Whether a part of a query may give something else each time that it runs: it has raw SQL or a random value. */
export function isVolatile(root: unknown): boolean {
  return hasNode(root, ({ kind }) => kind === "raw" || kind === "random");
}

/** Whether a condition only compares columns with values, as most do. */
function isFlat(condition: Condition): boolean {
  if ("rebuild" in condition) return false;
  if (condition.kind === "and" || condition.kind === "or") return condition.parts.every(isFlat);
  if (condition.kind === "inRows") return true;
  if (condition.kind === "not") return isFlat(condition.part);
  return (
    (condition.kind === "compare" || condition.kind === "in" || condition.kind === "null") &&
    condition.left.kind === "field"
  );
}

const SEARCHES: ReadonlySet<unknown> = new Set(["fullText", "similarity", "distance"]);

export function hasSearch(query: Omit<Select, "columns">): boolean {
  const { where, orderBy } = query;
  const isPlain = isFlatOrAbsent(where) && !orderBy?.some(({ by }) => !isField(by));
  return !isPlain && hasNode([where, orderBy], ({ kind }) => SEARCHES.has(kind));
}

export function hasSubquery(condition: Condition | undefined): boolean {
  return condition !== undefined && !isFlat(condition) && hasNode(condition, (node) => "from" in node);
}

const isField = (expression: Expression): boolean => expression.kind === "field";
const isEmpty = (list: readonly unknown[] | undefined): boolean => !list?.length;
const isFlatOrAbsent = (condition: Condition | undefined): boolean => !condition || isFlat(condition);

/**
 * For each clause, whether it names no other table and holds no subquery; null if it never can. The type makes a new
 * clause of `Select` a compile error here, since one that was forgotten would leave cached reads stale.
 */
const IS_PLAIN: { readonly [Clause in keyof Required<Select>]: ((query: Select) => boolean) | null } = {
  ctes: ({ ctes }) => isEmpty(ctes),
  from: ({ from }) => !from.query,
  stars: null,
  columns: ({ columns }) => areOwnColumns(columns) || columns.every(({ value }) => isField(value)),
  through: ({ through }) => isEmpty(through),
  joins: ({ joins }) => isEmpty(joins),
  correlation: null,
  where: ({ where }) => isFlatOrAbsent(where),
  distinct: null,
  distinctOn: null,
  groupBy: ({ groupBy }) => isEmpty(groupBy),
  having: ({ having }) => !having,
  unions: ({ unions }) => isEmpty(unions),
  unionWhere: ({ unionWhere }) => isFlatOrAbsent(unionWhere),
  orderBy: ({ orderBy }) => !orderBy || orderBy.every(({ by }) => isField(by)),
  limit: null,
  offset: null,
  partition: null,
  parents: ({ parents }) => !parents,
  checksum: null,
  lock: null,
  summary: null,
};
const PLAINNESS_TESTS = Object.values(IS_PLAIN).filter((test) => test !== null);

/** Whether a query is plainly of one table, which spares a walk through its tree. */
export function isSelfContained(query: Select): boolean {
  return PLAINNESS_TESTS.every((test) => test(query));
}

/** Puts whatever `replace` returns for a node in its place. Only what holds a replaced node is copied. */
export function rewrite<T>(root: T, replace: (node: Node) => unknown): T {
  if (Array.isArray(root)) {
    const items = root.map((item) => rewrite(item, replace));
    return items.some((item, i) => item !== root[i]) ? (items as T) : root;
  }
  if (!isPlainObject(root)) return root;
  const replacement = replace(root);
  if (replacement !== undefined) return replacement as T;
  const changed = childrenOf(root)
    .map((key) => [key, rewrite(root[key], replace)] as const)
    .filter(([key, child]) => !Object.is(child, root[key]));
  return changed.length > 0 ? { ...root, ...Object.fromEntries(changed) } : root;
}

/** Every table that a query reads, through joins and subqueries too. */
export function tablesOf(query: Select): Table[] {
  if (isSelfContained(query)) return [query.from];
  const tables: Table[] = [];
  visit(query, (node) => {
    const table = node.from ?? node.table;
    if (typeof table === "object" && !(table as Table).query) tables.push(table as Table);
  });
  return tables;
}
