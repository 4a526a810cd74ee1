import { transactionContexts } from "../connection/transaction-context.js";
import { afterCommit } from "../connection/transactions.js";
import { InvalidQueryError } from "../errors.js";
import { listOf } from "../schema/data.js";
import { currentCache, newToken } from "./cache.js";
import { decode, encode } from "./codec.js";

interface Entry {
  value: unknown;
  /** Each tag with the token that it had when the value was worked out. */
  tags: [string, string | null][];
  /** The run of the server that it was stored in. Absent if the server does not say. Older entries may lack it too. */
  run?: string;
}

type Stamp = Omit<Entry, "value">;

/** What the cache holds, and how this process has fared with it. */
export interface CacheStats {
  driver: "redis" | "memory";
  entries: number;
  bytes: number;
  hits: number;
  misses: number;
}

export function checkSeconds(seconds: unknown): number {
  if (typeof seconds === "number" && seconds > 0 && seconds < 2 ** 31) return seconds;
  throw new InvalidQueryError("The time to cache for must be a positive number of seconds.");
}

function keyOf(kind: "v" | "t", name: unknown): string {
  if (typeof name === "string" && name !== "" && name.isWellFormed()) return `${kind}:${name}`;
  throw new InvalidQueryError("A cache key or tag must be text, and not empty.");
}

/** The callers of `remember` since a key was last stored or deleted, by the tokens of their tags. They share one load. */
const inFlight = new Map<string, Map<string, Promise<string>>>();

/** Inside a transaction a key goes now, and again after the commit, as others can put the old rows back until then. */
async function remove(key: string): Promise<void> {
  const run = (): Promise<void> => {
    inFlight.delete(key);
    return currentCache().change(key, (store) => store.delete(key));
  };
  if (transactionContexts.getStore()?.active) await run();
  await afterCommit(run);
}

/** Values by key, under zero or more tags. */
export class TaggedCache {
  constructor(private readonly tagKeys: readonly string[]) {}

  /** What an entry that is stored now is valid for. Undefined while the store is out of reach. */
  private stamp(seconds: number | undefined): Promise<Stamp | undefined> {
    return currentCache().attempt(async (store) => {
      const run = await store.run();
      const tags = await Promise.all(
        this.tagKeys.map(async (tag): Promise<Entry["tags"][0]> => [tag, await store.claim(tag, newToken(), seconds)]),
      );
      return run ? { tags, run } : { tags };
    });
  }

  private async entry(key: string): Promise<Entry | undefined> {
    const cache = currentCache();
    const [text, run] = (await cache.attempt((store) => Promise.all([store.get(key), store.run()]))) ?? [];
    const stored = decode(text) as Entry | undefined;
    const entry = run && stored?.run && stored.run !== run ? undefined : stored;
    const now = entry?.tags.length
      ? await cache.attempt((store) => Promise.all(entry.tags.map(([tag]) => store.get(tag))))
      : [];
    const isHit = entry?.tags.every(([, token], i) => token !== null && token === now?.[i]);
    cache[isHit ? "hits" : "misses"]++;
    return isHit ? entry : undefined;
  }

  /** The value, or null on a miss. */
  async get<T = unknown>(key: string): Promise<T | null> {
    const entry = await this.entry(keyOf("v", key));
    return entry ? (entry.value as T) : null;
  }

  /** Keeps a value for some seconds, or with none until it is deleted or evicted. In a transaction it waits for the commit. */
  async set(key: string, value: unknown, seconds?: number): Promise<void> {
    const name = keyOf("v", key);
    if (seconds !== undefined) checkSeconds(seconds);
    const stamp = await this.stamp(seconds);
    const text = encode({ value, ...stamp });
    await afterCommit(() => {
      inFlight.delete(name);
      return currentCache().change(name, (store) => (stamp ? store.set(name, text, seconds) : store.delete(name)));
    });
  }

  /** Removes one value. */
  async delete(key: string): Promise<void> {
    await remove(keyOf("v", key));
  }

  /** The cached value, or else what `load` gives, which is then cached. Callers that miss together share one load. */
  async remember<T>(key: string, seconds: number, load: () => T | PromiseLike<T>): Promise<T> {
    const name = keyOf("v", key);
    checkSeconds(seconds);
    // A transaction sees rows that others must not.
    if (transactionContexts.getStore()?.active) return load();
    const pending = inFlight.get(name) ?? new Map<string, Promise<string>>();
    inFlight.set(name, pending);
    try {
      const found = await this.entry(name);
      if (found) return found.value as T;
      const stamp = await this.stamp(seconds);
      const shared = pending.get(String(stamp?.tags));
      if (shared) return ((decode(await shared) as Entry | undefined) ?? { value: await load() }).value as T;
      const loading = (async () => await load())();
      const storing = loading.then(async (value) => {
        const text = encode({ value, tags: [], ...stamp });
        // A value that was worked out before a delete must not be stored after it.
        if (stamp && inFlight.get(name) === pending)
          await currentCache().attempt((store) => store.set(name, text, seconds));
        return text;
      });
      pending.set(String(stamp?.tags), storing);
      await storing;
      return await loading;
    } finally {
      if (inFlight.get(name) === pending) inFlight.delete(name);
    }
  }

  /** Removes every value that was stored under any of these tags. */
  async flush(): Promise<void> {
    await Promise.all(this.tagKeys.map(remove));
  }
}

const untagged = new TaggedCache([]);

/** The cache for values of your own. Dates, bigints, Buffers, Maps, Sets and models come back as what they were. */
export const CacheManager = {
  /** The value, or null on a miss. */
  get: <T = unknown>(key: string): Promise<T | null> => untagged.get<T>(key),
  /** Keeps a value for some seconds, or with none until it is deleted or evicted. */
  set: (key: string, value: unknown, seconds?: number): Promise<void> => untagged.set(key, value, seconds),
  /** Removes one value. */
  delete: (key: string): Promise<void> => untagged.delete(key),
  /** The cached value, or else what `load` gives, which is then cached. */
  remember: <T>(key: string, seconds: number, load: () => T | PromiseLike<T>): Promise<T> =>
    untagged.remember(key, seconds, load),
  /** The same calls, for values that `flush()` can then remove together. */
  tags: (...tags: (string | readonly string[])[]): TaggedCache =>
    new TaggedCache(tags.flatMap(listOf).map((tag) => keyOf("t", tag))),
  /** Removes every value and cached query under our prefix. */
  clear(): Promise<void> {
    inFlight.clear();
    return currentCache().orThrow((store) => store.clear());
  },
  /** Counts what is stored. Hits and misses are this process's. */
  async stats(): Promise<CacheStats> {
    const cache = currentCache();
    return {
      driver: cache.config.driver,
      ...(await cache.orThrow((store) => store.size())),
      hits: cache.hits,
      misses: cache.misses,
    };
  },
};
