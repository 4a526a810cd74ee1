import { checkSettings } from "../connection/config.js";
import { ConfigurationError } from "../errors.js";
import { isSame } from "../schema/data.js";
import { checkDeclaredName, constraintName } from "../schema/naming.js";
import { type IndexStructure, parseShardKey } from "../schema/structure.js";
import type { ModelMeta } from "./meta.js";

export function storedName(meta: ModelMeta, name: string): string {
  const attribute = meta.attribute(name);
  if (attribute) return attribute.field.name;
  throw new ConfigurationError(`${meta.label}.database names the column "${name}", which its schema lacks.`);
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
  ]);
  for (const declared of database.indexes ?? []) {
    const { type = "index", name, where, expireAfterSeconds } = declared;
    checkSettings(`An index of ${meta.label}`, declared, ["type", "columns", "name", "where", "expireAfterSeconds"]);
    if ((type !== "index" && type !== "unique") || !declared.columns?.length) {
      throw new ConfigurationError(`An index of ${meta.label} needs columns, and a type of "index" or "unique".`);
    }
    const columns = declared.columns.map((column) => storedName(meta, column));
    indexes.push({
      name: checkDeclaredName(name ?? constraintName(table, columns, type), "an index"),
      columns,
      unique: type === "unique" || undefined,
      where:
        where && Object.fromEntries(Object.entries(where).map(([column, value]) => [storedName(meta, column), value])),
      expireAfterSeconds,
    });
  }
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
