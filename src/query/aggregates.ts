import type { AggregateName, Field, Select } from "../drivers/ast.js";
import { isRowByRow, specOf, withColumns } from "../drivers/ast.js";
import { InvalidQueryError } from "../errors.js";
import { aggregateOf, columnRef } from "./conditions.js";
import { execute, readValues, toAst } from "./execute.js";
import { rawAlias } from "./raw-aliases.js";
import type { QueryState } from "./state.js";

// Reads that give values and not rows: counts, sums and single columns.

export async function exists(state: QueryState): Promise<boolean> {
  const ast = toAst(state);
  const narrow = isRowByRow(ast) ? { ...withColumns(ast, []), orderBy: [] } : ast;
  const { rows } = await execute(state, { ...narrow, limit: Math.min(1, ast.limit ?? 1) }, { until: "rows" });
  return rows.length > 0;
}

/** One column of each result; or, with a second name, a Map from that column to the first. */
export async function pluck(state: QueryState, names: readonly unknown[]): Promise<unknown[] | Map<unknown, unknown>> {
  if (names.length < 1 || names.length > 2)
    throw new InvalidQueryError("pluck() takes a column, and perhaps another for the keys. For more, use select().");
  const ast = toAst(state);
  const aliases = names.map((name) => rawAlias(state, name));
  const refs = names.map((name, i) =>
    aliases[i] ? { name: "", expression: aliases[i].expression } : columnRef(state, name),
  );
  // Where the selected columns decide what a row is, they have to stay.
  const keepsColumns =
    ast.unions?.length ||
    (state.columns && !isRowByRow(ast) && !ast.groupBy?.length && !ast.distinctOn && !aliases.some(Boolean));
  const positions = refs.map(({ name }, i) => (keepsColumns ? ast.columns.findIndex(({ as }) => as === name) : i));
  if (positions.includes(-1))
    throw new InvalidQueryError("pluck() on a union or a distinct query can only take columns that it selects.");
  const selected = refs.map(({ expression }, i) => ast.columns.find(({ as }) => as === names[i])?.value ?? expression);
  const narrow = keepsColumns ? ast : withColumns(ast, selected);
  // Other clauses may name the aliases of raw SQL, so that stays selected.
  const isRaw = !keepsColumns && !ast.distinctOn && ast.columns.some(({ value }) => value.kind === "raw");
  const kept = isRaw ? ast.columns.filter(({ value }) => value.kind === "raw" || ast.distinct) : [];
  const query = { ...narrow, columns: [...narrow.columns, ...kept] };
  const rows = await readValues(state, query, { casts: true, width: narrow.columns.length });
  const [value = 0, key] = positions;
  return key === undefined ? rows.map((row) => row[value]) : new Map(rows.map((row) => [row[key], row[value]]));
}

/** A query for one aggregate of another's results. Groups, limits and locks need a subquery. */
function aggregateQuery(state: QueryState, ast: Select, fn: AggregateName, column: unknown): Select {
  const ref = column === undefined ? undefined : columnRef(state, column);
  const isWindowed = ast.limit !== undefined || Boolean(ast.offset);
  const ordered = { ...ast, orderBy: isWindowed || ast.distinctOn ? ast.orderBy : [] };
  const isOfColumn = !ref || ref.expression.kind === "field";
  if (isRowByRow(ast) && !isWindowed && !ast.lock && isOfColumn) return withColumns(ordered, [aggregateOf(fn, ref)]);
  const keepsColumns = !isRowByRow(ast) && !ast.distinctOn && (state.columns || !ast.distinct || !ref);
  const inner = keepsColumns ? ordered : withColumns(ordered, ref ? [ref.expression] : []);
  const selected = ref && (keepsColumns ? inner.columns.find(({ as }) => as === ref.name) : inner.columns[0]);
  if (ref && !selected)
    throw new InvalidQueryError(
      `${fn}() on groups, distinct rows or a union can only take a column that the query selects.`,
    );
  const of: Field | undefined = selected && {
    kind: "field",
    table: "",
    name: selected.as,
    spec: specOf(selected.value),
  };
  return { ...inner, summary: aggregateOf(fn, of && ref && { name: ref.name, expression: of }) as Select["summary"] };
}

export async function readAggregate(
  state: QueryState,
  fn: AggregateName,
  column: unknown,
  ast?: Select,
  pipeline?: object,
): Promise<unknown> {
  if (column === undefined && fn !== "count") throw new InvalidQueryError(`${fn}() needs a column.`);
  const query = aggregateQuery(state, ast ?? toAst(state), fn, column === "*" ? undefined : column);
  return (await readValues(state, query, { casts: true, pipeline }))[0]?.[0];
}
