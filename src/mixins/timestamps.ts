import type { MetaPlugin } from "../model/meta.js";
import { currentTime } from "../schema/attributes.js";

/** Keeps `created_at` and `updated_at`, however they were declared. */
export const timestamps: MetaPlugin = (meta) => {
  if (meta.info.type.timestamps === false) return;
  for (const column of ["created_at", "updated_at"]) {
    const attribute = meta.declared(column);
    if (attribute?.field.spec.type !== "timestamp") continue;
    attribute.makeDefault ??= currentTime;
    if (column === "updated_at")
      meta.onUpdateValues.push((now) => ({ field: attribute.field, op: "set", value: new Date(now) }));
  }
};
