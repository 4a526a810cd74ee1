import { digest } from "../../builtins.js";
import { UnsupportedError } from "../../errors.js";
import type { Field, FullText, SearchTerm } from "../ast.js";
import type { SearchContext, SearchDialect } from "../sql/dialect.js";
import { termPattern } from "../words.js";

/**
 * Starts the name of the hidden column that a migration's FULLTEXT index is on. Our text columns compare exactly, and an
 * index on those would tell "Love" from "love".
 */
export const SEARCH_PREFIX = "eloquent_search_";

export function searchColumnOf(table: string, columns: readonly string[]): string {
  return SEARCH_PREFIX + digest(JSON.stringify([table, columns.toSorted()])).slice(0, 12);
}

/** What is known of a server's full-text indexes. */
export interface FullTextFacts {
  /** The fewest and the most letters of a word that they hold. */
  wordLengths: readonly [number, number];
  /** The hidden columns that have turned out not to exist, since another program made the index on the columns themselves. */
  readonly absentColumns: Set<string>;
}

/** InnoDB's own list. */
const STOP_WORDS = new Set(
  "a about an are as at be by com de en for from how i in is it la of on or that the this to und was what when where who will with www".split(
    " ",
  ),
);

/** Learns from an error where a table's index is. True if the statement should be compiled and sent again. */
export function learnFromError({ absentColumns }: FullTextFacts, error: unknown): boolean {
  const { errno, message = "" } = error as { errno?: number; message?: string };
  const column = errno === 1054 && new RegExp(`${SEARCH_PREFIX}\\w+`).exec(message)?.[0];
  if (column && !absentColumns.has(column)) return Boolean(absentColumns.add(column));
  // No index is on the columns themselves either. A migration may yet add ours.
  if (errno === 1191) absentColumns.clear();
  return false;
}

export function mysqlSearch(facts: FullTextFacts): SearchDialect {
  /** A search that demands any other word finds nothing. The server splits words at marks. */
  const isIndexed = (word: string): boolean => {
    const [least, most] = facts.wordLengths;
    const { length } = [...word];
    return length >= least && length <= most && !STOP_WORDS.has(word.toLowerCase()) && /^[\p{L}\d]+$/u.test(word);
  };
  /** To the server, an underscore is part of a word. */
  const indexedWords = ({ text, words }: SearchTerm): string[] => (text.includes("_") ? [] : words.filter(isIndexed));
  const isOneIndexedWord = (term: SearchTerm): boolean => term.words.length === 1 && indexedWords(term).length === 1;
  const wantedWords = ({ terms }: FullText): string[] => [
    ...new Set(terms.flatMap((term) => (term.isExcluded ? [] : indexedWords(term)))),
  ];

  function match({ fields, tableName }: FullText, words: readonly string[], { column, bind }: SearchContext): string {
    const name = searchColumnOf(
      tableName,
      fields.map((field) => field.name),
    );
    const indexed = facts.absentColumns.has(name) ? fields : [{ ...(fields[0] as Field), name }];
    return `MATCH (${indexed.map(column).join(", ")}) AGAINST (${bind(words.join(" "))} IN BOOLEAN MODE)`;
  }

  return {
    // The index finds the words that it holds, and a pattern checks the others and the phrases.
    fullText(search, context) {
      const { fields, terms } = search;
      // A derived table has no index.
      const wanted = (search.isDerived ? [] : wantedWords(search)).map((word) => `+${word}`);
      const byIndex = wanted.length > 0 ? terms.filter(isOneIndexedWord) : [];
      const unwanted = byIndex.filter(({ isExcluded }) => isExcluded).map(({ words }) => `-${words[0]}`);
      const tests = wanted.length > 0 ? [match(search, [...wanted, ...unwanted], context)] : [];
      const text = `CONVERT(CONCAT_WS(' ', ${fields.map(context.column).join(", ")}) USING utf8mb4) COLLATE utf8mb4_general_ci`;
      for (const term of terms.filter((one) => !byIndex.includes(one)))
        tests.push(`${text} ${term.isExcluded ? "NOT " : ""}REGEXP ${patternOf(term, context)}`);
      return `(${tests.join(" AND ")})`;
    },
    relevance(search, context) {
      if (search.isDerived)
        throw new UnsupportedError("MySQL cannot score a search through joinRelation() or a subquery. Use join().");
      return match(search, wantedWords(search), context);
    },
  };
}

function patternOf(term: SearchTerm, { bind }: SearchContext): string {
  return `CONVERT(${bind(termPattern(term))} USING utf8mb4) COLLATE utf8mb4_general_ci`;
}
