import { type ColumnStructure, columnNamed, type IndexStructure, type TableStructure } from "../../schema/structure.js";
import type { Metric } from "../../schema/vectors.js";
import { quoteName } from "../sql/tokens.js";
import { tsvectorOf } from "./search.js";

// Between a search index and its definition in PostgreSQL, in both directions.

const OPERATOR_CLASSES: Record<Metric, string> = {
  cosine: "vector_cosine_ops",
  l2: "vector_l2_ops",
  innerProduct: "vector_ip_ops",
};

/** The index in the server's own terms. */
export function asNativeIndex(index: IndexStructure, table: TableStructure | undefined): IndexStructure {
  const { type, columns, language = "", metric = "cosine" } = index;
  if (type === "fulltext") {
    const parts = columns.map((name) => ({
      sql: quoteName(name),
      notNull: table && columnNamed(table, name)?.notNull,
    }));
    return { ...index, method: "gin", expression: tsvectorOf(parts, language) };
  }
  const [method, operators] = type === "hnsw" ? [type, OPERATOR_CLASSES[metric]] : ["gin", "gin_trgm_ops"];
  return { ...index, method, expression: columns.map((name) => `${quoteName(name)} ${operators}`).join(", ") };
}

const TSVECTOR =
  /to_tsvector\('([\w.]+)'::regconfig, (COALESCE\()?(?:(\w+)|"((?:[^"]|"")+)")(?:, ''::[\w .]+\))?(?:::text)?\)/g;

/** Only an expression that queries would write as well counts. Any other stays an index on an expression. */
function asFullText(index: IndexStructure, columns: readonly ColumnStructure[]): IndexStructure {
  const { expression = "" } = index;
  const parts = [...expression.matchAll(TSVECTOR)].map(([, language, coalesce, bare, quoted = ""]) => ({
    language,
    isCoalesced: coalesce !== undefined,
    name: bare ?? quoted.replaceAll('""', '"'),
  }));
  const language = parts[0]?.language;
  const isAsWritten = ({ name, isCoalesced, language: own }: (typeof parts)[number]): boolean =>
    own === language && isCoalesced === (parts.length > 1 && !columnNamed({ columns }, name)?.notNull);
  if (!language || !/^[()| ]*$/.test(expression.replace(TSVECTOR, "")) || !parts.every(isAsWritten)) return index;
  return { ...index, type: "fulltext", language, columns: parts.map(({ name }) => name), expression: undefined };
}

/** Gives a live index its type, if it has one. `sql` is its definition. */
export function recognised(index: IndexStructure, sql: string, columns: readonly ColumnStructure[]): IndexStructure {
  const { method, expression, whereSql } = index;
  if (whereSql !== undefined) return index;
  if (expression) return method === "gin" ? asFullText(index, columns) : index;
  if (sql.match(/\bgin_trgm_ops\b/g)?.length === index.columns.length) return { ...index, type: "trigram" };
  const metric = Object.entries(OPERATOR_CLASSES).find(([, name]) => sql.includes(`${name})`))?.[0] as Metric;
  return method === "hnsw" && metric ? { ...index, type: "hnsw", metric } : index;
}
