import { createHmac, randomBytes } from "node:crypto";
import { UnsupportedError } from "../index.js";
import { type AnyModel, type AnyQuery, type Catalog, keyFieldsOf, shownFieldsOf } from "./catalog.js";
import { toCell } from "./cells.js";
import type { Row, RowDetail, RowPage, View } from "./protocol.js";
import { queryOf } from "./views.js";

const PAGE_SIZE = 50;
/** A list shows only the start of a long value. */
const PREVIEW_LENGTH = 200;

/** Keeps a version from giving a masked value away to someone who guesses. */
const VERSION_KEY = randomBytes(32);

export function versionOf(catalog: Catalog, model: AnyModel): string {
  const values = model.getAttributes();
  const cells = catalog.of(model).fields.map((field) => toCell(field, values[field.name]));
  return createHmac("sha256", VERSION_KEY).update(JSON.stringify(cells)).digest("base64url");
}

export function rowOf(catalog: Catalog, model: AnyModel, length?: number): Row {
  const [entry, values] = [catalog.of(model), model.getAttributes()];
  const key = keyFieldsOf(entry).map((field) => toCell(field, values[field.name]) as string);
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
  return { ...rowOf(catalog, model), version: versionOf(catalog, model) };
}

/** By cursor, so that a far page costs what the first does. Where a cursor cannot work, as with no key, it counts pages. */
async function paginate(
  query: AnyQuery,
  cursor: string | undefined,
): Promise<{ data: AnyModel[] } & Pick<RowPage, "next" | "previous">> {
  const number = /^page-(\d+)$/.exec(cursor ?? "")?.[1];
  try {
    if (number === undefined) {
      const { data, next_cursor, prev_cursor } = await query.cursorPaginate(PAGE_SIZE, cursor);
      return { data, next: next_cursor, previous: prev_cursor };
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
  return { model: entry.name, rows: data.map((model) => rowOf(catalog, model, PREVIEW_LENGTH)), next, previous, code };
}
