import { digest } from "../builtins.js";

const PERIOD = 1000;
const MAX_KEYS = 2000;
/** Characters of statements and entries together. */
const MAX_SIZE = 2_000_000;

/**
 * What the process has read from the cache within about a second. It holds on to the entries that are read again and
 * again, which are then neither fetched nor parsed each time. Their versions still have to be checked.
 */
export class LocalCache<Entry> {
  private readonly ids = new Map<string, string>();
  /** Null for a key that has been read, and is not held. */
  private readonly entries = new Map<string, { entry: Entry; until: number } | null>();
  private size = 0;
  private endsAt = 0;

  private makeRoom(size: number): boolean {
    if (this.size + size > MAX_SIZE) return false;
    this.size += size;
    return true;
  }

  /** A short name for a statement. */
  idOf(statement: string): string {
    let id = this.ids.get(statement);
    if (id === undefined) {
      id = digest(statement).slice(0, 32);
      if (this.ids.size < MAX_KEYS && this.makeRoom(statement.length)) this.ids.set(statement, id);
    }
    return id;
  }

  /** `now` is from `performance.now()`, as is every time here. */
  held(key: string, now: number): Entry | undefined {
    if (now >= this.endsAt) {
      this.ids.clear();
      this.entries.clear();
      this.size = 0;
      this.endsAt = now + PERIOD;
    }
    const held = this.entries.get(key);
    return held && now < held.until ? held.entry : undefined;
  }

  /** Notes a read, and says whether the key is worth holding. */
  isRepeat(key: string): boolean {
    if (this.entries.has(key)) return this.size < MAX_SIZE / 2;
    if (this.entries.size < MAX_KEYS) this.entries.set(key, null);
    return false;
  }

  hold(key: string, entry: Entry, size: number, until: number): void {
    if (this.entries.has(key) && this.makeRoom(size)) this.entries.set(key, { entry, until });
  }

  drop(key: string): void {
    if (this.entries.has(key)) this.entries.set(key, null);
  }
}
