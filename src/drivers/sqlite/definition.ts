import { MigrationError } from "../../errors.js";

// SQLite keeps a table's constraints only as the text that created it. A rebuild edits that text, so that whatever
// it does not change stays as it was written.

const TOKEN =
  /--[^\n]*|\/\*[\s\S]*?\*\/|[xX]?'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]|[+-]?\d[\w.]*(?:[+-]\d+)?|[\p{L}\p{N}_$]+|\S/gu;
const STARTS_CLAUSE = /^(CONSTRAINT|PRIMARY|NOT|NULL|UNIQUE|CHECK|DEFAULT|COLLATE|REFERENCES|GENERATED|AS|FOREIGN)$/i;
const CONTINUES_AFTER = /^(NOT|SET|DEFAULT|ALWAYS)$/i;

/** The words of some SQL. Whatever is in brackets is one word. */
export function wordsOf(sql: string): string[] {
  const words: string[] = [];
  let [depth, start] = [0, 0];
  for (const { 0: token, index } of sql.matchAll(TOKEN)) {
    if (token === "(") start = depth++ === 0 ? index : start;
    else if (token === ")" && --depth === 0) words.push(sql.slice(start, index + 1));
    else if (depth === 0 && !/^(--|\/\*)/.test(token)) words.push(token);
  }
  return words;
}

function unquote(word: string): string {
  const [first = ""] = word;
  return /["`'[]/.test(first) ? word.slice(1, -1).replaceAll(first + first, first) : word;
}

/** One constraint, of a column or of the table. */
export interface Clause {
  readonly name?: string;
  /** Its first keyword, in capitals. */
  readonly kind: string;
  readonly words: readonly string[];
}

export interface Part {
  /** Undefined for a constraint of the table. */
  readonly column?: string;
  /** A column's name and type, as written. */
  readonly head: readonly string[];
  readonly clauses: readonly Clause[];
}

function clauseOf(words: readonly string[]): Clause {
  const isNamed = /^CONSTRAINT$/i.test(words[0] ?? "");
  return {
    name: isNamed ? unquote(words[1] ?? "") : undefined,
    kind: (words[isNamed ? 2 : 0] ?? "").toUpperCase(),
    words,
  };
}

export function partOf(words: readonly string[]): Part {
  if (/^(CONSTRAINT|PRIMARY|UNIQUE|CHECK|FOREIGN)$/i.test(words[0] ?? ""))
    return { head: [], clauses: [clauseOf(words)] };
  const groups: string[][] = [[]];
  for (const [i, word] of words.entries()) {
    const current = groups.at(-1) as string[];
    const before = words[i - 1] ?? "";
    const isInside =
      i === 0 ||
      (i > 1 && CONTINUES_AFTER.test(before) && !/^SET$/i.test(words[i - 2] ?? "")) ||
      /^DEFERRABLE$/i.test(words[i + 1] ?? "") ||
      (/^CONSTRAINT$/i.test(current[0] ?? "") && current.length < 3);
    if (STARTS_CLAUSE.test(word) && !isInside) groups.push([word]);
    else current.push(word);
  }
  return { column: unquote(words[0] ?? ""), head: groups[0] as string[], clauses: groups.slice(1).map(clauseOf) };
}

export function namesIn(brackets: string | undefined): string[] {
  return split(wordsOf(brackets?.slice(1, -1) ?? "")).map(([first = ""]) => unquote(first));
}

function split(words: readonly string[]): string[][] {
  const items: string[][] = [[]];
  for (const word of words) {
    if (word === ",") items.push([]);
    else items.at(-1)?.push(word);
  }
  return items;
}

/** The columns and constraints of a CREATE TABLE, and the options that follow them. */
export function parseTable(sql: string): { parts: Part[]; options: string } {
  const words = wordsOf(sql);
  const at = words.findIndex((word) => word.startsWith("("));
  if (at < 0 || /^VIRTUAL$/i.test(words[1] ?? ""))
    throw new MigrationError("A virtual table cannot be rebuilt. Change it with schema.raw().");
  return {
    parts: split(wordsOf((words[at] as string).slice(1, -1))).map(partOf),
    options: words.slice(at + 1).join(" "),
  };
}

export function printPart({ head, clauses }: Part): string {
  return [...head, ...clauses.flatMap(({ words }) => words)]
    .join(" ")
    .replace(/(\w) \((?=\d)/g, (whole, letter: string, at: number) =>
      at < head.join(" ").length ? `${letter}(` : whole,
    );
}

/** The columns of a table's or a column's own foreign key clause. */
export function foreignKeyColumns(part: Part, clause: Clause): string[] | undefined {
  if (clause.kind === "REFERENCES") return [part.column as string];
  return clause.kind === "FOREIGN" ? namesIn(clause.words.find((word) => word.startsWith("("))) : undefined;
}
