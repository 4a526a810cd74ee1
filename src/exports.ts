// Some of these types only make up inferred ones. A project that emits declarations has to be able to name them.

export { setupCache } from "./cache/cache.js";
export { CacheManager, type CacheStats, type TaggedCache } from "./cache/manager.js";
export { type CacheConfig, type Config, type ConnectionConfig, defineConfig } from "./connection/config.js";
export { type LockOptions, withLock } from "./connection/locks.js";
export type { Transaction } from "./connection/manual-transaction.js";
export { closeAllConnections } from "./connection/registry.js";
export { readYourWrites } from "./connection/replicas.js";
export { configure } from "./connection/settings.js";
export { afterCommit, beginTransaction, type TransactionOptions, transaction } from "./connection/transactions.js";
export { onQuery, type QueryEvent } from "./drivers/tracer.js";
export {
  AbortError,
  CancelledError,
  ConfigurationError,
  ConnectionError,
  DataError,
  EloquentError,
  ForeignKeyViolationError,
  InvalidQueryError,
  LazyLoadingError,
  MassAssignmentError,
  MigrationError,
  ModelNotFoundError,
  MultipleRecordsError,
  QueryError,
  StaleModelError,
  TransactionError,
  UniqueViolationError,
  UnsupportedError,
  ValidationError,
} from "./errors.js";
export { Model, type ModelInstance, MongoModel, registerModels, SqlModel } from "./Model.js";
export type { Blueprint } from "./migrations/blueprint.js";
export type { Drift } from "./migrations/check.js";
export { defineMigration } from "./migrations/define.js";
export type { Migration, SchemaBuilder } from "./migrations/migration.js";
export { Migrator, type MigratorOptions } from "./migrations/migrator.js";
export type { MigrationResult, MigrationStatus } from "./migrations/runner.js";
export { defineMixin } from "./mixins/define.js";
export type { Observer } from "./mixins/hooks.js";
export type { ModelClass } from "./model/classes.js";
export type { LocalScopes, SingleKey } from "./model/query-class.js";
export type { PendingSave } from "./model/record.js";
export { type Database, db, type TableQuery } from "./query/database.js";
export type { CursorPage, Page, SimplePage } from "./query/paginate.js";
export type { ReadEvent } from "./query/read-trace.js";
export type { Cast } from "./query/table-metadata.js";
export type { Aliases, Attributes, ColumnName, Input, Key, Yields } from "./query/types.js";
export type { BelongsTo, MorphTo } from "./relations/belongs-to.js";
export type { BelongsToMany } from "./relations/belongs-to-many.js";
export type { ModelDescription } from "./relations/description.js";
export type { HasMany, HasOne } from "./relations/has.js";
export type { Infer } from "./relations/infer.js";
export type { ByChildKey, ByParentKey, Unfiltered } from "./relations/key-types.js";
export { load, loadCount, loadMissing } from "./relations/loading.js";
export { Query } from "./relations/query.js";
export type { NeverNull } from "./relations/relation.js";
export type { HasManyThrough, HasOneThrough } from "./relations/through.js";
export type { Tree, TreeFilters } from "./relations/trees.js";
export type { Loaded, MaybeLoaded, Scoped, Tallied } from "./relations/types.js";
export { Service } from "./Service.js";
export {
  type Column,
  type ColumnOptions,
  type CustomMixin,
  column,
  type MixinDeclaration,
  type MixinDefinition,
  mixin,
  validate,
  virtual,
} from "./schema/column.js";
export type { DecimalText, Json } from "./schema/column-types.js";
export { type CustomColumnType, defineColumnType } from "./schema/custom-type.js";
export type { InferAttributes } from "./schema/infer.js";
export { type Raw, raw } from "./schema/raw.js";
export { type RelationDeclaration, relation } from "./schema/relation.js";
export type { DatabaseMetadata } from "./schema/structure.js";
export type { TypeOptions } from "./schema/type-options.js";
export { defineFactory, type Factory, seedFactories } from "./seeding/factory.js";
export { defineSeeder } from "./seeding/seeder.js";
export { serialize } from "./serializers/render.js";
export { objectSerializer, type Serializer, serializer } from "./serializers/serializer.js";
export type { Shape } from "./serializers/shapes.js";
export type { QueryOf } from "./static-query-methods.js";
export type { Change } from "./watch/live-view.js";
export type { Watcher } from "./watch/watcher.js";
