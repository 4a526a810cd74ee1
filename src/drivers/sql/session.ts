import { EloquentError, TransactionError } from "../../errors.js";
import type { Table } from "../ast.js";
import type { Session, SessionOptions, Statement, Tracer } from "../driver.js";
import { unknownCommit } from "../failures.js";
import type { ClientAdapter } from "./client-adapter.js";
import { type DriverConnection, isWrite, type ResultMode, type SqlResult, script } from "./connection.js";
import { SqlExecutor } from "./executor.js";
import { Queue } from "./queue.js";

const SAVEPOINT = { create: "SAVEPOINT", release: "RELEASE SAVEPOINT", rollback: "ROLLBACK TO SAVEPOINT" };

function alreadyEnded(): TransactionError {
  return new TransactionError("The database had already rolled this transaction back.");
}

/** A transaction, which holds one connection until it ends. */
export class SqlSession extends SqlExecutor implements Session {
  aborted = false;
  protected override readonly ownPipeline: object = this;
  /** A BEGIN whose answer has not come yet. It never rejects. */
  private beginning: Promise<void> | undefined;
  private beginFailure: EloquentError | undefined;
  private isWaitingForBegin = false;
  private isBusy = false;
  private readonly waiting = new Queue<(connection: DriverConnection) => void>();

  constructor(
    engine: ClientAdapter,
    where: string,
    tracer: Tracer,
    private readonly connection: DriverConnection,
    private readonly options: SessionOptions,
    private readonly pool: { release(): void; retireAll(): void },
  ) {
    super(engine, where, tracer);
  }

  /**
   * One at a time, since a statement that waited in the client would run even after an error had ended the transaction. An
   * engine that pipelines refuses such statements by itself.
   */
  protected acquire(): Promise<DriverConnection> {
    this.shared.close(this);
    if (this.isBusy) return new Promise((resolve) => this.waiting.add(resolve));
    this.isBusy = true;
    return Promise.resolve(this.connection);
  }

  protected release(): void {
    const next = this.waiting.take();
    if (next) next(this.connection);
    else this.isBusy = false;
  }

  protected retireConnections(): void {
    this.pool.retireAll();
  }

  protected override abandon(connection: DriverConnection): void {
    this.aborted = true;
    super.abandon(connection);
  }

  private control(sql: string): Promise<SqlResult> {
    return this.bounded(this.connection, () => script(this.connection, sql));
  }

  protected override send(connection: DriverConnection, statement: Statement, mode: ResultMode): Promise<SqlResult> {
    if (this.aborted) return Promise.reject(this.beginFailure ?? alreadyEnded());
    if (this.beginning) {
      // Should BEGIN fail, a write behind it would commit by itself.
      this.isWaitingForBegin ||= mode !== "rows" || isWrite(statement) || !this.mayPipeline();
      if (this.isWaitingForBegin) return this.beginning.then(() => this.send(connection, statement, mode));
    }
    return super.send(connection, statement, mode);
  }

  private notice(error: unknown): void {
    if (error instanceof EloquentError) {
      // SQLite rolls everything back when it is interrupted.
      if (error.code === "QUERY_ABORTED" && this.adapter.endsTransaction({ kind: "timeout" }, this.connection))
        this.aborted = true;
      return;
    }
    const failure = this.adapter.classify(error);
    // After this the connection is in autocommit, where later statements would each commit alone.
    if (failure.kind === "connection" || this.adapter.endsTransaction(failure, this.connection)) this.aborted = true;
  }

  protected override failed(
    error: unknown,
    connection: DriverConnection | undefined,
    statement?: Statement,
    table?: Table,
  ): EloquentError {
    this.notice(error);
    return super.failed(error, connection, statement, table);
  }

  /** Sends BEGIN, and lets the first reads follow it in the same round trip. */
  private beginEarly(): void {
    const { connection } = this;
    connection.inTransaction = true;
    this.beginning = this.adapter
      .begin(connection, this.options)
      .catch((error: unknown) => {
        this.beginFailure = this.failed(error, connection);
        this.abandon(connection);
      })
      .then(() => {
        this.beginning = undefined;
      });
  }

  async begin(): Promise<this> {
    // A server may well refuse an isolation level, and the caller is to hear why.
    if (this.mayPipeline() && !this.options.isolation) {
      this.beginEarly();
      return this;
    }
    try {
      await this.bounded(this.connection, () => this.adapter.begin(this.connection, this.options));
      this.connection.inTransaction = true;
      return this;
    } catch (error) {
      const failure = this.failed(error, this.connection);
      // Part of it may have run.
      if (await this.connection.hasOpenTransaction?.(true).catch(() => true)) this.abandon(this.connection);
      await this.finish();
      throw failure;
    }
  }

  async savepoint(action: keyof typeof SAVEPOINT, depth: number): Promise<void> {
    try {
      await this.control(`${SAVEPOINT[action]} level_${depth}`);
      if (action === "rollback") await this.control(`${SAVEPOINT.release} level_${depth}`);
    } catch (error) {
      if (action === "rollback") this.aborted = true;
      throw this.failed(error, this.connection);
    }
  }

  async commit(): Promise<void> {
    const { connection } = this;
    if (this.beginning) await this.beginning;
    const isSent = !this.aborted && !connection.isBroken;
    try {
      if (this.aborted) throw this.beginFailure ?? alreadyEnded();
      await this.bounded(connection, () => this.adapter.commit(connection, this.options));
    } catch (error) {
      const failure = this.failed(error, connection);
      const isUnknown = isSent && connection.isBroken;
      await this.rollback();
      throw isUnknown ? unknownCommit(this.where, failure) : failure;
    }
    return this.finish();
  }

  async rollback(): Promise<void> {
    try {
      await this.control("ROLLBACK");
    } catch (error) {
      // Closing the connection rolls back for certain. SQLite objects only when nothing is left to undo.
      if (!/no transaction is active/.test(String(error))) await this.connection.close(true).catch(() => {});
    }
    await this.finish();
  }

  private async finish(): Promise<void> {
    const { connection } = this;
    connection.inTransaction = false;
    if (this.options.rebuildsTables) await this.adapter.reset?.(connection).catch(() => connection.close(true));
    this.pool.release();
  }
}
