import type { LRUCache } from "lru-cache";
import { loadPackage } from "../peers.js";
import type { Store, Versions } from "./store.js";

/** A bounded store inside the process. */
export class MemoryStore implements Store {
  private readonly entries: LRUCache<string, string>;
  private tokens: Record<string, string> = {};

  constructor(maxSize = 32_000_000) {
    const { LRUCache: Cache } = loadPackage<typeof import("lru-cache")>("lru-cache", "The memory cache");
    // The constant stands for the bookkeeping of an entry.
    this.entries = new Cache({ maxSize, sizeCalculation: (text, key) => text.length + key.length + 64 });
  }

  async run(): Promise<string> {
    return "";
  }

  async get(key: string): Promise<string | null> {
    return this.entries.get(key) ?? null;
  }

  async set(key: string, text: string, seconds: number | undefined): Promise<void> {
    this.entries.set(key, text, { ttl: Math.ceil((seconds ?? 0) * 1000) });
  }

  async claim(key: string, text: string): Promise<string | null> {
    if (!this.entries.has(key)) this.entries.set(key, text);
    return this.get(key);
  }

  async delete(key: string): Promise<void> {
    this.entries.delete(key);
  }

  async clear(): Promise<void> {
    this.entries.clear();
    this.tokens = {};
  }

  async versions(names?: readonly string[]): Promise<Versions> {
    return this.named(names);
  }

  async getWithVersions(key: string, names?: readonly string[]): Promise<[string | null, Versions]> {
    return [this.entries.get(key) ?? null, this.named(names)];
  }

  private named(names: readonly string[] | undefined): Versions {
    return names ? Object.fromEntries(names.map((name) => [name, this.tokens[name]])) : this.tokens;
  }

  async setVersions(names: readonly string[], token: string): Promise<void> {
    // Replaced, never changed: readers hold on to the versions that they started with.
    this.tokens = { ...this.tokens, ...Object.fromEntries(names.map((name) => [name, token])) };
  }

  async claimVersion(name: string, token: string): Promise<void> {
    this.tokens = { [name]: token, ...this.tokens };
  }

  async size(): Promise<{ entries: number; bytes: number }> {
    this.entries.purgeStale();
    return { entries: this.entries.size, bytes: this.entries.calculatedSize };
  }

  async close(): Promise<void> {}
}
