import type { Insert } from "../drivers/ast.js";
import { UnsupportedError, ValidationError } from "../errors.js";
import { currentTime } from "../schema/attributes.js";
import { isNil } from "../schema/data.js";
import { Raw } from "../schema/raw.js";
import { isIncrementing } from "../schema/spec.js";
import { CastError, converterFor } from "../schema/values.js";
import { attributeNamed, isMissing, orDefault, toStored } from "./rows.js";
import type { Attribute, NewRow, TableMetadata } from "./table-metadata.js";

// New rows hold their values by position, which is several times faster than by name.

/** The attributes of new rows that have these names. A source with a schema always has the same ones. */
export function attributesFor(source: TableMetadata, names: () => Iterable<string>): readonly Attribute[] {
  if (!source.isSchemaless) return source.attributeList;
  return [...new Set([...source.attributes.keys(), ...names()])].map((name) => attributeNamed(source, name));
}

/** Gives what a new row stores for one attribute, or a Refusal. */
type Filler = (given: unknown, now: Date) => unknown;

const fillersByList = new WeakMap<readonly Attribute[], Filler[]>();

function fillerFor(attribute: Attribute): Filler {
  const { cast, makeDefault, field } = attribute;
  const convert = converterFor(field.spec);
  const isStamp = makeDefault === currentTime && !cast && field.spec.type === "timestamp";
  return (given, now) => {
    if (!isNil(given) && !cast && !(given instanceof Raw)) return convert(given);
    // Stored values are never changed, so the rows of one write can share their time.
    if (given === undefined && isStamp) return now;
    const value = orDefault(attribute, given, now.getTime());
    const stored = value === undefined ? undefined : toStored(attribute, value);
    if (!(stored instanceof CastError) && isMissing(attribute, value, true)) return new CastError("is required");
    return stored === null && isIncrementing(field.spec) ? undefined : stored;
  };
}

/** Adds the defaults, and converts. Throws a ValidationError that lists every value of a row that does not fit. */
export function newRows(
  source: TableMetadata,
  attributes: readonly Attribute[],
  given: readonly (readonly unknown[])[],
  now: number,
): NewRow[] {
  const fillers = fillersByList.get(attributes) ?? attributes.map(fillerFor);
  if (!source.isSchemaless) fillersByList.set(attributes, fillers);
  const time = new Date(now);
  return given.map((values) => {
    let errors: Record<string, string[]> | undefined;
    const row = fillers.map((fill, i) => {
      const stored = fill(values[i], time);
      if (stored instanceof CastError) {
        const { name } = attributes[i] as Attribute;
        errors = { ...errors, [name]: [`${name} ${stored.reason}`] };
      }
      return stored;
    });
    if (errors) throw new ValidationError(source.label, errors);
    return row;
  });
}

async function send(
  source: TableMetadata,
  attributes: readonly Attribute[],
  rows: readonly NewRow[],
  conflict: Insert["conflict"],
): Promise<number> {
  const { connection, table } = source;
  const generated = source.key.find(({ field }) => isIncrementing(field.spec));
  const at = generated ? attributes.indexOf(generated) : -1;
  const keyless = generated ? rows.filter((row) => row[at] === undefined) : [];
  if (keyless.length > 0 && keyless.length < rows.length) {
    // Given keys go first, so that the generated ones start above them.
    const keyed = rows.filter((row) => row[at] !== undefined);
    return connection.atomic(
      async () =>
        (await send(source, attributes, keyed, conflict)) + (await send(source, attributes, keyless, conflict)),
    );
  }
  const fields = attributes.map(({ field }) => field);
  const { count, keys } = await connection.insert({ into: table, fields, rows, generated: generated?.field, conflict });
  if (keys && !conflict) for (let i = 0; i < keyless.length; i++) (keyless[i] as NewRow)[at] = keys[i];
  return count;
}

export function checkConflictAllowed({ aroundInsert, label }: TableMetadata): void {
  if (aroundInsert)
    throw new UnsupportedError(
      `${label} is sortable, and skipping or updating rows would leave gaps in its positions.`,
    );
}

/** Inserts rows, all or none, and writes generated keys into them. Gives how many were new. */
export function insertRows(
  source: TableMetadata,
  attributes: readonly Attribute[],
  rows: readonly NewRow[],
  conflict?: Insert["conflict"],
): Promise<number> {
  if (rows.length === 0) return Promise.resolve(0);
  if (!source.aroundInsert) return send(source, attributes, rows, conflict);
  if (conflict) checkConflictAllowed(source);
  return source.aroundInsert(rows, () => send(source, attributes, rows, conflict));
}
