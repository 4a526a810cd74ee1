import type { Statement } from "../driver.js";
import { isWrite, type ResultMode } from "../sql/connection.js";
import { quoteName } from "../sql/tokens.js";
import { quoteTable } from "./table-names.js";

/** A connection that has prepared this many statements is replaced, which frees them all. */
const MAX_PREPARED = 500;
const MAX_LENGTH = 10_000;
/** What a prepared statement can fail with after its table was altered: a value is read as its column's old type first. */
const STALE_PLAN = /^(0A000|26000|42883|42804|22P0[25]|2200[0-9]|2201[58]|22023)$/;
/** What a guard can fail with: its table has rules, or the name of a type. */
const REFUSED_GUARD = new Set(["0A000", "42809", "42703", "42704"]);

export interface Prepared {
  readonly name: string;
  readonly sql: string;
  hasRun: boolean;
}

/**
 * A prepared write keeps its parameters' types after an ALTER TABLE, and would silently store "007" as "7". But the server
 * does refuse one whose result has changed its types, so it is made to return a null of each column's type. That reads no
 * row, and needs no right to.
 */
function withTypeGuard({ sql, stores }: Statement, mode: ResultMode): string {
  if (!stores?.fields.length) return sql;
  const table = quoteTable(stores.table.name);
  // One name for all, since pg spends time on each distinct name of every result.
  const nulls = stores.fields.map(({ name }) => `(NULL::${table}).${quoteName(name)} AS guard`);
  return `${sql}${mode === "rows" ? "," : " RETURNING"} ${nulls.join(", ")}`;
}

/** The statements that one connection has prepared. */
export class PreparedStatements {
  private count = 0;
  /** Null for a write that cannot have its guard. */
  private readonly bySql = new Map<string, Prepared | null>();

  get isFull(): boolean {
    return this.count >= MAX_PREPARED;
  }

  /** Undefined for a statement that is better sent as it is. */
  prepare(statement: Statement, mode: ResultMode): Prepared | undefined {
    const { sql, stores } = statement;
    if (sql.length >= MAX_LENGTH || !(stores || (mode === "rows" && !isWrite(statement)))) return undefined;
    const known = this.bySql.get(sql);
    // One whose first run is under way may turn out not to exist.
    if (known !== undefined) return known?.hasRun ? known : undefined;
    const prepared = { name: `eloquent_${this.count++}`, sql: withTypeGuard(statement, mode), hasRun: false };
    this.bySql.set(sql, prepared);
    return prepared;
  }

  /** Whether a failure may be due to preparing. The statement has then had no effect, and should be sent again. */
  shouldRetry({ sql }: Statement, prepared: Prepared, error: unknown): boolean {
    const { code = "", position } = error as { code?: string; position?: string };
    const hadRun = prepared.hasRun;
    // Only a statement that runs can break a constraint.
    prepared.hasRun ||= code.startsWith("23");
    const isInGuard = prepared.sql !== sql && (code === "0A000" || Number(position) > sql.length);
    if (!hadRun && isInGuard && REFUSED_GUARD.has(code)) {
      this.bySql.set(sql, null);
      return true;
    }
    const isStale = hadRun && STALE_PLAN.test(code);
    if (isStale || !prepared.hasRun) this.bySql.delete(sql);
    return isStale;
  }
}
