import { digest } from "../builtins.js";
import { type Connection, changesTo, EVERYTHING } from "../connection/connection.js";
import type { Select } from "../drivers/ast.js";
import { currentCancellation } from "../drivers/cancellation.js";
import type { ResultSet } from "../drivers/driver.js";
import { tablesOf } from "../drivers/traverse.js";
import { type Cache, currentCache, newToken } from "./cache.js";
import { decode, encode } from "./codec.js";
import { cascadesOf, knownCascades } from "./dependencies.js";

import { LocalCache } from "./local-cache.js";
import type { Versions } from "./store.js";

/** One statement's result, with the versions that its tables had before it ran. */
interface Recording {
  id: string;
  versions: Record<string, string>;
  result: ResultSet;
}

type InFlightQueries = Map<string, Promise<ResultSet>>;

/** An entry in the process, with the names of all the versions that it depends on. */
interface LocalEntry {
  readonly recordings: readonly Recording[];
  readonly names: readonly string[];
}

const localCaches = new WeakMap<Cache, LocalCache<LocalEntry>>();

function localCacheOf(cache: Cache): LocalCache<LocalEntry> {
  if (!localCaches.has(cache)) localCaches.set(cache, new LocalCache());
  return localCaches.get(cache) as LocalCache<LocalEntry>;
}

/** In-flight queries by cache key, so that concurrent misses run each statement once. */
const inFlightByKey = new Map<string, InFlightQueries>();

function statementOf(connection: Connection, query: Select): string {
  const { sql, bindings } = connection.driver.compile(query);
  // Rows are kept by position, and the command for whole documents does not say which field goes where.
  const fields = connection.capabilities.documents
    ? query.columns.map(({ value }) => (value.kind === "field" ? value.name : ""))
    : [];
  return `${connection.name}\n${connection.target}\n${sql}\n${encode([bindings, fields])}`;
}

/**
 * One cached read with its eager loads. They share an entry, so a hit is a single round trip.
 * Versions are read before the database is, so a result that a write overtook is stored as already outdated.
 */
export class CachedRead {
  private readonly cache: Cache = currentCache();
  private readonly local: LocalCache<LocalEntry> = localCacheOf(this.cache);
  private readonly used: Recording[] = [];
  private key: string | undefined;
  private stored: readonly Recording[] = [];
  private versions: Versions | undefined;
  private isPartial = false;
  private hasMissed = false;
  private inFlight: InFlightQueries | undefined;

  /** `eagerLoads` names the relations, and `alsoReads` the tables that only raw SQL mentions. */
  constructor(
    private readonly seconds: number,
    private readonly eagerLoads: string,
    private readonly alsoReads: readonly string[],
  ) {}

  private tables(query: Select): string[] {
    return [...tablesOf(query).map(({ name }) => name), ...this.alsoReads];
  }

  private join(key: string): InFlightQueries {
    if (!this.inFlight) {
      this.inFlight = inFlightByKey.get(key) ?? new Map();
      inFlightByKey.set(key, this.inFlight);
    }
    return this.inFlight;
  }

  private async open(id: string, connection: Connection, query: Select): Promise<void> {
    const key = `q:${id}:${this.seconds}${this.eagerLoads && `:${digest(this.eagerLoads).slice(0, 16)}`}`;
    this.key = key;
    const now = performance.now();
    const held = this.local.held(key, now);
    if (held) {
      this.isPartial = true;
      this.versions = await this.cache.attempt((store) => store.versions(held.names));
      this.stored = held.recordings;
      if (held.recordings.every((recording) => this.isCurrent(recording))) return;
      // Another process may have stored a newer one.
      this.local.drop(key);
    }
    this.join(key);
    const cascades = this.eagerLoads ? undefined : knownCascades(connection);
    const names = cascades?.ofAll(this.tables(query));
    this.isPartial = names !== undefined;
    // Asked first, so that the answer cannot be about a later entry than the one that is read.
    const life =
      this.cache.store.lifeLeft && this.local.isRepeat(key)
        ? this.cache.attempt(async (store) => store.lifeLeft?.(key))
        : undefined;
    const answer = await this.cache.attempt((store) => store.getWithVersions(key, names));
    this.stored = (decode(answer?.[0]) as Recording[] | undefined) ?? [];
    this.versions = answer?.[1];
    if (life && answer?.[0]) this.hold(key, answer[0].length, now + ((await life) ?? 0));
  }

  private hold(key: string, size: number, until: number): void {
    const recordings = this.stored;
    if (recordings.length === 0 || !recordings.every((recording) => this.isCurrent(recording))) return;
    const names = [...new Set(recordings.flatMap(({ versions }) => Object.keys(versions)))];
    this.local.hold(key, { recordings, names }, size, until);
  }

  private isCurrent({ versions }: Recording): boolean {
    const current = this.versions;
    if (!current) return false;
    // The entry may come from a read of the same statement that named fewer tables.
    for (const table of this.alsoReads) if (!changesTo(table).every((name) => name in versions)) return false;
    for (const name in versions) {
      // With only some versions in hand, one that is missing might merely not have been asked for.
      if (versions[name] !== (current[name] ?? "") || (this.isPartial && !(name in current))) return false;
    }
    return true;
  }

  /** Gets all versions, starting an epoch if the record of them is new or was evicted. */
  private async loadAllVersions(): Promise<void> {
    const hasEpoch = Boolean(this.versions?.[EVERYTHING]);
    if (hasEpoch && !this.isPartial) return;
    this.isPartial = false;
    this.versions = await this.cache.attempt(async (store) => {
      if (!hasEpoch) await store.claimVersion(EVERYTHING, newToken());
      return store.versions();
    });
  }

  /** Undefined until the cache has been asked, as it never is in a transaction. */
  get outcome(): "hit" | "miss" | undefined {
    if (!this.key) return undefined;
    return this.hasMissed ? "miss" : "hit";
  }

  async select(connection: Connection, query: Select, onPrimary: boolean): Promise<ResultSet> {
    connection.checkMaySend();
    // A transaction sees its own writes, and in-memory rows have no writes to retire an entry.
    if (query.lock || connection.inTransaction || !connection.capabilities.writes)
      return connection.select(query, onPrimary);
    const id = this.local.idOf(statementOf(connection, query));
    if (!this.key) await this.open(id, connection, query);
    const recorded = this.stored.find((recording) => recording.id === id);
    if (recorded && this.isCurrent(recorded)) {
      this.used.push(recorded);
      return recorded.result;
    }
    this.hasMissed = true;
    const cohort = this.join(this.key as string);
    if (this.versions) await this.loadAllVersions();
    const epoch = this.versions?.[EVERYTHING];
    if (!epoch) return connection.select(query, onPrimary);
    const cascades = await cascadesOf(connection, epoch);
    const versions = Object.fromEntries(
      cascades.ofAll(this.tables(query)).map((name) => [name, this.versions?.[name] ?? ""]),
    );
    const flight = `${id} ${Object.values(versions)}`;
    // One caller's timeout or signal must not end another's read.
    const isShared = !currentCancellation();
    // Never from a replica, which may not have caught up with the versions.
    const running = (isShared ? cohort.get(flight) : undefined) ?? connection.select(query, true);
    if (isShared) cohort.set(flight, running);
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
      if (this.key && this.inFlight && inFlightByKey.get(this.key) === this.inFlight) inFlightByKey.delete(this.key);
    }
  }

  private async store(key: string): Promise<void> {
    const text = encode(this.used);
    this.local.drop(key);
    await this.cache.attempt((store) => store.set(key, text, this.seconds));
  }
}
