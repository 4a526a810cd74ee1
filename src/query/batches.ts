import { allOf, type Expression, type Field, type Order, type Select, specOf } from "../drivers/ast.js";
import { chunked, identityOf } from "../schema/data.js";
import { KeysetReader, seekOrder } from "./keyset.js";
import { tupleIn } from "./predicates.js";
import { type Fetched, isRowByRow, type Reader, withColumns } from "./reader.js";
import { uniqueFields, withTieBreakers } from "./total-order.js";

// Reads all of a query's results in batches, while the caller changes or deletes the rows that it has been given.
// OFFSET is never used to go on, since it would then pass over rows.

type Batches = AsyncGenerator<readonly object[], void>;

async function fetchBare(reader: Reader<object>, query: Select, beside?: readonly Expression[]): Promise<Fetched> {
  const [sent, read] = reader.widen(query, beside);
  return read(await reader.send(sent, undefined));
}

async function* bySeeking(reader: Reader<object>, query: Select, orders: readonly Order[], size: number): Batches {
  const keyset = new KeysetReader(reader.source, query, orders, (one, beside) => fetchBare(reader, one, beside));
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

async function* byKeys(reader: Reader<object>, query: Select, key: Field[], keys: unknown[][], size: number): Batches {
  for (const part of chunked(keys, size)) {
    const where = allOf([query.where, tupleIn(key, part)]);
    const { items } = await fetchBare(reader, { ...query, where, limit: undefined, offset: undefined });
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
export async function* batchesOf(reader: Reader<object>, query: Select, size: number): Batches {
  const { source } = reader;
  const canRepeat = Boolean(query.joins?.length || query.through?.length);
  // In-memory rows need not have a key, and cannot change meanwhile.
  const canChange = source.connection.capabilities.writes;
  const orders = canChange && !(canRepeat && query.offset) ? seekOrder(source, query) : undefined;
  // The values of a column without a type may be of several, which an engine does not compare as it sorts them.
  const isTyped = ({ by }: Order): boolean =>
    specOf(by).type !== "native" || (by.kind === "field" && by.isKey === true);
  if (orders?.every(isTyped)) return yield* bySeeking(reader, query, orders, size);

  const key = canChange && isRowByRow(query) ? await uniqueFields(source) : [];
  const ordered = { ...query, orderBy: withTieBreakers(query, key) };
  // Raw SQL in the order may name an alias, which a query for the keys alone would lack.
  const usesAliases = query.orderBy?.some(({ by }) => by.kind === "raw") && query.columns !== source.columns;
  const keys =
    key.length > 0 && !canRepeat && !usesAliases ? await reader.tuples(withColumns(ordered, key)) : undefined;
  if (keys && areExact(keys, key)) return yield* byKeys(reader, ordered, key, keys, size);
  yield* chunked((await fetchBare(reader, ordered)).items, size);
}
