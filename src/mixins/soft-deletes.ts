import { equals } from "../drivers/ast.js";
import type { Attribute } from "../query/table-metadata.js";
import { SOFT_DELETES } from "../query/table-metadata.js";
import { setToNow } from "../query/values.js";
import { Column } from "../schema/column.js";
import { defineMixin } from "./define.js";

/** Hides rows that have a `deleted_at`, and makes deleting set it. */
export const SoftDeletes = defineMixin({
  name: "SoftDeletes",
  columnsFor: (_key, options) => ({
    deleted_at: new Column("timestamp", undefined, { ...options, defaultNow: false, notNull: false }),
  }),
  extend(meta, [attribute]) {
    const { field } = attribute as Attribute;
    meta.scopes.set(SOFT_DELETES, equals(field, null));
    meta.softDeleteValue = (now) => setToNow(field, now);
  },
});
