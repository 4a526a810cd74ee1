import { UnsupportedError } from "../../errors.js";
import type { Insert, Select } from "../description.js";
import type { Capabilities, Driver, NamedLock, SchemaEditor, Session, SessionOptions, Statement } from "../driver.js";
import { decoderFor } from "./bson.js";
import { MAX_KEYS, MongoExecutor } from "./executor.js";
import { leaseLock } from "./lock.js";
import { compileRead, statementOf } from "./reads.js";
import { MongoSession } from "./session.js";

/** The driver for MongoDB 5.0 and later. */
export class MongoDriver extends MongoExecutor implements Driver {
  readonly capabilities: Capabilities = {
    writes: true,
    sql: false,
    transactions: true,
    savepoints: false,
    sharedLocks: false,
    foreignKeys: false,
    transactionalSchema: false,
    documents: true,
    ttlIndexes: true,
    maxKeys: MAX_KEYS,
  };
  readonly decoder = decoderFor;

  describe(query: Select): Statement {
    return statementOf(compileRead(query));
  }

  /** The client splits large writes by itself. */
  batches(query: Insert): Insert[] {
    return [query];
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

  async lock(name: string): Promise<NamedLock> {
    await this.client.connect();
    return leaseLock(this.client, name);
  }

  async schema(): Promise<SchemaEditor> {
    await this.client.connect();
    return new (await import("./schema.js")).MongoSchema(this.client);
  }

  collection(name: string): unknown {
    return this.client.collection(name);
  }

  close(): Promise<void> {
    return this.client.close();
  }
}
