import { InvalidQueryError } from "../../errors.js";
import { QUOTED } from "../sql/tokens.js";

const QUOTED_OR_COMMENT = new RegExp(String.raw`'[^']*'|\[[^\]]*\]|${QUOTED}`, "g");

/** Several clients would run the first statement of a script, and pass over the others without a word. */
export function checkIsOneStatement(sql: string): void {
  const bare = sql.includes(";") ? sql.replace(QUOTED_OR_COMMENT, " ") : "";
  const more = /^\s*CREATE\s+(TEMP\w*\s+)?TRIGGER\b/i.test(bare) ? /;\s*END\s*;[\s;]*[^\s;]/i : /;[\s;]*[^\s;]/;
  if (more.test(bare)) throw new InvalidQueryError("SQLite takes one statement at a time, and this SQL has more.");
}
