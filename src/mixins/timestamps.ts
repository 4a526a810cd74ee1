import type { MetaPlugin } from "../model/meta.js";
import { currentTime } from "../schema/attributes.js";
import { Column } from "../schema/column.js";
import { defineMixin } from "./define.js";

const COLUMNS = ["created_at", "updated_at"];

/** Adds `created_at` and `updated_at`. */
export const Timestamps = defineMixin({
  name: "Timestamps",
  columnsFor: (_key, options) =>
    Object.fromEntries(
      COLUMNS.map((name) => [name, new Column("timestamp", undefined, { ...options, notNull: true, name })]),
    ),
});

/** Keeps `created_at` and `updated_at`, however they were declared. */
export const timestamps: MetaPlugin = (meta) => {
  if (meta.info.type.timestamps === false) return;
  for (const column of COLUMNS) {
    const attribute = meta.declared(column);
    if (attribute?.field.spec.type !== "timestamp") continue;
    attribute.makeDefault ??= currentTime;
    if (column === "updated_at")
      meta.onUpdateValues.push((now) => ({ field: attribute.field, op: "set", value: new Date(now) }));
  }
};
