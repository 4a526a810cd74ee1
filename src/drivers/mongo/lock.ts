import { crypto } from "../../builtins.js";
import type { NamedLock } from "../driver.js";
import type { MongoClient } from "./client.js";

export const LOCKS = "eloquent_locks";
const LEASE_MS = 10_000;
const RENEWAL_MS = LEASE_MS / 5;

/** MongoDB has no locks of a session's own, so this is a lease that its holder keeps renewing. */
export function leaseLock(client: MongoClient, name: string, onLost: () => void): NamedLock {
  // A lease that only a primary had stored would be lost in a failover.
  const locks = (): import("mongodb").Collection<{ _id: string; owner: string }> =>
    client.database.collection(LOCKS, { writeConcern: { w: "majority" } });
  const owner = crypto().randomUUID();
  // The server's clock decides, since the holders' clocks may differ.
  const until = { $add: ["$$NOW", LEASE_MS] };
  const isFree = { $or: [{ $eq: ["$owner", owner] }, { $lt: ["$until", "$$NOW"] }] };
  const claim = [
    { $set: { owner: { $cond: [isFree, owner, "$owner"] }, until: { $cond: [isFree, until, "$until"] } } },
  ];
  let renewal: NodeJS.Timeout | undefined;
  let renewedAt = 0;
  let isClosed = false;
  const hasRunOut = (): boolean => performance.now() - renewedAt > LEASE_MS;

  async function renew(): Promise<void> {
    const sentAt = performance.now();
    const renewing = locks().updateOne({ _id: name, owner }, [{ $set: { until } }]);
    // After a busy spell, the answer says whether a rival came. Without one in time, a rival may have.
    const late = setTimeout(() => !isClosed && hasRunOut() && onLost(), RENEWAL_MS).unref();
    const { matchedCount } = await renewing;
    clearTimeout(late);
    if (matchedCount > 0) renewedAt = Math.max(renewedAt, sentAt);
    else if (!isClosed) onLost();
  }

  return {
    async attempt() {
      renewedAt = performance.now();
      const lease = await locks()
        .findOneAndUpdate({ _id: name }, claim, { upsert: true, returnDocument: "after" })
        .catch((error: unknown) => Promise.reject(client.failed(error)));
      if (lease?.owner !== owner) return false;
      renewal = setInterval(() => void renew().catch(() => {}), RENEWAL_MS).unref();
      return true;
    },
    async close() {
      isClosed = true;
      clearInterval(renewal);
      if (!renewal) return;
      const wasValid = !hasRunOut();
      // If this fails, the lease runs out by itself.
      const released = await client.bounded(() => locks().deleteOne({ _id: name, owner })).catch(() => undefined);
      if (released ? released.deletedCount === 0 : !wasValid) onLost();
    },
  };
}
