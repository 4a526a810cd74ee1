import { cancellable } from "../cancellation.js";
import type { NamedLock } from "../driver.js";
import type { Link } from "./link.js";
import type { Pool } from "./pool.js";

/** The statements of a lock that belongs to a server session. */
export interface LockStatements<L> {
  acquire(link: L, name: string): Promise<boolean>;
  /** False when the session no longer holds it. */
  isHeld(link: L, name: string): Promise<boolean>;
  release(link: L, name: string): Promise<boolean>;
}

/** The heartbeat finds a silent connection, and keeps proxies from closing an idle one. */
const HEARTBEAT_INTERVAL = 1000;

/** A lock that is held by a link of its own, which goes back to its pool afterwards. */
export function sessionLock<L extends Link>(
  links: Pool<L>,
  statements: LockStatements<L>,
  name: string,
  onLost: () => void,
): NamedLock {
  let holder: L | undefined;
  let timer: NodeJS.Timeout | undefined;
  let beating: Promise<void> | undefined;

  /** After any failure the session's state is unknown, and closing it frees what it holds. */
  const ask = async (link: L, statement: keyof LockStatements<L>): Promise<boolean> => {
    const drop = (): void => void link.close(true).catch(() => {});
    try {
      const limit = { timeout: links.acquireTimeout, signals: [] };
      return await cancellable(() => statements[statement](link, name), limit, {
        where: links.where,
        abandon: drop,
        isWrite: true,
      });
    } catch (error) {
      drop();
      throw error;
    }
  };

  const beatLater = (link: L): void => {
    timer = setTimeout(() => {
      beating = ask(link, "isHeld").then((isHeld) => (isHeld ? void (holder && beatLater(link)) : onLost()), onLost);
    }, HEARTBEAT_INTERVAL).unref();
  };

  return {
    async attempt() {
      const link = await links.acquire();
      try {
        if (!(await ask(link, "acquire"))) return false;
        holder = link;
        link.onBroken = onLost;
        beatLater(link);
        return true;
      } finally {
        if (!holder) links.release(link);
      }
    },
    async close() {
      const link = holder;
      if (!link) return;
      holder = undefined;
      clearTimeout(timer);
      await beating;
      if (!(await ask(link, "release").catch(() => false))) onLost();
      link.onBroken = undefined;
      links.release(link);
    },
  };
}
