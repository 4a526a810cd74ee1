import type Mongo from "mongodb";
import { TransactionError } from "../../errors.js";
import type { Table } from "../description.js";
import type { Session, Statement, Tracer } from "../driver.js";
import type { MongoClient } from "./client.js";
import { MongoExecutor } from "./executor.js";

/** A transaction on a replica set or a sharded cluster. */
export class MongoSession extends MongoExecutor implements Session {
  aborted = false;
  /** A session takes one command at a time. */
  private queue: Promise<unknown> = Promise.resolve();
  private failure: unknown;
  private release: (() => void) | undefined;

  constructor(
    client: MongoClient,
    tracer: Tracer,
    private readonly session: Mongo.ClientSession,
  ) {
    super(client, tracer, "primary", session);
    this.release = client.hold();
  }

  protected override send<T>(table: Table, statement: Statement | undefined, command: () => Promise<T>): Promise<T> {
    const result = this.queue.then(() =>
      this.aborted ? Promise.reject(this.failure) : super.send(table, statement, command),
    );
    // Any failed command ends the transaction on the server.
    this.queue = result.catch((error: unknown) => {
      this.aborted = true;
      this.failure = error;
    });
    return result;
  }

  async savepoint(): Promise<void> {}

  async commit(): Promise<void> {
    try {
      if (this.aborted)
        throw new TransactionError("MongoDB rolled the transaction back, because a command in it failed.", {
          cause: this.failure,
        });
      await this.session.commitTransaction();
    } catch (error) {
      throw this.client.failed(error);
    } finally {
      await this.rollback();
    }
  }

  /** Ending a session aborts its open transaction. */
  async rollback(): Promise<void> {
    await this.session.endSession().catch(() => {});
    this.release?.();
    this.release = undefined;
  }
}
