import { InvalidQueryError, ModelNotFoundError } from "../errors.js";
import { copyStateFrom } from "../model/attributes.js";
import {
  type BaseModel,
  isStored,
  loadedRelations,
  peekRelations,
  relationsBelow,
  stateOf,
} from "../model/base-model.js";
import type { ModelClass } from "../model/classes.js";
import { type ModelMeta, metaFor, metaOf } from "../model/meta.js";
import { ownRow } from "../model/own-rows.js";
import { rowNotFound } from "../model/persister.js";
import { ActiveRecord } from "../model/record.js";
import { readFirst } from "../query/execute.js";
import type { EagerLoads } from "../query/state.js";
import { builderFor, changed, queryOn, STATE } from "../query/state.js";
import type { Attribute } from "../query/table-metadata.js";
import type { Key, Overridable, Self } from "../query/types.js";
import { listOf, type Values } from "../schema/data.js";
import type { BelongsTo, MorphTo } from "./belongs-to.js";
import { belongsToRelation, morphToRelation } from "./belongs-to.js";
import type { BelongsToMany, PivotKeys } from "./belongs-to-many.js";
import { belongsToManyRelation } from "./belongs-to-many.js";
import type { RelationState } from "./definition.js";
import { boundTo } from "./definition.js";
import { isRelation, relationsOf, runningRelation, targetOf, unknownRelation } from "./discovery.js";
import { eagerLoad } from "./eager-loader.js";
import { mergeLoads, parseLoads } from "./eager-loads.js";
import type { HasMany, HasOne, MorphKeys } from "./has.js";
import { hasRelation, morphHasRelation } from "./has.js";
import type { KeyName, ToChildren, ToParent } from "./key-types.js";
import { referencedKey } from "./keys.js";
import { countOnto } from "./loading.js";
import { type Pivot, sourceOf } from "./pivot.js";
import { hiddenKeys, withinScopes } from "./pivot-fence.js";
import { PivotWriter } from "./pivot-writer.js";
import type { Paths } from "./query.js";
import { chain, type HasManyThrough, type HasOneThrough, Through } from "./through.js";
import { type Tree, treeRelation } from "./trees.js";
import type {
  Constraints,
  Loadable,
  Loaded,
  LoadedBy,
  MaybeLoaded,
  ModelOf,
  RelationMark,
  Scoped,
  Tallied,
} from "./types.js";

type ThroughKeys = [firstKey?: string, secondKey?: string, localKey?: string, secondLocalKey?: string];

function relatedMeta(model: BaseModel, target: unknown): ModelMeta {
  const owner = metaFor(model);
  return owner.related(targetOf(target, `A relation of ${owner.label}`));
}

function relationFor(parent: BaseModel, state: RelationState): never {
  return builderFor(boundTo(state, parent)) as never;
}

/** A relation that depends only on its two models and on `signature`. Its keys are worked out once. */
function directRelation(
  parent: BaseModel,
  target: unknown,
  signature: string,
  define: (owner: ModelMeta, related: ModelMeta) => RelationState,
): never {
  const [owner, related] = [metaFor(parent), relatedMeta(parent, target)];
  const known = owner.relationStates.get(related) ?? new Map<string, unknown>();
  const state = (known.get(signature) as RelationState | undefined) ?? define(owner, related);
  owner.relationStates.set(related, known.set(signature, state));
  return relationFor(parent, state);
}

function hasThrough(
  isSingle: boolean,
  model: BaseModel,
  related: unknown,
  middle: unknown,
  [firstKey, secondKey, localKey, secondLocalKey]: ThroughKeys,
): never {
  const first = hasRelation(false, metaFor(model), relatedMeta(model, middle), firstKey, localKey);
  const second = hasRelation(
    false,
    metaOf(first.source.info, first.source.chosenConnection),
    relatedMeta(model, related),
    secondKey,
    secondLocalKey,
  );
  return relationFor(model, chain(first, second, isSingle));
}

/** The relations that are loaded on a model, at every depth. */
function loadedTree(model: BaseModel, above: readonly BaseModel[] = []): EagerLoads {
  const loaded = relationsBelow(model);
  const relations = above.includes(model) ? [] : Object.entries({ ...stateOf(model).outdated, ...loaded });
  const { info } = metaFor(model);
  return new Map(
    relations
      .filter(([name]) => info.relations.has(name))
      .map(([name, value]) => {
        const nested = (listOf(value ?? []) as BaseModel[]).reduce<EagerLoads>(
          (all, child) => mergeLoads(all, loadedTree(child, [...above, model])),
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

  /**
   * One model that holds this one's key.
   *
   * @example
   * return this.hasOne(Price, "product_id");
   */
  hasOne<Class extends ModelClass, ForeignKey extends string = never>(
    related: Class,
    foreignKey?: KeyName<ForeignKey>,
    localKey?: string,
  ): Scoped<HasOne<ModelOf<Class>>, Class> & ToChildren<NoInfer<ForeignKey>> {
    return directRelation(this, related, `hasOne ${foreignKey} ${localKey}`, (owner, target) =>
      hasRelation(true, owner, target, foreignKey, localKey),
    );
  }

  /**
   * The models that hold this one's key.
   *
   * @example
   * return this.hasMany(Post, "user_id");
   */
  hasMany<Class extends ModelClass, ForeignKey extends string = never>(
    related: Class,
    foreignKey?: KeyName<ForeignKey>,
    localKey?: string,
  ): Scoped<HasMany<ModelOf<Class>>, Class> & ToChildren<NoInfer<ForeignKey>> {
    return directRelation(this, related, `hasMany ${foreignKey} ${localKey}`, (owner, target) =>
      hasRelation(false, owner, target, foreignKey, localKey),
    );
  }

  /**
   * The model whose key this one holds. The column defaults to the method's name and `_id`.
   *
   * @example
   * return this.belongsTo(User, "user_id");
   */
  belongsTo<Class extends ModelClass, ForeignKey extends string = never>(
    related: Class,
    foreignKey?: KeyName<ForeignKey>,
    ownerKey?: string,
  ): ToParent<Scoped<BelongsTo<ModelOf<Class>>, Class>, Class, ForeignKey> {
    const column = foreignKey ?? `${runningRelation("belongsTo")}()`;
    return directRelation(this, related, `belongsTo ${column} ${ownerKey}`, (owner, target) =>
      belongsToRelation(owner, target, foreignKey, ownerKey),
    );
  }

  /**
   * The models that a pivot table pairs with this one. The table defaults to both names in alphabetical order.
   *
   * @example
   * return this.belongsToMany(Tag, "post_tag", "post_id", "tag_id");
   */
  belongsToMany<Class extends ModelClass>(
    related: Class,
    ...keys: PivotKeys
  ): Scoped<BelongsToMany<ModelOf<Class>>, Class> {
    return relationFor(this, belongsToManyRelation(metaFor(this), relatedMeta(this, related), keys));
  }

  /** One model that holds the key of one that holds this one's. */
  hasOneThrough<Class extends ModelClass>(
    related: Class,
    through: ModelClass,
    ...keys: ThroughKeys
  ): Scoped<HasOneThrough<ModelOf<Class>>, Class> {
    return hasThrough(true, this, related, through, keys);
  }

  /**
   * The models that hold the keys of those that hold this one's.
   *
   * @example
   * return this.hasManyThrough(Comment, Post);
   */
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
    return new Through(start[STATE]);
  }

  /** One model that holds this one's class and key, in `<name>_type` and `<name>_id`. */
  morphOne<Class extends ModelClass>(related: Class, ...keys: MorphKeys): Scoped<HasOne<ModelOf<Class>>, Class> {
    return relationFor(this, morphHasRelation(true, metaFor(this), relatedMeta(this, related), ...keys));
  }

  /**
   * The models that hold this one's class and key, in `<name>_type` and `<name>_id`.
   *
   * @example
   * return this.morphMany(Comment, "subject");
   */
  morphMany<Class extends ModelClass>(related: Class, ...keys: MorphKeys): Scoped<HasMany<ModelOf<Class>>, Class> {
    return relationFor(this, morphHasRelation(false, metaFor(this), relatedMeta(this, related), ...keys));
  }

  /** The model whose class and key this one holds. Give the classes as `morphTo<Post | Video>()`. */
  morphTo<M = Relatable>(name?: string, typeColumn?: string, idColumn?: string, ownerKey?: string): MorphTo<M> {
    return relationFor(this, morphToRelation(this, name, typeColumn, idColumn, ownerKey));
  }

  /** Many-to-many through a pivot that holds this model's class and key. */
  morphToMany<Class extends ModelClass>(
    related: Class,
    name: string,
    ...keys: PivotKeys
  ): Scoped<BelongsToMany<ModelOf<Class>>, Class> {
    return relationFor(
      this,
      belongsToManyRelation(metaFor(this), relatedMeta(this, related), keys, { name, side: "own" }),
    );
  }

  /** The inverse of `morphToMany`, for one class. */
  morphedByMany<Class extends ModelClass>(
    related: Class,
    name: string,
    ...keys: PivotKeys
  ): Scoped<BelongsToMany<ModelOf<Class>>, Class> {
    return relationFor(
      this,
      belongsToManyRelation(metaFor(this), relatedMeta(this, related), keys, { name, side: "other" }),
    );
  }

  /**
   * Every model below this one, in a table whose rows point at their parents, nearest first. The column defaults to `parent_id`.
   *
   * @example
   * subcategories() {
   *   return this.descendants("parent_id");
   * }
   */
  descendants<Name extends string>(parentKey?: Name): Overridable<Name, Tree<this>>;
  descendants<Name extends string>(parentKey: Name, localKey: Overridable<Name, string>): Overridable<Name, Tree<this>>;
  descendants(parentKey?: string, localKey?: string): unknown {
    return relationFor(this, treeRelation("descendants", metaFor(this), parentKey, localKey));
  }

  /** Every model above this one in such a table, from its parent up. */
  ancestors<Name extends string>(parentKey?: Name): Overridable<Name, Tree<this>>;
  ancestors<Name extends string>(parentKey: Name, localKey: Overridable<Name, string>): Overridable<Name, Tree<this>>;
  ancestors(parentKey?: string, localKey?: string): unknown {
    return relationFor(this, treeRelation("ancestors", metaFor(this), parentKey, localKey));
  }

  /**
   * Loads relations afresh, as `with()` does, and gives this model.
   *
   * @example
   * const { relations } = await user.load("posts");
   */
  load<M, Path extends string = never, Keys extends string = Path, const Spec = unknown>(
    this: Self<M>,
    ...relations: Loadable<M, Path, Keys, Spec>[]
  ): Promise<LoadedBy<M, Path, Keys, Spec> & this>;
  async load(...args: unknown[]): Promise<unknown> {
    await eagerLoad([this], parseLoads(metaFor(this), args), {});
    return this;
  }

  /** As `load`, for the relations that are not loaded yet. */
  loadMissing<M, Path extends string = never, Keys extends string = Path, const Spec = unknown>(
    this: Self<M>,
    ...relations: Loadable<M, Path, Keys, Spec>[]
  ): Promise<LoadedBy<M, Path, Keys, Spec> & this>;
  async loadMissing(...args: unknown[]): Promise<unknown> {
    await eagerLoad([this], parseLoads(metaFor(this), args), { onlyMissing: true });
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
    await countOnto([this], args);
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
    if (!isStored(this)) return null;
    return (
      (
        await readFirst(changed(ownRow(meta, this), { eager: mergeLoads(meta.defaultLoads, parseLoads(meta, args)) }))
      )[0] ?? null
    );
  }

  /** Reads its row and its loaded relations again. Unsaved changes are dropped. */
  async refresh(): Promise<this> {
    const meta = metaFor(this);
    const [current] = await readFirst(
      changed(ownRow(meta, this), { eager: loadedTree(this), passthrough: stateOf(this).passthrough }),
    );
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
      .flatMap(({ implied }) => (implied?.kind === "pivot" ? [implied.pivot] : []))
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
    const visibility = other.meta && { named: withinScopes(other.meta), unnamed: queryOn(other.meta) };
    const writer = new PivotWriter(pivot, sourceOf(pivot), key, undefined, {}, visibility);
    await writer.sync(writer.parse(relatedKeys), true);
  }
}
