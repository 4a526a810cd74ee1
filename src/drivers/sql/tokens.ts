/** A quoted name or a comment. */
export const QUOTED = String.raw`"(?:[^"]|"")*"|\x60[^\x60]*\x60|--[^\n]*|/\*[\s\S]*?\*/`;

/** Matches text in which `?` means nothing, or else a run of `?`. */
export const MARKS = {
  standard: new RegExp(String.raw`'[^']*'|${QUOTED}|\?\??`, "g"),
  postgres: new RegExp(String.raw`\b[eE]'(?:[^'\\]|\\.)*'|'[^']*'|(\$[a-zA-Z_]*\$)[\s\S]*?\1|${QUOTED}|\?\??`, "g"),
  mysql: new RegExp(String.raw`'(?:[^'\\]|\\.)*'|${QUOTED}|\?\??`, "g"),
};

/** Replaces each `?` outside strings, quoted names and comments. `??` stands for a literal question mark. */
export function replaceMarks(sql: string, marks: RegExp, next: () => string): string {
  return sql.replace(marks, (token) => (token === "?" ? next() : token === "??" ? "?" : token));
}

export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

export function quoteName(name: string): string {
  return `"${name.includes('"') ? name.replaceAll('"', '""') : name}"`;
}
