import { logicalName, onConfigure } from "../connection/settings.js";
import { fromStored, normalizeClassFields } from "../model/attributes.js";
import { type BaseModel, setRawAttribute, setSnapshot } from "../model/base-model.js";
import { addImplicitColumn, type ModelMeta, metaOf } from "../model/meta.js";
import { type Attribute, TableMetadata } from "../query/table-metadata.js";
import { declarationsOf, defaultMaker } from "../schema/attributes.js";
import { type Column, mixin } from "../schema/column.js";
import { setOwn } from "../schema/data.js";
import { checkDeclaredName } from "../schema/naming.js";
import { type ColumnSpec, referenceTo, UNTYPED } from "../schema/spec.js";
import { commonType, MORPH_TYPE } from "./keys.js";

/** One side of a pivot: its column, and what that points at. */
export interface PivotSide {
  readonly column: string;
  readonly meta?: ModelMeta;
  readonly key?: Attribute;
  /** For the polymorphic side, the column that holds the class. */
  readonly typeColumn?: string;
}

/** The table of a many-to-many relation, as that relation knows it. */
export interface Pivot {
  readonly table: string;
  readonly own: PivotSide;
  readonly other: PivotSide;
  /** More columns. One that was only named has no type. */
  readonly extras: Readonly<Record<string, Column | undefined>>;
  readonly hasTimestamps: boolean;
  /** The model that `using` named. Rows are then read and written as its models. */
  readonly model?: ModelMeta;
}

/** The side whose connection holds the pivot. Both sides must agree: a writable one first, then SQL, then by name. */
export function hostOf({ own, other, model }: Pivot): ModelMeta {
  if (model) return model;
  const rank = ({ connection: { capabilities }, connectionName }: ModelMeta): string =>
    `${+!capabilities.writes}${+!capabilities.sql}${logicalName(connectionName)}`;
  const [mine, theirs] = [own.meta as ModelMeta, other.meta];
  return !theirs || mine.connection === theirs.connection || rank(mine) < rank(theirs) ? mine : theirs;
}

const morphIds = new Map<string, ColumnSpec>();

/** A polymorphic column holds the keys of every class that has used it. */
export function keyType(table: string, column: string, key: Attribute, isPolymorphic: boolean): ColumnSpec {
  const own = referenceTo(key.field.spec);
  if (!isPolymorphic) return own;
  const spec = commonType(morphIds.get(`${table}.${column}`) ?? own, own);
  morphIds.set(`${table}.${column}`, spec);
  return spec;
}

onConfigure(() => morphIds.clear());

/** Gives a pivot's model the columns that the relation needs. If it has no primary key, they serve as one. */
export function asPivotModel(given: ModelMeta, { own, other }: Pivot): ModelMeta {
  let meta = given;
  const names: string[] = [];
  for (const { column, key, typeColumn } of [own, other].sort((a, b) => (a.column < b.column ? -1 : 1))) {
    if (typeColumn) meta = addImplicitColumn(meta, typeColumn, MORPH_TYPE);
    meta = addImplicitColumn(meta, column, keyType(meta.table.name, column, key as Attribute, Boolean(typeColumn)));
    names.push(...(typeColumn ? [typeColumn] : []), column);
  }
  if (meta.key.length > 0) return meta;
  meta.info.pivotKey = names;
  meta.info.forget();
  return metaOf(meta.info, meta.chosenConnection);
}

/** A row of a pivot, from the stored values of some of its columns. */
export function pivotRow({ model: meta }: Pivot, columns: readonly Attribute[], stored: readonly unknown[]): object {
  const row = meta ? new meta.info.type() : {};
  if (meta) normalizeClassFields(meta, row as BaseModel);
  for (const [i, attribute] of columns.entries()) {
    const value = fromStored(attribute, stored[i]);
    if (meta) setRawAttribute(meta.info, row as BaseModel, attribute.name, value);
    else setOwn(row, attribute.name, value);
  }
  if (meta)
    setSnapshot(
      row as BaseModel,
      meta.emptyLayout,
      undefined,
      Object.fromEntries(columns.map(({ name }, i) => [name, stored[i]])),
    );
  return row;
}

/** The pivot's own model where there is one, or else a table made from what the relation says. */
export function sourceOf(pivot: Pivot): TableMetadata {
  const host = hostOf(pivot);
  const model = pivot.model ?? host.findTable(pivot.table);
  if (model) return model;
  const source = new TableMetadata({ name: checkDeclaredName(pivot.table, "a table") }, host.connectionName, true);
  for (const { column, key, typeColumn } of [pivot.own, pivot.other]) {
    source.add(
      checkDeclaredName(column, "a column"),
      key ? keyType(pivot.table, column, key, Boolean(typeColumn)) : UNTYPED,
    );
    if (typeColumn) source.add(typeColumn, MORPH_TYPE);
  }
  const typed = Object.fromEntries(Object.entries(pivot.extras).filter(([, column]) => column)) as Record<
    string,
    Column
  >;
  for (const declaration of declarationsOf(pivot.table, {
    ...typed,
    ...(pivot.hasTimestamps && { "~timestamps": mixin("Timestamps") }),
  })) {
    source.add(declaration.name, declaration.spec, {
      column: declaration.column,
      declaration,
      makeDefault: defaultMaker(declaration),
    });
  }
  const updatedAt = pivot.hasTimestamps ? source.attributes.get("updated_at") : undefined;
  if (updatedAt) source.onUpdateValues.push((now) => ({ field: updatedAt.field, op: "set", value: new Date(now) }));
  return source;
}
