import { ConfigurationError } from "../errors.js";
import type { ClassInfo } from "../model/classes.js";
import type { MetaPlugin } from "../model/meta.js";
import type { Scope } from "../query/table-metadata.js";

type Filter = (records: never[]) => unknown;

const added = new WeakMap<ClassInfo, Map<string, Filter>>();

export function setRecordFilter(info: ClassInfo, name: string, filter: Filter | undefined): void {
  const filters = added.get(info) ?? new Map<string, Filter>();
  if (filter) filters.set(name, filter);
  else filters.delete(name);
  added.set(info, filters);
  info.forget();
}

/** Both kinds of global scope: `static globalScopes` for the database, and filters of fetched records. */
export const globalScopes: MetaPlugin = (meta) => {
  for (const info of meta.info.lineage) {
    for (const [name, scope] of Object.entries(info.type.globalScopes ?? {})) {
      if (typeof scope !== "function")
        throw new ConfigurationError(`${meta.label}.globalScopes.${name} must be a function that takes the query.`);
      meta.scopes.set(name, scope as Scope);
    }
    for (const [name, filter] of added.get(info) ?? []) meta.recordScopes.set(name, filter);
  }
};
