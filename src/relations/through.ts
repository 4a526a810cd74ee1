import type { Field, Order, Select } from "../drivers/ast.js";
import { rewrite } from "../drivers/traverse.js";
import { UnsupportedError } from "../errors.js";
import type { ModelClass } from "../model/classes.js";
import { toAst } from "../query/execute.js";
import { lateCondition } from "../query/late-scopes.js";
import { builderFor, changed, groupExistingWheres, STATE, update, withMandatoryWhere } from "../query/state.js";
import type { RowOf } from "../query/types.js";
import type { JoinStep, RelationState } from "./definition.js";
import { boundTo, freeAlias, redefined, titleOf, withDefault } from "./definition.js";
import { relationQuery } from "./discovery.js";
import { morphToOfType } from "./morph-types.js";
import { type DefaultModel, type NeverNull, Relation, relationState } from "./relation.js";
import type { RelationAt, RelationPath } from "./types.js";

/** A relation that reaches its models through others. */
export abstract class HasManyThrough<in out M> extends Relation<M> {}

/** As `HasManyThrough`, for a single model. */
export abstract class HasOneThrough<in out M> extends Relation<M> {
  /** Tells the type checker that awaiting gives one model; never set. */
  declare readonly "~single": true;

  /** Gives a new, unsaved model in place of null. */
  withDefault(model: DefaultModel<M> = true): NeverNull & this {
    return update(this, withDefault(this[STATE], model)) as never;
  }
}

function unsupported(): UnsupportedError {
  return new UnsupportedError(
    "A relation cannot go through one that has a limit, a join or whereParent(), or through a morphTo.",
  );
}

function middleAst(middle: RelationState): Select {
  const query = toAst(middle);
  if (query.limit !== undefined || query.offset || query.joins?.length) throw unsupported();
  return query;
}

/** An order has to be known now. If a scope cannot run yet, it fails again when the query does. */
function orderOf(middle: RelationState): readonly Order[] {
  try {
    return toAst(middle).orderBy ?? [];
  } catch {
    return middle.orderBy;
  }
}

/** Joins two relations end to end. The conditions, scopes and order of both hold. */
export function chain(firstState: RelationState, secondState: RelationState, isSingle: boolean): RelationState {
  const [first, second] = [firstState.relation.definition, secondState.relation.definition];
  if (first.typeColumn || first.parentChecks?.length || second.parentChecks?.length) throw unsupported();
  const middle = boundTo(firstState, undefined);
  const { related, path } = second;
  const own = {
    source: first.related,
    alias: first.related.table.name,
    entry: first.path.relatedKey,
    exit: path.ownerKey.field,
    where: lateCondition(() => middleAst(middle).where),
  };
  const taken = [related.table.name, ...path.steps.map(({ alias }) => alias)];
  const renamed = new Map<string, string>();
  const earlier = [...first.path.steps, own].toReversed().map((step): JoinStep => {
    const alias = freeAlias(step.source.table.name, taken);
    taken.push(alias);
    renamed.set(step.alias, alias);
    return { ...step, alias };
  });
  const whole = {
    ownerKey: first.path.ownerKey,
    steps: [...earlier.toReversed(), ...path.steps],
    relatedKey: path.relatedKey,
  };
  const { builderClass, relation } = relationState(
    { kind: isSingle ? "hasOneThrough" : "hasManyThrough", isSingle, owner: first.owner, related, path: whole },
    isSingle ? HasOneThrough : HasManyThrough,
  );
  const order = rewrite(orderOf(middle), (node) =>
    node.kind === "field" ? { ...node, table: renamed.get((node as unknown as Field).table) } : undefined,
  );
  const grouped = groupExistingWheres(builderFor(secondState))[STATE];
  return redefined(changed(grouped, { builderClass, relation, orderBy: [...order, ...grouped.orderBy] }), {
    path: whole,
  });
}

type Chained<First, Second> = [First, Second] extends [{ readonly "~single": true }, { readonly "~single": true }]
  ? HasOneThrough<RowOf<Second>>
  : HasManyThrough<RowOf<Second>>;

/** The start of a chain, from `this.through(this.albums())`. */
export class Through<First> {
  /** @internal */
  constructor(private readonly first: RelationState) {}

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
    const { definition, parent } = first.relation;
    const second = relationQuery(first.source.info, name, first.source.chosenConnection);
    const next = second.relation.definition;
    if (!type && !next.typeColumn)
      return builderFor(boundTo(chain(first, second, definition.isSingle && next.isSingle), parent));
    if (!type)
      throw new UnsupportedError(
        `${titleOf(next)} is a morphTo. Name the class to go on to, as in has("${name}", Post).`,
      );
    const [typed, isOfType] = morphToOfType(next, type);
    return builderFor(boundTo(chain(withMandatoryWhere(first, isOfType), typed, definition.isSingle), parent));
  }
}
