import type { Values } from "../../schema/data.js";
import { arrayOf, type ColumnSpec } from "../../schema/spec.js";
import type { IndexStructure, LiveColumn, LiveTable } from "../../schema/structure.js";
import type { Executor, OtherSchemas } from "../driver.js";
import { actionOf, nonEmpty, quotedTexts, rowsBy, runSql, specOfType } from "../sql/schema.js";
import { hasTriggers } from "./notify-triggers.js";
import { recognised } from "./search-indexes.js";
import { splitTable } from "./table-names.js";

/** A table's name as models give it: with its schema, unless that is the current one. */
const nameOf = (table: string): string =>
  `(SELECT CASE nspname WHEN current_schema() THEN ${table}.relname::text ELSE nspname || '.' || ${table}.relname END FROM pg_namespace WHERE oid = ${table}.relnamespace)`;

/** Tables and views, without partitions and those of extensions. It takes "all", "owned" or a JSON list of schemas. */
export const TABLES = `SELECT c.oid, ${nameOf("c")} AS relname, c.relkind FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace, (SELECT ?::text AS others) AS wanted
  WHERE c.relkind IN ('r', 'p', 'v', 'm') AND NOT c.relispartition AND NOT EXISTS (SELECT 1 FROM pg_depend WHERE objid IN (c.oid, n.oid) AND deptype = 'e')
  AND (nspname = current_schema() OR nspname !~ '^(pg_|information_schema$)' AND CASE others WHEN 'all' THEN true
    WHEN 'owned' THEN pg_has_role(nspowner, 'USAGE') ELSE others::jsonb @> to_jsonb(nspname::text) END)`;

const namesAt = (table: string, positions: string): string =>
  `(SELECT json_agg(attname ORDER BY place)::text FROM unnest(${positions}) WITH ORDINALITY AS listed(number, place) JOIN pg_attribute ON attrelid = ${table} AND attnum = number)`;

// As text, since a client may or may not parse JSON.
const namesIn = (json: unknown): string[] => JSON.parse(String(json ?? "[]"));

const KINDS = `SELECT relname, relkind::text, pg_get_partkeydef(oid) AS partitions, CASE WHEN relkind IN ('v', 'm') THEN pg_get_viewdef(oid, true) END AS query,
  ${hasTriggers("t.oid")} AS watchable FROM (${TABLES}) AS t ORDER BY relname`;

// For a domain, `base` is the type that it rests on.
const COLUMNS = `SELECT t.relname, a.attname, format_type(a.atttypid, a.atttypmod) AS type, a.attnotnull, a.attidentity <> '' AS identity, a.attgenerated::text AS generated,
  CASE y.typtype WHEN 'd' THEN format_type(y.typbasetype, y.typtypmod) END AS base,
  (SELECT json_agg(enumlabel ORDER BY enumsortorder)::text FROM pg_enum WHERE enumtypid IN (y.oid, y.typelem)) AS members,
  CASE WHEN a.attidentity <> '' THEN format('nextval(%L)', pg_get_serial_sequence(t.oid::regclass::text, a.attname)) ELSE pg_get_expr(d.adbin, d.adrelid) END AS fallback,
  col_description(t.oid, a.attnum) AS comment,
  (SELECT pg_get_constraintdef(k.oid) FROM pg_constraint k WHERE k.conrelid = t.oid AND k.conkey = ARRAY[a.attnum] AND k.conname ~ '^eloquent_' AND k.contype = 'c' LIMIT 1) AS rule
  FROM (${TABLES}) AS t JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped JOIN pg_type y ON y.oid = a.atttypid
  LEFT JOIN pg_attrdef d ON d.adrelid = t.oid AND d.adnum = a.attnum ORDER BY t.relname, a.attnum`;

const INDEXES = `SELECT t.relname, c.relname AS name, i.indisprimary, i.indisunique, pg_get_expr(i.indpred, t.oid, true) AS partial, amname, i.indoption::text AS directions,
  ${namesAt("t.oid", "(i.indkey::int2[])[0:i.indnkeyatts - 1]")} AS columns, i.indexprs IS NOT NULL AS computed, pg_get_indexdef(c.oid, 0, true) AS sql
  FROM (${TABLES}) AS t JOIN pg_index i ON i.indrelid = t.oid JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am ON pg_am.oid = c.relam WHERE NOT i.indisexclusion ORDER BY c.relname`;

// A key to a partitioned table has a copy for each partition.
const FOREIGN_KEYS = `SELECT t.relname, k.conname, ${nameOf("p")} AS parent, k.confdeltype::text AS deleting, k.confupdtype::text AS updating,
  ${namesAt("t.oid", "k.conkey")} AS columns, ${namesAt("k.confrelid", "k.confkey")} AS targets
  FROM (${TABLES}) AS t JOIN pg_constraint k ON k.conrelid = t.oid AND k.contype = 'f' AND k.conparentid = 0 JOIN pg_class p ON p.oid = k.confrelid ORDER BY k.conname`;

const CHECKS = `SELECT t.relname, k.conname, pg_get_expr(k.conbin, t.oid, true) AS sql
  FROM (${TABLES}) AS t JOIN pg_constraint k ON k.conrelid = t.oid AND k.contype = 'c' AND k.conname !~ '^eloquent_' ORDER BY k.conname`;

// For the cache, setting a default changes a row just as setting null does.
const ACTIONS: Record<string, string> = { c: "CASCADE", n: "SET NULL", d: "SET NULL", r: "RESTRICT" };

function specOf(type: string, isCounted: boolean, members: unknown): ColumnSpec {
  if (type.endsWith("[]")) {
    const element = specOf(type.slice(0, -2), false, members);
    return ["native", "json", "vector"].includes(element.type) || element.caseInsensitive
      ? { type: "native", nativeType: type }
      : arrayOf(element);
  }
  if (members) return { type: "enum", values: namesIn(members), nativeType: type };
  if (/^(\w+\.)?citext$/.test(type)) return { type: "text", caseInsensitive: true };
  const [, temporal, digits = "6", zone] = /^(timestamp|time)(?:\((\d)\))? (with|without) time zone$/.exec(type) ?? [];
  const precision = digits === "3" ? undefined : Number(digits);
  if (temporal === "timestamp") return { type: "timestamp", useTz: zone === "with" || undefined, precision };
  return zone === "without" ? { type: "time", precision } : specOfType(type, isCounted);
}

function columnOf({
  attname,
  type,
  base,
  members,
  attnotnull,
  identity,
  generated,
  fallback,
  comment,
  rule,
}: Values): LiveColumn {
  const isCounted = identity === true || (/^nextval\(/.test(String(fallback)) && /int/.test(String(type)));
  let spec = specOf(String(base ?? type), isCounted, members);
  if (base)
    spec =
      spec.type === "native"
        ? { type: "native", nativeType: String(type) }
        : { ...spec, storage: { postgres: String(type) } };
  if (rule)
    spec = spec.type === "string" ? { type: "enum", values: quotedTexts(String(rule)) } : { ...spec, unsigned: true };
  const sql = (fallback as string | null) ?? undefined;
  return {
    ...spec,
    name: String(attname),
    sqlType: String(type),
    notNull: attnotnull === true || undefined,
    defaultSql: isCounted || generated ? undefined : sql,
    sequenceSql: isCounted ? sql : undefined,
    generated: generated ? sql : undefined,
    virtual: generated === "v" || undefined,
    comment: (comment as string | null) ?? undefined,
  };
}

function indexOf({ name, columns, indisunique, partial, amname, directions, computed, sql }: Values): IndexStructure {
  const names = computed ? [] : namesIn(columns);
  const keys = String(sql)
    .replace(/ WHERE .*$/s, "")
    .replace(/\) (INCLUDE|WITH|NULLS NOT DISTINCT).*$/s, ")");
  return {
    name: String(name),
    columns: names,
    unique: indisunique === true || undefined,
    whereSql: (partial as string | null) ?? undefined,
    expression: computed ? / USING \w+ \((.*)\)$/s.exec(keys)?.[1] : undefined,
    descending: nonEmpty(names.filter((_, i) => Number(String(directions).split(" ")[i]) & 1)),
    method: amname === "btree" ? undefined : String(amname),
  };
}

/** The value for the mark in `TABLES`. */
export function schemasOf(others: OtherSchemas): string {
  return typeof others === "string"
    ? others
    : JSON.stringify([...new Set(others.flatMap((table) => splitTable(table)[0] ?? []))]);
}

export async function introspect(on: Executor, others: OtherSchemas): Promise<LiveTable[]> {
  const read = async (query: string): Promise<Map<string, Values[]>> =>
    rowsBy(await runSql(on, query, schemasOf(others)), "relname");
  const [columns, indexes, foreignKeys, checks] = [
    await read(COLUMNS),
    await read(INDEXES),
    await read(FOREIGN_KEYS),
    await read(CHECKS),
  ];
  const columnsOf = (table: string): LiveColumn[] => (columns.get(table) ?? []).map(columnOf);
  return [...(await read(KINDS))].map(([name, [{ relkind, partitions, query, watchable } = {}]]) => ({
    name,
    columns: columnsOf(name),
    watchable: watchable === true || undefined,
    primary: namesIn(indexes.get(name)?.find((index) => index.indisprimary)?.columns),
    indexes: (indexes.get(name) ?? [])
      .filter((index) => !index.indisprimary)
      .map((index) => recognised(indexOf(index), String(index.sql), columnsOf(name))),
    foreignKeys: (foreignKeys.get(name) ?? []).map((key) => ({
      name: String(key.conname),
      columns: namesIn(key.columns),
      table: String(key.parent),
      references: namesIn(key.targets),
      onDelete: actionOf(ACTIONS[String(key.deleting)]),
      onUpdate: actionOf(ACTIONS[String(key.updating)]),
    })),
    checks: checks.get(name)?.map(({ conname, sql }) => ({ name: String(conname), sql: String(sql) })),
    partitionBy: (partitions as string | null) ?? undefined,
    view: query
      ? { sql: String(query).trim().replace(/;$/, ""), materialized: relkind === "m" || undefined }
      : undefined,
  }));
}
