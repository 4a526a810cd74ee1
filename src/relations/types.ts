import type { ModelClass } from "../model/classes.js";
import type { LocalScopes } from "../model/query-class.js";
import type { Callable, RowOf } from "../query/types.js";
import type { Relatable } from "./relatable.js";

// Each step of a path is checked alone. Listing all of a model's relations would need the return type of every
// method, and models that refer to each other would then be circular.

export interface RelationMark {
  readonly "~relation": true;
}

type IsAny<T> = 0 extends 1 & T ? true : false;

export type RelationAt<M, Name> = Name extends keyof M
  ? M[Name] extends () => infer Result
    ? Result extends RelationMark
      ? Result
      : never
    : never
  : never;

/** The model's own methods, which the editor offers as relation names. */
type Methods<M> = keyof {
  [Key in keyof M as Key extends keyof Relatable ? never : M[Key] extends Callable ? Key : never]: true;
} &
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
  [Key in Path]: Key extends Corrected<M, Key> ? (query: LastRelation<M, Key>) => unknown : never;
};

type Head<Path> = Path extends `${infer First}.${string}` ? First : Bare<Path>;
type Tail<Path, First> = Path extends `${First & string}.${infer Rest}` ? Rest : never;
type ValueOf<Relation, Row> = Relation extends { readonly "~single": true } ? Row | null : Row[];

/** What loading these paths adds to a model. */
export type Loaded<M, Path> = [Path] extends [never]
  ? unknown
  : {
      readonly relations: {
        [Name in Head<Path> & string]: ValueOf<
          RelationAt<M, Name>,
          Loaded<RowOf<RelationAt<M, Name>>, Tail<Path, Name>> & RowOf<RelationAt<M, Name>>
        >;
      };
    };

/** The relations of a model, each of which may have been loaded. */
export type MaybeLoaded<M> = {
  [Name in keyof M as Name extends keyof Relatable
    ? never
    : [RelationAt<M, Name>] extends [never]
      ? never
      : Name]?: ValueOf<RelationAt<M, Name>, RowOf<RelationAt<M, Name>>>;
};

type SnakeCase<Name, Done extends string = ""> = Name extends `${infer Letter}${infer Rest}`
  ? SnakeCase<
      Rest,
      Letter extends Lowercase<Letter>
        ? `${Done}${Letter}`
        : Done extends ""
          ? Lowercase<Letter>
          : `${Done}_${Lowercase<Letter>}`
    >
  : Done;

/** What `withCount` and its kin add: `posts_count`, or the alias in `"posts as total"`. */
export type Tallied<Path, Suffix extends string, Value> = {
  [Key in Path & string as Key extends `${string} as ${infer Alias}`
    ? Alias
    : `${SnakeCase<Key>}_${SnakeCase<Suffix>}`]: Value;
};

export type ModelOf<Class extends ModelClass> = Class["prototype"];

/** A query or relation of a class, with that class's local scopes. */
export type Scoped<Query, Class> = Query & LocalScopes<Class>;
