import { badInput, UnsupportedError } from "../../errors.js";
import { CastError, convert } from "../../schema/column-types.js";
import { groupBy, identityOf, isNil, isSame, type Values, valueAt } from "../../schema/data.js";
import { parseInstant } from "../../schema/temporal.js";
import { distanceBetween } from "../../schema/vectors.js";

import {
  aliasOf,
  type Comparison,
  type Condition,
  DEPTH,
  type Expression,
  type Field,
  type FullText,
  isGrouped,
  type Row,
  type SearchTerm,
  type Select,
  specOf,
  type Table,
  type ThroughTable,
} from "../ast.js";
import { unreadable } from "../decoders.js";
import { likeToRegex } from "../like.js";
import { similarityOf, termPattern, wordsIn } from "../words.js";
import { aggregateValues, compareValues, holds, rankOf } from "./values.js";

/** One row of each of a query's tables. */
interface Context {
  readonly rows: Readonly<Record<string, Values>>;
  readonly outer: Context | undefined;
  /** For a group, its members. */
  readonly members?: readonly Context[];
}

/** Null is SQL's "unknown". */
type Truth = boolean | null;

/** Rows without a schema hold whatever they were given, and a key from a URL is text. */
function alike(value: unknown, model: unknown): unknown {
  if (typeof value !== "string") return typeof model === "string" && typeof value !== "object" ? String(value) : value;
  if (model instanceof Date) return parseInstant(value) ?? value;
  return rankOf(model) === 2 && value.trim() !== "" && !Number.isNaN(Number(value)) ? Number(value) : value;
}

/** Runs one query tree over arrays. */
export class Evaluator {
  private readonly indexes = new Map<string, Map<string, Values[]>>();
  private readonly patterns = new Map<Condition | SearchTerm, RegExp>();

  constructor(private readonly tables: ReadonlyMap<Table["rows"], readonly Values[]>) {}

  private cell(row: Values, { name, spec, path, table }: Field): unknown {
    const given = Object.hasOwn(row, name) ? row[name] : undefined;
    if (isNil(given) || path || spec.type === "native") return (path ? valueAt(given, path) : given) ?? null;
    const value = convert(given, spec);
    return value instanceof CastError ? unreadable(`usable: ${table}.${name} ${value.reason}`) : value;
  }

  private field(field: Field, context: Context): unknown {
    for (let level = field.outer ? context.outer : context; level; level = level.outer) {
      if (Object.hasOwn(level.rows, field.table)) return this.cell(level.rows[field.table] as Values, field);
    }
    if (context.members?.length === 0) return null;
    throw badInput("column", `The column ${field.table}.${field.name} is of a table that the query does not read.`);
  }

  private value(expression: Expression, context: Context): unknown {
    switch (expression.kind) {
      case "field":
        return this.field(expression, context);
      case "subquery":
        return this.run(expression.query, context)[0]?.[0] ?? null;
      case "exists":
        return this.run(expression.query, context).length > 0;
      case "aggregate": {
        const { of } = expression;
        return aggregateValues(
          expression,
          (context.members ?? []).map((member) => (of ? this.field(of, member) : 1)),
          specOf(expression),
        );
      }
      case "datePart": {
        const value = this.field(expression.of, context);
        const date = typeof value === "string" ? parseInstant(value) : value;
        return date instanceof Date ? (expression.part === "month" ? date.getUTCMonth() + 1 : date.getUTCDate()) : null;
      }
      case "random":
        return Math.random();
      case "relevance":
        return expression.of ? this.relevance(expression.of, context) : 0;
      case "similarity": {
        const text = this.field(expression.of, context);
        return text === null ? null : similarityOf(String(text), expression.value);
      }
      case "distance": {
        const vector = this.field(expression.of, context) as number[] | null;
        return vector && distanceBetween(vector, expression.value, expression.metric);
      }
      case "raw":
        throw new UnsupportedError("In-memory rows cannot run raw SQL.");
    }
  }

  /** The share of a row's words that are terms of the search, or 0 if it does not answer that. */
  private relevance({ fields, terms }: FullText, context: Context): number {
    const text = fields.map((field) => this.field(field, context) ?? "").join(" ");
    let found = 0;
    for (const term of terms) {
      const pattern = this.patterns.get(term) ?? new RegExp(termPattern(term), "giu");
      this.patterns.set(term, pattern);
      const count = text.match(pattern)?.length ?? 0;
      if (count > 0 === term.isExcluded) return 0;
      found += count;
    }
    return found / wordsIn(text).length;
  }

  private compare(left: Expression, held: unknown, op: Comparison, given: unknown): Truth {
    // Rows that came as JSON hold their times as text.
    const a = given instanceof Date && typeof held === "string" ? (parseInstant(held) ?? held) : held;
    const spec = specOf(left);
    const b = spec.type === "json" || spec.type === "decimal" ? given : alike(given, a);
    if (a === null || b === null || rankOf(a) === 0) return null;
    if (rankOf(a) !== rankOf(b) && spec.type !== "decimal")
      return spec.type === "json" || (op !== "=" && op !== "!=") ? null : op === "!=";
    return holds(op, compareValues(a, b, spec));
  }

  private test(condition: Condition, context: Context): Truth {
    switch (condition.kind) {
      case "and":
      case "or": {
        const decisive = condition.kind === "or";
        let result: Truth = !decisive;
        for (const part of condition.parts) {
          const truth = this.test(part, context);
          if (truth === decisive) return decisive;
          if (truth === null) result = null;
        }
        return result;
      }
      case "not": {
        const truth = this.test(condition.part, context);
        return truth === null ? null : !truth;
      }
      case "compare":
        return this.compare(condition.left, this.value(condition.left, context), condition.op, condition.value);
      case "columns":
        return this.compare(
          condition.left,
          this.value(condition.left, context),
          condition.op,
          this.value(condition.right, context),
        );
      case "in":
        return this.among(condition, this.value(condition.left, context));
      case "inRows": {
        const members = this.sets.get(condition) ?? new Set(condition.values.map(identityOf));
        this.sets.set(condition, members);
        const row = condition.fields.map((field) => this.field(field, context));
        return row.includes(null) ? null : members.has(identityOf(row));
      }
      case "null":
        return this.value(condition.left, context) === null;
      case "exists":
        return this.value(condition, context) as boolean;
      case "like": {
        const text = this.field(condition.left, context);
        const pattern =
          this.patterns.get(condition) ?? new RegExp(likeToRegex(condition.pattern, condition.caseSensitive), "su");
        this.patterns.set(condition, pattern);
        return text === null || (condition.left.path && typeof text !== "string") ? null : pattern.test(String(text));
      }
      case "fullText":
        return this.relevance(condition, context) > 0;
      case "similar":
        return this.compare(condition.left, this.value(condition.left, context), ">=", condition.threshold);
      case "contains": {
        const list = this.field(condition.left, context);
        return Array.isArray(list) ? list.some((item) => isSame(item, condition.value)) : null;
      }
      default:
        throw new UnsupportedError("In-memory rows cannot run raw SQL.");
    }
  }

  private readonly sets = new Map<Condition, Set<string>>();

  private among(condition: Extract<Condition, { kind: "in" }>, value: unknown): Truth {
    const { left, values } = condition;
    if (value === null || (specOf(left).type === "json" && typeof value !== typeof values[0])) return null;
    const members = this.sets.get(condition) ?? new Set(values.map(identityOf));
    this.sets.set(condition, members);
    return members.has(identityOf(value));
  }

  private matching(table: Table, field: Field, key: unknown): readonly Values[] {
    const name = `${table.label} ${table.name} ${field.name}`;
    const index =
      this.indexes.get(name) ??
      groupBy(
        (this.tables.get(table.rows) ?? []).filter((row) => this.cell(row, field) !== null),
        (row) => identityOf(this.cell(row, field)),
      );
    this.indexes.set(name, index);
    return (key !== null && index.get(identityOf(key))) || [];
  }

  /** A context for each row that a recursion reaches, nearest first. */
  private recursed({ table, key, next, recursion }: ThroughTable, alias: string, context: Context): Context[] {
    const start = context.rows[aliasOf(table)] as Values;
    const where = recursion?.where;
    const depths = new Map([[start, 0]]);
    for (const [row, depth] of depths) {
      for (const found of this.matching(table, next, this.cell(row, key)))
        if (!depths.has(found) && (!where || this.test(where, { rows: { [table.name]: found }, outer: undefined })))
          depths.set(found, depth + 1);
    }
    depths.delete(start);
    return [...depths].map(([row, depth]) => ({
      rows: { ...context.rows, [aliasOf(table)]: { ...start, [DEPTH]: depth }, [alias]: row },
      outer: context.outer,
    }));
  }

  private joined({ from, through = [], joins = [], correlation }: Select, outer: Context | undefined): Context[] {
    const tables = [...through.map(({ table }) => table), from];
    let contexts: Context[] = [{ rows: {}, outer }];
    for (const [i, table] of tables.entries()) {
      const [before, where] = [through[i - 1], through[i]?.where];
      const passes = (row: Values): boolean =>
        !where || this.test(where, { rows: { [table.name]: row }, outer }) === true;
      contexts = contexts.flatMap((context) => {
        if (before?.recursion)
          return this.recursed(before, aliasOf(table), context).filter(({ rows }) =>
            passes(rows[aliasOf(table)] as Values),
          );
        const rows = before
          ? this.matching(table, before.next, this.field(before.key, context))
          : correlation
            ? this.matching(table, correlation.inner, this.field(correlation.outer, outer as Context))
            : (this.tables.get(table.rows) ?? []);
        return rows.filter(passes).map((row) => ({ rows: { ...context.rows, [aliasOf(table)]: row }, outer }));
      });
    }
    for (const { type, table } of joins) {
      const query = table.query as Select;
      contexts = contexts.flatMap((context) => {
        const found = this.contexts(query, context).map(({ rows }) => rows[aliasOf(query.from)] as Values);
        const rows = found.length === 0 && type === "left" ? [{}] : found;
        return rows.map((row) => ({ rows: { ...context.rows, [table.name]: row }, outer }));
      });
    }
    return contexts;
  }

  /** The rows or groups of a query, in order and within its limit. */
  contexts(query: Select, outer?: Context): Context[] {
    const {
      where,
      having,
      groupBy: keys = [],
      orderBy = [],
      offset = 0,
      limit = Number.POSITIVE_INFINITY,
      partition,
    } = query;
    const tuple = (expressions: readonly Expression[], context: Context): string =>
      identityOf(expressions.map((one) => this.value(one, context)));
    let contexts = this.joined(query, outer).filter((context) => !where || this.test(where, context));
    if (isGrouped(query)) {
      const groups = keys.length > 0 ? [...groupBy(contexts, (context) => tuple(keys, context)).values()] : [contexts];
      contexts = groups
        .map((members) => ({ rows: members[0]?.rows ?? {}, outer, members }))
        .filter((group) => !having || this.test(having, group));
    }
    if (query.distinct) {
      const columns = query.columns.map(({ value }) => value);
      contexts = [
        ...groupBy(
          contexts,
          (context) => (query.stars ? identityOf(context.rows) : "") + tuple(columns, context),
        ).values(),
      ].map(([first]) => first as Context);
    }
    let sorted = contexts
      .map((context) => ({ context, values: orderBy.map(({ by }) => this.value(by, context)) }))
      .sort((a, b) => {
        for (const [i, { by, descending }] of orderBy.entries()) {
          const forNull = by.kind === "distance" ? Number.POSITIVE_INFINITY : null;
          const sign = compareValues(a.values[i] ?? forNull, b.values[i] ?? forNull, specOf(by));
          if (sign !== 0) return descending ? -sign : sign;
        }
        return 0;
      })
      .map(({ context }) => context);
    const { distinctOn } = query;
    if (distinctOn)
      sorted = [...groupBy(sorted, (context) => tuple(distinctOn, context)).values()].map(
        ([first]) => first as Context,
      );
    const parts = partition ? [...groupBy(sorted, (context) => tuple([partition], context)).values()] : [sorted];
    return parts.flatMap((part) => part.slice(offset, offset + limit));
  }

  row({ columns }: Select, context: Context): unknown[] {
    return columns.map(({ value }) => this.value(value, context));
  }

  run(query: Select, outer?: Context): Row[] {
    const rows = this.contexts(query, outer).map((context) => this.row(query, context));
    const { summary, columns } = query;
    if (!summary) return rows;
    const position = columns.findIndex(({ as }) => as === summary.of?.name);
    return [
      [
        aggregateValues(
          summary,
          rows.map((row) => (summary.of ? row[position] : 1)),
          specOf(summary),
        ),
      ],
    ];
  }
}
