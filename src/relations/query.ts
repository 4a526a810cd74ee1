import type { CachedRead } from "../cache/query-cache.js";
import { allOf, anyOf, type Condition } from "../drivers/ast.js";
import { InvalidQueryError } from "../errors.js";
import type { BaseModel } from "../model/base-model.js";
import type { ModelClass } from "../model/classes.js";
import type { ModelMeta } from "../model/meta.js";
import { ModelQuery } from "../model/model-query.js";
import { scopedClass } from "../model/query-class.js";
import { splitAlias, wholeNumber } from "../query/clauses.js";
import { comparisonOf } from "../query/predicates.js";
import type { BooleanOperator } from "../query/state.js";
import type { ColumnPath, Comparator, LikeOperator, Operand, RowOf, Total, ValueAt, Yields } from "../query/types.js";
import { listOf } from "../schema/data.js";
import { snakeCase } from "../schema/naming.js";
import { applyTally, countCondition, isJoinable, type RelationAggregate, tallyExpression } from "./aggregates.js";
import { morphToOfType, relationOf } from "./discovery.js";
import { loadRelations, merged, namedConstraints, parseLoads } from "./eager.js";
import type { Relation } from "./relation.js";
import type { Constraints, LastRelation, Loaded, RelationPath, Tallied } from "./types.js";

export type Paths<M, Path extends string> = (RelationPath<M, Path> | readonly RelationPath<M, Path>[])[];
export type Narrowing<M, Path> = (query: NoInfer<LastRelation<M, Path>>) => unknown;
export type RelatedColumn<M, Path> = ColumnPath<RowOf<LastRelation<M, Path>>>;
export type RelatedValue<M, Path, Column> = ValueAt<RowOf<LastRelation<M, Path>>, Column>;
export type RelatedComparison<M, Path, Column> =
  | [value: Operand<RowOf<LastRelation<M, Path>>, Column>]
  | [operator: Comparator | LikeOperator, value: Operand<RowOf<LastRelation<M, Path>>, Column>];
export type TallyTarget<M, Path extends string> = RelationPath<M, Path> | Constraints<M, Path>;

type Narrow = ((query: never, type: never) => unknown) | undefined;

/** A query for models, which can also load and count their relations. */
export class Query<in out M> extends ModelQuery<M> {
  /** Loads relations with the results, one query for each: `with("posts.comments")`, `with({ posts: (q) => q.limit(3) })`. */
  with<Path extends string>(...paths: Paths<M, Path>): Yields<Loaded<M, Path>> & this;
  with<Path extends string>(constraints: Constraints<M, Path>): Yields<Loaded<M, Path>> & this;
  with<Path extends string>(path: RelationPath<M, Path>, constrain: Narrowing<M, Path>): Yields<Loaded<M, Path>> & this;
  with(...args: unknown[]): this {
    return this.edit({ eager: merged(this.state.eager, parseLoads(this.meta, args)) });
  }

  /** Loads exactly the relations that a serializer will touch. Give it, or its name in `static serializers`. */
  preloadFor(serializer: string | { readonly "~serializer": true } = "default"): this {
    return this.edit({ eager: merged(this.state.eager, parseLoads(this.meta, this.meta.preloads(serializer))) });
  }

  /** @internal */
  override complete(items: readonly object[], cached: CachedRead | undefined): Promise<void> | undefined {
    const { eager, followUps, onPrimary } = this.state;
    const retrieving = super.complete(items, cached);
    if ((!eager && followUps.length === 0) || items.length === 0) return retrieving;
    return (async () => {
      await retrieving;
      for (const followUp of followUps) await followUp(items);
      if (eager) await loadRelations(items as BaseModel[], eager, { cached, onPrimary });
    })();
  }

  private relation(name: string): Relation<object> {
    return relationOf(this.meta.info, name, this.meta.chosenConnection).unbound();
  }

  private counting(
    path: unknown,
    narrow: Narrow,
    operator: unknown,
    count: unknown,
    types?: readonly unknown[],
  ): Condition {
    if (typeof path !== "string") throw new InvalidQueryError("A relation is named by text.");
    const [name = "", ...rest] = path.split(".");
    const [op, number] = [comparisonOf(operator), wholeNumber(count, "The count", 0)];
    const isAbsence = (op === "<" && number === 1) || (op === "=" && number === 0);
    const test = (relation: Relation<object>): Condition => {
      if (rest.length === 0)
        return countCondition(
          relation.fix(narrow && relation.gather((query) => narrow(query as never, relation.meta.info.type as never))),
          op,
          number,
        );
      // "No posts.comments" means that no post has one; any other count is of the last relation.
      relation.fix(relation.counting(rest.join("."), narrow, isAbsence ? ">=" : op, isAbsence ? 1 : number));
      return countCondition(relation, isAbsence ? "<" : ">=", 1);
    };
    const relation = this.relation(name);
    if (!types && relation.typeColumn)
      throw new InvalidQueryError(`${relation.title} is a morphTo. Use whereHasMorph(), and name the classes.`);
    if (!types) return test(relation);
    return anyOf(
      types
        .map((type) => morphToOfType(relation, type))
        .map(([typed, isOfType]) => allOf([isOfType, test(typed.unbound())]) as Condition),
    );
  }

  private requiring(
    link: BooleanOperator,
    path: unknown,
    narrow: unknown,
    operator: unknown = ">=",
    count: unknown = 1,
  ): this {
    return this.add(link, this.counting(path, narrow as Narrow, operator, count));
  }

  /** Keeps the models that have at least one related row, or the count given. */
  has<Path extends string>(path: RelationPath<M, Path>, operator?: Comparator, count?: number): this {
    return this.requiring("and", path, undefined, operator, count);
  }

  /** The `or` form of `has`. */
  orHas<Path extends string>(path: RelationPath<M, Path>, operator?: Comparator, count?: number): this {
    return this.requiring("or", path, undefined, operator, count);
  }

  /** Keeps the models that have no related row. */
  doesntHave<Path extends string>(path: RelationPath<M, Path>): this {
    return this.requiring("and", path, undefined, "<");
  }

  /** The `or` form of `doesntHave`. */
  orDoesntHave<Path extends string>(path: RelationPath<M, Path>): this {
    return this.requiring("or", path, undefined, "<");
  }

  /** Keeps the models that have a related row which matches. */
  whereHas<Path extends string>(
    path: RelationPath<M, Path>,
    constrain?: Narrowing<M, Path>,
    operator?: Comparator,
    count?: number,
  ): this {
    return this.requiring("and", path, constrain, operator, count);
  }

  /** The `or` form of `whereHas`. */
  orWhereHas<Path extends string>(
    path: RelationPath<M, Path>,
    constrain?: Narrowing<M, Path>,
    operator?: Comparator,
    count?: number,
  ): this {
    return this.requiring("or", path, constrain, operator, count);
  }

  /** Keeps the models that have no related row which matches. */
  whereDoesntHave<Path extends string>(path: RelationPath<M, Path>, constrain?: Narrowing<M, Path>): this {
    return this.requiring("and", path, constrain, "<");
  }

  /** The `or` form of `whereDoesntHave`. */
  orWhereDoesntHave<Path extends string>(path: RelationPath<M, Path>, constrain?: Narrowing<M, Path>): this {
    return this.requiring("or", path, constrain, "<");
  }

  /** `whereHas` with one comparison. */
  whereRelation<Path extends string, Column extends RelatedColumn<M, Path>>(
    path: RelationPath<M, Path>,
    column: Column,
    ...value: RelatedComparison<M, Path, Column>
  ): this {
    return this.requiring("and", path, (query: Query<object>) => query.add("and", query.condition([column, ...value])));
  }

  /** The `or` form of `whereRelation`. */
  orWhereRelation<Path extends string, Column extends RelatedColumn<M, Path>>(
    path: RelationPath<M, Path>,
    column: Column,
    ...value: RelatedComparison<M, Path, Column>
  ): this {
    return this.requiring("or", path, (query: Query<object>) => query.add("and", query.condition([column, ...value])));
  }

  /** `whereHas` for a `morphTo`, among the given classes. */
  whereHasMorph<Path extends string, Class extends ModelClass>(
    path: RelationPath<M, Path>,
    types: Class | readonly Class[],
    constrain?: (query: Query<Class["prototype"]>, type: Class) => unknown,
    operator: Comparator = ">=",
    count = 1,
  ): this {
    return this.add("and", this.counting(path, constrain, operator, count, listOf(types)));
  }

  /** @internal */
  tally(fn: RelationAggregate, targets: readonly unknown[], column?: unknown): never {
    for (const [text, narrow] of namedConstraints(targets)) {
      const [name, alias] = splitAlias(text);
      const as = alias ?? snakeCase(`${name}_${fn}${column === undefined ? "" : `_${snakeCase(String(column))}`}`);
      const { meta, state } = this;
      if (meta.attributes.has(as) || as in meta.info.type.prototype)
        throw new InvalidQueryError(`${meta.label} has "${as}" already. Give an alias, as in "${name} as total".`);
      const relation = this.relation(name);
      if (relation.typeColumn) throw new InvalidQueryError(`${relation.title} is a morphTo, which cannot be counted.`);
      relation.fix(narrow && relation.gather(narrow as () => unknown));
      if (isJoinable(relation))
        this.edit({
          extras: [
            ...state.extras.filter((extra) => extra.as !== as),
            { as, value: tallyExpression(relation, fn, column) },
          ],
        });
      else
        this.edit({
          followUps: [...state.followUps, (models) => applyTally(relation, models as BaseModel[], as, fn, column)],
        });
    }
    return this as never;
  }

  /** Adds the number of related rows, as `posts_count`. It can be sorted and filtered by. */
  withCount<Path extends string>(...relations: Paths<M, Path>): Yields<Tallied<Path, "count", number>> & this;
  withCount<Path extends string>(constraints: Constraints<M, Path>): Yields<Tallied<Path, "count", number>> & this;
  withCount(...relations: unknown[]): this {
    return this.tally("count", relations);
  }

  /** Adds whether there is a related row, as `posts_exists`. */
  withExists<Path extends string>(...relations: Paths<M, Path>): Yields<Tallied<Path, "exists", boolean>> & this;
  withExists<Path extends string>(constraints: Constraints<M, Path>): Yields<Tallied<Path, "exists", boolean>> & this;
  withExists(...relations: unknown[]): this {
    return this.tally("exists", relations);
  }

  /** Adds the exact total of a related column, as `orders_sum_total`. */
  withSum<Path extends string, Column extends RelatedColumn<M, Path>>(
    relation: TallyTarget<M, Path>,
    column: Column,
  ): Yields<Tallied<Path, `sum_${Column}`, Total<RelatedValue<M, Path, Column>>>> & this {
    return this.tally("sum", [relation], column);
  }

  /** Adds the mean of a related column, as `orders_avg_total`. */
  withAvg<Path extends string, Column extends RelatedColumn<M, Path>>(
    relation: TallyTarget<M, Path>,
    column: Column,
  ): Yields<Tallied<Path, `avg_${Column}`, number | null>> & this {
    return this.tally("avg", [relation], column);
  }

  /** Adds the least value of a related column, as `orders_min_total`. */
  withMin<Path extends string, Column extends RelatedColumn<M, Path>>(
    relation: TallyTarget<M, Path>,
    column: Column,
  ): Yields<Tallied<Path, `min_${Column}`, RelatedValue<M, Path, Column> | null>> & this {
    return this.tally("min", [relation], column);
  }

  /** Adds the greatest value of a related column, as `orders_max_total`. */
  withMax<Path extends string, Column extends RelatedColumn<M, Path>>(
    relation: TallyTarget<M, Path>,
    column: Column,
  ): Yields<Tallied<Path, `max_${Column}`, RelatedValue<M, Path, Column> | null>> & this {
    return this.tally("max", [relation], column);
  }
}

export function newQuery(meta: ModelMeta): Query<object> {
  return new (scopedClass(meta.info, Query))<object>(meta);
}
