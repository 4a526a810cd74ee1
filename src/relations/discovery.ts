import { badInput, ConfigurationError, InvalidQueryError, messageOf, warn } from "../errors.js";
import type { BaseModel } from "../model/base-model.js";
import { type ClassInfo, hasMember, hasReplaceable, infoOf, knownModels, modelNamed } from "../model/classes.js";
import type { Builder } from "../query/state.js";
import { groupExistingWheres, isBuilder, STATE, update } from "../query/state.js";
import { camelCase, plural, show, snakeCase } from "../schema/naming.js";
import { RelationDeclaration } from "../schema/relation.js";
import type { RelationDefinition, RelationState } from "./definition.js";
import { boundTo, isToParent, redefined } from "./definition.js";
import { dryRun } from "./dry-run.js";
import { analyseMethod, type MethodAnalysis, RELATION_BUILDERS } from "./method-analysis.js";

type Method = (...args: unknown[]) => unknown;

/** The relation method that is running, which gives `belongsTo` and `morphTo` their default keys. */
let running: string | undefined;

export function runningRelation(builder: string): string {
  if (running !== undefined) return running;
  throw new ConfigurationError(
    `${builder}() takes its default column from a relation method's name. Call it in one, or name the column.`,
  );
}

export function isRelation(value: unknown): value is Builder<RelationState> {
  return isBuilder(value) && value[STATE].relation !== undefined;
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
  return function (this: BaseModel) {
    const relation = Reflect.get(this, kind).apply(this, argumentsByKind[kind]) as {
      dependent(action: string): unknown;
    };
    return o.dependent ? relation.dependent(o.dependent) : relation;
  };
}

/** Names a relation after its method, and puts the conditions that the method wrote out of reach of `orWhere`. */
function declared(relation: Builder<RelationState>, name: string, isLoadable: boolean): unknown {
  const state = redefined(groupExistingWheres(relation)[STATE], { name });
  const { owner, path, typeColumn, kind, implied } = state.relation.definition;
  const { ownerKey } = path;
  if (kind === "ancestors" && implied?.kind === "foreignKey") owner.info.relationKeys.set(name, [implied.column.name]);
  else if (!ownerKey.field.isKey)
    owner.info.relationKeys.set(name, typeColumn ? [ownerKey.name, typeColumn.name] : [ownerKey.name]);
  return update(relation, { ...state, isAsDeclared: isLoadable });
}

function wrap(info: ClassInfo, name: string, method: Method): void {
  function relationMethod(this: BaseModel, ...args: unknown[]): unknown {
    const outer = running;
    running = name;
    try {
      const result = method.apply(this, args);
      return isRelation(result) ? declared(result, name, args.length === 0) : result;
    } finally {
      running = outer;
    }
  }
  Object.defineProperty(relationMethod, "length", { value: method.length });
  Object.defineProperty(info.type.prototype, name, { value: relationMethod, writable: true, configurable: true });
}

function analysed({ type }: ClassInfo, name: string, source: string): MethodAnalysis | undefined {
  try {
    return analyseMethod(source);
  } catch (error) {
    if (error instanceof ConfigurationError) throw error;
    warn(`Cannot read ${type.name}.${name}() (${messageOf(error)}). If it is a relation, list it in relationMethods.`);
    return undefined;
  }
}

/** The names in a class's own `static relationMethods`. */
function listedMethods({ type }: ClassInfo): readonly string[] {
  const names = Object.hasOwn(type, "relationMethods") ? (type.relationMethods ?? []) : [];
  if (!Array.isArray(names)) throw new ConfigurationError(`${type.name}.relationMethods must be an array of names.`);
  for (const name of names) {
    if (typeof Reflect.get(type.prototype, name) !== "function")
      throw new ConfigurationError(
        `${type.name}.relationMethods names ${show(name)}, which is not one of its methods.`,
      );
  }
  return names;
}

/** Adds the relations that a class's own schema declares, unless a method of that name exists. */
function addDeclaredRelations(info: ClassInfo, methods: ReadonlyMap<string, Method>): void {
  const { type, relations } = info;
  for (const [name, entry] of Object.entries(Object.hasOwn(type, "schema") ? (type.schema ?? {}) : {})) {
    if (!(entry instanceof RelationDeclaration) || methods.has(name) || relations.has(name)) continue;
    if (hasMember(type, name))
      throw new ConfigurationError(
        `${type.name} cannot have a relation named "${name}", since models have a member of that name.`,
      );
    wrap(info, name, methodFor(name, entry));
    relations.set(name, { readsModel: false, mayBeDependent: Boolean(entry.options.dependent) });
  }
}

/** Finds a class's relations: the inherited ones, those in its schema, the listed methods and those that syntax shows. */
export function findRelationMethods(info: ClassInfo): void {
  const { relations } = info;
  const { prototype } = info.type;
  const methods = new Map<string, Method>();
  for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (name !== "constructor" && typeof value === "function" && value.constructor.name === "Function")
      methods.set(name, value);
  }
  for (const [name, traits] of info.parent?.relations ?? []) relations.set(name, traits);
  for (const name of listedMethods(info)) {
    methods.set(name, Reflect.get(prototype, name));
    relations.set(name, { readsModel: true, mayBeDependent: false });
  }
  addDeclaredRelations(info, methods);

  // A class may have methods of its own by the names of the tree relations, and those may call ours through `super`.
  const isOurs = (name: string): boolean =>
    hasReplaceable(info.type, name) || String(methods.get(name)).includes(`super.${name}(`);
  const builders = [...RELATION_BUILDERS, ...["descendants", "ancestors"].filter(isOurs)];
  const startsRelation = (name: string): boolean => builders.includes(name);
  const givesRelation = (name: string): boolean => startsRelation(name) || relations.has(name);
  const analyses = new Map<string, MethodAnalysis | undefined>();
  // A method may build on one that is found later, so this runs until a pass finds no more.
  for (let before = -1; before !== methods.size; ) {
    before = methods.size;
    for (const [name, method] of methods) {
      const source = String(method);
      // Most methods name no relation at all, and need no parser.
      if (!analyses.has(name) && [...builders, ...relations.keys()].some((word) => source.includes(word)))
        analyses.set(name, analysed(info, name, source));
      const analysis = analyses.get(name);
      if (!relations.has(name) && ![...(analysis?.mayReturnFrom ?? [])].some(givesRelation)) continue;
      const isCertain =
        relations.has(name) ||
        analysis?.callsDependent ||
        [...(analysis?.returnsFrom ?? [])].some((other) => givesRelation(other) && !relations.get(other)?.isUncertain);
      const called = [...(analysis?.calls ?? [])]
        .filter((other) => !startsRelation(other))
        .map((other) => relations.get(other));
      relations.set(name, {
        readsModel: (analysis?.readsModel ?? true) || called.some((other) => other?.readsModel ?? true),
        isDerived: analysis && ![...analysis.calls].some(startsRelation) && called.some(Boolean),
        isUncertain: !isCertain,
        mayBeDependent: Boolean(
          isCertain && (analysis?.callsDependent || called.some((other) => other?.mayBeDependent)),
        ),
      });
      methods.delete(name);
      wrap(info, name, method);
    }
  }
  // `author() { return this.belongsTo(User).first(); }` is no relation, but its name still gives the default key.
  for (const [name, method] of methods) {
    const { calls = [], callsDependent } = analyses.get(name) ?? {};
    if ([...calls].some(startsRelation)) wrap(info, name, method);
    if (callsDependent && [...calls].some(givesRelation))
      warn(
        `${info.type.name}.${name}() calls dependent(), but is not seen to return a relation, so deletes pass it by. List it in static relationMethods.`,
      );
  }
}

/** Calls a relation method to learn what it builds. Undefined if it needs arguments, or gives something else. */
export function callRelation(model: BaseModel, name: string): RelationState | undefined {
  const method = Reflect.get(model, name) as () => unknown;
  if (method.length > 0) return undefined;
  const result = dryRun(`${model.constructor.name}.${name}()`, () => method.call(model));
  return isRelation(result) ? boundTo(result[STATE], undefined) : undefined;
}

export function unknownRelation(info: ClassInfo, name: unknown): InvalidQueryError {
  const known =
    info.relations.size > 0
      ? `Its relations are ${[...info.relations.keys()].join(", ")}`
      : "It has no method that returns this.hasMany(…) or the like";
  return badInput(
    "relation",
    `${info.type.name} has no relation ${show(name)}. ${known}. If a method gets its relation from a free function, a decorator or a private method, name it in static relationMethods.`,
  );
}

/** A relation's query for all of a class's models, and not for one. `model` is what its method is called on. */
export function relationQuery(
  info: ClassInfo,
  name: string,
  connection: string | undefined,
  model?: BaseModel,
): RelationState {
  const blank = (): BaseModel =>
    connection === undefined ? info.prototypeInstance : info.newPrototypeInstance(connection);
  const state = info.relations.has(name) ? callRelation(model ?? blank(), name) : undefined;
  if (!state) throw unknownRelation(info, name);
  return state;
}

export function relationOf(info: ClassInfo, name: string): RelationDefinition {
  return relationQuery(info, name, undefined).relation.definition;
}

/** Each relation of a class. `onError` hears of methods that throw. */
export function relationsOf(info: ClassInfo, onError: (name: string, error: unknown) => void): RelationDefinition[] {
  return [...info.relations].flatMap(([name, { isUncertain }]) => {
    if (isUncertain) return [];
    try {
      return callRelation(info.prototypeInstance, name)?.relation.definition ?? [];
    } catch (error) {
      onError(name, error);
      return [];
    }
  });
}

/** The relation of this name, or else the only one that leads to a class: to a parent of that class, or to children. */
export function relationTo(info: ClassInfo, name: string | undefined, other: ClassInfo, isParent: boolean): string {
  if (name !== undefined && !info.relations.has(name)) throw unknownRelation(info, name);
  if (name !== undefined) return name;
  const fits = ({ kind, typeColumn, related }: RelationDefinition): boolean =>
    isToParent({ kind }) === isParent && (typeColumn !== undefined || other.lineage.includes(related.info));
  const found = relationsOf(info, () => {}).filter(fits);
  const direct = found.filter(({ typeColumn }) => !typeColumn);
  const names = (direct.length > 0 ? direct : found).map((relation) => relation.name as string);
  // As in Laravel, one that is named after the class is meant.
  const usual = [camelCase(other.type.name), camelCase(plural(snakeCase(other.type.name)))];
  const chosen = names.length === 1 ? names[0] : names.find((one) => usual.includes(one));
  if (chosen !== undefined) return chosen;
  throw new InvalidQueryError(
    `${info.type.name} has ${names.length === 0 ? "no relation" : `the relations ${names.join(", ")}`} to ${other.type.name}. Name the one to use.`,
  );
}

const dependents = new WeakMap<ClassInfo, readonly string[]>();

/** Builds each relation once, so that the columns they imply are known before the first query. */
function discover(info: ClassInfo): void {
  if (dependents.has(info)) return;
  dependents.set(info, []);
  if (info.relations.size === 0) return;
  const names = new Set<string>();
  // One that cannot be built yet says why when it is used.
  for (const { name, isDependent } of relationsOf(info, () => {})) if (isDependent) names.add(name as string);
  // A blank model may make a method throw, or take the branch without dependent().
  for (const [name, { mayBeDependent }] of info.relations) if (mayBeDependent) names.add(name);
  dependents.set(info, [...names]);
  info.forget();
}

const unexamined: ClassInfo[] = [];

/** Has every known model's relations built again, before the next query. */
export function examineAgain(): void {
  unexamined.splice(0, unexamined.length, ...knownModels());
  for (const info of unexamined) {
    dependents.delete(info);
    info.forget();
  }
}

/** As `discover`, for any other model too that is waiting, since it may give this one a column. */
export function discoverAll(info: ClassInfo): void {
  for (const other of [...unexamined.splice(0), info]) discover(other);
}

/** The relations that are dependent, or may be for some models. */
export function dependentRelations(info: ClassInfo): readonly string[] {
  const declared = Object.entries(info.schema).filter(
    ([, entry]) => entry instanceof RelationDeclaration && entry.options.dependent,
  );
  return [...new Set([...(dependents.get(info) ?? []), ...declared.map(([name]) => name)])];
}
