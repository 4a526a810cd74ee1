import type { Condition, Cte, Field, Join, Select, Table } from "../drivers/ast.js";
import { ALWAYS, aliasOf, specOf } from "../drivers/ast.js";
import { rewrite } from "../drivers/traverse.js";
import { InvalidQueryError } from "../errors.js";
import { checkDeclaredName, checkPlainName, checkTableName } from "../schema/naming.js";
import { UNTYPED } from "../schema/spec.js";
import { columnComparison, columnRef, needSql, splitAlias, subqueryNode, subqueryOf } from "./conditions.js";
import { aliasesIn } from "./raw-aliases.js";
import type { BooleanOperator, Builder, QueryState } from "./state.js";
import { addWhere, builderFor, changed, STATE, update, whereNested } from "./state.js";
import { TableMetadata } from "./table-metadata.js";

// The tables that a query reads: its own, joined ones, derived ones and common table expressions.

/** A table without a model, from "users" or "users as u". */
export function plainTable(text: string, connection: string | undefined, outer?: TableMetadata): TableMetadata {
  const [name, as] = splitAlias(checkDeclaredName(text, "a table"));
  const model = outer?.findTable(name);
  const source = new TableMetadata({ name, as, key: model?.table.key }, connection, true, outer);
  for (const { name, field } of model?.attributeList ?? [])
    source.add(name, field.spec, { column: field.name, isKey: field.isKey });
  return source;
}

export function withSynonym(state: QueryState, synonym: string, table: string): QueryState {
  return synonym === table
    ? state
    : changed(state, { synonyms: new Map([...(state.synonyms ?? []), [synonym, table]]) });
}

/** Gives a query without a model another table. What it has named so far becomes that table's. */
function movedTo(state: QueryState, source: TableMetadata): QueryState {
  const { alias } = state.source;
  const { where, mandatory, columns, addedColumns, groupBy, having, orderBy, joins, distinctOn } = state;
  const parts = rewrite(
    { where, mandatory, columns, addedColumns, groupBy, having, orderBy, joins, distinctOn },
    (node) => {
      if ((node.from as Table | undefined)?.name === alias) return node;
      if (node.kind !== "field" || node.table !== alias) return undefined;
      const { name, path } = node as unknown as Field;
      return { ...source.attribute(name)?.field, path };
    },
  );
  const stars = state.stars.map((table) => (table === alias ? source.alias : table));
  return changed(state, { ...parts, stars, source, from: undefined });
}

export function from(state: QueryState, text: string): QueryState {
  const { source } = state;
  if (!source.isModel) return movedTo(state, plainTable(text, source.connectionName, source));
  needSql(state, "from() on a model");
  const [name, as = name] = splitAlias(String(text));
  if (name === source.alias) return withSynonym(changed(state, { from: undefined }), as, name);
  const cte = state.ctes.find(({ cte }) => cte.name === name);
  const table = { ...source.table, name: checkTableName(name), as: source.alias };
  return withSynonym(
    cte ? readingColumnsOf(state, table, cte.source) : changed(state, { from: table }),
    as,
    source.alias,
  );
}

// Derived tables.

/** A model's own columns keep their stored names, so that the same model can read them again. */
function withStoredNames({ attributes }: TableMetadata, query: Select): Select {
  const columns = query.columns.map(({ as, value }) => {
    const isOwn = value.kind === "field" && !value.path && attributes.get(as)?.field.name === value.name;
    return { as: isOwn ? value.name : as, value };
  });
  return { ...query, columns };
}

/** What a query that reads another's results knows of their columns. */
function resultsOf(inner: TableMetadata, query: Select, table: Table, names?: readonly string[]): TableMetadata {
  const columns = query.columns.flatMap(({ as, value }) =>
    value.kind === "raw"
      ? aliasesIn(value).map((alias) => alias && { as: alias.name, spec: UNTYPED, own: undefined })
      : [
          {
            as,
            spec: specOf(value),
            own: value.kind === "field" && as === value.name ? inner.declared(as) : undefined,
          },
        ],
  );
  const isOpen = Boolean(query.stars?.length) || columns.includes(undefined);
  const source = new TableMetadata(table, inner.connectionName, isOpen, inner);
  for (const [i, column] of (isOpen && names ? [] : columns).entries()) {
    if (!column) continue;
    const name = names?.[i];
    const { as, spec, own } = column;
    source.add(name ?? own?.name ?? as, { ...spec, notNull: undefined }, { column: name ?? as }).cast = own?.cast;
  }
  return source;
}

function derivedTable(state: QueryState, other: unknown, alias: string, call: string): [Table, TableMetadata] {
  needSql(state, call);
  const name = checkPlainName(alias, "an alias");
  const inner = subqueryOf(state, other);
  const { source } = inner[STATE];
  const query = subqueryNode(state, inner, (ast) => withStoredNames(source, ast));
  return [{ name, query }, resultsOf(source, query, { name, query })];
}

/** Has a model read from a table with other columns than its own. It gets those that the table has. */
function readingColumnsOf(state: QueryState, table: Table, found: TableMetadata): QueryState {
  const { source } = state;
  const own = source.columns.filter(({ value }) => found.isSchemaless || found.declared((value as Field).name));
  const others = found.attributeList
    .filter(({ field }) => !source.declared(field.name))
    .map(({ name, field }) => ({ as: name, value: { ...field, table: source.alias } }));
  return changed(state, {
    from: table,
    columns: state.columns ?? (source.isSchemaless ? undefined : [...own, ...others]),
    joinedTables: new Map([...(state.joinedTables ?? []), [source.alias, found]]),
  });
}

export function fromSub(state: QueryState, other: unknown, alias: string): QueryState {
  const { source } = state;
  const [table, found] = derivedTable(state, other, alias, "fromSub()");
  if (!source.isModel) return movedTo(state, found);
  return withSynonym(readingColumnsOf(state, { ...source.table, query: table.query }, found), alias, source.alias);
}

export function withExpression(
  state: QueryState,
  given: string,
  other: unknown,
  names: readonly string[] | undefined,
  isRecursive: boolean,
): QueryState {
  const [{ name, query }] = derivedTable(state, other, given, "A common table expression");
  const columns = names?.map((column) => checkPlainName(column, "a column"));
  const cte: Cte = { name, query: query as Select, columns, isRecursive };
  const inner = typeof other === "function" ? state.source : (other as Builder)[STATE].source;
  const source = resultsOf(inner, cte.query, { name }, columns);
  const named = changed(state, { ctes: [...state.ctes, { cte, source }] });
  if (state.source.isModel) return state.from?.name === name ? readingColumnsOf(named, state.from, source) : named;
  return state.source.alias === name ? movedTo(named, source) : named;
}

// Joins.

/** The names that `orderBy` has taken for paths of relations. A table that is joined under the same name wins. */
export const relationOrders: WeakMap<object, string> = new WeakMap();

/** Lets the query's columns name a table that is about to be joined. */
export function withJoinedTable(given: QueryState, alias: string, source: TableMetadata, name: string): QueryState {
  if (alias === given.source.alias || given.joinedTables?.has(alias))
    throw new InvalidQueryError(`${alias} is in the query already. Join it as "${name} as other".`);
  const state = changed(given, { joinedTables: new Map([...(given.joinedTables ?? []), [alias, source]]) });
  const orderBy = state.orderBy.map((order) => {
    const path = relationOrders.get(order);
    const isJoined = path?.startsWith(`${alias}.`) && path.split(".").length === 2;
    return isJoined ? { ...order, by: columnRef(state, path).expression } : order;
  });
  return changed(state, { orderBy });
}

function onClause(state: QueryState, type: Join["type"], [first, ...rest]: readonly unknown[]): Condition | undefined {
  if (type === "cross" && first === undefined) return undefined;
  if (typeof first !== "function") return columnComparison(state, first, rest);
  const comparing = (operator: BooleanOperator) =>
    function on(this: Builder, left: unknown, ...right: unknown[]): Builder {
      const isGroup = typeof left === "function";
      return addWhere(
        this,
        operator,
        isGroup ? whereNested(this, left as () => unknown) : columnComparison(this[STATE], left, right),
      );
    };
  const clause = Object.assign(builderFor(state), { on: comparing("and"), orOn: comparing("or") });
  return whereNested(clause, first as () => unknown) ?? ALWAYS;
}

function joined<B extends Builder>(
  builder: B,
  type: Join["type"],
  table: Table,
  source: TableMetadata,
  args: readonly unknown[],
): B {
  const state = withJoinedTable(builder[STATE], aliasOf(table), source, table.name);
  const on = onClause(state, type, args);
  return update(builder, {
    ...state,
    joins: [...state.joins, { type: on && type === "cross" ? "inner" : type, table, on }],
  });
}

export function addJoin<B extends Builder>(builder: B, type: Join["type"], text: string, on: readonly unknown[]): B {
  const { source, ctes } = builder[STATE];
  needSql(builder[STATE], "A join");
  const [name, as] = splitAlias(String(text));
  const other =
    ctes.find(({ cte }) => cte.name === name)?.source ??
    source.findTable(name) ??
    new TableMetadata({ name: checkTableName(name) }, source.connectionName, true);
  return joined(builder, type, { name, as }, other, on);
}

export function addJoinSub<B extends Builder>(
  builder: B,
  type: Join["type"],
  other: unknown,
  alias: string,
  on: readonly unknown[],
): B {
  return joined(builder, type, ...derivedTable(builder[STATE], other, alias, "joinSub()"), on);
}
