import { onConfigure } from "./connection/settings.js";
import { ConfigurationError } from "./errors.js";
import { installAccessors } from "./mixins/accessors.js";
import { type CastDefinition, casts } from "./mixins/casts.js";
import { installMixinMembers, schemaMixins } from "./mixins/define.js";
import { hooks, type ModelEvents, type Observer, observe } from "./mixins/hooks.js";
import { inheritance } from "./mixins/inheritance.js";
import { OptimisticLocking } from "./mixins/optimistic-locking.js";
import { globalScopes, setRecordFilter } from "./mixins/scopes.js";
import { setShown, toObject } from "./mixins/serialization.js";
import { SoftDeletes } from "./mixins/soft-deletes.js";
import { Sortable } from "./mixins/sortable.js";
import { Timestamps, timestamps } from "./mixins/timestamps.js";
import { type BaseModel, stateOf } from "./model/base-model.js";
import { makeModelsCacheable } from "./model/cache-codec.js";
import { hideReplacedMethods, infoOf, knownModels, type ModelClass, markAsBase, onPrepare } from "./model/classes.js";
import { withoutEvents } from "./model/hook-context.js";
import { compose, metaFor, metaOf } from "./model/meta.js";
import { prune } from "./model/pruning.js";
import { ActiveRecord } from "./model/record.js";
import type { Input, Key, Overridable, Self } from "./query/types.js";
import { dependents } from "./relations/dependents.js";
import { describeModel, type ModelDescription } from "./relations/description.js";
import { discoverAll, examineAgain, findRelationMethods } from "./relations/discovery.js";
import { nestedWrites } from "./relations/nested-writes.js";
import { newQuery, type Query, queries } from "./relations/query.js";
import { Relatable } from "./relations/relatable.js";
import { setStrict } from "./relations/relation.js";
import { touches, withoutTouching } from "./relations/touches.js";
import type { ModelOf } from "./relations/types.js";
import type { Schema } from "./schema/attributes.js";
import { nameMixins } from "./schema/column.js";
import type { Values } from "./schema/data.js";
import type { DatabaseMetadata } from "./schema/structure.js";
import { preloading } from "./serializers/preload.js";
import { checkSignatures } from "./signatures.js";
import { installStaticQueryMethods, type QueryOf, type StaticQueryMethods } from "./static-query-methods.js";

// Here the layers are put together: the plugins, in the order in which they see a model's metadata.
nameMixins([SoftDeletes, Timestamps, Sortable, OptimisticLocking]);
onPrepare(hideReplacedMethods);
onPrepare(installMixinMembers);
onPrepare(installAccessors);
onPrepare(findRelationMethods);
compose(
  [
    inheritance,
    casts,
    timestamps,
    schemaMixins,
    globalScopes,
    dependents,
    touches,
    nestedWrites,
    hooks,
    preloading,
    queries,
  ],
  discoverAll,
);
makeModelsCacheable();
checkSignatures();

// The type of an implied column follows its key's, and that can follow the engine.
onConfigure(() => {
  for (const { implied } of knownModels()) implied.clear();
  examineAgain();
});

function queryFor(model: BaseModel): Query<object> {
  return newQuery(metaFor(model));
}

/** The base of every model. It runs on whatever engine its connection has. */
export class Model extends (Relatable as typeof Relatable & StaticQueryMethods) {
  /** Default: the class's name in snake_case and plural. */
  declare static tableName?: string;
  /** Default: the default connection. */
  declare static connectionName?: string;
  /** What `_type` columns store for this class. Default: its name, so set it if a bundler renames classes. */
  declare static morphAlias?: string;
  /**
   * The classes that its `morphTo` relations may point at, so that they need no `registerModels`.
   *
   * @example
   * static morphModels = (): unknown[] => [Post, Video];
   */
  declare static morphModels?: () => readonly unknown[];
  /** The columns, relations and mixins. */
  declare static schema?: Schema;
  /** Foreign keys and indexes that go beyond single columns. */
  declare static database?: DatabaseMetadata;
  /** The key's name where no column is `primary`, or false for a table without one. Default: "id". */
  declare static primaryKey?: string | false;
  /** True for a base class that has no table. */
  declare static abstract?: boolean;
  /** The column that makes subclasses share this table, or false for none. Default: "type". */
  declare static typeColumn?: string | false;
  /** False leaves `created_at` and `updated_at` to you. */
  declare static timestamps?: boolean;
  /** The only attributes that `create` and `fill` accept. */
  declare static fillable?: readonly string[];
  /** Attributes that `create` and `fill` refuse; `["*"]` is all. */
  declare static guarded?: readonly string[];
  /** Attributes and relations that are never serialized. */
  declare static hidden?: readonly string[];
  /** The only attributes and relations that are serialized. */
  declare static visible?: readonly string[];
  /** Accessors that are serialized along with the attributes. */
  declare static appends?: readonly string[];
  /** Conversions by attribute. An instance field named `casts` works too. */
  declare static casts?: Readonly<Record<string, CastDefinition | (string & {})>>;
  /** Conditions that every query gets, by name. */
  declare static globalScopes?: Readonly<Record<string, (query: never) => unknown>>;
  /** Hooks by name. */
  declare static modelEvents?: ModelEvents;
  /** Serializers by name, each as `() => PostSerializer`. */
  declare static serializers?: Readonly<Record<string, () => unknown>>;
  /**
   * Relation methods that their own code does not show to be such: those that use a free function, a decorator or a
   * private method.
   *
   * @example
   * static relationMethods = ["books"];
   * books() {
   *   return booksOf(this);
   * }
   */
  declare static relationMethods?: readonly string[];
  /** A class that extends `Query`, whose methods this model's queries and the relations to it then have. */
  declare static queryClass?: new (
    ...args: never[]
  ) => object;
  /** Caches every read for this many seconds, as `cache()` does. */
  declare static cacheFor?: number;
  /**
   * Lets its queries be watched. On PostgreSQL the next migration adds the triggers for that.
   *
   * @example
   * static watchable = true;
   */
  declare static watchable?: boolean;
  /**
   * The relations whose `updated_at` is set when a model is saved, deleted or restored.
   *
   * @example
   * static touches = ["post"];
   */
  declare static touches?: readonly string[];
  /**
   * The relations that every query loads, unless it says `without`.
   *
   * @example
   * static eagerLoads = ["author"];
   */
  declare static eagerLoads?: readonly string[];

  /**
   * A new query.
   *
   * @example
   * const live = Post.query().where("status", "live");
   */
  static query<Class extends ModelClass>(this: Class): QueryOf<Class> {
    return newQuery(metaOf(infoOf(this))) as never;
  }

  /** A new query on another connection. Its models, and their relations, stay on that connection. */
  static on<Class extends ModelClass>(this: Class, connection: string): QueryOf<Class> {
    if (typeof connection !== "string") throw new ConfigurationError("on() needs the name of a connection.");
    return newQuery(metaOf(infoOf(this), connection)) as never;
  }

  /** Filters records after they are fetched. Prefer `static globalScopes`, which the database applies. */
  static addGlobalScope<Class extends ModelClass>(
    this: Class,
    name: string,
    filter: (records: (ModelOf<Class> & Values)[]) => readonly unknown[] | Promise<readonly unknown[]>,
  ): void {
    setRecordFilter(infoOf(this), name, filter);
  }

  /** Undoes `addGlobalScope`. */
  static removeGlobalScope(name: string): void {
    setRecordFilter(infoOf(this), name, undefined);
  }

  /**
   * Adds an object, or a class, of hooks. Returns a function that removes it.
   *
   * @example
   * const stop = Post.observe({ created: (post) => console.log(post.title) });
   */
  static observe<Class extends ModelClass>(
    this: Class,
    observer: Observer<ModelOf<Class>> | (new () => Observer<ModelOf<Class>>),
  ): () => void {
    return observe(infoOf(this), observer);
  }

  /** Runs work with no hooks or observers, for any model. Other work at the same time keeps its hooks. */
  static withoutEvents<T>(work: () => T | PromiseLike<T>): Promise<T> {
    return withoutEvents(work);
  }

  /** Runs work in which `touches` does nothing, for any model. */
  static withoutTouching<T>(work: () => T | PromiseLike<T>): Promise<T> {
    return withoutTouching(work);
  }

  /**
   * Removes for good the rows that the class's `prunable()` picks, with their hooks, and gives their number.
   *
   * @example
   * static prunable() {
   *   return Session.where("ends_at", "<", new Date());
   * }
   */
  static pruneAll(chunkSize = 1000): Promise<number> {
    return prune(infoOf(this), chunkSize);
  }

  /** Its table, attributes, relations and scopes, as plain data. It sends no statement. */
  static describe<Class>(this: Class): Overridable<Class, ModelDescription>;
  static describe<Unused extends never>(a: Unused, b: Unused, c: Unused): Unused;
  static describe(): unknown {
    return describeModel(infoOf(this), () => {});
  }

  /** Makes lazy loading in a list throw, for every model. It overrides `strict` in the configuration. */
  static preventLazyLoading(isPrevented = true): void {
    setStrict(isPrevented);
  }

  /** The rows of an in-memory model. It gives `static rows`; override it to fetch them from elsewhere. */
  static async getRows(): Promise<readonly object[]> {
    return Reflect.get(this, "rows") ?? [];
  }

  /** Whether its rows are in memory, and not in a database. */
  static usesSushi(): boolean {
    return "rows" in this || this.getRows !== Model.getRows;
  }

  /** The same as the static `all`. */
  all(columns?: readonly string[]): Promise<this[]> {
    return queryFor(this).get(columns as never) as never;
  }

  /** The same as the static `find`. */
  find(key: Key, columns?: readonly string[] | number): Promise<this | null> {
    return queryFor(this).find(key, columns as never) as never;
  }

  /** The same as the static `create`. */
  create<M>(this: Self<M>, data: NoInfer<Input<M>>): Promise<this>;
  create(data: object): Promise<unknown> {
    return queryFor(this).create(data);
  }

  /** The same as the static `withTrashed`. */
  withTrashed<M>(this: M, isIncluded?: boolean): Query<M> {
    return queryFor(this as BaseModel).withTrashed(isIncluded) as never;
  }

  /** The same as the static `onlyTrashed`. */
  onlyTrashed<M>(this: M): Query<M> {
    return queryFor(this as BaseModel).onlyTrashed() as never;
  }

  /** Plain data for a response: the attributes, appends and loaded relations, without what is hidden. */
  toObject(): Values {
    return toObject(this);
  }

  /** Called directly, it gives JSON text. `JSON.stringify` passes a key, and gets the object. */
  toJSON(): string;
  toJSON(key: string): Values;
  toJSON(key?: string): string | Values {
    return key === undefined ? JSON.stringify(this.toObject()) : this.toObject();
  }

  /** Hides more names when this one model is serialized. */
  makeHidden(...names: (string | readonly string[])[]): this {
    setShown(this, names.flat(), false);
    return this;
  }

  /** Shows hidden names when this one model is serialized. */
  makeVisible(...names: (string | readonly string[])[]): this {
    setShown(this, names.flat(), true);
    return this;
  }

  /** Adds accessors to what this one model serializes. */
  append(...names: (string | readonly string[])[]): this {
    const state = stateOf(this);
    state.appends = [...(state.appends ?? []), ...names.flat()];
    return this;
  }
}

/** The attributes of a model that is typed by hand: `interface User extends ModelInstance<UserAttrs> {}`. */
export type ModelInstance<Attributes> = { [Name in keyof Attributes]: Attributes[Name] };

/** A model that is typed by hand. It behaves as `Model` does. */
export class SqlModel<Attributes = Values> extends Model {
  /** Carries the attributes' types; never set. */
  declare readonly "~attributes"?: Attributes & { created_at?: Date | string; updated_at?: Date | string };
}

/** As `SqlModel`, and on the connection "mongo" unless it names another. */
export class MongoModel<Attributes = Values> extends SqlModel<Attributes> {
  static override connectionName?: string = "mongo";
}

/** Makes models known by name: for relations that name them as text, polymorphic types, inheritance and the cache. */
export function registerModels(models: readonly ModelClass[]): void {
  for (const type of models) infoOf(type);
  // A relation that named one of them could not be built before.
  examineAgain();
}

markAsBase(ActiveRecord, Relatable, Model, SqlModel, MongoModel);
installStaticQueryMethods(Model);
