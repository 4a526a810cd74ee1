import type { AggregateName, Expression, Field } from "../drivers/ast.js";
import { badInput, type InvalidQueryError } from "../errors.js";
import { isIndex } from "../schema/data.js";
import { checkPlainName, show } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { isNumeric, UNTYPED } from "../schema/spec.js";
import type { State } from "./state.js";
import type { Attribute, TableMetadata } from "./table-metadata.js";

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

function columnTerm(source: TableMetadata, state: State, name: string): ColumnRef | undefined {
  const [head = "", ...arrows] = name.split("->");
  const [first = "", ...dots] = head.split(".");
  const [second = "", ...rest] = dots;
  const own = source.declared(head) ?? source.declared(first);
  const isTable = dots.length > 0 && (first === source.table.name || state.reach?.has(first));
  if (own && own === source.declared(head)) return withPath(name, own, own.field, arrows);
  if (own && !isTable) return withPath(name, own, own.field, [...dots, ...arrows]);
  if (dots.length === 0 && !source.isSchemaless) {
    for (const [table, other] of state.reach ?? []) {
      const joined = other.declared(first);
      if (joined) return withPath(name, joined, { ...joined.field, table }, arrows);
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
  const owner = first === source.table.name ? source : (state.reach?.get(first) ?? source.findTable(first));
  const attribute = owner?.attribute(second);
  if (owner && !attribute) throw unknownColumn(owner, second);
  const table = owner ? first : checkPlainName(first, "a table");
  const field: Field = attribute
    ? { ...attribute.field, table }
    : { kind: "field", table, name: checkPlainName(second, "a column"), spec: UNTYPED };
  return withPath(name, attribute ?? { name: second, field }, field, [...rest, ...arrows]);
}

export function aggregateOf(fn: AggregateName, term: ColumnRef | undefined, distinct?: boolean): Expression {
  if (!term) return { kind: "aggregate", fn };
  const { expression: of, name } = term;
  if (of.kind !== "field") throw badInput("column", `${fn}() needs a column, and ${name} is not one.`);
  if ((fn === "sum" || fn === "avg") && !(of.path || isNumeric(of.spec) || of.spec.type === "native")) {
    throw badInput("column", `${fn}() needs a column of numbers, and ${name} is ${of.spec.type}.`);
  }
  return { kind: "aggregate", fn, of, distinct };
}

/** Works out a column, a path, the alias of something selected, or an aggregate such as `sum(total)`. */
export function columnRef(source: TableMetadata, state: State, name: unknown): ColumnRef {
  const attribute = source.attributes.get(name as string);
  if (attribute && !state.columns) return { name: attribute.name, expression: attribute.field, attribute };
  if (name instanceof Raw) return { name: "", expression: name };
  if (typeof name !== "string" || name === "" || name.length > MAX_NAME_LENGTH) throw unknownColumn(source, name);
  const alias = attribute ? undefined : [...state.extras, ...(state.columns ?? [])].find(({ as }) => as === name);
  if (alias) return { name, expression: alias.value };
  const [, fn, distinct, of] = (!source.declared(name) && AGGREGATE.exec(name)) || [];
  if (fn) {
    const lower = fn.toLowerCase() as AggregateName;
    const argument = of === "*" && lower === "count" ? undefined : columnRef(source, state, of);
    return { name: lower, expression: aggregateOf(lower, argument, Boolean(distinct)) };
  }
  const term = columnTerm(source, state, name);
  if (!term) throw unknownColumn(source, name);
  return term;
}

export function fieldOf({ name, expression }: ColumnRef, call: string): Field {
  if (expression.kind === "field") return expression;
  throw badInput("column", `${call} needs a column, and ${name || "raw SQL"} is not one.`);
}
