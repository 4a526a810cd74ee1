import { join } from "node:path";
import { Model } from "../../Model.js";
import type { Tables } from "../../migrations/replay.js";
import { Code, call, indented, isIdentifier, literal, propertyName } from "../../migrations/source-text.js";
import { HOOKS } from "../../model/lifecycle.js";
import type { ColumnOptions, ColumnType } from "../../schema/column.js";
import { isSame } from "../../schema/data.js";
import { camelCase, pascalCase, plural, singular, snakeCase } from "../../schema/naming.js";
import type { ColumnStructure, ForeignKeyStructure, TableStructure } from "../../schema/structure.js";
import type { Project } from "../project.js";
import type { Draft } from "../stubs.js";
import { columnCode } from "./fields.js";
import { modelSource } from "./model.js";
import { TAKEN_NAMES } from "./names.js";

const RESERVED = [...HOOKS, "casts", "pivot", "then", "__proto__"];

function free(wanted: string, isTaken: (name: string) => boolean): string {
  let name = wanted;
  for (let n = 2; isTaken(name); n++) name = `${wanted}${n}`;
  return name;
}

function identifier(name: string, fallback: string): string {
  return isIdentifier(name) ? name : isIdentifier(`_${name}`) && name ? `${fallback}${name}` : fallback;
}

/** A model that is being made from a table. */
class ModelDraft {
  readonly attributes = new Map<string, string>();
  readonly relations: [string, string][] = [];
  readonly uses = new Set<string>();

  constructor(
    readonly name: string,
    readonly table: TableStructure,
  ) {
    for (const { name: column } of table.columns) {
      const isUsable = isIdentifier(column) && !this.isTaken(column);
      const others = table.columns.map((other) => other.name);
      const wanted = identifier(snakeCase(column), "column_");
      this.attributes.set(
        column,
        isUsable
          ? column
          : free(
              this.isTaken(wanted) ? `${wanted}_column` : wanted,
              (one) => this.isTaken(one) || others.includes(one),
            ),
      );
    }
  }

  private isTaken(name: string): boolean {
    return (
      name in Model.prototype ||
      RESERVED.includes(name) ||
      [...this.attributes.values()].includes(name) ||
      this.relations.some(([method]) => method === name)
    );
  }

  attribute(columns: readonly string[]): string {
    return this.attributes.get(columns[0] as string) as string;
  }

  relate(names: readonly string[], builder: string, other: ModelDraft, ...args: unknown[]): void {
    const wanted = names.map((name) => identifier(camelCase(name), "related"));
    this.relations.push([
      wanted.find((name) => !this.isTaken(name)) ?? free(wanted.at(-1) as string, (name) => this.isTaken(name)),
      call(builder, new Code(other.name), ...args),
    ]);
    if (other !== this) this.uses.add(other.name);
  }

  private columnLine({
    name,
    type,
    length,
    precision,
    scale,
    values,
    unsigned,
    useTz,
    nativeType,
    notNull,
    defaultSql,
    comment,
  }: ColumnStructure): string {
    const attribute = this.attributes.get(name) as string;
    const primary = this.table.primary.includes(name) || undefined;
    const options: ColumnOptions = {
      name: attribute === name ? undefined : name,
      primary,
      notNull: primary ? undefined : notNull,
      precision,
      scale,
      values,
      unsigned,
      useTz,
      nativeType,
      comment,
      default: defaultSql === undefined ? undefined : new Code(call("raw", defaultSql)),
      defaultNow: type === "timestamp" && defaultSql === undefined ? false : undefined,
    };
    return `${propertyName(attribute)}: ${columnCode(type as ColumnType, length, options)},`;
  }

  source(project: Project, connection: string | undefined): string {
    const { name, table } = this;
    const list = (key: string, items: readonly unknown[]): string[] =>
      items.length > 0 ? [`${key}: [`, ...indented(items.map((item) => `${literal(item)},`)), "],"] : [];
    const foreignKeys = table.foreignKeys.map(({ columns, table: parent, references, ...rest }) => ({
      columns,
      references: { table: parent, columns: references },
      ...rest,
    }));
    // A partial index's condition is SQL, which a model cannot hold. It stays in the database, untouched.
    const indexes = table.indexes
      .filter(({ where }) => !where)
      .map(({ name: index, columns, unique }) => ({ type: unique ? "unique" : "index", columns, name: index }));
    return modelSource(project, {
      name,
      relations: this.relations,
      imports: [...this.uses].sort().map((other) => `import { ${other} } from "./${other}.js";`),
      statics: [
        `static tableName = ${literal(table.name)};`,
        ...(connection ? [`static connectionName = ${literal(connection)};`] : []),
        ...(table.primary.length === 0 ? ["static primaryKey = false as const;"] : []),
      ],
      schema: table.columns.map((column) => this.columnLine(column)),
      after: [
        "static database = {",
        ...indented(["inferConstraints: false,", ...list("foreignKeys", foreignKeys), ...list("indexes", indexes)]),
        "};",
      ],
    });
  }
}

function link(child: ModelDraft, parent: ModelDraft, { columns, references }: ForeignKeyStructure): void {
  const [foreignKey, target] = [
    child.attribute(columns),
    isSame(references, parent.table.primary) ? undefined : parent.attribute(references),
  ];
  const role = snakeCase(columns[0] as string).replace(/_?id$/, "");
  const isSingle = [
    child.table.primary,
    ...child.table.indexes.filter(({ unique, where }) => unique && !where).map((index) => index.columns),
  ].some((unique) => isSame(unique, columns));
  const children = isSingle ? snakeCase(child.name) : plural(snakeCase(child.name));
  child.relate([role || parent.name, `${role} ${parent.name}`], "belongsTo", parent, foreignKey, target);
  parent.relate([children, `${role} ${children}`], isSingle ? "hasOne" : "hasMany", child, foreignKey, target);
}

/** Models for the tables that have none. `taken` holds the names of the models there are. */
export function pulledModels(
  project: Project,
  tables: Tables,
  taken: readonly string[],
  connection: string | undefined,
): Draft[] {
  const models = new Map<string, ModelDraft>();
  // Some file systems do not tell upper from lower case.
  const isTaken = (name: string): boolean =>
    [...taken, ...[...models.values()].map((model) => model.name)].some(
      (other) => other.toLowerCase() === name.toLowerCase(),
    );
  for (const table of tables.values()) {
    const name = identifier(pascalCase(singular(snakeCase(table.name))), "Table");
    models.set(table.name, new ModelDraft(free(TAKEN_NAMES.has(name) ? `${name}Record` : name, isTaken), table));
  }
  for (const child of models.values()) {
    const keys = child.table.foreignKeys.filter(
      ({ columns, table, references }) =>
        columns.length === 1 && models.get(table)?.attributes.has(references[0] as string),
    );
    for (const key of keys) link(child, models.get(key.table) as ModelDraft, key);
    const pair = keys.filter(({ columns }) => child.table.primary.includes(columns[0] as string));
    if (pair.length !== 2 || child.table.primary.length !== 2) continue;
    for (const [own, other] of [pair, pair.toReversed()] as [ForeignKeyStructure, ForeignKeyStructure][]) {
      const [from, to] = [models.get(own.table), models.get(other.table)] as [ModelDraft, ModelDraft];
      const targets = [own, other].map(({ references }, i) =>
        isSame(references, [from, to][i]?.table.primary) ? undefined : [from, to][i]?.attribute(references),
      );
      from.relate(
        [plural(snakeCase(to.name)), plural(snakeCase(other.columns[0] as string).replace(/_?id$/, ""))],
        "belongsToMany",
        to,
        child.table.name,
        own.columns[0],
        other.columns[0],
        ...targets,
      );
    }
  }
  return [...models.values()].map((model) => ({
    path: join(project.path("models"), `${model.name}.ts`),
    text: model.source(project, connection),
  }));
}
