import { UnsupportedError } from "../../errors.js";
import { Raw } from "../../schema/raw.js";
import type { Assignment, Delete, Field, Insert, Patch, Row, Select, Update } from "../ast.js";
import { hasSubquery } from "../traverse.js";

import { SelectCompiler } from "./select.js";

function isRaw({ value, subquery }: Assignment): boolean {
  return value instanceof Raw || subquery !== undefined;
}

/** Compiles writes, and reads through its base. */
export class SqlCompiler extends SelectCompiler {
  /** With `unnestable`, the values go as one array for each column if they can, which a server parses far sooner. */
  insert(query: Insert, returning: Field | undefined, unnestable?: ReadonlySet<string>): string {
    const { dialect } = this;
    const name = (field: Field): string => dialect.quote(field.name);
    const { fields, rows } = query;
    const used: number[] = [];
    for (let i = 0; i < fields.length; i++) if (rows.some((row) => row[i] !== undefined)) used.push(i);
    const [into, alias] = [this.tableName(query.into.name), dialect.quote(query.into.name)];
    let sql = `INSERT INTO ${into === alias ? into : `${into} AS ${alias}`} `;
    if (query.select) {
      const constants = used.map((i) => `, ${this.stored(rows[0]?.[i], fields[i] as Field)}`).join("");
      const names = fields.filter((_, i) => i < (query.select as Select).columns.length || used.includes(i)).map(name);
      return `${sql}(${names.join(", ")}) SELECT t.*${constants} FROM (${this.subquery(query.select)}) AS t`;
    }
    const fitsArray = (i: number): boolean =>
      unnestable?.has((fields[i] as Field).name) === true &&
      rows.every((row) => row[i] !== undefined && !(row[i] instanceof Raw) && !Array.isArray(row[i]));
    if (used.length === 0) sql += dialect.emptyInsert;
    else if (dialect.unnest && used.every(fitsArray))
      sql += `(${used.map((i) => name(fields[i] as Field)).join(", ")}) ${this.unnested(query, used)}`;
    else {
      const tuples = this.tuples(rows, fields, used);
      sql += `(${used.map((i) => name(fields[i] as Field)).join(", ")}) VALUES ${tuples.join(", ")}`;
    }
    if (query.conflict) {
      const { set = [] } = query.conflict.action === "update" ? query.conflict : {};
      sql += dialect.conflict(
        query,
        name,
        set.map((one) => this.assignment(one)),
      );
    }
    return returning ? `${sql} RETURNING ${name(returning)}` : sql;
  }

  /** A value that all rows have, such as their time, is sent once. */
  private unnested({ into, fields, rows }: Insert, used: readonly number[]): string {
    const arrays: { name: string; array: string }[] = [];
    const list = used.map((i) => {
      const field = fields[i] as Field;
      const values = rows.map((row) => this.encode(row[i], field.spec, field));
      if (arrays.length > 0 && values.every((value) => value === values[0])) return this.bind(values[0]);
      return `c${arrays.push({ name: field.name, array: this.bind(values) })}`;
    });
    const names = arrays.map((_, i) => `c${i + 1}`).join(", ");
    return `SELECT ${list.join(", ")} FROM ${this.dialect.unnest?.(into.name, arrays)} AS given (${names})`;
  }

  protected stored(value: unknown, field: Field): string {
    if (value instanceof Raw) return this.raw(value);
    const given = value ?? this.dialect.nullFor?.(field.spec) ?? null;
    const placeholder = this.value(given, field.spec, field);
    return this.dialect.stored?.(placeholder, given) ?? placeholder;
  }

  /** Where placeholders have no numbers, most rows have the same text, which is then made once. */
  private tuples(rows: readonly Row[], fields: readonly Field[], used: readonly number[]): string[] {
    const marks = used.map(() => "");
    let text = "";
    return rows.map((row) => {
      let isSame = true;
      for (let at = 0; at < used.length; at++) {
        const i = used[at] as number;
        const field = fields[i] as Field;
        const mark = row[i] === undefined ? "DEFAULT" : this.stored(row[i], field);
        isSame &&= mark === marks[at];
        marks[at] = mark;
      }
      if (!isSame) text = `(${marks.join(", ")})`;
      return text;
    });
  }

  private assignment({ field, op, value, subquery }: Assignment): string {
    const name = this.dialect.quote(field.name);
    if (subquery) return `${name} = ${this.expression(subquery)}`;
    const operand = op === "set" ? this.stored(value, field) : this.value(value, field.spec, field);
    return `${name} = ${op === "increment" ? this.dialect.add(`COALESCE(${name}, 0)`, operand, field.spec) : operand}`;
  }

  /** The WHERE of a write. What only a SELECT can say goes into a subquery on the key. */
  private filter(target: Select): string {
    const isWindowed = target.limit !== undefined || Boolean(target.offset);
    const needsSelect = isWindowed || target.joins?.length || target.through?.length || target.ctes?.length;
    // MySQL refuses a subquery on the table being written, unless a derived table hides it.
    if (!needsSelect && !(target.columns.length > 0 && hasSubquery(target.where))) {
      return target.where ? ` WHERE ${this.condition(target.where)}` : "";
    }
    if (target.columns.length === 0)
      throw new UnsupportedError("A write with a join or a limit needs a model with a primary key.");
    const key = target.columns.map(({ value }) => this.expression(value)).join(", ");
    const rows = this.apart(() =>
      this.subquery({ ...target, lock: undefined, orderBy: isWindowed ? target.orderBy : undefined }),
    );
    return ` WHERE (${key}) IN (SELECT * FROM (${rows}) AS chosen)`;
  }

  update({ target, set }: Update): string {
    this.enter({ from: target.from, columns: [] });
    // MySQL lets an assignment see those before it, so raw SQL goes first, where it reads the old row as elsewhere.
    const ordered = set.some(isRaw) ? [...set.filter(isRaw), ...set.filter((one) => !isRaw(one))] : set;
    return `UPDATE ${this.table(target.from)} SET ${ordered.map((one) => this.assignment(one)).join(", ")}${this.filter(target)}`;
  }

  delete({ target }: Delete): string {
    this.enter({ from: target.from, columns: [] });
    const { as } = target.from;
    const alias = as !== undefined && this.dialect.deletesByAlias ? `${this.dialect.quote(as)} ` : "";
    return `DELETE ${alias}FROM ${this.table(target.from)}${this.filter(target)}`;
  }

  patch({ table, key, fields, rows }: Patch): string {
    const name = (field: Field): string => this.dialect.quote(field.name);
    const matches = (row: Row): string =>
      key.map((field, i) => `${name(field)} = ${this.value(row[i], field.spec, field)}`).join(" AND ");
    const set = fields.flatMap((field, i) => {
      const cases = rows
        .filter((row) => row[key.length + i] !== undefined)
        .map(
          (row) =>
            `WHEN ${matches(row)} THEN ${this.value(row[key.length + i] ?? this.dialect.nullFor?.(field.spec) ?? null, field.spec, field)}`,
        );
      return cases.length > 0 ? [`${name(field)} = CASE ${cases.join(" ")} ELSE ${name(field)} END`] : [];
    });
    return `UPDATE ${this.tableName(table.name)} SET ${set.join(", ")} WHERE ${rows.map((row) => `(${matches(row)})`).join(" OR ")}`;
  }
}
