import type { Insert } from "../drivers/description.js";
import { UnsupportedError, ValidationError } from "../errors.js";
import { isIncrementing } from "../schema/spec.js";
import { Refusal } from "../schema/values.js";
import { isMissing, orDefault, toStored, writable } from "./rows.js";
import type { Attribute, NewRow, Source } from "./source.js";

// New rows hold their values by position, which is several times faster than by name.

/** The attributes of new rows that have these names. A source with a schema always has the same ones. */
export function attributesFor(source: Source, names: () => Iterable<string>): readonly Attribute[] {
  if (!source.isOpen) return source.listed;
  return [...new Set([...source.attributes.keys(), ...names()])].map((name) => writable(source, name));
}

/** Adds the defaults, and converts. Throws a ValidationError that lists every value that does not fit. */
export function newRow(
  source: Source,
  attributes: readonly Attribute[],
  given: readonly unknown[],
  now: number,
): NewRow {
  let errors: Record<string, string[]> | undefined;
  const row = attributes.map((attribute, i) => {
    const value = orDefault(attribute, given[i], now);
    const stored = value === undefined ? undefined : toStored(attribute, value);
    const fault =
      stored instanceof Refusal ? stored.reason : isMissing(attribute, value, true) ? "is required" : undefined;
    if (fault) errors = { ...errors, [attribute.name]: [`${attribute.name} ${fault}`] };
    return stored === null && isIncrementing(attribute.field.spec) ? undefined : stored;
  });
  if (errors) throw new ValidationError(source.label, errors);
  return row;
}

async function send(
  source: Source,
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

/** Inserts rows, all or none, and writes generated keys into them. Gives how many were new. */
export function insertRows(
  source: Source,
  attributes: readonly Attribute[],
  rows: readonly NewRow[],
  conflict?: Insert["conflict"],
): Promise<number> {
  if (rows.length === 0) return Promise.resolve(0);
  if (!source.aroundInsert) return send(source, attributes, rows, conflict);
  if (conflict)
    throw new UnsupportedError(
      `${source.label} is sortable, and skipping or updating rows would leave gaps in its positions.`,
    );
  return source.aroundInsert(rows, () => send(source, attributes, rows, conflict));
}
