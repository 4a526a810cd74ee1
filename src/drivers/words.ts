import { lazy } from "../builtins.js";
import { groupBy } from "../schema/data.js";
import { toFloat32 } from "../schema/vectors.js";
import type { SearchTerm } from "./ast.js";

// Words and trigrams, for what an engine's own search cannot do.

export function wordsIn(text: string): string[] {
  return text.match(/[\p{L}\p{N}][\p{L}\p{N}\p{M}]*/gu) ?? [];
}

const withoutAccent = (letter: string): string => letter.normalize("NFD").replace(/[\u0300-\u036f]/g, "");

/** By plain letter, its small Latin forms with any accent. */
const accented = lazy(() => {
  const range = (from: number, to: number): string[] =>
    Array.from({ length: to - from + 1 }, (_, i) => String.fromCharCode(from + i));
  const letters = [...range(0x61, 0x7a), ...range(0xe0, 0x24f), ...range(0x1e00, 0x1eff)];
  // Case folding does not reach the dotted capital.
  return groupBy([...letters.filter((letter) => /\p{Ll}/u.test(letter)), "İ"], (letter) =>
    withoutAccent(letter).toLowerCase(),
  );
});

/**
 * A regular expression for a term's words in a row, with any accents. It is to be used without regard to case, and reads the
 * same in JavaScript, PCRE and ICU. Words hold nothing that needs escaping.
 */
export function termPattern({ words }: SearchTerm): string {
  const anyForm = (letter: string): string => {
    const forms = accented().get(withoutAccent(letter).toLowerCase());
    return forms ? `[${forms.join("")}]\\p{M}*` : letter;
  };
  const spelled = words.map((word) => [...word.normalize()].map(anyForm).join(""));
  return `(?<![\\p{L}\\p{N}\\p{M}])${spelled.join("[^\\p{L}\\p{N}]+")}(?![\\p{L}\\p{N}\\p{M}])`;
}

/** As pg_trgm makes them: of each word in lower case, with two spaces before it and one after. */
function trigramsOf(text: string): Set<string> {
  const trigrams = new Set<string>();
  for (const word of text.match(/[\p{Alphabetic}\p{Nd}]+/gu) ?? []) {
    // Letter by letter, since a capital's small form must not depend on its place, or be longer.
    const letters = [" ", " ", ...Array.from(word, (letter) => [...letter.toLowerCase()][0]), " "];
    for (let i = 2; i < letters.length; i++) trigrams.add(`${letters[i - 2]}${letters[i - 1]}${letters[i]}`);
  }
  return trigrams;
}

/** A scan compares every row with the same text. */
let latest = { text: "", trigrams: new Set<string>() };

/** The score of pg_trgm's `similarity`. */
export function similarityOf(text: string, wanted: string): number {
  if (latest.text !== wanted) latest = { text: wanted, trigrams: trigramsOf(wanted) };
  const own = trigramsOf(text);
  let shared = 0;
  for (const trigram of own) if (latest.trigrams.has(trigram)) shared++;
  return shared && toFloat32(shared / (own.size + latest.trigrams.size - shared));
}
