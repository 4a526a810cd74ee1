import { cancellable } from "../cancellation.js";
import type { NamedLock } from "../driver.js";
import type { DriverConnection } from "./connection.js";
import type { Pool } from "./pool.js";

/** The statements of a lock that belongs to a server session. */
export interface LockStatements<L> {
  acquire(connection: L, name: string): Promise<boolean>;
  /** False when the session no longer holds it. */
  isHeld(connection: L, name: string): Promise<boolean>;
  release(connection: L, name: string): Promise<boolean>;
}

/** The heartbeat finds a silent connection, and keeps proxies from closing an idle one. */
const HEARTBEAT_INTERVAL = 1000;

/** A lock that is held by a connection of its own, which goes back to its pool afterwards. */
export function sessionLock<L extends DriverConnection>(
  connections: Pool<L>,
  statements: LockStatements<L>,
  name: string,
  onLost: () => void,
): NamedLock {
  let holder: L | undefined;
  let timer: NodeJS.Timeout | undefined;
  let beating: Promise<void> | undefined;

  /** After any failure the session's state is unknown, and closing it frees what it holds. */
  const ask = async (connection: L, statement: keyof LockStatements<L>): Promise<boolean> => {
    const drop = (): void => void connection.close(true).catch(() => {});
    try {
      const limit = { timeout: connections.acquireTimeout, signals: [] };
      return await cancellable(() => statements[statement](connection, name), limit, {
        where: connections.where,
        abandon: drop,
        isWrite: true,
      });
    } catch (error) {
      drop();
      throw error;
    }
  };

  const beatLater = (connection: L): void => {
    timer = setTimeout(() => {
      beating = ask(connection, "isHeld").then(
        (isHeld) => (isHeld ? void (holder && beatLater(connection)) : onLost()),
        onLost,
      );
    }, HEARTBEAT_INTERVAL).unref();
  };

  return {
    async attempt() {
      const connection = await connections.acquire();
      try {
        if (!(await ask(connection, "acquire"))) return false;
        holder = connection;
        connection.onBroken = onLost;
        beatLater(connection);
        return true;
      } finally {
        if (!holder) connections.release(connection);
      }
    },
    async close() {
      const connection = holder;
      if (!connection) return;
      holder = undefined;
      clearTimeout(timer);
      await beating;
      if (!(await ask(connection, "release").catch(() => false))) onLost();
      connection.onBroken = undefined;
      connections.release(connection);
    },
  };
}
