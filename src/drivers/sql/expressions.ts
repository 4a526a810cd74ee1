import { badInput, InvalidQueryError, UnsupportedError } from "../../errors.js";
import { CastError } from "../../schema/column-types.js";
import { groupBy } from "../../schema/data.js";
import type { Raw } from "../../schema/raw.js";
import { areComparable, type ColumnSpec, FLOAT, isText, TEXT, UNTYPED } from "../../schema/spec.js";

import { type Comparison, type Condition, type Expression, type Field, type Select, specOf } from "../ast.js";
import { asJsonItem, type Bind, type Dialect, type JsonKind, type JsonPlace, type SearchContext } from "./dialect.js";
import { replaceMarks } from "./tokens.js";

/** The tables in reach of one query: the name that fields use, and its quoted alias in the SQL. */
export type Scope = Map<string, string>;

const MAX_LISTED_JSON = 100;
export const JSON_KINDS = ["string", "number", "boolean"] as const;

function isPath(expression: Expression): expression is Field {
  return expression.kind === "field" && expression.path !== undefined;
}

function lacking(what: string): never {
  throw new UnsupportedError(`This engine has no ${what}.`);
}

/** Compiles expressions and conditions, collecting their bindings. One instance makes one statement. */
export abstract class ExpressionCompiler {
  readonly bindings: unknown[] = [];
  protected readonly scopes: Scope[] = [];

  constructor(protected readonly dialect: Dialect) {}

  protected abstract subquery(query: Select): string;

  protected push(encoded: unknown, spec: ColumnSpec): string {
    return this.dialect.placeholder(this.bindings.push(encoded), encoded, spec);
  }

  protected get bind(): Bind {
    return (value) => this.push(value, UNTYPED);
  }

  protected get searchContext(): SearchContext {
    return { bind: this.bind, column: (field) => this.column(field) };
  }

  protected encode(value: unknown, spec: ColumnSpec, field?: Expression): unknown {
    const encoded = value === null ? null : this.dialect.encode(value, spec);
    if (!(encoded instanceof CastError)) return encoded;
    throw field?.kind === "field" ? encoded.toError(field.table, field.name) : encoded.toError("query", "A value");
  }

  protected value(value: unknown, spec: ColumnSpec, field?: Expression): string {
    return this.push(this.encode(value, spec, field), spec);
  }

  raw({ sql, bindings }: Pick<Raw, "sql" | "bindings">): string {
    let used = 0;
    const text = replaceMarks(sql, this.dialect.marks, () => this.value(bindings[used++] ?? null, UNTYPED));
    if (used === bindings.length) return text;
    throw new InvalidQueryError(`The raw SQL has ${used} ? marks, and ${bindings.length} bindings were given.`);
  }

  protected column({ table, name, outer }: Field): string {
    for (let depth = this.scopes.length - (outer ? 2 : 1); depth >= 0; depth--) {
      const alias = this.scopes[depth]?.get(table);
      if (alias !== undefined) return `${alias}.${this.dialect.quote(name)}`;
    }
    throw badInput(
      "column",
      `The column ${table}.${name} is of a table that the query does not read. Join ${table} first.`,
    );
  }

  protected tableName(name: string): string {
    return this.dialect.quoteTable?.(name) ?? this.dialect.quote(name);
  }

  /** An expression as conditions and orders see it. */
  protected comparable(expression: Expression): string {
    const sql = this.expression(expression);
    // The least or greatest value has been made comparable already.
    const spec = expression.kind === "field" && !expression.path ? expression.spec : undefined;
    return (spec?.format && this.dialect.comparable?.(sql, spec)) || sql;
  }

  protected place(field: Field): JsonPlace {
    return { column: this.column(field), path: field.path ?? [], bind: this.bind };
  }

  protected expression(expression: Expression, selected = false): string {
    switch (expression.kind) {
      case "field":
        return expression.path ? this.dialect.json(this.place(expression)) : this.column(expression);
      case "raw":
        return this.raw(expression);
      case "subquery":
        return `(${this.subquery(selected ? { ...expression.query, stars: [] } : expression.query)})`;
      case "exists":
        return `EXISTS (${this.subquery(expression.query)})`;
      case "random":
        return this.dialect.random;
      case "relevance":
        // In an order, a bare number would be a position.
        return expression.of ? this.dialect.search.relevance(expression.of, this.searchContext) : "(SELECT 0)";
      case "similarity":
        return this.dialect.search.similarity?.(expression, this.searchContext) ?? lacking("trigram similarity");
      case "distance":
        return this.dialect.search.distance?.(expression, this.searchContext) ?? lacking("vector distances");
      case "datePart":
        return this.dialect.datePart(expression.part, this.comparable(expression.of), expression.of.spec);
      case "aggregate": {
        const { fn, of, distinct } = expression;
        if (!of) return "COUNT(*)";
        const argument =
          of.path && fn !== "count" ? this.dialect.jsonScalar(this.place(of), "number") : this.comparable(of);
        const sql =
          this.dialect.aggregate(expression, argument, selected) ??
          `${fn.toUpperCase()}(${distinct ? "DISTINCT " : ""}${argument})`;
        return fn === "sum" ? `COALESCE(${sql}, 0)` : sql;
      }
    }
  }

  /** Compares two expressions. Where one holds the other's key as text, the other is read as text too. */
  protected pair(left: Expression, op: Comparison, right: Expression): string {
    if (isPath(left) && isPath(right)) {
      // Values of different kinds are neither equal nor unequal.
      const compare = (kind: JsonKind): string =>
        `${this.dialect.jsonScalar(this.place(left), kind)} ${op} ${this.dialect.jsonScalar(this.place(right), kind)}`;
      return `COALESCE(${JSON_KINDS.map(compare).join(", ")})`;
    }
    const asIs = areComparable(specOf(left), specOf(right));
    const side = (expression: Expression): string => {
      if (isPath(expression)) {
        return this.dialect.jsonScalar(
          this.place(expression),
          isText(specOf(expression === left ? right : left)) ? "string" : "number",
        );
      }
      const sql = this.comparable(expression);
      return asIs || isPath(left) || isPath(right) || isText(specOf(expression))
        ? sql
        : this.dialect.textType.replace("?", () => sql);
    };
    return `${side(left)} ${op} ${side(right)}`;
  }

  private jsonOperand(value: unknown): string {
    return typeof value === "number" ? this.value(value, FLOAT) : this.value(String(value), TEXT);
  }

  private membership(left: Expression, values: readonly unknown[]): string {
    if (values.length === 0) return "1 = 0";
    if (!isPath(left)) {
      const spec = specOf(left);
      const sql = this.comparable(left);
      const encoded = values.map((value) => this.encode(value, spec, left));
      return this.dialect.inList(sql, encoded, spec, this.bind);
    }
    const lists = [...groupBy(values, (value) => typeof value as JsonKind)].map(([kind, members]) => {
      const scalar = this.dialect.jsonScalar(this.place(left), kind);
      if (members.length <= MAX_LISTED_JSON)
        return `${scalar} IN (${members.map((value) => this.jsonOperand(value)).join(", ")})`;
      return this.dialect.inList(
        scalar,
        kind === "number" ? members : members.map(String),
        kind === "number" ? FLOAT : TEXT,
        this.bind,
      );
    });
    return `(${lists.join(" OR ")})`;
  }

  protected condition(condition: Condition): string {
    switch (condition.kind) {
      case "and":
      case "or":
        return this.junction(condition.parts, condition.kind === "and" ? " AND " : " OR ");
      case "not":
        return condition.part.kind === "null"
          ? `${this.comparable(condition.part.left)} IS NOT NULL`
          : `NOT (${this.condition(condition.part)})`;
      case "compare": {
        const { left, op, value } = condition;
        if (!isPath(left)) {
          const [sql, spec] = [this.comparable(left), specOf(left)];
          return (
            this.dialect.compare?.(sql, op, value, spec, this.bind) ?? `${sql} ${op} ${this.value(value, spec, left)}`
          );
        }
        return `${this.dialect.jsonScalar(this.place(left), typeof value as JsonKind)} ${op} ${this.jsonOperand(value)}`;
      }
      case "columns":
        return this.pair(condition.left, condition.op, condition.right);
      case "in":
        return this.membership(condition.left, condition.values);
      case "inRows": {
        const { fields, values } = condition;
        const columns = fields.map((field) => ({ ...field, sql: this.comparable(field) }));
        const rows = values.map((row) => fields.map((field, i) => this.encode(row[i], field.spec, field)));
        return this.dialect.inRows(columns, rows, this.bind);
      }
      case "inQuery": {
        const left = this.expression(condition.left);
        const inner = this.subquery(condition.query);
        // MySQL allows no LIMIT directly inside IN.
        return condition.query.limit === undefined
          ? `${left} IN (${inner})`
          : `${left} IN (SELECT * FROM (${inner}) AS limited)`;
      }
      case "null":
        return `${this.comparable(condition.left)} IS NULL`;
      case "like": {
        const { left, pattern, caseSensitive } = condition;
        const text = left.path
          ? this.dialect.jsonScalar(this.place(left), "string")
          : isText(left.spec) && !left.spec.nativeType && !left.spec.caseInsensitive
            ? this.column(left)
            : this.dialect.textType.replace("?", () => this.column(left));
        return this.dialect.like(text, pattern, caseSensitive, this.bind);
      }
      case "contains": {
        const { left, value } = condition;
        const { element } = left.spec;
        if (element && this.dialect.arrayHas)
          return this.dialect.arrayHas(this.column(left), this.encode(value, element, left), this.bind);
        return this.dialect.jsonHas(this.place(left), element ? asJsonItem(value) : value);
      }
      case "fullText":
        return this.dialect.search.fullText(condition, this.searchContext);
      case "similar": {
        const { left, threshold } = condition;
        return this.dialect.search.isSimilar?.(left, threshold, this.searchContext) ?? lacking("trigram similarity");
      }
      case "exists":
        return this.expression(condition);
      case "raw":
        return `(${this.raw(condition)})`;
      case "deferred":
        throw new InvalidQueryError(
          "This query depends on the result of another connection, so it has no SQL until it runs.",
        );
    }
  }

  private junction(parts: readonly Condition[], separator: string): string {
    if (parts.length === 0) return separator === " AND " ? "1 = 1" : "1 = 0";
    if (parts.length <= 100) return `(${parts.map((part) => this.condition(part)).join(separator)})`;
    // SQLite limits the depth of an expression, and a flat list is as deep as it is long.
    const half = parts.length >> 1;
    return `(${this.junction(parts.slice(0, half), separator)}${separator}${this.junction(parts.slice(half), separator)})`;
  }
}
