import { isPlainObject } from "../../schema/data.js";
import { arrayOf, type ColumnSpec, UNTYPED } from "../../schema/spec.js";
import type { ForeignKeyStructure, LiveColumn, LiveTable } from "../../schema/structure.js";
import type { Document } from "./bson.js";
import type { MongoClient } from "./client.js";

// A collection has no schema, so its columns are those of a sample of its documents.

const SAMPLE_SIZE = 1000;

const BY_BSON_TYPE: Record<string, ColumnSpec> = {
  ObjectId: { type: "objectId" },
  Long: { type: "bigint" },
  Decimal128: { type: "decimal", precision: 34 },
  // To Mongoose every Number may have a fraction, although the whole ones are stored as integers.
  Int32: { type: "float" },
  Double: { type: "float" },
};

function specOf(value: unknown): ColumnSpec {
  if (typeof value === "string") return { type: "text" };
  if (typeof value === "boolean") return { type: "boolean" };
  if (value instanceof Date) return { type: "timestamp" };
  if (Array.isArray(value) || isPlainObject(value)) return { type: "json" };
  const { _bsontype: type, sub_type: subtype } = value as Document;
  if (type !== "Binary") return BY_BSON_TYPE[type as string] ?? UNTYPED;
  return subtype === 4 ? { type: "uuid", format: { mongo: "binary" } } : subtype === 0 ? { type: "binary" } : UNTYPED;
}

function commonSpec(values: readonly unknown[]): ColumnSpec {
  const specs = [...new Map(values.map(specOf).map((spec) => [spec.type, spec])).values()];
  const [spec = UNTYPED] = specs;
  const isWhole = (value: unknown): boolean => /^-?\d+$/.test(String(value));
  if (specs.length === 2 && specs.every(({ type }) => type === "bigint" || type === "float") && values.every(isWhole))
    return { type: "bigint" };
  if (specs.length !== 1) return UNTYPED;
  if (spec.type === "decimal")
    return {
      ...spec,
      scale: values.reduce<number>((most, value) => Math.max(most, String(value).split(".")[1]?.length ?? 0), 2),
    };
  if (!values.every(Array.isArray)) return spec;
  const element = commonSpec(values.flat().filter((item) => item !== null));
  return element.format || ["json", "native", "array"].includes(element.type) ? spec : arrayOf(element);
}

export async function sampleTypes(
  client: MongoClient,
  table: LiveTable,
  allTables: readonly string[],
): Promise<LiveTable> {
  const options = { promoteValues: false, promoteBuffers: false, promoteLongs: false };
  const documents = await client
    .collection(table.name)
    .aggregate([{ $sample: { size: SAMPLE_SIZE } }, { $sort: { _id: 1 } }], { ...options, allowDiskUse: true })
    .toArray();
  const indexed = table.indexes.flatMap(({ columns }) => columns).filter((name) => !/[.$]|^_fts/.test(name));
  const names = new Set(["_id", ...documents.flatMap(Object.keys), ...indexed]);
  const key = names.has("id") ? "_id" : "id";
  const [columns, foreignKeys]: [LiveColumn[], ForeignKeyStructure[]] = [[], []];
  for (const name of names) {
    const values = documents.map((document) => document[name]).filter((value) => value !== undefined && value !== null);
    const spec = commonSpec(values);
    const isWhole = spec.type === "float" && values.every((value) => Number.isInteger(Number(value)));
    if (name === "_id")
      columns.push({
        ...(documents.length === 0 ? { type: "objectId" } : isWhole ? { type: "int", wide: true } : spec),
        name: key,
        notNull: true,
      });
    // Mongoose's version number, which it expects in every document.
    else columns.push(name === "__v" && isWhole ? { name, type: "int", default: 0 } : { ...spec, name });
    if (name === "_id" || spec.type !== "objectId") continue;
    for (const other of allTables) {
      if (!(await client.collection(other).findOne({ _id: { $in: values.slice(0, 20) } }, { projection: { _id: 1 } })))
        continue;
      foreignKeys.push({ name, columns: [name], table: other, references: [] });
      break;
    }
  }
  const asColumn = (name: string): string => (name === "_id" ? key : name);
  const indexes = table.indexes.map((index) => ({
    ...index,
    columns: index.columns.map(asColumn),
    descending: index.descending?.map(asColumn),
  }));
  return { ...table, columns, primary: [key], indexes, foreignKeys };
}
