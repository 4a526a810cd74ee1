import type { AnyBulkWriteOperation } from "mongodb";
import { UnsupportedError } from "../../errors.js";
import { isNil } from "../../schema/data.js";
import type { Assignment, Field, Insert, Patch, Row, Table } from "../ast.js";
import { type Document, keyIn, toBson } from "./bson.js";
import { allMatch } from "./matches.js";

export function toDocument(table: Table, fields: readonly Field[], row: Row): Document {
  const document: Document = {};
  for (let i = 0; i < fields.length; i++) {
    const field = fields[i] as Field;
    if (row[i] !== undefined) document[keyIn(table, field.name)] = toBson(row[i], field);
  }
  return document;
}

function pathOf(table: Table, { name, path = [] }: Field): string[] {
  if (name === table.key || name === "_id")
    throw new UnsupportedError("MongoDB cannot change a document's key. Create a new document, and delete this one.");
  return [keyIn(table, name), ...path];
}

/** An update, and the paths at which a null has to go first, since Mongo's operators refuse to work on one. */
export function compileUpdate(
  table: Table,
  set: readonly Assignment[],
): { update: Document | Document[]; nulls: string[] } {
  const isPlain = set.every(({ field, op }) => !field.path && (op === "set" || op === "increment"));
  if (isPlain && set.some(({ field, op }) => op === "increment" && !field.spec.notNull)) {
    const $set = set.map(({ field, op, value }) => {
      const [key, literal] = [pathOf(table, field)[0], { $literal: toBson(value, field) }];
      return [key, op === "set" ? literal : { $add: [{ $ifNull: [`$${key}`, 0] }, literal] }];
    });
    return { update: [{ $set: Object.fromEntries($set) }], nulls: [] };
  }
  const update: Record<string, Document> = {};
  const nulls = new Set<string>();
  for (const { field, op, value } of set) {
    const steps = pathOf(table, field);
    const [operator, operand] =
      op === "set"
        ? ["$set", toBson(value, field)]
        : op === "increment"
          ? ["$inc", toBson(value, field)]
          : op === "unset"
            ? ["$unset", ""]
            : op === "pull"
              ? ["$pullAll", value]
              : [`$${op}`, { $each: value }];
    update[operator] = { ...update[operator], [steps.join(".")]: operand };
    const depth =
      op === "unset" || isPlain
        ? 0
        : op === "set" || (!field.path && field.spec.notNull)
          ? steps.length - 1
          : steps.length;
    for (let i = 1; i <= depth; i++) nulls.add(steps.slice(0, i).join("."));
  }
  return { update, nulls: [...nulls] };
}

export function patchOperations({ table, key, fields, rows }: Patch): AnyBulkWriteOperation[] {
  return rows.map((row) => ({
    updateOne: {
      filter: toDocument(table, key, row),
      update: { $set: toDocument(table, fields, row.slice(key.length)) },
    },
  }));
}

function equalities(document: Document, keys: readonly string[]): Document | undefined {
  return keys.some((key) => isNil(document[key]))
    ? undefined
    : Object.fromEntries(keys.map((key) => [key, { $eq: document[key] }]));
}

export function upsertOperations({ into, conflict }: Insert, documents: readonly Document[]): AnyBulkWriteOperation[] {
  const { target, where = {}, update, bump } = conflict as Extract<Insert["conflict"], { action: "update" }>;
  const key = ({ name }: { name: string }): string => keyIn(into, name);
  const covered = Object.entries(where).map(([name, value]) => ({
    [key({ name })]: typeof value === "object" && value ? { $ne: null } : value,
  }));
  return documents.map((document) => {
    const filter = equalities(document, target.map(key));
    // As in SQL, a null matches no other row.
    if (!filter) return { insertOne: { document } };
    const $set = Object.fromEntries(update.map((field) => [key(field), document[key(field)]]));
    const $inc = bump && update.length > 0 ? { [key(bump)]: 1 } : {};
    const $setOnInsert = Object.fromEntries(
      Object.entries(document).filter(([name]) => !(name in $set) && !(name in $inc)),
    );
    return {
      updateOne: { filter: allMatch([filter, ...covered]), update: { $set, $setOnInsert, $inc }, upsert: true },
    };
  });
}

export interface UniqueIndex {
  readonly key: Document;
  readonly partialFilterExpression?: Document;
}

/** A duplicate would end a transaction, so each document is inserted only if no unique index has its values. */
export function ignoringOperations(
  documents: readonly Document[],
  indexes: readonly UniqueIndex[],
): AnyBulkWriteOperation[] {
  return documents.map((document) => {
    const clashes = indexes.flatMap(({ key, partialFilterExpression = {} }) => {
      const filter = equalities(document, Object.keys(key));
      const isOutside = Object.entries(partialFilterExpression).some(([name, test]) =>
        test === null || typeof test !== "object" ? (document[name] ?? null) !== test : isNil(document[name]),
      );
      return filter && !isOutside ? [allMatch([filter, partialFilterExpression])] : [];
    });
    // With one branch, the server would copy the filter's values into the new document.
    return clashes.length === 0
      ? { insertOne: { document } }
      : {
          updateOne: {
            filter: { $or: [...clashes, { _id: { $in: [] } }] },
            update: { $setOnInsert: document },
            upsert: true,
          },
        };
  });
}
