import type { Insert, Row } from "../ast.js";
import type { Dialect } from "./dialect.js";

// A quarter of MariaDB's default packet limit, as text can take three bytes for each UTF-16 unit.
const MAX_BATCH_SIZE = 4 * 1024 * 1024;
const MAX_BATCH_ROWS = 1000;

function sizeOf(row: Row): number {
  let size = 0;
  for (const value of row) {
    if (typeof value === "string" || value instanceof Uint8Array) size += value.length;
    else if (Array.isArray(value)) size += sizeOf(value);
    else
      size +=
        typeof value === "object" && value !== null && !(value instanceof Date) ? JSON.stringify(value).length : 24;
  }
  return size;
}

/** Splits rows into statements that respect the limits on bindings and packets. */
export function splitRows(
  rows: readonly Row[],
  maxRows: number,
  belongTogether?: (a: Row, b: Row) => boolean,
): Row[][] {
  const batches: Row[][] = [];
  let batch: Row[] = [];
  let size = 0;
  for (const row of rows) {
    const own = sizeOf(row);
    const [first] = batch;
    if (!first || batch.length >= maxRows || size + own > MAX_BATCH_SIZE || belongTogether?.(first, row) === false) {
      batch = [];
      batches.push(batch);
      size = 0;
    }
    batch.push(row);
    size += own;
  }
  return batches;
}

export function insertBatches(query: Insert, dialect: Dialect): Insert[] {
  if (query.rows.length === 1) return [query];
  const omitAlike = (a: Row, b: Row): boolean => a.every((value, i) => (value === undefined) === (b[i] === undefined));
  const maxRows = Math.min(MAX_BATCH_ROWS, Math.floor(dialect.maxBindings / query.fields.length));
  return splitRows(query.rows, maxRows, dialect.defaultKeyword ? undefined : omitAlike).flatMap((rows) => {
    const isEmpty = rows.every((row) => row.every((value) => value === undefined));
    return isEmpty ? rows.map((row) => ({ ...query, rows: [row] })) : [{ ...query, rows }];
  });
}
