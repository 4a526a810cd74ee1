import { InvalidQueryError } from "../errors.js";
import { setRawAttribute } from "../model/attributes.js";
import { BaseModel } from "../model/base-model.js";
import { setRelation } from "../model/loaded-relations.js";
import { type ModelMeta, metaFor } from "../model/meta.js";
import { insertModels } from "../model/persister.js";
import { scopedClass } from "../model/query-class.js";
import type { Key } from "../query/types.js";
import { snakeCase } from "../schema/naming.js";
import { runningRelation } from "./discovery.js";
import { checkInstance } from "./has.js";
import { keyOf } from "./join-path.js";
import { ensureForeignKey, matchNamingStyle, referencedKey } from "./keys.js";
import { Relation } from "./relation.js";

/** A relation whose parent holds the related model's key. */
export class BelongsTo<in out M> extends Relation<M> {
  /** Tells the type checker that awaiting gives one model; never set. */
  declare readonly "~single": true;
  /** @internal */
  override isSingle = true;

  /** @internal The key by which the parent would point at a model. */
  keyOfRelated(model: BaseModel): unknown {
    const meta = metaFor(model);
    const key = keyOf(meta, model, referencedKey(meta, this.route.relatedKey.name));
    if (key === null)
      throw new InvalidQueryError(`${this.title} cannot point at a ${meta.label} that has no key. Save it first.`);
    return key;
  }

  /** @internal */
  point(key: unknown, model: BaseModel | undefined): void {
    setRawAttribute(this.owner.info, this.parent, this.route.ownerKey.name, key);
    this.forgetLoaded();
    if (model && this.name) setRelation(this.parent, this.name, model);
  }

  /** Points the parent at a model or a key. Save the parent to keep it. */
  associate(model: M | Key): void {
    if (model === undefined)
      throw new InvalidQueryError(`${this.title}.associate() was given undefined. Use dissociate() to clear it.`);
    const related = model instanceof BaseModel ? checkInstance(this, model) : undefined;
    this.point(related ? this.keyOfRelated(related) : model, related);
  }

  /** Points the parent at nothing. Save the parent to keep it. */
  dissociate(): void {
    this.point(null, undefined);
  }

  /** @internal */
  override async store(models: readonly BaseModel[]): Promise<void> {
    if (models.length > 1) throw new InvalidQueryError(`${this.title} holds one model.`);
    await insertModels(this.meta, models);
    if (models[0]) this.associate(models[0] as M);
  }
}

export function belongsTo(
  parent: BaseModel,
  related: ModelMeta,
  foreignKey?: string,
  ownerKey?: string,
): BelongsTo<object> {
  const references = referencedKey(related, ownerKey);
  const child = metaFor(parent);
  const name =
    foreignKey ??
    matchNamingStyle(child, snakeCase(`${snakeCase(runningRelation("belongsTo"))}_${snakeCase(references.name)}`));
  const [owner, column] = ensureForeignKey(child, name, references);
  // A relation to its own class has just changed that class's columns.
  const target = owner.related(related.info);
  const fact = { kind: "foreignKey", child: owner, column, parent: target, references } as const;
  return new (scopedClass(target.info, BelongsTo))<object>({
    parent,
    owner,
    related: target,
    route: { ownerKey: column, steps: [], relatedKey: references.field },
    fact,
  });
}
