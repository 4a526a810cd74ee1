import type { MetaPlugin } from "../model/meta.js";

/** Counts each update in a version column, and lets a save through only if the version is still the one read. */
export const optimisticLocking: MetaPlugin = (meta) => {
  for (const attribute of meta.attributes.values()) {
    if (attribute.declaration?.role !== "OptimisticLocking") continue;
    meta.versionColumns.push(attribute);
    meta.onUpdateValues.push(() => ({ field: attribute.field, op: "increment", value: 1 }));
  }
};
