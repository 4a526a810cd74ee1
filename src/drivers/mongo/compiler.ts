import type { QueryCompiler } from "../driver.js";
import { DECIMAL128_DIGITS, decoderFor } from "./bson.js";
import type { MongoClient } from "./client.js";
import { compileRead, statementOf } from "./reads.js";

/** How many keys go in one filter, which has to fit in 16 MB. */
export const MAX_KEYS = 20_000;

/** @internal */
export function mongoCompiler(client: MongoClient): QueryCompiler {
  return {
    capabilities: {
      writes: true,
      sql: false,
      transactions: true,
      savepoints: false,
      sharedLocks: false,
      freshLockingReads: false,
      foreignKeys: false,
      transactionalSchema: false,
      documents: true,
      ttlIndexes: true,
      needsFullTextIndex: true,
      similarity: false,
      distances: true,
      searchIndexes: ["fulltext"],
      changeFeed: true,
      timeouts: true,
      decimalDigits: DECIMAL128_DIGITS,
      maxKeys: MAX_KEYS,
    },
    decoder: decoderFor,
    compile: (query) => statementOf(compileRead(query)),
    // The client splits large writes by itself.
    batches: (query) => [query],
    collection: (name) => client.collection(name),
  };
}
