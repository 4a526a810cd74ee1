import { equals } from "../drivers/ast.js";
import type { MetaPlugin } from "../model/meta.js";
import { SOFT_DELETES } from "../query/table-metadata.js";

/** Hides rows that have a `deleted_at`, and makes deleting set it. */
export const softDeletes: MetaPlugin = (meta) => {
  const field = [...meta.attributes.values()].find(({ declaration }) => declaration?.role === "softDeletes")?.field;
  if (!field) return;
  meta.scopes.set(SOFT_DELETES, equals(field, null));
  meta.softDeleteValue = (now) => ({ field, op: "set", value: new Date(now) });
};
