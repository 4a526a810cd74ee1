import { allOf, type Condition, equals, type Field, type Row, type Select } from "../drivers/ast.js";
import { ModelNotFoundError } from "../errors.js";
import type { ResultColumn } from "../query/outputs.js";
import { keyFields, tupleIn } from "../query/predicates.js";
import { Reader } from "../query/reader.js";
import { attributeNamed, isComputed } from "../query/rows.js";
import type { Attribute, NewRow } from "../query/table-metadata.js";
import { copy, identityOf, isNil, isSame, type Values } from "../schema/data.js";
import {
  fromStored,
  getRawAttribute,
  normalizeClassFields,
  setRawAttribute,
  storedKey,
  storedOriginal,
} from "./attributes.js";
import { type BaseModel, type RowLayout, setSnapshot, snapshotOf, stateOf } from "./base-model.js";
import { peekRelations, setRelation } from "./loaded-relations.js";
import type { ModelMeta } from "./meta.js";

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
  const isShared = typeof value !== "object" || value === null;
  if (given === value && isShared) return;
  const { name, cast, field } = attribute;
  const current = getRawAttribute(info, model, name);
  if (current === value && isShared) return;
  // An object that was given stays the same object, as the caller may still hold it.
  const isKept =
    !isNil(given) && (cast || field.spec.type === "json" || field.spec.type === "native" || isSame(current, value));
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

const writtenShapes = new WeakMap<readonly Attribute[], RowLayout>();

function writtenShape(meta: ModelMeta, attributes: readonly Attribute[]): RowLayout {
  let shape = writtenShapes.get(attributes);
  if (!shape) {
    const outputs = attributes.map(
      (attribute, index): ResultColumn => ({ name: attribute.name, index, decode: undefined, attribute }),
    );
    shape = { meta, outputs: new Map(outputs.map((output) => [output.name, output])), inList: false };
    writtenShapes.set(attributes, shape);
  }
  return shape;
}

/** As `recordWrite`, for new rows. Each becomes its model's snapshot. */
export function syncInserted(
  meta: ModelMeta,
  attributes: readonly Attribute[],
  models: readonly BaseModel[],
  rows: readonly NewRow[],
  given: readonly Row[],
): void {
  const shape = writtenShape(meta, attributes);
  const rollbacks = meta.connection.transactionContext()?.active?.afterRollback;
  const isKnownNull = (attribute: Attribute): boolean =>
    !(meta.isSchemaless || isComputed(attribute) || meta.subclassColumns.has(attribute.name));
  models.forEach((model, at) => {
    const row = rows[at] as NewRow;
    const replaced = undoOnRollback(meta, model, rollbacks);
    for (let i = 0; i < attributes.length; i++) {
      const value = given[at]?.[i];
      if (value === row[i] && value !== undefined && typeof value !== "object") continue;
      const attribute = attributes[i] as Attribute;
      if (row[i] === undefined && isKnownNull(attribute)) row[i] = null;
      const isAssignedSince = value === undefined && getRawAttribute(meta.info, model, attribute.name) !== undefined;
      if (row[i] !== undefined && !isAssignedSince) syncAttribute(meta, model, attribute, row[i], value, replaced);
    }
    setSnapshot(model, shape, row);
    stateOf(model).wasCreated = true;
  });
}

/** The shard key's values as a model read them. They let a cluster send a write to one shard, and move the document. */
function onOwnShard(meta: ModelMeta, model: BaseModel): Condition[] {
  return meta.shardKey.flatMap(({ name, field }) => {
    const value = storedOriginal(model, name);
    return value === undefined ? [] : [equals(field, value)];
  });
}

export function rowsQuery(meta: ModelMeta, models: readonly BaseModel[]): Select {
  const keys = models.map((model) => storedKey(meta, model));
  return { from: meta.table, columns: [], where: tupleIn(keyFields(meta), keys) };
}

/** As `rowsQuery`, for a write. */
export function writeTarget(meta: ModelMeta, models: readonly BaseModel[]): Select {
  const query = rowsQuery(meta, models);
  if (meta.shardKey.length === 0 || models.length !== 1) return query;
  return { ...query, where: allOf([query.where, ...onOwnShard(meta, models[0] as BaseModel)]) };
}

/** Reads columns whose values the database worked out. */
export async function reread(
  meta: ModelMeta,
  models: readonly BaseModel[],
  attributes: readonly Attribute[],
): Promise<void> {
  const fields: Field[] = [...keyFields(meta), ...attributes.map(({ field }) => field)];
  const reader = new Reader(meta).usePrimary().withoutCache();
  const rows = await reader.tuples({
    ...rowsQuery(meta, models),
    columns: fields.map((value, i) => ({ as: `value_${i}`, value })),
  });
  const byKey = new Map(rows.map((row) => [identityOf(row.slice(0, meta.key.length)), row.slice(meta.key.length)]));
  for (const model of models) {
    const row = byKey.get(identityOf(storedKey(meta, model)));
    if (!row) throw rowNotFound(meta);
    syncOriginal(meta, model, Object.fromEntries(attributes.map(({ name }, i) => [name, row[i]])), {});
  }
}

export function rowNotFound({ label }: ModelMeta): ModelNotFoundError {
  return new ModelNotFoundError(label, `The row of this ${label} no longer exists.`);
}

/** Makes one model hold what another does. */
export function copyStateFrom(meta: ModelMeta, target: BaseModel, source: BaseModel): BaseModel {
  const { layout, row, saved } = snapshotOf(source);
  normalizeClassFields(meta, target);
  for (const name of Object.keys(source)) {
    if (meta.attributes.has(name) || !meta.instanceFields.includes(name))
      setRawAttribute(meta.info, target, name, copy(getRawAttribute(meta.info, source, name)));
  }
  setSnapshot(target, layout, row, saved);
  for (const [name, value] of Object.entries(peekRelations(source) ?? {})) setRelation(target, name, value);
  return target;
}
