import type { Raw } from "../schema/raw.js";
import type { IsStrict } from "../schema/type-options.js";

// biome-ignore lint/complexity/noBannedTypes: testing against Function leaves a method's return type unresolved, which lets models refer to each other.
export type Callable = Function;

type Reserved = "relations" | "exists" | "wasRecentlyCreated" | `~${string}` | `__#${string}`;

/** The same type. For each `keyof` of a filtered type, the type checker would go through the dropped keys again. */
export type Memoized<Filtered> = { [Key in keyof Filtered as Key]: Filtered[Key] };

/** A model's data, without its methods. */
export type Attributes<M> = Memoized<{
  [Key in keyof M as Key extends Reserved ? never : M[Key] extends Callable ? never : Key]: M[Key];
}> &
  (M extends { readonly "~attributes"?: infer Declared } ? Declared : unknown);

/** As a method's `this`, it makes M the model's members. That also works inside its class, where `this` is still generic. */
export type Self<M> = { readonly "~model": true } | Readonly<M>;

/** The condition always holds. The type checker caches a conditional type, but would work out a bare `keyof` at each use. */
export type ColumnName<M> = [M] extends [unknown] ? keyof Attributes<M> & string : never;

/** A column, `table.column`, or a path into JSON as `settings->theme` or `settings.theme`. */
export type ColumnPath<M> = ColumnName<M> | `${ColumnName<M>}->${string}` | `${string}.${string}`;

export type Scalar = string | number | bigint | boolean | Date | Uint8Array | null;

type Child<Value, Key> = unknown extends Value
  ? unknown
  : Value extends readonly (infer Item)[]
    ? Key extends `${number}`
      ? Item
      : never
    : Key extends keyof Value
      ? Value[Key]
      : never;

type Inside<Value, Path> = Path extends `${infer Head}[${infer Index}]${infer Rest}`
  ? Inside<Value, `${Head}->${Index}${Rest}`>
  : Path extends `${infer Head}->${infer Rest}`
    ? Inside<Inside<Value, Head>, Rest>
    : Path extends `${infer Head}.${infer Rest}`
      ? Inside<Child<NonNullable<Value>, Head>, Rest>
      : Child<NonNullable<Value>, Path>;

/** The type at a column or path. It is unknown for the columns of other tables. */
export type ValueAt<M, Path> =
  Path extends ColumnName<M>
    ? Attributes<M>[Path]
    : Path extends `${ColumnName<M>}${"->" | "."}${string}`
      ? Inside<Attributes<M>, Path>
      : unknown;

/** What can be written to, or compared with, an attribute of this type. */
export type Accepted<Value> = Value extends Date
  ? Date | string
  : Value extends bigint
    ? bigint | number | string
    : "~decimal" extends keyof Value
      ? Value extends string
        ? string | number
        : Value
      : Value;

export type Operand<M, Path> =
  unknown extends ValueAt<M, Path> ? unknown : Accepted<Exclude<ValueAt<M, Path>, undefined>> | null;

type Item<Value> = [NonNullable<Value>] extends [readonly (infer Held)[]] ? Accepted<Held> : Scalar;

/** One item of an array, or several. */
export type Items<Value> = Item<Value> | readonly Item<Value>[];

/** The data that `create`, `fill` and `update` take. */
export type Input<M> = { [Key in keyof Attributes<M>]?: Accepted<Attributes<M>[Key]> };

export type Match<M> = { [Key in keyof Attributes<M>]?: Accepted<Attributes<M>[Key]> | null };

/** The data of a query's `update`, which also takes raw SQL, subqueries and paths into JSON. */
export type Changes<M> = { [Key in keyof Attributes<M>]?: Accepted<Attributes<M>[Key]> | Raw | Subquery } & {
  [Path in `${ColumnName<M>}${"->" | "."}${string}`]?: unknown;
};

/** The data of a model's `fill` and `update`, which also take raw SQL and paths into JSON. */
export type Edits<M> =
  | Input<M>
  | ({ [Key in keyof Attributes<M>]?: Accepted<Attributes<M>[Key]> | Raw } & {
      [Path in `${ColumnName<M>}->${string}`]?: unknown;
    });

export type Comparator = "=" | "!=" | "<>" | "<" | "<=" | ">" | ">=";
export type LikeOperator = "like" | "not like" | "ilike" | "not ilike" | "LIKE" | "NOT LIKE";
export type Direction = "asc" | "desc" | "ASC" | "DESC";
export type AggregateText =
  `${"count" | "sum" | "avg" | "min" | "max" | "COUNT" | "SUM" | "AVG" | "MIN" | "MAX"}(${string})`;

/** A primary key's value. A composite key is a list in the schema's order, or an object. */
export type Key = Exclude<Scalar, null> | readonly Scalar[] | { readonly [column: string]: Scalar };

export type IsAny<T> = 0 extends 1 & T ? true : false;

/**
 * For members whose names a user's class may take for itself. The type checker compares an
 * override with an overloaded method after turning its type parameters into `any`, and then this accepts every type.
 */
export type Overridable<Parameter, Type> = unknown extends Parameter ? Parameter : Type;

/** `Keys`, if they are several keys of a query's rows. A list of scalars is one key unless the key is known to be single. */
export type KeyList<Q, Keys> = Keys &
  (IsAny<Keys> extends true ? never : "~singleKey" extends keyof Q ? readonly Key[] : readonly Exclude<Key, Scalar>[]);

/** Any query, as a subquery. */
export interface Subquery {
  readonly "~row": unknown;
}

/** What a query's results carry besides the model's own attributes. */
export interface Yields<Extra> {
  readonly "~row": Extra;
  /** The same without the model, which is far quicker to list. */
  readonly "~extra"?: Extra;
}

/** The names that a query has added to its results, such as aliases and counts. */
export type AddedName<Q> = Q extends { readonly "~extra"?: infer Extra } ? ColumnName<Extra> : never;

export type RowOf<Q> = IsStrict extends true
  ? Q extends { readonly "~row": infer Row; readonly "~unselected": infer Unselected }
    ? Omit<Row, Exclude<keyof Unselected, Q extends { readonly "~added": infer Added } ? keyof Added : never>>
    : Q extends Subquery
      ? Q["~row"]
      : never
  : Q extends Subquery
    ? Q["~row"]
    : never;

/** The attributes that a select list gives a value. */
type SelectedNames<M, Item> = Item extends Raw | "*" | `${string}.*`
  ? ColumnName<M>
  : Item extends `${string} ${"as" | "AS"} ${infer Alias}`
    ? Alias
    : Item extends `${string}.${infer Name}`
      ? Name
      : Item;

/** What `select` makes of a query's results. */
export type Selecting<M, Item> = IsStrict extends true
  ? [Item] extends [never]
    ? unknown
    : Yields<Aliases<M, Item>> & {
        readonly "~unselected": Record<Exclude<ColumnName<M>, SelectedNames<M, Item>>, true>;
      }
  : Yields<Aliases<M, Item>>;

/** What `addSelect` makes of them. */
export type AlsoSelecting<M, Item> = IsStrict extends true
  ? Yields<Aliases<M, Item>> & { readonly "~added": Record<SelectedNames<M, Item> & string, true> }
  : Yields<Aliases<M, Item>>;

/** Marks the columns that `withAttributes` gives to new rows. */
export type Presetting<Names extends PropertyKey> = IsStrict extends true
  ? { readonly "~presets": Record<Names, true> }
  : unknown;

/** Lets the strict types see which keys an object has. */
export type WithKeys<Names extends PropertyKey> = IsStrict extends true ? { [Name in Names]?: unknown } : unknown;

export type Total<Value> = unknown extends Value
  ? number
  : [NonNullable<Value>] extends [bigint]
    ? bigint
    : [NonNullable<Value>] extends [string]
      ? string
      : number;

export type Selectable<M> =
  ColumnPath<M> | "*" | AggregateText | `${ColumnPath<M> | AggregateText} ${"as" | "AS"} ${string}` | Raw;

type SelectedValue<M, Text> = Text extends `${"count" | "COUNT"}(${string})`
  ? number
  : Text extends `${"avg" | "AVG"}(${string})`
    ? number | null
    : Text extends `${"sum" | "SUM"}(${infer Of})`
      ? Total<ValueAt<M, Of>>
      : Text extends `${"min" | "max" | "MIN" | "MAX"}(${infer Of})`
        ? ValueAt<M, Of> | null
        : ValueAt<M, Text>;

/** The aliases that a select list adds. */
export type Aliases<M, Item> = {
  [Text in Item & string as Text extends `${string} ${"as" | "AS"} ${infer Alias}`
    ? Alias
    : never]: Text extends `${infer Source} ${"as" | "AS"} ${string}` ? SelectedValue<M, Source> : never;
} & (Raw extends Item ? Record<string, unknown> : unknown);
