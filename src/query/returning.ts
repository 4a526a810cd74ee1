import type { Field, Select, Selection } from "../drivers/ast.js";
import { tupleIn, withColumns } from "../drivers/ast.js";
import { UnsupportedError } from "../errors.js";
import { chunked, identityOf } from "../schema/data.js";
import { Raw } from "../schema/raw.js";
import { execute, readValues, runAfterQuery, toAst } from "./execute.js";
import type { QueryState } from "./state.js";
import { changed, queryOn, uncached, withMandatoryWhere, withoutScopes } from "./state.js";
import { requiredKey } from "./total-order.js";
import { assignmentsOf, deleteRows, targetOfWrite, updateRows } from "./write.js";

// Writes that give the rows which they changed. Only some engines have RETURNING, so the rows are locked and read.

type Keys = readonly (readonly unknown[])[];

/** Locks the matching rows, and gives their keys in the query's order. */
async function lockKeys(state: QueryState, key: readonly Field[]): Promise<Keys> {
  const query: Select = { ...withColumns(await targetOfWrite(state), key), lock: { ...state.lock, mode: "update" } };
  return [...new Map((await readValues(uncached(state), query)).map((row) => [identityOf(row), row])).values()];
}

/** A query for each batch of these rows, whatever scopes hide them. */
function queriesFor({ source, builderClass }: QueryState, key: readonly Field[], keys: Keys): QueryState[] {
  const all = withoutScopes(uncached(changed(queryOn(source), { builderClass })), ...source.liftableScopes);
  return chunked(keys, source.connection.capabilities.maxKeys).map((part) =>
    withMandatoryWhere(all, tupleIn(key, part)),
  );
}

async function readRows(state: QueryState, key: readonly Field[], keys: Keys): Promise<object[]> {
  const { columns, addedColumns, joinedTables } = state;
  const isJoined = ({ value }: Selection): boolean => value.kind === "field" && joinedTables?.has(value.table) === true;
  if (state.stars.length > 0 || [...(columns ?? []), ...addedColumns].some(isJoined))
    throw new UnsupportedError("A write can give back only the columns of the table that it changes.");
  const selection = { columns, addedColumns };
  const found = new Map<string, object>();
  for (const part of queriesFor(state, key, keys)) {
    const query = changed(part, selection);
    const { items, hiddenValues } = await execute(query, toAst(query), { hiddenColumns: key, until: "results" });
    for (const [i, item] of items.entries()) found.set(identityOf(hiddenValues[i]), item);
  }
  return keys.flatMap((one) => found.get(identityOf(one)) ?? []);
}

export async function updateReturning(state: QueryState, data: unknown): Promise<object[]> {
  const { source } = state;
  const [set, key] = [await assignmentsOf(state, data), await requiredKey(source)];
  const toKey = key.map(({ name }) => set.find(({ field }) => field.name === name));
  if (toKey.some((one) => one?.subquery || one?.value instanceof Raw))
    throw new UnsupportedError("updateReturning() cannot find rows again whose key the database works out.");
  if (set.length === 0) return [];
  const items = await source.connection.atomic(async () => {
    const keys = await lockKeys(state, key);
    for (const part of queriesFor(state, key, keys)) await updateRows(part, set);
    return readRows(
      state,
      key,
      keys.map((one) => one.map((value, i) => toKey[i]?.value ?? value)),
    );
  }, true);
  await runAfterQuery(changed(uncached(state), { relation: undefined }), items);
  return items;
}

/** For a table without a model. */
export async function deleteReturning(state: QueryState): Promise<object[]> {
  const key = await requiredKey(state.source);
  return state.source.connection.atomic(async () => {
    const keys = await lockKeys(state, key);
    const items = await readRows(state, key, keys);
    for (const part of queriesFor(state, key, keys)) await deleteRows(part, true);
    return items;
  }, true);
}
