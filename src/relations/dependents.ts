import { equals } from "../drivers/description.js";
import { type Mixin, type ModelMeta, metaFor } from "../model/meta.js";
import type { Removal } from "../model/points.js";
import { type Intent, removeModels, trashedAt, trashMark } from "../model/removal.js";
import type { Stateful } from "../model/state.js";
import { groupBy, identityOf, listOf } from "../schema/data.js";
import { callRelation, dependentRelations } from "./discovery.js";
import type { Relation } from "./relation.js";

const INTENTS: Record<Removal["kind"], Intent> = { trash: "delete", erase: "forceDelete", restore: "restore" };

/** The parents that can share one query for a relation's models. */
function batchesOf(meta: ModelMeta, name: string, { kind, models }: Removal): [Relation<object>, Stateful[]][] {
  const { info, chosenConnection } = meta;
  const isOwn = info.relations.get(name)?.readsModel;
  const batches = groupBy(models, (model) =>
    isOwn ? model : kind === "restore" && identityOf(trashedAt(meta, model)),
  );
  return [...batches.values()].flatMap((parents) => {
    const relation = callRelation(isOwn ? (parents[0] as Stateful) : info.newProbe(chosenConnection), name);
    return relation?.isDependent ? [[relation, parents]] : [];
  });
}

async function dependentsOf(relation: Relation<object>, parents: Stateful[], { kind }: Removal): Promise<Stateful[]> {
  const narrow = (query: Relation<object>): void => {
    query.withoutCache().edit({ columns: undefined, limit: undefined, offset: undefined, eager: undefined });
    if (kind !== "trash" && query.meta.removal) query.withTrashed();
    // Those that were trashed on their own, at another time, stay trashed.
    if (kind === "restore" && query.meta.removal)
      query.fix(equals(trashMark(query.meta).field, trashedAt(relation.owner, parents[0] as Stateful)));
  };
  if (!relation.typeColumn) relation.isSingle = false;
  const values = await relation.loadFor(parents, { constraints: [narrow], nested: new Map() }, { onPrimary: true });
  return values.flatMap((value) => listOf(value ?? []) as Stateful[]);
}

/** Deletes and restores a model's `dependent` relations with it. A soft delete leaves those that could not be restored. */
export const dependents: Mixin = (meta) => {
  const names = dependentRelations(meta.info);
  if (names.length === 0) return;
  meta.aroundRemoval.push((removal, proceed) =>
    meta.connection.atomic(async () => {
      const { kind, now, seen } = removal;
      const [before, after]: [Stateful[], Stateful[]] = [[], []];
      for (const [relation, parents] of names.flatMap((name) => batchesOf(meta, name, removal))) {
        // A row that the parent points at can only go after it.
        const { fact, route } = relation;
        const isPointedAt =
          (fact?.kind === "foreignKey" ? fact.column : fact?.kind === "morph" ? fact.id : undefined) === route.ownerKey;
        for (const model of await dependentsOf(relation, parents, removal))
          if (kind === "erase" || metaFor(model).removal) (isPointedAt ? after : before).push(model);
      }
      await removeModels(before, INTENTS[kind], { now, seen });
      await proceed();
      await removeModels(after, INTENTS[kind], { now, seen });
    }),
  );
};
