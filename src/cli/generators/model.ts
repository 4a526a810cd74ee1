import { join } from "node:path";
import { Model } from "../../Model.js";
import { call, indented, literal, withoutStrings } from "../../migrations/source-text.js";
import type { ClassInfo } from "../../model/classes.js";
import { metaOf } from "../../model/meta.js";
import { referencedKey } from "../../relations/keys.js";
import type { ColumnType } from "../../schema/column.js";
import { camelCase, plural, snakeCase } from "../../schema/naming.js";
import { referenceTo } from "../../schema/spec.js";
import type { Project } from "../project.js";
import { type Draft, importPath, render } from "../stubs.js";
import { CommandError } from "../terminal.js";
import { columnCode, parseField } from "./fields.js";
import { parseClassName } from "./names.js";

export interface ModelOptions {
  extends?: string;
  connection?: string;
  mongo?: boolean;
  soft?: boolean;
}

/** The parts of a model's file. */
export interface ModelParts {
  readonly name: string;
  readonly parent?: string;
  readonly imports: readonly string[];
  readonly statics: readonly string[];
  readonly schema: readonly string[];
  readonly after?: readonly string[];
  readonly relations: readonly [name: string, call: string][];
}

export function modelSource(
  project: Project,
  { name, parent, imports, statics, schema, after = [], relations }: ModelParts,
): string {
  const code = withoutStrings([...schema, ...after].join("\n"));
  const used = (word: string): boolean => code.includes(`: ${word}(`);
  const helpers = [
    used("column") && "column",
    "type Infer",
    !parent && "Model",
    used("mixin") && "mixin",
    used("raw") && "raw",
  ].filter(Boolean);
  return render(project.path("stubs"), "model", {
    class: name,
    parent: parent ?? "Model",
    imports: [`import { ${helpers.join(", ")} } from "eloquent-ts";`, ...new Set(imports)].join("\n"),
    statics: indented(statics).join("\n"),
    schema: indented(schema, 2).join("\n"),
    members: indented([
      ...after,
      ...relations.flatMap(([method, body]) => ["", `${method}() {`, `  return this.${body};`, "}"]),
    ]).join("\n"),
  });
}

function checkParent(parent: ClassInfo, child: string): void {
  const column = parent.root.type.typeColumn ?? "type";
  if (column && Object.hasOwn(parent.root.schema, column)) {
    if (metaOf(parent.root).attributes.get(column)?.field.spec.values?.includes(child) !== false) return;
    throw new CommandError(`First add "${child}" to the values of ${parent.root.type.name}.${column}.`);
  }
  throw new CommandError(
    `To be extended, ${parent.type.name} needs a column for each row's class. Add type: column("string") to its schema.`,
  );
}

export async function modelDraft(
  project: Project,
  text: string,
  fieldTexts: readonly string[],
  options: ModelOptions,
): Promise<Draft> {
  const { name, folders } = parseClassName(text);
  const path = join(project.path("models"), ...folders, `${name}.ts`);
  const fields = fieldTexts.map(parseField);
  const imports: string[] = [];
  const use = async (model: string): Promise<ClassInfo> => {
    const [info, file] = await project.model(model);
    imports.push(`import { ${info.type.name} } from ${importPath(path, file)};`);
    return info;
  };
  const parent = options.extends === undefined ? undefined : await use(options.extends);
  if (parent) checkParent(parent, name);
  const connection = options.connection ?? (options.mongo ? project.connection : undefined);
  const keyType = options.mongo ? "objectId" : "increments";
  const columns = new Map<string, string>(parent ? [] : [["id", columnCode(keyType, undefined, { primary: true })]]);
  const relations: [string, string][] = [];
  const add = (column: string, code: string): void => {
    if (column in Model.prototype)
      throw new CommandError(`Models have a member named ${column}. Choose another name for the field.`);
    if (columns.has(column) || (!parent && ["created_at", "updated_at", "timestamps"].includes(column)))
      throw new CommandError(`${name} has ${column} already.`);
    columns.set(column, code);
  };
  for (const field of fields) {
    if (field.kind === "column") {
      add(field.name, field.code);
      continue;
    }
    const owner = parseClassName(field.model).name;
    const key =
      owner === name
        ? referenceTo({ type: keyType })
        : referenceTo(referencedKey(metaOf(await use(owner)), undefined).field.spec);
    const role = field.name === field.model ? owner : field.name;
    const foreignKey = `${snakeCase(role)}_id`;
    if (camelCase(role) in Model.prototype)
      throw new CommandError(`Models have a member named ${role}. Choose another name for the relation.`);
    add(foreignKey, columnCode(key.type as ColumnType, key.length, { notNull: !field.isOptional || undefined }));
    relations.push([camelCase(role), `belongsTo(${owner}, ${literal(foreignKey)})`]);
  }
  const tail = parent
    ? []
    : ['timestamps: column("timestamps"),', ...(options.soft ? [`softDeletes: ${call("mixin", "SoftDeletes")},`] : [])];
  return {
    path,
    text: modelSource(project, {
      name,
      imports,
      relations,
      parent: parent?.type.name,
      statics: parent
        ? []
        : [
            `static tableName = ${literal(plural(snakeCase(name)))};`,
            ...(connection ? [`static connectionName = ${literal(connection)};`] : []),
          ],
      schema: [
        ...(parent ? [`...${parent.type.name}.schema,`] : []),
        ...[...columns].map(([column, code]) => `${column}: ${code},`),
        ...tail,
      ],
    }),
  };
}
