import type { Field, Table } from "../ast.js";
import { keyIn } from "./bson.js";
import type { MongoClient } from "./client.js";

export const COUNTERS = "eloquent_counters";

// Counters stay outside transactions, as SQL's sequences do, or every two inserts would conflict.

function counters(client: MongoClient): import("mongodb").Collection<{ _id: string; value: number }> {
  // A count that only a primary had stored would give its keys again after a failover.
  return client.database.collection(COUNTERS, { writeConcern: { w: "majority" } });
}

/** Makes sure that later keys are above this one, and above every key in the collection. */
export async function raiseCounter(client: MongoClient, table: Table, field: Field, atLeast: number): Promise<void> {
  const key = keyIn(table, field.name);
  const top = await client
    .collection(table.name)
    .findOne(
      { [key]: { $type: "number" } },
      { sort: { [key]: -1 }, projection: { [key]: 1 }, readPreference: "primary" },
    );
  await counters(client).updateOne(
    { _id: table.name },
    { $max: { value: Math.max(atLeast, Number(top?.[key] ?? 0)) } },
    { upsert: true },
  );
}

export async function reserveKeys(client: MongoClient, table: Table, field: Field, count: number): Promise<number[]> {
  const counter = await counters(client).findOneAndUpdate(
    { _id: table.name },
    { $inc: { value: count } },
    { returnDocument: "after" },
  );
  if (counter) return Array.from({ length: count }, (_, i) => counter.value - count + 1 + i);
  await raiseCounter(client, table, field, 0);
  return reserveKeys(client, table, field, count);
}
