import { ConfigurationError, InvalidQueryError } from "../errors.js";
import { toObject } from "../mixins/serialization.js";
import { BaseModel, peekRelations } from "../model/base-model.js";
import { infoOf } from "../model/classes.js";

import { isNil, isPlainObject, mapValues, setOwn, type Values } from "../schema/data.js";
import { formatDecimal, parseDecimal } from "../schema/decimal.js";
import { definitionOf, type Entry, refuseHidden, type SerializerDefinition } from "./definition.js";

const MAX_DEPTH = 50;

function plain(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return typeof value === "bigint" ? String(value) : (value ?? null);
  if (value instanceof Date) return value.toISOString();
  if (Array.isArray(value)) return value.map(plain);
  if (Buffer.isBuffer(value)) return value.toString("base64");
  if (value instanceof BaseModel || isPlainObject(value))
    return mapValues(value instanceof BaseModel ? toObject(value) : value, plain);
  return "toJSON" in value && typeof value.toJSON === "function" ? plain(value.toJSON("")) : value;
}

/** Rounds half away from zero, on the digits as written. A decimal stays text. */
function rounded(value: unknown, precision: number): unknown {
  const decimal = typeof value === "number" || typeof value === "string" ? parseDecimal(String(value)) : undefined;
  if (!decimal) return value;
  const { units, scale } = decimal;
  const divisor = 10n ** BigInt(Math.max(0, scale - precision));
  const text = formatDecimal(
    { units: (units + (units < 0n ? -divisor : divisor) / 2n) / divisor, scale: Math.min(scale, precision) },
    precision,
  );
  return typeof value === "number" ? Number(text) : text;
}

function propertyOf(source: unknown, name: string): unknown {
  if (!(source instanceof BaseModel)) return isNil(source) ? undefined : (source as Values)[name];
  const info = infoOf(source.constructor);
  refuseHidden(info, name);
  if (!info.relations.has(name)) return Reflect.get(source, name);
  const loaded = peekRelations(source)?.[name];
  if (loaded === undefined)
    throw new InvalidQueryError(
      `A serializer needs ${info.type.name}.${name}, which is not loaded. Add preloadFor() to the query.`,
    );
  return loaded;
}

function nested(choice: unknown, source: unknown, passthrough: unknown, depth: number): Values {
  return renderWith(
    definitionOf(choice, source instanceof BaseModel ? infoOf(source.constructor) : undefined),
    source,
    passthrough,
    depth,
  );
}

function outputOf(entry: Entry, source: unknown, passthrough: unknown, depth: number): unknown {
  if (entry.compute) return plain(entry.compute(source, passthrough));
  const value = entry.path.reduce(propertyOf, source) ?? entry.default;
  if (entry.kind === "attribute") return plain(entry.precision === undefined ? value : rounded(value, entry.precision));
  if (entry.kind === "one") return isNil(value) ? null : nested(entry.serializer, value, passthrough, depth + 1);
  return ((value ?? []) as unknown[]).map((item) => nested(entry.serializer, item, passthrough, depth + 1));
}

export function renderWith(
  { entries }: SerializerDefinition,
  source: unknown,
  passthrough: unknown,
  depth: number,
): Values {
  if (depth > MAX_DEPTH) throw new ConfigurationError("Serializers render each other without end.");
  const result: Values = {};
  for (const entry of entries) {
    const value = outputOf(entry, source, passthrough, depth);
    if (!entry.flatten) setOwn(result, entry.as, value);
    else for (const [key, item] of Object.entries(value ?? {})) setOwn(result, key, item);
  }
  return result;
}

/** Renders models with the serializer that their class has under a name. Under inheritance each gets its own class's. */
export function serialize(model: { readonly "~model": true }, name?: string, passthrough?: object): Values;
export function serialize(
  models: readonly { readonly "~model": true }[],
  name?: string,
  passthrough?: object,
): Values[];
export function serialize(source: unknown, name: unknown = "default", passthrough: object = {}): unknown {
  return Array.isArray(source)
    ? source.map((model) => nested(name, model, passthrough, 0))
    : nested(name, source, passthrough, 0);
}
