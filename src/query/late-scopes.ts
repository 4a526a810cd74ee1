import { ALWAYS, type Condition } from "../drivers/ast.js";
import { rebuildable } from "../drivers/lazy-conditions.js";
import { InvalidQueryError } from "../errors.js";

// A subquery becomes part of its parent when the parent is built, but its global scopes must be read when the parent
// runs: the tenant may be another by then, or there may be none yet.

/** Set while a subquery is built for its shape alone. */
let shaping: { hasSkipped: boolean } | undefined;

/** No driver accepts it, so a subquery that was somehow not built again fails, and does not run unscoped. */
const UNREAD_SCOPE: Condition = {
  kind: "deferred",
  resolve: () => Promise.reject(new InvalidQueryError("A subquery's global scopes were not read.")),
};

/** What stands for a scope function that must not be called yet. Undefined when it can be. */
export function scopePlaceholder(): Condition | undefined {
  if (!shaping) return undefined;
  shaping.hasSkipped = true;
  return UNREAD_SCOPE;
}

/** Builds part of a query without scope functions. If any was left out, `build` runs again each time the query does. */
export function withLateScopes<Node extends object>(build: () => Node): Node {
  const outer = shaping;
  const own = { hasSkipped: false };
  shaping = own;
  try {
    const node = build();
    return own.hasSkipped ? rebuildable(node, build) : node;
  } finally {
    shaping = outer;
  }
}

/** As `withLateScopes`, for conditions of which there may be none. */
export function lateCondition(build: () => Condition | undefined): Condition | undefined {
  const node = withLateScopes(() => build() ?? ALWAYS);
  return node === ALWAYS ? undefined : node;
}
