import { ConfigurationError } from "../errors.js";
import { type MetaPlugin, metaOf } from "../model/meta.js";
import type { Attribute } from "../query/table-metadata.js";
import { declarationsOf } from "../schema/attributes.js";

/** Single-table inheritance: a type column says which class each row is. */
export const inheritance: MetaPlugin = (meta) => {
  const { info } = meta;
  const { root, subclasses } = info;
  if (root === info && subclasses.length === 0) return;
  const attribute = meta.attributes.get((root.type.typeColumn ?? "type") as string) as Attribute;
  const members = attribute.field.spec.values;
  if (root !== info) {
    if (members && !info.isAbstract && !members.includes(info.alias))
      throw new ConfigurationError(`Add "${info.alias}" to the values of ${root.type.name}.${attribute.name}.`);
    meta.scopes.set("~type", {
      kind: "in",
      left: attribute.field,
      values: [info, ...subclasses].map(({ alias }) => alias),
    });
  }
  if (
    root !== info ||
    (!attribute.makeDefault && attribute.field.spec.notNull && (!members || members.includes(info.alias)))
  )
    attribute.makeDefault = () => info.alias;
  if (subclasses.length === 0) return;
  for (const heir of subclasses) {
    const implied = [...heir.implied].map(([name, spec]) => ({ name, column: name, spec }));
    for (const { name, column, spec } of [...declarationsOf(heir.type.name, heir.schema), ...implied]) {
      if (meta.declared(name)) continue;
      meta.add(name, { ...spec, notNull: undefined }, { column });
      meta.subclassColumns.add(name);
    }
  }
  const byAlias = new Map<unknown, typeof info>(subclasses.map((heir) => [heir.alias, heir]));
  meta.discriminator = {
    attribute,
    metaFor(value) {
      const heir = byAlias.get(value);
      return heir ? metaOf(heir, meta.chosenConnection) : meta;
    },
  };
};
