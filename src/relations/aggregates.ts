import {
  type AggregateName,
  allOf,
  anyOf,
  type Comparison,
  type Condition,
  type Expression,
  equals,
  not,
  type Select,
  specOf,
} from "../drivers/ast.js";
import { aggregateValues, holds } from "../drivers/memory/values.js";
import { lazyCondition } from "../drivers/traverse.js";
import { UnsupportedError } from "../errors.js";
import type { BaseModel } from "../model/base-model.js";
import { withLateScopes } from "../query/late-scopes.js";
import { aggregateOf } from "../query/names.js";
import { withColumns } from "../query/reader.js";
import { groupBy, identityOf, setOwn } from "../schema/data.js";
import { followSteps, forKeys, holdsOneOf, keyOf, keysFor, ownerKeyColumn } from "./join-path.js";
import type { Relation } from "./relation.js";

// What `has`, `withCount` and their kin make of a relation: one correlated subquery where a single connection
// holds the whole route, and otherwise a query on each connection.

export type RelationAggregate = AggregateName | "exists";

function subquery(relation: Relation<object>, columns: readonly Expression[]): Select {
  const { route, parentChecks } = relation;
  const query = relation.describe();
  const [first] = columns;
  // Counting distinct rows is counting their keys.
  const key =
    query.distinct && !relation.state.columns && relation.source.key.length === 1
      ? relation.source.key[0]?.field
      : undefined;
  const isCountOfKeys = key && first?.kind === "aggregate" && first.fn === "count";
  if (
    first &&
    (query.limit !== undefined || query.offset || query.groupBy?.length || (query.distinct && !isCountOfKeys))
  ) {
    throw new UnsupportedError(
      `${relation.title} has a limit, an offset, groups or distinct(), so it cannot be counted or summed for each parent.`,
    );
  }
  const checks = parentChecks.map(
    ({ left, op, parent }): Condition => ({ kind: "columns", left, op, right: { ...parent.field, outer: true } }),
  );
  return {
    ...withColumns(query, isCountOfKeys ? [{ ...first, of: key, distinct: true }] : columns),
    distinct: false,
    where: allOf([query.where, ...checks]),
    correlation: { inner: ownerKeyColumn(route), outer: route.ownerKey.field },
    orderBy: [],
    lock: undefined,
  };
}

export function isJoinable(relation: Relation<object>): boolean {
  return !relation.isSplit && relation.owner.connection === relation.source.connection;
}

/** For each owner's key, one value for each of its related rows. */
async function valuesByOwner(
  relation: Relation<object>,
  keys: readonly unknown[] | undefined,
  of: Expression | undefined,
): Promise<Map<string, unknown[][]>> {
  const { route, source, isSplit } = relation;
  if (relation.parentChecks.length > 0)
    throw new UnsupportedError(`${relation.title} uses whereParent() across connections, so it cannot be counted.`);
  subquery(relation, [route.relatedKey]);
  const trails = isSplit ? await followSteps(route, keys) : undefined;
  const field = isSplit ? route.relatedKey : ownerKeyColumn(route);
  const query = { ...withColumns(relation.describe(), of ? [field, of] : [field]), orderBy: [] };
  const parts = forKeys(source, query, field, trails?.map(({ end }) => end) ?? keys);
  const rows = (await Promise.all(parts.map((part) => relation.tuples(part)))).flat().filter(([key]) => key !== null);
  const byKey = groupBy(rows, ([key]) => identityOf(key));
  if (!trails) return byKey;
  return groupBy(
    trails.flatMap(({ start, end }) => (byKey.get(identityOf(end)) ?? []).map(([, value]) => [start, value])),
    ([key]) => identityOf(key),
  );
}

function countSubquery(relation: Relation<object>, op: Comparison, count: number): Condition {
  if ((op === ">=" && count === 1) || (op === ">" && count === 0))
    return { kind: "exists", query: subquery(relation, []) };
  if ((op === "<" && count === 1) || (op === "=" && count === 0))
    return not({ kind: "exists", query: subquery(relation, []) });
  return {
    kind: "compare",
    left: { kind: "subquery", query: subquery(relation, [{ kind: "aggregate", fn: "count" }]) },
    op,
    value: count,
  };
}

/** The owners that have this many related rows. */
export function countCondition(relation: Relation<object>, op: Comparison, count: number): Condition {
  if (isJoinable(relation)) return withLateScopes(() => countSubquery(relation, op, count));
  const { field } = relation.route.ownerKey;
  return lazyCondition(async () => {
    const passesWithNone = holds(op, 0 - count);
    const groups = [...(await valuesByOwner(relation, undefined, undefined)).values()];
    const listed = holdsOneOf(
      field,
      keysFor(
        field,
        groups.filter(({ length }) => holds(op, length - count) !== passesWithNone).map(([row]) => row?.[0]),
      ),
    );
    // Never unknown, so that its negation holds for a null key.
    return passesWithNone
      ? anyOf([equals(field, null), not(listed)])
      : (allOf([not(equals(field, null)), listed]) as Condition);
  });
}

function measure(relation: Relation<object>, fn: RelationAggregate, column: unknown): Expression {
  return aggregateOf(fn === "exists" ? "count" : fn, column === undefined ? undefined : relation.term(column));
}

export function tallyExpression(relation: Relation<object>, fn: RelationAggregate, column: unknown): Expression {
  return withLateScopes(() =>
    fn === "exists"
      ? { kind: "exists", query: subquery(relation, []) }
      : { kind: "subquery", query: subquery(relation, [measure(relation, fn, column)]) },
  );
}

/** Sets the tally on models that have been read already. */
export async function applyTally(
  relation: Relation<object>,
  models: readonly BaseModel[],
  as: string,
  fn: RelationAggregate,
  column: unknown,
): Promise<void> {
  const aggregate = measure(relation, fn, column) as Extract<Expression, { kind: "aggregate" }>;
  const keys = models.map((model) => keyOf(relation.owner, model, relation.route.ownerKey));
  const groups = await valuesByOwner(relation, keys, aggregate.of);
  for (const [i, model] of models.entries()) {
    const values = ((keys[i] !== null && groups.get(identityOf(keys[i]))) || []).map((row) =>
      aggregate.of ? row[1] : 1,
    );
    setOwn(model, as, fn === "exists" ? values.length > 0 : aggregateValues(aggregate, values, specOf(aggregate)));
  }
}
