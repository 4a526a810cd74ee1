import { ConfigurationError } from "../errors.js";
import type { ModelMeta } from "../model/meta.js";
import { unknownColumn } from "../query/conditions.js";

import type { Attribute } from "../query/table-metadata.js";
import { relationsOf } from "../relations/discovery.js";
import { isPlainObject, type Values } from "../schema/data.js";
import { UNTYPED } from "../schema/spec.js";
import { isHidden, refuseHidden } from "../serializers/definition.js";
import { HttpError } from "./problems.js";

const safeByMeta = new WeakMap<ModelMeta, Attribute[]>();

function declaredAttribute(meta: ModelMeta, name: string): Attribute {
  const attribute = meta.attributes.get(name);
  if (!attribute) throw new ConfigurationError(unknownColumn(meta, name).message);
  return attribute;
}

/** A column, or a field that has only a mutator, such as a password. Nothing is known of the type of that one. */
function settable(meta: ModelMeta, name: string): Attribute {
  if (meta.attributes.has(name) || !meta.info.accessors.get(name)?.set) return declaredAttribute(meta, name);
  return { name, field: { kind: "field", table: meta.table.name, name, spec: UNTYPED } };
}

/** An attribute that a client may filter or sort by. */
export function exposed(meta: ModelMeta, name: string): Attribute {
  refuseHidden(meta.info, name);
  return declaredAttribute(meta, name);
}

function safeAttributes(meta: ModelMeta): Attribute[] {
  const { info } = meta;
  const { fillable, guarded } = info.type;
  const owners = relationsOf(info, () => {}).flatMap(({ implied }) =>
    (implied?.kind === "foreignKey"
      ? [implied.column]
      : implied?.kind === "morph"
        ? [implied.type, implied.id]
        : []
    ).filter(({ field }) => field.table === meta.table.name),
  );
  const typeColumn = info.root !== info || meta.discriminator ? (info.root.type.typeColumn ?? "type") : undefined;
  return [...meta.attributes.values()].filter((attribute) => {
    const { name, declaration, field } = attribute;
    const isManaged =
      !declaration ||
      // A position is the one column of a mixin that a client chooses.
      (declaration.mixin !== undefined && declaration.mixin !== "Sortable") ||
      meta.key.includes(attribute) ||
      name === typeColumn ||
      ["created_at", "updated_at"].includes(field.name);
    const isOwner =
      owners.some((owner) => owner.name === name) ||
      /(_id|[a-z]Id)$/.test(name) ||
      (name.endsWith("_type") && meta.attributes.has(name.replace(/type$/, "id")));
    const isForbidden = fillable ? !fillable.includes(name) : guarded?.includes(name) || guarded?.includes("*");
    return !isManaged && !isOwner && !isForbidden && !isHidden(info, name);
  });
}

/** What a request's body may set: no keys, timestamps, owner columns or hidden fields, unless they are allowed. */
export function writableFields(
  meta: ModelMeta,
  allow: readonly string[],
  only: readonly string[] | undefined,
): Attribute[] {
  const safe = safeByMeta.get(meta) ?? safeAttributes(meta);
  safeByMeta.set(meta, safe);
  return [
    ...new Set([...(only?.map((name) => settable(meta, name)) ?? safe), ...allow.map((name) => settable(meta, name))]),
  ];
}

export function pickFields(body: unknown, fields: readonly Attribute[]): Values {
  if (body !== undefined && !isPlainObject(body)) throw new HttpError(400, "The body must be a JSON object.");
  return Object.fromEntries(
    fields
      .filter(({ name }) => body && Object.hasOwn(body, name))
      .map(({ name, field }) => {
        const value = body?.[name];
        const isBase64 =
          field.spec.type === "binary" &&
          typeof value === "string" &&
          Buffer.from(value, "base64").toString("base64") === value;
        return [name, isBase64 ? Buffer.from(value, "base64") : value];
      }),
  );
}

export function isDeeperThan(value: unknown, limit: number): boolean {
  return (
    typeof value === "object" &&
    value !== null &&
    (limit === 0 || Object.values(value).some((item) => isDeeperThan(item, limit - 1)))
  );
}
