import { InvalidQueryError, UnsupportedError } from "../../errors.js";
import { COUNT, UNTYPED } from "../../schema/spec.js";
import {
  aliasOf,
  areOwnColumns,
  type Expression,
  type Field,
  isGrouped,
  isJson,
  isSameExpression,
  type Order,
  type Select,
  type Selection,
  specOf,
  type Table,
  type ThroughTable,
} from "../ast.js";
import { rewrite } from "../traverse.js";
import type { Dialect } from "./dialect.js";
import { ExpressionCompiler, JSON_KINDS, type Scope } from "./expressions.js";

// A model's own column list is the same array in each of its queries.
const columnLists = new WeakMap<readonly Selection[], { dialect: Dialect; alias: string; sql: string }>();

function positionIn(query: Select, expression: Expression): number {
  return query.stars?.length ? -1 : query.columns.findIndex(({ value }) => isSameExpression(value, expression));
}

/** Distinct rows can be sorted only by what they select, while the same rows as groups can be by a JSON value's kind. */
function sortableByJson(query: Select): Select {
  const { distinct, stars, columns, orderBy } = query;
  if (!distinct || stars?.length || isGrouped(query) || !orderBy?.some(({ by }) => isJson(by))) return query;
  return columns.some(({ as }) => as === "")
    ? query
    : { ...query, distinct: false, groupBy: columns.map(({ value }) => value) };
}

/** Compiles reads. */
export class SelectCompiler extends ExpressionCompiler {
  /** A statement whose rows go to the client. */
  select(query: Select): string {
    if (query.summary) return this.summary(query);
    if (query.unions?.length) return this.union(query, true);
    return query.partition ? this.partitioned(query, query.partition) : this.plain(query, true);
  }

  protected subquery(query: Select): string {
    // An empty `stars` marks a subquery whose value is delivered to the client.
    return query.unions?.length ? this.union(query, false) : this.plain(query, query.stars?.length === 0);
  }

  /** Brings a query's tables into reach. A name that an enclosing query uses gets a new alias. */
  protected enter(query: Select): void {
    const scope: Scope = new Map();
    const add = (table: Table): void => {
      const name = aliasOf(table);
      const isTaken = this.scopes.some((outer) => outer.has(name));
      scope.set(name, this.dialect.quote(isTaken ? `${name.slice(0, 40)}_${this.scopes.length}` : name));
    };
    add(query.from);
    if (query.through) for (const hop of query.through) add(hop.table);
    if (query.joins) for (const join of query.joins) add(join.table);
    this.scopes.push(scope);
  }

  private alias(name: string): string {
    const alias = this.scopes.at(-1)?.get(name);
    if (alias === undefined) throw new InvalidQueryError(`The query selects ${name}.*, and does not read that table.`);
    return alias;
  }

  protected table(table: Table): string {
    const name = this.tableName(table.name);
    const alias = this.alias(aliasOf(table));
    return alias === name ? name : `${name} AS ${alias}`;
  }

  private selection({ value }: Selection, delivered: boolean): string {
    const sql = this.expression(value, delivered);
    return delivered ? this.dialect.selected(sql, specOf(value)) : sql;
  }

  private columns(query: Select, delivered: boolean): string {
    const alias = this.alias(aliasOf(query.from));
    const isReusable =
      delivered &&
      !(query.stars || query.distinct || query.groupBy?.length) &&
      this.scopes.length === 1 &&
      areOwnColumns(query.columns);
    const known = isReusable ? columnLists.get(query.columns) : undefined;
    if (known?.dialect === this.dialect && known.alias === alias) return known.sql;
    const list = query.columns.map((selection) => {
      const exact = this.selection(selection, delivered);
      const sql = (isReusable && this.dialect.inWholeRow?.(exact, specOf(selection.value))) || exact;
      const name = this.dialect.quote(selection.as);
      // Raw SQL brings its own alias, and rows are read by position.
      const { value } = selection;
      return selection.as === "" || (value.kind === "field" && sql.endsWith(`.${name}`)) ? sql : `${sql} AS ${name}`;
    });
    const sql = [...(query.stars ?? []).map((table) => `${this.alias(table)}.*`), ...list].join(", ") || "1";
    if (isReusable) columnLists.set(query.columns, { dialect: this.dialect, alias, sql });
    return sql;
  }

  private hop({ table, key, next, where }: ThroughTable): string {
    const sql = ` INNER JOIN ${this.table(table)} ON ${this.pair(key, "=", next)}`;
    if (!where) return sql;
    this.scopes.push(new Map([[table.name, this.alias(aliasOf(table))]]));
    const own = this.condition(where);
    this.scopes.pop();
    return `${sql} AND ${own}`;
  }

  /** FROM to HAVING. */
  private body(query: Select): string {
    let sql = ` FROM ${this.table(query.from)}`;
    if (query.through) for (const hop of query.through.toReversed()) sql += this.hop(hop);
    for (const { type, table, on } of query.joins ?? []) {
      sql += ` ${type.toUpperCase()} JOIN ${this.table(table)}${on ? ` ON ${this.condition(on)}` : ""}`;
    }
    if (query.correlation)
      sql += ` WHERE ${this.pair(query.correlation.inner, "=", { ...query.correlation.outer, outer: true })}`;
    if (query.where) sql += ` ${query.correlation ? "AND" : "WHERE"} ${this.condition(query.where)}`;
    if (query.groupBy?.length) {
      // Two copies of an expression with bindings do not count as the same one.
      const key = (by: Expression): string | number =>
        (by.kind === "field" && !by.path ? 0 : positionIn(query, by) + 1) || this.expression(by);
      sql += ` GROUP BY ${query.groupBy.map(key).join(", ")}`;
    }
    return query.having ? `${sql} HAVING ${this.condition(query.having)}` : sql;
  }

  private direction({ by, descending }: Order, query: Select): string {
    const isNeverNull = by.kind === "field" && !by.path && by.spec.notNull && !query.joins?.length;
    if (!this.dialect.nullsSortLast || isNeverNull) return descending ? " DESC" : " ASC";
    return descending ? " DESC NULLS LAST" : " ASC NULLS FIRST";
  }

  private order(query: Select): string {
    if (!query.orderBy?.length) return "";
    const keys = query.orderBy.map((order) => {
      const { by } = order;
      if (by.kind === "raw") return this.raw(by) + (order.descending ? " DESC" : "");
      const direction = this.direction(order, query);
      if (!isJson(by)) return (query.distinct ? this.expression(by) : this.comparable(by)) + direction;
      if (query.distinct) return `${positionIn(query, by) + 1 || this.expression(by)}${direction}`;
      // Engines rank JSON's types differently. This gives nulls, arrays and objects; then booleans, numbers and text.
      const scalars = JSON_KINDS.map((kind) => this.dialect.jsonScalar(this.place(by), kind));
      return scalars.map((sql) => (query.groupBy?.length ? `MIN(${sql})` : sql) + direction).join(", ");
    });
    return ` ORDER BY ${keys.join(", ")}`;
  }

  private window({ limit, offset }: Select): string {
    if (limit === undefined && !offset) return "";
    // Sent as text: MySQL refuses the double that a number would become.
    const count = (value: number): string => this.push(String(value), UNTYPED);
    const rows = limit === undefined ? this.dialect.noLimit : limit === 1 ? "1" : count(limit);
    return offset ? ` LIMIT ${rows} OFFSET ${count(offset)}` : ` LIMIT ${rows}`;
  }

  private plain(given: Select, delivered: boolean): string {
    const query = sortableByJson(given);
    this.enter(query);
    let sql = `SELECT ${query.distinct ? "DISTINCT " : ""}${this.columns(query, delivered)}${this.body(query)}${this.order(query)}${this.window(query)}`;
    if (query.lock) sql += this.dialect.lock(query.lock, this.alias(aliasOf(query.from)));
    this.scopes.pop();
    return sql;
  }

  /** The columns of a derived table `t` that `numbered` made. */
  private outerColumns(query: Select, delivered: boolean): string {
    return query.columns
      .map(({ as, value }, i) => {
        const column = `t.${this.dialect.quote(`c${i}`)}`;
        return `${delivered ? this.dialect.selected(column, specOf(value)) : column} AS ${this.dialect.quote(as || `c${i}`)}`;
      })
      .join(", ");
  }

  /** Gives the columns names that cannot clash, as a derived table needs. */
  private numbered(query: Select): Select {
    return { ...query, columns: query.columns.map(({ as, value }, i) => ({ as: as === "" ? "" : `c${i}`, value })) };
  }

  private partitioned(query: Select, partition: Field): string {
    if (query.stars?.length || query.distinct || query.columns.some(({ as }) => as === "")) {
      throw new UnsupportedError(
        "A limit for each parent needs named columns and no distinct(). Select the columns by name.",
      );
    }
    this.enter(query);
    const columns = this.columns(this.numbered(query), false);
    const rank = `ROW_NUMBER() OVER (PARTITION BY ${this.column(partition)}${this.order(query)}) AS place`;
    const inner = `SELECT ${columns}, ${rank}${this.body(query)}`;
    this.scopes.pop();
    const { offset = 0, limit = Number.MAX_SAFE_INTEGER - offset } = query;
    const range = `t.place > ${this.value(offset, COUNT)} AND t.place <= ${this.value(offset + limit, COUNT)}`;
    return `SELECT ${this.outerColumns(query, true)} FROM (${inner}) AS t WHERE ${range} ORDER BY t.place`;
  }

  private union(query: Select, delivered: boolean): string {
    const isNamed = !query.stars?.length && query.columns.every(({ as }) => as !== "");
    const first = {
      ...(isNamed ? this.numbered(query) : query),
      orderBy: undefined,
      limit: undefined,
      offset: undefined,
    };
    let inner = this.plain(first, false);
    for (const { query: member, all } of query.unions ?? []) {
      inner += ` UNION ${all ? "ALL " : ""}SELECT * FROM (${this.subquery(member)}) AS member_rows`;
    }
    // Another member may hold null where the first cannot.
    const outer = (expression: Expression): Field => {
      const position = positionIn(query, expression);
      const name = isNamed
        ? position >= 0 && `c${position}`
        : expression.kind === "field" && (query.columns[position]?.as ?? expression.name);
      if (!name) throw new InvalidQueryError("A union can only be ordered or searched by columns that it selects.");
      return { kind: "field", table: "t", name, spec: { ...specOf(expression), notNull: false } };
    };
    const orderBy = query.orderBy?.map(({ by, descending }) => ({
      by: by.kind === "raw" ? by : outer(by),
      descending,
    }));
    const where = rewrite(query.unionWhere, (node) =>
      node.kind === "field" ? outer(node as unknown as Field) : undefined,
    );
    this.scopes.push(new Map([["t", "t"]]));
    const clauses = `${where ? ` WHERE ${this.condition(where)}` : ""}${this.order({ from: query.from, columns: [], orderBy })}`;
    this.scopes.pop();
    return `SELECT ${isNamed ? this.outerColumns(query, delivered) : "*"} FROM (${inner}) AS t${clauses}${this.window(query)}`;
  }

  private summary({ summary, ...query }: Select): string {
    const aggregate = summary as NonNullable<Select["summary"]>;
    const { of } = aggregate;
    const position = query.columns.findIndex(({ as }) => as === of?.name);
    const value = { ...aggregate, of: of && { ...of, table: "t", name: position < 0 ? of.name : `c${position}` } };
    this.scopes.push(new Map([["t", "t"]]));
    const head = this.selection({ as: "", value }, true);
    this.scopes.pop();
    return `SELECT ${head} FROM (${this.subquery(this.numbered(query))}) AS t`;
  }
}
