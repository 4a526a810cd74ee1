import { ConfigurationError, DataError } from "../errors.js";
import type { MetaPlugin } from "../model/meta.js";
import type { Attribute, Cast } from "../query/table-metadata.js";
import { CastError, convert } from "../schema/column-types.js";
import { checkPlainName } from "../schema/naming.js";
import {
  type ColumnSpec,
  FLAG,
  FLOAT,
  isInteger,
  isNumeric,
  isText,
  JSON_VALUE,
  TEXT,
  UNTYPED,
} from "../schema/spec.js";

import { decrypt, encrypt } from "./encryption.js";

/** What a `casts` map can give for an attribute. */
export type CastDefinition =
  | "boolean"
  | "bool"
  | "int"
  | "integer"
  | "float"
  | "number"
  | "string"
  | "json"
  | "array"
  | "object"
  | "date"
  | "datetime"
  | `decimal:${number}`
  | "encrypted"
  | "encrypted:json"
  | Cast<never, never>
  | (new () => unknown);

const INT: ColumnSpec = { type: "int" };
const INSTANT: ColumnSpec = { type: "timestamp" };
const TARGETS = new Map<string, ColumnSpec>(
  Object.entries({
    boolean: FLAG,
    bool: FLAG,
    int: INT,
    integer: INT,
    float: FLOAT,
    number: FLOAT,
    string: TEXT,
    json: JSON_VALUE,
    array: JSON_VALUE,
    object: JSON_VALUE,
    date: INSTANT,
    datetime: INSTANT,
  }),
);

function converter(model: string, name: string, target: ColumnSpec): (value: unknown) => unknown {
  return (value) => {
    const converted = convert(value, target);
    if (converted instanceof CastError) throw converted.toError(model, name);
    return converted;
  };
}

function builtIn(
  model: string,
  { name, field: { spec } }: Attribute,
  target: ColumnSpec,
  keepsObjects: boolean,
): Cast | undefined {
  if (
    spec.type === target.type ||
    (target === INT && isInteger(spec) && spec.type !== "bigint") ||
    (target === TEXT && isText(spec))
  )
    return undefined;
  const checked = converter(model, name, target);
  if (target === JSON_VALUE) {
    return {
      get: (stored) => (typeof stored === "string" ? JSON.parse(stored) : stored),
      set: (value) => (keepsObjects ? checked(value) : JSON.stringify(checked(value))),
    };
  }
  return {
    get(stored) {
      const value = convert(stored, target);
      if (value instanceof CastError) throw new DataError(`the stored value ${value.reason}`);
      return value;
    },
    set(given) {
      const value = checked(given);
      if (typeof value === "boolean" && isNumeric(spec)) return Number(value);
      return isText(spec) ? (value instanceof Date ? value.toISOString() : String(value)) : value;
    },
  };
}

function encrypted(model: string, { name, field: { spec } }: Attribute, isJson: boolean): Attribute["cast"] {
  if (!isText(spec) && spec.type !== "native")
    throw new ConfigurationError(`${model}.${name} is encrypted, so its column must be text.`);
  const checked = converter(model, name, isJson ? JSON_VALUE : TEXT);
  return {
    isRandom: true,
    get: (stored) => (isJson ? JSON.parse(decrypt(String(stored))) : decrypt(String(stored))),
    set: (value) => encrypt(isJson ? JSON.stringify(checked(value)) : (checked(value) as string)),
  };
}

/** Converts attributes on their way from and to their columns, by the instance's `casts` or the class's. */
export const casts: MetaPlugin = (meta) => {
  const { info, label } = meta;
  const all = Object.assign(
    {},
    ...info.lineage.map(({ type }) => type.casts),
    Reflect.get(info.prototypeInstance, "casts"),
  ) as Record<string, unknown>;
  for (const [name, definition] of Object.entries(all)) {
    const attribute =
      meta.attributes.get(name) ??
      (meta.isSchemaless ? meta.add(checkPlainName(name, "a column"), UNTYPED) : undefined);
    if (!attribute) throw new ConfigurationError(`${label} casts "${name}", which its schema lacks.`);
    if (attribute.declaration?.customType)
      throw new ConfigurationError(`${label}.${name} has a column type of its own, so it cannot have a cast too.`);
    const scale = /^decimal:(\d+)$/.exec(String(definition))?.[1];
    const target = scale ? ({ type: "decimal", scale: Number(scale) } as const) : TARGETS.get(definition as string);
    attribute.castType = definition === "encrypted" ? "text" : definition === "encrypted:json" ? "json" : target?.type;
    if (target)
      attribute.cast = builtIn(
        label,
        attribute,
        target,
        attribute.field.spec.type === "native" && !meta.connection.capabilities.sql,
      );
    else if (definition === "encrypted" || definition === "encrypted:json")
      attribute.cast = encrypted(label, attribute, definition !== "encrypted");
    else {
      const cast = (
        typeof definition === "function" ? Reflect.construct(definition, []) : definition
      ) as Partial<Cast> | null;
      if (typeof cast?.get !== "function" || typeof cast.set !== "function") {
        throw new ConfigurationError(
          `The cast of ${label}.${name} must have get and set, or be one of ${[...TARGETS.keys()].join(", ")}, decimal:2, encrypted, encrypted:json.`,
        );
      }
      attribute.cast = cast as Cast;
    }
  }
};
