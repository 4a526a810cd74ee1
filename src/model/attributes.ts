import type { Field } from "../drivers/ast.js";
import { ConfigurationError, InvalidQueryError, MassAssignmentError } from "../errors.js";
import { columnRef } from "../query/conditions.js";
import { applyToJson } from "../query/json-updates.js";
import { queryOn } from "../query/state.js";
import type { Attribute } from "../query/table-metadata.js";
import { readStored } from "../query/table-metadata.js";
import { attributeNamed, checkData, checkRules, toStored } from "../query/values.js";
import { CastError } from "../schema/column-types.js";
import { copy, isSame, setOwn, type Values } from "../schema/data.js";
import {
  type BaseModel,
  getRawAttribute,
  peekRelations,
  peekState,
  type Snapshot,
  setRawAttribute,
  setRelation,
  setSnapshot,
  snapshotOf,
  stateOf,
} from "./base-model.js";
import { hasMember } from "./classes.js";
import type { ModelMeta } from "./meta.js";

/** Undoes what class fields do after the constructor: they list `casts` as data, and hide accessors. */
export function normalizeClassFields({ info, instanceFields }: ModelMeta, model: BaseModel): void {
  for (const name of instanceFields) {
    if (name === "casts" && Object.hasOwn(model, name)) Object.defineProperty(model, name, { enumerable: false });
    const own = info.accessors.has(name) ? Object.getOwnPropertyDescriptor(model, name) : undefined;
    if (!own || own.get) continue;
    Reflect.deleteProperty(model, name);
    if (own.value !== undefined) Reflect.set(model, name, own.value);
  }
}

export function namesOf(meta: ModelMeta, model: BaseModel): Iterable<string> {
  if (!meta.isSchemaless) return meta.attributes.keys();
  const { columns } = snapshotOf(model).layout ?? {};
  const isColumn = (name: string): boolean =>
    meta.attributes.has(name) ||
    !(meta.instanceFields.includes(name) || name === (peekState(model)?.pivotName ?? "pivot")) ||
    Boolean(columns?.has(name));
  return Object.keys(model).filter(isColumn);
}

/** The attributes that have a value. */
export function valuesOf(meta: ModelMeta, model: BaseModel): Values {
  normalizeClassFields(meta, model);
  const values: Values = {};
  for (const name of namesOf(meta, model)) {
    const value = getRawAttribute(meta.info, model, name);
    if (value !== undefined) setOwn(values, name, value);
  }
  return values;
}

/** What the column held when it was last read or written. Undefined when it was never read. */
export function storedOriginal(model: BaseModel, name: string, snapshot: Snapshot = snapshotOf(model)): unknown {
  const { layout, row, saved } = snapshot;
  if (saved && Object.hasOwn(saved, name)) return saved[name];
  const column = layout?.columns.get(name);
  return column && layout && row ? readStored(layout.meta, column, row) : undefined;
}

export function fromStored({ cast }: Attribute, stored: unknown): unknown {
  return cast && stored !== null && stored !== undefined ? cast.get(copy(stored)) : copy(stored);
}

function differs(attribute: Attribute, value: unknown, stored: unknown): boolean {
  if (stored === undefined) return true;
  if (attribute.cast?.isRandom) return !isSame(value, fromStored(attribute, stored));
  if (!attribute.cast && isSame(value, stored)) return false;
  const converted = toStored(attribute, value);
  const custom = attribute.declaration?.customType?.definition;
  if (custom?.equals && value !== null && stored !== null && !(converted instanceof CastError))
    return !custom.equals(custom.convert(value), fromStored(attribute, stored));
  // A cast may write the same value in another form than the one that was read.
  return (
    !isSame(converted, stored) &&
    !(attribute.cast && isSame(converted, toStored(attribute, fromStored(attribute, stored))))
  );
}

/** The attributes that differ from their columns. A change inside an object or array counts. */
export function dirtyValues(meta: ModelMeta, model: BaseModel, snapshot: Snapshot = snapshotOf(model)): Values {
  normalizeClassFields(meta, model);
  const dirty: Values = {};
  for (const name of namesOf(meta, model)) {
    const value = getRawAttribute(meta.info, model, name);
    if (value === undefined) continue;
    const stored = storedOriginal(model, name, snapshot);
    if (value !== stored && differs(attributeNamed(meta, name), value, stored)) setOwn(dirty, name, value);
  }
  return dirty;
}

/** Runs the rules on a model's unsaved values, and on its virtual attributes. */
export function checkModel(meta: ModelMeta, model: BaseModel, values: Values, isNew: boolean): Promise<void> {
  const assigned = peekState(model)?.virtuals;
  const virtuals = meta.virtuals.filter(({ name }) => isNew || assigned?.[name] !== undefined);
  const context = isNew && !assigned ? values : { ...valuesOf(meta, model), ...values, ...assigned };
  return checkRules(meta, values, isNew, context, virtuals);
}

/** The attribute and the path that a key such as "settings->theme" names. */
function pathIn(meta: ModelMeta, name: string): Field | undefined {
  if (meta.attributes.has(name) || !name.includes("->") || !meta.attribute(name.slice(0, name.indexOf("->"))))
    return undefined;
  return columnRef(queryOn(meta), name).expression as Field;
}

function setPath(meta: ModelMeta, model: BaseModel, field: Field, value: unknown): void {
  const { name } = meta.attribute(field.name) as Attribute;
  const document = getRawAttribute(meta.info, model, name);
  if (document === undefined && snapshotOf(model).layout && !meta.isSchemaless)
    throw new InvalidQueryError(`Setting a path in ${meta.label}.${name} needs its value. Add it to select().`);
  setRawAttribute(meta.info, model, name, applyToJson(document, { field, op: "set", value }));
}

function checkFillable({ info, label }: ModelMeta, name: string, path?: string): void {
  const { fillable, guarded } = info.type;
  if (fillable?.includes(name)) return;
  const reason = fillable
    ? "is not in fillable"
    : guarded?.some((one) => one === name || one === "*" || one === path)
      ? "is guarded"
      : undefined;
  if (reason)
    throw new MassAssignmentError(name, `${label}.${name} ${reason}. Assign it directly, or use forceFill().`);
}

/** Checks that each key can be set, so that a refused call changes nothing. */
export function checkKeys(meta: ModelMeta, data: unknown, isForced: boolean): Values {
  const values = checkData(meta, data);
  const isGuarded = !isForced && Boolean(meta.info.type.fillable || meta.info.type.guarded);
  for (const key of Object.keys(values)) {
    const field = pathIn(meta, key);
    const name = field ? (meta.attribute(field.name) as Attribute).name : key;
    if (!meta.attributes.has(name) && !meta.info.accessors.get(name)?.set) {
      if (meta.info.relations.has(name))
        throw new MassAssignmentError(
          name,
          `${meta.label}.${name} is a relation, which only create() takes. Give its key, or use ${name}().associate() or ${name}().create().`,
        );
      if (hasMember(meta.info.type, name))
        throw new MassAssignmentError(name, `${meta.label} has no column "${name}".`);
      attributeNamed(meta, name);
    }
    if (isGuarded && values[key] !== undefined && !meta.info.type.fillable?.includes(key))
      checkFillable(meta, name, field && key);
  }
  return values;
}

export function fill(meta: ModelMeta, model: BaseModel, data: unknown, isForced: boolean): void {
  const values = checkKeys(meta, data, isForced);
  normalizeClassFields(meta, model);
  for (const name of Object.keys(values)) {
    const value = values[name];
    if (value === undefined) continue;
    const field = pathIn(meta, name);
    if (field) setPath(meta, model, field, value);
    else (model as unknown as Values)[name] = value;
  }
}

/** The key of a model's row, as it was last read or written. */
export function storedKey(meta: ModelMeta, model: BaseModel): unknown[] {
  return meta.key.map(({ name }) => {
    const value = storedOriginal(model, name);
    if (value !== undefined) return value;
    throw new ConfigurationError(`This ${meta.label} was read without its key. Add ${name} to select().`);
  });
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
  const { pivotName } = peekState(source) ?? {};
  if (pivotName) stateOf(target).pivotName = pivotName;
  for (const [name, value] of Object.entries(peekRelations(source) ?? {})) setRelation(meta.info, target, name, value);
  return target;
}
