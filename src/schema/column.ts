import { ConfigurationError } from "../errors.js";
import { CastError, COLUMN_TYPES } from "./column-types.js";
import { CustomColumnType, checkCollation, checkStorage } from "./custom-type.js";
import type { Values } from "./data.js";
import { problemWithFormat } from "./formats.js";
import type { ValueOf } from "./infer.js";
import { Raw } from "./raw.js";
import type { ColumnSpec, SqlStorage, StorageFormat, ValueType } from "./spec.js";
import { checkRuleDeclaration, type Rules } from "./validation.js";
import { MAX_DIMENSIONS } from "./vectors.js";

/** Every type that `column()` takes. */
export type ColumnType = Exclude<ValueType, "array"> | keyof typeof ALIASES | "timestamps" | "softDeletes";

/** The types that are another type with some traits set. */
export const ALIASES = {
  datetime: { type: "timestamp" },
  tinyint: { type: "int", bits: 8 },
  smallint: { type: "int", bits: 16 },
  mediumint: { type: "int", bits: 24 },
  char: { type: "string", fixed: true },
  ulid: { type: "string", fixed: true, length: 26 },
} as const satisfies Record<string, ColumnSpec>;

/** The options of `column()`. */
export interface ColumnOptions {
  /** Makes this the key. On several columns, they form a composite key. */
  primary?: boolean;
  notNull?: boolean;
  unique?: boolean;
  index?: boolean;
  /** A value, a function that makes one for each new row, or `raw(sql)` for the database to work out. */
  default?: unknown;
  unsigned?: boolean;
  comment?: string;
  /** A decimal's digits in all, by default 10. For a time, its digits of a second: 0 to 6, by default 3. */
  precision?: number;
  /** A decimal's digits after the point. Default: 2. */
  scale?: number;
  /** The members of an enum. */
  values?: readonly string[];
  /** Makes PostgreSQL use TIMESTAMPTZ. Values are UTC instants either way. */
  useTz?: boolean;
  /** Whether a timestamp starts as the current time. Default: true for `timestamp`, false for `datetime`. */
  defaultNow?: boolean;
  /** The stored name, when it differs from the attribute's. */
  name?: string;
  /** The stored name before a rename, so that `make:migration` keeps the data. */
  renamedFrom?: string;
  /** The database's own name for the type of a `native` column. On an `enum`, the name of its type in PostgreSQL. */
  nativeType?: string;
  /** Holds a list of such values: a native array on PostgreSQL and MongoDB, and JSON elsewhere. */
  array?: boolean;
  /** Text that compares, sorts and is unique without regard to case. */
  caseInsensitive?: boolean;
  /** By engine, the text's collation, in place of the exact one. */
  collation?: SqlStorage;
  /** By engine, the SQL type in place of the usual one, such as a domain: `{ postgres: "email" }`. */
  storage?: SqlStorage;
  /** By engine, how another program spells the values: `{ sqlite: "epochMilliseconds" }`. */
  format?: StorageFormat;
  /** The database works the value out from the row's others: `raw("price * amount")`. It cannot be written. */
  generated?: Raw;
  /** Makes a generated column work its value out on each read, and not store it. */
  virtual?: boolean;
  /** Gives an `int` 64 bits, and it still reads as a number. One that points at such a key has them unless this is false. */
  wide?: boolean;
  /** Gives each new row a UUID of this version. Those of 7 sort by time. A key gets 4 by default. */
  version?: 4 | 7;
  /** Sets a time to now when its row is made, and on every update, as for `updated_at`. */
  touchOnUpdate?: boolean;
}

/** What the types know of a column: that it is in the primary key, or that a new row has to be given it. */
export type ColumnTrait = "primary" | "needed";

/** One column of a model's schema. Make it with `column()`. */
export class Column<
  Type extends ColumnType = ColumnType,
  Value = unknown,
  Required extends boolean = boolean,
  Traits extends ColumnTrait = ColumnTrait,
> {
  /** Carries the inferred types; never set. */
  declare readonly types?: { value: Value; required: Required; traits: Traits };

  constructor(
    readonly type: Type,
    readonly length: number | undefined,
    readonly options: ColumnOptions,
    readonly rules: readonly Rules[] = [],
    /** @internal */
    readonly customType?: CustomColumnType,
    /** @internal */
    readonly isVirtual: boolean = false,
  ) {}

  /** Declares the attribute's TypeScript type, for JSON and cast columns: `column("json").as<Settings>()`. */
  as<Declared>(): Column<Type, Declared, Required, Traits> {
    return this as never;
  }

  /** Lets a strictly typed `create` leave it out, as when a hook or a mutator fills it. Only the types change. */
  optionalOnCreate(): Column<Type, Value, Required, Exclude<Traits, "needed">> {
    return this as never;
  }
}

const TYPES: readonly string[] = [
  ...Object.keys({ ...COLUMN_TYPES, ...ALIASES }).filter((type) => type !== "array"),
  "timestamps",
  "softDeletes",
];
const OPTIONS: readonly (keyof ColumnOptions)[] = [
  "primary",
  "notNull",
  "unique",
  "index",
  "default",
  "unsigned",
  "comment",
  "precision",
  "scale",
  "values",
  "useTz",
  "defaultNow",
  "name",
  "renamedFrom",
  "nativeType",
  "array",
  "caseInsensitive",
  "collation",
  "storage",
  "format",
  "generated",
  "virtual",
  "wide",
  "version",
  "touchOnUpdate",
];

/** The options that only some types have. */
const ONLY_FOR: Partial<Record<keyof ColumnOptions, readonly string[]>> = {
  caseInsensitive: ["string", "text"],
  collation: ["string", "text", "enum", "uuid", "objectId"],
  wide: ["int"],
  version: ["uuid"],
  touchOnUpdate: ["timestamp"],
};

export function aliasedSpec(type: ColumnType): ColumnSpec {
  return Object.hasOwn(ALIASES, type) ? ALIASES[type as keyof typeof ALIASES] : { type: type as ValueType };
}

type IsRequired<Type, Options> = Type extends "increments" | "bigIncrements"
  ? true
  : Options extends { format: { mysql: "zeroDate" } }
    ? false
    : Options extends { notNull: true } | { primary: true }
      ? true
      : false;
type IsFilled<Type, Options> = Type extends "increments" | "bigIncrements"
  ? true
  : Options extends
        | { default: unknown }
        | { generated: unknown }
        | { defaultNow: true }
        | { touchOnUpdate: true }
        | { version: number }
    ? true
    : Type extends "timestamp"
      ? Options extends { defaultNow: false } | { array: true }
        ? false
        : true
      : [Type, Options] extends ["uuid" | "ulid" | "objectId", { primary: true }]
        ? true
        : false;
type TraitsOf<Type, Options> =
  | (Options extends { primary: true } ? "primary" : never)
  | ([IsRequired<Type, Options>, IsFilled<Type, Options>] extends [true, false] ? "needed" : never);
type Held<Type extends ColumnType, Options> = Options extends { array: true }
  ? ValueOf<Type, Options>[]
  : ValueOf<Type, Options>;
type Declared<Type extends ColumnType, Options> = Column<
  Type,
  Held<Type, Options>,
  IsRequired<Type, Options>,
  TraitsOf<Type, Options>
>;
type Exact<Options> = Options & Record<Exclude<keyof Options, keyof ColumnOptions>, never>;

/** Declares a column of a type from `defineColumnType`. */
export function column<Value, const Options extends ColumnOptions = Record<never, never>>(
  type: CustomColumnType<Value>,
  options?: Exact<Options>,
): NoInfer<Column<"native", Value, IsRequired<"native", Options>, TraitsOf<"native", Options>>>;
/** Declares a column. It is nullable unless `notNull` or `primary` is set. */
export function column<Type extends ColumnType, const Options extends ColumnOptions = Record<never, never>>(
  type: Type,
  length?: number,
  options?: Exact<Options>,
): NoInfer<Declared<Type, Options>>;
export function column<Type extends ColumnType, const Options extends ColumnOptions>(
  type: Type,
  options: Exact<Options>,
): NoInfer<Declared<Type, Options>>;
export function column(
  type: ColumnType | CustomColumnType,
  second?: number | ColumnOptions,
  third?: ColumnOptions,
): Column {
  if (type instanceof CustomColumnType) return customColumn(type, (second as ColumnOptions | undefined) ?? {});
  const length = typeof second === "object" ? undefined : second;
  const options = (typeof second === "object" ? second : undefined) ?? third ?? {};
  const problem = problemWith(type, length, options);
  if (problem) throw new ConfigurationError(`column(${JSON.stringify(type)}): ${problem}.`);
  return new Column(type, length, options);
}

const VIRTUAL_OPTIONS = ["notNull", "default", "values", "array", "precision", "scale", "unsigned", "comment"] as const;

/** The options of `virtual()`. */
export type VirtualOptions = Pick<ColumnOptions, (typeof VIRTUAL_OPTIONS)[number]>;

/**
 * Declares an attribute that has a type and rules but no column. Hooks and mutators can use it, and it is never stored or
 * serialized. With `notNull`, a new model has to be given it.
 *
 * @example
 * static schema = { password: validate(virtual("string"), { min: 12 }), password_hash: column("string") };
 */
export function virtual<Type extends ColumnType, const Options extends VirtualOptions = Record<never, never>>(
  type: Type,
  options?: Options,
): NoInfer<Column<Type, Held<Type, Options> | undefined, IsRequired<Type, Options>, TraitsOf<Type, Options>>>;
export function virtual(type: ColumnType, options: VirtualOptions = {}): Column {
  const unknown = Object.keys(options).find((key) => !(VIRTUAL_OPTIONS as readonly string[]).includes(key));
  const problem = unknown
    ? `there is no option "${unknown}". The options are ${VIRTUAL_OPTIONS.join(", ")}`
    : /ncrements|timestamps|softDeletes/.test(type) || options.default instanceof Raw
      ? "it has no column for the database to fill"
      : problemWith(type, undefined, options);
  if (problem) throw new ConfigurationError(`virtual(${JSON.stringify(type)}): ${problem}.`);
  return new Column(type, undefined, { ...options, defaultNow: false }, [], undefined, true);
}

/** The base's column, with its default as the base holds it. */
function customColumn(type: CustomColumnType, options: ColumnOptions): Column {
  const { name, base } = type.definition;
  const toBase = (value: unknown): unknown => {
    const stored = value === undefined || value === null || value instanceof Raw ? value : type.toDatabase(value);
    if (stored instanceof CastError) throw new ConfigurationError(`The default of a ${name} column ${stored.reason}.`);
    return stored;
  };
  const given = options.default;
  const merged = {
    ...base.options,
    ...options,
    default: typeof given === "function" ? () => toBase(given()) : toBase(given),
  };
  const problem = merged.array ? "a custom type cannot be an array" : problemWith(base.type, base.length, merged);
  if (problem) throw new ConfigurationError(`column(${name}): ${problem}.`);
  return new Column(base.type, base.length, merged, [], type);
}

function problemWith(type: ColumnType, length: number | undefined, options: ColumnOptions): string | undefined {
  const isWithin = (value: number, min: number, max: number): boolean =>
    Number.isInteger(value) && value >= min && value <= max;
  if (!TYPES.includes(type)) return `there is no such type. The types are ${TYPES.join(", ")}`;
  const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key as keyof ColumnOptions));
  if (unknown) return `there is no option "${unknown}". The options are ${OPTIONS.join(", ")}`;
  if (length !== undefined && !isWithin(length, 1, 2 ** 30)) return "the length must be a positive whole number";
  if (type === "vector" && !isWithin(length ?? 0, 1, MAX_DIMENSIONS))
    return `a vector needs its dimensions, up to ${MAX_DIMENSIONS}, as in column("vector", 384)`;
  if (type === "vector" && options.default !== undefined && typeof options.default !== "function")
    return "the default of a vector must be a function";
  if (type === "enum" && !(options.values?.length && options.values.every((value) => typeof value === "string"))) {
    return 'an enum needs its members, as in { values: ["draft", "live"] }';
  }
  const { type: held } = aliasedSpec(type === "timestamps" || type === "softDeletes" ? "timestamp" : type);
  const { array, generated, virtual, version = 4, format = {}, storage = {}, collation = {} } = options;
  const misplaced = OPTIONS.find((key) => options[key] !== undefined && ONLY_FOR[key]?.includes(held) === false);
  if (misplaced) return `${misplaced} is only for ${ONLY_FOR[misplaced]?.join(", ")}`;
  if (
    array &&
    (/ncrements|json|native|vector|timestamps|softDeletes/.test(type) || options.caseInsensitive || options.format)
  )
    return "an array holds plain values, with no format and no caseInsensitive";
  if (generated === undefined ? virtual : !(generated instanceof Raw) || generated.bindings.length > 0)
    return 'a generated column needs SQL without bindings, as in { generated: raw("price * amount") }';
  if (generated && options.default !== undefined) return "a generated column has no default";
  if (version !== 4 && version !== 7) return "a UUID's version is 4 or 7";
  checkStorage(storage, type);
  checkCollation(collation, type);
  if ((held === "timestamp" || held === "time") && !isWithin(options.precision ?? 3, 0, 6))
    return "the precision of a time is from 0 to 6";
  const wrongFormat = problemWithFormat(format, held);
  if (wrongFormat || type !== "decimal") return wrongFormat;
  const precision = options.precision ?? length ?? 10;
  return isWithin(precision, 1, 1000) && isWithin(options.scale ?? 2, 0, precision)
    ? undefined
    : "precision and scale must be whole numbers, with the scale (2 by default) at most the precision";
}

/** Adds rules that are checked before each write: an object of rules, a function, or any Standard Schema. */
export function validate<
  Type extends ColumnType,
  Value,
  Required extends boolean,
  Traits extends ColumnTrait = ColumnTrait,
>(
  target: Column<Type, Value, Required, Traits>,
  rules: Rules<NoInfer<Exclude<Value, undefined>>>,
): Column<Type, Value, Required, Traits> {
  checkRuleDeclaration(rules as Rules);
  const { type, length, options, customType, isVirtual } = target;
  return new Column(type, length, options, [...target.rules, rules as Rules], customType, isVirtual);
}

type TimeOptions = Pick<ColumnOptions, "useTz" | "precision" | "format">;

/** The behaviours that `mixin()` adds, with their options. */
export interface MixinOptions {
  /** `deleted_at`: `delete()` hides the row and `restore()` brings it back. */
  SoftDeletes: TimeOptions & Pick<ColumnOptions, "name" | "storage">;
  /** `created_at` and `updated_at`. */
  Timestamps: TimeOptions;
  /** A position from 1, without gaps, among the rows that share the `scope` columns. */
  Sortable: { scope?: string | readonly string[] };
  /** A version number that makes a save fail when the row changed after it was read. */
  OptimisticLocking: Record<never, never>;
}

/** A behaviour in a model's schema. Make it with `mixin()`. */
export class MixinDeclaration<Name extends keyof MixinOptions = keyof MixinOptions> {
  constructor(
    readonly mixin: Name,
    readonly options: MixinOptions[Name] | undefined,
  ) {}
}

/** What `defineMixin` gives, and `mixin()` takes. */
export interface MixinDefinition<Options = unknown, Members = unknown, Scopes = unknown> {
  readonly name: string;
  /** Carries the types; never set. */
  readonly "~types"?: { options: Options; members: Members; scopes: Scopes };
  /** @internal The options, with their defaults. */
  readonly options?: Values;
  /** @internal The columns that it adds under a key of a schema. */
  columnsFor(key: string, options: Values): Record<string, Column>;
  /** @internal The rest of it, which the layers above read. */
  readonly settings: unknown;
}

/** A mixin from `defineMixin` in a model's schema. Make it with `mixin()`. */
export class CustomMixin<Members = unknown, Scopes = unknown> {
  /** Carries the types; never set. */
  declare readonly "~mixin": { members: Members; scopes: Scopes };

  /** @internal */
  constructor(
    readonly definition: MixinDefinition,
    readonly options: Values,
  ) {}
}

const builtInMixins = new Map<string, MixinDefinition>();

/** Lets `mixin()` take these by name. */
export function nameMixins(definitions: readonly MixinDefinition[]): void {
  for (const definition of definitions) builtInMixins.set(definition.name, definition);
}

/** The mixin that an entry of a schema stands for, with its options. */
export function mixinIn(entry: unknown): [MixinDefinition, Values] | undefined {
  if (entry instanceof CustomMixin) return [entry.definition, entry.options];
  if (!(entry instanceof MixinDeclaration || entry instanceof Column)) return undefined;
  const shorthands: Values = { timestamps: "Timestamps", softDeletes: "SoftDeletes" };
  const definition = builtInMixins.get(entry instanceof Column ? (shorthands[entry.type] as string) : entry.mixin);
  return definition && [definition, (entry.options ?? {}) as Values];
}

/** Adds a mixin from `defineMixin`. */
export function mixin<Options, Members, Scopes>(
  definition: MixinDefinition<Options, Members, Scopes>,
  options?: NoInfer<Partial<Options>>,
): NoInfer<CustomMixin<Members, Scopes>>;
/** Adds a behaviour and its columns. `Sortable` and `OptimisticLocking` name their column after the schema key. */
export function mixin<Name extends keyof MixinOptions>(
  name: Name,
  options?: MixinOptions[Name],
): MixinDeclaration<Name>;
export function mixin(given: keyof MixinOptions | MixinDefinition, options?: Values): MixinDeclaration | CustomMixin {
  if (typeof given === "object" && typeof given?.columnsFor === "function") {
    const defaults = given.options ?? {};
    const unknown = Object.keys(options ?? {}).find((key) => !Object.hasOwn(defaults, key));
    if (unknown) throw new ConfigurationError(`The mixin ${given.name} has no option "${unknown}".`);
    return new CustomMixin(given, { ...defaults, ...options });
  }
  if (typeof given !== "string" || !builtInMixins.has(given))
    throw new ConfigurationError(
      `There is no mixin "${given}". The mixins are ${[...builtInMixins.keys()].join(", ")}.`,
    );
  return new MixinDeclaration(given, options);
}
