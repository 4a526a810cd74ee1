import { checkSettings } from "../connection/config.js";
import { logicalName } from "../connection/settings.js";
import { ConfigurationError, messageOf, UnsupportedError } from "../errors.js";
import { type ClassInfo, knownModels } from "../model/classes.js";
import { declaredIndexes, sqlOf, storedName } from "../model/indexes.js";
import { type ModelMeta, metaOf } from "../model/meta.js";
import type { Attribute } from "../query/table-metadata.js";
import { relationsOf } from "../relations/discovery.js";
import type { ImpliedSchema } from "../relations/implied-schema.js";
import { hostOf, type Pivot, sourceOf } from "../relations/pivot.js";
import { literalDefault } from "../schema/attributes.js";
import { isSame } from "../schema/data.js";
import { checkDeclaredName, constraintName } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { areComparable, isIncrementing, isInteger, referenceTo } from "../schema/spec.js";
import {
  type ColumnStructure,
  columnNamed,
  type ForeignKeyStructure,
  isPartial,
  recordedDefault,
  type TableStructure,
} from "../schema/structure.js";
import { referentialAction } from "./blueprint.js";
import type { Tables } from "./replay.js";

/** The structure that models ask of one connection. */
export interface DesiredSchema {
  readonly tables: Tables;
  /** Old names, by `table` or `table\0column`. */
  readonly renames: ReadonlyMap<string, string>;
  /** Tables of models that have no schema. Migrations leave them alone. */
  readonly unmanaged: ReadonlySet<string>;
}

export function renameKey(table: string, column?: string): string {
  return column === undefined ? table : `${table}\0${column}`;
}

function columnOf({ field: { name, spec }, declaration }: Pick<Attribute, "field" | "declaration">): ColumnStructure {
  if (!declaration) return { ...(spec.type === "native" ? { type: "int", wide: true } : spec), name };
  const { default: given, defaultNow, comment, generated, virtual } = declaration.options;
  if (given instanceof Raw && given.bindings.length > 0)
    throw new ConfigurationError(`The SQL default of ${name} cannot have bindings.`);
  return {
    ...spec,
    name,
    comment,
    generated: generated?.sql,
    virtual: virtual || undefined,
    default: recordedDefault(literalDefault(declaration)),
    defaultNow: defaultNow || undefined,
    defaultSql: given instanceof Raw ? given.sql : undefined,
  };
}

function declaredKeys(meta: ModelMeta): ForeignKeyStructure[] {
  return (meta.info.type.database?.foreignKeys ?? []).map((key) => {
    checkSettings(`A foreign key of ${meta.label}`, key, [
      "column",
      "columns",
      "references",
      "onDelete",
      "onUpdate",
      "name",
    ]);
    const columns = (key.columns ?? [key.column as string]).map((name) => storedName(meta, name));
    const [onDelete, onUpdate] = [referentialAction(key.onDelete), referentialAction(key.onUpdate)];
    if (!meta.connection.capabilities.foreignKeys && (onDelete || onUpdate)) {
      throw new UnsupportedError(
        `${meta.label} asks for a foreign key action, which MongoDB does not have. Use a relation with dependent("destroy").`,
      );
    }
    const name = checkDeclaredName(key.name ?? constraintName(meta.table.name, columns, "foreign"), "a foreign key");
    return {
      name,
      columns,
      table: key.references.table,
      references: key.references.columns ?? [key.references.column ?? "id"],
      onDelete,
      onUpdate,
    };
  });
}

class Collector implements DesiredSchema {
  readonly tables = new Map<string, TableStructure>();
  readonly renames = new Map<string, string>();
  readonly unmanaged = new Set<string>();
  private readonly fixed = new Set<string>();

  private edit(name: string, change: (table: TableStructure) => Partial<TableStructure>): void {
    const table = this.tables.get(name) ?? { name, columns: [], primary: [], indexes: [], foreignKeys: [] };
    this.tables.set(name, { ...table, ...change(table) });
  }

  private merge(name: string, more: Partial<TableStructure>): void {
    const union = <Item extends { name: string }>(old: readonly Item[], added: readonly Item[] = []): Item[] => [
      ...old,
      ...added.filter((item) => !old.some((known) => known.name === item.name)),
    ];
    this.edit(name, ({ columns, indexes, foreignKeys, primary }) => ({
      columns: union(columns, more.columns),
      indexes: union(indexes, more.indexes),
      foreignKeys: union(foreignKeys, more.foreignKeys),
      primary: primary.length > 0 ? primary : (more.primary ?? []),
    }));
  }

  addModel(meta: ModelMeta): void {
    const { name } = meta.table;
    const {
      renamedFrom,
      inferConstraints,
      view,
      materialized,
      checks = {},
      partitionBy,
    } = meta.info.type.database ?? {};
    if (view) this.fixed.add(name);
    if (view && view !== true) {
      const query = { sql: sqlOf(view, `The view of ${meta.label}`), materialized: materialized || undefined };
      this.edit(name, () => ({ view: query, indexes: materialized ? declaredIndexes(meta) : [] }));
      return;
    }
    if (meta.isSchemaless || view) return void this.unmanaged.add(name);
    if (renamedFrom) this.renames.set(name, renamedFrom);
    if (inferConstraints === false) this.fixed.add(name);
    const own = [...meta.attributes.values()].filter((attribute) => !meta.subclassColumns.has(attribute.name));
    for (const { declaration, field } of own)
      if (declaration?.options.renamedFrom)
        this.renames.set(renameKey(name, field.name), declaration.options.renamedFrom);
    // A column that only some classes of a table have is empty in the rows of the others.
    const shared = (column: ColumnStructure): ColumnStructure => ({
      ...column,
      notNull: undefined,
      default: undefined,
      defaultNow: undefined,
    });
    const primary = meta.key.map(({ field }) => field.name);
    const columns = own
      .map(columnOf)
      .map((column) => (primary.includes(column.name) ? { ...column, notNull: true } : column))
      .map((column) => (meta.info.root === meta.info ? column : shared(column)));
    const counter = columns.find(isIncrementing);
    const isAskedFor =
      inferConstraints === false ||
      own.some(({ field, declaration }) => isIncrementing(field.spec) && declaration?.options.primary === false);
    if (counter && !isSame(primary, [counter.name]) && !isAskedFor)
      throw new ConfigurationError(`${meta.label}.${counter.name} counts up, so it must be the whole primary key.`);
    this.merge(name, { columns, primary, indexes: declaredIndexes(meta), foreignKeys: declaredKeys(meta) });
    const named = Object.entries(checks).map(([check, sql]) => ({
      name: checkDeclaredName(check, "a check"),
      sql: sqlOf(sql, `The check ${check} of ${meta.label}`),
    }));
    if (named.length > 0)
      this.edit(name, ({ checks: known = [] }) => ({
        checks: [...known.filter((one) => !Object.hasOwn(checks, one.name)), ...named],
      }));
    if (meta.info.type.watchable) this.edit(name, () => ({ watchable: true }));
    if (partitionBy) this.edit(name, () => ({ partitionBy: sqlOf(partitionBy, `The partitionBy of ${meta.label}`) }));
  }

  /** Adds an index unless one starts with these columns. */
  ensureIndex(name: string, columns: readonly string[]): void {
    const table = this.tables.get(name);
    if (!table || this.fixed.has(name)) return;
    const leads = (others: readonly string[]): boolean =>
      isSame(others.slice(0, columns.length).toSorted(), columns.toSorted());
    if (
      !leads(table.primary) &&
      !table.indexes.some((index) => !isPartial(index) && !index.type && leads(index.columns))
    )
      this.merge(name, { indexes: [{ name: constraintName(name, columns, "index"), columns }] });
  }

  private addReference(
    name: string,
    columnName: string,
    parent: ModelMeta,
    key: Attribute,
    isEnforced: boolean,
    onDelete?: "CASCADE",
  ): void {
    const [table, target] = [this.tables.get(name), this.tables.get(parent.table.name)];
    const column = table && columnNamed(table, columnName);
    if (
      !table ||
      !column ||
      this.fixed.has(name) ||
      table.foreignKeys.some(({ columns }) => columns.includes(columnName))
    )
      return;
    const isUnique =
      target &&
      [
        target.primary,
        ...target.indexes.filter((index) => index.unique && !isPartial(index)).map((index) => index.columns),
      ].some((columns) => isSame(columns, [key.field.name]));
    const { spec } = key.field;
    if (
      !isEnforced ||
      !isUnique ||
      isIncrementing(column) ||
      !areComparable(column, spec) ||
      isInteger(column) !== isInteger(spec)
    )
      return void this.ensureIndex(name, [columnName]);
    // MySQL needs both integers to have the same width and sign.
    const wide = spec.type === "bigint" || referenceTo(spec).wide || undefined;
    const matched = !isInteger(column)
      ? column
      : column.type === "bigint" && wide
        ? { ...column, unsigned: spec.unsigned }
        : { ...column, type: "int" as const, wide, bits: spec.bits, unsigned: spec.unsigned };
    this.edit(name, ({ columns }) => ({ columns: columns.map((other) => (other === column ? matched : other)) }));
    this.merge(name, {
      foreignKeys: [
        {
          name: constraintName(name, [columnName], "foreign"),
          columns: [columnName],
          table: parent.table.name,
          references: [key.field.name],
          onDelete,
        },
      ],
    });
  }

  addPivot(pivot: Pivot, isModelled: boolean): void {
    const [source, host] = [sourceOf(pivot), hostOf(pivot)];
    const sides = [pivot.own, pivot.other].sort(
      (a, b) => Number(Boolean(a.typeColumn)) - Number(Boolean(b.typeColumn)) || (a.column < b.column ? -1 : 1),
    );
    const keys = sides.flatMap(({ column, typeColumn }) => (typeColumn ? [typeColumn, column] : [column]));
    if (!isModelled) {
      const keyColumns = keys.map(
        (name): ColumnStructure => ({ ...columnOf(source.attributes.get(name) as Attribute), notNull: true }),
      );
      const typed = [...source.attributes.values()].filter(({ declaration }) => declaration).map(columnOf);
      this.edit(pivot.table, ({ columns }) => ({
        columns: columns.map((old) => [...keyColumns, ...typed].find(({ name }) => name === old.name) ?? old),
      }));
      const named = Object.keys(pivot.extras).map(
        (name): ColumnStructure => ({ name: source.attribute(name)?.field.name ?? name, type: "string", length: 255 }),
      );
      for (const columns of [keyColumns, typed, named]) this.merge(pivot.table, { columns, primary: keys });
    }
    for (const { column, typeColumn, meta, key } of sides) {
      if (typeColumn) this.ensureIndex(pivot.table, [typeColumn, column]);
      else if (meta && key)
        this.addReference(
          pivot.table,
          source.attribute(column)?.field.name ?? column,
          meta,
          key,
          meta.connection === host.connection && host.connection.capabilities.foreignKeys,
          "CASCADE",
        );
    }
  }

  addImplied(one: Exclude<ImpliedSchema, { kind: "pivot" }>): void {
    const { child } = one;
    if (one.kind === "morph") this.ensureIndex(child.table.name, [one.type.field.name, one.id.field.name]);
    else
      this.addReference(
        child.table.name,
        one.column.field.name,
        one.parent,
        one.references,
        child.connection === one.parent.connection && child.connection.capabilities.foreignKeys,
      );
  }
}

function impliedBy(models: readonly ClassInfo[]): ImpliedSchema[] {
  return models
    .flatMap((info) =>
      relationsOf(info, (name, cause) => {
        if (info.relations.get(name)?.isDerived) return;
        throw new ConfigurationError(
          `${info.type.name}.${name}() failed when it was called on a blank model: ${messageOf(cause)}`,
          {
            cause,
          },
        );
      }),
    )
    .flatMap(({ implied }) => implied ?? []);
}

/** What the models ask of each connection. */
export function schemaFromModels(models: readonly ClassInfo[] = knownModels()): Map<string, DesiredSchema> {
  const concrete = models.filter(({ isAbstract }) => !isAbstract);
  // The first pass settles the columns that relations imply, and their types.
  impliedBy(concrete);
  const implied = impliedBy(concrete);
  const all = new Map<string, Collector>();
  const on = ({ connectionName, table }: ModelMeta): Collector | undefined => {
    if (table.rows) return undefined;
    const name = logicalName(connectionName);
    return all.get(name) ?? all.set(name, new Collector()).get(name);
  };
  for (const meta of concrete.toSorted((a, b) => a.lineage.length - b.lineage.length).map((info) => metaOf(info)))
    on(meta)?.addModel(meta);
  for (const one of implied)
    if (one.kind === "pivot" && one.pivot.model) on(one.pivot.model)?.addModel(one.pivot.model);
  for (const one of implied)
    if (one.kind === "pivot") on(hostOf(one.pivot))?.addPivot(one.pivot, sourceOf(one.pivot).isModel);
  for (const one of implied) if (one.kind !== "pivot") on(one.child)?.addImplied(one);
  for (const wanted of all.values())
    for (const { name, foreignKeys } of [...wanted.tables.values()])
      for (const { columns } of foreignKeys) wanted.ensureIndex(name, columns);
  return all;
}
