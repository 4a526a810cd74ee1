import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import type Pg from "pg";
import type Postgres from "postgres";
import { lazy } from "../../builtins.js";
import { loadPackage } from "../../peers.js";
import type { Row } from "../ast.js";
import type { ResultMode, SqlResult } from "../sql/connection.js";
import type { BackendKey, ClientEvents, PostgresClient } from "./client.js";
import { asText, type Parser, parserFor } from "./parsers.js";

const postgres = lazy(() => {
  const loaded = loadPackage<typeof Postgres & { default?: typeof Postgres }>("postgres", 'client: "postgres"');
  return loaded.default ?? loaded;
});

/**
 * The server infers the type of an `unknown` parameter, as it does for one with none. But for those the client would first
 * ask the server, at the cost of a round trip.
 */
const UNKNOWN = 705;

/** Booleans and the narrow integers, which the client reads straight from the bytes. */
const READ_ALIKE = new Set([16, 21, 23]);

function toText(value: unknown): string {
  if (value instanceof Uint8Array) return `\\x${Buffer.from(value).toString("hex")}`;
  if (!Array.isArray(value)) return typeof value === "object" ? JSON.stringify(value) : String(value);
  return `{${value.map(toItem).join(",")}}`;
}

function toItem(value: unknown): string {
  if (value === null) return "NULL";
  const text = typeof value === "string" ? value : toText(value);
  if (typeof value === "number" || typeof value === "boolean" || Array.isArray(value)) return text;
  return `"${text.includes('"') || text.includes("\\") ? text.replace(/["\\]/g, "\\$&") : text}"`;
}

function parsersFor(mode: ResultMode): (column: Postgres.Column<string>) => Parser | undefined {
  return ({ type, parser }) => {
    const own = READ_ALIKE.has(type) ? undefined : parserFor(mode, type);
    return own === asText ? undefined : (own ?? (parser as Parser | undefined));
  };
}

const PARSERS = {
  rows: parsersFor("rows"),
  write: parsersFor("rows"),
  mixed: parsersFor("mixed"),
  named: parsersFor("named"),
  script: parsersFor("script"),
};

/** Version 3 takes no parsers for one query, so it hands over the bytes. */
function parseInPlace(rows: Postgres.RowList<unknown[][]>, mode: ResultMode): void {
  const parsers = (rows.columns ?? []).map((column) => PARSERS[mode](column as never) ?? asText);
  for (const row of rows)
    for (const [i, parse] of parsers.entries()) row[i] = row[i] === null ? null : parse(String(row[i]));
}

/** A session through postgres.js, whose own pool is kept to this one connection. */
export class PostgresJsClient implements PostgresClient {
  readonly pipelines = true;
  readonly host: string;
  readonly port: number;
  key: BackendKey = { processID: 0, secretKey: 0 };
  declare socket: Socket;
  private readonly sql: Postgres.Sql;
  /** The client does not say whether a transaction is open, so the server is asked when one may be. */
  private mayBeInTransaction = false;

  constructor(
    settings: Pg.ClientConfig,
    tls: ConnectionOptions | undefined,
    { onBroken, onNotification }: ClientEvents,
  ) {
    const { host, port, user, database, password, options = process.env.PGOPTIONS } = settings;
    const { statement_timeout, lock_timeout, idle_in_transaction_session_timeout } = settings;
    const application_name = settings.application_name ?? process.env.PGAPPNAME ?? settings.fallback_application_name;
    const startUp = { options, application_name, statement_timeout, lock_timeout, idle_in_transaction_session_timeout };
    this.host = host || process.env.PGHOST || "localhost";
    this.port = port || Number(process.env.PGPORT) || 5432;
    this.sql = postgres()({
      host: [this.host],
      port: [this.port],
      user,
      database,
      password,
      ssl: tls ?? false,
      channel_binding: settings.enableChannelBinding ? "prefer" : "disable",
      connection: Object.fromEntries(Object.entries(startUp).filter(([, value]) => value !== undefined)),
      max: 1,
      prepare: true,
      max_lifetime: null,
      idle_timeout: null,
      connect_timeout: 0,
      fetch_types: false,
      socket: () => this.openSocket(),
      onnotice() {},
      onclose: onBroken,
      onnotify: onNotification,
    } as Postgres.Options<Record<string, never>>);
  }

  /** The client would replace a lost connection unasked, with none of the session's settings or its transaction. */
  private async openSocket(): Promise<Socket> {
    if (this.socket) throw Object.assign(new Error("the connection was closed"), { code: "ECONNRESET" });
    const { host, port } = this;
    const address = host.startsWith("/") ? { path: `${host}/.s.PGSQL.${port}` } : { host, port };
    this.socket = connect({ ...address, noDelay: true, keepAlive: true, keepAliveInitialDelay: 10_000 });
    await once(this.socket, "connect");
    return this.socket;
  }

  /** The first statement connects. */
  async connect(): Promise<void> {}

  async send(text: string, values: readonly unknown[], mode: ResultMode, name: string | undefined): Promise<SqlResult> {
    const { sql } = this;
    this.mayBeInTransaction ||= (mode === "script" || mode === "named") && /\b(BEGIN|START)\b/i.test(text);
    const parameters = values.map((value) => sql.typed(value === null ? null : toText(value), UNKNOWN));
    const options = { prepare: name !== undefined, simple: name === undefined && values.length === 0 };
    // The client knows a prepared statement by its text, and a new name has to make a new one.
    const query = sql.unsafe(name ? `${text} /* ${name} */` : text, parameters, options);
    const isModern = "parsers" in query;
    const answer = await (isModern
      ? query.values().parsers(PARSERS[mode] as never)
      : (query as Postgres.PendingQuery<never>).raw());
    // A script of several statements answers for each, and the last one counts.
    const rows = (answer.command === undefined ? answer.at(-1) : answer) as typeof answer;
    if (!isModern) parseInPlace(rows as never, mode);
    if (this.key.processID === 0) this.key = { processID: rows.state.pid, secretKey: rows.state.secret };
    const names = mode === "rows" || mode === "write" ? undefined : (rows.columns ?? []).map(({ name }) => name);
    return { rows: rows as readonly Row[], count: rows.count ?? 0, command: rows.command, names };
  }

  async hasOpenTransaction(): Promise<boolean> {
    if (!this.mayBeInTransaction) return false;
    this.mayBeInTransaction = false;
    const [[isLater] = []] = await this.sql.unsafe("SELECT now() != statement_timestamp()").values();
    return isLater === true;
  }

  end(): Promise<unknown> {
    return this.sql.end();
  }

  destroy(): void {
    this.socket?.destroy();
    void this.sql.end({ timeout: 0 }).catch(() => {});
  }
}
