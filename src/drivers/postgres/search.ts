import type { Metric } from "../../schema/vectors.js";
import type { Distance, FullText, Similarity } from "../ast.js";
import type { SearchContext, SearchDialect } from "../sql/dialect.js";
import { quoteText } from "../sql/tokens.js";

const OPERATORS: Record<Metric, string> = { cosine: "<=>", l2: "<->", innerProduct: "<#>" };

/** The words of some columns. An index serves only the very same expression, which is also Laravel's where none is nullable. */
export function tsvectorOf(columns: readonly { sql: string; notNull?: boolean }[], language: string): string {
  const parts = columns.map(
    ({ sql, notNull }) =>
      `to_tsvector(${quoteText(language)}, ${notNull || columns.length === 1 ? sql : `COALESCE(${sql}, '')`})`,
  );
  return `(${parts.join(" || ")})`;
}

function document({ fields, language }: FullText, { column }: SearchContext): string {
  return tsvectorOf(
    fields.map((field) => ({ sql: column(field), notNull: field.spec.notNull })),
    language,
  );
}

/** The server's own parser splits each term, as it did the rows. It drops a term that is only stop words. */
function tsquery({ terms, language }: FullText, { bind }: SearchContext, isExcluded: boolean): string {
  const parts = terms
    .filter((term) => term.isExcluded === isExcluded)
    .map(({ text }) => `phraseto_tsquery(${quoteText(language)}, ${bind(text)})`);
  return `(${parts.join(isExcluded ? " || " : " && ")})`;
}

/** A value that the server works out once, before the scan, with some settings that last until the transaction ends. */
function withSettings(value: string, settings: readonly [name: string, value: string, when: string][]): string {
  const calls = settings.map(
    ([name, setting, when]) => `CASE WHEN ${when} THEN set_config('${name}', ${setting}, true) END`,
  );
  return `(SELECT ${value} FROM concat(${calls.join(", ")}))`;
}

const similarity = ({ of, value }: Similarity, { column, bind }: SearchContext): string =>
  `similarity(${column(of)}, ${bind(value)})`;

const vectorOf = ({ value }: Distance, { bind }: SearchContext): string => `${bind(JSON.stringify(value))}::vector`;

// By default a scan ends after 40 candidates, whatever the limit is and however many of them the conditions leave.
const IS_UNTUNED = "current_setting('hnsw.iterative_scan', true) = 'off'";
const HNSW_SETTINGS: [string, string, string][] = [
  ["hnsw.ef_search", "'200'", "current_setting('hnsw.ef_search', true) = '40'"],
  ["hnsw.max_scan_tuples", "'2147483647'", IS_UNTUNED],
  ["hnsw.scan_mem_multiplier", "'64'", IS_UNTUNED],
  ["hnsw.iterative_scan", "'strict_order'", IS_UNTUNED],
];

export const postgresSearch: SearchDialect = {
  fullText(search, context) {
    const words = document(search, context);
    const tests = [`${words} @@ ${tsquery(search, context, false)}`];
    if (search.terms.some(({ isExcluded }) => isExcluded))
      tests.push(`NOT ${words} @@ ${tsquery(search, context, true)}`);
    // A null holds no words, as on the other engines, and is not unknown. An outer join makes one in any column.
    const bare = search.fields.find(({ spec }, _, { length }) => length === 1 || spec.notNull);
    if (bare) tests.push(`${context.column(bare)} IS NOT NULL`);
    return `(${tests.join(" AND ")})`;
  },
  // The 1 divides by the logarithm of the length, so that a short text with the words comes before a long one.
  relevance: (search, context) => `ts_rank(${document(search, context)}, ${tsquery(search, context, false)}, 1)`,
  similarity,
  isSimilar(score, threshold, context) {
    const { column, bind } = context;
    const test = `${similarity(score, context)} >= ${bind(threshold)}::real`;
    if (threshold === 0) return test;
    // Only % can use an index. It takes its threshold from a setting, which must not be above ours even when rounded.
    const lower = `${bind(String(threshold * 0.999_999))}::text`;
    const text = withSettings(`${bind(score.value)}::text`, [
      ["pg_trgm.similarity_threshold", lower, `show_limit() >= ${lower}::real`],
    ]);
    return `(${test} AND ${column(score.of)} % ${text})`;
  },
  // The cosine of a vector of zeros is NaN. No index serves this form.
  distance: (distance, context) =>
    `NULLIF(${context.column(distance.of)} ${OPERATORS[distance.metric]} ${vectorOf(distance, context)}, 'NaN')`,
  nearest: (distance, context) =>
    `${context.column(distance.of)} ${OPERATORS[distance.metric]} ${withSettings(vectorOf(distance, context), HNSW_SETTINGS)}`,
};
