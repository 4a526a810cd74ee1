import { InvalidQueryError } from "../errors.js";
import { queryOn, uncached, withMandatoryWhere, withoutScopes } from "../query/state.js";
import { type BaseModel, isStored } from "./base-model.js";
import type { ModelMeta } from "./meta.js";
import { rowsQuery } from "./persister.js";
import type { ModelState } from "./queries.js";

export function ownRow(meta: ModelMeta, model: BaseModel, rowOf = rowsQuery): ModelState {
  return ownRows(meta, [model], rowOf);
}

/** A query for models' own rows, trashed or not. */
export function ownRows(meta: ModelMeta, models: readonly BaseModel[], rowOf = rowsQuery): ModelState {
  if (!models.every(isStored)) throw new InvalidQueryError(`This ${meta.label} has no row yet. Call save() first.`);
  const state = withoutScopes(uncached(queryOn(meta)), ...meta.liftableScopes);
  return withMandatoryWhere(state, rowOf(meta, models).where);
}
