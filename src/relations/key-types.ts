import type { LocalScopeName } from "../model/query-class.js";
import type { Where } from "../query/query-builder.js";
import type { MayHideRows } from "../schema/infer.js";
import type { IsStrict } from "../schema/type-options.js";

// What the strict types know of a relation's foreign key. `Key` is never where the relation uses its default.

export type SnakeCase<Name, Done extends string = ""> = Name extends `${infer Letter}${infer Rest}`
  ? SnakeCase<
      Rest,
      Letter extends Lowercase<Letter>
        ? `${Done}${Letter}`
        : Done extends ""
          ? Lowercase<Letter>
          : `${Done}_${Lowercase<Letter>}`
    >
  : Done;

/** The argument that names a foreign key. */
export type KeyName<Key extends string> = IsStrict extends true ? Key : string;

/** A `hasOne` or `hasMany` that gives new rows this column. */
export interface ByChildKey<out Key> {
  readonly "~childKey"?: Key;
}

/** A `belongsTo` over this column. */
export interface ByParentKey<out Key> {
  readonly "~parentKey"?: Key;
}

export type ToChildren<Key> = IsStrict extends true ? ByChildKey<Key> : unknown;

type Filter = `where${string}` | `orWhere${string}` | OtherFilter;
type OtherFilter =
  "has" | "doesntHave" | "withWhereHas" | "withAttributes" | "when" | "unless" | "join" | "joinRelation" | "joinSub";

/** Marks a `belongsTo` that nothing narrows. Its methods come before the relation's own, and give that without the mark. */
export type Unfiltered<Relation, Names extends keyof Relation, Scope, Row> = {
  readonly [Name in Names | "~unfiltered"]: Name extends Names
    ? Name extends "where" | "orWhere" | "whereNot" | "orWhereNot"
      ? Where<Row, Relation>
      : Name extends Scope
        ? Relation[Name] extends (...args: infer Args) => unknown
          ? (...args: Args) => Relation
          : never
        : Relation[Name]
    : true;
};

type ScopeMethod<Class> = LocalScopeName<Class> | `scope${string}`;

type Unhidden<Relation, Class> = Unfiltered<
  Relation,
  Extract<keyof Relation, Filter | ScopeMethod<Class>>,
  ScopeMethod<Class>,
  Relation["~related" & keyof Relation]
> &
  Relation;

type MayBeHidden<Class> = Class extends { readonly globalScopes: object }
  ? true
  : Class extends { readonly schema: infer Schema }
    ? MayHideRows<Schema>
    : true;

/** A `belongsTo` over a column. Unless a scope or a condition can hide the parent, the column says whether there is one. */
export type ToParent<Relation, Class, Key> = IsStrict extends true
  ? MayBeHidden<Class> extends true
    ? Relation & ByParentKey<Key>
    : Unhidden<Relation & ByParentKey<Key>, Class>
  : Relation;

/** The column of its owner that a relation to a parent uses. */
export type ParentKey<Relation, Name> = "~parentKey" extends keyof Relation
  ? [Exclude<Relation["~parentKey"], undefined>] extends [never]
    ? `${SnakeCase<Name>}_id` | `${Name & string}Id`
    : Relation["~parentKey"] & string
  : `${SnakeCase<Name>}_${"id" | "type"}` | `${Name & string}${"Id" | "Type"}`;

/** The columns that a relation may give to the rows that it creates. A default key is known only by its ending. */
export type ChildKeys<Relation> = "~parentKey" extends keyof Relation
  ? never
  : "attach" extends keyof Relation
    ? never
    : [Exclude<Relation["~childKey" & keyof Relation], undefined>] extends [never]
      ? `${string}${"_id" | "Id" | "_type" | "Type"}`
      : Relation["~childKey" & keyof Relation] & string;

/** Null, unless a single relation of this name always has a model. */
export type Absent<M, Name, Relation> = Relation extends { readonly "~neverNull": true }
  ? never
  : "~unfiltered" extends keyof Relation
    ? [ParentKey<Relation, Name> & keyof M] extends [never]
      ? null
      : null extends M[ParentKey<Relation, Name> & keyof M]
        ? null
        : never
    : null;
