import type { Field, Select } from "../drivers/ast.js";
import type { BaseModel } from "../model/base-model.js";
import { getRawAttribute } from "../model/base-model.js";
import { type QueryResult, toAst } from "../query/execute.js";
import type { EagerLoad } from "../query/state.js";
import { changed, constrained } from "../query/state.js";
import type { LoadOptions } from "../query/table-metadata.js";
import { identityOf } from "../schema/data.js";
import { crossesConnections, type RelationState } from "./definition.js";
import { checkLoads, mergeLoads } from "./eager-loads.js";

// The query that reads a relation for many parents, all but its condition on their keys.

/** A relation with the caller's constraints, and the relations to load below it. */
export function withLoad(given: RelationState, { constraints, nested }: EagerLoad): RelationState {
  const state = constraints.reduce(constrained, given);
  checkLoads(state.source, nested);
  return nested.size > 0 ? changed(state, { eager: mergeLoads(state.eager, nested) }) : state;
}

/** A relation with what it takes over from the query of its parents. */
export function withLoadOptions(state: RelationState, options: LoadOptions): RelationState {
  const { passthrough } = options;
  return changed(state, {
    onPrimary: state.onPrimary || options.onPrimary === true,
    loadPath: options.loadPath,
    passthrough: passthrough ? { ...passthrough, ...state.passthrough } : state.passthrough,
    eagerStrategy: state.eagerStrategy ?? options.eagerStrategy,
    autoload: state.autoload ?? options.autoload,
  });
}

interface EagerQuery {
  readonly ast: Select;
  readonly hiddenColumns: readonly Field[];
  /** The key that one of the results was found by. */
  keyAt(result: QueryResult, index: number): unknown;
}

/** `field` holds the parents' keys. Groups and limits then count for each of its values. */
export function eagerQuery(state: RelationState, field: Field): EagerQuery {
  const { source: meta, relation } = state;
  let ast = toAst(state);
  if (ast.groupBy?.length) ast = { ...ast, groupBy: [...ast.groupBy, field] };
  if (ast.distinctOn) ast = { ...ast, distinctOn: [...ast.distinctOn, field] };
  const limit = relation.definition.isSingle && ast.orderBy?.length ? Math.min(1, ast.limit ?? 1) : ast.limit;
  if (crossesConnections(relation.definition)) ast = { ...ast, limit: undefined, offset: undefined };
  else if (limit !== undefined || ast.offset) ast = { ...ast, limit, partition: field };
  // A model that holds the key itself needs no hidden column, and so keeps its class's compiled column list.
  const own =
    !state.columns && !ast.groupBy?.length && field.table === meta.table.name ? meta.declared(field.name) : undefined;
  if (!own || own.cast) return { ast, hiddenColumns: [field], keyAt: ({ hiddenValues }, i) => hiddenValues[i]?.[0] };
  const keyAt = ({ items }: QueryResult, i: number): unknown =>
    getRawAttribute(meta.info, items[i] as BaseModel, own.name);
  return { ast, hiddenColumns: [], keyAt };
}

/** Related models by the identity of their parent's key. */
export type Groups = Map<string, BaseModel[]>;

export function groupInto(groups: Groups): (key: unknown, model: BaseModel) => void {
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
