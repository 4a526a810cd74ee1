import type { Condition, Field } from "../drivers/ast.js";
import { allOf } from "../drivers/ast.js";
import { withCancellation } from "../drivers/cancellation.js";
import { badInput } from "../errors.js";
import { copyStateFrom } from "../model/attributes.js";
import type { BaseModel } from "../model/base-model.js";
import { getRawAttribute, loadedRelations, peekRelations, relationKey, setRelation } from "../model/base-model.js";
import type { ClassInfo } from "../model/classes.js";
import { infoOf, knownModels } from "../model/classes.js";
import type { ModelMeta } from "../model/meta.js";
import { metaFor } from "../model/meta.js";
import { execute, hasAfterQuery, readFirst, runAfterQuery, toAst } from "../query/execute.js";
import type { QueryBuilder } from "../query/query-builder.js";
import type { EagerLoad, EagerLoads } from "../query/state.js";
import { changed, constrained, withMandatoryWhere } from "../query/state.js";
import type { Attribute, LoadOptions } from "../query/table-metadata.js";
import { groupBy, identityOf, isPlainObject, listOf } from "../schema/data.js";
import { hasCollation } from "../schema/spec.js";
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
import { relationQuery, unknownRelation } from "./discovery.js";
import { ifPossible } from "./morph-types.js";

type Constraint = EagerLoad["constraints"][number];

export function mergeLoads(a: EagerLoads | undefined, b: EagerLoads): EagerLoads {
  if (!a?.size) return b;
  const result = new Map(a);
  for (const [name, load] of b) {
    const known = result.get(name);
    result.set(
      name,
      known
        ? {
            constraints: [...known.constraints, ...load.constraints],
            nested: mergeLoads(known.nested, load.nested),
            isDefault: known.isDefault && load.isDefault,
          }
        : load,
    );
  }
  return result;
}

/** Removes the last relation of each unwanted path. */
export function withoutLoads(loads: EagerLoads, unwanted: EagerLoads): EagerLoads {
  return new Map(
    [...loads].flatMap(([name, load]): [string, EagerLoad][] => {
      const below = unwanted.get(name)?.nested;
      return below?.size === 0 ? [] : [[name, below ? { ...load, nested: withoutLoads(load.nested, below) } : load]];
    }),
  );
}

function loadsAt(text: string, constraint: Constraint | undefined): EagerLoads {
  const [path = "", columns] = text.split(":");
  const constraints = constraint ? [constraint] : [];
  if (columns !== undefined)
    constraints.unshift((query: QueryBuilder<object>) =>
      query.select(...(columns.split(",").map((name) => name.trim()) as never[])),
    );
  const names = path.split(".");
  return names.reduceRight<EagerLoads>(
    (nested, name, i) => new Map([[name, { constraints: i === names.length - 1 ? constraints : [], nested }]]),
    new Map(),
  );
}

/** The names in `with()` and its kin, each with its function if it has one. */
export function namedConstraints(args: readonly unknown[]): [string, Constraint | undefined][] {
  const pairs =
    args.length === 2 && typeof args[1] === "function"
      ? [args]
      : args.flat().flatMap((item) => (isPlainObject(item) ? Object.entries(item) : [[item]]));
  return pairs.flatMap(([path, constraint]): [string, Constraint | undefined][] => {
    if (typeof path === "string" && (constraint === undefined || typeof constraint === "function"))
      return [[path, constraint as Constraint | undefined]];
    if (typeof path === "string" && (Array.isArray(constraint) || isPlainObject(constraint))) {
      const below = namedConstraints([constraint]);
      return [
        [path, undefined],
        ...below.map(([name, inner]): [string, Constraint | undefined] => [`${path.split(":")[0]}.${name}`, inner]),
      ];
    }
    throw badInput("relation", "Name relations as text, or as an object of functions that take the relation's query.");
  });
}

export function parseLoads(meta: ModelMeta, args: readonly unknown[]): EagerLoads {
  const loads = namedConstraints(args).reduce<EagerLoads>(
    (all, [path, constraint]) => mergeLoads(all, loadsAt(path, constraint)),
    new Map(),
  );
  checkLoads(meta, loads);
  return loads;
}

export function checkLoads({ info, isPlaceholder }: ModelMeta, loads: EagerLoads): void {
  if (isPlaceholder) return;
  for (const name of loads.keys()) {
    if (!info.relations.has(name) && !info.subclasses.some(({ relations }) => relations.has(name)))
      throw unknownRelation(info, name);
  }
}

/** A class's `eagerLoads`. */
export function defaultLoadsOf(meta: ModelMeta): EagerLoads | undefined {
  const asDefault = (loads: EagerLoads): EagerLoads =>
    new Map([...loads].map(([name, load]) => [name, { ...load, nested: asDefault(load.nested), isDefault: true }]));
  const { eagerLoads } = meta.info.type;
  return eagerLoads?.length ? asDefault(parseLoads(meta, [eagerLoads])) : undefined;
}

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
export async function eagerLoad(models: readonly BaseModel[], loads: EagerLoads, options: LoadOptions): Promise<void> {
  for (const [name, load] of loads) {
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
      const relation = relationQuery(info, name, metaFor(first).chosenConnection);
      let own = options;
      if (load.isDefault) [missing, own] = forDefaultLoad(relation.relation.definition, missing, options);
      if (missing.length === 0) continue;
      const keys = missing.map((model) => relationKey(info, model, name));
      const values = await loadForParents(relation, missing, load, own);
      for (const [i, model] of missing.entries()) setRelation(info, model, name, values[i], keys[i]);
    }
  }
}

/** One relation's value for each of these parents. */
export async function loadForParents(
  given: RelationState,
  parents: readonly BaseModel[],
  { constraints, nested }: EagerLoad,
  options: LoadOptions,
): Promise<unknown[]> {
  if (given.source.isPlaceholder)
    return loadByType(given.relation.definition, parents, { constraints, nested }, options);
  let state = constraints.reduce(constrained, given);
  checkLoads(state.source, nested);
  if (nested.size > 0) state = changed(state, { eager: mergeLoads(state.eager, nested) });
  const { onPrimary, passthrough, loadPath } = options;
  if (onPrimary) state = changed(state, { onPrimary });
  if (passthrough || loadPath)
    state = changed(state, {
      loadPath,
      passthrough: passthrough || state.passthrough ? { ...passthrough, ...state.passthrough } : undefined,
    });
  const values = await readForParents(state, parents, options);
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
  if (isSplit) await readAcrossConnections(state, keys, options, groups);
  else {
    const field = ownerKeyColumn(path);
    await readByKeys(state, field, keys, options, groupInto(groups));
    if (hasCollation(field.spec)) await regroupByCollation(state, field, keys, options, groups);
  }
  if (hasAfterQuery(state))
    await withCancellation(state.cancellation, () =>
      runAfterQuery(state, [...groups.values()].flat(), options.cachedRead),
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

/** Related models by the identity of their parent's key. */
type Groups = Map<string, BaseModel[]>;

function groupInto(groups: Groups): (key: unknown, model: BaseModel) => void {
  // The rows of one parent mostly come together.
  let lastKey: unknown;
  let group: BaseModel[] | undefined;
  return (key, model) => {
    if (!group || key !== lastKey) {
      const identity = identityOf(key);
      group = groups.get(identity) ?? [];
      if (group.length === 0) groups.set(identity, group);
      lastKey = key;
    }
    group.push(model);
  };
}

/** Reads the rows whose `field` holds one of the keys, and hands over each model with its key. */
async function readByKeys(
  state: RelationState,
  field: Field,
  keys: readonly unknown[],
  { cachedRead }: LoadOptions,
  take: (key: unknown, model: BaseModel) => void,
): Promise<void> {
  const { source: meta, relation } = state;
  let ast = toAst(state);
  if (ast.groupBy?.length) ast = { ...ast, groupBy: [...ast.groupBy, field] };
  if (ast.distinctOn) ast = { ...ast, distinctOn: [...ast.distinctOn, field] };
  const limit = relation.definition.isSingle && ast.orderBy?.length ? Math.min(1, ast.limit ?? 1) : ast.limit;
  if (crossesConnections(relation.definition)) ast = { ...ast, limit: undefined, offset: undefined };
  else if (limit !== undefined || ast.offset) ast = { ...ast, limit, partition: field };
  // A model that holds the key itself needs no hidden column, and so keeps its class's compiled column list.
  const own =
    !state.columns && !ast.groupBy?.length && field.table === meta.table.name ? meta.declared(field.name) : undefined;
  const name = own && !own.cast ? own.name : undefined;
  for (const part of forKeys(meta, ast, field, keys)) {
    const { items, hiddenValues } = await execute(state, part, {
      hiddenColumns: name ? [] : [field],
      cachedRead,
      until: "results",
    });
    for (let i = 0; i < items.length; i++) {
      const model = items[i] as BaseModel;
      take(name ? getRawAttribute(meta.info, model, name) : hiddenValues[i]?.[0], model);
    }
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
  if (strays.length === 0 && !field.spec.collation && !field.spec.caseInsensitive) return;
  const [found, askedFolded] = [groupBy(groups.keys(), folded), new Set([...asked].map(folded))];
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
