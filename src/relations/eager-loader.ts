import type { Condition, Field } from "../drivers/ast.js";
import { allOf } from "../drivers/ast.js";
import { withCancellation } from "../drivers/cancellation.js";
import { copyStateFrom } from "../model/attributes.js";
import type { BaseModel } from "../model/base-model.js";
import {
  getRawAttribute,
  loadedRelations,
  peekRelations,
  relationKey,
  setRelation,
  stateOf,
} from "../model/base-model.js";
import type { ClassInfo } from "../model/classes.js";
import { infoOf, knownModels } from "../model/classes.js";
import { metaFor } from "../model/meta.js";
import { execute, hasAfterQuery, readFirst, runAfterQuery, toAst } from "../query/execute.js";
import type { EagerLoad, EagerLoads } from "../query/state.js";
import { constrained, withMandatoryWhere } from "../query/state.js";
import type { Attribute, LoadOptions } from "../query/table-metadata.js";
import { groupBy, identityOf, listOf } from "../schema/data.js";
import { hasCollation, isText } from "../schema/spec.js";
import type { RelationDefinition, RelationState } from "./definition.js";
import {
  aliased,
  boundTo,
  crossesConnections,
  followSteps,
  forKeys,
  freeAlias,
  keyOf,
  ownerKeyColumn,
  redefined,
} from "./definition.js";
import { relationQuery } from "./discovery.js";
import { eagerQuery, type Groups, groupInto, withLoad, withLoadOptions } from "./eager-query.js";
import { ifPossible } from "./morph-types.js";
import { noteFailure, type Prefetch, prefetchFor } from "./prefetch.js";

/** A default load passes over models that were read without its key, and those that it has met on its way to them. */
function forDefaultLoad(
  { owner, name, path, typeColumn }: RelationDefinition,
  models: readonly BaseModel[],
  options: LoadOptions,
): [BaseModel[], LoadOptions] {
  const { loadPath = [] } = options;
  const keyIn = (model: BaseModel): unknown[] =>
    [path.ownerKey, ...(typeColumn ? [typeColumn] : [])].map((key) => getRawAttribute(owner.info, model, key.name));
  const idOf = (model: BaseModel): string => `${owner.table.name} ${name} ${identityOf(keyIn(model))}`;
  const isNew = (model: BaseModel): boolean =>
    keyIn(model).includes(null) || !loadPath.some((met) => met.has(idOf(model)));
  const wanted = models.filter((model) => !keyIn(model).includes(undefined) && isNew(model));
  return [wanted, { ...options, loadPath: [...loadPath, new Set(wanted.map(idOf))] }];
}

/** Loads relations for models, with one query for each relation. */
export async function eagerLoad(models: readonly BaseModel[], loads: EagerLoads, given: LoadOptions): Promise<void> {
  const options = { ...given, prefetched: undefined };
  const prefetched = (given.prefetched as Map<string, Prefetch> | undefined) ?? prefetchFor(models, loads, options);
  try {
    for (const [name, load] of loads) await loadRelation(models, name, load, options, prefetched?.get(name));
  } finally {
    if (!given.prefetched && prefetched) for (const { ended } of prefetched.values()) await ended;
  }
}

async function loadRelation(
  models: readonly BaseModel[],
  name: string,
  load: EagerLoad,
  options: LoadOptions,
  early: Prefetch | undefined,
): Promise<void> {
  const isLoaded = (model: BaseModel): boolean =>
    options.onlyMissing === true && peekRelations(model)?.[name] !== undefined;
  // Under inheritance some classes may lack the relation, or have their own.
  for (const [method, group] of groupBy(models, (model) => Reflect.get(model.constructor.prototype, name))) {
    const first = group[0] as BaseModel;
    const info = infoOf(first.constructor);
    if (!method || !info.relations.has(name)) continue;
    let missing = options.onlyMissing ? group.filter((model) => !isLoaded(model)) : group;
    const below =
      missing.length < group.length
        ? group.filter(isLoaded).flatMap((model) => listOf(loadedRelations(model)[name] ?? []))
        : [];
    if (below.length > 0) await eagerLoad(below as BaseModel[], load.nested, options);
    if (missing.length === 0) continue;
    const prefetch = early?.owner.info === info ? early : undefined;
    const relation = prefetch?.state ?? relationQuery(info, name, metaFor(first).chosenConnection);
    let own = options;
    if (load.isDefault) [missing, own] = forDefaultLoad(relation.relation.definition, missing, options);
    if (missing.length === 0) continue;
    const keys = missing.map((model) => relationKey(info, model, name));
    const values = await loadForParents(relation, missing, load, own, prefetch);
    for (const [i, model] of missing.entries()) setRelation(info, model, name, values[i], keys[i]);
  }
}

/** One relation's value for each of these parents. */
export async function loadForParents(
  given: RelationState,
  parents: readonly BaseModel[],
  { constraints, nested }: EagerLoad,
  options: LoadOptions,
  prefetch?: Prefetch,
): Promise<unknown[]> {
  if (given.source.isPlaceholder)
    return loadByType(given.relation.definition, parents, { constraints, nested }, options);
  const state = withLoadOptions(prefetch?.state ?? withLoad(given, { constraints, nested }), options);
  const values = await readForParents(state, parents, options, prefetch);
  if (state.passthrough)
    for (const parent of parents)
      stateOf(parent).passthrough = { ...stateOf(parent).passthrough, ...state.passthrough };
  const { makeDefault, inverse } = state.relation.definition;
  if (inverse)
    for (const [i, parent] of parents.entries())
      boundTo(state, parent).relation.adopt(listOf(values[i] ?? []) as object[]);
  if (!makeDefault) return values;
  const filled = values.map((value, i) => value ?? makeDefault(parents[i] as BaseModel));
  await eagerLoad(filled.filter((_, i) => values[i] === null) as BaseModel[], nested, options);
  return filled;
}

async function readForParents(
  given: RelationState,
  parents: readonly BaseModel[],
  options: LoadOptions,
  prefetch: Prefetch | undefined,
): Promise<unknown[]> {
  let state = given;
  const { owner, related, isSingle, parentChecks } = state.relation.definition;
  const isSplit = crossesConnections(state.relation.definition);
  if (parentChecks?.length) {
    if (isSplit || owner.connection !== related.connection || owner.key.length !== 1)
      return loadOneByOne(state, parents);
    state = throughParents(state);
  }

  const { path } = state.relation.definition;
  const keys = parents.map((parent) => keyOf(owner, parent, path.ownerKey));
  const groups: Groups = new Map();
  let below = prefetch?.below;
  if (isSplit) await readAcrossConnections(state, keys, options, groups);
  else {
    const field = ownerKeyColumn(path);
    const answer = await prefetch?.reading;
    const left = answer && "take" in answer ? answer.take(parents, keys, groups) : keys;
    if (left.length > 0) await readByKeys(state, field, left, options, groupInto(groups));
    // What came early for the next level may be older than the rows that have just been read.
    if (left.length > 0) below = undefined;
    if (answer && "error" in answer) noteFailure(prefetch as Prefetch, answer.error);
    if (hasCollation(field.spec)) await regroupByCollation(state, field, keys, options, groups);
  }
  if (hasAfterQuery(state))
    await withCancellation(state.cancellation, () =>
      runAfterQuery(state, [...groups.values()].flat(), options.cachedRead, below),
    );

  const handedOut = new Set<BaseModel[]>();
  return keys.map((key) => {
    const group = key === null ? undefined : groups.get(identityOf(key));
    if (isSingle) return group?.[0] ?? null;
    // Parents with the same key each get a list of their own.
    if (!group || handedOut.has(group)) return [...(group ?? [])];
    handedOut.add(group);
    return group;
  });
}

/** Reads the rows whose `field` holds one of the keys, and hands over each model with its key. */
async function readByKeys(
  state: RelationState,
  field: Field,
  keys: readonly unknown[],
  { cachedRead }: LoadOptions,
  take: (key: unknown, model: BaseModel) => void,
): Promise<void> {
  const { ast, hiddenColumns, keyAt } = eagerQuery(state, field);
  const batchBy = keys.length === 1 ? field : undefined;
  for (const part of forKeys(state.source, ast, field, keys)) {
    const result = await execute(state, part, { hiddenColumns, cachedRead, batchBy, until: "results" });
    const { items } = result;
    for (let i = 0; i < items.length; i++) take(keyAt(result, i), items[i] as BaseModel);
  }
}

/** Coarser than the collations that ignore case, accents and trailing spaces. */
function folded(key: string): string {
  return key.normalize("NFKD").replace(/\p{M}/gu, "").toUpperCase().trimEnd();
}

/** A collation finds rows under another spelling of a key. Only the database knows whose they are, so it is asked again. */
async function regroupByCollation(
  state: RelationState,
  field: Field,
  keys: readonly unknown[],
  options: LoadOptions,
  groups: Groups,
): Promise<void> {
  const asked = new Set(keys.filter((key) => key !== null).map(identityOf));
  const strays = [...groups.keys()].filter((key) => !asked.has(key));
  const isDeclared = Boolean(field.spec.collation || field.spec.caseInsensitive);
  if (strays.length === 0 && !isDeclared && !isText(field.spec)) return;
  const askedFolded = new Set([...asked].map(folded));
  if (strays.length === 0 && !isDeclared && askedFolded.size === asked.size) return;
  const found = groupBy(groups.keys(), folded);
  const isUnexplained = strays.some((key) => !askedFolded.has(folded(key)));
  const regrouped: Groups = new Map();
  for (const key of asked) {
    if (!isUnexplained && !found.get(folded(key))?.some((other) => other !== key)) continue;
    const group: BaseModel[] = [];
    await readByKeys(state, field, [key], options, (_, model) => group.push(model));
    regrouped.set(key, group);
  }
  for (const key of strays) groups.delete(key);
  for (const [key, group] of regrouped) groups.set(key, group);
}

async function readAcrossConnections(
  state: RelationState,
  keys: readonly unknown[],
  options: LoadOptions,
  groups: Groups,
): Promise<void> {
  const { relation, offset = 0, limit = Number.POSITIVE_INFINITY } = state;
  const { path } = relation.definition;
  const pivotColumns = relation.definition.pivotColumns?.() ?? [];
  const mappings = await followSteps(
    path,
    keys,
    pivotColumns.map(({ field }) => field),
  );
  const add = groupInto(groups);
  const byEnd = groupBy(mappings, ({ end }) => identityOf(end));
  await readByKeys(
    state,
    path.relatedKey,
    mappings.map(({ end }) => end),
    options,
    (key, model) => {
      for (const [i, { start, carried }] of (byEnd.get(identityOf(key)) ?? []).entries()) {
        // Each parent's copy has its own pivot.
        const own = i === 0 ? model : copyStateFrom(metaFor(model), new (metaFor(model).info.type)(), model);
        relation.assignHidden([own], [carried]);
        add(start, own);
      }
    },
  );
  for (const [key, group] of groups) groups.set(key, group.slice(offset, offset + limit));
}

/** Puts the parents' own table on the path, so that `whereParent` can compare with its columns. */
function throughParents(state: RelationState): RelationState {
  const { owner, path, related, parentChecks = [] } = state.relation.definition;
  const key = owner.key[0] as Attribute;
  const alias = freeAlias(owner.table.name, [related.table.name, ...path.steps.map((step) => step.alias)]);
  const step = { source: owner, alias, entry: key.field, exit: path.ownerKey.field, where: undefined };
  const checks = parentChecks.map(
    ({ left, op, parent }): Condition => ({ kind: "columns", left, op, right: aliased(parent.field, step) }),
  );
  return withMandatoryWhere(
    redefined(state, { path: { ...path, ownerKey: key, steps: [step, ...path.steps] } }),
    allOf(checks),
  );
}

async function loadOneByOne(state: RelationState, parents: readonly BaseModel[]): Promise<unknown[]> {
  const values: unknown[] = [];
  for (const parent of parents) {
    const own = boundTo(state, parent);
    values.push(
      state.relation.definition.isSingle ? ((await readFirst(own))[0] ?? null) : (await execute(own, toAst(own))).items,
    );
  }
  return values;
}

/** A relation below a `morphTo` is loaded for the classes that have it. A name that none has is still an error. */
function isOnlyOfOthers(info: ClassInfo, name: string): boolean {
  const has = ({ relations }: ClassInfo): boolean => relations.has(name);
  return ![info, ...info.subclasses].some(has) && knownModels().some(has);
}

/** Loads a `morphTo` with one query for each class that the parents name. */
async function loadByType(
  { owner, typeColumn, name }: RelationDefinition,
  parents: readonly BaseModel[],
  load: EagerLoad,
  options: LoadOptions,
): Promise<unknown[]> {
  const found = new Map<BaseModel, unknown>();
  for (const [type, group] of groupBy(parents, (parent) => keyOf(owner, parent, typeColumn as Attribute))) {
    if (type === null) continue;
    const relation = relationQuery(owner.info, name as string, owner.chosenConnection, group[0]);
    const nested = new Map([...load.nested].filter(([below]) => !isOnlyOfOthers(relation.source.info, below)));
    const narrowed = load.constraints.reduce(
      (state, constrain) => ifPossible(state, (typed) => constrained(typed, constrain)) ?? state,
      relation,
    );
    const values = await loadForParents(narrowed, group, { constraints: [], nested }, options);
    for (const [i, parent] of group.entries()) found.set(parent, values[i]);
  }
  return parents.map((parent) => found.get(parent) ?? null);
}
