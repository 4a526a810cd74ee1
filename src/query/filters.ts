import { allOf, type Condition, equals, not, type Selection } from "../drivers/ast.js";
import { lazyCondition } from "../drivers/traverse.js";
import { InvalidQueryError } from "../errors.js";
import { isPlainObject } from "../schema/data.js";
import { Raw, raw } from "../schema/raw.js";
import { Builder } from "./builder.js";
import { withLateScopes } from "./late-scopes.js";
import type { ColumnRef } from "./names.js";
import { between, compare, comparisonOf, datePart, jsonContains, keyIn, like, membership } from "./predicates.js";
import type { Reader } from "./reader.js";
import type {
  ColumnName,
  ColumnPath,
  Comparator,
  Key,
  LikeOperator,
  Match,
  Operand,
  RowOf,
  Scalar,
  Subquery,
} from "./types.js";

/** The forms of `where`. */
export interface Where<M> {
  /** A group of conditions in brackets. */
  <Self>(this: Self, group: (query: Self) => unknown): Self;
  /** Each key equals its value. */
  <Self>(this: Self, values: Match<M>): Self;
  <Self>(this: Self, column: ColumnPath<M>, operator: LikeOperator, pattern: string): Self;
  <Self, Path extends Filterable<M, Self>>(
    this: Self,
    column: Path,
    operator: Comparator,
    value: Operand<M, Path> | Subquery | Raw,
  ): Self;
  <Self>(this: Self, left: Subquery | Raw, operator: Comparator, value: Scalar): Self;
  /** Null means IS NULL. Undefined throws. */
  <Self, Path extends Filterable<M, Self>>(this: Self, column: Path, value: Operand<M, Path> | Subquery | Raw): Self;
}

type Filterable<M, Self> = ColumnPath<M> | ColumnName<RowOf<Self>>;

/** The options of `whereLike`. */
export interface LikeOptions {
  /** Default: false, on every engine and for every alphabet. */
  caseSensitive?: boolean;
}

type Compared<Value> = [value: Value] | [operator: Comparator, value: Value];

/** Splits `(value)` and `(operator, value)` by their count, so a value that looks like an operator stays a value. */
export function operatorAndValue(rest: readonly unknown[]): [unknown, unknown] {
  return rest.length > 1 ? [rest[0], rest[1]] : ["=", rest[0]];
}

/** Laravel's form is a boolean. */
function isCaseSensitive(options: LikeOptions | boolean | undefined): boolean {
  return options === true || (typeof options === "object" && options?.caseSensitive === true);
}

function negated(condition: Condition | undefined): Condition | undefined {
  return condition && not(condition);
}

/** The `where` family. */
export abstract class Filters<in out M> extends Builder<M> {
  /** Keeps the rows that match. */
  declare where: Where<M>;
  /** Also keeps the rows that match. Scopes and a relation's keys still hold. */
  declare orWhere: Where<M>;
  /** Keeps the rows for which the condition is false. */
  declare whereNot: Where<M>;
  /** Also keeps the rows for which the condition is false. */
  declare orWhereNot: Where<M>;

  static {
    for (const [name, link, isNegated] of [
      ["where", "and"],
      ["orWhere", "or"],
      ["whereNot", "and", true],
      ["orWhereNot", "or", true],
    ] as const) {
      function where(this: Filters<object>, ...args: unknown[]): unknown {
        const condition = this.condition(args);
        return this.add(link, isNegated ? negated(condition) : condition);
      }
      Object.defineProperty(Filters.prototype, name, { value: where, writable: true, configurable: true });
    }
  }

  /** @internal */
  condition([first, ...rest]: readonly unknown[]): Condition | undefined {
    const { source } = this;
    if (rest.length === 0) {
      if (typeof first === "function") return this.gather(first as () => unknown);
      if (first instanceof Raw) return this.rawCondition(first);
      if (isPlainObject(first)) return allOf(Object.entries(first).map((pair) => this.condition(pair)));
    }
    if (first instanceof Raw) this.needSql("Raw SQL");
    const term = first instanceof Builder ? { name: "subquery", expression: this.scalar(first) } : this.term(first);
    const [operator, value] = operatorAndValue(rest);
    if (value instanceof Builder)
      return { kind: "columns", left: term.expression, op: comparisonOf(operator), right: this.scalar(value) };
    if (value instanceof Raw) this.needSql("Raw SQL");
    return compare(source, term, operator, value);
  }

  /** @internal */
  rawCondition(sql: Raw): Raw {
    this.needSql("Raw SQL");
    return sql;
  }

  private among(column: unknown, values: unknown): Condition {
    const term = this.term(column);
    if (!(values instanceof Builder)) return membership(this.source, term, values);
    const snapshot = values.clone() as Reader<object>;
    return withLateScopes(() => this.amongResults(term, snapshot));
  }

  private amongResults(term: ColumnRef, values: Reader<object>): Condition {
    const { source } = this;
    const query = values.describe();
    if (query.columns.length !== 1 || query.stars)
      throw new InvalidQueryError("The subquery of whereIn() must select one column.");
    if (values.source.connection === source.connection && source.connection.capabilities.sql) {
      const [{ value }] = query.columns as [Selection];
      // A null among the values would make every whereNotIn() unknown.
      const isPlain = value.kind === "field" && query.limit === undefined && !query.offset;
      return {
        kind: "inQuery",
        left: term.expression,
        query: isPlain ? { ...query, where: allOf([query.where, not(equals(value, null))]) } : query,
      };
    }
    return lazyCondition(async () =>
      membership(
        source,
        term,
        (await values.tuples(query)).flat().filter((value) => value !== null),
      ),
    );
  }

  private sameAs(first: unknown, rest: readonly unknown[]): Condition {
    const [operator, second] = operatorAndValue(rest);
    return {
      kind: "columns",
      left: this.term(first).expression,
      op: comparisonOf(operator),
      right: this.term(second).expression,
    };
  }

  private existence(query: unknown): Condition {
    return this.embed(query, (inner) => ({ kind: "exists", query: { ...inner, stars: undefined, columns: [] } }));
  }

  /** Keeps the rows with this primary key, or for a list with any of them. */
  whereKey(key: Key | readonly Key[]): this {
    const isList =
      Array.isArray(key) &&
      (this.source.key.length === 1 || key.every((part) => Array.isArray(part) || isPlainObject(part)));
    return this.add("and", keyIn(this.source, isList ? key : [key]));
  }

  /** Keeps the rows whose column is in a list or in a subquery's result. An empty list matches nothing. */
  whereIn<Path extends ColumnPath<M>>(column: Path, values: readonly Operand<M, Path>[] | Subquery): this {
    return this.add("and", this.among(column, values));
  }

  /** The `or` form of `whereIn`. */
  orWhereIn<Path extends ColumnPath<M>>(column: Path, values: readonly Operand<M, Path>[] | Subquery): this {
    return this.add("or", this.among(column, values));
  }

  /** The opposite of `whereIn`. */
  whereNotIn<Path extends ColumnPath<M>>(column: Path, values: readonly Operand<M, Path>[] | Subquery): this {
    return this.add("and", not(this.among(column, values)));
  }

  /** The `or` form of `whereNotIn`. */
  orWhereNotIn<Path extends ColumnPath<M>>(column: Path, values: readonly Operand<M, Path>[] | Subquery): this {
    return this.add("or", not(this.among(column, values)));
  }

  /** Keeps the rows whose column is null, or in a document missing. */
  whereNull(column: ColumnPath<M>): this {
    return this.add("and", equals(this.term(column).expression, null));
  }

  /** The `or` form of `whereNull`. */
  orWhereNull(column: ColumnPath<M>): this {
    return this.add("or", equals(this.term(column).expression, null));
  }

  /** The opposite of `whereNull`. */
  whereNotNull(column: ColumnPath<M>): this {
    return this.add("and", not(equals(this.term(column).expression, null)));
  }

  /** The `or` form of `whereNotNull`. */
  orWhereNotNull(column: ColumnPath<M>): this {
    return this.add("or", not(equals(this.term(column).expression, null)));
  }

  /** Keeps the rows whose column is in a range, ends included. */
  whereBetween<Path extends ColumnPath<M>>(column: Path, range: readonly Operand<M, Path>[]): this {
    return this.add("and", between(this.source, this.term(column), range));
  }

  /** The `or` form of `whereBetween`. */
  orWhereBetween<Path extends ColumnPath<M>>(column: Path, range: readonly Operand<M, Path>[]): this {
    return this.add("or", between(this.source, this.term(column), range));
  }

  /** The opposite of `whereBetween`. */
  whereNotBetween<Path extends ColumnPath<M>>(column: Path, range: readonly Operand<M, Path>[]): this {
    return this.add("and", not(between(this.source, this.term(column), range)));
  }

  /** The `or` form of `whereNotBetween`. */
  orWhereNotBetween<Path extends ColumnPath<M>>(column: Path, range: readonly Operand<M, Path>[]): this {
    return this.add("or", not(between(this.source, this.term(column), range)));
  }

  /** Matches a pattern: `%` is any text, `_` any character, and a backslash escapes either. */
  whereLike(column: ColumnPath<M>, pattern: string, options?: LikeOptions | boolean): this {
    return this.add("and", like(this.source, this.term(column), pattern, isCaseSensitive(options)));
  }

  /** The `or` form of `whereLike`. */
  orWhereLike(column: ColumnPath<M>, pattern: string, options?: LikeOptions | boolean): this {
    return this.add("or", like(this.source, this.term(column), pattern, isCaseSensitive(options)));
  }

  /** The opposite of `whereLike`. */
  whereNotLike(column: ColumnPath<M>, pattern: string, options?: LikeOptions | boolean): this {
    return this.add("and", not(like(this.source, this.term(column), pattern, isCaseSensitive(options))));
  }

  /** The `or` form of `whereNotLike`. */
  orWhereNotLike(column: ColumnPath<M>, pattern: string, options?: LikeOptions | boolean): this {
    return this.add("or", not(like(this.source, this.term(column), pattern, isCaseSensitive(options))));
  }

  /** Compares two columns. */
  whereColumn(first: ColumnPath<M>, ...second: Compared<ColumnPath<M>>): this {
    return this.add("and", this.sameAs(first, second));
  }

  /** The `or` form of `whereColumn`. */
  orWhereColumn(first: ColumnPath<M>, ...second: Compared<ColumnPath<M>>): this {
    return this.add("or", this.sameAs(first, second));
  }

  /** Compares the day of a date or timestamp, in UTC. */
  whereDate(column: ColumnPath<M>, ...day: Compared<string | Date>): this {
    return this.add("and", datePart(this.source, this.term(column), "date", ...operatorAndValue(day)));
  }

  /** The `or` form of `whereDate`. */
  orWhereDate(column: ColumnPath<M>, ...day: Compared<string | Date>): this {
    return this.add("or", datePart(this.source, this.term(column), "date", ...operatorAndValue(day)));
  }

  /** Compares the year, in UTC. */
  whereYear(column: ColumnPath<M>, ...year: Compared<number | string>): this {
    return this.add("and", datePart(this.source, this.term(column), "year", ...operatorAndValue(year)));
  }

  /** The `or` form of `whereYear`. */
  orWhereYear(column: ColumnPath<M>, ...year: Compared<number | string>): this {
    return this.add("or", datePart(this.source, this.term(column), "year", ...operatorAndValue(year)));
  }

  /** Compares the month, in UTC. */
  whereMonth(column: ColumnPath<M>, ...month: Compared<number | string>): this {
    return this.add("and", datePart(this.source, this.term(column), "month", ...operatorAndValue(month)));
  }

  /** The `or` form of `whereMonth`. */
  orWhereMonth(column: ColumnPath<M>, ...month: Compared<number | string>): this {
    return this.add("or", datePart(this.source, this.term(column), "month", ...operatorAndValue(month)));
  }

  /** Compares the day of the month, in UTC. */
  whereDay(column: ColumnPath<M>, ...day: Compared<number | string>): this {
    return this.add("and", datePart(this.source, this.term(column), "day", ...operatorAndValue(day)));
  }

  /** The `or` form of `whereDay`. */
  orWhereDay(column: ColumnPath<M>, ...day: Compared<number | string>): this {
    return this.add("or", datePart(this.source, this.term(column), "day", ...operatorAndValue(day)));
  }

  /** Keeps the rows for which a subquery finds any. */
  whereExists(query: Subquery): this {
    return this.add("and", this.existence(query));
  }

  /** The `or` form of `whereExists`. */
  orWhereExists(query: Subquery): this {
    return this.add("or", this.existence(query));
  }

  /** The opposite of `whereExists`. */
  whereNotExists(query: Subquery): this {
    return this.add("and", not(this.existence(query)));
  }

  /** The `or` form of `whereNotExists`. */
  orWhereNotExists(query: Subquery): this {
    return this.add("or", not(this.existence(query)));
  }

  /** A condition in SQL. Put values in `bindings`, one for each `?`. */
  whereRaw(sql: string, bindings?: readonly unknown[]): this {
    return this.add("and", this.rawCondition(raw(sql, bindings)));
  }

  /** The `or` form of `whereRaw`. */
  orWhereRaw(sql: string, bindings?: readonly unknown[]): this {
    return this.add("or", this.rawCondition(raw(sql, bindings)));
  }

  /** Keeps the rows whose JSON array holds this value, or each value of a list. */
  whereJsonContains(column: ColumnPath<M>, value: Scalar | readonly Scalar[]): this {
    return this.add("and", jsonContains(this.source, this.term(column), value));
  }

  /** The `or` form of `whereJsonContains`. */
  orWhereJsonContains(column: ColumnPath<M>, value: Scalar | readonly Scalar[]): this {
    return this.add("or", jsonContains(this.source, this.term(column), value));
  }

  /** The opposite of `whereJsonContains`. */
  whereJsonDoesntContain(column: ColumnPath<M>, value: Scalar | readonly Scalar[]): this {
    return this.add("and", not(jsonContains(this.source, this.term(column), value)));
  }

  /** The `or` form of `whereJsonDoesntContain`. */
  orWhereJsonDoesntContain(column: ColumnPath<M>, value: Scalar | readonly Scalar[]): this {
    return this.add("or", not(jsonContains(this.source, this.term(column), value)));
  }
}
