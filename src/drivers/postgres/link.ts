import type { Socket } from "node:net";
import type Pg from "pg";
import { lazy, loadPackage } from "../../peers.js";
import { parseInstant } from "../../schema/temporal.js";
import { exactInteger } from "../decoders.js";
import { DEFAULT_ACQUIRE_TIMEOUT, type ServerOptions, type Statement } from "../driver.js";
import { type Link, type ResultMode, type SqlResult, script } from "../sql/link.js";
import { withOpening } from "./opening.js";

/** The settings of a PostgreSQL server. */
export interface PostgresOptions extends ServerOptions {
  /** Whether statements are prepared by name. Default: yes, unless a pooler such as PgBouncer is detected. */
  prepare?: boolean;
}

type Parser = (text: string) => unknown;

const client = lazy(() => loadPackage<typeof Pg>("pg", "PostgreSQL"));
const asText: Parser = (text) => text;
const asInstant: Parser = (text) => parseInstant(text) ?? text;

// Keyed by type id. These are ours alone: an application may have changed the client's global parsers.
const EXACT: Record<number, Parser> = {
  16: (text) => text === "t",
  17: (text) => Buffer.from(text.slice(2), "hex"),
  21: Number,
  23: Number,
  700: Number,
  701: Number,
};
const CONVERTED: Record<number, Parser> = {
  ...EXACT,
  20: exactInteger,
  1082: asText,
  1114: asInstant,
  1184: asInstant,
  1700: asText,
};
const FOR_DECODERS = { getTypeParser: (id: number): Parser => EXACT[id] ?? asText };
const BESIDE_DECODERS = {
  getTypeParser: (id: number): Parser => (id === 114 || id === 3802 ? asText : FOR_USERS.getTypeParser(id)),
};
const FOR_USERS = { getTypeParser: (id: number): Parser => CONVERTED[id] ?? client().types.getTypeParser(id) };

/** A link that has prepared this many statements is replaced, which frees them all. */
const MAX_PREPARED = 500;
const MAX_PREPARED_LENGTH = 10_000;
/** What a prepared statement can fail with after its table was altered. */
const STALE_PLAN = new Set(["0A000", "26000", "42883", "42804", "22P02", "22003"]);

export function isFatal(error: unknown): boolean {
  const { code, severity } = (error ?? {}) as { code?: string; severity?: string };
  if (severity === undefined)
    return /^E[A-Z_]+$/.test(code ?? "") || /terminated|not queryable|was closed/i.test(String(error));
  return severity === "FATAL" || severity === "PANIC" || /^(08|57P0)/.test(code ?? "");
}

interface Turn {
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
export class PostgresLink implements Link {
  inTransaction = false;
  private isBroken = false;
  private prepares = false;
  private preparedCount = 0;
  /** A BEGIN that the server has not yet confirmed. No statement is sent without it. */
  private opening: string | undefined;
  private readonly names = new Map<string, string>();
  /** Newer clients refuse a statement while another is running. */
  private readonly turns: Turn[] = [];

  private constructor(private readonly client: Pg.Client) {
    client.on("error", () => {
      this.isBroken = true;
    });
  }

  static async open({ url, tls, pool, prepare, queryTimeout }: PostgresOptions): Promise<PostgresLink> {
    const connectionTimeoutMillis = (pool?.acquireTimeout ?? DEFAULT_ACQUIRE_TIMEOUT) * 0.9;
    const connection = new (client().Client)({
      connectionString: url,
      ssl: tls,
      keepAlive: true,
      connectionTimeoutMillis,
    });
    const link = new PostgresLink(connection);
    try {
      await connection.connect();
      const { rows } = await script(link, "SELECT pg_backend_pid(), current_setting('DateStyle')");
      // A pooler announces a process id of its own, and keeps no session state for us.
      const isDirect = rows[0]?.[0] === (connection as unknown as { processID: number }).processID;
      link.prepares = prepare ?? isDirect;
      if (!String(rows[0]?.[1]).startsWith("ISO")) await script(link, "SET DateStyle = ISO");
      if (isDirect && queryTimeout) await script(link, `SET statement_timeout = ${queryTimeout}`);
      return link;
    } catch (error) {
      await link.close(true);
      throw error;
    }
  }

  get spent(): boolean {
    return this.isBroken || this.preparedCount >= MAX_PREPARED;
  }

  private get socket(): Socket {
    return this.client.connection.stream as Socket;
  }

  /** Saves a round trip: the BEGIN goes with the first statement. */
  begin(sql: string): void {
    this.opening = sql;
  }

  query(statement: Statement, mode: ResultMode): Promise<SqlResult> {
    return new Promise((resolve, reject) => {
      if (this.turns.push({ statement, mode, resolve, reject }) === 1) this.send();
    });
  }

  /**
   * The error of a stale plan ends a transaction, so only its first statement could be tried again. A prepared write
   * keeps its parameters' types after an ALTER TABLE, and would silently store "007" as "7".
   */
  private isWorthPreparing(sql: string): boolean {
    const isRepeatable = !this.inTransaction || this.opening !== undefined;
    return this.prepares && isRepeatable && sql.length < MAX_PREPARED_LENGTH && sql.startsWith("SELECT");
  }

  /** Prepares the statement anew, in a new transaction if it was the first of one. */
  private sendAgain(sql: string, opening: string | undefined): void {
    this.names.delete(sql);
    this.opening = opening;
    // If this fails, so does the BEGIN after it.
    if (opening) this.client.query("ROLLBACK", () => this.send());
    else this.send();
  }

  /** Sends the first statement that is waiting, and then the next. */
  private send(): void {
    const { statement, mode, resolve, reject } = this.turns[0] as Turn;
    const { sql, bindings } = statement;
    const { opening } = this;
    const isNamed = mode !== "rows" && mode !== "write";
    const prepares = mode === "rows" && this.isWorthPreparing(sql);
    const known = prepares ? this.names.get(sql) : undefined;
    const name = known ?? (prepares ? `eloquent_${this.preparedCount++}` : undefined);
    let isAnswered = false;
    const done = (error: Error | null | undefined, answer: Pg.QueryResult): void => {
      // The client calls back twice for a value that it cannot send.
      if (isAnswered) return;
      isAnswered = true;
      if (error && isFatal(error)) this.isBroken = true;
      const isStale = known && error && STALE_PLAN.has(String((error as { code?: string }).code));
      if (isStale) {
        this.sendAgain(sql, opening);
        return;
      }
      this.turns.shift();
      if (this.turns.length > 0) this.send();
      if (error) reject(error);
      else {
        if (name && !known) this.names.set(sql, name);
        resolve(toResult(answer, isNamed));
      }
    };
    const opened = (): void => {
      this.opening = undefined;
    };
    const types = (mode === "mixed" ? BESIDE_DECODERS : isNamed ? FOR_USERS : FOR_DECODERS) as Pg.CustomTypesConfig;
    // The client copies a config object slowly, and a statement that gives no rows needs none.
    const config = mode === "write" ? sql : { name, text: sql, rowMode: "array", types };
    if (!opening) this.client.query(config as string, bindings as unknown[], done);
    else if (name || bindings.length > 0)
      this.client.query(withOpening(new (client().Query)(config, bindings as unknown[], done), opening, opened));
    else {
      // Plain text goes by the simple protocol, which cannot share a round trip.
      this.client.query(opening, (error, answer) => {
        if (error) return done(error, answer);
        opened();
        this.send();
      });
    }
  }

  setIdle(idle: boolean): void {
    if (idle) this.socket.unref();
    else this.socket.ref();
  }

  async close(force?: boolean): Promise<void> {
    const isAbrupt = force || this.isBroken;
    this.isBroken = true;
    this.socket.ref();
    if (isAbrupt) this.socket.destroy();
    else await this.client.end();
  }
}
