import type Mongo from "mongodb";
import { UnsupportedError } from "../../errors.js";
import { UNTYPED } from "../../schema/spec.js";
import {
  type ColumnStructure,
  columnNamed,
  defaultOf,
  type IndexStructure,
  type LiveTable,
  type SchemaChange,
  type TableStructure,
} from "../../schema/structure.js";
import type { DumpRequest, Executor, SchemaEditor, SchemaStep } from "../driver.js";
import { bsonType, type Document, keyIn, toBson } from "./bson.js";
import { type MongoClient, mongodb } from "./client.js";
import { COUNTERS } from "./counters.js";
import { LOCKS } from "./lock.js";
import { checkRename, convertField, keepingIndexes } from "./rewrites.js";
import { sampleTypes } from "./sampling.js";

const MISSING = new Set([26, 27]);
const EXISTS = 48;
const SAME_KEYS = 85;
/** The unique index that stands in for a key of several columns. */
const COMPOSITE_KEY = "PRIMARY";

function noSql(what: string): never {
  throw new UnsupportedError(`${what} is given in SQL, which MongoDB does not have.`);
}

function keyOf(table: TableStructure | undefined, column: string): string {
  return keyIn({ key: table?.primary.length === 1 ? table.primary[0] : undefined }, column);
}

/** A test for "not null" from which the planner can tell that the index serves an equality. */
function isPresent(column: ColumnStructure | undefined): Document {
  const least: Document = {
    string: "",
    long: -Infinity,
    double: -Infinity,
    decimal: -Infinity,
    bool: false,
    date: new Date(-8.64e15),
    binData: Buffer.alloc(0),
  };
  const type = column && bsonType(column);
  if (type === "objectId") return { $gte: toBson("0".repeat(24), { spec: { type }, table: "", name: "" }) };
  return type ? { $gte: least[type] } : { $exists: true };
}

/** What a text index over all the documents covers, which its keys do not say. */
function asFullText(key: Document, options: Document): Partial<IndexStructure> {
  if (Object.keys(key).join() !== "_fts,_ftsx" || options.partialFilterExpression) return {};
  const given = String(options.default_language);
  const language = given.length === 2 ? new Intl.DisplayNames("en", { type: "language" }).of(given) : given;
  return {
    type: "fulltext",
    columns: Object.keys(options.weights as Document),
    language: given === "none" ? "simple" : language?.toLowerCase(),
  };
}

/** MongoDB's share of migrations. Documents have no columns, so most of it is indexes and rewriting fields. */
export class MongoSchema implements SchemaEditor {
  readonly engine = "mongo";

  constructor(private readonly client: MongoClient) {}

  private step(
    table: string,
    text: string,
    run: (collection: Mongo.Collection) => Promise<unknown>,
    ignored: (code: number) => boolean = () => false,
  ): SchemaStep {
    const guarded = (): Promise<void> =>
      run(this.client.collection(table)).then(
        () => {},
        (error) => (ignored(error.code) ? undefined : Promise.reject(this.client.failed(error, { name: table }))),
      );
    return { text: `${table}: ${text}`, run: guarded };
  }

  /** Which documents an index covers. */
  private filterOf(
    table: string,
    structure: TableStructure | undefined,
    { columns, unique, where = {} }: IndexStructure,
  ): Document {
    const column = (of: string): ColumnStructure | undefined => structure && columnNamed(structure, of);
    const filter: Document = {};
    // Several nulls may share a unique column in SQL, so such documents are left out of the index.
    if (unique)
      for (const of of columns) if (!column(of)?.notNull) filter[keyOf(structure, of)] = isPresent(column(of));
    for (const [of, value] of Object.entries(where)) {
      filter[keyOf(structure, of)] =
        typeof value === "object" && value
          ? isPresent(column(of))
          : toBson(value, { spec: column(of) ?? { type: "native" }, table, name: of });
    }
    return filter;
  }

  private addIndex(table: string, structure: TableStructure | undefined, index: IndexStructure): SchemaStep {
    const { name, columns, unique, expireAfterSeconds, shardKey } = index;
    if (shardKey)
      return this.shard(table, name, new Map(columns.map((of, i) => [keyOf(structure, of), shardKey[i] ?? 1])));
    if (index.type === "fulltext") return this.addTextIndex(table, structure, index);
    if (index.expression || index.whereSql) noSql(`The index ${name}`);
    const filter = this.filterOf(table, structure, index);
    const isCaseless = unique && columns.some((of) => structure && columnNamed(structure, of)?.caseInsensitive);
    const options = {
      name,
      collation: isCaseless ? { locale: "en", strength: 2 } : undefined,
      unique,
      expireAfterSeconds,
      partialFilterExpression: Object.keys(filter).length > 0 ? filter : undefined,
    };
    const keys = new Map(
      columns.map((of) => [
        keyOf(structure, of),
        (index.method ?? (index.descending?.includes(of) ? -1 : 1)) as Mongo.IndexDirection,
      ]),
    );
    const given = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
    return this.step(
      table,
      `create the ${unique ? "unique " : ""}index ${name} on ${columns.join(", ")}`,
      (collection) => collection.createIndex(keys, given),
    );
  }

  private addTextIndex(table: string, structure: TableStructure | undefined, index: IndexStructure): SchemaStep {
    const { name, columns, language } = index;
    if (
      structure?.indexes.some((other) => other.name !== name && (other.type === "fulltext" || other.method === "text"))
    )
      throw new UnsupportedError(`MongoDB allows one full-text index on a collection, and ${table} would have two.`);
    const keys = new Map(columns.map((of) => [keyOf(structure, of), "text" as const]));
    // By default a field named "language" chooses the stemmer, and a document is refused if there is none for it.
    const options = {
      name,
      default_language: language === "simple" ? "none" : language,
      language_override: "eloquent_language",
    };
    return this.step(table, `create the text index ${name} on ${columns.join(", ")}`, (collection) =>
      collection.createIndex(keys, options),
    );
  }

  private shard(table: string, name: string, key: Map<string, 1 | "hashed">): SchemaStep {
    const { client } = this;
    const text = client.isSharded
      ? "shard the collection by"
      : "the server is not sharded, so only index the shard key";
    const step = this.step(table, `${text} ${[...key.keys()].join(", ")}`, async (collection) => {
      // An index with these keys may be there already, under another name.
      await collection
        .createIndex(key, { name })
        .catch((error) => (error.code === SAME_KEYS ? undefined : Promise.reject(error)));
      if (!client.isSharded) return;
      const admin = client.native.db("admin");
      await admin.command({ enableSharding: collection.dbName });
      await admin.command({ shardCollection: collection.namespace, key });
    });
    return { ...step, notice: !client.isSharded };
  }

  private keepShardKey(table: TableStructure | undefined, index: string): void {
    if (this.client.isSharded && table?.indexes.some(({ name, shardKey }) => name === index && shardKey))
      throw new UnsupportedError(
        `A migration cannot change or remove the shard key of ${table.name}. Run MongoDB's reshardCollection, and then "eloquent migrate:resolve --applied".`,
      );
  }

  private dropIndex(table: string, name: string): SchemaStep {
    return this.step(
      table,
      `drop the index ${name}`,
      (collection) => collection.dropIndex(name),
      (code) => MISSING.has(code),
    );
  }

  private indexesOf(table: TableStructure): IndexStructure[] {
    const primary = { name: COMPOSITE_KEY, columns: table.primary, unique: true };
    return [...(table.primary.length > 1 ? [primary] : []), ...table.indexes];
  }

  /** One step of several, after whose failure the indexes of these names are still there. */
  private together(table: string, names: readonly string[], steps: readonly SchemaStep[]): SchemaStep[] {
    if (names.length === 0) return [...steps];
    const run = async (on: Executor): Promise<void> => {
      const work = async (): Promise<void> => {
        for (const step of steps) await step.run?.(on);
      };
      await this.step(table, "", (collection) => keepingIndexes(collection, names, work)).run?.(on);
    };
    return [{ text: steps.map(({ text }) => text).join(";\n"), run }];
  }

  private indexesOn(table: TableStructure | undefined, column: string): IndexStructure[] {
    return (table ? this.indexesOf(table) : []).filter(
      ({ columns, where }) => columns.includes(column) || (where && column in where),
    );
  }

  /** Takes a column's indexes away while its documents are rewritten. */
  private reindexing(
    before: TableStructure | undefined,
    after: TableStructure | undefined,
    column: string,
    steps: SchemaStep[],
  ): SchemaStep[] {
    if (!before || !after) return steps;
    const names = this.indexesOn(before, column).map(({ name }) => name);
    for (const name of names) this.keepShardKey(before, name);
    const again = this.indexesOf(after).filter(({ name }) => names.includes(name));
    return this.together(before.name, names, [
      ...names.map((name) => this.dropIndex(before.name, name)),
      ...steps,
      ...again.map((index) => this.addIndex(after.name, after, index)),
    ]);
  }

  private fill(table: string, key: string, column: ColumnStructure): SchemaStep[] {
    if (column.generated) noSql(`The generated column ${table}.${column.name}`);
    if (column.defaultSql !== undefined)
      throw new UnsupportedError(`MongoDB cannot work out the SQL default of ${table}.${column.name}.`);
    const value = column.defaultNow ? new Date() : defaultOf(column);
    if (value === undefined || value === null) return [];
    const update = { $set: { [key]: toBson(value, { spec: column, table, name: column.name }) } };
    return [
      this.step(table, `give ${key} its default where it has no value`, (collection) =>
        collection.updateMany({ [key]: { $exists: false } }, update),
      ),
    ];
  }

  private keyChange(table: string): never {
    throw new UnsupportedError(
      `MongoDB cannot change the key of the documents in ${table}. Copy them to a new collection.`,
    );
  }

  plan(change: SchemaChange, before: TableStructure | undefined, after: TableStructure | undefined): SchemaStep[] {
    const { table } = change;
    const counter = (): Promise<unknown> =>
      this.client.database.collection<{ _id: string }>(COUNTERS).deleteOne({ _id: table });
    const unenforced = (name: string): SchemaStep => ({
      text: `${table}: MongoDB does not enforce the foreign key ${name}`,
      notice: true,
    });
    switch (change.op) {
      case "createTable": {
        const { structure } = change;
        if (structure.checks || structure.view || structure.partitionBy)
          noSql(`A check, the view or the partitioning of ${table}`);
        for (const column of structure.columns) this.fill(table, column.name, column);
        const create = this.step(
          table,
          "create the collection",
          () => this.client.database.createCollection(table),
          (code) => code === EXISTS,
        );
        return [
          create,
          ...this.indexesOf(structure).map((index) => this.addIndex(table, structure, index)),
          ...structure.foreignKeys.map(({ name }) => unenforced(name)),
        ];
      }
      case "dropTable":
        return [
          this.step(
            table,
            "drop the collection",
            (collection) => counter().then(() => collection.drop()),
            (code) => MISSING.has(code),
          ),
        ];
      case "renameTable":
        return [this.step(table, `rename to ${change.to}`, (collection) => collection.rename(change.to).then(counter))];
      case "addColumn":
        return this.fill(table, keyOf(after, change.column.name), change.column);
      case "dropColumn": {
        const key = keyOf(before, change.name);
        if (key === "_id") this.keyChange(table);
        return [
          this.step(table, `remove the field ${key}`, (collection) =>
            collection.updateMany({}, { $unset: { [key]: "" } }),
          ),
        ];
      }
      case "renameColumn": {
        const [from, to] = [keyOf(before, change.name), keyOf(after, change.to)];
        if (from === to) return [];
        const uniqueKeys = this.indexesOn(after, change.to)
          .filter(({ unique }) => unique)
          .map((index) => ({
            keys: index.columns.map((of) => keyOf(after, of)),
            filter: this.filterOf(table, after, index),
          }));
        return [
          this.step(table, `check that ${to} is free`, (collection) => checkRename(collection, from, to, uniqueKeys)),
          ...this.reindexing(before, after, change.name, [
            this.step(table, `rename the field ${from} to ${to}`, (collection) =>
              collection.updateMany({}, { $rename: { [from]: to } }),
            ),
          ]),
        ];
      }
      case "changeColumn": {
        const { column } = change;
        const [old, key, to] = [
          before && columnNamed(before, column.name),
          keyOf(before, column.name),
          bsonType(column),
        ];
        const isConverted = to !== undefined && (!old || bsonType(old) !== to);
        if (isConverted && key === "_id") this.keyChange(table);
        const convert = isConverted
          ? [
              this.step(table, `convert ${key} to ${to}`, (collection) =>
                convertField(collection, key, old ?? UNTYPED, column),
              ),
            ]
          : [];
        return isConverted || old?.notNull !== column.notNull || old?.caseInsensitive !== column.caseInsensitive
          ? this.reindexing(before, after, column.name, convert)
          : [];
      }
      case "setPrimary": {
        if (!after || change.columns.length === 1 || before?.primary.length === 1) this.keyChange(table);
        const [primary] = change.columns.length > 1 ? this.indexesOf(after) : [];
        return this.together(
          table,
          [COMPOSITE_KEY],
          [this.dropIndex(table, COMPOSITE_KEY), ...(primary ? [this.addIndex(table, after, primary)] : [])],
        );
      }
      case "addIndex":
        return [this.addIndex(table, before, change.index)];
      case "dropIndex":
        this.keepShardKey(before, change.name);
        return [this.dropIndex(table, change.name)];
      case "addForeignKey":
        return [unenforced(change.foreignKey.name)];
      case "addCheck":
        return noSql(`The check ${change.check.name}`);
      case "setWatchable":
      case "dropCheck":
      case "dropForeignKey":
        return [];
    }
  }

  rebuilds(): boolean {
    return false;
  }

  async tableNames(): Promise<string[]> {
    const found = await this.client.database
      .listCollections({ type: "collection" }, { nameOnly: true })
      .toArray()
      .catch((error) => Promise.reject(this.client.failed(error)));
    return found
      .map(({ name }) => name)
      .filter((name) => !name.startsWith("system.") && name !== COUNTERS && name !== LOCKS)
      .sort();
  }

  async introspect(): Promise<TableStructure[]> {
    return Promise.all(
      (await this.tableNames()).map(async (name) => {
        const found = (await this.client.collection(name).indexes()).filter((index) => index.name !== "_id_");
        const indexes = found.map(({ name: index, key, unique, expireAfterSeconds, ...rest }) => ({
          name: String(index),
          columns: Object.keys(key),
          unique: unique || undefined,
          expireAfterSeconds,
          descending: Object.values(key).includes(-1) ? Object.keys(key).filter((of) => key[of] === -1) : undefined,
          method: Object.values(key).find((kind) => typeof kind === "string"),
          ...asFullText(key, rest),
        }));
        return { name, columns: [], primary: [], indexes, foreignKeys: [] };
      }),
    );
  }

  sampleTypes(_on: Executor, table: LiveTable, allTables: readonly string[]): Promise<LiveTable> {
    return sampleTypes(this.client, table, allTables).catch((error) => Promise.reject(this.client.failed(error)));
  }

  /** Each statement is a command in Extended JSON. */
  async dump(_on: Executor, { tables, isKnown }: DumpRequest): Promise<string[]> {
    const commands: Document[] = [];
    for (const { name, type, options } of await this.client.database
      .listCollections({}, { nameOnly: false })
      .toArray()) {
      const isView = type === "view";
      if (isView ? isKnown(name) : !tables.some((table) => table.name === name)) continue;
      commands.push({ create: name, ...options });
      const indexes = isView
        ? []
        : (await this.client.collection(name).indexes()).filter((index) => index.name !== "_id_");
      if (indexes.length > 0) commands.push({ createIndexes: name, indexes });
    }
    return commands.map((command) => mongodb().BSON.EJSON.stringify(command));
  }

  restore(_on: Executor, statement: string): Promise<unknown> {
    return this.client.database
      .command(mongodb().BSON.EJSON.parse(statement))
      .catch((error) => (error.code === EXISTS ? undefined : Promise.reject(this.client.failed(error))));
  }

  storesAlike(): boolean {
    return true;
  }

  async dropAll(): Promise<void> {
    for (const name of [...(await this.tableNames()), COUNTERS])
      await this.client
        .collection(name)
        .drop()
        .catch((error) => (MISSING.has(error.code) ? undefined : Promise.reject(error)));
  }
}
