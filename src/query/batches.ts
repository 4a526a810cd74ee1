import {
  allOf,
  type Field,
  isRowByRow,
  type Order,
  type Select,
  specOf,
  tupleIn,
  withColumns,
} from "../drivers/ast.js";
import { throwIfAborted, withCancellation } from "../drivers/cancellation.js";
import { resolveLazyConditions } from "../drivers/lazy-conditions.js";
import { chunked, identityOf } from "../schema/data.js";
import { columnRef, wholeNumber } from "./conditions.js";
import { addHiddenColumns, execute, readValues, runAfterQuery, toAst } from "./execute.js";
import { KeysetReader, seekOrder } from "./keyset.js";
import type { QueryState } from "./state.js";
import { changed } from "./state.js";

import { requiredKey, uniqueFields, withTieBreakers } from "./total-order.js";

// Reads all of a query's results in batches, while the caller changes or deletes the rows that it has been given.
// OFFSET is never used to go on, since it would then skip rows.

type Batches = AsyncGenerator<readonly object[], void>;

async function readBare(state: QueryState, query: Select): Promise<object[]> {
  return (await execute(state, query, { until: "results" })).items;
}

async function* bySeeking(state: QueryState, query: Select, orders: readonly Order[], size: number): Batches {
  const keyset = new KeysetReader(state, query, orders, "results");
  let waiting: object[] = [];
  let last: readonly unknown[] | undefined;
  for (let left = query.limit ?? Number.POSITIVE_INFINITY, isDone = false; !isDone && left > 0; ) {
    const count = Math.min(size - waiting.length, left);
    const { found, hasMore } = await keyset.after(last, count, { offset: last ? undefined : query.offset });
    last = found.at(-1)?.values ?? last;
    waiting = waiting.concat(found.slice(0, left).map(({ item }) => item));
    left -= found.length;
    isDone = !hasMore || left <= 0;
    const ready = isDone ? waiting.length : waiting.length - (waiting.length % size);
    yield* chunked(waiting.splice(0, ready), size);
  }
}

async function* byKeys(state: QueryState, query: Select, key: Field[], keys: unknown[][], size: number): Batches {
  for (const part of chunked(keys, size)) {
    const where = allOf([query.where, tupleIn(key, part)]);
    const items = await readBare(state, { ...query, where, limit: undefined, offset: undefined });
    if (items.length > 0) yield items;
  }
}

/** Whether each tuple finds its own row and no other. A client may round a time in a column without a type. */
function areExact(keys: readonly unknown[][], key: readonly Field[]): boolean {
  const isInexact = (value: unknown, i: number): boolean =>
    value === null || (value instanceof Date && key[i]?.spec.type === "native");
  return !keys.some((tuple) => tuple.some(isInexact)) && new Set(keys.map(identityOf)).size === keys.length;
}

/** The results in batches of `size`, without their eager loads. It takes the way that needs the least memory. */
export async function* batchesOf(state: QueryState, query: Select, size: number): Batches {
  const { source } = state;
  const canRepeat = Boolean(query.joins?.length || query.through?.length);
  // In-memory rows need not have a key, and cannot change meanwhile.
  const canChange = source.connection.capabilities.writes;
  const orders =
    canChange && !(canRepeat && query.offset)
      ? seekOrder(
          source.key.map(({ field }) => field),
          query,
        )
      : undefined;
  // The values of a column without a type may be of several, which an engine does not compare as it sorts them.
  const isTyped = ({ by }: Order): boolean =>
    specOf(by).type !== "native" || (by.kind === "field" && by.isKey === true);
  if (orders?.every(isTyped)) return yield* bySeeking(state, query, orders, size);

  const key = canChange && isRowByRow(query) ? await uniqueFields(source) : [];
  const ordered = { ...query, orderBy: withTieBreakers(query, key) };
  // Raw SQL in the order may name an alias, which a query for the keys alone would lack.
  const usesAliases = query.orderBy?.some(({ by }) => by.kind === "raw") && query.columns !== source.columns;
  const keys =
    key.length > 0 && !canRepeat && !usesAliases ? await readValues(state, withColumns(ordered, key)) : undefined;
  if (keys && areExact(keys, key)) return yield* byKeys(state, ordered, key, keys, size);
  yield* chunked(await readBare(state, ordered), size);
}

/** The query's timeout and signals apply to the reading, and not to what the caller does between the batches. */
function underCancellation<T>({ cancellation }: QueryState, batches: AsyncIterable<T>): AsyncIterable<T> {
  if (!cancellation) return batches;
  const iterator = batches[Symbol.asyncIterator]();
  const next = async (): Promise<IteratorResult<T>> => {
    const step = await withCancellation(cancellation, () => iterator.next());
    if (!step.done && cancellation.signals.some(({ aborted }) => aborted)) {
      await iterator.return?.();
      throwIfAborted(cancellation);
    }
    return step;
  };
  return { [Symbol.asyncIterator]: () => ({ next, return: iterator.return?.bind(iterator) }) };
}

/** The results in lists, with their eager loads. */
function chunksOf(given: QueryState, count: unknown): AsyncIterable<readonly object[]> {
  const size = wholeNumber(count, "The chunk size", 1);
  const state = changed(given, { cache: false });
  async function* loaded(): Batches {
    for await (const items of batchesOf(state, await resolveLazyConditions(toAst(state)), size)) {
      await runAfterQuery(state, items);
      yield items;
    }
  }
  return underCancellation(state, loaded());
}

/** Hands the results to `work` in lists, until it returns false. */
export async function chunk(
  state: QueryState,
  count: unknown,
  work: (items: never[], page: number) => unknown,
): Promise<boolean> {
  let page = 0;
  for await (const items of chunksOf(state, count)) if ((await work(items as never[], ++page)) === false) return false;
  return true;
}

/** The results one by one, read in chunks. No connection is held between those. */
export async function* lazyResults(state: QueryState, count: unknown): AsyncGenerator<object, void, undefined> {
  for await (const items of chunksOf(state, count)) yield* items;
}

/** The query in the order of a column, or else of its table's key. */
export async function inKeyOrder(state: QueryState, column: unknown): Promise<QueryState> {
  const fields =
    column === undefined || column === null ? await requiredKey(state.source) : [columnRef(state, column).expression];
  return changed(state, { orderBy: fields.map((by) => ({ by, descending: false })) });
}

/** The results one by one, from a cursor on the server. */
export async function* streamResults(state: QueryState): AsyncGenerator<object, void, undefined> {
  const { source, onPrimary, cancellation } = state;
  async function* loaded(): Batches {
    const [query, hydrate] = addHiddenColumns(state, await resolveLazyConditions(toAst(state)));
    for await (const answer of source.connection.stream(query, onPrimary)) {
      const { items } = hydrate(answer);
      await runAfterQuery(state, items);
      yield items;
    }
  }
  for await (const items of underCancellation(state, loaded())) {
    for (const item of items) {
      if (cancellation) throwIfAborted(cancellation);
      yield item;
    }
  }
}
