import { checkSettings } from "../connection/config.js";
import { ConfigurationError } from "../errors.js";
import type { ClassInfo } from "../model/classes.js";
import type { HookName } from "../model/lifecycle.js";
import { HOOKS } from "../model/lifecycle.js";
import type { MetaPlugin, ModelMeta } from "../model/meta.js";
import { ActiveRecord } from "../model/record.js";
import type { Attribute } from "../query/table-metadata.js";
import { attributeNamed, convertRecord } from "../query/values.js";
import type { Query } from "../relations/query.js";
import type { Schema } from "../schema/attributes.js";
import type { MixinDefinition } from "../schema/column.js";
import { Column, mixinIn } from "../schema/column.js";
import type { Values } from "../schema/data.js";
import type { InferAttributes } from "../schema/infer.js";

/** A scope or a hook of a mixin gets the model's attributes that the mixin declares, and its methods. */
type Own<Columns, Methods> = InferAttributes<Columns> & Methods & ActiveRecord & Values;

/** What `defineMixin` takes. */
export interface MixinSettings<Columns, Options, Scopes, Methods> {
  /** For messages. */
  readonly name: string;
  /** The options that `mixin(definition, options)` takes, with their defaults. */
  readonly options?: Options;
  /** Columns that it adds to the model's schema. */
  readonly columns?: Columns;
  /** Local scopes, which become methods of the model's queries. */
  readonly scopes?: Scopes &
    Record<string, (query: Query<InferAttributes<NoInfer<Columns>>>, ...args: never[]) => unknown>;
  /** Conditions that every query gets, by name. */
  readonly globalScopes?: Record<
    string,
    (query: Query<InferAttributes<NoInfer<Columns>>>, options: NoInfer<Options>) => unknown
  >;
  /** Hooks, which run before the model's own. A before-hook that gives false cancels. */
  readonly hooks?: {
    [Name in HookName]?: (model: Own<NoInfer<Columns>, unknown>, options: NoInfer<Options>) => unknown;
  };
  /** Values that every update sets, bulk updates too. */
  readonly onUpdate?: { [Name in keyof NoInfer<Columns>]?: (now: Date) => unknown };
  /** Methods of the model. One that the model writes itself wins. */
  readonly methods?: Methods & ThisType<Own<Columns, Methods>>;
  /** @internal In place of `columns`, for those that follow the schema's key or the options. */
  readonly columnsFor?: MixinDefinition["columnsFor"];
  /** @internal Plugs into the points of the metadata that are not public. */
  readonly extend?: (meta: ModelMeta, attributes: readonly Attribute[], options: NoInfer<Options>) => void;
}

type AnySettings = MixinSettings<Record<string, Column>, Values, unknown, Values>;

const SETTINGS = ["name", "options", "columns", "scopes", "globalScopes", "hooks", "onUpdate", "methods"];

/**
 * Defines a mixin: columns, scopes, hooks and methods that a model gets from one entry of its schema.
 *
 * @example
 * const Pinnable = defineMixin({
 *   name: "Pinnable",
 *   columns: { pinned: column("boolean", { notNull: true, default: false }) },
 *   scopes: { pinnedFirst: (query) => query.orderByDesc("pinned") },
 * });
 * class Note extends Model {
 *   static schema = { text: column("text"), pin: mixin(Pinnable) };
 * }
 */
export function defineMixin<
  Columns extends Record<string, Column> = Record<never, never>,
  Options extends object = Record<never, never>,
  Scopes = Record<never, never>,
  Methods = Record<never, never>,
>(
  settings: MixinSettings<Columns, Options, Scopes, Methods>,
): MixinDefinition<Options, InferAttributes<Columns> & Methods, Scopes> {
  const { name, columns = {}, hooks = {}, onUpdate = {}, options, columnsFor } = settings as AnySettings;
  if (typeof name !== "string" || !name) throw new ConfigurationError("A mixin needs a name.");
  const { columnsFor: _columnsFor, extend: _extend, ...given } = settings;
  checkSettings(`The mixin ${name}`, given, SETTINGS);
  checkSettings(`The mixin ${name}'s hooks`, hooks, HOOKS);
  if (!columnsFor) checkSettings(`The mixin ${name}'s onUpdate`, onUpdate, Object.keys(columns));
  for (const [key, entry] of Object.entries(columns))
    if (!(entry instanceof Column))
      throw new ConfigurationError(`The column ${key} of the mixin ${name} must be made by column().`);
  return { name, options, columnsFor: columnsFor ?? (() => columns), settings } as MixinDefinition as never;
}

/** One mixin as a schema uses it. */
interface Usage {
  readonly settings: AnySettings;
  readonly options: Values;
  readonly columns: readonly string[];
}

export function mixinsOf(schema: Schema | undefined): Usage[] {
  return Object.entries(schema ?? {}).flatMap(([key, entry]) => {
    const use = mixinIn(entry);
    if (!use) return [];
    const [definition, options] = use;
    return [
      {
        settings: definition.settings as AnySettings,
        options,
        columns: Object.keys(definition.columnsFor(key, options)),
      },
    ];
  });
}

/** Gives a class the methods and the local scopes of the mixins in its own schema. */
export function installMixinMembers({ type }: ClassInfo): void {
  const define = (target: object, name: string, value: unknown): void => {
    if (!Object.hasOwn(target, name))
      Object.defineProperty(target, name, { value, writable: true, configurable: true });
  };
  for (const { settings } of mixinsOf(Object.hasOwn(type, "schema") ? type.schema : undefined)) {
    for (const [name, method] of Object.entries(settings.methods ?? {})) {
      if (name in ActiveRecord.prototype)
        throw new ConfigurationError(
          `The mixin ${settings.name} would replace the model's own ${name}. Give the method another name.`,
        );
      define(type.prototype, name, method);
    }
    for (const [name, scope] of Object.entries(settings.scopes ?? {}))
      define(type, `scope${name.charAt(0).toUpperCase()}${name.slice(1)}`, scope);
  }
}

/** Plugs the mixins of a model's schema into its metadata. Their hooks are found with the others. */
export const schemaMixins: MetaPlugin = (meta) => {
  for (const { settings, options, columns } of mixinsOf(meta.info.schema)) {
    for (const [name, scope] of Object.entries(settings.globalScopes ?? {}))
      meta.scopes.set(name, (query) => scope(query, options));
    for (const [name, make] of Object.entries(settings.onUpdate ?? {})) {
      const { field } = attributeNamed(meta, name);
      meta.onUpdateValues.push((now) => ({
        field,
        op: "set",
        value: convertRecord(meta, { [name]: make?.(new Date(now)) })[name],
      }));
    }
    settings.extend?.(
      meta,
      columns.map((name) => attributeNamed(meta, name)),
      options,
    );
  }
};
