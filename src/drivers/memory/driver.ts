import { lazy } from "../../builtins.js";
import { UnsupportedError } from "../../errors.js";
import { copy, type Values } from "../../schema/data.js";
import { aliasOf, type Insert, type Select } from "../ast.js";
import type { Capabilities, Decoder, DriverWithCompiler, ResultSet, Statement } from "../driver.js";
import { tablesOf } from "../traverse.js";

const evaluation = lazy(() => import("./evaluator.js"));

function refusal(what: string): UnsupportedError {
  return new UnsupportedError(`In-memory rows are read-only arrays, and have no ${what}.`);
}

const refusing = (what: string) => (): Promise<never> => Promise.reject(refusal(what));

/** Reads the arrays of models with `static rows` or `getRows()`. */
export class MemoryDriver implements DriverWithCompiler {
  readonly capabilities: Capabilities = {
    writes: false,
    sql: false,
    transactions: false,
    savepoints: false,
    sharedLocks: false,
    freshLockingReads: false,
    foreignKeys: false,
    transactionalSchema: false,
    documents: false,
    ttlIndexes: false,
    needsFullTextIndex: false,
    similarity: true,
    distances: true,
    searchIndexes: [],
    changeFeed: false,
    timeouts: false,
    decimalDigits: Number.POSITIVE_INFINITY,
    maxKeys: Number.POSITIVE_INFINITY,
  };

  readonly insert = refusing("inserts");
  readonly update = refusing("updates");
  readonly patch = refusing("updates");
  readonly delete = refusing("deletes");
  readonly raw = refusing("SQL");
  readonly explain = refusing("query plans");
  readonly pipeline = refusing("pipelines");
  readonly begin = refusing("transactions");
  readonly lock = refusing("locks");
  readonly listen = refusing("changes");
  readonly schema = refusing("migrations");

  async select(query: Select): Promise<ResultSet> {
    const loaders = new Set(tablesOf(query).map(({ rows }) => rows));
    const tables = await Promise.all([...loaders].map(async (load) => [load, (await load?.()) ?? []] as const));
    const evaluator = new (await evaluation()).Evaluator(new Map(tables));
    if (!query.stars?.length || query.summary) return { rows: evaluator.run(query) };
    const contexts = evaluator.contexts(query);
    const sources = contexts.map(({ rows }) => rows[aliasOf(query.from)] as Values);
    const names = [...new Set(sources.flatMap((row) => Object.keys(row)))];
    const rows = contexts.map((context, i) => [
      ...names.map((name) => Object.getOwnPropertyDescriptor(sources[i], name)?.value),
      ...evaluator.row(query, context),
    ]);
    return { rows, names: [...names, ...query.columns.map(({ as }) => as)] };
  }

  async *stream(query: Select): AsyncIterable<ResultSet> {
    yield await this.select(query);
  }

  /** Values are of the right type already, and must not be the source's own objects. */
  decoder(): Decoder {
    return copy;
  }

  compile(): Statement {
    throw refusal("SQL");
  }

  collection(): never {
    throw refusal("collections");
  }

  batches(query: Insert): Insert[] {
    return [query];
  }

  async uniqueKeys(): Promise<string[][]> {
    return [];
  }

  async canTransact(): Promise<boolean> {
    return false;
  }

  async close(): Promise<void> {}
}
