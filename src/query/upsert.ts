import {
  type Assignment,
  allOf,
  type Condition,
  equals,
  type Field,
  type Insert,
  not,
  tupleIn,
  withColumns,
} from "../drivers/ast.js";
import { InvalidQueryError, QueryError, UniqueViolationError } from "../errors.js";
import { chunked, groupBy, identityOf, isNil, isPlainObject, isSame, listOf, type Values } from "../schema/data.js";
import type { IndexFilter } from "../schema/structure.js";
import { hidesRows, readValues, toAst } from "./execute.js";
import type { QueryState } from "./state.js";
import { uncached, withoutScopes } from "./state.js";
import { type Attribute, type NewRow, SOFT_DELETES, type TableMetadata } from "./table-metadata.js";
import { attributeNamed, checkData } from "./values.js";
import { assignmentsOf, checkConflictAllowed, insertRows, prepareRows } from "./write.js";

type Conflict = Extract<Insert["conflict"], { action: "update" }>;

/** Rows that update the same columns. */
interface Group {
  readonly conflict: Conflict;
  readonly rows: NewRow[];
}

const LOOKUP_SIZE = 1000;
const MAX_ATTEMPTS = 4;

/** Without the index, MySQL would add a second row and MongoDB would update any one of several. */
async function checkUniqueIndex(
  { connection, table, key, label }: TableMetadata,
  target: readonly Field[],
): Promise<void> {
  const names = target.map(({ name }) => name).sort();
  if (key.length === 1 && isSame(names, [key[0]?.field.name])) return;
  const covers = (indexes: readonly (readonly string[])[]): boolean =>
    indexes.some((columns) => isSame(columns.toSorted(), names));
  // The index may have been made since the list was read.
  if (covers(await connection.uniqueKeys(table)) || covers(await connection.uniqueKeys(table, true))) return;
  throw new QueryError(
    `upsert() on ${label} needs a unique index on ${names.join(", ")}, and ${table.name} has none. Declare one and migrate, or use updateOrCreate().`,
  );
}

/** Each row updates only what it was given, or a column left out would be overwritten with its default. */
function conflictFor(
  source: TableMetadata,
  by: readonly Attribute[],
  changed: readonly string[],
  set: readonly Assignment[],
): Conflict {
  const target = by.map(({ field }) => field);
  const index = source.uniqueIndexes.find(
    ({ columns }) => columns.length === target.length && target.every(({ name }) => columns.includes(name)),
  );
  const fields = changed.map((name) => attributeNamed(source, name).field);
  const automatic = source.onUpdateValues
    .map((make) => make(0))
    .filter(({ field }) => !fields.includes(field) && !set.some((one) => one.field === field));
  const touched =
    fields.length + set.length > 0 ? automatic.filter(({ op }) => op === "set").map(({ field }) => field) : [];
  const bump = automatic.find(({ op }) => op === "increment")?.field;
  return { action: "update", target, where: index?.where, update: [...fields, ...touched], set, bump };
}

function coveredBy(source: TableMetadata, filter: IndexFilter = {}): Condition[] {
  return Object.entries(filter).map(([column, value]) => {
    const { field } = source.attribute(column) as Attribute;
    return typeof value === "object" && value !== null ? not(equals(field, null)) : equals(field, value);
  });
}

/**
 * Splits rows into those that meet a row which the query can see, now locked, and the others. The others are inserted
 * plainly, so one that meets a hidden row fails on the unique index and cannot change it.
 */
async function splitByVisible(
  visible: QueryState,
  { target, where }: Conflict,
  rows: readonly NewRow[],
  keyOf: (row: NewRow) => unknown[],
): Promise<{ existing: NewRow[]; others: NewRow[] }> {
  const { source } = visible;
  const query = withColumns(toAst(visible), target);
  const lookUp = (some: readonly NewRow[]): Promise<unknown[][]> =>
    readValues(visible, {
      ...query,
      where: allOf([
        query.where,
        ...coveredBy(source, where),
        tupleIn(
          target,
          some.map(keyOf).filter((key) => !key.some(isNil)),
        ),
      ]),
      orderBy: [],
      limit: undefined,
      offset: undefined,
      lock: { mode: "update" },
    });
  const split = { existing: [] as NewRow[], others: [] as NewRow[] };
  for (const part of chunked(rows, LOOKUP_SIZE)) {
    const found = new Set((await lookUp(part)).map(identityOf));
    const isFound = (row: NewRow): boolean => found.has(identityOf(keyOf(row)));
    // A collation that ignores case finds rows under another spelling, and only the database can pair those up.
    const isInexact = part.filter(isFound).length < found.size;
    for (const row of part)
      split[isFound(row) || (isInexact && (await lookUp([row])).length > 0) ? "existing" : "others"].push(row);
  }
  return split;
}

/** Inserts rows and updates those that exist, but never one that the query's scopes or conditions hide. */
export async function upsert(state: QueryState, data: unknown, uniqueBy: unknown, columns: unknown): Promise<void> {
  const { source } = state;
  const { connection } = source;
  const given = listOf(data).map((row) => checkData(source, row));
  const by = listOf(uniqueBy as string).map((name) => attributeNamed(source, name));
  if (by.length === 0) throw new InvalidQueryError("upsert() needs the columns of a unique index.");
  const listed = isNil(columns) ? undefined : listOf(columns);
  const updatable = listed
    ?.filter((item) => !isPlainObject(item))
    .map((name) => attributeNamed(source, name as string).name);
  const set = await assignmentsOf(state, Object.assign({}, ...(listed?.filter(isPlainObject) ?? [])));
  if (set.some(({ field, subquery }) => field.path || subquery))
    throw new InvalidQueryError(
      "upsert() can update a column to a value or to raw SQL, but not a path or to a subquery.",
    );
  const [attributes, stored] = await prepareRows(state, given);
  if (stored.length === 0) return;
  checkConflictAllowed(source);
  await checkUniqueIndex(
    source,
    by.map(({ field }) => field),
  );

  const places = by.map(({ name }) => attributes.findIndex((attribute) => attribute.name === name));
  const keyOf = (row: NewRow): unknown[] => places.map((at) => row[at]);
  const isKept = (name: string): boolean => [...by, ...source.key].some((attribute) => attribute.name === name);
  const changedBy = (row: Values): string[] =>
    (updatable ?? Object.keys(row).filter((name) => !isKept(name))).filter((name) => row[name] !== undefined).sort();
  // Of several rows with the same unique values, the last one counts.
  const last = new Map(stored.map(keyOf).map((key, i) => [key.some(isNil) ? i : identityOf(key), i]));
  const kept = [...last.values()].sort((a, b) => a - b);
  const groups = [...groupBy(kept, (i) => changedBy(given[i] as Values).join()).values()].map(
    (members): Group => ({
      conflict: conflictFor(source, by, changedBy(given[members[0] as number] as Values), set),
      rows: members.map((i) => stored[i] as NewRow),
    }),
  );

  // A trashed row is still the caller's own, so it is updated and stays trashed.
  const visible = withoutScopes(uncached(state), SOFT_DELETES);
  // MongoDB would give a new document the values that are meant for old ones.
  const setsApart = set.length > 0 && connection.capabilities.documents;
  const isFenced = hidesRows(visible) || setsApart;
  const withSet = (row: NewRow): NewRow =>
    attributes.map(({ field }, i) => (set.find((one) => one.field.name === field.name) ?? { value: row[i] }).value);
  const write = async (): Promise<void> => {
    for (const { conflict, rows } of groups) {
      const { existing, others } = isFenced
        ? await splitByVisible(visible, conflict, rows, keyOf)
        : { existing: rows, others: [] };
      if (!setsApart) await insertRows(source, attributes, existing, conflict);
      else
        await insertRows(source, attributes, existing.map(withSet), {
          ...conflict,
          update: [...conflict.update, ...set.map(({ field }) => field)],
        });
      // Copies, since an insert writes generated keys into its rows, and this may run again.
      await insertRows(
        source,
        attributes,
        others.map((row) => [...row]),
      );
    }
  };
  if (!isFenced) return groups.length > 1 ? connection.atomic(write, true) : write();

  const canRetry = !connection.inTransaction || connection.capabilities.savepoints;
  for (let attempt = 1; ; attempt++) {
    try {
      return await connection.atomic(write, true);
    } catch (error) {
      // Another caller may have inserted a row since the look-up, and the next one finds it.
      if (!(error instanceof UniqueViolationError && canRetry && attempt < MAX_ATTEMPTS)) throw error;
    }
  }
}
