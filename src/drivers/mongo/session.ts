import type Mongo from "mongodb";
import { TransactionError } from "../../errors.js";
import type { Table } from "../ast.js";
import type { Session, Statement, Tracer } from "../driver.js";
import { unknownCommit } from "../failures.js";
import { Mutex } from "../mutex.js";
import { type MongoClient, wasStopped } from "./client.js";
import { MongoExecutor, type Sender } from "./executor.js";
import type { CommandOptions } from "./fetcher.js";

const NO_SUCH_TRANSACTION = 251;
const EXCEEDED_LIFETIME = 290;
/** The least that a server's limit on a transaction's lifetime can be. */
const SHORTEST_LIFETIME = 1000;
const COMMIT_ATTEMPTS = 3;

function isUnknownOutcome(error: unknown): boolean {
  return (error as Mongo.MongoError).hasErrorLabel?.("UnknownTransactionCommitResult") === true;
}

/** A transaction on a replica set or a sharded cluster. */
export class MongoSession extends MongoExecutor implements Session {
  aborted = false;
  /** A session takes one command at a time. */
  private readonly mutex = new Mutex();
  private failure: unknown;
  private readonly startedAt = performance.now();
  private release: (() => void) | undefined;

  constructor(
    client: MongoClient,
    tracer: Tracer,
    private readonly session: Mongo.ClientSession,
  ) {
    super(client, tracer, "primary", session);
    this.release = client.hold();
  }

  protected override async send<T>(
    table: Table,
    statement: Statement | undefined,
    command: Sender<T>,
    given?: CommandOptions,
  ): Promise<T> {
    return await this.mutex.run(async () => {
      try {
        if (this.aborted) throw this.failure;
        return await super.send(table, statement, this.limited(command), given);
      } catch (error) {
        // Any failed command ends the transaction on the server.
        this.aborted = true;
        this.failure = error;
        throw error;
      }
    });
  }

  /** A transaction that ran out between two commands is only "not found", as one is after a failover or a conflict. */
  private limited<T>(command: Sender<T>): Sender<T> {
    return (options) =>
      command(options).catch(async (error: Mongo.MongoServerError) => {
        const age = performance.now() - this.startedAt;
        const hasExpired =
          error.code === NO_SUCH_TRANSACTION &&
          age >= SHORTEST_LIFETIME &&
          age >= (await this.client.transactionLifetime());
        throw hasExpired ? Object.assign(error, { code: EXCEEDED_LIFETIME }) : error;
      });
  }

  async savepoint(): Promise<void> {}

  /** Sending a commit again is safe, and finds out what became of the first. */
  private async sendCommit(): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.limited(() => this.session.commitTransaction())({});
      } catch (error) {
        if (!isUnknownOutcome(error) || attempt === COMMIT_ATTEMPTS || /ServerSelection/.test((error as Error).name))
          throw error;
      }
    }
  }

  async commit(): Promise<void> {
    try {
      if (this.aborted)
        throw new TransactionError("MongoDB rolled the transaction back, because a command in it failed.", {
          cause: this.failure,
        });
      await this.client.bounded(() => this.sendCommit());
    } catch (error) {
      const failure = this.client.failed(error);
      throw isUnknownOutcome(error) || wasStopped(error) ? unknownCommit(this.client.where, failure) : failure;
    } finally {
      await this.rollback();
    }
  }

  /** Ending a session aborts its open transaction. */
  async rollback(): Promise<void> {
    await this.client.bounded(() => this.session.endSession()).catch(() => {});
    this.release?.();
    this.release = undefined;
  }
}
