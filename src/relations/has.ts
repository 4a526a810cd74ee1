import type { Condition, Expression } from "../drivers/ast.js";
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
  groupExistingWheres,
  STATE,
  withMandatoryWhere,
} from "../query/state.js";
import type { ColumnName } from "../query/types.js";
import { presetsOf } from "../query/write.js";
import type { RelationDefinition, RelationState } from "./definition.js";
import { boundTo, checkInstance, keyAsValue, redefined } from "./definition.js";
import { defaultForeignKey, ensureForeignKey, matchNamingStyle, morphColumns, referencedKey } from "./keys.js";
import { Query } from "./query.js";
import { Relation, relationState } from "./relation.js";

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

  /** Narrows to each parent's one row with the greatest or least value. Conditions before it choose the candidates. */
  ofMany(column: ColumnName<M>, pick: "max" | "min" = "max"): this {
    if (pick !== "max" && pick !== "min") throw new InvalidQueryError('ofMany() picks by "max" or "min".');
    const condition = isBestOfParent(this[STATE], column, pick === "max");
    return addMandatoryWhere(groupExistingWheres(this), condition);
  }

  /** Each parent's newest row, by the primary key unless another column is named. */
  latestOfMany(column?: ColumnName<M>): this {
    return this.ofMany(column ?? (this[STATE].source.key[0]?.name as never), "max");
  }

  /** Each parent's oldest row, by the primary key unless another column is named. */
  oldestOfMany(column?: ColumnName<M>): this {
    return this.ofMany(column ?? (this[STATE].source.key[0]?.name as never), "min");
  }
}

async function saveChild(state: RelationState, model: unknown): Promise<void> {
  const child = checkInstance(state.relation.definition, model);
  const meta = metaFor(child);
  for (const [name, value] of Object.entries(presetsOf(state) ?? {})) setRawAttribute(meta.info, child, name, value);
  state.relation.beforeWrite();
  if (!(await saveModel(meta, child))) throw new CancelledError(meta.label);
}

/** The row's key is that of the first candidate of the same parent. */
function isBestOfParent(state: RelationState, column: unknown, descending: boolean): Condition {
  const { relatedKey } = state.relation.definition.path;
  const [key, ...others] = state.source.keyFields;
  if (!key || others.length > 0)
    throw new InvalidQueryError(`ofMany() needs ${state.source.label} to have a single primary key.`);
  const by = columnRef(state, column).expression;
  const orderBy = (by === key ? [key] : [by, key]).map((field) => ({ by: field, descending }));
  const best = withLateScopes((): Expression => {
    const candidates = toAst(boundTo(state, undefined));
    const where = allOf([candidates.where, by === key ? undefined : not(equals(by, null))]);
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
  const { alias } = owner.info.root;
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
