import type { Assignment, Condition, Field, Row, Select } from "../drivers/ast.js";
import { allOf, equals, tupleIn } from "../drivers/ast.js";
import { CancelledError, InvalidQueryError, ModelNotFoundError, StaleModelError, UnsupportedError } from "../errors.js";
import { readValues } from "../query/execute.js";
import { pathChanges } from "../query/json-updates.js";
import { queryOn, uncached } from "../query/state.js";
import type { Attribute, NewRow, ResultColumn } from "../query/table-metadata.js";
import {
  attributeNamed,
  attributesFor,
  convertRecord,
  convertRows,
  fillDefaults,
  isComputed,
  toStored,
} from "../query/values.js";
import { checkIsTable, insertRows } from "../query/write.js";
import { CastError } from "../schema/column-types.js";
import type { Values } from "../schema/data.js";
import { groupBy, identityOf, isNil, isSame } from "../schema/data.js";

import { Raw } from "../schema/raw.js";
import {
  checkModel,
  dirtyValues,
  fromStored,
  normalizeClassFields,
  storedKey,
  storedOriginal,
  valuesOf,
} from "./attributes.js";
import type { BaseModel, RowLayout, Snapshot } from "./base-model.js";
import {
  getRawAttribute,
  isStored,
  peekState,
  setRawAttribute,
  setSnapshot,
  snapshotOf,
  stateOf,
} from "./base-model.js";
import { isInsideHook } from "./hook-context.js";
import type { Edit, HookName } from "./lifecycle.js";
import { runMiddleware } from "./lifecycle.js";
import type { ModelMeta } from "./meta.js";
import { metaFor } from "./meta.js";

// Saving a model. An insert and an update take the same steps: hooks, values, write, sync, hooks.

/** Inserts or updates one model. The changes to `except` stay unsaved. False when a hook cancels. */
export async function saveModel(meta: ModelMeta, model: BaseModel, except?: readonly string[]): Promise<boolean> {
  checkWritable(meta, model);
  return isStored(model) ? updateModels(meta, [model], { except }) : insertModels(meta, [model]);
}

/** Inserts models of one class. False when a hook cancels, and then none is written. */
async function insertModels(meta: ModelMeta, models: readonly BaseModel[]): Promise<boolean> {
  const now = new Date();
  if (meta.hasRules || meta.hooks?.isActive) {
    for (const model of models) {
      assignDefaults(meta, model, now);
      if (!(await runBeforeHooks(meta, model, () => valuesOf(meta, model)))) return false;
    }
  }

  for (const model of models) normalizeClassFields(meta, model);
  const attributes = attributesFor(meta, () => models.flatMap((model) => Object.keys(valuesOf(meta, model))));
  const extract = meta.hydrators.attributeExtractor();
  const given = models.map(
    extract ?? ((model) => attributes.map(({ name }) => getRawAttribute(meta.info, model, name))),
  );
  const rows = convertRows(meta, attributes, given, now);

  await insertRows(meta, attributes, rows);

  const fromSql = syncInserted(meta, attributes, models, rows, given);
  const computed = attributes.filter((attribute) => isComputed(attribute) || fromSql?.has(attribute));
  if (computed.length > 0 && meta.key.length > 0) await reread(meta, models, computed);
  if (meta.afterWrite) await meta.afterWrite(models);

  if (meta.hooks?.isActive)
    for (const model of models) await runAfterHooks(meta, model, ["afterCreate", "afterSave"], NO_ROW);
  if (meta.virtuals.length > 0) forgetVirtuals(meta, models);
  return true;
}

/** One model's part in an update. */
interface PendingUpdate extends Edit {
  /** The attributes as they were when the write began. */
  readonly given: Values;
  readonly before: Snapshot;
}

interface UpdateOptions {
  readonly except?: readonly string[];
  /** Writes even when nothing has changed, with no rules and no validation hooks. */
  readonly isTouch?: boolean;
}

/** Writes the changes of stored models of one class. False when a hook cancels, and then none is written. */
async function updateModels(
  meta: ModelMeta,
  models: readonly BaseModel[],
  { except, isTouch }: UpdateOptions,
): Promise<boolean> {
  // A hook that touches its own model would otherwise call itself for ever.
  const hasHooks = meta.hooks?.isActive && !(isTouch && isInsideHook(models[0]));
  if (hasHooks || (meta.hasRules && !isTouch)) {
    for (const model of models)
      if (!(await runBeforeHooks(meta, model, () => unsavedValues(meta, model, except), isTouch))) return false;
  }

  const updates = new Map<BaseModel, PendingUpdate>();
  for (const model of models) {
    const given = unsavedValues(meta, model, except);
    if (!isTouch && Object.keys(given).length === 0) stateOf(model).changes = undefined;
    else updates.set(model, { model, given, values: convertRecord(meta, given), before: snapshotOf(model) });
  }

  // Each of these also syncs what it wrote.
  const [first] = updates.values();
  if (updates.size > 1) await writeMany(meta, [...updates.values()]);
  else if (first) await writeOne(meta, first);
  const computed = first
    ? [...meta.generated, ...namesOfRaw(first.values).map((name) => attributeNamed(meta, name))]
    : [];
  if (computed.length > 0) await reread(meta, [...updates.keys()], computed);
  if (first && meta.afterWrite) await meta.afterWrite([...updates.keys()]);

  if (hasHooks) {
    for (const model of models) {
      const before = updates.get(model)?.before;
      await runAfterHooks(meta, model, before ? ["afterUpdate", "afterSave"] : ["afterSave"], before);
    }
  }
  if (meta.virtuals.length > 0 && !except?.length) forgetVirtuals(meta, models);
  return true;
}

// The other ways in.

/** Inserts models, all or none. With hooks, what they write is part of the same whole. */
export async function createModels(meta: ModelMeta, models: readonly BaseModel[]): Promise<void> {
  checkWritable(meta);
  if (models.length === 0) return;
  const classes = meta.discriminator ? [...groupBy(models, metaFor)] : [[meta, models] as const];
  const insertAll = async (): Promise<void> => {
    for (const [own, group] of classes) if (!(await insertModels(own, group))) throw new CancelledError(own.label);
  };
  const hasSeveralSteps = classes.length > 1 || (models.length > 1 && classes[0]?.[0].hooks?.isActive);
  await (hasSeveralSteps ? meta.connection.atomic(insertAll) : insertAll());
}

/** Saves the changes of many stored models in few statements. The caller holds a transaction, and their rows' locks. */
export async function saveModels(models: readonly BaseModel[]): Promise<void> {
  for (const [meta, group] of groupBy(models, metaFor)) {
    const isSpecial = (dirty: Values): boolean =>
      meta.key.some(({ name }) => name in dirty) || namesOfRaw(dirty).length > 0;
    const needsOwnStatement =
      meta.aroundUpdate.length + meta.versionColumns.length + meta.shardKey.length > 0 ||
      group.some((model) => isSpecial(dirtyValues(meta, model)));
    for (const batch of needsOwnStatement ? group.map((model) => [model]) : [group])
      if (!(await updateModels(meta, batch, {}))) throw new CancelledError(meta.label);
  }
}

/** Sets `updated_at`, and the attributes named, to now. Other changes stay unsaved. */
export async function touchModel(meta: ModelMeta, model: BaseModel, names: readonly string[]): Promise<void> {
  const except = Object.keys(dirtyValues(meta, model)).filter((name) => !names.includes(name));
  const now = new Date();
  const timeFor = (name: string): unknown =>
    attributeNamed(meta, name).field.spec.type === "date" ? now.toISOString().slice(0, 10) : new Date(now);
  const times = Object.fromEntries(names.map((name) => [name, timeFor(name)]));
  // A column that cannot hold a time is refused before the model changes.
  convertRecord(meta, times);
  for (const name of names) setRawAttribute(meta.info, model, name, times[name]);
  if (!(await updateModels(meta, [model], { except, isTouch: true }))) throw new CancelledError(meta.label);
}

export function checkWritable(meta: ModelMeta, model?: BaseModel): void {
  if (model && peekState(model)?.isPrototypeInstance)
    throw new InvalidQueryError(`A relation method of ${meta.label} must only build its relation.`);
  checkIsTable(meta);
  if (!meta.connection.capabilities.writes)
    throw new UnsupportedError(`${meta.label} reads in-memory rows, which cannot be written.`);
}

// Hooks.

const NO_ROW: Snapshot = { layout: undefined, row: undefined, saved: undefined };

/** Validates, and runs the before-hooks. False when one cancels. */
async function runBeforeHooks(
  meta: ModelMeta,
  model: BaseModel,
  pending: () => Values,
  isTouch = false,
): Promise<boolean> {
  const hooks = meta.hooks?.isActive ? meta.hooks : undefined;
  const isNew = !isStored(model);
  if (!isTouch) {
    if (hooks && !(await hooks.fire("beforeValidate", model))) return false;
    const values = pending();
    await checkModel(meta, model, values, isNew);
    if (hooks) assignConverted(meta, model, values);
    await hooks?.fire("afterValidate", model);
  }
  if (!hooks) return true;
  if (!(await hooks.fire("beforeSave", model))) return false;
  const hasNothingToWrite = !isNew && !isTouch && Object.keys(pending()).length === 0 && !peekState(model)?.virtuals;
  return hasNothingToWrite || hooks.fire(isNew ? "beforeCreate" : "beforeUpdate", model);
}

/** As in Laravel, these hooks still see the row as it was `before` the write, through `getOriginal` and `isDirty`. */
export async function runAfterHooks(
  { hooks }: ModelMeta,
  model: BaseModel,
  names: readonly HookName[],
  before: Snapshot | undefined,
): Promise<void> {
  const state = stateOf(model);
  if (before) state.beforeWrites = [...(state.beforeWrites ?? []), before];
  try {
    for (const name of names) await hooks?.fire(name, model);
  } finally {
    // Saves of one model may overlap, and end in any order.
    state.beforeWrites = state.beforeWrites?.filter((snapshot) => snapshot !== before);
  }
}

// Values.

function assignDefaults(meta: ModelMeta, model: BaseModel, now: Date): void {
  const values = valuesOf(meta, model);
  fillDefaults(meta, values, now.getTime());
  for (const [name, value] of Object.entries(values)) setRawAttribute(meta.info, model, name, value);
}

/** Lets later hooks see "42" from a form as the number that it will be stored as. */
function assignConverted(meta: ModelMeta, model: BaseModel, values: Values): void {
  for (const [name, value] of Object.entries(values)) {
    const attribute = attributeNamed(meta, name);
    const converted = typeof value === "object" || attribute.cast ? value : toStored(attribute, value);
    if (converted !== value && !(converted instanceof CastError)) setRawAttribute(meta.info, model, name, converted);
  }
}

function unsavedValues(meta: ModelMeta, model: BaseModel, except: readonly string[] = []): Values {
  const dirty = dirtyValues(meta, model);
  for (const name of except) delete dirty[name];
  // An increment that is under way shows its hooks a value that the database is to work out.
  const preview = peekState(model)?.preview;
  if (preview && isSame(dirty[preview.name], preview.value)) delete dirty[preview.name];
  return dirty;
}

/** The attributes that were given raw SQL. Their values are read back after the write. */
function namesOfRaw(values: Values): string[] {
  return Object.keys(values).filter((name) => values[name] instanceof Raw);
}

/** What the columns that every update sets hold afterwards. A counter that was not read stays unknown. */
export function valuesAfterUpdate(meta: ModelMeta, model: BaseModel, now: number): Values {
  const values: Values = {};
  for (const make of meta.onUpdateValues) {
    const { field, op, value } = make(now);
    const name = meta.declared(field.name)?.name as string;
    const before = op === "set" ? 0 : storedOriginal(model, name);
    if (before !== undefined) values[name] = op === "set" ? value : (before as number) + (value as number);
  }
  return values;
}

// The write.

/** On MongoDB, only the paths of a document that changed are set, so that others' changes to other paths stay. */
function assignmentsFor(meta: ModelMeta, model: BaseModel, values: Values): Assignment[] {
  const { documents } = meta.connection.capabilities;
  return Object.keys(values).flatMap((name): Assignment[] => {
    const { field } = attributeNamed(meta, name);
    const isDocument = documents && (field.spec.type === "json" || field.spec.type === "native");
    const before = isDocument ? storedOriginal(model, name) : undefined;
    return before === undefined || values[name] instanceof Raw
      ? [{ field, op: "set", value: values[name] }]
      : pathChanges(field, before, values[name]);
  });
}

async function writeOne(meta: ModelMeta, update: PendingUpdate): Promise<void> {
  const { model, values } = update;
  const target = versionedRow(meta, model);
  for (const { name } of meta.versionColumns) {
    if (name in values) syncOriginal(meta, model, { [name]: values[name] }, {});
    delete values[name];
  }
  const send = async (): Promise<void> => {
    const now = Date.now();
    const set = meta.withOnUpdateValues(assignmentsFor(meta, model, values), now);
    if (set.length > 0 && (await meta.connection.update({ target, set })) === 0)
      throw meta.versionColumns.length > 0 ? new StaleModelError(meta.label) : rowNotFound(meta);
    syncUpdated(meta, update, { ...valuesAfterUpdate(meta, model, now), ...values });
  };
  await (meta.aroundUpdate.length > 0 ? runMiddleware(meta.aroundUpdate, update, send) : send());
}

async function writeMany(meta: ModelMeta, updates: readonly PendingUpdate[]): Promise<void> {
  const now = Date.now();
  const written = updates.map(({ model, values }) => ({ ...valuesAfterUpdate(meta, model, now), ...values }));
  const names = [...new Set(written.flatMap(Object.keys))];
  const rows = updates.map(({ model }, i) => [...storedKey(meta, model), ...names.map((name) => written[i]?.[name])]);
  const fields = names.map((name) => attributeNamed(meta, name).field);
  await meta.connection.patch({ table: meta.table, key: meta.keyFields, fields, rows });
  for (const [i, update] of updates.entries()) syncUpdated(meta, update, written[i] as Values);
}

/** The shard key's values as a model read them. They let a cluster send a write to one shard, and move the document. */
function onOwnShard(meta: ModelMeta, model: BaseModel): Condition[] {
  return meta.shardKey.flatMap(({ name, field }) => {
    const value = storedOriginal(model, name);
    return value === undefined ? [] : [{ ...equals(field, value), isExact: true }];
  });
}

export function rowsQuery(meta: ModelMeta, models: readonly BaseModel[]): Select {
  const keys = models.map((model) => storedKey(meta, model));
  return { from: meta.table, columns: [], where: tupleIn(meta.keyFields, keys) };
}

/** As `rowsQuery`, for a write. */
export function writeTarget(meta: ModelMeta, models: readonly BaseModel[]): Select {
  const query = rowsQuery(meta, models);
  if (meta.shardKey.length === 0 || models.length !== 1) return query;
  return { ...query, where: allOf([query.where, ...onOwnShard(meta, models[0] as BaseModel)]) };
}

export function rowNotFound({ label }: ModelMeta): ModelNotFoundError {
  return new ModelNotFoundError(label, `The row of this ${label} no longer exists.`);
}

/** A model's row, if its version columns still hold what the model read. */
export function versionedRow(meta: ModelMeta, model: BaseModel): Select {
  const query = writeTarget(meta, [model]);
  if (meta.versionColumns.length === 0) return query;
  const guards = meta.versionColumns.map(({ name, field }) => {
    // A version that the caller assigned is the one that a form was shown with.
    const expected = toStored(
      attributeNamed(meta, name),
      valuesOf(meta, model)[name] ?? storedOriginal(model, name) ?? Number.NaN,
    );
    if (expected instanceof CastError)
      throw new InvalidQueryError(`This ${meta.label} needs its ${name} to be saved. Add it to select().`);
    return equals(field, expected);
  });
  return { ...query, where: allOf([query.where, ...guards]) };
}

// Syncing: a model learns what its row now holds.

function syncUpdated(meta: ModelMeta, { model, given }: PendingUpdate, written: Values): void {
  stateOf(model).changes = { ...written };
  for (const name of namesOfRaw(written)) delete written[name];
  syncOriginal(meta, model, written, given);
}

function forgetVirtuals({ connection }: ModelMeta, models: readonly BaseModel[]): void {
  for (const state of models.map(stateOf)) {
    const { virtuals } = state;
    state.virtuals = undefined;
    connection.transactionContext()?.active?.afterRollback.push(() => {
      state.virtuals ??= virtuals;
    });
  }
}

type Replaced = [name: string, value: unknown][];

/** Gives an attribute the value that was stored for it. One that has been assigned since it was `given` stays dirty. */
function syncAttribute(
  { info }: ModelMeta,
  model: BaseModel,
  attribute: Attribute,
  value: unknown,
  given: unknown,
  replaced: Replaced | undefined,
): void {
  const isShared = value === null || (typeof value !== "object" && !attribute.declaration?.customType);
  if (given === value && isShared) return;
  const { name, cast, field } = attribute;
  const current = getRawAttribute(info, model, name);
  if (current === value && isShared) return;
  // An object that was given stays the same object, as the caller may still hold it.
  const keepsAnyForm = cast && !attribute.declaration?.customType;
  const isKept =
    !isNil(given) &&
    (keepsAnyForm || (!cast && (field.spec.type === "json" || field.spec.type === "native" || isSame(current, value))));
  if (isKept || (given !== undefined && current !== given)) return;
  if (isNil(given)) replaced?.push([name, current]);
  setRawAttribute(info, model, name, fromStored(attribute, value));
}

/** Without this, a transaction that is run again would find nothing left to save. */
function undoOnRollback(
  meta: ModelMeta,
  model: BaseModel,
  rollbacks: (() => void)[] | undefined,
): Replaced | undefined {
  if (!rollbacks) return undefined;
  const { layout, row, saved } = snapshotOf(model);
  const replaced: Replaced = [];
  rollbacks.push(() => {
    setSnapshot(model, layout, row, saved);
    for (const [name, value] of replaced) setRawAttribute(meta.info, model, name, value);
  });
  return replaced;
}

/** Records what was written to a model's row. `given` holds the attributes as they were when the write began. */
export function syncOriginal(meta: ModelMeta, model: BaseModel, stored: Values, given: Values): void {
  const { layout, row, saved } = snapshotOf(model);
  const replaced = undoOnRollback(meta, model, meta.connection.transactionContext()?.active?.afterRollback);
  for (const name of Object.keys(stored))
    syncAttribute(meta, model, attributeNamed(meta, name), stored[name], given[name], replaced);
  setSnapshot(model, layout ?? meta.emptyLayout, row, saved ? { ...saved, ...stored } : stored);
}

const insertLayouts = new WeakMap<readonly Attribute[], RowLayout>();

function insertLayout(meta: ModelMeta, attributes: readonly Attribute[]): RowLayout {
  let layout = insertLayouts.get(attributes);
  if (!layout) {
    const columns = attributes.map(
      (attribute, index): ResultColumn => ({ name: attribute.name, index, decode: undefined, attribute }),
    );
    layout = { meta, columns: new Map(columns.map((column) => [column.name, column])), inList: false };
    insertLayouts.set(attributes, layout);
  }
  return layout;
}

/** As `syncOriginal`, for new rows. Each becomes its model's snapshot. Gives the attributes that were given raw SQL. */
function syncInserted(
  meta: ModelMeta,
  attributes: readonly Attribute[],
  models: readonly BaseModel[],
  rows: readonly NewRow[],
  given: readonly Row[],
): Set<Attribute> | undefined {
  let fromSql: Set<Attribute> | undefined;
  const layout = insertLayout(meta, attributes);
  const rollbacks = meta.connection.transactionContext()?.active?.afterRollback;
  const isKnownNull = (attribute: Attribute): boolean =>
    !(meta.isSchemaless || isComputed(attribute) || meta.subclassColumns.has(attribute.name));
  models.forEach((model, at) => {
    const row = rows[at] as NewRow;
    const replaced = undoOnRollback(meta, model, rollbacks);
    for (let i = 0; i < attributes.length; i++) {
      const value = given[at]?.[i];
      const attribute = attributes[i] as Attribute;
      if (value === row[i] && value !== undefined && typeof value !== "object" && !attribute.cast) continue;
      if (value instanceof Raw) {
        fromSql = (fromSql ?? new Set()).add(attribute);
        row[i] = undefined;
        continue;
      }
      if (row[i] === undefined && isKnownNull(attribute)) row[i] = null;
      const isAssignedSince = value === undefined && getRawAttribute(meta.info, model, attribute.name) !== undefined;
      if (row[i] !== undefined && !isAssignedSince) syncAttribute(meta, model, attribute, row[i], value, replaced);
    }
    setSnapshot(model, layout, row);
    stateOf(model).wasCreated = true;
  });
  return fromSql;
}

/** Reads columns whose values the database worked out. */
export async function reread(
  meta: ModelMeta,
  models: readonly BaseModel[],
  attributes: readonly Attribute[],
): Promise<void> {
  const fields: Field[] = [...meta.keyFields, ...attributes.map(({ field }) => field)];
  const rows = await readValues(uncached(queryOn(meta)), {
    ...rowsQuery(meta, models),
    columns: fields.map((value, i) => ({ as: `value_${i}`, value })),
  });
  const byKey = new Map(rows.map((row) => [identityOf(row.slice(0, meta.key.length)), row.slice(meta.key.length)]));
  for (const model of models) {
    const row = byKey.get(identityOf(storedKey(meta, model)));
    if (!row) throw rowNotFound(meta);
    const values = Object.fromEntries(attributes.map(({ name }, i) => [name, row[i]]));
    syncOriginal(meta, model, values, {});
    const { changes = {} } = peekState(model) ?? {};
    for (const name of namesOfRaw(changes)) changes[name] = values[name];
  }
}
