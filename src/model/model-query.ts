import type { CachedRead } from "../cache/query-cache.js";
import { exclusively } from "../connection/locks.js";
import { allOf, equals, not } from "../drivers/ast.js";
import { resolveLazyConditions } from "../drivers/traverse.js";
import { badInput, CancelledError, InvalidQueryError, ModelNotFoundError, UniqueViolationError } from "../errors.js";
import { batchesOf } from "../query/batches.js";
import { keyIn, keyTuple } from "../query/predicates.js";
import { checkData } from "../query/rows.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import type { Input, Key, Match, RowOf } from "../query/types.js";
import { Writer } from "../query/writer.js";
import { copy, identityOf, type Values } from "../schema/data.js";
import { show } from "../schema/naming.js";
import { checkKeys, dirtyValues, fill, setRawAttribute, storedKey } from "./attributes.js";
import { type BaseModel, stateOf } from "./base-model.js";
import { type Matcher, matcherFor } from "./matching.js";
import { type ModelMeta, metaFor, metaOf } from "./meta.js";
import { checkWritable, insertModels, patchModels, saveModel } from "./persister.js";
import { type DeleteMode, removeModels, softDeleteAssignment } from "./removal.js";

const SEARCH_BATCH = 500;

function family(meta: ModelMeta): ModelMeta[] {
  return [meta, ...meta.info.subclasses.map((heir) => metaOf(heir, meta.chosenConnection))];
}

/** Under inheritance a new row's type may name a child class, whose rules and hooks then apply. */
function classFor(meta: ModelMeta, data: unknown, presets: Values | undefined): ModelMeta {
  if (!meta.discriminator) return meta;
  const { name } = meta.discriminator.attribute;
  return meta.discriminator.metaFor(presets?.[name] ?? checkData(meta, data)[name]);
}

/** A query whose rows are models: it adds the writes that run hooks, and soft deletes. */
export class ModelQuery<in out M> extends Writer<M> {
  /** @internal */
  get meta(): ModelMeta {
    return this.source as ModelMeta;
  }

  /** @internal */
  build(data: unknown, isForced = false): BaseModel {
    const presets = this.presets();
    const meta = classFor(this.meta, data, presets);
    const model = new meta.info.type();
    if (meta.chosenConnection !== undefined) stateOf(model).connection = meta.chosenConnection;
    fill(meta, model, data, isForced);
    if (presets) for (const [name, value] of Object.entries(presets)) setRawAttribute(meta.info, model, name, value);
    return model;
  }

  /** @internal */
  store(models: readonly BaseModel[]): Promise<void> {
    return insertModels(this.meta, models);
  }

  /** @internal */
  override complete(items: readonly object[], _cached: CachedRead | undefined): Promise<void> | undefined {
    const { meta } = this;
    if (!meta.discriminator && !meta.hooks?.has("afterRetrieve")) return undefined;
    return (async () => {
      for (const model of items as BaseModel[]) {
        const { hooks } = metaFor(model);
        if (hooks?.has("afterRetrieve")) await hooks.fire("afterRetrieve", model);
      }
    })();
  }

  /** A new model that is not saved yet. */
  make(data: Input<M> = {}): M {
    return this.build(data) as M;
  }

  /** Saves a new model, and gives it. */
  async create(data: Input<M> = {}): Promise<M> {
    const model = this.build(data);
    await this.store([model]);
    return model as M;
  }

  /** As `create`, but passes over `fillable` and `guarded`. */
  async forceCreate(data: Input<M>): Promise<M> {
    const model = this.build(data, true);
    await this.store([model]);
    return model as M;
  }

  /** Saves many new models, all or none, and gives them in the same order. */
  async createMany(rows: readonly Input<M>[]): Promise<M[]> {
    if (!Array.isArray(rows)) throw badInput("body", "createMany() takes an array.");
    const models = [...rows].map((row) => this.build(row));
    await this.store(models);
    return models as M[];
  }

  private matcher(match: unknown): Matcher {
    return matcherFor(
      this as ModelQuery<M> as unknown as ModelQuery<object>,
      classFor(this.meta, match, this.presets()),
      match,
    );
  }

  private async firstMatch({ conditions, accepts }: Matcher, isLocking = false): Promise<RowOf<this> | null> {
    const query = this.narrowedTo(allOf(conditions)).usePrimary().withoutCache();
    if (isLocking) query.lockForUpdate();
    if (!accepts) return query.first();
    const candidates = query.clone().edit({ columns: undefined }) as unknown as ModelQuery<object>;
    for await (const models of batchesOf(
      candidates,
      await resolveLazyConditions(candidates.describe()),
      SEARCH_BATCH,
    )) {
      const found = (models as BaseModel[]).find(accepts);
      if (!found) continue;
      await candidates.complete([found], undefined);
      return found as RowOf<this>;
    }
    return null;
  }

  /** @internal */
  findMatch(match: unknown): Promise<RowOf<this> | null> {
    return this.firstMatch(this.matcher(match));
  }

  /** The first match, or else a new model with both sets of values that is not saved yet. */
  async firstOrNew(match: Match<M>, values: Input<M> = {}): Promise<RowOf<this>> {
    return (await this.findMatch(match)) ?? (this.build({ ...match, ...values }) as RowOf<this>);
  }

  /**
   * The first match, or else a new model with both sets of values. Callers at the same moment get the same row.
   *
   * @example
   * const tag = await Tag.firstOrCreate({ name: "node" }, { colour: "green" });
   */
  async firstOrCreate(match: Match<M>, values: Input<M> = {}): Promise<RowOf<this>> {
    const { connection, key, uniqueIndexes, table } = this.meta;
    const matcher = this.matcher(match);
    const found = await this.firstMatch(matcher);
    if (found) return found;
    checkWritable(this.meta);
    // A plain read in a transaction may not see a row that was committed after it began.
    const again = (): Promise<RowOf<this> | null> => this.firstMatch(matcher, connection.inTransaction);
    const create = (): Promise<RowOf<this>> => this.create({ ...match, ...values }) as Promise<RowOf<this>>;
    const presets = Object.entries(this.presets() ?? {}).filter(([, value]) => value !== null);
    const given = [...matcher.exact, ...presets.map(([name]) => name)].map(
      (name) => this.meta.attribute(name)?.field.name,
    );
    const uniques = [key.map(({ field }) => field.name), ...uniqueIndexes.map(({ columns }) => columns)];
    if (!uniques.some((columns) => columns.length > 0 && columns.every((column) => given.includes(column)))) {
      return exclusively(connection, `eloquent:create:${table.name}`, async () => (await again()) ?? create());
    }
    try {
      return await (connection.inTransaction ? connection.atomic(create) : create());
    } catch (error) {
      const winner = error instanceof UniqueViolationError ? await again().catch(() => null) : null;
      if (winner) return winner;
      throw error;
    }
  }

  /** Updates the first match with `values`, or creates it. */
  async updateOrCreate(match: Match<M>, values: Input<M> = {}): Promise<RowOf<this>> {
    return this.updateUnlessNew(await this.firstOrCreate(match, values), values);
  }

  /** @internal */
  async updateUnlessNew<Found>(model: Found, values: unknown): Promise<Found> {
    if (!stateOf(model as BaseModel).wasCreated) await this.change(model as BaseModel, values);
    return model;
  }

  private async change(model: BaseModel, values: unknown): Promise<void> {
    const meta = metaFor(model);
    fill(meta, model, values, false);
    if (!(await saveModel(meta, model))) throw new CancelledError(meta.label);
  }

  /** Updates the row with this key, and gives its model, or null if there is none. */
  async updateById(key: Key, values: Input<M>): Promise<RowOf<this> | null> {
    const model = await this.clone().usePrimary().withoutCache().find(key);
    if (model) await this.change(model as unknown as BaseModel, values);
    return model;
  }

  /** Runs work on the matching models, with their rows locked until it is done. */
  private withLocked<T>(work: (models: BaseModel[]) => Promise<T>): Promise<T> {
    const { connection } = this.meta;
    return connection.atomic(async () => {
      const query = this.clone().edit({ columns: undefined, eager: undefined, onPrimary: true, cache: false });
      return work((await (connection.inTransaction ? query.lockForUpdate() : query).get()) as BaseModel[]);
    });
  }

  /** Gives the rows with these keys the same values, all or none. Returns how many there were. */
  async updateMany(keys: readonly Key[], values: Input<M>): Promise<number> {
    const { meta } = this;
    checkWritable(meta);
    const data = checkKeys(meta, values, false);
    const query = this.clone().fix(keyIn(meta, keys));
    const needsModels = (one: ModelMeta): boolean =>
      Boolean(one.hooks?.isActive) ||
      one.aroundUpdate.length > 0 ||
      Object.keys(data).some((name) => one.info.accessors.has(name));
    if (!family(meta).some(needsModels)) return query.update(data as never);
    return query.withLocked(async (models) => {
      for (const model of models) fill(metaFor(model), model, copy(data), false);
      await patchModels(models);
      return models.length;
    });
  }

  /** Gives each row its own values, all or none. Each object holds its row's key. Returns the models in the same order. */
  async patchMany(patches: readonly Input<M>[]): Promise<M[]> {
    const { meta } = this;
    checkWritable(meta);
    if (!Array.isArray(patches)) throw badInput("body", "patchMany() takes an array.");
    const parts = patches.map((patch) => {
      const values: Values = { ...checkData(meta, patch) };
      const key = meta.key.map(({ name }) => values[name]);
      for (const { name } of meta.key) delete values[name];
      return { key: key.length === 1 ? key[0] : key, values };
    });
    return this.clone()
      .fix(
        keyIn(
          meta,
          parts.map(({ key }) => key),
        ),
      )
      .withLocked(async (models) => {
        const byKey = new Map(models.map((model) => [identityOf(storedKey(meta, model)), model]));
        const ordered = parts.map(({ key, values }, i) => {
          const model = byKey.get(identityOf(keyTuple(meta, key)));
          if (!model)
            throw new ModelNotFoundError(
              meta.label,
              `No ${meta.label} has the key of patch ${i + 1}, so nothing was changed.`,
            );
          fill(metaFor(model), model, values, false);
          return model;
        });
        await patchModels(models.filter((model) => Object.keys(dirtyValues(metaFor(model), model)).length > 0));
        return ordered as M[];
      });
  }

  /**
   * Includes soft-deleted rows, unless it is given false.
   *
   * @example
   * await Post.withTrashed(user.isAdmin).get();
   */
  withTrashed(isIncluded = true): this {
    softDeleteAssignment(this.meta);
    if (isIncluded) return this.withoutGlobalScope(SOFT_DELETES);
    return this.edit({ withoutScopes: this.state.withoutScopes.filter((name) => name !== SOFT_DELETES) });
  }

  /** Keeps only soft-deleted rows. */
  onlyTrashed(): this {
    return this.withTrashed().fix(not(equals(softDeleteAssignment(this.meta).field, null)));
  }

  /** @internal Deletes or restores the matching rows, reading them first only when something needs the models. */
  async dispose(intent: DeleteMode, withHooks: boolean): Promise<number> {
    const { meta } = this;
    checkWritable(meta);
    const query = this.clone();
    if (intent === "restore") query.onlyTrashed();
    // Trashing a row again would lose the time at which it was deleted.
    else if (intent === "delete" && meta.softDeleteValue) query.fix(equals(softDeleteAssignment(meta).field, null));
    if (family(meta).some((one) => one.aroundRemoval.length > 0 || (withHooks && one.hooks?.isActive))) {
      await query.target();
      return query.withLocked((models) => removeModels(models, intent, { isQuiet: !withHooks }));
    }
    return intent === "restore"
      ? query.assign([{ ...softDeleteAssignment(meta), value: null }])
      : query.remove(intent === "forceDelete");
  }

  override async delete(...nothing: []): Promise<number> {
    return nothing.length > 0 ? super.delete(...nothing) : this.dispose("delete", false);
  }

  /** Removes the matching rows for good. Trashed ones match only after `withTrashed()` or `onlyTrashed()`. */
  async forceDelete(...nothing: []): Promise<number> {
    return nothing.length > 0 ? super.delete(...nothing) : this.dispose("forceDelete", false);
  }

  /** Brings back the matching soft-deleted rows, and gives their number. */
  async restore(...nothing: []): Promise<number> {
    if (nothing.length > 0) throw new InvalidQueryError("A query's restore() takes no key. Use restoreById(key).");
    return this.dispose("restore", false);
  }

  /** @internal */
  disposeKeys(intent: DeleteMode, keys: readonly unknown[]): Promise<number> {
    const query = this.clone().fix(keyIn(this.meta, keys));
    return (intent === "forceDelete" && this.meta.softDeleteValue ? query.withTrashed() : query).dispose(intent, true);
  }

  /** Deletes the rows with these keys, all or none, with their hooks. Returns how many there were. */
  async deleteMany(keys: readonly Key[]): Promise<number> {
    return this.disposeKeys("delete", keys);
  }

  /** Restores the rows with these keys, all or none, with their hooks. Returns how many there were. */
  async restoreMany(keys: readonly Key[]): Promise<number> {
    return this.disposeKeys("restore", keys);
  }

  /** As `deleteMany`, for one key or several. */
  async destroy(...keys: (Key | readonly Key[])[]): Promise<number> {
    return this.disposeKeys("delete", this.meta.key.length === 1 ? keys.flat() : keys);
  }

  /** Deletes the row with this key. False when there is none. */
  async deleteById(key: Key): Promise<boolean> {
    return (await this.disposeKeys("delete", [key])) > 0;
  }

  /** Restores the trashed row with this key. False when there is none. */
  async restoreById(key: Key): Promise<boolean> {
    return (await this.disposeKeys("restore", [key])) > 0;
  }

  /** Removes the row with this key for good, trashed or not. False when there is none. */
  async forceDeleteById(key: Key): Promise<boolean> {
    return (await this.disposeKeys("forceDelete", [key])) > 0;
  }

  /** @internal */
  applyScope(name: string, args: readonly unknown[]): this {
    const { type } = this.meta.info;
    const scope: unknown = /^\w+$/.test(name)
      ? Reflect.get(type, `scope${name.charAt(0).toUpperCase()}${name.slice(1)}`)
      : undefined;
    if (typeof scope !== "function") throw new InvalidQueryError(`${type.name} has no scope ${show(name)}.`);
    return this.add(
      "and",
      this.gather((query) => scope.call(type, query, ...args)),
    );
  }
}
