import { InvalidQueryError, UnsupportedError } from "../../errors.js";
import { raw } from "../../schema/raw.js";
import { COUNT, UNTYPED } from "../../schema/spec.js";
import {
  aliasOf,
  areOwnColumns,
  type Cte,
  conjunctsOf,
  DEPTH,
  type Expression,
  type Field,
  isGrouped,
  isJson,
  isSameExpression,
  isScore,
  type Join,
  type Order,
  RANK_COLUMNS,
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

const FEW_PARENTS = 50;
const PARENT_KEY = "eloquent_parents.parent_key";

function namesEveryColumn({ stars, columns }: Select): boolean {
  return !stars?.length && columns.every(({ as }) => as !== "");
}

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

/** Whether a query asks only for the few rows that are nearest. Pages, which must not overlap, have more to their order. */
function isNearestSearch({ orderBy = [], limit, offset, partition, distinctOn }: Select): boolean {
  const [first, second] = orderBy;
  const isApproximate = first?.by.kind === "distance" && !first.by.isExact && !first.descending;
  return isApproximate && !second && limit !== undefined && !offset && !partition && !distinctOn;
}

/** Compiles reads. */
export class SelectCompiler extends ExpressionCompiler {
  /** A statement whose rows go to the client. */
  select(query: Select): string {
    return query.summary ? this.summary(query) : this.statement(query, true);
  }

  protected subquery(query: Select): string {
    // An empty `stars` marks a subquery whose value is delivered to the client.
    return this.statement(query, !query.unions?.length && query.stars?.length === 0);
  }

  private statement(query: Select, delivered: boolean): string {
    let head = query.ctes?.length ? this.withClause(query.ctes) : "";
    if (query.parents && this.hasFewParents(query))
      head = `WITH eloquent_parents AS ${this.parentKeys(query.parents.query)} `;
    if (query.unions?.length) return head + this.union(query, delivered);
    if (query.partition) return head + this.partitioned(query, query.partition);
    return (
      head + (query.distinctOn ? this.firstOfEach(query, query.distinctOn, delivered) : this.plain(query, delivered))
    );
  }

  /** Compiles what cannot see the enclosing queries, so that its tables keep their own names. */
  protected apart(compile: () => string): string {
    const outer = this.scopes.splice(0);
    const sql = compile();
    this.scopes.push(...outer);
    return sql;
  }

  private withClause(ctes: readonly Cte[]): string {
    const { quote } = this.dialect;
    const list = ctes.map(({ name, columns, query, isRecursive }) => {
      const body = this.apart(() => (isRecursive ? this.recursiveUnion(query) : this.subquery(query)));
      return `${quote(name)}${columns ? ` (${columns.map(quote).join(", ")})` : ""} AS (${body})`;
    });
    return `WITH ${ctes.some(({ isRecursive }) => isRecursive) ? "RECURSIVE " : ""}${list.join(", ")} `;
  }

  /** Engines look for the recursive member directly in the union, and not in a derived table. */
  private recursiveUnion({ unions = [], ...first }: Select): string {
    const members = [{ query: first, all: true }, ...unions];
    if (members.some(({ query }) => query.orderBy?.length || query.limit !== undefined || query.offset))
      throw new UnsupportedError(
        "A recursive expression cannot have an order or a limit. Put those on the query that reads it.",
      );
    return members
      .map(({ query, all }, i) => `${i === 0 ? "" : all ? " UNION ALL " : " UNION "}${this.subquery(query)}`)
      .join("");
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
    const alias = this.alias(aliasOf(table));
    const { query } = table;
    if (query) return `(${this.apart(() => this.subquery(query))}) AS ${alias}`;
    const name = this.tableName(table.name);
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

  /** Joins the pairs of a row and each row that a recursion reaches from it. */
  private recursiveHop(query: Select, { table, key, next, recursion }: ThroughTable): string {
    const { node, where } = recursion as NonNullable<ThroughTable["recursion"]>;
    const { quote, correlatesDerivedTables } = this.dialect;
    const [alias, name] = [aliasOf(table), this.tableName(table.name)];
    const own = this.scopes.pop() as Scope;

    // No planner moves a condition into a recursion, which would then start from every row.
    this.scopes.push(new Map([[alias, "origin"]]));
    const starts = conjunctsOf(query.where)
      .filter(
        (one) => (one.kind === "in" || one.kind === "compare") && isSameExpression(one.left, { ...node, table: alias }),
      )
      .map((one) => this.condition(one));
    const { correlation } = query;
    if (correlatesDerivedTables && correlation?.inner.table === alias)
      starts.push(this.pair(correlation.inner, "=", { ...correlation.outer, outer: true }));
    this.scopes.splice(-1, 1, new Map([[table.name, quote(table.name)]]));
    const [id, link] = [quote(node.name), quote(key.name)];
    const found = (column: string): string => `${quote(table.name)}.${column}`;
    const first = `SELECT origin.${id}, origin.${id}, origin.${link}, 0, origin.${id} FROM ${name} AS origin`;
    // Brent's way of finding a cycle: the mark moves at each power of two, and meeting it again ends the walk.
    const mark = `CASE WHEN (walk.steps & (walk.steps + 1)) = 0 THEN ${found(id)} ELSE walk.mark END`;
    const step =
      `SELECT walk.origin, ${found(id)}, ${found(link)}, walk.steps + 1, ${mark} FROM eloquent_walk AS walk` +
      ` INNER JOIN ${name} AS ${quote(table.name)} ON ${found(quote(next.name))} = walk.link` +
      ` WHERE ${found(id)} != walk.origin AND ${found(id)} != walk.mark${where ? ` AND ${this.condition(where)}` : ""}`;
    this.scopes.splice(-1, 1, own);

    const walk = `${first}${starts.length > 0 ? ` WHERE ${starts.join(" AND ")}` : ""} UNION ALL ${step}`;
    const pairs = `SELECT origin AS ${id}, node AS eloquent_node, MIN(steps) AS ${DEPTH} FROM eloquent_walk WHERE steps > 0 GROUP BY origin, node`;
    const on = `${this.alias(alias)}.eloquent_node = ${this.column({ ...node, table: next.table })}`;
    return ` INNER JOIN (WITH RECURSIVE eloquent_walk (origin, node, link, steps, mark) AS (${walk}) ${pairs}) AS ${this.alias(alias)} ON ${on}`;
  }

  private join({ type, table, on }: Join): string {
    const head = ` ${type.toUpperCase()} JOIN `;
    const { correlation, ...query } = table.query ?? {};
    if (!correlation) return `${head}${this.table(table)}${on ? ` ON ${this.condition(on)}` : ""}`;
    const columns = [{ as: "eloquent_key", value: correlation.inner }];
    const key = { ...correlation.inner, table: aliasOf(table), name: "eloquent_key" };
    return `${head}${this.table({ ...table, query: { ...(query as Select), columns } })} ON ${this.pair(key, "=", correlation.outer)}`;
  }

  private parentKeys(parents: Select): string {
    const keys = this.apart(() => this.subquery(this.numbered(parents)));
    const sum = parents.checksum ? ", CAST(SUM(eloquent_checksum) AS UNSIGNED) AS checksum" : "";
    return `(SELECT c0 AS parent_key${sum} FROM (${keys}) AS t WHERE c0 IS NOT NULL GROUP BY c0)`;
  }

  /** For a join, a planner would read the whole of a middling table, where for a list of keys it takes the index. */
  private hasFewParents({ parents, ctes }: Select): boolean {
    const { limit = Number.POSITIVE_INFINITY, partition } = parents?.query ?? {};
    return this.dialect.inFew !== undefined && limit > 1 && limit <= FEW_PARENTS && !partition && !ctes?.length;
  }

  /** The conditions go in an outer join, so that a key without rows still has one. */
  private joinParents(query: Select): string {
    const { field, query: parents } = query.parents as NonNullable<Select["parents"]>;
    const column = this.column(field);
    const join = this.hasFewParents(query)
      ? `eloquent_parents ON ${this.dialect.inFew?.(column, "SELECT parent_key FROM eloquent_parents")} AND`
      : `${this.parentKeys(parents)} AS eloquent_parents ON`;
    return ` RIGHT JOIN ${join} ${column} = ${PARENT_KEY}${query.where ? ` AND ${this.condition(query.where)}` : ""}`;
  }

  /** What `checksum` and `parents` add to each row. */
  private lastColumns({ checksum, parents }: Select): [name: string, sql: string][] {
    const columns: [string, string][] = [];
    if (checksum)
      columns.push(["eloquent_checksum", `${this.dialect.checksum?.(checksum.map((one) => this.column(one)))}`]);
    if (parents?.query.checksum) columns.push(["eloquent_parents_checksum", "eloquent_parents.checksum"]);
    if (parents)
      columns.push(["eloquent_key", `CASE WHEN ${this.column(parents.field)} IS NULL THEN ${PARENT_KEY} END`]);
    return columns;
  }

  /** FROM to HAVING. */
  private body(query: Select): string {
    let sql = ` FROM ${this.table(query.from)}`;
    if (query.through)
      for (const hop of query.through.toReversed())
        sql += hop.recursion ? this.recursiveHop(query, hop) : this.hop(hop);
    if (query.joins) for (const join of query.joins) sql += this.join(join);
    if (query.parents) return sql + this.joinParents(query);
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
    if (by.kind === "distance") return descending ? " DESC NULLS FIRST" : " ASC NULLS LAST";
    const isNeverNull = by.kind === "field" && !by.path && by.spec.notNull && !query.joins?.length;
    if (!this.dialect.nullsSortLast || isNeverNull) return descending ? " DESC" : " ASC";
    return descending ? " DESC NULLS LAST" : " ASC NULLS FIRST";
  }

  private order(query: Select): string {
    if (!query.orderBy?.length) return "";
    const keys = query.orderBy.map((order) => {
      const { by } = order;
      if (by.kind === "random") return this.expression(by);
      if (by.kind === "raw" && !order.alias) return this.raw(by) + (order.descending ? " DESC" : "");
      const direction = this.direction(order, query);
      // Distinct rows can be sorted only by what they select, and a copy with other bindings does not count.
      if (order.alias && query.distinct) return order.alias + direction;
      if (isScore(by) && query.distinct) {
        if (positionIn(query, by) >= 0) return `${positionIn(query, by) + 1}${direction}`;
        throw new InvalidQueryError(
          'Distinct rows can be sorted only by a score that they select. Give it { as: "score" }.',
        );
      }
      const nearest = by.kind === "distance" && isNearestSearch(query) && this.dialect.search.nearest;
      if (nearest) return nearest(by, this.searchContext) + direction;
      if (!isJson(by)) return (query.distinct ? this.expression(by) : this.comparable(by)) + direction;
      if (query.distinct) return `${positionIn(query, by) + 1 || this.expression(by)}${direction}`;
      // Engines rank JSON's types differently. This gives nulls, arrays and objects; then booleans, numbers and text.
      const scalars = JSON_KINDS.map((kind) => this.dialect.jsonScalar(this.place(by), kind));
      return scalars.map((sql) => (query.groupBy?.length ? `MIN(${sql})` : sql) + direction).join(", ");
    });
    return ` ORDER BY ${keys.join(", ")}`;
  }

  private storageOrder({ parents, through, from }: Select): string {
    const table = through?.[0]?.table ?? from;
    const by = parents && !table.query && this.dialect.storageOrder?.(this.alias(aliasOf(table)), table);
    return by ? ` ORDER BY ${by}` : "";
  }

  protected window({ limit, offset }: Select): string {
    if (limit === undefined && !offset) return "";
    if (limit === 1 && !offset) return " LIMIT 1";
    // Sent as text: MySQL refuses the double that a number would become.
    const count = (value: number): string => this.push(String(value), UNTYPED);
    const rows = limit === undefined ? this.dialect.noLimit : limit === 1 ? "1" : count(limit);
    return offset ? ` LIMIT ${rows} OFFSET ${count(offset)}` : ` LIMIT ${rows}`;
  }

  private plain(given: Select, delivered: boolean): string {
    const query = sortableByJson(given);
    this.enter(query);
    const columns =
      this.columns(query, delivered) +
      this.lastColumns(query)
        .map(([name, sql]) => `, ${sql} AS ${name}`)
        .join("");
    let sql = `SELECT ${query.distinct ? "DISTINCT " : ""}${columns}${this.body(query)}`;
    sql += `${this.order(query) || (delivered ? this.storageOrder(query) : "")}${this.window(query)}`;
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

  private firstOfEach(query: Select, distinctOn: readonly Field[], delivered: boolean): string {
    const isNamed = namesEveryColumn(query);
    const [place, position] = RANK_COLUMNS;
    this.enter(query);
    const shared = distinctOn.map((field) => this.comparable(field)).join(", ");
    const ranks = `ROW_NUMBER() OVER (PARTITION BY ${shared}${this.order(query)}) AS ${place}, ROW_NUMBER() OVER (${this.order(query).trim()}) AS ${position}`;
    const columns = this.columns(isNamed ? this.numbered(query) : query, delivered && !isNamed);
    const inner = `SELECT ${ranks}, ${columns}${query.columns.length === 0 && isNamed ? " AS found" : ""}${this.body(query)}`;
    this.scopes.pop();
    const outer = isNamed ? this.outerColumns(query, delivered) || "1" : "*";
    return `SELECT ${outer} FROM (${inner}) AS t WHERE t.${place} = 1 ORDER BY t.${position}${this.window(query)}`;
  }

  private partitioned(query: Select, partition: Field): string {
    if (query.stars?.length || query.distinct || query.distinctOn || query.columns.some(({ as }) => as === "")) {
      throw new UnsupportedError(
        "A limit for each parent needs named columns and no distinct(). Select the columns by name.",
      );
    }
    this.enter(query);
    const columns = this.columns(this.numbered(query), false);
    const by = query.parents ? PARENT_KEY : this.column(partition);
    const rank = `ROW_NUMBER() OVER (PARTITION BY ${by}${this.order(query) || this.storageOrder(query)}) AS place`;
    const last = this.lastColumns(query);
    const inner = `SELECT ${columns}, ${rank}${last.map(([name, sql]) => `, ${sql} AS ${name}`).join("")}${this.body(query)}`;
    this.scopes.pop();
    const { offset = 0, limit = Number.MAX_SAFE_INTEGER - offset } = query;
    const range = `t.place > ${this.value(offset, COUNT)} AND t.place <= ${this.value(offset + limit, COUNT)}`;
    const outer = `${this.outerColumns(query, true)}${last.map(([name]) => `, t.${name}`).join("")}`;
    return `SELECT ${outer} FROM (${inner}) AS t WHERE ${range} ORDER BY t.place`;
  }

  private union(query: Select, delivered: boolean): string {
    const isNamed = namesEveryColumn(query);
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
    const orderBy = query.orderBy?.map(({ by, descending, alias }) => ({
      alias,
      by: alias ? raw(alias) : by.kind === "raw" || by.kind === "random" ? by : outer(by),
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
