import type { Field, Select } from "../drivers/ast.js";
import { withColumns } from "../drivers/ast.js";
import type { ModelMeta } from "../model/meta.js";
import { hidesRows, readValues, toAst } from "../query/execute.js";
import type { QueryState } from "../query/state.js";
import { queryOn, uncached, withoutScopes } from "../query/state.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import { identityOf } from "../schema/data.js";
import { forKeys } from "./definition.js";

/** A query for the rows that a model's global scopes show, trashed or not. */
export function withinScopes(meta: ModelMeta, lifted: readonly string[] = []): QueryState {
  return withoutScopes(queryOn(meta), ...lifted, SOFT_DELETES);
}

/** The identities of those keys whose rows exist and are hidden from a query. A key without a row is not among them. */
export async function hiddenKeys(visible: QueryState, key: Field, keys: readonly unknown[]): Promise<Set<string>> {
  const { source } = visible;
  if (keys.length === 0 || !hidesRows(visible)) return new Set();
  const found = async (query: Select, among: readonly unknown[]): Promise<Set<string>> => {
    const identities = new Set<string>();
    for (const part of forKeys(source, withColumns(query, [key]), key, among))
      for (const [value] of await readValues(uncached(visible), part)) identities.add(identityOf(value));
    return identities;
  };
  const { from, joins, through, where } = toAst(visible);
  const shown = await found({ from, columns: [], joins, through, where }, keys);
  return found(
    { from, columns: [] },
    keys.filter((value) => !shown.has(identityOf(value))),
  );
}
