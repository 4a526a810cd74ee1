import { digest } from "../builtins.js";
import {
  allOf,
  anyOf,
  type Condition,
  type Expression,
  equals,
  type Field,
  isGrouped,
  isSameExpression,
  isScore,
  NOTHING,
  not,
  type Order,
  type Row,
  type Select,
  specOf,
} from "../drivers/ast.js";
import { groupBy, identityOf, isSame } from "../schema/data.js";
import { canBeNull } from "../schema/formats.js";
import type { ExecuteOptions } from "./execute.js";
import { execute } from "./execute.js";
import type { QueryState } from "./state.js";

import { isSelected, withTieBreakers } from "./total-order.js";

// Keyset pagination: the next rows are found by the sort values of the last one, and not by counting.

/** The order by which a query can be read from any row on. Undefined if its rows' places cannot be given by values. */
export function seekOrder(key: readonly Field[], query: Select): readonly Order[] | undefined {
  if (query.unions?.length || query.distinctOn || (!isGrouped(query) && (key.length === 0 || query.having)))
    return undefined;
  const keys = query.groupBy ?? [];
  const orders = withTieBreakers(query, isGrouped(query) ? keys : key);
  const isUsable = ({ by }: Order): boolean =>
    by.kind !== "raw" &&
    by.kind !== "random" &&
    !isScore(by) &&
    specOf(by).type !== "json" &&
    specOf(by).type !== "array" &&
    (!isGrouped(query) || (by.kind === "field" && keys.some((one) => isSameExpression(one, by)))) &&
    (!query.distinct || (by.kind === "field" && isSelected(query, by)));
  return orders.length > 0 && orders.every(isUsable) ? orders : undefined;
}

/** One result, with what fixes its place in the order. */
export interface KeysetRow {
  readonly item: object;
  readonly values: readonly unknown[];
  readonly row: Row;
  /** Orders the results that have the same values, as a join makes of one row. */
  readonly tieBreaker?: string;
}

/** Orders results that tie by their content, which does not depend on the engine's plan or on the other rows. */
function byContent(tied: readonly KeysetRow[], isBackward: boolean): KeysetRow[] {
  const sorted = [...groupBy(tied, ({ row }) => digest(identityOf(row)).slice(0, 16))]
    .flatMap(([hash, twins]) => twins.map((one, i) => ({ ...one, tieBreaker: `${hash}${String(i).padStart(9, "0")}` })))
    .sort((a, b) => (a.tieBreaker < b.tieBreaker ? -1 : 1));
  return isBackward ? sorted.reverse() : sorted;
}

/** Reads one query from any place in its order. */
export class KeysetReader {
  constructor(
    private readonly state: QueryState,
    private readonly query: Select,
    private readonly orders: readonly Order[],
    private readonly until?: ExecuteOptions["until"],
  ) {}

  /** An outer join or a subquery makes nulls in a NOT NULL column, and a document can lack any field. */
  private canBeNull(by: Expression): boolean {
    if (by.kind !== "field" || this.query.joins?.some(({ type }) => type === "left" || type === "right")) return true;
    return canBeNull(by.spec) || (!by.isKey && !this.state.source.connection.capabilities.sql);
  }

  private tiesWith(values: readonly unknown[], count: number): Condition[] {
    return this.orders.slice(0, count).map(({ by }, i): Condition => {
      const value = values[i];
      if (value === null || !specOf(by).caseInsensitive) return equals(by, value);
      // MongoDB ignores the case of more letters in an equality than in an order.
      return { kind: "and", parts: (["<=", ">="] as const).map((op) => ({ kind: "compare", left: by, op, value })) };
    });
  }

  /** What `beyond` implies for the first column alone. Without it, SQLite and PostgreSQL walk the index from its start. */
  private seek(value: unknown): Condition | undefined {
    const [first, second] = this.orders;
    if (!first || !second || value === null || first.by.kind !== "field" || first.by.path) return undefined;
    if (first.descending && this.canBeNull(first.by)) return undefined;
    return { kind: "compare", left: first.by, op: first.descending ? "<=" : ">=", value };
  }

  /** Nulls sort below everything. */
  private beyond(values: readonly unknown[]): Condition {
    const after = anyOf(
      this.orders.map(({ by, descending }, i) => {
        const value = values[i];
        const isNull = equals(by, null);
        let further: Condition = { kind: "compare", left: by, op: descending ? "<" : ">", value };
        if (value === null) further = descending ? NOTHING : not(isNull);
        else if (descending && this.canBeNull(by)) further = anyOf([further, isNull]);
        return allOf([...this.tiesWith(values, i), further]) as Condition;
      }),
    );
    return allOf([this.seek(values[0]), after]) as Condition;
  }

  private async read(where: Condition | undefined, limit?: number, offset?: number): Promise<KeysetRow[]> {
    const { query, orders } = this;
    const { items, hiddenValues, rows } = await execute(
      this.state,
      { ...query, where: allOf([query.where, where]), orderBy: orders, limit, offset },
      { hiddenColumns: orders.map(({ by }) => by), until: this.until },
    );
    return items.map((item, i) => ({
      item,
      values: (hiddenValues[i] as unknown[]).slice(0, orders.length),
      row: rows[i] as Row,
    }));
  }

  /** Every result that has these values. */
  async at(values: readonly unknown[], isBackward = false): Promise<KeysetRow[]> {
    return byContent(await this.read(allOf(this.tiesWith(values, values.length))), isBackward);
  }

  /**
   * The next `count` results after these values, or from the start. If the last of them ties with more, those come
   * too, since no later read could tell which were given.
   */
  async after(
    values: readonly unknown[] | undefined,
    count: number,
    { isBackward = false, offset }: { isBackward?: boolean; offset?: number } = {},
  ): Promise<{ found: KeysetRow[]; hasMore: boolean }> {
    const read = await this.read(values && this.beyond(values), count + 1, offset);
    const [last, next] = [read[count - 1], read[count]];
    const isCut = last !== undefined && next !== undefined && isSame(last.values, next.values);
    const found: KeysetRow[] = [];
    for (const tied of groupBy(read.slice(0, count), (one) => identityOf(one.values)).values()) {
      const whole = isCut && tied.at(-1) === last ? await this.at(last.values, isBackward) : undefined;
      for (const one of whole ?? (tied.length > 1 ? byContent(tied, isBackward) : tied)) found.push(one);
    }
    return { found, hasMore: next !== undefined };
  }
}
