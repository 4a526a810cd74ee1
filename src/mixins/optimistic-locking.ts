import { Column } from "../schema/column.js";
import { defineMixin } from "./define.js";

/** Counts each update in a version column, and lets a save through only if the version is still the one read. */
export const OptimisticLocking = defineMixin({
  name: "OptimisticLocking",
  columnsFor: (key, options) => ({ [key]: new Column("int", undefined, { ...options, notNull: true, default: 1 }) }),
  extend(meta, attributes) {
    meta.versionColumns.push(...attributes);
    for (const { field } of attributes) meta.onUpdateValues.push(() => ({ field, op: "increment", value: 1 }));
  },
});
