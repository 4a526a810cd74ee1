import { AsyncLocalStorage } from "node:async_hooks";
import { ConfigurationError } from "../errors.js";
import { storedKey } from "../model/attributes.js";
import { type BaseModel, getRawAttribute, isStored, peekRelations } from "../model/base-model.js";
import { type MetaPlugin, type ModelMeta, metaFor } from "../model/meta.js";
import { reread, rowsQuery, syncOriginal } from "../model/persister.js";
import type { Builder } from "../query/state.js";
import { update } from "../query/state.js";
import type { Attribute } from "../query/table-metadata.js";
import { chunked, groupBy, identityOf, listOf } from "../schema/data.js";
import type { RelationState } from "./definition.js";
import { relationQuery, relationsOf, unknownRelation } from "./discovery.js";
import { loadForParents } from "./eager-loader.js";

// `static touches`. The touch is a statement of its own after the write: in one transaction with it, children that are saved at
// the same moment would deadlock on their parent.

const suspended = new AsyncLocalStorage<true>();

export function withoutTouching<T>(work: () => T | PromiseLike<T>): Promise<T> {
  return suspended.run(true, async () => await work());
}

function identify(model: BaseModel): string {
  const meta = metaFor(model);
  return `${meta.table.name} ${identityOf(storedKey(meta, model))}`;
}

/** Sets the rows' times to now, and goes on to what they touch. A version stays, so that a parent in hand can still be saved. */
async function touchRows(found: readonly BaseModel[], inHand: readonly BaseModel[], seen: Set<string>): Promise<void> {
  const fresh = found.filter((model) => isStored(model) && !seen.has(identify(model)) && seen.add(identify(model)));
  const touched = new Set(fresh.map(identify));
  for (const [meta, models] of groupBy(fresh, metaFor)) {
    const set = meta.onUpdateValues.map((make) => make(Date.now())).filter(({ op }) => op === "set");
    for (const part of set.length > 0 ? chunked(models, meta.connection.capabilities.maxKeys) : [])
      await meta.connection.update({ target: rowsQuery(meta, part), set });
    const times = Object.fromEntries(set.map(({ field, value }) => [meta.declared(field.name)?.name, value]));
    for (const model of inHand)
      if (metaFor(model) === meta && isStored(model) && touched.has(identify(model)))
        syncOriginal(meta, model, times, {});
    await touchRelations(meta, models, meta.info.type.touches ?? [], seen);
  }
}

async function touchRelations(
  meta: ModelMeta,
  models: readonly BaseModel[],
  names: readonly string[],
  seen: Set<string>,
): Promise<void> {
  const bare = (query: Builder): unknown => update(query, { cache: false, columns: undefined, eager: undefined });
  for (const name of names) {
    const relation = relationQuery(meta.info, name, meta.chosenConnection);
    const { path, typeColumn } = relation.relation.definition;
    const isUnread = (key: Attribute | undefined): key is Attribute =>
      key !== undefined &&
      !meta.isSchemaless &&
      models.some((model) => getRawAttribute(meta.info, model, key.name) === undefined);
    const unread = [path.ownerKey, typeColumn].filter(isUnread);
    if (unread.length > 0) await reread(meta, models, unread);
    const values = await loadForParents(
      relation,
      models,
      { constraints: [bare], nested: new Map() },
      { onPrimary: true },
    );
    const inHand = models.flatMap((model) => listOf(peekRelations(model)?.[name] ?? []));
    await touchRows(values.flatMap((value) => listOf(value ?? [])) as BaseModel[], inHand as BaseModel[], seen);
  }
}

/** After a pivot has changed: the related models if the parent touches them, and the parent if they touch it. */
export async function touchAcrossPivot({ relation }: RelationState): Promise<void> {
  const { owner, related, name, path } = relation.definition;
  if ((!owner.afterWrite && !related.afterWrite) || suspended.getStore()) return;
  const parent = relation.parent as BaseModel;
  const pivot = path.steps.at(-1)?.source.table.name;
  const isTouchedBack = relationsOf(related.info, () => {}).some(
    (back) =>
      related.info.type.touches?.includes(back.name as string) && back.path.steps.at(-1)?.source.table.name === pivot,
  );
  if (isTouchedBack) await touchRows([parent], [parent], new Set());
  else if (owner.info.type.touches?.includes(name as string))
    await touchRelations(owner, [parent], [name as string], new Set());
}

export const touches: MetaPlugin = (meta) => {
  const { touches: names = [] } = meta.info.type;
  if (!Array.isArray(names))
    throw new ConfigurationError(`${meta.label}.touches must be an array of relations' names.`);
  const unknown = names.find((name) => !meta.info.relations.has(name));
  if (unknown !== undefined) throw unknownRelation(meta.info, unknown);
  if (names.length === 0) return;
  meta.afterWrite = async (models) => {
    if (!suspended.getStore())
      await touchRelations(meta, models, names, new Set(meta.key.length > 0 ? models.map(identify) : []));
  };
};
