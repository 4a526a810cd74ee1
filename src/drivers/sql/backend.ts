import { abortable } from "../cancellation.js";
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
  private readonly lockPool: Pool<Link>;

  constructor(engine: Engine, where: string, tracer: Tracer) {
    super(engine, where, tracer);
    const connect = (): Promise<Link> => this.reach(engine.connect());
    this.pool = new Pool(connect, where, engine.pool);
    // A limit here would let callers that hold several locks wait for each other.
    this.lockPool = new Pool(connect, where, { ...engine.pool, max: Number.POSITIVE_INFINITY });
  }

  private reach<T>(attempt: Promise<T>): Promise<T> {
    const context = { where: this.where, secrets: this.engine.secrets };
    return attempt.catch((error: unknown) => Promise.reject(toError(error, { kind: "connection" }, context)));
  }

  protected borrow(): Link | Promise<Link> {
    return this.pool.take() ?? abortable(this.pool.acquire(), (link) => this.giveBack(link));
  }

  protected giveBack(link: Link): void {
    this.pool.release(link);
  }

  protected retireLinks(): void {
    this.pool.retireAll();
    this.lockPool.retireAll();
  }

  async canTransact(): Promise<boolean> {
    return true;
  }

  begin(options: SessionOptions): Promise<Session> {
    const on = (link: Link): Promise<Session> =>
      new SqlSession(this.engine, this.where, this.tracer, link, options, {
        release: () => this.giveBack(link),
        retireAll: () => this.retireLinks(),
      }).begin();
    const borrowed = this.borrow();
    return borrowed instanceof Promise ? borrowed.then(on) : on(borrowed);
  }

  async lock(name: string, onLost: () => void): Promise<NamedLock> {
    const lock = await this.reach(Promise.resolve(this.engine.lock(name, onLost, this.lockPool)));
    return { attempt: () => this.reach(lock.attempt()), close: () => lock.close() };
  }

  async schema(): Promise<SchemaEditor> {
    // The first link tells the engine which server it has.
    this.giveBack(await this.borrow());
    return this.engine.schema();
  }

  async close(): Promise<void> {
    // A lock that is held stays so until its work ends.
    await Promise.all([this.pool.close(), this.lockPool.close({ leavesBusy: true })]);
  }
}
