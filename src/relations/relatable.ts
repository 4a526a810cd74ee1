import { InvalidQueryError, ModelNotFoundError } from "../errors.js";
import { setRawAttribute } from "../model/attributes.js";
import { type BaseModel, isStored, stateOf } from "../model/base-model.js";
import type { ModelClass } from "../model/classes.js";
import { ownRow } from "../model/in-place.js";
import { loadedRelations, peekRelations } from "../model/loaded-relations.js";
import { type ModelMeta, metaFor } from "../model/meta.js";
import { ActiveRecord } from "../model/record.js";
import { copyStateFrom, rowNotFound } from "../model/snapshots.js";
import type { EagerLoads } from "../query/state.js";
import type { Attribute } from "../query/table-metadata.js";
import type { Key, Self } from "../query/types.js";
import { listOf, type Values } from "../schema/data.js";
import { type BelongsTo, belongsTo } from "./belongs-to.js";
import { type BelongsToMany, belongsToMany, type PivotKeys } from "./belongs-to-many.js";
import { isRelation, relationsOf, targetOf, unknownRelation } from "./discovery.js";
import { loadRelations, merged, parseLoads } from "./eager.js";
import { type HasMany, type HasOne, has, morphHas } from "./has.js";
import { referencedKey } from "./keys.js";
import { type MorphTo, morphTo } from "./morph-to.js";
import { type Pivot, sourceOf } from "./pivot.js";
import { hiddenKeys, withinScopes } from "./pivot-fence.js";
import { PivotWriter } from "./pivot-writer.js";
import { newQuery, type Paths } from "./query.js";
import type { Relation } from "./relation.js";
import { chain, type HasManyThrough, type HasOneThrough, Through } from "./through.js";
import type { Constraints, Loaded, MaybeLoaded, ModelOf, RelationMark, Scoped, Tallied } from "./types.js";

type ThroughKeys = [firstKey?: string, secondKey?: string, localKey?: string, secondLocalKey?: string];
type MorphKeys = [name: string, typeColumn?: string, idColumn?: string, localKey?: string];

function relatedMeta(model: BaseModel, target: unknown): ModelMeta {
  const owner = metaFor(model);
  return owner.related(targetOf(target, `A relation of ${owner.label}`));
}

function hasThrough(
  isSingle: boolean,
  model: BaseModel,
  related: unknown,
  middle: unknown,
  [firstKey, secondKey, localKey, secondLocalKey]: ThroughKeys,
): never {
  const first = has(false, model, relatedMeta(model, middle), firstKey, localKey);
  const probe = first.meta.info.newPrototypeInstance(first.meta.chosenConnection);
  return chain(first, has(false, probe, relatedMeta(model, related), secondKey, secondLocalKey), isSingle) as never;
}

/** The relations that are loaded on a model, at every depth. */
function loadedTree(model: BaseModel, above: readonly BaseModel[] = []): EagerLoads {
  const loaded = peekRelations(model);
  const relations = above.includes(model) ? [] : Object.entries({ ...stateOf(model).outdated, ...loaded });
  const { info } = metaFor(model);
  return new Map(
    relations
      .filter(([name]) => info.relations.has(name))
      .map(([name, value]) => {
        const nested = (listOf(value ?? []) as BaseModel[]).reduce<EagerLoads>(
          (all, child) => merged(all, loadedTree(child, [...above, model])),
          new Map(),
        );
        return [name, { constraints: [], nested }];
      }),
  );
}

/** A model's relations: how they are declared, and how they are loaded. Arguments follow Laravel's order and defaults. */
export class Relatable extends ActiveRecord {
  /** The relations that are loaded. `with()` and `load()` make theirs certain for the type checker. */
  get relations(): MaybeLoaded<this> {
    return loadedRelations(this) as never;
  }

  /** One model that holds this one's key. */
  hasOne<Class extends ModelClass>(
    related: Class,
    foreignKey?: string,
    localKey?: string,
  ): Scoped<HasOne<ModelOf<Class>>, Class> {
    return has(true, this, relatedMeta(this, related), foreignKey, localKey) as never;
  }

  /** The models that hold this one's key. */
  hasMany<Class extends ModelClass>(
    related: Class,
    foreignKey?: string,
    localKey?: string,
  ): Scoped<HasMany<ModelOf<Class>>, Class> {
    return has(false, this, relatedMeta(this, related), foreignKey, localKey) as never;
  }

  /** The model whose key this one holds. The column defaults to the method's name and `_id`. */
  belongsTo<Class extends ModelClass>(
    related: Class,
    foreignKey?: string,
    ownerKey?: string,
  ): Scoped<BelongsTo<ModelOf<Class>>, Class> {
    return belongsTo(this, relatedMeta(this, related), foreignKey, ownerKey) as never;
  }

  /** The models that a pivot table pairs with this one. The table defaults to both names in alphabetical order. */
  belongsToMany<Class extends ModelClass>(
    related: Class,
    ...keys: PivotKeys
  ): Scoped<BelongsToMany<ModelOf<Class>>, Class> {
    return belongsToMany(this, relatedMeta(this, related), keys) as never;
  }

  /** One model that holds the key of one that holds this one's. */
  hasOneThrough<Class extends ModelClass>(
    related: Class,
    through: ModelClass,
    ...keys: ThroughKeys
  ): Scoped<HasOneThrough<ModelOf<Class>>, Class> {
    return hasThrough(true, this, related, through, keys);
  }

  /** The models that hold the keys of those that hold this one's. */
  hasManyThrough<Class extends ModelClass>(
    related: Class,
    through: ModelClass,
    ...keys: ThroughKeys
  ): Scoped<HasManyThrough<ModelOf<Class>>, Class> {
    return hasThrough(false, this, related, through, keys);
  }

  /** Starts a chain of relations of any kind and depth: `this.through(this.albums()).has("tracks")`. */
  through<First extends RelationMark>(first: First): Through<First>;
  /** By name, which the type checker cannot follow. */
  through(first: string): { has<M = Values>(name: string, type?: ModelClass): HasManyThrough<M> };
  through(first: unknown): unknown {
    const { info } = metaFor(this);
    const relation =
      typeof first === "string" && info.relations.has(first) ? Reflect.get(this, first, this) : undefined;
    const start: unknown = typeof relation === "function" ? relation.call(this) : first;
    if (!isRelation(start)) throw unknownRelation(info, first);
    return new Through(start);
  }

  /** One model that holds this one's class and key, in `<name>_type` and `<name>_id`. */
  morphOne<Class extends ModelClass>(related: Class, ...keys: MorphKeys): Scoped<HasOne<ModelOf<Class>>, Class> {
    return morphHas(true, this, relatedMeta(this, related), ...keys) as never;
  }

  /** The models that hold this one's class and key, in `<name>_type` and `<name>_id`. */
  morphMany<Class extends ModelClass>(related: Class, ...keys: MorphKeys): Scoped<HasMany<ModelOf<Class>>, Class> {
    return morphHas(false, this, relatedMeta(this, related), ...keys) as never;
  }

  /** The model whose class and key this one holds. Give the classes as `morphTo<Post | Video>()`. */
  morphTo<M = Relatable>(name?: string, typeColumn?: string, idColumn?: string, ownerKey?: string): MorphTo<M> {
    return morphTo(this, name, typeColumn, idColumn, ownerKey) as never;
  }

  /** Many-to-many through a pivot that holds this model's class and key. */
  morphToMany<Class extends ModelClass>(
    related: Class,
    name: string,
    ...keys: PivotKeys
  ): Scoped<BelongsToMany<ModelOf<Class>>, Class> {
    return belongsToMany(this, relatedMeta(this, related), keys, { name, side: "own" }) as never;
  }

  /** The inverse of `morphToMany`, for one class. */
  morphedByMany<Class extends ModelClass>(
    related: Class,
    name: string,
    ...keys: PivotKeys
  ): Scoped<BelongsToMany<ModelOf<Class>>, Class> {
    return belongsToMany(this, relatedMeta(this, related), keys, { name, side: "other" }) as never;
  }

  /** Loads relations afresh, as `with()` does, and gives this model. */
  load<M, Path extends string>(this: Self<M>, ...paths: Paths<M, Path>): Promise<Loaded<M, Path> & this>;
  load<M, Path extends string>(this: Self<M>, constraints: Constraints<M, Path>): Promise<Loaded<M, Path> & this>;
  async load(...args: unknown[]): Promise<unknown> {
    await loadRelations([this], parseLoads(metaFor(this), args), {});
    return this;
  }

  /** As `load`, for the relations that are not loaded yet. */
  loadMissing<M, Path extends string>(this: Self<M>, ...paths: Paths<M, Path>): Promise<Loaded<M, Path> & this>;
  loadMissing<M, Path extends string>(
    this: Self<M>,
    constraints: Constraints<M, Path>,
  ): Promise<Loaded<M, Path> & this>;
  async loadMissing(...args: unknown[]): Promise<unknown> {
    await loadRelations([this], parseLoads(metaFor(this), args), { onlyMissing: true });
    return this;
  }

  /** Adds counts, as `withCount()` does, and gives this model. */
  loadCount<M, Path extends string>(
    this: Self<M>,
    ...relations: Paths<M, Path>
  ): Promise<Tallied<Path, "count", number> & this>;
  loadCount<M, Path extends string>(
    this: Self<M>,
    constraints: Constraints<M, Path>,
  ): Promise<Tallied<Path, "count", number> & this>;
  async loadCount(...args: unknown[]): Promise<unknown> {
    const meta = metaFor(this);
    const counted = await (ownRow(newQuery(meta), this).tally("count", args) as Relation<Values>).first();
    if (!counted) throw rowNotFound(meta);
    for (const name of Object.keys(counted))
      if (
        !meta.attributes.has(name) &&
        !meta.instanceFields.includes(name) &&
        !(meta.isSchemaless && name in this && !name.endsWith("_count"))
      )
        setRawAttribute(meta.info, this, name, counted[name]);
    return this;
  }

  /** Whether a relation is loaded. */
  relationLoaded(name: keyof this & string): boolean {
    return peekRelations(this)?.[name] !== undefined;
  }

  /** A new model of this one's row, trashed or not; or null if the row is gone. */
  fresh<M, Path extends string = never>(
    this: Self<M>,
    ...paths: Paths<M, Path>
  ): Promise<(Loaded<M, Path> & this) | null>;
  async fresh(...args: unknown[]): Promise<unknown> {
    const meta = metaFor(this);
    return isStored(this)
      ? ownRow(newQuery(meta), this)
          .edit({ eager: parseLoads(meta, args) })
          .first()
      : null;
  }

  /** Reads its row and its loaded relations again. Unsaved changes are dropped. */
  async refresh(): Promise<this> {
    const meta = metaFor(this);
    const current = await ownRow(newQuery(meta), this)
      .edit({ eager: loadedTree(this) })
      .first();
    if (!current) throw rowNotFound(meta);
    Object.assign(stateOf(this), { relations: undefined, loadedKeys: undefined, outdated: undefined });
    return copyStateFrom(meta, this, current as BaseModel) as this;
  }

  /** Makes `relatedKeys` the only ones that a pivot table pairs with `key`, all or nothing. */
  async sync(
    table: string,
    foreignKey: string,
    relatedKey: string,
    key: Key,
    relatedKeys: readonly Key[],
  ): Promise<void> {
    if (!Array.isArray(relatedKeys)) throw new InvalidQueryError("sync() needs an array of related keys.");
    const meta = metaFor(this);
    const isThis = (known: Pivot): boolean =>
      known.table === table && known.own.column === foreignKey && known.other.column === relatedKey;
    const declared = relationsOf(meta.info, () => {})
      .flatMap(({ fact }) => (fact?.kind === "pivot" ? [fact.pivot] : []))
      .find(isThis);
    const pivot: Pivot = declared ?? {
      table,
      own: { column: foreignKey, meta, key: referencedKey(meta, undefined) },
      other: { column: relatedKey },
      extras: {},
      hasTimestamps: false,
    };
    const { own, other } = pivot;
    const ownKey = (own.key as Attribute).field;
    if ((await hiddenKeys(withinScopes(meta), ownKey, [key])).size > 0) throw new ModelNotFoundError(meta.label);
    const visibility = other.meta && { named: withinScopes(other.meta), unnamed: newQuery(other.meta) };
    const writer = new PivotWriter(pivot, sourceOf(pivot), key, undefined, {}, visibility);
    await writer.sync(writer.parse(relatedKeys), true);
  }
}
