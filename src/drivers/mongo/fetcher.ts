import type Mongo from "mongodb";
import type { ReadPreference } from "../options.js";
import type { Document } from "./bson.js";
import { isInterruption, type MongoClient, mongodb } from "./client.js";
import type { Command } from "./reads.js";

/** What every command is sent with. The client copies options many times over, so unset ones are left out. */
export interface CommandOptions {
  session?: Mongo.ClientSession;
  maxTimeMS?: number;
}

// The server's first batch is otherwise 101 documents, and the rest costs another round trip.
const WHOLE_RESULT = 1_000_000;
const PARSING = { promoteBuffers: true };

/** Gets the documents of a read from the client, by the cheapest way that gives the same answer. */
export class Fetcher {
  constructor(
    private readonly client: MongoClient,
    private readonly preference: ReadPreference,
  ) {}

  get readPreference(): Mongo.ReadPreference {
    // The URL's own may carry tags and a limit on staleness.
    const inUrl = this.preference === "primary" ? undefined : this.client.native.readPreference;
    return inUrl?.mode === this.preference ? inUrl : mongodb().ReadPreference[this.preference];
  }

  cursor(
    { collection, find, stages }: Command,
    given: CommandOptions,
    batchSize = WHOLE_RESULT,
    raw = false,
  ): Mongo.AbstractCursor<Document> & Pick<Mongo.FindCursor, "explain"> {
    const options = Object.assign({ raw, batchSize, readPreference: this.readPreference }, given, find?.options);
    const from = this.client.collection(collection);
    return find ? from.find(find.filter, options) : from.aggregate(stages, { ...options, allowDiskUse: true });
  }

  all(command: Command, given: CommandOptions): Promise<Document[]> {
    return command.find?.options.limit === 1 ? this.one(command, command.find, given) : this.many(command, given);
  }

  /** One document always fits in the first answer, so it needs no cursor. */
  private async one(
    command: Command,
    { filter, options }: NonNullable<Command["find"]>,
    given: CommandOptions,
  ): Promise<Document[]> {
    const { database } = this.client;
    const { session, maxTimeMS } = given;
    const inTransaction = session?.inTransaction();
    const readConcern = inTransaction ? undefined : database.readConcern?.toJSON();
    const find = Object.assign(
      { find: command.collection, filter, singleBatch: true, maxTimeMS, readConcern },
      options,
    );
    try {
      const answer = await database.command(find, {
        session,
        readPreference: this.readPreference,
        promoteBuffers: true,
        ignoreUndefined: true,
      });
      return answer.cursor.firstBatch;
    } catch (error) {
      // The client tries a cursor's read again after a failover, but not a command.
      if (inTransaction || !isInterruption(error)) throw error;
      return this.many(command, given);
    }
  }

  private async many(command: Command, given: CommandOptions): Promise<Document[]> {
    // The client would set up its parser anew for each document, so it only hands over the bytes.
    const cursor = this.cursor(command, given, WHOLE_RESULT, true);
    const { deserialize } = mongodb().BSON;
    const documents: Document[] = [];
    for await (const first of cursor) {
      for (const bytes of [first, ...cursor.readBufferedDocuments()])
        documents.push(deserialize(bytes as unknown as Buffer, PARSING));
    }
    return documents;
  }
}
