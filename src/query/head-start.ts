import type { Row, Select } from "../drivers/ast.js";
import { ARRIVAL_STEP, type ResultSet } from "../drivers/driver.js";
import type { TableMetadata } from "./table-metadata.js";

/**
 * The query to send, and what makes results of its answer. Where the driver reports rows as they arrive, the first
 * results are made while the server is still working on the others.
 */
export function withHeadStart(
  source: TableMetadata,
  query: Select,
  hidden: number,
): [Select, (result: ResultSet) => object[]] {
  if (query.limit !== undefined && query.limit <= ARRIVAL_STEP)
    return [query, (result) => source.hydrate(result, query, hidden, [])];
  let early: { rows: readonly Row[]; made: object[]; failure?: { error: unknown } } | undefined;
  const onRows = (rows: readonly Row[]): void => {
    // A read that a replica failed starts again on the primary.
    if (early?.rows !== rows) early = { rows, made: [] };
    try {
      if (!early.failure) source.hydrate({ rows }, query, hidden, early.made);
    } catch (error) {
      early.failure = { error };
    }
  };
  const finish = (result: ResultSet): object[] => {
    const start = early?.rows === result.rows ? early : undefined;
    if (start?.failure) throw start.failure.error;
    return source.hydrate(result, query, hidden, start?.made ?? []);
  };
  return [{ ...query, onRows }, finish];
}
