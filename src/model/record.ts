import { ConfigurationError, InvalidQueryError } from "../errors.js";
import type { Amount, ItemAt } from "../query/query-builder.js";
import { queryOn } from "../query/state.js";
import type { Attributes, ColumnPath, Edits, Input, Key, Overridable, Self } from "../query/types.js";
import { attributeNamed, convertRecord, fillDefaults } from "../query/values.js";
import { incrementOf, jsonOperation } from "../query/write.js";
import { copy, identityOf, isNil, isPlainObject, listOf, mapValues, type Values } from "../schema/data.js";
import { isIncrementing } from "../schema/spec.js";
import {
  checkModel,
  dirtyValues,
  fill,
  fromStored,
  namesOf,
  storedKey,
  storedOriginal,
  valuesOf,
} from "./attributes.js";
import {
  BaseModel,
  getRawAttribute,
  isStored,
  peekState,
  type Snapshot,
  setRawAttribute,
  snapshotOf,
  stateOf,
} from "./base-model.js";
import { infoOf } from "./classes.js";
import { withoutEvents } from "./hook-context.js";
import { updateInPlace } from "./in-place.js";
import { type ModelMeta, metaFor } from "./meta.js";
import { ownRow } from "./own-rows.js";
import { checkWritable, saveModel, touchModel } from "./persister.js";
import { deleteOrRestoreKeys, updateById } from "./queries.js";
import { type DeleteMode, removeModels, trashedAt } from "./removal.js";

/** The result of `update`. The model is filled already; awaiting this saves it. */
export type PendingSave = Pick<Promise<boolean>, "then" | "catch" | "finally">;

function pendingSave(save: () => Promise<boolean>): PendingSave {
  let saving: Promise<boolean> | undefined;
  const start = (): Promise<boolean> => {
    saving ??= save();
    return saving;
  };
  return {
    then: (done, failed) => start().then(done, failed),
    catch: (failed) => start().catch(failed),
    finally: (ended) => start().finally(ended),
  };
}

/** The row that changes are measured against. */
function baseline(model: BaseModel): Snapshot {
  return peekState(model)?.beforeWrites?.at(-1) ?? snapshotOf(model);
}

async function deleteOrRestoreOwn(model: BaseModel, mode: DeleteMode, args: readonly unknown[]): Promise<boolean> {
  const meta = metaFor(model);
  if (args.length > 0) return (await deleteOrRestoreKeys(queryOn(meta), mode, args.slice(0, 1))) > 0;
  checkWritable(meta, model);
  return (await removeModels([model], mode)) > 0;
}

function among(values: Values, names: readonly unknown[]): boolean {
  return names.length === 0
    ? Object.keys(values).length > 0
    : names.flat().some((name) => Object.hasOwn(values, name as string));
}

function constructWith(meta: ModelMeta, model: BaseModel, data: Values): void {
  const field = meta.instanceFields.find((name) => Object.hasOwn(data, name));
  if (field)
    throw new ConfigurationError(
      `The class field ${meta.label}.${field} would overwrite what the constructor sets. Use ${meta.label}.make(…).`,
    );
  fill(meta, model, data, false);
}

/** One row as an object: its attributes, what has changed, and the calls that write it. */
export class ActiveRecord extends BaseModel {
  /** Marks models for the type checker; never set. */
  declare readonly "~model": true;

  /** Takes attributes to fill; or, from a subclass's constructor, its table and connection. */
  constructor(tableOrAttributes?: string | Values, connection?: string) {
    super();
    const info = infoOf(new.target);
    if (typeof tableOrAttributes === "object") constructWith(metaFor(this), this, tableOrAttributes);
    else if (tableOrAttributes !== undefined || connection !== undefined) {
      info.table = tableOrAttributes;
      info.connection = connection;
    }
  }

  /** Whether it has a row in the database. */
  get exists(): boolean {
    return isStored(this);
  }

  /** Whether this very object inserted its row. */
  get wasRecentlyCreated(): boolean {
    return peekState(this)?.wasCreated === true && isStored(this);
  }

  /**
   * Sets attributes without saving. Unknown keys throw, and so do those that `fillable` or `guarded` forbid.
   *
   * @example
   * await post.fill({ title: "Hello" }).save();
   */
  fill<M>(this: Self<M>, data: NoInfer<Edits<M>>): this;
  fill(data: unknown): this {
    fill(metaFor(this), this, data, false);
    return this;
  }

  /** As `fill`, but ignores `fillable` and `guarded`. */
  forceFill<M>(this: Self<M>, data: NoInfer<Edits<M>>): this;
  forceFill(data: unknown): this {
    fill(metaFor(this), this, data, true);
    return this;
  }

  /**
   * Inserts the model, or writes what has changed. False when a hook cancels.
   *
   * @example
   * post.title = "Hello";
   * await post.save();
   */
  async save(): Promise<boolean> {
    return saveModel(metaFor(this), this);
  }

  /** As `save`, with no hooks or observers. */
  saveQuietly<M>(this: M): Overridable<M, Promise<boolean>>;
  saveQuietly<Unused extends never>(a: Unused, b: Unused, c: Unused): Unused;
  saveQuietly(): unknown {
    return withoutEvents(() => this.save());
  }

  /** Fills and saves, with no hooks or observers. */
  updateQuietly<M>(this: Self<M>, data: NoInfer<Edits<M>>): Promise<boolean>;
  updateQuietly(data: unknown): Promise<boolean> {
    return withoutEvents(() => this.update(data as never));
  }

  /** As `delete`, with no hooks or observers. */
  deleteQuietly(): Promise<boolean> {
    return withoutEvents(() => this.delete());
  }

  /** As `forceDelete`, with no hooks or observers. */
  forceDeleteQuietly(): Promise<boolean> {
    return withoutEvents(() => this.forceDelete());
  }

  /** As `restore`, with no hooks or observers. */
  restoreQuietly(): Promise<boolean> {
    return withoutEvents(() => this.restore());
  }

  /**
   * Fills at once, and saves if awaited. A key may be a path into JSON, as in `"settings->theme"`, and a value `raw(…)`.
   *
   * @example
   * await post.update({ status: "live" });
   */
  update<M>(this: Self<M>, data: NoInfer<Edits<M>>): PendingSave;
  /** The same as `updateById`. */
  update<M>(this: Self<M>, key: Key, data: NoInfer<Input<M>>): Promise<this | null>;
  update(...[first, second]: unknown[]): unknown {
    if (second !== undefined && isPlainObject(first) && metaFor(this).key.length === 1)
      throw new InvalidQueryError(`update() does not take Laravel's "options" argument.`);
    if (second !== undefined) return updateById(queryOn(metaFor(this)), first, second);
    fill(metaFor(this), this, first, false);
    return pendingSave(() => this.save());
  }

  /** Fills and saves these attributes only. Other changes stay unsaved. */
  patch<M>(this: Self<M>, data: NoInfer<Input<M>>): Promise<boolean>;
  async patch(data: Values): Promise<boolean> {
    const meta = metaFor(this);
    if (!isStored(this))
      throw new InvalidQueryError(`patch() needs a ${meta.label} that has a row. Call save() first.`);
    const earlier = Object.keys(dirtyValues(meta, this));
    fill(meta, this, data, false);
    return saveModel(
      meta,
      this,
      earlier.filter((name) => data[name] === undefined),
    );
  }

  /** Throws the `ValidationError` that saving would, without hooks and without writing. */
  async validate(): Promise<void> {
    const meta = metaFor(this);
    const isNew = !isStored(this);
    const values = isNew ? valuesOf(meta, this) : dirtyValues(meta, this);
    if (isNew) fillDefaults(meta, values, Date.now());
    await checkModel(meta, this, values, isNew);
    convertRecord(meta, values, isNew);
  }

  /**
   * Deletes the row, softly where the model has soft deletes. With a key, it deletes that row. False when nothing was deleted.
   *
   * @example
   * await post.delete();
   */
  delete(...key: [key?: Key]): Promise<boolean> {
    return deleteOrRestoreOwn(this, "delete", key);
  }

  /** Removes the row for good. With a key, it removes that row. */
  forceDelete(...key: [key?: Key]): Promise<boolean> {
    return deleteOrRestoreOwn(this, "forceDelete", key);
  }

  /** Brings back a soft-deleted row. With a key, it restores that row. */
  restore(...key: [key?: Key]): Promise<boolean> {
    return deleteOrRestoreOwn(this, "restore", key);
  }

  /** Whether it is soft-deleted. */
  trashed(): boolean {
    return !isNil(trashedAt(metaFor(this), this));
  }

  /**
   * Sets `updated_at` to now, along with any columns named, and writes nothing else.
   *
   * @example
   * await user.touch("seen_at");
   */
  async touch(columns: (keyof this & string) | readonly (keyof this & string)[] = []): Promise<void> {
    const meta = metaFor(this);
    const names = listOf(columns ?? []);
    checkWritable(meta, this);
    if (meta.onUpdateValues.length + names.length === 0)
      throw new InvalidQueryError(`${meta.label} has no updated_at to touch.`);
    ownRow(meta, this);
    await touchModel(meta, this, names);
  }

  /**
   * Adds to a column or JSON path in the database, and reads the result back. `also` is written with it.
   *
   * @example
   * await post.increment("views", 1, { viewed_at: new Date() });
   */
  increment<M>(this: Self<M>, column: NoInfer<ColumnPath<M>>, amount?: Amount, also?: NoInfer<Input<M>>): Promise<void>;
  increment(column: string, amount: Amount = 1, also?: unknown): Promise<void> {
    return updateInPlace(this, (query) => incrementOf(query, column, amount, 1), also);
  }

  /** Subtracts from a column or JSON path in the database, and reads the result back. `also` is written with it. */
  decrement<M>(this: Self<M>, column: NoInfer<ColumnPath<M>>, amount?: Amount, also?: NoInfer<Input<M>>): Promise<void>;
  decrement(column: string, amount: Amount = 1, also?: unknown): Promise<void> {
    return updateInPlace(this, (query) => incrementOf(query, column, amount, -1), also);
  }

  /** Appends to a JSON array in the database, atomically. */
  push<M, Path extends ColumnPath<M>>(this: Self<M>, path: Path, ...items: NoInfer<ItemAt<M, Path>>[]): Promise<void>;
  push(path: string, ...items: unknown[]): Promise<void> {
    return updateInPlace(this, (query) => jsonOperation(query, "push", path, items));
  }

  /** Appends to a JSON array the items that it lacks, atomically. */
  addToSet<M, Path extends ColumnPath<M>>(
    this: Self<M>,
    path: Path,
    ...items: NoInfer<ItemAt<M, Path>>[]
  ): Promise<void>;
  addToSet(path: string, ...items: unknown[]): Promise<void> {
    return updateInPlace(this, (query) => jsonOperation(query, "addToSet", path, items));
  }

  /** Removes every equal item from a JSON array, atomically. */
  pull<M, Path extends ColumnPath<M>>(this: Self<M>, path: Path, ...items: NoInfer<ItemAt<M, Path>>[]): Promise<void>;
  pull(path: string, ...items: unknown[]): Promise<void> {
    return updateInPlace(this, (query) => jsonOperation(query, "pull", path, items));
  }

  /** Removes a key from JSON, atomically. */
  unset<M>(this: Self<M>, path: NoInfer<ColumnPath<M>>): Promise<void>;
  unset(path: string): Promise<void> {
    return updateInPlace(this, (query) => jsonOperation(query, "unset", path, []));
  }

  /**
   * Whether any of these attributes, or with none named any at all, has unsaved changes.
   *
   * @example
   * post.title = "Hello";
   * post.isDirty("title"); // true
   */
  isDirty(...names: (keyof this & string)[]): boolean {
    return among({ ...dirtyValues(metaFor(this), this, baseline(this)), ...peekState(this)?.virtuals }, names);
  }

  /** The opposite of `isDirty`. */
  isClean(...names: (keyof this & string)[]): boolean {
    return !this.isDirty(...names);
  }

  /** The attributes with unsaved changes. */
  getDirty(): Partial<Attributes<this>> {
    return dirtyValues(metaFor(this), this, baseline(this)) as never;
  }

  /** Whether the last save changed any of these attributes, or with none named any at all. */
  wasChanged(...names: (keyof this & string)[]): boolean {
    return among(peekState(this)?.changes ?? {}, names);
  }

  /** What the last save changed. */
  getChanges(): Partial<Attributes<this>> {
    const meta = metaFor(this);
    return mapValues(peekState(this)?.changes ?? {}, (value, name) =>
      fromStored(attributeNamed(meta, name), value),
    ) as never;
  }

  /** An attribute as it was last read or saved; or, with no name, all of them. */
  getOriginal<Name extends keyof this & string>(name: Name): this[Name] | undefined;
  /** `fallback` is given for an attribute that was not read. */
  getOriginal<Name extends keyof this & string, Fallback>(name: Name, fallback: Fallback): this[Name] | Fallback;
  getOriginal(): Partial<Attributes<this>>;
  getOriginal(name?: string, fallback?: unknown): unknown {
    const meta = metaFor(this);
    const original = (of: string): unknown =>
      fromStored(attributeNamed(meta, of), storedOriginal(this, of, baseline(this)));
    if (name !== undefined) return original(name) === undefined ? fallback : original(name);
    return Object.fromEntries(
      [...namesOf(meta, this)].map((of) => [of, original(of)]).filter(([, value]) => value !== undefined),
    );
  }

  /** The attributes, without accessors and with nothing hidden. */
  getAttributes(): Attributes<this> {
    return valuesOf(metaFor(this), this) as never;
  }

  /** The primary key; a composite one as a list. Undefined until there is one. */
  getKey(): Key | undefined {
    const { info, key } = metaFor(this);
    const parts = key.map(({ name }) => getRawAttribute(info, this, name));
    return parts.length === 0 || parts.some(isNil) ? undefined : ((parts.length === 1 ? parts[0] : parts) as Key);
  }

  /** Whether both stand for the same row. */
  is(other: { readonly "~model": true } | null | undefined): boolean {
    if (!(other instanceof ActiveRecord && isStored(this) && isStored(other))) return other === this;
    const [mine, theirs] = [metaFor(this), metaFor(other)];
    return (
      mine.connection === theirs.connection &&
      mine.table.name === theirs.table.name &&
      identityOf(storedKey(mine, this)) === identityOf(storedKey(theirs, other))
    );
  }

  /** An unsaved copy, without the key, the timestamps and the attributes named. */
  replicate(except: readonly (keyof this & string)[] = []): this {
    const meta = metaFor(this);
    const twin = new meta.info.type();
    stateOf(twin).connection = meta.chosenConnection;
    for (const [name, value] of Object.entries(valuesOf(meta, this))) {
      const attribute = attributeNamed(meta, name);
      const isManaged =
        meta.key.includes(attribute) || attribute.declaration?.mixin || name === "created_at" || name === "updated_at";
      const isDatabases = meta.generated.includes(attribute) || isIncrementing(attribute.field.spec);
      if (
        isManaged ||
        isDatabases ||
        attribute.declaration?.options.touchOnUpdate ||
        (except as readonly string[]).includes(name)
      )
        continue;
      setRawAttribute(
        meta.info,
        twin,
        name,
        attribute.cast && !isPlainObject(value) && value !== null
          ? attribute.cast.get(attribute.cast.set(value))
          : copy(value),
      );
    }
    if (meta.hooks?.has("beforeReplicate")) meta.hooks.fireNow("beforeReplicate", twin);
    return twin as this;
  }
}
