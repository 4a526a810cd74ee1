import { exclusively } from "../connection/locks.js";
import { allOf, type Condition, withColumns } from "../drivers/ast.js";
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
import { deleteRows, insertRecords, updateRecords } from "../query/write.js";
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

  /** Keeps two writers of the same parent's rows apart, until the first has committed. */
  private locked<T>(work: () => Promise<T>): Promise<T> {
    const { connection, table } = this.source;
    const { meta: owner, key } = this.pivot.own;
    const isRepeatable = !this.pivot.model?.hooks;
    const byName = (): Promise<T> => exclusively(connection, `eloquent:pivot:${table.name}`, work, isRepeatable);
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
    }, isRepeatable);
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
    return this.reported(
      this.locked(async () => this.remove(await this.linksBesides(new Map(), await this.current([])))),
    );
  }

  async update(wanted: Wanted, values: Values): Promise<number> {
    return this.reported(this.updateRows(this.rows(keysOf(await this.visible([...wanted.values()], "named"))), values));
  }

  /** The visible links that are not wanted. */
  private linksBesides(wanted: Wanted, current: Map<string, unknown[]>): Promise<Target[]> {
    const others = [...current].filter(([identity]) => !wanted.has(identity));
    return this.visible(
      others.map(([, [key]]) => ({ key, values: {} })),
      "unnamed",
    );
  }

  /** The rows there are now, with these columns. */
  private async current(names: readonly string[]): Promise<Map<string, unknown[]>> {
    const { connection } = this.source;
    const query = this.rows();
    // In a repeatable read, only a locking read sees what the last holder of the lock committed.
    const lock =
      connection.inTransaction && connection.capabilities.sharedLocks ? ({ mode: "update" } as const) : undefined;
    const rows = await readValues(query, {
      ...withColumns(toAst(query), [this.other.field, ...names.map((name) => attributeNamed(this.source, name).field)]),
      lock,
    });
    return new Map(rows.map((row) => [identityOf(row[0]), row]));
  }

  sync(wanted: Wanted, detaches: boolean): Promise<SyncResult> {
    const names = [...new Set([...wanted.values()].flatMap(({ values }) => Object.keys(values)))];
    const work = this.locked(async () => {
      const current = await this.current(names);
      const differs = ({ key, values }: Target): boolean => {
        const row = current.get(identityOf(key));
        if (!row || names.length === 0) return false;
        return Object.entries(convertRecord(this.source, values)).some(
          ([name, value]) => !isSame(value, row[1 + names.indexOf(name)]),
        );
      };
      const added = [...wanted].filter(([identity]) => !current.has(identity)).map(([, target]) => target);
      const updated = [...wanted.values()].filter(differs);
      await this.refuseHidden([...added, ...updated]);
      const detached = detaches ? await this.linksBesides(wanted, current) : [];
      await this.remove(detached);
      await this.insert(added);
      for (const { key, values } of updated) await this.updateRows(this.rows([key]), values);
      return { attached: keysOf(added), detached: keysOf(detached), updated: keysOf(updated) };
    });
    return this.reported(work);
  }

  toggle(wanted: Wanted): Promise<SyncResult> {
    const work = this.locked(async () => {
      await this.refuseHidden([...wanted.values()]);
      const current = await this.current([]);
      const detached = [...wanted].filter(([identity]) => current.has(identity)).map(([, target]) => target);
      const added = [...wanted].filter(([identity]) => !current.has(identity)).map(([, target]) => target);
      await this.remove(detached);
      await this.insert(added);
      return { attached: keysOf(added), detached: keysOf(detached), updated: [] };
    });
    return this.reported(work);
  }
}
