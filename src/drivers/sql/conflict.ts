import type { IndexFilter } from "../../schema/structure.js";
import type { Field, Insert } from "../ast.js";
import { quoteName, quoteText } from "./tokens.js";

/** A partial index's predicate. It has to be literal text: engines match an index to a statement when they plan. */
export function filterSql(
  filter: IndexFilter,
  quote: (name: string) => string,
  text: (value: string) => string,
): string {
  return Object.entries(filter)
    .map(([column, value]) => {
      if (typeof value === "object") return `${quote(column)} IS ${value === null ? "" : "NOT "}NULL`;
      return `${quote(column)} = ${typeof value === "string" ? text(value) : String(value).toUpperCase()}`;
    })
    .join(" AND ");
}

/** ON CONFLICT, as PostgreSQL and SQLite spell it. */
export function standardConflict(
  { conflict, into }: Insert,
  name: (field: Field) => string,
  others: readonly string[],
): string {
  if (conflict?.action !== "update") return " ON CONFLICT DO NOTHING";
  const { target, where, update, bump } = conflict;
  const head = ` ON CONFLICT (${target.map(name).join(", ")})${where ? ` WHERE ${filterSql(where, quoteName, quoteText)}` : ""}`;
  const set = [...others, ...update.map((field) => `${name(field)} = excluded.${name(field)}`)];
  if (set.length === 0) return `${head} DO NOTHING`;
  if (bump) set.push(`${name(bump)} = ${quoteName(into.name)}.${name(bump)} + 1`);
  return `${head} DO UPDATE SET ${set.join(", ")}`;
}
