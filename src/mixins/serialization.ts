import { namesOf, normalizeClassFields } from "../model/attributes.js";
import { BaseModel, peekState, relationsBelow, stateOf } from "../model/base-model.js";
import { isHidden } from "../model/classes.js";

import { metaFor } from "../model/meta.js";
import { isPlainObject, mapValues, setOwn, type Values } from "../schema/data.js";

/** A value as JSON can hold it: a bigint as text, a Buffer as base64. Dates stay, since JSON writes them well. */
export function serialized(value: unknown, path: readonly object[] = []): unknown {
  if (typeof value !== "object" || value === null) return typeof value === "bigint" ? String(value) : value;
  if (value instanceof Date) return new Date(value.getTime());
  if (value instanceof BaseModel) return toObject(value, path);
  if (Array.isArray(value)) return value.map((item) => serialized(item, path));
  if (Buffer.isBuffer(value)) return value.toString("base64");
  if (isPlainObject(value)) return mapValues(value, (item) => serialized(item, path));
  return "toJSON" in value && typeof value.toJSON === "function" ? serialized(value.toJSON(""), path) : value;
}

export function setShown(model: BaseModel, names: readonly string[], isShown: boolean): void {
  const state = stateOf(model);
  state.shown = new Map([...(state.shown ?? []), ...names.map((name) => [name, isShown] as const)]);
}

/** `path` holds the models above this one. A relation back to one of them is cut, or the walk would never end. */
export function toObject(model: BaseModel, path: readonly object[] = []): Values {
  const meta = metaFor(model);
  const { appends } = meta.info.type;
  const state = peekState(model);
  const isShown = (name: string): boolean => state?.shown?.get(name) ?? !isHidden(meta.info, name);
  const source = model as unknown as Values;
  const relations = relationsBelow(model);
  const below = relations ? [...path, model] : path;
  const result: Values = {};
  normalizeClassFields(meta, model);
  const columns = meta.instanceFields.length > 0 ? [...namesOf(meta, model)] : undefined;
  // In the schema's order, however the model was filled.
  const names = new Set([
    ...meta.attributes.keys(),
    ...Object.keys(model),
    ...(appends ?? []),
    ...(state?.appends ?? []),
  ]);
  for (const name of names) {
    const isPrivate =
      columns && meta.instanceFields.includes(name) && !columns.includes(name) && !appends?.includes(name);
    const value = isPrivate || !isShown(name) ? undefined : source[name];
    if (value !== undefined) setOwn(result, name, serialized(value, below));
  }
  if (relations && !path.includes(model)) {
    for (const [name, related] of Object.entries(relations))
      if (isShown(name)) result[name] = serialized(related, below);
  }
  return result;
}
