import { exclusively } from "../connection/locks.js";
import {
  allOf,
  type Condition,
  conjunctsOf,
  equals,
  type Field,
  not,
  type Select,
  withColumns,
} from "../drivers/ast.js";
import { resolveLazyConditions } from "../drivers/lazy-conditions.js";
import { hasNode } from "../drivers/traverse.js";
import { ConfigurationError, ValidationError } from "../errors.js";
import type { BaseModel } from "../model/base-model.js";
import type { Edit, Removal } from "../model/lifecycle.js";
import type { ModelMeta } from "../model/meta.js";
import { rowNotFound, rowsQuery, syncOriginal } from "../model/persister.js";
import { readValues, toAst } from "../query/execute.js";
import { queryOn, uncached, withoutScopes } from "../query/state.js";
import { type Attribute, type NewRow, SOFT_DELETES } from "../query/table-metadata.js";
import { Column } from "../schema/column.js";
import { groupBy, identityOf, isNil, listOf } from "../schema/data.js";
import { defineMixin } from "./define.js";

/** A row's list, as the values of the scope columns, and its position there. */
interface Place {
  readonly list: readonly unknown[];
  readonly position: number | null;
}

/** What divides a table into lists. */
interface Lists {
  /** The rows of a list have the same values in these. */
  readonly scope: readonly Attribute[];
  /** What else keeps other tenants' rows out. */
  readonly fence?: Pick<Select, "where" | "joins">;
}

function scopedRows(meta: ModelMeta): Select | undefined {
  const lifted = [SOFT_DELETES, "~type", ...meta.recordScopes.keys()];
  if ([...meta.scopes.keys()].every((name) => lifted.includes(name))) return undefined;
  try {
    return toAst(withoutScopes(queryOn(meta), ...lifted));
  } catch {
    // With no tenant, as in a seeder, nobody is fenced in, and saving a model does not need its scopes.
    return undefined;
  }
}

const STATE_TYPES = ["boolean", "date", "timestamp", "enum"];
const STATE_NAME = /(^|_)(status|state|stage|visibility)$|[a-z](Status|State)$/;

/** Rows pass in and out of a state, such as a flag or a status, while they keep their place. It names no owner. */
function mayNameOwner(condition: Condition): boolean {
  if (condition.kind === "not" || (condition.kind === "compare" && condition.op !== "=")) return false;
  const isState = ({ spec, name }: Field): boolean => STATE_TYPES.includes(spec.type) || STATE_NAME.test(name);
  return hasNode(
    condition,
    (node) => node.kind === "raw" || (node.kind === "field" && !isState(node as unknown as Field)),
  );
}

/** Global scopes divide the declared lists further, so that one tenant's move never shifts another's rows. */
function listsOf(meta: ModelMeta, declared: readonly Attribute[]): Lists {
  const rows = scopedRows(meta);
  const [scope, others] = [new Set(declared), [] as Condition[]];
  for (const condition of conjunctsOf(rows?.where).filter(mayNameOwner)) {
    const left =
      condition.kind === "null" || (condition.kind === "compare" && condition.op === "=") ? condition.left : undefined;
    const attribute = meta.attributeList.find(({ field }) => field === left);
    if (attribute) scope.add(attribute);
    else others.push(condition);
  }
  return { scope: [...scope], fence: { where: allOf(others), joins: rows?.joins } };
}

/** The positions of one column. Each change holds the table's lock, so lists never get gaps or ties. */
class Positions {
  private readonly scope: Lists["scope"];
  private readonly fence: Lists["fence"];

  constructor(
    private readonly meta: ModelMeta,
    private readonly column: Attribute,
    declared: readonly Attribute[],
  ) {
    ({ scope: this.scope, fence: this.fence } = listsOf(meta, declared));
  }

  private locked<T>(work: () => Promise<T>): Promise<T> {
    return exclusively(this.meta.connection, `eloquent:sort:${this.meta.table.name}`, work);
  }

  private read(query: Select, attributes: readonly Attribute[]): Promise<unknown[][]> {
    const { meta } = this;
    const lock = meta.connection.inTransaction ? ({ mode: "update" } as const) : undefined;
    const fields = attributes.map(({ field }) => field);
    return readValues(uncached(queryOn(meta)), { ...withColumns(query, fields), lock });
  }

  private within(list: readonly unknown[], condition: Condition): Select {
    const { meta, scope, fence } = this;
    const where = allOf([...scope.map(({ field }, i) => equals(field, list[i] ?? null)), fence?.where, condition]);
    return withColumns(
      { from: meta.table, columns: [], joins: fence?.joins, where },
      meta.key.map(({ field }) => field),
    );
  }

  private async length(list: readonly unknown[]): Promise<number> {
    const { field } = this.column;
    const query = {
      ...this.within(list, not(equals(field, null))),
      orderBy: [{ by: field, descending: true }],
      limit: 1,
    };
    const [last] = await this.read(query, [this.column]);
    return (last?.[0] as number | undefined) ?? 0;
  }

  private async shift(list: readonly unknown[], from: number, by: 1 | -1): Promise<void> {
    const { field } = this.column;
    await this.meta.connection.update({
      target: await resolveLazyConditions(this.within(list, { kind: "compare", left: field, op: ">=", value: from })),
      set: [{ field, op: "increment", value: by }],
    });
  }

  private async put(model: BaseModel, position: number | null): Promise<void> {
    const { meta, column } = this;
    await meta.connection.update({
      target: rowsQuery(meta, [model]),
      set: [{ field: column.field, op: "set", value: position }],
    });
    syncOriginal(meta, model, { [column.name]: position }, {});
  }

  /** Read afresh, since other rows' moves shift a model without its knowing. */
  private async placeOf(model: BaseModel): Promise<Place | undefined> {
    const [row] = await this.read(rowsQuery(this.meta, [model]), [this.column, ...this.scope]);
    return row && { position: row[0] as number | null, list: row.slice(1) };
  }

  private async isTrashed(model: BaseModel): Promise<boolean> {
    const { meta, column } = this;
    if (!meta.softDeleteValue) return false;
    const row = rowsQuery(meta, [model]);
    const live = { ...row, where: allOf([row.where, equals(meta.softDeleteValue(0).field, null)]) };
    return (await this.read(live, [column])).length === 0;
  }

  private checked(wanted: unknown, length: number): number {
    const { name } = this.column;
    if (!isNil(wanted) && (wanted as number) < 1)
      throw new ValidationError(this.meta.label, { [name]: [`${name} must be at least 1`] });
    return Math.min((wanted as number | null | undefined) ?? length + 1, length + 1);
  }

  private async takeOut(model: BaseModel, { list, position }: Place): Promise<void> {
    if (position === null) return;
    await this.put(model, null);
    await this.shift(list, position + 1, -1);
  }

  insert(rows: readonly NewRow[], proceed: () => Promise<number>): Promise<number> {
    const { attributeList } = this.meta;
    const at = attributeList.indexOf(this.column);
    const listOfRow = (row: NewRow): unknown[] => this.scope.map((attribute) => row[attributeList.indexOf(attribute)]);
    return this.locked(async () => {
      for (const group of groupBy(rows, (row) => identityOf(listOfRow(row))).values()) {
        const list = listOfRow(group[0] as NewRow);
        const stored = await this.length(list);
        const placed: NewRow[] = [];
        for (const row of group.toSorted(
          (a, b) => ((a[at] ?? Infinity) as number) - ((b[at] ?? Infinity) as number) || 0,
        )) {
          const position = this.checked(row[at], stored + placed.length);
          if (position <= stored + placed.length) {
            await this.shift(list, position, 1);
            for (const other of placed) if ((other[at] as number) >= position) other[at] = (other[at] as number) + 1;
          }
          row[at] = position;
          placed.push(row);
        }
      }
      return proceed();
    });
  }

  async update({ model, values }: Edit, proceed: () => Promise<void>): Promise<void> {
    const { name } = this.column;
    if (![this.column, ...this.scope].some((attribute) => attribute.name in values)) return proceed();
    await this.locked(async () => {
      const place = await this.placeOf(model);
      if (!place) throw rowNotFound(this.meta);
      const wanted = values[name];
      const isTrashed = place.position === null && (await this.isTrashed(model));
      await this.takeOut(model, place);
      const list = this.scope.map((attribute, i) =>
        attribute.name in values ? values[attribute.name] : place.list[i],
      );
      const position = isTrashed ? null : this.checked(wanted, await this.length(list));
      if (position !== null) await this.shift(list, position, 1);
      values[name] = position;
      await proceed();
      syncOriginal(this.meta, model, { [name]: position }, {});
    });
  }

  remove({ kind, models }: Removal, proceed: () => Promise<void>): Promise<void> {
    return this.locked(async () => {
      for (const model of models) {
        const place = await this.placeOf(model);
        if (place && kind !== "restore") await this.takeOut(model, place);
        else if (place?.position === null) await this.put(model, (await this.length(place.list)) + 1);
      }
      await proceed();
    });
  }
}

/** Keeps a position from 1, without gaps, among the rows that share the scope's columns. Trashed rows have none. */
export const Sortable = defineMixin<Record<never, never>, { scope?: string | readonly string[] }>({
  name: "Sortable",
  columnsFor: (key, options) => ({ [key]: new Column("int", undefined, options) }),
  extend(meta, attributes, options) {
    const column = attributes[0] as Attribute;
    const scope = listOf(options.scope ?? []).map((name) => meta.declared(name));
    if (scope.includes(undefined))
      throw new ConfigurationError(`The scope of ${meta.label}.${column.name} names a column that its schema lacks.`);
    const positions = (): Positions => new Positions(meta, column, scope as Attribute[]);
    const inner = meta.aroundInsert;
    meta.aroundInsert = (rows, proceed) => positions().insert(rows, inner ? () => inner(rows, proceed) : proceed);
    meta.aroundUpdate.push((edit, proceed) => positions().update(edit, proceed));
    meta.aroundRemoval.push((removal, proceed) => positions().remove(removal, proceed));
  },
});
