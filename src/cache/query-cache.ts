import { type Connection, EVERYTHING } from "../connection/connection.js";
import type { Select } from "../drivers/description.js";
import type { ResultSet } from "../drivers/driver.js";
import { tablesOf } from "../drivers/traverse.js";
import { digest } from "../peers.js";
import { type Cache, currentCache, newToken } from "./cache.js";
import { decode, encode } from "./codec.js";
import { cascadesOf, knownCascades } from "./dependencies.js";

import type { Versions } from "./store.js";

/** One statement's result, with the versions that its tables had before it ran. */
interface Recording {
  id: string;
  versions: Record<string, string>;
  result: ResultSet;
}

/** By entry, the statements of the reads that have begun since it was last stored. Those that miss share them. */
const cohorts = new Map<string, Map<string, Promise<ResultSet>>>();

function idOf(connection: Connection, query: Select): string {
  const { sql, bindings } = connection.driver.describe(query);
  // Rows are kept by position, and the command for whole documents does not say which field goes where.
  const fields = connection.capabilities.documents
    ? query.columns.map(({ value }) => (value.kind === "field" ? value.name : ""))
    : [];
  return digest(`${connection.name}\n${connection.target}\n${sql}\n${encode([bindings, fields])}`).slice(0, 32);
}

/**
 * One cached read with its eager loads. They share an entry, so a hit is a single round trip.
 * Versions are read before the database is, so a result that a write overtook is stored as already outdated.
 */
export class CachedRead {
  private readonly cache: Cache = currentCache();
  private readonly used: Recording[] = [];
  private key: string | undefined;
  private stored: readonly Recording[] = [];
  private versions: Versions | undefined;
  private isPartial = false;
  private hasMissed = false;
  private cohort = new Map<string, Promise<ResultSet>>();

  /** `followers` names the eager loads, and `alsoReads` the tables that only raw SQL mentions. */
  constructor(
    private readonly seconds: number,
    private readonly followers: string,
    private readonly alsoReads: readonly string[],
  ) {}

  private tables(query: Select): string[] {
    return [...tablesOf(query).map(({ name }) => name), ...this.alsoReads];
  }

  private async open(id: string, connection: Connection, query: Select): Promise<void> {
    const key = `q:${id}:${this.seconds}${this.followers && `:${digest(this.followers).slice(0, 16)}`}`;
    this.key = key;
    this.cohort = cohorts.get(key) ?? this.cohort;
    cohorts.set(key, this.cohort);
    const cascades = this.followers ? undefined : knownCascades(connection);
    const names = cascades?.ofAll(this.tables(query));
    this.isPartial = names !== undefined;
    const answer = await this.cache.attempt((store) => store.getWithVersions(key, names));
    this.stored = (decode(answer?.[0]) as Recording[] | undefined) ?? [];
    this.versions = answer?.[1];
  }

  private isCurrent({ versions }: Recording): boolean {
    for (const name in versions) if (versions[name] !== (this.versions?.[name] ?? "")) return false;
    return true;
  }

  /** Gets all versions, starting an epoch if the record of them is new or was evicted. */
  private async complete(): Promise<void> {
    const hasEpoch = Boolean(this.versions?.[EVERYTHING]);
    if (hasEpoch && !this.isPartial) return;
    this.isPartial = false;
    this.versions = await this.cache.attempt(async (store) => {
      if (!hasEpoch) await store.claimVersion(EVERYTHING, newToken());
      return store.versions();
    });
  }

  async select(connection: Connection, query: Select, onPrimary: boolean): Promise<ResultSet> {
    // A transaction sees its own writes, and in-memory rows have no writes to retire an entry.
    if (query.lock || connection.inTransaction || !connection.capabilities.writes)
      return connection.select(query, onPrimary);
    const id = idOf(connection, query);
    if (!this.key) await this.open(id, connection, query);
    const recorded = this.stored.find((recording) => recording.id === id);
    // With only some versions in hand, one that is missing might merely not have been asked for.
    const isCovered =
      recorded &&
      (!this.isPartial || Object.keys(recorded.versions).every((name) => name in (this.versions as Versions)));
    if (recorded && isCovered && this.isCurrent(recorded)) {
      this.used.push(recorded);
      return recorded.result;
    }
    this.hasMissed = true;
    if (this.versions) await this.complete();
    const epoch = this.versions?.[EVERYTHING];
    if (!epoch) return connection.select(query, onPrimary);
    const cascades = await cascadesOf(connection, epoch);
    const versions = Object.fromEntries(
      cascades.ofAll(this.tables(query)).map((name) => [name, this.versions?.[name] ?? ""]),
    );
    const flight = `${id} ${Object.values(versions)}`;
    // Never from a replica, which may not have caught up with the versions.
    const running = this.cohort.get(flight) ?? connection.select(query, true);
    this.cohort.set(flight, running);
    const { rows, names } = await running;
    this.used.push({ id, versions, result: { rows, ...(names && { names }) } });
    return { rows, names };
  }

  /** Runs the reads, and then stores what they missed. */
  async around<T>(reads: () => Promise<T>): Promise<T> {
    try {
      const result = await reads();
      if (this.key) this.cache[this.hasMissed ? "misses" : "hits"]++;
      if (this.hasMissed && this.used.length > 0) await this.store(this.key as string);
      return result;
    } finally {
      if (this.key && cohorts.get(this.key) === this.cohort) cohorts.delete(this.key);
    }
  }

  private async store(key: string): Promise<void> {
    const text = encode(this.used);
    await this.cache.attempt((store) => store.set(key, text, this.seconds));
  }
}
