import { settings } from "../connection/settings.js";
import type { Condition } from "../drivers/ast.js";
import { lazyCondition } from "../drivers/lazy-conditions.js";
import { InvalidQueryError, LazyLoadingError, UnsupportedError } from "../errors.js";
import type { BaseModel } from "../model/base-model.js";
import { peekRelations, relationKey, setRelation, snapshotOf } from "../model/base-model.js";
import { queryClassFor } from "../model/query-class.js";
import { columnRef, compare, comparisonOf, membership, operatorAndValue } from "../query/conditions.js";
import { execute, readFirst, toAst } from "../query/execute.js";
import type { Awaitable } from "../query/query-builder.js";
import { addWhere, queryOn, STATE, update } from "../query/state.js";
import type { ColumnPath, Comparator, Input } from "../query/types.js";
import { attributeNamed } from "../query/values.js";
import type { Values } from "../schema/data.js";
import { autoload } from "./autoload.js";
import type { RelationDefinition, RelationState } from "./definition.js";
import { ownerKeyColumn, RelationBinding, redefined } from "./definition.js";
import { Query } from "./query.js";

/** What `withDefault` takes: the default model's attributes, or a function that fills it. */
export type DefaultModel<M> = Input<M> | ((model: M, parent: never) => unknown) | true;

/** Tells the type checker that a relation never gives null. */
export interface NeverNull {
  readonly "~neverNull": true;
}

let isStrict: boolean | undefined;

/** Overrides the configuration's `strict`. */
export function setStrict(strict: boolean): void {
  isStrict = strict;
}

async function readRelated(state: RelationState): Promise<unknown> {
  const { isSingle, path } = state.relation.definition;
  const batchBy = ownerKeyColumn(path);
  if (isSingle) return (await readFirst(state, 1, batchBy))[0];
  return (await execute(state, toAst(state), { batchBy })).items;
}

/** What awaiting a relation gives: its loaded value, which it loads and keeps if need be. */
async function loadedValue(query: Relation<object>): Promise<unknown> {
  const { relation, isAsDeclared } = query[STATE];
  const { owner, isSingle, name, makeDefault } = relation.definition;
  const parent = relation.parent as BaseModel;
  const isLoadable = name !== undefined && isAsDeclared;
  const loading = isLoadable ? autoload(query[STATE], name) : undefined;
  if (loading) await loading;
  const loaded = isLoadable ? peekRelations(parent)?.[name] : undefined;
  if (loaded !== undefined) return loaded;
  if (isLoadable && snapshotOf(parent).layout?.inList && (isStrict ?? settings().strict))
    throw new LazyLoadingError(owner.label, name);
  if (relation.parentKey === null && !makeDefault) return isSingle ? null : [];
  const key = isLoadable ? relationKey(owner.info, parent, name) : undefined;
  const found = relation.parentKey === null ? null : await readRelated(query[STATE]);
  const value = found ?? makeDefault?.(parent) ?? null;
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
  /** Carries the related model's type; never set. */
  declare readonly "~related": M;
  /** @internal */
  declare [STATE]: RelationState;

  /** Awaiting a relation gives what is loaded, or else runs its query. */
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

  /**
   * Compares a column with a value that the caller gives to `passthrough`, by default the one of the same name. New
   * rows get that value.
   *
   * @example
   * title() {
   *   return this.hasOne(Translation).wherePassthrough("locale");
   * }
   */
  wherePassthrough(column: ColumnPath<M>, name: string = column): this {
    const state = this[STATE];
    const ref = columnRef(state, column);
    const missing = (): Promise<never> =>
      Promise.reject(
        new InvalidQueryError(`A relation to ${state.source.label} needs passthrough({ ${name}: … }) on its query.`),
      );
    const fill = (values: Values): Condition | undefined => {
      if (!Object.hasOwn(values, name)) return undefined;
      const value = values[name];
      return Array.isArray(value) ? membership(state.source, ref, value) : compare(state.source, ref, "=", value);
    };
    const { passedColumns } = state.relation.definition;
    if (ref.attribute && ref.expression === ref.attribute.field)
      update(this, redefined(state, { passedColumns: { ...passedColumns, [ref.attribute.name]: name } }));
    return addWhere(this, "and", lazyCondition(missing, fill));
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
  return redefined({ ...queryOn(related), eager: related.defaultLoads, builderClass, relation }, { path });
}
