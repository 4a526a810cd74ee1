import { digest } from "../builtins.js";
import type { EngineName } from "../drivers/driver.js";
import { MigrationError, messageOf } from "../errors.js";
import type { Database } from "../query/database.js";
import { isPlainObject } from "../schema/data.js";
import { checkDeclaredName } from "../schema/naming.js";
import type { SchemaChange, TableStructure } from "../schema/structure.js";
import { Blueprint, impliedKey } from "./blueprint.js";
import { type Reading, whileReading } from "./extra-arguments.js";
import { changedTable } from "./replay.js";

/** Work on data, inside the migration's transaction where there is one. */
export type DataStep = (db: Database) => unknown;

export type Operation = Step & {
  /** The engine on which a dump does this step's work. */
  readonly dumpedOn?: EngineName;
};

type Step =
  | SchemaChange
  /** Undoes a drop. The values are gone, so a required column comes back nullable if the table has rows. */
  | (Extract<SchemaChange, { op: "addColumn" }> & { readonly restores: true })
  /** With an `engine` it is a statement of a dump, and runs only there. */
  | {
      readonly op: "raw";
      readonly sql: string;
      readonly undo?: string;
      readonly engine?: EngineName;
      readonly cleanup?: readonly string[];
    }
  | { readonly op: "run"; readonly work: DataStep; readonly undo?: DataStep };

/** Records a migration's operations. Nothing reaches the database while `up` or `down` runs. */
export class SchemaBuilder {
  /** @internal */
  readonly operations: Operation[] = [];

  private describe(table: string, build: (table: Blueprint) => void): Blueprint {
    const blueprint = new Blueprint(checkDeclaredName(table, "a table"));
    mustBeSynchronous(build(blueprint));
    return blueprint;
  }

  /** Creates a table or collection. */
  create(table: string, build: (table: Blueprint) => void): void {
    let structure: TableStructure = { name: table, columns: [], primary: [], indexes: [], foreignKeys: [] };
    const { changes, partitioning } = this.describe(table, build);
    for (const change of changes) structure = changedTable(structure, change);
    this.operations.push({
      op: "createTable",
      table,
      structure: {
        ...structure,
        partitionBy: partitioning,
        primary: changes.some(({ op }) => op === "setPrimary") ? structure.primary : impliedKey(structure.columns),
      },
    });
  }

  /**
   * Creates a view. `drop` drops it.
   *
   * @example
   * schema.view("live_posts", "SELECT * FROM posts WHERE status = 'live'");
   */
  view(name: string, sql: string, { materialized }: { materialized?: boolean } = {}): void {
    const table = checkDeclaredName(name, "a view");
    const view = { sql, materialized: materialized || undefined };
    this.operations.push({
      op: "createTable",
      table,
      structure: { name, columns: [], primary: [], indexes: [], foreignKeys: [], view },
    });
  }

  /**
   * Runs an engine's own statements there, and the steps of `describe` on any other. Later migrations build on those
   * steps either way. `db:pull` writes this, so that a baseline keeps what models cannot say. A rollback
   * undoes the steps, and then runs `cleanup`, which drops the tables that only the statements made.
   */
  dump(
    engine: "sqlite" | "postgres" | "mysql" | "mongo",
    statements: readonly string[],
    describe: () => void,
    cleanup: readonly string[] = [],
  ): void {
    if (!["sqlite", "postgres", "mysql", "mongo"].includes(engine))
      throw new MigrationError("A dump is for sqlite, postgres, mysql or mongo.");
    const start = this.operations.length;
    mustBeSynchronous(describe());
    const described = this.operations.splice(start).map((step): Operation => ({ ...step, dumpedOn: engine }));
    for (const [i, sql] of statements.entries())
      this.operations.push({ op: "raw", sql, engine, cleanup: i === 0 ? cleanup : undefined });
    for (const step of described) this.operations.push(step);
  }

  /** Changes a table. */
  table(table: string, build: (table: Blueprint) => void): void {
    const { changes, partitioning } = this.describe(table, build);
    if (partitioning) throw new MigrationError(`${table} exists, and only a new table can be partitioned.`);
    this.operations.push(...changes);
  }

  /** Drops a table with its rows. */
  drop(table: string): void {
    this.operations.push({ op: "dropTable", table: checkDeclaredName(table, "a table") });
  }

  /** Renames a table, and keeps its rows. */
  rename(from: string, to: string): void {
    this.operations.push({
      op: "renameTable",
      table: checkDeclaredName(from, "a table"),
      to: checkDeclaredName(to, "a table"),
    });
  }

  /** One SQL statement. `undo` is what a derived `down` runs for it. */
  raw(sql: string, undo?: string): void {
    this.operations.push({ op: "raw", sql, undo });
  }

  /** A step for data. `undo` is what a derived `down` runs for it. */
  run(work: DataStep, undo?: DataStep): void {
    this.operations.push({ op: "run", work, undo });
  }
}

/** What a migration file exports. */
export interface Migration {
  /** Default: the default connection. */
  connection?: string;
  /** Says what to change. */
  up(schema: SchemaBuilder): void;
  /** Default: the reverse of `up`. */
  down?(schema: SchemaBuilder): void;
}

function mustBeSynchronous(result: unknown): void {
  if (!(result instanceof Promise)) return;
  result.catch(() => {});
  throw new MigrationError(
    "up() and down() only record operations, and cannot be async. Put work on data in schema.run(async (db) => …).",
  );
}

export function record(migration: Migration, direction: "up" | "down", reading: Reading): Operation[] {
  const schema = new SchemaBuilder();
  mustBeSynchronous(whileReading(reading, () => migration[direction]?.(schema)));
  return schema.operations;
}

/** A migration with what it does. */
export interface Entry {
  readonly name: string;
  readonly migration: Migration;
  readonly operations: readonly Operation[];
  readonly reading: Reading;
  /** The same file as format 1 read it, where that differs. */
  readonly former?: Entry;
}

export function entryOf(name: string, migration: Migration): Entry {
  if (typeof migration?.up !== "function")
    throw new MigrationError(`${name} must have "export default defineMigration({ up(schema) { … } })".`);
  try {
    const read = (reading: Reading): Entry => ({
      name,
      migration,
      operations: record(migration, "up", reading),
      reading,
    });
    const entry = read({ dropsExtras: false });
    return entry.reading.hasExtras ? { ...entry, former: read({ dropsExtras: true }) } : entry;
  } catch (cause) {
    throw new MigrationError(`${name}: ${messageOf(cause)}`, { cause });
  }
}

/** JSON with sorted keys and without undefined ones, so that equal structures give equal text. */
export function canonical(value: unknown): string {
  return JSON.stringify(value, (_, item: unknown) =>
    isPlainObject(item) ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1))) : item,
  );
}

/** Covers what the operations do, so formatting, comments and compiling leave it as it is. The code of `run` steps is left out. */
export function checksumOf(operations: readonly Operation[]): string {
  return digest(
    canonical(
      operations.map((one) =>
        one.op === "raw"
          ? { op: "raw", sql: one.sql.trim().replace(/\s+/g, " ") }
          : one.op === "run"
            ? { op: "run" }
            : one,
      ),
    ),
  );
}
