import type { Connection } from "../../connection/connection.js";
import type { Field, Row } from "../../drivers/ast.js";
import { CastError, convertToStore } from "../../schema/column-types.js";
import { type ColumnSpec, UNTYPED } from "../../schema/spec.js";
import type { LiveTable } from "../../schema/structure.js";
import { DAY_MS } from "../../schema/temporal.js";

// Samples of a table's rows, which show whether a type can read them.

const SAMPLE_SIZE = 1000;
const MAX_DISTINCT = 200;

function fieldOf(table: LiveTable, name: string, spec: ColumnSpec): Field {
  return { kind: "field", table: table.name, name, spec };
}

/** Some of the oldest rows and some of the newest. */
export async function sampleRows(
  connection: Connection,
  table: LiveTable,
  specs: ReadonlyMap<string, ColumnSpec>,
): Promise<Row[]> {
  if (specs.size === 0) return [];
  const columns = [...specs].map(([name, spec], i) => ({ as: `c${i}`, value: fieldOf(table, name, spec) }));
  const query = { from: { name: table.name }, columns, limit: SAMPLE_SIZE };
  const { rows } = await connection.select(query, true);
  if (rows.length < SAMPLE_SIZE || table.primary.length === 0) return [...rows];
  const orderBy = table.primary.map((name) => ({ by: fieldOf(table, name, UNTYPED), descending: true }));
  return [...rows, ...(await connection.select({ ...query, orderBy }, true)).rows];
}

/** What a type reads from these stored values. Undefined if it cannot read one, or could not write it back. */
export function readAll(connection: Connection, spec: ColumnSpec, stored: readonly unknown[]): unknown[] | undefined {
  const read = (type: ColumnSpec): unknown[] => {
    const decode = connection.driver.decoder(type) ?? ((raw: unknown) => raw);
    return stored.flatMap((raw) => (raw === null ? [] : [decode(raw)])).filter((value) => value !== null);
  };
  try {
    const values = read(spec);
    // A NaN reads, although no write takes it.
    if (spec.type === "native" || spec.type === "float") return values;
    const losesTime =
      spec.type === "date" &&
      spec.format?.sqlite &&
      read({ ...spec, type: "timestamp" }).some((time) => (time as Date).getTime() % DAY_MS !== 0);
    return losesTime || values.some((value) => convertToStore(value, spec) instanceof CastError) ? undefined : values;
  } catch {
    return undefined;
  }
}

export async function distinctTexts(connection: Connection, table: LiveTable, name: string): Promise<string[]> {
  const columns = [{ as: "value", value: fieldOf(table, name, { type: "text" }) }];
  const { rows } = await connection.select(
    { from: { name: table.name }, columns, distinct: true, limit: MAX_DISTINCT },
    true,
  );
  return rows.flatMap(([value]) => (typeof value === "string" && value ? [value] : [])).sort();
}
