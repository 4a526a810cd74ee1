import type { Assignment } from "../drivers/ast.js";
import { CancelledError, DataError, InvalidQueryError } from "../errors.js";
import { applyToJson } from "../query/json-updates.js";
import type { Attribute } from "../query/table-metadata.js";
import { attributeNamed } from "../query/values.js";
import { updateRecords } from "../query/write.js";
import { copy, isNil, isSame, type Values } from "../schema/data.js";
import { addDecimals, type Decimal, formatDecimal, parseDecimal } from "../schema/decimal.js";
import { dirtyValues, fill, fromStored, storedOriginal } from "./attributes.js";
import { type BaseModel, getRawAttribute, setRawAttribute, snapshotOf, stateOf } from "./base-model.js";
import { isInsideHook } from "./hook-context.js";
import { type ModelMeta, metaFor } from "./meta.js";
import { ownRow } from "./own-rows.js";
import { checkWritable, reread, rowNotFound, runAfterHooks, syncOriginal, writeTarget } from "./persister.js";
import type { ModelState } from "./queries.js";

// A model's writes that the database works out from the stored value, such as `increment` and `push`.

/** What the column will hold unless someone else changes it first. */
function expectedValue(stored: unknown, assignment: Assignment): unknown {
  const { field, op, value } = assignment;
  try {
    if (field.path || op !== "increment") return applyToJson(stored ?? null, assignment);
  } catch (error) {
    // The model may be out of date, so only the database can refuse the operation.
    if (error instanceof DataError) return stored;
    throw error;
  }
  if (typeof value === "number") return Number(stored ?? 0) + value;
  if (typeof value === "bigint") return ((stored ?? 0n) as bigint) + value;
  const [a, b] = [stored ?? 0, value].map((one) => parseDecimal(String(one)) as Decimal) as [Decimal, Decimal];
  return formatDecimal(addDecimals(a, b), field.spec.scale ?? 0);
}

/** Lets the `beforeUpdate` hooks see the expected value. True if one of them has replaced it. */
async function runBeforeUpdate(
  meta: ModelMeta,
  model: BaseModel,
  attribute: Attribute,
  assignment: Assignment,
): Promise<boolean> {
  const { info } = meta;
  const { name } = attribute;
  const state = stateOf(model);
  const [before, stored] = [getRawAttribute(info, model, name), storedOriginal(model, name)];
  const expected = fromStored(attribute, expectedValue(stored, assignment));
  setRawAttribute(info, model, name, copy(expected));
  const run = async (): Promise<boolean> => {
    let isReplaced = false;
    // Another operation on this model may finish meanwhile, and read the attribute back.
    const wasReread = (): boolean => !isSame(storedOriginal(model, name), stored);
    try {
      if (!(await meta.hooks?.fire("beforeUpdate", model))) throw new CancelledError(meta.label);
      isReplaced =
        !isSame(getRawAttribute(info, model, name), expected) && (!wasReread() || name in dirtyValues(meta, model));
      return isReplaced;
    } finally {
      state.preview = undefined;
      if (!isReplaced)
        setRawAttribute(info, model, name, wasReread() ? fromStored(attribute, storedOriginal(model, name)) : before);
    }
  };
  const running = run();
  state.preview = { name, value: expected, ended: running.catch(() => {}) };
  return running;
}

/** Runs one operation on a model's row, with the update hooks, and also writes `also` and what those hooks change. */
export async function updateInPlace(
  model: BaseModel,
  plan: (query: ModelState) => Assignment,
  also: unknown = {},
): Promise<void> {
  const meta = metaFor(model);
  checkWritable(meta, model);
  const query = ownRow(meta, model, writeTarget);
  const assignment = plan(query);
  const attribute = attributeNamed(meta, meta.attribute(assignment.field.name)?.name as string);
  const state = stateOf(model);
  // The hooks of operations that start together take turns. A hook cannot wait, since it may be waited for.
  while (state.preview && !isInsideHook()) await state.preview.ended;
  const unsaved = copy(dirtyValues(meta, model));
  if (attribute.name in unsaved)
    throw new InvalidQueryError(`${meta.label}.${attribute.name} has unsaved changes. Call save() first.`);
  if (!isNil((also as Values)?.[attribute.name]))
    throw new InvalidQueryError(`${meta.label}.${attribute.name} cannot be both set and added to.`);
  fill(meta, model, also, true);
  // A hook that increments its own model would otherwise call itself for ever.
  const hasHooks = Boolean(meta.hooks?.isActive) && !isInsideHook(model);
  const isReplaced =
    hasHooks && meta.hooks?.has("beforeUpdate") && (await runBeforeUpdate(meta, model, attribute, assignment));

  // Changes from before the call stay unsaved.
  const given = Object.fromEntries(
    Object.entries(dirtyValues(meta, model)).filter(
      ([name, value]) =>
        name !== state.preview?.name && (Object.hasOwn(also as Values, name) || !isSame(value, unsaved[name])),
    ),
  );
  if ((await updateRecords(query, given, isReplaced ? [] : [assignment])) === 0) throw rowNotFound(meta);

  const before = snapshotOf(model);
  // Reading a version back would vouch for other columns that this model has not seen, so it moves by one only.
  const automatic = meta.onUpdateValues.map((make) =>
    attributeNamed(meta, meta.declared(make(0).field.name)?.name as string),
  );
  const written = [attribute, ...Object.keys(given).map((name) => attributeNamed(meta, name)), ...automatic];
  await reread(
    meta,
    [model],
    written.filter((attribute) => !meta.versionColumns.includes(attribute)),
  );
  for (const { name } of meta.versionColumns) {
    const version = storedOriginal(model, name);
    if (typeof version === "number") syncOriginal(meta, model, { [name]: version + 1 }, {});
  }
  state.changes = Object.fromEntries(written.map(({ name }) => [name, storedOriginal(model, name)]));
  await meta.afterWrite?.([model]);
  if (hasHooks) await runAfterHooks(meta, model, ["afterUpdate"], before);
}
