import { ConfigurationError } from "../errors.js";
import { storedClassName } from "../model/class-names.js";
import { addImplicitColumn, type ModelMeta } from "../model/meta.js";
import { unknownColumn } from "../query/conditions.js";

import type { Attribute } from "../query/table-metadata.js";
import { camelCase, snakeCase } from "../schema/naming.js";
import { type ColumnSpec, isInteger, referenceTo, UNTYPED } from "../schema/spec.js";

// Laravel's default keys, and the columns that they imply.

export const MORPH_TYPE: ColumnSpec = { type: "string", length: 255 };

/** The column that a relation points at: the one named, or else the primary key. */
export function referencedKey(meta: ModelMeta, name: string | undefined): Attribute {
  const attribute = name === undefined ? (meta.key.length === 1 ? meta.key[0] : undefined) : meta.attribute(name);
  if (attribute) return attribute;
  if (name !== undefined) throw unknownColumn(meta, name);
  throw new ConfigurationError(
    `${meta.label} has no single primary key, so a relation must name the column that it points at.`,
  );
}

/** `user_id` for User. Under inheritance it is the root's name. */
export function defaultForeignKey(meta: ModelMeta): string {
  const name = storedClassName(meta.info.root.type, "name the keys of its relations");
  return snakeCase(`${snakeCase(name)}_${snakeCase(referencedKey(meta, undefined).name)}`);
}

/** A default name in the spelling that the model uses. */
export function matchNamingStyle(meta: ModelMeta, name: string): string {
  return !meta.declared(name) && meta.declared(camelCase(name)) ? camelCase(name) : name;
}

/** The column that points at a key. The metadata that comes back has it. */
export function ensureForeignKey(meta: ModelMeta, name: string, key: Attribute): [ModelMeta, Attribute] {
  const updated = addImplicitColumn(meta, name, referenceTo(key.field.spec));
  return [updated, updated.attribute(name) as Attribute];
}

/** A type that holds the keys of both. Until any owner is known, a morph id is untyped. */
export function commonType(known: ColumnSpec, other: ColumnSpec): ColumnSpec {
  if (known.type === "native" || other.type === "native") return known.type === "native" ? other : known;
  if (known.type === "int" && other.type === "int") return other.wide && !known.wide ? other : known;
  if (known.type === other.type && known.length === other.length) return known;
  if (isInteger(known) && isInteger(other)) return known.type === "bigint" ? known : other;
  return known.type === "string" && known.length === MORPH_TYPE.length ? known : MORPH_TYPE;
}

export function morphColumns(
  meta: ModelMeta,
  name: string,
  type: string | undefined,
  id: string | undefined,
  key: Attribute | undefined,
): [ModelMeta, Attribute, Attribute] {
  if (typeof name !== "string" || name === "")
    throw new ConfigurationError("A polymorphic relation needs the name that its _type and _id columns start with.");
  const [typeName, idName] = [
    type ?? matchNamingStyle(meta, `${name}_type`),
    id ?? matchNamingStyle(meta, `${name}_id`),
  ];
  const spec = key ? referenceTo(key.field.spec) : UNTYPED;
  const updated = addImplicitColumn(addImplicitColumn(meta, typeName, MORPH_TYPE), idName, spec, (known) =>
    commonType(known, spec),
  );
  return [updated, updated.attribute(typeName) as Attribute, updated.attribute(idName) as Attribute];
}
