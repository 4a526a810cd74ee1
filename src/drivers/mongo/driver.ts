import { UnsupportedError } from "../../errors.js";
import type { Driver, NamedLock, SchemaEditor, Session, SessionOptions } from "../driver.js";
import { MongoExecutor } from "./executor.js";
import { leaseLock } from "./lock.js";
import { MongoSession } from "./session.js";

/** The driver for MongoDB 5.0 and later. */
export class MongoDriver extends MongoExecutor implements Driver {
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

  async schema(): Promise<SchemaEditor> {
    await this.client.connect();
    return new (await import("./schema.js")).MongoSchema(this.client);
  }

  close(): Promise<void> {
    return this.client.close();
  }
}
