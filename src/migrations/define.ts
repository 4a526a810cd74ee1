import type { Migration } from "./migration.js";

/** Types a migration for the editor. */
export function defineMigration(migration: Migration): Migration {
  return migration;
}
