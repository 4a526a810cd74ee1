import { type Connection, EVERYTHING } from "../connection/connection.js";
import { transact } from "../connection/transact.js";
import type { SchemaEditor, SchemaStep } from "../drivers/driver.js";
import { ConnectionError, MigrationError, messageOf } from "../errors.js";
import { Database } from "../query/database.js";
import { snakeCase } from "../schema/naming.js";
import { isIncrementing } from "../schema/spec.js";
import type { SchemaChange, TableStructure } from "../schema/structure.js";
import type { Operation } from "./migration.js";
import { applied, spelledOut, type Tables } from "./replay.js";
import { needsValues } from "./risks.js";
import { checkRows, hasRows } from "./safety.js";
import { asBuilt, planWhatIsBuilt } from "./search-indexes.js";

/** One run of operations, and how its progress is recorded. */
export interface Job {
  readonly name: string;
  readonly operations: readonly Operation[];
  /** The tables before the first operation. */
  readonly tables: Tables;
  /** How many operations an earlier attempt got through. */
  readonly done: number;
  /** Called after each operation where there is no transaction, and always after the last. */
  record(done: number): Promise<void>;
}

export function describeOperation(operation: Operation): string {
  if (!("table" in operation)) return operation.op === "raw" ? "raw SQL" : "a data step";
  const part =
    "column" in operation
      ? operation.column.name
      : "index" in operation
        ? operation.index.name
        : "foreignKey" in operation
          ? operation.foreignKey.name
          : "name" in operation
            ? operation.name
            : "check" in operation
              ? operation.check.name
              : undefined;
  return `${snakeCase(operation.op).replaceAll("_", " ")} ${operation.table}${part ? `.${part}` : ""}`;
}

/** Turns operations into one engine's steps, and runs them. */
export class OperationExecutor {
  constructor(
    readonly connection: Connection,
    readonly editor: SchemaEditor,
    private readonly notice: (text: string) => void,
    private readonly progress?: (text: string) => void,
  ) {}

  private stepsOf(operation: Operation, tables: Tables): SchemaStep[] {
    const { editor } = this;
    if (operation.dumpedOn === editor.engine) return [];
    if (operation.op === "raw" && operation.engine)
      return operation.engine === editor.engine
        ? [{ text: operation.sql, run: async (on) => void (await editor.restore(on, operation.sql)) }]
        : [];
    if (operation.op === "raw")
      return [{ text: operation.sql, run: async (on) => void (await on.raw({ sql: operation.sql, bindings: [] })) }];
    if (operation.op === "run") return [{ text: "-- a data step, which cannot be shown" }];
    const { capabilities } = this.connection;
    const before = tables.get(operation.table);
    const after = applied(tables, operation).get(operation.op === "renameTable" ? operation.to : operation.table);
    return planWhatIsBuilt(capabilities, operation, before, (change) =>
      editor.plan(change, before && asBuilt(capabilities, before), after && asBuilt(capabilities, after)),
    );
  }

  /** Each operation with the tables before it, after the drops that it implies. */
  private *unfold({
    operations,
    tables: start,
  }: Pick<Job, "operations" | "tables">): Generator<[number, Operation, Tables]> {
    let tables = start;
    for (const [i, written] of operations.entries()) {
      for (const operation of spelledOut(written, tables)) {
        yield [i, operation, tables];
        tables = applied(tables, operation);
      }
    }
  }

  /** What a job would send. It also finds what the engine cannot do, before anything has run. */
  preview(job: Omit<Job, "record">): string[] {
    return [...this.unfold(job)].flatMap(([i, operation, tables]) =>
      i < job.done ? [] : this.stepsOf(operation, tables).map(({ text }) => text),
    );
  }

  /**
   * The changes whose rows can be checked before the first step runs, as no earlier step may alter them. Where there
   * is no transaction, a refusal then leaves nothing half done.
   */
  private checkableAhead(job: Job): [number, SchemaChange, TableStructure][] {
    const found: [number, SchemaChange, TableStructure][] = [];
    const altered = new Set<string>();
    for (const [i, operation, tables] of this.unfold(job)) {
      if (i < job.done) continue;
      if (!("table" in operation)) break;
      const table = tables.get(operation.table);
      const column = "column" in operation ? `${operation.table}.${operation.column.name}` : "";
      const isNext = i === job.done;
      if (table && column && !isNext && !("restores" in operation) && !altered.has(table.name) && !altered.has(column))
        found.push([i, operation, table]);
      if (operation.op === "createTable") altered.add(operation.table);
      if (operation.op === "renameTable") altered.add(operation.to);
      altered.add(operation.op === "renameColumn" ? `${operation.table}.${operation.to}` : column);
    }
    return found;
  }

  /** A required column that a rollback brings back has no values for the rows there are. */
  private async fitted(operation: Operation): Promise<Operation> {
    if (!("restores" in operation) || !needsValues(operation.column)) return operation;
    const { table, column } = operation;
    if (!(await hasRows(this.connection, table))) return operation;
    this.notice(
      `${table}.${column.name} is back without its values, so it is nullable. Fill it, then make it NOT NULL.`,
    );
    return { ...operation, column: { ...column, notNull: undefined } };
  }

  /** On a server that allows no table without a key, the old one stays until a later step replaces it. */
  private async mustKeepKey(operation: Operation, later: readonly Operation[]): Promise<boolean> {
    if (operation.op !== "setPrimary" || operation.columns.length > 0) return false;
    const givesKey = (next: Operation): boolean =>
      (next.op === "setPrimary" ? next.columns.length > 0 : next.op === "addColumn" && isIncrementing(next.column)) &&
      "table" in next &&
      next.table === operation.table;
    return (
      later.some(givesKey) &&
      this.connection.write([], async (on) => (await this.editor.requiresPrimaryKey?.(on)) ?? false)
    );
  }

  private async perform(operation: Operation, tables: Tables): Promise<void> {
    const { connection, editor } = this;
    if (operation.dumpedOn === editor.engine) return;
    if (operation.op === "run") {
      await operation.work(new Database(connection.name));
      await connection.write([EVERYTHING], async () => {});
      return;
    }
    // How a value converts depends on the old type, which only the database knows if no migration made the column.
    const table =
      operation.op === "raw" ? undefined : await checkRows(connection, editor, operation, tables.get(operation.table));
    for (const { run, text, notice } of this.stepsOf(
      operation,
      table ? new Map(tables).set(table.name, table) : tables,
    )) {
      if (notice) this.notice(text.replace(/^-- /, ""));
      if (run) await connection.write([EVERYTHING], run);
    }
  }

  async run(job: Job): Promise<void> {
    const { connection, editor } = this;
    const { name, operations } = job;
    const isAtomic = connection.capabilities.transactionalSchema;
    const all = [...this.unfold(job)];
    let done = job.done;
    let failing: number | undefined;
    const work = async (): Promise<void> => {
      for (const [i, change, table] of isAtomic ? [] : this.checkableAhead(job)) {
        failing = i;
        await checkRows(connection, editor, change, table);
      }
      failing = undefined;
      let { tables } = job;
      for (const [position, [i, planned]] of all.entries()) {
        const operation = i < job.done ? planned : await this.fitted(planned);
        const before = tables;
        tables = applied(tables, operation);
        if (i < job.done) continue;
        const rebuilding =
          "table" in operation && /Column|Primary|Key|Check/.test(operation.op) && editor.rebuilds(operation);
        this.progress?.(
          `Step ${i + 1} of ${operations.length}: ${describeOperation(operation)}${rebuilding ? ", rebuilding the table" : ""}`,
        );
        const later = all.slice(position + 1).map(([, next]) => next);
        if (!(await this.mustKeepKey(operation, later))) await this.perform(operation, before);
        if (all[position + 1]?.[0] === i) continue;
        done = i + 1;
        if (!isAtomic && done < operations.length) await job.record(done);
      }
      await job.record(operations.length);
    };
    this.preview(job);
    try {
      const rebuildsTables = all.some(([, operation]) => "table" in operation && editor.rebuilds(operation));
      await (isAtomic ? transact(connection, work, { rebuildsTables }, 0) : work());
    } catch (cause) {
      if (cause instanceof ConnectionError) throw cause;
      throw new MigrationError(`${name} failed${this.report(operations, done, failing ?? done, isAtomic, cause)}`, {
        cause,
      });
    }
  }

  private report(
    operations: readonly Operation[],
    done: number,
    at: number,
    isAtomic: boolean,
    cause: unknown,
  ): string {
    const failed = operations[at];
    const where = failed ? ` at step ${at + 1} of ${operations.length} (${describeOperation(failed)})` : "";
    const reason = messageOf(cause).replace(/ Run "eloquent make:migration".*/, "");
    const adopt =
      failed?.op === "createTable" && /already exists/.test(reason)
        ? '\nTo take over tables that exist already, delete this migration and run "eloquent make:migration --adopt".'
        : "";
    if (isAtomic || done === 0) return `${where}: ${reason}\nNothing of it was kept.${adopt}`;
    const ran = operations.slice(0, done).map((operation, i) => `  ${i + 1}. ${describeOperation(operation)}`);
    return `${where}: ${reason}\nThis engine cannot roll back, and these steps have run:\n${ran.join("\n")}\nMend the cause and run the command again; it goes on from step ${done + 1}.`;
  }
}
