import type Database from "better-sqlite3";
import { ConfigurationError, messageOf } from "../../errors.js";
import { loadPackage } from "../../peers.js";
import type { Row } from "../ast.js";
import { checkIsOneStatement } from "./one-statement.js";
import { FUNCTIONS } from "./search.js";
import type { Snapshot } from "./snapshot.js";

// The clients that answer at once, each behind the same few calls.

export interface SyncStatement {
  /** Whether it gives rows. */
  readonly reader: boolean;
  all(bindings: readonly unknown[]): unknown[];
  iterate(bindings: readonly unknown[]): Iterable<unknown>;
  run(bindings: readonly unknown[]): { changes: number | bigint; lastInsertRowid: number | bigint };
  columns(): readonly { name: string }[];
}

export interface SyncClient {
  /** Its rows are arrays. With `readsBigints`, so that none is rounded, every integer in them is a bigint. */
  prepare(sql: string, readsBigints: boolean): SyncStatement;
  isInTransaction(): boolean;
  close(): void;
}

/** With a snapshot, it reads that and not the file. */
export type OpenSyncClient = (path: string, busyTimeout: number, snapshot?: Snapshot) => SyncClient;

export const openBetterSqlite: OpenSyncClient = (path, timeout, snapshot) => {
  const Client = loadPackage<typeof Database>("better-sqlite3", "Before Node 22.16, SQLite", "better-sqlite3@12");
  let database: Database.Database;
  try {
    database = snapshot ? new Client(snapshot.bytes(), { readonly: true }) : new Client(path, { timeout });
  } catch (cause) {
    // The package loads its binary only now.
    if (!/bindings file|NODE_MODULE_VERSION/.test(messageOf(cause))) throw cause;
    throw new ConfigurationError(
      'The package "better-sqlite3" is not built for this Node. Run: npm rebuild better-sqlite3',
    );
  }
  for (const [name, body] of Object.entries(FUNCTIONS)) database.function(name, { deterministic: true }, body as never);
  return {
    prepare(sql, readsBigints) {
      const statement = database.prepare(sql);
      return statement.reader ? statement.raw(true).safeIntegers(readsBigints) : statement;
    },
    isInTransaction: () => database.inTransaction,
    close: () => database.close(),
  };
};

/** These clients give bytes as a plain Uint8Array. */
function withBuffers(row: unknown): Row {
  const values = row as unknown[];
  for (const [i, value] of values.entries())
    if (value instanceof Uint8Array) values[i] = Buffer.from(value.buffer, value.byteOffset, value.length);
  return values;
}

// The types of the two, which a project need not have.

interface NodeDatabase {
  readonly isTransaction: boolean;
  function(name: string, options: object, body: unknown): void;
  close(): void;
  prepare(sql: string): {
    setReturnArrays(isOn: boolean): void;
    setReadBigInts(isOn: boolean): void;
    all(...bindings: unknown[]): unknown[];
    iterate(...bindings: unknown[]): Iterable<unknown>;
    run(...bindings: unknown[]): ReturnType<SyncStatement["run"]>;
    columns(): { name: string }[];
  };
}

interface BunDatabase {
  readonly inTransaction: boolean;
  close(): void;
  prepare(sql: string): {
    readonly columnNames: string[];
    safeIntegers(isOn: boolean): unknown;
    values(bindings?: readonly unknown[]): unknown[][];
    run(bindings?: readonly unknown[]): unknown;
  };
}

export function hasNodeSqlite(): boolean {
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  // Earlier ones cannot give rows as arrays.
  return major >= 24 || (major === 22 && minor >= 16);
}

export const openNodeSqlite: OpenSyncClient = (path, timeout, snapshot) => {
  if (!hasNodeSqlite()) throw new ConfigurationError('client: "node:sqlite" needs Node 22.16, or 24 and later.');
  const { DatabaseSync } = process.getBuiltinModule("node:sqlite") as {
    DatabaseSync: new (path: string | URL, options: object) => NodeDatabase;
  };
  const database = snapshot
    ? new DatabaseSync(new URL(`${process.getBuiltinModule("node:url").pathToFileURL(path)}?immutable=1`), {
        readOnly: true,
      })
    : new DatabaseSync(path, { timeout });
  for (const [name, body] of Object.entries(FUNCTIONS)) database.function(name, { deterministic: true }, body);
  return {
    prepare(sql, readsBigints) {
      checkIsOneStatement(sql);
      const statement = database.prepare(sql);
      const reader = statement.columns().length > 0;
      statement.setReturnArrays(true);
      // It would throw for a large integer, and leave the decoder no chance to name the column.
      statement.setReadBigInts(true);
      const toRow = (row: unknown): Row =>
        readsBigints
          ? withBuffers(row)
          : withBuffers(row).map((value) => (typeof value === "bigint" ? Number(value) : value));
      return {
        reader,
        all: (bindings) => statement.all(...bindings).map(toRow),
        *iterate(bindings) {
          for (const row of statement.iterate(...bindings)) yield toRow(row);
        },
        run: (bindings) => statement.run(...bindings),
        columns: () => statement.columns(),
      };
    },
    isInTransaction: () => database.isTransaction,
    close: () => database.close(),
  };
};

export const openBunSqlite: OpenSyncClient = (path, timeout, snapshot) => {
  if (!process.versions.bun) throw new ConfigurationError('client: "bun:sqlite" needs Bun.');
  const { Database: Client } = process.getBuiltinModule("bun:sqlite") as {
    Database: new (file: string | Buffer, options?: object) => BunDatabase;
  };
  const database = snapshot ? new Client(snapshot.bytes(), { readonly: true }) : new Client(path);
  database.prepare(`PRAGMA busy_timeout = ${timeout}`).run();
  // The client's own count takes in what triggers and foreign keys changed.
  const outcome = database.prepare("SELECT changes(), last_insert_rowid()");
  return {
    prepare(sql, readsBigints) {
      checkIsOneStatement(sql);
      const statement = database.prepare(sql);
      statement.safeIntegers(readsBigints);
      const all = (bindings: readonly unknown[]): Row[] => statement.values(bindings).map(withBuffers);
      return {
        reader: statement.columnNames.length > 0,
        all,
        // Its iterator gives only objects, which merge columns of one name.
        iterate: all,
        run(bindings) {
          statement.run(bindings);
          const [changes, lastInsertRowid] = outcome.values()[0] as [number, number];
          return { changes, lastInsertRowid };
        },
        columns: () => statement.columnNames.map((name) => ({ name })),
      };
    },
    isInTransaction: () => database.inTransaction,
    close: () => database.close(),
  };
};
