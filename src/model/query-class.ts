import { ConfigurationError, InvalidQueryError } from "../errors.js";
import type { Builder, BuilderClass, QueryState } from "../query/state.js";
import { addWhere, STATE, whereNested } from "../query/state.js";
import type { Callable } from "../query/types.js";
import type { FromMixins, HasSingleKey } from "../schema/infer.js";
import { lowerFirst, show } from "../schema/naming.js";
import type { ClassInfo } from "./classes.js";
import type { ModelMeta } from "./meta.js";

type ScopeArguments<Scope> = Scope extends (query: never, ...args: infer Args) => unknown ? Args : never;
type ScopeName<Key> = Key extends `scope${infer Name}`
  ? Name extends Uncapitalize<Name>
    ? never
    : Uncapitalize<Name>
  : never;

/** Picked out first, since the type checker goes through a renaming type's keys again for each `keyof`. */
type ScopeKey<Class> = Extract<keyof Class, `scope${string}`>;

type OwnScopes<Scopes> = {
  [Key in keyof Scopes as [ScopeName<Key>] extends [never] ? never : Key | ScopeName<Key>]: Scopes[Key] extends Callable
    ? <Self>(this: Self, ...args: ScopeArguments<Scopes[Key]>) => Self
    : never;
};

export type LocalScopeName<Class> = ScopeName<ScopeKey<Class>>;
export type LocalScopeArguments<Class, Name extends string> = ScopeArguments<
  Class[`scope${Capitalize<Name>}` & keyof Class]
>;

/** A class's `static scopePublished(query)` as the query methods `published()` and `scopePublished()`, with its mixins' scopes and its own query class. */
export type LocalScopes<Class> = OwnScopes<Pick<Class, ScopeKey<Class>>> &
  MixinScopes<Class> &
  KeyMark<Class> &
  (Class extends { readonly queryClass: abstract new (...args: never[]) => infer Own } ? Own : unknown);

/**
 * Tells `find` that a list holds several keys, and is not a composite one. Marks on queries are interfaces: a literal type
 * would be made anew for each use, and the type checker would then compare whole queries member by member.
 */
export interface SingleKey {
  readonly "~singleKey"?: true;
}

type KeyMark<Class> = Class extends { readonly schema: infer Schema }
  ? HasSingleKey<Schema> extends true
    ? SingleKey
    : unknown
  : unknown;

type AsMethods<Scopes> = {
  [Name in keyof Scopes]: <Self>(this: Self, ...args: ScopeArguments<Scopes[Name]>) => Self;
};

type MixinScopes<Class> = Class extends { readonly schema: infer Schema }
  ? AsMethods<FromMixins<Schema, "scopes">>
  : unknown;

/** Methods whose names a user's scope may take. That one then wins. */
// biome-ignore format: a list of names reads best packed.
export const REPLACEABLE: ReadonlySet<string> = new Set([
  "timeout", "signal", "whereContains", "whereOverlaps", "whereKeyNot", "whereAny", "orWhereAny", "whereAll",
  "orWhereAll", "whereNone", "orWhereNone", "distinctOn", "from", "fromSub", "withExpression",
  "withRecursiveExpression", "joinSub", "leftJoinSub", "inRandomOrder", "last", "lazy", "lazyById", "insertUsing",
  "updateReturning", "deleteReturning", "createQuietly", "without", "withOnly", "withWhereHas", "passthrough",
  "joinRelation", "leftJoinRelation", "whereBelongsTo", "orWhereBelongsTo", "orWhereHasMorph", "whereDoesntHaveMorph",
  "wherePassthrough", "withDefault", "chaperone", "constrain", "morphWith", "using", "as", "syncWithPivotValues",
  "eagerStrategy", "autoload", "whereFullText", "orWhereFullText", "orderByRelevance", "whereSimilar", "orWhereSimilar",
  "orderBySimilarity", "whereDistance", "orWhereDistance", "orderByDistance", "watch",
]);

/** Applies a local scope. Its conditions form one group, so an `orWhere` in it stays inside. */
export function applyScope<B extends Builder<QueryState & { source: ModelMeta }>>(
  query: B,
  name: string,
  args: readonly unknown[],
): B {
  const { type } = query[STATE].source.info;
  const scope: unknown = /^\w+$/.test(name)
    ? Reflect.get(type, `scope${name.charAt(0).toUpperCase()}${name.slice(1)}`)
    : undefined;
  if (typeof scope !== "function") throw new InvalidQueryError(`${type.name} has no scope ${show(name)}.`);
  return addWhere(
    query,
    "and",
    whereNested(query, (nested) => scope.call(type, nested, ...args)),
  );
}

function addScopes(prototype: object, { type }: ClassInfo, methods: readonly string[]): void {
  for (const method of methods) {
    const name = lowerFirst(method.slice("scope".length));
    if (name in prototype && !REPLACEABLE.has(name))
      throw new ConfigurationError(
        `${type.name}.${method} would replace the query's own ${name}. Give the scope another name.`,
      );
    function scope(this: never, ...args: unknown[]): unknown {
      return applyScope(this, name, args);
    }
    for (const key of [name, method])
      Object.defineProperty(prototype, key, { value: scope, writable: true, configurable: true });
  }
}

/** Copies the methods of a class, and those of its ancestors below `base`. */
function copyMethods(target: object, from: object, base: object): void {
  if (from === base) return;
  copyMethods(target, Object.getPrototypeOf(from), base);
  const { constructor: _, ...methods } = Object.getOwnPropertyDescriptors(from);
  Object.defineProperties(target, methods);
}

function composeClass(
  info: ClassInfo | undefined,
  Query: BuilderClass,
  relationMethods: object | undefined,
): BuilderClass {
  const Base = (info?.type.queryClass ?? Query) as BuilderClass;
  if (Base !== Query && !(Base?.prototype instanceof Query))
    throw new ConfigurationError(`${info?.type.name}.queryClass must be a class that extends Query.`);
  const statics = new Set(info?.lineage.flatMap(({ type }) => Object.getOwnPropertyNames(type)));
  const scopes = [...statics].filter((name) => /^scope\p{Lu}/u.test(name));
  if (scopes.length === 0 && !relationMethods) return Base;
  class Composed extends Base {}
  const named = (relationMethods ?? Base) as BuilderClass;
  Object.defineProperty(Composed, "name", { value: named.name });
  if (relationMethods) copyMethods(Composed.prototype, named.prototype, Query.prototype);
  if (info) addScopes(Composed.prototype, info, scopes);
  return Composed;
}

const classes = new WeakMap<object, Map<object | undefined, BuilderClass>>();

/** The class of a model's queries: `Query` or the model's own, with its local scopes and any relation kind's methods. */
export function queryClassFor(
  info: ClassInfo | undefined,
  Query: BuilderClass,
  relationMethods?: object,
): BuilderClass {
  const known = classes.get(info ?? Query) ?? new Map<object | undefined, BuilderClass>();
  const found = known.get(relationMethods) ?? composeClass(info, Query, relationMethods);
  classes.set(info ?? Query, known.set(relationMethods, found));
  return found;
}
