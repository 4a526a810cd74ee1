import type { Assignment, Field, Select } from "../drivers/ast.js";
import { resolveLazyConditions } from "../drivers/traverse.js";
import { InvalidQueryError, UnsupportedError } from "../errors.js";
import { listOf, type Values } from "../schema/data.js";
import { Raw } from "../schema/raw.js";
import { type ColumnSpec, FLOAT, isNumeric, JSON_VALUE } from "../schema/spec.js";
import { CastError, convertToStore } from "../schema/values.js";
import { applied } from "./documents.js";
import { attributesFor, insertRows, newRows } from "./inserts.js";
import { fieldOf } from "./names.js";
import { Pager } from "./pager.js";
import { keyFields, tupleIn } from "./predicates.js";
import { isRowByRow, withColumns } from "./reader.js";
import { attributeNamed, checkData, checkRules, fillDefaults, storedRow } from "./rows.js";
import type { Attribute, NewRow, TableMetadata } from "./table-metadata.js";
import type { Changes, ColumnName, ColumnPath, Input, ValueAt } from "./types.js";
import { upsert } from "./upsert.js";

export type Amount = number | bigint | string;
export type ItemAt<M, Path> =
  unknown extends ValueAt<M, Path> ? unknown : Extract<ValueAt<M, Path>, readonly unknown[]>[number];

/** Adds what every update sets, unless the caller has set that column. */
export function stamped(source: TableMetadata, set: readonly Assignment[], now: number): readonly Assignment[] {
  const all = [...set];
  for (const stamp of source.onUpdateValues) {
    const stamping = stamp(now);
    if (!set.some(({ field }) => field.name === stamping.field.name)) all.push(stamping);
  }
  return all;
}

function isInsideJson({ field, op }: Assignment): boolean {
  return field.path !== undefined || (op !== "set" && op !== "increment");
}

/** The calls that write many rows at once. They fire no hooks and pass over `fillable`. */
export class Writer<in out M> extends Pager<M> {
  /** @internal What every row that is made through this query gets, such as a relation's foreign key. */
  presets(): Values | undefined {
    return this.state.presets;
  }

  /** Keeps the rows that have these values, and gives them to every row that is made through this query. */
  withAttributes(values: Input<M>): this {
    const given = checkData(this.source, values);
    const named = Object.fromEntries(
      Object.entries(given).map(([name, value]) => [attributeNamed(this.source, name).name, value]),
    );
    return this.fix(this.condition([given])).edit({ presets: { ...this.state.presets, ...named } });
  }

  /** @internal */
  async newRows(given: unknown): Promise<[readonly Attribute[], NewRow[]]> {
    const { source } = this;
    const [now, presets] = [Date.now(), this.presets()];
    const rows = listOf(given).map(
      (row): Values => Object.assign(Object.create(null), checkData(source, row), presets),
    );
    const names = new Set<string>();
    for (const row of rows) for (const name in row) if (row[name] !== undefined) names.add(name);
    for (const name of names) attributeNamed(source, name);
    if (source.hasRules) {
      for (const row of rows) fillDefaults(source, row, now);
      for (const row of rows) await checkRules(source, { ...row }, true);
    }
    const attributes = attributesFor(source, () => names);
    const values = rows.map((row) => attributes.map(({ name }) => row[name]));
    return [attributes, newRows(source, attributes, values, now)];
  }

  /** Inserts rows, all or none, and gives their number. Defaults, timestamps and rules apply. */
  async insert(rows: Input<M> | readonly Input<M>[]): Promise<number> {
    return insertRows(this.source, ...(await this.newRows(rows)));
  }

  /** Inserts the rows that repeat no unique value, and gives their number. Any other fault still throws. */
  async insertOrIgnore(rows: Input<M> | readonly Input<M>[]): Promise<number> {
    return insertRows(this.source, ...(await this.newRows(rows)), { action: "ignore" });
  }

  /**
   * Inserts rows, and updates those that exist already. `uniqueBy` names the columns of a unique index.
   * `update` defaults to every other column that was given. A row that the query's scopes or conditions hide is never
   * updated: meeting one throws `UniqueViolationError`, and nothing is written.
   *
   * @example
   * await Price.upsert([{ sku: "a-1", cents: 250 }], "sku");
   */
  async upsert(
    rows: Input<M> | readonly Input<M>[],
    uniqueBy: ColumnName<M> | readonly ColumnName<M>[],
    update?: readonly ColumnName<M>[],
  ): Promise<void> {
    return upsert(this as Writer<M> as unknown as Writer<object>, rows, uniqueBy, update);
  }

  /** @internal The rows that a write is to change. Most are known at once, and a promise costs time. */
  target(): Select | Promise<Select> {
    const narrowed = (query: Select): Select => {
      if (!isRowByRow(query))
        throw new UnsupportedError("A query with groups, distinct() or a union cannot update or delete.");
      return withColumns(
        { ...query, lock: undefined },
        this.source.key.map(({ field }) => field),
      );
    };
    const query = resolveLazyConditions(this.describe());
    return query instanceof Promise ? query.then(narrowed) : narrowed(query);
  }

  /** @internal */
  assign(assignments: readonly Assignment[], now: number = Date.now()): Promise<number> {
    const { source } = this;
    const { connection } = source;
    const set = stamped(source, assignments, now);
    if (connection.capabilities.documents || !set.some(isInsideJson)) {
      const send = (target: Select): Promise<number> => connection.update({ target, set });
      const target = this.target();
      return target instanceof Promise ? target.then(send) : send(target);
    }
    // The engines' JSON functions disagree at every edge, so the rows are locked, changed here and written back.
    const key = keyFields(source);
    const inside = set.filter(isInsideJson);
    const fields = [
      ...new Map(
        inside.map(({ field }): [string, Field] => [field.name, { ...field, path: undefined, spec: JSON_VALUE }]),
      ).values(),
    ];
    return connection.atomic(async () => {
      const target = await this.target();
      const rows = await this.tuples({ ...withColumns(target, [...key, ...fields]), lock: { mode: "update" } });
      for (const row of rows) {
        for (const assignment of inside) {
          const at = key.length + fields.findIndex(({ name }) => name === assignment.field.name);
          row[at] = applied(row[at], assignment);
        }
      }
      await connection.patch({ table: source.table, key, fields, rows });
      const plain = set.filter((assignment) => !isInsideJson(assignment));
      const chosen = {
        from: source.table,
        columns: [],
        where: tupleIn(
          key,
          rows.map((row) => row.slice(0, key.length)),
        ),
      };
      if (plain.length > 0) await connection.update({ target: chosen, set: plain });
      return rows.length;
    }, true);
  }

  private convertible(name: string, value: unknown, spec: ColumnSpec): unknown {
    const converted = value === undefined ? new CastError("must not be undefined") : convertToStore(value, spec);
    if (converted instanceof CastError) throw converted.toError(this.source.label, name);
    return converted;
  }

  private ownField(name: unknown, call: string): Field {
    const field = fieldOf(this.term(name), call);
    if (field.table !== this.source.table.name)
      throw new InvalidQueryError(`${call} can only change columns of ${this.source.table.name}.`);
    return field;
  }

  /** @internal */
  assignments(data: unknown): Assignment[] | Promise<Assignment[]> {
    const { source } = this;
    const given = checkData(source, data);
    const plain: Values = {};
    const special: Assignment[] = [];
    for (const name of Object.keys(given)) {
      const value = given[name];
      if (value === undefined) continue;
      if (value instanceof Raw)
        special.push({ field: attributeNamed(source, name).field, op: "set", value: this.rawCondition(value) });
      else if (source.attributes.has(name) || !/->|\./.test(name)) plain[attributeNamed(source, name).name] = value;
      else {
        const field = this.ownField(name, "update()");
        if (field.path) special.push({ field, op: "set", value: this.convertible(name, value, JSON_VALUE) });
        else plain[(source.attribute(field.name) as { name: string }).name] = value;
      }
    }
    const converted = (): Assignment[] => {
      const stored = storedRow(source, plain, false);
      const set = Object.keys(stored).map(
        (name): Assignment => ({ field: attributeNamed(source, name).field, op: "set", value: stored[name] }),
      );
      return special.length > 0 ? set.concat(special) : set;
    };
    return source.hasRules ? checkRules(source, plain, false).then(converted) : converted();
  }

  /** Changes every matching row, and gives their number. Keys may be paths, as in `"settings->theme"`. */
  async update(values: Changes<M>): Promise<number> {
    const checked = this.assignments(values);
    const set = checked instanceof Promise ? await checked : checked;
    return set.length > 0 ? await this.assign(set) : 0;
  }

  /** @internal */
  addition(column: unknown, amount: unknown, sign: 1 | -1): Assignment {
    const field = this.ownField(column, "increment()");
    if (!field.path && !isNumeric(field.spec) && field.spec.type !== "native")
      throw new InvalidQueryError(`${this.source.label}.${field.name} does not hold numbers.`);
    const spec = field.path || field.spec.type === "native" ? FLOAT : { ...field.spec, unsigned: false };
    const value = this.convertible(String(column), amount ?? undefined, spec);
    const negative = (): unknown =>
      typeof value !== "string" ? -(value as number) : value.startsWith("-") ? value.slice(1) : `-${value}`;
    return { field, op: "increment", value: sign > 0 ? value : negative() };
  }

  /** Adds to a column or path in the database, so that concurrent calls all count. Null counts as zero. */
  async increment(column: ColumnPath<M>, amount: Amount = 1, also: Changes<M> = {} as Changes<M>): Promise<number> {
    return this.assign([this.addition(column, amount, 1), ...(await this.assignments(also))]);
  }

  /** Subtracts from a column or path in the database. */
  async decrement(column: ColumnPath<M>, amount: Amount = 1, also: Changes<M> = {} as Changes<M>): Promise<number> {
    return this.assign([this.addition(column, amount, -1), ...(await this.assignments(also))]);
  }

  /** @internal */
  jsonOperation(op: Assignment["op"], path: unknown, items: readonly unknown[]): Assignment {
    const field = this.ownField(path, `${op}()`);
    if (field.spec.type !== "json" && field.spec.type !== "native")
      throw new InvalidQueryError(`${op}() needs a json column, and ${field.name} is not one.`);
    return { field, op, value: this.convertible(String(path), items, JSON_VALUE) };
  }

  /** Appends to a JSON array, atomically. */
  async push<Path extends ColumnPath<M>>(path: Path, ...items: ItemAt<M, Path>[]): Promise<number> {
    return this.assign([this.jsonOperation("push", path, items)]);
  }

  /** Appends to a JSON array the items that it lacks, atomically. */
  async addToSet<Path extends ColumnPath<M>>(path: Path, ...items: ItemAt<M, Path>[]): Promise<number> {
    return this.assign([this.jsonOperation("addToSet", path, items)]);
  }

  /** Removes every equal item from a JSON array, atomically. */
  async pull<Path extends ColumnPath<M>>(path: Path, ...items: ItemAt<M, Path>[]): Promise<number> {
    return this.assign([this.jsonOperation("pull", path, items)]);
  }

  /** Removes a key from JSON, atomically. */
  async unset(path: ColumnPath<M>): Promise<number> {
    return this.assign([this.jsonOperation("unset", path, [])]);
  }

  /** @internal */
  async remove(isForced: boolean, now: number = Date.now()): Promise<number> {
    const { softDeleteValue, connection } = this.source;
    return softDeleteValue && !isForced
      ? this.assign([softDeleteValue(now)], now)
      : connection.delete({ target: await this.target() });
  }

  /** Deletes every matching row, softly where the model has soft deletes, and gives their number. */
  async delete(...nothing: []): Promise<number> {
    // Laravel takes a key here. Passing over it would delete every row.
    if (nothing.length > 0)
      throw new InvalidQueryError("A query's delete() takes no key. Use whereKey(key).delete() or destroy(key).");
    return this.remove(false);
  }
}
