import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import type Pg from "pg";
import { UnsupportedError } from "../../errors.js";
import type { Statement } from "../driver.js";
import { closeInTime, type DriverConnection, type ResultMode, type SqlResult } from "../sql/connection.js";
import { sendCancel } from "./cancel.js";
import { parsersFor } from "./parsers.js";
import type { Setting } from "./session-settings.js";

/** A connection that has prepared this many statements is replaced, which frees them all. */
const MAX_PREPARED = 500;
const MAX_PREPARED_LENGTH = 10_000;
/** What a prepared statement can fail with after its table was altered. */
const STALE_PLAN = new Set(["0A000", "26000", "42883", "42804", "22P02", "22003"]);

export function isFatal(error: unknown): boolean {
  const { code, severity } = (error ?? {}) as { code?: string; severity?: string };
  if (severity === undefined)
    return /^E[A-Z_]+$/.test(code ?? "") || /terminated|not queryable|was closed/i.test(String(error));
  // The severity may be in the server's language.
  return severity === "FATAL" || severity === "PANIC" || /^(08|57P0|25P0[34])/.test(code ?? "");
}

interface QueuedStatement {
  readonly statement: Statement;
  readonly mode: ResultMode;
  resolve(result: SqlResult): void;
  reject(error: unknown): void;
}

/** A script of several statements answers for each, and the last one counts. */
function toResult(answer: Pg.QueryResult | Pg.QueryResult[], isNamed: boolean): SqlResult {
  const { rows, rowCount, fields, command } = Array.isArray(answer) ? (answer.at(-1) as Pg.QueryResult) : answer;
  return { rows, count: rowCount ?? 0, command, names: isNamed ? fields.map((field) => field.name) : undefined };
}

/** A PostgreSQL connection through pg. */
export class PostgresConnection implements DriverConnection {
  inTransaction = false;
  isBroken = false;
  onBroken: (() => void) | undefined;
  prepares = false;
  /** What a pooler would not keep for the session, so that each transaction or read has to set it. */
  localSettings: readonly Setting[] = [];
  private preparedCount = 0;
  private readonly names = new Map<string, string>();
  /** Newer clients refuse a statement while another is running. */
  private readonly queue: QueuedStatement[] = [];
  /** The server's last word on its transaction. Undefined between an error and the word that follows it. */
  private status: string | undefined;
  private onStatus: (() => void) | undefined;

  constructor(
    private readonly client: Pg.Client,
    private readonly tls: ConnectionOptions | undefined,
  ) {
    client.on("error", () => this.markBroken());
    // Ahead of the client's own listener, which calls a statement's callback.
    client.connection.prependListener("readyForQuery", ({ status }: { status: string }) => {
      this.status = status;
      this.onStatus?.();
    });
  }

  private markBroken(): void {
    this.isBroken = true;
    this.onStatus?.();
    this.onBroken?.();
  }

  get isRetired(): boolean {
    return this.isBroken || this.preparedCount >= MAX_PREPARED;
  }

  private get socket(): Socket {
    return this.client.connection.stream as Socket;
  }

  query(statement: Statement, mode: ResultMode): Promise<SqlResult> {
    return new Promise((resolve, reject) => {
      if (this.localSettings.length > 0) this.checkArrays(statement);
      if (this.queue.push({ statement, mode, resolve, reject }) === 1) this.send();
    });
  }

  /** Values are read before a statement can set anything, and the server would take a null for the text "NULL". */
  private checkArrays({ bindings }: Statement): void {
    if (this.inTransaction || !this.localSettings.some(([name]) => name === "array_nulls")) return;
    if (bindings.some((value) => Array.isArray(value) && value.flat(6).some((item) => item === null)))
      throw new UnsupportedError(
        "With array_nulls off behind a pooler, an array that holds null needs a transaction().",
      );
  }

  /**
   * The error of a stale plan would end a transaction. A prepared write keeps its parameters' types after an
   * ALTER TABLE, and would silently store "007" as "7".
   */
  private isWorthPreparing(sql: string): boolean {
    return this.prepares && !this.inTransaction && sql.length < MAX_PREPARED_LENGTH && sql.startsWith("SELECT");
  }

  /** Sends the first statement that is waiting, and then the next. */
  private send(): void {
    const { statement, mode, resolve, reject } = this.queue[0] as QueuedStatement;
    const { sql, bindings } = statement;
    const prepares = mode === "rows" && this.isWorthPreparing(sql);
    const known = prepares ? this.names.get(sql) : undefined;
    const name = known ?? (prepares ? `eloquent_${this.preparedCount++}` : undefined);
    let isAnswered = false;
    const done = (error: Error | null | undefined, answer: Pg.QueryResult): void => {
      // The client calls back twice for a value that it cannot send.
      if (isAnswered) return;
      isAnswered = true;
      if (error && "severity" in error) this.status = undefined;
      if (error && isFatal(error)) this.markBroken();
      if (known && error && STALE_PLAN.has(String((error as { code?: string }).code))) {
        this.names.delete(sql);
        this.send();
        return;
      }
      this.queue.shift();
      if (this.queue.length > 0) this.send();
      if (error) reject(error);
      else {
        if (name && !known) this.names.set(sql, name);
        resolve(toResult(answer, mode !== "rows" && mode !== "write"));
      }
    };
    // The client copies a config object slowly, and a statement that gives no rows needs none.
    const config = mode === "write" ? sql : { name, text: sql, rowMode: "array", types: parsersFor(mode) };
    this.client.query(config as string, bindings as unknown[], done);
  }

  async hasOpenTransaction(): Promise<boolean> {
    if (this.status === undefined && !this.isBroken) {
      await new Promise<void>((resolve) => {
        this.onStatus = resolve;
      });
      this.onStatus = undefined;
    }
    return this.status !== "I";
  }

  cancel(): Promise<void> {
    return sendCancel(this.client, this.tls);
  }

  setIdle(idle: boolean): void {
    if (idle) this.socket.unref();
    else this.socket.ref();
  }

  async close(force?: boolean): Promise<void> {
    const isAbrupt = force || this.isBroken;
    this.markBroken();
    this.socket.ref();
    if (isAbrupt) this.socket.destroy();
    else await closeInTime(this.client.end(), this.socket);
  }
}
