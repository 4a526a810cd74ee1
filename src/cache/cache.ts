import { crypto } from "../builtins.js";
import type { ChangeLog } from "../connection/change-log.js";
import { type CacheConfig, checkSettings } from "../connection/config.js";
import { EVERYTHING, onChange } from "../connection/connection.js";
import { onClose } from "../connection/registry.js";
import { onConfigure, settings } from "../connection/settings.js";
import { ConfigurationError, ConnectionError, messageOf, warn } from "../errors.js";
import { isSame } from "../schema/data.js";
import { MemoryStore } from "./memory-store.js";
import { RedisStore } from "./redis-store.js";
import type { Store } from "./store.js";

const RECOVERY_INTERVAL = 100;
const WARNING_INTERVAL = 60_000;
const MAX_MISSED_KEYS = 10_000;
const FIRST_CONTACT_TIMEOUT = 3000;

/** Never repeats, so a version that was evicted cannot come back and revive old entries. */
export function newToken(): string {
  return crypto().randomBytes(9).toString("base64url");
}

/** A circuit breaker. After a failure the store is bypassed until the missed invalidations are replayed. */
export class Cache {
  readonly store: Store;
  hits = 0;
  misses = 0;
  private readonly timeout: number | undefined;
  private isDown = false;
  private isClosed = false;
  private hasAnswered = false;
  private warnedAt = 0;
  private missedWrites = 0;
  private missedKeys: Set<string> | "all" = new Set();

  constructor(readonly config: CacheConfig) {
    if (config?.driver !== "redis" && config?.driver !== "memory")
      throw new ConfigurationError('The cache needs a driver: "redis" or "memory".');
    const known =
      config.driver === "memory"
        ? ["maxSize"]
        : ["url", "sentinels", "name", "cluster", "options", "prefix", "timeout"];
    checkSettings("The cache", config, ["driver", ...known]);
    this.store =
      config.driver === "memory"
        ? new MemoryStore(config.maxSize)
        : new RedisStore(config, (reason) => this.fail(reason));
    this.timeout = config.driver === "memory" ? undefined : (config.timeout ?? 500);
  }

  private limited<T>(operation: Promise<T>): Promise<T> {
    if (this.timeout === undefined) return operation;
    const limit = this.hasAnswered ? this.timeout : Math.max(this.timeout, FIRST_CONTACT_TIMEOUT);
    return new Promise((resolve, reject) => {
      // After a busy spell timers fire before waiting answers are read, so those get one more turn.
      const timer = setTimeout(() => setImmediate(() => reject(new Error(`no answer within ${limit} ms`))), limit);
      operation.then(
        (value) => {
          // Node keeps its list of these timers, and need not build it again, if the last one to leave is unref'd.
          clearTimeout(timer.unref());
          this.hasAnswered = true;
          resolve(value);
        },
        (error: unknown) => {
          clearTimeout(timer);
          reject(error);
        },
      );
    });
  }

  /** Undefined when the store is out of reach. */
  attempt<T>(operation: (store: Store) => Promise<T>): Promise<T | undefined> {
    if (this.isDown) return Promise.resolve(undefined);
    return this.limited(operation(this.store)).catch((error: unknown) => void this.fail(error));
  }

  /** For calls whose whole purpose is the store, such as `clear`. */
  async orThrow<T>(operation: (store: Store) => Promise<T>): Promise<T> {
    // This has no time limit, and the store's socket does not keep the process alive.
    const keepAlive = setInterval(() => {}, 60_000);
    try {
      await this.limited(this.store.versions([EVERYTHING]));
      return await operation(this.store);
    } catch (error) {
      throw new ConnectionError(`Cannot reach the Redis cache: ${messageOf(error)}`);
    } finally {
      clearInterval(keepAlive);
    }
  }

  /** The watchers in other processes hear of a `log`. If they cannot, they notice the new epoch that recovery begins. */
  async invalidate(changes: readonly string[], log?: ChangeLog): Promise<void> {
    const send = (store: Store): Promise<unknown> =>
      Promise.all([
        store.setVersions(changes, newToken()),
        log && store.publish?.(JSON.stringify([log.origin, [...log.keysByTable]])),
      ]);
    if (!(await this.attempt(send))) this.miss();
  }

  /** Changes one key. If the store is out of reach, the key is deleted when it returns. */
  async change(key: string, operation: (store: Store) => Promise<void>): Promise<void> {
    if (await this.attempt((store) => operation(store).then(() => true))) return;
    if (this.missedKeys !== "all" && this.missedKeys.add(key).size > MAX_MISSED_KEYS) this.missedKeys = "all";
    this.miss();
  }

  private miss(): void {
    this.missedWrites++;
    this.fail();
  }

  private fail(reason?: unknown): void {
    if (this.isDown || this.isClosed) return;
    this.isDown = true;
    this.recoverSoon();
    // A full server fails and recovers many times a second.
    if (Date.now() - this.warnedAt < WARNING_INTERVAL) return;
    this.warnedAt = Date.now();
    warn(
      `The Redis cache is out of reach (${reason ? messageOf(reason) : "connection lost"}). Reads go to the database until it returns.`,
    );
  }

  private recoverSoon(): void {
    setTimeout(() => {
      if (!this.isClosed) this.recover().catch(() => this.recoverSoon());
    }, RECOVERY_INTERVAL).unref();
  }

  private async recover(): Promise<void> {
    for (let seen = -1; seen !== this.missedWrites; ) {
      seen = this.missedWrites;
      const keys = this.missedKeys;
      await this.limited(this.store.setVersions([EVERYTHING], newToken()));
      if (keys === "all") await this.orThrow((store) => store.clear());
      else await this.limited(Promise.all([...keys].map((key) => this.store.delete(key))));
    }
    this.missedKeys = new Set();
    this.missedWrites = 0;
    this.isDown = false;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    if (this.missedWrites > 0) await this.recover().catch(() => {});
    await this.store.close();
  }
}

let chosen: CacheConfig | undefined;
let active: Cache | undefined;

function wanted(): CacheConfig | undefined {
  const url = process.env.REDIS_URL;
  return chosen ?? settings().cache ?? (url ? { driver: "redis", url } : undefined);
}

function reconsider(): void {
  onChange(invalidate);
  if (active && isSame(active.config, wanted() ?? { driver: "memory" })) return;
  void active?.close();
  active = undefined;
}

/** The cache in use. With none set up, it is one in memory. */
export function currentCache(): Cache {
  onChange(invalidate);
  active ??= new Cache(wanted() ?? { driver: "memory" });
  return active;
}

/** The cache, if other processes share it. */
export function sharedCache(): Cache | undefined {
  return wanted()?.driver === "redis" ? currentCache() : undefined;
}

/** Chooses the cache. With no argument it is the configuration's, else Redis at REDIS_URL, else memory. */
export function setupCache(options?: CacheConfig): void {
  chosen = options;
  reconsider();
  currentCache();
}

// A process that never reads the cache must still invalidate what others have put there. With no cache, it stops listening.
async function invalidate(changes: readonly string[], log: ChangeLog | undefined): Promise<void> {
  if (active || wanted()) await currentCache().invalidate(changes, log);
  else onChange(undefined);
}

onChange(invalidate);
onConfigure(reconsider);
onClose(async () => {
  const closing = active;
  active = undefined;
  onChange(invalidate);
  await closing?.close();
});
