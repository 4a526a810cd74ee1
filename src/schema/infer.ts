import type { ALIASES, Column, ColumnType, MixinDeclaration } from "./column.js";
import type { COLUMN_TYPES, ColumnTypeDefinition } from "./column-types.js";
import type { ValueType } from "./spec.js";
import type { IsStrict } from "./type-options.js";

type Converted<Type extends ValueType> =
  (typeof COLUMN_TYPES)[Type] extends ColumnTypeDefinition<infer Value> ? Value : never;

export type ValueOf<Type extends ColumnType, Options> = Type extends "enum"
  ? Options extends { values: readonly (infer Member)[] }
    ? Member
    : string
  : Type extends ValueType
    ? Converted<Type>
    : Type extends keyof typeof ALIASES
      ? Converted<(typeof ALIASES)[Type]["type"]>
      : Date;

type Stamps = { type: "timestamps" } | { mixin: "Timestamps" };
type Trash = { type: "softDeletes" } | { mixin: "SoftDeletes" };
type Counter = MixinDeclaration<"Sortable" | "OptimisticLocking">;
type KeysWhere<Schema, Entry> = { [Key in keyof Schema]: Schema[Key] extends Entry ? Key : never }[keyof Schema];
type Intersection<Union> = (Union extends unknown ? (one: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;

/** What the mixins of `defineMixin` in a schema add: the members of the model, or the scopes of its queries. */
export type FromMixins<Schema, Part extends "members" | "scopes"> = Intersection<
  {
    [Key in keyof Schema]: Schema[Key] extends { readonly "~mixin": { [Name in Part]: infer Added } } ? Added : never;
  }[keyof Schema]
>;

type When<Schema, Entry, Then> = [KeysWhere<Schema, Entry>] extends [never] ? unknown : Then;

type KeysWithTrait<Schema, Trait> = {
  [Key in keyof Schema]: Schema[Key] extends { readonly types?: { traits: infer Traits } }
    ? Trait extends Traits
      ? Key
      : never
    : never;
}[keyof Schema];

/** Marks the attributes that a new model has to be given. Each has a key of its own, so that a subclass can add more. */
export type NeededMarks<Schema> = IsStrict extends true
  ? {
      readonly [Key in Exclude<KeysWithTrait<Schema, "needed">, KeysWhere<Schema, Stamps | Trash>> &
        string as `~needs:${Key}`]?: true;
    }
  : unknown;

type IsOne<Union, All = Union> = [Union extends unknown ? ([All] extends [Union] ? never : Union) : never] extends [
  never,
]
  ? true
  : false;

export type HasSingleKey<Schema> = IsOne<KeysWithTrait<Schema, "primary">>;

/** Whether a schema has a mixin that hides rows, or may. */
export type MayHideRows<Schema> = [KeysWhere<Schema, Trash | { readonly "~mixin": unknown }>] extends [never]
  ? false
  : true;

/** The attributes that a schema declares. */
export type InferAttributes<Schema> = {
  -readonly [Key in keyof Schema as Schema[Key] extends Stamps | Trash
    ? never
    : Schema[Key] extends Column | Counter
      ? Key
      : never]: Schema[Key] extends Column<infer _Type, infer Value, infer Required>
    ? Required extends true
      ? Value
      : Value | null
    : number;
} & When<Schema, Stamps, { created_at: Date; updated_at: Date }> &
  When<Schema, Trash, { deleted_at: Date | null }> &
  FromMixins<Schema, "members">;
