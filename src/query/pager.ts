import { allOf, type Select } from "../drivers/description.js";
import { settle } from "../drivers/traverse.js";
import { UnsupportedError } from "../errors.js";
import { wholeNumber } from "./clauses.js";
import { after, canSeek, decodeCursor, encodeCursor, totalOrder } from "./keyset.js";
import { keyFields } from "./predicates.js";
import { Reader } from "./reader.js";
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
  private async window(query: Select, limit: number, offset: number): Promise<RowOf<this>[]> {
    const skipped = wholeNumber(offset, "The page's offset", 0);
    return (await this.fetch({ ...query, orderBy: totalOrder(this.source, query), limit, offset: skipped }))
      .items as never;
  }

  /** One page, and the total. The primary key breaks ties, so pages never overlap. */
  async paginate(perPage: number = PER_PAGE, page = 1): Promise<Page<RowOf<this>>> {
    const [size, number] = [wholeNumber(perPage, "perPage", 1), wholeNumber(page, "page", 1)];
    const query = { ...(await settle(this.describe())), limit: undefined, offset: undefined };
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
    const query = this.describe();
    if (!canSeek(this.source, query)) {
      throw new UnsupportedError(
        "cursorPaginate() needs a primary key, no groups, and an order without raw SQL or JSON. Use paginate().",
      );
    }
    const orders = totalOrder(this.source, query);
    const start = cursor ? decodeCursor(orders, cursor) : undefined;
    const isBackward = start?.isBackward ?? false;
    const orderBy = orders.map(({ by, descending }) => ({ by, descending: descending !== isBackward }));
    const where = allOf([query.where, start && after(orderBy, start.values)]);
    const { items, beside } = await this.fetch(
      { ...query, where, orderBy, limit: size + 1, offset: undefined },
      orders.map(({ by }) => by),
    );
    const count = Math.min(size, items.length);
    const at = (i: number, backward: boolean): string | null =>
      count === 0
        ? null
        : encodeCursor(orders, { values: (beside[i] as unknown[]).slice(0, orders.length), isBackward: backward });
    const onward = items.length > size ? at(count - 1, isBackward) : null;
    const back = start ? at(0, !isBackward) : null;
    const data = items.slice(0, size) as RowOf<this>[];
    return isBackward
      ? { data: data.reverse(), per_page: size, next_cursor: back, prev_cursor: onward }
      : { data, per_page: size, next_cursor: onward, prev_cursor: back };
  }

  /** Hands the results to `work` in lists, until it returns false. Rows may be deleted meanwhile. */
  async chunk(count: number, work: (rows: RowOf<this>[], page: number) => unknown): Promise<boolean> {
    const size = wholeNumber(count, "The chunk size", 1);
    const reader = this.clone().withoutCache();
    const query = await settle(this.describe());
    const orderBy = totalOrder(this.source, query);
    // In-memory rows need not have a key, and cannot change meanwhile.
    const places =
      canSeek(this.source, query) && this.source.connection.capabilities.writes
        ? orderBy.map(({ by }) => by)
        : undefined;
    let next: Select = { ...query, orderBy };
    for (let page = 1, left = query.limit ?? Number.POSITIVE_INFINITY; left > 0; page++, left -= size) {
      const { items, beside } = await reader.fetch({ ...next, limit: Math.min(size, left) }, places);
      const { length } = items;
      if (length > 0 && (await work(items as never, page)) === false) return false;
      if (length < size) break;
      next = places
        ? { ...next, offset: undefined, where: allOf([query.where, after(orderBy, beside.at(-1) as unknown[])]) }
        : { ...next, offset: (next.offset ?? 0) + size };
    }
    return true;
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
    const [query, read] = this.widen(await settle(this.describe()), undefined);
    for await (const batch of this.source.connection.stream(query, this.state.onPrimary)) {
      const { items } = read(batch);
      await this.complete(items, undefined);
      yield* items as RowOf<this>[];
    }
  }
}
