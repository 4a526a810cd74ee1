import { addPacker } from "../cache/codec.js";
import { mapValues, type Values } from "../schema/data.js";
import { fromStored, namesOf, normalizeClassFields, storedOriginal } from "./attributes.js";
import {
  BaseModel,
  getRawAttribute,
  type InstanceState,
  isStored,
  peekState,
  relationsBelow,
  setRawAttribute,
  setRelation,
  setSnapshot,
  stateOf,
} from "./base-model.js";
import { modelNamed } from "./classes.js";

import { metaFor, metaOf } from "./meta.js";

/** A model in a cache entry. Values are as their columns hold them, so encrypted ones stay encrypted. */
interface Packed extends Pick<InstanceState, "relations" | "shown" | "appends" | "connection" | "pivotName"> {
  model: string;
  values: Values;
  /** Absent for a model that has no row. */
  saved?: Values;
}

function pack(model: object): Packed | undefined {
  if (!(model instanceof BaseModel)) return undefined;
  const meta = metaFor(model);
  normalizeClassFields(meta, model);
  const columns = [...namesOf(meta, model)];
  const names = Object.keys(model).filter((name) => columns.includes(name) || !meta.instanceFields.includes(name));
  const values = mapValues(
    Object.fromEntries(names.map((name) => [name, getRawAttribute(meta.info, model, name)])),
    (value, name) => {
      const cast = meta.attributes.get(name)?.cast;
      return cast && value !== null && value !== undefined ? cast.set(value) : value;
    },
  );
  const originals = columns
    .map((name) => [name, storedOriginal(model, name)])
    .filter(([, value]) => value !== undefined);
  const { shown, appends, pivotName } = peekState(model) ?? {};
  const optional = {
    saved: isStored(model) ? Object.fromEntries(originals) : undefined,
    relations: relationsBelow(model),
    shown,
    appends,
    pivotName,
    connection: meta.chosenConnection,
  };
  return {
    model: meta.info.alias,
    values,
    ...Object.fromEntries(Object.entries(optional).filter(([, value]) => value !== undefined)),
  };
}

function unpack({ model: name, values, saved, relations, ...extras }: Packed): BaseModel {
  const meta = metaOf(modelNamed(name, "A cache entry"), extras.connection);
  const model = new meta.info.type();
  for (const field of meta.instanceFields) if (meta.attributes.has(field)) Reflect.deleteProperty(model, field);
  normalizeClassFields(meta, model);
  for (const [key, value] of Object.entries(values)) {
    const attribute = meta.attributes.get(key);
    setRawAttribute(meta.info, model, key, attribute ? fromStored(attribute, value) : value);
  }
  Object.assign(stateOf(model), extras);
  for (const [relation, value] of Object.entries(relations ?? {})) setRelation(meta.info, model, relation, value);
  if (saved) setSnapshot(model, meta.emptyLayout, undefined, saved);
  return model;
}

/** Lets `CacheManager` hold models, with their loaded relations and unsaved changes. */
export function makeModelsCacheable(): void {
  addPacker("model", { pack, unpack });
}
