import { crypto } from "../../peers.js";
import type { NamedLock } from "../driver.js";
import type { MongoClient } from "./client.js";

export const LOCKS = "eloquent_locks";
const LEASE_MS = 10_000;

/** MongoDB has no locks of a session's own, so this is a lease that its holder keeps renewing. */
export function leaseLock(client: MongoClient, name: string): NamedLock {
  const locks = client.database.collection<{ _id: string; owner: string }>(LOCKS);
  const owner = crypto().randomUUID();
  // The server's clock decides, since the holders' clocks may differ.
  const until = { $add: ["$$NOW", LEASE_MS] };
  const isFree = { $or: [{ $eq: ["$owner", owner] }, { $lt: ["$until", "$$NOW"] }] };
  const claim = [
    { $set: { owner: { $cond: [isFree, owner, "$owner"] }, until: { $cond: [isFree, until, "$until"] } } },
  ];
  let renewal: NodeJS.Timeout | undefined;
  return {
    async attempt() {
      const lease = await locks
        .findOneAndUpdate({ _id: name }, claim, { upsert: true, returnDocument: "after" })
        .catch((error: unknown) => Promise.reject(client.failed(error)));
      if (lease?.owner !== owner) return false;
      renewal = setInterval(
        () => void locks.updateOne({ _id: name, owner }, [{ $set: { until } }]).catch(() => {}),
        LEASE_MS / 5,
      ).unref();
      return true;
    },
    async close() {
      clearInterval(renewal);
      // If this fails, the lease runs out by itself.
      if (renewal) await locks.deleteOne({ _id: name, owner }).catch(() => {});
    },
  };
}
