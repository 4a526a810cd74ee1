import type { Document } from "./bson.js";
import type { Command } from "./reads.js";

// Several reads as one aggregation. The server runs them in their order, which separate commands would not promise.

const PART = "eloquent_part";

function stagesOf({ find, stages }: Command): Document[] {
  return find?.options.projection ? [...stages, { $project: find.options.projection }] : stages;
}

export function unionOf([first, ...others]: readonly [Command, ...Command[]]): Command {
  const members = others.map((command, i) => ({
    $unionWith: { coll: command.collection, pipeline: [...stagesOf(command), { $set: { [PART]: i + 1 } }] },
  }));
  return { collection: first.collection, stages: [...stagesOf(first), ...members] };
}

/** The documents of one of the commands. */
export function partOf(documents: readonly Document[], index: number): Document[] {
  return documents.filter((document) => (document[PART] ?? 0) === index);
}
