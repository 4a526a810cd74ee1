import type { Field, Insert } from "../drivers/description.js";
import { MassAssignmentError, UnsupportedError, ValidationError } from "../errors.js";
import { isNil, isPlainObject, type Values } from "../schema/data.js";
import { show } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { isIncrementing } from "../schema/spec.js";
import { brokenRules } from "../schema/validation.js";
import { convertToStore, Refusal } from "../schema/values.js";
import type { Attribute, Source } from "./source.js";

// A "row" here is an object of values by attribute name.

export function checkData(source: Source, data: unknown): Values {
  if (isPlainObject(data)) return data;
  // An instance of a request class is data too.
  if (typeof data === "object" && data !== null && !Array.isArray(data) && !(data instanceof Promise))
    return { ...data };
  throw new MassAssignmentError(
    "",
    `The data for ${source.label} must be an object, not ${Array.isArray(data) ? "an array" : show(data)}.`,
  );
}

export function writable(source: Source, name: string): Attribute {
  const attribute = source.isOpen ? source.attribute(name) : source.attributes.get(name);
  if (attribute) return attribute;
  throw new MassAssignmentError(
    name,
    `${source.label} has no column ${show(name)}. Its columns are ${[...source.attributes.keys()].join(", ")}.`,
  );
}

/** The value as its column holds it, or a Refusal. */
export function toStored({ cast, field }: Attribute, value: unknown): unknown {
  if (value instanceof Raw) return new Refusal("cannot be raw SQL here; use a query's update()");
  return convertToStore(cast && value !== null ? cast.set(value) : value, field.spec);
}

export function fillDefaults(source: Source, row: Values, now: number): void {
  for (const { name, fallback, cast, field } of source.attributes.values()) {
    if (!fallback || !(row[name] === undefined || (row[name] === null && field.isKey))) continue;
    const value = fallback(now);
    row[name] = cast && !cast.isRandom && value !== null ? cast.get(value) : value;
  }
}

function isMissing({ field: { spec }, declaration }: Attribute, value: unknown, isNew: boolean): boolean {
  if (!spec.notNull || (isNew && isIncrementing(spec))) return false;
  return value === null || (isNew && value === undefined && !(declaration?.options.default instanceof Raw));
}

type Errors = Record<string, string[]>;

function convertAll(source: Source, row: Values, stored: Values): Errors | undefined {
  let errors: Errors | undefined;
  for (const name of Object.keys(row)) {
    if (row[name] === undefined) continue;
    const value = toStored(writable(source, name), row[name]);
    if (value instanceof Refusal) errors = { ...errors, [name]: [`${name} ${value.reason}`] };
    else stored[name] = value;
  }
  return errors;
}

function addMissing(source: Source, row: Values, isNew: boolean, found: Errors | undefined): Errors | undefined {
  let errors = found;
  for (const attribute of source.attributes.values()) {
    const { name } = attribute;
    if (isMissing(attribute, row[name], isNew)) errors = { ...errors, [name]: [`${name} is required`] };
  }
  return errors;
}

/** Converts a row for its columns. Throws a ValidationError that lists every value that does not fit. */
export function storedRow(source: Source, row: Values, isNew: boolean): Values {
  const stored: Values = {};
  const errors = addMissing(source, row, isNew, convertAll(source, row, stored));
  if (errors) throw new ValidationError(source.label, errors);
  return stored;
}

export function hasRules(source: Source): boolean {
  for (const { declaration } of source.attributes.values()) if (declaration?.rules.length) return true;
  return false;
}

/** Runs the `validate()` rules: all for a new row, else those of the values given. `context` is the whole row. */
export async function checkRules(source: Source, row: Values, isNew: boolean, context: Values = row): Promise<void> {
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

function describeInsert(
  source: Source,
  rows: readonly Values[],
  generated: Attribute | undefined,
  conflict: Insert["conflict"],
): Insert {
  const names = source.isOpen ? new Set(rows.flatMap(Object.keys)) : source.attributes.keys();
  const attributes: Attribute[] = [];
  for (const name of names) {
    const attribute = writable(source, name);
    if (attribute !== generated || !isNil(rows[0]?.[name])) attributes.push(attribute);
  }
  const fields: Field[] = attributes.map(({ field }) => field);
  return {
    into: source.table,
    fields,
    rows: rows.map((row) => attributes.map(({ name }) => row[name])),
    generated: generated?.field,
    conflict,
  };
}

async function send(source: Source, rows: readonly Values[], conflict: Insert["conflict"]): Promise<number> {
  const { connection } = source;
  const generated = source.key.find(({ field }) => isIncrementing(field.spec));
  const keyless = generated ? rows.filter((row) => isNil(row[generated.name])) : [];
  if (!generated || keyless.length === 0)
    return (await connection.insert(describeInsert(source, rows, generated, conflict))).count;
  if (keyless.length < rows.length) {
    // Given keys go first, so that the generated ones start above them.
    const keyed = rows.filter((row) => !isNil(row[generated.name]));
    return connection.atomic(
      async () => (await send(source, keyed, conflict)) + (await send(source, keyless, conflict)),
    );
  }
  const { count, keys } = await connection.insert(describeInsert(source, rows, generated, conflict));
  if (keys && !conflict) for (let i = 0; i < rows.length; i++) (rows[i] as Values)[generated.name] = keys[i];
  return count;
}

/** Inserts converted rows, all or none, and writes generated keys into them. Gives how many were new. */
export function insertRows(source: Source, rows: readonly Values[], conflict?: Insert["conflict"]): Promise<number> {
  if (rows.length === 0) return Promise.resolve(0);
  if (source.aroundInsert && conflict)
    throw new UnsupportedError(
      `${source.label} is sortable, and skipping or updating rows would leave gaps in its positions.`,
    );
  return source.aroundInsert
    ? source.aroundInsert(rows, () => send(source, rows, conflict))
    : send(source, rows, conflict);
}
