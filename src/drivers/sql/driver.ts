import { UnsupportedError } from "../../errors.js";
import type { Table } from "../ast.js";
import { abortable } from "../cancellation.js";
import type {
  Driver,
  FeedListener,
  NamedLock,
  SchemaEditor,
  Session,
  SessionOptions,
  StopListening,
  Tracer,
} from "../driver.js";
import { toError } from "../failures.js";
import type { ClientAdapter } from "./client-adapter.js";
import type { DriverConnection } from "./connection.js";
import { SqlExecutor } from "./executor.js";
import { Pool } from "./pool.js";
import { SqlSession } from "./session.js";

/** The driver of every SQL engine, over its client adapter. */
export class SqlDriver extends SqlExecutor implements Driver {
  private readonly pool: Pool<DriverConnection>;
  private readonly lockPool: Pool<DriverConnection>;
  private hasConnected = false;

  constructor(adapter: ClientAdapter, where: string, tracer: Tracer) {
    super(adapter, where, tracer);
    const connect = (): Promise<DriverConnection> =>
      this.reach(adapter.connect()).then((connection) => {
        this.hasConnected = true;
        return connection;
      });
    this.pool = new Pool(connect, where, adapter.pool);
    // A limit here would let callers that hold several locks wait for each other.
    this.lockPool = new Pool(connect, where, { ...adapter.pool, max: Number.POSITIVE_INFINITY });
  }

  private reach<T>(attempt: Promise<T>): Promise<T> {
    const context = { where: this.where, secrets: this.adapter.secrets };
    return attempt.catch((error: unknown) => Promise.reject(toError(error, { kind: "connection" }, context)));
  }

  protected acquire(): Promise<DriverConnection> {
    return abortable(this.pool.acquire(), (connection) => this.release(connection));
  }

  protected release(connection: DriverConnection): void {
    this.pool.release(connection);
  }

  protected retireConnections(): void {
    this.pool.retireAll();
    this.lockPool.retireAll();
  }

  pipelines(): boolean {
    return this.adapter.pipelines?.() ?? this.adapter.dialect.checksum !== undefined;
  }

  async canTransact(): Promise<boolean> {
    return true;
  }

  async begin(options: SessionOptions): Promise<Session> {
    const connection = await this.acquire();
    const pool = { release: () => this.release(connection), retireAll: () => this.retireConnections() };
    return new SqlSession(this.adapter, this.where, this.tracer, connection, options, pool).begin();
  }

  async lock(name: string, onLost: () => void): Promise<NamedLock> {
    const lock = await this.reach(Promise.resolve(this.adapter.lock(name, onLost, this.lockPool)));
    return { attempt: () => this.reach(lock.attempt()), close: () => lock.close() };
  }

  async listen(tables: readonly Table[], listener: FeedListener): Promise<StopListening> {
    if (!this.adapter.listen) throw new UnsupportedError(`Changes cannot be heard on ${this.where}.`);
    return this.reach(this.adapter.listen(tables, listener));
  }

  async schema(): Promise<SchemaEditor> {
    // The first connection tells the engine which server it has. Later, the caller's own transaction may hold the only one.
    if (!this.hasConnected) this.release(await this.acquire());
    return this.adapter.schema();
  }

  async close(): Promise<void> {
    // A lock that is held stays so until its work ends.
    await Promise.all([this.pool.close(), this.lockPool.close({ leavesBusy: true })]);
  }
}
