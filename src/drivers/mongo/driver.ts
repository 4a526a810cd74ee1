import { isTimeout, QueryError, UnsupportedError } from "../../errors.js";
import type { Select, Table } from "../ast.js";
import type {
  Driver,
  FeedListener,
  NamedLock,
  ResultSet,
  SchemaEditor,
  Session,
  SessionOptions,
  StopListening,
} from "../driver.js";
import type { Document } from "./bson.js";
import { MongoExecutor } from "./executor.js";
import { leaseLock } from "./lock.js";
import { type Command, compileRead, statementOf } from "./reads.js";
import { MongoSession } from "./session.js";
import { partOf, unionOf } from "./unions.js";

/** Reads that are sent as one command. */
interface Union {
  readonly commands: Command[];
  documentsOf(index: number): Promise<Document[]>;
}

function isRefusal(error: unknown): boolean {
  return error instanceof QueryError && !isTimeout(error);
}

/** The driver for MongoDB 5.0 and later. */
export class MongoDriver extends MongoExecutor implements Driver {
  private readonly gathering = new Map<object, Union>();

  /** A read with `parents` joins the earlier ones of its pipeline. A listener still hears of each. */
  override async select(query: Select, pipeline?: object): Promise<ResultSet> {
    if (!pipeline) return super.select(query);
    const read = compileRead(query);
    const union = (query.parents && this.gathering.get(pipeline)) || this.gather(pipeline, query.from);
    const index = union.commands.push(read) - 1;
    const answer = async (): Promise<ResultSet> => read.result(await union.documentsOf(index));
    return this.tracer.active ? this.tracer.trace(statementOf(read), answer, query.from) : answer();
  }

  private gather(pipeline: object, table: Table): Union {
    const commands: Command[] = [];
    const fetch = (command: Command): Promise<Document[]> =>
      this.send(table, undefined, (options) => this.fetcher.all(command, options));
    // Each of the reads has been made by the next microtask.
    const all = Promise.resolve().then(() => {
      if (this.gathering.get(pipeline) === union) this.gathering.delete(pipeline);
      return commands.length > 1 ? fetch(unionOf(commands as [Command])) : undefined;
    });
    const union: Union = {
      commands,
      async documentsOf(index) {
        // The first may be all that its caller needs, and must not fail for a fault in another.
        const documents = await all.catch((error: unknown) =>
          index === 0 && isRefusal(error) ? undefined : Promise.reject(error),
        );
        return documents ? partOf(documents, index) : fetch(commands[index] as Command);
      },
    };
    this.gathering.set(pipeline, union);
    return union;
  }

  pipelines(): boolean {
    return true;
  }

  canTransact(): Promise<boolean> {
    return this.client.connect();
  }

  async begin({ isolation }: SessionOptions): Promise<Session> {
    if (isolation === "serializable")
      throw new UnsupportedError(
        'MongoDB\'s transactions read a snapshot, as "repeatable read" does, and cannot be serializable.',
      );
    if (!(await this.canTransact()))
      throw new UnsupportedError(
        `Transactions need a MongoDB replica set, and ${this.client.where} is a standalone server.`,
      );
    const session = this.client.native.startSession();
    session.startTransaction({
      readPreference: "primary",
      readConcern: { level: "snapshot" },
      writeConcern: { w: "majority" },
    });
    return new MongoSession(this.client, this.tracer, session);
  }

  async lock(name: string, onLost: () => void): Promise<NamedLock> {
    await this.client.connect();
    return leaseLock(this.client, name, onLost);
  }

  async listen(tables: readonly Table[], listener: FeedListener): Promise<StopListening> {
    return (await import("./change-feed.js")).listen(this.client, tables, listener);
  }

  async schema(): Promise<SchemaEditor> {
    await this.client.connect();
    return new (await import("./schema.js")).MongoSchema(this.client);
  }

  close(): Promise<void> {
    return this.client.close();
  }
}
