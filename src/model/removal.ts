import type { Assignment } from "../drivers/ast.js";
import { InvalidQueryError, StaleModelError } from "../errors.js";
import { groupBy, identityOf, isNil } from "../schema/data.js";
import { storedKey, storedOriginal } from "./attributes.js";
import { type BaseModel, isStored, setSnapshot, snapshotOf } from "./base-model.js";
import { type HookName, type Removal, runMiddleware } from "./lifecycle.js";
import { type ModelMeta, metaFor } from "./meta.js";
import {
  checkWritable,
  runAfterHooks,
  syncOriginal,
  valuesAfterUpdate,
  versionedRow,
  writeTarget,
} from "./persister.js";

/** What `delete`, `forceDelete` and `restore` ask for. */
export type DeleteMode = "delete" | "forceDelete" | "restore";

const EVENTS: Record<DeleteMode, [HookName[], HookName[]]> = {
  delete: [["beforeDelete"], ["afterDelete"]],
  forceDelete: [
    ["beforeForceDelete", "beforeDelete"],
    ["afterDelete", "afterForceDelete"],
  ],
  restore: [["beforeRestore"], ["afterRestore"]],
};

export function softDeleteAssignment(meta: ModelMeta, now = 0): Assignment {
  if (meta.softDeleteValue) return meta.softDeleteValue(now);
  throw new InvalidQueryError(`${meta.label} has no soft deletes. Add mixin("SoftDeletes") to its schema.`);
}

export function trashedAt(meta: ModelMeta, model: BaseModel): unknown {
  return (
    meta.softDeleteValue && storedOriginal(model, meta.declared(softDeleteAssignment(meta).field.name)?.name as string)
  );
}

async function send(meta: ModelMeta, { kind, models, now }: Removal): Promise<void> {
  const { connection } = meta;
  const isGuarded = models.length === 1 && meta.versionColumns.length > 0;
  const target = isGuarded ? versionedRow(meta, models[0] as BaseModel) : writeTarget(meta, models);
  const mark =
    kind === "erase" ? undefined : { ...softDeleteAssignment(meta, now), ...(kind === "restore" && { value: null }) };
  const count = await (mark
    ? connection.update({ target, set: meta.withOnUpdateValues([mark], now) })
    : connection.delete({ target }));
  if (count === 0 && isGuarded) throw new StaleModelError(meta.label);
  for (const model of models) {
    if (mark)
      syncOriginal(
        meta,
        model,
        { ...valuesAfterUpdate(meta, model, now), [meta.declared(mark.field.name)?.name as string]: mark.value },
        {},
      );
    else {
      const { layout, row, saved } = snapshotOf(model);
      setSnapshot(model, undefined, undefined);
      connection.transactionContext()?.active?.afterRollback.push(() => setSnapshot(model, layout, row, saved));
    }
  }
}

async function removeClass(
  meta: ModelMeta,
  all: readonly BaseModel[],
  mode: DeleteMode,
  { now, seen, isQuiet }: Required<RemovalOptions>,
): Promise<number> {
  const kind = mode === "restore" ? "restore" : mode === "delete" && meta.softDeleteValue ? "trash" : "erase";
  if (kind === "restore") softDeleteAssignment(meta);
  const hooks = !isQuiet && meta.hooks?.isActive ? meta.hooks : undefined;
  const [before, after] = EVENTS[mode];
  const models: BaseModel[] = [];
  for (const model of all) {
    checkWritable(meta, model);
    const trashed = trashedAt(meta, model);
    const isDone =
      !isStored(model) || (kind === "trash" && !isNil(trashed)) || (kind === "restore" && trashed === null);
    const identity = isDone ? "" : `${meta.table.name} ${identityOf(storedKey(meta, model))}`;
    let isWanted = !isDone && !seen.has(identity);
    seen.add(identity);
    if (hooks) for (const event of before) isWanted &&= await hooks.fire(event, model);
    if (isWanted) models.push(model);
  }
  if (models.length === 0) return 0;
  const removal: Removal = { kind, models, now, seen };
  const rows = hooks && models.map(snapshotOf);
  // A row that is erased takes its pivot rows with it.
  if (kind === "erase") await meta.afterWrite?.(models);
  await runMiddleware(meta.aroundRemoval, removal, () => send(meta, removal));
  if (kind !== "erase") await meta.afterWrite?.(models);
  const events: HookName[] = kind === "trash" ? ["afterTrash", ...after] : after;
  if (rows) for (const [i, model] of models.entries()) await runAfterHooks(meta, model, events, rows[i]);
  return models.length;
}

interface RemovalOptions {
  now?: number;
  seen?: Set<string>;
  /** Skips the hooks of these models, though not those of their dependents. */
  isQuiet?: boolean;
}

/** Deletes or restores models with their hooks, and gives how many it did that to. */
export async function removeModels(
  models: readonly BaseModel[],
  mode: DeleteMode,
  options: RemovalOptions = {},
): Promise<number> {
  const { now = Date.now(), seen = new Set(), isQuiet = false } = options;
  let count = 0;
  for (const [meta, group] of groupBy(models, metaFor))
    count += await removeClass(meta, group, mode, { now, seen, isQuiet });
  return count;
}
