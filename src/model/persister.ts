import { type Assignment, allOf, equals, type Select } from "../drivers/ast.js";
import { CancelledError, InvalidQueryError, StaleModelError, UnsupportedError } from "../errors.js";
import { pathChanges } from "../query/documents.js";
import { attributesFor, insertRows, newRows } from "../query/inserts.js";
import { keyFields } from "../query/predicates.js";
import { attributeNamed, checkRules, fillDefaults, isComputed, storedRow, toStored } from "../query/rows.js";
import { stamped } from "../query/writer.js";
import { groupBy, isSame, type Values } from "../schema/data.js";
import { CastError } from "../schema/values.js";
import {
  dirtyValues,
  getRawAttribute,
  normalizeClassFields,
  setRawAttribute,
  storedKey,
  storedOriginal,
  valuesOf,
} from "./attributes.js";
import { type BaseModel, isStored, peekState, type Snapshot, snapshotOf, stateOf } from "./base-model.js";
import { isInsideHook } from "./hook-context.js";
import { type HookName, runMiddleware } from "./lifecycle.js";
import { type ModelMeta, metaFor } from "./meta.js";
import { reread, rowNotFound, syncInserted, syncOriginal, writeTarget } from "./snapshots.js";

const NO_ROW: Snapshot = { layout: undefined, row: undefined, saved: undefined };

export function checkWritable(meta: ModelMeta, model?: BaseModel): void {
  if (model && peekState(model)?.isPrototypeInstance)
    throw new InvalidQueryError(`A relation method of ${meta.label} must only build its relation.`);
  if (!meta.connection.capabilities.writes)
    throw new UnsupportedError(`${meta.label} reads in-memory rows, which cannot be written.`);
}

function needsChecks(meta: ModelMeta): boolean {
  return meta.hasRules || meta.hooks?.isActive === true;
}

/** Validates, and runs the before-hooks. False when one cancels. */
async function approve(meta: ModelMeta, model: BaseModel, pending: () => Values): Promise<boolean> {
  const hooks = meta.hooks?.isActive ? meta.hooks : undefined;
  const isNew = !isStored(model);
  if (hooks && !(await hooks.fire("beforeValidate", model))) return false;
  const values = pending();
  await checkRules(meta, values, isNew, isNew ? values : valuesOf(meta, model));
  if (!hooks) return true;
  // Later hooks see "42" from a form as the number that it will be stored as.
  for (const [name, value] of Object.entries(values)) {
    const attribute = attributeNamed(meta, name);
    const converted = typeof value === "object" || attribute.cast ? value : toStored(attribute, value);
    if (converted !== value && !(converted instanceof CastError)) setRawAttribute(meta.info, model, name, converted);
  }
  await hooks.fire("afterValidate", model);
  if (!(await hooks.fire("beforeSave", model))) return false;
  return (!isNew && Object.keys(pending()).length === 0) || hooks.fire(isNew ? "beforeCreate" : "beforeUpdate", model);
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

/** `before` is undefined for a save that had nothing to write. */
function runAfterUpdate(meta: ModelMeta, model: BaseModel, before: Snapshot | undefined): Promise<void> {
  return runAfterHooks(meta, model, before ? ["afterUpdate", "afterSave"] : ["afterSave"], before);
}

function approveNew(meta: ModelMeta, model: BaseModel, now: number): Promise<boolean> {
  const values = valuesOf(meta, model);
  fillDefaults(meta, values, now);
  for (const [name, value] of Object.entries(values)) setRawAttribute(meta.info, model, name, value);
  return approve(meta, model, () => valuesOf(meta, model));
}

/** Inserts models of one class. False when a hook cancels, and then none is written. */
async function insert(meta: ModelMeta, models: readonly BaseModel[]): Promise<boolean> {
  const now = Date.now();
  if (needsChecks(meta)) for (const model of models) if (!(await approveNew(meta, model, now))) return false;
  for (const model of models) normalizeClassFields(meta, model);
  const attributes = attributesFor(meta, () => models.flatMap((model) => Object.keys(valuesOf(meta, model))));
  const given = models.map(
    meta.hydrators.attributeExtractor() ??
      ((model) => attributes.map(({ name }) => getRawAttribute(meta.info, model, name))),
  );
  const rows = newRows(meta, attributes, given, now);
  await insertRows(meta, attributes, rows);
  syncInserted(meta, attributes, models, rows, given);
  const computed = attributes.filter(isComputed);
  if (computed.length > 0 && meta.key.length > 0) await reread(meta, models, computed);
  if (meta.hooks?.isActive)
    for (const model of models) await runAfterHooks(meta, model, ["afterCreate", "afterSave"], NO_ROW);
  return true;
}

function insertClass(meta: ModelMeta, models: readonly BaseModel[]): Promise<void> {
  const run = (): Promise<void> =>
    insert(meta, models).then((isDone) => {
      if (!isDone) throw new CancelledError(meta.label);
    });
  return models.length > 1 && meta.hooks?.isActive ? meta.connection.atomic(run) : run();
}

/** Inserts all or none. With hooks, what they write is part of the same whole. */
export function insertModels(meta: ModelMeta, models: readonly BaseModel[]): Promise<void> {
  checkWritable(meta);
  if (models.length === 0) return Promise.resolve();
  if (!meta.discriminator) return insertClass(meta, models);
  const classes = groupBy(models, metaFor);
  const run = async (): Promise<void> => {
    for (const [heir, group] of classes) await insertClass(heir, group);
  };
  return classes.size > 1 ? meta.connection.atomic(run) : run();
}

function assignmentsFor(meta: ModelMeta, model: BaseModel, stored: Values): Assignment[] {
  const { documents } = meta.connection.capabilities;
  return Object.keys(stored).flatMap((name): Assignment[] => {
    const { field } = attributeNamed(meta, name);
    const before =
      documents && (field.spec.type === "json" || field.spec.type === "native")
        ? storedOriginal(model, name)
        : undefined;
    return before === undefined
      ? [{ field, op: "set", value: stored[name] }]
      : pathChanges(field, before, stored[name]);
  });
}

/** What a model's columns hold after the stamps of an update. A counter that was not read stays unknown. */
export function stampedValues(meta: ModelMeta, model: BaseModel, now: number): Values {
  const values: Values = {};
  for (const stamp of meta.onUpdateValues) {
    const { field, op, value } = stamp(now);
    const name = meta.declared(field.name)?.name as string;
    const before = op === "set" ? 0 : storedOriginal(model, name);
    if (before !== undefined) values[name] = op === "set" ? value : (before as number) + (value as number);
  }
  return values;
}

export function guardedRow(meta: ModelMeta, model: BaseModel): Select {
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

function finishUpdate(meta: ModelMeta, model: BaseModel, stored: Values, given: Values, now: number): void {
  const written = { ...stampedValues(meta, model, now), ...stored };
  syncOriginal(meta, model, written, given);
  stateOf(model).changes = written;
}

function pendingOf(meta: ModelMeta, model: BaseModel, except?: readonly string[]): Values {
  const dirty = dirtyValues(meta, model);
  for (const name of except ?? []) delete dirty[name];
  const preview = peekState(model)?.preview;
  if (preview && isSame(dirty[preview.name], preview.value)) delete dirty[preview.name];
  return dirty;
}

async function writeChanges(meta: ModelMeta, model: BaseModel, given: Values): Promise<void> {
  const values = storedRow(meta, given, false);
  const target = guardedRow(meta, model);
  for (const { name } of meta.versionColumns) {
    if (name in values) syncOriginal(meta, model, { [name]: values[name] }, {});
    delete values[name];
  }
  const send = async (): Promise<void> => {
    const now = Date.now();
    const set = stamped(meta, assignmentsFor(meta, model, values), now);
    if (set.length > 0 && (await meta.connection.update({ target, set })) === 0)
      throw meta.versionColumns.length > 0 ? new StaleModelError(meta.label) : rowNotFound(meta);
    finishUpdate(meta, model, values, given, now);
  };
  await (meta.aroundUpdate.length > 0 ? runMiddleware(meta.aroundUpdate, { model, values }, send) : send());
}

/** Inserts or updates one model. The changes to `except` stay unsaved. False when a hook cancels. */
export async function saveModel(meta: ModelMeta, model: BaseModel, except?: readonly string[]): Promise<boolean> {
  checkWritable(meta, model);
  if (!isStored(model)) return insert(meta, [model]);
  if (needsChecks(meta) && !(await approve(meta, model, () => pendingOf(meta, model, except)))) return false;
  const given = pendingOf(meta, model, except);
  const isDirty = Object.keys(given).length > 0;
  const before = isDirty ? snapshotOf(model) : undefined;
  if (isDirty) await writeChanges(meta, model, given);
  else stateOf(model).changes = undefined;
  if (meta.hooks?.isActive) await runAfterUpdate(meta, model, before);
  return true;
}

/** Sets `updated_at`, or the attributes named, to now, with the save hooks. Other changes stay unsaved. */
export async function touchModel(meta: ModelMeta, model: BaseModel, names: readonly string[]): Promise<void> {
  const unsaved = Object.keys(dirtyValues(meta, model)).filter((name) => !names.includes(name));
  const now = Date.now();
  // A hook that touches its own model would otherwise call itself for ever.
  const hooks = meta.hooks?.isActive && !isInsideHook(model) ? meta.hooks : undefined;
  const attributes = names.map((name) => attributeNamed(meta, name));
  const times = attributes.map(({ field }) =>
    field.spec.type === "date" ? new Date(now).toISOString().slice(0, 10) : new Date(now),
  );
  storedRow(meta, Object.fromEntries(names.map((name, i) => [name, times[i]])), false);
  for (const [i, name] of names.entries()) setRawAttribute(meta.info, model, name, times[i]);
  if (hooks && !((await hooks.fire("beforeSave", model)) && (await hooks.fire("beforeUpdate", model))))
    throw new CancelledError(meta.label);
  const before = snapshotOf(model);
  await writeChanges(meta, model, pendingOf(meta, model, unsaved));
  if (hooks) await runAfterUpdate(meta, model, before);
}

async function patchClass(meta: ModelMeta, models: readonly BaseModel[]): Promise<void> {
  const dirty = (model: BaseModel): Values => dirtyValues(meta, model);
  const isRekeyed = (model: BaseModel): boolean => meta.key.some(({ name }) => name in dirty(model));
  if (meta.aroundUpdate.length + meta.versionColumns.length + meta.shardKey.length > 0 || models.some(isRekeyed)) {
    for (const model of models) if (!(await saveModel(meta, model))) throw new CancelledError(meta.label);
    return;
  }
  if (needsChecks(meta))
    for (const model of models)
      if (!(await approve(meta, model, () => dirty(model)))) throw new CancelledError(meta.label);
  const now = Date.now();
  const edits = models
    .map((model) => ({ model, given: dirty(model) }))
    .filter(({ given }) => Object.keys(given).length > 0)
    .map(({ model, given }) => ({
      model,
      given,
      stored: { ...stampedValues(meta, model, now), ...storedRow(meta, given, false) },
    }));
  const names = [...new Set(edits.flatMap(({ stored }) => Object.keys(stored)))];
  const rows = edits.map(({ model, stored }) => [...storedKey(meta, model), ...names.map((name) => stored[name])]);
  if (rows.length > 0)
    await meta.connection.patch({
      table: meta.table,
      key: keyFields(meta),
      fields: names.map((name) => attributeNamed(meta, name).field),
      rows,
    });
  const before = new Map(edits.map(({ model }) => [model, snapshotOf(model)]));
  for (const { model, given, stored } of edits) finishUpdate(meta, model, stored, given, now);
  if (meta.hooks?.isActive) for (const model of models) await runAfterUpdate(meta, model, before.get(model));
}

/** Saves the changes of many stored models in few statements. The caller holds a transaction, and their rows' locks. */
export async function patchModels(models: readonly BaseModel[]): Promise<void> {
  for (const [meta, group] of groupBy(models, metaFor)) await patchClass(meta, group);
}
