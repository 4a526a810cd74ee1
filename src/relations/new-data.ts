import type { Input, Key } from "../query/types.js";
import type { IsStrict } from "../schema/type-options.js";
import type { ChildKeys, ParentKey } from "./key-types.js";
import type { Methods, RelationAt } from "./types.js";

// The types of what `create` takes. A relation's type is looked at only if the data names it, or models that create each
// other would be circular.

type Needed<M> = keyof M extends infer Mark ? (Mark extends `~needs:${infer Name}` ? Name : never) : never;

type Demanded<M, Names> = { [Name in Names & keyof Input<M>]: Exclude<Input<M>[Name], undefined> };

/** Further down, a key may come from a relation that the types do not follow. */
type NestedData<M, Relation> = IsStrict extends true
  ? WithRelations<M> & Demanded<M, Exclude<Needed<M>, ChildKeys<Relation> | ChildKeys<unknown>>>
  : WithRelations<M>;

type NestedValue<Relation> = Relation extends { readonly "~related": infer M }
  ? Relation extends { readonly "~single": true }
    ? M | NestedData<M, Relation> | null
    : readonly (
        | M
        | NestedData<M, Relation>
        | ("attach" extends keyof Relation ? Extract<Key, string | number | bigint> : never)
      )[]
  : never;

type WithRelations<M> = Input<M> & { [Name in Methods<M>]?: NestedValue<RelationAt<M, Name>> };

/** The names that a new model's data may have. */
export type DataKey<M> = IsStrict extends true ? keyof WithRelations<M> : string;

/** The columns that a query gives to new rows. */
export type PresetKeys<Q> =
  | (Q extends { readonly "~presets": infer Presets } ? keyof Presets : never)
  | (Q extends { readonly "~relation": true } ? ChildKeys<Q> : never);

type KeysFromParents<M, Given> = Given extends Methods<M> ? ParentKey<RelationAt<M, Given>, Given> : never;

/** A new model's attributes and relations. `Given` are the names in the data, and `Preset` those that its query sets. */
export type NewData<M, Given extends PropertyKey = never, Preset = never> = IsStrict extends true
  ? WithRelations<M> & { [Name in Given]?: unknown } & NoInfer<
        Demanded<M, Exclude<Needed<M>, Preset | KeysFromParents<M, Given>>>
      >
  : Input<M> | WithRelations<M>;

export type CreateArguments<
  M,
  Given extends PropertyKey,
  Preset = never,
  Rest extends unknown[] = [],
> = IsStrict extends true
  ? [Exclude<Needed<M>, Preset>] extends [never]
    ? [data?: NewData<M, Given, Preset>, ...Rest]
    : [data: NewData<M, Given, Preset>, ...Rest]
  : [data?: NewData<M>, ...Rest];
