import type { ModelMeta } from "../model/meta.js";
import type { Attribute } from "../query/table-metadata.js";
import type { Pivot } from "./pivot.js";

/** What a relation says of the database's structure, for migrations. */
export type ImpliedSchema =
  | {
      readonly kind: "foreignKey";
      readonly child: ModelMeta;
      readonly column: Attribute;
      readonly parent: ModelMeta;
      readonly references: Attribute;
    }
  | { readonly kind: "morph"; readonly child: ModelMeta; readonly type: Attribute; readonly id: Attribute }
  | { readonly kind: "pivot"; readonly pivot: Pivot };
