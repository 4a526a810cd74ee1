import type { LRUCache } from "lru-cache";
import { loadPackage } from "../../peers.js";
import type { Row } from "../ast.js";
import { exactInteger } from "../decoders.js";
import { STREAM_BATCH, type Statement } from "../driver.js";
import type { ResultMode, SqlResult } from "../sql/connection.js";
import type { SqliteConnection } from "./adapter.js";
import type { Snapshot } from "./snapshot.js";
import type { SyncClient, SyncStatement } from "./sync-clients.js";

const NO_ROWS: SqlResult = { rows: [], count: 0 };

function withExactIntegers(row: Row): Row {
  return row.map((value) => (typeof value === "bigint" ? exactInteger(value) : value));
}

/** A SQLite connection through a client that answers at once. */
export class SyncConnection implements SqliteConnection {
  inTransaction = false;
  private isClosed = false;
  private readonly prepared: LRUCache<string, SyncStatement>;

  constructor(
    private readonly client: SyncClient,
    private readonly snapshot?: Snapshot,
  ) {
    const { LRUCache: Cache } = loadPackage<typeof import("lru-cache")>("lru-cache", "SQLite");
    this.prepared = new Cache({ max: 500, maxSize: 4_000_000, sizeCalculation: (_, sql) => sql.length });
  }

  get isRetired(): boolean {
    return this.isClosed || this.snapshot?.isOutdated === true;
  }

  get isAutocommit(): boolean {
    return this.isClosed || !this.client.isInTransaction();
  }

  private prepare(sql: string, mode: ResultMode): SyncStatement {
    const isNamed = mode !== "rows" && mode !== "write";
    let statement = isNamed ? undefined : this.prepared.get(sql);
    if (statement) return statement;
    statement = this.client.prepare(sql, isNamed);
    if (!isNamed) this.prepared.set(sql, statement);
    return statement;
  }

  async query({ sql, bindings }: Statement, mode: ResultMode): Promise<SqlResult> {
    const statement = this.prepare(sql, mode);
    if (mode === "rows" || statement.reader) return this.result(statement, statement.all(bindings) as Row[], mode);
    const { changes, lastInsertRowid } = statement.run(bindings);
    return mode === "write"
      ? { rows: NO_ROWS.rows, count: Number(changes), insertId: Number(lastInsertRowid) }
      : NO_ROWS;
  }

  private result(statement: SyncStatement, rows: Row[], mode: ResultMode): SqlResult {
    if (mode === "rows") return { rows, count: 0 };
    return { rows: rows.map(withExactIntegers), names: statement.columns().map(({ name }) => name), count: 0 };
  }

  async *stream({ sql, bindings }: Statement, mode: ResultMode): AsyncIterable<SqlResult> {
    const statement = this.prepare(sql, mode);
    let rows: Row[] = [];
    for (const row of statement.iterate(bindings)) {
      if (rows.push(row as Row) < STREAM_BATCH) continue;
      yield this.result(statement, rows, mode);
      rows = [];
    }
    if (rows.length > 0) yield this.result(statement, rows, mode);
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    this.client.close();
  }
}
