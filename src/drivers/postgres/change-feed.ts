import { ConfigurationError, UnsupportedError } from "../../errors.js";
import type { Values } from "../../schema/data.js";
import type { Table } from "../ast.js";
import type { FeedListener, StopListening } from "../driver.js";
import { script, setUpInTime } from "../sql/connection.js";
import { quoteName } from "../sql/tokens.js";
import type { PostgresConnection } from "./connection.js";
import { channelOf, hasTriggers } from "./notify-triggers.js";
import { quoteTable } from "./table-names.js";

const CHANNEL = `SELECT ${channelOf("nspname", "relname")} FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE c.oid = to_regclass($1) AND ${hasTriggers("c.oid")}`;

/** The heartbeat finds a silent connection, and keeps proxies from closing an idle one. */
const HEARTBEAT_INTERVAL = 3000;

/** Anyone may send on a channel, so a payload is only a hint. */
function keysIn(payload: string): Values[] | undefined {
  try {
    const keys: unknown = JSON.parse(payload);
    return Array.isArray(keys) ? keys : undefined;
  } catch {
    return undefined;
  }
}

/** Takes over a new connection. `timeout` is how long an answer may take. */
export async function listen(
  connection: PostgresConnection,
  tables: readonly Table[],
  { onChange, onLost }: FeedListener,
  timeout: number,
): Promise<StopListening> {
  const channels = new Map<string, string[]>();
  connection.onNotification = (channel, payload) => {
    for (const table of channels.get(channel) ?? []) onChange(table, keysIn(payload));
  };
  await setUpInTime(connection, timeout, async () => {
    if (!connection.isDirect)
      throw new UnsupportedError(
        "watch() needs LISTEN, which a pooler does not pass on. Watch on a direct connection.",
      );
    for (const { name } of tables) {
      const channel = (await connection.query({ sql: CHANNEL, bindings: [quoteTable(name)] }, "named")).rows[0]?.[0];
      if (typeof channel !== "string")
        throw new ConfigurationError(
          `${name} lacks the triggers that watch() needs. Run "eloquent make:migration", and then "eloquent migrate".`,
        );
      channels.set(channel, [...(channels.get(channel) ?? []), name]);
      await script(connection, `LISTEN ${quoteName(channel)}`);
    }
  });
  const beat = (): void => void setUpInTime(connection, timeout, () => script(connection, "SELECT 1")).catch(() => {});
  const heartbeat = setInterval(beat, HEARTBEAT_INTERVAL);
  connection.onBroken = onLost;
  return () => {
    clearInterval(heartbeat);
    connection.onBroken = undefined;
    return connection.close();
  };
}
