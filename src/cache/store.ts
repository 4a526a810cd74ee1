export type Versions = Readonly<Record<string, string | null | undefined>>;

/** Where cached text lives. Keys are given without the prefix. */
export interface Store {
  /** Names this run of the server, or is empty. What an earlier run stored may have come back from an old snapshot. */
  run(): Promise<string>;
  get(key: string): Promise<string | null>;
  set(key: string, text: string, seconds: number | undefined): Promise<void>;
  /** Sets the key unless it is set, and gives what it then holds. The key lasts at least as long as asked. */
  claim(key: string, text: string, seconds: number | undefined): Promise<string | null>;
  delete(key: string): Promise<void>;
  clear(): Promise<void>;
  /** The named versions, or all. They are one record, so they can only be evicted together. */
  versions(names?: readonly string[]): Promise<Versions>;
  /** A key and versions together, in one round trip. */
  getWithVersions(key: string, names?: readonly string[]): Promise<[string | null, Versions]>;
  /** Milliseconds until a key expires, and negative if it is missing. Only a store outside the process has this. */
  lifeLeft?(key: string): Promise<number>;
  setVersions(names: readonly string[], token: string): Promise<void>;
  claimVersion(name: string, token: string): Promise<void>;
  /** Tells the subscribers in every process. Only a store outside the process has these two. */
  publish?(message: string): Promise<unknown>;
  /** Gives the function that ends it. After `onLost`, messages may be missed. */
  subscribe?(onMessage: (message: string) => void, onLost: () => void): Promise<() => void>;
  size(): Promise<{ entries: number; bytes: number }>;
  close(): Promise<void>;
}
