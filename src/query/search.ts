import type { Condition, Distance, Expression, Field, FullText, SearchTerm, Similarity } from "../drivers/ast.js";
import { aliasOf, NOTHING } from "../drivers/ast.js";
import { hasNode, visit } from "../drivers/traverse.js";
import { wordsIn } from "../drivers/words.js";
import { badInput, InvalidQueryError, UnsupportedError } from "../errors.js";
import { CastError, convert } from "../schema/column-types.js";
import { isSame, listOf } from "../schema/data.js";
import { checkPlainName, constraintName, show } from "../schema/naming.js";
import { FLOAT, isSearchable } from "../schema/spec.js";
import { checkLanguage, DEFAULT_LANGUAGE } from "../schema/structure.js";
import { type DistanceMetric, METRIC_NAMES, metricNamed, toFloat32 } from "../schema/vectors.js";
import { columnRef, comparisonOf, fieldOf } from "./conditions.js";
import { combined, type QueryState } from "./state.js";
import type { TableMetadata } from "./table-metadata.js";

// From the arguments of a search to parts of the query tree: full text, similar text and vectors.

/** The options of `whereFullText`. */
export interface FullTextOptions {
  /** For a search without a declared index. Default: the index's language, or else "english". */
  language?: string;
}

/** The options of `whereSimilar`. */
export interface SimilarityOptions {
  /** The least similarity, from 0 to 1. Default: 0.3. */
  threshold?: number;
}

/** The options of `whereDistance`. */
export interface DistanceOptions {
  /** Default: the metric of the column's index, or else "cosine". */
  metric?: DistanceMetric;
}

/** The options of an order by a score. */
export interface ScoreOptions<Name extends string> {
  /** Gives each result its score under this name. */
  as?: Name;
}

/** The options of `orderByDistance`. */
export interface NearestOptions<Name extends string> extends DistanceOptions, ScoreOptions<Name> {
  /** Compares with every row, where an index would find most of the nearest ones. */
  exact?: boolean;
}

/** An array, or a typed array as embedding libraries give. */
export type Vector = readonly number[] | Float32Array | Float64Array;

/** Engines limit a query's depth and a pattern's length, and no search box needs more. */
const [MAX_WORDS, MAX_WORD_LENGTH] = [32, 80];

function checkOptions<Options extends object>(call: string, given: Options = {} as Options, known: string[]): Options {
  const unknown = typeof given === "object" && given ? Object.keys(given).find((key) => !known.includes(key)) : given;
  if (unknown === undefined) return given;
  throw new InvalidQueryError(`${call} has no option ${show(unknown)}. Its options are ${known.join(", ")}.`);
}

function typedText(call: string, text: unknown): string {
  if (typeof text !== "string") throw badInput("filter", `${call} needs the text to search for, not ${show(text)}.`);
  return text.toWellFormed().replace(/\p{Cc}/gu, " ");
}

function ownerOf({ source, joinedTables }: QueryState, { table }: Field): TableMetadata {
  return joinedTables?.get(table) ?? source;
}

function textField(state: QueryState, call: string, column: unknown): Field {
  const ref = columnRef(state, column);
  const field = fieldOf(ref, call);
  if (ref.attribute?.cast?.isRandom)
    throw new UnsupportedError(`${state.source.label}.${ref.name} is encrypted, so it cannot be searched.`);
  if (field.path || !isSearchable(field.spec))
    throw badInput("column", `${call} needs a string or text column, and ${ref.name} is not one.`);
  return field;
}

function need({ source: { connection } }: QueryState, capability: "similarity" | "distances", call: string): void {
  if (connection.capabilities[capability]) return;
  const engines = capability === "similarity" ? "PostgreSQL" : "PostgreSQL, MongoDB";
  throw new UnsupportedError(
    `${call} needs ${engines} or SQLite through better-sqlite3 or node:sqlite, and "${connection.name}" is neither.`,
  );
}

/** Sorts by a score, and selects it if it has a name. */
function orderedBy(state: QueryState, by: Expression, descending: boolean, as: unknown): Partial<QueryState> {
  const added = as === undefined ? [] : [{ as: checkPlainName(as as string, "an alias"), value: by }];
  if (added[0] && state.source.declared(added[0].as))
    throw new InvalidQueryError(`${state.source.label} has a column ${show(as)}. Give the score another name.`);
  return { orderBy: [...state.orderBy, { by, descending }], addedColumns: [...state.addedColumns, ...added] };
}

// Full text.

/** Reads a search box: words, "phrases", and a minus before either. A quote that is left open ends with the text. */
function parseSearch(text: string): SearchTerm[] {
  const terms: SearchTerm[] = [];
  let room = MAX_WORDS;
  for (const [, minus, phrase, word] of text.replace(/[“”„«»]/g, '"').matchAll(/(-?)(?:"([^"]*)"?|([^\s"]+))/g)) {
    const typed = phrase ?? word ?? "";
    const all = wordsIn(typed);
    const words = all.slice(0, room).map((one) => [...one].slice(0, MAX_WORD_LENGTH).join(""));
    const isWhole = isSame(words, all) && typed.length <= MAX_WORDS * MAX_WORD_LENGTH;
    if (words.length > 0) terms.push({ text: isWhole ? typed : words.join(" "), words, isExcluded: minus === "-" });
    room -= words.length;
    if (room === 0) break;
  }
  return terms;
}

/** What a search without a word to look for comes to. It is an object of its own, so that `orderByRelevance` knows it. */
const EMPTY_SEARCH: Condition = { ...NOTHING };

export function fullText(state: QueryState, columns: unknown, text: unknown, options?: FullTextOptions): Condition {
  const call = "whereFullText()";
  const asked = checkOptions(call, options, ["language"]).language;
  const given = listOf(columns).map((column) => textField(state, call, column));
  const [first] = given;
  if (!first || given.some(({ table }) => table !== first.table))
    throw badInput("column", `${call} needs one or more columns of one table.`);
  const owner = ownerOf(state, first);
  const names = given.map(({ name }) => name);
  const index = owner.searchIndexes.find(
    ({ type = "fulltext", columns: own }) => type === "fulltext" && isSame(own.toSorted(), names.toSorted()),
  );
  if (!index && !owner.isSchemaless && state.source.connection.capabilities.needsFullTextIndex)
    throw new InvalidQueryError(
      `${call} needs an index on just these columns. Add { type: "fulltext", columns: ${JSON.stringify(names)} } to ${owner.label}.database.indexes, and migrate.`,
    );
  const language = asked === undefined ? (index?.language ?? DEFAULT_LANGUAGE) : checkLanguage(asked);
  if (index?.language && language !== index.language)
    throw new InvalidQueryError(
      `The index ${index.name} is in ${index.language}, and cannot be searched in ${language}.`,
    );
  const terms = parseSearch(typedText(call, text));
  if (terms.every(({ isExcluded }) => isExcluded)) return EMPTY_SEARCH;
  const table = [state.from, ...state.joins.map((join) => join.table)].find(
    (one) => one && aliasOf(one) === first.table,
  );
  return {
    kind: "fullText",
    fields: (index?.columns ?? names).map((name) => given[names.indexOf(name)] as Field),
    terms,
    language,
    tableName: table?.name ?? owner.table.name,
    isDerived: table?.query !== undefined,
    index: index?.name ?? constraintName(owner.table.name, names, "fulltext"),
    key: owner.key.map(({ field }) => ({ ...field, table: first.table })),
  };
}

/** The order is by the last search that the query has so far. */
export function byRelevance(state: QueryState, options?: ScoreOptions<string>): Partial<QueryState> {
  const { as } = checkOptions("orderByRelevance()", options, ["as"]);
  const conditions = [...state.mandatory, combined(state.where)];
  let search: FullText | undefined;
  visit(conditions, (node) => {
    if (node.kind === "fullText") search = node as unknown as FullText;
    return node.kind === "and" || node.kind === "or";
  });
  if (search || hasNode(conditions, (node) => node === EMPTY_SEARCH))
    return orderedBy(state, { kind: "relevance", of: search }, true, as);
  throw new InvalidQueryError("orderByRelevance() needs a whereFullText() before it.");
}

// Similar text.

function similarity(state: QueryState, call: string, column: unknown, text: unknown): Similarity {
  need(state, "similarity", call);
  return { kind: "similarity", of: textField(state, call, column), value: typedText(call, text) };
}

export function similar(state: QueryState, column: unknown, text: unknown, options?: SimilarityOptions): Condition {
  const { threshold = 0.3 } = checkOptions("whereSimilar()", options, ["threshold"]);
  if (typeof threshold !== "number" || !(threshold >= 0 && threshold <= 1))
    throw badInput("number", "The threshold of whereSimilar() is a number from 0 to 1.");
  return { kind: "similar", left: similarity(state, "whereSimilar()", column, text), threshold: toFloat32(threshold) };
}

export function bySimilarity(
  state: QueryState,
  column: unknown,
  text: unknown,
  options?: ScoreOptions<string>,
): Partial<QueryState> {
  const call = "orderBySimilarity()";
  return orderedBy(state, similarity(state, call, column, text), true, checkOptions(call, options, ["as"]).as);
}

// Vectors.

function distance(state: QueryState, call: string, column: unknown, vector: unknown, name: unknown): Distance {
  need(state, "distances", call);
  const ref = columnRef(state, column);
  const of = fieldOf(ref, call);
  if (of.spec.type !== "vector")
    throw badInput("column", `${call} needs a model's vector column, and ${ref.name} is not one.`);
  const index = ownerOf(state, of).searchIndexes.find(({ metric, columns }) => metric && columns[0] === of.name);
  const metric = metricNamed(name ?? index?.metric ?? "cosine");
  if (!metric) throw badInput("filter", `${show(name)} is not a metric. Use ${METRIC_NAMES}.`);
  const converted = convert(vector ?? [], of.spec) as number[] | CastError;
  const isPointless = metric === "cosine" && Array.isArray(converted) && converted.every((item) => item === 0);
  const value = isPointless ? new CastError("has no cosine distance to a vector of zeros") : converted;
  if (value instanceof CastError) throw value.toError(state.source.label, ref.name);
  return { kind: "distance", of, value, metric };
}

/** `rest` is an optional operator, the distance, and the options. */
export function withinDistance(
  state: QueryState,
  column: unknown,
  vector: unknown,
  rest: readonly unknown[],
): Condition {
  const call = "whereDistance()";
  const [operator, limit, options] = typeof rest[0] === "string" ? rest : ["<=", ...rest];
  const { metric } = checkOptions(call, options as DistanceOptions | undefined, ["metric"]);
  const left = distance(state, call, column, vector, metric);
  const value = convert(limit ?? Number.NaN, FLOAT);
  if (value instanceof CastError)
    throw badInput("number", `${call} needs a distance to compare with: whereDistance(column, vector, "<", 0.5).`);
  return { kind: "compare", left, op: comparisonOf(operator), value };
}

export function byDistance(
  state: QueryState,
  column: unknown,
  vector: unknown,
  options?: NearestOptions<string>,
): Partial<QueryState> {
  const call = "orderByDistance()";
  const { metric, exact, as } = checkOptions(call, options, ["metric", "exact", "as"]);
  return orderedBy(state, { ...distance(state, call, column, vector, metric), isExact: exact }, false, as);
}
