import { UnsupportedError } from "../../errors.js";
import { isInteger } from "../../schema/spec.js";
import type { Field, Select } from "../ast.js";
import { bsonType, type Document } from "./bson.js";
import { hasTwoSpellings } from "./matches.js";
import { Pipeline } from "./pipeline.js";

interface Stages {
  readonly collection: string;
  readonly stages: Document[];
}

/** Stages that leave each of a query's keys at `c0`. */
function keyStages(query: Select): Stages {
  const narrow = { ...query, columns: query.columns.slice(0, 1) };
  if (!query.parents) {
    const { start, stages } = new Pipeline(narrow).build().project();
    return { collection: start.name, stages };
  }
  const { collection, stages } = lookUpForParents(narrow, (pipeline) => pipeline.project());
  return { collection, stages: [...stages, { $project: { c0: "$found.c0" } }] };
}

/**
 * Stages for a query with `parents`. They gather the keys and look them all up at once, which is far quicker than a lookup
 * for each. Every document has a result at `found`, unless there is none, and the first has the keys at `keys`.
 */
export function lookUpForParents(query: Select, finish: (pipeline: Pipeline) => void): Stages {
  const { field, query: parents } = query.parents as { field: Field; query: Select };
  if (hasTwoSpellings(field)) throw new UnsupportedError("A lookup would miss the keys that other programs wrote.");
  const { collection, stages } = keyStages(parents);
  const own = new Pipeline(query);
  const foreignField = own.pathOf(field);
  finish(own.build());
  const pipeline = own.stages.length > 0 ? { pipeline: own.stages } : {};
  return {
    collection,
    stages: [
      ...stages,
      // A key that is stored as another type would find nothing here.
      { $match: { c0: { $type: isInteger(field.spec) ? "number" : bsonType(field.spec) } } },
      { $group: { _id: null, keys: { $addToSet: "$c0" } } },
      { $lookup: { from: own.start.name, localField: "keys", foreignField, ...pipeline, as: "found" } },
      { $unwind: { path: "$found", includeArrayIndex: "index", preserveNullAndEmptyArrays: true } },
      { $project: { _id: 0, found: 1, keys: { $cond: [{ $gt: ["$index", 0] }, "$$REMOVE", "$keys"] } } },
    ],
  };
}
