import type { Raw } from "../schema/raw.js";

// biome-ignore lint/complexity/noBannedTypes: testing against Function leaves a method's return type unresolved, which lets models refer to each other.
export type Callable = Function;

type Reserved = "relations" | "exists" | "wasRecentlyCreated" | `~${string}` | `__#${string}`;

/** A model's data, without its methods. */
export type Attributes<M> = {
  [Key in keyof M as Key extends Reserved ? never : M[Key] extends Callable ? never : Key]: M[Key];
} & (M extends { readonly "~attributes"?: infer Declared } ? Declared : unknown);

/** As a method's `this`, it makes M the model's members. That also works inside its class, where `this` is still generic. */
export type Self<M> = { readonly "~model": true } | Readonly<M>;

export type ColumnName<M> = keyof Attributes<M> & string;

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

type Inside<Value, Path> = Path extends `${infer Head}->${infer Rest}`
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

/** The data of a query's `update`, which also takes raw SQL and paths into JSON. */
export type Changes<M> = { [Key in keyof Attributes<M>]?: Accepted<Attributes<M>[Key]> | Raw } & {
  [Path in `${ColumnName<M>}${"->" | "."}${string}`]?: unknown;
};

export type Comparator = "=" | "!=" | "<>" | "<" | "<=" | ">" | ">=";
export type LikeOperator = "like" | "not like" | "ilike" | "not ilike" | "LIKE" | "NOT LIKE";
export type Direction = "asc" | "desc" | "ASC" | "DESC";
export type AggregateText =
  `${"count" | "sum" | "avg" | "min" | "max" | "COUNT" | "SUM" | "AVG" | "MIN" | "MAX"}(${string})`;

/** A primary key's value. A composite key is a list in the schema's order, or an object. */
export type Key = Exclude<Scalar, null> | readonly Scalar[] | { readonly [column: string]: Scalar };

/** Any query, as a subquery. */
export interface Subquery {
  readonly "~row": unknown;
}

/** What a query's results carry besides the model's own attributes. */
export interface Yields<Extra> {
  readonly "~row": Extra;
}

export type RowOf<Q> = Q extends Subquery ? Q["~row"] : never;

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
