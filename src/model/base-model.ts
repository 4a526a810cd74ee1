import type { Row } from "../drivers/ast.js";
import type { ResultColumn } from "../query/table-metadata.js";
import type { Values } from "../schema/data.js";
import { identityOf, isNil, setOwn } from "../schema/data.js";
import type { ClassInfo } from "./classes.js";
import type { ModelMeta } from "./meta.js";

/** How to read the rows that a set of models came from. */
export interface RowLayout {
  readonly meta: ModelMeta;
  readonly columns: ReadonlyMap<string, ResultColumn>;
  /** Whether they were read as part of a list, which strict mode cares about. */
  readonly inList: boolean;
}

/** What a model knows of its row. With no layout, it has no row. */
export interface Snapshot {
  readonly layout: RowLayout | undefined;
  /** The client's row as it came. Keeping it costs less than copying values, and nothing else refers to it. */
  readonly row: Row | undefined;
  /** Column values that were written since, by attribute. */
  readonly saved: Values | undefined;
}

interface LoadedKey {
  readonly info: ClassInfo;
  readonly key: unknown;
}

/** What only some models need. */
export interface InstanceState {
  relations?: Values;
  /** The key that each relation was loaded for. */
  loadedKeys?: Record<string, LoadedKey>;
  /** Relations that were dropped because their key changed. `refresh` loads them again. */
  outdated?: Values;
  /** The `passthrough` values that relations were loaded with, for `refresh`. */
  passthrough?: Values;
  /** The parents that `chaperone` put among the relations. */
  inverses?: Values;
  /** The property that holds its pivot row, if that is not `pivot`. */
  pivotName?: string;
  /** What its virtual attributes have been given since the last save. */
  virtuals?: Values;
  /** The values behind attributes that have an accessor or a mutator. */
  backing?: Values;
  /** What the last save wrote. */
  changes?: Values;
  wasCreated?: boolean;
  /** For each write whose after-hooks are running, the row as it was before. The latest is last. */
  beforeWrites?: Snapshot[];
  /** While `beforeUpdate` hooks are shown what an increment or the like will make of an attribute. */
  preview?: { readonly name: string; readonly value: unknown; readonly ended: Promise<unknown> };
  /** It only stands for its class, and must never reach the database. */
  isPrototypeInstance?: boolean;
  /** The connection that `on()` chose. */
  connection?: string;
  /** Per-model changes to what is serialized: true shows a name and false hides it. */
  shown?: Map<string, boolean>;
  appends?: string[];
}

export let setSnapshot: (model: BaseModel, layout: RowLayout | undefined, row: Row | undefined, saved?: Values) => void;
export let snapshotOf: (model: BaseModel) => Snapshot;
export let stateOf: (model: BaseModel) => InstanceState;
export let peekState: (model: BaseModel) => InstanceState | undefined;

/** Keeps a model's bookkeeping in private fields, so that its own properties are only its data. */
export class BaseModel {
  #layout: RowLayout | undefined;
  #row: Row | undefined;
  #saved: Values | undefined;
  #state: InstanceState | undefined;

  static {
    setSnapshot = (model, layout, row, saved) => {
      model.#layout = layout;
      model.#row = row;
      model.#saved = saved;
    };
    snapshotOf = (model) => ({ layout: model.#layout, row: model.#row, saved: model.#saved });
    stateOf = (model) => {
      model.#state ??= {};
      return model.#state;
    };
    peekState = (model) => model.#state;
  }
}

export function isStored(model: BaseModel): boolean {
  return snapshotOf(model).layout !== undefined;
}

// Attributes.

export function backingOf(model: BaseModel): Values {
  const state = stateOf(model);
  state.backing ??= {};
  return state.backing;
}

/** An attribute's value, without its accessor. */
export function getRawAttribute(info: ClassInfo, model: BaseModel, name: string): unknown {
  if (info.accessors.size > 0 && info.accessors.has(name)) return peekState(model)?.backing?.[name];
  return Object.hasOwn(model, name) ? (model as unknown as Values)[name] : undefined;
}

/** Sets an attribute, without its mutator. */
export function setRawAttribute(info: ClassInfo, model: BaseModel, name: string, value: unknown): void {
  if (info.accessors.size === 0 || !info.accessors.has(name)) {
    setOwn(model, name, value);
    return;
  }
  backingOf(model)[name] = value;
  // An own, enumerable copy of the class's accessor keeps the attribute in spreads and logs.
  const { get, set } = Object.getOwnPropertyDescriptor(info.type.prototype, name) as PropertyDescriptor;
  Object.defineProperty(model, name, { get, set, enumerable: true, configurable: true });
}

// A loaded relation stands for the key that the model had when it was loaded, and is dropped once that key changes.

function keyNow(info: ClassInfo, model: BaseModel, attributes: readonly string[]): unknown {
  if (attributes.length > 1) return identityOf(attributes.map((name) => getRawAttribute(info, model, name)));
  const value = getRawAttribute(info, model, attributes[0] as string);
  return typeof value === "object" && value !== null ? identityOf(value) : (value ?? null);
}

/** A key from a form is text until the model is saved. */
function isSameKey(a: unknown, b: unknown): boolean {
  return a === b || (!isNil(a) && !isNil(b) && String(a) === String(b));
}

/** The relations that are loaded, or undefined if none ever was. */
export function peekRelations(model: BaseModel): Values | undefined {
  const state = peekState(model);
  if (!state?.relations || !state.loadedKeys) return state?.relations;
  const { relations, loadedKeys } = state;
  for (const name in loadedKeys) {
    const { info, key } = loadedKeys[name] as LoadedKey;
    if (isSameKey(key, relationKey(info, model, name))) continue;
    state.outdated = { ...state.outdated, [name]: relations[name] };
    delete relations[name];
    delete loadedKeys[name];
  }
  return relations;
}

export function loadedRelations(model: BaseModel): Values {
  stateOf(model).relations ??= {};
  return peekRelations(model) as Values;
}

/** The key that a relation would be loaded for now. */
export function relationKey(info: ClassInfo, model: BaseModel, name: string): unknown {
  const attributes = info.relationKeys.get(name);
  return attributes && keyNow(info, model, attributes);
}

/** `key` is the one that the value was loaded for, which may have changed while it was. */
export function setRelation(
  info: ClassInfo,
  model: BaseModel,
  name: string,
  value: unknown,
  key: unknown = relationKey(info, model, name),
): void {
  const state = stateOf(model);
  state.relations ??= {};
  state.relations[name] = value;
  if (key === undefined) return;
  state.loadedKeys ??= {};
  state.loadedKeys[name] = { info, key };
}

export function unsetRelation(model: BaseModel, name: string): void {
  const state = peekState(model);
  delete state?.relations?.[name];
  delete state?.loadedKeys?.[name];
  delete state?.outdated?.[name];
}

export function setInverse(info: ClassInfo, model: BaseModel, name: string, parent: BaseModel): void {
  const state = stateOf(model);
  setRelation(info, model, name, parent);
  state.inverses = { ...state.inverses, [name]: parent };
}

/** The loaded relations without those that only lead back to a parent, which no walk through a model should follow. */
export function relationsBelow(model: BaseModel): Values | undefined {
  const [relations, inverses] = [peekRelations(model), peekState(model)?.inverses];
  if (!relations || !inverses) return relations;
  return Object.fromEntries(Object.entries(relations).filter(([name, value]) => value !== inverses[name]));
}
