import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import type Pg from "pg";
import type { ResultMode, SqlResult } from "../sql/connection.js";

/** What the server, or a pooler, told the client to name its connection by. */
export interface BackendKey {
  readonly processID: number;
  readonly secretKey: number;
}

/** One session through a client package. Its errors have the fields of the server's: `code`, `severity` and so on. */
export interface PostgresClient {
  /** Whether it takes a statement while another is running. */
  readonly pipelines: boolean;
  readonly host: string;
  readonly port: number;
  /** Both are known once a statement has been answered. */
  readonly key: BackendKey;
  readonly socket: Socket;
  connect(): Promise<unknown>;
  /** With a name, the statement is prepared, and the name is never given to another. */
  send(sql: string, values: readonly unknown[], mode: ResultMode, name: string | undefined): Promise<SqlResult>;
  /** Whether the last statement left a transaction open. */
  hasOpenTransaction(): Promise<boolean>;
  /** Says goodbye to the server. */
  end(): Promise<unknown>;
  /** Hangs up at once. */
  destroy(): void;
}

/** What a server says unasked. */
export interface ClientEvents {
  /** The connection is lost. */
  onBroken(): void;
  onNotification(channel: string, payload: string): void;
}

export type OpenClient = (
  settings: Pg.ClientConfig,
  tls: ConnectionOptions | undefined,
  events: ClientEvents,
) => PostgresClient;
