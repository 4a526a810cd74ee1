import { digest } from "../builtins.js";
import { watchableTables } from "../connection/change-log.js";
import { changeName } from "../connection/connection.js";
import {
  allOf,
  type Field,
  isRowByRow,
  type Row,
  type Select,
  type Table,
  tupleIn,
  withColumns,
} from "../drivers/ast.js";
import { hasLazyConditions, rebuilt } from "../drivers/lazy-conditions.js";
import { tablesOf } from "../drivers/traverse.js";
import { ConfigurationError, UnsupportedError } from "../errors.js";
import type { ModelState } from "../model/queries.js";
import { execute, readValues, runAfterQuery, toAst } from "../query/execute.js";
import { uncached, withoutScopes } from "../query/state.js";
import { withTieBreakers } from "../query/total-order.js";
import type { Key } from "../query/types.js";
import { CastError, convert } from "../schema/column-types.js";
import { chunked, groupBy, identityOf, type Values } from "../schema/data.js";
import { hasCollation, isInteger } from "../schema/spec.js";

/** A row has entered a watched query, changed in it, or left it. */
export type Change<M> =
  | { readonly type: "added" | "changed"; readonly key: Key; readonly model: M }
  /** It has no model, since the row may now be one that the watcher must not see. */
  | { readonly type: "removed"; readonly key: Key; readonly model: null };

const BATCH = 500;

function checkWatchable(state: ModelState, query: Select, tables: readonly Table[]): void {
  const { source } = state;
  const { capabilities } = source.connection;
  if (!capabilities.writes || source.isView)
    throw new UnsupportedError(`${source.label} reads a view or in-memory rows, which cannot be watched.`);
  if (!isRowByRow(query) || query.lock || query.ctes?.length || state.from)
    throw new UnsupportedError(
      "watch() cannot go with groups, distinct(), a union, a lock, from() or withExpression().",
    );
  if (hasLazyConditions(rebuilt(toAst(withoutScopes(state, ...source.recordScopes.keys())))))
    throw new UnsupportedError("watch() cannot follow a condition that needs the answer of another query first.");
  // A change stream needs no preparation.
  for (const { name } of capabilities.documents ? [] : tables) {
    const { label = `a model for ${name}` } = source.findTable(name) ?? {};
    if (!watchableTables.has(changeName(name)))
      throw new ConfigurationError(`The query reads ${name}, so watch() needs "static watchable = true" on ${label}.`);
  }
}

/** Whether the text of a key names the very row that the database would find by it. */
function isExact({ spec }: Field): boolean {
  return isInteger(spec) || (hasCollation(spec) && !spec.caseInsensitive && !spec.collation);
}

/** Which rows a query held when they were last read. It keeps only their keys and digests. */
export class LiveView {
  readonly tables: readonly Table[];
  private readonly state: ModelState;
  /** With the global scopes as they were at the start. */
  private readonly query: Select;
  private readonly key: Field[];
  private readonly rows = new Map<string, { readonly key: Row; readonly digest: string }>();

  constructor(given: ModelState) {
    this.state = uncached(given);
    this.query = rebuilt(toAst(given));
    this.tables = tablesOf(this.query);
    checkWatchable(given, this.query, this.tables);
    this.key = given.source.keyFields;
  }

  private get isWindowed(): boolean {
    return this.query.limit !== undefined || Boolean(this.query.offset);
  }

  /** The rows to read again after a change to a table. Undefined if that may affect any. */
  affectedBy(table: string, keys: readonly Values[] | undefined): Row[] | undefined {
    const isOnlyOwn = table === this.query.from.name && this.tables.filter(({ name }) => name === table).length === 1;
    if (!keys || !isOnlyOwn || this.isWindowed || !this.key.every(isExact)) return undefined;
    const tuples = keys.map((key) => this.key.map(({ name, spec }) => convert(key?.[name] ?? {}, spec)));
    return tuples.some((tuple) => tuple.some((value) => value instanceof CastError)) ? undefined : tuples;
  }

  private publicKey(tuple: Row): Key {
    const parts = this.state.source.key.map(({ cast }, i) => (cast ? cast.get(tuple[i]) : tuple[i]));
    return (parts.length === 1 ? parts[0] : parts) as Key;
  }

  private removed(keys: readonly Row[]): Change<object>[] {
    return keys
      .filter((key) => this.rows.delete(identityOf(key)))
      .map((key) => ({ type: "removed", key: this.publicKey(key), model: null }));
  }

  private async compare(keys: readonly Row[], isReported: boolean): Promise<Change<object>[]> {
    const { state, query } = this;
    const where = allOf([query.where, tupleIn(this.key, keys)]);
    const { items, hiddenValues, rows } = await execute(
      state,
      { ...query, where, limit: undefined, offset: undefined },
      { hiddenColumns: this.key, until: "results" },
    );
    // A join may give a row more than once.
    const found = groupBy(rows.keys(), (i) => identityOf(hiddenValues[i]?.slice(0, this.key.length)));
    const fresh = [...found]
      .map(([identity, places]) => ({
        identity,
        key: hiddenValues[places[0] as number]?.slice(0, this.key.length) as Row,
        digest: digest(
          places
            .map((i) => identityOf(rows[i]))
            .sort()
            .join(),
        ).slice(0, 24),
        model: items[places[0] as number] as object,
      }))
      .filter((one) => this.rows.get(one.identity)?.digest !== one.digest);
    if (isReported)
      await runAfterQuery(
        state,
        fresh.map(({ model }) => model),
      );
    // Only now, so that a read that fails is made again.
    const changes = this.removed(keys.filter((key) => !found.has(identityOf(key))));
    for (const { identity, model, ...row } of fresh) {
      changes.push({ type: this.rows.has(identity) ? "changed" : "added", key: this.publicKey(row.key), model });
      this.rows.set(identity, row);
    }
    return changes;
  }

  /** Reads these rows again, or else all, and gives what has changed, a batch at a time. */
  async *refresh(given: readonly Row[] | undefined, isReported = true): AsyncGenerator<Change<object>[]> {
    const { state, query, key } = this;
    const keys =
      given ?? (await readValues(state, withColumns({ ...query, orderBy: withTieBreakers(query, key) }, key)));
    if (!given) {
      const present = new Set(keys.map(identityOf));
      const gone = [...this.rows].filter(([identity]) => !present.has(identity)).map(([, row]) => row.key);
      for (const part of chunked(gone, BATCH)) yield this.removed(part);
    }
    for (const part of chunked(keys, BATCH)) yield this.compare(part, isReported);
  }
}
