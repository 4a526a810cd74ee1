import type { Field, Order, Select } from "../drivers/ast.js";
import { rewrite } from "../drivers/traverse.js";
import { UnsupportedError } from "../errors.js";
import type { ModelClass } from "../model/classes.js";
import { scopedClass } from "../model/query-class.js";
import { lateCondition } from "../query/late-scopes.js";
import type { RowOf } from "../query/types.js";
import { morphToOfType, relationOf } from "./discovery.js";
import { freeAlias, type JoinStep } from "./join-path.js";
import { Relation } from "./relation.js";
import type { RelationAt, RelationPath } from "./types.js";

/** A relation that reaches its models through others. */
export class HasManyThrough<in out M> extends Relation<M> {}

/** As `HasManyThrough`, for a single model. */
export class HasOneThrough<in out M> extends Relation<M> {
  /** Tells the type checker that awaiting gives one model; never set. */
  declare readonly "~single": true;
  /** @internal */
  override isSingle = true;
}

function unsupported(): UnsupportedError {
  return new UnsupportedError(
    "A relation cannot go through one that has a limit, a join or whereParent(), or through a morphTo.",
  );
}

function describeMiddle(middle: Relation<object>): Select {
  const query = middle.describe();
  if (query.limit !== undefined || query.offset || query.joins?.length) throw unsupported();
  return query;
}

/** An order has to be known now. If a scope cannot run yet, it fails again when the query does. */
function orderOf(middle: Relation<object>): readonly Order[] {
  try {
    return middle.describe().orderBy ?? [];
  } catch {
    return middle.state.orderBy;
  }
}

/** Joins two relations end to end. The conditions, scopes and order of both hold. */
export function chain(first: Relation<object>, second: Relation<object>, isSingle: boolean): Relation<object> {
  if (first.typeColumn || first.parentChecks.length + second.parentChecks.length > 0) throw unsupported();
  const middle = first.clone().unbound();
  const { meta: related, route } = second;
  const own = {
    source: first.meta,
    alias: first.meta.table.name,
    entry: first.route.relatedKey,
    exit: route.ownerKey.field,
    where: lateCondition(() => describeMiddle(middle).where),
  };
  const taken = [related.table.name, ...route.steps.map(({ alias }) => alias)];
  const renamed = new Map<string, string>();
  const earlier = [...first.route.steps, own].toReversed().map((step): JoinStep => {
    const alias = freeAlias(step.source.table.name, taken);
    taken.push(alias);
    renamed.set(step.alias, alias);
    return { ...step, alias };
  });
  const relation = new (scopedClass(
    related.info,
    (isSingle ? HasOneThrough : HasManyThrough) as typeof HasManyThrough,
  ))<object>({
    parent: first.parent,
    owner: first.owner,
    related,
    route: {
      ownerKey: first.route.ownerKey,
      steps: [...earlier.toReversed(), ...route.steps],
      relatedKey: route.relatedKey,
    },
  });
  const order = rewrite(orderOf(middle), (node) =>
    node.kind === "field" ? { ...node, table: renamed.get((node as unknown as Field).table) } : undefined,
  );
  return relation.edit({ ...second.seal().state, orderBy: [...order, ...second.state.orderBy] }).follow(relation.route);
}

type Chained<First, Second> = [First, Second] extends [{ readonly "~single": true }, { readonly "~single": true }]
  ? HasOneThrough<RowOf<Second>>
  : HasManyThrough<RowOf<Second>>;

/** The start of a chain, from `this.through(this.albums())`. */
export class Through<First> {
  /** @internal */
  constructor(private readonly first: Relation<object>) {}

  /** Goes on by a relation of the intermediate model. The result can be the start of another chain. */
  has<Name extends string>(name: RelationPath<RowOf<First>, Name>): Chained<First, RelationAt<RowOf<First>, Name>>;
  /** Goes on by a `morphTo`, to its models of one class. */
  has<Class extends ModelClass>(
    name: string,
    type: Class,
  ): First extends { readonly "~single": true }
    ? HasOneThrough<Class["prototype"]>
    : HasManyThrough<Class["prototype"]>;
  has(name: string, type?: unknown): unknown {
    const { first } = this;
    const { info, chosenConnection } = first.meta;
    const second = relationOf(info, name, chosenConnection);
    if (!type && !second.typeColumn) return chain(first, second, first.isSingle && second.isSingle);
    if (!type)
      throw new UnsupportedError(
        `${second.title} is a morphTo. Name the class to go on to, as in has("${name}", Post).`,
      );
    const [typed, isOfType] = morphToOfType(second, type);
    return chain(first.fix(isOfType), typed, first.isSingle);
  }
}
