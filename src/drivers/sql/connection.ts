import type { Socket } from "node:net";
import type { Row } from "../ast.js";
import type { Statement } from "../driver.js";

export interface SqlResult {
  readonly rows: readonly Row[];
  readonly names?: readonly string[];
  /** Rows matched by a write. */
  readonly count: number;
  /** The client's last-insert id, where it reports one. */
  readonly insertId?: number;
  /** Rows of an insert that met a duplicate key, where `count` includes them. */
  readonly duplicates?: number;
  /** What the server says that it did. */
  readonly command?: string;
}

/**
 * - `rows`: values stay in the cheapest exact form, for decoders.
 * - `named`: the columns are unknown, so the client names and converts them.
 * - `mixed`: as `named`, but JSON stays text, because a model's JSON column is among them.
 * - `write`: only the counts matter.
 * - `script`: sent as it is, with no preparing.
 */
export type ResultMode = "rows" | "named" | "mixed" | "write" | "script";

/** One physical connection. */
export interface DriverConnection {
  query(statement: Statement, mode: ResultMode): Promise<SqlResult>;
  /** True where the client may not take several statements in one text. */
  readonly takesOneStatement?: boolean;
  /** True once it must not be handed out again. */
  readonly isRetired: boolean;
  /** True once it is known to have failed, so that nothing more reaches the server. */
  readonly isBroken?: boolean;
  onBroken?: () => void;
  /** Asks the server to stop the running statement, and resolves once it has heard. */
  cancel?(): Promise<void>;
  /** Whether the last statement left a transaction open on the server. `hasFailed` says how that statement ended. */
  hasOpenTransaction?(hasFailed: boolean): Promise<boolean>;
  /** Set by the driver while a transaction is open. */
  inTransaction: boolean;
  /** An idle connection must not keep the process alive. */
  setIdle?(idle: boolean): void;
  /** `force` drops the connection without waiting for a running statement. */
  close(force?: boolean): Promise<void>;
}

export function isWrite({ sql, width }: Statement): boolean {
  return width === undefined && !/^[\s(]*(SELECT|EXPLAIN|SHOW)\b/i.test(sql);
}

export function script(connection: DriverConnection, sql: string): Promise<SqlResult> {
  return connection.query({ sql, bindings: [] }, "script");
}

/** For BEGIN and COMMIT, which come too often to pay for what `script` does to name and convert rows. */
export function control(connection: DriverConnection, sql: string): Promise<SqlResult> {
  return connection.query({ sql, bindings: [] }, "write");
}

/** Signs in and sets a session up. On a failure, or when the server falls silent, the connection is closed. */
export async function setUpInTime<T>(
  connection: DriverConnection,
  timeout: number,
  setUp: () => Promise<T>,
): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no connection within a timeout of ${timeout} ms`)), timeout);
  });
  try {
    return await Promise.race([setUp(), late]);
  } catch (error) {
    await connection.close(true);
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

const CLOSE_TIMEOUT = 2000;

/** A polite goodbye waits for the server, which may never answer. */
export function closeInTime(closing: Promise<unknown>, socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      socket.destroy();
      resolve();
    };
    const timer = setTimeout(end, CLOSE_TIMEOUT);
    closing.then(end, end);
  });
}
