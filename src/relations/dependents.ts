import { equals } from "../drivers/ast.js";
import type { BaseModel } from "../model/base-model.js";
import type { Removal } from "../model/lifecycle.js";
import { type MetaPlugin, type ModelMeta, metaFor } from "../model/meta.js";
import { type DeleteMode, removeModels, softDeleteAssignment, trashedAt } from "../model/removal.js";
import type { Builder } from "../query/state.js";
import { addMandatoryWhere, STATE, update, withoutScopes } from "../query/state.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import { groupBy, identityOf, listOf } from "../schema/data.js";
import type { RelationState } from "./definition.js";
import { redefined } from "./definition.js";
import { callRelation, dependentRelations } from "./discovery.js";
import { loadForParents } from "./eager-loader.js";

const MODES: Record<Removal["kind"], DeleteMode> = { trash: "delete", erase: "forceDelete", restore: "restore" };

/** The parents that can share one query for a relation's models. */
function batchesOf(meta: ModelMeta, name: string, { kind, models }: Removal): [RelationState, BaseModel[]][] {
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
    return relation?.relation.definition.isDependent ? [[relation, parents]] : [];
  });
}

async function dependentsOf(relation: RelationState, parents: BaseModel[], { kind }: Removal): Promise<BaseModel[]> {
  const { owner, typeColumn } = relation.relation.definition;
  const narrow = (query: Builder<RelationState>): void => {
    const { source } = query[STATE];
    update(query, { cache: false, columns: undefined, limit: undefined, offset: undefined, eager: undefined });
    if (kind !== "trash" && source.softDeleteValue) update(query, withoutScopes(query[STATE], SOFT_DELETES));
    // Those that were trashed on their own, at another time, stay trashed.
    if (kind === "restore" && source.softDeleteValue)
      addMandatoryWhere(query, equals(softDeleteAssignment(source).field, trashedAt(owner, parents[0] as BaseModel)));
  };
  // A hasOne may have several rows, and all of them go.
  const all = typeColumn ? relation : redefined(relation, { isSingle: false });
  const values = await loadForParents(all, parents, { constraints: [narrow], nested: new Map() }, { onPrimary: true });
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
        const { implied, path } = relation.relation.definition;
        const isPointedAt =
          (implied?.kind === "foreignKey" ? implied.column : implied?.kind === "morph" ? implied.id : undefined) ===
          path.ownerKey;
        for (const model of await dependentsOf(relation, parents, removal))
          if (kind === "erase" || metaFor(model).softDeleteValue) (isPointedAt ? after : before).push(model);
      }
      await removeModels(before, MODES[kind], { now, seen });
      await proceed();
      await removeModels(after, MODES[kind], { now, seen });
    }),
  );
};
