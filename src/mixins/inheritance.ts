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
    attribute.makeDefault = () => info.storedAlias;
  if (subclasses.length === 0) return;
  for (const subclass of subclasses) {
    const implied = [...subclass.implied].map(([name, spec]) => ({ name, column: name, spec }));
    for (const { name, column, spec } of [...declarationsOf(subclass.type.name, subclass.schema), ...implied]) {
      if (meta.declared(name)) continue;
      meta.add(name, { ...spec, notNull: undefined }, { column });
      meta.subclassColumns.add(name);
    }
  }
  const byAlias = new Map<unknown, typeof info>(subclasses.map((subclass) => [subclass.storedAlias, subclass]));
  meta.discriminator = {
    attribute,
    metaFor(value) {
      const subclass = byAlias.get(value);
      return subclass ? metaOf(subclass, meta.chosenConnection) : meta;
    },
  };
};
