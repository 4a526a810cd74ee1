import type { ModelClass } from "../model/classes.js";
import type { LocalScopes } from "../model/query-class.js";
import type { Callable, IsAny, Memoized, RowOf, Yields } from "../query/types.js";
import type { IsStrict } from "../schema/type-options.js";
import type { Absent, SnakeCase } from "./key-types.js";
import type { Relatable } from "./relatable.js";

// Each step of a path is checked alone. Listing all of a model's relations would need the return type of every
// method, and models that refer to each other would then be circular.

export interface RelationMark {
  readonly "~relation": true;
}

export type RelationAt<M, Name> = Name extends keyof M
  ? M[Name] extends () => infer Result
    ? Result extends RelationMark
      ? Result
      : never
    : never
  : never;

/** The model's own methods, which the editor offers as relation names. */
export type Methods<M> = keyof Memoized<{
  [Key in keyof M as Key extends keyof Relatable ? never : M[Key] extends Callable ? Key : never]: true;
}> &
  string;

type Bare<Name> = Name extends `${infer Head}:${string}`
  ? Head
  : Name extends `${infer Head} as ${string}`
    ? Head
    : Name;

/** The path itself when each step is a relation; else what could stand there. */
type Corrected<M, Path extends string> =
  IsAny<M> extends true
    ? Path
    : Path extends `${infer Head}.${infer Rest}`
      ? [RelationAt<M, Head>] extends [never]
        ? Methods<M>
        : `${Head}.${Corrected<RowOf<RelationAt<M, Head>>, Rest>}`
      : [RelationAt<M, Bare<Path>>] extends [never]
        ? Exclude<Methods<M>, Path>
        : Path;

/** A relation's name, or names joined by dots. */
export type RelationPath<M, Path extends string> = Path extends Corrected<M, Path> ? Path : Corrected<M, Path>;

/** The relation at the end of a path. */
export type LastRelation<M, Path> = Path extends `${infer Head}.${infer Rest}`
  ? LastRelation<RowOf<RelationAt<M, Head>>, Rest>
  : RelationAt<M, Bare<Path>>;

/** Functions that narrow relations, by path. */
export type Constraints<M, Path extends string> = {
  [Key in Path]: Key extends Corrected<M, Key> ? (query: LastRelation<M, Key>) => unknown : `${Key} is not a relation`;
};

type Head<Path> = Path extends `${infer First}.${string}` ? First : Bare<Path>;
type Tail<Path, First> = Path extends `${First & string}.${infer Rest}` ? Rest : never;
type ValueOf<Relation, Row, None = null> = Relation extends { readonly "~single": true } ? Row | None : Row[];

/** What the function for a relation returned, if that is a query. */
type Narrowed<Spec, Name> = IsStrict extends true
  ? Name extends keyof Spec
    ? Spec[Name] extends (query: never) => infer Result
      ? Extract<Result, RelationMark>
      : never
    : never
  : never;

type Below<Spec, Name> = IsStrict extends true ? { [Key in keyof Spec as Tail<Key, Name>]: Spec[Key] } : unknown;

type LoadedValue<
  M,
  Name,
  Relation,
  Path,
  Spec,
  Nested = Loaded<RowOf<Relation>, Tail<Path, Name>, Below<Spec, Name>>,
> = ValueOf<
  Relation,
  [Narrowed<Spec, Name>] extends [never] ? Nested & RowOf<Relation> : RowOf<Yields<Nested> & Narrowed<Spec, Name>>,
  // A function may have narrowed it, whatever it returns.
  Absent<
    M,
    Name,
    Spec extends { [Key in Name & string]: Callable } ? Pick<Relation, "~neverNull" & keyof Relation> : Relation
  >
>;

/** Keeps the wider types of `MaybeLoaded` from adding back what a function has left out. */
type LoadedMark<Names extends string> = IsStrict extends true ? { readonly "~loaded"?: Record<Names, true> } : unknown;

type LoadedNames<M> = IsStrict extends true
  ? M extends { readonly "~loaded"?: infer Names }
    ? keyof Names
    : never
  : never;

/** What loading these paths adds to a model. `Spec` holds the functions that narrow them. */
export type Loaded<M, Path, Spec = unknown> = [Path] extends [never]
  ? unknown
  : {
      readonly relations: { [Name in Head<Path> & string]: LoadedValue<M, Name, RelationAt<M, Name>, Path, Spec> };
    } & LoadedMark<Head<Path> & string>;

/** One argument of `with`: a path, a list of paths, or by path a function or the names to load below it. */
export type Loadable<M, Path extends string, Keys extends string, Spec> =
  | RelationPath<M, Path>
  | readonly RelationPath<M, Path>[]
  | (Spec & {
      [Key in Keys]: Key extends Corrected<M, Key>
        ? ((query: LastRelation<M, Key>) => unknown) | readonly NameIn<RowOf<LastRelation<M, Key>>>[]
        : `${Key} is not a relation`;
    });

type NameIn<M> = Methods<M> | `${Methods<M>}${"." | ":"}${string}`;

/** What could not be inferred from the arguments is `string`. */
type Inferred<Names> = string extends Names ? never : Names;

type PathsIn<Spec, Keys> = Keys extends keyof Spec & string
  ? Spec[Keys] extends readonly (infer Name extends string)[]
    ? Keys | `${Keys}.${Name}`
    : Keys
  : Keys;

/** What the arguments of `with` add to a model. */
export type LoadedBy<M, Path, Keys, Spec> = [Inferred<Path> | Inferred<Keys>] extends [never]
  ? unknown
  : [Spec] extends [string | readonly unknown[]]
    ? Loaded<M, Inferred<Path>>
    : Loaded<M, Inferred<Path> | PathsIn<Spec, Inferred<Keys>>, Spec>;

/** The relations of a model, each of which may have been loaded. */
export type MaybeLoaded<M> = {
  [Name in keyof M as Name extends keyof Relatable
    ? never
    : [RelationAt<M, Name>] extends [never]
      ? never
      : Exclude<Name, LoadedNames<M>>]?: ValueOf<RelationAt<M, Name>, RowOf<RelationAt<M, Name>>>;
};

/** What `withCount` and its kin add: `posts_count`, or the alias in `"posts as total"`. */
export type Tallied<Path, Suffix extends string, Value> = {
  [Key in Path & string as Key extends `${string} as ${infer Alias}`
    ? Alias
    : `${SnakeCase<Key>}_${SnakeCase<Suffix>}`]: Value;
};

export type AnyModel = { readonly "~model": true };

export type ModelOf<Class extends ModelClass> = Class["prototype"];

/** A query or relation of a class, with that class's local scopes. Those come first, as they may replace a method. */
export type Scoped<Query, Class> = LocalScopes<Class> & Query;
