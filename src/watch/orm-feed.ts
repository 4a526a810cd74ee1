import { type Cache, sharedCache } from "../cache/cache.js";
import { Cascades } from "../cache/dependencies.js";
import type { Versions } from "../cache/store.js";
import type { ChangeLog, Keys } from "../connection/change-log.js";
import { type Connection, changeName, EVERYTHING } from "../connection/connection.js";
import type { Table } from "../drivers/ast.js";
import type { FeedListener, StopListening } from "../drivers/driver.js";
import { ConnectionError, messageOf } from "../errors.js";

// The change feed of an engine that has none: the writes of this process, and through Redis those of the others.

const POLL_INTERVAL = 1000;

/** For each table, the changes that may reach its rows: its own, those that foreign keys pass on, and a migration. */
type Causes = ReadonlyMap<string, readonly string[]>;

const isOwnRows = (table: string, change: string): boolean => change === changeName(table);

function parsed(message: string): [origin: string, keysByTable: [string, Keys | null][]] {
  try {
    const [origin, tables] = JSON.parse(message);
    return [origin, [...new Map<string, Keys | null>(tables)]];
  } catch {
    return ["", []];
  }
}

/**
 * Only writes to watchable tables are published, so that other models pay nothing. What those others cause shows in the
 * cache's versions, which every write moves anyway.
 */
async function listenToOthers(
  cache: Cache,
  origin: string,
  causes: Causes,
  { onChange, onLost }: FeedListener,
): Promise<() => void> {
  const names = [...new Set([...causes.values()].flat())];
  const announced = new Set<string>();
  const hear = (message: string): void => {
    const [sender, tables] = parsed(message);
    for (const [table, keys] of tables) {
      if (!causes.has(table)) continue;
      announced.add(table);
      if (sender !== origin) onChange(table, Array.isArray(keys) ? keys : undefined);
    }
  };
  let known: Versions = (await cache.attempt((store) => store.versions(names))) ?? {};
  const unsubscribe = await cache.store.subscribe?.(hear, onLost).catch((error: unknown) => {
    throw new ConnectionError(`Cannot subscribe to Redis for watch(): ${messageOf(error)}`);
  });
  async function poll(): Promise<void> {
    const versions = await sharedCache()?.attempt((store) => store.versions(names));
    if (!versions) return;
    if (versions[EVERYTHING] !== known[EVERYTHING]) onLost();
    for (const [table, changes] of causes) {
      const isNews = (change: string): boolean =>
        versions[change] !== known[change] && !(isOwnRows(table, change) && announced.has(table));
      if (changes.some(isNews)) onChange(table);
    }
    known = versions;
    announced.clear();
  }
  const polling = setInterval(poll, POLL_INTERVAL);
  return () => {
    clearInterval(polling);
    unsubscribe?.();
  };
}

export async function listenToWrites(
  connection: Connection,
  tables: readonly Table[],
  listener: FeedListener,
): Promise<StopListening> {
  const cascades = new Cascades(await connection.introspectAll());
  const causes: Causes = new Map(tables.map(({ name }) => [name, cascades.ofAll([name])]));
  const cache = sharedCache();
  const stopOthers = cache && (await listenToOthers(cache, connection.id, causes, listener));

  function onWrite(changes: readonly string[], log: ChangeLog | undefined): void {
    // A migration may have changed the foreign keys, which a new feed reads again.
    if (changes.includes(EVERYTHING)) listener.onLost();
    for (const [table, all] of causes) {
      const reaching = all.filter((change) => changes.includes(change));
      const isDirect = reaching.every((change) => isOwnRows(table, change));
      if (reaching.length > 0) listener.onChange(table, isDirect ? log?.keysByTable.get(table) : undefined);
    }
  }
  connection.writeListeners.add(onWrite);
  return async () => {
    connection.writeListeners.delete(onWrite);
    stopOthers?.();
  };
}
