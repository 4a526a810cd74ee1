import { checkSettings } from "../connection/config.js";
import { ConfigurationError } from "../errors.js";
import type { Attribute } from "../query/table-metadata.js";
import { isSame } from "../schema/data.js";
import { checkDeclaredName, constraintName } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { isSearchable } from "../schema/spec.js";
import {
  checkIndexMethod,
  checkLanguage,
  checkMetric,
  type DatabaseMetadata,
  DEFAULT_LANGUAGE,
  type IndexStructure,
  parseShardKey,
  SEARCH_INDEX_TYPES,
  type SearchIndexType,
} from "../schema/structure.js";
import type { ModelMeta } from "./meta.js";

export function storedName(meta: ModelMeta, name: string): string {
  const attribute = meta.attribute(name);
  if (attribute) return attribute.field.name;
  throw new ConfigurationError(`${meta.label}.database names the column "${name}", which its schema lacks.`);
}

/** The text of SQL that goes into DDL, where nothing can be bound. */
export function sqlOf(value: unknown, what: string): string {
  if (value instanceof Raw && value.bindings.length === 0) return value.sql;
  throw new ConfigurationError(`${what} must be raw("…"), without bindings.`);
}

const INDEX_SETTINGS = ["type", "columns", "expression", "descending", "method", "name", "where", "expireAfterSeconds"];

type Declared = NonNullable<DatabaseMetadata["indexes"]>[number];

function searchIndexOf(meta: ModelMeta, type: SearchIndexType, declared: Declared): IndexStructure {
  const { name, language = DEFAULT_LANGUAGE, metric = "cosine" } = declared;
  const title = `The ${type} index of ${meta.label}`;
  const own = { fulltext: ["language"], trigram: [], hnsw: ["metric"] }[type];
  checkSettings(title, declared, ["type", "columns", "name", ...own]);
  const columns = (declared.columns ?? []).map((column) => storedName(meta, column));
  const fits = (column: string): boolean => {
    const { field } = meta.attribute(column) as Attribute;
    return meta.isSchemaless || (type === "hnsw" ? field.spec.type === "vector" : isSearchable(field.spec));
  };
  if (columns.length === 0 || !columns.every(fits) || (type === "hnsw" && columns.length > 1))
    throw new ConfigurationError(`${title} needs ${type === "hnsw" ? "one vector column" : "string or text columns"}.`);
  return {
    name: checkDeclaredName(name ?? constraintName(meta.table.name, columns, type), "an index"),
    columns,
    type,
    language: type === "fulltext" ? checkLanguage(language) : undefined,
    metric: type === "hnsw" ? checkMetric(metric) : undefined,
  };
}

function indexOf(meta: ModelMeta, declared: Declared): IndexStructure {
  const { type = "index", name, where, expression, method, expireAfterSeconds } = declared;
  const title = `An index of ${meta.label}`;
  const searchType = SEARCH_INDEX_TYPES.find((known) => known === type);
  if (searchType) return searchIndexOf(meta, searchType, declared);
  checkSettings(title, declared, INDEX_SETTINGS);
  const columns = (declared.columns ?? []).map((column) => storedName(meta, column));
  const descending = (declared.descending ?? []).map((column) => storedName(meta, column));
  if ((type !== "index" && type !== "unique") || (columns.length === 0) === (expression === undefined))
    throw new ConfigurationError(
      `${title} needs columns, and a type of "index", "unique", "fulltext", "trigram" or "hnsw". An expression takes the place of the columns.`,
    );
  if (expression && !name) throw new ConfigurationError(`${title} has an expression, so it needs a name.`);
  if (descending.some((column) => !columns.includes(column)))
    throw new ConfigurationError(`${title} lists a column as descending that is not among its columns.`);
  return {
    name: checkDeclaredName(name ?? constraintName(meta.table.name, columns, type), "an index"),
    columns,
    unique: type === "unique" || undefined,
    expression: expression && sqlOf(expression, `${title}: its expression`),
    descending: descending.length > 0 ? columns.filter((column) => descending.includes(column)) : undefined,
    method: method && checkIndexMethod(method),
    whereSql: where instanceof Raw ? sqlOf(where, `${title}: its condition`) : undefined,
    where:
      where && !(where instanceof Raw)
        ? Object.fromEntries(Object.entries(where).map(([column, value]) => [storedName(meta, column), value]))
        : undefined,
    expireAfterSeconds,
  };
}

/** The indexes that a model declares, on its columns and in `static database`. */
export function declaredIndexes(meta: ModelMeta): IndexStructure[] {
  const table = meta.table.name;
  const indexes: IndexStructure[] = [];
  for (const { declaration, field } of meta.attributes.values()) {
    const { unique, index } = declaration?.options ?? {};
    if (field.isKey || !(unique || index)) continue;
    indexes.push({
      name: constraintName(table, [field.name], unique ? "unique" : "index"),
      columns: [field.name],
      unique: unique || undefined,
    });
  }
  const { database = {} } = meta.info.type;
  checkSettings(`${meta.label}.database`, database, [
    "foreignKeys",
    "indexes",
    "inferConstraints",
    "renamedFrom",
    "shardKey",
    "checks",
    "view",
    "materialized",
    "partitionBy",
    "collation",
  ]);
  indexes.push(...(database.indexes ?? []).map((declared) => indexOf(meta, declared)));
  if (database.shardKey === undefined) return indexes;
  const { columns: names, shardKey } = parseShardKey(database.shardKey, meta.label);
  const columns = names.map((name) => (name === "_id" && meta.table.key) || storedName(meta, name));
  // MongoDB refuses a second index with the same keys.
  const isCovered = (index: IndexStructure): boolean =>
    !shardKey.includes("hashed") &&
    isSame(index.columns, columns) &&
    !(index.unique || index.type || index.where || index.expireAfterSeconds);
  return [
    ...indexes.filter((index) => !isCovered(index)),
    { name: constraintName(table, columns, "shard"), columns, shardKey },
  ];
}
