import { EloquentError, TransactionError } from "../../errors.js";
import type { Table } from "../description.js";
import type { Session, SessionOptions, Statement, Tracer } from "../driver.js";
import { unknownCommit } from "../failures.js";
import type { Engine } from "./engine.js";
import { SqlExecutor } from "./executor.js";
import { type Link, type OnRows, type ResultMode, type SqlResult, script } from "./link.js";
import { Queue } from "./queue.js";

const SAVEPOINT = { create: "SAVEPOINT", release: "RELEASE SAVEPOINT", rollback: "ROLLBACK TO SAVEPOINT" };

function alreadyEnded(): TransactionError {
  return new TransactionError("The database had already rolled this transaction back.");
}

/** A transaction, which holds one link until it ends. */
export class SqlSession extends SqlExecutor implements Session {
  aborted = false;
  private isBusy = false;
  private readonly waiting = new Queue<(link: Link) => void>();

  constructor(
    engine: Engine,
    where: string,
    tracer: Tracer,
    private readonly link: Link,
    private readonly options: SessionOptions,
    private readonly pool: { release(): void; retireAll(): void },
  ) {
    super(engine, where, tracer);
  }

  /** One at a time, since a statement that waited in the client would run even after an error had ended the transaction. */
  protected borrow(): Link | Promise<Link> {
    if (this.isBusy) return new Promise((resolve) => this.waiting.add(resolve));
    this.isBusy = true;
    return this.link;
  }

  protected giveBack(): void {
    const next = this.waiting.take();
    if (next) next(this.link);
    else this.isBusy = false;
  }

  protected retireLinks(): void {
    this.pool.retireAll();
  }

  protected override abandon(link: Link): void {
    this.aborted = true;
    super.abandon(link);
  }

  private control(sql: string): Promise<SqlResult> {
    return this.bounded(this.link, () => script(this.link, sql));
  }

  protected override send(link: Link, statement: Statement, mode: ResultMode, onRows: OnRows): Promise<SqlResult> {
    return this.aborted ? Promise.reject(alreadyEnded()) : super.send(link, statement, mode, onRows);
  }

  private notice(error: unknown): void {
    if (error instanceof EloquentError) {
      // SQLite rolls everything back when it is interrupted.
      if (error.code === "QUERY_ABORTED" && this.engine.endsTransaction({ kind: "timeout" }, this.link))
        this.aborted = true;
      return;
    }
    const failure = this.engine.classify(error);
    // After this the link is in autocommit, where later statements would each commit alone.
    if (failure.kind === "connection" || this.engine.endsTransaction(failure, this.link)) this.aborted = true;
  }

  protected override failed(
    error: unknown,
    link: Link | undefined,
    statement?: Statement,
    table?: Table,
  ): EloquentError {
    this.notice(error);
    return super.failed(error, link, statement, table);
  }

  async begin(): Promise<this> {
    try {
      await this.bounded(this.link, () => this.engine.begin(this.link, this.options));
      this.link.inTransaction = true;
      return this;
    } catch (error) {
      const failure = this.failed(error, this.link);
      // Part of it may have run.
      if (await this.link.hasOpenTransaction?.(true).catch(() => true)) this.abandon(this.link);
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
      throw this.failed(error, this.link);
    }
  }

  async commit(): Promise<void> {
    const { link } = this;
    const isSent = !this.aborted && !link.isBroken;
    try {
      if (this.aborted) throw alreadyEnded();
      await this.bounded(link, () => this.engine.commit(link, this.options));
    } catch (error) {
      const failure = this.failed(error, link);
      const isUnknown = isSent && link.isBroken;
      await this.rollback();
      throw isUnknown ? unknownCommit(this.where, failure) : failure;
    }
    return this.finish();
  }

  async rollback(): Promise<void> {
    try {
      await this.control("ROLLBACK");
    } catch (error) {
      // Closing the link rolls back for certain. SQLite objects only when nothing is left to undo.
      if (!/no transaction is active/.test(String(error))) await this.link.close(true).catch(() => {});
    }
    await this.finish();
  }

  private finish(): Promise<void> | undefined {
    this.link.inTransaction = false;
    const resetting = this.options.rebuildsTables ? this.engine.reset?.(this.link) : undefined;
    if (resetting) return resetting.catch(() => this.link.close(true)).then(this.pool.release);
    this.pool.release();
    return undefined;
  }
}
