import { type Condition, equals } from "../drivers/description.js";
import { ConfigurationError, InvalidQueryError } from "../errors.js";
import { write } from "../model/attributes.js";
import { type ClassInfo, infoOf, modelNamed } from "../model/classes.js";
import type { Stateful } from "../model/state.js";
import { show, snakeCase } from "../schema/naming.js";
import { RelationDeclaration } from "../schema/relation.js";
import type { Relation } from "./relation.js";

export const RELATION = Symbol("relation");

const BUILDERS = "has(?:One|Many)(?:Through)?|belongsTo(?:Many)?|morph(?:One|Many|To|ToMany|edByMany)|through";
const CALLS_BUILDER = new RegExp(String.raw`\bthis\s*\.\s*(?:${BUILDERS})\s*\(`);
const RETURNS_CALL = /^[^{]*\{(?:\s|\/\/.*|\/\*[\s\S]*?\*\/)*return\s*\(?\s*this\s*\.\s*([\w$]+)\s*\(/;

/** The relation method that is running, which gives `belongsTo` and `morphTo` their default keys. */
let running: string | undefined;

export function runningRelation(builder: string): string {
  if (running !== undefined) return running;
  throw new ConfigurationError(
    `${builder}() takes its default column from a relation method's name. Call it in one, or name the column.`,
  );
}

export function isRelation(value: unknown): value is Relation<object> {
  return typeof value === "object" && value !== null && RELATION in value;
}

/** The class that a relation names: itself, a function that gives it, or its registered name. */
export function targetOf(target: unknown, user: string): ClassInfo {
  if (typeof target === "string") return modelNamed(target, user);
  return infoOf(typeof target === "function" && !target.prototype ? target() : target);
}

function methodFor(name: string, { relation: kind, target, options: o }: RelationDeclaration): () => unknown {
  const argumentsByKind = {
    hasOne: [target, o.foreignKey, o.localKey],
    hasMany: [target, o.foreignKey, o.localKey],
    belongsTo: [target, o.foreignKey, o.ownerKey ?? o.localKey],
    belongsToMany: [target, o.pivotTable, o.pivotLocalKey, o.pivotForeignKey, o.localKey, o.ownerKey],
    morphOne: [target, o.morphName, undefined, o.foreignKey, o.localKey],
    morphMany: [target, o.morphName, undefined, o.foreignKey, o.localKey],
    morphTo: [o.morphName ?? snakeCase(name), undefined, o.foreignKey, o.ownerKey],
    morphToMany: [target, o.morphName, o.pivotTable, o.pivotLocalKey, o.pivotForeignKey, o.localKey, o.ownerKey],
    morphedByMany: [target, o.morphName, o.pivotTable, o.pivotLocalKey, o.pivotForeignKey, o.localKey, o.ownerKey],
  };
  return function (this: Stateful) {
    const relation = Reflect.get(this, kind).apply(this, argumentsByKind[kind]) as Relation<object>;
    return o.dependent ? relation.dependent(o.dependent) : relation;
  };
}

/** Names the relation that a method returns, and fixes the conditions that the method wrote. */
function wrap(info: ClassInfo, name: string, method: (...args: unknown[]) => unknown): void {
  function relationMethod(this: Stateful, ...args: unknown[]): unknown {
    const outer = running;
    running = name;
    try {
      const result = method.apply(this, args);
      return isRelation(result) ? result.declareAs(name, args.length === 0) : result;
    } finally {
      running = outer;
    }
  }
  Object.defineProperty(relationMethod, "length", { value: method.length });
  Object.defineProperty(info.type.prototype, name, { value: relationMethod, writable: true, configurable: true });
  info.relations.add(name);
}

/**
 * Finds a class's relation methods by what their code calls. Calling every method to see what it returns would run
 * the others' side effects, and would let `with(requestText)` call anything.
 */
export function findRelationMethods(info: ClassInfo): void {
  const { prototype } = info.type;
  for (const name of info.parent?.relations ?? []) info.relations.add(name);
  const waiting = new Map<string, (...args: unknown[]) => unknown>();
  for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (name !== "constructor" && typeof value === "function" && value.constructor.name === "Function")
      waiting.set(name, value);
  }
  for (const [name, entry] of Object.entries(Object.hasOwn(info.type, "schema") ? (info.type.schema ?? {}) : {})) {
    if (!(entry instanceof RelationDeclaration) || waiting.has(name) || info.relations.has(name)) continue;
    if (name in prototype)
      throw new ConfigurationError(
        `${info.type.name} cannot have a relation named "${name}", since models have a member of that name.`,
      );
    wrap(info, name, methodFor(name, entry));
  }
  for (let before = -1; before !== waiting.size; ) {
    before = waiting.size;
    for (const [name, method] of waiting) {
      const code = String(method);
      if (
        !(
          info.relations.has(name) ||
          CALLS_BUILDER.test(code) ||
          info.relations.has(RETURNS_CALL.exec(code)?.[1] ?? "")
        )
      )
        continue;
      waiting.delete(name);
      wrap(info, name, method);
    }
  }
}

function call(model: Stateful, name: string): Relation<object> | undefined {
  const method = Reflect.get(model, name) as () => unknown;
  const result = method.length === 0 ? method.call(model) : undefined;
  // A method such as `return this.posts().count()` is refused by the probe, and is no relation.
  if (result instanceof Promise) result.catch(() => {});
  return isRelation(result) ? result : undefined;
}

export function unknownRelation(info: ClassInfo, name: unknown): InvalidQueryError {
  const known =
    info.relations.size > 0
      ? `Its relations are ${[...info.relations].join(", ")}`
      : "It has no method that returns this.hasMany(…) or the like";
  return new InvalidQueryError(`${info.type.name} has no relation ${show(name)}. ${known}.`);
}

/** A relation that stands for all of a class's models, and not for one. */
export function relationOf(
  info: ClassInfo,
  name: string,
  connection: string | undefined,
  probe?: Stateful,
): Relation<object> {
  const relation = info.relations.has(name)
    ? call(probe ?? (connection === undefined ? info.probe : info.newProbe(connection)), name)
    : undefined;
  if (!relation) throw unknownRelation(info, name);
  return relation;
}

/** Each relation of a class. `onError` hears of methods that throw. */
export function relationsOf(info: ClassInfo, onError: (name: string, error: unknown) => void): Relation<object>[] {
  return [...info.relations].flatMap((name) => {
    try {
      return call(info.probe, name) ?? [];
    } catch (error) {
      onError(name, error);
      return [];
    }
  });
}

const dependents = new WeakMap<ClassInfo, readonly string[]>();

/** Builds each relation once, so that the columns they imply are known before the first query. */
export function discover(info: ClassInfo): void {
  if (dependents.has(info)) return;
  dependents.set(info, []);
  if (info.relations.size === 0) return;
  // One that cannot be built yet says why when it is used.
  dependents.set(
    info,
    relationsOf(info, () => {})
      .filter(({ isDependent }) => isDependent)
      .map(({ name }) => name as string),
  );
  info.forget();
}

export function rediscover(info: ClassInfo): void {
  dependents.delete(info);
  info.forget();
}

export function dependentRelations(info: ClassInfo): readonly string[] {
  const declared = Object.entries(info.schema).filter(
    ([, entry]) => entry instanceof RelationDeclaration && entry.options.dependent,
  );
  return [...new Set([...(dependents.get(info) ?? []), ...declared.map(([name]) => name)])];
}

/** A `morphTo` as it is for parents that point at one class, and the condition that picks those parents. */
export function morphToOfType(
  { owner, name, title, typeColumn }: Relation<object>,
  type: unknown,
): [Relation<object>, Condition] {
  if (!typeColumn) throw new InvalidQueryError(`${title} is not a morphTo.`);
  const { alias } = targetOf(type, title).root;
  const probe = owner.info.newProbe(owner.chosenConnection);
  write(owner.info, probe, typeColumn.name, alias);
  return [relationOf(owner.info, name as string, owner.chosenConnection, probe), equals(typeColumn.field, alias)];
}
