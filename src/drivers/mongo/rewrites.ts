import type Mongo from "mongodb";
import { MigrationError } from "../../errors.js";
import { CastError, convertBetween } from "../../schema/column-types.js";
import type { ColumnSpec } from "../../schema/spec.js";

import { STREAM_BATCH } from "../driver.js";
import { bsonType, type Document, decoderFor, toBson } from "./bson.js";

// The steps of a migration that rewrite a collection's documents. Each can be run again after a failure.

/** Runs work that drops these indexes, and puts back as they were those that it fails to make again. */
export async function keepingIndexes(
  collection: Mongo.Collection,
  names: readonly string[],
  work: () => Promise<void>,
): Promise<void> {
  const listed = (): Promise<Mongo.IndexDescriptionInfo[]> => collection.indexes().catch(() => []);
  const before = (await listed()).filter(({ name }) => names.includes(String(name)));
  try {
    await work();
  } catch (error) {
    const left = (await listed()).map(({ name }) => name);
    const lost = before.filter(({ name }) => !left.includes(name)).map(({ v: _version, ...index }) => index);
    if (lost.length > 0) await collection.createIndexes(lost as Mongo.IndexDescription[]);
    throw error;
  }
}

/** Refuses a rename that would overwrite a value, or after which a unique index could not be made again. */
export async function checkRename(
  collection: Mongo.Collection,
  from: string,
  to: string,
  uniqueKeys: readonly { keys: readonly string[]; filter: Document }[],
): Promise<void> {
  const table = collection.collectionName;
  if (await collection.findOne({ [from]: { $exists: true }, [to]: { $ne: null } }))
    throw new MigrationError(`Some documents in ${table} have ${to} already, and it would be overwritten.`);
  for (const { keys, filter } of uniqueKeys) {
    const stages = [
      { $set: { [to]: { $ifNull: [`$${from}`, `$${to}`] } } },
      { $match: filter },
      { $group: { _id: keys.map((key) => `$${key}`), count: { $sum: 1 } } },
      { $match: { count: { $gt: 1 } } },
      { $limit: 1 },
    ];
    if ((await collection.aggregate(stages, { allowDiskUse: true }).toArray()).length > 0)
      throw new MigrationError(
        `Some documents in ${table} would have the same ${keys.join(" and ")}, which must be unique.`,
      );
  }
}

/** Converts here, since the server's `$convert` keeps only 15 digits of a double. */
export async function convertField(
  collection: Mongo.Collection,
  key: string,
  old: ColumnSpec,
  next: ColumnSpec,
): Promise<void> {
  // A value of a type that no migration recorded may be an ObjectId or a Decimal128.
  const decode = decoderFor(old) ?? ((raw: unknown): unknown => ("_bsontype" in Object(raw) ? String(raw) : raw));
  const field = { spec: next, table: collection.collectionName, name: key };
  const cursor = collection.find(
    { [key]: { $ne: null, $not: { $type: bsonType(next) } } },
    { projection: { [key]: 1 }, hint: "_id_", batchSize: STREAM_BATCH },
  );
  for await (const first of cursor) {
    const operations = [first, ...cursor.readBufferedDocuments()].map((document) => {
      const value = convertBetween(decode(document[key]), old, next);
      if (value instanceof CastError) throw new MigrationError(`A stored value of ${key} ${value.reason}.`);
      const filter = { _id: document._id, [key]: { $eq: document[key] } };
      return { updateOne: { filter, update: { $set: { [key]: toBson(value, field) } } } };
    });
    await collection.bulkWrite(operations);
  }
}
