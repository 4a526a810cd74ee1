import type { MetaPlugin } from "../model/meta.js";
import { setToNow } from "../query/values.js";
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

/** Keeps `created_at` and `updated_at`, however they were declared, and the columns with `touchOnUpdate`. */
export const timestamps: MetaPlugin = (meta) => {
  for (const attribute of meta.attributeList) {
    const { field, declaration } = attribute;
    if (field.spec.type !== "timestamp" || declaration?.options.generated) continue;
    const [isCreation, isUpdate] = COLUMNS.map(
      (name) => meta.info.type.timestamps !== false && meta.declared(name) === attribute,
    );
    if (isCreation || isUpdate) attribute.makeDefault ??= currentTime;
    if (isUpdate || declaration?.options.touchOnUpdate) meta.onUpdateValues.push((now) => setToNow(field, now));
  }
};
