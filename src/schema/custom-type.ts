import { ConfigurationError, messageOf } from "../errors.js";
import type { Column, ColumnType } from "./column.js";
import type { ColumnTypeDefinition } from "./column-types.js";
import { CastError } from "./column-types.js";
import type { Values } from "./data.js";
import { show } from "./naming.js";
import type { SqlStorage } from "./spec.js";

/** A column type of your own. It is held in a built-in one, which gives it its place on every engine. */
export interface CustomTypeDefinition<Value, Stored> extends Pick<ColumnTypeDefinition<Value>, "equals"> {
  /** For messages, and for `model:show`. */
  readonly name: string;
  /** The built-in column that holds it, such as `column("bigint")`. The database compares and sorts these values. */
  readonly base: Column<Exclude<ColumnType, "timestamps" | "softDeletes">, Stored>;
  /** The type in each SQL engine, where it is not the base's: `{ postgres: "INET" }`. Migrations record it. */
  readonly storage?: SqlStorage;
  /** Makes a value of what a caller gave, which is never null. Throw an Error that says what is needed. */
  convert(input: unknown): Value;
  toDatabase(value: Value): NoInfer<Stored>;
  fromDatabase(stored: NoInfer<Stored>): Value;
  /** The value in JSON, for OpenAPI. */
  readonly jsonSchema?: Values;
}

/** What `defineColumnType` gives, and `column()` takes. */
export class CustomColumnType<Value = unknown> {
  /** Carries the attribute's type; never set. */
  declare readonly "~value": Value;

  /** @internal */
  constructor(readonly definition: CustomTypeDefinition<unknown, unknown>) {}

  /** @internal A value as its base column takes it, or a CastError. */
  toDatabase(input: unknown): unknown {
    const { definition } = this;
    try {
      return definition.toDatabase(definition.convert(input));
    } catch (error) {
      return new CastError(messageOf(error));
    }
  }
}

const REQUIRED_FUNCTIONS = ["convert", "toDatabase", "fromDatabase"] as const;
const SETTINGS = ["name", "base", "storage", "equals", "jsonSchema", ...REQUIRED_FUNCTIONS];

/**
 * Defines a column type: its conversion, storage, comparison, JSON schema and TypeScript type.
 *
 * @example
 * const url = defineColumnType({
 *   name: "url",
 *   base: column("string", 2000),
 *   convert: (input) => new URL(String(input)),
 *   toDatabase: (value) => value.href,
 *   fromDatabase: (text) => new URL(text),
 * });
 * class Site extends Model {
 *   static schema = { home: column(url, { notNull: true }) };
 * }
 */
export function defineColumnType<Value, Stored>(
  definition: CustomTypeDefinition<Value, Stored>,
): CustomColumnType<Value> {
  const { name, base, storage = {} } = definition;
  const refuse = (problem: string): never => {
    throw new ConfigurationError(`The column type ${show(name)} ${problem}.`);
  };
  const unknown = Object.keys(definition).find((key) => !SETTINGS.includes(key));
  if (unknown) refuse(`has no setting "${unknown}". Its settings are ${SETTINGS.join(", ")}`);
  if (typeof name !== "string" || !name) refuse("needs a name");
  const isBuiltIn = typeof base?.type === "string" && !/^(timestamps|softDeletes)$/.test(base.type);
  if (!isBuiltIn || base.customType) refuse('needs a built-in column as its base, such as column("bigint")');
  for (const key of REQUIRED_FUNCTIONS) if (typeof definition[key] !== "function") refuse(`needs the function ${key}`);
  checkStorage(storage, name);
  return new CustomColumnType(definition as CustomTypeDefinition<unknown, unknown>);
}

export function checkStorage(storage: SqlStorage, owner: string): SqlStorage {
  for (const [engine, type] of Object.entries(storage)) {
    if (
      !["sqlite", "postgres", "mysql"].includes(engine) ||
      typeof type !== "string" ||
      !/^[\p{L}\w ,.()[\]"]+$/u.test(type)
    )
      throw new ConfigurationError(`The storage of ${show(owner)} takes a type's name for sqlite, postgres or mysql.`);
  }
  return storage;
}

export function checkCollation(collation: SqlStorage, owner: string): SqlStorage {
  for (const [engine, name] of Object.entries(collation)) {
    if (!["sqlite", "postgres", "mysql"].includes(engine) || typeof name !== "string" || !/^[\w.@-]+$/.test(name))
      throw new ConfigurationError(`The collation of ${show(owner)} takes a name for sqlite, postgres or mysql.`);
  }
  return collation;
}
