// MODIFY COLUMN replaces a column's whole definition. So a change starts from the one that the server prints.

const CLAUSE =
  /\s(?=(CHARACTER SET|COLLATE|GENERATED|DEFAULT|NULL|ON UPDATE|AUTO_INCREMENT|COMMENT|INVISIBLE|WITH|CHECK|\/\*))/g;

/** The same text with quoted and bracketed parts blanked out, so that no word in them passes for a keyword. */
function masked(sql: string): string {
  const blank = (text: string): string => "_".repeat(text.length);
  let text = sql.replace(/'(?:[^'\\]|\\.)*'|`[^`]*`|(?<=\/\*).*?\*\//g, blank);
  while (/\([^()]*\)/.test(text)) text = text.replace(/\([^()]*\)/g, blank);
  return text.replaceAll("DEFAULT NULL", "DEFAULT_____").replaceAll("NOT NULL", "NULL____");
}

/** A column's clauses by their keyword, with its type under "TYPE". Undefined if the table has no such column. */
export function clausesOf(createTable: string, quotedName: string): Map<string, string> | undefined {
  const start = `  ${quotedName} `.toLowerCase();
  const line = createTable.split("\n").find((one) => one.toLowerCase().startsWith(start));
  if (line === undefined) return undefined;
  const sql = line.slice(start.length).replace(/,$/, "");
  const clauses = new Map<string, string>();
  let [keyword, from] = ["TYPE", 0];
  const close = (to: number): unknown =>
    clauses.set(keyword, `${clauses.get(keyword) ?? ""} ${sql.slice(from, to).trim()}`.trim());
  for (const { 1: next = "", index } of masked(sql).matchAll(CLAUSE)) {
    close(index);
    [keyword, from] = [next, index];
  }
  close(sql.length);
  return clauses;
}
