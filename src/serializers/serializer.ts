import { ConfigurationError } from "../errors.js";
import type { ClassInfo, ModelClass } from "../model/classes.js";
import type { Attributes, RowOf } from "../query/types.js";
import { targetOf } from "../relations/discovery.js";
import type { RelationAt } from "../relations/types.js";
import type { Values } from "../schema/data.js";
import type { Entry, SerializerDefinition } from "./definition.js";
import { renderWith } from "./render.js";
import type { Shape } from "./shapes.js";

/** A value after serializing: Dates, bigints and Buffers are text. */
export type Rendered<Value> = Value extends Date | bigint | Uint8Array
  ? string
  : Value extends readonly (infer Item)[]
    ? Rendered<Item>[]
    : Value;

/** The options of `attribute` and `delegatedAttribute`. */
export interface AttributeOptions<Value = unknown> {
  /** Its name in the output. */
  as?: string;
  /** Stands in for null. */
  default?: Value;
  /** Rounds a number or decimal to this many digits after the point. */
  precision?: number;
  /** Adds to the shape that a column gives, or supplies one where there is no column. */
  openapi?: Shape;
}

interface AnySerializer {
  readonly "~serializer": true;
}

/** The options of `rendersOne` and `rendersMany`. */
export interface NestingOptions {
  as?: string;
  /** A serializer, a function that gives one, or a name in the related model's `static serializers`. Default: "default". */
  serializer?: string | AnySerializer | (() => AnySerializer);
}

type NameOf<Options, Name> = Options extends { as: infer As extends string } ? As : Name & string;
type Output<Options, Value> = Options extends { default: unknown } ? Rendered<NonNullable<Value>> : Rendered<Value>;
type Nested<Options> = Options extends {
  serializer: { readonly "~output": infer Out } | (() => { readonly "~output": infer Out });
}
  ? Out
  : Values;
type Target<Source, Name extends keyof Source> = [RelationAt<Source, Name>] extends [never]
  ? NonNullable<Source[Name]>
  : RowOf<RelationAt<Source, Name>>;
type Field<Source> = Source extends { readonly "~model": true } ? Attributes<Source> : Source;

/** Says what to show of a model or a plain object. Each call gives a new serializer, so one can extend another. */
export class Serializer<Source, Out = unknown, Passthrough = Values> {
  /** These two carry types; they are never set. */
  declare readonly "~serializer": true;
  declare readonly "~output": Out;

  /** @internal */
  readonly recipe: SerializerDefinition;

  /** @internal */
  constructor(recipe: SerializerDefinition) {
    this.recipe = recipe;
  }

  private plus(entry: Omit<Entry, "as"> & { as?: string }): never {
    const { precision, as = entry.path.at(-1) as string } = entry;
    if (precision !== undefined && !(Number.isInteger(precision) && precision >= 0 && precision <= 100))
      throw new ConfigurationError("precision must be a whole number from 0 to 100.");
    const entries = [...this.recipe.entries.filter((known) => known.as !== as), { ...entry, as }];
    return new Serializer({ ...this.recipe, name: undefined, entries }) as never;
  }

  /** Its name among the schemas of an OpenAPI document. */
  named(name: string): this {
    return new Serializer({ ...this.recipe, name }) as this;
  }

  /** Shows a property. */
  attribute<
    Name extends keyof Field<Source> & string,
    const Options extends AttributeOptions<Field<Source>[Name]> = Record<never, never>,
  >(
    name: Name,
    options?: Options,
  ): Serializer<Source, Out & Record<NameOf<Options, Name>, Output<Options, Field<Source>[Name]>>, Passthrough> {
    return this.plus({ ...options, kind: "attribute", path: [name] });
  }

  /** Shows several properties as they are. */
  attributes<Name extends keyof Field<Source> & string>(
    ...names: Name[]
  ): Serializer<Source, Out & { [Key in Name]: Rendered<Field<Source>[Key]> }, Passthrough> {
    return names.reduce<unknown>((result, name) => (result as this).attribute(name), this) as never;
  }

  /** Shows a property of a related model or nested object. */
  delegatedAttribute<
    Via extends keyof Source & string,
    Name extends keyof Target<Source, Via> & string,
    const Options extends AttributeOptions<Target<Source, Via>[Name]> = Record<never, never>,
  >(
    via: Via,
    name: Name,
    options?: Options,
  ): Serializer<
    Source,
    Out & Record<NameOf<Options, Name>, Output<Options, Target<Source, Via>[Name] | null>>,
    Passthrough
  > {
    return this.plus({ ...options, kind: "attribute", path: [via, name] });
  }

  /** Shows what a function works out. `preload` names the relations that it reads; `flatten` spreads its object. */
  customAttribute<
    Name extends string,
    Value,
    const Options extends { openapi?: Shape; flatten?: boolean; preload?: readonly string[] } = Record<never, never>,
  >(
    name: Name,
    compute: (source: Source, passthrough: Passthrough) => Value,
    options?: Options,
  ): Serializer<
    Source,
    Out & (Options extends { flatten: true } ? Value : Record<Name, Rendered<Value>>),
    Passthrough
  > {
    return this.plus({ ...options, kind: "custom", path: [name], compute: compute as Entry["compute"] });
  }

  /** Shows one related model or nested value through another serializer. `flatten` spreads the result. */
  rendersOne<
    Name extends keyof Source & string,
    const Options extends NestingOptions & { flatten?: boolean } = Record<never, never>,
  >(
    name: Name,
    options?: Options,
  ): Serializer<
    Source,
    Out &
      (Options extends { flatten: true }
        ? Partial<Nested<Options>>
        : Record<NameOf<Options, Name>, Nested<Options> | null>),
    Passthrough
  > {
    return this.plus({ ...options, kind: "one", path: [name] });
  }

  /** Shows a list of related models or nested values through another serializer. */
  rendersMany<Name extends keyof Source & string, const Options extends NestingOptions = Record<never, never>>(
    name: Name,
    options?: Options,
  ): Serializer<Source, Out & Record<NameOf<Options, Name>, Nested<Options>[]>, Passthrough> {
    return this.plus({ ...options, kind: "many", path: [name] });
  }

  /** The output for one source. `passthrough` reaches every custom attribute, at any depth. */
  render(source: Source, passthrough?: Passthrough): Out {
    return renderWith(this.recipe, source, passthrough ?? {}, 0) as Out;
  }

  /** As `render`, for a list. */
  renderMany(sources: readonly Source[], passthrough?: Passthrough): Out[] {
    return sources.map((source) => this.render(source, passthrough));
  }
}

/** Starts a serializer for a model. Write `() => Post` if the model's file imports the serializer's. */
export function serializer<Class extends ModelClass, Passthrough = Values>(
  model: Class | (() => Class),
): Serializer<Class["prototype"], unknown, Passthrough> {
  let info: ClassInfo | undefined;
  return new Serializer({ entries: [], model: () => (info ??= targetOf(model, "serializer()")) });
}

/** Starts a serializer for plain values. */
export function objectSerializer<Source, Passthrough = Values>(): Serializer<Source, unknown, Passthrough> {
  return new Serializer({ entries: [] });
}
