import { checkSeconds } from "../cache/manager.js";
import type { Condition, Expression, Join, Lock, Selection } from "../drivers/ast.js";
import { badInput, InvalidQueryError, UnsupportedError } from "../errors.js";
import { isPlainObject } from "../schema/data.js";
import { checkPlainName, show } from "../schema/naming.js";
import { Raw, raw } from "../schema/raw.js";
import { Builder } from "./builder.js";
import { Filters, operatorAndValue } from "./filters.js";
import { compare, comparisonOf } from "./predicates.js";
import { type BooleanOperator, extended } from "./state.js";
import { TableMetadata } from "./table-metadata.js";
import type {
  AggregateText,
  Aliases,
  ColumnName,
  ColumnPath,
  Comparator,
  Direction,
  RowOf,
  Scalar,
  Selectable,
  Subquery,
  Yields,
} from "./types.js";

/** A column, or the alias of something that the query selects. */
export type Sortable<M, Self> = ColumnPath<M> | ColumnName<RowOf<Self>> | AggregateText;

/** Builds a join's ON clause. Its `where` compares with values, and `whereColumn` with columns. */
export type JoinBuilder = Pick<
  Filters<Record<string, unknown>>,
  Extract<keyof Filters<object>, `where${string}` | `orWhere${string}`>
> & {
  on(first: string, ...second: [column: string] | [operator: Comparator, column: string]): JoinBuilder;
  orOn(first: string, ...second: [column: string] | [operator: Comparator, column: string]): JoinBuilder;
};

type JoinCondition =
  | [first: string, second: string]
  | [first: string, operator: Comparator, second: string]
  | [on: (join: JoinBuilder) => unknown];
type HavingValue = [value: Scalar] | [operator: Comparator, value: Scalar];

export function splitAlias(text: string): [string, string | undefined] {
  const at = text.toLowerCase().lastIndexOf(" as ");
  return at < 0 ? [text, undefined] : [text.slice(0, at).trim(), checkPlainName(text.slice(at + 4).trim(), "an alias")];
}

/** A limit, offset or page, which may come from a request as text. */
export function wholeNumber(value: unknown, what: string, least: number): number {
  const number = typeof value === "string" && /^\d{1,15}$/.test(value) ? Number(value) : value;
  if (Number.isSafeInteger(number) && (number as number) >= least) return number as number;
  throw badInput("number", `${what} must be a whole number from ${least}.`);
}

/** Everything besides conditions that shapes a read. */
export abstract class Clauses<in out M> extends Filters<M> {
  private expression(column: unknown): Expression {
    if (column instanceof Raw) return this.rawCondition(column);
    return column instanceof Builder ? this.scalar(column) : this.term(column).expression;
  }

  private selection(item: unknown, stars: string[]): readonly Selection[] {
    if (item instanceof Raw) return [{ as: "", value: this.rawCondition(item) }];
    if (isPlainObject(item))
      return Object.entries(item).map(([as, value]) => ({
        as: checkPlainName(as, "an alias"),
        value: this.scalar(value),
      }));
    if (typeof item !== "string") throw badInput("column", `select() takes column names, not ${show(item)}.`);
    const { source, state } = this;
    if (item === "*" || item.endsWith(".*")) {
      const table = item.slice(0, -2) || source.table.name;
      const owner = table === source.table.name ? source : state.reach?.get(table);
      if (owner && !owner.isSchemaless)
        return [...owner.attributes.values()].map(({ name, field }) => ({ as: name, value: { ...field, table } }));
      stars.push(checkPlainName(table, "a table"));
      return [];
    }
    const [name, alias] = source.declared(item) ? [item] : splitAlias(item);
    const term = this.term(name);
    return [{ as: alias ?? term.name, value: term.expression }];
  }

  /** Chooses the columns: `"name"`, `"name as label"`, `"count(*) as total"` or `raw(…)`. Others are then undefined. */
  select<const Item extends Selectable<M>>(...columns: (Item | readonly Item[])[]): Yields<Aliases<M, Item>> & this;
  select(...columns: unknown[]): this {
    const stars: string[] = [];
    const chosen = columns.flat().flatMap((item) => this.selection(item, stars));
    return this.edit({ columns: columns.flat().length > 0 ? chosen : undefined, stars });
  }

  /** Adds to the columns. `{ alias: subquery }` adds a subquery's value. */
  addSelect<const Item extends Selectable<M>>(...columns: (Item | readonly Item[])[]): Yields<Aliases<M, Item>> & this;
  addSelect<Alias extends string>(subqueries: Record<Alias, Subquery>): Yields<Record<Alias, unknown>> & this;
  addSelect(...columns: unknown[]): this {
    const stars = [...this.state.stars];
    return this.edit({
      extras: [...this.state.extras, ...columns.flat().flatMap((item) => this.selection(item, stars))],
      stars,
    });
  }

  /** Selects an expression in SQL, beside what `select` has chosen. */
  selectRaw(sql: string, bindings?: readonly unknown[]): Yields<Record<string, unknown>> & this {
    return this.edit({ columns: [...(this.state.columns ?? []), ...this.selection(raw(sql, bindings), [])] }) as never;
  }

  /** Leaves out rows that repeat in every selected column. */
  distinct(...nothing: []): this {
    if (nothing.length > 0) throw new InvalidQueryError("distinct() takes no columns. Choose them with select().");
    return this.edit({ distinct: true });
  }

  private joinTable(type: Join["type"], text: string, [first, ...rest]: readonly unknown[]): this {
    this.needSql("A join");
    const [name, as] = splitAlias(String(text));
    const other =
      this.source.findTable(name) ??
      new TableMetadata({ name: checkPlainName(name, "a table") }, this.source.connectionName, true);
    const alias = as ?? name;
    if (alias === this.source.table.name || this.state.reach?.has(alias))
      throw new InvalidQueryError(`${alias} is in the query already. Join it as "${name} as other".`);
    this.edit({ reach: new Map([...(this.state.reach ?? []), [alias, other]]) });
    let on: Condition | undefined;
    if (typeof first === "function") {
      const clause = Object.assign(this.clone(), { on: this.whereColumn, orOn: this.orWhereColumn });
      on = clause.gather(first as () => unknown) ?? { kind: "and", parts: [] };
    } else if (type !== "cross") {
      const [operator, second] = operatorAndValue(rest);
      on = {
        kind: "columns",
        left: this.term(first).expression,
        op: comparisonOf(operator),
        right: this.term(second).expression,
      };
    }
    return this.edit({ joins: [...this.state.joins, { type, table: { name, as }, on }] });
  }

  /** An inner join, as in `join("posts", "posts.user_id", "users.id")`. The joined table's scopes do not apply. */
  join(table: string, ...on: JoinCondition): this {
    return this.joinTable("inner", table, on);
  }

  /** A left outer join. */
  leftJoin(table: string, ...on: JoinCondition): this {
    return this.joinTable("left", table, on);
  }

  /** A right outer join. */
  rightJoin(table: string, ...on: JoinCondition): this {
    return this.joinTable("right", table, on);
  }

  /** Pairs each row with each row of another table. */
  crossJoin(table: string): this {
    return this.joinTable("cross", table, []);
  }

  private unite(query: Subquery, all: boolean): this {
    this.needSql("A union");
    return this.edit({ unions: [...this.state.unions, this.embed(query, (member) => ({ query: member, all }))] });
  }

  /** Adds another query's rows, without repeats. Order and limit then apply to the whole. */
  union(query: Subquery, all = false): this {
    return this.unite(query, Boolean(all));
  }

  /** Adds another query's rows, repeats included. */
  unionAll(query: Subquery): this {
    return this.unite(query, true);
  }

  /** Makes one row of the rows that share these columns. */
  groupBy(...columns: (Sortable<M, this> | Raw | readonly Sortable<M, this>[])[]): this {
    return this.edit({
      groupBy: [...this.state.groupBy, ...(columns as unknown[]).flat().map((column) => this.expression(column))],
    });
  }

  private restrict(link: BooleanOperator, column: unknown, rest: readonly unknown[]): this {
    const { source, state } = this;
    // In a grouped query, "sum(total) as total" hides the column of that name.
    const term = { ...this.term(column), ...this.aliased(column) };
    const condition = compare(source, term, ...operatorAndValue(rest));
    const isAboutGroups = state.groupBy.length > 0 || term.expression.kind === "aggregate";
    return isAboutGroups ? this.edit({ having: extended(state.having, link, condition) }) : this.add(link, condition);
  }

  private aliased(name: unknown): { expression: Expression } | undefined {
    const found = [...this.state.extras, ...(this.state.columns ?? [])].find(({ as }) => as === name && as !== "");
    return found && { expression: found.value };
  }

  /** Keeps the groups that match, as in `having("count(*)", ">", 2)`. It takes aliases, also those of `withCount`. */
  having(column: Sortable<M, this>, ...value: HavingValue): this {
    return this.restrict("and", column, value);
  }

  /** The `or` form of `having`. */
  orHaving(column: Sortable<M, this>, ...value: HavingValue): this {
    return this.restrict("or", column, value);
  }

  /** A condition on groups in SQL. */
  havingRaw(sql: string, bindings?: readonly unknown[]): this {
    return this.edit({ having: extended(this.state.having, "and", this.rawCondition(raw(sql, bindings))) });
  }

  /** Sorts the rows. Nulls come first going up and last going down, on every engine. */
  orderBy(column: Sortable<M, this> | Subquery | Raw, direction: Direction = "asc"): this {
    if (typeof direction !== "string" || !/^(asc|desc)$/i.test(direction))
      throw badInput("sort direction", `${show(direction)} is not a direction. Use "asc" or "desc".`);
    const order = {
      by: this.aliased(column)?.expression ?? this.expression(column),
      descending: direction.length === 4,
    };
    return this.edit({ orderBy: [...this.state.orderBy, order] });
  }

  /** Sorts from the highest down. */
  orderByDesc(column: Sortable<M, this> | Subquery): this {
    return this.orderBy(column, "desc");
  }

  /** An order in SQL. */
  orderByRaw(sql: string, bindings?: readonly unknown[]): this {
    return this.orderBy(raw(sql, bindings));
  }

  private byAge(column: unknown, direction: Direction): this {
    // Rows made in the same millisecond still come in the order of their keys.
    const names = column === undefined ? ["created_at", ...this.source.key.map(({ name }) => name)] : [column];
    for (const name of names) this.orderBy(name as never, direction);
    return this;
  }

  /** Newest first, by `created_at` unless another column is named. */
  latest(column?: ColumnPath<M>): this {
    return this.byAge(column, "desc");
  }

  /** Oldest first, by `created_at` unless another column is named. */
  oldest(column?: ColumnPath<M>): this {
    return this.byAge(column, "asc");
  }

  /** Drops the order so far, and starts a new one if a column is named. */
  reorder(column?: Sortable<M, this>, direction?: Direction): this {
    this.edit({ orderBy: [] });
    return column === undefined ? this : this.orderBy(column, direction);
  }

  /** The most rows to give. In an eager load it counts for each parent. */
  limit(count: number): this {
    return this.edit({ limit: wholeNumber(count, "limit", 0) });
  }

  /** How many rows to pass over. */
  offset(count: number): this {
    return this.edit({ offset: wholeNumber(count, "offset", 0) });
  }

  /** The same as `limit`. */
  take(count: number): this {
    return this.limit(count);
  }

  /** The same as `offset`. */
  skip(count: number): this {
    return this.offset(count);
  }

  private lockRows(lock: Lock): this {
    const { capabilities, name } = this.source.connection;
    if (!capabilities.transactions || ((lock.mode === "shared" || lock.skipLocked) && !capabilities.sharedLocks)) {
      throw new UnsupportedError(
        `The connection "${name}" has no ${capabilities.transactions ? "sharedLock() or skipLocked(); use lockForUpdate()" : "row locks"}.`,
      );
    }
    return this.edit({ lock });
  }

  /** Keeps others from changing or locking the rows until the transaction ends. */
  lockForUpdate(): this {
    return this.lockRows({ ...this.state.lock, mode: "update" });
  }

  /** Keeps others from changing the rows until the transaction ends. */
  sharedLock(): this {
    return this.lockRows({ ...this.state.lock, mode: "shared" });
  }

  /** Passes over rows that others have locked, as a job queue needs. It implies `lockForUpdate`. */
  skipLocked(): this {
    return this.lockRows({ mode: "update", ...this.state.lock, skipLocked: true });
  }

  /** Caches the result until a write changes a table that it read. `tables` names those that only raw SQL mentions. */
  cache(seconds: number, options?: { tables?: readonly string[] }): this {
    return this.edit({ cache: { seconds: checkSeconds(seconds), tables: options?.tables ?? [] } });
  }

  /** Reads from the database although the model has `cacheFor`. */
  withoutCache(): this {
    return this.edit({ cache: false });
  }

  /** Reads from the primary, not a replica. */
  usePrimary(): this {
    return this.edit({ onPrimary: true });
  }

  /**
   * Stops each of this query's statements on the server after so many milliseconds, in place of the connection's
   * `queryTimeout`. `Infinity` lifts that limit. The error is a `QueryError` with the code `QUERY_TIMEOUT`.
   *
   * @example
   * const posts = await Post.with("comments").timeout(2000).get();
   */
  timeout(milliseconds: number): this {
    const isUnlimited = milliseconds === Number.POSITIVE_INFINITY;
    if (!isUnlimited && !(Number.isInteger(milliseconds) && milliseconds > 0 && milliseconds < 2 ** 31))
      throw new InvalidQueryError("timeout() takes a positive whole number of milliseconds, or Infinity.");
    const { capabilities, name } = this.source.connection;
    if (!isUnlimited && !capabilities.timeouts)
      throw new UnsupportedError(`timeout() needs a database server, and "${name}" cannot stop a running statement.`);
    return this.edit({ cancellation: { signals: [], ...this.state.cancellation, timeout: milliseconds } });
  }

  /**
   * Stops the query when a signal aborts, on the server too, and throws `AbortError`.
   *
   * @example
   * const posts = await Post.where("status", "live").signal(request.signal).get();
   */
  signal(signal: AbortSignal | undefined): this {
    if (signal === undefined) return this;
    if (typeof signal?.addEventListener !== "function") throw new InvalidQueryError("signal() takes an AbortSignal.");
    const { cancellation } = this.state;
    return this.edit({ cancellation: { ...cancellation, signals: [...(cancellation?.signals ?? []), signal] } });
  }

  /** Leaves out the global scopes of these names. */
  withoutGlobalScope(...names: string[]): this {
    const { scopes, recordScopes, label } = this.source;
    const unknown = names.find((name) => !scopes.has(name) && !recordScopes.has(name));
    if (unknown !== undefined) throw new InvalidQueryError(`${label} has no global scope ${show(unknown)}.`);
    return this.edit({ withoutScopes: [...this.state.withoutScopes, ...names] });
  }

  /**
   * Leaves out the global scopes of these names; or, with no list, every one, soft deletes included.
   *
   * @example
   * await Post.withoutGlobalScopes(["published"]).get();
   */
  withoutGlobalScopes(names?: readonly string[], ...others: []): this {
    if (names !== undefined) {
      if (Array.isArray(names) && others.length === 0) return this.withoutGlobalScope(...names);
      throw new InvalidQueryError("withoutGlobalScopes() takes an array of names, or nothing to leave out all.");
    }
    const { scopes, recordScopes } = this.source;
    // A leading "~" marks a scope that says what the model is, such as its inheritance type.
    return this.withoutGlobalScope(
      ...[...scopes.keys(), ...recordScopes.keys()].filter((name) => !name.startsWith("~")),
    );
  }
}
