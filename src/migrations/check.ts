import type { DesiredSchema } from "./desired-schema.js";
import { diff } from "./diff.js";
import { LiveSchema } from "./drift.js";
import { describeOperation } from "./executor.js";
import type { Entry } from "./migration.js";
import { liveTables } from "./push.js";
import { replay } from "./replay.js";
import type { Runner } from "./runner.js";

/** One difference that a check has found. */
export interface Drift {
  connection: string;
  between:
    | "models and migrations"
    | "migrations and their history"
    | "migrations and the database"
    | "models and the database";
  problem: string;
}

/** Compares a connection's models, migrations and database. Without `entries`, the database is one that was pushed. */
export async function check(
  runner: Runner,
  entries: readonly Entry[] | undefined,
  wanted: DesiredSchema,
): Promise<Drift[]> {
  const { connection } = runner;
  const drift: Drift[] = [];
  const add = (between: Drift["between"], problems: readonly string[]): unknown =>
    drift.push(...problems.map((problem) => ({ connection: connection.name, between, problem })));
  const changesFrom = (tables: Parameters<typeof diff>[0]): string[] => diff(tables, wanted).map(describeOperation);

  if (entries) {
    const unwritten = changesFrom(replay(entries.flatMap(({ operations }) => operations)));
    add(
      "models and migrations",
      unwritten.map((change) => `No migration holds this change: ${change}.`),
    );
    const unapplied = (await runner.status()).filter(({ state }) => state !== "applied");
    add(
      "migrations and their history",
      unapplied.map(({ name, state }) => `${name} is ${state}.`),
    );
  } else {
    const unpushed = changesFrom(await liveTables(runner, wanted));
    add(
      "models and the database",
      unpushed.map((change) => `The database lacks this change: ${change}.`),
    );
  }
  const tables = entries ? await runner.appliedTables() : new Map();
  const live = await LiveSchema.read(connection, [...(entries ? tables : wanted.tables).keys()]);
  add("migrations and the database", live.driftFrom(tables));
  add("models and the database", await live.misspelledTimes(wanted.tables));
  return drift;
}
