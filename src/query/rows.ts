import { MassAssignmentError, ValidationError } from "../errors.js";
import { isNil, isPlainObject, type Values } from "../schema/data.js";
import { show } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { isIncrementing } from "../schema/spec.js";
import { brokenRules } from "../schema/validation.js";
import { CastError, convertToStore } from "../schema/values.js";
import type { Attribute, TableMetadata } from "./table-metadata.js";

// A "row" here is an object of values by attribute name.

export function checkData(source: TableMetadata, data: unknown): Values {
  if (isPlainObject(data)) return data;
  // An instance of a request class is data too.
  if (typeof data === "object" && data !== null && !Array.isArray(data) && !(data instanceof Promise))
    return { ...data };
  throw new MassAssignmentError(
    "",
    `The data for ${source.label} must be an object, not ${Array.isArray(data) ? "an array" : show(data)}.`,
  );
}

export function attributeNamed(source: TableMetadata, name: string): Attribute {
  const attribute = source.isSchemaless ? source.attribute(name) : source.attributes.get(name);
  if (attribute) return attribute;
  throw new MassAssignmentError(
    name,
    `${source.label} has no column ${show(name)}. Its columns are ${[...source.attributes.keys()].join(", ")}.`,
  );
}

/** The value as its column holds it, or a Refusal. */
export function toStored({ cast, field }: Attribute, value: unknown): unknown {
  if (value instanceof Raw) return new CastError("cannot be raw SQL here; use a query's update()");
  return convertToStore(cast && value !== null ? cast.set(value) : value, field.spec);
}

/** The value of a new row: the one given, or else the attribute's default. */
export function orDefault({ makeDefault, cast, field }: Attribute, given: unknown, now: number): unknown {
  if (!makeDefault || !(given === undefined || (given === null && field.isKey))) return given;
  const value = makeDefault(now);
  return cast && !cast.isRandom && value !== null ? cast.get(value) : value;
}

export function fillDefaults(source: TableMetadata, row: Values, now: number): void {
  for (const attribute of source.attributeList)
    if (attribute.makeDefault) row[attribute.name] = orDefault(attribute, row[attribute.name], now);
}

/** Whether the database works out the default. */
export function isComputed({ declaration }: Attribute): boolean {
  return declaration?.options.default instanceof Raw;
}

export function isMissing(attribute: Attribute, value: unknown, isNew: boolean): boolean {
  const { spec } = attribute.field;
  if (!isNil(value) || !spec.notNull || (isNew && isIncrementing(spec))) return false;
  return value === null || (isNew && !isComputed(attribute));
}

type Errors = Record<string, string[]>;

function convertAll(source: TableMetadata, row: Values, stored: Values): Errors | undefined {
  let errors: Errors | undefined;
  for (const name of Object.keys(row)) {
    if (row[name] === undefined) continue;
    const value = toStored(attributeNamed(source, name), row[name]);
    if (value instanceof CastError) errors = { ...errors, [name]: [`${name} ${value.reason}`] };
    else stored[name] = value;
  }
  return errors;
}

function addMissing(source: TableMetadata, row: Values, isNew: boolean, found: Errors | undefined): Errors | undefined {
  let errors = found;
  // Only a null can be missing from an update.
  if (!isNew && !Object.values(row).includes(null)) return errors;
  for (const attribute of source.attributeList) {
    const { name } = attribute;
    if (isMissing(attribute, row[name], isNew)) errors = { ...errors, [name]: [`${name} is required`] };
  }
  return errors;
}

/** Converts a row for its columns. Throws a ValidationError that lists every value that does not fit. */
export function storedRow(source: TableMetadata, row: Values, isNew: boolean): Values {
  const stored: Values = {};
  const errors = addMissing(source, row, isNew, convertAll(source, row, stored));
  if (errors) throw new ValidationError(source.label, errors);
  return stored;
}

/** Runs the `validate()` rules: all for a new row, else those of the values given. `context` is the whole row. */
export async function checkRules(
  source: TableMetadata,
  row: Values,
  isNew: boolean,
  context: Values = row,
): Promise<void> {
  const stored: Values = {};
  let errors = convertAll(source, row, stored);
  for (const { name, declaration, field, cast } of source.attributes.values()) {
    if (!declaration?.rules.length || errors?.[name] || (!isNew && row[name] === undefined)) continue;
    const messages = await brokenRules(name, cast ? row[name] : stored[name], field.spec, declaration.rules, context);
    if (messages.length > 0) errors = { ...errors, [name]: messages };
  }
  // A hook may still fill a missing value, so those are only listed along with other faults.
  if (errors) throw new ValidationError(source.label, { ...addMissing(source, row, isNew, undefined), ...errors });
}
