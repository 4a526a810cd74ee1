import type { Comparison, Condition, Expression, Field, Order, Select, ThroughTable } from "../drivers/ast.js";
import { allOf, DEPTH, isRowByRow, NOTHING, withColumns } from "../drivers/ast.js";
import { lazyCondition } from "../drivers/lazy-conditions.js";
import { InvalidQueryError, UnsupportedError } from "../errors.js";
import { BaseModel, getRawAttribute, isStored, peekState, setInverse, unsetRelation } from "../model/base-model.js";
import { infoOf } from "../model/classes.js";
import type { ModelMeta } from "../model/meta.js";
import { type ModelState, makeModel } from "../model/queries.js";
import { operandOf } from "../query/conditions.js";
import { readValues, toAst } from "../query/execute.js";
import type { QueryRelation, QueryState } from "../query/state.js";
import { changed, queryOn, withoutScopes } from "../query/state.js";
import type { Attribute, TableMetadata } from "../query/table-metadata.js";
import { CastError, convert } from "../schema/column-types.js";
import type { Values } from "../schema/data.js";
import { chunked, copy, groupBy, identityOf, isNil } from "../schema/data.js";
import { COUNT } from "../schema/spec.js";

import type { ImpliedSchema } from "./implied-schema.js";

// A relation as plain data, and what that data adds to a query.

/** A table between a relation's owner and its results. Its fields use the table's own name. */
export interface JoinStep {
  readonly source: TableMetadata;
  readonly alias: string;
  /** Equals the column before it on the path. */
  readonly entry: Field;
  /** Equals the column after it. */
  readonly exit: Field;
  readonly where: Condition | undefined;
  /** In a tree, the column that tells rows apart. The step is then taken again from each row that it finds. */
  readonly node?: Field;
}

/** How every kind of relation gets from its owner to its results. */
export interface JoinPath {
  readonly ownerKey: Attribute;
  readonly steps: readonly JoinStep[];
  /** The column of the results at which the path ends. */
  readonly relatedKey: Field;
}

/** A comparison of a related column with one of the parent's. */
export interface ParentCheck {
  readonly left: Expression;
  readonly op: Comparison;
  readonly parent: Attribute;
}

export type RelationKind =
  | "hasOne"
  | "hasMany"
  | "morphOne"
  | "morphMany"
  | "belongsTo"
  | "morphTo"
  | "belongsToMany"
  | "hasOneThrough"
  | "hasManyThrough"
  | "descendants"
  | "ancestors";

export interface RelationDefinition {
  readonly kind: RelationKind;
  readonly owner: ModelMeta;
  readonly related: ModelMeta;
  readonly path: JoinPath;
  /** Whether a parent has one related model, and not a list. */
  readonly isSingle: boolean;
  /** The name of the method that returned it. */
  readonly name?: string;
  readonly implied?: ImpliedSchema;
  readonly isDependent?: boolean;
  readonly parentChecks?: readonly ParentCheck[];
  /** For a `morphTo`, the parent's column that holds the related class. */
  readonly typeColumn?: Attribute;
  /** For a `morphTo`, the related column that it points at. Default: the primary key. */
  readonly ownerKeyName?: string;
  /** For a many-to-many relation, the pivot's columns that each result carries. */
  pivotColumns?(): readonly Attribute[];
  /** Gives a result its stored values of those columns. */
  assignPivot?(model: BaseModel, values: readonly unknown[]): void;
  /** Makes what stands in for a related model that is not there. */
  makeDefault?(parent: BaseModel): BaseModel;
  /** The results' own relation to the parent, which is to hold the parent. */
  inverse?(): string;
  /** For each column that `wherePassthrough` compares, the name of its value. */
  readonly passedColumns?: Readonly<Record<string, string>>;
  /** The values that a new related row gets. */
  presets?(relation: RelationBinding): Values;
  /** Inserts new related models, and ties them to the parent. Absent where the kind cannot. */
  insert?(state: RelationState, models: readonly BaseModel[]): Promise<void>;
}

export type RelationState = ModelState & { readonly relation: RelationBinding };

/** A relation for one parent; or, with no parent, for many at once. */
export class RelationBinding implements QueryRelation {
  readonly afterRead: QueryRelation["afterRead"];

  constructor(
    readonly definition: RelationDefinition,
    readonly parent: BaseModel | undefined,
  ) {
    if (parent && definition.pivotColumns && crossesConnections(definition))
      this.afterRead = (items) => loadPivots(this, items as BaseModel[]);
    else if (parent && definition.inverse) this.afterRead = async (items) => this.adopt(items);
  }

  get lazyLoad(): QueryRelation["lazyLoad"] {
    const { owner, name } = this.definition;
    return this.parent && name !== undefined ? { model: owner.label, name } : undefined;
  }

  adopt(items: readonly object[]): void {
    const { parent, definition } = this;
    if (!parent || !definition.inverse) return;
    const name = definition.inverse();
    for (const model of items as BaseModel[]) setInverse(infoOf(model.constructor), model, name, parent);
  }

  /** Null when the parent points at nothing. */
  get parentKey(): unknown {
    const { definition, parent } = this;
    if (!parent || peekState(parent)?.isPrototypeInstance)
      throw new InvalidQueryError(`${titleOf(definition)} must only build its relation, and not run it.`);
    const key = keyOf(definition.owner, parent, definition.path.ownerKey);
    return definition.related.isPlaceholder ? null : key;
  }

  /** The parent's key, for a write that needs one. */
  get savedParentKey(): unknown {
    const { parentKey, definition } = this;
    if (parentKey !== null) return parentKey;
    const { owner, path } = definition;
    throw new InvalidQueryError(
      `${titleOf(definition)} needs the ${owner.label}'s ${path.ownerKey.name}. Save it first.`,
    );
  }

  applyTo(ast: Select, { withoutScopes: lifted }: QueryState): Select {
    const { definition, parent } = this;
    const through = crossesConnections(definition) ? undefined : throughTables(definition.path, lifted);
    const isTree = definition.kind === "descendants" || definition.kind === "ancestors";
    return {
      ...ast,
      through,
      orderBy: isTree && !ast.orderBy?.length && isRowByRow(ast) ? nearestFirst(definition) : ast.orderBy,
      where: parent ? allOf([ofParent(definition, parent, this.parentKey), ast.where]) : ast.where,
    };
  }

  hiddenColumns(): readonly Expression[] | undefined {
    const { pivotColumns, path } = this.definition;
    if (!pivotColumns || crossesConnections(this.definition)) return undefined;
    return pivotColumns().map(({ field }) => aliased(field, path.steps.at(-1) as JoinStep));
  }

  assignHidden(items: readonly object[], values: readonly (readonly unknown[])[]): void {
    for (const [i, model] of items.entries()) this.definition.assignPivot?.(model as BaseModel, values[i] ?? []);
  }

  presets(passthrough: Values | undefined): Values | undefined {
    const { passedColumns, presets } = this.definition;
    if (!passedColumns || !passthrough) return presets?.(this);
    const passed = Object.entries(passedColumns)
      .map(([column, name]) => [column, passthrough[name]])
      .filter(([, value]) => value !== undefined && !Array.isArray(value));
    return { ...Object.fromEntries(passed), ...presets?.(this) };
  }

  async insert(state: QueryState, models: readonly object[]): Promise<void> {
    const { definition } = this;
    if (definition.insert) return definition.insert(state as RelationState, models as BaseModel[]);
    throw new UnsupportedError(
      `${titleOf(definition)} goes through other models, so it cannot create any. Use the last relation of the chain.`,
    );
  }

  /** After a write, what was loaded may no longer be true. */
  beforeWrite(): void {
    const { parent, definition } = this;
    if (parent && definition.name) unsetRelation(parent, definition.name);
  }
}

/** The state with a relation's definition changed. */
export function redefined<Definition extends RelationDefinition>(
  state: RelationState,
  changes: Partial<Definition>,
): RelationState {
  const { definition, parent } = state.relation;
  const steps = changes.path?.steps.map(({ alias, source }) => [alias, source] as const);
  return changed(state, {
    relation: new RelationBinding({ ...definition, ...changes }, parent),
    joinedTables: steps?.length ? new Map([...(state.joinedTables ?? []), ...steps]) : state.joinedTables,
  });
}

/** The state with its relation bound to a parent, or to none. */
export function boundTo(state: RelationState, parent: BaseModel | undefined): RelationState {
  return changed(state, { relation: new RelationBinding(state.relation.definition, parent) });
}

/** The state with a default model for each parent that has no related one. */
export function withDefault(state: RelationState, given: unknown): RelationState {
  if (given === false || state.source.isPlaceholder) return redefined(state, { makeDefault: undefined });
  const makeDefault = (parent: BaseModel): BaseModel => {
    const own = boundTo(state, parent);
    // A parent that is not saved has no key to give.
    const maker = own.relation.parentKey === null ? changed<ModelState>(own, { relation: undefined }) : own;
    const model = makeModel(maker, typeof given === "object" ? copy(given) : {}, true);
    const made: unknown = typeof given === "function" ? given(model, parent) : undefined;
    return made instanceof BaseModel ? made : model;
  };
  return redefined(state, { makeDefault });
}

export function titleOf({ owner, name }: RelationDefinition): string {
  return `${owner.label}.${name ?? "relation"}()`;
}

export function checkInstance(definition: RelationDefinition, model: unknown): BaseModel {
  const { info, label } = definition.related;
  if (model instanceof BaseModel && model instanceof info.type) return model;
  throw new InvalidQueryError(`${titleOf(definition)} needs a ${label} model here.`);
}

/** Whether its steps are on another connection than its results. */
export function crossesConnections({ path, related }: RelationDefinition): boolean {
  return path.steps.some(({ source }) => source.connection !== related.connection);
}

/** The related rows of one parent. */
function ofParent(definition: RelationDefinition, parent: BaseModel, key: unknown): Condition | undefined {
  const { path, owner, related, parentChecks = [] } = definition;
  const checks = parentChecks.map(({ left, op, parent: attribute }): Condition => {
    const value = operandOf(related, { name: attribute.name, expression: left }, keyOf(owner, parent, attribute));
    return value === null ? NOTHING : { kind: "compare", left, op, value };
  });
  const among = (field: Field, keys: readonly unknown[]): Condition => holdsOneOf(field, keysFor(field, keys));
  const byKey = crossesConnections(definition)
    ? lazyCondition(async () =>
        among(
          path.relatedKey,
          (await followSteps(path, [key])).map(({ end }) => end),
        ),
      )
    : among(ownerKeyColumn(path), [key]);
  return allOf([byKey, ...checks]);
}

async function loadPivots(relation: RelationBinding, models: readonly BaseModel[]): Promise<void> {
  const { path, related } = relation.definition;
  const pivotColumns = relation.definition.pivotColumns?.() ?? [];
  const mappings = await followSteps(
    path,
    [relation.parentKey],
    pivotColumns.map(({ field }) => field),
  );
  const byKey = new Map(mappings.map(({ end, carried }) => [identityOf(end), carried]));
  const key = related.attribute(path.relatedKey.name) as Attribute;
  relation.assignHidden(
    models,
    models.map((model) => byKey.get(identityOf(keyOf(related, model, key))) ?? []),
  );
}

// Join paths.

export function aliased(field: Field, { alias }: JoinStep): Field {
  return field.table === alias ? field : { ...field, table: alias };
}

/** The column that holds the owner's key. */
export function ownerKeyColumn({ steps: [first], relatedKey }: JoinPath): Field {
  return first ? aliased(first.entry, first) : relatedKey;
}

function nearestFirst({ path: { steps } }: RelationDefinition): Order[] {
  const { alias, node } = steps.at(-1) as JoinStep;
  const depth: Field = { kind: "field", table: alias, name: DEPTH, spec: COUNT };
  return [depth, node as Field].map((by) => ({ by, descending: false }));
}

/** `lifted` names the global scopes that do not stop the walk through a tree. */
function throughTables({ steps, relatedKey }: JoinPath, lifted: readonly string[]): ThroughTable[] | undefined {
  if (steps.length === 0) return undefined;
  return steps.map((step, i) => {
    const next = steps[i + 1];
    const table = step.alias === step.source.table.name ? step.source.table : { ...step.source.table, as: step.alias };
    return {
      table,
      where: step.where,
      key: aliased(step.exit, step),
      next: next ? aliased(next.entry, next) : relatedKey,
      recursion: step.node && { node: step.node, where: toAst(withoutScopes(queryOn(step.source), ...lifted)).where },
    };
  });
}

/** A name for a table that nothing else on the path has. */
export function freeAlias(table: string, taken: readonly string[]): string {
  return taken.includes(table) ? `${table.slice(0, 40)}_step_${taken.length}` : table;
}

/** An owner's value for a key. Null when it has none. */
export function keyOf(owner: ModelMeta, model: BaseModel, { name, cast }: Attribute): unknown {
  const value = getRawAttribute(owner.info, model, name);
  if (value === undefined && isStored(model) && !owner.isSchemaless)
    throw new InvalidQueryError(`This relation needs ${owner.label}.${name}. Add it to select().`);
  return isNil(value) ? null : cast ? cast.set(value) : value;
}

/** The opposite of `keyOf`: a stored key as an attribute holds it. */
export function keyAsValue({ declaration, field }: Attribute, key: unknown): unknown {
  const custom = declaration?.customType?.definition;
  return custom && key !== null ? custom.fromDatabase(convert(key, field.spec)) : key;
}

/** The distinct keys in a column's own type. One that the column cannot hold matches nothing. */
export function keysFor({ spec }: Field, keys: Iterable<unknown>): unknown[] {
  const found = new Map<unknown, unknown>();
  for (const key of keys) {
    const value = key === null ? null : convert(key, spec);
    if (value !== null && !(value instanceof CastError))
      found.set(typeof value === "object" ? identityOf(value) : value, value);
  }
  return [...found.values()];
}

export function holdsOneOf(left: Field, values: readonly unknown[]): Condition {
  if (values.length === 0) return NOTHING;
  return values.length === 1 ? { kind: "compare", left, op: "=", value: values[0] } : { kind: "in", left, values };
}

/** Copies of a query that together cover these keys, each within the engine's limits. With no keys given, the query itself. */
export function forKeys(
  source: TableMetadata,
  query: Select,
  field: Field,
  keys: Iterable<unknown> | undefined,
): Select[] {
  if (!keys) return [query];
  return chunked(keysFor(field, keys), source.connection.capabilities.maxKeys).map((part) => ({
    ...query,
    where: allOf([query.where, holdsOneOf(field, part)]),
  }));
}

/** An owner's key, and a related key that a path's steps lead to from it. */
export interface KeyMapping {
  readonly start: unknown;
  readonly end: unknown;
  /** The last step's values of the columns that were asked for. */
  readonly carried: readonly unknown[];
}

/** Follows the steps one query at a time, for a path that crosses connections. */
export async function followSteps(
  { steps }: JoinPath,
  keys: readonly unknown[] | undefined,
  carry: readonly Field[] = [],
): Promise<KeyMapping[]> {
  let mappings: KeyMapping[] | undefined;
  for (const step of steps) {
    const { source, entry, exit, where } = step;
    if (step.node)
      throw new UnsupportedError(`A relation cannot go through a tree of ${source.label} to another connection.`);
    const query = withColumns({ from: source.table, columns: [], where }, [
      entry,
      exit,
      ...(step === steps.at(-1) ? carry : []),
    ]);
    const parts = forKeys(source, query, entry, mappings?.map(({ end }) => end) ?? keys);
    const rows = (await Promise.all(parts.map((part) => readValues(queryOn(source), part)))).flat();
    const byEntry = groupBy(rows, ([value]) => identityOf(value));
    mappings = mappings
      ? mappings.flatMap(({ start, end }) =>
          (end === null ? [] : (byEntry.get(identityOf(end)) ?? [])).map(([, next, ...carried]) => ({
            start,
            end: next,
            carried,
          })),
        )
      : rows.map(([start, end, ...carried]) => ({ start, end, carried }));
  }
  return mappings ?? [];
}

/** Whether the owner holds the key of the related model. */
export function isToParent({ kind }: Pick<RelationDefinition, "kind">): boolean {
  return kind === "belongsTo" || kind === "morphTo";
}
