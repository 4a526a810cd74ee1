import type { Assignment } from "../drivers/description.js";
import { InvalidQueryError, StaleModelError } from "../errors.js";
import { stamped } from "../query/writer.js";
import { groupBy, identityOf, isNil } from "../schema/data.js";
import { storedKey, storedOriginal } from "./attributes.js";
import { type ModelMeta, metaFor } from "./meta.js";
import { type HookName, type Removal, through } from "./points.js";
import { checkWritable, guardedRow, runAfterHooks, stampedValues } from "./saving.js";
import { recordWrite, writeTarget } from "./snapshots.js";
import { attach, isStored, type Stateful, snapshotOf } from "./state.js";

/** What `delete`, `forceDelete` and `restore` ask for. */
export type Intent = "delete" | "forceDelete" | "restore";

const EVENTS: Record<Intent, [HookName[], HookName[]]> = {
  delete: [["beforeDelete"], ["afterDelete"]],
  forceDelete: [
    ["beforeForceDelete", "beforeDelete"],
    ["afterDelete", "afterForceDelete"],
  ],
  restore: [["beforeRestore"], ["afterRestore"]],
};

export function trashMark(meta: ModelMeta, now = 0): Assignment {
  if (meta.removal) return meta.removal(now);
  throw new InvalidQueryError(`${meta.label} has no soft deletes. Add mixin("SoftDeletes") to its schema.`);
}

export function trashedAt(meta: ModelMeta, model: Stateful): unknown {
  return meta.removal && storedOriginal(model, meta.declared(trashMark(meta).field.name)?.name as string);
}

async function send(meta: ModelMeta, { kind, models, now }: Removal): Promise<void> {
  const { connection } = meta;
  const isGuarded = models.length === 1 && meta.guards.length > 0;
  const target = isGuarded ? guardedRow(meta, models[0] as Stateful) : writeTarget(meta, models);
  const mark = kind === "erase" ? undefined : { ...trashMark(meta, now), ...(kind === "restore" && { value: null }) };
  const count = await (mark
    ? connection.update({ target, set: stamped(meta, [mark], now) })
    : connection.delete({ target }));
  if (count === 0 && isGuarded) throw new StaleModelError(meta.label);
  for (const model of models) {
    if (mark)
      recordWrite(
        meta,
        model,
        { ...stampedValues(meta, model, now), [meta.declared(mark.field.name)?.name as string]: mark.value },
        {},
      );
    else {
      const { shape, row, saved } = snapshotOf(model);
      attach(model, undefined, undefined);
      connection.frame()?.live?.afterRollback.push(() => attach(model, shape, row, saved));
    }
  }
}

async function removeClass(
  meta: ModelMeta,
  all: readonly Stateful[],
  intent: Intent,
  { now, seen, isQuiet }: Required<RemovalOptions>,
): Promise<number> {
  const kind = intent === "restore" ? "restore" : intent === "delete" && meta.removal ? "trash" : "erase";
  if (kind === "restore") trashMark(meta);
  const hooks = !isQuiet && meta.hooks?.isActive ? meta.hooks : undefined;
  const [before, after] = EVENTS[intent];
  const models: Stateful[] = [];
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
  await through(meta.aroundRemoval, removal, () => send(meta, removal));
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
  models: readonly Stateful[],
  intent: Intent,
  options: RemovalOptions = {},
): Promise<number> {
  const { now = Date.now(), seen = new Set(), isQuiet = false } = options;
  let count = 0;
  for (const [meta, group] of groupBy(models, metaFor))
    count += await removeClass(meta, group, intent, { now, seen, isQuiet });
  return count;
}
