import { AsyncResource } from "node:async_hooks";
import type { Socket } from "node:net";
import type Mysql from "mysql2";
import { lazy, loadPackage } from "../../peers.js";
import { parseInstant } from "../../schema/temporal.js";
import { exactInteger } from "../decoders.js";
import type { Row } from "../description.js";
import { ARRIVAL_STEP, DEFAULT_ACQUIRE_TIMEOUT, type ServerOptions, STREAM_BATCH, type Statement } from "../driver.js";
import { type Link, type OnRows, type ResultMode, type SqlResult, script } from "../sql/link.js";
import { MARKS, replaceMarks } from "../sql/tokens.js";
import { exactCollation, type Server } from "./dialect.js";

/** The settings of a MySQL or MariaDB server. */
export interface MysqlOptions extends ServerOptions {
  /** False makes MariaDB find generated keys as MySQL has to, without RETURNING. */
  returning?: boolean;
}

type Done = (error: Mysql.QueryError | null, answer?: unknown, fields?: Mysql.FieldPacket[]) => void;

const client = lazy(() => loadPackage<typeof Mysql>("mysql2", "MySQL"));

// The server allows 16,382 prepared statements in all, and 151 connections, by default.
const MAX_PREPARED = 100;
const MAX_KEPT_BINDINGS = 20_000;
const MAX_BINDINGS = 65_535;
// Strict, so that nothing is cut short or guessed; and with backslash escapes, whatever the server's default.
const SQL_MODE =
  "STRICT_ALL_TABLES,ONLY_FULL_GROUP_BY,NO_ZERO_IN_DATE,NO_ZERO_DATE,ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION";
const TYPES = { timestamp: 7, bigint: 8, datetime: 12 };
const GONE = new Set([1053, 1152, 1927, 2006, 2013, 4031]);

export function isFatal(error: unknown): boolean {
  const { fatal, errno = 0 } = (error ?? {}) as { fatal?: boolean; errno?: number };
  return fatal === true || GONE.has(errno) || /closed state/.test(String(error));
}

function isLargerThan(limit: number, sql: string, bindings: readonly unknown[]): boolean {
  const size = (measure: (value: string | Uint8Array) => number): number =>
    bindings.reduce<number>(
      (sum, value) => sum + (typeof value === "string" || value instanceof Uint8Array ? measure(value) + 4 : 10),
      0,
    );
  // Counting bytes takes time, and a UTF-16 unit has at most three.
  if (3 * (sql.length + size(({ length }) => length)) < limit) return false;
  return Math.max(Buffer.byteLength(sql), size(Buffer.byteLength)) >= limit;
}

function toResult(rows: Row[], fields: Mysql.FieldPacket[], mode: ResultMode): SqlResult {
  if (mode === "rows") return { rows, count: rows.length };
  const convert = (value: unknown, i: number): unknown => {
    const type = fields[i]?.columnType;
    if (typeof value !== "string") return value;
    if (type === TYPES.bigint) return exactInteger(value);
    return type === TYPES.datetime || type === TYPES.timestamp ? (parseInstant(value) ?? value) : value;
  };
  return { rows: rows.map((row) => row.map(convert)), names: fields.map(({ name }) => name), count: rows.length };
}

/** A MySQL or MariaDB connection through mysql2. */
export class MysqlLink implements Link {
  inTransaction = false;
  spent = false;
  private maxPacket = Number.POSITIVE_INFINITY;
  /** A statement's callback is never called once its socket is destroyed. */
  private readonly pending = new Set<(error: Error) => void>();

  private constructor(private readonly connection: Mysql.Connection) {
    connection.on("error", (error) => this.fail(error));
    connection.on("end", () => {
      this.spent = true;
    });
  }

  static async open({ url, tls, pool, queryTimeout }: MysqlOptions, server: Server): Promise<MysqlLink> {
    const connection = client().createConnection({
      uri: url,
      ssl:
        tls === true
          ? { verifyIdentity: true }
          : tls
            ? { verifyIdentity: tls.rejectUnauthorized !== false, ...tls }
            : undefined,
      charset: "utf8mb4",
      rowsAsArray: true,
      dateStrings: true,
      jsonStrings: true,
      supportBigNumbers: true,
      maxPreparedStatements: MAX_PREPARED,
      connectTimeout: (pool?.acquireTimeout ?? DEFAULT_ACQUIRE_TIMEOUT) * 0.9,
    });
    const link = new MysqlLink(connection);
    try {
      const [version, maxPacket] = (await script(link, "SELECT VERSION(), @@max_allowed_packet")).rows[0] ?? [];
      link.maxPacket = Number(maxPacket);
      server.isMariaDb = /mariadb/i.test(String(version));
      server.isMysql = !server.isMariaDb;
      const settings = [
        `NAMES utf8mb4 COLLATE ${exactCollation(server)}`,
        "time_zone = '+00:00'",
        `sql_mode = '${SQL_MODE}'`,
      ];
      if (queryTimeout)
        settings.push(
          server.isMariaDb ? `max_statement_time = ${queryTimeout / 1000}` : `max_execution_time = ${queryTimeout}`,
        );
      await script(link, `SET ${settings.join(", ")}`);
      return link;
    } catch (error) {
      await link.close(true);
      throw error;
    }
  }

  private get socket(): Socket {
    return (this.connection as unknown as { stream: Socket }).stream;
  }

  private fail(error: Error): void {
    this.spent = true;
    for (const reject of this.pending) reject(Object.assign(error, { fatal: true }));
    this.pending.clear();
  }

  private start({ sql, bindings }: Statement, mode: ResultMode, done?: Done): Mysql.Query {
    // The server would hang up without a word.
    if (isLargerThan(this.maxPacket, sql, bindings))
      throw new Error(`it is larger than the server's max_allowed_packet of ${this.maxPacket} bytes`);
    if (mode === "script") return this.connection.query(sql, done);
    if (bindings.length <= MAX_BINDINGS) return this.connection.execute(sql, bindings as string[], done);
    // The protocol cannot bind more, so the client's own escaping writes them into the text.
    let next = 0;
    return this.connection.query(
      replaceMarks(sql, MARKS.mysql, () => this.connection.escape(bindings[next++] as string)),
      done,
    );
  }

  /** Reads row by row, so that the caller can work while the server does. */
  private gather(statement: Statement, onRows: NonNullable<OnRows>, done: Done): void {
    // Casts and constructors have to run in the context of the caller, not in that of the socket.
    const caller = new AsyncResource("EloquentRead");
    const rows: Row[] = [];
    let failure: Mysql.QueryError | null = null;
    this.start(statement, "rows")
      .on("result", (row: unknown) => {
        if (rows.push(row as Row) % ARRIVAL_STEP === 0) caller.runInAsyncScope(onRows, undefined, rows);
      })
      .on("error", (error: Mysql.QueryError) => {
        failure = error;
        done(error);
      })
      .on("end", () => failure || done(null, rows));
  }

  query(statement: Statement, mode: ResultMode, onRows?: OnRows): Promise<SqlResult> {
    return new Promise((resolve, reject) => {
      this.pending.add(reject);
      const done: Done = (error, answer, fields) => {
        this.pending.delete(reject);
        if (error) {
          if (isFatal(error)) this.spent = true;
          return reject(error);
        }
        if (statement.bindings.length > MAX_KEPT_BINDINGS) this.connection.unprepare(statement.sql);
        if (Array.isArray(answer)) return resolve(toResult(answer, fields ?? [], mode));
        const { affectedRows, insertId, info } = answer as Mysql.ResultSetHeader;
        const duplicates = info && /Duplicates: (\d+)/.exec(info)?.[1];
        resolve({
          rows: [],
          count: affectedRows,
          insertId: Number(insertId),
          duplicates: duplicates ? Number(duplicates) : undefined,
        });
      };
      try {
        if (onRows && mode === "rows") this.gather(statement, onRows, done);
        else this.start(statement, mode, done);
      } catch (error) {
        done(error as Mysql.QueryError);
      }
    });
  }

  async *stream(statement: Statement, mode: ResultMode): AsyncIterable<SqlResult> {
    let fields: Mysql.FieldPacket[] = [];
    let rows: Row[] = [];
    let isFinished = false;
    const source = this.start(statement, mode)
      .on("fields", (found: unknown) => {
        fields = found as Mysql.FieldPacket[];
      })
      .stream({ highWaterMark: STREAM_BATCH });
    const stop = (error: Error): void => void source.destroy(error);
    this.pending.add(stop);
    try {
      for await (const row of source) {
        if (rows.push(row as Row) < STREAM_BATCH) continue;
        yield toResult(rows, fields, mode);
        rows = [];
      }
      isFinished = true;
      if (rows.length > 0) yield toResult(rows, fields, mode);
    } finally {
      this.pending.delete(stop);
      // The protocol has no way to stop a result but to hang up.
      if (!isFinished) await this.close(true);
    }
  }

  setIdle(idle: boolean): void {
    if (idle) this.socket.unref();
    else this.socket.ref();
  }

  async close(force?: boolean): Promise<void> {
    if (force || this.spent) {
      this.connection.destroy();
      this.socket.destroy();
      return this.fail(new Error("the connection was closed"));
    }
    this.spent = true;
    this.socket.ref();
    await new Promise((resolve) => {
      this.pending.add(resolve);
      this.connection.end(resolve);
    });
  }
}
