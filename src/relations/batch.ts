import { allOf, type Condition, type Field } from "../drivers/ast.js";
import { getRawAttribute } from "../model/attributes.js";
import type { BaseModel } from "../model/base-model.js";
import { metaFor } from "../model/meta.js";
import { copyStateFrom } from "../model/snapshots.js";
import type { EagerLoad } from "../query/state.js";
import type { Attribute } from "../query/table-metadata.js";
import { groupBy, identityOf } from "../schema/data.js";
import { checkLoads, type LoadOptions, merged } from "./eager.js";
import { aliased, followSteps, forKeys, freeAlias, keyOf, ownerKeyColumn } from "./join-path.js";
import type { Relation } from "./relation.js";

// Loads one relation for many parents at once.

type Groups = Map<string, BaseModel[]>;

function adderFor(groups: Groups): (key: unknown, model: BaseModel) => void {
  // The rows of one parent mostly come together.
  let lastKey: unknown;
  let group: BaseModel[] | undefined;
  return (key, model) => {
    if (!group || key !== lastKey) {
      const identity = identityOf(key);
      group = groups.get(identity) ?? [];
      if (group.length === 0) groups.set(identity, group);
      lastKey = key;
    }
    group.push(model);
  };
}

/** Reads the rows whose `field` holds one of the keys, and hands over each model with its key. */
async function readByKeys(
  relation: Relation<object>,
  field: Field,
  keys: readonly unknown[],
  options: LoadOptions,
  take: (key: unknown, model: BaseModel) => void,
): Promise<void> {
  const { meta, state, isSplit } = relation;
  let query = relation.describe();
  if (query.groupBy?.length) query = { ...query, groupBy: [...query.groupBy, field] };
  const limit = relation.isSingle && query.orderBy?.length ? Math.min(1, query.limit ?? 1) : query.limit;
  if (isSplit) query = { ...query, limit: undefined, offset: undefined };
  else if (limit !== undefined || query.offset) query = { ...query, limit, partition: field };
  // A model that holds the key itself needs no column beside it, and so keeps its class's compiled column list.
  const own =
    !state.columns && !query.groupBy?.length && field.table === meta.table.name ? meta.declared(field.name) : undefined;
  const name = own && !own.cast ? own.name : undefined;
  for (const part of forKeys(meta, query, field, keys)) {
    const [widened, hydrate] = relation.widen(part, name ? undefined : [field]);
    const { items, beside } = hydrate(
      await (options.cached ? relation.send(widened, options.cached) : relation.sendAlone(widened)),
    );
    for (let i = 0; i < items.length; i++)
      take(name ? getRawAttribute(meta.info, items[i] as BaseModel, name) : beside[i]?.[0], items[i] as BaseModel);
  }
}

async function acrossConnections(
  relation: Relation<object>,
  keys: readonly unknown[],
  options: LoadOptions,
  groups: Groups,
): Promise<void> {
  const { route } = relation;
  const trails = await followSteps(
    route,
    keys,
    relation.carried().map(({ field }) => field),
  );
  const add = adderFor(groups);
  const byEnd = groupBy(trails, ({ end }) => identityOf(end));
  await readByKeys(
    relation,
    route.relatedKey,
    trails.map(({ end }) => end),
    options,
    (key, model) => {
      for (const [i, { start, carried }] of (byEnd.get(identityOf(key)) ?? []).entries()) {
        // Each parent's copy has its own pivot.
        const own = i === 0 ? model : copyStateFrom(metaFor(model), new (metaFor(model).info.type)(), model);
        relation.useHidden([own], [[...carried]]);
        add(start, own);
      }
    },
  );
  const { offset = 0, limit = Number.POSITIVE_INFINITY } = relation.state;
  for (const [key, group] of groups) groups.set(key, group.slice(offset, offset + limit));
}

/** Puts the parents' own table on the route, so that conditions can compare with its columns. */
function throughParents(relation: Relation<object>): void {
  const { owner, route, source } = relation;
  const key = owner.key[0] as Attribute;
  const alias = freeAlias(owner.table.name, [source.table.name, ...route.steps.map((step) => step.alias)]);
  const step = { source: owner, alias, entry: key.field, exit: route.ownerKey.field, where: undefined };
  relation.follow({ ...route, ownerKey: key, steps: [step, ...route.steps] });
  relation.fix(
    allOf(
      relation.parentChecks.map(
        ({ left, op, parent }): Condition => ({ kind: "columns", left, op, right: aliased(parent.field, step) }),
      ),
    ),
  );
}

async function oneAtATime(relation: Relation<object>, parents: readonly BaseModel[]): Promise<unknown[]> {
  const values: unknown[] = [];
  for (const parent of parents) {
    const own = relation.clone().fix(relation.boundTo(parent, keyOf(relation.owner, parent, relation.route.ownerKey)));
    values.push(await (relation.isSingle ? own.first() : own.get()));
  }
  return values;
}

export async function loadForEach(
  relation: Relation<object>,
  parents: readonly BaseModel[],
  { constraints, nested }: EagerLoad,
  options: LoadOptions,
): Promise<unknown[]> {
  const { owner } = relation.unbound();
  for (const constrain of constraints) relation.fix(relation.gather(constrain as () => unknown));
  checkLoads(relation.meta, nested);
  if (nested.size > 0) relation.edit({ eager: merged(relation.state.eager, nested) });
  if (options.onPrimary) relation.usePrimary();
  if (relation.parentChecks.length > 0) {
    if (relation.isSplit || owner.connection !== relation.source.connection || owner.key.length !== 1)
      return oneAtATime(relation, parents);
    throughParents(relation);
  }
  const keys = parents.map((parent) => keyOf(owner, parent, relation.route.ownerKey));
  const groups: Groups = new Map();
  const add = adderFor(groups);
  if (relation.isSplit) await acrossConnections(relation, keys, options, groups);
  else await readByKeys(relation, ownerKeyColumn(relation.route), keys, options, add);
  if (relation.state.eager || relation.state.followUps.length > 0 || relation.meta.hooks || relation.meta.discriminator)
    await relation.complete([...groups.values()].flat(), options.cached);
  const handedOut = new Set<BaseModel[]>();
  return keys.map((key) => {
    const group = key === null ? undefined : groups.get(identityOf(key));
    if (relation.isSingle) return group?.[0] ?? null;
    // Parents with the same key each get a list of their own.
    if (!group || handedOut.has(group)) return [...(group ?? [])];
    handedOut.add(group);
    return group;
  });
}
