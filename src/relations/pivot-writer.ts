import { exclusively } from "../connection/locks.js";
import { allOf, type Condition, type Select, withColumns } from "../drivers/ast.js";
import { InvalidQueryError, ModelNotFoundError } from "../errors.js";
import { BaseModel, isStored } from "../model/base-model.js";
import type { ModelMeta } from "../model/meta.js";
import { checkWritable } from "../model/persister.js";
import { createFromData, deleteOrRestore, type ModelState, updateEach } from "../model/queries.js";
import { operandOf } from "../query/conditions.js";
import { hidesRows, readValues, toAst } from "../query/execute.js";
import type { QueryState } from "../query/state.js";
import { queryOn, uncached, withMandatoryWhere } from "../query/state.js";
import type { Attribute, TableMetadata } from "../query/table-metadata.js";
import { attributeNamed, checkData, convertRecord } from "../query/values.js";
import { deleteRows, insertRecords, targetOfWrite, updateRecords } from "../query/write.js";
import { chunked, identityOf, isPlainObject, isSame, listOf, type Values } from "../schema/data.js";
import { holdsOneOf, keyOf, keysFor } from "./definition.js";

import { hostOf, type Pivot } from "./pivot.js";
import { hiddenKeys } from "./pivot-fence.js";

/** What a `sync` or `toggle` did, as the related models' keys. */
export interface SyncResult {
  attached: unknown[];
  detached: unknown[];
  updated: unknown[];
}

/** A related row that a call names. One that was given as a stored model is in the caller's hands, so no scope hides it. */
interface Target {
  readonly key: unknown;
  readonly values: Values;
  readonly isModel?: boolean;
}
type Wanted = Map<string, Target>;

/** Which related rows a write may reach. */
export interface Visibility {
  /** Those that a call may name by key. */
  readonly named: QueryState;
  /** Those whose links a call may remove without naming them. */
  readonly unnamed: QueryState;
}

/** A parent's pivot rows, by the identity of the related key. */
type Links = Map<string, unknown[]>;

/** More rows than this may take several statements, and so a savepoint. */
const MAX_UNAWAITED = 40;

function linksOf(rows: readonly unknown[][]): Links {
  return new Map(rows.map((row) => [identityOf(row[0]), row]));
}

function keysOf(targets: readonly Target[]): unknown[] {
  return targets.map(({ key }) => key);
}

/** Writes one parent's rows of a pivot. */
export class PivotWriter {
  private readonly own: Attribute;
  private readonly other: Attribute;

  /** `where` narrows to the rows that the relation covers, and `presets` holds what each of them has. */
  constructor(
    private readonly pivot: Pivot,
    private readonly source: TableMetadata,
    private readonly parentKey: unknown,
    private readonly where: Condition | undefined,
    private readonly presets: Values,
    private readonly visibility: Visibility | undefined,
    private readonly onChange?: () => Promise<void>,
  ) {
    checkWritable(hostOf(pivot));
    this.own = attributeNamed(source, source.attribute(pivot.own.column)?.name ?? pivot.own.column);
    this.other = attributeNamed(source, source.attribute(pivot.other.column)?.name ?? pivot.other.column);
  }

  private converted(attribute: Attribute, value: unknown): unknown {
    const key = operandOf(this.source, { name: attribute.name, expression: attribute.field, attribute }, value);
    if (key === null)
      throw new InvalidQueryError(`${this.source.label}.${attribute.name} needs a key, and null was given.`);
    return key;
  }

  /** Takes a key, a model, pivot values by key, or a list of any of those. */
  parse(given: unknown, shared: unknown = {}): Wanted {
    const { meta, key } = this.pivot.other;
    const toStoredKey = (item: unknown): unknown => (key?.declaration?.customType ? key.cast?.set(item) : item);
    const pairs = listOf(given instanceof Set ? [...given] : given).flatMap((item): [unknown, unknown][] =>
      item instanceof Map ? [...item] : isPlainObject(item) ? Object.entries(item) : [[item, {}]],
    );
    return new Map(
      pairs.map(([item, values]) => {
        if (item instanceof BaseModel && !(meta && item instanceof meta.info.type))
          throw new InvalidQueryError(`${this.source.label} needs ${meta?.label ?? "plain"} keys here.`);
        const value = this.converted(
          this.other,
          item instanceof BaseModel ? keyOf(meta as ModelMeta, item, key as Attribute) : toStoredKey(item),
        );
        return [
          identityOf(value),
          {
            key: value,
            values: { ...checkData(this.source, shared), ...checkData(this.source, values) },
            isModel: item instanceof BaseModel && isStored(item),
          },
        ];
      }),
    );
  }

  private rows(keys?: readonly unknown[]): QueryState {
    const { own, other } = this;
    return withMandatoryWhere(
      uncached(queryOn(this.source)),
      allOf([
        holdsOneOf(own.field, [this.converted(own, this.parentKey)]),
        this.where,
        keys && holdsOneOf(other.field, keys),
      ]),
    );
  }

  /** Runs work on the current links, and keeps two writers of the same parent's apart until the first has committed. */
  private locked<T>(names: readonly string[], work: (current: Links) => Promise<T>): Promise<T> {
    const { connection, table } = this.source;
    const { meta: owner, key } = this.pivot.own;
    const isRepeatable = !this.pivot.model?.hooks;
    const byName = (): Promise<T> =>
      exclusively(
        connection,
        `eloquent:pivot:${table.name}`,
        async () => work(await this.current(names)),
        isRepeatable,
      );
    if (!owner || !key || owner.connection !== connection) return byName();
    return connection.atomic(async () => {
      const where = holdsOneOf(key.field, keysFor(key.field, [this.parentKey]));
      const parent: Select = { from: owner.table, columns: [], where, lock: { mode: "update" } };
      const current = connection.inTransaction ? await this.currentUnder(parent, names) : undefined;
      return current ? work(current) : byName();
    }, isRepeatable);
  }

  /** Locks the parent's row and then reads its links, in one round trip where the engine can. Undefined if it has no row. */
  private async currentUnder(parent: Select, names: readonly string[]): Promise<Links | undefined> {
    const { connection } = this.source;
    if (!connection.capabilities.freshLockingReads) {
      const [{ rows }, current] = await Promise.all([connection.select(parent), this.current(names)]);
      return rows.length > 0 ? current : undefined;
    }
    const { from, where, columns } = this.linksQuery(names);
    const rows = await readValues(this.rows(), {
      ...parent,
      columns,
      joins: [{ type: "left", table: from, on: where }],
    });
    return rows.length > 0 ? linksOf(rows.filter(([key]) => key !== null)) : undefined;
  }

  /** The targets whose rows are not hidden. */
  private async visible(targets: readonly Target[], as: keyof Visibility): Promise<Target[]> {
    const [query, key] = [this.visibility?.[as], this.pivot.other.key];
    const keys = targets.filter(({ isModel }) => !isModel).map((target) => target.key);
    const hidden = query && key ? await hiddenKeys(query, key.field, keys) : undefined;
    return targets.filter((target) => !hidden?.has(identityOf(target.key)));
  }

  private async refuseHidden(targets: readonly Target[]): Promise<void> {
    if ((await this.visible(targets, "named")).length === targets.length) return;
    const { label } = this.pivot.other.meta as ModelMeta;
    throw new ModelNotFoundError(
      label,
      `No ${label} within its global scopes has one of these keys, so nothing was changed.`,
    );
  }

  private async insert(targets: readonly Target[]): Promise<void> {
    const { own, other, presets, parentKey } = this;
    const rows = targets.map(({ key, values }) => ({
      ...values,
      ...presets,
      [own.name]: parentKey,
      [other.name]: key,
    }));
    const { model } = this.pivot;
    await (model ? createFromData(queryOn(model), rows, true) : insertRecords(queryOn(this.source), rows));
  }

  // With a pivot model, these go through its models, so that its hooks and mutators run.

  private deleteRows(rows: QueryState): Promise<number> {
    const { model } = this.pivot;
    return model
      ? deleteOrRestore(rows as ModelState, model.softDeleteValue ? "forceDelete" : "delete", true)
      : deleteRows(rows, true);
  }

  private updateRows(rows: QueryState, values: Values): Promise<number> {
    return this.pivot.model ? updateEach(rows as ModelState, values) : updateRecords(rows, values);
  }

  private async reported<T extends number | SyncResult>(work: Promise<T>): Promise<T> {
    const result = await work;
    const count = typeof result === "number" ? result : Object.values(result).flat().length;
    if (count > 0) await this.onChange?.();
    return result;
  }

  private async remove(targets: readonly Target[]): Promise<number> {
    const { connection } = this.source;
    const parts = chunked(keysOf(targets), connection.capabilities.maxKeys);
    const run = async (): Promise<number> => {
      let count = 0;
      for (const part of parts) count += await this.deleteRows(this.rows(part));
      return count;
    };
    return parts.length > 1 ? connection.atomic(run, !this.pivot.model) : run();
  }

  async attach(wanted: Wanted): Promise<void> {
    const targets = [...wanted.values()];
    await this.refuseHidden(targets);
    await this.reported(this.insert(targets).then(() => targets.length));
  }

  async detach(wanted: Wanted): Promise<number> {
    return this.reported(this.remove(await this.visible([...wanted.values()], "named")));
  }

  detachAll(): Promise<number> {
    if (!this.visibility || !hidesRows(this.visibility.unnamed)) return this.reported(this.deleteRows(this.rows()));
    return this.reported(this.locked([], async (current) => this.remove(await this.linksBesides(new Map(), current))));
  }

  async update(wanted: Wanted, values: Values): Promise<number> {
    return this.reported(this.updateRows(this.rows(keysOf(await this.visible([...wanted.values()], "named"))), values));
  }

  /** The visible links that are not wanted. */
  private linksBesides(wanted: Wanted, current: Links): Promise<Target[]> {
    const others = [...current].filter(([identity]) => !wanted.has(identity));
    return this.visible(
      others.map(([, [key]]) => ({ key, values: {} })),
      "unnamed",
    );
  }

  private linksQuery(names: readonly string[]): Select {
    const fields = names.map((name) => attributeNamed(this.source, name).field);
    return withColumns(toAst(this.rows()), [this.other.field, ...fields]);
  }

  /** The rows there are now, with these columns. */
  private async current(names: readonly string[]): Promise<Links> {
    const { connection } = this.source;
    // In a repeatable read, only a locking read sees what the last holder of the lock committed.
    const lock =
      connection.inTransaction && connection.capabilities.sharedLocks ? ({ mode: "update" } as const) : undefined;
    return linksOf(await readValues(this.rows(), { ...this.linksQuery(names), lock }));
  }

  /** Deletes and then inserts. A SQL transaction keeps its statements in order, so the second need not wait for the first. */
  private async replace(detached: readonly Target[], added: readonly Target[]): Promise<void> {
    const { connection } = this.source;
    const isOneStatement = ({ length }: readonly Target[]): boolean => length > 0 && length <= MAX_UNAWAITED;
    if (connection.capabilities.sql && !this.pivot.model && isOneStatement(detached) && isOneStatement(added)) {
      const target = await targetOfWrite(this.rows(keysOf(detached)));
      await Promise.all([connection.delete({ target }), this.insert(added)]);
      return;
    }
    await this.remove(detached);
    await this.insert(added);
  }

  sync(wanted: Wanted, detaches: boolean): Promise<SyncResult> {
    const names = [...new Set([...wanted.values()].flatMap(({ values }) => Object.keys(values)))];
    const work = this.locked(names, async (current) => {
      const differs = ({ key, values }: Target): boolean => {
        const row = current.get(identityOf(key));
        if (!row || names.length === 0) return false;
        return Object.entries(convertRecord(this.source, values)).some(([name, value]) => {
          const { cast } = attributeNamed(this.source, name);
          // Encrypting a value gives another text each time.
          const comparable = (stored: unknown): unknown =>
            cast?.isRandom && stored !== null ? cast.get(stored) : stored;
          return !isSame(comparable(value), comparable(row[1 + names.indexOf(name)]));
        });
      };
      const added = [...wanted].filter(([identity]) => !current.has(identity)).map(([, target]) => target);
      const updated = [...wanted.values()].filter(differs);
      await this.refuseHidden([...added, ...updated]);
      const detached = detaches ? await this.linksBesides(wanted, current) : [];
      await this.replace(detached, added);
      for (const { key, values } of updated) await this.updateRows(this.rows([key]), values);
      return { attached: keysOf(added), detached: keysOf(detached), updated: keysOf(updated) };
    });
    return this.reported(work);
  }

  toggle(wanted: Wanted): Promise<SyncResult> {
    const work = this.locked([], async (current) => {
      await this.refuseHidden([...wanted.values()]);
      const detached = [...wanted].filter(([identity]) => current.has(identity)).map(([, target]) => target);
      const added = [...wanted].filter(([identity]) => !current.has(identity)).map(([, target]) => target);
      await this.replace(detached, added);
      return { attached: keysOf(added), detached: keysOf(detached), updated: [] };
    });
    return this.reported(work);
  }
}
