import type { InferAttributes, NeededMarks } from "../schema/infer.js";
import type { IsStrict } from "../schema/type-options.js";
import type { BelongsTo } from "./belongs-to.js";
import type { BelongsToMany } from "./belongs-to-many.js";
import type { HasMany, HasOne } from "./has.js";
import type { ToChildren, ToParent } from "./key-types.js";
import type { RelationMark } from "./types.js";

interface Kinds<M> {
  hasOne: HasOne<M>;
  hasMany: HasMany<M>;
  belongsTo: BelongsTo<M>;
  belongsToMany: BelongsToMany<M>;
  morphOne: HasOne<M>;
  morphMany: HasMany<M>;
  morphTo: BelongsTo<M>;
  morphToMany: BelongsToMany<M>;
  morphedByMany: BelongsToMany<M>;
}

/** A relation whose class is named by text. Any written method of the same name fits it. */
interface NamedRelation<Kind>
  extends RelationMark,
    PromiseLike<Kind extends "hasOne" | "belongsTo" | "morphOne" | "morphTo" ? object | null : object[]> {
  readonly "~row": object;
  get(): Promise<object[]>;
  count(): Promise<number>;
}

type WithKey<Relation, Kind, Class, Key> = IsStrict extends true
  ? Kind extends "belongsTo"
    ? ToParent<Relation, Class, Key>
    : Relation & ToChildren<Key>
  : Relation;

type Declared<Entry> = Entry extends { relation: infer Kind extends keyof Kinds<object>; target: infer Target }
  ? Target extends () => { prototype: infer M }
    ? WithKey<
        Kinds<M>[Kind],
        Kind,
        ReturnType<Target>,
        Entry extends { readonly "~foreignKey"?: infer Key } ? Key : never
      >
    : NamedRelation<Kind> &
        (Kind extends "hasOne" | "belongsTo" | "morphOne" | "morphTo" ? { readonly "~single": true } : unknown)
  : never;

/** The attributes and relation methods that a schema declares: `interface User extends Infer<typeof User.schema> {}`. */
export type Infer<Schema> = InferAttributes<Schema> &
  NeededMarks<Schema> & {
    [Name in keyof Schema as Schema[Name] extends { relation: string } ? Name : never]: () => Declared<Schema[Name]>;
  };
