import { type Connection, EVERYTHING } from "../connection/connection.js";
import { connectionNamed } from "../connection/registry.js";
import { transact } from "../connection/transact.js";
import { MigrationError } from "../errors.js";
import { type Job, OperationExecutor } from "./executor.js";
import { History, type HistoryRow } from "./history.js";
import { checksumOf, type Entry, record } from "./migration.js";
import { replay, reversed, type Tables } from "./replay.js";
import { risksOf } from "./risks.js";

/** Where one migration stands. `changed` has been edited since it ran, and `missing` has no file. */
export interface MigrationStatus {
  name: string;
  connection: string;
  state: "applied" | "pending" | "partial" | "changed" | "missing";
  batch: number | null;
}

/** A migration that ran, or with `pretend` would run. */
export interface MigrationResult {
  name: string;
  connection: string;
  statements: string[];
}

export interface Reporter {
  starting?(name: string, direction: "up" | "down"): void;
  notice?(text: string): void;
  /** Says which step of a migration begins. */
  progress?(text: string): void;
}

function stateOf(entry: Entry | undefined, row: HistoryRow | undefined): MigrationStatus["state"] {
  if (!entry || !row) return entry ? "pending" : "missing";
  // The steps that have not run yet may still be edited.
  const ran = row.steps !== null && row.steps > 0 ? entry.operations.slice(0, row.steps) : entry.operations;
  return checksumOf(ran) !== row.checksum ? "changed" : row.steps === null ? "applied" : "partial";
}

/** Runs the migrations of one connection. The caller holds its lock. */
export class Runner {
  private constructor(
    readonly connection: Connection,
    readonly entries: readonly Entry[],
    readonly executor: OperationExecutor,
    private readonly history: History,
    private readonly reporter: Reporter,
  ) {}

  static async open(name: string, entries: readonly Entry[], reporter: Reporter): Promise<Runner> {
    const connection = connectionNamed(name);
    const editor = await connection.driver.schema();
    return new Runner(
      connection,
      entries,
      new OperationExecutor(
        connection,
        editor,
        (text) => reporter.notice?.(text),
        (text) => reporter.progress?.(text),
      ),
      new History(connection, editor),
      reporter,
    );
  }

  /** A migration's file, read as it was when it made its row of the history. */
  private entry(name: string, row?: HistoryRow): Entry | undefined {
    const entry = this.entries.find((one) => one.name === name);
    return row && entry?.former && stateOf(entry.former, row) !== "changed" ? entry.former : entry;
  }

  async status(): Promise<MigrationStatus[]> {
    const rows = new Map((await this.history.rows()).map((row) => [row.name, row]));
    const names = [...new Set([...rows.keys(), ...this.entries.map(({ name }) => name)])].sort();
    return names.map((name) => ({
      name,
      connection: this.connection.name,
      state: stateOf(this.entry(name, rows.get(name)), rows.get(name)),
      batch: rows.get(name)?.batch ?? null,
    }));
  }

  /** The tables that these rows' migrations have made. */
  private tablesAfter(rows: readonly HistoryRow[]): Tables {
    return replay(
      rows.flatMap(
        (row) =>
          this.entry(row.name, row)?.operations.slice(0, row.steps !== null && row.steps > 0 ? row.steps : undefined) ??
          [],
      ),
    );
  }

  async appliedTables(): Promise<Tables> {
    return this.tablesAfter(await this.history.rows());
  }

  private refuseChanged(rows: readonly HistoryRow[]): void {
    const changed = rows.find((row) => stateOf(this.entry(row.name, row), row) === "changed");
    if (!changed) return;
    throw new MigrationError(
      `${changed.name} has been edited since it ran. Put the file back and write a new migration; ` +
        `or, if the database already matches it, run "eloquent migrate:resolve ${changed.name} --applied".`,
    );
  }

  private async pending(batchEach: boolean): Promise<Job[]> {
    const rows = await this.history.rows();
    this.refuseChanged(rows);
    const halfUndone = rows.find(({ steps }) => steps !== null && steps < 0);
    if (halfUndone)
      throw new MigrationError(
        `Rolling back ${halfUndone.name} stopped half way. Run "eloquent migrate:rollback" to finish it.`,
      );
    const whole = rows.filter(({ steps }) => steps === null);
    const partial = (name: string): HistoryRow | undefined => rows.find((row) => row.name === name);
    const lastBatch = Math.max(0, ...whole.map(({ batch }) => batch));
    let tables = this.tablesAfter(whole);
    return this.entries
      .filter(({ name }) => !whole.some((row) => row.name === name))
      .map(({ name }, i) => {
        const { operations, reading } = this.entry(name, partial(name)) as Entry;
        if (reading.refusal && !reading.dropsExtras)
          throw new MigrationError(
            `${name}: ${reading.refusal} Leave it out; native() makes any type that the engine has.`,
          );
        const batch = lastBatch + 1 + (batchEach ? i : 0);
        const job: Job = {
          name,
          operations,
          tables,
          done: partial(name)?.steps ?? 0,
          record: (done) =>
            this.history.put({
              name,
              batch,
              checksum: checksumOf(operations.slice(0, done)),
              steps: done < operations.length ? done : null,
            }),
        };
        tables = replay(operations, tables);
        return job;
      });
  }

  private async runAll(jobs: readonly Job[], direction: "up" | "down", pretend: boolean): Promise<MigrationResult[]> {
    const results = jobs.map((job) => ({
      name: job.name,
      connection: this.connection.name,
      statements: this.executor.preview(job),
    }));
    if (pretend || jobs.length === 0) return results;
    await this.history.create();
    for (const job of jobs) {
      this.reporter.starting?.(job.name, direction);
      await this.executor.run(job);
    }
    return results;
  }

  async risks(): Promise<string[]> {
    return (await this.pending(false)).flatMap(({ operations, tables }) => risksOf(operations, tables));
  }

  async migrate(pretend: boolean, batchEach: boolean): Promise<MigrationResult[]> {
    return this.runAll(await this.pending(batchEach), "up", pretend);
  }

  /** The rows that a rollback could undo, the newest last. Baselines are never among them. */
  async undoable(): Promise<HistoryRow[]> {
    return (await this.history.rows()).filter(({ batch }) => batch > 0);
  }

  async rollback(count: number, pretend: boolean): Promise<MigrationResult[]> {
    const rows = await this.history.rows();
    const chosen = count > 0 ? rows.slice(-count) : [];
    this.refuseChanged(chosen);
    const jobs = chosen.toReversed().map((row): Job => {
      const { name, steps } = row;
      const entry = this.entry(name, row);
      if (!entry)
        throw new MigrationError(
          `${name} has no file, so it cannot be undone. Restore the file, or run "eloquent migrate:resolve ${name} --pending".`,
        );
      const before = this.tablesAfter(rows.slice(0, rows.indexOf(row)));
      const isPartial = steps !== null && steps > 0;
      const ran = isPartial ? entry.operations.slice(0, steps) : entry.operations;
      const operations =
        entry.migration.down && !isPartial
          ? record(entry.migration, "down", { ...entry.reading })
          : reversed(name, ran, before);
      const progress = (done: number): Parameters<History["put"]>[0] => {
        const left = ran.slice(0, Math.max(1, ran.length - done));
        return isPartial ? { ...row, steps: left.length, checksum: checksumOf(left) } : { ...row, steps: -done };
      };
      return {
        name,
        operations,
        tables: replay(ran, before),
        done: steps !== null && steps < 0 ? -steps : 0,
        record: (done) => (done < operations.length ? this.history.put(progress(done)) : this.history.remove(name)),
      };
    });
    return this.runAll(jobs, "down", pretend);
  }

  async dropEverything(): Promise<void> {
    const { connection, executor } = this;
    const known = this.entries.flatMap(({ operations }) =>
      operations.flatMap((one) => (one.op === "createTable" ? one.table : one.op === "renameTable" ? one.to : [])),
    );
    const drop = (): Promise<void> => connection.write([EVERYTHING], (on) => executor.editor.dropAll(on, known));
    await (connection.capabilities.transactionalSchema
      ? transact(connection, drop, { rebuildsTables: true }, 0)
      : drop());
  }

  /** Changes the record only. `steps` says that so many of its operations have run. */
  async mark(name: string, as: "applied" | "baseline" | "pending" | number): Promise<void> {
    await this.history.create();
    if (as === "pending" || as === 0) return this.history.remove(name);
    const { operations } = this.entry(name) as Entry;
    const rows = await this.history.rows();
    const batch =
      as === "baseline"
        ? 0
        : (rows.find((row) => row.name === name)?.batch ?? Math.max(0, ...rows.map((row) => row.batch)) + 1);
    const steps = typeof as === "number" && as < operations.length ? as : null;
    await this.history.put({ name, batch, steps, checksum: checksumOf(operations.slice(0, steps ?? undefined)) });
  }
}
