import { pathToFileURL } from "node:url";
import type Sqlite3 from "sqlite3";
import { DataError } from "../../errors.js";
import { loadPackage } from "../../peers.js";
import type { Values } from "../../schema/data.js";
import { STREAM_BATCH, type Statement } from "../driver.js";
import type { ResultMode, SqlResult } from "../sql/connection.js";
import type { SqliteConnection } from "./adapter.js";
import { checkIsOneStatement } from "./one-statement.js";
import type { Snapshot } from "./snapshot.js";

type Callback<T> = (error: Error | null, value?: T) => void;

function call<T>(start: (done: Callback<T>) => void): Promise<T> {
  return new Promise((resolve, reject) => start((error, value) => (error ? reject(error) : resolve(value as T))));
}

function parameters(bindings: readonly unknown[]): unknown[] {
  return bindings.map((value) => (typeof value === "bigint" ? String(value) : value));
}

// This client gives rows only as objects, which merge columns of one name and move numeric names to the front.
function positional({ sql, width }: Statement, mode: ResultMode): string {
  if (mode !== "rows" || !width) return sql;
  return `WITH eloquent_rows(${Array.from({ length: width }, (_, i) => `c${i}`).join(", ")}) AS (${sql}) SELECT * FROM eloquent_rows`;
}

function toResult(records: Values[], mode: ResultMode): SqlResult {
  const rows = records.map((record) => Object.values(record));
  if (mode === "rows") return { rows, count: 0 };
  if (
    rows.some((row) =>
      row.some(
        (value) => Number.isInteger(value) && !Number.isSafeInteger(value) && Math.abs(value as number) <= 2 ** 63,
      ),
    )
  ) {
    throw new DataError(
      "The sqlite3 client cannot read an integer past 2^53 exactly. Select it with CAST(… AS TEXT), or through a model.",
    );
  }
  return { rows, names: Object.keys(records[0] ?? {}), count: 0 };
}

/** A SQLite connection through the sqlite3 package. */
export class Sqlite3Connection implements SqliteConnection {
  inTransaction = false;
  private isClosed = false;
  /** This client cannot tell. */
  readonly isAutocommit = undefined;

  private constructor(
    private readonly database: Sqlite3.Database,
    private readonly snapshot: Snapshot | undefined,
  ) {}

  get isRetired(): boolean {
    return this.isClosed || this.snapshot?.isOutdated === true;
  }

  static async open(path: string, busyTimeout: number, snapshot?: Snapshot): Promise<Sqlite3Connection> {
    const { Database, OPEN_READONLY, OPEN_URI } = loadPackage<typeof Sqlite3>(
      "sqlite3",
      'SQLite with client: "sqlite3"',
    );
    const database = await call<Sqlite3.Database>((done) => {
      const opened: Sqlite3.Database = snapshot
        ? new Database(`${pathToFileURL(path)}?immutable=1`, OPEN_READONLY | OPEN_URI, (error) => done(error, opened))
        : new Database(path, (error) => done(error, opened));
    });
    database.configure("busyTimeout", busyTimeout);
    // Statements of one transaction must run in the order they were sent.
    database.serialize();
    return new Sqlite3Connection(database, snapshot);
  }

  async query(statement: Statement, mode: ResultMode): Promise<SqlResult> {
    checkIsOneStatement(statement.sql);
    const values = parameters(statement.bindings);
    if (mode !== "write")
      return toResult(
        await call<Values[]>((done) => this.database.all(positional(statement, mode), values, done)),
        mode,
      );
    return call((done) =>
      this.database.run(statement.sql, values, function (error) {
        done(error, { rows: [], count: this.changes, insertId: this.lastID });
      }),
    );
  }

  async *stream(source: Statement, mode: ResultMode): AsyncIterable<SqlResult> {
    const statement = await call<Sqlite3.Statement>((done) => {
      const prepared: Sqlite3.Statement = this.database.prepare(
        positional(source, mode),
        parameters(source.bindings),
        (error) => done(error, prepared),
      );
    });
    try {
      for (let isDone = false; !isDone; ) {
        const records: Values[] = [];
        while (!isDone && records.length < STREAM_BATCH) {
          const record = await call<Values | undefined>((done) => statement.get(done));
          if (record) records.push(record);
          else isDone = true;
        }
        if (records.length > 0) yield toResult(records, mode);
      }
    } finally {
      await call((done) => statement.finalize(() => done(null)));
    }
  }

  async cancel(): Promise<void> {
    this.database.interrupt();
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    await call((done) => this.database.close(done));
  }
}
