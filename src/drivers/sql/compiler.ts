import { UnsupportedError } from "../../errors.js";
import type { QueryCompiler } from "../driver.js";
import { insertBatches } from "./batches.js";
import type { Dialect } from "./dialect.js";
import { SelectCompiler } from "./select.js";

/** `where` names the connection in errors. */
export function sqlCompiler(dialect: Dialect, where: string): QueryCompiler {
  return {
    capabilities: dialect.capabilities,
    hasChecksums: dialect.checksum !== undefined,
    decoder: dialect.decoder,
    compile(query) {
      const compiler = new SelectCompiler(dialect);
      return { sql: compiler.select(query), bindings: compiler.bindings };
    },
    batches: (query) => insertBatches(query, dialect),
    collection() {
      throw new UnsupportedError(`collection() needs MongoDB, and ${where} is SQL. Use table() or raw().`);
    },
  };
}
