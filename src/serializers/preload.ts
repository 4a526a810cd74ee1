import { ConfigurationError } from "../errors.js";
import type { ClassInfo } from "../model/classes.js";
import type { Mixin } from "../model/meta.js";
import { relationOf } from "../relations/discovery.js";
import { type Recipe, recipeOf } from "./recipe.js";

/** The class at the far end of a relation. Undefined for a `morphTo`, where it depends on the row. */
export function relatedInfo(info: ClassInfo, name: string): ClassInfo | undefined {
  const relation = relationOf(info, name, undefined);
  return relation.typeColumn ? undefined : relation.meta.info;
}

function pathsOf(choice: unknown, base: ClassInfo, above: readonly Recipe[]): string[] {
  return [base, ...base.heirs].flatMap((info) => {
    const recipe = recipeOf(choice, info);
    if (above.includes(recipe))
      throw new ConfigurationError(
        `The serializers of ${info.type.name} render each other without end. Give one of them a serializer that stops.`,
      );
    return recipe.entries.flatMap(({ kind, path: [name = ""], preload = [], serializer }) => {
      if (kind === "custom" || !info.relations.has(name)) return preload;
      const related = kind === "attribute" ? undefined : relatedInfo(info, name);
      return [
        name,
        ...(related ? pathsOf(serializer, related, [...above, recipe]) : []).map((path) => `${name}.${path}`),
      ];
    });
  });
}

/** Lets a query load what a serializer will touch. */
export const preloading: Mixin = (meta) => {
  meta.preloads = (serializer) => [...new Set(pathsOf(serializer, meta.info, []))];
};
