import { exclusively } from "../connection/locks.js";
import { allOf, type Condition } from "../drivers/description.js";
import { InvalidQueryError } from "../errors.js";
import type { ModelMeta } from "../model/meta.js";
import { checkWritable } from "../model/saving.js";
import { Stateful } from "../model/state.js";
import { operandOf } from "../query/predicates.js";
import { withColumns } from "../query/reader.js";
import { checkData, storedRow, writable } from "../query/rows.js";
import type { Attribute, Source } from "../query/source.js";
import { Writer } from "../query/writer.js";
import { chunked, identityOf, isPlainObject, isSame, listOf, type Values } from "../schema/data.js";
import { hostOf, type Pivot } from "./pivot.js";
import { holdsOneOf, keyOf, keysFor } from "./route.js";

/** What a `sync` or `toggle` did, as the related models' keys. */
export interface SyncResult {
  attached: unknown[];
  detached: unknown[];
  updated: unknown[];
}

type Wanted = Map<string, { key: unknown; values: Values }>;

/** Writes one parent's rows of a pivot. */
export class PivotWriter {
  private readonly own: Attribute;
  private readonly other: Attribute;

  /** `where` narrows to the rows that the relation covers, and `fixed` holds what each of them has. */
  constructor(
    private readonly pivot: Pivot,
    private readonly source: Source,
    private readonly parentKey: unknown,
    private readonly where: Condition | undefined,
    private readonly fixed: Values,
  ) {
    checkWritable(hostOf(pivot));
    this.own = writable(source, source.attribute(pivot.own.column)?.name ?? pivot.own.column);
    this.other = writable(source, source.attribute(pivot.other.column)?.name ?? pivot.other.column);
  }

  private converted(attribute: Attribute, value: unknown): unknown {
    const key = operandOf(this.source, { name: attribute.name, expression: attribute.field, attribute }, value);
    if (key === null)
      throw new InvalidQueryError(`${this.source.label}.${attribute.name} needs a key, and null was given.`);
    return key;
  }

  /** Takes a key, a model, a list of either, or pivot values by key. */
  parse(given: unknown, shared: unknown = {}): Wanted {
    const { meta, key } = this.pivot.other;
    const pairs =
      given instanceof Map
        ? [...given]
        : isPlainObject(given)
          ? Object.entries(given)
          : listOf(given instanceof Set ? [...given] : given).map((item) => [item, {}]);
    return new Map(
      pairs.map(([item, values]) => {
        if (item instanceof Stateful && !(meta && item instanceof meta.info.type))
          throw new InvalidQueryError(`${this.source.label} needs ${meta?.label ?? "plain"} keys here.`);
        const value = this.converted(
          this.other,
          item instanceof Stateful ? keyOf(meta as ModelMeta, item, key as Attribute) : item,
        );
        return [
          identityOf(value),
          { key: value, values: { ...checkData(this.source, shared), ...checkData(this.source, values) } },
        ];
      }),
    );
  }

  private rows(keys?: readonly unknown[]): Writer<Values> {
    const { own, other } = this;
    const query = new Writer<Values>(this.source).usePrimary().withoutCache();
    return query.fix(
      allOf([
        holdsOneOf(own.field, [this.converted(own, this.parentKey)]),
        this.where,
        keys && holdsOneOf(other.field, keys),
      ]),
    );
  }

  /** Keeps two writers of the same parent's rows apart, until the first has committed. */
  private locked<T>(work: () => Promise<T>): Promise<T> {
    const { connection, table } = this.source;
    const { meta: owner, key } = this.pivot.own;
    const byName = (): Promise<T> => exclusively(connection, `eloquent:pivot:${table.name}`, work, true);
    if (!owner || !key || owner.connection !== connection) return byName();
    return connection.atomic(async () => {
      const row = withColumns(
        {
          from: owner.table,
          columns: [],
          where: holdsOneOf(key.field, keysFor(key.field, [this.parentKey])),
          lock: { mode: "update" },
        },
        [key.field],
      );
      return connection.inTransaction && (await connection.select(row)).rows.length > 0 ? work() : byName();
    }, true);
  }

  async attach(wanted: Iterable<{ key: unknown; values: Values }>): Promise<void> {
    const { own, other, fixed, parentKey } = this;
    await new Writer<Values>(this.source).insert(
      [...wanted].map(({ key, values }) => ({ ...values, ...fixed, [own.name]: parentKey, [other.name]: key })),
    );
  }

  async detach(keys: readonly unknown[] | undefined): Promise<number> {
    if (!keys) return this.rows().remove(true);
    const { connection } = this.source;
    const parts = chunked(keys, connection.capabilities.maxKeys);
    const run = async (): Promise<number> => {
      let count = 0;
      for (const part of parts) count += await this.rows(part).remove(true);
      return count;
    };
    return parts.length > 1 ? connection.atomic(run, true) : run();
  }

  update(key: unknown, values: Values): Promise<number> {
    return this.rows([key]).update(values);
  }

  /** The rows there are now, with these columns. */
  private async current(names: readonly string[]): Promise<Map<string, unknown[]>> {
    const { connection } = this.source;
    const query = this.rows();
    // In a repeatable read, only a locking read sees what the last holder of the lock committed.
    const lock =
      connection.inTransaction && connection.capabilities.sharedLocks ? ({ mode: "update" } as const) : undefined;
    const rows = await query.tuples({
      ...withColumns(query.describe(), [this.other.field, ...names.map((name) => writable(this.source, name).field)]),
      lock,
    });
    return new Map(rows.map((row) => [identityOf(row[0]), row]));
  }

  sync(wanted: Wanted, detaches: boolean): Promise<SyncResult> {
    const names = [...new Set([...wanted.values()].flatMap(({ values }) => Object.keys(values)))];
    return this.locked(async () => {
      const current = await this.current(names);
      const detached = detaches
        ? [...current].filter(([identity]) => !wanted.has(identity)).map(([, [key]]) => key)
        : [];
      const added = [...wanted].filter(([identity]) => !current.has(identity)).map(([, entry]) => entry);
      const updated: unknown[] = [];
      await this.detach(detached);
      await this.attach(added);
      for (const [identity, { key, values }] of names.length > 0 ? wanted : []) {
        const row = current.get(identity);
        if (
          !row ||
          Object.entries(storedRow(this.source, values, false)).every(([name, value]) =>
            isSame(value, row[1 + names.indexOf(name)]),
          )
        )
          continue;
        await this.update(key, values);
        updated.push(key);
      }
      return { attached: added.map(({ key }) => key), detached, updated };
    });
  }

  toggle(wanted: Wanted): Promise<SyncResult> {
    return this.locked(async () => {
      const current = await this.current([]);
      const detached = [...wanted].filter(([identity]) => current.has(identity)).map(([, { key }]) => key);
      const added = [...wanted].filter(([identity]) => !current.has(identity)).map(([, entry]) => entry);
      await this.detach(detached);
      await this.attach(added);
      return { attached: added.map(({ key }) => key), detached, updated: [] };
    });
  }
}
