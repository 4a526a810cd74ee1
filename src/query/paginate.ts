import type { Select } from "../drivers/ast.js";
import { resolveLazyConditions } from "../drivers/lazy-conditions.js";
import { blamingInput, UnsupportedError } from "../errors.js";
import { readAggregate } from "./aggregates.js";
import { wholeNumber } from "./conditions.js";
import { decodeCursor, encodeCursor } from "./cursors.js";
import { execute, toAst } from "./execute.js";
import type { KeysetRow } from "./keyset.js";
import { KeysetReader, seekOrder } from "./keyset.js";
import type { QueryState } from "./state.js";
import { totalOrder, uniqueFields } from "./total-order.js";

/** A page that does not know how many there are. `from` and `to` count from 1, and are null on an empty page. */
export interface SimplePage<Row> {
  data: Row[];
  current_page: number;
  per_page: number;
  from: number | null;
  to: number | null;
  has_more: boolean;
}

/** A page of results, with the total. */
export interface Page<Row> extends SimplePage<Row> {
  total: number;
  last_page: number;
}

/** A page that is found by position, and so stays right while rows come and go. */
export interface CursorPage<Row> {
  data: Row[];
  per_page: number;
  next_cursor: string | null;
  prev_cursor: string | null;
}

export const PER_PAGE = 15;

/** Past this many skipped rows, a read costs more than the round trip that sending it early would save. */
export const MAX_EARLY_OFFSET = 10_000;

function pageOf<Row>(data: Row[], size: number, number: number, hasMore: boolean): SimplePage<Row> {
  const skipped = (number - 1) * size;
  const [from, to] = data.length > 0 ? [skipped + 1, skipped + data.length] : [null, null];
  return { data, current_page: number, per_page: size, from, to, has_more: hasMore };
}

async function readWindow(
  state: QueryState,
  ast: Select,
  limit: number,
  offset: number,
  pipeline?: object,
): Promise<object[]> {
  const skipped = wholeNumber(offset, "The page's offset", 0);
  return (await execute(state, { ...ast, orderBy: await totalOrder(state, ast), limit, offset: skipped }, { pipeline }))
    .items;
}

export async function paginate(state: QueryState, perPage: unknown, page: unknown): Promise<Page<object>> {
  const [size, number] = [wholeNumber(perPage, "perPage", 1), wholeNumber(page, "page", 1)];
  const ast = { ...(await resolveLazyConditions(toAst(state))), limit: undefined, offset: undefined };
  const [offset, pipeline] = [(number - 1) * size, {}];
  const counting = readAggregate(state, "count", undefined, ast, pipeline) as Promise<number>;
  const read = (): Promise<object[]> => readWindow(state, ast, size, offset, pipeline);
  // A page far past the end would be costly to look for, and the total says that it is empty.
  const [total, early] = offset <= MAX_EARLY_OFFSET ? await Promise.all([counting, read()]) : [await counting];
  const data = early ?? (offset < total ? await read() : []);
  return {
    ...pageOf(data, size, number, number * size < total),
    total,
    last_page: Math.max(1, Math.ceil(total / size)),
  };
}

export async function simplePaginate(state: QueryState, perPage: unknown, page: unknown): Promise<SimplePage<object>> {
  const [size, number] = [wholeNumber(perPage, "perPage", 1), wholeNumber(page, "page", 1)];
  const rows = await readWindow(state, toAst(state), size + 1, (number - 1) * size);
  return pageOf(rows.slice(0, size), size, number, rows.length > size);
}

export async function cursorPaginate(
  state: QueryState,
  perPage: unknown,
  cursor?: string | null,
): Promise<CursorPage<object>> {
  const { source } = state;
  const size = wholeNumber(perPage, "perPage", 1);
  const query = await resolveLazyConditions(toAst(state));
  const key = await uniqueFields(source);
  const orders = seekOrder(key, query);
  if (!orders) {
    const refusal = new UnsupportedError(
      "cursorPaginate() needs a primary key, no union, and an order without raw SQL, JSON or a search's score. With groups or distinct(), " +
        "it can sort only by the grouped or selected columns. Use paginate().",
    );
    // If it could page without its order, then the order is at fault, and that may be a client's.
    throw seekOrder(key, { ...query, orderBy: [] }) ? blamingInput(refusal, { part: "sort order" }) : refusal;
  }
  const start = cursor ? decodeCursor(orders, cursor) : undefined;
  const { isBackward = false, tieBreaker } = start ?? {};
  const directed = orders.map(({ by, descending }) => ({ by, descending: descending !== isBackward }));
  const keyset = new KeysetReader(state, query, directed);
  const isAhead = ({ tieBreaker: own = "" }: KeysetRow): boolean =>
    own !== tieBreaker && own < (tieBreaker ?? "") === isBackward;
  const tied = start && tieBreaker !== undefined ? (await keyset.at(start.values, isBackward)).filter(isAhead) : [];
  const { found, hasMore } =
    tied.length > size
      ? { found: [], hasMore: true }
      : await keyset.after(start?.values, size - tied.length, { isBackward });
  const page = [...tied, ...found].slice(0, size);
  const at = (placed: KeysetRow | undefined, backward: boolean): string | null =>
    placed ? encodeCursor(orders, { ...placed, isBackward: backward }) : null;
  const onward = hasMore ? at(page.at(-1), isBackward) : null;
  const back = start ? at(page[0], !isBackward) : null;
  const data = page.map(({ item }) => item);
  return isBackward
    ? { data: data.reverse(), per_page: size, next_cursor: back, prev_cursor: onward }
    : { data, per_page: size, next_cursor: onward, prev_cursor: back };
}

/** The last result, in a list of its own. */
export async function readLast(state: QueryState): Promise<object[]> {
  const ast = await resolveLazyConditions(toAst(state));
  const orderBy = await totalOrder(state, ast);
  const isRaw = orderBy.some(({ by, alias }) => by.kind === "raw" && !alias);
  if (!isRaw && orderBy.length > 0 && !ast.distinctOn && ast.limit === undefined && !ast.offset) {
    const reversed = orderBy.map((order) => ({ ...order, descending: !order.descending }));
    return (await execute(state, { ...ast, orderBy: reversed, limit: 1 })).items;
  }
  // Turning the order round would choose other rows, or is not possible.
  const count = (await readAggregate(state, "count", undefined, ast)) as number;
  if (count === 0) return [];
  return (await execute(state, { ...ast, orderBy, limit: 1, offset: (ast.offset ?? 0) + count - 1 })).items;
}
