import { CachedRead } from "../cache/query-cache.js";
import type { ReadOptions } from "../connection/connection.js";
import { settings } from "../connection/settings.js";
import type { Condition, Expression, Field, Order, Row, Select, Selection } from "../drivers/ast.js";
import { allOf, isRowByRow, tupleIn } from "../drivers/ast.js";
import { withCancellation } from "../drivers/cancellation.js";
import type { ResultSet } from "../drivers/driver.js";
import { lazyCondition, resolveLazyConditions, withPassthrough } from "../drivers/lazy-conditions.js";
import { badInput, InvalidQueryError, UnsupportedError } from "../errors.js";
import { scopePlaceholder } from "./late-scopes.js";
import { isReadTraced, ReadTrace } from "./read-trace.js";
import type { EagerLoads, QueryState } from "./state.js";
import { changed, combined, constrained, withMandatoryWhere, withoutScopes } from "./state.js";
import type { Prefetched } from "./table-metadata.js";
import { readStored, readValue, resultColumn } from "./table-metadata.js";
import { withTieBreakers } from "./total-order.js";

// Every read runs through `execute`. The rest of this file is its steps, in their order.

export interface ExecuteOptions extends ReadOptions {
  /** Expressions to read beside each result. They are not attributes. */
  readonly hiddenColumns?: readonly Expression[];
  /** The cached read of an outer query, whose entry this one shares. */
  readonly cachedRead?: CachedRead;
  /** Where to stop: at the client's rows, or at results without their eager loads and hooks. */
  readonly until?: "rows" | "results";
}

export interface QueryResult {
  readonly items: object[];
  /** For each result, its values of `hiddenColumns`. */
  readonly hiddenValues: unknown[][];
  /** As the client gave them. */
  readonly rows: readonly Row[];
  /** The names of their columns, if only the database knew them. */
  readonly names?: readonly string[];
}

/** Runs a read: lazy conditions, the cache, the connection, hydration, and then eager loads. */
export function execute(state: QueryState, ast: Select, options: ExecuteOptions = {}): Promise<QueryResult> {
  const { until, hiddenColumns, batchBy } = options;
  const { source } = state;
  const { connection } = source;
  const trace = isReadTraced() ? new ReadTrace(state) : undefined;

  async function read(cachedRead: CachedRead | undefined): Promise<QueryResult> {
    const resolved = await resolveLazyConditions(ast);
    const [query, hydrate] = until === "rows" ? [resolved] : addHiddenColumns(state, resolved, hiddenColumns);
    trace?.start(query, cachedRead);
    const loadsRelations = !until && state.eager !== undefined && !cachedRead;
    // Many finds at once share their relations' statements too, if each waits for its own key.
    const isOneOfMany = loadsRelations && batchBy !== undefined && !connection.batcher.isFirstOn(query.from);
    const plan = loadsRelations && !isOneOfMany ? source.planPrefetch?.(state as never, resolved) : undefined;
    const how: ReadOptions = plan ? { pipeline: options.pipeline ?? {} } : options;
    const answer =
      cachedRead && state.cache !== false
        ? cachedRead.select(connection, query, state.onPrimary)
        : connection.select(plan?.checksum ? { ...query, checksum: plan.checksum } : query, state.onPrimary, how);
    if (!hydrate) return { items: [], hiddenValues: [], ...(await answer) };
    const prefetched = plan?.start(how.pipeline as object);
    try {
      const { rows, names } = await answer;
      const result = hydrate({ rows, names: plan?.checksum ? names?.slice(0, -1) : names });
      const own = isOneOfMany ? changed(state, { eagerStrategy: "separate" }) : state;
      if (!until && hasAfterQuery(own)) await runAfterQuery(own, result.items, cachedRead, prefetched);
      return result;
    } finally {
      // No statement outlives its call.
      if (prefetched) for (const { ended } of prefetched.values()) await ended;
    }
  }

  const own = options.cachedRead ? undefined : cachedReadFor(state);
  const run = (): Promise<QueryResult> => (own ? own.around(() => read(own)) : read(options.cachedRead));
  return withCancellation(state.cancellation, trace ? () => trace.around(run) : run);
}

/** Runs a read, and gives each row as a list of its first `width` columns' values. Casts apply only if asked for. */
export async function readValues(
  state: QueryState,
  ast: Select,
  { casts = false, width = ast.columns.length, pipeline }: { casts?: boolean; width?: number; pipeline?: object } = {},
): Promise<unknown[][]> {
  const { source } = state;
  const { rows } = await execute(state, ast, { until: "rows", pipeline });
  const selected = ast.summary ? [{ as: ast.summary.fn, value: ast.summary }] : ast.columns.slice(0, width);
  const columns = selected.map(({ as, value }, i) =>
    resultColumn(source, value.kind === "field" ? value.name : as, i, value),
  );
  return rows.map((row) => columns.map((column) => (casts ? readValue : readStored)(source, column, row) ?? null));
}

/** The first results, at most `count` of them. */
export async function readFirst(state: QueryState, count = 1, batchBy?: Field): Promise<object[]> {
  const ast = toAst(state);
  return (await execute(state, { ...ast, limit: Math.min(count, ast.limit ?? count) }, { batchBy })).items;
}

// 1. From a builder's state to the query tree.

function withGlobalScopes(given: QueryState): QueryState {
  const { scopes, recordScopes } = given.source;
  const isActive = (name: string): boolean => !given.withoutScopes.includes(name);
  let state = given;
  for (const [name, scope] of scopes) {
    if (!isActive(name)) continue;
    const condition = typeof scope === "function" ? scopePlaceholder() : scope;
    state = condition ? withMandatoryWhere(state, condition) : constrained(state, scope as () => unknown);
  }
  const active = recordScopes.size > 0 ? [...recordScopes.keys()].filter(isActive) : [];
  return active.length > 0
    ? withMandatoryWhere(
        state,
        lazyCondition(() => keysMatchingRecordScopes(given, active)),
      )
    : state;
}

function selectionsOf({ source, columns, addedColumns, groupBy }: QueryState): readonly Selection[] {
  const groupKeys = (): Selection[] =>
    groupBy.map((value) => ({
      as: value.kind === "field" ? (value.path?.at(-1) ?? source.declared(value.name)?.name ?? value.name) : "",
      value,
    }));
  const base = columns ?? (groupBy.length > 0 ? groupKeys() : source.isSchemaless ? [] : source.columns);
  return addedColumns.length > 0 ? [...base, ...addedColumns] : base;
}

/** The key settles which of the rows that tie is kept. */
function orderForDistinctOn({ source, orderBy, distinct, groupBy, unions, lock }: QueryState): readonly Order[] {
  if (distinct || groupBy.length > 0 || unions.length > 0 || lock)
    throw new UnsupportedError("distinctOn() cannot go with distinct(), groups, a union or a lock.");
  return withTieBreakers(
    { from: source.table, columns: [], orderBy },
    source.key.map(({ field }) => field),
  );
}

/** The query tree, with the global scopes as they are now. */
export function toAst(given: QueryState): Select {
  const { source } = given;
  const state = source.scopes.size + source.recordScopes.size === 0 ? given : withGlobalScopes(given);
  const where = combined(state.where);
  const selectsAll = source.isSchemaless && !state.columns && state.groupBy.length === 0;
  const ast: Select = {
    ctes: state.ctes.length > 0 ? state.ctes.map(({ cte }) => cte) : undefined,
    from: state.from ?? source.table,
    stars: selectsAll ? [source.alias, ...state.stars] : state.stars.length > 0 ? state.stars : undefined,
    columns: selectionsOf(state),
    through: undefined,
    joins: state.joins,
    where: state.mandatory.length === 0 ? where : allOf(where ? [...state.mandatory, where] : state.mandatory),
    distinct: state.distinct,
    distinctOn: state.distinctOn,
    groupBy: state.groupBy,
    having: combined(state.having),
    unions: state.unions,
    unionWhere: state.unionWhere,
    orderBy: state.distinctOn ? orderForDistinctOn(state) : state.orderBy,
    limit: state.limit,
    offset: state.offset,
    lock: state.lock,
  };
  const whole = given.relation ? given.relation.applyTo(ast, given) : ast;
  return state.passthrough ? withPassthrough(whole, state.passthrough) : whole;
}

/** Whether a query's scopes or conditions may leave out rows of its table. */
export function hidesRows(state: QueryState): boolean {
  const { where, joins } = toAst(state);
  return where !== undefined || Boolean(joins?.length);
}

// 2. Lazy conditions.

/** A record scope filters fetched records, so the rows are read once to learn which keys pass. */
async function keysMatchingRecordScopes(state: QueryState, names: readonly string[]): Promise<Condition> {
  const { source } = state;
  const { keyFields } = source;
  const all = changed(withoutScopes(state, ...names), {
    columns: undefined,
    stars: [],
    distinct: false,
    distinctOn: undefined,
    groupBy: [],
    having: undefined,
    unions: [],
    unionWhere: undefined,
    orderBy: [],
    limit: undefined,
    offset: undefined,
    eager: undefined,
    afterQuery: [],
  });
  const { items, hiddenValues } = await execute(all, toAst(all), { hiddenColumns: keyFields });
  let kept: unknown = items;
  for (const name of names) {
    kept = await source.recordScopes.get(name)?.([...(kept as never[])]);
    if (!Array.isArray(kept))
      throw new InvalidQueryError(
        `The global scope "${name}" of ${source.label} must return an array of the records to keep.`,
      );
  }
  const survivors = new Set(kept as object[]);
  return tupleIn(
    keyFields,
    hiddenValues.filter((_, i) => survivors.has(items[i] as object)),
  );
}

// 3. The cache.

function namesOfLoads(eager: EagerLoads | undefined): string {
  return eager ? [...eager].map(([name, { nested }]) => `${name}(${namesOfLoads(nested)})`).join() : "";
}

function cachedReadFor({ cache, eager, source }: QueryState): CachedRead | undefined {
  const seconds = cache === false ? undefined : (cache?.seconds ?? source.cacheSeconds);
  return seconds ? new CachedRead(seconds, namesOfLoads(eager), cache ? cache.tables : []) : undefined;
}

// 4. Hydration.

/** The query to send, with the caller's and the relation's hidden columns last, and what makes results of its answer. */
export function addHiddenColumns(
  { source, relation }: QueryState,
  ast: Select,
  wanted: readonly Expression[] = [],
): [Select, (answer: ResultSet) => QueryResult] {
  const isPlain = isRowByRow(ast) || ast.distinctOn !== undefined;
  const isRaw = ({ value }: Selection): boolean => value.kind === "raw";
  if (isPlain && ast.orderBy?.some(({ by }) => by.kind === "aggregate") && !ast.columns.some(isRaw))
    throw badInput("sort order", "Sorting by an aggregate needs groupBy().");
  const ofRelation = isPlain ? relation?.hiddenColumns() : undefined;
  const hidden = ofRelation ? [...wanted, ...ofRelation] : wanted;
  const added = hidden.map((value, i): Selection => ({ as: `eloquent_${i}`, value }));
  const query = added.length > 0 ? { ...ast, columns: [...ast.columns, ...added] } : ast;

  function hydrate(answer: ResultSet): QueryResult {
    const { rows, names } = answer;
    const items = source.hydrate(answer, query, hidden.length);
    if (hidden.length === 0) return { items, hiddenValues: [], rows };
    const start = (names ?? query.columns).length - hidden.length;
    const columns = hidden.map((value, i) =>
      resultColumn(source, value.kind === "field" ? value.name : "value", start + i, value),
    );
    const hiddenValues = rows.map((row) => columns.map((column) => readStored(source, column, row) ?? null));
    if (ofRelation)
      relation?.assignHidden(
        items,
        hiddenValues.map((values) => values.slice(wanted.length)),
      );
    return { items, hiddenValues, rows };
  }
  return [query, hydrate];
}

// 5. What comes with the results.

function autoloads({ source, autoload }: QueryState): boolean {
  return autoload ?? (source.connection.capabilities.writes && settings().autoload === true);
}

export function hasAfterQuery(state: QueryState): boolean {
  const { source, relation, eager, afterQuery } = state;
  return Boolean(eager || source.afterRetrieve || relation?.afterRead) || afterQuery.length > 0 || autoloads(state);
}

/** Runs the `afterRetrieve` hooks, and loads the relations. */
export async function runAfterQuery(
  state: QueryState,
  items: readonly object[],
  cachedRead?: CachedRead,
  prefetched?: Prefetched,
): Promise<void> {
  const { source, relation, eager, onPrimary, passthrough, loadPath, eagerStrategy, autoload } = state;
  if (items.length === 0) return;
  if (autoloads(state)) source.autoload?.(items as never[]);
  if (relation?.afterRead) await relation.afterRead(items);
  if (source.afterRetrieve) await source.afterRetrieve(items as never[]);
  for (const work of state.afterQuery) await work(items);
  if (!eager) return;
  const options = { cachedRead, onPrimary, passthrough, loadPath, eagerStrategy, autoload, prefetched };
  await source.eagerLoad?.(items as never[], eager, options);
}
