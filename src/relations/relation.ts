import { settings } from "../connection/settings.js";
import { allOf, type Comparison, type Condition, type Expression, NOTHING, type Select } from "../drivers/ast.js";
import { lazyCondition } from "../drivers/traverse.js";
import { InvalidQueryError, LazyLoadingError, UnsupportedError } from "../errors.js";
import { type BaseModel, peekState, snapshotOf } from "../model/base-model.js";
import { peekRelations, setRelation, unsetRelation } from "../model/loaded-relations.js";
import type { ModelMeta } from "../model/meta.js";
import { operatorAndValue } from "../query/filters.js";
import { comparisonOf, operandOf } from "../query/predicates.js";
import { attributeNamed } from "../query/rows.js";
import type { EagerLoad, State } from "../query/state.js";
import type { Attribute } from "../query/table-metadata.js";
import type { ColumnPath, Comparator } from "../query/types.js";
import { loadForEach } from "./batch.js";
import { RELATION } from "./discovery.js";
import type { LoadOptions } from "./eager.js";
import type { ImpliedSchema } from "./implied-schema.js";
import { followSteps, holdsOneOf, type JoinPath, keyOf, keysFor, ownerKeyColumn, throughTables } from "./join-path.js";
import { Query } from "./query.js";

/** A comparison of a related column with one of the parent's. */
export interface ParentCheck {
  readonly left: Expression;
  readonly op: Comparison;
  readonly parent: Attribute;
}

/** What a relation is made from. */
export interface Ends {
  readonly parent: BaseModel;
  readonly owner: ModelMeta;
  readonly related: ModelMeta;
  readonly route: JoinPath;
  /** What it says of the database's structure. */
  readonly fact?: ImpliedSchema;
}

let isStrict: boolean | undefined;

/** Overrides the configuration's `strict`. */
export function setStrict(strict: boolean): void {
  isStrict = strict;
}

/** A query for the models that belong with one model. Awaiting it gives the loaded value, and loads it if need be. */
export class Relation<in out M> extends Query<M> {
  /** Marks relations for the type checker; never set. */
  declare readonly "~relation": true;
  /** @internal */
  readonly [RELATION] = true;
  /** @internal */
  readonly parent: BaseModel;
  /** @internal */
  readonly owner: ModelMeta;
  /** @internal */
  route: JoinPath;
  /** @internal */
  fact: ImpliedSchema | undefined;
  /** @internal */
  name: string | undefined;
  /** @internal */
  isSingle = false;
  /** @internal */
  isDependent = false;
  /** @internal */
  parentChecks: readonly ParentCheck[] = [];
  /** @internal Set for a `morphTo`, whose class differs from row to row. */
  typeColumn: Attribute | undefined;
  /** @internal False once it stands for many parents. */
  isBound = true;
  /** The state that its method left it in. Only then is its result the relation's loaded value. */
  private declared: State | undefined;

  /** @internal */
  constructor({ parent, owner, related, route, fact }: Ends) {
    super(related);
    this.parent = parent;
    this.owner = owner;
    this.route = route;
    this.fact = fact;
    if (route.steps.length > 0) this.follow(route);
  }

  /** @internal */
  follow(route: JoinPath): this {
    this.route = route;
    return this.edit({
      reach: new Map([
        ...(this.state.reach ?? []),
        ...route.steps.map(({ alias, source }) => [alias, source] as const),
      ]),
    });
  }

  /** @internal */
  get title(): string {
    return `${this.owner.label}.${this.name ?? "relation"}()`;
  }

  /** @internal Whether its steps are on another connection than its results. */
  get isSplit(): boolean {
    return this.route.steps.some(({ source }) => source.connection !== this.source.connection);
  }

  /** @internal */
  declareAs(name: string, isLoadable: boolean): this {
    const { owner, route, typeColumn } = this;
    this.name = name;
    if (!route.ownerKey.field.isKey)
      owner.info.relationKeys.set(name, typeColumn ? [route.ownerKey.name, typeColumn.name] : [route.ownerKey.name]);
    this.declared = isLoadable ? this.seal().state : void this.seal();
    return this;
  }

  /** @internal */
  unbound(): this {
    this.isBound = false;
    return this;
  }

  /** @internal */
  get parentKey(): unknown {
    if (peekState(this.parent)?.isPrototypeInstance)
      throw new InvalidQueryError(`${this.title} must only build its relation, and not run it.`);
    return keyOf(this.owner, this.parent, this.route.ownerKey);
  }

  /** @internal The parent's key, for a write that needs one. */
  savedParentKey(): unknown {
    const key = this.parentKey;
    if (key === null)
      throw new InvalidQueryError(
        `${this.title} needs the ${this.owner.label}'s ${this.route.ownerKey.name}. Save it first.`,
      );
    return key;
  }

  /** @internal After a write, what was loaded may no longer be true. */
  forgetLoaded(): void {
    if (this.name) unsetRelation(this.parent, this.name);
  }

  /** Compares a related column with one of the parent's own, as in `whereParent("position", "featured_position")`. */
  whereParent(column: ColumnPath<M>, ...parentColumn: [column: string] | [operator: Comparator, column: string]): this {
    const [operator, name] = operatorAndValue(parentColumn);
    this.parentChecks = [
      ...this.parentChecks,
      {
        left: this.term(column).expression,
        op: comparisonOf(operator),
        parent: attributeNamed(this.owner, name as string),
      },
    ];
    return this.edit({});
  }

  /** Deletes the related models, with their hooks, along with the parent; and restores those that were trashed with it. */
  dependent(action: "destroy"): this {
    if (action !== "destroy") throw new InvalidQueryError('The only action of dependent() is "destroy".');
    if (this.route.steps.length > 0)
      throw new UnsupportedError("dependent() is for relations without a pivot or an intermediate model.");
    this.isDependent = true;
    return this;
  }

  /** @internal */
  boundTo(parent: BaseModel, key: unknown): Condition | undefined {
    const { route, owner, source } = this;
    const checks = this.parentChecks.map(({ left, op, parent: attribute }): Condition => {
      const value = operandOf(source, { name: attribute.name, expression: left }, keyOf(owner, parent, attribute));
      return value === null ? NOTHING : { kind: "compare", left, op, value };
    });
    const entry = ownerKeyColumn(route);
    const link = this.isSplit
      ? lazyCondition(async () =>
          holdsOneOf(
            route.relatedKey,
            keysFor(
              route.relatedKey,
              (await followSteps(route, [key])).map(({ end }) => end),
            ),
          ),
        )
      : holdsOneOf(entry, keysFor(entry, [key]));
    return allOf([link, ...checks]);
  }

  /** @internal */
  override describe(): Select {
    const query = super.describe();
    const through = this.isSplit ? undefined : throughTables(this.route);
    return {
      ...query,
      through,
      where: this.isBound ? allOf([this.boundTo(this.parent, this.parentKey), query.where]) : query.where,
    };
  }

  /** @internal */
  override async result(): Promise<unknown> {
    const { parent, name } = this;
    const isPlain = name !== undefined && this.state === this.declared;
    const loaded = isPlain ? peekRelations(parent)?.[name] : undefined;
    if (loaded !== undefined) return loaded;
    if (isPlain && snapshotOf(parent).layout?.inList && (isStrict ?? settings().strict))
      throw new LazyLoadingError(this.owner.label, name);
    const value =
      this.parentKey === null ? (this.isSingle ? null : []) : await (this.isSingle ? this.first() : this.get());
    if (isPlain && this.parentKey !== null) setRelation(parent, name, value);
    return value;
  }

  /** @internal The relation's value for each of these parents. */
  loadFor(parents: readonly BaseModel[], load: EagerLoad, options: LoadOptions): Promise<unknown[]> {
    return loadForEach(this as Relation<M> as unknown as Relation<object>, parents, load, options);
  }

  /** @internal Columns of the last step that each result carries. */
  carried(): readonly Attribute[] {
    return [];
  }

  /** @internal */
  override async target(): Promise<Select> {
    this.forgetLoaded();
    return super.target();
  }

  /** @internal */
  override async store(_models: readonly BaseModel[]): Promise<void> {
    throw new UnsupportedError(
      `${this.title} goes through other models, so it cannot create any. Use the last relation of the chain.`,
    );
  }
}
