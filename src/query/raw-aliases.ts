import { type Raw, raw } from "../schema/raw.js";
import type { QueryState } from "./state.js";

// Finds the `expression as alias` parts of raw selections, so that other calls can use those names.

export interface RawAlias {
  readonly name: string;
  /** With any quotes that the SQL has. */
  readonly spelling: string;
  readonly expression: Raw;
}

const TOKENS = /'[^']*'|"[^"]*"|`[^`]*`|--[^\n]*|\/\*[\s\S]*?\*\/|\?\??|[(),[\]]/g;
const ALIASED = /^(?!\s*distinct\s)(.*\S)\s+as\s+("[^"]+"|`[^`]+`|[\p{L}_][\p{L}\d_]*)\s*$/isu;

/** The items of a select list, each with its own bindings. */
function itemsOf({ sql, bindings }: Raw): Raw[] {
  const items: Raw[] = [];
  let [depth, start, first, marks] = [0, 0, 0, 0];
  const cut = (end: number): void => {
    items.push(raw(sql.slice(start, end), bindings.slice(first, marks)));
    [start, first] = [end + 1, marks];
  };
  for (const { 0: token, index } of sql.matchAll(TOKENS)) {
    if (token === "?") marks++;
    else if (token === "(" || token === "[") depth++;
    else if (token === ")" || token === "]") depth--;
    else if (token === "," && depth === 0) cut(index);
  }
  cut(sql.length);
  return items;
}

/** One entry for each item. It is undefined for an item without an alias. */
export function aliasesIn(selection: Raw): (RawAlias | undefined)[] {
  return itemsOf(selection).map(({ sql, bindings }) => {
    const [, expression, spelling] = ALIASED.exec(sql) ?? [];
    if (!spelling) return undefined;
    return {
      name: spelling.replace(/^["`]|["`]$/g, ""),
      spelling,
      expression: raw(`(${expression?.trim()})`, bindings),
    };
  });
}

export function rawAlias({ columns = [], addedColumns }: QueryState, name: unknown): RawAlias | undefined {
  return [...columns, ...addedColumns]
    .flatMap(({ value }) => (value.kind === "raw" ? aliasesIn(value) : []))
    .findLast((alias) => alias !== undefined && alias.name === name);
}

export function hasAggregate({ sql }: Raw): boolean {
  return /\b(count|sum|avg|min|max)\s*\(/i.test(sql) && !/\bselect\b/i.test(sql);
}
