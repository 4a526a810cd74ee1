import type { DumpRequest, Executor } from "../driver.js";
import { runSql } from "../sql/schema.js";
import { quoteName } from "./dialect.js";

const ROUTINES =
  "SELECT ROUTINE_TYPE AS kind, ROUTINE_NAME AS name FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = DATABASE() ORDER BY 2";
const TRIGGERS = `SELECT TRIGGER_NAME AS name, EVENT_OBJECT_TABLE AS owner FROM information_schema.TRIGGERS
  WHERE TRIGGER_SCHEMA = DATABASE() ORDER BY EVENT_OBJECT_TABLE, ACTION_ORDER`;

/** Another database has another name, and may not have the same users. */
export function portable(sql: string, database: string): string {
  return sql.replace(/ DEFINER=\S+/, "").replaceAll(`${quoteName(database)}.`, "");
}

export async function dump(on: Executor, { tables, isKnown }: DumpRequest): Promise<string[]> {
  const [{ name: database } = {}] = await runSql(on, "SELECT DATABASE() AS name");
  const show = async (kind: unknown, name: unknown): Promise<string[]> => {
    const [row = {}] = await runSql(on, `SHOW CREATE ${kind} ${quoteName(String(name))}`);
    // The text of a routine is null for a user who may not see it.
    const sql = Object.entries(row).find(([key]) => /^(Create |SQL Original)/.test(key))?.[1];
    return sql ? [portable(String(sql), String(database))] : [];
  };
  const [created, keys, later]: [string[], string[], string[]] = [[], [], []];
  for (const { kind, name } of await runSql(on, ROUTINES)) {
    // Routines outlive migrate:fresh.
    if (!isKnown(String(name)))
      for (const sql of await show(kind, name)) later.push(`DROP ${kind} IF EXISTS ${quoteName(String(name))}`, sql);
  }
  for (const { name, view } of tables) {
    const [sql = ""] = await show(view ? "VIEW" : "TABLE", name);
    if (view) later.push(sql);
    else {
      // Foreign keys come last, since tables may point at each other.
      const own = sql.match(/^ {2}CONSTRAINT .* FOREIGN KEY .*[^,\n]/gm) ?? [];
      created.push(
        own.reduce((text, key) => text.replace(`,\n${key}`, ""), sql).replace(/^(\).*?) AUTO_INCREMENT=\d+/m, "$1"),
      );
      if (own.length > 0)
        keys.push(`ALTER TABLE ${quoteName(name)} ${own.map((key) => `ADD ${key.trim()}`).join(", ")}`);
    }
  }
  for (const { name, owner } of await runSql(on, TRIGGERS))
    if (tables.some((table) => table.name === owner)) later.push(...(await show("TRIGGER", name)));
  return [...created, ...keys, ...later];
}
