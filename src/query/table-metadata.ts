import type { CachedRead } from "../cache/query-cache.js";
import type { Connection } from "../connection/connection.js";
import { connectionNamed } from "../connection/registry.js";
import {
  type Assignment,
  aliasOf,
  asOwnColumns,
  type Condition,
  type Expression,
  type Field,
  RANK_COLUMNS,
  type Row,
  type Select,
  type Selection,
  specOf,
  type Table,
} from "../drivers/ast.js";
import type { Decoder, ResultSet } from "../drivers/driver.js";
import type { EagerStrategy } from "../drivers/options.js";
import { DataError, messageOf, UnsupportedError } from "../errors.js";
import type { Declaration } from "../schema/attributes.js";
import { CastError } from "../schema/column-types.js";
import type { CustomColumnType } from "../schema/custom-type.js";
import { copy, setOwn, type Values } from "../schema/data.js";
import { checkPlainName } from "../schema/naming.js";
import { type ColumnSpec, UNTYPED } from "../schema/spec.js";
import type { IndexStructure } from "../schema/structure.js";
import type { BuilderClass, EagerLoads } from "./state.js";

/** Converts between a column's value and the attribute's. Null never passes through it. */
export interface Cast<Value = unknown, Stored = unknown> {
  /** Makes the attribute's value of the column's. */
  get(stored: Stored): Value;
  /** Makes the column's value of the attribute's. */
  set(value: Value): Stored;
}

export interface Attribute {
  readonly name: string;
  readonly field: Field;
  readonly declaration?: Declaration;
  /** Makes the value of a new row that leaves it out. */
  makeDefault?: (now: number) => unknown;
  /** A cast whose `set` gives another result each time cannot be searched. */
  cast?: Cast & { readonly isRandom?: boolean };
  /** The type that a built-in cast gives. */
  castType?: ColumnSpec["type"];
}

/** The converted values of a row to insert, in the order of its attributes. Undefined leaves one to the database. */
export type NewRow = unknown[];

export interface LoadOptions {
  readonly cachedRead?: CachedRead;
  readonly onPrimary?: boolean;
  /** Leaves relations that are loaded already as they are. */
  readonly onlyMissing?: boolean;
  readonly passthrough?: Values;
  /** For each level above, the rows whose default relations were loaded. It ends a load that goes in a circle. */
  readonly loadPath?: readonly ReadonlySet<string>[];
  readonly eagerStrategy?: EagerStrategy;
  readonly autoload?: boolean;
  /** The relations that were asked for together with the models. */
  readonly prefetched?: Prefetched;
}

/** How to read relations before their parents have arrived. */
export interface PrefetchPlan {
  /** What the parents' own statement needs as its `checksum`. */
  readonly checksum: Select["checksum"];
  /** Call it straight after sending that statement. */
  start(pipeline: object): Prefetched;
}

/** Reads of relations that are under way, by name. */
export type Prefetched = ReadonlyMap<string, { readonly ended: Promise<unknown> }>;

export const SOFT_DELETES = "softDeletes";

/** A fixed condition, or a function that adds to a query. */
export type Scope = Condition | ((query: never) => unknown);

/** A table as queries see it. Its rows are plain objects; a model's metadata extends it. */
export class TableMetadata {
  readonly attributes = new Map<string, Attribute>();
  key: readonly Attribute[] = [];
  uniqueIndexes: readonly IndexStructure[] = [];
  /** With them is any text index that was declared in MongoDB's own words. */
  searchIndexes: readonly IndexStructure[] = [];
  cacheSeconds: number | undefined;
  /** Whether any column has `validate()` rules. */
  hasRules = false;
  isView = false;
  readonly isModel: boolean = false;

  // The points of the life cycle that mixins plug into.
  readonly scopes = new Map<string, Scope>();
  readonly recordScopes = new Map<string, (records: never[]) => unknown>();
  /** What every update also sets. */
  readonly onUpdateValues: ((now: number) => Assignment)[] = [];
  /** What a delete sets, in place of removing the row. */
  softDeleteValue: ((now: number) => Assignment) | undefined;
  aroundInsert: ((rows: readonly NewRow[], proceed: () => Promise<number>) => Promise<number>) | undefined;

  /** The class of the builder that scopes are given. */
  builderClass: BuilderClass | undefined;
  afterRetrieve: ((results: readonly never[]) => Promise<void>) | undefined;
  eagerLoad: ((results: readonly never[], loads: EagerLoads, options: LoadOptions) => Promise<void>) | undefined;
  /** Undefined where the relations of a query's results have to wait for those. */
  planPrefetch: ((state: never, query: Select) => PrefetchPlan | undefined) | undefined;
  /** Lets the lazy loads of these results serve each other. */
  autoload: ((results: readonly never[]) => void) | undefined;
  /** The value at a path of to-one relations, such as "author.name". Undefined if the name is no such path. */
  relatedValue: ((state: never, path: string) => Expression | undefined) | undefined;

  private ownList: readonly Attribute[] | undefined;
  private ownColumns: readonly Selection[] | undefined;

  /** With no schema, any plain name may be one of its columns. */
  constructor(
    readonly table: Table,
    readonly connectionName: string | undefined,
    readonly isSchemaless: boolean,
    /** For a table that a query has brought in, that query's own. */
    private readonly outer?: TableMetadata,
  ) {}

  /** The name that its fields use. */
  get alias(): string {
    return aliasOf(this.table);
  }

  get label(): string {
    return this.table.label ?? this.table.name;
  }

  get connection(): Connection {
    return connectionNamed(this.connectionName);
  }

  /** The attributes by position, as new rows hold them. */
  get attributeList(): readonly Attribute[] {
    this.ownList ??= [...this.attributes.values()];
    return this.ownList;
  }

  get columns(): readonly Selection[] {
    this.ownColumns ??= asOwnColumns(this.attributeList.map(({ name, field }) => ({ as: name, value: field })));
    return this.ownColumns;
  }

  add(name: string, spec: ColumnSpec, more: Partial<Attribute> & { column?: string; isKey?: boolean } = {}): Attribute {
    const { column = name, isKey, declaration, makeDefault } = more;
    const customType = declaration?.customType;
    const field: Field = { kind: "field", table: this.alias, name: column, spec, isKey };
    const attribute: Attribute = {
      name,
      field,
      declaration,
      makeDefault,
      cast: customType && this.castFor(customType, name),
    };
    if (customType) customTypes.set(spec, customType);
    this.attributes.set(name, attribute);
    this.ownList = undefined;
    if (declaration?.rules.length) this.hasRules = true;
    return attribute;
  }

  private castFor(type: CustomColumnType, name: string): Cast {
    return {
      get: (stored) => type.definition.fromDatabase(stored),
      set: (value) => {
        const stored = type.toDatabase(value);
        if (stored instanceof CastError) throw stored.toError(this.label, name);
        return stored;
      },
    };
  }

  /** A declared attribute, by its own name or its stored one. */
  declared(name: string): Attribute | undefined {
    const found = this.attributes.get(name);
    if (found) return found;
    for (const attribute of this.attributes.values()) if (attribute.field.name === name) return attribute;
    return undefined;
  }

  attribute(name: string): Attribute | undefined {
    const found = this.declared(name);
    if (found || !this.isSchemaless) return found;
    return {
      name,
      field: { kind: "field", table: this.alias, name: checkPlainName(name, "a column"), spec: UNTYPED },
    };
  }

  /** Whether a model is one of its rows. */
  isOwnModel(_model: object): boolean {
    return false;
  }

  /** What is known of another table that a query names. */
  findTable(table: string): TableMetadata | undefined {
    return this.outer?.findTable(table);
  }

  /** The global scopes that a query can leave out. A leading "~" marks one that says what the model is, such as its type. */
  get liftableScopes(): string[] {
    return [...this.scopes.keys(), ...this.recordScopes.keys()].filter((name) => !name.startsWith("~"));
  }

  /** The columns of the primary key, for a call that needs one. */
  get keyFields(): Field[] {
    if (this.key.length === 0) throw new UnsupportedError(`${this.label} has no primary key, and this call needs one.`);
    return this.key.map(({ field }) => field);
  }

  /** Adds what every update sets, unless the caller has set that column. */
  withOnUpdateValues(set: readonly Assignment[], now: number): readonly Assignment[] {
    const automatic = this.onUpdateValues.map((make) => make(now));
    return [...set, ...automatic.filter(({ field }) => !set.some((own) => own.field.name === field.name))];
  }

  /** Makes a result of each row. The last `hidden` columns are left out. */
  hydrate({ rows, names }: ResultSet, query: Select, hidden: number): object[] {
    const columns = resultColumns(this, query.columns, names, hidden);
    return rows.map((row) => {
      const record: Values = {};
      for (const column of columns)
        if (row[column.index] !== undefined) setOwn(record, column.name, readValue(this, column, row));
      return record;
    });
  }
}

const customTypes = new WeakMap<ColumnSpec, CustomColumnType>();

/** The custom type of a value that is one of a column's own, such as its minimum. */
export function customTypeOf(value: Expression | undefined): CustomColumnType | undefined {
  if (value?.kind === "subquery") return customTypeOf(value.query.columns[0]?.value);
  if (value?.kind === "aggregate") return value.fn === "min" || value.fn === "max" ? customTypeOf(value.of) : undefined;
  return value?.kind === "field" && !value.path ? customTypes.get(value.spec) : undefined;
}

/** The cast of a column of a joined relation, and a name that tells it from others. */
interface JoinedCast {
  readonly name: string;
  readonly cast: Cast;
}

const joinedCasts = new WeakMap<ColumnSpec, JoinedCast>();

/** A copy of a field of another model, which is read with that model's cast. */
export function withCastOf(source: TableMetadata, field: Field): Field {
  const { cast, name, declaration } = source.declared(field.name) ?? {};
  if (!cast || field.path) return field;
  const spec = { ...field.spec };
  joinedCasts.set(spec, { name: `${source.label}.${name}`, cast });
  if (declaration?.customType) customTypes.set(spec, declaration.customType);
  return { ...field, spec };
}

export function joinedCastOf(value: Expression | undefined): JoinedCast | undefined {
  return value?.kind === "field" && !value.path ? joinedCasts.get(value.spec) : undefined;
}

/** The attribute's cast, or else the conversion of a custom type. */
export function castOf({ attribute, customType, cast }: ResultColumn): Pick<Cast, "get"> | undefined {
  if (attribute || cast) return attribute?.cast ?? cast;
  return customType && { get: (stored) => customType.definition.fromDatabase(stored) };
}

/** One column of a result, and how to read it. */
export interface ResultColumn {
  readonly name: string;
  readonly index: number;
  readonly decode: Decoder | undefined;
  /** Set when the column is one of the source's own, under any alias. */
  readonly attribute: Attribute | undefined;
  readonly customType?: CustomColumnType;
  readonly cast?: Cast;
}

export function resultColumn(
  source: TableMetadata,
  name: string,
  index: number,
  value: Expression | undefined,
): ResultColumn {
  const isOwn = value?.kind === "field" && !value.path && value.table === source.alias;
  const attribute = isOwn ? source.declared(value.name) : value ? undefined : source.attributes.get(name);
  const spec = value ? specOf(value) : (attribute?.field.spec ?? UNTYPED);
  // Rows can be shared between callers, so what is not decoded is copied.
  const decode = spec.type === "native" ? copy : source.connection.driver.decoder(spec);
  return {
    name,
    index,
    decode,
    attribute,
    customType: attribute ? undefined : customTypeOf(value),
    cast: joinedCastOf(value)?.cast,
  };
}

/** `names` comes with results that hold `*` or raw SQL, where only the database knows the columns. */
export function resultColumns(
  source: TableMetadata,
  columns: readonly Selection[],
  names: readonly string[] | undefined,
  hidden: number,
): ResultColumn[] {
  const visible = names
    ? names.slice(0, names.length - hidden)
    : columns.slice(0, columns.length - hidden).map(({ as }) => as);
  const selected = (name: string, i: number): Selection | undefined =>
    names ? columns.findLast(({ as }) => as === name) : columns[i];
  return visible
    .map((name, i) => resultColumn(source, name, i, selected(name, i)?.value))
    .filter(
      ({ name, index }) => visible.lastIndexOf(name) === index && !(RANK_COLUMNS as readonly string[]).includes(name),
    );
}

function unreadable(source: TableMetadata, { name }: ResultColumn, cause: unknown): DataError {
  return new DataError(`Cannot read ${source.label}.${name}: ${messageOf(cause)}.`, { cause });
}

/** The column's value, before any cast. */
export function readStored(source: TableMetadata, column: ResultColumn, row: Row): unknown {
  const raw = row[column.index];
  try {
    return raw === null || raw === undefined || !column.decode ? raw : column.decode(raw);
  } catch (cause) {
    throw unreadable(source, column, cause);
  }
}

export function readValue(source: TableMetadata, column: ResultColumn, row: Row): unknown {
  const stored = readStored(source, column, row);
  const cast = castOf(column);
  try {
    return cast && stored !== null && stored !== undefined ? cast.get(stored) : stored;
  } catch (cause) {
    throw unreadable(source, column, cause);
  }
}
