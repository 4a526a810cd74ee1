import { equals } from "../drivers/ast.js";
import type { BaseModel } from "../model/base-model.js";
import type { Removal } from "../model/lifecycle.js";
import { type MetaPlugin, type ModelMeta, metaFor } from "../model/meta.js";
import { type DeleteMode, removeModels, softDeleteAssignment, trashedAt } from "../model/removal.js";
import { groupBy, identityOf, listOf } from "../schema/data.js";
import { callRelation, dependentRelations } from "./discovery.js";
import type { Relation } from "./relation.js";

const INTENTS: Record<Removal["kind"], DeleteMode> = { trash: "delete", erase: "forceDelete", restore: "restore" };

/** The parents that can share one query for a relation's models. */
function batchesOf(meta: ModelMeta, name: string, { kind, models }: Removal): [Relation<object>, BaseModel[]][] {
  const { info, chosenConnection } = meta;
  const isOwn = info.relations.get(name)?.readsModel;
  const batches = groupBy(models, (model) =>
    isOwn ? model : kind === "restore" && identityOf(trashedAt(meta, model)),
  );
  return [...batches.values()].flatMap((parents) => {
    const relation = callRelation(
      isOwn ? (parents[0] as BaseModel) : info.newPrototypeInstance(chosenConnection),
      name,
    );
    return relation?.isDependent ? [[relation, parents]] : [];
  });
}

async function dependentsOf(relation: Relation<object>, parents: BaseModel[], { kind }: Removal): Promise<BaseModel[]> {
  const narrow = (query: Relation<object>): void => {
    query.withoutCache().edit({ columns: undefined, limit: undefined, offset: undefined, eager: undefined });
    if (kind !== "trash" && query.meta.softDeleteValue) query.withTrashed();
    // Those that were trashed on their own, at another time, stay trashed.
    if (kind === "restore" && query.meta.softDeleteValue)
      query.fix(equals(softDeleteAssignment(query.meta).field, trashedAt(relation.owner, parents[0] as BaseModel)));
  };
  if (!relation.typeColumn) relation.isSingle = false;
  const values = await relation.loadFor(parents, { constraints: [narrow], nested: new Map() }, { onPrimary: true });
  return values.flatMap((value) => listOf(value ?? []) as BaseModel[]);
}

/** Deletes and restores a model's `dependent` relations with it. A soft delete leaves those that could not be restored. */
export const dependents: MetaPlugin = (meta) => {
  const names = dependentRelations(meta.info);
  if (names.length === 0) return;
  meta.aroundRemoval.push((removal, proceed) =>
    meta.connection.atomic(async () => {
      const { kind, now, seen } = removal;
      const [before, after]: [BaseModel[], BaseModel[]] = [[], []];
      for (const [relation, parents] of names.flatMap((name) => batchesOf(meta, name, removal))) {
        // A row that the parent points at can only go after it.
        const { fact, route } = relation;
        const isPointedAt =
          (fact?.kind === "foreignKey" ? fact.column : fact?.kind === "morph" ? fact.id : undefined) === route.ownerKey;
        for (const model of await dependentsOf(relation, parents, removal))
          if (kind === "erase" || metaFor(model).softDeleteValue) (isPointedAt ? after : before).push(model);
      }
      await removeModels(before, INTENTS[kind], { now, seen });
      await proceed();
      await removeModels(after, INTENTS[kind], { now, seen });
    }),
  );
};
