import type { Row } from "../drivers/ast.js";
import { MassAssignmentError, ValidationError } from "../errors.js";
import { currentTime } from "../schema/attributes.js";
import { CastError, convertToStore } from "../schema/column-types.js";
import type { Values } from "../schema/data.js";
import { isNil, isPlainObject } from "../schema/data.js";
import { show } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { isIncrementing } from "../schema/spec.js";
import { brokenRules } from "../schema/validation.js";

import type { Attribute, NewRow, TableMetadata } from "./table-metadata.js";

// The one pipeline for values that are written: the default, the cast, conversion to the column's type, and validation.
// A "record" holds values by attribute name, and a "row" by position, which is several times faster for many.

const REQUIRED = new CastError("is required");

/** The value as its column holds it, or a CastError. */
export function toStored({ cast, field, declaration }: Attribute, value: unknown): unknown {
  if (value instanceof Raw) return new CastError("cannot be raw SQL here; use a query's update()");
  if (declaration?.customType && value !== null) {
    const stored = declaration.customType.toDatabase(value);
    return stored instanceof CastError ? stored : convertToStore(stored, field.spec);
  }
  return convertToStore(cast && value !== null ? cast.set(value) : value, field.spec);
}

/** The value of a new row: the one given, or else the attribute's default. */
function orDefault({ makeDefault, cast, field }: Attribute, given: unknown, now: number): unknown {
  if (!makeDefault || !(given === undefined || (given === null && field.isKey))) return given;
  const value = makeDefault(now);
  return cast && !cast.isRandom && value !== null ? cast.get(value) : value;
}

/** Whether the database works out the default. */
export function isComputed({ declaration }: Attribute): boolean {
  return declaration?.options.default instanceof Raw;
}

/** Takes one value through the pipeline. `now` is given for a new row. Undefined leaves the column alone. */
function convertValue(attribute: Attribute, given: unknown, now: Date | undefined): unknown {
  const { makeDefault, cast, field } = attribute;
  // Stored values are never changed, so the rows of one write can share their time.
  if (now && given === undefined && makeDefault === currentTime && !cast) return now;
  const value = now ? orDefault(attribute, given, now.getTime()) : given;
  if (value !== null && value !== undefined) return toStored(attribute, value);
  if (now && isIncrementing(field.spec)) return undefined;
  const isMissing = field.spec.notNull && (value === null || (now && !isComputed(attribute)));
  return isMissing ? REQUIRED : value;
}

type Errors = Record<string, string[]>;

function errorsIn(attributes: readonly Attribute[], row: NewRow): Errors {
  return Object.fromEntries(
    attributes.flatMap(({ name }, i) => (row[i] instanceof CastError ? [[name, [`${name} ${row[i].reason}`]]] : [])),
  );
}

/** Converts rows for their columns. Throws a ValidationError that lists every value of a row that does not fit. */
export function convertRows(
  source: TableMetadata,
  attributes: readonly Attribute[],
  rows: readonly Row[],
  now?: Date,
): NewRow[] {
  return rows.map((given) => {
    let isValid = true;
    const row = attributes.map((attribute, i) => {
      const stored = convertValue(attribute, given[i], now);
      if (stored instanceof CastError) isValid = false;
      return stored;
    });
    if (!isValid) throw new ValidationError(source.label, errorsIn(attributes, row));
    return row;
  });
}

/** The attributes of new rows that have these names. A table with a schema always has the same ones. */
export function attributesFor(source: TableMetadata, names: () => Iterable<string>): readonly Attribute[] {
  if (!source.isSchemaless) return source.attributeList;
  return [...new Set([...source.attributes.keys(), ...names()])].map((name) => attributeNamed(source, name));
}

function attributesOfRecord(source: TableMetadata, record: Values, isNew: boolean): Attribute[] {
  const given = Object.keys(record).filter((name) => record[name] !== undefined);
  return (isNew ? [...new Set([...given, ...source.attributes.keys()])] : given).map((name) =>
    attributeNamed(source, name),
  );
}

function ownValues(record: Values, attributes: readonly Attribute[]): unknown[] {
  return attributes.map(({ name }) => (Object.hasOwn(record, name) ? record[name] : undefined));
}

/** As `convertRows`, for the values of one record. */
export function convertRecord(source: TableMetadata, record: Values, isNew = false): Values {
  const attributes = attributesOfRecord(source, record, isNew);
  const [row] = convertRows(source, attributes, [ownValues(record, attributes)], isNew ? new Date() : undefined) as [
    NewRow,
  ];
  const stored: Values = {};
  for (let i = 0; i < row.length; i++) if (row[i] !== undefined) stored[(attributes[i] as Attribute).name] = row[i];
  return stored;
}

/** Runs the `validate()` rules: all for a new record, else those of the values given. `context` is the whole record. */
export async function checkRules(
  source: TableMetadata,
  record: Values,
  isNew: boolean,
  context: Values = record,
): Promise<void> {
  const attributes = attributesOfRecord(source, record, isNew);
  const given = ownValues(record, attributes);
  const row = attributes.map((attribute, i) => convertValue(attribute, given[i], isNew ? new Date() : undefined));
  const broken: Errors = {};
  for (const [i, { name, declaration, field, cast }] of attributes.entries()) {
    if (!declaration?.rules.length || (row[i] instanceof CastError && row[i] !== REQUIRED)) continue;
    const value = cast || isNil(given[i]) ? given[i] : row[i];
    const messages = await brokenRules(name, value, field.spec, declaration.rules, context);
    if (messages.length > 0) broken[name] = messages;
  }
  // A hook may still fill a missing value, so those are only listed along with other faults.
  if (Object.keys(broken).length > 0 || row.some((value) => value instanceof CastError && value !== REQUIRED))
    throw new ValidationError(source.label, { ...errorsIn(attributes, row), ...broken });
}

/** Puts the defaults in a new record, for hooks and rules to see. */
export function fillDefaults(source: TableMetadata, record: Values, now: number): void {
  for (const attribute of source.attributeList)
    if (attribute.makeDefault) record[attribute.name] = orDefault(attribute, record[attribute.name], now);
}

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
