import { ConfigurationError } from "../errors.js";
import type { ClassInfo } from "../model/classes.js";
import { isHidden } from "../model/classes.js";
import { type ModelMeta, metaOf } from "../model/meta.js";
import { show } from "../schema/naming.js";
import type { Shape } from "./shapes.js";

/** One line of a serializer. */
export interface Entry {
  readonly kind: "attribute" | "custom" | "one" | "many";
  /** The property, after the relation for one that is delegated. */
  readonly path: readonly string[];
  readonly as: string;
  readonly default?: unknown;
  readonly precision?: number;
  readonly flatten?: boolean;
  readonly openapi?: Shape;
  readonly preload?: readonly string[];
  readonly serializer?: unknown;
  readonly compute?: (source: unknown, passthrough: unknown) => unknown;
}

export interface SerializerDefinition {
  readonly entries: readonly Entry[];
  readonly model?: () => ClassInfo;
  readonly name?: string;
}

export function refuseHidden(info: ClassInfo, name: string): void {
  if (isHidden(info, name))
    throw new ConfigurationError(
      `${info.type.name}.${name} is hidden, so it cannot be serialized, filtered or sorted by.`,
    );
}

const automatic = new WeakMap<ModelMeta, SerializerDefinition>();

/** What a model shows when it has no default serializer: its attributes and appends, without the hidden ones. */
function automaticRecipe(info: ClassInfo): SerializerDefinition {
  const meta = metaOf(info);
  const names = [...meta.attributes.keys(), ...(info.type.appends ?? [])].filter(
    (name) => !meta.subclassColumns.has(name) && !isHidden(info, name),
  );
  const whole: Entry = {
    kind: "custom",
    path: ["all"],
    as: "all",
    flatten: true,
    compute: (model) => (model as { toObject(): unknown }).toObject(),
  };
  const recipe = automatic.get(meta) ?? {
    model: () => info,
    entries: meta.isSchemaless ? [whole] : names.map((name): Entry => ({ kind: "attribute", path: [name], as: name })),
  };
  automatic.set(meta, recipe);
  return recipe;
}

/** The recipe that a choice means for one class. A name finds the class's own serializer before its parent's. */
export function definitionOf(choice: unknown, info: ClassInfo | undefined): SerializerDefinition {
  const given: unknown = typeof choice === "function" ? choice() : (choice ?? "default");
  if (typeof given === "object" && given !== null && "recipe" in given) return given.recipe as SerializerDefinition;
  if (typeof given !== "string" || !info)
    throw new ConfigurationError("A value that is not a model needs a serializer to be given, not named.");
  const named = info.lineage
    .map(({ type }) =>
      type.serializers && Object.hasOwn(type.serializers, given) ? type.serializers[given] : undefined,
    )
    .findLast(Boolean);
  if (named) return definitionOf(named, undefined);
  if (given === "default") return automaticRecipe(info);
  throw new ConfigurationError(`${info.type.name}.serializers has no ${show(given)}.`);
}

/** The recipes for all the classes that a query for one class can give. */
export function recipesOf(choice: unknown, info: ClassInfo | undefined): SerializerDefinition[] {
  return [...new Set((info ? [info, ...info.subclasses] : [undefined]).map((one) => definitionOf(choice, one)))];
}
