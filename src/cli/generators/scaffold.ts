import { existsSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import type { DEFAULT_PATHS } from "../../connection/config.js";
import { writableFields } from "../../http/fields.js";
import { indented, literal, propertyName } from "../../migrations/source-text.js";
import type { ClassInfo } from "../../model/classes.js";
import { isHidden } from "../../model/classes.js";
import { type ModelMeta, metaOf } from "../../model/meta.js";
import type { Attribute } from "../../query/table-metadata.js";
import { relationsOf } from "../../relations/discovery.js";
import { columnTypeOf } from "../../schema/column-types.js";
import { plural, snakeCase } from "../../schema/naming.js";
import { isIncrementing } from "../../schema/spec.js";
import type { Project } from "../project.js";
import { type Draft, importPath, render } from "../stubs.js";

// The files that are made for a model that exists.

const FOLDERS = {
  Service: "services",
  Factory: "factories",
  Seeder: "seeders",
  Observer: "observers",
  Serializer: "serializers",
  Controller: "controllers",
} as const satisfies Record<string, keyof typeof DEFAULT_PATHS>;

export type Kind = keyof typeof FOLDERS;

function fakeText({ name, field: { spec }, declaration }: Attribute, isUnique: boolean): string {
  const limit = spec.length ?? Number.POSITIVE_INFINITY;
  if (/e_?mail/i.test(name) || declaration?.rules.some((rules) => "email" in rules))
    return "faker.internet.exampleEmail({ lastName: faker.string.alphanumeric(8) }).toLowerCase()";
  if (isUnique || limit < 100) return `faker.string.alphanumeric(${Math.min(limit, 16)})`;
  return /^(full_?)?name$/i.test(name)
    ? "faker.person.fullName()"
    : spec.type === "text"
      ? "faker.lorem.paragraph()"
      : "faker.lorem.words(4)";
}

function fakeValue(attribute: Attribute, isUnique: boolean): string {
  const { spec } = attribute.field;
  if (spec.values) return `faker.helpers.arrayElement(${literal(spec.values)} as const)`;
  return columnTypeOf(spec).fake?.(spec, isUnique) ?? fakeText(attribute, isUnique);
}

/** Writes the companions of one model. */
export class ScaffoldGenerator {
  private readonly meta: ModelMeta;

  constructor(
    private readonly project: Project,
    private readonly models: ReadonlyMap<ClassInfo, string>,
    readonly info: ClassInfo,
  ) {
    this.meta = metaOf(info);
  }

  pathOf(kind: Kind, info: ClassInfo = this.info): string {
    return join(
      this.project.path(FOLDERS[kind]),
      dirname(relative(this.project.path("models"), this.models.get(info) as string)),
      `${info.type.name}${kind}.ts`,
    );
  }

  /** Its routes' name, such as audit-logs. */
  get resourceName(): string {
    return plural(snakeCase(this.info.type.name)).replaceAll("_", "-");
  }

  private get shown(): Attribute[] {
    return [...this.meta.attributes.values()].filter(
      ({ name, declaration }) => declaration && !isHidden(this.info, name),
    );
  }

  /** The parents that a new row must have. */
  private get parents(): Map<string, ClassInfo> {
    const relations = relationsOf(this.info, () => {}).filter(
      ({ kind, path }) => kind === "belongsTo" && path.ownerKey.field.spec.notNull,
    );
    return new Map(
      relations
        .filter(({ related }) => related.info !== this.info && this.models.has(related.info))
        .map(({ path, related }) => [path.ownerKey.name, related.info]),
    );
  }

  private factoryValues(path: string): Record<string, string> {
    const { meta, parents } = this;
    const needed = [...meta.attributes.values()].filter(
      ({ field, declaration, makeDefault, name }) =>
        declaration &&
        !declaration.mixin &&
        !declaration.customType &&
        !declaration.options.generated &&
        !makeDefault &&
        !isIncrementing(field.spec) &&
        declaration.options.default === undefined &&
        (field.spec.notNull || !/(_id|[a-z]Id)$/.test(name)),
    );
    const lines = needed.map((attribute) => {
      const parent = parents.get(attribute.name);
      const isUnique =
        meta.key.includes(attribute) ||
        meta.uniqueIndexes.some(({ columns }) => columns.includes(attribute.field.name));
      return `${propertyName(attribute.name)}: ${parent ? `${parent.type.name}Factory` : fakeValue(attribute, isUnique)},`;
    });
    const used = ["faker", "sequence"].filter((word) =>
      lines.some((line) => new RegExp(`: .*\\b${word}\\b`).test(line)),
    );
    const imports = [...new Set(needed.flatMap(({ name }) => parents.get(name) ?? []))].map(
      (parent) => `import { ${parent.type.name}Factory } from ${importPath(path, this.pathOf("Factory", parent))};`,
    );
    return {
      fields: indented(lines).join("\n"),
      context: used.length > 0 ? `{ ${used.join(", ")} }` : "",
      imports: imports.join("\n"),
    };
  }

  private values(kind: Kind, path: string): Record<string, string> {
    const comparable = this.shown
      .filter(
        ({ field, cast, declaration }) =>
          !cast && !declaration?.mixin && !["json", "text", "binary", "native"].includes(field.spec.type),
      )
      .map(({ name }) => name);
    // An owner with a default of its own, such as the current tenant, is not the client's to choose.
    const owners = [...this.parents.keys()].filter(
      (name) =>
        !this.meta.attributes.get(name)?.makeDefault &&
        !writableFields(this.meta, [], undefined).some((field) => field.name === name),
    );
    const allowed = [
      "// A client may set these to any value. Take out a tenant or the signed-in user, and set it in scope().",
      `readonly allow = ${literal(owners)};`,
    ];
    switch (kind) {
      case "Factory":
        return this.factoryValues(path);
      case "Seeder":
        return { factoryImport: importPath(path, this.pathOf("Factory")) };
      case "Serializer":
        return { attributes: this.shown.map(({ name }) => literal(name)).join(", ") };
      case "Controller":
        return {
          serviceImport: importPath(path, this.pathOf("Service")),
          serializerImport: importPath(path, this.pathOf("Serializer")),
          columns: literal(comparable),
          allow: owners.length > 0 ? indented(allowed).join("\n") : "",
        };
      default:
        return {};
    }
  }

  /** The files of these kinds, and any that they import and that are missing. */
  drafts(kinds: readonly Kind[], seen = new Set<string>()): Draft[] {
    return kinds.flatMap((kind) => {
      const path = this.pathOf(kind);
      if (seen.has(path)) return [];
      seen.add(path);
      const values = {
        model: this.info.type.name,
        class: `${this.info.type.name}${kind}`,
        modelImport: importPath(path, this.models.get(this.info) as string),
        ...this.values(kind, path),
      };
      const needs: [ClassInfo, Kind][] =
        kind === "Factory"
          ? [...this.parents.values()].map((parent) => [parent, kind])
          : (kind === "Seeder"
              ? (["Factory"] as const)
              : kind === "Controller"
                ? (["Service", "Serializer"] as const)
                : []
            ).map((other) => [this.info, other]);
      const missing = needs.filter(([info, other]) => !existsSync(this.pathOf(other, info)));
      return [
        ...missing.flatMap(([info, other]) =>
          new ScaffoldGenerator(this.project, this.models, info).drafts([other], seen),
        ),
        { path, text: render(this.project.path("stubs"), kind.toLowerCase(), values) },
      ];
    });
  }
}
