import { afterCommit, transaction, UnsupportedError } from "../index.js";
import type { AnyModel, Catalog } from "./catalog.js";
import { fromCell, isPlainJson } from "./cells.js";
import { changedMeanwhile, failedOnceStored, RequestError } from "./errors.js";
import type { Cell, Edit, Row, RowAddress, View } from "./protocol.js";
import { rowOf, versionOf } from "./rows.js";
import { findRow, relationOf } from "./views.js";

/** It fills guarded attributes too, since `fillable` is about requests from strangers. Rules and hooks still run. */
function assign(catalog: Catalog, model: AnyModel, cells: Record<string, Cell>): void {
  const errors: [string, string[]][] = [];
  const values: [string, unknown][] = [];
  const current = model.getAttributes();
  for (const [name, cell] of Object.entries(cells)) {
    const field = catalog.of(model).fields.find((one) => one.name === name);
    try {
      if (!field?.editable || (field.key && model.exists)) throw new Error("It cannot be edited here.");
      if (field.type === "json" && !isPlainJson(current[name]))
        throw new Error("It holds values that JSON cannot spell, such as dates, and an edit would make text of them.");
      values.push([name, fromCell(field, cell)]);
    } catch (error) {
      errors.push([name, [(error as Error).message]]);
    }
  }
  if (errors.length > 0)
    throw new RequestError(422, "Some values are not valid.", { errors: Object.fromEntries(errors) });
  model.forceFill(Object.fromEntries(values));
}

function checkDone(isDone: boolean): void {
  if (!isDone) throw new RequestError(409, "A hook of the model has cancelled this.");
}

/** Works on a row only if it is as the user saw it. The row is locked from the check to the write. */
async function ifUnchanged(
  catalog: Catalog,
  row: RowAddress,
  version: string,
  work: (model: AnyModel) => Promise<boolean>,
): Promise<AnyModel> {
  let hasBegun = false;
  let isCommitted = false;
  const attempt = async (isLocked: boolean): Promise<AnyModel> => {
    hasBegun = true;
    const model = await findRow(catalog, row, isLocked);
    if (versionOf(catalog, model) !== version) throw changedMeanwhile();
    checkDone(await work(model));
    return model;
  };
  try {
    return await transaction(catalog.named(row.model).connection, async () => {
      await afterCommit(() => (isCommitted = true));
      return attempt(true);
    });
  } catch (error) {
    if (isCommitted) throw failedOnceStored(error);
    // A standalone MongoDB has no transactions.
    if (hasBegun || !(error instanceof UnsupportedError)) throw error;
    return attempt(false);
  }
}

async function create(catalog: Catalog, view: View, cells: Record<string, Cell>): Promise<AnyModel> {
  const relation = view.via && (await relationOf(catalog, view));
  const model = (relation?.entry ?? catalog.named(view.model)).type.make();
  assign(catalog, model, cells);
  try {
    if (relation) await relation.query.save(model);
    else checkDone(await model.save());
  } catch (error) {
    throw model.exists ? failedOnceStored(error) : error;
  }
  return model;
}

async function link(catalog: Catalog, action: "attach" | "detach", view: View, row: RowAddress): Promise<AnyModel> {
  const { query, kind } = await relationOf(catalog, view);
  if (kind !== "belongsToMany") throw new RequestError(400, `Only a many-to-many relation can ${action} rows.`);
  const model = await findRow(catalog, row);
  await query[action](model);
  return model;
}

function modelAfter(catalog: Catalog, edit: Edit): Promise<AnyModel> {
  switch (edit.action) {
    case "create":
      return create(catalog, edit.view, edit.values);
    case "update":
      return ifUnchanged(catalog, edit.row, edit.version, (model) => {
        assign(catalog, model, edit.values);
        return model.save();
      });
    case "delete":
    case "restore":
    case "forceDelete":
      return ifUnchanged(catalog, edit.row, edit.version, (model) => model[edit.action]());
    case "attach":
    case "detach":
      return link(catalog, edit.action, edit.view, edit.row);
    default:
      throw new RequestError(400, "There is no such action.");
  }
}

export async function applyEdit(catalog: Catalog, edit: Edit): Promise<Row> {
  return rowOf(catalog, await modelAfter(catalog, edit));
}
