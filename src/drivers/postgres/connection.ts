import type { ConnectionOptions } from "node:tls";
import type Pg from "pg";
import { UnsupportedError } from "../../errors.js";
import type { Statement } from "../driver.js";
import { Mutex } from "../mutex.js";
import { closeInTime, type DriverConnection, type ResultMode, type SqlResult } from "../sql/connection.js";
import { sendCancel } from "./cancel.js";
import type { ClientEvents, OpenClient, PostgresClient } from "./client.js";
import { PreparedStatements } from "./prepared.js";
import type { Setting } from "./session-settings.js";

export function isFatal(error: unknown): boolean {
  const { code, severity } = (error ?? {}) as { code?: string; severity?: string };
  if (severity === undefined)
    return /^(E|CONNECTION_)[A-Z_]+$/.test(code ?? "") || /terminated|not queryable|was closed/i.test(String(error));
  // The severity may be in the server's language.
  return severity === "FATAL" || severity === "PANIC" || /^(08|57P0|25P0[34])/.test(code ?? "");
}

/** A PostgreSQL connection, through either client. */
export class PostgresConnection implements DriverConnection {
  inTransaction = false;
  isBroken = false;
  onBroken: (() => void) | undefined;
  onNotification: ClientEvents["onNotification"] | undefined;
  /** Whether no pooler stands between it and the server. */
  isDirect = false;
  prepares = false;
  /** Whether a statement may be sent while others are under way. */
  pipelines = false;
  /** What a pooler would not keep for the session, so that each transaction or read has to set it. */
  localSettings: readonly Setting[] = [];
  readonly client: PostgresClient;
  private readonly prepared = new PreparedStatements();
  /** Without pipelining, the end of the last statement. */
  private readonly mutex = new Mutex();

  constructor(
    open: OpenClient,
    settings: Pg.ClientConfig,
    private readonly tls: ConnectionOptions | undefined,
  ) {
    this.client = open(settings, tls, {
      onBroken: () => this.markBroken(),
      onNotification: (channel, payload) => this.onNotification?.(channel, payload),
    });
  }

  private markBroken(): void {
    this.isBroken = true;
    this.onBroken?.();
  }

  get isRetired(): boolean {
    return this.isBroken || this.prepared.isFull;
  }

  query(statement: Statement, mode: ResultMode): Promise<SqlResult> {
    return this.pipelines ? this.send(statement, mode) : this.sendInTurn(statement, mode);
  }

  private async sendInTurn(statement: Statement, mode: ResultMode): Promise<SqlResult> {
    if (this.localSettings.length > 0) this.checkArrays(statement);
    return await this.mutex.run(() => this.send(statement, mode));
  }

  /** Values are read before a statement can set anything, and the server would take a null for the text "NULL". */
  private checkArrays({ bindings }: Statement): void {
    if (this.inTransaction || !this.localSettings.some(([name]) => name === "array_nulls")) return;
    if (bindings.some((value) => Array.isArray(value) && value.flat(6).some((item) => item === null)))
      throw new UnsupportedError(
        "With array_nulls off behind a pooler, an array that holds null needs a transaction().",
      );
  }

  private async send(statement: Statement, mode: ResultMode): Promise<SqlResult> {
    // The error of a stale plan would end a transaction.
    const prepared = this.prepares && !this.inTransaction ? this.prepared.prepare(statement, mode) : undefined;
    try {
      const result = await this.client.send(prepared?.sql ?? statement.sql, statement.bindings, mode, prepared?.name);
      if (prepared) prepared.hasRun = true;
      return result;
    } catch (error) {
      if (isFatal(error)) this.markBroken();
      else if (prepared && this.prepared.shouldRetry(statement, prepared, error)) return this.send(statement, mode);
      throw error;
    }
  }

  async hasOpenTransaction(): Promise<boolean> {
    return this.isBroken || this.client.hasOpenTransaction();
  }

  cancel(): Promise<void> {
    return sendCancel(this.client, this.tls);
  }

  setIdle(idle: boolean): void {
    if (idle) this.client.socket.unref();
    else this.client.socket.ref();
  }

  async close(force?: boolean): Promise<void> {
    const { client } = this;
    const isAbrupt = force || this.isBroken;
    this.markBroken();
    if (isAbrupt) client.destroy();
    else await closeInTime(client.end(), client.socket.ref());
  }
}
