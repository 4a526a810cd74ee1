import {
  aliasOf,
  type Expression,
  type Field,
  isGrouped,
  isRowByRow,
  isSameExpression,
  type Order,
  type Select,
  specOf,
  type Table,
} from "../drivers/ast.js";
import { raw } from "../schema/raw.js";
import { UNTYPED } from "../schema/spec.js";
import type { QueryState } from "./state.js";

import type { TableMetadata } from "./table-metadata.js";

// Engines give rows that tie in any order, and in another for each page. These functions add tie-breakers.

/** A table's primary key: its model's, or else the first unique index that it has in the database. */
export async function uniqueFields(source: TableMetadata, alias: string = source.alias): Promise<Field[]> {
  if (source.key.length > 0) return source.key.map(({ field }) => ({ ...field, table: alias }));
  const [columns = []] = await source.connection.uniqueKeys(source.table);
  return columns.map((name) => ({ kind: "field", name, spec: UNTYPED, ...source.declared(name)?.field, table: alias }));
}

export function withTieBreakers(query: Select, tieBreakers: readonly Expression[]): readonly Order[] {
  const orders = [...(query.orderBy ?? [])];
  // Running the same way as the last column lets one index serve the whole order.
  const descending = orders.at(-1)?.descending ?? false;
  for (const by of tieBreakers)
    if (!orders.some((order) => isSameExpression(order.by, by))) orders.push({ by, descending });
  return orders;
}

export function isSelected({ columns }: Select, expression: Expression): boolean {
  return columns.some(({ value }) => isSameExpression(value, expression));
}

function isSortable(expression: Expression): boolean {
  return expression.kind !== "field" || expression.path !== undefined || expression.spec.type !== "json";
}

/** What tells apart the rows of a union, or distinct rows: the selected columns. */
async function selectedColumns(source: TableMetadata, query: Select): Promise<Expression[]> {
  if (query.stars?.length) return uniqueFields(source);
  const isUnion = Boolean(query.unions?.length);
  const key = source.key.map(({ field }) => field);
  if (!isUnion && !query.joins?.length && key.length > 0 && key.every((field) => isSelected(query, field))) return key;
  return query.columns.flatMap(({ value }, i): Expression[] => {
    if (value.kind === "raw") return [raw(String(i + 1))];
    // A type that only the database knows may have no order.
    const isUnknown = specOf(value).type === "native" && !source.isSchemaless;
    return isSortable(value) && !isUnknown && (isUnion || value.kind === "field") ? [value] : [];
  });
}

/** What tells apart the results that one row of the main table makes with the rows of another. */
async function joinedColumns(state: QueryState, query: Select, table: Table): Promise<Expression[]> {
  const alias = aliasOf(table);
  const values = [...query.columns.map(({ value }) => value), ...(state.relation?.hiddenColumns() ?? [])];
  const shown = values.filter((value) => value.kind === "field" && value.table === alias);
  const hop = query.through?.find((one) => one.table === table);
  // A pivot's two keys are the same in all of them.
  const differs =
    shown.length > (hop ? 2 : 0) || query.stars?.includes(alias) || values.some(({ kind }) => kind === "raw");
  const source = state.joinedTables?.get(alias);
  if (!differs || !source) return [];
  const key = await uniqueFields(source, alias);
  return key.length > 0 ? key : shown.filter(isSortable);
}

/** A table's key, for a call that cannot do without one. */
export async function requiredKey(source: TableMetadata): Promise<Field[]> {
  const key = await uniqueFields(source);
  return key.length > 0 ? key : source.keyFields;
}

/** The query's order, extended until only rows that look the same can tie. */
export async function totalOrder(state: QueryState, query: Select): Promise<readonly Order[]> {
  const { source } = state;
  if (!isRowByRow(query) && !query.distinctOn) {
    const isByGroup = isGrouped(query) && !query.unions?.length && !query.distinct;
    return withTieBreakers(query, isByGroup ? (query.groupBy ?? []) : await selectedColumns(source, query));
  }
  const key = await uniqueFields(source);
  const tieBreakers: Expression[] =
    key.length > 0
      ? key
      : query.columns.map(({ value }) => value).filter((value) => value.kind === "field" && isSortable(value));
  for (const { table } of [...(query.joins ?? []), ...(query.through ?? [])])
    tieBreakers.push(...(await joinedColumns(state, query, table)));
  return withTieBreakers(query, tieBreakers);
}
