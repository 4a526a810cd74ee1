import { MigrationError } from "../../errors.js";
import type { IndexStructure } from "../../schema/structure.js";
import type { Executor } from "../driver.js";
import { runSql } from "../sql/schema.js";
import { quoteName } from "../sql/tokens.js";
import { KEYS_PREFIX } from "./search.js";

// A full-text index is an FTS5 table of its name, which three triggers keep in step. That holds its own copy of the text:
// one that read the table's would be corrupted by INSERT OR REPLACE, which fires no delete trigger.

const EVENTS = ["insert", "update", "delete"] as const;
const LANGUAGE = /\/\* eloquent_fulltext (\S+) \*\//;

/** FTS5 reserves some names, and could not follow a rename. */
const textColumns = ({ columns }: IndexStructure): string => columns.map((_, i) => `eloquent_text${i}`).join(", ");

export function virtualTableSql(index: IndexStructure): string {
  // Without M*, a vowel sign would end a word in Hindi.
  const tokenizer = `${index.language === "english" ? "porter " : ""}unicode61 remove_diacritics 2 categories ''L* N* Co M*''`;
  return `CREATE VIRTUAL TABLE ${quoteName(index.name)} USING fts5(${textColumns(index)}, tokenize = '${tokenizer}')`;
}

export async function createFullText(on: Executor, table: string, index: IndexStructure): Promise<void> {
  const live = await runSql(on, "SELECT name, type, pk FROM pragma_table_xinfo(?) ORDER BY pk", table);
  const missing = index.columns.find((column) => !live.some(({ name }) => name === column));
  if (missing) throw new MigrationError(`The table ${table} has no column ${missing}.`);
  const primary = live.filter(({ pk }) => pk);
  const isNumbered = primary.length <= 1 && primary.every(({ type }) => /int/i.test(String(type)));
  const key = primary.length > 0 ? primary.map(({ name }) => quoteName(String(name))) : ["rowid"];
  const [from, fts, keys] = [table, index.name, KEYS_PREFIX + index.name].map(quoteName);
  const texts = index.columns.map(quoteName);

  const of = (row: string, columns: readonly string[]): string => columns.map((one) => `${row}.${one}`).join(", ");
  const keyColumns = key.map((_, i) => `k${i}`).join(", ");
  const isKeyOf = (row: string): string => key.map((one, i) => `k${i} = +${row}.${one}`).join(" AND ");
  const numberOf = (row: string): string =>
    isNumbered ? of(row, key) : `(SELECT id FROM ${keys} WHERE ${isKeyOf(row)})`;
  const remove = (row: string): string[] => [
    `DELETE FROM ${fts} WHERE rowid = ${numberOf(row)}`,
    ...(isNumbered ? [] : [`DELETE FROM ${keys} WHERE ${isKeyOf(row)}`]),
  ];
  const add = (row: string, source = ""): string[] => [
    ...(isNumbered ? [] : [`INSERT INTO ${keys} (${keyColumns}) SELECT ${of(row, key)}${source}`]),
    `INSERT INTO ${fts} (rowid, ${textColumns(index)}) SELECT ${numberOf(row)}, ${of(row, texts)}${source}`,
  ];
  const hasChanged = [...key, ...texts].map((one) => `old.${one} IS NOT new.${one} COLLATE BINARY`).join(" OR ");
  const bodies = {
    insert: [...remove("new"), ...add("new")],
    update: [...remove("old"), ...remove("new"), ...add("new")],
    delete: remove("old"),
  };
  const triggers = EVENTS.map(
    (event) =>
      `CREATE TRIGGER ${quoteName(`${index.name}_${event}`)} AFTER ${event.toUpperCase()} ON ${from}${event === "update" ? ` WHEN ${hasChanged}` : ""}` +
      ` BEGIN /* eloquent_fulltext ${index.language} */ ${bodies[event].join("; ")}; END`,
  );
  const statements = [
    virtualTableSql(index),
    ...(isNumbered ? [] : [`CREATE TABLE ${keys} (id INTEGER PRIMARY KEY, ${keyColumns}, UNIQUE (${keyColumns}))`]),
    ...add("existing", ` FROM ${from} AS existing`),
    ...triggers,
  ];
  for (const sql of statements) await runSql(on, sql);
}

export async function dropFullText(on: Executor, name: string): Promise<void> {
  for (const event of EVENTS) await runSql(on, `DROP TRIGGER IF EXISTS ${quoteName(`${name}_${event}`)}`);
  for (const table of [name, KEYS_PREFIX + name]) await runSql(on, `DROP TABLE IF EXISTS ${quoteName(table)}`);
}

const INDEXES = `SELECT v.name, (SELECT count(*) FROM pragma_table_info(v.name)) AS width,
  (SELECT sql FROM sqlite_master WHERE type = 'trigger' AND name = v.name || '_insert') AS body
  FROM sqlite_master AS v WHERE v.type = 'table' AND v.sql LIKE '%USING fts5(eloquent!_text0%' ESCAPE '!' AND 3 = (
    SELECT count(*) FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE
    AND name IN (v.name || '_insert', v.name || '_update', v.name || '_delete')
  ) ORDER BY v.name`;

/** One that has lost a trigger, as to another program's rebuild, does not count. */
export async function fullTextIndexesOf(on: Executor, table: string): Promise<IndexStructure[]> {
  return (await runSql(on, INDEXES, table)).map(({ name, width, body }) => ({
    name: String(name),
    type: "fulltext",
    language: LANGUAGE.exec(String(body))?.[1],
    // The trigger ends with the columns, under their present names.
    columns: [...String(body).matchAll(/new\."((?:[^"]|"")+)"/g)]
      .slice(-Number(width))
      .map(([, column = ""]) => column.replaceAll('""', '"')),
  }));
}
