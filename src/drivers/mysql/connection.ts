import type { Socket } from "node:net";
import type Mysql from "mysql2";
import { parseInstant } from "../../schema/temporal.js";
import type { Row } from "../ast.js";
import { exactInteger } from "../decoders.js";
import { STREAM_BATCH, type Statement } from "../driver.js";
import { closeInTime, type DriverConnection, type ResultMode, type SqlResult, script } from "../sql/connection.js";
import { MARKS, replaceMarks } from "../sql/tokens.js";
import type { SessionFacts } from "./session-settings.js";

type Done = (error: Mysql.QueryError | null, answer?: unknown, fields?: Mysql.FieldPacket[]) => void;

const MAX_KEPT_BINDINGS = 20_000;
const MAX_BINDINGS = 65_535;
const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;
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
export class MysqlConnection implements DriverConnection {
  inTransaction = false;
  isRetired = false;
  isBroken = false;
  onBroken: (() => void) | undefined;
  session: SessionFacts = { id: 0n, server: "", maxPacket: Number.POSITIVE_INFINITY, readOnly: "" };
  /** The server's flags after the last statement that gave no rows. */
  private status = AUTOCOMMIT;
  /** A statement's callback is never called once its socket is destroyed. */
  private readonly pending = new Set<(error: Error) => void>();

  constructor(
    private readonly client: Mysql.Connection,
    private readonly openAnother: () => Promise<MysqlConnection>,
  ) {
    client.on("error", (error) => this.fail(error));
    client.on("end", () => this.markBroken());
  }

  private markBroken(): void {
    this.isRetired = this.isBroken = true;
    this.onBroken?.();
  }

  private get socket(): Socket {
    return (this.client as unknown as { stream: Socket }).stream;
  }

  private fail(error: Error): void {
    this.markBroken();
    for (const reject of this.pending) reject(Object.assign(error, { fatal: true }));
    this.pending.clear();
  }

  private start({ sql, bindings }: Statement, mode: ResultMode, done?: Done): Mysql.Query {
    // The server would hang up without a word.
    if (isLargerThan(this.session.maxPacket, sql, bindings))
      throw new Error(`it is larger than the server's max_allowed_packet of ${this.session.maxPacket} bytes`);
    if (mode === "script") return this.client.query(sql, done);
    if (bindings.length <= MAX_BINDINGS) return this.client.execute(sql, bindings as string[], done);
    // The protocol cannot bind more, so the client's own escaping writes them into the text.
    let next = 0;
    return this.client.query(
      replaceMarks(sql, MARKS.mysql, () => this.client.escape(bindings[next++] as string)),
      done,
    );
  }

  /** A procedure or a script gives a list of answers, each rows or a status. The last rows count. */
  private lastRows(answer: unknown[], fields: unknown[], mode: ResultMode): SqlResult {
    if (fields.length === 0 || (fields[0] !== undefined && !Array.isArray(fields[0])))
      return toResult(answer as Row[], fields as Mysql.FieldPacket[], mode);
    const header = answer.findLast((part) => !Array.isArray(part)) as Mysql.ResultSetHeader | undefined;
    if (header) this.status = header.serverStatus;
    const last = answer.findLastIndex(Array.isArray);
    return toResult((answer[last] ?? []) as Row[], (fields[last] ?? []) as Mysql.FieldPacket[], mode);
  }

  async hasOpenTransaction(hasFailed: boolean): Promise<boolean> {
    // An error carries no flags.
    if (hasFailed) await script(this, "DO 0");
    return (this.status & (IN_TRANSACTION | AUTOCOMMIT)) !== AUTOCOMMIT;
  }

  async cancel(): Promise<void> {
    const other = await this.openAnother();
    try {
      // On another server, that number would be a stranger's session.
      if (other.session.server === this.session.server) await script(other, `KILL QUERY ${this.session.id}`);
    } finally {
      void other.close();
    }
  }

  query(statement: Statement, mode: ResultMode): Promise<SqlResult> {
    return new Promise((resolve, reject) => {
      this.pending.add(reject);
      const done: Done = (error, answer, fields) => {
        this.pending.delete(reject);
        if (error) {
          if (isFatal(error)) this.markBroken();
          return reject(error);
        }
        if (statement.bindings.length > MAX_KEPT_BINDINGS) this.client.unprepare(statement.sql);
        if (Array.isArray(answer)) return resolve(this.lastRows(answer, fields ?? [], mode));
        const { affectedRows, insertId, info, serverStatus } = answer as Mysql.ResultSetHeader;
        this.status = serverStatus;
        const duplicates = info && /Duplicates: (\d+)/.exec(info)?.[1];
        resolve({
          rows: [],
          count: affectedRows,
          insertId: Number(insertId),
          duplicates: duplicates ? Number(duplicates) : undefined,
        });
      };
      try {
        this.start(statement, mode, done);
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
    if (force || this.isRetired) {
      this.client.destroy();
      this.socket.destroy();
      return this.fail(new Error("the connection was closed"));
    }
    this.isRetired = true;
    this.socket.ref();
    const ending = new Promise((resolve) => {
      this.pending.add(resolve);
      this.client.end(resolve);
    });
    await closeInTime(ending, this.socket);
  }
}
