import type { ModelClass } from "./model/classes.js";
import { infoOf } from "./model/classes.js";
import { metaOf } from "./model/meta.js";
import type { LocalScopeArguments, LocalScopeName, LocalScopes } from "./model/query-class.js";
import { applyScope } from "./model/query-class.js";
import type { Columns, Scoring, SubqueryOrCallback, WhereArguments } from "./query/query-builder.js";
import type { NearestOptions, ScoreOptions, Vector } from "./query/search.js";
import type {
  ColumnPath,
  Comparator,
  Input,
  IsAny,
  Key,
  KeyList,
  LikeOperator,
  Match,
  Operand,
  Overridable,
  Presetting,
  Scalar,
  Selectable,
  Selecting,
  Subquery,
  Total,
  ValueAt,
  WithKeys,
  Yields,
} from "./query/types.js";
import type { CreateArguments, DataKey, NewData } from "./relations/new-data.js";
import type {
  AggregateTarget,
  Narrowing,
  Paths,
  Query,
  RelatedColumn,
  RelatedComparison,
  RelatedValue,
} from "./relations/query.js";
import { newQuery } from "./relations/query.js";
import type {
  Constraints,
  LastRelation,
  Loadable,
  Loaded,
  LoadedBy,
  ModelOf,
  RelationPath,
  Scoped,
  Tallied,
} from "./relations/types.js";
import type { Raw } from "./schema/raw.js";

// A query's methods as statics of its model. A static learns its class from `this`, which a mapped type can add
// only to methods that have no type parameters of their own. The others are written out.

/** A query for a class's models, with its local scopes. */
export type QueryOf<Class extends ModelClass> = Scoped<Query<ModelOf<Class>>, Class>;

// biome-ignore format: a list of names reads best packed.
const CHAINED = [
  "whereKey", "whereKeyNot", "whereAny", "whereAll", "whereNone", "distinctOn", "fromSub", "joinSub", "leftJoinSub",
  "withExpression", "withRecursiveExpression", "inRandomOrder", "whereBelongsTo",
  "whereNull", "whereNotNull", "whereLike", "whereNotLike", "whereColumn", "whereDate", "whereYear",
  "whereMonth", "whereDay", "whereExists", "whereNotExists", "whereRaw", "whereJsonContains",
  "whereJsonDoesntContain", "whereContains", "whereOverlaps", "distinct", "join", "leftJoin", "rightJoin", "crossJoin", "union", "unionAll", "groupBy",
  "having", "havingRaw", "orderBy", "orderByDesc", "orderByRaw", "latest", "oldest", "limit", "offset", "take",
  "skip", "lockForUpdate", "sharedLock", "skipLocked", "cache", "withoutCache", "usePrimary", "withoutGlobalScope",
  "withoutGlobalScopes", "withTrashed", "onlyTrashed", "timeout", "signal", "eagerStrategy",
  "whereFullText", "whereSimilar", "whereDistance",
] as const;
// biome-ignore format: as above.
const FINAL = [
  "get", "all", "first", "firstOrFail", "sole", "lazyById", "insertUsing",
  "findMany", "exists", "doesntExist", "count",
  "avg", "toSql", "explain", "paginate", "simplePaginate", "cursorPaginate", "chunk", "chunkById", "cursor", "insert",
  "insertOrIgnore", "upsert", "increment", "decrement", "make", "firstOrNew",
  "firstOrCreate", "updateOrCreate", "updateById", "updateMany", "patchMany", "deleteMany", "restoreMany", "destroy",
  "deleteById", "restoreById", "forceDeleteById", "selectRaw", "preloadFor",
] as const;

/** Plain words that a user's model may take for a static of its own. */
const OVERRIDABLE = ["last", "lazy", "from", "passthrough", "autoload", "watch"] as const;

type Chain = (typeof CHAINED)[number];
type Final = (typeof FINAL)[number];
type Later = (typeof OVERRIDABLE)[number];
type Own<Class extends ModelClass, Name extends Chain | Final | Later> = Query<ModelOf<Class>>[Name];

type Mapped = {
  [Name in keyof Pick<Query<object>, Chain>]: <Class extends ModelClass>(
    this: Class,
    ...args: Parameters<Own<Class, Name>>
  ) => QueryOf<Class>;
} & {
  [Name in keyof Pick<Query<object>, Final>]: <Class extends ModelClass>(
    this: Class,
    ...args: Parameters<Own<Class, Name>>
  ) => ReturnType<Own<Class, Name>>;
} & {
  [Name in keyof Pick<Query<object>, Later>]: {
    <Unused extends never>(a: Unused, b: Unused, c: Unused): Unused;
    <Class extends ModelClass>(
      this: Class,
      ...args: IsAny<Class> extends true ? Class[] : Parameters<Own<Class, Name>>
    ): Overridable<Class, Name extends "last" | "lazy" | "watch" ? ReturnType<Own<Class, Name>> : QueryOf<Class>>;
  };
};

type Column<C extends ModelClass> = ColumnPath<ModelOf<C>>;
type Value<C extends ModelClass, Path> = Operand<ModelOf<C>, Path>;
type Named<C extends ModelClass, Path extends string> = RelationPath<ModelOf<C>, Path>;
type With<C extends ModelClass, Extra> = Yields<Extra> & QueryOf<C>;

interface Where {
  <C extends ModelClass>(this: C, group: (query: QueryOf<C>) => unknown): QueryOf<C>;
  <C extends ModelClass>(this: C, values: Match<ModelOf<C>> | readonly WhereArguments<ModelOf<C>>[]): QueryOf<C>;
  <C extends ModelClass>(this: C, column: Column<C>, operator: LikeOperator, pattern: string): QueryOf<C>;
  <C extends ModelClass, Path extends Column<C>>(
    this: C,
    column: Path,
    operator: Comparator,
    value: NoInfer<Value<C, Path>> | Subquery | Raw,
  ): QueryOf<C>;
  <C extends ModelClass>(this: C, left: Subquery | Raw, operator: Comparator, value: Scalar): QueryOf<C>;
  <C extends ModelClass, Path extends Column<C>>(
    this: C,
    column: Path,
    value: NoInfer<Value<C, Path>> | Subquery | Raw,
  ): QueryOf<C>;
}

type Among = <C extends ModelClass, Path extends Column<C>>(
  this: C,
  column: Path,
  values: readonly Value<C, Path>[] | SubqueryOrCallback,
) => QueryOf<C>;
type Extreme = <C extends ModelClass, Path extends Column<C>>(
  this: C,
  column: Path,
) => Promise<ValueAt<ModelOf<C>, Path> | null>;
type Counting = <C extends ModelClass, Path extends string>(
  this: C,
  path: Named<C, Path>,
  operator?: Comparator,
  count?: number,
) => QueryOf<C>;
type Matching = <C extends ModelClass, Path extends string>(
  this: C,
  path: Named<C, Path>,
  constrain?: Narrowing<ModelOf<C>, Path>,
  operator?: Comparator,
  count?: number,
) => QueryOf<C>;

type Creating = <C extends ModelClass, Given extends DataKey<ModelOf<C>> = never>(
  this: C,
  ...data: CreateArguments<ModelOf<C>, Given>
) => Promise<ModelOf<C>>;

interface Finding<None> {
  <C extends ModelClass, Keys extends readonly unknown[]>(
    this: C,
    keys: KeyList<LocalScopes<C>, Keys>,
    columns?: Columns<ModelOf<C>>,
  ): Promise<ModelOf<C>[]>;
  <C extends ModelClass>(this: C, key: Key | None, columns?: Columns<ModelOf<C>> | number): Promise<ModelOf<C> | None>;
}

type Joining = <C extends ModelClass, Path extends string>(
  this: C,
  path: Named<C, Path>,
  constrain?: Narrowing<ModelOf<C>, Path>,
) => QueryOf<C>;

type AmongTypes = <C extends ModelClass, Path extends string, Type extends ModelClass>(
  this: C,
  path: Named<C, Path>,
  types: Type | readonly Type[] | "*",
  constrain?: (query: Query<ModelOf<Type>>, type: Type) => unknown,
  operator?: Comparator,
  count?: number,
) => QueryOf<C>;

interface CountMethod<Suffix extends string, Result> {
  <C extends ModelClass, Path extends string>(
    this: C,
    ...relations: Paths<ModelOf<C>, Path>
  ): With<C, Tallied<Path, Suffix, Result>>;
  <C extends ModelClass, Path extends string>(
    this: C,
    constraints: Constraints<ModelOf<C>, Path>,
  ): With<C, Tallied<Path, Suffix, Result>>;
}

type Measured<Fn, Of> = Fn extends "sum" ? Total<Of> : Fn extends "avg" ? number | null : Of | null;
type Measuring<Fn extends string> = <
  C extends ModelClass,
  Path extends string,
  Of extends RelatedColumn<ModelOf<C>, Path>,
>(
  this: C,
  relation: AggregateTarget<ModelOf<C>, Path>,
  column: Of,
) => With<C, Tallied<Path, `${Fn}_${Of}`, Measured<Fn, RelatedValue<ModelOf<C>, Path, Of>>>>;

interface Written {
  where: Where;
  orWhere: Where;
  whereNot: Where;
  whereIn: Among;
  whereNotIn: Among;
  whereBetween: Among;
  whereNotBetween: Among;
  when<C extends ModelClass, Given>(
    this: C,
    value: Given,
    apply: (query: QueryOf<C>, value: NonNullable<Given>) => unknown,
    otherwise?: (query: QueryOf<C>, value: Given) => unknown,
  ): QueryOf<C>;
  unless<C extends ModelClass, Given = unknown>(
    this: C,
    value: Given,
    apply: (query: QueryOf<C>, value: Given) => unknown,
    otherwise?: (query: QueryOf<C>, value: NonNullable<Given>) => unknown,
  ): QueryOf<C>;
  select<C extends ModelClass, const Item extends Selectable<ModelOf<C>>>(
    this: C,
    ...columns: (Item | readonly Item[])[]
  ): Selecting<ModelOf<C>, Item> & QueryOf<C>;
  addSelect<C extends ModelClass, Alias extends string>(
    this: C,
    subqueries: Record<Alias, SubqueryOrCallback>,
  ): With<C, Record<Alias, unknown>>;
  /** Starts a query with a local scope: `Post.scope("published")`. */
  scope<C extends ModelClass, Name extends LocalScopeName<C>>(
    this: C,
    name: Name,
    ...args: LocalScopeArguments<C, Name>
  ): QueryOf<C>;

  withAttributes<C extends ModelClass, Names extends keyof Input<ModelOf<C>> = never>(
    this: C,
    values: Input<ModelOf<C>> & WithKeys<Names>,
  ): Presetting<Names> & QueryOf<C>;

  create: Creating;
  createQuietly: Creating;
  forceCreate<C extends ModelClass, Given extends DataKey<ModelOf<C>> = never>(
    this: C,
    data: NewData<ModelOf<C>, Given>,
  ): Promise<ModelOf<C>>;
  createMany<C extends ModelClass, Given extends DataKey<ModelOf<C>> = never>(
    this: C,
    rows: readonly NewData<ModelOf<C>, Given>[],
  ): Promise<ModelOf<C>[]>;

  find: Finding<null>;
  findOrFail: Finding<never>;
  findOneBy<C extends ModelClass, Path extends Column<C>>(
    this: C,
    column: Path,
    value: Value<C, Path>,
  ): Promise<ModelOf<C> | null>;
  findOneByOrFail<C extends ModelClass, Path extends Column<C>>(
    this: C,
    column: Path,
    value: Value<C, Path>,
  ): Promise<ModelOf<C>>;
  findAllBy<C extends ModelClass, Path extends Column<C>>(
    this: C,
    column: Path,
    value: Value<C, Path>,
  ): Promise<ModelOf<C>[]>;
  existsBy<C extends ModelClass, Path extends Column<C>>(
    this: C,
    column: Path,
    value: Value<C, Path>,
  ): Promise<boolean>;
  pluck<C extends ModelClass, Path extends Column<C>>(this: C, column: Path): Promise<ValueAt<ModelOf<C>, Path>[]>;
  pluck<C extends ModelClass, Path extends Column<C>, By extends Column<C>>(
    this: C,
    column: Path,
    keyColumn: By,
  ): Promise<Map<ValueAt<ModelOf<C>, By>, ValueAt<ModelOf<C>, Path>>>;
  sum<C extends ModelClass, Path extends Column<C>>(this: C, column: Path): Promise<Total<ValueAt<ModelOf<C>, Path>>>;
  value: Extreme;
  min: Extreme;
  max: Extreme;
  aggregate: Query<object>["aggregate"];

  with<C extends ModelClass, Path extends string = never, Keys extends string = Path, const Spec = unknown>(
    this: C,
    ...relations: Loadable<ModelOf<C>, Path, Keys, Spec>[]
  ): With<C, LoadedBy<ModelOf<C>, Path, Keys, Spec>>;
  with<C extends ModelClass, Path extends string, Result = unknown>(
    this: C,
    path: Named<C, Path>,
    constrain: (query: NoInfer<LastRelation<ModelOf<C>, Path>>) => Result,
  ): With<C, Loaded<ModelOf<C>, Path, Record<Path, () => Result>>>;
  without<C extends ModelClass, Path extends string>(this: C, ...paths: Paths<ModelOf<C>, Path>): QueryOf<C>;
  withOnly<C extends ModelClass, Path extends string>(
    this: C,
    ...paths: Paths<ModelOf<C>, Path>
  ): With<C, Loaded<ModelOf<C>, Path>>;
  withWhereHas<C extends ModelClass, Path extends string>(
    this: C,
    path: Named<C, Path>,
    constrain?: Narrowing<ModelOf<C>, Path>,
    operator?: Comparator,
    count?: number,
  ): With<C, Loaded<ModelOf<C>, Path>>;
  orderBySimilarity<C extends ModelClass, Name extends string = never>(
    this: C,
    column: Column<C>,
    text: string,
    options?: ScoreOptions<Name>,
  ): Scoring<Name> & QueryOf<C>;
  orderByDistance<C extends ModelClass, Name extends string = never>(
    this: C,
    column: Column<C>,
    vector: Vector,
    options?: NearestOptions<Name>,
  ): Scoring<Name> & QueryOf<C>;
  joinRelation: Joining;
  leftJoinRelation: Joining;
  has: Counting;
  doesntHave<C extends ModelClass, Path extends string>(this: C, path: Named<C, Path>): QueryOf<C>;
  whereHas: Matching;
  whereDoesntHave<C extends ModelClass, Path extends string>(
    this: C,
    path: Named<C, Path>,
    constrain?: Narrowing<ModelOf<C>, Path>,
  ): QueryOf<C>;
  whereRelation<C extends ModelClass, Path extends string, Of extends RelatedColumn<ModelOf<C>, Path>>(
    this: C,
    path: Named<C, Path>,
    column: Of,
    ...value: RelatedComparison<ModelOf<C>, Path, Of>
  ): QueryOf<C>;
  whereHasMorph: AmongTypes;
  whereDoesntHaveMorph: AmongTypes;
  withCount: CountMethod<"count", number>;
  withExists: CountMethod<"exists", boolean>;
  withSum: Measuring<"sum">;
  withAvg: Measuring<"avg">;
  withMin: Measuring<"min">;
  withMax: Measuring<"max">;
}

/** Mapping over a query's keys gives each static the doc comment of the query's method. */
type Documented = { [Name in keyof Pick<Query<object>, Exclude<keyof Written, "scope">>]: Written[Name] };

export type StaticQueryMethods = Mapped & Documented & Pick<Written, "scope">;

// biome-ignore format: as above.
const WRITTEN: readonly (keyof Written)[] = [
  "where", "orWhere", "whereNot", "whereIn", "whereNotIn", "whereBetween", "whereNotBetween", "when", "unless",
  "select", "addSelect", "scope", "findOneBy", "findOneByOrFail", "findAllBy", "existsBy", "pluck", "sum", "value",
  "min", "max", "aggregate", "with", "has", "doesntHave", "whereHas", "whereDoesntHave", "whereRelation",
  "whereHasMorph", "withCount", "withExists", "withSum", "withAvg", "withMin", "withMax", "withAttributes", "create",
  "createQuietly", "forceCreate", "createMany", "find", "findOrFail", "without", "withOnly", "withWhereHas",
  "joinRelation", "leftJoinRelation", "whereDoesntHaveMorph", "orderBySimilarity", "orderByDistance",
];

/** Gives a class its statics. `update` and `delete` are not among them: on a class they look as if they took a key. */
export function installStaticQueryMethods(target: object): void {
  for (const name of [...CHAINED, ...FINAL, ...OVERRIDABLE, ...WRITTEN]) {
    function shortcut(this: unknown, ...args: unknown[]): unknown {
      const query = newQuery(metaOf(infoOf(this)));
      return name === "scope"
        ? applyScope(query, String(args[0]), args.slice(1))
        : Reflect.apply(query[name], query, args);
    }
    Object.defineProperty(target, name, { value: shortcut, writable: true, configurable: true });
  }
}
