import type { ALIASES, Column, ColumnType, MixinDeclaration } from "./column.js";
import type { COLUMN_TYPES, ColumnTypeDefinition } from "./column-types.js";
import type { ValueType } from "./spec.js";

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
