import { checkSettings } from "../connection/config.js";
import { ConfigurationError } from "../errors.js";
import { isSame } from "../schema/data.js";
import { checkDeclaredName, constraintName } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { checkIndexMethod, type DatabaseMetadata, type IndexStructure, parseShardKey } from "../schema/structure.js";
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

function indexOf(meta: ModelMeta, declared: NonNullable<DatabaseMetadata["indexes"]>[number]): IndexStructure {
  const { type = "index", name, where, expression, method, expireAfterSeconds } = declared;
  const title = `An index of ${meta.label}`;
  checkSettings(title, declared, INDEX_SETTINGS);
  const columns = (declared.columns ?? []).map((column) => storedName(meta, column));
  const descending = (declared.descending ?? []).map((column) => storedName(meta, column));
  if ((type !== "index" && type !== "unique") || (columns.length === 0) === (expression === undefined))
    throw new ConfigurationError(
      `${title} needs columns, and a type of "index" or "unique". An expression takes the place of the columns.`,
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
    !(index.unique || index.where || index.expireAfterSeconds);
  return [
    ...indexes.filter((index) => !isCovered(index)),
    { name: constraintName(table, columns, "shard"), columns, shardKey },
  ];
}
