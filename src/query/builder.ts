import { allOf, type Condition, type Expression, isGrouped, type Select, type Selection } from "../drivers/ast.js";
import { lazyCondition } from "../drivers/traverse.js";
import { InvalidQueryError, UnsupportedError } from "../errors.js";
import { scopePlaceholder, withLateScopes } from "./late-scopes.js";
import { type ColumnRef, columnRef } from "./names.js";
import { type BooleanOperator, collapsed, EMPTY_STATE, extended, type State } from "./state.js";
import type { TableMetadata } from "./table-metadata.js";

/** A builder of any row type, for code that only passes it on. */
export type AnyBuilder = Builder<object>;

/** The root of the query classes: it holds the state, and turns it into a description. */
export abstract class Builder<in out M> {
  /** Carries the type of a result; never set. */
  declare readonly "~row": M;
  /** @internal */
  state: State = EMPTY_STATE;
  /** @internal */
  readonly source: TableMetadata;

  /** @internal */
  constructor(source: TableMetadata) {
    this.source = source;
  }

  /** A copy that can be changed without changing this query. */
  clone(): this {
    return Object.assign(Object.create(Object.getPrototypeOf(this)), this);
  }

  /** Calls `apply` when the value is truthy, else `otherwise`. */
  when<Value>(
    value: Value,
    apply: (query: this, value: NonNullable<Value>) => unknown,
    otherwise?: (query: this, value: Value) => unknown,
  ): this {
    if (value) apply(this, value);
    else otherwise?.(this, value);
    return this;
  }

  /** Calls `apply` when the value is falsy, else `otherwise`. */
  unless<Value>(
    value: Value,
    apply: (query: this, value: Value) => unknown,
    otherwise?: (query: this, value: NonNullable<Value>) => unknown,
  ): this {
    return this.when(value, otherwise ?? (() => {}), apply);
  }

  /** @internal */
  edit(changes: Partial<State>): this {
    this.state = Object.assign({ ...this.state }, changes);
    return this;
  }

  /** @internal */
  add(link: BooleanOperator, condition: Condition | undefined): this {
    return condition ? this.edit({ where: extended(this.state.where, link, condition) }) : this;
  }

  /** @internal Adds a condition that `orWhere` cannot get around. */
  fix(condition: Condition | undefined): this {
    return condition ? this.edit({ fixed: [...this.state.fixed, condition] }) : this;
  }

  /** @internal A copy that gives only those of this query's results which match, from every member of a union. */
  narrowedTo(condition: Condition | undefined): this {
    const { unions, unionWhere } = this.state;
    return unions.length > 0
      ? this.clone().edit({ unionWhere: allOf([unionWhere, condition]) })
      : this.clone().fix(condition);
  }

  /** @internal Puts the conditions so far out of reach of a later `orWhere`. */
  seal(): this {
    return this.state.where ? this.fix(collapsed(this.state.where)).edit({ where: undefined }) : this;
  }

  /** @internal Runs `build` on this query, and gives the conditions that it added as one. */
  gather(build: (query: this) => unknown): Condition | undefined {
    const { where } = this.state;
    this.edit({ where: undefined });
    try {
      if (build(this) instanceof Promise)
        throw new InvalidQueryError("A function that builds a query cannot be async.");
      return collapsed(this.state.where);
    } finally {
      this.edit({ where });
    }
  }

  /** @internal */
  term(name: unknown): ColumnRef {
    return columnRef(this.source, this.state, name);
  }

  /** @internal */
  needSql(feature: string): void {
    const { connection, label } = this.source;
    if (!connection.capabilities.sql)
      throw new UnsupportedError(`${feature} needs a SQL database, and ${label} is on "${connection.name}".`);
  }

  /** @internal What `make` builds from another query's description, to go inside this one. */
  embed<Node extends object>(other: unknown, make: (query: Select) => Node): Node {
    if (!(other instanceof Builder)) throw new InvalidQueryError("A subquery must be a query, such as Post.select(…).");
    if (other.source.connection !== this.source.connection) {
      throw new UnsupportedError(
        `${other.source.label} and ${this.source.label} are on different connections. Use whereIn() or a relation.`,
      );
    }
    const snapshot = other.clone();
    return withLateScopes(() => make(snapshot.describe()));
  }

  /** @internal A subquery that gives one value. */
  scalar(other: unknown): Expression {
    return this.embed(other, (query) => {
      if (query.columns.length !== 1 || query.stars)
        throw new InvalidQueryError("A subquery used as a value must select one column.");
      return { kind: "subquery", query: isGrouped(query) && !query.groupBy?.length ? query : { ...query, limit: 1 } };
    });
  }

  /** @internal The keys of the rows that pass the scopes which filter fetched records. */
  abstract passing(filters: readonly string[]): Promise<Condition>;

  private scoped(): State {
    const { scopes, recordScopes } = this.source;
    let { state } = this;
    const { withoutScopes } = state;
    for (const [name, scope] of scopes) {
      if (withoutScopes.includes(name)) continue;
      const condition = typeof scope === "function" ? scopePlaceholder() : scope;
      if (condition) state = { ...state, fixed: [...state.fixed, condition] };
      else {
        const copy = this.clone().edit(state);
        state = copy.fix(copy.gather(scope as (query: this) => unknown)).state;
      }
    }
    const active =
      recordScopes.size > 0 ? [...recordScopes.keys()].filter((name) => !withoutScopes.includes(name)) : undefined;
    if (!active?.length) return state;
    const frozen = this.clone();
    return { ...state, fixed: [...state.fixed, lazyCondition(() => frozen.passing(active))] };
  }

  private selections({ columns, extras, groupBy }: State): readonly Selection[] {
    const { source } = this;
    const keys = (): Selection[] =>
      groupBy.map((value) => ({
        as: value.kind === "field" ? (value.path?.at(-1) ?? source.declared(value.name)?.name ?? value.name) : "",
        value,
      }));
    const base = columns ?? (groupBy.length > 0 ? keys() : source.isSchemaless ? [] : source.columns);
    return extras.length > 0 ? [...base, ...extras] : base;
  }

  /** @internal Whether its scopes or conditions may leave out rows of its table. */
  hidesRows(): boolean {
    const { where, joins } = this.describe();
    return where !== undefined || Boolean(joins?.length);
  }

  /** @internal */
  describe(): Select {
    const { source } = this;
    const state = source.scopes.size + source.recordScopes.size === 0 ? this.state : this.scoped();
    const where = collapsed(state.where);
    const selectsAll = source.isSchemaless && !state.columns && state.groupBy.length === 0;
    return {
      from: source.table,
      stars: selectsAll ? [source.table.name, ...state.stars] : state.stars.length > 0 ? state.stars : undefined,
      columns: this.selections(state),
      through: undefined,
      joins: state.joins,
      where: state.fixed.length === 0 ? where : allOf(where ? [...state.fixed, where] : state.fixed),
      distinct: state.distinct,
      groupBy: state.groupBy,
      having: collapsed(state.having),
      unions: state.unions,
      unionWhere: state.unionWhere,
      orderBy: state.orderBy,
      limit: state.limit,
      offset: state.offset,
      lock: state.lock,
    };
  }
}
