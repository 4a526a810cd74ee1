import { exclusively } from "../connection/locks.js";
import { allOf, equals, NOTHING, not } from "../drivers/ast.js";
import { resolveLazyConditions } from "../drivers/lazy-conditions.js";
import { badInput, CancelledError, ModelNotFoundError, UniqueViolationError } from "../errors.js";
import { batchesOf } from "../query/batches.js";
import { keyIn, keyIs, keyTuple } from "../query/conditions.js";
import { execute, readFirst, runAfterQuery, toAst } from "../query/execute.js";
import type { QueryState } from "../query/state.js";
import { changed, narrowed, uncached, withMandatoryWhere, withoutScopes } from "../query/state.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import { checkData } from "../query/values.js";
import { deleteRows, presetsOf, targetOfWrite, updateRecords, updateRows } from "../query/write.js";
import type { Values } from "../schema/data.js";
import { chunked, copy, identityOf } from "../schema/data.js";
import { checkKeys, dirtyValues, fill, storedKey } from "./attributes.js";
import { type BaseModel, peekState, setRawAttribute, stateOf } from "./base-model.js";
import type { Matcher } from "./matching.js";
import { matcherFor } from "./matching.js";
import type { ModelMeta } from "./meta.js";
import { metaFor, metaOf } from "./meta.js";
import { checkWritable, createModels, saveModel, saveModels } from "./persister.js";
import type { DeleteMode } from "./removal.js";
import { removeModels, softDeleteAssignment } from "./removal.js";

// What a query does with models and not just rows: it makes them, finds or creates them, and runs their hooks.

export type ModelState = QueryState & { readonly source: ModelMeta };

const SEARCH_BATCH = 500;

function withSubclasses(meta: ModelMeta): ModelMeta[] {
  return [meta, ...meta.info.subclasses.map((subclass) => metaOf(subclass, meta.chosenConnection))];
}

/** Under inheritance a new row's type may name a subclass, whose rules and hooks then apply. */
export function classFor(meta: ModelMeta, data: unknown, presets: Values | undefined): ModelMeta {
  if (!meta.discriminator) return meta;
  const { name } = meta.discriminator.attribute;
  return meta.discriminator.metaFor(presets?.[name] ?? checkData(meta, data)[name]);
}

export function makeModel(state: ModelState, data: unknown, isForced = false): BaseModel {
  const presets = presetsOf(state);
  const meta = classFor(state.source, data, presets);
  const model = new meta.info.type();
  if (meta.chosenConnection !== undefined) stateOf(model).connection = meta.chosenConnection;
  fill(meta, model, data, isForced);
  if (presets) for (const [name, value] of Object.entries(presets)) setRawAttribute(meta.info, model, name, value);
  state.relation?.adopt([model]);
  return model;
}

/** Inserts new models, through the query's relation if it has one. */
export async function storeModels<Models extends readonly BaseModel[]>(
  state: ModelState,
  models: Models,
): Promise<Models> {
  await (state.relation ? state.relation.insert(state, models) : createModels(state.source, models));
  return models;
}

export type Store = (state: ModelState, models: BaseModel[]) => Promise<unknown>;

/** The keys of a new model's data that are relations. */
export function relationsIn({ info, attributes }: ModelMeta, data: unknown): string[] {
  if (info.relations.size === 0 || typeof data !== "object" || data === null) return [];
  return Object.keys(data).filter((name) => info.relations.has(name) && !attributes.has(name));
}

/** Makes and inserts models, all or none, with any relations that their data holds. */
export async function createFromData(
  state: ModelState,
  rows: readonly unknown[],
  isForced = false,
  store: Store = storeModels,
): Promise<BaseModel[]> {
  const { source } = state;
  const isNested = (row: unknown): boolean => relationsIn(classFor(source, row, state.presets), row).length > 0;
  if (source.createNested && rows.some(isNested))
    return source.createNested(state as never, rows, isForced, store as never);
  const models = [...rows].map((row) => makeModel(state, row, isForced));
  await store(state, models);
  return models;
}

export async function createModel(state: ModelState, data: unknown, isForced = false): Promise<BaseModel> {
  return (await createFromData(state, [data], isForced))[0] as BaseModel;
}

// Finding or creating.

function matcherOf(state: ModelState, match: unknown): Matcher {
  return matcherFor(state, classFor(state.source, match, presetsOf(state)), match);
}

async function firstMatch(
  given: ModelState,
  { conditions, accepts }: Matcher,
  isLocking = false,
): Promise<BaseModel | null> {
  const lock = isLocking ? ({ ...given.lock, mode: "update" } as const) : given.lock;
  const state = changed(uncached(narrowed(given, allOf(conditions))), { lock });
  if (!accepts) return ((await readFirst(state))[0] as BaseModel | undefined) ?? null;
  const candidates = changed(state, { columns: undefined });
  for await (const models of batchesOf(candidates, await resolveLazyConditions(toAst(candidates)), SEARCH_BATCH)) {
    const found = (models as BaseModel[]).find(accepts);
    if (!found) continue;
    await runAfterQuery(candidates, [found]);
    return found;
  }
  return null;
}

export function findMatch(state: ModelState, match: unknown): Promise<BaseModel | null> {
  return firstMatch(state, matcherOf(state, match));
}

export async function firstOrNew(state: ModelState, match: object, values: object): Promise<BaseModel> {
  return (await findMatch(state, match)) ?? makeModel(state, { ...match, ...values });
}

/** A unique index settles a race between two callers. Without one, a named lock does. */
export async function firstOrCreate(state: ModelState, match: object, values: object): Promise<BaseModel> {
  const { source: meta } = state;
  const { connection, key, uniqueIndexes, table } = meta;
  const matcher = matcherOf(state, match);
  const found = await firstMatch(state, matcher);
  if (found) return found;
  checkWritable(meta);
  // A plain read in a transaction may not see a row that was committed after it began.
  const again = (): Promise<BaseModel | null> => firstMatch(state, matcher, connection.inTransaction);
  const create = (): Promise<BaseModel> => createModel(state, { ...match, ...values });
  const presets = Object.entries(presetsOf(state) ?? {}).filter(([, value]) => value !== null);
  const given = [...matcher.exact, ...presets.map(([name]) => name)].map((name) => meta.attribute(name)?.field.name);
  const uniques = [key.map(({ field }) => field.name), ...uniqueIndexes.map(({ columns }) => columns)];
  if (!uniques.some((columns) => columns.length > 0 && columns.every((column) => given.includes(column))))
    return exclusively(
      connection,
      `eloquent:create:${table.name}`,
      async () => (await again()) ?? create(),
      !meta.hooks?.isActive,
    );
  try {
    return await (connection.inTransaction ? connection.atomic(create) : create());
  } catch (error) {
    const winner = error instanceof UniqueViolationError ? await again().catch(() => null) : null;
    if (winner) return winner;
    throw error;
  }
}

// Updating.

async function fillAndSave(model: BaseModel, values: unknown): Promise<BaseModel> {
  const meta = metaFor(model);
  fill(meta, model, values, false);
  if (!(await saveModel(meta, model))) throw new CancelledError(meta.label);
  return model;
}

export async function updateUnlessNew(model: BaseModel, values: unknown): Promise<BaseModel> {
  return stateOf(model).wasCreated ? model : fillAndSave(model, values);
}

export async function updateById(state: ModelState, key: unknown, values: unknown): Promise<BaseModel | null> {
  const [model] = await readFirst(narrowed(uncached(state), key === null ? NOTHING : keyIs(state.source, key)));
  return model ? fillAndSave(model as BaseModel, values) : null;
}

/** Runs work on the matching models, with their rows locked until it is done. */
function withLockedModels<T>(
  given: ModelState,
  work: (models: BaseModel[]) => Promise<T>,
  isRepeatable = false,
): Promise<T> {
  const { connection } = given.source;
  return connection.atomic(async () => {
    const lock = connection.inTransaction ? ({ ...given.lock, mode: "update" } as const) : given.lock;
    const state = changed(uncached(given), { columns: undefined, eager: undefined, lock });
    return work((await execute(state, toAst(state))).items as BaseModel[]);
  }, isRepeatable);
}

/** One statement does, unless hooks, mixins or mutators need the models. */
export async function updateMany(given: ModelState, keys: readonly unknown[], values: unknown): Promise<number> {
  const { source: meta } = given;
  checkWritable(meta);
  const data = checkKeys(meta, values, false);
  const state = withMandatoryWhere(given, keyIn(meta, keys));
  const needsModels = ({ hooks, aroundUpdate, afterWrite, info }: ModelMeta): boolean =>
    Boolean(hooks?.isActive || afterWrite) ||
    aroundUpdate.length > 0 ||
    Object.keys(data).some((name) => info.accessors.has(name));
  return withSubclasses(meta).some(needsModels) ? updateEach(state, data) : updateRecords(state, data);
}

/** Gives each matching model the same data, whatever `fillable` says, and saves it. */
export function updateEach(state: ModelState, data: Values): Promise<number> {
  return withLockedModels(state, async (models) => {
    for (const model of models) fill(metaFor(model), model, copy(data), true);
    await saveModels(models);
    return models.length;
  });
}

export async function patchMany(state: ModelState, patches: unknown): Promise<BaseModel[]> {
  const { source: meta } = state;
  checkWritable(meta);
  if (!Array.isArray(patches)) throw badInput("body", "patchMany() takes an array.");
  const parts = patches.map((patch) => {
    const values: Values = { ...checkData(meta, patch) };
    const key = meta.key.map(({ name }) => values[name]);
    for (const { name } of meta.key) delete values[name];
    return { key: key.length === 1 ? key[0] : key, values };
  });
  const keys = parts.map(({ key }) => key);
  return withLockedModels(withMandatoryWhere(state, keyIn(meta, keys)), async (models) => {
    const byKey = new Map(models.map((model) => [identityOf(storedKey(meta, model)), model]));
    const ordered = parts.map(({ key, values }, i) => {
      const model = byKey.get(identityOf(keyTuple(meta, key)));
      if (!model)
        throw new ModelNotFoundError(
          meta.label,
          `No ${meta.label} has the key of patch ${i + 1}, so nothing was changed.`,
        );
      fill(metaFor(model), model, values, false);
      return model;
    });
    const isChanged = (model: BaseModel): boolean =>
      Object.keys(dirtyValues(metaFor(model), model)).length > 0 || peekState(model)?.virtuals !== undefined;
    await saveModels(models.filter(isChanged));
    return ordered;
  });
}

// Deleting and restoring.

export function onlyTrashed<State extends ModelState>(state: State): State {
  const { field } = softDeleteAssignment(state.source);
  return withMandatoryWhere(withoutScopes(state, SOFT_DELETES), not(equals(field, null)));
}

/** Trashing a row again would lose the time at which it was deleted. */
function notYetTrashed(state: ModelState): ModelState {
  const { source } = state;
  return source.softDeleteValue ? withMandatoryWhere(state, equals(softDeleteAssignment(source).field, null)) : state;
}

/** Deletes the matching rows without their hooks, and gives their models. Relations are loaded while they still exist. */
export async function deleteReturningModels(given: ModelState): Promise<BaseModel[]> {
  const state = notYetTrashed(given);
  checkWritable(state.source);
  await targetOfWrite(state);
  const runsNoHooks =
    !state.eager &&
    withSubclasses(state.source).every(
      ({ aroundRemoval, afterRetrieve }) => aroundRemoval.length === 0 && !afterRetrieve,
    );
  return withLockedModels(
    state,
    async (found) => {
      // A join may give a row more than once.
      const models = [...new Map(found.map((model) => [identityOf(storedKey(state.source, model)), model])).values()];
      if (state.eager)
        await state.source.eagerLoad?.(models as never[], state.eager, { passthrough: state.passthrough });
      for (const part of chunked(models, state.source.connection.capabilities.maxKeys))
        await removeModels(part, "delete", { isQuiet: true });
      return models;
    },
    runsNoHooks,
  );
}

/** Deletes or restores the matching rows, reading them first only when something needs the models. */
export async function deleteOrRestore(given: ModelState, mode: DeleteMode, withHooks: boolean): Promise<number> {
  const { source: meta } = given;
  checkWritable(meta);
  const state = mode === "restore" ? onlyTrashed(given) : mode === "delete" ? notYetTrashed(given) : given;
  if (
    withSubclasses(meta).some(
      ({ aroundRemoval, hooks, afterWrite }) =>
        aroundRemoval.length > 0 || (withHooks && (hooks?.isActive || afterWrite)),
    )
  ) {
    // This refuses a query that cannot be written to.
    await targetOfWrite(state);
    return withLockedModels(state, (models) => removeModels(models, mode, { isQuiet: !withHooks }));
  }
  return mode === "restore"
    ? updateRows(state, [{ ...softDeleteAssignment(meta), value: null }])
    : deleteRows(state, mode === "forceDelete");
}

export function deleteOrRestoreKeys(given: ModelState, mode: DeleteMode, keys: readonly unknown[]): Promise<number> {
  const state = withMandatoryWhere(given, keyIn(given.source, keys));
  return deleteOrRestore(mode === "forceDelete" ? withoutScopes(state, SOFT_DELETES) : state, mode, true);
}
