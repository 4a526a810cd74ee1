import {
  type AggregateName,
  allOf,
  anyOf,
  type Comparison,
  type Condition,
  type Expression,
  equals,
  NOTHING,
  not,
  type Select,
  specOf,
  withColumns,
} from "../drivers/ast.js";
import { lazyCondition, resolveCondition } from "../drivers/lazy-conditions.js";
import { aggregateValues, holds } from "../drivers/memory/values.js";
import { InvalidQueryError, UnsupportedError } from "../errors.js";
import { BaseModel } from "../model/base-model.js";
import { hasMember } from "../model/classes.js";
import { metaFor } from "../model/meta.js";
import type { ModelState } from "../model/queries.js";
import { aggregateOf, columnRef, comparisonOf, splitAlias, wholeNumber } from "../query/conditions.js";
import { readValues, toAst } from "../query/execute.js";
import { withLateScopes } from "../query/late-scopes.js";
import { changed, constrained, withMandatoryWhere } from "../query/state.js";
import { type Attribute, customTypeOf } from "../query/table-metadata.js";
import { groupBy, identityOf, listOf, setOwn } from "../schema/data.js";
import { snakeCase } from "../schema/naming.js";
import type { RelationState } from "./definition.js";
import {
  checkInstance,
  crossesConnections,
  followSteps,
  forKeys,
  holdsOneOf,
  isToParent,
  keyOf,
  keysFor,
  ownerKeyColumn,
  titleOf,
} from "./definition.js";
import { relationQuery, relationTo } from "./discovery.js";
import { namedConstraints } from "./eager-loads.js";
import { referencedKey } from "./keys.js";
import { ifPossible, morphToOfType, storedTypes } from "./morph-types.js";

// What `has`, `withCount` and their kin make of a relation: one correlated subquery where a single connection
// holds the whole path, and otherwise a query on each connection.

export type RelationAggregate = AggregateName | "exists";

/** A relation's query, tied to the row of the enclosing one. */
export function subquery(state: RelationState, columns: readonly Expression[]): Select {
  const { definition } = state.relation;
  const { path, parentChecks = [] } = definition;
  const query = toAst(state);
  const [first] = columns;
  // Counting distinct rows is counting their keys.
  const key =
    query.distinct && !state.columns && state.source.key.length === 1 ? state.source.key[0]?.field : undefined;
  const isCountOfKeys = key && first?.kind === "aggregate" && first.fn === "count";
  if (
    first &&
    (query.limit !== undefined ||
      query.offset ||
      query.groupBy?.length ||
      query.distinctOn ||
      (query.distinct && !isCountOfKeys))
  ) {
    throw new UnsupportedError(
      `${titleOf(definition)} has a limit, an offset, groups or distinct(), so it cannot be counted, summed or joined for each parent.`,
    );
  }
  const checks = parentChecks.map(
    ({ left, op, parent }): Condition => ({ kind: "columns", left, op, right: { ...parent.field, outer: true } }),
  );
  return {
    ...withColumns(query, isCountOfKeys ? [{ ...first, of: key, distinct: true }] : columns),
    distinct: false,
    distinctOn: undefined,
    where: allOf([query.where, ...checks]),
    correlation: { inner: ownerKeyColumn(path), outer: path.ownerKey.field },
    orderBy: [],
    lock: undefined,
  };
}

export function isJoinable({ relation: { definition } }: RelationState): boolean {
  return !crossesConnections(definition) && definition.owner.connection === definition.related.connection;
}

/** For each owner's key, one value for each of its related rows. */
async function valuesByOwner(
  state: RelationState,
  keys: readonly unknown[] | undefined,
  of: Expression | undefined,
): Promise<Map<string, unknown[][]>> {
  const { source } = state;
  const { definition } = state.relation;
  const { path } = definition;
  const isSplit = crossesConnections(definition);
  if (definition.parentChecks?.length)
    throw new UnsupportedError(
      `${titleOf(definition)} uses whereParent() across connections, so it cannot be counted.`,
    );
  subquery(state, [path.relatedKey]);
  const mappings = isSplit ? await followSteps(path, keys) : undefined;
  const field = isSplit ? path.relatedKey : ownerKeyColumn(path);
  const query = { ...withColumns(toAst(state), of ? [field, of] : [field]), orderBy: [] };
  const parts = forKeys(source, query, field, mappings?.map(({ end }) => end) ?? keys);
  const rows = (await Promise.all(parts.map((part) => readValues(state, part)))).flat().filter(([key]) => key !== null);
  const byKey = groupBy(rows, ([key]) => identityOf(key));
  if (!mappings) return byKey;
  return groupBy(
    mappings.flatMap(({ start, end }) => (byKey.get(identityOf(end)) ?? []).map(([, value]) => [start, value])),
    ([key]) => identityOf(key),
  );
}

function countSubquery(state: RelationState, op: Comparison, count: number): Condition {
  if ((op === ">=" && count === 1) || (op === ">" && count === 0))
    return { kind: "exists", query: subquery(state, []) };
  if ((op === "<" && count === 1) || (op === "=" && count === 0))
    return not({ kind: "exists", query: subquery(state, []) });
  return {
    kind: "compare",
    left: { kind: "subquery", query: subquery(state, [{ kind: "aggregate", fn: "count" }]) },
    op,
    value: count,
  };
}

/** The owners that have this many related rows. */
function countCondition(state: RelationState, op: Comparison, count: number): Condition {
  if (isJoinable(state)) return withLateScopes(() => countSubquery(state, op, count));
  const { field } = state.relation.definition.path.ownerKey;
  return lazyCondition(async () => {
    const passesWithNone = holds(op, 0 - count);
    const groups = [...(await valuesByOwner(state, undefined, undefined)).values()];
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

function measure(state: RelationState, fn: RelationAggregate, column: unknown): Expression {
  return aggregateOf(fn === "exists" ? "count" : fn, column === undefined ? undefined : columnRef(state, column));
}

function aggregateExpression(state: RelationState, fn: RelationAggregate, column: unknown): Expression {
  return withLateScopes(() =>
    fn === "exists"
      ? { kind: "exists", query: subquery(state, []) }
      : { kind: "subquery", query: subquery(state, [measure(state, fn, column)]) },
  );
}

/** Sets the aggregate on models that have been read already. */
async function assignAggregate(
  state: RelationState,
  models: readonly BaseModel[],
  as: string,
  fn: RelationAggregate,
  column: unknown,
): Promise<void> {
  const aggregate = measure(state, fn, column) as Extract<Expression, { kind: "aggregate" }>;
  const { owner, path } = state.relation.definition;
  const keys = models.map((model) => keyOf(owner, model, path.ownerKey));
  const groups = await valuesByOwner(state, keys, aggregate.of);
  const customType = customTypeOf(aggregate);
  for (const [i, model] of models.entries()) {
    const values = ((keys[i] !== null && groups.get(identityOf(keys[i]))) || []).map((row) =>
      aggregate.of ? row[1] : 1,
    );
    const value = fn === "exists" ? values.length > 0 : aggregateValues(aggregate, values, specOf(aggregate));
    setOwn(model, as, customType && value !== null ? customType.definition.fromDatabase(value) : value);
  }
}

function relationNamed({ source, passthrough }: ModelState, name: string): RelationState {
  const relation = relationQuery(source.info, name, source.chosenConnection);
  return passthrough ? changed(relation, { passthrough }) : relation;
}

/** The condition of `has` and its kin. `types` are the classes of a `morphTo` to look among, by default all. */
export function relationCondition(
  state: ModelState,
  path: unknown,
  constrain: unknown,
  operator: unknown,
  count: unknown,
  types?: readonly unknown[],
): Condition {
  if (typeof path !== "string") throw new InvalidQueryError("A relation is named by text.");
  const [name = "", ...rest] = path.split(".");
  const [op, number] = [comparisonOf(operator), wholeNumber(count, "The count", 0)];
  const isAbsence = (op === "<" && number === 1) || (op === "=" && number === 0);
  const test = (relation: RelationState): Condition => {
    if (rest.length === 0) {
      const narrow = (query: never): unknown =>
        (constrain as (...args: unknown[]) => unknown)(query, relation.source.info.type);
      return countCondition(constrain ? constrained(relation, narrow) : relation, op, number);
    }
    // "No posts.comments" means that no post has one; any other count is of the last relation.
    const below = relationCondition(relation, rest.join("."), constrain, isAbsence ? ">=" : op, isAbsence ? 1 : number);
    return countCondition(withMandatoryWhere(relation, below), isAbsence ? "<" : ">=", 1);
  };
  const relation = relationNamed(state, name);
  const { definition } = relation.relation;
  const { typeColumn, owner } = definition;
  if (!types && !typeColumn) return test(relation);
  const passesWithNone = rest.length > 0 ? isAbsence : holds(op, 0 - number);
  const among = (classes: readonly unknown[]): Condition[] =>
    classes
      .map((type) => morphToOfType(definition, type))
      .map(
        ([typed, isOfType]) =>
          allOf([isOfType, ifPossible(typed, test) ?? (passesWithNone ? undefined : NOTHING)]) as Condition,
      );
  if (types && (types[0] !== "*" || !typeColumn)) return anyOf(among(types));
  return lazyCondition(async () => {
    const unset = passesWithNone ? [equals((typeColumn as Attribute).field, null)] : [];
    return resolveCondition(owner.table, anyOf([...among(await storedTypes(definition)), ...unset]));
  });
}

/** Adds the columns of `withCount` and its kin. */
export function withRelationAggregates(
  given: ModelState,
  fn: RelationAggregate,
  targets: readonly unknown[],
  column?: unknown,
): ModelState {
  const { attributes, info, label } = given.source;
  return namedConstraints(targets).reduce((state, [text, constrain]) => {
    const [name, alias] = splitAlias(text);
    const as = alias ?? snakeCase(`${name}_${fn}${column === undefined ? "" : `_${snakeCase(String(column))}`}`);
    if (attributes.has(as) || hasMember(info.type, as))
      throw new InvalidQueryError(`${label} has "${as}" already. Give an alias, as in "${name} as total".`);
    const declared = relationNamed(state, name);
    const { definition } = declared.relation;
    if (definition.typeColumn)
      throw new InvalidQueryError(`${titleOf(definition)} is a morphTo, which cannot be counted.`);
    const relation = constrain ? constrained(declared, constrain) : declared;
    if (!isJoinable(relation)) {
      const assign = (models: readonly object[]): Promise<void> =>
        assignAggregate(relation, models as BaseModel[], as, fn, column);
      return changed(state, { afterQuery: [...state.afterQuery, assign] });
    }
    const others = state.addedColumns.filter((other) => other.as !== as);
    return changed(state, { addedColumns: [...others, { as, value: aggregateExpression(relation, fn, column) }] });
  }, given);
}

/** The condition of `whereBelongsTo`. */
export function belongsToCondition(state: ModelState, given: unknown, name: string | undefined): Condition {
  const parents = listOf(given);
  if (!parents.every((parent) => parent instanceof BaseModel))
    throw new InvalidQueryError("whereBelongsTo() needs a model, or a list of models.");
  return anyOf(
    [...groupBy(parents, metaFor)].map(([meta, models]) => {
      const { definition } = relationNamed(state, relationTo(state.source.info, name, meta.info, true)).relation;
      if (!isToParent(definition))
        throw new InvalidQueryError(`${titleOf(definition)} is not a belongsTo or a morphTo.`);
      const [typed, isOfType] = definition.typeColumn ? morphToOfType(definition, meta.info.type) : [];
      const own = typed?.relation.definition ?? definition;
      const { ownerKey, relatedKey } = own.path;
      const keys = models.map((model) => keyOf(meta, checkInstance(own, model), referencedKey(meta, relatedKey.name)));
      return allOf([isOfType, holdsOneOf(ownerKey.field, keysFor(ownerKey.field, keys))]) as Condition;
    }),
  );
}
