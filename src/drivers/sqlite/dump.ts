import type { DumpRequest, Executor } from "../driver.js";
import { runSql } from "../sql/schema.js";
import { KEYS_PREFIX } from "./search.js";

// A virtual table makes its shadow tables itself.
const OBJECTS = `SELECT m.tbl_name AS owner, m.sql, l.type AS kind FROM sqlite_master AS m
  JOIN pragma_table_list AS l ON l.schema = 'main' AND l.name = m.tbl_name COLLATE NOCASE
  WHERE m.sql IS NOT NULL AND l.type != 'shadow' ORDER BY m.type != 'table', m.type = 'trigger', m.rowid`;

const isKeyTable = (name: unknown): boolean => String(name).startsWith(KEYS_PREFIX);

export async function dump(on: Executor, { tables, isKnown }: DumpRequest): Promise<string[]> {
  const names = new Set(tables.map(({ name }) => name.toLowerCase()));
  return (await runSql(on, OBJECTS))
    .filter(({ owner, kind }) =>
      kind === "virtual" || isKeyTable(owner) ? !isKnown(String(owner)) : names.has(String(owner).toLowerCase()),
    )
    .map(({ sql, owner }) =>
      String(sql).replace(isKeyTable(owner) ? /^CREATE TABLE / : /^CREATE VIRTUAL TABLE /, "$&IF NOT EXISTS "),
    );
}
