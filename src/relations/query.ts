import { EAGER_STRATEGIES } from "../connection/config.js";
import type { EagerStrategy } from "../drivers/options.js";
import { badInput, InvalidQueryError } from "../errors.js";
import type { ModelClass } from "../model/classes.js";
import { withoutEvents } from "../model/hook-context.js";
import type { MetaPlugin, ModelMeta } from "../model/meta.js";
import type { ModelState } from "../model/queries.js";
import {
  createFromData,
  createModel,
  deleteOrRestore,
  deleteOrRestoreKeys,
  deleteReturningModels,
  firstOrCreate,
  firstOrNew,
  makeModel,
  onlyTrashed,
  patchMany,
  updateById,
  updateMany,
  updateUnlessNew,
} from "../model/queries.js";
import { queryClassFor } from "../model/query-class.js";
import { softDeleteAssignment } from "../model/removal.js";
import { conditionOf, isKeyList } from "../query/conditions.js";
import { QueryBuilder, refuseKey, run } from "../query/query-builder.js";
import type { BooleanOperator, Builder } from "../query/state.js";
import { addWhere, builderFor, changed, queryOn, STATE, update } from "../query/state.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import type {
  ColumnPath,
  Comparator,
  Input,
  Key,
  LikeOperator,
  Match,
  Operand,
  RowOf,
  Total,
  ValueAt,
  Yields,
} from "../query/types.js";
import { checkData } from "../query/values.js";
import { listOf, type Values } from "../schema/data.js";
import { type ChangeListener, type Watcher, type WatchOptions, watch } from "../watch/watcher.js";
import type { RelationAggregate } from "./aggregates.js";
import { belongsToCondition, relationCondition, withRelationAggregates } from "./aggregates.js";
import { linkSiblings } from "./autoload.js";
import { eagerLoad } from "./eager-loader.js";
import { defaultLoadsOf, mergeLoads, parseLoads, withoutLoads } from "./eager-loads.js";
import { joinRelation, relatedValue } from "./joins.js";
import type { CreateArguments, DataKey, NewData, PresetKeys } from "./new-data.js";
import { planPrefetch } from "./prefetch.js";
import type {
  AnyModel,
  Constraints,
  LastRelation,
  Loadable,
  Loaded,
  LoadedBy,
  RelationPath,
  Tallied,
} from "./types.js";

export type Paths<M, Path extends string> = (RelationPath<M, Path> | readonly RelationPath<M, Path>[])[];
export type Narrowing<M, Path> = (query: NoInfer<LastRelation<M, Path>>) => unknown;
export type RelatedColumn<M, Path> = ColumnPath<RowOf<LastRelation<M, Path>>>;
export type RelatedValue<M, Path, Column> = ValueAt<RowOf<LastRelation<M, Path>>, Column>;
export type RelatedComparison<M, Path, Column> =
  | [value: Operand<RowOf<LastRelation<M, Path>>, Column>]
  | [operator: Comparator | LikeOperator, value: Operand<RowOf<LastRelation<M, Path>>, Column>];
export type AggregateTarget<M, Path extends string> = RelationPath<M, Path> | Constraints<M, Path>;

/**
 * A query for models. It adds the writes that run hooks, soft deletes, and relations. Extend it to give a model typed
 * methods of its own.
 *
 * @example
 * class PostQuery extends Query<Post> {
 *   async titles(this: PostQuery): Promise<string[]> {
 *     return this.orderBy("title").pluck("title");
 *   }
 * }
 * class Post extends Model {
 *   static queryClass = PostQuery;
 * }
 */
export class Query<in out M> extends QueryBuilder<M> {
  /** @internal */
  declare [STATE]: ModelState;

  // Making and saving models.

  /** A new model that is not saved yet. */
  make(data: Input<M> = {}): M {
    return makeModel(this[STATE], data) as M;
  }

  /**
   * Saves a new model, and gives it. The data may hold data or models for its relations, and then all or nothing is saved.
   *
   * @example
   * await User.create({ name: "Ada", posts: [{ title: "Hello", tags: [tag] }] });
   */
  create<Given extends DataKey<M> = never>(...data: CreateArguments<M, Given, PresetKeys<this>>): Promise<M>;
  async create(data: unknown = {}): Promise<M> {
    return run(this, (state) => createModel(state, data)) as never;
  }

  /** As `create`, but ignores `fillable` and `guarded`. */
  async forceCreate<Given extends DataKey<M> = never>(data: NewData<M, Given, PresetKeys<this>>): Promise<M> {
    return run(this, (state) => createModel(state, data, true)) as never;
  }

  /** As `create`, with no hooks or observers. */
  createQuietly<Given extends DataKey<M> = never>(...data: CreateArguments<M, Given, PresetKeys<this>>): Promise<M>;
  async createQuietly(data: unknown = {}): Promise<M> {
    return withoutEvents(() => this.create(data as never));
  }

  /**
   * Saves many new models, all or none, and gives them in the same order.
   *
   * @example
   * const tags = await Tag.createMany([{ name: "node" }, { name: "sql" }]);
   */
  async createMany<Given extends DataKey<M> = never>(
    rows: readonly NewData<M, Given, PresetKeys<this>>[],
  ): Promise<M[]> {
    if (!Array.isArray(rows)) throw badInput("body", "createMany() takes an array.");
    return run(this, (state) => createFromData(state, rows)) as never;
  }

  /** The first match, or else a new model with both sets of values that is not saved yet. */
  async firstOrNew(match: Match<M> = {}, values: Input<M> = {}): Promise<RowOf<this>> {
    return run(this, (state) => firstOrNew(state, match, values)) as never;
  }

  /**
   * The first match, or else a new model with both sets of values. Callers at the same moment get the same row.
   *
   * @example
   * const tag = await Tag.firstOrCreate({ name: "node" }, { colour: "green" });
   */
  async firstOrCreate(match: Match<M> = {}, values: Input<M> = {}): Promise<RowOf<this>> {
    return run(this, (state) => firstOrCreate(state, match, values)) as never;
  }

  /**
   * Updates the first match with `values`, or creates it.
   *
   * @example
   * await Price.updateOrCreate({ sku: "a-1" }, { cents: 250 });
   */
  async updateOrCreate(match: Match<M>, values: Input<M> = {}): Promise<RowOf<this>> {
    return run(this, async (state) => updateUnlessNew(await firstOrCreate(state, match, values), values)) as never;
  }

  /** Updates the row with this key, and gives its model, or null if there is none. */
  async updateById(key: Key, values: Input<M>): Promise<RowOf<this> | null> {
    return run(this, (state) => updateById(state, key, values)) as never;
  }

  /** Gives the rows with these keys the same values, all or none. Returns how many there were. */
  async updateMany(keys: readonly Key[], values: Input<M>): Promise<number> {
    return run(this, (state) => updateMany(state, keys, values));
  }

  /** Gives each row its own values, all or none. Each object holds its row's key. Returns the models in the same order. */
  async patchMany(patches: readonly Input<M>[]): Promise<M[]> {
    return run(this, (state) => patchMany(state, patches)) as never;
  }

  /**
   * Reports the rows that enter this query, change in it and leave it, once those changes are committed. The scopes stay as
   * they are now. The model needs `static watchable = true`.
   *
   * @example
   * const watcher = await Post.where("status", "live").watch(({ type, key, model }) => console.log(type, key, model));
   * await watcher.close();
   */
  watch(
    ...args: [listener: ChangeListener<RowOf<this>>, options?: WatchOptions] | [options?: WatchOptions]
  ): Promise<Watcher<RowOf<this>>> {
    return run(this, (state) => watch(state, args)) as never;
  }

  // Deleting and restoring.

  /**
   * Includes soft-deleted rows, unless it is given false.
   *
   * @example
   * await Post.withTrashed(user.isAdmin).get();
   */
  withTrashed(isIncluded = true): this {
    softDeleteAssignment(this[STATE].source);
    const others = this[STATE].withoutScopes.filter((name) => name !== SOFT_DELETES);
    return update(this, { withoutScopes: isIncluded ? [...others, SOFT_DELETES] : others });
  }

  /** Keeps only soft-deleted rows. */
  onlyTrashed(): this {
    return update(this, onlyTrashed(this[STATE]));
  }

  /** Deletes every matching row, softly where the model has soft deletes, and gives their number. No hooks run. */
  override async delete(...nothing: []): Promise<number> {
    refuseKey("delete", nothing);
    return run(this, (state) => deleteOrRestore(state, "delete", false));
  }

  /** As `delete`, and gives the models that it deleted. */
  override async deleteReturning(): Promise<RowOf<this>[]> {
    return run(this, deleteReturningModels) as never;
  }

  /** Removes the matching rows for good. Trashed ones match only after `withTrashed()` or `onlyTrashed()`. */
  async forceDelete(...nothing: []): Promise<number> {
    refuseKey("delete", nothing);
    return run(this, (state) => deleteOrRestore(state, "forceDelete", false));
  }

  /** Brings back the matching soft-deleted rows, and gives their number. */
  async restore(...nothing: []): Promise<number> {
    refuseKey("restore", nothing);
    return run(this, (state) => deleteOrRestore(state, "restore", false));
  }

  /** Deletes the rows with these keys, all or none, with their hooks. Returns how many there were. */
  async deleteMany(keys: readonly Key[]): Promise<number> {
    return run(this, (state) => deleteOrRestoreKeys(state, "delete", keys));
  }

  /** Restores the rows with these keys, all or none, with their hooks. Returns how many there were. */
  async restoreMany(keys: readonly Key[]): Promise<number> {
    return run(this, (state) => deleteOrRestoreKeys(state, "restore", keys));
  }

  /** As `deleteMany`, for one key or model, or several. */
  async destroy(...keys: (Key | M | readonly (Key | M)[])[]): Promise<number> {
    return run(this, (state) =>
      deleteOrRestoreKeys(
        state,
        "delete",
        keys.flatMap((key): unknown[] => (isKeyList(state.source, key) ? key : [key])),
      ),
    );
  }

  /** Deletes the row with this key. False when there is none. */
  async deleteById(key: Key): Promise<boolean> {
    return (await run(this, (state) => deleteOrRestoreKeys(state, "delete", [key]))) > 0;
  }

  /** Restores the trashed row with this key. False when there is none. */
  async restoreById(key: Key): Promise<boolean> {
    return (await run(this, (state) => deleteOrRestoreKeys(state, "restore", [key]))) > 0;
  }

  /** Removes the row with this key for good, trashed or not. False when there is none. */
  async forceDeleteById(key: Key): Promise<boolean> {
    return (await run(this, (state) => deleteOrRestoreKeys(state, "forceDelete", [key]))) > 0;
  }

  // Relations.

  /**
   * Loads relations with the results, one query for each. They are then in `relations`.
   *
   * @example
   * const users = await User.with("posts.comments");
   * users[0].relations.posts;
   * await User.with({ posts: (query) => query.latest().limit(3) });
   */
  with<Path extends string = never, Keys extends string = Path, const Spec = unknown>(
    ...relations: Loadable<M, Path, Keys, Spec>[]
  ): Yields<LoadedBy<M, Path, Keys, Spec>> & this;
  with<Path extends string, Result = unknown>(
    path: RelationPath<M, Path>,
    constrain: (query: NoInfer<LastRelation<M, Path>>) => Result,
  ): Yields<Loaded<M, Path, Record<Path, () => Result>>> & this;
  with(...args: unknown[]): this {
    const { eager, source } = this[STATE];
    return update(this, { eager: mergeLoads(eager, parseLoads(source, args)) });
  }

  /**
   * Asks for the relations together with the results, in one round trip, or only once the results have arrived.
   *
   * @example
   * await Post.whereLike("body", "%slow%").with("author").eagerStrategy("separate");
   */
  eagerStrategy(strategy: EagerStrategy): this {
    if (!EAGER_STRATEGIES.includes(strategy))
      throw new InvalidQueryError('eagerStrategy() takes "together" or "separate".');
    return update(this, { eagerStrategy: strategy });
  }

  /**
   * Makes the first lazy load for one of the results load that relation for all of them, at any depth.
   *
   * @example
   * for (const post of await Post.autoload()) console.log((await post.author())?.name);
   */
  autoload(isOn = true): this {
    return update(this, { autoload: isOn });
  }

  /** Leaves out relations that would be loaded, such as those of the model's `eagerLoads`. */
  without<Path extends string>(...names: Paths<M, Path>): this {
    const { eager, source } = this[STATE];
    const unwanted = parseLoads(source, names);
    return update(this, { eager: eager && withoutLoads(eager, unwanted) });
  }

  /** Loads these relations, and not those of the model's `eagerLoads`. */
  withOnly<Path extends string>(...paths: Paths<M, Path>): Yields<Loaded<M, Path>> & this {
    return update(this, { eager: parseLoads(this[STATE].source, paths) }) as never;
  }

  /**
   * Keeps the models that have a related row which matches, and loads those rows.
   *
   * @example
   * await User.withWhereHas("posts", (query) => query.where("status", "live"));
   */
  withWhereHas<Path extends string>(
    path: RelationPath<M, Path>,
    constrain?: Narrowing<M, Path>,
    operator?: Comparator,
    count?: number,
  ): Yields<Loaded<M, Path>> & this {
    const { eager, source } = this[STATE];
    update(this, { eager: mergeLoads(eager, parseLoads(source, [{ [path]: constrain }])) });
    return whereRelated(this, "and", path.split(":")[0], constrain, operator, count) as never;
  }

  /**
   * Gives values to the relations that ask for them with `wherePassthrough`, at any depth.
   *
   * @example
   * await Product.passthrough({ locale: "nb" }).with("translation");
   */
  passthrough(values: Values): this {
    return update(this, { passthrough: { ...this[STATE].passthrough, ...checkData(this[STATE].source, values) } });
  }

  /**
   * Joins a relation, or each of a path, with its conditions and scopes. Columns then use its name, or that in `"author as a"`.
   *
   * @example
   * await Post.joinRelation("author").where("author.name", "Ada");
   */
  joinRelation<Path extends string>(path: RelationPath<M, Path>, constrain?: Narrowing<M, Path>): this {
    return update(this, joinRelation(this[STATE], "inner", path, constrain));
  }

  /** As `joinRelation`, but keeps the models that have no related row. */
  leftJoinRelation<Path extends string>(path: RelationPath<M, Path>, constrain?: Narrowing<M, Path>): this {
    return update(this, joinRelation(this[STATE], "left", path, constrain));
  }

  /**
   * Keeps the models that belong to a model, or to any of a list. Name the relation if several lead to its class.
   *
   * @example
   * await Post.whereBelongsTo(user);
   */
  whereBelongsTo(parent: AnyModel | readonly AnyModel[], relation?: keyof M & string): this {
    return addWhere(this, "and", belongsToCondition(this[STATE], parent, relation));
  }

  /** The `or` form of `whereBelongsTo`. */
  orWhereBelongsTo(parent: AnyModel | readonly AnyModel[], relation?: keyof M & string): this {
    return addWhere(this, "or", belongsToCondition(this[STATE], parent, relation));
  }

  /** Loads exactly the relations that a serializer will touch. Give it, or its name in `static serializers`. */
  preloadFor(serializer: string | { readonly "~serializer": true } = "default"): this {
    return this.with(this[STATE].source.preloads(serializer) as never);
  }

  /**
   * Keeps the models that have at least one related row, or the count given.
   *
   * @example
   * await User.has("posts", ">=", 3);
   */
  has<Path extends string>(path: RelationPath<M, Path>, operator?: Comparator, count?: number): this {
    return whereRelated(this, "and", path, undefined, operator, count);
  }

  /** The `or` form of `has`. */
  orHas<Path extends string>(path: RelationPath<M, Path>, operator?: Comparator, count?: number): this {
    return whereRelated(this, "or", path, undefined, operator, count);
  }

  /** Keeps the models that have no related row. */
  doesntHave<Path extends string>(path: RelationPath<M, Path>): this {
    return whereRelated(this, "and", path, undefined, "<");
  }

  /** The `or` form of `doesntHave`. */
  orDoesntHave<Path extends string>(path: RelationPath<M, Path>): this {
    return whereRelated(this, "or", path, undefined, "<");
  }

  /**
   * Keeps the models that have a related row which matches.
   *
   * @example
   * await User.whereHas("posts", (query) => query.where("status", "live"));
   */
  whereHas<Path extends string>(
    path: RelationPath<M, Path>,
    constrain?: Narrowing<M, Path>,
    operator?: Comparator,
    count?: number,
  ): this {
    return whereRelated(this, "and", path, constrain, operator, count);
  }

  /** The `or` form of `whereHas`. */
  orWhereHas<Path extends string>(
    path: RelationPath<M, Path>,
    constrain?: Narrowing<M, Path>,
    operator?: Comparator,
    count?: number,
  ): this {
    return whereRelated(this, "or", path, constrain, operator, count);
  }

  /** Keeps the models that have no related row which matches. */
  whereDoesntHave<Path extends string>(path: RelationPath<M, Path>, constrain?: Narrowing<M, Path>): this {
    return whereRelated(this, "and", path, constrain, "<");
  }

  /** The `or` form of `whereDoesntHave`. */
  orWhereDoesntHave<Path extends string>(path: RelationPath<M, Path>, constrain?: Narrowing<M, Path>): this {
    return whereRelated(this, "or", path, constrain, "<");
  }

  /** `whereHas` with one comparison. */
  whereRelation<Path extends string, Column extends RelatedColumn<M, Path>>(
    path: RelationPath<M, Path>,
    column: Column,
    ...value: RelatedComparison<M, Path, Column>
  ): this {
    return whereRelated(this, "and", path, comparing([column, ...value]));
  }

  /** The `or` form of `whereRelation`. */
  orWhereRelation<Path extends string, Column extends RelatedColumn<M, Path>>(
    path: RelationPath<M, Path>,
    column: Column,
    ...value: RelatedComparison<M, Path, Column>
  ): this {
    return whereRelated(this, "or", path, comparing([column, ...value]));
  }

  /** `whereHas` for a `morphTo`, among the given classes, or with `"*"` among all. */
  whereHasMorph<Path extends string, Class extends ModelClass>(
    path: RelationPath<M, Path>,
    types: Class | readonly Class[] | "*",
    constrain?: (query: Query<Class["prototype"]>, type: Class) => unknown,
    operator: Comparator = ">=",
    count = 1,
  ): this {
    return addWhere(this, "and", relationCondition(this[STATE], path, constrain, operator, count, listOf(types)));
  }

  /** The `or` form of `whereHasMorph`. */
  orWhereHasMorph<Path extends string, Class extends ModelClass>(
    path: RelationPath<M, Path>,
    types: Class | readonly Class[] | "*",
    constrain?: (query: Query<Class["prototype"]>, type: Class) => unknown,
    operator: Comparator = ">=",
    count = 1,
  ): this {
    return addWhere(this, "or", relationCondition(this[STATE], path, constrain, operator, count, listOf(types)));
  }

  /** `whereDoesntHave` for a `morphTo`, among the given classes. */
  whereDoesntHaveMorph<Path extends string, Class extends ModelClass>(
    path: RelationPath<M, Path>,
    types: Class | readonly Class[] | "*",
    constrain?: (query: Query<Class["prototype"]>, type: Class) => unknown,
  ): this {
    return addWhere(this, "and", relationCondition(this[STATE], path, constrain, "<", 1, listOf(types)));
  }

  /**
   * Adds the number of related rows, as `posts_count`. It can be sorted and filtered by.
   *
   * @example
   * const [top] = await User.withCount("posts").orderByDesc("posts_count");
   */
  withCount<Path extends string>(...relations: Paths<M, Path>): Yields<Tallied<Path, "count", number>> & this;
  withCount<Path extends string>(constraints: Constraints<M, Path>): Yields<Tallied<Path, "count", number>> & this;
  withCount(...relations: unknown[]): this {
    return addAggregate(this, "count", relations);
  }

  /** Adds whether there is a related row, as `posts_exists`. */
  withExists<Path extends string>(...relations: Paths<M, Path>): Yields<Tallied<Path, "exists", boolean>> & this;
  withExists<Path extends string>(constraints: Constraints<M, Path>): Yields<Tallied<Path, "exists", boolean>> & this;
  withExists(...relations: unknown[]): this {
    return addAggregate(this, "exists", relations);
  }

  /** Adds the exact total of a related column, as `orders_sum_total`. */
  withSum<Path extends string, Column extends RelatedColumn<M, Path>>(
    relation: AggregateTarget<M, Path>,
    column: Column,
  ): Yields<Tallied<Path, `sum_${Column}`, Total<RelatedValue<M, Path, Column>>>> & this {
    return addAggregate(this, "sum", [relation], column);
  }

  /** Adds the mean of a related column, as `orders_avg_total`. */
  withAvg<Path extends string, Column extends RelatedColumn<M, Path>>(
    relation: AggregateTarget<M, Path>,
    column: Column,
  ): Yields<Tallied<Path, `avg_${Column}`, number | null>> & this {
    return addAggregate(this, "avg", [relation], column);
  }

  /** Adds the least value of a related column, as `orders_min_total`. */
  withMin<Path extends string, Column extends RelatedColumn<M, Path>>(
    relation: AggregateTarget<M, Path>,
    column: Column,
  ): Yields<Tallied<Path, `min_${Column}`, RelatedValue<M, Path, Column> | null>> & this {
    return addAggregate(this, "min", [relation], column);
  }

  /** Adds the greatest value of a related column, as `orders_max_total`. */
  withMax<Path extends string, Column extends RelatedColumn<M, Path>>(
    relation: AggregateTarget<M, Path>,
    column: Column,
  ): Yields<Tallied<Path, `max_${Column}`, RelatedValue<M, Path, Column> | null>> & this {
    return addAggregate(this, "max", [relation], column);
  }
}

function whereRelated<B extends Builder<ModelState>>(
  query: B,
  operator: BooleanOperator,
  path: unknown,
  constrain: unknown,
  comparison: unknown = ">=",
  count: unknown = 1,
): B {
  return addWhere(query, operator, relationCondition(query[STATE], path, constrain, comparison, count));
}

function comparing(args: readonly unknown[]): (query: Builder) => unknown {
  if (args.length === 1 && typeof args[0] === "function") return args[0] as () => unknown;
  return (query) => addWhere(query, "and", conditionOf(query[STATE], args));
}

function addAggregate(
  query: Builder<ModelState>,
  fn: RelationAggregate,
  targets: readonly unknown[],
  column?: unknown,
): never {
  return update(query, withRelationAggregates(query[STATE], fn, targets, column)) as never;
}

export function newQuery(meta: ModelMeta): Query<object> {
  const state = queryOn(meta);
  return builderFor(meta.defaultLoads ? changed(state, { eager: meta.defaultLoads }) : state) as Query<object>;
}

/** Gives a model's queries their class, and their eager loads. */
export const queries: MetaPlugin = (meta) => {
  meta.builderClass = queryClassFor(meta.info, Query);
  meta.eagerLoad = eagerLoad;
  meta.planPrefetch = planPrefetch;
  meta.autoload = linkSiblings;
  meta.relatedValue = relatedValue;
  meta.defaultLoads = defaultLoadsOf(meta);
};
