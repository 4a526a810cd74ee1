import type { Field, Select } from "../drivers/description.js";
import { ModelNotFoundError } from "../errors.js";
import { keyFields, tupleIn } from "../query/predicates.js";
import { Reader } from "../query/reader.js";
import { writable } from "../query/rows.js";
import type { Attribute } from "../query/source.js";
import { copy, identityOf, isSame, type Values } from "../schema/data.js";
import { fromStored, read, storedKey, tidy, write } from "./attributes.js";
import type { ModelMeta } from "./meta.js";
import { attach, extrasOf, peekExtras, type Stateful, snapshotOf } from "./state.js";

/**
 * Records what was written to a model's row. `given` holds the attributes as they were when the write began;
 * one that has been assigned since keeps its new value, and stays dirty.
 */
export function recordWrite(meta: ModelMeta, model: Stateful, stored: Values, given: Values): void {
  const { info } = meta;
  const before = snapshotOf(model);
  const rollbacks = meta.connection.frame()?.live?.afterRollback;
  const replaced: [string, unknown][] | undefined = rollbacks && [];
  for (const name of Object.keys(stored)) {
    const [current, value] = [read(info, model, name), stored[name]];
    if (current === value && (typeof value !== "object" || value === null)) continue;
    const attribute = writable(meta, name);
    const wasGiven = given[name] !== undefined;
    // An object that was given stays the same object, as the caller may still hold it.
    if (
      wasGiven &&
      (current !== given[name] || attribute.cast || attribute.field.spec.type === "json" || isSame(current, value))
    )
      continue;
    if (!wasGiven) replaced?.push([name, current]);
    write(info, model, name, fromStored(attribute, value));
  }
  attach(model, before.shape ?? meta.blankShape, before.row, before.saved ? { ...before.saved, ...stored } : stored);
  // Otherwise a transaction that is run again would find nothing left to save.
  rollbacks?.push(() => {
    attach(model, before.shape, before.row, before.saved);
    for (const [name, value] of replaced ?? []) write(info, model, name, value);
  });
}

export function rowsQuery(meta: ModelMeta, models: readonly Stateful[]): Select {
  return {
    from: meta.table,
    columns: [],
    where: tupleIn(
      keyFields(meta),
      models.map((model) => storedKey(meta, model)),
    ),
  };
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
  const relations = peekExtras(source)?.relations;
  if (relations) extrasOf(target).relations = { ...relations };
  return target;
}
