import { Raw } from "../../schema/raw.js";
import type { Condition, Expression, Field, Insert, Select, Table, Update } from "../ast.js";
import { areOwnColumns } from "../ast.js";
import { SqlCompiler } from "./writes.js";

/** One step in a trie of statements. The steps to it are all that the SQL depends on. */
interface Shape {
  readonly next: Map<unknown, Shape>;
  sql: string | undefined;
}

/** A table's shapes are forgotten when they have taken this many steps. */
const MAX_STEPS = 5000;

const tries = new WeakMap<Table, { readonly root: Shape; steps: number }>();

/** The clauses that a shape describes. A query with any other is compiled each time. */
const DESCRIBED: ReadonlySet<string> = new Set<keyof Select>([
  "from",
  "columns",
  "where",
  "orderBy",
  "limit",
  "offset",
]);

function hasOnlyDescribedClauses(query: Select): boolean {
  for (const name in query) {
    const clause = query[name as keyof Select];
    if (clause && !(Array.isArray(clause) && clause.length === 0) && !DESCRIBED.has(name)) return false;
  }
  return !query.from.query && !query.stars;
}

/** For other columns, a dialect may choose its SQL by the value. */
function isPlainColumn(expression: Expression): expression is Field {
  return expression.kind === "field" && !expression.path && !expression.spec.format && !expression.spec.element;
}

/**
 * Remembers the SQL of the commonest statements: plain reads and writes of one table. Building the text costs less than
 * what follows, since a client has to flatten and hash each new string to find its prepared statement.
 *
 * A walk binds the values in the compiler's order, and ends at the statement's shape.
 */
export class CachingCompiler extends SqlCompiler {
  private trie: { steps: number } | undefined;
  private shape: Shape | undefined;

  private start(table: Table, verb: string): void {
    let trie = tries.get(table);
    if (!trie || trie.steps > MAX_STEPS) {
      trie = { root: { next: new Map(), sql: undefined }, steps: 0 };
      tries.set(table, trie);
    }
    this.trie = trie;
    this.shape = trie.root;
    this.step(this.dialect);
    this.step(verb);
  }

  private step(key: unknown): void {
    const { shape, trie } = this;
    if (!shape || !trie) return;
    this.shape = shape.next.get(key);
    if (this.shape) return;
    this.shape = { next: new Map(), sql: undefined };
    shape.next.set(key, this.shape);
    trie.steps++;
  }

  private walkCondition(condition: Condition): void {
    if (!this.shape) return;
    this.step(condition.kind);
    if (condition.kind === "and" || condition.kind === "or") {
      this.step(condition.parts.length);
      for (const part of condition.parts) this.walkCondition(part);
    } else if (condition.kind === "not") this.walkCondition(condition.part);
    else if (condition.kind === "null" && isPlainColumn(condition.left)) this.step(condition.left);
    else if (condition.kind === "compare" && isPlainColumn(condition.left)) {
      const { left, op, value } = condition;
      this.step(left);
      this.step(op);
      this.step(this.value(value, left.spec, left));
    } else this.shape = undefined;
  }

  private walkStored(value: unknown, field: Field): void {
    if (value instanceof Raw) this.shape = undefined;
    if (!this.shape) return;
    this.step(field);
    this.step(this.stored(value, field));
  }

  /** Compiles a statement whose shape has no SQL yet, or that has no shape. */
  private remember(compile: () => string): string {
    this.bindings.length = 0;
    const sql = compile();
    if (this.shape) this.shape.sql = sql;
    return sql;
  }

  override select(query: Select): string {
    const { from, columns, where, orderBy } = query;
    if (!areOwnColumns(columns) || !hasOnlyDescribedClauses(query)) return super.select(query);
    this.start(from, "select");
    this.step(columns);
    if (where) this.walkCondition(where);
    for (const { by, descending } of orderBy ?? []) {
      if (!isPlainColumn(by) || by.spec.type === "json") this.shape = undefined;
      this.step(by);
      this.step(descending);
    }
    this.step(this.window(query));
    return this.shape?.sql ?? this.remember(() => super.select(query));
  }

  override insert(query: Insert, returning: Field | undefined, unnestable?: ReadonlySet<string>): string {
    const { into, fields, rows, conflict, select } = query;
    const [row] = rows;
    if (!row || rows.length > 1 || conflict || select || unnestable) return super.insert(query, returning, unnestable);
    this.start(into, "insert");
    this.step(returning);
    for (let i = 0; i < fields.length; i++) if (row[i] !== undefined) this.walkStored(row[i], fields[i] as Field);
    return this.shape?.sql ?? this.remember(() => super.insert(query, returning));
  }

  override update(query: Update): string {
    const { target, set } = query;
    if (target.limit !== undefined || target.offset || !hasOnlyDescribedClauses(target)) return super.update(query);
    this.start(target.from, "update");
    for (const { field, op, value, subquery } of set) {
      if (op !== "set" || subquery) this.shape = undefined;
      this.walkStored(value, field);
    }
    if (target.where) this.walkCondition(target.where);
    return this.shape?.sql ?? this.remember(() => super.update(query));
  }
}
