import { lazy } from "../builtins.js";
import { groupBy } from "../schema/data.js";
/** A LIKE pattern's parts: `%`, `_`, or one literal character, which a backslash may have escaped. */
export type LikePart = { readonly wildcard: "%" | "_" } | { readonly wildcard?: undefined; readonly literal: string };

export function parseLike(pattern: string): LikePart[] {
  return [...pattern.matchAll(/\\(.)|./gsu)].map(([character, escaped]) =>
    character === "%" || character === "_" ? { wildcard: character } : { literal: escaped ?? character },
  );
}

/** The pattern with `!` as its escape character, since engines disagree about backslashes in SQL text. */
export function portableLike(pattern: string): string {
  return parseLike(pattern)
    .map((part) => part.wildcard ?? part.literal.replace(/[%_!]/, "!$&"))
    .join("");
}

function single(form: string, otherwise: string): string {
  return [...form].length === 1 ? form : otherwise;
}

/** The one form that all cases of a character share. Forms such as ß → SS, which change the length, are left out. */
export function foldCase(character: string): string {
  // Its lower case is an i and a combining dot.
  if (character === "İ") return "i";
  const upper = single(character.toUpperCase(), character);
  return single(upper.toLowerCase(), upper);
}

/** Every letter with more than two forms, such as σ, ς and Σ, is below this code point. */
const LAST_IRREGULAR = 0x21ff;

const casesByFold = lazy(() =>
  groupBy(
    Array.from({ length: LAST_IRREGULAR + 1 }, (_, code) => String.fromCodePoint(code)).filter(
      (character) => foldCase(character) !== character,
    ),
    foldCase,
  ),
);

/** A character in each of its cases, itself first. */
export function casesOf(character: string): string[] {
  const fold = foldCase(character);
  return [...new Set([character, fold, single(fold.toUpperCase(), fold), ...(casesByFold().get(fold) ?? [])])];
}

export function isAscii(text: string): boolean {
  return /^[\0-\x7f]*$/.test(text);
}

/** The source of a regular expression, for the `s` and `u` flags, that matches as the pattern does. */
export function likeToRegex(pattern: string, caseSensitive: boolean): string {
  const segments = [""];
  for (const part of parseLike(pattern)) {
    if (part.wildcard === "%") segments.push("");
    else if (part.wildcard) segments[segments.length - 1] += ".";
    else {
      const cases = caseSensitive ? [] : casesOf(part.literal);
      segments[segments.length - 1] +=
        cases.length > 1 ? `[${cases.join("")}]` : part.literal.replace(/[\\^$.*+?()[\]{}|/]/, "\\$&");
    }
  }
  // `$` would also match before a final line break.
  const end = "(?!.)";
  if (segments.length === 1) return `^${segments[0]}${end}`;
  const last = segments.pop();
  // A lookahead never backtracks, so many % signs cannot make matching slow.
  const middle = segments
    .slice(1)
    .filter(Boolean)
    .map((segment, i) => `(?=(.*?${segment}))(?:\\${i + 1})`);
  return `^${segments[0]}${middle.join("")}${last ? `.*${last}${end}` : ""}`;
}
