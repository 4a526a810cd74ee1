import type { CachedRead } from "../cache/query-cache.js";
import { badInput } from "../errors.js";
import type { BaseModel } from "../model/base-model.js";
import { infoOf } from "../model/classes.js";
import { loadedRelations, peekRelations, relationKey, setRelation } from "../model/loaded-relations.js";
import { type ModelMeta, metaFor } from "../model/meta.js";
import type { EagerLoad, EagerLoads } from "../query/state.js";
import { groupBy, isPlainObject, listOf } from "../schema/data.js";
import { relationOf, unknownRelation } from "./discovery.js";
import type { Relation } from "./relation.js";

type Constraint = EagerLoad["constraints"][number];

export function merged(a: EagerLoads | undefined, b: EagerLoads): EagerLoads {
  if (!a?.size) return b;
  const result = new Map(a);
  for (const [name, load] of b) {
    const known = result.get(name);
    result.set(
      name,
      known
        ? { constraints: [...known.constraints, ...load.constraints], nested: merged(known.nested, load.nested) }
        : load,
    );
  }
  return result;
}

function loadsAt(text: string, constraint: Constraint | undefined): EagerLoads {
  const [path = "", columns] = text.split(":");
  const constraints = constraint ? [constraint] : [];
  if (columns !== undefined)
    constraints.unshift((query: Relation<object>) =>
      query.select(...(columns.split(",").map((name) => name.trim()) as never[])),
    );
  const names = path.split(".");
  return names.reduceRight<EagerLoads>(
    (nested, name, i) => new Map([[name, { constraints: i === names.length - 1 ? constraints : [], nested }]]),
    new Map(),
  );
}

/** The names in `with()` and its kin, each with its function if it has one. */
export function namedConstraints(args: readonly unknown[]): [string, Constraint | undefined][] {
  const pairs =
    args.length === 2 && typeof args[1] === "function"
      ? [args]
      : args.flat().flatMap((item) => (isPlainObject(item) ? Object.entries(item) : [[item]]));
  return pairs.map(([path, constraint]) => {
    if (typeof path === "string" && (constraint === undefined || typeof constraint === "function"))
      return [path, constraint as Constraint | undefined];
    throw badInput("relation", "Name relations as text, or as an object of functions that take the relation's query.");
  });
}

export function parseLoads(meta: ModelMeta, args: readonly unknown[]): EagerLoads {
  const loads = namedConstraints(args).reduce<EagerLoads>(
    (all, [path, constraint]) => merged(all, loadsAt(path, constraint)),
    new Map(),
  );
  checkLoads(meta, loads);
  return loads;
}

export function checkLoads({ info, isPlaceholder }: ModelMeta, loads: EagerLoads): void {
  if (isPlaceholder) return;
  for (const name of loads.keys()) {
    if (!info.relations.has(name) && !info.subclasses.some(({ relations }) => relations.has(name)))
      throw unknownRelation(info, name);
  }
}

export interface LoadOptions {
  readonly cached?: CachedRead;
  readonly onPrimary?: boolean;
  /** Leaves relations that are loaded already as they are. */
  readonly onlyMissing?: boolean;
}

/** Loads relations for models, with one query for each relation. */
export async function loadRelations(
  models: readonly BaseModel[],
  loads: EagerLoads,
  options: LoadOptions,
): Promise<void> {
  for (const [name, load] of loads) {
    const isLoaded = (model: BaseModel): boolean =>
      options.onlyMissing === true && peekRelations(model)?.[name] !== undefined;
    // Under inheritance some classes may lack the relation, or have their own.
    for (const [method, group] of groupBy(models, (model) => Reflect.get(model.constructor.prototype, name))) {
      const first = group[0] as BaseModel;
      const info = infoOf(first.constructor);
      if (!method || !info.relations.has(name)) continue;
      const missing = options.onlyMissing ? group.filter((model) => !isLoaded(model)) : group;
      const below =
        missing.length < group.length
          ? group.filter(isLoaded).flatMap((model) => listOf(loadedRelations(model)[name] ?? []))
          : [];
      if (below.length > 0) await loadRelations(below as BaseModel[], load.nested, options);
      if (missing.length === 0) continue;
      const relation = relationOf(info, name, metaFor(first).chosenConnection);
      const keys = missing.map((model) => relationKey(model, name));
      const values = await relation.loadFor(missing, load, options);
      for (const [i, model] of missing.entries()) setRelation(model, name, values[i], keys[i]);
    }
  }
}
