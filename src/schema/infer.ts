import type { Column, MixinDeclaration } from "./column.js";

/** Anything that JSON can hold. */
export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

/** An exact decimal, such as "12.50". It is an ordinary string; the mark lets writes take a number too. */
export type DecimalText = string & { readonly "~decimal"?: never };

interface Values {
  increments: number;
  bigIncrements: number;
  int: number;
  float: number;
  bigint: bigint;
  decimal: DecimalText;
  string: string;
  text: string;
  enum: string;
  time: string;
  uuid: string;
  objectId: string;
  boolean: boolean;
  binary: Buffer;
  json: Json;
  date: string;
  timestamp: Date;
  datetime: Date;
  timestamps: Date;
  softDeletes: Date;
  native: unknown;
}

export type ValueOf<Type extends keyof Values, Options> = Type extends "enum"
  ? Options extends { values: readonly (infer Member)[] }
    ? Member
    : string
  : Values[Type];

type Stamps = { type: "timestamps" } | { mixin: "Timestamps" };
type Trash = { type: "softDeletes" } | { mixin: "SoftDeletes" };
type Counter = MixinDeclaration<"Sortable" | "OptimisticLocking">;
type KeysWhere<Schema, Entry> = { [Key in keyof Schema]: Schema[Key] extends Entry ? Key : never }[keyof Schema];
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
  When<Schema, Trash, { deleted_at: Date | null }>;
