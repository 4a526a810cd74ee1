import { InvalidQueryError } from "../errors.js";
import { BaseModel, setRawAttribute, setRelation } from "../model/base-model.js";
import { infoOf, type ModelClass, modelNamed } from "../model/classes.js";
import type { ModelMeta } from "../model/meta.js";
import { metaFor } from "../model/meta.js";
import { createModels } from "../model/persister.js";
import { addMandatoryWhere, STATE, update, whereNested } from "../query/state.js";
import type { Key } from "../query/types.js";
import { isPlainObject } from "../schema/data.js";
import { snakeCase } from "../schema/naming.js";
import type { RelationBinding, RelationDefinition, RelationState } from "./definition.js";
import { checkInstance, keyAsValue, keyOf, titleOf, withDefault } from "./definition.js";
import { runningRelation, targetOf } from "./discovery.js";
import { ensureForeignKey, matchNamingStyle, morphColumns, referencedKey } from "./keys.js";
import { type Paths, Query } from "./query.js";
import { type DefaultModel, type NeverNull, Relation, relationState } from "./relation.js";
import type { ModelOf, Scoped } from "./types.js";

/** A relation whose parent holds the related model's key. */
export abstract class BelongsTo<in out M> extends Relation<M> {
  /** Tells the type checker that awaiting gives one model; never set. */
  declare readonly "~single": true;

  /**
   * Points the parent at a model or a key. Save the parent to keep it.
   *
   * @example
   * post.author().associate(user);
   * await post.save();
   */
  associate(model: M | Key): void {
    associate(this[STATE].relation, model);
  }

  /** Points the parent at nothing. Save the parent to keep it. */
  dissociate(): void {
    pointAt(this[STATE].relation, null, undefined);
  }

  /**
   * Gives a new, unsaved model in place of null.
   *
   * @example
   * return this.belongsTo(User).withDefault({ name: "Guest" });
   */
  withDefault(model: DefaultModel<M> = true): NeverNull & this {
    return update(this, withDefault(this[STATE], model)) as never;
  }
}

/** A relation whose parent holds the related model's class and key. */
export abstract class MorphTo<in out M> extends BelongsTo<M> {
  /** Points the parent at a model of any class. Save the parent to keep it. */
  override associate(model: M): void {
    associate(this[STATE].relation, model);
  }

  /**
   * Narrows the query for one class, and leaves the others alone. Several can go in a Map, or in an object by name.
   *
   * @example
   * Comment.with({ subject: (query) => query.constrain(Post, (posts) => posts.with("author")) });
   */
  constrain<Class extends ModelClass>(
    type: Class,
    constrain: (query: Scoped<Query<ModelOf<Class>>, Class>) => unknown,
  ): this;
  constrain(constraints: ByClass<(query: never) => unknown>): this;
  constrain(...args: unknown[]): this {
    return forOwnClass(this[STATE], args).reduce<this>(
      (query, constrain) => addMandatoryWhere(query, whereNested(query, constrain as () => unknown)),
      this,
    );
  }

  /** Loads relations of one class, or of several as `constrain` takes them. */
  morphWith<Class extends ModelClass, Path extends string>(type: Class, ...paths: Paths<ModelOf<Class>, Path>): this;
  morphWith(paths: ByClass<string | readonly string[]>): this;
  morphWith(first: unknown, ...paths: unknown[]): this {
    return this.with(forOwnClass(this[STATE], paths.length > 0 ? [first, paths.flat()] : [first]).flat() as never);
  }

  /** Includes the soft-deleted rows of those classes that have any. */
  override withTrashed(isIncluded = true): this {
    return this[STATE].source.softDeleteValue ? (Query.prototype.withTrashed.call(this, isIncluded) as this) : this;
  }
}

type ByClass<Value> =
  ReadonlyMap<ModelClass, Value> | readonly (readonly [ModelClass, Value])[] | Readonly<Record<string, Value>>;

/** Of values by class, those that are for the class that a `morphTo` now reads. */
function forOwnClass({ source, relation }: RelationState, [first, ...rest]: readonly unknown[]): unknown[] {
  const pairs =
    rest.length > 0
      ? [[first, rest[0]]]
      : isPlainObject(first)
        ? Object.entries(first)
        : [...(first as [unknown, unknown][])];
  const isOwn = (type: unknown): boolean => source.info.lineage.includes(targetOf(type, titleOf(relation.definition)));
  return source.isPlaceholder ? [] : pairs.filter(([type]) => isOwn(type)).map(([, value]) => value);
}

function pointAt(relation: RelationBinding, key: unknown, model: BaseModel | undefined): void {
  const { owner, path, typeColumn, name } = relation.definition;
  const parent = relation.parent as BaseModel;
  if (typeColumn)
    setRawAttribute(owner.info, parent, typeColumn.name, model ? metaFor(model).info.root.storedAlias : null);
  setRawAttribute(owner.info, parent, path.ownerKey.name, key);
  relation.beforeWrite();
  if (model && name) setRelation(owner.info, parent, name, model);
}

export function associate(relation: RelationBinding, target: unknown): void {
  const { definition } = relation;
  const { typeColumn, ownerKeyName, path } = definition;
  const title = titleOf(definition);
  if (!(target instanceof BaseModel)) {
    if (typeColumn) throw new InvalidQueryError(`${title}.associate() needs a model, to know its class.`);
    if (target === undefined)
      throw new InvalidQueryError(`${title}.associate() was given undefined. Use dissociate() to clear it.`);
    pointAt(relation, target, undefined);
    return;
  }
  if (!typeColumn) checkInstance(definition, target);
  const meta = metaFor(target);
  const key = keyOf(meta, target, referencedKey(meta, typeColumn ? ownerKeyName : path.relatedKey.name));
  if (key === null)
    throw new InvalidQueryError(`${title} cannot point at a ${meta.label} that has no key. Save it first.`);
  pointAt(relation, keyAsValue(path.ownerKey, key), target);
}

async function insertAndAssociate({ source, relation }: RelationState, models: readonly BaseModel[]): Promise<void> {
  if (models.length > 1) throw new InvalidQueryError(`${titleOf(relation.definition)} holds one model.`);
  await createModels(source, models);
  if (models[0]) associate(relation, models[0]);
}

export function belongsToRelation(
  child: ModelMeta,
  target: ModelMeta,
  foreignKey?: string,
  ownerKey?: string,
): RelationState {
  const references = referencedKey(target, ownerKey);
  const name =
    foreignKey ??
    matchNamingStyle(child, snakeCase(`${snakeCase(runningRelation("belongsTo"))}_${snakeCase(references.name)}`));
  const [owner, column] = ensureForeignKey(child, name, references);
  // A relation to its own class has just changed that class's columns.
  const related = owner.related(target.info);
  const definition: RelationDefinition = {
    kind: "belongsTo",
    isSingle: true,
    owner,
    related,
    path: { ownerKey: column, steps: [], relatedKey: references.field },
    implied: { kind: "foreignKey", child: owner, column, parent: related, references },
    insert: insertAndAssociate,
  };
  return relationState(definition, BelongsTo);
}

/** Stands in for a class that is not known yet, and so accepts any column and relation. */
function placeholderFor(owner: ModelMeta): ModelMeta {
  return Object.assign(Object.create(owner) as ModelMeta, {
    isSchemaless: true,
    attributes: new Map(),
    scopes: new Map(),
    recordScopes: new Map(),
    isPlaceholder: true,
    defaultLoads: undefined,
  });
}

/** The related class is the one that this parent names. */
export function morphToRelation(
  parent: BaseModel,
  name?: string,
  typeColumn?: string,
  idColumn?: string,
  ownerKey?: string,
): RelationState {
  const prefix = name ?? (typeColumn && idColumn ? typeColumn : snakeCase(runningRelation("morphTo")));
  const [owner, type, id] = morphColumns(metaFor(parent), prefix, typeColumn, idColumn, undefined);
  const alias = keyOf(owner, parent, type);
  for (const target of owner.info.type.morphModels?.() ?? []) infoOf(target);
  const related =
    alias === null ? placeholderFor(owner) : owner.related(modelNamed(String(alias), `${owner.label}.${type.name}`));
  const definition: RelationDefinition = {
    kind: "morphTo",
    isSingle: true,
    owner,
    related,
    path: { ownerKey: id, steps: [], relatedKey: alias === null ? id.field : referencedKey(related, ownerKey).field },
    implied: { kind: "morph", child: owner, type, id },
    typeColumn: type,
    ownerKeyName: ownerKey,
    insert: insertAndAssociate,
  };
  return relationState(definition, MorphTo);
}
