import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import type Pg from "pg";
import { lazy } from "../../builtins.js";
import { loadPackage } from "../../peers.js";
import type { ResultMode, SqlResult } from "../sql/connection.js";
import type { BackendKey, ClientEvents, PostgresClient } from "./client.js";
import { type Parser, parserFor } from "./parsers.js";

const pg = lazy(() => loadPackage<typeof Pg>("pg", "PostgreSQL"));

/** The client reads any other `IntervalStyle` than the default as an interval of zero, so those stay text. */
function asInterval(text: string): unknown {
  return /^[@P]|^[+-]?\d+(-\d| [+-]?\d|$)/.test(text) ? text : pg().types.getTypeParser(1186)(text);
}

function typesFor(mode: ResultMode): { getTypeParser(id: number): Parser } {
  return { getTypeParser: (id) => parserFor(mode, id) ?? (id === 1186 ? asInterval : pg().types.getTypeParser(id)) };
}

const TYPES = {
  rows: typesFor("rows"),
  mixed: typesFor("mixed"),
  named: typesFor("named"),
  script: typesFor("script"),
};

/** A script of several statements answers for each, and the last one counts. */
function toResult(answer: Pg.QueryResult | Pg.QueryResult[], isNamed: boolean): SqlResult {
  const { rows, rowCount, fields, command } = Array.isArray(answer) ? (answer.at(-1) as Pg.QueryResult) : answer;
  return { rows, count: rowCount ?? 0, command, names: isNamed ? fields.map((field) => field.name) : undefined };
}

/** A session through node-postgres. */
export class PgClient implements PostgresClient {
  private readonly client: Pg.Client;
  /** The server's last word on its transaction. Undefined between an error and the word that follows it. */
  private status: string | undefined;
  private onStatus: (() => void) | undefined;

  constructor(
    settings: Pg.ClientConfig,
    tls: ConnectionOptions | undefined,
    { onBroken, onNotification }: ClientEvents,
  ) {
    // The client hides `key` on the object that it is given. Older ones pass over `pipeline`.
    this.client = new (pg().Client)({ ...settings, ssl: tls ? { ...tls } : false, pipeline: true });
    const hear = (status: string): void => {
      this.status = status;
      this.onStatus?.();
    };
    this.client.on("error", () => {
      hear("lost");
      onBroken();
    });
    this.client.on("notification", ({ channel, payload = "" }) => onNotification(channel, payload));
    // Ahead of the client's own listener, which calls a statement's callback.
    this.client.connection.prependListener("readyForQuery", ({ status }: { status: string }) => hear(status));
  }

  get pipelines(): boolean {
    return this.client.pipeline === true;
  }

  get host(): string {
    return this.client.host;
  }

  get port(): number {
    return this.client.port;
  }

  get key(): BackendKey {
    return this.client as unknown as BackendKey;
  }

  get socket(): Socket {
    return this.client.connection.stream as Socket;
  }

  connect(): Promise<unknown> {
    return this.client.connect();
  }

  send(sql: string, values: readonly unknown[], mode: ResultMode, name: string | undefined): Promise<SqlResult> {
    // The client copies a config object slowly, and a plain write needs none.
    const config =
      mode === "write" && !name
        ? sql
        : { name, text: sql, rowMode: "array", types: TYPES[mode === "write" ? "rows" : mode] };
    return new Promise((resolve, reject) => {
      this.client.query(config as string, values as unknown[], (error, answer) => {
        if (!error) return resolve(toResult(answer, mode !== "rows" && mode !== "write"));
        if ("severity" in error) this.status = undefined;
        reject(error);
      });
    });
  }

  async hasOpenTransaction(): Promise<boolean> {
    if (this.status === undefined) {
      await new Promise<void>((resolve) => {
        this.onStatus = resolve;
      });
      this.onStatus = undefined;
    }
    return this.status !== "I";
  }

  end(): Promise<unknown> {
    return this.client.end();
  }

  destroy(): void {
    this.socket.destroy();
  }
}
