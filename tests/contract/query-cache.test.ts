import { readFileSync } from "node:fs";
import { join } from "node:path";
import { countQueries } from "eloquent-ts/testing";
import { expect, test } from "vitest";
import { currentCache } from "../../src/cache/cache.ts";
import { connectionNamed } from "../../src/connection/registry.ts";
import { eachEngine } from "../support/engines.ts";
import { Author, Book, READS } from "./pinned/reads.ts";

const STORED = JSON.parse(readFileSync(join(import.meta.dirname, "pinned/query-cache.json"), "utf8"));

const author = (id) => ({ id, name: `Author ${id}`, data: { rank: id }, born: new Date("2001-02-03T04:05:06.789Z") });
const EXPECTED = {
  first: author(1),
  filtered: [author(16)],
  listed: 16,
  eager: [{ id: 1, price: "9.90", author_id: 1 }],
  counted: { ...author(1), books_count: 1 },
  withTables: 16,
};

eachEngine(
  [Author, Book],
  (engine) => {
    // MongoDB's filter for a JSON path has changed, so that entry is a miss.
    const kept = Object.keys(READS).filter((name) => !(engine.isMongo && name === "filtered"));
    test.each(kept)("a stored query is still a hit: %s", async (name) => {
      // Keys depend on the server's address, which differs from run to run.
      connectionNamed().target = "pinned";
      const { store } = currentCache();
      const { versions, entries } = STORED[engine.name];
      for (const [table, token] of Object.entries(versions)) await store.setVersions([table], token);
      for (const [key, text] of Object.entries(entries)) await store.set(key, text, 60);
      expect(await countQueries(READS[name])).toBe(0);
      expect(await READS[name]()).toEqual(EXPECTED[name]);
    });
  },
  { engines: Object.keys(STORED), config: { cache: { driver: "memory" } } },
);
