import type { AggregateName, Comparison, Condition, Expression, Field, Select, Selection } from "../drivers/ast.js";
import { allOf, anyOf, equals, isGrouped, NOTHING, not, specOf, tupleIn } from "../drivers/ast.js";
import { lazyCondition } from "../drivers/lazy-conditions.js";
import { badInput, blamingInput, InvalidQueryError, UnsupportedError } from "../errors.js";
import { CastError, convert } from "../schema/column-types.js";
import { isIndex, isPlainObject, listOf } from "../schema/data.js";
import { checkPlainName, show } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { COUNT, isInteger, isNumeric, JSON_VALUE, TEXT, UNTYPED } from "../schema/spec.js";
import { DAY_MS, preciseDate } from "../schema/temporal.js";

import { readValues, toAst } from "./execute.js";
import { withLateScopes } from "./late-scopes.js";
import { rawAlias } from "./raw-aliases.js";
import type { Builder, QueryState } from "./state.js";
import { builderFor, changed, isBuilder, queryOn, STATE } from "./state.js";
import { type Attribute, TableMetadata, withCastOf } from "./table-metadata.js";

// From the arguments of a call to parts of the query tree.

// Names.

/** What a name in a query stands for. */
export interface ColumnRef {
  /** For messages, and as the result's name. */
  readonly name: string;
  readonly expression: Expression;
  readonly attribute?: Attribute;
}

const AGGREGATE = /^(count|sum|avg|min|max)\(\s*(distinct\s+)?(.+?)\s*\)$/i;
const MAX_NAME_LENGTH = 1000;
// A number may be an index or a key, and asking which doubles the SQL of some engines.
const MAX_NUMERIC_STEPS = 8;
const MAX_PATH_STEPS = 100;

export function unknownColumn(source: TableMetadata, name: unknown): InvalidQueryError {
  return badInput(
    "column",
    `${source.label} has no column ${show(name)}. Its columns are ${[...source.attributes.keys()].join(", ")}.`,
  );
}

/** Each engine gives some characters a meaning in a path. */
export function isUsableStep(step: string): boolean {
  return (
    /^[^"'\\$.*[\]{};\p{Cc}]+$/u.test(step) && step !== "__proto__" && !/^(-|0)\d+$/.test(step) && step.isWellFormed()
  );
}

function withPath(name: string, attribute: Attribute, field: Field, path: readonly string[]): ColumnRef {
  if (path.length === 0) return { name: attribute.name, expression: field, attribute };
  if (field.spec.type !== "json" && field.spec.type !== "native") {
    throw badInput("column", `${show(name)} is a path into ${attribute.name}, which is not a json column.`);
  }
  if (!path.every(isUsableStep)) {
    throw badInput(
      "column",
      `${show(name)} is not a usable JSON path: a step cannot be empty, or hold quotes, brackets or any of \\ $ * ;`,
    );
  }
  if (path.length > MAX_PATH_STEPS)
    throw badInput("column", `A path into ${attribute.name} passes the limit of ${MAX_PATH_STEPS} steps.`);
  if (path.filter(isIndex).length > MAX_NUMERIC_STEPS)
    throw badInput("column", `${show(name)} passes the limit of ${MAX_NUMERIC_STEPS} numbers in a JSON path.`);
  return { name: path.at(-1) as string, expression: { ...field, path } };
}

/** The dot in the name of a table of another schema does not count. */
function splitAtDots({ source, joinedTables }: QueryState, name: string): string[] {
  const parts = name.split(".");
  const table = parts.slice(0, 2).join(".");
  const isTable = parts.length > 2 && (table === source.alias || joinedTables?.has(table));
  return isTable ? [table, ...parts.slice(2)] : parts;
}

/** The name that fields use for one of a query's tables. */
export function tableNamed({ joinedTables, synonyms }: QueryState, name: string): string {
  return joinedTables?.has(name) ? name : (synonyms?.get(name) ?? name);
}

/** A field under the name that a query has for its table. That of a joined relation keeps its model's cast. */
export function joinedField({ joins, joinedTables }: QueryState, field: Field, table: string): Field {
  const isRelation = joins.some((join) => join.table.name === table && join.table.query?.correlation);
  const source = isRelation ? joinedTables?.get(table) : undefined;
  return source ? withCastOf(source, { ...field, table }) : { ...field, table };
}

function storedColumnRef(state: QueryState, name: string): ColumnRef | undefined {
  const { source } = state;
  const [head = "", ...arrows] = (source.declared(name) ? name : name.replace(/\[(\d+)\]/g, "->$1")).split("->");
  const [written = "", ...dots] = splitAtDots(state, head);
  const first = dots.length > 0 && !source.declared(written) ? tableNamed(state, written) : written;
  const [second = "", ...rest] = dots;
  const own = source.declared(head) ?? source.declared(first);
  const isTable = dots.length > 0 && (first === source.alias || state.joinedTables?.has(first));
  if (own && own === source.declared(head)) return withPath(name, own, own.field, arrows);
  if (own && !isTable) return withPath(name, own, own.field, [...dots, ...arrows]);
  if (dots.length === 0 && !source.isSchemaless) {
    for (const [table, other] of state.joinedTables ?? []) {
      const joined = other.declared(first);
      if (joined) return withPath(name, joined, joinedField(state, joined.field, table), arrows);
    }
  }
  if (
    dots.length === 0 ||
    (!isTable && source.isSchemaless && !source.connection.capabilities.sql && !source.findTable(first))
  ) {
    const open = source.attribute(first);
    return open && withPath(name, open, open.field, [...dots, ...arrows]);
  }
  // A table that this query does not read may belong to an enclosing one. The driver refuses it if not.
  const owner = first === source.alias ? source : (state.joinedTables?.get(first) ?? source.findTable(first));
  const attribute = owner?.attribute(second) ?? state.joinedTables?.get(first)?.attribute(second);
  if (owner && !attribute) throw unknownColumn(owner, second);
  const table = owner ? first : checkPlainName(first, "a table");
  const field: Field = attribute
    ? joinedField(state, attribute.field, table)
    : { kind: "field", table, name: checkPlainName(second, "a column"), spec: UNTYPED };
  return withPath(name, attribute ?? { name: second, field }, field, [...rest, ...arrows]);
}

export function aggregateOf(fn: AggregateName, ref: ColumnRef | undefined, distinct?: boolean): Expression {
  if (!ref) return { kind: "aggregate", fn };
  const { expression: of, name } = ref;
  if (of.kind !== "field") throw badInput("column", `${fn}() needs a column, and ${name} is not one.`);
  if ((fn === "sum" || fn === "avg") && !(of.path || isNumeric(of.spec) || of.spec.type === "native")) {
    throw badInput("column", `${fn}() needs a column of numbers, and ${name} is ${of.spec.type}.`);
  }
  return { kind: "aggregate", fn, of, distinct };
}

/** Works out a column, a path, the alias of something selected, or an aggregate such as `sum(total)`. */
export function columnRef(state: QueryState, name: unknown): ColumnRef {
  const { source } = state;
  const attribute = source.attributes.get(name as string);
  if (attribute && !state.columns) return { name: attribute.name, expression: attribute.field, attribute };
  if (name instanceof Raw) return { name: "", expression: name };
  if (typeof name !== "string" || name === "" || name.length > MAX_NAME_LENGTH) throw unknownColumn(source, name);
  const alias = attribute ? undefined : [...state.addedColumns, ...(state.columns ?? [])].find(({ as }) => as === name);
  if (alias) return { name, expression: alias.value };
  const [, fn, distinct, of] = (!source.declared(name) && AGGREGATE.exec(name)) || [];
  if (fn) {
    const lower = fn.toLowerCase() as AggregateName;
    const argument = of === "*" && lower === "count" ? undefined : columnRef(state, of);
    return { name: lower, expression: aggregateOf(lower, argument, Boolean(distinct)) };
  }
  const ref = storedColumnRef(state, name);
  if (ref) return ref;
  const { expression } = rawAlias(state, name) ?? {};
  if (!expression) throw unknownColumn(source, name);
  return { name, expression };
}

export function fieldOf({ name, expression }: ColumnRef, call: string): Field {
  if (expression.kind === "field") return expression;
  throw badInput("column", `${call} needs a column, and ${name || "raw SQL"} is not one.`);
}

// Comparisons.

const COMPARISONS = new Map<unknown, Comparison>([
  ["=", "="],
  ["!=", "!="],
  ["<>", "!="],
  ["<", "<"],
  ["<=", "<="],
  [">", ">"],
  [">=", ">="],
]);

export function comparisonOf(operator: unknown): Comparison {
  const found = COMPARISONS.get(operator);
  if (!found)
    throw badInput(
      "filter",
      `${show(operator)} is not an operator. Use ${[...COMPARISONS.keys()].join(" ")}, like or not like.`,
    );
  return found;
}

function checked(source: TableMetadata, name: string, value: unknown): unknown {
  if (value instanceof CastError) throw value.toError(source.label, name);
  return value;
}

function refuseUndefined(source: TableMetadata, name: string, value: unknown): void {
  if (value === undefined)
    throw badInput("filter", `The value for ${source.label}.${name} is undefined. Pass null to mean IS NULL.`);
}

/** A value to compare with, in the type of what it is compared with. No object ever reaches a driver as one. */
export function operandOf(source: TableMetadata, { name, expression, attribute }: ColumnRef, given: unknown): unknown {
  refuseUndefined(source, name, given);
  if (given === null) return null;
  const cast = attribute?.cast;
  if (cast?.isRandom)
    throw blamingInput(new UnsupportedError(`${source.label}.${name} is encrypted, so it cannot be searched.`), {
      part: "filter",
    });
  const value = cast ? cast.set(given) : given;
  if ((Array.isArray(value) || isPlainObject(value)) && specOf(expression).type !== "array") {
    throw badInput(
      "filter",
      `${source.label}.${name} cannot be compared with an object or array. Use whereIn(), whereJsonContains() or a path.`,
    );
  }
  const spec = specOf(expression);
  if (spec.type === "json" && typeof value === "object" && source.connection.capabilities.sql) {
    throw badInput("filter", `JSON in ${source.label}.${name} can be compared only with text, a number or a boolean.`);
  }
  return checked(source, name, convert(value, spec));
}

/** A whole JSON column compares as the scalar that it holds. */
function leftOf({ expression }: ColumnRef): Expression {
  return expression.kind === "field" && expression.spec.type === "json" && !expression.path
    ? { ...expression, path: [] }
    : expression;
}

export function like(source: TableMetadata, ref: ColumnRef, pattern: unknown, caseSensitive: boolean): Condition {
  refuseUndefined(source, ref.name, pattern);
  if (ref.attribute?.cast?.isRandom) operandOf(source, ref, pattern);
  const left = leftOf({ ...ref, expression: fieldOf(ref, "like") }) as Field;
  if (
    !left.path &&
    ![
      "string",
      "text",
      "enum",
      "uuid",
      "objectId",
      "native",
      "int",
      "increments",
      "bigIncrements",
      "bigint",
      "date",
    ].includes(left.spec.type)
  ) {
    throw badInput(
      "filter",
      `like needs text, and each engine writes the ${left.spec.type} in ${ref.name} differently.`,
    );
  }
  return {
    kind: "like",
    left,
    pattern: checked(source, ref.name, convert(pattern ?? {}, TEXT)) as string,
    caseSensitive,
  };
}

export function compare(source: TableMetadata, ref: ColumnRef, operator: unknown, given: unknown): Condition {
  if (typeof operator === "string" && operator.length > 2 && /^(not )?i?like$/i.test(operator)) {
    const condition = like(source, ref, given, false);
    return /^not/i.test(operator) ? not(condition) : condition;
  }
  const op = comparisonOf(operator);
  if (given instanceof Raw) return { kind: "columns", left: ref.expression, op, right: given };
  const isFraction = typeof given === "number" && Number.isFinite(given) && !Number.isInteger(given);
  if (isFraction && isInteger(specOf(ref.expression)) && !ref.attribute?.cast) {
    const [above, below] = [compare(source, ref, ">", Math.floor(given)), compare(source, ref, "<", Math.ceil(given))];
    if (op !== "=" && op !== "!=") return op.startsWith(">") ? above : below;
    const isEqual = allOf([above, below]) as Condition;
    return op === "=" ? isEqual : not(isEqual);
  }
  const value = operandOf(source, ref, given);
  if (value !== null) return { kind: "compare", left: leftOf(ref), op, value };
  if (op !== "=" && op !== "!=")
    throw badInput("filter", `${source.label}.${ref.name} cannot be ${op} null. Use = or != with null.`);
  return op === "=" ? equals(ref.expression, null) : not(equals(ref.expression, null));
}

export function membership(source: TableMetadata, ref: ColumnRef, given: unknown): Condition {
  refuseUndefined(source, ref.name, given);
  if (!Array.isArray(given) && !(given instanceof Set))
    throw badInput("filter", `whereIn() on ${source.label}.${ref.name} needs an array or a query.`);
  const all = Array.from(given as unknown[], (value) => operandOf(source, ref, value));
  const values = all.filter((value) => value !== null);
  const left = leftOf(ref);
  // One list for each kind of JSON value would make the outcome for the other kinds unknown in SQL, and false elsewhere.
  const isMixed = left.kind === "field" && left.path && values.some((value) => typeof value !== typeof values[0]);
  const listed: Condition =
    values.length === 0
      ? NOTHING
      : isMixed
        ? anyOf(values.map((value) => equals(left, value)))
        : { kind: "in", left, values };
  return values.length < all.length ? anyOf([listed, equals(ref.expression, null)]) : listed;
}

export function between(source: TableMetadata, ref: ColumnRef, range: unknown): Condition {
  if (!Array.isArray(range) || range.length !== 2)
    throw badInput("filter", `whereBetween() on ${source.label}.${ref.name} needs [low, high].`);
  return { kind: "and", parts: [compare(source, ref, ">=", range[0]), compare(source, ref, "<=", range[1])] };
}

/** An array holds all of the values, or with "or" any of them. */
export function jsonContains(
  source: TableMetadata,
  ref: ColumnRef,
  given: unknown,
  kind: "and" | "or" = "and",
): Condition {
  const left = fieldOf(ref, "whereJsonContains()");
  if (!["json", "native", "array"].includes(left.spec.type))
    throw badInput("filter", `${source.label}.${ref.name} is not a json column, and not an array.`);
  const item: ColumnRef = { name: ref.name, expression: { ...left, spec: left.spec.element ?? JSON_VALUE } };
  const values = Array.isArray(given) ? given : [given];
  if (left.spec.element && values.includes(null))
    throw badInput("filter", `${source.label}.${ref.name} cannot be searched for a null item.`);
  return {
    kind,
    parts: values.map((value) => ({ kind: "contains", left, value: operandOf(source, item, value) })),
  };
}

/** Compares a part of a date, in UTC. Days and years become ranges, which an index can serve. */
export function datePart(
  source: TableMetadata,
  ref: ColumnRef,
  part: "date" | "year" | "month" | "day",
  operator: unknown,
  given: unknown,
): Condition {
  const op = comparisonOf(operator);
  const left = fieldOf(ref, `A ${part} condition`);
  if (!["date", "timestamp", "native"].includes(left.spec.type))
    throw badInput("filter", `${source.label}.${ref.name} is not a date or timestamp.`);
  refuseUndefined(source, ref.name, given);
  const isDay = part === "date";
  const plain =
    isDay && given instanceof Date && !Number.isNaN(given.getTime()) ? given.toISOString().slice(0, 10) : given;
  const value = checked(source, ref.name, convert(plain ?? {}, isDay ? { type: "date" } : COUNT));
  if (part === "month" || part === "day")
    return { kind: "compare", left: { kind: "datePart", part, of: left }, op, value };
  const year = String(value).padStart(4, "0");
  const days = (isDay ? [value, value] : [`${year}-01-01`, `${year}-12-31`]).map((day) =>
    checked(source, ref.name, convert(day, { type: "date" })),
  );
  const [first, last] =
    left.spec.type === "date"
      ? days
      : days.map((day, i) => preciseDate(Date.parse(day as string) + i * (DAY_MS - 1), i * 999));
  const bound = (how: Comparison, edge: unknown): Condition => ({ kind: "compare", left, op: how, value: edge });
  if (op !== "=" && op !== "!=") return bound(op, op === "<" || op === ">=" ? first : last);
  const within = allOf([bound(">=", first), bound("<=", last)]) as Condition;
  return op === "=" ? within : not(within);
}

/** The attributes that `find` looks in. A table without a model is taken to have an `id`. */
function keyAttributes(source: TableMetadata): readonly Attribute[] {
  if (source.key.length > 0) return source.key;
  const id = source.isModel ? undefined : source.attribute(source.connection.capabilities.documents ? "_id" : "id");
  if (!id) void source.keyFields;
  return [id as Attribute];
}

/** A model stands for its key. */
function isModel(value: unknown): value is { getKey(): unknown } {
  return typeof value === "object" && value !== null && !isPlainObject(value) && "getKey" in value;
}

/** Whether an argument is several keys, and not one. */
export function isKeyList(source: TableMetadata, given: unknown): given is unknown[] {
  const isWhole = (part: unknown): boolean => Array.isArray(part) || isPlainObject(part) || isModel(part);
  return Array.isArray(given) && (source.key.length <= 1 || given.every(isWhole));
}

/** A key or a model as the caller gave it, as a tuple of converted values. */
export function keyTuple(source: TableMetadata, given: unknown): unknown[] {
  const key = keyAttributes(source);
  if (isModel(given) && !source.isOwnModel(given))
    throw badInput("key", `This call needs a ${source.label} or its key.`);
  const own = isModel(given) ? given.getKey() : given;
  const parts = key.length === 1 ? [own] : isPlainObject(own) ? key.map(({ name }) => own[name]) : own;
  if (!Array.isArray(parts) || parts.length !== key.length) {
    throw badInput(
      "key",
      `The key of ${source.label} is [${key.map(({ name }) => name).join(", ")}]. Give a list or an object of those.`,
    );
  }
  return key.map((attribute, i) =>
    operandOf(source, { name: attribute.name, expression: attribute.field, attribute }, parts[i]),
  );
}

export function keyIn(source: TableMetadata, keys: readonly unknown[]): Condition {
  if (!Array.isArray(keys)) throw badInput("key", `This call needs an array of ${source.label} keys.`);
  return tupleIn(
    keyAttributes(source).map(({ field }) => field),
    [...keys].map((key) => keyTuple(source, key)),
  );
}

export function keyIs(source: TableMetadata, key: unknown): Condition {
  if (source.key.length !== 1) return keyIn(source, [key]);
  return equals((source.key[0] as Attribute).field, keyTuple(source, key)[0]);
}

// The forms of `where`.

/** Splits `(value)` and `(operator, value)` by their count, so a value that looks like an operator stays a value. */
export function operatorAndValue(rest: readonly unknown[]): [unknown, unknown] {
  return rest.length > 1 ? [rest[0], rest[1]] : ["=", rest[0]];
}

export function needSql({ source }: QueryState, feature: string): void {
  const { connection, label } = source;
  if (!connection.capabilities.sql)
    throw new UnsupportedError(`${feature} needs a SQL database, and ${label} is on "${connection.name}".`);
}

export function rawSql(state: QueryState, sql: Raw): Raw {
  needSql(state, "Raw SQL");
  return sql;
}

/** Any form of `where` but a group. */
export function conditionOf(state: QueryState, [first, ...rest]: readonly unknown[]): Condition | undefined {
  if (rest.length === 0 && isListOfLists(first)) return allOf(first.map((args) => conditionOf(state, args)));
  if (first instanceof Raw) needSql(state, "Raw SQL");
  if (rest.length === 0 && first instanceof Raw) return first;
  if (rest.length === 0 && isPlainObject(first))
    return allOf(Object.entries(first).map((pair) => conditionOf(state, pair)));
  const ref = isSubquery(first)
    ? { name: "subquery", expression: scalarSubquery(state, first) }
    : columnRef(state, first);
  const [operator, value] = operatorAndValue(rest);
  if (isSubquery(value))
    return { kind: "columns", left: ref.expression, op: comparisonOf(operator), right: scalarSubquery(state, value) };
  if (value instanceof Raw) needSql(state, "Raw SQL");
  return compare(state.source, ref, operator, value);
}

function isListOfLists(value: unknown): value is unknown[][] {
  return Array.isArray(value) && value.every((item) => Array.isArray(item) && (item.length === 2 || item.length === 3));
}

/** The same comparison for each of several columns. */
export function forEachColumn(state: QueryState, columns: unknown, rest: readonly unknown[]): Condition[] {
  if (!Array.isArray(columns) || columns.length === 0) throw badInput("column", "This call needs a list of columns.");
  return columns.map((column) => conditionOf(state, [column, ...rest]) as Condition);
}

/** Each of these columns is null, or with `isNull` false each is not. */
export function nullCondition(state: QueryState, columns: unknown, isNull: boolean, operator: "and" | "or"): Condition {
  const parts = forEachColumn(state, listOf(columns), [isNull ? "=" : "!=", null]);
  return parts.length === 1 ? (parts[0] as Condition) : { kind: operator, parts };
}

export function columnComparison(state: QueryState, first: unknown, rest: readonly unknown[]): Condition {
  if (rest.length === 0 && isListOfLists(first))
    return { kind: "and", parts: first.map(([left, ...right]) => columnComparison(state, left, right)) };
  const [operator, second] = operatorAndValue(rest);
  const [left, op] = [columnRef(state, first).expression, comparisonOf(operator)];
  return { kind: "columns", left, op, right: columnRef(state, second).expression };
}

// Subqueries.

export function isSubquery(value: unknown): boolean {
  return isBuilder(value) || typeof value === "function";
}

/** A query; or a function that gives one, or that builds on a blank one and names its table with `from`. */
export function subqueryOf({ source, builderClass }: QueryState, other: unknown): Builder {
  if (isBuilder(other)) return other;
  if (typeof other === "function" && !("prototype" in other && "query" in other)) {
    const unnamed = new TableMetadata({ name: "eloquent_subquery" }, source.connectionName, true, source);
    const blank = builderFor(changed(queryOn(unnamed), { builderClass: builderClass ?? source.builderClass }));
    const given: unknown = other(blank);
    const built = isBuilder(given) ? given : blank;
    if (built[STATE].source !== unnamed) return built;
  }
  throw new InvalidQueryError("A subquery must be a query, such as Post.select(…), or a function that calls from().");
}

/** What `make` builds from another query's tree, to go inside this one. */
export function subqueryNode<Node extends object>(
  state: QueryState,
  other: unknown,
  make: (ast: Select) => Node,
): Node {
  const { source } = state;
  const inner = subqueryOf(state, other)[STATE];
  if (inner.source.connection !== source.connection)
    throw new UnsupportedError(
      `${inner.source.label} and ${source.label} are on different connections. Use whereIn() or a relation.`,
    );
  return withLateScopes(() => make(toAst(inner)));
}

/** A subquery that gives one value. */
export function scalarSubquery(state: QueryState, other: unknown): Expression {
  return subqueryNode(state, other, (query) => {
    if (query.columns.length !== 1 || query.stars)
      throw new InvalidQueryError("A subquery used as a value must select one column.");
    return { kind: "subquery", query: isGrouped(query) && !query.groupBy?.length ? query : { ...query, limit: 1 } };
  });
}

export function existsCondition(state: QueryState, other: unknown): Condition {
  return subqueryNode(state, other, (query) => ({
    kind: "exists",
    query: { ...query, stars: undefined, columns: [], distinctOn: undefined },
  }));
}

/** A column is in a list, or in a subquery's result. One on another connection, or on MongoDB, is read first. */
export function inCondition(state: QueryState, column: unknown, values: unknown): Condition {
  const { source } = state;
  const ref = columnRef(state, column);
  if (!isSubquery(values)) return membership(source, ref, values);
  const inner = subqueryOf(state, values)[STATE];
  return withLateScopes(() => {
    const query = toAst(inner);
    if (query.columns.length !== 1 || query.stars)
      throw new InvalidQueryError("The subquery of whereIn() must select one column.");
    if (inner.source.connection !== source.connection || !source.connection.capabilities.sql)
      return lazyCondition(async () =>
        membership(
          source,
          ref,
          (await readValues(inner, query)).flat().filter((value) => value !== null),
        ),
      );
    const [{ value }] = query.columns as [Selection];
    // A null among the values would make every whereNotIn() unknown.
    const isPlain = value.kind === "field" && query.limit === undefined && !query.offset;
    const where = isPlain ? allOf([query.where, not(equals(value, null))]) : query.where;
    return { kind: "inQuery", left: ref.expression, query: { ...query, where } };
  });
}

// Numbers and aliases.

export function splitAlias(text: string): [string, string | undefined] {
  const at = text.toLowerCase().lastIndexOf(" as ");
  return at < 0 ? [text, undefined] : [text.slice(0, at).trim(), checkPlainName(text.slice(at + 4).trim(), "an alias")];
}

/** A limit, offset or page, which may come from a request as text. */
export function wholeNumber(value: unknown, what: string, least: number): number {
  const number = typeof value === "string" && /^\d{1,15}$/.test(value) ? Number(value) : value;
  if (Number.isSafeInteger(number) && (number as number) >= least) return number as number;
  throw badInput("number", `${what} must be a whole number from ${least}.`);
}
