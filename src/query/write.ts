import type { Assignment, Field, Insert, Select } from "../drivers/ast.js";
import { isRowByRow, tupleIn, withColumns } from "../drivers/ast.js";
import { resolveLazyConditions } from "../drivers/lazy-conditions.js";
import { tablesOf } from "../drivers/traverse.js";
import { InvalidQueryError, UnsupportedError } from "../errors.js";
import { CastError, convertToStore } from "../schema/column-types.js";
import type { Values } from "../schema/data.js";
import { chunked, listOf } from "../schema/data.js";
import { Raw } from "../schema/raw.js";
import type { ColumnSpec } from "../schema/spec.js";
import { FLOAT, isIncrementing, isNumeric, JSON_VALUE } from "../schema/spec.js";

import { columnRef, fieldOf, rawSql, scalarSubquery } from "./conditions.js";
import { readValues, toAst } from "./execute.js";
import { applyToJson } from "./json-updates.js";
import type { QueryState } from "./state.js";
import { isBuilder, uncached } from "./state.js";
import type { Attribute, NewRow, TableMetadata } from "./table-metadata.js";
import { requiredKey } from "./total-order.js";
import {
  attributeNamed,
  attributesFor,
  checkData,
  checkRules,
  convertRecord,
  convertRows,
  fillDefaults,
} from "./values.js";

// Writes of many rows at once. They run no hooks and ignore `fillable`.

/** What every row that is made through a query gets, such as a relation's foreign key. */
export function presetsOf({ presets, relation, passthrough }: QueryState): Values | undefined {
  const ofRelation = relation?.presets(passthrough);
  return ofRelation ? { ...presets, ...ofRelation } : presets;
}

export function checkIsTable({ isView, label, table }: TableMetadata): void {
  if (table.query) throw new UnsupportedError(`${label} is a subquery, which cannot be written.`);
  if (isView) throw new UnsupportedError(`${label} reads a view, which cannot be written.`);
}

// Inserting.

/** Checks and converts the data of an insert. */
export async function prepareRows(state: QueryState, data: unknown): Promise<[readonly Attribute[], NewRow[]]> {
  const { source } = state;
  const [now, presets] = [new Date(), presetsOf(state)];
  const records = listOf(data).map(
    (one): Values => Object.assign(Object.create(null), checkData(source, one), presets),
  );
  const names = new Set<string>();
  for (const record of records) for (const name in record) if (record[name] !== undefined) names.add(name);
  for (const name of names) attributeNamed(source, name);
  if (source.hasRules) {
    for (const record of records) fillDefaults(source, record, now.getTime());
    for (const record of records) await checkRules(source, { ...record }, true);
  }
  const attributes = attributesFor(source, () => names);
  const rows = records.map((record) => attributes.map(({ name }) => record[name]));
  return [attributes, convertRows(source, attributes, rows, now)];
}

export async function insertRecords(state: QueryState, data: unknown, conflict?: Insert["conflict"]): Promise<number> {
  return insertRows(state.source, ...(await prepareRows(state, data)), conflict);
}

/** Inserts rows, all or none, and writes generated keys into them. Gives how many were new. */
export function insertRows(
  source: TableMetadata,
  attributes: readonly Attribute[],
  rows: readonly NewRow[],
  conflict?: Insert["conflict"],
): Promise<number> {
  checkIsTable(source);
  if (rows.length === 0) return Promise.resolve(0);
  if (!source.aroundInsert) return sendInsert(source, attributes, rows, conflict);
  if (conflict) checkConflictAllowed(source);
  return source.aroundInsert(rows, () => sendInsert(source, attributes, rows, conflict));
}

async function sendInsert(
  source: TableMetadata,
  attributes: readonly Attribute[],
  rows: readonly NewRow[],
  conflict: Insert["conflict"],
): Promise<number> {
  const { connection, table } = source;
  const generated = attributes.find(({ field }) => isIncrementing(field.spec));
  const at = generated ? attributes.indexOf(generated) : -1;
  const keyless = generated ? rows.filter((row) => row[at] === undefined) : [];
  if (keyless.length > 0 && keyless.length < rows.length) {
    // Given keys go first, so that the generated ones start above them.
    const keyed = rows.filter((row) => row[at] !== undefined);
    return connection.atomic(
      async () =>
        (await sendInsert(source, attributes, keyed, conflict)) +
        (await sendInsert(source, attributes, keyless, conflict)),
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

// Updating and deleting.

/** The rows that a write is to change, by their keys. */
export async function targetOfWrite(state: QueryState): Promise<Select> {
  checkIsTable(state.source);
  if (state.from) throw new UnsupportedError("A query with from() or fromSub() cannot update or delete.");
  state.relation?.beforeWrite();
  const ast = await resolveLazyConditions(toAst(state));
  if (!isRowByRow(ast))
    throw new UnsupportedError("A query with groups, distinct() or a union cannot update or delete.");
  return withColumns(
    { ...ast, lock: undefined },
    state.source.key.map(({ field }) => field),
  );
}

function isInsideJson({ field, op }: Assignment): boolean {
  return field.path !== undefined || (op !== "set" && op !== "increment");
}

/** Applies assignments to the matching rows, with what every update sets, and gives their number. */
export async function updateRows(
  state: QueryState,
  assignments: readonly Assignment[],
  now = Date.now(),
): Promise<number> {
  const { source } = state;
  const { connection } = source;
  const set = source.withOnUpdateValues(assignments, now);
  if (!connection.capabilities.documents && set.some(isInsideJson))
    return connection.atomic(() => updateRowByRow(state, set), true);
  if (!set.some(({ subquery }) => subquery)) return connection.update({ target: await targetOfWrite(state), set });
  const values = withColumns(
    { from: source.table, columns: [] },
    set.flatMap(({ subquery }) => subquery ?? []),
  );
  const { columns } = await resolveLazyConditions(values);
  // MySQL refuses a subquery on the table that it changes, and SQLite would let it see rows that have been changed.
  const readsItself = tablesOf(values).filter(({ name }) => name === source.table.name).length > 1;
  if (readsItself || !connection.capabilities.sql) return connection.atomic(() => updateRowByRow(state, set), true);
  const subqueries = columns.map(({ value }) => value);
  const resolved = set.map((one) => (one.subquery ? { ...one, subquery: subqueries.shift() } : one));
  return connection.update({ target: await targetOfWrite(state), set: resolved });
}

/**
 * Locks the rows, works out their values here and writes them back. That is for subqueries that an engine cannot assign,
 * and for JSON in SQL, where the engines' functions disagree at every edge.
 */
async function updateRowByRow(state: QueryState, set: readonly Assignment[]): Promise<number> {
  const { source } = state;
  const { connection, table } = source;
  const key = await requiredKey(source);
  const inside = connection.capabilities.documents ? [] : set.filter(isInsideJson);
  const computed = set.filter(({ subquery }) => subquery);
  const documents = [
    ...new Map(
      inside.map(({ field }): [string, Field] => [field.name, { ...field, path: undefined, spec: JSON_VALUE }]),
    ).values(),
  ];
  const fields = [...documents, ...computed.map(({ field }) => field)];
  const read = withColumns(await targetOfWrite(state), [
    ...key,
    ...documents,
    ...computed.flatMap(({ subquery }) => subquery ?? []),
  ]);
  const rows = await readValues(uncached(state), { ...read, lock: { mode: "update" } });
  for (const row of rows) {
    for (const assignment of inside) {
      const at = key.length + documents.findIndex(({ name }) => name === assignment.field.name);
      row[at] = applyToJson(row[at], assignment);
    }
    for (const [i, { field }] of computed.entries()) {
      const at = key.length + documents.length + i;
      row[at] = row[at] === null ? null : operandFor(state, field.name, row[at], field.spec);
    }
  }
  if (rows.length > 0) await connection.patch({ table, key, fields, rows });
  const plain = set.filter((assignment) => !inside.includes(assignment) && !computed.includes(assignment));
  for (const part of plain.length > 0 ? chunked(rows, connection.capabilities.maxKeys) : []) {
    const where = tupleIn(
      key,
      part.map((row) => row.slice(0, key.length)),
    );
    await connection.update({ target: { from: table, columns: [], where }, set: plain });
  }
  return rows.length;
}

/** Checks and converts the data of an `update`. */
export async function assignmentsOf(state: QueryState, data: unknown): Promise<Assignment[]> {
  const { source } = state;
  const { plain, special } = splitChanges(state, data);
  if (source.hasRules) await checkRules(source, plain, false);
  const converted = Object.entries(convertRecord(source, plain)).map(
    ([name, value]): Assignment => ({ field: attributeNamed(source, name).field, op: "set", value }),
  );
  return [...converted, ...special];
}

/** Updates the matching rows with the data of an `update`, and with `operations` such as an increment. */
export async function updateRecords(
  state: QueryState,
  data: unknown,
  operations: readonly Assignment[] = [],
): Promise<number> {
  const set = [...operations, ...(await assignmentsOf(state, data))];
  return set.length > 0 ? updateRows(state, set) : 0;
}

/** Deletes the matching rows, softly where the table has soft deletes and `isForced` is false. */
export async function deleteRows(state: QueryState, isForced: boolean, now = Date.now()): Promise<number> {
  const { softDeleteValue, connection } = state.source;
  if (softDeleteValue && !isForced) return updateRows(state, [softDeleteValue(now)], now);
  return connection.delete({ target: await targetOfWrite(state) });
}

// From arguments to assignments.

function operandFor({ source }: QueryState, name: string, value: unknown, spec: ColumnSpec): unknown {
  const converted = value === undefined ? new CastError("must not be undefined") : convertToStore(value, spec);
  if (converted instanceof CastError) throw converted.toError(source.label, name);
  return converted;
}

function ownField(state: QueryState, name: unknown, call: string): Field {
  const field = fieldOf(columnRef(state, name), call);
  const { alias } = state.source;
  if (field.table !== alias) throw new InvalidQueryError(`${call} can only change columns of ${alias}.`);
  return field;
}

/** Separates the values of whole columns from paths into JSON, raw SQL and subqueries. */
function splitChanges(state: QueryState, data: unknown): { plain: Values; special: Assignment[] } {
  const { source } = state;
  const given = checkData(source, data);
  const plain: Values = {};
  const special: Assignment[] = [];
  for (const name of Object.keys(given)) {
    const value = given[name];
    if (value === undefined) continue;
    if (value instanceof Raw)
      special.push({ field: attributeNamed(source, name).field, op: "set", value: rawSql(state, value) });
    else if (isBuilder(value))
      special.push({
        field: attributeNamed(source, name).field,
        op: "set",
        value: null,
        subquery: scalarSubquery(state, value),
      });
    else if (source.attributes.has(name) || !/->|\./.test(name)) plain[attributeNamed(source, name).name] = value;
    else {
      const field = ownField(state, name, "update()");
      if (field.path) special.push({ field, op: "set", value: operandFor(state, name, value, JSON_VALUE) });
      else plain[(source.attribute(field.name) as Attribute).name] = value;
    }
  }
  return { plain, special };
}

export function incrementOf(state: QueryState, column: unknown, amount: unknown, sign: 1 | -1): Assignment {
  const field = ownField(state, column, "increment()");
  if (!field.path && !isNumeric(field.spec) && field.spec.type !== "native")
    throw new InvalidQueryError(`${state.source.label}.${field.name} does not hold numbers.`);
  const spec = field.path || field.spec.type === "native" ? FLOAT : { ...field.spec, unsigned: false };
  const value = operandFor(state, String(column), amount ?? undefined, spec);
  const negative = (): unknown =>
    typeof value !== "string" ? -(value as number) : value.startsWith("-") ? value.slice(1) : `-${value}`;
  return { field, op: "increment", value: sign > 0 ? value : negative() };
}

export function jsonOperation(
  state: QueryState,
  op: Assignment["op"],
  path: unknown,
  items: readonly unknown[],
): Assignment {
  const field = ownField(state, path, `${op}()`);
  if (field.spec.type !== "json" && field.spec.type !== "native")
    throw new InvalidQueryError(`${op}() needs a json column, and ${field.name} is not one.`);
  return { field, op, value: operandFor(state, String(path), items, JSON_VALUE) };
}
