import { isPlainObject, mapValues } from "../schema/data.js";
import type { Condition, Select, Table } from "./description.js";

type Node = Record<string, unknown>;

// Users' values can look like parts of a description, so they are never entered.
function childrenOf(node: Node): string[] {
  if (node.kind === "field" || node.kind === "raw") return [];
  return Object.keys(node).filter((key) => key !== "values" && (key !== "value" || "as" in node));
}

/** Calls `see` for every object in a description. When it gives false, what is inside that object is skipped. */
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

/** Whether a condition only compares columns with values, as most do. */
function isFlat(condition: Condition): boolean {
  if (condition.kind === "and" || condition.kind === "or") return condition.parts.every(isFlat);
  if (condition.kind === "not") return isFlat(condition.part);
  return (
    (condition.kind === "compare" || condition.kind === "in" || condition.kind === "null") &&
    condition.left.kind === "field"
  );
}

export function hasSubquery(condition: Condition | undefined): boolean {
  return condition !== undefined && !isFlat(condition) && hasNode(condition, (node) => "from" in node);
}

/** Whether a query is plainly of one table, which spares a search through its description. */
function isSelfContained(query: Select): boolean {
  return (
    !(query.joins?.length || query.through?.length || query.unions?.length || query.groupBy?.length || query.having) &&
    (!query.where || isFlat(query.where)) &&
    query.columns.every(({ value }) => value.kind === "field") &&
    (query.orderBy ?? []).every(({ by }) => by.kind === "field")
  );
}

/** Copies a description, putting in whatever `replace` returns for a node. */
export function rewrite<T>(root: T, replace: (node: Node) => unknown): T {
  if (Array.isArray(root)) return root.map((item) => rewrite(item, replace)) as T;
  if (!isPlainObject(root)) return root;
  const replacement = replace(root);
  if (replacement !== undefined) return replacement as T;
  const children = childrenOf(root);
  return children.length === 0
    ? root
    : (mapValues(root, (child, key) => (children.includes(key) ? rewrite(child, replace) : child)) as T);
}

/** Every table that a query reads, through joins and subqueries too. */
export function tablesOf(query: Select): Table[] {
  if (isSelfContained(query)) return [query.from];
  const tables: Table[] = [];
  visit(query, (node) => {
    const table = node.from ?? node.table;
    if (typeof table === "object") tables.push(table as Table);
  });
  return tables;
}

let isAnyDeferred = false;

/** A condition that needs the answer of another query first. */
export function defer(resolve: () => Promise<Condition>): Condition {
  isAnyDeferred = true;
  return { kind: "deferred", resolve };
}

/** Replaces deferred conditions with their answers. Most programs never make one, and skip the search. */
export function settle(query: Select): Select | Promise<Select> {
  if (!isAnyDeferred || isSelfContained(query)) return query;
  const answers = new Map<unknown, Condition | undefined>();
  visit(query, (node) => {
    if (node.kind === "deferred") answers.set(node, undefined);
  });
  return answers.size === 0 ? query : answer(query, answers);
}

async function answer(query: Select, answers: Map<unknown, Condition | undefined>): Promise<Select> {
  for (const node of answers.keys())
    answers.set(node, await (node as Extract<Condition, { kind: "deferred" }>).resolve());
  return rewrite(query, (node) => answers.get(node));
}
