import { identityOf, isNil, type Values } from "../schema/data.js";
import { getRawAttribute } from "./attributes.js";
import { type BaseModel, peekState, stateOf } from "./base-model.js";
import { type ClassInfo, infoOf } from "./classes.js";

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
  const info = infoOf(model.constructor);
  for (const name in loadedKeys) {
    const attributes = info.relationKeys.get(name);
    if (!attributes || isSameKey(loadedKeys[name], keyNow(info, model, attributes))) continue;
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
export function relationKey(model: BaseModel, name: string): unknown {
  const info = infoOf(model.constructor);
  const attributes = info.relationKeys.get(name);
  return attributes && keyNow(info, model, attributes);
}

/** `key` is the one that the value was loaded for, which may have changed while it was. */
export function setRelation(
  model: BaseModel,
  name: string,
  value: unknown,
  key: unknown = relationKey(model, name),
): void {
  const state = stateOf(model);
  state.relations ??= {};
  state.relations[name] = value;
  if (key === undefined) return;
  state.loadedKeys ??= {};
  state.loadedKeys[name] = key;
}

export function unsetRelation(model: BaseModel, name: string): void {
  const state = peekState(model);
  delete state?.relations?.[name];
  delete state?.loadedKeys?.[name];
  delete state?.outdated?.[name];
}
