import { quoteName } from "../sql/tokens.js";

// "billing.invoices" is the table invoices of the schema billing, unless a table has that very name.

const dottedNames = new Set<string>();

/** A subquery for the current schema's tables that have a dot in their name. */
export const DOTTED_TABLES = `(SELECT json_agg(relname)::text FROM pg_class WHERE strpos(relname, '.') > 0 AND relkind IN ('r', 'p', 'v', 'm') AND pg_table_is_visible(oid))`;

export function learnDottedTables(json: unknown): void {
  for (const name of JSON.parse(String(json ?? "[]")) as string[]) dottedNames.add(name);
}

export function splitTable(name: string): [schema: string | undefined, table: string] {
  const dot = name.indexOf(".");
  return dot < 1 || dot === name.length - 1 || dottedNames.has(name)
    ? [undefined, name]
    : [name.slice(0, dot), name.slice(dot + 1)];
}

export function quoteTable(name: string): string {
  const [schema, table] = splitTable(name);
  return schema === undefined ? quoteName(name) : `${quoteName(schema)}.${quoteName(table)}`;
}
