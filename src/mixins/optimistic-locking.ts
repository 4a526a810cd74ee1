import type { Mixin } from "../model/meta.js";

/** Counts each update in a version column, and lets a save through only if the version is still the one read. */
export const optimisticLocking: Mixin = (meta) => {
  for (const attribute of meta.attributes.values()) {
    if (attribute.declaration?.role !== "OptimisticLocking") continue;
    meta.guards.push(attribute);
    meta.stamps.push(() => ({ field: attribute.field, op: "increment", value: 1 }));
  }
};
