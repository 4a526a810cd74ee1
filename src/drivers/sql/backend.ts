import type { Backend, NamedLock, SchemaEditor, Session, SessionOptions, Tracer } from "../driver.js";
import { toError } from "../failures.js";
import type { Engine } from "./engine.js";
import { SqlExecutor } from "./executor.js";
import type { Link } from "./link.js";
import { Pool } from "./pool.js";
import { SqlSession } from "./session.js";

/** The backend of every SQL engine. */
export class SqlBackend extends SqlExecutor implements Backend {
  private readonly pool: Pool<Link>;

  constructor(engine: Engine, where: string, tracer: Tracer) {
    super(engine, where, tracer);
    this.pool = new Pool(() => this.reach(engine.connect()), this.where, engine.pool);
  }

  private reach<T>(attempt: Promise<T>): Promise<T> {
    const context = { where: this.where, secrets: this.engine.secrets };
    return attempt.catch((error: unknown) => Promise.reject(toError(error, { kind: "connection" }, context)));
  }

  protected borrow(): Link | Promise<Link> {
    return this.pool.take() ?? this.pool.acquire();
  }

  protected giveBack(link: Link): void {
    this.pool.release(link);
  }

  async canTransact(): Promise<boolean> {
    return true;
  }

  begin(options: SessionOptions): Promise<Session> {
    const on = (link: Link): Promise<Session> =>
      new SqlSession(this.engine, this.where, this.tracer, link, options, () => this.giveBack(link)).begin();
    const borrowed = this.borrow();
    return borrowed instanceof Promise ? borrowed.then(on) : on(borrowed);
  }

  async lock(name: string): Promise<NamedLock> {
    const lock = await this.reach(this.engine.lock(name));
    return { attempt: () => this.reach(lock.attempt()), close: () => lock.close() };
  }

  async schema(): Promise<SchemaEditor> {
    // The first link tells the engine which server it has.
    this.giveBack(await this.borrow());
    return this.engine.schema();
  }

  close(): Promise<void> {
    return this.pool.close();
  }
}
