import { settings } from "../connection/settings.js";
import { InvalidQueryError, LazyLoadingError, UnsupportedError } from "../errors.js";
import type { BaseModel } from "../model/base-model.js";
import { peekRelations, relationKey, setRelation, snapshotOf } from "../model/base-model.js";
import { queryClassFor } from "../model/query-class.js";
import { columnRef, comparisonOf, operatorAndValue } from "../query/conditions.js";
import type { Awaitable } from "../query/query-builder.js";
import { queryOn, STATE, update } from "../query/state.js";
import type { ColumnPath, Comparator } from "../query/types.js";
import { attributeNamed } from "../query/values.js";
import type { RelationDefinition, RelationState } from "./definition.js";
import { RelationBinding, redefined } from "./definition.js";
import { Query } from "./query.js";

let isStrict: boolean | undefined;

/** Overrides the configuration's `strict`. */
export function setStrict(strict: boolean): void {
  isStrict = strict;
}

/** What awaiting a relation gives: its loaded value, which it loads and keeps if need be. */
async function loadedValue(query: Relation<object>): Promise<unknown> {
  const { relation, isAsDeclared } = query[STATE];
  const { owner, isSingle, name } = relation.definition;
  const parent = relation.parent as BaseModel;
  const isLoadable = name !== undefined && isAsDeclared;
  const loaded = isLoadable ? peekRelations(parent)?.[name] : undefined;
  if (loaded !== undefined) return loaded;
  if (isLoadable && snapshotOf(parent).layout?.inList && (isStrict ?? settings().strict))
    throw new LazyLoadingError(owner.label, name);
  if (relation.parentKey === null) return isSingle ? null : [];
  const key = isLoadable ? relationKey(owner.info, parent, name) : undefined;
  const value = await (isSingle ? query.first() : query.get());
  if (isLoadable) setRelation(owner.info, parent, name, value, key);
  return value;
}

/**
 * A query for the models that belong with one model. Awaiting it gives the loaded value, and loads it if need be.
 *
 * This class and those of the kinds hold only methods. `queryClassFor` copies them on to the related model's query class.
 */
export abstract class Relation<in out M> extends Query<M> {
  /** Marks relations for the type checker; never set. */
  declare readonly "~relation": true;
  /** @internal */
  declare [STATE]: RelationState;

  override then<Done = Awaitable<this>, Failed = never>(
    onDone?: ((value: Awaitable<this>) => Done | PromiseLike<Done>) | null,
    onFailed?: ((reason: unknown) => Failed | PromiseLike<Failed>) | null,
  ): Promise<Done | Failed> {
    return (loadedValue(this as never) as Promise<Awaitable<this>>).then(onDone, onFailed);
  }

  /** Compares a related column with one of the parent's own, as in `whereParent("position", "featured_position")`. */
  whereParent(column: ColumnPath<M>, ...parentColumn: [column: string] | [operator: Comparator, column: string]): this {
    const state = this[STATE];
    const { owner, parentChecks = [] } = state.relation.definition;
    const [operator, name] = operatorAndValue(parentColumn);
    const check = {
      left: columnRef(state, column).expression,
      op: comparisonOf(operator),
      parent: attributeNamed(owner, name as string),
    };
    return update(this, redefined(state, { parentChecks: [...parentChecks, check] }));
  }

  /** Deletes the related models, with their hooks, along with the parent; and restores those that were trashed with it. */
  dependent(action: "destroy"): this {
    if (action !== "destroy") throw new InvalidQueryError('The only action of dependent() is "destroy".');
    if (this[STATE].relation.definition.path.steps.length > 0)
      throw new UnsupportedError("dependent() is for relations without a pivot or an intermediate model.");
    return update(this, redefined(this[STATE], { isDependent: true }));
  }
}

/** The state of a new relation, which has no parent yet. `methods` is the class of its kind. */
export function relationState(definition: RelationDefinition, methods: object): RelationState {
  const { related, path } = definition;
  const builderClass = queryClassFor(related.isPlaceholder ? undefined : related.info, Query, methods);
  const relation = new RelationBinding(definition, undefined);
  return redefined({ ...queryOn(related), builderClass, relation }, { path });
}
