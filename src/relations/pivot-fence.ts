import type { Field, Select } from "../drivers/ast.js";
import type { ModelMeta } from "../model/meta.js";
import { withColumns } from "../query/reader.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import { identityOf } from "../schema/data.js";
import { forKeys } from "./join-path.js";
import { newQuery, type Query } from "./query.js";

/** A query for the rows that a model's global scopes show, trashed or not. */
export function withinScopes(meta: ModelMeta, lifted: readonly string[] = []): Query<object> {
  return newQuery(meta).edit({ withoutScopes: [...lifted, SOFT_DELETES] });
}

/** The identities of those keys whose rows exist and are hidden from a query. A key without a row is not among them. */
export async function hiddenKeys(visible: Query<object>, key: Field, keys: readonly unknown[]): Promise<Set<string>> {
  const { source } = visible;
  if (keys.length === 0 || !visible.hidesRows()) return new Set();
  const reader = visible.clone().usePrimary().withoutCache();
  const found = async (query: Select, among: readonly unknown[]): Promise<Set<string>> => {
    const identities = new Set<string>();
    for (const part of forKeys(source, withColumns(query, [key]), key, among))
      for (const [value] of await reader.tuples(part)) identities.add(identityOf(value));
    return identities;
  };
  const { from, joins, through, where } = visible.describe();
  const shown = await found({ from, columns: [], joins, through, where }, keys);
  return found(
    { from, columns: [] },
    keys.filter((value) => !shown.has(identityOf(value))),
  );
}
