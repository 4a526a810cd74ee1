import type { Condition, Cte, Expression, Field, Join, Lock, Order, Select, Selection, Table } from "../drivers/ast.js";
import { allOf, anyOf } from "../drivers/ast.js";
import type { Cancellation } from "../drivers/cancellation.js";
import type { EagerStrategy } from "../drivers/options.js";
import { InvalidQueryError } from "../errors.js";
import type { Values } from "../schema/data.js";
import type { LoadOptions, TableMetadata } from "./table-metadata.js";

/** Conditions as they were written: the first `length` of each array. Later lists share the arrays and only append. */
export interface ConditionList {
  readonly operators: BooleanOperator[];
  readonly conditions: Condition[];
  readonly length: number;
}

export type BooleanOperator = "and" | "or";

/** A relation to load with the results, and what to load with that in turn. */
export interface EagerLoad {
  readonly constraints: readonly ((query: never) => unknown)[];
  readonly nested: EagerLoads;
  /** Only the model's `eagerLoads` ask for it. */
  readonly isDefault?: boolean;
}
export type EagerLoads = ReadonlyMap<string, EagerLoad>;

/** What a relation adds to its query. */
export interface QueryRelation {
  /** Its model and method, where it is read for one parent. */
  readonly lazyLoad: { readonly model: string; readonly name: string } | undefined;
  /** Adds the tables that it goes through, and the condition on its parent. */
  applyTo(ast: Select, state: QueryState): Select;
  /** Extra columns added to the SELECT for internal use, such as pivot values. They are not attributes. */
  hiddenColumns(): readonly Expression[] | undefined;
  /** Gives each result its values of `hiddenColumns`. */
  assignHidden(items: readonly object[], values: readonly unknown[][]): void;
  /** Gives the results what the statement could not: those values from another connection, or their parent. */
  afterRead?(items: readonly object[]): Promise<void>;
  /** Gives models that were made through it their parent, if it is to. */
  adopt(items: readonly object[]): void;
  /** The values that each new row gets, such as the parent's key. */
  presets(passthrough: Values | undefined): Values | undefined;
  /** Inserts new models, and ties them to the parent. */
  insert(state: QueryState, models: readonly object[]): Promise<void>;
  beforeWrite(): void;
}

/** All that a builder has been told. It is replaced, never changed, so clones share it. */
export interface QueryState {
  readonly source: TableMetadata;
  /** Set when it is not the source's own, as for a relation. */
  readonly builderClass: BuilderClass | undefined;
  readonly relation: QueryRelation | undefined;
  /** True until a relation is narrowed beyond what its method declared. Only then is its result the loaded value. */
  readonly isAsDeclared: boolean;
  readonly ctes: readonly { readonly cte: Cte; readonly source: TableMetadata }[];
  /** What it reads in place of the source's table. */
  readonly from: Table | undefined;
  readonly where: ConditionList | undefined;
  /** Conditions that no later `orWhere` can get around. */
  readonly mandatory: readonly Condition[];
  /** Undefined selects the source's own columns. */
  readonly columns: readonly Selection[] | undefined;
  readonly stars: readonly string[];
  readonly addedColumns: readonly Selection[];
  readonly joins: readonly Join[];
  /** The joined and intermediate tables, by the names that columns use for them. */
  readonly joinedTables: ReadonlyMap<string, TableMetadata> | undefined;
  /** Other names for its tables. */
  readonly synonyms: ReadonlyMap<string, string> | undefined;
  readonly distinct: boolean;
  readonly distinctOn: readonly Field[] | undefined;
  readonly groupBy: readonly Expression[];
  readonly having: ConditionList | undefined;
  readonly unions: NonNullable<Select["unions"]>;
  /** A condition on the rows of the whole union. */
  readonly unionWhere: Condition | undefined;
  readonly orderBy: readonly Order[];
  readonly limit: number | undefined;
  readonly offset: number | undefined;
  readonly lock: Lock | undefined;
  /** False turns a model's default off. */
  readonly cache: { readonly seconds: number; readonly tables: readonly string[] } | false | undefined;
  readonly onPrimary: boolean;
  readonly cancellation: Cancellation | undefined;
  readonly withoutScopes: readonly string[];
  /** The values that each new row gets. */
  readonly presets: Values | undefined;
  readonly eager: EagerLoads | undefined;
  readonly eagerStrategy: EagerStrategy | undefined;
  /** Undefined follows the configuration. */
  readonly autoload: boolean | undefined;
  /** For an eager load, the rows on the way to it whose default relations have been loaded. */
  readonly loadPath: LoadOptions["loadPath"];
  /** The values for its relations' `wherePassthrough`. */
  readonly passthrough: Values | undefined;
  /** Work on the results that the statement itself cannot do. */
  readonly afterQuery: readonly ((results: readonly object[]) => Promise<void>)[];
}

/** A builder keeps everything under this one key, so that no name of a user's scope can collide with it. */
export const STATE: unique symbol = Symbol("state");

export interface Builder<State extends QueryState = QueryState> {
  [STATE]: State;
}

export type BuilderClass = new (state: never) => object;

const NONE: readonly never[] = [];

/** The state of a new query. */
export function queryOn<Source extends TableMetadata>(source: Source): QueryState & { readonly source: Source } {
  return {
    source,
    builderClass: undefined,
    relation: undefined,
    isAsDeclared: false,
    ctes: NONE,
    from: undefined,
    where: undefined,
    mandatory: NONE,
    columns: undefined,
    stars: NONE,
    addedColumns: NONE,
    joins: NONE,
    joinedTables: undefined,
    synonyms: undefined,
    distinct: false,
    distinctOn: undefined,
    groupBy: NONE,
    having: undefined,
    unions: NONE,
    unionWhere: undefined,
    orderBy: NONE,
    limit: undefined,
    offset: undefined,
    lock: undefined,
    cache: undefined,
    onPrimary: false,
    cancellation: undefined,
    withoutScopes: NONE,
    presets: undefined,
    eager: undefined,
    eagerStrategy: undefined,
    autoload: undefined,
    loadPath: undefined,
    passthrough: undefined,
    afterQuery: NONE,
  };
}

/** A builder that starts from a state, to hand to a scope or a constraint. */
export function builderFor<State extends QueryState>(state: State): Builder<State> {
  return new ((state.builderClass ?? state.source.builderClass) as BuilderClass)(state as never) as Builder<State>;
}

export function isBuilder(value: unknown): value is Builder {
  return typeof value === "object" && value !== null && STATE in value;
}

// These give a new state.

export function changed<State extends QueryState>(state: State, changes: Partial<QueryState>): State {
  // Every call of a builder comes here, and a spread of so many properties takes twenty times as long.
  const copy: QueryState = {
    source: state.source,
    builderClass: state.builderClass,
    relation: state.relation,
    isAsDeclared: false,
    ctes: state.ctes,
    from: state.from,
    where: state.where,
    mandatory: state.mandatory,
    columns: state.columns,
    stars: state.stars,
    addedColumns: state.addedColumns,
    joins: state.joins,
    joinedTables: state.joinedTables,
    synonyms: state.synonyms,
    distinct: state.distinct,
    distinctOn: state.distinctOn,
    groupBy: state.groupBy,
    having: state.having,
    unions: state.unions,
    unionWhere: state.unionWhere,
    orderBy: state.orderBy,
    limit: state.limit,
    offset: state.offset,
    lock: state.lock,
    cache: state.cache,
    onPrimary: state.onPrimary,
    cancellation: state.cancellation,
    withoutScopes: state.withoutScopes,
    presets: state.presets,
    eager: state.eager,
    eagerStrategy: state.eagerStrategy,
    autoload: state.autoload,
    loadPath: state.loadPath,
    passthrough: state.passthrough,
    afterQuery: state.afterQuery,
  };
  return Object.assign(copy, changes) as State;
}

/** For reads that a write depends on: from the primary, and not from the cache. */
export function uncached<State extends QueryState>(state: State): State {
  return changed(state, { onPrimary: true, cache: false });
}

export function withMandatoryWhere<State extends QueryState>(state: State, condition: Condition | undefined): State {
  return condition ? changed(state, { mandatory: [...state.mandatory, condition] }) : state;
}

/** Keeps only the results that match, from every member of a union. */
export function narrowed<State extends QueryState>(state: State, condition: Condition | undefined): State {
  return state.unions.length > 0
    ? changed(state, { unionWhere: allOf([state.unionWhere, condition]) })
    : withMandatoryWhere(state, condition);
}

export function withoutScopes<State extends QueryState>(state: State, ...names: string[]): State {
  return changed(state, { withoutScopes: [...state.withoutScopes, ...names] });
}

// These change a builder.

export function update<B extends Builder>(builder: B, changes: Partial<QueryState>): B {
  builder[STATE] = changed(builder[STATE], changes);
  return builder;
}

export function addWhere<B extends Builder>(
  builder: B,
  operator: BooleanOperator,
  condition: Condition | undefined,
): B {
  return condition ? update(builder, { where: appended(builder[STATE].where, operator, condition) }) : builder;
}

/** Adds a condition that `orWhere` cannot get around. */
export function addMandatoryWhere<B extends Builder>(builder: B, condition: Condition | undefined): B {
  builder[STATE] = withMandatoryWhere(builder[STATE], condition);
  return builder;
}

/** Puts the conditions so far out of reach of a later `orWhere`. */
export function groupExistingWheres<B extends Builder>(builder: B): B {
  const { where } = builder[STATE];
  return where ? update(addMandatoryWhere(builder, combined(where)), { where: undefined }) : builder;
}

/** Runs `build` on a builder, and gives the conditions that it added as one. Its other clauses stay on the builder. */
export function whereNested<B extends Builder>(builder: B, build: (query: B) => unknown): Condition | undefined {
  const { where } = builder[STATE];
  update(builder, { where: undefined });
  try {
    if (build(builder) instanceof Promise)
      throw new InvalidQueryError("A function that builds a query cannot be async.");
    return combined(builder[STATE].where);
  } finally {
    update(builder, { where });
  }
}

/** Applies a scope or a constraint. What it adds is mandatory. */
export function constrained<State extends QueryState>(state: State, constrain: (query: never) => unknown): State {
  const builder = builderFor(state);
  return addMandatoryWhere(builder, whereNested(builder, constrain as () => unknown))[STATE];
}

/** Takes constant time, so that building a query takes time in line with its size. */
export function appended(
  list: ConditionList | undefined,
  operator: BooleanOperator,
  condition: Condition,
): ConditionList {
  if (!list) return { operators: [operator], conditions: [condition], length: 1 };
  const { length } = list;
  // A clone may have appended conditions of its own.
  const isLatest = list.operators.length === length;
  const operators = isLatest ? list.operators : list.operators.slice(0, length);
  const conditions = isLatest ? list.conditions : list.conditions.slice(0, length);
  operators.push(operator);
  conditions.push(condition);
  return { operators, conditions, length: length + 1 };
}

/** The list as one condition. As in SQL, `and` binds tighter than `or`. */
export function combined(list: ConditionList | undefined): Condition | undefined {
  if (!list || list.length === 1) return list?.conditions[0];
  const { operators, conditions, length } = list;
  const alternatives: Condition[] = [];
  for (let start = 0, end = 1; end <= length; end++) {
    if (end < length && operators[end] === "and") continue;
    alternatives.push((end - start === 1 ? conditions[start] : allOf(conditions.slice(start, end))) as Condition);
    start = end;
  }
  return anyOf(alternatives);
}
