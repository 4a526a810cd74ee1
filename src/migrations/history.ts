import type { Connection } from "../connection/connection.js";
import type { SchemaEditor } from "../drivers/driver.js";
import { QueryBuilder } from "../query/query-builder.js";
import { queryOn } from "../query/state.js";
import { TableMetadata } from "../query/table-metadata.js";

import type { TableStructure } from "../schema/structure.js";

export const HISTORY_TABLE = "eloquent_migrations";

/** One migration that has been run. */
export interface HistoryRow {
  name: string;
  /** Zero for a baseline, whose tables existed before it. */
  batch: number;
  /** Of the operations that have run. */
  checksum: string;
  /** Null once it is whole. Else how many operations of `up` have run, or below zero how many of `down`. */
  steps: number | null;
  applied_at: Date;
}

const STRUCTURE: TableStructure = {
  name: HISTORY_TABLE,
  columns: [
    { name: "name", type: "string", length: 255, notNull: true },
    { name: "batch", type: "int", notNull: true },
    { name: "checksum", type: "string", length: 64, notNull: true },
    { name: "steps", type: "int" },
    { name: "applied_at", type: "timestamp", notNull: true },
  ],
  primary: ["name"],
  indexes: [],
  foreignKeys: [],
};

/** The record of migrations in one database. */
export class History {
  private readonly source: TableMetadata;

  constructor(
    private readonly connection: Connection,
    private readonly editor: SchemaEditor,
  ) {
    this.source = new TableMetadata({ name: HISTORY_TABLE, key: "name" }, connection.name, false);
    for (const { name, ...spec } of STRUCTURE.columns) this.source.add(name, spec, { isKey: name === "name" });
  }

  private query(): QueryBuilder<HistoryRow> {
    return new QueryBuilder<HistoryRow>(queryOn(this.source)).usePrimary();
  }

  private async exists(): Promise<boolean> {
    return (await this.connection.write([], (on) => this.editor.tableNames(on))).includes(HISTORY_TABLE);
  }

  async create(): Promise<void> {
    if (await this.exists()) return;
    await this.connection.write([], async (on) => this.editor.prepare?.(on));
    for (const { run } of this.editor.plan(
      { op: "createTable", table: HISTORY_TABLE, structure: STRUCTURE },
      undefined,
      STRUCTURE,
    ))
      if (run) await this.connection.write([], run);
  }

  /** In the order in which they ran. */
  async rows(): Promise<HistoryRow[]> {
    return (await this.exists()) ? this.query().orderBy("batch").orderBy("name").get() : [];
  }

  async put(row: Omit<HistoryRow, "applied_at">): Promise<void> {
    await this.query().upsert({ ...row, applied_at: new Date() }, "name");
  }

  async remove(name: string): Promise<void> {
    await this.query().where("name", name).delete();
  }
}
