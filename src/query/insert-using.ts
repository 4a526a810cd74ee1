import type { Select, Selection } from "../drivers/ast.js";
import { specOf, withColumns } from "../drivers/ast.js";
import { resolveLazyConditions } from "../drivers/lazy-conditions.js";
import { InvalidQueryError } from "../errors.js";
import { isSame } from "../schema/data.js";
import { isIncrementing, isInteger, isText } from "../schema/spec.js";
import { subqueryOf } from "./conditions.js";
import { execute, toAst } from "./execute.js";
import type { QueryState } from "./state.js";
import { STATE, uncached } from "./state.js";
import {
  type Attribute,
  joinedCastOf,
  readValue,
  resultColumn,
  resultColumns,
  type TableMetadata,
  withCastOf,
} from "./table-metadata.js";
import { attributeNamed, convertRows } from "./values.js";
import { checkIsTable, insertRecords, presetsOf } from "./write.js";

/** Whether every value of a selection is stored in the attribute's column as it is. */
function fits({ value }: Selection, inner: TableMetadata, { field, cast }: Attribute): boolean {
  const [from, to] = [specOf(value), field.spec];
  if (cast || isIncrementing(to) || joinedCastOf(value) || (value.kind === "field" && inner.declared(value.name)?.cast))
    return false;
  if (isText(from) && isText(to) && !to.values) return (to.length ?? Infinity) >= (from.length ?? Infinity);
  if (isInteger(from) && isInteger(to)) return !to.bits && !to.unsigned;
  return to.type === "native" || isSame({ ...from, notNull: true }, { ...to, notNull: true });
}

/** Whether the database can copy the rows by itself: nothing has to be made, converted or checked for each. */
function isNative(source: TableMetadata, inner: TableMetadata, query: Select, named: readonly Attribute[]): boolean {
  const isMadeForEach = (attribute: Attribute): boolean => {
    const { makeDefault, declaration, field } = attribute;
    const isConstant = field.spec.type === "timestamp" || declaration?.options.default !== undefined;
    return (
      Boolean(makeDefault) &&
      !named.includes(attribute) &&
      (!isConstant || typeof declaration?.options.default === "function")
    );
  };
  return (
    source.connection === inner.connection &&
    source.connection.capabilities.sql &&
    !source.hasRules &&
    !source.aroundInsert &&
    !source.attributeList.some(isMadeForEach) &&
    !query.stars?.length &&
    query.columns.length === named.length &&
    query.columns.every((selection, i) => selection.as !== "" && fits(selection, inner, named[i] as Attribute))
  );
}

/** Inserts the results of another query, all or none, and gives their number. */
export async function insertUsing(state: QueryState, columns: unknown, other: unknown): Promise<number> {
  const { source } = state;
  const { connection, table } = source;
  if (!Array.isArray(columns) || columns.length === 0)
    throw new InvalidQueryError("insertUsing() needs a list of columns.");
  checkIsTable(source);
  const named = columns.map((name) => attributeNamed(source, name));
  const inner = uncached(subqueryOf(state, other)[STATE]);
  const selected = await resolveLazyConditions(toAst(inner));
  // Values are copied as their models have them, whichever table they come from.
  const withCast = ({ as, value }: Selection): Selection => {
    const joined = value.kind === "field" && inner.joinedTables?.get(value.table);
    return { as, value: joined ? withCastOf(joined, value) : value };
  };
  const query = inner.joinedTables ? { ...selected, columns: selected.columns.map(withCast) } : selected;
  const presets = presetsOf(state) ?? {};

  if (!named.some(({ name }) => name in presets) && isNative(source, inner.source, query, named)) {
    const others = [...new Set([...source.attributes.keys(), ...Object.keys(presets)])]
      .filter((name) => !columns.includes(name))
      .map((name) => attributeNamed(source, name));
    const [constants = []] = convertRows(source, others, [others.map(({ name }) => presets[name])], new Date());
    const fields = [...named, ...others].map(({ field }) => field);
    const select = withColumns(
      query,
      query.columns.map(({ value }) => value),
    );
    const rows = [[...named.map(() => undefined), ...constants]];
    return (await connection.insert({ into: table, fields, rows, select })).count;
  }

  const { rows, names } = await execute(inner, query, { until: "rows" });
  const read = names
    ? resultColumns(inner.source, query.columns, names, 0)
    : query.columns.map(({ as, value }, i) => resultColumn(inner.source, as, i, value));
  if (rows.length > 0 && read.length !== named.length)
    throw new InvalidQueryError(`insertUsing() names ${named.length} columns, and its query selects ${read.length}.`);
  const records = rows.map((row) =>
    Object.fromEntries(read.map((column, i) => [named[i]?.name, readValue(inner.source, column, row)])),
  );
  return insertRecords(state, records);
}
