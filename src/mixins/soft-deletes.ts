import { equals } from "../drivers/description.js";
import type { Mixin } from "../model/meta.js";
import { SOFT_DELETES } from "../query/source.js";

/** Hides rows that have a `deleted_at`, and makes deleting set it. */
export const softDeletes: Mixin = (meta) => {
  const field = [...meta.attributes.values()].find(({ declaration }) => declaration?.role === "softDeletes")?.field;
  if (!field) return;
  meta.scopes.set(SOFT_DELETES, equals(field, null));
  meta.removal = (now) => ({ field, op: "set", value: new Date(now) });
};
