import type { CachedRead } from "../cache/query-cache.js";
import { allOf, type Condition, type Expression, equals, not } from "../drivers/ast.js";
import { CancelledError, InvalidQueryError } from "../errors.js";
import { fromStored } from "../model/attributes.js";
import type { BaseModel } from "../model/base-model.js";
import { type ModelMeta, metaFor } from "../model/meta.js";
import { insertModels, saveModel } from "../model/persister.js";
import { scopedClass } from "../model/query-class.js";
import { lateCondition } from "../query/late-scopes.js";
import { unknownColumn } from "../query/names.js";
import { membership } from "../query/predicates.js";
import { checkData } from "../query/rows.js";
import type { Attribute, TableMetadata } from "../query/table-metadata.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import type { Comparator, Direction, Input, Key, LikeOperator, Match, RowOf, Scalar, Yields } from "../query/types.js";
import { Writer } from "../query/writer.js";
import type { Column } from "../schema/column.js";
import { identityOf, isPlainObject, setOwn, type Values } from "../schema/data.js";
import type { InferAttributes } from "../schema/infer.js";
import { plural, snakeCase } from "../schema/naming.js";
import { checkInstance } from "./has.js";
import { aliased, followSteps, freeAlias, type JoinStep, keyOf } from "./join-path.js";
import { defaultForeignKey, referencedKey } from "./keys.js";
import { type Pivot, type PivotSide, sourceOf } from "./pivot.js";
import { withinScopes } from "./pivot-fence.js";
import { PivotWriter, type SyncResult } from "./pivot-writer.js";
import { newQuery, type Query } from "./query.js";
import { Relation } from "./relation.js";

/** Related models or their keys; or, to give each its own pivot values, those values by key. */
export type PivotTargets<M> =
  | Key
  | M
  | readonly (Key | M)[]
  | ReadonlySet<Key | M>
  | ReadonlyMap<Key | M, Values>
  | Record<string | number, Values>;

function columnOf(source: TableMetadata, name: string): Attribute {
  const attribute = source.attribute(name);
  if (!attribute) throw unknownColumn(source, name);
  return attribute;
}

/** A relation through a pivot table. Each result has that table's row as `pivot`. */
export class BelongsToMany<in out M> extends Relation<M> {
  declare readonly "~row": M & { pivot: Values };
  /** @internal */
  declare pivot: Pivot;
  /** Kept as functions, since a later `withPivot` can give their columns a type. */
  private pivotConditions: readonly ((table: Writer<Values>) => Condition | undefined)[] = [];
  private pivotValues: Values = {};

  private get step(): JoinStep {
    return this.route.steps.at(-1) as JoinStep;
  }

  /** @internal */
  usePivot(pivot: Pivot, source: TableMetadata = sourceOf(pivot)): this {
    const table = new Writer<Values>(source);
    const types = [pivot.own, pivot.other].flatMap(({ typeColumn, meta }) =>
      typeColumn && meta ? [[typeColumn, meta.info.root.alias] as const] : [],
    );
    this.pivot = pivot;
    this.fact = { kind: "pivot", pivot };
    this.pivotValues = { ...this.pivotValues, ...Object.fromEntries(types) };
    const where = allOf([
      ...types.map(([column, alias]) => equals(columnOf(source, column).field, alias)),
      ...this.pivotConditions.map((make) => make(table)),
      lateCondition(() => table.describe().where),
    ]);
    const [entry, exit] = [columnOf(source, pivot.own.column).field, columnOf(source, pivot.other.column).field];
    return this.follow({
      ...this.route,
      steps: [{ source, alias: freeAlias(source.table.name, [this.source.table.name]), entry, exit, where }],
    });
  }

  /** Reads more pivot columns. Declare them as in a schema, `withPivot({ role: column("string") })`, to give them types. */
  withPivot<Columns extends Record<string, Column>>(
    columns: Columns,
  ): Yields<{ pivot: InferAttributes<Columns> }> & this;
  withPivot(...names: (string | readonly string[])[]): this;
  withPivot(...args: unknown[]): this {
    const named = Object.fromEntries(
      args
        .flat()
        .filter((item) => !isPlainObject(item))
        .map((name) => [name, undefined]),
    );
    return this.usePivot({
      ...this.pivot,
      extras: Object.assign(named, this.pivot.extras, ...args.filter(isPlainObject)),
    });
  }

  /** Keeps `created_at` and `updated_at` in the pivot. */
  withTimestamps(): Yields<{ pivot: { created_at: Date; updated_at: Date } }> & this {
    return this.usePivot({ ...this.pivot, hasTimestamps: true }) as never;
  }

  private restrictPivot(make: (table: Writer<Values>) => Condition | undefined): this {
    this.pivotConditions = [...this.pivotConditions, make];
    return this.usePivot(this.pivot, this.step.source);
  }

  /** Keeps the pivot rows that match, in reads and in writes. A plain equality is also given to rows that are attached. */
  wherePivot(column: string, ...value: [value: Scalar] | [operator: Comparator | LikeOperator, value: Scalar]): this {
    if (value.length === 1 || value[0] === "=")
      this.pivotValues = { ...this.pivotValues, [columnOf(this.step.source, column).name]: value.at(-1) };
    return this.restrictPivot((table) => table.condition([column, ...value]));
  }

  /** Keeps the pivot rows whose column is in a list. */
  wherePivotIn(column: string, values: readonly Scalar[]): this {
    return this.restrictPivot((table) => membership(table.source, table.term(column), values));
  }

  /** Keeps the pivot rows whose column is not in a list. */
  wherePivotNotIn(column: string, values: readonly Scalar[]): this {
    return this.restrictPivot((table) => not(membership(table.source, table.term(column), values)));
  }

  /** Keeps the pivot rows whose column is null. */
  wherePivotNull(column: string): this {
    return this.wherePivot(column, null);
  }

  /** Keeps the pivot rows whose column is not null. */
  wherePivotNotNull(column: string): this {
    return this.wherePivot(column, "!=", null);
  }

  /** Sorts by a pivot column. */
  orderByPivot(column: string, direction?: Direction): this {
    return this.orderBy(`${this.step.alias}.${column}`, direction);
  }

  /** @internal */
  override carried(): readonly Attribute[] {
    const { own, other, extras, hasTimestamps } = this.pivot;
    const names = [
      own.column,
      other.column,
      ...Object.keys(extras),
      ...(hasTimestamps ? ["created_at", "updated_at"] : []),
    ];
    return names.map((name) => columnOf(this.step.source, name));
  }

  /** @internal */
  override hiddenColumns(): readonly Expression[] | undefined {
    return this.isSplit ? undefined : this.carried().map(({ field }) => aliased(field, this.step));
  }

  /** @internal */
  override useHidden(items: readonly object[], values: readonly unknown[][]): void {
    const attributes = this.carried();
    for (const [i, model] of items.entries()) {
      const pivot: Values = {};
      for (const [j, attribute] of attributes.entries())
        setOwn(pivot, attribute.name, fromStored(attribute, values[i]?.[j]));
      setOwn(model, "pivot", pivot);
    }
  }

  /** @internal */
  override complete(items: readonly object[], cached: CachedRead | undefined): Promise<void> | undefined {
    if (!this.isBound || !this.isSplit) return super.complete(items, cached);
    return followSteps(
      this.route,
      [this.parentKey],
      this.carried().map(({ field }) => field),
    ).then((trails) => {
      const byKey = new Map(trails.map(({ end, carried }) => [identityOf(end), [...carried]]));
      this.useHidden(
        items,
        items.map(
          (model) =>
            byKey.get(identityOf(keyOf(this.meta, model as BaseModel, this.pivot.other.key as Attribute))) ?? [],
        ),
      );
      return super.complete(items, cached);
    });
  }

  /** `alsoLifts` names scopes that are not to protect links from a call that removes them without naming them. */
  private writer(alsoLifts: readonly string[] = []): PivotWriter {
    const { meta, state, step } = this;
    // The relation's own conditions may name pivot columns. Without any, the related table is enough.
    const hasConditions = state.where || state.fixed.length + state.joins.length + this.parentChecks.length > 0;
    const unnamed = (hasConditions ? (this.clone() as unknown as Query<object>) : newQuery(meta)).edit({
      withoutScopes: [...state.withoutScopes, ...alsoLifts],
    });
    this.forgetLoaded();
    return new PivotWriter(this.pivot, step.source, this.savedParentKey(), step.where, this.pivotValues, {
      named: withinScopes(meta, state.withoutScopes),
      unnamed,
    });
  }

  /** Adds pivot rows, all or none. One that exists already is a `UniqueViolationError`; `syncWithoutDetaching` allows that. */
  async attach(targets: PivotTargets<M>, values?: Values): Promise<void> {
    const writer = this.writer();
    await writer.attach(writer.parse(targets, values));
  }

  /** Removes the pivot rows of these models, or with no argument of all that the relation covers, trashed ones too. Gives their number. */
  async detach(...targets: [targets?: PivotTargets<M>]): Promise<number> {
    const writer = this.writer([SOFT_DELETES]);
    return targets.length === 0 ? writer.detachAll() : writer.detach(writer.parse(targets[0]));
  }

  /** Makes these the relation's only models, all or nothing. Links to rows that it does not show are left alone. */
  async sync(targets: PivotTargets<M>, detaching = true): Promise<SyncResult> {
    const writer = this.writer();
    return writer.sync(writer.parse(targets), detaching);
  }

  /** Attaches those that are not attached yet. */
  syncWithoutDetaching(targets: PivotTargets<M>): Promise<SyncResult> {
    return this.sync(targets, false);
  }

  /** Detaches those that are attached, and attaches the others. */
  async toggle(targets: PivotTargets<M>): Promise<SyncResult> {
    const writer = this.writer();
    return writer.toggle(writer.parse(targets));
  }

  /** Changes one pivot row, and gives the number of rows that matched. */
  async updateExistingPivot(target: Key | M, values: Values): Promise<number> {
    const writer = this.writer();
    return writer.update(writer.parse([target]), values);
  }

  /** Saves a model and attaches it. */
  async save<Model extends M>(model: Model, pivotValues?: Values): Promise<Model> {
    const related = checkInstance(this, model);
    this.savedParentKey();
    return this.source.connection.atomic(async () => {
      if (!(await saveModel(metaFor(related), related))) throw new CancelledError(this.meta.label);
      await this.sync(new Map([[model as M, pivotValues ?? {}]]), false);
      return model;
    });
  }

  /** @internal A copy that gives these values to the pivot rows that it makes. */
  withPivotValues(values: Values | undefined): this {
    return Object.assign(this.clone(), {
      pivotValues: { ...checkData(this.step.source, values ?? {}), ...this.pivotValues },
    });
  }

  /** Saves a new model and attaches it. */
  override async create(data?: Input<M>, pivotValues?: Values): Promise<M> {
    return super.create.call(this.withPivotValues(pivotValues), data);
  }

  /**
   * Saves new models and attaches them, all or none. `pivotValues` holds one object for each, in the same order.
   *
   * @example
   * await album.genres().createMany([{ name: "Rock" }, { name: "Jazz" }], [{ rank: 1 }, { rank: 2 }]);
   */
  override async createMany(
    rows: readonly Input<M>[],
    pivotValues: readonly (Values | undefined)[] = [],
  ): Promise<M[]> {
    if (!Array.isArray(rows) || !Array.isArray(pivotValues) || pivotValues.length > rows.length)
      throw new InvalidQueryError(
        "createMany() takes an array of rows, and perhaps an array with each row's pivot values.",
      );
    const models = [...rows].map((row) => this.build(row));
    await this.store(models, pivotValues);
    return models as M[];
  }

  /** The related model's own rows, attached or not. */
  private unattached(): Query<object> {
    const { withoutScopes, presets } = this.state;
    const query = newQuery(this.meta).edit({ withoutScopes });
    return presets ? query.withAttributes(presets) : query;
  }

  /** The first match among the attached models, else among all, or else a new model that is not saved yet. */
  override async firstOrNew(match: Match<M>, values: Input<M> = {}): Promise<RowOf<this>> {
    return (await this.findMatch(match)) ?? ((await this.unattached().firstOrNew(match, values)) as RowOf<this>);
  }

  /**
   * The first attached match. Failing that, it attaches a match that exists already, or else a new model.
   *
   * @example
   * const tag = await post.tags().firstOrCreate({ name: "node" });
   */
  override async firstOrCreate(match: Match<M>, values: Input<M> = {}, pivotValues?: Values): Promise<RowOf<this>> {
    const attached = await this.findMatch(match);
    if (attached) return attached;
    this.savedParentKey();
    return this.source.connection.atomic(async () => {
      const model = await this.unattached().firstOrCreate(match, values);
      await this.sync(new Map([[model as M, pivotValues ?? {}]]), false);
      return model as RowOf<this>;
    });
  }

  /** As `firstOrCreate`, and then updates a model that existed with `values`. */
  override async updateOrCreate(match: Match<M>, values: Input<M> = {}, pivotValues?: Values): Promise<RowOf<this>> {
    return this.updateUnlessNew(await this.firstOrCreate(match, values, pivotValues), values);
  }

  /** @internal */
  override async store(models: readonly BaseModel[], pivotValues: readonly (Values | undefined)[] = []): Promise<void> {
    this.savedParentKey();
    await this.source.connection.atomic(async () => {
      await insertModels(this.meta, models);
      await this.attach(new Map(models.map((model, i) => [model as M, pivotValues[i] ?? {}])));
    });
  }
}

/** The arguments that Laravel's many-to-many methods share, after the related class and any morph name. */
export type PivotKeys = [
  table?: string,
  foreignPivotKey?: string,
  relatedPivotKey?: string,
  parentKey?: string,
  relatedKey?: string,
];

/** `morph` names the polymorphic columns, and says whether the parent or the related model is the one they point at. */
export function belongsToMany(
  parent: BaseModel,
  related: ModelMeta,
  keys: PivotKeys,
  morph?: { name: string; side: "own" | "other" },
): BelongsToMany<object> {
  const [table, ownColumn, otherColumn, parentKey, relatedKey] = keys;
  const owner = metaFor(parent);
  const sideOf = (
    side: "own" | "other",
    meta: ModelMeta,
    column: string | undefined,
    key: string | undefined,
  ): PivotSide => {
    const prefix = morph?.side === side ? morph.name : undefined;
    return {
      meta,
      key: referencedKey(meta, key),
      column: column ?? (prefix ? `${prefix}_id` : defaultForeignKey(meta)),
      typeColumn: prefix && `${prefix}_type`,
    };
  };
  const [own, other] = [sideOf("own", owner, ownColumn, parentKey), sideOf("other", related, otherColumn, relatedKey)];
  if (own.column === other.column)
    throw new InvalidQueryError(
      `Both columns of this pivot would be ${own.column}. Name them, as in belongsToMany(User, "follows", "follower_id", "followed_id").`,
    );
  const name =
    table ??
    (morph
      ? plural(morph.name)
      : [owner, related]
          .map(({ info }) => snakeCase(info.root.type.name))
          .sort()
          .join("_"));
  const route = { ownerKey: own.key as Attribute, steps: [], relatedKey: (other.key as Attribute).field };
  return new (scopedClass(related.info, BelongsToMany))<object>({ parent, owner, related, route }).usePivot({
    table: name,
    own,
    other,
    extras: {},
    hasTimestamps: false,
  });
}
