import { logicalName } from "../connection/settings.js";
import { type ClassInfo, isHidden } from "../model/classes.js";
import { metaOf } from "../model/meta.js";
import type { Attribute } from "../query/table-metadata.js";
import { describeType, type ValueType } from "../schema/spec.js";
import type { RelationKind } from "./definition.js";
import { relationsOf } from "./discovery.js";

/** What `Model.describe()` gives. */
export interface ModelDescription {
  model: string;
  table: string;
  connection: string;
  attributes: {
    name: string;
    /** Null for a virtual attribute. */
    column: string | null;
    /** The column's type in words, such as `string(20)`. */
    type: string;
    /** The type of the attribute's values, after any cast. It is `custom` with a cast or column type of your own. */
    valueType: ValueType | "custom";
    /** An enum's members. */
    values?: readonly string[];
    nullable: boolean;
    key: boolean;
    hidden: boolean;
    encrypted: boolean;
    /** Whether the database works it out, so that it cannot be written. */
    generated: boolean;
    /** Whether a mutator changes what is assigned to it. */
    mutated: boolean;
  }[];
  /** A `morphTo` has no one `model`. */
  relations: { name: string; kind: RelationKind; model: string | null }[];
  /** The names of its global scopes. */
  scopes: string[];
  softDeletes: boolean;
  /** True for a view, and for in-memory rows. */
  readOnly: boolean;
}

/** `onError` hears of relation methods that throw on a blank model. */
export function describeModel(info: ClassInfo, onError: (method: string) => void): ModelDescription {
  const meta = metaOf(info);
  const describe = (attribute: Attribute): ModelDescription["attributes"][number] => ({
    name: attribute.name,
    column: meta.virtuals.includes(attribute) ? null : attribute.field.name,
    type: attribute.declaration?.customType?.definition.name ?? describeType(attribute.field.spec),
    valueType: attribute.castType ?? (attribute.cast ? "custom" : attribute.field.spec.type),
    values: attribute.field.spec.values,
    nullable: !attribute.field.spec.notNull,
    key: meta.key.includes(attribute),
    hidden: isHidden(info, attribute.name),
    encrypted: attribute.cast?.isRandom === true,
    mutated: info.accessors.get(attribute.name)?.set !== undefined,
    generated: attribute.declaration?.options.generated !== undefined,
  });
  return {
    model: meta.label,
    table: meta.table.name,
    connection: meta.table.rows ? "memory" : logicalName(meta.connectionName),
    attributes: [...meta.attributeList, ...meta.virtuals].map(describe),
    relations: relationsOf(info, onError).map(({ name, kind, typeColumn, related }) => ({
      name: name as string,
      kind,
      model: typeColumn ? null : related.label,
    })),
    scopes: meta.liftableScopes,
    softDeletes: meta.softDeleteValue !== undefined,
    readOnly: meta.isView || meta.table.rows !== undefined,
  };
}
