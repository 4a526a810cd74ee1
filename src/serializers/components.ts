import type { ClassInfo } from "../model/classes.js";
import { metaOf } from "../model/meta.js";
import { isPlainObject, mapValues, type Values } from "../schema/data.js";
import { type Entry, recipesOf, refuseHidden, type SerializerDefinition } from "./definition.js";
import { relatedInfo } from "./preload.js";
import { expand, type JsonSchema, orNull, outputSchema } from "./shapes.js";

function attributeSchema({ path, openapi, default: fallback }: Entry, info: ClassInfo | undefined): JsonSchema {
  const [first = "", second] = path;
  const owner = second === undefined ? info : info?.relations.has(first) ? relatedInfo(info, first) : undefined;
  if (owner) refuseHidden(owner, second ?? first);
  const attribute = owner && metaOf(owner).attributes.get(second ?? first);
  const notNull = fallback !== undefined || (second === undefined && attribute?.field.spec.notNull);
  const given = openapi === undefined ? {} : expand(openapi);
  if (attribute && !given.type && !given.anyOf)
    return {
      ...outputSchema({ ...attribute, field: { ...attribute.field, spec: { ...attribute.field.spec, notNull } } }),
      ...given,
    };
  return notNull || (second === undefined && !attribute) ? given : orNull(given);
}

/** The schemas of serializers, each written once and then referred to. */
export class Components {
  readonly schemas: Record<string, JsonSchema> = {};
  private readonly names = new Map<SerializerDefinition, string>();

  /** What a choice of serializer can give for a class and its subclasses. */
  of(choice: unknown, info: ClassInfo | undefined): JsonSchema {
    if (!info && (choice === undefined || typeof choice === "string")) return { type: "object" };
    const references = recipesOf(choice, info).map((recipe) => ({
      $ref: `#/components/schemas/${this.nameOf(recipe)}`,
    }));
    return references.length === 1 ? (references[0] as JsonSchema) : { anyOf: references };
  }

  private nameOf(recipe: SerializerDefinition): string {
    const known = this.names.get(recipe);
    if (known) return known;
    const stem = (recipe.name ?? recipe.model?.().type.name ?? "Value").replace(/[^\w.-]/g, "_");
    let name = stem;
    for (let n = 2; name === "Problem" || Object.hasOwn(this.schemas, name); n++) name = `${stem}${n}`;
    this.names.set(recipe, name);
    this.schemas[name] = {};
    this.schemas[name] = this.objectOf(recipe);
    return name;
  }

  private objectOf({ entries, model }: SerializerDefinition): JsonSchema {
    const info = model?.();
    const properties: Values = {};
    const required: string[] = [];
    for (const entry of entries) {
      const {
        kind,
        as,
        flatten,
        openapi,
        serializer,
        path: [name = ""],
      } = entry;
      const related =
        kind !== "custom" && kind !== "attribute" && info?.relations.has(name) ? relatedInfo(info, name) : undefined;
      if (!flatten) required.push(as);
      if (flatten && kind === "one")
        for (const recipe of related || serializer ? recipesOf(serializer, related) : [])
          Object.assign(properties, this.objectOf(recipe).properties);
      else if (flatten && isPlainObject(openapi))
        Object.assign(
          properties,
          mapValues((openapi.type === "object" ? (openapi.properties ?? {}) : openapi) as Values, expand),
        );
      else if (flatten) continue;
      else if (kind === "attribute") properties[as] = attributeSchema(entry, info);
      else if (kind === "custom") properties[as] = openapi === undefined ? {} : expand(openapi);
      else
        properties[as] =
          kind === "one"
            ? orNull(this.of(serializer, related))
            : { type: "array", items: this.of(serializer, related) };
    }
    return { type: "object", required, properties };
  }
}
