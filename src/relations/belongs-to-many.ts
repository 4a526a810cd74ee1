import { lazy } from "../builtins.js";
import type { Condition } from "../drivers/ast.js";
import { allOf, equals, not } from "../drivers/ast.js";
import { CancelledError, ConfigurationError, InvalidQueryError } from "../errors.js";
import { type BaseModel, stateOf } from "../model/base-model.js";
import { storedClassName } from "../model/class-names.js";
import { infoOf, type ModelClass } from "../model/classes.js";
import type { ModelMeta } from "../model/meta.js";
import { metaFor } from "../model/meta.js";
import { createModels, saveModel } from "../model/persister.js";
import type { ModelState } from "../model/queries.js";
import {
  createFromData,
  createModel,
  findMatch,
  firstOrCreate,
  firstOrNew,
  updateUnlessNew,
} from "../model/queries.js";
import { columnRef, conditionOf, membership, unknownColumn } from "../query/conditions.js";
import { toAst } from "../query/execute.js";
import { lateCondition } from "../query/late-scopes.js";
import { run } from "../query/query-builder.js";
import type { QueryState } from "../query/state.js";
import { changed, queryOn, STATE, update, withMandatoryWhere } from "../query/state.js";
import type { Attribute, TableMetadata } from "../query/table-metadata.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import type { Comparator, Direction, Input, Key, LikeOperator, Match, RowOf, Scalar, Yields } from "../query/types.js";
import { checkData } from "../query/values.js";
import type { Column } from "../schema/column.js";
import type { Values } from "../schema/data.js";
import { isPlainObject, setOwn } from "../schema/data.js";
import type { InferAttributes } from "../schema/infer.js";
import { checkPlainName, plural, snakeCase } from "../schema/naming.js";
import type { JoinStep, RelationDefinition, RelationState } from "./definition.js";
import { checkInstance, freeAlias, redefined } from "./definition.js";
import { defaultForeignKey, referencedKey } from "./keys.js";
import type { CreateArguments, DataKey, NewData, PresetKeys } from "./new-data.js";
import type { Pivot, PivotSide } from "./pivot.js";
import { asPivotModel, pivotRow, sourceOf } from "./pivot.js";
import { withinScopes } from "./pivot-fence.js";
import type { SyncResult } from "./pivot-writer.js";
import { PivotWriter } from "./pivot-writer.js";
import { Relation, relationState } from "./relation.js";
import { touchAcrossPivot } from "./touches.js";
import type { ModelOf } from "./types.js";

/** Related models or their keys; or, to give each its own pivot values, those values by key. */
export type PivotTargets<M> =
  | Key
  | M
  | readonly (Key | M | Record<string | number, Values>)[]
  | ReadonlySet<Key | M>
  | ReadonlyMap<Key | M, Values>
  | Record<string | number, Values>;

type PivotOf<Q> = RowOf<Q> extends { pivot: infer Row } ? Row : never;

/** A relation through a pivot table. Each result has that table's row as `pivot`. */
export abstract class BelongsToMany<in out M> extends Relation<M> {
  declare readonly "~row": M & { pivot: { [column: string]: unknown } };

  /** Reads more pivot columns. Declare them as in a schema, `withPivot({ role: column("string") })`, to give them types. */
  withPivot<Columns extends Record<string, Column>>(
    columns: Columns,
  ): Yields<{ pivot: InferAttributes<Columns> }> & this;
  withPivot(...names: (string | readonly string[])[]): this;
  withPivot(...args: unknown[]): this {
    const { pivot } = pivotDefinition(this[STATE]);
    const named = args.flat().flatMap((item) => (isPlainObject(item) ? [] : [[item, undefined]]));
    const extras = Object.assign(Object.fromEntries(named), pivot.extras, ...args.filter(isPlainObject));
    return update(this, throughPivot(this[STATE], { pivot: { ...pivot, extras } }));
  }

  /** Keeps `created_at` and `updated_at` in the pivot. */
  withTimestamps(): Yields<{ pivot: { created_at: Date; updated_at: Date } }> & this {
    const { pivot } = pivotDefinition(this[STATE]);
    return update(this, throughPivot(this[STATE], { pivot: { ...pivot, hasTimestamps: true } })) as never;
  }

  /**
   * Reads and writes the pivot's rows as models of a class, with its casts, accessors and hooks. Its table is the pivot.
   *
   * @example
   * return this.belongsToMany(Team).using(Membership);
   */
  using<Class extends ModelClass>(type: Class): Yields<{ pivot: ModelOf<Class> }> & this {
    const { pivot, owner, isTableNamed } = pivotDefinition(this[STATE]);
    const model = asPivotModel(owner.related(infoOf(type)), pivot);
    const table = model.table.name;
    if (isTableNamed && table !== pivot.table)
      throw new ConfigurationError(
        `The pivot table is ${pivot.table}, and ${model.label} reads ${table}. Set its tableName.`,
      );
    return update(this, throughPivot(this[STATE], { pivot: { ...pivot, table, model } })) as never;
  }

  /**
   * Gives each result its pivot row under another name than `pivot`.
   *
   * @example
   * return this.belongsToMany(Team).withTimestamps().as("membership");
   */
  as<Name extends string>(name: Name): Yields<Record<Name, PivotOf<this>>> & this {
    const { source } = this[STATE];
    if (source.attributes.has(checkPlainName(name, "a pivot")) || name in source.info.type.prototype)
      throw new InvalidQueryError(`${source.label} has "${name}" already. Give the pivot another name.`);
    return update(this, throughPivot(this[STATE], { pivotName: name }, pivotStep(this[STATE]).source)) as never;
  }

  /** Keeps the pivot rows that match, in reads and in writes. A plain equality is also given to rows that are attached. */
  wherePivot(column: string, ...value: [value: Scalar] | [operator: Comparator | LikeOperator, value: Scalar]): this {
    const isEquality = value.length === 1 || value[0] === "=";
    const values = isEquality ? { [columnOf(pivotStep(this[STATE]).source, column).name]: value.at(-1) } : undefined;
    return update(
      this,
      restrictPivot(this[STATE], (table) => conditionOf(table, [column, ...value]), values),
    );
  }

  /** Keeps the pivot rows whose column is in a list. */
  wherePivotIn(column: string, values: readonly Scalar[]): this {
    return update(
      this,
      restrictPivot(this[STATE], (table) => membership(table.source, columnRef(table, column), values)),
    );
  }

  /** Keeps the pivot rows whose column is not in a list. */
  wherePivotNotIn(column: string, values: readonly Scalar[]): this {
    return update(
      this,
      restrictPivot(this[STATE], (table) => not(membership(table.source, columnRef(table, column), values))),
    );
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
    return this.orderBy(`${pivotStep(this[STATE]).alias}.${column}`, direction);
  }

  /**
   * Adds pivot rows, all or none. One that exists already is a `UniqueViolationError`; `syncWithoutDetaching` allows that.
   *
   * @example
   * await post.tags().attach(tag);
   * await post.tags().attach([1, 2], { added_by: user.id });
   */
  async attach(targets: PivotTargets<M>, values?: Values): Promise<void> {
    return run(this, (state) => attach(state, targets, values));
  }

  /**
   * Removes the pivot rows of these models, or with no argument of all that the relation covers, trashed ones too. Gives their number.
   *
   * @example
   * await post.tags().detach(tag);
   */
  async detach(...targets: [targets?: PivotTargets<M>]): Promise<number> {
    const writer = pivotWriter(this[STATE], [SOFT_DELETES]);
    return run(this, () => (targets.length === 0 ? writer.detachAll() : writer.detach(writer.parse(targets[0]))));
  }

  /**
   * Makes these the relation's only models, all or nothing. Links to rows that it does not show are left alone.
   *
   * @example
   * const { attached, detached } = await post.tags().sync([1, 2, 3]);
   */
  async sync(targets: PivotTargets<M> | null, detaching = true): Promise<SyncResult> {
    return run(this, (state) => sync(state, targets === null ? [] : targets, detaching));
  }

  /** As `sync`, with the same pivot values for each. */
  async syncWithPivotValues(targets: PivotTargets<M>, values: Values, detaching = true): Promise<SyncResult> {
    return run(this, (state) => sync(state, targets, detaching, values));
  }

  /** Attaches those that are not attached yet. */
  syncWithoutDetaching(targets: PivotTargets<M>): Promise<SyncResult> {
    return this.sync(targets, false);
  }

  /** Detaches those that are attached, and attaches the others. */
  async toggle(targets: PivotTargets<M>): Promise<SyncResult> {
    const writer = pivotWriter(this[STATE]);
    return run(this, () => writer.toggle(writer.parse(targets)));
  }

  /** Changes the pivot rows of one model or several, and gives the number of rows that matched. */
  async updateExistingPivot(targets: Key | M | readonly (Key | M)[], values: Values): Promise<number> {
    const writer = pivotWriter(this[STATE]);
    return run(this, () => writer.update(writer.parse(targets), values));
  }

  /** Saves a model and attaches it. */
  async save<Model extends M>(model: Model, pivotValues?: Values): Promise<Model> {
    const related = checkInstance(this[STATE].relation.definition, model);
    return run(this, (state) =>
      withParent(state, async () => {
        if (!(await saveModel(metaFor(related), related))) throw new CancelledError(state.source.label);
        await sync(state, new Map([[model, pivotValues ?? {}]]), false);
        return model;
      }),
    );
  }

  /** Saves a new model and attaches it. */
  override create<Given extends DataKey<M> = never>(
    ...data: CreateArguments<M, Given, PresetKeys<this>, [pivotValues?: Values]>
  ): Promise<M>;
  override async create(data: unknown = {}, pivotValues?: Values): Promise<M> {
    return run(this, (state) => createModel(withPivotValues(state, pivotValues), data)) as never;
  }

  /**
   * Saves new models and attaches them, all or none. `pivotValues` holds one object for each, in the same order.
   *
   * @example
   * await post.tags().createMany([{ name: "node" }, { name: "sql" }], [{ rank: 1 }, { rank: 2 }]);
   */
  override async createMany<Given extends DataKey<M> = never>(
    rows: readonly NewData<M, Given, PresetKeys<this>>[],
    pivotValues: readonly (Values | undefined)[] = [],
  ): Promise<M[]> {
    if (!Array.isArray(rows) || !Array.isArray(pivotValues) || pivotValues.length > rows.length)
      throw new InvalidQueryError(
        "createMany() takes an array of rows, and perhaps an array with each row's pivot values.",
      );
    return run(this, (state) =>
      createFromData(state, rows, false, (_, models) => insertAndAttach(state, models, pivotValues)),
    ) as never;
  }

  /** The first match among the attached models, else among all, or else a new model that is not saved yet. */
  override async firstOrNew(match: Match<M> = {}, values: Input<M> = {}): Promise<RowOf<this>> {
    return run(
      this,
      async (state) => (await findMatch(state, match)) ?? firstOrNew(unattached(state), match, values),
    ) as never;
  }

  /**
   * The first attached match. Failing that, it attaches a match that exists already, or else a new model.
   *
   * @example
   * const tag = await post.tags().firstOrCreate({ name: "node" });
   */
  override async firstOrCreate(
    match: Match<M> = {},
    values: Input<M> = {},
    pivotValues?: Values,
  ): Promise<RowOf<this>> {
    return run(this, (state) => firstOrAttach(state, match, values, pivotValues)) as never;
  }

  /** As `firstOrCreate`, and then updates a model that existed with `values`. */
  override async updateOrCreate(match: Match<M>, values: Input<M> = {}, pivotValues?: Values): Promise<RowOf<this>> {
    return run(this, async (state) =>
      updateUnlessNew(await firstOrAttach(state, match, values, pivotValues), values),
    ) as never;
  }
}

function columnOf(source: TableMetadata, name: string): Attribute {
  const attribute = source.attribute(name);
  if (!attribute) throw unknownColumn(source, name);
  return attribute;
}

/** A many-to-many relation, with what its methods have said of the pivot. */
interface PivotDefinition extends RelationDefinition {
  readonly pivot: Pivot;
  /** Kept as functions, since a later `withPivot` can give their columns a type. */
  readonly pivotConditions: readonly ((table: QueryState) => Condition | undefined)[];
  /** What each new pivot row gets. */
  readonly pivotValues: Values;
  readonly pivotName: string;
  readonly isTableNamed: boolean;
}

function pivotDefinition({ relation }: RelationState): PivotDefinition {
  return relation.definition as PivotDefinition;
}

function pivotStep(state: RelationState): JoinStep {
  return pivotDefinition(state).path.steps.at(-1) as JoinStep;
}

/** Makes the step through the pivot anew, after a change to its columns or its conditions. */
function throughPivot(state: RelationState, changes: Partial<PivotDefinition>, known?: TableMetadata): RelationState {
  const { pivot, pivotConditions, pivotValues, pivotName, path } = { ...pivotDefinition(state), ...changes };
  const { own, other, extras, hasTimestamps } = pivot;
  const source = known ?? sourceOf(pivot);
  const table = queryOn(source);
  const types = [own, other].flatMap(({ typeColumn, meta }) =>
    typeColumn && meta ? [[typeColumn, meta.info.root.storedAlias] as const] : [],
  );
  const where = allOf([
    ...types.map(([column, alias]) => equals(columnOf(source, column).field, alias)),
    ...pivotConditions.map((make) => make(table)),
    lateCondition(() => toAst(table).where),
  ]);
  const [entry, exit] = [columnOf(source, own.column).field, columnOf(source, other.column).field];
  const step = { source, alias: freeAlias(source.table.name, [state.source.table.name]), entry, exit, where };
  const carried = [
    own.column,
    other.column,
    ...Object.keys(extras),
    ...(hasTimestamps ? ["created_at", "updated_at"] : []),
  ];
  // A column that the pivot's model lacks is an error for a read, but not for a migration.
  const pivotColumns = lazy(() => [
    ...new Set([...carried.map((name) => columnOf(source, name)), ...(pivot.model?.attributeList ?? [])]),
  ]);
  return redefined<PivotDefinition>(state, {
    pivot,
    pivotName,
    pivotConditions,
    pivotValues: { ...pivotValues, ...Object.fromEntries(types) },
    pivotColumns,
    assignPivot(model, stored) {
      setOwn(model, pivotName, pivotRow(pivot, pivotColumns(), stored));
      if (pivotName !== "pivot") stateOf(model).pivotName = pivotName;
    },
    implied: { kind: "pivot", pivot },
    path: { ...path, steps: [step] },
  });
}

function restrictPivot(
  state: RelationState,
  make: (table: QueryState) => Condition | undefined,
  values?: Values,
): RelationState {
  const { pivotConditions, pivotValues } = pivotDefinition(state);
  const changes = { pivotConditions: [...pivotConditions, make], pivotValues: { ...pivotValues, ...values } };
  return throughPivot(state, changes, pivotStep(state).source);
}

/** Gives these values to the pivot rows that the relation makes. */
export function withPivotValues(state: RelationState, values: Values | undefined): RelationState {
  const pivotValues = { ...checkData(pivotStep(state).source, values ?? {}), ...pivotDefinition(state).pivotValues };
  return redefined<PivotDefinition>(state, { pivotValues });
}

/** `alsoLifts` names scopes that are not to protect links from a call that removes them without naming them. */
function pivotWriter(state: RelationState, alsoLifts: readonly string[] = []): PivotWriter {
  const { source: meta, relation } = state;
  const { pivot, pivotValues, parentChecks = [] } = pivotDefinition(state);
  const step = pivotStep(state);
  // The relation's own conditions may name pivot columns. Without any, the related table is enough.
  const hasConditions = state.where || state.mandatory.length + state.joins.length + parentChecks.length > 0;
  const unnamed = changed<QueryState>(hasConditions ? state : queryOn(meta), {
    withoutScopes: [...state.withoutScopes, ...alsoLifts],
  });
  relation.beforeWrite();
  const visibility = { named: withinScopes(meta, state.withoutScopes), unnamed };
  return new PivotWriter(pivot, step.source, relation.savedParentKey, step.where, pivotValues, visibility, () =>
    touchAcrossPivot(state),
  );
}

function sync(state: RelationState, targets: unknown, detaching: boolean, values?: Values): Promise<SyncResult> {
  const writer = pivotWriter(state);
  return writer.sync(writer.parse(targets, values), detaching);
}

function attach(state: RelationState, targets: unknown, values?: Values): Promise<void> {
  const writer = pivotWriter(state);
  return writer.attach(writer.parse(targets, values));
}

/** Runs work that makes or saves a model and attaches it, all or nothing. It first checks that the parent has a key. */
function withParent<T>({ relation, source }: RelationState, work: () => Promise<T>): Promise<T> {
  void relation.savedParentKey;
  return source.connection.atomic(work);
}

function insertAndAttach(
  state: RelationState,
  models: readonly BaseModel[],
  pivotValues: readonly (Values | undefined)[] = [],
): Promise<void> {
  return withParent(state, async () => {
    await createModels(state.source, models);
    await attach(state, new Map(models.map((model, i) => [model, pivotValues[i] ?? {}])));
  });
}

/** The related model's own rows, attached or not. */
function unattached({ source, withoutScopes, presets }: RelationState): ModelState {
  const state = changed(queryOn(source), { withoutScopes, presets });
  return withMandatoryWhere(state, presets && conditionOf(state, [presets]));
}

async function firstOrAttach(
  state: RelationState,
  match: object,
  values: object,
  pivotValues: Values | undefined,
): Promise<BaseModel> {
  const attached = await findMatch(state, match);
  if (attached) return attached;
  return withParent(state, async () => {
    const model = await firstOrCreate(unattached(state), match, values);
    await sync(state, new Map([[model, pivotValues ?? {}]]), false);
    return model;
  });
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
export function belongsToManyRelation(
  owner: ModelMeta,
  related: ModelMeta,
  keys: PivotKeys,
  morph?: { name: string; side: "own" | "other" },
): RelationState {
  const [table, ownColumn, otherColumn, parentKey, relatedKey] = keys;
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
          .map(({ info }) => snakeCase(storedClassName(info.root.type, "name the pivot table")))
          .sort()
          .join("_"));
  const definition: PivotDefinition = {
    kind: "belongsToMany",
    isSingle: false,
    owner,
    related,
    path: { ownerKey: own.key as Attribute, steps: [], relatedKey: (other.key as Attribute).field },
    pivot: { table: name, own, other, extras: {}, hasTimestamps: false },
    pivotConditions: [],
    pivotValues: {},
    pivotName: "pivot",
    isTableNamed: table !== undefined,
    insert: insertAndAttach,
  };
  return throughPivot(relationState(definition, BelongsToMany), {});
}
