import { isInteger } from "../../schema/spec.js";
import { distanceBetween, type Metric, packVector, unpackVector } from "../../schema/vectors.js";
import type { Field, FullText, SearchTerm, Similarity } from "../ast.js";
import type { SearchContext, SearchDialect } from "../sql/dialect.js";
import { quoteName } from "../sql/tokens.js";
import { similarityOf } from "../words.js";

/** Starts the name of the table that gives an FTS5 table a number for each key that is not one integer. */
export const KEYS_PREFIX = "eloquent_keys_";

/** The functions that each connection is given. */
export const FUNCTIONS: Readonly<Record<string, (...args: never[]) => number | null>> = {
  eloquent_similarity: (text: unknown, wanted: string) => (text === null ? null : similarityOf(String(text), wanted)),
  eloquent_distance: (stored: unknown, wanted: Uint8Array, metric: Metric) =>
    stored instanceof Uint8Array ? distanceBetween(unpackVector(stored), unpackVector(wanted), metric) : null,
};

/** In quotes, no word is an operator. */
function matchText({ terms }: FullText): string {
  const quoted = ({ words }: SearchTerm): string => `"${words.join(" ")}"`;
  const wanted = terms.filter(({ isExcluded }) => !isExcluded).map(quoted);
  return [`(${wanted.join(" AND ")})`, ...terms.filter(({ isExcluded }) => isExcluded).map(quoted)].join(" NOT ");
}

/** The columns that tell a row of the table, and a query for those of the matches, as k0, k1 and so on. */
function matchesOf(search: FullText, { column, bind }: SearchContext, more = ""): [key: string[], query: string] {
  const { key, fields, index } = search;
  const from = `${quoteName(index)}(${bind(matchText(search))}) AS found`;
  if (key.length <= 1 && key.every(({ spec }) => isInteger(spec)))
    return [
      [column(key[0] ?? { ...(fields[0] as Field), name: "rowid" })],
      `SELECT found.rowid AS k0${more} FROM ${from}`,
    ];
  const keys = `${quoteName(KEYS_PREFIX + index)} AS known ON known.id = found.rowid`;
  return [key.map(column), `SELECT ${key.map((_, i) => `known.k${i}`).join(", ")}${more} FROM ${from} JOIN ${keys}`];
}

const similarity = ({ of, value }: Similarity, { column, bind }: SearchContext): string =>
  `eloquent_similarity(${column(of)}, ${bind(value)})`;

export const sqliteSearch: SearchDialect = {
  fullText(search, context) {
    const [key, matches] = matchesOf(search, context);
    // The missing row of an outer join holds no words, and is not unknown.
    return `((${key.join(", ")}) IN (${matches}) AND ${key[0]} IS NOT NULL)`;
  },
  relevance(search, context) {
    const [key, matches] = matchesOf(search, context, ", -found.rank AS score");
    // Asked for one row at a time, FTS5 would count all the matches again for each.
    const isSameRow = key.map((sql, i) => `eloquent_scores.k${i} = +${sql}`).join(" AND ");
    return `(WITH eloquent_scores AS MATERIALIZED (${matches}) SELECT score FROM eloquent_scores WHERE ${isSameRow})`;
  },
  similarity,
  isSimilar: (score, threshold, context) => `${similarity(score, context)} >= ${context.bind(threshold)}`,
  distance: ({ of, value, metric }, { column, bind }) =>
    `eloquent_distance(${column(of)}, ${bind(packVector(value))}, '${metric}')`,
};
