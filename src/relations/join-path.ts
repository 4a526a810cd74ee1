import { allOf, type Condition, type Field, NOTHING, type Select, type ThroughTable } from "../drivers/ast.js";
import { InvalidQueryError } from "../errors.js";
import { getRawAttribute } from "../model/attributes.js";
import { type BaseModel, isStored } from "../model/base-model.js";
import type { ModelMeta } from "../model/meta.js";
import { Reader, withColumns } from "../query/reader.js";
import type { Attribute, TableMetadata } from "../query/table-metadata.js";
import { chunked, groupBy, identityOf, isNil } from "../schema/data.js";
import { CastError, convert } from "../schema/values.js";

/** A table between a relation's owner and its results. Its fields use the table's own name. */
export interface JoinStep {
  readonly source: TableMetadata;
  readonly alias: string;
  /** Equals the column before it on the route. */
  readonly entry: Field;
  /** Equals the column after it. */
  readonly exit: Field;
  readonly where: Condition | undefined;
}

/** How every kind of relation gets from its owner to its results. */
export interface JoinPath {
  readonly ownerKey: Attribute;
  readonly steps: readonly JoinStep[];
  /** The column of the results at which the route ends. */
  readonly relatedKey: Field;
}

export function aliased(field: Field, { alias }: JoinStep): Field {
  return field.table === alias ? field : { ...field, table: alias };
}

/** The column that holds the owner's key. */
export function ownerKeyColumn({ steps: [first], relatedKey }: JoinPath): Field {
  return first ? aliased(first.entry, first) : relatedKey;
}

export function throughTables({ steps, relatedKey }: JoinPath): ThroughTable[] | undefined {
  if (steps.length === 0) return undefined;
  return steps.map((step, i) => {
    const next = steps[i + 1];
    const table = step.alias === step.source.table.name ? step.source.table : { ...step.source.table, as: step.alias };
    return {
      table,
      where: step.where,
      key: aliased(step.exit, step),
      next: next ? aliased(next.entry, next) : relatedKey,
    };
  });
}

/** A name for a table that nothing else on the route has. */
export function freeAlias(table: string, taken: readonly string[]): string {
  return taken.includes(table) ? `${table.slice(0, 40)}_step_${taken.length}` : table;
}

/** An owner's value for a key. Null when it has none. */
export function keyOf(owner: ModelMeta, model: BaseModel, { name, cast }: Attribute): unknown {
  const value = getRawAttribute(owner.info, model, name);
  if (value === undefined && isStored(model) && !owner.isSchemaless)
    throw new InvalidQueryError(`This relation needs ${owner.label}.${name}. Add it to select().`);
  return isNil(value) ? null : cast ? cast.set(value) : value;
}

/** The distinct keys in a column's own type. One that the column cannot hold matches nothing. */
export function keysFor({ spec }: Field, keys: Iterable<unknown>): unknown[] {
  const found = new Map<unknown, unknown>();
  for (const key of keys) {
    const value = key === null ? null : convert(key, spec);
    if (value !== null && !(value instanceof CastError))
      found.set(typeof value === "object" ? identityOf(value) : value, value);
  }
  return [...found.values()];
}

export function holdsOneOf(left: Field, values: readonly unknown[]): Condition {
  if (values.length === 0) return NOTHING;
  return values.length === 1 ? { kind: "compare", left, op: "=", value: values[0] } : { kind: "in", left, values };
}

/** Copies of a query that together cover these keys, each within the engine's limits. With no keys given, the query itself. */
export function forKeys(
  source: TableMetadata,
  query: Select,
  field: Field,
  keys: Iterable<unknown> | undefined,
): Select[] {
  if (!keys) return [query];
  return chunked(keysFor(field, keys), source.connection.capabilities.maxKeys).map((part) => ({
    ...query,
    where: allOf([query.where, holdsOneOf(field, part)]),
  }));
}

/** One way through a route's steps. */
export interface KeyMapping {
  readonly start: unknown;
  readonly end: unknown;
  /** The last step's values of the columns that were asked for. */
  readonly carried: readonly unknown[];
}

/** Follows the steps one query at a time, for a route that crosses connections. */
export async function followSteps(
  { steps }: JoinPath,
  keys: readonly unknown[] | undefined,
  carry: readonly Field[] = [],
): Promise<KeyMapping[]> {
  let trails: KeyMapping[] | undefined;
  for (const step of steps) {
    const { source, entry, exit, where } = step;
    const query = withColumns({ from: source.table, columns: [], where }, [
      entry,
      exit,
      ...(step === steps.at(-1) ? carry : []),
    ]);
    const parts = forKeys(source, query, entry, trails?.map(({ end }) => end) ?? keys);
    const rows = (await Promise.all(parts.map((part) => new Reader(source).tuples(part)))).flat();
    const byEntry = groupBy(rows, ([value]) => identityOf(value));
    trails = trails
      ? trails.flatMap(({ start, end }) =>
          (end === null ? [] : (byEntry.get(identityOf(end)) ?? [])).map(([, next, ...carried]) => ({
            start,
            end: next,
            carried,
          })),
        )
      : rows.map(([start, end, ...carried]) => ({ start, end, carried }));
  }
  return trails ?? [];
}
