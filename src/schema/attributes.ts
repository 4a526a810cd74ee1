import { ConfigurationError } from "../errors.js";
import { crypto } from "../peers.js";
import { Column, type ColumnOptions, CustomMixin, MixinDeclaration, mixinIn } from "./column.js";
import { CastError, convertToStore } from "./column-types.js";
import type { CustomColumnType } from "./custom-type.js";
import { copy } from "./data.js";
import { checkDeclaredName } from "./naming.js";
import { Raw } from "./raw.js";
import { RelationDeclaration } from "./relation.js";
import { type ColumnSpec, isIncrementing, isNumeric, type ValueType } from "./spec.js";
import type { Rules } from "./validation.js";

/** A model's `static schema`. */
export type Schema = Record<string, Column | RelationDeclaration | MixinDeclaration | CustomMixin>;

/** One stored column of a model, with the shorthands of the schema spelled out. */
export interface Declaration {
  readonly name: string;
  readonly column: string;
  readonly spec: ColumnSpec;
  readonly options: ColumnOptions;
  readonly rules: readonly Rules[];
  /** The name of the mixin that added it. */
  readonly mixin?: string;
  readonly customType?: CustomColumnType;
}

export function declare(name: string, { type, length, options: given, rules, customType }: Column): Declaration {
  const valueType = (type === "datetime" ? "timestamp" : type) as ValueType;
  const primary = given.primary ?? isIncrementing({ type: valueType });
  const defaultNow =
    valueType === "timestamp" && given.default === undefined && (given.defaultNow ?? type === "timestamp");
  const spec: ColumnSpec = {
    type: valueType,
    notNull: primary || given.notNull || undefined,
    length: type === "string" ? (length ?? 255) : type === "binary" ? length : undefined,
    precision: type === "decimal" ? (given.precision ?? length ?? 10) : undefined,
    scale: type === "decimal" ? (given.scale ?? 2) : undefined,
    values: type === "enum" ? given.values : undefined,
    unsigned: (isNumeric({ type: valueType }) && given.unsigned) || undefined,
    useTz: (valueType === "timestamp" && (given.useTz ?? type === "datetime")) || undefined,
    nativeType: given.nativeType,
    storage: customType?.definition.storage,
  };
  const column = checkDeclaredName(given.name ?? name, "a column");
  return { name, column, spec, options: { ...given, primary, defaultNow }, rules, customType };
}

function expand(key: string, entry: Schema[string]): Declaration[] {
  const [definition, options = {}] = mixinIn(entry) ?? [];
  if (!definition) return [declare(key, entry as Column)];
  return Object.entries(definition.columnsFor(key, options)).map(([name, one]) => ({
    ...declare(name, one),
    mixin: definition.name,
  }));
}

/** The columns that a schema declares, in order. */
export function declarationsOf(model: string, schema: Schema): Declaration[] {
  const declarations: Declaration[] = [];
  for (const [key, entry] of Object.entries(schema)) {
    if (entry instanceof RelationDeclaration) continue;
    if (!(entry instanceof Column || entry instanceof MixinDeclaration || entry instanceof CustomMixin)) {
      throw new ConfigurationError(`${model}.schema.${key} must be made by column(), relation() or mixin().`);
    }
    for (const declaration of expand(key, entry)) {
      if (declarations.some(({ name, column }) => name === declaration.name || column === declaration.column)) {
        throw new ConfigurationError(`${model}.schema declares ${declaration.column} twice. Keep one declaration.`);
      }
      const literal = literalDefault(declaration);
      if (literal instanceof CastError)
        throw new ConfigurationError(`The default of ${model}.${key} ${literal.reason}.`);
      declarations.push(declaration);
    }
  }
  return declarations;
}

/** The default when it is a fixed value, converted to the column's type. */
export function literalDefault({ options, spec }: Declaration): unknown {
  const value = options.default;
  return value === undefined || value instanceof Raw || typeof value === "function"
    ? undefined
    : convertToStore(value, spec);
}

export function currentTime(now: number): Date {
  return new Date(now);
}

/** What fills the column of a new row that leaves it out, when that is not the database's job. */
export function defaultMaker(declaration: Declaration): ((now: number) => unknown) | undefined {
  const { options, spec } = declaration;
  const given = options.default;
  if (typeof given === "function") return () => given();
  const literal = literalDefault(declaration);
  if (literal !== undefined) return () => copy(literal);
  if (options.defaultNow) return currentTime;
  if (options.primary && spec.type === "uuid") return () => crypto().randomUUID();
  return options.primary && spec.type === "objectId" ? newObjectId : undefined;
}

let objectIdSeed: { process: string; counter: number } | undefined;

// MongoDB's layout, made here because SQL models can have such keys without the mongodb package.
function newObjectId(): string {
  objectIdSeed ??= { process: crypto().randomBytes(5).toString("hex"), counter: crypto().randomInt(2 ** 23) };
  objectIdSeed.counter = (objectIdSeed.counter + 1) % 2 ** 24;
  const seconds = Math.floor(Date.now() / 1000)
    .toString(16)
    .padStart(8, "0");
  return seconds + objectIdSeed.process + objectIdSeed.counter.toString(16).padStart(6, "0");
}
