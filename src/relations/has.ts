import { allOf, type Expression, equals, not } from "../drivers/ast.js";
import { CancelledError, InvalidQueryError } from "../errors.js";
import { setRawAttribute } from "../model/attributes.js";
import { BaseModel } from "../model/base-model.js";
import { type ModelMeta, metaFor } from "../model/meta.js";
import { insertModels, saveModel } from "../model/persister.js";
import { scopedClass } from "../model/query-class.js";
import { keyFields } from "../query/predicates.js";
import { withColumns } from "../query/reader.js";
import type { Attribute } from "../query/table-metadata.js";
import type { ColumnName } from "../query/types.js";
import type { Values } from "../schema/data.js";
import { defaultForeignKey, ensureForeignKey, matchNamingStyle, morphColumns, referencedKey } from "./keys.js";
import { type Ends, Relation } from "./relation.js";

export function checkInstance(relation: { meta: ModelMeta; title: string }, model: unknown): BaseModel {
  if (model instanceof BaseModel && model instanceof relation.meta.info.type) return model;
  throw new InvalidQueryError(`${relation.title} needs a ${relation.meta.label} model here.`);
}

/** A relation whose related models hold the parent's key. */
export class HasMany<in out M> extends Relation<M> {
  /** @internal For a polymorphic relation, the column that holds the parent's class. */
  morphType: Attribute | undefined;

  /** @internal */
  override presets(): Values {
    const { morphType, route, meta, owner } = this;
    const key = { ...super.presets(), [meta.attribute(route.relatedKey.name)?.name as string]: this.savedParentKey() };
    return morphType ? { ...key, [morphType.name]: owner.info.root.alias } : key;
  }

  /** @internal */
  override async store(models: readonly BaseModel[]): Promise<void> {
    this.forgetLoaded();
    await insertModels(this.meta, models);
  }

  /** Points a model at the parent, and saves it. */
  async save<Model extends M>(model: Model): Promise<Model> {
    const child = checkInstance(this, model);
    const meta = metaFor(child);
    for (const [name, value] of Object.entries(this.presets())) setRawAttribute(meta.info, child, name, value);
    this.forgetLoaded();
    if (!(await saveModel(meta, child))) throw new CancelledError(meta.label);
    return model;
  }

  /** As `save`, for many models, all or none. */
  async saveMany<Model extends M>(models: readonly Model[]): Promise<Model[]> {
    return this.source.connection.atomic(async () => {
      for (const model of models) await this.save(model);
      return [...models];
    });
  }

  /** The same relation for a single model. */
  one(): HasOne<M> {
    return Object.assign(Object.create(scopedClass(this.meta.info, HasOne).prototype), this, { isSingle: true }).edit(
      {},
    );
  }
}

/** As `HasMany`, for a single model. */
export class HasOne<in out M> extends HasMany<M> {
  /** Tells the type checker that awaiting gives one model; never set. */
  declare readonly "~single": true;
  /** @internal */
  override isSingle = true;

  /** Narrows to each parent's one row with the greatest or least value. Conditions before it choose the candidates. */
  ofMany(column: ColumnName<M>, pick: "max" | "min" = "max"): this {
    if (pick !== "max" && pick !== "min") throw new InvalidQueryError('ofMany() picks by "max" or "min".');
    const { relatedKey } = this.route;
    const [key, ...others] = keyFields(this.source);
    if (!key || others.length > 0)
      throw new InvalidQueryError(`ofMany() needs ${this.meta.label} to have a single primary key.`);
    const by = this.term(column).expression;
    const orderBy = (by === key ? [key] : [by, key]).map((field) => ({ by: field, descending: pick === "max" }));
    const best = this.embed(this.clone().unbound(), (candidates): Expression => {
      const where = allOf([candidates.where, by === key ? undefined : not(equals(by, null))]);
      const correlation = { inner: relatedKey, outer: relatedKey };
      return { kind: "subquery", query: { ...withColumns(candidates, [key]), where, orderBy, correlation, limit: 1 } };
    });
    return this.seal().fix({ kind: "columns", left: key, op: "=", right: best });
  }

  /** Each parent's newest row, by the primary key unless another column is named. */
  latestOfMany(column?: ColumnName<M>): this {
    return this.ofMany(column ?? (this.source.key[0]?.name as never), "max");
  }

  /** Each parent's oldest row, by the primary key unless another column is named. */
  oldestOfMany(column?: ColumnName<M>): this {
    return this.ofMany(column ?? (this.source.key[0]?.name as never), "min");
  }
}

function create(isSingle: boolean, ends: Ends): HasMany<object> {
  return new (scopedClass(ends.related.info, isSingle ? HasOne : HasMany))<object>(ends) as never;
}

export function has(
  isSingle: boolean,
  parent: BaseModel,
  target: ModelMeta,
  foreignKey?: string,
  localKey?: string,
): HasMany<object> {
  const owner = metaFor(parent);
  const ownerKey = referencedKey(owner, localKey);
  const [related, column] = ensureForeignKey(
    target,
    foreignKey ?? matchNamingStyle(target, defaultForeignKey(owner)),
    ownerKey,
  );
  const fact = { kind: "foreignKey", child: related, column, parent: owner, references: ownerKey } as const;
  return create(isSingle, { parent, owner, related, route: { ownerKey, steps: [], relatedKey: column.field }, fact });
}

export function morphHas(
  isSingle: boolean,
  parent: BaseModel,
  target: ModelMeta,
  name: string,
  typeColumn?: string,
  idColumn?: string,
  localKey?: string,
): HasMany<object> {
  const owner = metaFor(parent);
  const ownerKey = referencedKey(owner, localKey);
  const [related, type, id] = morphColumns(target, name, typeColumn, idColumn, ownerKey);
  const relation = create(isSingle, {
    parent,
    owner,
    related,
    route: { ownerKey, steps: [], relatedKey: id.field },
    fact: { kind: "morph", child: related, type, id },
  });
  relation.morphType = type;
  return relation.fix(equals(type.field, owner.info.root.alias));
}
