import type { Values } from "../schema/data.js";
import type { Condition, Select, Table } from "./ast.js";
import { hasNode, isSelfContained, type Node, rewrite, visit } from "./traverse.js";

// Parts of a query tree that are known only when it runs: scopes, the answers of other queries, and passthrough values.

let isAnyRebuildable = false;

/** A node that `rebuilt` replaces with a fresh result of `rebuild`. Until then it only has the right shape. */
export function rebuildable<T extends object>(node: T, rebuild: () => T): T {
  isAnyRebuildable = true;
  return { ...node, rebuild };
}

/** Replaces the nodes that `rebuildable` made. Most programs never make one, and skip the search. */
export function rebuilt(query: Select): Select {
  if (!isAnyRebuildable || isSelfContained(query) || !hasNode(query, (node) => "rebuild" in node)) return query;
  // An expression that is both selected and sorted by has to stay one object.
  const fresh = new Map<Node, unknown>();
  const replace = (node: Node): unknown => {
    if (typeof node.rebuild === "function" && !fresh.has(node)) fresh.set(node, rewrite(node.rebuild(), replace));
    return fresh.get(node);
  };
  return rewrite(query, replace);
}

let isAnyDeferred = false;

/** A condition that needs the answer of another query first. */
export function lazyCondition(
  resolve: () => Promise<Condition>,
  fill?: (values: Values) => Condition | undefined,
): Condition {
  isAnyDeferred = true;
  return { kind: "deferred", resolve, fill };
}

/** Whether a query has to wait for the answer of another. */
export function hasLazyConditions(query: Select): boolean {
  return isAnyDeferred && !isSelfContained(query) && hasNode(query, (node) => node.kind === "deferred");
}

/** Makes a query ready to run: reads the scopes of its subqueries, and replaces deferred conditions with their answers. */
export async function resolveLazyConditions(built: Select): Promise<Select> {
  const query = rebuilt(built);
  if (!isAnyDeferred || isSelfContained(query)) return query;
  const answers = new Map<unknown, Condition | undefined>();
  visit(query, (node) => {
    if (node.kind === "deferred") answers.set(node, undefined);
  });
  if (answers.size === 0) return query;
  for (const node of answers.keys())
    answers.set(node, await (node as Extract<Condition, { kind: "deferred" }>).resolve());
  return rewrite(query, (node) => answers.get(node));
}

/** As `resolveLazyConditions`, for a condition that a lazy one has built. */
export async function resolveCondition(from: Table, where: Condition): Promise<Condition> {
  return (await resolveLazyConditions({ from, columns: [], where })).where as Condition;
}

/** Gives their values to the conditions that wait for `passthrough`, also in subqueries that are built again later. */
export function withPassthrough<T>(root: T, values: Values): T {
  return rewrite(root, (node) => {
    if (node.kind === "deferred") return (node as Extract<Condition, { kind: "deferred" }>).fill?.(values);
    const { rebuild } = node;
    return typeof rebuild === "function" ? { ...node, rebuild: () => withPassthrough(rebuild(), values) } : undefined;
  });
}
