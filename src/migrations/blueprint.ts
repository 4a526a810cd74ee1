import { alike } from "../arguments.js";
import { MigrationError } from "../errors.js";
import { CastError, convertToStore } from "../schema/column-types.js";
import { checkCollation, checkStorage } from "../schema/custom-type.js";
import { listOf } from "../schema/data.js";
import { problemWithFormat } from "../schema/formats.js";
import { checkDeclaredName, constraintName, plural } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import type { SqlStorage, StorageFormat } from "../schema/spec.js";
import { arrayOf, type ColumnSpec, isIncrementing } from "../schema/spec.js";
import {
  type ColumnStructure,
  checkIndexMethod,
  checkLanguage,
  checkMetric,
  DEFAULT_LANGUAGE,
  type ForeignKeyStructure,
  type IndexFilter,
  type IndexStructure,
  parseShardKey,
  type ReferentialAction,
  recordedDefault,
  type SchemaChange,
  type SearchIndexType,
  type ShardKey,
} from "../schema/structure.js";
import { type DistanceMetric, MAX_DIMENSIONS } from "../schema/vectors.js";
import { watchExtraArguments } from "./extra-arguments.js";

type Columns = string | readonly string[];
type Action = ReferentialAction | Lowercase<ReferentialAction>;

/** NO ACTION is the default, and is recorded as nothing. */
export function referentialAction(action: string | undefined): ReferentialAction | undefined {
  const upper = action?.toUpperCase();
  if (upper === undefined || upper === "NO ACTION") return undefined;
  if (upper === "CASCADE" || upper === "SET NULL" || upper === "RESTRICT") return upper;
  throw new MigrationError(`"${action}" is not a foreign key's action. Use CASCADE, SET NULL, RESTRICT or NO ACTION.`);
}

function namesOf(columns: Columns): string[] {
  return listOf(columns).map((name) => checkDeclaredName(name, "a column"));
}

/** An index that is being described. */
export class IndexBuilder {
  /** @internal */
  constructor(public index: IndexStructure) {}

  /** Makes it partial. `{ deleted_at: null }` covers live rows only. */
  where(filter: IndexFilter | Raw): this {
    this.index = { ...this.index, ...(filter instanceof Raw ? { whereSql: filter.sql } : { where: filter }) };
    return this;
  }

  /** The columns that run from the greatest value down. */
  descending(columns: Columns): this {
    this.index = { ...this.index, descending: namesOf(columns) };
    return this;
  }

  /** The engine's own kind of index, such as "gin". */
  using(method: string): this {
    this.index = { ...this.index, method: checkIndexMethod(method) };
    return this;
  }

  /** On MongoDB, deletes a document this long after the time in the index's column. */
  expireAfter(seconds: number): this {
    this.index = { ...this.index, expireAfterSeconds: seconds };
    return this;
  }
}

/** A full-text index that is being described. */
export class FullTextIndexBuilder {
  /** @internal */
  constructor(public index: IndexStructure) {}

  /** The language whose stems and stop words apply, or "simple" for none. Default: "english". */
  language(name: string): this {
    this.index = { ...this.index, language: checkLanguage(name) };
    return this;
  }
}

/** An index of vectors that is being described. */
export class VectorIndexBuilder {
  /** @internal */
  constructor(public index: IndexStructure) {}

  /** The one metric that it serves. Default: "cosine". */
  metric(name: DistanceMetric): this {
    this.index = { ...this.index, metric: checkMetric(name) };
    return this;
  }
}

/** A foreign key that is being described. */
export class ForeignKeyBuilder {
  /** @internal */
  constructor(public key: ForeignKeyStructure) {}

  private set(changes: Partial<ForeignKeyStructure>): this {
    this.key = { ...this.key, ...changes };
    return this;
  }

  /** The columns that it points at. Default: id. */
  references(columns: Columns): this {
    return this.set({ references: namesOf(columns) });
  }

  /** The table that it points at. */
  on(table: string): this {
    return this.set({ table: checkDeclaredName(table, "a table") });
  }

  onDelete(action: Action): this {
    return this.set({ onDelete: referentialAction(action) });
  }

  onUpdate(action: Action): this {
    return this.set({ onUpdate: referentialAction(action) });
  }

  cascadeOnDelete(): this {
    return this.onDelete("CASCADE");
  }

  nullOnDelete(): this {
    return this.onDelete("SET NULL");
  }
}

/** A column that is being described. As in Laravel, it is NOT NULL unless `nullable()` is called. */
export class ColumnBuilder {
  /** @internal */
  isChange = false;

  /** @internal */
  constructor(
    private readonly table: Blueprint,
    public column: ColumnStructure,
  ) {}

  private set(changes: Partial<ColumnStructure>): this {
    this.column = { ...this.column, ...changes };
    return this;
  }

  nullable(isNullable = true): this {
    return this.set({ notNull: !isNullable || undefined });
  }

  unsigned(): this {
    return this.set({ unsigned: true });
  }

  /** Its type in some engines, in place of the usual one: `t.string("ip").storage({ postgres: "INET" })`. */
  storage(types: SqlStorage): this {
    return this.set({ storage: checkStorage(types, this.column.name) });
  }

  /** How another program spells the values: `t.timestamp("at").format({ sqlite: "epochMilliseconds" })`. */
  format(format: StorageFormat): this {
    const problem = problemWithFormat(format, this.column.type);
    if (problem) throw new MigrationError(`${this.column.name}: ${problem}.`);
    return this.set({ format });
  }

  /** A time's digits of a second, from 0 to 6. Default: 3. */
  precision(digits: number): this {
    if (!["timestamp", "time"].includes(this.column.type) || ![0, 1, 2, 3, 4, 5, 6].includes(digits))
      throw new MigrationError(`${this.column.name}: precision() takes 0 to 6, on a time or a timestamp.`);
    return this.set({ precision: digits === 3 ? undefined : digits });
  }

  /** By engine, the text's collation: `t.string("name").collation({ mysql: "utf8mb4_unicode_ci" })`. A `change()` keeps the column's unless it names one, or `{}` for none. */
  collation(names: SqlStorage): this {
    return this.set({ collation: checkCollation(names, this.column.name) });
  }

  /** Makes text compare, sort and be unique without regard to case. */
  caseInsensitive(): this {
    return this.set({ caseInsensitive: true });
  }

  /** On PostgreSQL, makes an enum a type of this name, in place of checked text. */
  nativeType(name: string): this {
    return this.set({ nativeType: checkStorage({ postgres: name }, this.column.name).postgres });
  }

  /** Makes it a list of the type so far. A default comes after this. */
  array(): this {
    const { name, default: _value, defaultNow: _now, defaultSql, comment, generated, virtual, ...spec } = this.column;
    this.column = { ...arrayOf(spec), name, defaultSql, comment, generated, virtual };
    return this;
  }

  /** Makes the database work the value out from this SQL, and store it. */
  storedAs(sql: string): this {
    return this.set({ generated: sql, virtual: undefined });
  }

  /** Makes the database work the value out from this SQL on each read. */
  virtualAs(sql: string): this {
    return this.set({ generated: sql, virtual: true });
  }

  /** A value, or `raw(sql)`. */
  default(value: unknown): this {
    if (value instanceof Raw) return this.set({ defaultSql: value.sql });
    const stored = convertToStore(value, this.column);
    if (stored instanceof CastError) throw new MigrationError(`The default of ${this.column.name} ${stored.reason}.`);
    return this.set({ default: recordedDefault(stored) });
  }

  /** Makes the current time the default. */
  useCurrent(): this {
    return this.set({ defaultNow: true });
  }

  comment(text: string): this {
    return this.set({ comment: text });
  }

  /** Changes the existing column to exactly this definition. */
  change(): this {
    this.isChange = true;
    return this;
  }

  primary(): this {
    this.table.primary(this.column.name);
    return this;
  }

  unique(name?: string): this {
    this.table.unique(this.column.name, name);
    return this;
  }

  index(name?: string): this {
    this.table.index(this.column.name, name);
    return this;
  }

  /** Adds a foreign key. The table defaults to the plural of the column's name without `_id`. */
  constrained(
    table: string = plural(this.column.name.replace(/_id$/, "")),
    column = "id",
    name?: string,
  ): ForeignKeyBuilder {
    return this.table.foreign(this.column.name, name).references(column).on(table);
  }
}

/** Describes a new table, or changes to one, in Laravel's vocabulary. */
export class Blueprint {
  /** Read at the end, because a builder is still changed after it is returned. */
  private readonly entries: (() => SchemaChange)[] = [];

  /** @internal */
  partitioning: string | undefined;

  /** @internal */
  constructor(private readonly table: string) {}

  /** @internal */
  get changes(): SchemaChange[] {
    return this.entries.map((entry) => entry());
  }

  private column(name: string, spec: ColumnSpec): ColumnBuilder {
    const builder = new ColumnBuilder(this, { name: checkDeclaredName(name, "a column"), notNull: true, ...spec });
    for (const size of [spec.length, spec.precision, spec.scale]) {
      if (size !== undefined && !(Number.isInteger(size) && size >= 0))
        throw new MigrationError(`The size of ${name} must be a whole number.`);
    }
    this.entries.push(() => ({
      op: builder.isChange ? "changeColumn" : "addColumn",
      table: this.table,
      column: builder.column,
    }));
    return builder;
  }

  /** The same as `bigIncrements`. */
  id(name = "id"): ColumnBuilder {
    return this.bigIncrements(name);
  }
  /** A 32-bit key that counts up. */
  increments(name: string): ColumnBuilder {
    return this.column(name, { type: "increments" });
  }
  /** A 64-bit key that counts up. */
  bigIncrements(name: string): ColumnBuilder {
    return this.column(name, { type: "bigIncrements" });
  }
  /** A 32-bit integer. */
  integer(name: string): ColumnBuilder {
    return this.column(name, { type: "int" });
  }
  /** An 8-bit integer. */
  tinyInteger(name: string): ColumnBuilder {
    return this.column(name, { type: "int", bits: 8 });
  }
  /** A 16-bit integer. */
  smallInteger(name: string): ColumnBuilder {
    return this.column(name, { type: "int", bits: 16 });
  }
  /** A 24-bit integer. */
  mediumInteger(name: string): ColumnBuilder {
    return this.column(name, { type: "int", bits: 24 });
  }
  /** A 64-bit integer that is read as a number, to point at a `bigIncrements` key. */
  foreignId(name: string): ColumnBuilder {
    return this.column(name, { type: "int", wide: true });
  }
  /** A 64-bit integer that is read as a bigint. */
  bigInteger(name: string): ColumnBuilder {
    return this.column(name, { type: "bigint" });
  }
  /** A 64-bit floating-point number. */
  double(name: string): ColumnBuilder {
    return this.column(name, { type: "float" });
  }
  /** The same as `double`. */
  float(name: string): ColumnBuilder {
    return this.double(name);
  }
  /** An exact number of `precision` digits, of which `scale` follow the point. */
  decimal(name: string, precision = 10, scale = 2): ColumnBuilder {
    return this.column(name, { type: "decimal", precision, scale });
  }
  /** Text of at most `length` characters. */
  string(name: string, length = 255): ColumnBuilder {
    return this.column(name, { type: "string", length });
  }
  /** Text in the engine's type of fixed length. */
  char(name: string, length = 255): ColumnBuilder {
    return this.column(name, { type: "string", length, fixed: true });
  }
  /** Text of 26 characters, for a ULID. */
  ulid(name: string): ColumnBuilder {
    return this.char(name, 26);
  }
  /** Text of any length. */
  text(name: string): ColumnBuilder {
    return this.column(name, { type: "text" });
  }
  /** One of these texts. */
  enum(name: string, values: readonly string[]): ColumnBuilder {
    return this.column(name, { type: "enum", values });
  }
  /** A UUID. */
  uuid(name: string): ColumnBuilder {
    return this.column(name, { type: "uuid" });
  }
  /** MongoDB's ObjectId. */
  objectId(name: string): ColumnBuilder {
    return this.column(name, { type: "objectId" });
  }
  /** True or false. */
  boolean(name: string): ColumnBuilder {
    return this.column(name, { type: "boolean" });
  }
  /** Bytes. */
  binary(name: string, length?: number): ColumnBuilder {
    return this.column(name, { type: "binary", length });
  }
  /** Any JSON value. */
  json(name: string): ColumnBuilder {
    return this.column(name, { type: "json" });
  }
  /** A day, without a time. */
  date(name: string): ColumnBuilder {
    return this.column(name, { type: "date" });
  }
  /** A time of day. */
  time(name: string): ColumnBuilder {
    return this.column(name, { type: "time" });
  }
  /** A moment, stored in UTC. */
  timestamp(name: string): ColumnBuilder {
    return this.column(name, { type: "timestamp" });
  }
  /** On PostgreSQL, TIMESTAMPTZ. */
  timestampTz(name: string): ColumnBuilder {
    return this.column(name, { type: "timestamp", useTz: true });
  }
  /** The same as `timestampTz`. */
  dateTime(name: string): ColumnBuilder {
    return this.timestampTz(name);
  }
  /** So many 32-bit floats. */
  vector(name: string, dimensions: number): ColumnBuilder {
    if (!(dimensions >= 1 && dimensions <= MAX_DIMENSIONS))
      throw new MigrationError(`The vector ${name} needs its dimensions, up to ${MAX_DIMENSIONS}.`);
    return this.column(name, { type: "vector", length: dimensions });
  }
  /** A column of a type that only the database knows. The type is SQL, and is sent as written. A document's field needs none. */
  native(name: string, type?: string): ColumnBuilder {
    return this.column(name, { type: "native", nativeType: type });
  }

  /** `created_at` and `updated_at`, which start as the current time. */
  timestamps(): void {
    for (const name of ["created_at", "updated_at"]) this.timestamp(name).useCurrent();
  }

  /** A nullable timestamp for soft deletes. */
  softDeletes(name = "deleted_at"): ColumnBuilder {
    return this.timestamp(name).nullable();
  }

  /** `<name>_type` and `<name>_id`, with an index. */
  morphs(name: string, indexName?: string): void {
    this.string(`${name}_type`);
    this.foreignId(`${name}_id`);
    this.index([`${name}_type`, `${name}_id`], indexName);
  }

  /** Sets the primary key, in place of any that there is. */
  primary(columns: Columns): void {
    this.entries.push(() => ({ op: "setPrimary", table: this.table, columns: namesOf(columns) }));
  }

  /** Adds a check constraint: `t.check("price_is_positive", "price > 0")`. */
  check(name: string, sql: string): void {
    this.entries.push(() => ({
      op: "addCheck",
      table: this.table,
      check: { name: checkDeclaredName(name, "a check"), sql },
    }));
  }
  /** Drops a check constraint. */
  dropCheck(name: string): void {
    this.entries.push(() => ({ op: "dropCheck", table: this.table, name }));
  }

  /** Makes a new table a partitioned one: `t.partitionBy("RANGE (day)")`. */
  partitionBy(sql: string): void {
    this.partitioning = sql;
  }

  private addIndex(keys: Columns | Raw, name: string | undefined, kind: "index" | "unique"): IndexBuilder {
    if (keys instanceof Raw && name === undefined) throw new MigrationError("An index on an expression needs a name.");
    const columns = keys instanceof Raw ? [] : keys;
    return this.addBuilt(
      new IndexBuilder({
        name: this.nameOf(name ?? namesOf(columns), kind),
        columns: namesOf(columns),
        unique: kind === "unique" || undefined,
        expression: keys instanceof Raw ? keys.sql : undefined,
      }),
    );
  }

  /** Adds an index. One on `raw(…)` needs a name. */
  index(columns: Columns | Raw, name?: string): IndexBuilder {
    return this.addIndex(columns, name, "index");
  }
  /** Adds a unique index. */
  unique(columns: Columns | Raw, name?: string): IndexBuilder {
    return this.addIndex(columns, name, "unique");
  }

  private searchIndex(type: SearchIndexType, columns: Columns, name: string | undefined): IndexStructure {
    return { name: this.nameOf(name ?? namesOf(columns), type), columns: namesOf(columns), type };
  }

  private addBuilt<Builder extends { index: IndexStructure }>(builder: Builder): Builder {
    this.entries.push(() => ({ op: "addIndex", table: this.table, index: builder.index }));
    return builder;
  }

  /**
   * The index of `whereFullText`.
   *
   * @example
   * t.fullText(["title", "body"]).language("german");
   */
  fullText(columns: Columns, name?: string): FullTextIndexBuilder {
    return this.addBuilt(
      new FullTextIndexBuilder({ ...this.searchIndex("fulltext", columns, name), language: DEFAULT_LANGUAGE }),
    );
  }

  /** The index of `whereSimilar`, which only PostgreSQL builds. It serves `whereLike` too. */
  trigram(columns: Columns, name?: string): void {
    this.addBuilt({ index: this.searchIndex("trigram", columns, name) });
  }

  /** The HNSW index of `orderByDistance`, which only PostgreSQL builds. */
  vectorIndex(column: string, name?: string): VectorIndexBuilder {
    return this.addBuilt(new VectorIndexBuilder({ ...this.searchIndex("hnsw", column, name), metric: "cosine" }));
  }

  /** On PostgreSQL, adds the triggers that `watch()` needs, or with false drops them. Other engines need none. */
  watchable(isWatchable = true): void {
    this.entries.push(() => ({ op: "setWatchable", table: this.table, watchable: isWatchable }));
  }

  /**
   * On MongoDB, shards the collection by these columns. A server that is not sharded gets only the index.
   *
   * @example
   * t.shardKey({ tenant_id: 1, id: "hashed" });
   */
  shardKey(key: ShardKey, name?: string): void {
    const parsed = parseShardKey(key, this.table);
    const index = { name: this.nameOf(name ?? namesOf(parsed.columns), "shard"), ...parsed };
    this.entries.push(() => ({ op: "addIndex", table: this.table, index }));
  }

  /** Adds a foreign key: `t.foreign("user_id").on("users")`. */
  foreign(columns: Columns, name?: string): ForeignKeyBuilder {
    const builder = new ForeignKeyBuilder({
      name: this.nameOf(name ?? namesOf(columns), "foreign"),
      columns: namesOf(columns),
      table: "",
      references: ["id"],
    });
    this.entries.push(() => {
      if (!builder.key.table) throw new MigrationError(`The foreign key ${builder.key.name} needs .on(table).`);
      return { op: "addForeignKey", table: this.table, foreignKey: builder.key };
    });
    return builder;
  }

  /** Renames a column, and keeps its values. */
  renameColumn(from: string, to: string): void {
    this.entries.push(() => ({
      op: "renameColumn",
      table: this.table,
      name: from,
      to: checkDeclaredName(to, "a column"),
    }));
  }

  /** Drops columns, with the indexes and foreign keys that migrations made on them. */
  dropColumn(...columns: Columns[]): void {
    for (const name of columns.flatMap(namesOf))
      this.entries.push(() => ({ op: "dropColumn", table: this.table, name }));
  }

  private nameOf(nameOrColumns: Columns, suffix: string): string {
    return typeof nameOrColumns === "string"
      ? checkDeclaredName(nameOrColumns, "an index or a foreign key")
      : constraintName(this.table, nameOrColumns, suffix);
  }

  /** Drops the primary key, and keeps its columns. */
  dropPrimary(): void {
    this.primary([]);
  }
  /** Takes the index's name, or a list of its columns if it has the default name. */
  dropIndex(index: Columns): void {
    this.entries.push(() => ({ op: "dropIndex", table: this.table, name: this.nameOf(index, "index") }));
  }
  /** As `dropIndex`, for a unique index. */
  dropUnique(index: Columns): void {
    this.dropIndex(this.nameOf(index, "unique"));
  }
  /** As `dropIndex`, for a full-text index. */
  dropFullText(index: Columns): void {
    this.dropIndex(this.nameOf(index, "fulltext"));
  }
  /** As `dropIndex`, for a foreign key. */
  dropForeign(key: Columns): void {
    this.entries.push(() => ({ op: "dropForeignKey", table: this.table, name: this.nameOf(key, "foreign") }));
  }
}

watchExtraArguments(
  Blueprint.prototype,
  {
    ...alike("integer bigInteger tinyInteger smallInteger mediumInteger", [1, "autoIncrement", "unsigned"]),
    ...alike("float double time timestamp timestampTz dateTime", [1, "precision"]),
    ...alike("index unique", [2, "algorithm"]),
    decimal: [3, "unsigned"],
    binary: [2, "fixed"],
    timestamps: [0, "precision"],
    softDeletes: [0, "column", "precision"],
    morphs: [1, "indexName", "after"],
    primary: [1, "name", "algorithm"],
  },
  { softDeletes: 1, morphs: 1 },
);
watchExtraArguments(
  ColumnBuilder.prototype,
  { constrained: [2, "indexName"], ...alike("primary unsigned useCurrent", [0, "value"]) },
  { constrained: 1 },
);

export function impliedKey(columns: readonly ColumnStructure[]): string[] {
  return columns.filter(isIncrementing).map(({ name }) => name);
}
