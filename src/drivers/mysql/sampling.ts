import type { ColumnSpec } from "../../schema/spec.js";
import type { LiveColumn, LiveTable } from "../../schema/structure.js";
import type { Executor } from "../driver.js";
import { runSql } from "../sql/schema.js";
import { quoteName } from "./dialect.js";

async function typeOf(on: Executor, table: string, column: LiveColumn): Promise<Partial<ColumnSpec>> {
  const { type, sqlType = "", defaultSql = "" } = column;
  const name = quoteName(column.name);
  const hasRowWhere = async (test: string): Promise<boolean> =>
    (await runSql(on, `SELECT 1 FROM ${quoteName(table)} WHERE ${test} LIMIT 1`)).length > 0;
  const [, sized, size] = /^(bit|binary)\((\d+)\)$/.exec(sqlType) ?? [];
  const own = { nativeType: undefined, storage: { mysql: sqlType } };
  if (sized === "binary") return { ...own, type: "binary", length: Number(size) };
  if (size === "1") return { ...own, type: "boolean" };
  if (sized) return Number(size) < 32 ? { ...own, type: "int" } : { ...own, type: "bigint", unsigned: true };
  if (type === "enum") return { format: { mysql: "declaredOrder" } };
  if (type === "boolean")
    return /^'?[01]?'?$/.test(defaultSql) && !(await hasRowWhere(`${name} NOT IN (0, 1)`))
      ? {}
      : { ...own, type: "int", bits: 8 };
  const hasZeroes =
    (type === "timestamp" || type === "date") &&
    (defaultSql.startsWith("'0000-00-00") || (await hasRowWhere(`YEAR(${name}) = 0`)));
  return hasZeroes ? { format: { mysql: "zeroDate" } } : {};
}

/** Gives each column the type that its rows call for. */
export async function sampleTypes(on: Executor, table: LiveTable): Promise<LiveTable> {
  const columns: LiveColumn[] = [];
  for (const column of table.columns) columns.push({ ...column, ...(await typeOf(on, table.name, column)) });
  return { ...table, columns };
}
