import { lazy } from "../builtins.js";
import type { Condition, Expression, Order } from "../drivers/ast.js";
import { allOf, equals, not, withColumns } from "../drivers/ast.js";
import { CancelledError, InvalidQueryError } from "../errors.js";
import type { BaseModel } from "../model/base-model.js";
import { setRawAttribute } from "../model/base-model.js";
import type { ModelMeta } from "../model/meta.js";
import { metaFor } from "../model/meta.js";
import { createModels, saveModel } from "../model/persister.js";
import { queryClassFor } from "../model/query-class.js";
import { columnRef } from "../query/conditions.js";
import { toAst } from "../query/execute.js";
import { withLateScopes } from "../query/late-scopes.js";
import { run } from "../query/query-builder.js";
import {
  addMandatoryWhere,
  builderFor,
  changed,
  constrained,
  groupExistingWheres,
  STATE,
  update,
  withMandatoryWhere,
} from "../query/state.js";
import { withTieBreakers } from "../query/total-order.js";
import type { ColumnName } from "../query/types.js";
import { presetsOf } from "../query/write.js";
import { isPlainObject } from "../schema/data.js";
import type { RelationDefinition, RelationState } from "./definition.js";
import { boundTo, checkInstance, isToParent, keyAsValue, redefined, withDefault } from "./definition.js";
import { relationsOf, unknownRelation } from "./discovery.js";
import { defaultForeignKey, ensureForeignKey, matchNamingStyle, morphColumns, referencedKey } from "./keys.js";
import { Query } from "./query.js";
import { type DefaultModel, type NeverNull, Relation, relationState } from "./relation.js";

/** A relation whose related models hold the parent's key. */
export abstract class HasMany<in out M> extends Relation<M> {
  /** Points a model at the parent, and saves it. */
  async save<Model extends M>(model: Model): Promise<Model> {
    await run(this, (state) => saveChild(state, model));
    return model;
  }

  /** As `save`, for many models, all or none. */
  async saveMany<Model extends M>(models: readonly Model[]): Promise<Model[]> {
    return run(this, (state) =>
      state.source.connection.atomic(async () => {
        for (const model of models) await saveChild(state, model);
        return [...models];
      }),
    );
  }

  /**
   * Gives each result its parent as a loaded relation, with no query. Name that relation if several could be it.
   *
   * @example
   * return this.hasMany(Comment).chaperone();
   */
  chaperone(relation?: string): this {
    const { definition } = this[STATE].relation;
    // The related model's relations may not be known yet.
    return update(this, redefined(this[STATE], { inverse: lazy(() => inverseOf(definition, relation)) }));
  }

  /** The same relation for a single model. */
  one(): HasOne<M> {
    const { source, relation } = this[STATE];
    const kind = relation.definition.kind.startsWith("morph") ? "morphOne" : "hasOne";
    const state = redefined(this[STATE], { kind, isSingle: true });
    return builderFor(changed(state, { builderClass: queryClassFor(source.info, Query, HasOne) })) as never;
  }
}

/** As `HasMany`, for a single model. */
export abstract class HasOne<in out M> extends HasMany<M> {
  /** Tells the type checker that awaiting gives one model; never set. */
  declare readonly "~single": true;

  /** Gives a new, unsaved model in place of null. */
  withDefault(model: DefaultModel<M> = true): NeverNull & this {
    return update(this, withDefault(this[STATE], model)) as never;
  }

  /**
   * Narrows to each parent's one row with the greatest or least value. Later columns break ties. Conditions before it, or in
   * a function after the columns, choose the candidates.
   *
   * @example
   * return this.hasOne(Price).ofMany({ published_at: "max", id: "max" }, (query) => query.where("live", true));
   */
  ofMany(
    columns?: ColumnName<M> | { [Name in ColumnName<M>]?: Extreme },
    pick: Extreme | ((query: Query<M>) => unknown) = "max",
  ): this {
    const state = this[STATE];
    const isNarrowed = typeof pick === "function";
    const picks = isPlainObject(columns)
      ? Object.entries(columns)
      : [[columns ?? state.source.key[0]?.name, isNarrowed ? "max" : pick]];
    const orders = picks.map(([column, extreme]): Order => {
      if (!/^(max|min)$/i.test(String(extreme))) throw new InvalidQueryError('ofMany() picks by "max" or "min".');
      return { by: columnRef(state, column).expression, descending: /max/i.test(String(extreme)) };
    });
    const condition = isBestOfParent(isNarrowed ? constrained(state, pick) : state, orders);
    return addMandatoryWhere(groupExistingWheres(this), condition);
  }

  /** Each parent's newest row, by the primary key unless another column is named. */
  latestOfMany(columns?: ColumnName<M> | readonly ColumnName<M>[]): this {
    return this.ofMany(...allBy(columns, "max"));
  }

  /** Each parent's oldest row, by the primary key unless another column is named. */
  oldestOfMany(columns?: ColumnName<M> | readonly ColumnName<M>[]): this {
    return this.ofMany(...allBy(columns, "min"));
  }
}

type Extreme = "max" | "min";

function allBy(columns: unknown, pick: Extreme): [never, Extreme] {
  return [(Array.isArray(columns) ? Object.fromEntries(columns.map((name) => [name, pick])) : columns) as never, pick];
}

function inverseOf(definition: RelationDefinition, given: string | undefined): string {
  const { related, path } = definition;
  if (given !== undefined && !related.info.relations.has(given)) throw unknownRelation(related.info, given);
  const isInverse = (other: RelationDefinition): boolean =>
    isToParent(other) && other.path.ownerKey.field.name === path.relatedKey.name;
  const name = given ?? relationsOf(related.info, () => {}).find(isInverse)?.name;
  if (name !== undefined) return name;
  throw new InvalidQueryError(
    `chaperone() needs ${related.label} to have a relation back to its ${definition.owner.label}.`,
  );
}

async function saveChild(state: RelationState, model: unknown): Promise<void> {
  const child = checkInstance(state.relation.definition, model);
  const meta = metaFor(child);
  for (const [name, value] of Object.entries(presetsOf(state) ?? {})) setRawAttribute(meta.info, child, name, value);
  state.relation.adopt([child]);
  state.relation.beforeWrite();
  if (!(await saveModel(meta, child))) throw new CancelledError(meta.label);
}

/** The row's key is that of the first candidate of the same parent. */
function isBestOfParent(state: RelationState, orders: readonly Order[]): Condition {
  const { relatedKey } = state.relation.definition.path;
  const [key, ...others] = state.source.keyFields;
  if (!key || others.length > 0)
    throw new InvalidQueryError(`ofMany() needs ${state.source.label} to have a single primary key.`);
  const orderBy = withTieBreakers({ from: state.source.table, columns: [], orderBy: orders }, [key]);
  const best = withLateScopes((): Expression => {
    const candidates = toAst(boundTo(state, undefined));
    const where = allOf([
      candidates.where,
      ...orders.map(({ by }) => (by === key ? undefined : not(equals(by, null)))),
    ]);
    const correlation = { inner: relatedKey, outer: relatedKey };
    return { kind: "subquery", query: { ...withColumns(candidates, [key]), where, orderBy, correlation, limit: 1 } };
  });
  return { kind: "columns", left: key, op: "=", right: best };
}

async function insertChildren({ source, relation }: RelationState, models: readonly BaseModel[]): Promise<void> {
  relation.beforeWrite();
  await createModels(source, models);
}

export function hasRelation(
  isSingle: boolean,
  owner: ModelMeta,
  target: ModelMeta,
  foreignKey?: string,
  localKey?: string,
): RelationState {
  const ownerKey = referencedKey(owner, localKey);
  const [related, column] = ensureForeignKey(
    target,
    foreignKey ?? matchNamingStyle(target, defaultForeignKey(owner)),
    ownerKey,
  );
  const definition: RelationDefinition = {
    kind: isSingle ? "hasOne" : "hasMany",
    isSingle,
    owner,
    related,
    path: { ownerKey, steps: [], relatedKey: column.field },
    implied: { kind: "foreignKey", child: related, column, parent: owner, references: ownerKey },
    presets: ({ savedParentKey }) => ({ [column.name]: keyAsValue(column, savedParentKey) }),
    insert: insertChildren,
  };
  return relationState(definition, isSingle ? HasOne : HasMany);
}

export type MorphKeys = [name: string, typeColumn?: string, idColumn?: string, localKey?: string];

export function morphHasRelation(
  isSingle: boolean,
  owner: ModelMeta,
  target: ModelMeta,
  ...keys: MorphKeys
): RelationState {
  const [name, typeColumn, idColumn, localKey] = keys;
  const ownerKey = referencedKey(owner, localKey);
  const [related, type, id] = morphColumns(target, name, typeColumn, idColumn, ownerKey);
  const alias = owner.info.root.storedAlias;
  const definition: RelationDefinition = {
    kind: isSingle ? "morphOne" : "morphMany",
    isSingle,
    owner,
    related,
    path: { ownerKey, steps: [], relatedKey: id.field },
    implied: { kind: "morph", child: related, type, id },
    presets: ({ savedParentKey }) => ({ [id.name]: keyAsValue(id, savedParentKey), [type.name]: alias }),
    insert: insertChildren,
  };
  return withMandatoryWhere(relationState(definition, isSingle ? HasOne : HasMany), equals(type.field, alias));
}
