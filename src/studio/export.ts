import { type AnyModel, type Catalog, keyFieldsOf } from "./catalog.js";
import type { Cell, FieldInfo, View } from "./protocol.js";
import { NUMBER_KINDS, shownFieldsOf } from "./protocol.js";
import { rowOf } from "./rows.js";
import { queryOf } from "./views.js";

/** A quote mark in front keeps a spreadsheet from running the cell as a formula. */
function csvCell(cell: Cell | undefined, isNumber = false): string {
  if (cell === null || cell === undefined) return "";
  if (isNumber && /^-?\d[\d.e+-]*$/.test(cell)) return cell;
  const isFormula = /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/.test(cell);
  return `"${isFormula ? "'" : ""}${cell.replaceAll('"', '""')}"`;
}

/** Bigints and decimals stay text, as in a model's own JSON. */
function jsonCell({ kind }: FieldInfo, cell: Cell | undefined): string {
  const isBare =
    kind === "json" ||
    kind === "boolean" ||
    ((kind === "integer" || kind === "number") && Number.isFinite(Number(cell)));
  return isBare && typeof cell === "string" ? cell : JSON.stringify(cell ?? null);
}

/** All of a view's rows, a line at a time, without masked fields. */
export async function exportOf(
  catalog: Catalog,
  view: View,
  format: "csv" | "json",
): Promise<{ name: string; lines: AsyncIterable<string> }> {
  const { entry, query } = await queryOf(catalog, view);
  // An error then comes before the download starts, and a model without a schema has shown its fields.
  const first = await query.clone().first();
  if (first) catalog.of(first);
  const fields = shownFieldsOf(entry);
  const models: AsyncIterable<AnyModel> = keyFieldsOf(entry).length > 0 ? query.lazy() : query.cursor();

  async function* csv(): AsyncIterable<string> {
    // The mark tells Excel that this is UTF-8.
    yield `\uFEFF${fields.map(({ name }) => csvCell(name)).join(",")}\r\n`;
    for await (const model of models) {
      const { cells } = rowOf(catalog, model);
      yield `${fields.map(({ name, kind }) => csvCell(cells[name], NUMBER_KINDS.includes(kind))).join(",")}\r\n`;
    }
  }

  async function* json(): AsyncIterable<string> {
    let separator = "";
    yield "[";
    for await (const model of models) {
      const { cells } = rowOf(catalog, model);
      yield `${separator}\n  {${fields.map((field) => `${JSON.stringify(field.name)}: ${jsonCell(field, cells[field.name])}`).join(", ")}}`;
      separator = ",";
    }
    yield "\n]\n";
  }

  return { name: `${entry.table.replace(/[^\w.-]/g, "_")}.${format}`, lines: format === "csv" ? csv() : json() };
}
