import { InvalidQueryError } from "../errors.js";
import { setRawAttribute } from "../model/attributes.js";
import { BaseModel } from "../model/base-model.js";
import { type ClassInfo, knownModels, modelNamed } from "../model/classes.js";
import { type ModelMeta, metaFor } from "../model/meta.js";
import { scopedClass } from "../model/query-class.js";
import type { EagerLoad } from "../query/state.js";
import type { Attribute } from "../query/table-metadata.js";
import { groupBy } from "../schema/data.js";
import { snakeCase } from "../schema/naming.js";
import { BelongsTo } from "./belongs-to.js";
import { relationOf, runningRelation } from "./discovery.js";
import type { LoadOptions } from "./eager.js";
import { keyOf } from "./join-path.js";
import { morphColumns, referencedKey } from "./keys.js";

/** A relation below a `morphTo` is loaded for the classes that have it. A name that none has is still an error. */
function isOnlyOfOthers(info: ClassInfo, name: string): boolean {
  const has = ({ relations }: ClassInfo): boolean => relations.has(name);
  return ![info, ...info.subclasses].some(has) && knownModels().some(has);
}

/** A relation whose parent holds the related model's class and key. */
export class MorphTo<in out M> extends BelongsTo<M> {
  /** @internal */
  declare typeColumn: Attribute;
  /** @internal */
  referenced: string | undefined;
  /** @internal False while the parent names no class. */
  isResolved = false;

  /** Points the parent at a model of any class. Save the parent to keep it. */
  override associate(model: M): void {
    if (!(model instanceof BaseModel))
      throw new InvalidQueryError(`${this.title}.associate() needs a model, to know its class.`);
    const meta = metaFor(model);
    this.route = { ...this.route, relatedKey: referencedKey(meta, this.referenced).field };
    const key = this.keyOfRelated(model);
    setRawAttribute(this.owner.info, this.parent, this.typeColumn.name, meta.info.root.alias);
    this.point(key, model);
  }

  override dissociate(): void {
    super.dissociate();
    setRawAttribute(this.owner.info, this.parent, this.typeColumn.name, null);
  }

  /** @internal */
  override get parentKey(): unknown {
    const key = super.parentKey;
    return this.isResolved ? key : null;
  }

  /** @internal */
  override async loadFor(parents: readonly BaseModel[], load: EagerLoad, options: LoadOptions): Promise<unknown[]> {
    if (this.isResolved) return super.loadFor(parents, load, options);
    const { owner, typeColumn } = this;
    const found = new Map<BaseModel, unknown>();
    for (const [type, group] of groupBy(parents, (parent) => keyOf(owner, parent, typeColumn))) {
      if (type === null) continue;
      const relation = relationOf(owner.info, this.name as string, owner.chosenConnection, group[0]);
      const nested = new Map([...load.nested].filter(([name]) => !isOnlyOfOthers(relation.meta.info, name)));
      const values = await relation.loadFor(group, { ...load, nested }, options);
      for (const [i, parent] of group.entries()) found.set(parent, values[i]);
    }
    return parents.map((parent) => found.get(parent) ?? null);
  }
}

/** Stands in for a class that is not known yet, and so accepts any column and relation. */
function anyModel(owner: ModelMeta): ModelMeta {
  return Object.assign(Object.create(owner) as ModelMeta, {
    isOpen: true,
    attributes: new Map(),
    scopes: new Map(),
    filters: new Map(),
    isPlaceholder: true,
  });
}

export function morphTo(
  parent: BaseModel,
  name?: string,
  typeColumn?: string,
  idColumn?: string,
  ownerKey?: string,
): MorphTo<object> {
  const prefix = name ?? (typeColumn && idColumn ? typeColumn : snakeCase(runningRelation("morphTo")));
  const [owner, type, id] = morphColumns(metaFor(parent), prefix, typeColumn, idColumn, undefined);
  const alias = keyOf(owner, parent, type);
  const related =
    alias === null ? anyModel(owner) : owner.related(modelNamed(String(alias), `${owner.label}.${type.name}`));
  const relatedKey = alias === null ? id.field : referencedKey(related, ownerKey).field;
  const Class = alias === null ? MorphTo : scopedClass(related.info, MorphTo);
  const relation = new Class<object>({
    parent,
    owner,
    related,
    route: { ownerKey: id, steps: [], relatedKey },
    fact: { kind: "morph", child: owner, type, id },
  });
  return Object.assign(relation, { typeColumn: type, referenced: ownerKey, isResolved: alias !== null });
}
