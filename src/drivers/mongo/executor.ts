import type Mongo from "mongodb";
import { UniqueViolationError } from "../../errors.js";
import { chunked, type Values } from "../../schema/data.js";
import {
  type Delete,
  highestGivenKey,
  type Insert,
  isOneRow,
  type Patch,
  type Select,
  type Table,
  type Update,
} from "../ast.js";
import { cancellable, cancellationFor } from "../cancellation.js";
import { type Executor, type Inserted, type ResultSet, STREAM_BATCH, type Statement, type Tracer } from "../driver.js";
import type { ReadPreference } from "../options.js";
import { type Document, keyIn, toBson } from "./bson.js";
import { type MongoClient, mongodb, wasStopped } from "./client.js";
import { MAX_KEYS } from "./compiler.js";
import { raiseCounter, reserveKeys } from "./counters.js";
import { type CommandOptions, Fetcher } from "./fetcher.js";
import { allMatch, noSql } from "./matches.js";
import { Pipeline } from "./pipeline.js";
import { asFind, type Command, compileRead, statementOf } from "./reads.js";

import {
  compileUpdate,
  ignoringOperations,
  patchOperations,
  toDocument,
  type UniqueIndex,
  upsertOperations,
} from "./writes.js";

const NO_COLLECTION = 26;

export type Sender<T> = (options: CommandOptions) => Promise<T>;

/** Runs query trees as MongoDB commands. The driver and its sessions differ in what `send` adds. */
export class MongoExecutor implements Executor {
  protected readonly fetcher: Fetcher;
  private readonly options: CommandOptions;

  constructor(
    protected readonly client: MongoClient,
    protected readonly tracer: Tracer,
    readPreference: ReadPreference,
    session?: Mongo.ClientSession,
  ) {
    this.options = session ? { session } : {};
    this.fetcher = new Fetcher(client, readPreference);
  }

  /** A command can be stopped by its session, so outside a transaction it gets one of its own. */
  private stoppableSession(): Mongo.ClientSession {
    return this.options.session ?? this.client.native.startSession({ causalConsistency: false });
  }

  private endOwn(session: Mongo.ClientSession | undefined): void {
    if (session !== this.options.session) void session?.endSession().catch(() => {});
  }

  private async attempt<T>(table: Table, isWrite: boolean, command: Sender<T>, given?: CommandOptions): Promise<T> {
    const { client } = this;
    const run = (options: CommandOptions): Promise<T> =>
      command(options).catch((error: unknown) =>
        Promise.reject(client.failed(error, table, isWrite && !this.options.session)),
      );
    const cancellation = cancellationFor(client.options.queryTimeout);
    if (!cancellation) return run(given ?? this.options);
    const { timeout, signals } = cancellation;
    // The server keeps a time limit by itself.
    const session = given ? given.session : signals.length > 0 ? this.stoppableSession() : undefined;
    const options = given ?? { ...this.options, ...(session && { session }), ...(timeout && { maxTimeMS: timeout }) };
    const readPreference = isWrite ? "primary" : this.fetcher.readPreference;
    let running: Promise<T> | undefined;
    const start = (): Promise<T> => {
      running = run(options);
      return running;
    };
    try {
      return await cancellable(start, cancellation, {
        where: client.where,
        cancel: async () => session && client.kill(session, readPreference),
        isCancelled: wasStopped,
        abandon() {},
        isWrite,
      });
    } finally {
      // The client gives an ended session to the next command, so it has to be idle.
      if (!given) void Promise.allSettled([running]).then(() => this.endOwn(session));
    }
  }

  protected async send<T>(
    table: Table,
    statement: Statement | undefined,
    command: Sender<T>,
    given?: CommandOptions,
  ): Promise<T> {
    const { client, tracer } = this;
    const isWrite = statement !== undefined && !/\.(find|aggregate)$/.test(statement.sql);
    const attempt = (): Promise<T> => this.attempt(table, isWrite, command, given);
    for (let isRetry = false; ; isRetry = true) {
      if (!client.isConnected) await client.connect();
      const [release, native] = [client.hold(), client.native];
      try {
        return await (statement && tracer.active ? tracer.trace(statement, attempt, table) : attempt());
      } catch (error) {
        if (!client.needsNewPassword(error, native) || isRetry || this.options.session || given) throw error;
      } finally {
        release();
      }
    }
  }

  private documents(table: Table, command: Command): Promise<Document[]> {
    return this.send(table, statementOf(command), (options) => this.fetcher.all(command, options));
  }

  /** Filters that together pick a query's documents. What a filter cannot say is read first, as keys. */
  private async filtersFor(query: Select): Promise<Document[]> {
    const pipeline = new Pipeline({
      ...query,
      columns: [],
      orderBy: query.limit !== undefined || query.offset ? query.orderBy : [],
    }).build();
    const find = asFind(pipeline.stages);
    if (find && Object.keys(find.options).length === 0) return [find.filter];
    const stages = [...pipeline.stages, { $group: { _id: pipeline.root ? `$${pipeline.root}._id` : "$_id" } }];
    const keys = (await this.documents(query.from, { collection: pipeline.start.name, stages })).map(({ _id }) => _id);
    return chunked(keys, MAX_KEYS).map((part) => ({ _id: { $in: part } }));
  }

  /** Only a write of one document is tried again after a failover, and can move it to another shard. */
  private async updateAll(
    table: Table,
    filters: readonly Document[],
    update: Document | Document[],
    isOne = false,
  ): Promise<number> {
    const method = isOne ? "updateOne" : "updateMany";
    let count = 0;
    for (const filter of filters) {
      const result = await this.send(table, { sql: `${table.name}.${method}`, bindings: [filter, update] }, (options) =>
        this.client.collection(table.name)[method](filter, update, options),
      );
      count += result.matchedCount;
    }
    return count;
  }

  /** MongoDB locks a document only when a transaction changes it, so a field is set and removed again. Gives their number. */
  private async takeLocks(query: Select): Promise<number> {
    const filters = await this.filtersFor({
      ...query,
      summary: undefined,
      groupBy: [],
      having: undefined,
      distinct: false,
    });
    const { from } = query;
    const updates = [{ $set: { eloquent_lock: new (mongodb().ObjectId)() } }, { $unset: { eloquent_lock: "" } }];
    let count = 0;
    for (const filter of filters) {
      const operations = updates.map((update) => ({ updateMany: { filter, update } }));
      const { matchedCount } = await this.send(
        from,
        { sql: `${from.name}.bulkWrite`, bindings: [operations] },
        (options) => this.client.collection(from.name).bulkWrite(operations as never, options),
      );
      count += matchedCount / updates.length;
    }
    return count;
  }

  async select(query: Select): Promise<ResultSet> {
    const read = compileRead(query);
    const locked = query.lock && this.options.session ? await this.takeLocks(query) : undefined;
    if (locked !== undefined) {
      const isOnlyLock = query.columns.length === 0 && !query.stars && !query.summary && isOneRow(query);
      if (isOnlyLock) return { rows: locked > 0 ? [[]] : [] };
    }
    return read.result(await this.documents(query.from, read));
  }

  async *stream(query: Select): AsyncIterable<ResultSet> {
    const read = compileRead(query);
    if (query.lock && this.options.session) await this.takeLocks(query);
    await this.client.connect();
    // The server counts maxTimeMS over a cursor's whole life, and the limit is for each batch.
    const isLimited = cancellationFor(this.client.options.queryTimeout) !== undefined;
    const options = isLimited ? { session: this.stoppableSession() } : this.options;
    const cursor = this.fetcher.cursor(read, options, STREAM_BATCH);
    try {
      for (
        let statement: Statement | undefined = statementOf(read);
        await this.send(query.from, statement, () => cursor.hasNext(), options);
        statement = undefined
      ) {
        yield read.result(cursor.readBufferedDocuments());
      }
    } finally {
      await this.client.bounded(() => cursor.close()).catch(() => {});
      this.endOwn(options.session);
    }
  }

  async explain(query: Select): Promise<Values[]> {
    return [
      await this.send(query.from, undefined, (options) =>
        this.fetcher.cursor(compileRead(query), options).explain("queryPlanner"),
      ),
    ];
  }

  pipeline(query: Select, own: readonly object[]): Promise<Values[]> {
    const pipeline = new Pipeline({ ...query, columns: [] }).build();
    const scratch = pipeline.stages.flatMap(({ $set, $lookup }) =>
      $lookup ? [($lookup as Document).as as string] : Object.keys($set ?? {}),
    );
    const tidy = pipeline.root
      ? [{ $replaceWith: `$${pipeline.root}` }]
      : scratch.length > 0
        ? [{ $unset: scratch }]
        : [];
    return this.documents(query.from, {
      collection: pipeline.start.name,
      stages: [...pipeline.stages, ...tidy, ...(own as Document[])],
    });
  }

  private bulk(table: Table, operations: Mongo.AnyBulkWriteOperation[]): Promise<Mongo.BulkWriteResult> {
    return this.send(table, { sql: `${table.name}.bulkWrite`, bindings: [operations] }, (options) =>
      this.client.collection(table.name).bulkWrite(operations, options),
    );
  }

  private async insertNew(table: Table, documents: Document[]): Promise<void> {
    const collection = (): Mongo.Collection => this.client.collection(table.name);
    if (documents.length === 1) {
      await this.send(table, { sql: `${table.name}.insertOne`, bindings: documents }, (options) =>
        collection().insertOne(documents[0] as Document, options),
      );
      return;
    }
    await this.send(table, { sql: `${table.name}.insertMany`, bindings: [documents] }, (options) =>
      collection()
        .insertMany(documents, options)
        .catch(async (error: Mongo.MongoBulkWriteError) => {
          // With no transaction to roll back, the documents that went in are taken out again.
          const inserted = this.options.session
            ? []
            : documents.slice(0, error.result?.insertedCount ?? 0).map(({ _id }) => _id as Mongo.ObjectId);
          for (const part of chunked(inserted, MAX_KEYS)) await collection().deleteMany({ _id: { $in: part } });
          throw error;
        }),
    );
  }

  private async uniqueIndexes(table: Table): Promise<UniqueIndex[]> {
    const listed = await this.send(table, undefined, () =>
      this.client
        .collection(table.name)
        .indexes()
        .catch((error): Promise<never[]> | never[] => (error.code === NO_COLLECTION ? [] : Promise.reject(error))),
    );
    return [{ key: { _id: 1 } }, ...listed.filter((index) => index.unique)];
  }

  async uniqueKeys(table: Table): Promise<string[][]> {
    const columnOf = (key: string): string => (key === "_id" ? (table.key ?? key) : key);
    return (await this.uniqueIndexes(table)).map(({ key }) => Object.keys(key).map(columnOf));
  }

  private async insertOrMatch(query: Insert, documents: Document[]): Promise<number> {
    const { into, conflict } = query;
    const unique = conflict?.action === "ignore" ? await this.uniqueIndexes(into) : [];
    const operations =
      conflict?.action === "ignore" ? ignoringOperations(documents, unique) : upsertOperations(query, documents);
    // Another writer can insert between the search and the insert. A second try finds its document.
    const { insertedCount, upsertedCount } = await this.bulk(into, operations).catch((error: unknown) =>
      error instanceof UniqueViolationError && !this.options.session && operations.length === 1
        ? this.bulk(into, operations)
        : Promise.reject(error),
    );
    return insertedCount + upsertedCount;
  }

  async insert(query: Insert): Promise<Inserted> {
    const { into, fields, rows, generated } = query;
    const documents = rows.map((row) => toDocument(into, fields, row));
    let keys: number[] | undefined;
    const highest = highestGivenKey(query);
    if (generated && highest !== undefined) {
      await this.send(into, undefined, () => raiseCounter(this.client, into, generated, highest));
    } else if (generated) {
      keys = await this.send(into, undefined, () => reserveKeys(this.client, into, generated, rows.length));
      for (const [i, document] of documents.entries())
        document[keyIn(into, generated.name)] = toBson(keys[i], generated);
    }
    if (query.conflict) return { count: await this.insertOrMatch(query, documents) };
    await this.insertNew(into, documents);
    return { count: documents.length, keys };
  }

  async update({ target, set }: Update): Promise<number> {
    const { update, nulls } = compileUpdate(target.from, set);
    const filters = await this.filtersFor(target);
    for (const path of nulls) {
      await this.updateAll(
        target.from,
        filters.map((filter) => allMatch([filter, { [path]: { $type: "null", $not: { $type: "array" } } }])),
        { $unset: { [path]: "" } },
      );
    }
    return this.updateAll(target.from, filters, update, isOneRow(target));
  }

  async patch(query: Patch): Promise<void> {
    await this.bulk(query.table, patchOperations(query));
  }

  async delete({ target }: Delete): Promise<number> {
    const { from } = target;
    const method = isOneRow(target) ? "deleteOne" : "deleteMany";
    let count = 0;
    for (const filter of await this.filtersFor(target)) {
      count += (
        await this.send(from, { sql: `${from.name}.${method}`, bindings: [filter] }, (options) =>
          this.client.collection(from.name)[method](filter, options),
        )
      ).deletedCount;
    }
    return count;
  }

  raw(): Promise<never> {
    return Promise.reject(noSql());
  }
}
