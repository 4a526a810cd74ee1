import { crypto } from "../builtins.js";
import { ConfigurationError } from "../errors.js";
import { aliasedSpec, Column, type ColumnOptions, CustomMixin, MixinDeclaration, mixinIn } from "./column.js";
import { CastError, convertToStore } from "./column-types.js";
import type { CustomColumnType } from "./custom-type.js";
import { copy } from "./data.js";
import { newObjectId, newUlid, newUuidV7 } from "./ids.js";
import { checkDeclaredName } from "./naming.js";
import { Raw } from "./raw.js";
import { RelationDeclaration } from "./relation.js";
import { arrayOf, type ColumnSpec, isIncrementing, isNumeric } from "./spec.js";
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
  readonly isUlid?: boolean;
  readonly customType?: CustomColumnType;
}

export function declare(name: string, declared: Column): Declaration {
  const { type, length, options: given, rules, customType } = declared;
  const aliased = aliasedSpec(type);
  const { type: held } = aliased;
  const primary = given.primary ?? isIncrementing(aliased);
  const defaultNow =
    held === "timestamp" &&
    given.default === undefined &&
    (given.defaultNow ?? (type === "timestamp" && !given.array && !given.generated));
  const isTime = held === "timestamp" || held === "time";
  const scalar: ColumnSpec = {
    ...aliased,
    notNull: primary || given.notNull || isIncrementing(aliased) || undefined,
    length:
      aliased.length ??
      (held === "string" ? (length ?? 255) : type === "binary" || type === "vector" ? length : undefined),
    precision:
      type === "decimal"
        ? (given.precision ?? length ?? 10)
        : isTime && given.precision !== 3
          ? given.precision
          : undefined,
    scale: type === "decimal" ? (given.scale ?? 2) : undefined,
    values: type === "enum" ? given.values : undefined,
    unsigned: (isNumeric(aliased) && given.unsigned) || undefined,
    useTz: (held === "timestamp" && (given.useTz ?? type === "datetime")) || undefined,
    wide: given.wide || undefined,
    nativeType: given.nativeType,
    storage: given.storage ?? customType?.definition.storage,
    format: given.format,
    caseInsensitive: given.caseInsensitive || undefined,
    collation: given.collation,
  };
  const spec = given.array ? arrayOf(scalar) : scalar;
  const column = checkDeclaredName(given.name ?? name, "a column");
  return { name, column, spec, isUlid: type === "ulid", options: { ...given, primary, defaultNow }, rules, customType };
}

function expand(key: string, entry: Schema[string]): Declaration[] {
  const [definition, options = {}] = mixinIn(entry) ?? [];
  if (!definition) return [declare(key, entry as Column)];
  return Object.entries(definition.columnsFor(key, options)).map(([name, one]) => ({
    ...declare(name, one),
    mixin: definition.name,
  }));
}

function isVirtual(entry: unknown): entry is Column {
  return entry instanceof Column && entry.isVirtual;
}

/** The attributes of a schema that have no column. */
export function virtualsOf(schema: Schema): Declaration[] {
  return Object.entries(schema).flatMap(([name, entry]) => (isVirtual(entry) ? [declare(name, entry)] : []));
}

/** The columns that a schema declares, in order. */
export function declarationsOf(model: string, schema: Schema): Declaration[] {
  const declarations: Declaration[] = [];
  for (const [key, entry] of Object.entries(schema)) {
    if (entry instanceof RelationDeclaration || isVirtual(entry)) continue;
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
  if (options.defaultNow || options.touchOnUpdate) return currentTime;
  if (options.primary && declaration.isUlid) return newUlid;
  if (spec.type === "uuid" && (options.primary || options.version))
    return options.version === 7 ? newUuidV7 : () => crypto().randomUUID();
  return options.primary && spec.type === "objectId" ? newObjectId : undefined;
}
