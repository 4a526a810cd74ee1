import { ConfigurationError } from "../errors.js";
import { isHidden } from "../model/classes.js";
import type { ModelMeta } from "../model/meta.js";
import { unknownColumn } from "../query/conditions.js";
import type { Attribute } from "../query/table-metadata.js";
import { relationOf, relationsOf } from "../relations/discovery.js";
import { isPlainObject, type Values } from "../schema/data.js";
import { UNTYPED } from "../schema/spec.js";
import { refuseHidden } from "../serializers/definition.js";
import { HttpError } from "./problems.js";

const safeByMeta = new WeakMap<ModelMeta, Attribute[]>();

function declaredAttribute(meta: ModelMeta, name: string): Attribute {
  const attribute = meta.attributes.get(name);
  if (!attribute) throw new ConfigurationError(unknownColumn(meta, name).message);
  return attribute;
}

/** What a body may set. A relation has the fields that its data may set in turn. */
export interface WritableField extends Attribute {
  readonly nested?: {
    readonly isSingle: boolean;
    readonly takesKeys: boolean;
    readonly meta: ModelMeta;
    readonly fields: WritableField[];
  };
}

/** A column or a virtual attribute; or a relation or a field that has only a mutator, of whose type nothing is known. */
function settable(meta: ModelMeta, name: string, allow: readonly string[] = []): WritableField {
  const untyped = { name, field: { kind: "field", table: meta.table.name, name, spec: UNTYPED } } as const;
  const virtual = meta.virtuals.find((one) => one.name === name);
  if (virtual) return virtual;
  if (meta.info.relations.has(name) && !meta.attributes.has(name)) {
    if (!allow.includes(name))
      throw new ConfigurationError(`${meta.label}.${name} is a relation, so it has to be listed in allow.`);
    const { related, isSingle, kind, typeColumn } = relationOf(meta.info, name);
    if (typeColumn) throw new ConfigurationError(`${meta.label}.${name} is a morphTo, which a body cannot set.`);
    const below = allow.filter((path) => path.startsWith(`${name}.`)).map((path) => path.slice(name.length + 1));
    return {
      ...untyped,
      nested: {
        isSingle,
        takesKeys: kind === "belongsToMany",
        meta: related,
        fields: writableFields(related, below, undefined),
      },
    };
  }
  if (meta.attributes.has(name) || !meta.info.accessors.get(name)?.set) return declaredAttribute(meta, name);
  return untyped;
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
  return [...meta.attributeList, ...meta.virtuals].filter((attribute) => {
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
): WritableField[] {
  const safe = safeByMeta.get(meta) ?? safeAttributes(meta);
  safeByMeta.set(meta, safe);
  const allowed = allow.map((path) => (meta.attributes.has(path) ? path : (path.split(".")[0] as string)));
  const fields = [...(only ?? safe.map(({ name }) => name)), ...allowed];
  return [...new Set(fields)].map((name) => settable(meta, name, [...allow, ...allowed]));
}

export function pickFields(body: unknown, fields: readonly WritableField[]): Values {
  if (body !== undefined && !isPlainObject(body)) throw new HttpError(400, "The body must be a JSON object.");
  return Object.fromEntries(
    fields
      .filter(({ name }) => body && Object.hasOwn(body, name))
      .map(({ name, field, nested }) => {
        const value = body?.[name];
        const pick = (item: unknown): unknown => (isPlainObject(item) ? pickFields(item, nested?.fields ?? []) : item);
        if (nested) return [name, Array.isArray(value) ? value.map(pick) : pick(value)];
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
