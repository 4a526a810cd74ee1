import { badInput } from "../errors.js";
import type { ModelMeta } from "../model/meta.js";
import type { QueryBuilder } from "../query/query-builder.js";
import type { EagerLoad, EagerLoads } from "../query/state.js";
import { isPlainObject } from "../schema/data.js";
import { unknownRelation } from "./discovery.js";

// The tree of relations that `with()` and its kin ask for.

type Constraint = EagerLoad["constraints"][number];

export function mergeLoads(a: EagerLoads | undefined, b: EagerLoads): EagerLoads {
  if (!a?.size) return b;
  const result = new Map(a);
  for (const [name, load] of b) {
    const known = result.get(name);
    result.set(
      name,
      known
        ? {
            constraints: [...known.constraints, ...load.constraints],
            nested: mergeLoads(known.nested, load.nested),
            isDefault: known.isDefault && load.isDefault,
          }
        : load,
    );
  }
  return result;
}

/** Removes the last relation of each unwanted path. */
export function withoutLoads(loads: EagerLoads, unwanted: EagerLoads): EagerLoads {
  return new Map(
    [...loads].flatMap(([name, load]): [string, EagerLoad][] => {
      const below = unwanted.get(name)?.nested;
      return below?.size === 0 ? [] : [[name, below ? { ...load, nested: withoutLoads(load.nested, below) } : load]];
    }),
  );
}

function loadsAt(text: string, constraint: Constraint | undefined): EagerLoads {
  const [path = "", columns] = text.split(":");
  const constraints = constraint ? [constraint] : [];
  if (columns !== undefined)
    constraints.unshift((query: QueryBuilder<object>) =>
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
  return pairs.flatMap(([path, constraint]): [string, Constraint | undefined][] => {
    if (typeof path === "string" && (constraint === undefined || typeof constraint === "function"))
      return [[path, constraint as Constraint | undefined]];
    if (typeof path === "string" && (Array.isArray(constraint) || isPlainObject(constraint))) {
      const below = namedConstraints([constraint]);
      return [
        [path, undefined],
        ...below.map(([name, inner]): [string, Constraint | undefined] => [`${path.split(":")[0]}.${name}`, inner]),
      ];
    }
    throw badInput("relation", "Name relations as text, or as an object of functions that take the relation's query.");
  });
}

export function parseLoads(meta: ModelMeta, args: readonly unknown[]): EagerLoads {
  const loads = namedConstraints(args).reduce<EagerLoads>(
    (all, [path, constraint]) => mergeLoads(all, loadsAt(path, constraint)),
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

/** A class's `eagerLoads`. */
export function defaultLoadsOf(meta: ModelMeta): EagerLoads | undefined {
  const asDefault = (loads: EagerLoads): EagerLoads =>
    new Map([...loads].map(([name, load]) => [name, { ...load, nested: asDefault(load.nested), isDefault: true }]));
  const { eagerLoads } = meta.info.type;
  return eagerLoads?.length ? asDefault(parseLoads(meta, [eagerLoads])) : undefined;
}
