import { type DesiredSchema, renameKey } from "./desired-schema.js";
import { diff } from "./diff.js";
import { LiveSchema } from "./drift.js";
import { describeOperation } from "./executor.js";
import type { Tables } from "./replay.js";
import { risksOf } from "./risks.js";
import type { Runner } from "./runner.js";

/** The tables as they are, as far as the models declare them. */
export async function liveTables({ connection }: Runner, wanted: DesiredSchema): Promise<Tables> {
  const live = await LiveSchema.read(connection, [...wanted.tables.keys()]);
  const shares = [...wanted.tables.values()].flatMap((table) => {
    const former = (column: string): string | undefined => wanted.renames.get(renameKey(table.name, column));
    const renamed = { ...table, name: wanted.renames.get(table.name) ?? table.name };
    return live.share(table, former) ?? live.share(renamed, former) ?? [];
  });
  return new Map(shares.map((table) => [table.name, table]));
}

/** Changes a database to match the models, without a migration. `agree` hears of what can lose data, and may throw. */
export async function push(
  runner: Runner,
  wanted: DesiredSchema,
  agree: (risks: readonly string[]) => unknown,
): Promise<string[]> {
  const tables = await liveTables(runner, wanted);
  const operations = diff(tables, wanted);
  const risks = risksOf(operations, tables);
  if (risks.length > 0) await agree(risks);
  await runner.executor.run({ name: "db:push", operations, tables, done: 0, record: async () => {} });
  return operations.map(describeOperation);
}
