import { ConfigurationError } from "../errors.js";
import type { Callable } from "../query/types.js";
import { lowerFirst } from "../schema/naming.js";
import type { ClassInfo } from "./classes.js";
import type { ModelQuery } from "./model-query.js";

type ScopeArguments<Scope> = Scope extends (query: never, ...args: infer Args) => unknown ? Args : never;
type ScopeName<Key> = Key extends `scope${infer Name}`
  ? Name extends Uncapitalize<Name>
    ? never
    : Uncapitalize<Name>
  : never;

export type LocalScopeName<Class> = ScopeName<keyof Class>;
export type LocalScopeArguments<Class, Name extends string> = ScopeArguments<
  Class[`scope${Capitalize<Name>}` & keyof Class]
>;

/** A class's `static scopePublished(query)` as the query methods `published()` and `scopePublished()`. */
export type LocalScopes<Class> = {
  [Key in keyof Class as [ScopeName<Key>] extends [never] ? never : Key | ScopeName<Key>]: Class[Key] extends Callable
    ? <Self>(this: Self, ...args: ScopeArguments<Class[Key]>) => Self
    : never;
};

type BuilderClass = new (...args: never[]) => ModelQuery<object>;

const subclasses = new WeakMap<ClassInfo, Map<BuilderClass, BuilderClass>>();

/** Methods whose names were free for scopes in an earlier release. A scope of that name still wins. */
const REPLACEABLE: ReadonlySet<string> = new Set(["timeout", "signal"]);

function withScopes(info: ClassInfo, Base: BuilderClass): BuilderClass {
  const statics = info.lineage.flatMap(({ type }) => Object.getOwnPropertyNames(type));
  const scopes = statics.filter((name) => /^scope\p{Lu}/u.test(name));
  if (scopes.length === 0) return Base;
  class Scoped extends Base {}
  for (const method of scopes) {
    const name = lowerFirst(method.slice("scope".length));
    if ((name in Base.prototype && !REPLACEABLE.has(name)) || name === "state" || name === "source") {
      throw new ConfigurationError(
        `${info.type.name}.${method} would replace the query's own ${name}. Give the scope another name.`,
      );
    }
    for (const key of [name, method])
      Object.defineProperty(Scoped.prototype, key, { value: applying(name), configurable: true });
  }
  return Scoped;
}

function applying(name: string): (this: ModelQuery<object>, ...args: unknown[]) => unknown {
  return function (...args) {
    return this.applyScope(name, args);
  };
}

/** A query class with a model's local scopes as methods. */
export function scopedClass<Class>(info: ClassInfo, Base: Class): Class {
  let known = subclasses.get(info);
  if (!known) {
    known = new Map();
    subclasses.set(info, known);
  }
  const found = known.get(Base as BuilderClass) ?? withScopes(info, Base as BuilderClass);
  known.set(Base as BuilderClass, found);
  return found as Class;
}
