import { EloquentError, TransactionError } from "../../errors.js";
import type { Table } from "../description.js";
import type { Session, SessionOptions, Statement, Tracer } from "../driver.js";
import type { Engine } from "./engine.js";
import { SqlExecutor } from "./executor.js";
import { type Link, script } from "./link.js";

const SAVEPOINT = { create: "SAVEPOINT", release: "RELEASE SAVEPOINT", rollback: "ROLLBACK TO SAVEPOINT" };

/** A transaction, which holds one link until it ends. */
export class SqlSession extends SqlExecutor implements Session {
  aborted = false;

  constructor(
    engine: Engine,
    where: string,
    tracer: Tracer,
    private readonly link: Link,
    private readonly options: SessionOptions,
    private readonly release: () => void,
  ) {
    super(engine, where, tracer);
  }

  protected borrow(): Link {
    return this.link;
  }

  protected giveBack(): void {}

  protected override failed(
    error: unknown,
    link: Link | undefined,
    statement?: Statement,
    table?: Table,
  ): EloquentError {
    if (error instanceof EloquentError) return error;
    const failure = this.engine.classify(error);
    // After this the link is in autocommit, where later statements would each commit alone.
    if (failure.kind === "connection" || this.engine.endsTransaction(failure, this.link)) this.aborted = true;
    return super.failed(error, link, statement, table);
  }

  async begin(): Promise<this> {
    try {
      this.link.inTransaction = true;
      await this.engine.begin(this.link, this.options);
      return this;
    } catch (error) {
      const failure = this.failed(error, this.link);
      await this.finish();
      throw failure;
    }
  }

  async savepoint(action: keyof typeof SAVEPOINT, depth: number): Promise<void> {
    try {
      await script(this.link, `${SAVEPOINT[action]} level_${depth}`);
      if (action === "rollback") await script(this.link, `${SAVEPOINT.release} level_${depth}`);
    } catch (error) {
      if (action === "rollback") this.aborted = true;
      throw this.failed(error, this.link);
    }
  }

  async commit(): Promise<void> {
    try {
      if (this.aborted) throw new TransactionError("The database had already rolled this transaction back.");
      await this.engine.commit(this.link, this.options);
    } catch (error) {
      const failure = this.failed(error, this.link);
      await this.rollback();
      throw failure;
    }
    await this.finish();
  }

  async rollback(): Promise<void> {
    try {
      await script(this.link, "ROLLBACK");
    } catch (error) {
      // Closing the link rolls back for certain. SQLite objects only when nothing is left to undo.
      if (!/no transaction is active/.test(String(error))) await this.link.close(true).catch(() => {});
    }
    await this.finish();
  }

  private async finish(): Promise<void> {
    this.link.inTransaction = false;
    if (this.options.rebuildsTables) await this.engine.reset?.(this.link).catch(() => this.link.close(true));
    this.release();
  }
}
