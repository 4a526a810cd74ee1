import { ConfigurationError } from "../errors.js";
import { chunk, inKeyOrder } from "../query/batches.js";
import { changed, isBuilder, STATE, uncached, withoutScopes } from "../query/state.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import type { BaseModel } from "./base-model.js";
import type { ClassInfo } from "./classes.js";
import type { ModelState } from "./queries.js";
import { removeModels } from "./removal.js";

/** What `prunable()` is called on: the class, or as in Laravel a model. Undefined if it has no such method. */
function holderOf({ type, prototypeInstance }: ClassInfo): object | undefined {
  return [type, prototypeInstance].find((holder) => typeof Reflect.get(holder, "prunable") === "function");
}

export function isPrunable(info: ClassInfo): boolean {
  return !info.isAbstract && holderOf(info) !== undefined;
}

/** The rows that a class's `prunable()` picks, trashed or not. */
export function prunableRows(info: ClassInfo): ModelState {
  const holder = holderOf(info);
  const query: unknown = holder && Reflect.get(holder, "prunable").call(holder);
  const state = isBuilder(query) ? (query[STATE] as ModelState) : undefined;
  if (state?.source.info?.root !== info.root)
    throw new ConfigurationError(`${info.type.name} needs a static prunable() that returns a query for its own rows.`);
  return changed(uncached(withoutScopes(state, SOFT_DELETES)), { columns: undefined });
}

/** Removes them for good, one at a time with their hooks, and gives their number. */
export async function prune(info: ClassInfo, chunkSize: number): Promise<number> {
  let count = 0;
  await chunk(await inKeyOrder(prunableRows(info), undefined), chunkSize, async (models: BaseModel[]) => {
    for (const model of models) {
      await Reflect.get(model, "pruning")?.call(model);
      count += await removeModels([model], "forceDelete");
    }
  });
  return count;
}
