import {
  allOf,
  type Condition,
  type Expression,
  isGrouped,
  type Select,
  type Selection,
} from "../drivers/description.js";
import { defer } from "../drivers/traverse.js";
import { InvalidQueryError, UnsupportedError } from "../errors.js";
import { type Term, termOf } from "./names.js";
import type { Source } from "./source.js";
import { collapsed, EMPTY_STATE, extended, type Link, type State } from "./state.js";

/** A builder of any row type, for code that only passes it on. */
export type AnyBuilder = Builder<object>;

/** The root of the query classes: it holds the state, and turns it into a description. */
export abstract class Builder<in out M> {
  /** Carries the type of a result; never set. */
  declare readonly "~row": M;
  /** @internal */
  state: State = EMPTY_STATE;
  /** @internal */
  readonly source: Source;

  /** @internal */
  constructor(source: Source) {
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
    otherwise?: (query: this) => unknown,
  ): this {
    if (value) apply(this, value);
    else otherwise?.(this);
    return this;
  }

  /** Calls `apply` when the value is falsy, else `otherwise`. */
  unless(value: unknown, apply: (query: this) => unknown, otherwise?: (query: this) => unknown): this {
    return this.when(!value, apply, otherwise);
  }

  /** @internal */
  edit(changes: Partial<State>): this {
    this.state = Object.assign({ ...this.state }, changes);
    return this;
  }

  /** @internal */
  add(link: Link, condition: Condition | undefined): this {
    return condition ? this.edit({ where: extended(this.state.where, link, condition) }) : this;
  }

  /** @internal Adds a condition that `orWhere` cannot get around. */
  fix(condition: Condition | undefined): this {
    return condition ? this.edit({ fixed: [...this.state.fixed, condition] }) : this;
  }

  /** @internal Puts the conditions so far out of reach of a later `orWhere`. */
  seal(): this {
    return this.state.where.length === 0 ? this : this.fix(collapsed(this.state.where)).edit({ where: [] });
  }

  /** @internal Runs `build` on this query, and gives the conditions that it added as one. */
  gather(build: (query: this) => unknown): Condition | undefined {
    const { where } = this.state;
    this.edit({ where: [] });
    try {
      if (build(this) instanceof Promise)
        throw new InvalidQueryError("A function that builds a query cannot be async.");
      return collapsed(this.state.where);
    } finally {
      this.edit({ where });
    }
  }

  /** @internal */
  term(name: unknown): Term {
    return termOf(this.source, this.state, name);
  }

  /** @internal */
  needSql(feature: string): void {
    const { connection, label } = this.source;
    if (!connection.capabilities.sql)
      throw new UnsupportedError(`${feature} needs a SQL database, and ${label} is on "${connection.name}".`);
  }

  /** @internal The description of another query, to go inside this one. */
  embed(other: unknown): Select {
    if (!(other instanceof Builder)) throw new InvalidQueryError("A subquery must be a query, such as Post.select(…).");
    if (other.source.connection !== this.source.connection) {
      throw new UnsupportedError(
        `${other.source.label} and ${this.source.label} are on different connections. Use whereIn() or a relation.`,
      );
    }
    return other.describe();
  }

  /** @internal A subquery that gives one value. */
  scalar(other: unknown): Expression {
    const query = this.embed(other);
    if (query.columns.length !== 1 || query.stars)
      throw new InvalidQueryError("A subquery used as a value must select one column.");
    return { kind: "subquery", query: isGrouped(query) && !query.groupBy?.length ? query : { ...query, limit: 1 } };
  }

  /** @internal The keys of the rows that pass the scopes which filter fetched records. */
  abstract passing(filters: readonly string[]): Promise<Condition>;

  private scoped(): State {
    const { scopes, filters } = this.source;
    let { state } = this;
    const { withoutScopes } = state;
    for (const [name, scope] of scopes) {
      if (withoutScopes.includes(name)) continue;
      if (typeof scope !== "function") state = { ...state, fixed: [...state.fixed, scope] };
      else {
        const copy = this.clone().edit(state);
        state = copy.fix(copy.gather(scope as (query: this) => unknown)).state;
      }
    }
    const active = filters.size > 0 ? [...filters.keys()].filter((name) => !withoutScopes.includes(name)) : undefined;
    if (!active?.length) return state;
    const frozen = this.clone();
    return { ...state, fixed: [...state.fixed, defer(() => frozen.passing(active))] };
  }

  private selections({ columns, extras, groupBy }: State): readonly Selection[] {
    const { source } = this;
    const keys = (): Selection[] =>
      groupBy.map((value) => ({
        as: value.kind === "field" ? (value.path?.at(-1) ?? source.declared(value.name)?.name ?? value.name) : "",
        value,
      }));
    const base = columns ?? (groupBy.length > 0 ? keys() : source.isOpen ? [] : source.columns);
    return extras.length > 0 ? [...base, ...extras] : base;
  }

  /** @internal */
  describe(): Select {
    const { source } = this;
    const state = source.scopes.size + source.filters.size === 0 ? this.state : this.scoped();
    const where = collapsed(state.where);
    const selectsAll = source.isOpen && !state.columns && state.groupBy.length === 0;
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
      orderBy: state.orderBy,
      limit: state.limit,
      offset: state.offset,
      lock: state.lock,
    };
  }
}
