import assert from "node:assert";
import { inspect } from "node:util";
import type { QueryEvent } from "../drivers/tracer.js";
import { onQuery } from "../drivers/tracer.js";
import { infoOf, type ModelClass } from "../model/classes.js";
import { metaOf } from "../model/meta.js";
import { db } from "../query/database.js";
import type { QueryBuilder } from "../query/query-builder.js";
import { STATE } from "../query/state.js";
import type { Match } from "../query/types.js";
import { newQuery } from "../relations/query.js";
import type { ModelOf } from "../relations/types.js";
import type { Values } from "../schema/data.js";

/** Runs work, and gives the statements that were sent meanwhile. */
export async function recordQueries(work: () => unknown): Promise<QueryEvent[]> {
  const events: QueryEvent[] = [];
  const stop = onQuery((event) => events.push(event));
  try {
    await work();
    return events;
  } finally {
    stop();
  }
}

/** Runs work, and gives the number of statements that were sent meanwhile. */
export async function countQueries(work: () => unknown): Promise<number> {
  return (await recordQueries(work)).length;
}

/** A model class, or the name of a table of the default connection. */
type Target = ModelClass | string;
type MatchIn<T extends Target> = T extends ModelClass ? Match<ModelOf<T>> : Values;

/** It reads the database itself, past the global scopes and the cache. */
async function assertRows(
  target: Target,
  values: object,
  wanted: string,
  holds: (count: number) => boolean,
): Promise<void> {
  const all = typeof target === "string" ? db().table(target) : newQuery(metaOf(infoOf(target)));
  const query = (all as QueryBuilder<Values>).withoutGlobalScopes().withoutCache().usePrimary();
  const count = await query.where(values as Values).count();
  const described = Object.keys(values).length > 0 ? ` with ${inspect(values)}` : "";
  assert.ok(
    holds(count),
    `Expected ${query[STATE].source.table.name} to have ${wanted}${described}, and it has ${count}.`,
  );
}

/**
 * Fails unless a row has these values. Trashed rows and those of other tenants count too.
 *
 * @example
 * await assertDatabaseHas(User, { email: "ada@example.com" });
 */
export function assertDatabaseHas<T extends Target>(target: T, values: MatchIn<T>): Promise<void> {
  return assertRows(target, values, "a row", (count) => count > 0);
}

/** The opposite of `assertDatabaseHas`. */
export function assertDatabaseMissing<T extends Target>(target: T, values: MatchIn<T>): Promise<void> {
  return assertRows(target, values, "no row", (count) => count === 0);
}

/** Fails unless there are just so many rows. */
export function assertDatabaseCount(target: Target, rows: number): Promise<void> {
  return assertRows(target, {}, `${rows} row${rows === 1 ? "" : "s"}`, (count) => count === rows);
}
