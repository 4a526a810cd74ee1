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

/** A character in each of its cases, leaving out forms such as ß → SS that change its length. */
export function casesOf(character: string): string[] {
  return [...new Set([character, character.toLowerCase(), character.toUpperCase()])].filter(
    (form) => [...form].length === 1,
  );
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
