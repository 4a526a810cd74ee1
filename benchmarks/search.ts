import { column, configure, db, defineMigration, Migrator, Model } from "../dist/index.js";
import { type Engine, familyOf } from "./jobs.ts";
import { ratioOf } from "./measure.ts";

// How many times as fast each index makes a search of 100,000 rows, and how many of the nearest 10 HNSW finds.

const [ROWS, WORDS, DIMENSIONS, TOPICS, ROUNDS] = [100_000, 20_000, 384, 200, 11];
const [engine, url] = process.argv.slice(2) as [Engine, string];
const driver = familyOf(engine);
configure({ connections: { main: driver === "sqlite" ? { driver, database: url } : { driver, url } } } as never);

let seed = 20;
function random(): number {
  seed = (seed * 48_271) % 2_147_483_647;
  return seed / 2_147_483_647;
}
const listOf = <T>(length: number, make: () => T): T[] => Array.from({ length }, make);
const pick = <T>(items: ArrayLike<T>): T => items[Math.floor(random() * items.length)] as T;

const words = listOf(WORDS, () => listOf(7, () => pick("abcdefghijklmnopqrstuvwxyz")).join(""));
const title = (): string => listOf(6, () => pick(words)).join(" ");
// Embeddings gather by topic.
const topics = listOf(TOPICS, () => listOf(DIMENSIONS, () => random() - 0.5));
const vector = (): number[] => pick(topics).map((centre) => centre + random() - 0.5);

class Note extends Model {
  static schema = { id: column("increments"), title: column("string"), embedding: column("vector", DIMENSIONS) };
  static database = { indexes: [{ type: "fulltext", columns: ["title"] }] };
}

const create = defineMigration({
  up: (schema) =>
    schema.create("notes", (t) => {
      t.increments("id");
      t.string("title");
      t.vector("embedding", DIMENSIONS).nullable();
    }),
});
const index = defineMigration({
  up: (schema) =>
    schema.table("notes", (t) => {
      t.fullText("title");
      t.trigram("title");
      t.vectorIndex("embedding");
    }),
});

await new Migrator({ migrations: { "1_create": create } }).migrate();
const titles = listOf(ROWS, title);
for (let at = 0; at < ROWS; at += 5000)
  await Note.insert(
    titles.slice(at, at + 5000).map((text) => ({ title: text, embedding: driver === "pg" ? vector() : null })),
  );
// Building the graph is slow once it outgrows this.
if (driver === "pg") await db().raw("SET maintenance_work_mem = '512MB'");
await new Migrator({ migrations: { "1_create": create, "2_index": index } }).migrate();
if (driver === "pg") await db().raw("VACUUM ANALYZE notes");

function speedUp<T>(next: () => T, indexed: (input: T) => unknown, scan: (input: T) => unknown): Promise<number> {
  const timed = (search: (input: T) => unknown) => async (): Promise<number> => {
    const [input, start] = [next(), performance.now()];
    await search(input);
    return performance.now() - start;
  };
  return ratioOf(ROUNDS, [timed(indexed), timed(scan)]);
}

const results: Record<string, number> = {
  "Full text, over like": await speedUp(
    () => pick(words),
    (word) => Note.whereFullText("title", word).orderByRelevance().pluck("id"),
    // The second condition keeps PostgreSQL from using the trigram index.
    (word) =>
      Note.whereLike("title", `%${word}%`)
        .when(driver === "pg", (query) => query.orWhereRaw("id + 0 < 0"))
        .pluck("id"),
  ),
};
if (driver === "pg") {
  results["Trigrams, over scoring all"] = await speedUp(
    () => pick(titles).slice(3),
    (text) => Note.whereSimilar("title", text).orderBySimilarity("title", text).limit(10).pluck("id"),
    (text) => Note.orderBySimilarity("title", text).limit(10).pluck("id"),
  );
  const nearest = (at: number[], exact: boolean): Promise<number[]> =>
    Note.orderByDistance("embedding", at, { exact }).limit(10).pluck("id");
  results["HNSW, over exact"] = await speedUp(
    vector,
    (at) => nearest(at, false),
    (at) => nearest(at, true),
  );
  let found = 0;
  for (const at of listOf(100, vector)) {
    const exact = await nearest(at, true);
    found += (await nearest(at, false)).filter((id) => exact.includes(id)).length;
  }
  results["Of the nearest 10, HNSW finds"] = found / 100;
}
process.send?.(results, () => process.exit());
