import { UnsupportedError } from "../index.js";
import { type AnyModel, type AnyQuery, type Catalog, infoOf, keyFieldsOf } from "./catalog.js";
import { toCell } from "./cells.js";
import { decrypt, encrypt, keyedHash } from "./encryption.js";
import type { Row, RowDetail, RowPage, View } from "./protocol.js";
import { shownFieldsOf } from "./protocol.js";
import { queryOf } from "./views.js";

const PAGE_SIZE = 50;
/** A list shows only the start of a long value. */
const PREVIEW_LENGTH = 200;

export function versionOf(catalog: Catalog, model: AnyModel): string {
  const values = model.getAttributes();
  const cells = catalog.of(model).fields.map((field) => toCell(field, values[field.name]));
  return keyedHash(JSON.stringify(cells)).toString("base64url");
}

export function rowOf(catalog: Catalog, model: AnyModel, length?: number): Row {
  const [entry, values] = [catalog.of(model), model.getAttributes()];
  const key = keyFieldsOf(entry).map((field) => {
    const cell = toCell(field, values[field.name]) as string;
    return field.masked ? encrypt(cell) : cell;
  });
  const cells = shownFieldsOf(entry).map((field) => [
    field.name,
    toCell(field, values[field.name])?.slice(0, length) ?? null,
  ]);
  return {
    model: entry.name,
    key: key.length > 0 ? key : null,
    cells: Object.fromEntries(cells),
    trashed: entry.softDeletes && model.trashed(),
  };
}

export function detailOf(catalog: Catalog, model: AnyModel): RowDetail {
  const row = rowOf(catalog, model);
  // What is typed goes through the mutator, so the form has to show what the accessor gives.
  const mutated = shownFieldsOf(catalog.of(model)).filter((field) => field.mutated);
  const cells = Object.fromEntries(mutated.map((field) => [field.name, toCell(field, Reflect.get(model, field.name))]));
  return { ...row, cells: { ...row.cells, ...cells }, version: versionOf(catalog, model) };
}

/** By cursor, so that a far page costs what the first does. Where a cursor cannot work, as with no key, it counts pages. */
async function paginate(
  query: AnyQuery,
  cursor: string | undefined,
): Promise<{ data: AnyModel[] } & Pick<RowPage, "next" | "previous">> {
  const number = /^page-(\d+)$/.exec(cursor ?? "")?.[1];
  try {
    if (number === undefined) {
      const { data, next_cursor, prev_cursor } = await query.cursorPaginate(PAGE_SIZE, cursor && decrypt(cursor));
      return { data, next: next_cursor && encrypt(next_cursor), previous: prev_cursor && encrypt(prev_cursor) };
    }
  } catch (error) {
    if (!(error instanceof UnsupportedError)) throw error;
  }
  const page = Number(number ?? 1);
  const { data, has_more } = await query.simplePaginate(PAGE_SIZE, page);
  return { data, next: has_more ? `page-${page + 1}` : null, previous: page > 1 ? `page-${page - 1}` : null };
}

export async function pageOf(catalog: Catalog, view: View): Promise<RowPage> {
  const { entry, query, code } = await queryOf(catalog, view);
  const { data, next, previous } = await paginate(query, view.cursor);
  const rows = data.map((model) => rowOf(catalog, model, PREVIEW_LENGTH));
  return { model: infoOf(entry), rows, next, previous, code };
}
