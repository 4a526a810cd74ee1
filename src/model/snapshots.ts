import { allOf, type Condition, equals, type Field, type Row, type Select } from "../drivers/description.js";
import { ModelNotFoundError } from "../errors.js";
import type { Output } from "../query/outputs.js";
import { keyFields, tupleIn } from "../query/predicates.js";
import { Reader } from "../query/reader.js";
import { isComputed, writable } from "../query/rows.js";
import type { Attribute, NewRow } from "../query/source.js";
import { copy, identityOf, isNil, isSame, type Values } from "../schema/data.js";
import { fromStored, read, storedKey, storedOriginal, tidy, write } from "./attributes.js";
import { peekRelations, setRelation } from "./loaded-relations.js";
import type { ModelMeta } from "./meta.js";
import { attach, extrasOf, type Shape, type Stateful, snapshotOf } from "./state.js";

type Replaced = [name: string, value: unknown][];

/** Gives an attribute the value that was stored for it. One that has been assigned since it was `given` stays dirty. */
function adopt(
  { info }: ModelMeta,
  model: Stateful,
  attribute: Attribute,
  value: unknown,
  given: unknown,
  replaced: Replaced | undefined,
): void {
  const isShared = typeof value !== "object" || value === null;
  if (given === value && isShared) return;
  const { name, cast, field } = attribute;
  const current = read(info, model, name);
  if (current === value && isShared) return;
  // An object that was given stays the same object, as the caller may still hold it.
  const isKept =
    !isNil(given) && (cast || field.spec.type === "json" || field.spec.type === "native" || isSame(current, value));
  if (isKept || (given !== undefined && current !== given)) return;
  if (isNil(given)) replaced?.push([name, current]);
  write(info, model, name, fromStored(attribute, value));
}

/** Without this, a transaction that is run again would find nothing left to save. */
function undoOnRollback(meta: ModelMeta, model: Stateful, rollbacks: (() => void)[] | undefined): Replaced | undefined {
  if (!rollbacks) return undefined;
  const { shape, row, saved } = snapshotOf(model);
  const replaced: Replaced = [];
  rollbacks.push(() => {
    attach(model, shape, row, saved);
    for (const [name, value] of replaced) write(meta.info, model, name, value);
  });
  return replaced;
}

/** Records what was written to a model's row. `given` holds the attributes as they were when the write began. */
export function recordWrite(meta: ModelMeta, model: Stateful, stored: Values, given: Values): void {
  const { shape, row, saved } = snapshotOf(model);
  const replaced = undoOnRollback(meta, model, meta.connection.frame()?.live?.afterRollback);
  for (const name of Object.keys(stored)) adopt(meta, model, writable(meta, name), stored[name], given[name], replaced);
  attach(model, shape ?? meta.blankShape, row, saved ? { ...saved, ...stored } : stored);
}

const writtenShapes = new WeakMap<readonly Attribute[], Shape>();

function writtenShape(meta: ModelMeta, attributes: readonly Attribute[]): Shape {
  let shape = writtenShapes.get(attributes);
  if (!shape) {
    const outputs = attributes.map(
      (attribute, index): Output => ({ name: attribute.name, index, decode: undefined, attribute }),
    );
    shape = { meta, outputs: new Map(outputs.map((output) => [output.name, output])), inList: false };
    writtenShapes.set(attributes, shape);
  }
  return shape;
}

/** As `recordWrite`, for new rows. Each becomes its model's snapshot. */
export function recordInserts(
  meta: ModelMeta,
  attributes: readonly Attribute[],
  models: readonly Stateful[],
  rows: readonly NewRow[],
  given: readonly Row[],
): void {
  const shape = writtenShape(meta, attributes);
  const rollbacks = meta.connection.frame()?.live?.afterRollback;
  const isKnownNull = (attribute: Attribute): boolean =>
    !(meta.isOpen || isComputed(attribute) || meta.borrowed.has(attribute.name));
  models.forEach((model, at) => {
    const row = rows[at] as NewRow;
    const replaced = undoOnRollback(meta, model, rollbacks);
    for (let i = 0; i < attributes.length; i++) {
      const value = given[at]?.[i];
      if (value === row[i] && value !== undefined && typeof value !== "object") continue;
      const attribute = attributes[i] as Attribute;
      if (row[i] === undefined && isKnownNull(attribute)) row[i] = null;
      const isAssignedSince = value === undefined && read(meta.info, model, attribute.name) !== undefined;
      if (row[i] !== undefined && !isAssignedSince) adopt(meta, model, attribute, row[i], value, replaced);
    }
    attach(model, shape, row);
    extrasOf(model).wasCreated = true;
  });
}

/** The shard key's values as a model read them. They let a cluster send a write to one shard, and move the document. */
function onOwnShard(meta: ModelMeta, model: Stateful): Condition[] {
  return meta.shardKey.flatMap(({ name, field }) => {
    const value = storedOriginal(model, name);
    return value === undefined ? [] : [equals(field, value)];
  });
}

export function rowsQuery(meta: ModelMeta, models: readonly Stateful[]): Select {
  const keys = models.map((model) => storedKey(meta, model));
  return { from: meta.table, columns: [], where: tupleIn(keyFields(meta), keys) };
}

/** As `rowsQuery`, for a write. */
export function writeTarget(meta: ModelMeta, models: readonly Stateful[]): Select {
  const query = rowsQuery(meta, models);
  if (meta.shardKey.length === 0 || models.length !== 1) return query;
  return { ...query, where: allOf([query.where, ...onOwnShard(meta, models[0] as Stateful)]) };
}

/** Reads columns whose values the database worked out. */
export async function reread(
  meta: ModelMeta,
  models: readonly Stateful[],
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
    if (!row) throw gone(meta);
    recordWrite(meta, model, Object.fromEntries(attributes.map(({ name }, i) => [name, row[i]])), {});
  }
}

export function gone({ label }: ModelMeta): ModelNotFoundError {
  return new ModelNotFoundError(label, `The row of this ${label} no longer exists.`);
}

/** Makes one model hold what another does. */
export function takeOver(meta: ModelMeta, target: Stateful, source: Stateful): Stateful {
  const { shape, row, saved } = snapshotOf(source);
  tidy(meta, target);
  for (const name of Object.keys(source)) {
    if (meta.attributes.has(name) || !meta.instanceFields.includes(name))
      write(meta.info, target, name, copy(read(meta.info, source, name)));
  }
  attach(target, shape, row, saved);
  for (const [name, value] of Object.entries(peekRelations(source) ?? {})) setRelation(target, name, value);
  return target;
}
