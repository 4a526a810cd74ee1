import { ConfigurationError } from "../errors.js";
import { type Mixin, metaOf } from "../model/meta.js";
import type { Attribute } from "../query/source.js";
import { declarationsOf } from "../schema/attributes.js";

/** Single-table inheritance: a type column says which class each row is. */
export const inheritance: Mixin = (meta) => {
  const { info } = meta;
  const { root, heirs } = info;
  if (root === info && heirs.length === 0) return;
  const attribute = meta.attributes.get((root.type.typeColumn ?? "type") as string) as Attribute;
  const members = attribute.field.spec.values;
  if (root !== info) {
    if (members && !info.isAbstract && !members.includes(info.alias))
      throw new ConfigurationError(`Add "${info.alias}" to the values of ${root.type.name}.${attribute.name}.`);
    meta.scopes.set("~type", { kind: "in", left: attribute.field, values: [info, ...heirs].map(({ alias }) => alias) });
  }
  if (
    root !== info ||
    (!attribute.fallback && attribute.field.spec.notNull && (!members || members.includes(info.alias)))
  )
    attribute.fallback = () => info.alias;
  if (heirs.length === 0) return;
  for (const heir of heirs) {
    const implied = [...heir.implied].map(([name, spec]) => ({ name, column: name, spec }));
    for (const { name, column, spec } of [...declarationsOf(heir.type.name, heir.schema), ...implied]) {
      if (meta.declared(name)) continue;
      meta.add(name, { ...spec, notNull: undefined }, { column });
      meta.borrowed.add(name);
    }
  }
  const byAlias = new Map<unknown, typeof info>(heirs.map((heir) => [heir.alias, heir]));
  meta.discriminator = {
    attribute,
    metaFor(value) {
      const heir = byAlias.get(value);
      return heir ? metaOf(heir, meta.chosenConnection) : meta;
    },
  };
};
