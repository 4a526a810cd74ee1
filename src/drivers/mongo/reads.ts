import { areOwnColumns, type Field, isGrouped, type Row, type Select } from "../ast.js";
import type { ResultSet, Statement } from "../driver.js";
import { type Document, keyIn } from "./bson.js";
import { lookUpForParents } from "./parents.js";
import { emptyValue, Pipeline } from "./pipeline.js";

/** What is sent for a read. */
export interface Command {
  readonly collection: string;
  /** Set where a plain `find` will do, which is faster than a pipeline. */
  readonly find?: { readonly filter: Document; readonly options: Document };
  readonly stages: Document[];
}

/** A command, and the way from its documents to rows. */
export interface Read extends Command {
  result(documents: Document[]): ResultSet;
}

const FIND_OPTIONS: Record<string, string> = { $sort: "sort", $skip: "skip", $limit: "limit" };

/** The filter and options of a `find` that does what these stages do, if there is one. */
export function asFind(stages: readonly Document[]): Read["find"] {
  const options: Document = {};
  const [first] = stages;
  for (const stage of first?.$match ? stages.slice(1) : stages) {
    const [name] = Object.keys(stage) as [string];
    if (!FIND_OPTIONS[name]) return undefined;
    options[FIND_OPTIONS[name]] = stage[name];
  }
  return { filter: (first?.$match as Document | undefined) ?? {}, options };
}

function withStars(query: Select, wholes: readonly Document[], rows: readonly Row[]): ResultSet {
  const keys = [...new Set(wholes.flatMap((whole) => Object.keys(whole)))].filter((key) => !/^eloquent_\d+$/.test(key));
  const names = [
    ...keys.map((key) => (key === "_id" ? (query.from.key ?? key) : key)),
    ...query.columns.map(({ as }) => as),
  ];
  return {
    names,
    rows: wholes.map((whole, i) => [
      ...keys.map((key) => (Object.hasOwn(whole, key) ? whole[key] : undefined)),
      ...(rows[i] as Row),
    ]),
  };
}

function plainKeys({ columns, from, summary }: Select): string[] | undefined {
  const isPlain =
    !summary && columns.every(({ value }) => value.kind === "field" && !value.path && value.table === from.name);
  return isPlain ? columns.map(({ value }) => keyIn(from, (value as Field).name)) : undefined;
}

function compileForParents(query: Select): Read {
  const hasStars = Boolean(query.stars?.length);
  // Whole documents pass through the server without being taken apart.
  const isWhole = !query.through?.length && !query.joins?.length && areOwnColumns(query.columns) && !hasStars;
  const keys = (isWhole && plainKeys(query)) || undefined;
  const names = keys ?? query.columns.map((_, i) => `c${i}`);
  return {
    ...lookUpForParents(query, (pipeline) => keys ?? pipeline.project()),
    result(documents) {
      const found = documents.map(({ found }) => found as Document | undefined).filter((one) => one !== undefined);
      const rows = found.map((document) => [...names.map((name) => document[name] ?? null), null]);
      const wholes = found.map(({ whole }) => whole as Document);
      const result: ResultSet = hasStars ? withStars(query, wholes, rows) : { rows };
      const covered = ((documents[0]?.keys ?? []) as unknown[]).map((key) => [key]);
      return { rows: [...result.rows, ...covered], names: result.names && [...result.names, "eloquent_key"] };
    },
  };
}

export function compileRead(query: Select): Read {
  if (query.parents) return compileForParents(query);
  const pipeline = new Pipeline(query).build();
  const {
    stages,
    start: { name: collection },
  } = pipeline;
  const hasStars = Boolean(query.stars?.length) && !query.summary;
  const keys = plainKeys(query);
  const find = keys && asFind(stages);
  if (keys && find) {
    // A model's own list is nearly the whole document, and a projection would cost more than it saves.
    if (!hasStars && !areOwnColumns(query.columns))
      find.options.projection = Object.fromEntries(["_id", ...keys].map((key) => [key, 1]));
    const toRow = (document: Document): Row => keys.map((key) => document[key] ?? null);
    return {
      collection,
      find,
      stages,
      result: (documents) =>
        hasStars ? withStars(query, documents, documents.map(toRow)) : { rows: documents.map(toRow) },
    };
  }
  pipeline.project();
  const outputs = query.summary ? [query.summary] : query.columns.map(({ value }) => value);
  // A group over no documents gives none, where SQL gives one row.
  const isTotal =
    query.summary ||
    (isGrouped(query) && !query.groupBy?.length && !query.having && query.limit !== 0 && !query.offset);
  return {
    collection,
    stages,
    result(documents) {
      const rows =
        isTotal && documents.length === 0
          ? [outputs.map(emptyValue)]
          : documents.map((document) => outputs.map((_, i) => document[`c${i}`] ?? null));
      return hasStars
        ? withStars(
            query,
            documents.map(({ whole }) => whole as Document),
            rows,
          )
        : { rows };
    },
  };
}

export function statementOf({ collection, find, stages }: Command): Statement {
  return find
    ? { sql: `${collection}.find`, bindings: [find.filter, find.options] }
    : { sql: `${collection}.aggregate`, bindings: [stages] };
}
