import type Database from "better-sqlite3";
import type { LRUCache } from "lru-cache";
import { ConfigurationError, messageOf } from "../../errors.js";
import { loadPackage } from "../../peers.js";
import type { Row } from "../ast.js";
import { exactInteger } from "../decoders.js";
import { STREAM_BATCH, type Statement } from "../driver.js";
import type { ResultMode, SqlResult } from "../sql/connection.js";
import type { SqliteConnection } from "./adapter.js";
import { FUNCTIONS } from "./search.js";
import type { Snapshot } from "./snapshot.js";

const NO_ROWS: SqlResult = { rows: [], count: 0 };

function withExactIntegers(row: Row): Row {
  return row.map((value) => (typeof value === "bigint" ? exactInteger(value) : value));
}

/** A SQLite connection through better-sqlite3. */
export class BetterSqliteConnection implements SqliteConnection {
  inTransaction = false;
  private readonly database: Database.Database;
  private readonly prepared: LRUCache<string, Database.Statement>;

  constructor(
    path: string,
    busyTimeout: number,
    private readonly snapshot?: Snapshot,
  ) {
    const Client = loadPackage<typeof Database>("better-sqlite3", "SQLite", "better-sqlite3@12");
    const { LRUCache: Cache } = loadPackage<typeof import("lru-cache")>("lru-cache", "SQLite");
    this.prepared = new Cache({ max: 500, maxSize: 4_000_000, sizeCalculation: (_, sql) => sql.length });
    try {
      this.database = snapshot
        ? new Client(snapshot.bytes(), { readonly: true })
        : new Client(path, { timeout: busyTimeout });
    } catch (cause) {
      // The package loads its binary only now.
      if (!/bindings file|NODE_MODULE_VERSION/.test(messageOf(cause))) throw cause;
      throw new ConfigurationError(
        'The package "better-sqlite3" is not built for this Node. Run: npm rebuild better-sqlite3',
      );
    }
    for (const [name, body] of Object.entries(FUNCTIONS))
      this.database.function(name, { deterministic: true }, body as () => unknown);
  }

  get isRetired(): boolean {
    return !this.database.open || this.snapshot?.isOutdated === true;
  }

  get isAutocommit(): boolean {
    return !this.database.inTransaction;
  }

  private prepare(sql: string, mode: ResultMode): Database.Statement {
    const isNamed = mode !== "rows" && mode !== "write";
    let statement = isNamed ? undefined : this.prepared.get(sql);
    if (statement) return statement;
    statement = this.database.prepare(sql);
    if (statement.reader) statement.raw(true).safeIntegers(isNamed);
    if (!isNamed) this.prepared.set(sql, statement);
    return statement;
  }

  async query({ sql, bindings }: Statement, mode: ResultMode): Promise<SqlResult> {
    const statement = this.prepare(sql, mode);
    if (mode === "rows") return { rows: statement.all(bindings) as Row[], count: 0 };
    if (statement.reader) return this.result(statement, statement.all(bindings) as Row[], mode);
    const { changes, lastInsertRowid } = statement.run(bindings);
    return mode === "write" ? { rows: NO_ROWS.rows, count: changes, insertId: Number(lastInsertRowid) } : NO_ROWS;
  }

  private result(statement: Database.Statement, rows: Row[], mode: ResultMode): SqlResult {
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
    this.database.close();
  }
}
