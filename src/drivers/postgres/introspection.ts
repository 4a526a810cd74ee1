import type { Values } from "../../schema/data.js";
import type { ColumnSpec } from "../../schema/spec.js";
import type { ColumnStructure, TableStructure } from "../../schema/structure.js";
import type { Executor } from "../driver.js";
import { actionOf, quotedTexts, rowsBy, runSql, specOfType } from "../sql/schema.js";

/** The current schema's tables, without partitions and those of extensions. */
export const TABLES = `SELECT c.oid, c.relname FROM pg_class c WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition
  AND c.relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())
  AND NOT EXISTS (SELECT 1 FROM pg_depend WHERE objid = c.oid AND deptype = 'e')`;

const namesAt = (table: string, positions: string): string =>
  `(SELECT json_agg(attname ORDER BY place)::text FROM unnest(${positions}) WITH ORDINALITY AS listed(number, place) JOIN pg_attribute ON attrelid = ${table} AND attnum = number)`;

// As text, since a client may or may not parse JSON.
const namesIn = (json: unknown): string[] => JSON.parse(String(json ?? "[]"));

const COLUMNS = `SELECT t.relname, a.attname, format_type(a.atttypid, a.atttypmod) AS type, a.attnotnull, a.attidentity <> '' AS identity,
  pg_get_expr(d.adbin, d.adrelid) AS fallback, col_description(t.oid, a.attnum) AS comment,
  (SELECT pg_get_constraintdef(k.oid) FROM pg_constraint k WHERE k.conrelid = t.oid AND k.conkey = ARRAY[a.attnum] AND k.conname ~ '^eloquent_' AND k.contype = 'c' LIMIT 1) AS rule
  FROM (${TABLES}) AS t JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped
  LEFT JOIN pg_attrdef d ON d.adrelid = t.oid AND d.adnum = a.attnum ORDER BY t.relname, a.attnum`;

const INDEXES = `SELECT t.relname, c.relname AS name, i.indisprimary, i.indisunique, i.indpred IS NOT NULL AS partial,
  ${namesAt("t.oid", "(i.indkey::int2[])[0:i.indnkeyatts - 1]")} AS columns
  FROM (${TABLES}) AS t JOIN pg_index i ON i.indrelid = t.oid JOIN pg_class c ON c.oid = i.indexrelid WHERE i.indexprs IS NULL ORDER BY c.relname`;

const FOREIGN_KEYS = `SELECT t.relname, k.conname, p.relname AS parent, k.confdeltype::text AS deleting, k.confupdtype::text AS updating,
  ${namesAt("t.oid", "k.conkey")} AS columns, ${namesAt("k.confrelid", "k.confkey")} AS targets
  FROM (${TABLES}) AS t JOIN pg_constraint k ON k.conrelid = t.oid AND k.contype = 'f' JOIN pg_class p ON p.oid = k.confrelid ORDER BY k.conname`;

// For the cache, setting a default changes a row just as setting null does.
const ACTIONS: Record<string, string> = { c: "CASCADE", n: "SET NULL", d: "SET NULL", r: "RESTRICT" };

function columnOf({ attname, type, attnotnull, identity, fallback, comment, rule }: Values): ColumnStructure {
  const isCounted = identity === true || /^nextval\(/.test(String(fallback));
  const [, temporal, zone] = /^(timestamp|time)(?:\(\d\))? (with|without) time zone$/.exec(String(type)) ?? [];
  let spec: ColumnSpec = specOfType(String(type), isCounted);
  if (temporal === "timestamp") spec = { type: "timestamp", useTz: zone === "with" || undefined };
  else if (zone === "without") spec = { type: "time" };
  if (rule)
    spec = spec.type === "string" ? { type: "enum", values: quotedTexts(String(rule)) } : { ...spec, unsigned: true };
  return {
    ...spec,
    name: String(attname),
    notNull: attnotnull === true || undefined,
    defaultSql: isCounted ? undefined : ((fallback as string | null) ?? undefined),
    comment: (comment as string | null) ?? undefined,
  };
}

export async function introspect(on: Executor): Promise<TableStructure[]> {
  const columns = rowsBy(await runSql(on, COLUMNS), "relname");
  const indexes = rowsBy(await runSql(on, INDEXES), "relname");
  const foreignKeys = rowsBy(await runSql(on, FOREIGN_KEYS), "relname");
  return [...columns].map(([name, own]) => ({
    name,
    columns: own.map(columnOf),
    primary: namesIn(indexes.get(name)?.find((index) => index.indisprimary)?.columns),
    indexes: (indexes.get(name) ?? [])
      .filter((index) => !index.indisprimary)
      .map((index) => ({
        name: String(index.name),
        columns: namesIn(index.columns),
        unique: index.indisunique === true || undefined,
        where: index.partial ? {} : undefined,
      })),
    foreignKeys: (foreignKeys.get(name) ?? []).map((key) => ({
      name: String(key.conname),
      columns: namesIn(key.columns),
      table: String(key.parent),
      references: namesIn(key.targets),
      onDelete: actionOf(ACTIONS[String(key.deleting)]),
      onUpdate: actionOf(ACTIONS[String(key.updating)]),
    })),
  }));
}
