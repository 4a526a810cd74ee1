import { ConfigurationError } from "../errors.js";
import { type ClassInfo, knownModels } from "../model/classes.js";
import type { MetaPlugin } from "../model/meta.js";
import { relationOf, relationsOf } from "../relations/discovery.js";
import { definitionOf, type SerializerDefinition } from "./definition.js";

/** The class at the far end of a relation. Undefined for a `morphTo`, where it depends on the row. */
export function relatedInfo(info: ClassInfo, name: string): ClassInfo | undefined {
  const relation = relationOf(info, name);
  return relation.typeColumn ? undefined : relation.related.info;
}

/** For a `morphTo`, the classes that have a relation back to it. */
function classesBehind(info: ClassInfo, name: string): ClassInfo[] {
  const { related, typeColumn } = relationOf(info, name);
  if (!typeColumn) return [related.info];
  const { table, name: column } = typeColumn.field;
  return knownModels().filter(
    (other) =>
      !other.isAbstract &&
      other.root === other &&
      relationsOf(other, () => {}).some(
        ({ implied, typeColumn: own }) =>
          !own && implied?.kind === "morph" && implied.type.field.table === table && implied.type.field.name === column,
      ),
  );
}

function pathsOf(choice: unknown, base: ClassInfo, above: readonly SerializerDefinition[]): string[] {
  return [base, ...base.subclasses].flatMap((info) => {
    const recipe = definitionOf(choice, info);
    if (above.includes(recipe))
      throw new ConfigurationError(
        `The serializers of ${info.type.name} render each other without end. Give one of them a serializer that stops.`,
      );
    return recipe.entries.flatMap(({ kind, path: [name = ""], preload = [], serializer }) => {
      if (kind === "custom" || !info.relations.has(name)) return preload;
      const classes = kind === "attribute" ? [] : classesBehind(info, name);
      const below = classes.flatMap((related) => pathsOf(serializer, related, [...above, recipe]));
      return [name, ...below.map((path) => `${name}.${path}`)];
    });
  });
}

/** Lets a query load what a serializer will touch. */
export const preloading: MetaPlugin = (meta) => {
  meta.preloads = (serializer) => [...new Set(pathsOf(serializer, meta.info, []))];
};
