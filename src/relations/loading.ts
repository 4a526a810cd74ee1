import { InvalidQueryError } from "../errors.js";
import { storedKey } from "../model/attributes.js";
import { BaseModel, setRawAttribute } from "../model/base-model.js";
import { metaFor } from "../model/meta.js";
import { ownRows } from "../model/own-rows.js";
import { rowNotFound } from "../model/persister.js";
import { execute, toAst } from "../query/execute.js";
import type { LoadOptions } from "../query/table-metadata.js";
import { chunked, groupBy, identityOf, type Values } from "../schema/data.js";
import { withRelationAggregates } from "./aggregates.js";
import { eagerLoad } from "./eager-loader.js";
import { parseLoads } from "./eager-loads.js";
import type { Paths } from "./query.js";
import type { Constraints, Loadable, LoadedBy, Tallied } from "./types.js";

// Loads relations for models that are in hand.

function checkModels(models: unknown): BaseModel[] {
  if (Array.isArray(models) && models.every((model) => model instanceof BaseModel)) return models;
  throw new InvalidQueryError("This call needs an array of models.");
}

async function loadOnto(given: unknown, args: readonly unknown[], options: LoadOptions): Promise<BaseModel[]> {
  const models = checkModels(given);
  // Under inheritance, a list may hold classes that lack the relation.
  for (const [meta, group] of groupBy(models, (model) => metaFor(model).related(metaFor(model).info.root)))
    await eagerLoad(group, parseLoads(meta, args), options);
  return models;
}

export async function countOnto(given: unknown, args: readonly unknown[]): Promise<BaseModel[]> {
  const models = checkModels(given);
  for (const [meta, group] of groupBy(models, metaFor)) {
    const idOf = (model: BaseModel): string => identityOf(storedKey(meta, model));
    for (const part of chunked(group, meta.connection.capabilities.maxKeys)) {
      const state = withRelationAggregates(ownRows(meta, part), "count", args);
      const found = groupBy((await execute(state, toAst(state))).items as BaseModel[], idOf);
      for (const model of part) {
        const counted = found.get(idOf(model))?.[0] as Values | undefined;
        if (!counted) throw rowNotFound(meta);
        const isCount = (name: string): boolean =>
          !meta.attributes.has(name) &&
          !meta.instanceFields.includes(name) &&
          !(meta.isSchemaless && name in model && !name.endsWith("_count"));
        for (const name of Object.keys(counted).filter(isCount)) setRawAttribute(meta.info, model, name, counted[name]);
      }
    }
  }
  return models;
}

/**
 * Loads relations for a list of models, as `with()` would have, and gives the list.
 *
 * @example
 * const [first] = await load(users, "posts.comments");
 */
export function load<M, Path extends string = never, Keys extends string = Path, const Spec = unknown>(
  models: readonly M[],
  ...relations: Loadable<M, Path, Keys, Spec>[]
): Promise<(LoadedBy<M, Path, Keys, Spec> & M)[]>;
export function load(models: unknown, ...args: unknown[]): Promise<unknown> {
  return loadOnto(models, args, {});
}

/** As `load`, for the relations that are not loaded yet. */
export function loadMissing<M, Path extends string = never, Keys extends string = Path, const Spec = unknown>(
  models: readonly M[],
  ...relations: Loadable<M, Path, Keys, Spec>[]
): Promise<(LoadedBy<M, Path, Keys, Spec> & M)[]>;
export function loadMissing(models: unknown, ...args: unknown[]): Promise<unknown> {
  return loadOnto(models, args, { onlyMissing: true });
}

/**
 * Adds counts to a list of models, as `withCount()` would have, and gives the list.
 *
 * @example
 * const [{ posts_count }] = await loadCount(users, "posts");
 */
export function loadCount<M, Path extends string>(
  models: readonly M[],
  ...relations: Paths<M, Path>
): Promise<(Tallied<Path, "count", number> & M)[]>;
export function loadCount<M, Path extends string>(
  models: readonly M[],
  constraints: Constraints<M, Path>,
): Promise<(Tallied<Path, "count", number> & M)[]>;
export function loadCount(models: unknown, ...args: unknown[]): Promise<unknown> {
  return countOnto(models, args);
}
