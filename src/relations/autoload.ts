import { type BaseModel, getRawAttribute, peekRelations, unsetRelation } from "../model/base-model.js";
import { toAst } from "../query/execute.js";
import { boundTo, type RelationState } from "./definition.js";
import { eagerLoad } from "./eager-loader.js";

/** What a lazy load depends on, besides its parent: the caller's transaction, and the statement with the caller's scopes. */
type Circumstances = readonly [transaction: unknown, statement: unknown];

/** One relation, loaded for many models at the first one's request. */
interface SharedLoad {
  readonly circumstances: Circumstances;
  readonly ended: Promise<void>;
  /** What it gave each model that has not asked for it yet. */
  readonly unclaimed: Map<BaseModel, unknown>;
}

/** Models that were read together. Their loads are by the relation's name and class. */
interface Siblings {
  readonly models: readonly BaseModel[];
  readonly loads: Map<string, SharedLoad>;
}

const lists = new WeakMap<BaseModel, Siblings>();

export function linkSiblings(models: readonly BaseModel[]): void {
  const siblings: Siblings = { models: [...models], loads: new Map() };
  for (const model of models) lists.set(model, siblings);
}

/** Undefined where the statement depends on the answer to another. */
function circumstancesOf(state: RelationState): Circumstances | undefined {
  const { connection } = state.source;
  try {
    return [connection.transactionContext()?.active, connection.driver.compile(toAst(boundTo(state, undefined)))];
  } catch {
    return undefined;
  }
}

function areAlike([transaction, statement]: Circumstances, other: Circumstances | undefined): boolean {
  const { isDeepStrictEqual } = process.getBuiltinModule("node:util");
  return other !== undefined && other[0] === transaction && isDeepStrictEqual(other[1], statement);
}

function startLoad(
  state: RelationState,
  name: string,
  all: readonly BaseModel[],
  circumstances: Circumstances,
): SharedLoad {
  const { definition, parent } = state.relation;
  const { owner, typeColumn } = definition;
  const typeOf = (model: BaseModel): unknown => typeColumn && getRawAttribute(owner.info, model, typeColumn.name);
  const models = all.filter(
    (model) => peekRelations(model)?.[name] === undefined && typeOf(model) === typeOf(parent as BaseModel),
  );
  const unclaimed = new Map<BaseModel, unknown>();
  const note = (): void => {
    for (const model of models) unclaimed.set(model, peekRelations(model)?.[name]);
  };
  // After a failure each model loads its own, and gets its own error.
  const ended = eagerLoad(models, new Map([[name, { constraints: [], nested: new Map() }]]), { autoload: true });
  return { circumstances, unclaimed, ended: ended.then(note, note) };
}

/**
 * Loads a relation for each model of its parent's list that lacks it. What was loaded for another tenant or in another
 * transaction is dropped, so that the caller loads its own. A method that reads its model may differ for each, and is left alone.
 */
export function autoload(state: RelationState, name: string): Promise<void> | undefined {
  const { definition } = state.relation;
  const parent = state.relation.parent as BaseModel;
  const siblings = lists.get(parent);
  if (!siblings || state.source.isPlaceholder || definition.owner.info.relations.get(name)?.readsModel !== false)
    return undefined;
  const key = `${name} ${state.source.label}`;
  const isLoaded = peekRelations(parent)?.[name] !== undefined;
  let load = siblings.loads.get(key);
  if (isLoaded && !load?.unclaimed.has(parent)) return undefined;
  const circumstances = circumstancesOf(state);
  if (!load && circumstances) {
    load = startLoad(state, name, siblings.models, circumstances);
    siblings.loads.set(key, load);
  }
  if (!load) return undefined;
  const { unclaimed } = load;
  if (areAlike(load.circumstances, circumstances)) return load.ended.then(() => void unclaimed.delete(parent));
  if (isLoaded && unclaimed.get(parent) === peekRelations(parent)?.[name]) unsetRelation(parent, name);
  unclaimed.delete(parent);
  return undefined;
}
