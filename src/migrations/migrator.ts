import { resolve } from "node:path";
import { fs } from "../builtins.js";
import { DEFAULT_PATHS } from "../connection/config.js";
import { withLock } from "../connection/locks.js";
import { configuredPath, logicalName, settings } from "../connection/settings.js";
import { NO_TIMEOUT, withCancellation } from "../drivers/cancellation.js";
import { MigrationError } from "../errors.js";
import { infoOf, type ModelClass } from "../model/classes.js";
import { examineAgain } from "../relations/discovery.js";
import { groupBy } from "../schema/data.js";
import type { Drift } from "./check.js";
import type { DesiredSchema } from "./desired-schema.js";
import type { Entry, Migration } from "./migration.js";
import type { MigrationResult, MigrationStatus, Reporter, Runner } from "./runner.js";

/** What a `Migrator` works on. */
export interface MigratorOptions {
  /** The folder of migration files. Compiled `.js` files need no TypeScript loader. Default: `paths.migrations`. */
  folder?: string;
  /** Migrations by name, in place of a folder, as a bundled program needs. They run in the order of their names. */
  migrations?: Readonly<Record<string, Migration>>;
  /** Only these connections. Default: each one that a migration names. */
  connections?: readonly string[];
  /** Milliseconds to wait for another process that is migrating. Default: ten minutes. */
  lockTimeout?: number;
  /** Hears of each migration as it starts, and of what an engine will not enforce. */
  reporter?: Reporter;
}

export const NO_MODELS: DesiredSchema = { tables: new Map(), renames: new Map(), unmanaged: new Set() };

async function schemaOf(models: readonly ModelClass[] | undefined): Promise<Map<string, DesiredSchema>> {
  if (models !== undefined && !Array.isArray(models))
    throw new MigrationError("This call takes an array of model classes.");
  const infos = models?.map(infoOf);
  examineAgain();
  return (await import("./desired-schema.js")).schemaFromModels(infos);
}

/** Runs migrations from code. Each call holds a lock in the database, so any number of processes may make it at once. */
export class Migrator {
  private pushed: readonly ModelClass[] | undefined;

  constructor(private readonly options: MigratorOptions = {}) {}

  /** @internal The migrations of each chosen connection. */
  async entries(): Promise<Map<string, Entry[]>> {
    const { migrations, connections, folder } = this.options;
    if (folder !== undefined && !fs.existsSync(folder)) throw new MigrationError(`There is no folder ${folder}.`);
    const [{ entryOf }, { loadMigrations }] = await Promise.all([import("./migration.js"), import("./files.js")]);
    const all = migrations
      ? Object.keys(migrations)
          .sort()
          .map((name) => entryOf(name, migrations[name] as Migration))
      : await loadMigrations(
          folder === undefined
            ? configuredPath(settings().paths?.migrations ?? DEFAULT_PATHS.migrations)
            : resolve(folder),
          process.cwd(),
        );
    const byConnection = groupBy(all, ({ migration }) => logicalName(migration.connection));
    const names = connections ?? (byConnection.size > 0 ? [...byConnection.keys()] : [logicalName(undefined)]);
    return new Map(names.map((name) => [name, byConnection.get(name) ?? []]));
  }

  /** @internal */
  async runners(): Promise<Runner[]> {
    // Most programs never migrate, and should not pay to load it.
    const { Runner } = await import("./runner.js");
    return Promise.all(
      [...(await this.entries())].map(([name, entries]) => Runner.open(name, entries, this.options.reporter ?? {})),
    );
  }

  /** @internal */
  async locked<T>(work: (runners: Runner[]) => Promise<T>): Promise<T> {
    const runners = await this.runners();
    const timeout = this.options.lockTimeout ?? 600_000;
    // In a fixed order, and once for each database, so that no two callers can wait for each other.
    const names = [...new Map(runners.map(({ connection }) => [connection.target, connection.name])).values()].sort();
    return names.reduceRight(
      (inner, connection) => () => withLock("eloquent:migrations", inner, { connection, timeout }),
      // An index on a large table takes longer than any request should.
      () => withCancellation(NO_TIMEOUT, () => work(runners)),
    )();
  }

  private async each<T>(runners: readonly Runner[], work: (runner: Runner) => Promise<T[]>): Promise<T[]> {
    const results: T[] = [];
    for (const runner of runners) results.push(...(await work(runner)));
    return results;
  }

  /** Where each migration stands. */
  async status(): Promise<MigrationStatus[]> {
    return this.each(await this.runners(), (runner) => runner.status());
  }

  /** Runs what is pending, as one batch; with `step`, as one batch each. `pretend` only gives the statements. */
  migrate({ pretend = false, step = false } = {}): Promise<MigrationResult[]> {
    return this.locked((runners) => this.each(runners, (runner) => runner.migrate(pretend, step)));
  }

  /** Undoes the last batch, or the last `step` migrations. Baselines stay. */
  rollback({ step, pretend = false }: { step?: number; pretend?: boolean } = {}): Promise<MigrationResult[]> {
    return this.locked(async (runners) => {
      const rows = await this.each(runners, async (runner) =>
        (await runner.undoable()).map((row) => ({ ...row, runner })),
      );
      // Each connection counts its own batches, so the one that ran last decides.
      const byTime = rows.toSorted((a, b) =>
        a.runner === b.runner ? 0 : a.applied_at.getTime() - b.applied_at.getTime(),
      );
      const last = byTime.at(-1);
      const chosen =
        step === undefined
          ? rows.filter(({ runner, batch }) => runner === last?.runner && batch === last.batch)
          : byTime.slice(Math.max(0, rows.length - step));
      return this.each(runners, (runner) =>
        runner.rollback(chosen.filter((row) => row.runner === runner).length, pretend),
      );
    });
  }

  /** Undoes every migration but the baselines. */
  reset({ pretend = false } = {}): Promise<MigrationResult[]> {
    return this.rollback({ step: Number.POSITIVE_INFINITY, pretend });
  }

  /** Drops every table, also those that no migration made, and migrates from the start. */
  fresh(): Promise<MigrationResult[]> {
    return this.locked((runners) =>
      this.each(runners, (runner) => runner.dropEverything().then(() => runner.migrate(false, false))),
    );
  }

  /**
   * Changes the database to match these models, without a migration, as tests and prototypes want. It drops nothing, and
   * narrows a column only with `force`. It gives each change in words.
   *
   * @example
   * await new Migrator().push([User, Post]);
   */
  async push(models: readonly ModelClass[], { force = false }: { force?: boolean } = {}): Promise<string[]> {
    const [wanted, { push }] = await Promise.all([schemaOf(models), import("./push.js")]);
    const agree = (risks: readonly string[]): void => {
      if (!force)
        throw new MigrationError(
          `This can lose data: ${risks.join(" ")} Pass { force: true } if that is what you want.`,
        );
    };
    const connections = (this.options.connections ?? [...wanted.keys()]).filter((name) => wanted.has(name));
    const { lockTimeout, reporter } = this.options;
    this.pushed = [...new Set([...(this.pushed ?? []), ...models])];
    return new Migrator({ connections, migrations: {}, lockTimeout, reporter }).locked((runners) =>
      this.each(runners, (runner) =>
        push(runner, wanted.get(connections[runners.indexOf(runner)] as string) as DesiredSchema, agree),
      ),
    );
  }

  /**
   * Lists the differences between the models, the migrations and the database; none when they agree. Where there are no
   * migrations, it compares the models with the database. Default: the models that it has pushed, or else all that are known.
   *
   * @example
   * expect(await new Migrator().check([User, Post])).toEqual([]);
   */
  async check(models: readonly ModelClass[] | undefined = this.pushed): Promise<Drift[]> {
    const [wanted, entries, { check }] = await Promise.all([schemaOf(models), this.entries(), import("./check.js")]);
    const migrated = [...entries].filter(([, list]) => list.length > 0).map(([name]) => name);
    const connections = this.options.connections ?? [...new Set([...wanted.keys(), ...migrated])];
    const runners = await new Migrator({ ...this.options, connections }).runners();
    return this.each(runners, (runner) => {
      const name = connections[runners.indexOf(runner)] as string;
      return check(runner, migrated.includes(name) ? entries.get(name) : undefined, wanted.get(name) ?? NO_MODELS);
    });
  }

  /** Corrects the history without running anything: a migration is applied, pending, or has had so many steps run. */
  resolve(name: string, as: "applied" | "baseline" | "pending" | number): Promise<void> {
    return this.locked(async (runners) => {
      for (const runner of runners) {
        const found = (await runner.status()).find((status) => status.name === name);
        if (found && (found.state !== "missing" || as === "pending")) return runner.mark(name, as);
      }
      throw new MigrationError(`There is no migration file named ${name}. "eloquent migrate:status" lists them.`);
    });
  }
}
