import type { Select } from "../drivers/ast.js";
import { throwIfAborted, withCancellation } from "../drivers/cancellation.js";
import { resolveLazyConditions } from "../drivers/traverse.js";
import { blamingInput, UnsupportedError } from "../errors.js";
import { batchesOf } from "./batches.js";
import { wholeNumber } from "./clauses.js";
import { decodeCursor, encodeCursor } from "./cursors.js";
import { KeysetReader, type Placed, seekOrder } from "./keyset.js";
import { keyFields } from "./predicates.js";
import { Reader } from "./reader.js";
import { totalOrder } from "./total-order.js";
import type { ColumnName, RowOf } from "./types.js";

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

const PER_PAGE = 15;

function pageOf<Row>(data: Row[], size: number, number: number, hasMore: boolean): SimplePage<Row> {
  const skipped = (number - 1) * size;
  const [from, to] = data.length > 0 ? [skipped + 1, skipped + data.length] : [null, null];
  return { data, current_page: number, per_page: size, from, to, has_more: hasMore };
}

/** Reads in pieces: pages, chunks and streams. */
export class Pager<in out M> extends Reader<M> {
  private get untyped(): Reader<object> {
    return this as Reader<M> as unknown as Reader<object>;
  }

  private async window(query: Select, limit: number, offset: number): Promise<RowOf<this>[]> {
    const skipped = wholeNumber(offset, "The page's offset", 0);
    const orderBy = await totalOrder(this.untyped, query);
    return (await this.fetch({ ...query, orderBy, limit, offset: skipped })).items as never;
  }

  /** One page, and the total. The primary key breaks ties, so pages never overlap. */
  async paginate(perPage: number = PER_PAGE, page = 1): Promise<Page<RowOf<this>>> {
    const [size, number] = [wholeNumber(perPage, "perPage", 1), wholeNumber(page, "page", 1)];
    const query = { ...(await resolveLazyConditions(this.describe())), limit: undefined, offset: undefined };
    const total = (await this.tuples(this.aggregation(query, "count", undefined)))[0]?.[0] as number;
    const data = (number - 1) * size < total ? await this.window(query, size, (number - 1) * size) : [];
    return {
      ...pageOf(data, size, number, number * size < total),
      total,
      last_page: Math.max(1, Math.ceil(total / size)),
    };
  }

  /** One page, without counting the rest. */
  async simplePaginate(perPage: number = PER_PAGE, page = 1): Promise<SimplePage<RowOf<this>>> {
    const [size, number] = [wholeNumber(perPage, "perPage", 1), wholeNumber(page, "page", 1)];
    const rows = await this.window(this.describe(), size + 1, (number - 1) * size);
    return pageOf(rows.slice(0, size), size, number, rows.length > size);
  }

  /** The page at a `next_cursor` or `prev_cursor` of an earlier one, or the first. */
  async cursorPaginate(perPage: number = PER_PAGE, cursor?: string | null): Promise<CursorPage<RowOf<this>>> {
    const size = wholeNumber(perPage, "perPage", 1);
    const query = await resolveLazyConditions(this.describe());
    const orders = seekOrder(this.source, query);
    if (!orders) {
      const refusal = new UnsupportedError(
        "cursorPaginate() needs a primary key, no union, and an order without raw SQL or JSON. With groups or distinct(), " +
          "it can sort only by the grouped or selected columns. Use paginate().",
      );
      // If it could page without its order, then the order is at fault, and that may be a client's.
      throw seekOrder(this.source, { ...query, orderBy: [] }) ? blamingInput(refusal, { part: "sort order" }) : refusal;
    }
    const start = cursor ? decodeCursor(orders, cursor) : undefined;
    const { isBackward = false, tieBreaker } = start ?? {};
    const directed = orders.map(({ by, descending }) => ({ by, descending: descending !== isBackward }));
    const keyset = new KeysetReader(this.source, query, directed, (one, beside) => this.fetch(one, beside));
    const isAhead = ({ tieBreaker: own = "" }: Placed): boolean =>
      own !== tieBreaker && own < (tieBreaker ?? "") === isBackward;
    const tied = start && tieBreaker !== undefined ? (await keyset.at(start.values, isBackward)).filter(isAhead) : [];
    const { found, hasMore } =
      tied.length > size
        ? { found: [], hasMore: true }
        : await keyset.after(start?.values, size - tied.length, { isBackward });
    const page = [...tied, ...found].slice(0, size);
    const at = (placed: Placed | undefined, backward: boolean): string | null =>
      placed ? encodeCursor(orders, { ...placed, isBackward: backward }) : null;
    const onward = hasMore ? at(page.at(-1), isBackward) : null;
    const back = start ? at(page[0], !isBackward) : null;
    const data = page.map(({ item }) => item) as RowOf<this>[];
    return isBackward
      ? { data: data.reverse(), per_page: size, next_cursor: back, prev_cursor: onward }
      : { data, per_page: size, next_cursor: onward, prev_cursor: back };
  }

  /**
   * Hands the results to `work` in lists, until it returns false. Rows may be deleted meanwhile.
   *
   * @example
   * await Post.where("status", "draft").chunk(500, (posts) => archive(posts));
   */
  async chunk(count: number, work: (rows: RowOf<this>[], page: number) => unknown): Promise<boolean> {
    const size = wholeNumber(count, "The chunk size", 1);
    const reader = this.untyped.clone().withoutCache();
    const all = async function* (this: Pager<M>): AsyncIterable<readonly object[]> {
      for await (const items of batchesOf(reader, await resolveLazyConditions(this.describe()), size)) {
        await reader.complete(items, undefined);
        yield items;
      }
    };
    let page = 0;
    for await (const items of this.cancellable(all.call(this)))
      if ((await work(items as never, ++page)) === false) return false;
    return true;
  }

  /** The query's timeout and signals apply to the reading, and not to what the caller does between the lists. */
  private cancellable<T>(lists: AsyncIterable<T>): AsyncIterable<T> {
    const { cancellation } = this.state;
    if (!cancellation) return lists;
    const iterator = lists[Symbol.asyncIterator]();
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

  /** As `chunk`, in the order of the primary key, so that `work` may change any other column too. */
  async chunkById(
    count: number,
    work: (rows: RowOf<this>[], page: number) => unknown,
    column?: ColumnName<M>,
  ): Promise<boolean> {
    const fields = column === undefined ? keyFields(this.source) : [this.term(column).expression];
    return this.clone()
      .edit({ orderBy: fields.map((by) => ({ by, descending: false })) })
      .chunk(count, work);
  }

  /** Streams the results in constant memory. Leaving the loop early frees the connection. */
  async *cursor(): AsyncGenerator<RowOf<this>, void, undefined> {
    const { cancellation } = this.state;
    for await (const items of this.cancellable(this.streamed())) {
      for (const item of items) {
        if (cancellation) throwIfAborted(cancellation);
        yield item as RowOf<this>;
      }
    }
  }

  private async *streamed(): AsyncIterable<object[]> {
    const [query, read] = this.widen(await resolveLazyConditions(this.describe()), undefined);
    for await (const batch of this.source.connection.stream(query, this.state.onPrimary)) {
      const { items } = read(batch);
      await this.complete(items, undefined);
      yield items;
    }
  }
}
