import { logicalName } from "../connection/settings.js";
import type { ClassInfo } from "../model/classes.js";
import { metaOf } from "../model/meta.js";
import type { Attribute } from "../query/table-metadata.js";
import { describeType } from "../schema/spec.js";
import type { RelationKind } from "./definition.js";
import { relationsOf } from "./discovery.js";

/** What `Model.describe()` gives. */
export interface ModelDescription {
  model: string;
  table: string;
  connection: string;
  /** A virtual attribute has no `column`. */
  attributes: { name: string; column: string | null; type: string; nullable: boolean; key: boolean; hidden: boolean }[];
  /** A `morphTo` has no one `model`. */
  relations: { name: string; kind: RelationKind; model: string | null }[];
  /** The names of its global scopes. */
  scopes: string[];
}

/** `onError` hears of relation methods that throw on a blank model. */
export function describeModel(info: ClassInfo, onError: (method: string) => void): ModelDescription {
  const meta = metaOf(info);
  const describe = (attribute: Attribute): ModelDescription["attributes"][number] => ({
    name: attribute.name,
    column: meta.virtuals.includes(attribute) ? null : attribute.field.name,
    type: attribute.declaration?.customType?.definition.name ?? describeType(attribute.field.spec),
    nullable: !attribute.field.spec.notNull,
    key: meta.key.includes(attribute),
    hidden: info.type.hidden?.includes(attribute.name) ?? false,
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
  };
}
