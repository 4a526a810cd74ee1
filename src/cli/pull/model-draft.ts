import type { EngineName } from "../../drivers/driver.js";
import { Model } from "../../Model.js";
import {
  Code,
  call,
  indented,
  isIdentifier,
  literal,
  propertyName,
  withoutStrings,
} from "../../migrations/source-text.js";
import { HOOKS } from "../../model/lifecycle.js";
import type { ColumnOptions } from "../../schema/column.js";
import { isSame } from "../../schema/data.js";
import { camelCase, snakeCase } from "../../schema/naming.js";
import { hasCollation, isIncrementing, isText, type SqlStorage } from "../../schema/spec.js";
import type { LiveTable } from "../../schema/structure.js";
import { columnCode } from "../generators/fields.js";
import { modelSource } from "../generators/model.js";
import type { Project } from "../project.js";
import { type ColumnCall, defaultOptions } from "./columns.js";
import type { MorphPair, PulledColumn, PulledTable } from "./tables.js";

const RESERVED = [...HOOKS, "casts", "pivot", "then", "__proto__"];

export function free(wanted: string, isTaken: (name: string) => boolean): string {
  let name = wanted;
  for (let n = 2; isTaken(name); n++) name = `${wanted}${n}`;
  return name;
}

export function identifier(name: string, fallback: string): string {
  return isIdentifier(name) ? name : isIdentifier(`_${name}`) && name ? `${fallback}${name}` : fallback;
}

function rawCode(sql: string | undefined): Code | undefined {
  return sql === undefined ? undefined : new Code(call("raw", sql));
}

function marksDeletion({ live, typing }: PulledColumn): boolean {
  return (
    /^deleted(_at|At)$/.test(live.name) &&
    typing.spec.type === "timestamp" &&
    !live.notNull &&
    (live.defaultSql ?? live.generated) === undefined
  );
}

/** Makes new keys like those that the other program made, where the database makes none. */
function keyMaker({ live, typing: { spec }, values }: PulledColumn, engine: EngineName): Partial<ColumnCall> {
  const looksLike = (pattern: RegExp): boolean =>
    values.length > 0 && values.every((value) => pattern.test(String(value)));
  const made = (code: string): Partial<ColumnCall> => ({ options: { default: new Code(`() => ${code}`) } });
  if (live.defaultSql !== undefined) return {};
  if (spec.type === "uuid") return looksLike(/^.{14}7/) ? { options: { version: 7 } } : {};
  if (!isText(spec) || spec.values) return {};
  const isEmptyChar = (length: number): boolean => values.length === 0 && spec.fixed === true && spec.length === length;
  const storedAs = (length: number): ColumnOptions =>
    spec.length === length || engine === "mongo" ? {} : { storage: { [engine]: live.sqlType } };
  if (looksLike(/^[0-7][\da-hjkmnp-tv-z]{25}$/i) || isEmptyChar(26))
    return { type: "ulid", length: undefined, options: storedAs(26) };
  // PostgreSQL would need a cast to compare text with a UUID.
  if (engine !== "postgres" && looksLike(/^[\da-f]{8}-[\da-f]{4}-7[\da-f-]{21}$/))
    return {
      type: "uuid",
      length: undefined,
      options: { ...storedAs(spec.fixed ? 36 : -1), version: 7, caseInsensitive: undefined },
    };
  if (looksLike(/^[\da-f]{32}$/)) return made('randomUUID().replaceAll("-", "")');
  const fitsUuid = (spec.length ?? 36) >= 36;
  return isEmptyChar(36) || (fitsUuid && looksLike(/^([\da-f]{8}(-[\da-f]{4}){4}[\da-f]{8}|c[a-z\d]{24})$/i))
    ? made("randomUUID()")
    : {};
}

/** Times that other frameworks keep by themselves. Every model keeps created_at and updated_at. */
function timeKeeper({ live, typing }: PulledColumn): ColumnOptions {
  if (typing.spec.type !== "timestamp" || live.generated !== undefined) return {};
  if (/^updated(At|_on)$/.test(live.name)) return { touchOnUpdate: true };
  const isCreation = /^(createdAt|created_on|inserted_at)$/.test(live.name) && live.defaultSql === undefined;
  return isCreation ? { default: new Code("() => new Date()") } : {};
}

/** A model that is being made from a table. */
export class ModelDraft {
  readonly table: LiveTable;
  readonly columns: ReadonlyMap<string, PulledColumn>;
  readonly morphs: readonly MorphPair[];
  /** What the other program stores for this class in a morph type column. */
  alias: string | undefined;
  readonly morphModels = new Set<ModelDraft>();
  private readonly attributes = new Map<string, string>();
  private readonly relations: [string, string][] = [];
  private readonly uses = new Set<string>();
  private readonly deletion: PulledColumn | undefined;

  constructor(
    readonly name: string,
    { table, columns, morphs }: PulledTable,
    private readonly engine: EngineName,
  ) {
    [this.table, this.columns, this.morphs] = [table, columns, morphs];
    const marks = table.view ? undefined : [...columns.values()].find(marksDeletion);
    this.deletion = marks?.live.name === "deletedAt" && columns.has("deleted_at") ? undefined : marks;
    for (const column of columns.keys()) {
      const isUsable = isIdentifier(column) && !this.isTaken(column);
      const wanted = identifier(snakeCase(column), "column_");
      const renamed = (): string =>
        free(this.isTaken(wanted) ? `${wanted}_column` : wanted, (one) => this.isTaken(one) || columns.has(one));
      this.attributes.set(column, column === this.deletion?.live.name ? "deleted_at" : isUsable ? column : renamed());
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

  attribute(column: string): string {
    return this.attributes.get(column) as string;
  }

  /** Adds a relation method, under the first of the names that is free. */
  relate(names: readonly string[], other: ModelDraft | undefined, body: string): void {
    const wanted = names.map((name) => identifier(camelCase(name), "related"));
    this.relations.push([
      wanted.find((name) => !this.isTaken(name)) ?? free(wanted.at(-1) as string, (name) => this.isTaken(name)),
      body,
    ]);
    if (other) this.uses.add(other.name);
  }

  /** The collation of most text columns, if each has one. Columns that are added later then get it too. */
  private get collation(): SqlStorage | undefined {
    const all = [...this.columns.values()].map(({ typing }) => typing.spec).filter(hasCollation);
    const uses = (one: SqlStorage | undefined): number => all.filter(({ collation }) => isSame(collation, one)).length;
    return uses(undefined) > 0
      ? undefined
      : all.toSorted((a, b) => uses(b.collation) - uses(a.collation))[0]?.collation;
  }

  private columnLine(pulled: PulledColumn, tableCollation: SqlStorage | undefined): string {
    const { live, typing } = pulled;
    const { primary: key, foreignKeys } = this.table;
    const attribute = this.attribute(live.name);
    const name = attribute === live.name ? undefined : live.name;
    if (pulled === this.deletion) {
      const { precision, format, storage } = typing.options;
      const options = { name, useTz: live.useTz, precision, format, storage };
      const given = Object.values(options).some((value) => value !== undefined) ? options : undefined;
      return `${attribute}: ${call("mixin", "SoftDeletes", given)},`;
    }
    const primary = key.includes(live.name) || (isIncrementing(typing.spec) ? false : undefined);
    const isOwnKey = isSame(key, [live.name]) && !foreignKeys.some(({ columns }) => isSame(columns, key));
    const {
      type,
      length,
      options: making,
    } = { ...typing, options: {}, ...(isOwnKey && keyMaker(pulled, this.engine)) };
    const options: ColumnOptions = {
      name,
      primary,
      notNull: primary ? undefined : live.notNull,
      ...typing.options,
      ...(isSame(typing.options.collation, tableCollation) && { collation: undefined }),
      ...(!this.table.view && { ...defaultOptions(live, typing), ...timeKeeper(pulled), ...making }),
      comment: live.comment,
    };
    return `${propertyName(attribute)}: ${columnCode(type, length, options)},`;
  }

  /** A composite key has the order of its columns in the schema. */
  private get orderedColumns(): PulledColumn[] {
    const key = [...this.table.primary];
    return [...this.columns.keys()].map(
      (name) => this.columns.get(this.table.primary.includes(name) ? (key.shift() as string) : name) as PulledColumn,
    );
  }

  private get databaseLines(): string[] {
    const { foreignKeys, indexes, checks = [], view, partitionBy } = this.table;
    const setting = (key: string, value: unknown): string[] => (value ? [`${key}: ${literal(value)},`] : []);
    const group = (open: string, items: readonly string[], close: string): string[] =>
      items.length > 0 ? [open, ...indented(items.map((item) => `${item},`)), `${close},`] : [];
    // Those of a collection are only what its documents suggest.
    const keys = (this.engine === "mongo" ? [] : foreignKeys).map(({ columns, table, references, ...rest }) =>
      literal({ columns, references: { table, columns: references }, ...rest }),
    );
    const declared = indexes.map(({ name, columns, unique, expression, whereSql, type, ...rest }) =>
      literal({
        type: type ?? (unique ? "unique" : "index"),
        ...(expression ? { expression: rawCode(expression) } : { columns }),
        name,
        ...rest,
        ...(type && { method: undefined }),
        where: rawCode(whereSql),
      }),
    );
    return [
      // MySQL hides a view's text from a user who may only read it.
      ...(view ? setting("view", view.sql ? rawCode(view.sql) : true) : ["inferConstraints: false,"]),
      ...setting("materialized", view?.materialized),
      ...setting("partitionBy", rawCode(partitionBy)),
      ...setting("collation", this.collation),
      ...group("foreignKeys: [", keys, "]"),
      ...group("indexes: [", declared, "]"),
      ...group(
        "checks: {",
        checks.map(({ name, sql }) => `${propertyName(name)}: ${call("raw", sql)}`),
        "}",
      ),
    ];
  }

  source(project: Project, connection: string | undefined): string {
    const { name, table, alias, collation } = this;
    const schema = this.orderedColumns.map((column) => this.columnLine(column, collation));
    const targets = [...this.morphModels].map((model) => model.name).sort();
    const others = [...new Set([...this.uses, ...targets])].filter((other) => other !== name).sort();
    const makesUuids = schema.some((line) => /default: \(\) => randomUUID\(/.test(withoutStrings(line)));
    return modelSource(project, {
      name,
      relations: this.relations,
      imports: [
        ...(makesUuids ? ['import { randomUUID } from "node:crypto";'] : []),
        ...others.map((other) => `import { ${other} } from "./${other}.js";`),
      ],
      statics: [
        `static tableName = ${literal(table.name)};`,
        ...(connection ? [`static connectionName = ${literal(connection)};`] : []),
        ...(table.primary.length === 0 ? ["static primaryKey = false as const;"] : []),
        ...(table.watchable ? ["static watchable = true;"] : []),
        ...(alias && alias !== name ? [`static morphAlias = ${literal(alias)};`] : []),
        ...(targets.length > 0 ? [`static morphModels = (): unknown[] => [${targets.join(", ")}];`] : []),
      ],
      schema,
      after: ["static database = {", ...indented(this.databaseLines), "};"],
    });
  }
}
