import { identityOf, isNil, type Values } from "../schema/data.js";
import { read } from "./attributes.js";
import { type ClassInfo, infoOf } from "./classes.js";
import { extrasOf, peekExtras, type Stateful } from "./state.js";

// A loaded relation stands for the key that the model had when it was loaded, and is dropped once that key changes.

function keyNow(info: ClassInfo, model: Stateful, attributes: readonly string[]): unknown {
  if (attributes.length > 1) return identityOf(attributes.map((name) => read(info, model, name)));
  const value = read(info, model, attributes[0] as string);
  return typeof value === "object" && value !== null ? identityOf(value) : (value ?? null);
}

/** A key from a form is text until the model is saved. */
function isSameKey(a: unknown, b: unknown): boolean {
  return a === b || (!isNil(a) && !isNil(b) && String(a) === String(b));
}

/** The relations that are loaded, or undefined if none ever was. */
export function peekRelations(model: Stateful): Values | undefined {
  const extras = peekExtras(model);
  if (!extras?.relations || !extras.loadedKeys) return extras?.relations;
  const { relations, loadedKeys } = extras;
  const info = infoOf(model.constructor);
  for (const name in loadedKeys) {
    const attributes = info.relationKeys.get(name);
    if (!attributes || isSameKey(loadedKeys[name], keyNow(info, model, attributes))) continue;
    extras.outdated = { ...extras.outdated, [name]: relations[name] };
    delete relations[name];
    delete loadedKeys[name];
  }
  return relations;
}

export function loadedRelations(model: Stateful): Values {
  extrasOf(model).relations ??= {};
  return peekRelations(model) as Values;
}

/** The key that a relation would be loaded for now. */
export function relationKey(model: Stateful, name: string): unknown {
  const info = infoOf(model.constructor);
  const attributes = info.relationKeys.get(name);
  return attributes && keyNow(info, model, attributes);
}

/** `key` is the one that the value was loaded for, which may have changed while it was. */
export function setRelation(
  model: Stateful,
  name: string,
  value: unknown,
  key: unknown = relationKey(model, name),
): void {
  const extras = extrasOf(model);
  extras.relations ??= {};
  extras.relations[name] = value;
  if (key === undefined) return;
  extras.loadedKeys ??= {};
  extras.loadedKeys[name] = key;
}

export function unsetRelation(model: Stateful, name: string): void {
  const extras = peekExtras(model);
  delete extras?.relations?.[name];
  delete extras?.loadedKeys?.[name];
  delete extras?.outdated?.[name];
}
