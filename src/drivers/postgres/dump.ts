import type { Values } from "../../schema/data.js";
import type { DumpRequest, Executor } from "../driver.js";
import { runSql } from "../sql/schema.js";
import { quoteName, quoteText } from "../sql/tokens.js";
import { quoteTable, splitTable } from "./table-names.js";

// PostgreSQL prints most definitions but not a whole table's, so the catalog is read in the order that pg_dump uses.

const isOwn = (oid: string): string =>
  `NOT EXISTS (SELECT 1 FROM pg_depend WHERE objid = ${oid} AND deptype IN ('e', 'i'))`;

/** migrate:fresh drops only tables, so a type may be there already. */
export function unlessItExists(sql: string): string {
  return `DO ${quoteText(`BEGIN ${sql}; EXCEPTION WHEN duplicate_object THEN NULL; END`)}`;
}

const EXTENSIONS = `SELECT extname AS name, format('CREATE EXTENSION IF NOT EXISTS %I', extname)
  || CASE WHEN extnamespace::regnamespace::text IN (current_schema(), 'pg_catalog') THEN '' ELSE ' SCHEMA ' || extnamespace::regnamespace END AS sql
  FROM pg_extension WHERE extname <> 'plpgsql' ORDER BY oid`;

const COLLATIONS = `SELECT collname AS name, format('CREATE COLLATION IF NOT EXISTS %s (provider = %s, locale = %L, deterministic = %s)', c.oid::regcollation,
  CASE collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END, COALESCE(to_jsonb(c) ->> 'colllocale', to_jsonb(c) ->> 'colliculocale', collcollate), collisdeterministic::text) AS sql
  FROM pg_collation c WHERE collnamespace IN (SELECT oid FROM schemas) AND ${isOwn("c.oid")} ORDER BY c.oid`;

const TYPES = `SELECT typname AS name, CASE typtype
  WHEN 'e' THEN format('CREATE TYPE %s AS ENUM (%s)', t.oid::regtype, (SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))
  WHEN 'r' THEN format('CREATE TYPE %s AS RANGE (subtype = %s)', t.oid::regtype, (SELECT rngsubtype::regtype FROM pg_range WHERE rngtypid = t.oid))
  WHEN 'c' THEN format('CREATE TYPE %s AS (%s)', t.oid::regtype, (SELECT string_agg(format('%I %s', attname, format_type(atttypid, atttypmod)), ', ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = typrelid AND NOT attisdropped))
  ELSE concat_ws(' ', format('CREATE DOMAIN %s AS %s', t.oid::regtype, format_type(typbasetype, typtypmod)), CASE WHEN typnotnull THEN 'NOT NULL' END, 'DEFAULT ' || typdefault,
    (SELECT string_agg(format('CONSTRAINT %I %s', conname, pg_get_constraintdef(oid)), ' ') FROM pg_constraint WHERE contypid = t.oid AND contype = 'c')) END AS sql
  FROM pg_type t WHERE typtype IN ('e', 'r', 'c', 'd') AND typnamespace IN (SELECT oid FROM schemas) AND ${isOwn("t.oid")} ORDER BY typtype <> 'e', t.oid`;

const SEQUENCE_OPTIONS = `format('INCREMENT %s MINVALUE %s MAXVALUE %s START %s CACHE %s%s', seqincrement, seqmin, seqmax, seqstart, seqcache, CASE WHEN seqcycle THEN ' CYCLE' END)`;
const OWNER = "LEFT JOIN pg_depend d ON d.objid = c.oid AND d.classid = 'pg_class'::regclass AND d.deptype = 'a'";

const SEQUENCES = `SELECT relname AS name, format('CREATE SEQUENCE IF NOT EXISTS %s AS %s %s', c.oid::regclass, seqtypid::regtype, ${SEQUENCE_OPTIONS}) AS sql
  FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid ${OWNER} WHERE ${isOwn("c.oid")}
  AND (d.refobjid IN (SELECT oid FROM chosen) OR d.refobjid IS NULL AND relnamespace IN (SELECT oid FROM schemas)) ORDER BY c.oid`;

const SEQUENCE_OWNERS = `SELECT format('ALTER SEQUENCE %s OWNED BY %s.%I', c.oid::regclass, d.refobjid::regclass, attname) AS sql
  FROM pg_class c ${OWNER} JOIN pg_attribute ON attrelid = d.refobjid AND attnum = d.refobjsubid WHERE relkind = 'S' AND d.refobjid IN (SELECT oid FROM chosen) ORDER BY c.oid`;

/** `late` marks those whose arguments, result or body need a table. */
const FUNCTIONS = `SELECT proname AS name, CASE WHEN prokind <> 'a' THEN pg_get_functiondef(p.oid) ELSE
  (SELECT format('CREATE OR REPLACE AGGREGATE %s(%s) (%s)', p.oid::regproc, pg_get_function_arguments(p.oid), concat_ws(', ', 'SFUNC = ' || aggtransfn, 'STYPE = ' || aggtranstype::regtype,
    'FINALFUNC = ' || NULLIF(aggfinalfn::text, '-'), 'INITCOND = ' || quote_literal(agginitval))) FROM pg_aggregate WHERE aggfnoid = p.oid) END AS sql,
  EXISTS (SELECT 1 FROM pg_depend d LEFT JOIN pg_type t ON t.oid = refobjid LEFT JOIN pg_type e ON e.oid = t.typelem
    JOIN pg_class r ON r.oid IN (refobjid, t.typrelid, e.typrelid) AND relkind <> 'c' WHERE objid = p.oid AND classid = 'pg_proc'::regclass) AS late
  FROM pg_proc p WHERE pronamespace IN (SELECT oid FROM schemas) AND ${isOwn("p.oid")} ORDER BY prokind = 'a', p.oid`;

const IDENTITY = `(SELECT format('GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)', CASE attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, seqrelid::regclass, ${SEQUENCE_OPTIONS})
  FROM pg_sequence JOIN pg_depend ON objid = seqrelid AND deptype = 'i' WHERE refobjid = attrelid AND refobjsubid = attnum)`;

const COLUMN_LIST = `(SELECT string_agg(concat_ws(' ', format(E'\\n  %I %s', attname, format_type(atttypid, atttypmod)),
  CASE WHEN attcollation <> typcollation THEN 'COLLATE ' || attcollation::regcollation END,
  CASE attgenerated WHEN '' THEN 'DEFAULT ' || pg_get_expr(adbin, adrelid) ELSE format('GENERATED ALWAYS AS (%s) %s', pg_get_expr(adbin, adrelid), CASE attgenerated WHEN 's' THEN 'STORED' ELSE 'VIRTUAL' END) END,
  ${IDENTITY}, CASE WHEN attnotnull THEN concat((SELECT format('CONSTRAINT %I ', conname) FROM pg_constraint WHERE conrelid = attrelid AND contype = 'n' AND conkey = ARRAY[attnum] AND conname <> concat(c.relname, '_', attname, '_not_null')), 'NOT NULL') END), ',' ORDER BY attnum)
  FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
  WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND (attislocal OR c.relispartition))`;
const PARENTS =
  "(SELECT string_agg(inhparent::regclass::text, ', ' ORDER BY inhseqno) FROM pg_inherits WHERE inhrelid = c.oid)";
const STORAGE_OPTIONS = "'WITH (' || array_to_string(reloptions, ', ') || ')'";

const TABLES = `SELECT concat_ws(' ', 'CREATE', CASE relpersistence WHEN 'u' THEN 'UNLOGGED' END, 'TABLE', c.oid::regclass,
  CASE WHEN relispartition THEN format('PARTITION OF %s %s', ${PARENTS}, pg_get_expr(relpartbound, c.oid)) ELSE concat('(', ${COLUMN_LIST}, E'\\n)', ' INHERITS (' || ${PARENTS} || ')') END,
  'PARTITION BY ' || pg_get_partkeydef(c.oid), ${STORAGE_OPTIONS}) AS sql
  FROM chosen JOIN pg_class c USING (oid) WHERE relkind IN ('r', 'p') ORDER BY depth, c.oid`;

const VIEWS = `SELECT concat_ws(' ', 'CREATE', CASE relkind WHEN 'm' THEN 'MATERIALIZED' END, 'VIEW', c.oid::regclass, ${STORAGE_OPTIONS}, 'AS', rtrim(pg_get_viewdef(c.oid), ';')) AS sql
  FROM chosen JOIN pg_class c USING (oid) WHERE relkind IN ('v', 'm') ORDER BY place`;

const constraints = (
  kinds: string,
): string => `SELECT format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(k.oid)) AS sql
  FROM chosen JOIN pg_constraint k ON conrelid = chosen.oid WHERE contype IN (${kinds}) AND conislocal AND conparentid = 0 ORDER BY depth, place, k.oid`;

// The index of a partitioned table makes those of its partitions.
const INDEXES = `SELECT replace(pg_get_indexdef(indexrelid, 0, true), ' ON ONLY ', ' ON ') AS sql FROM chosen JOIN pg_index ON indrelid = chosen.oid JOIN pg_class i ON i.oid = indexrelid
  WHERE NOT i.relispartition AND NOT EXISTS (SELECT 1 FROM pg_constraint WHERE conindid = indexrelid AND contype IN ('p', 'u', 'x')) ORDER BY place, indexrelid`;

const EXTRAS = `SELECT pg_get_triggerdef(t.oid, true) AS sql FROM chosen JOIN pg_trigger t ON tgrelid = chosen.oid WHERE NOT tgisinternal AND COALESCE(to_jsonb(t) ->> 'tgparentid', '0') = '0'
  UNION ALL SELECT pg_get_ruledef(r.oid, true) FROM chosen JOIN pg_rewrite r ON ev_class = chosen.oid WHERE rulename <> '_RETURN'
  UNION ALL SELECT format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY%s', oid::regclass, CASE WHEN relforcerowsecurity THEN ', FORCE ROW LEVEL SECURITY' END) FROM chosen JOIN pg_class USING (oid) WHERE relrowsecurity
  UNION ALL SELECT concat(format('CREATE POLICY %I ON %s AS %s FOR %s TO %s', policyname, oid::regclass, permissive, cmd, (SELECT string_agg(quote_ident(role), ', ') FROM unnest(roles) AS role)), ' USING (' || qual || ')', ' WITH CHECK (' || with_check || ')')
    FROM chosen JOIN pg_policies ON format('%I.%I', schemaname, tablename)::regclass = oid
  UNION ALL SELECT format('COMMENT ON %s %s IS %L', CASE WHEN objsubid > 0 THEN 'COLUMN' WHEN relkind = 'v' THEN 'VIEW' WHEN relkind = 'm' THEN 'MATERIALIZED VIEW' ELSE 'TABLE' END,
    concat(oid::regclass, '.' || quote_ident(attname)), description) FROM chosen JOIN pg_class USING (oid) JOIN pg_description ON objoid = oid AND classoid = 'pg_class'::regclass
    LEFT JOIN pg_attribute ON attrelid = oid AND attnum = objsubid`;

const CHOSEN = `WITH RECURSIVE chosen(oid, place, depth) AS (
  SELECT name::regclass::oid, place, (SELECT count(*)::int FROM pg_inherits WHERE inhrelid = name::regclass) FROM json_array_elements_text(?::text::json) WITH ORDINALITY AS given(name, place)
  UNION ALL SELECT inhrelid, place, depth + 1 FROM chosen JOIN pg_inherits ON inhparent = chosen.oid JOIN pg_class c ON c.oid = inhrelid AND c.relispartition
), schemas AS (SELECT relnamespace AS oid FROM chosen JOIN pg_class USING (oid) UNION SELECT oid FROM pg_namespace WHERE nspname = current_schema())`;

export async function dump(on: Executor, { tables, isKnown }: DumpRequest): Promise<string[]> {
  const names = JSON.stringify(tables.map(({ name }) => quoteTable(name)));
  const read = async (query: string): Promise<Values[]> =>
    (await runSql(on, `${CHOSEN} ${query}`, names)).filter(({ name }) => name === undefined || !isKnown(String(name)));
  const sqlOf = (rows: readonly Values[]): string[] => rows.map(({ sql }) => String(sql).trim());
  const extensions = sqlOf(await read(EXTENSIONS));
  const schemas = new Set([
    ...tables.flatMap(({ name }) => splitTable(name)[0] ?? []).map(quoteName),
    ...extensions.flatMap((sql) => / SCHEMA (.*)/.exec(sql)?.[1] ?? []),
  ]);
  const functions = await read(FUNCTIONS);
  const statements = [
    ...[...schemas].map((schema) => `CREATE SCHEMA IF NOT EXISTS ${schema}`),
    ...extensions,
    ...sqlOf(await read(COLLATIONS)),
    ...sqlOf(await read(TYPES)).map(unlessItExists),
    ...sqlOf(await read(SEQUENCES)),
    // A function's body may name a table that comes later.
    ...(functions.length > 0 ? ["SET LOCAL check_function_bodies = off"] : []),
    ...sqlOf(functions.filter(({ late }) => !late)),
    ...sqlOf(await read(TABLES)),
    ...sqlOf(functions.filter(({ late }) => late)),
  ];
  for (const query of [SEQUENCE_OWNERS, constraints("'p', 'u', 'x', 'c'"), VIEWS, INDEXES, constraints("'f'"), EXTRAS])
    statements.push(...sqlOf(await read(query)));
  return statements;
}
