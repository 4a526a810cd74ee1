import { isPlainObject } from "../../schema/data.js";
import { type ColumnSpec, isInteger } from "../../schema/spec.js";
import { SEARCH_INDEX_TYPES } from "../../schema/structure.js";
import { writeIsoTime } from "../instants.js";
import { casesOf, isAscii, parseLike, portableLike } from "../like.js";
import { standardConflict } from "../sql/conflict.js";
import { type Dialect, encodeJson, type JsonPlace, SQL_CAPABILITIES } from "../sql/dialect.js";
import { MARKS, quoteName } from "../sql/tokens.js";
import { decoderFor } from "./arrays.js";
import { postgresSearch } from "./search.js";
import { quoteTable } from "./table-names.js";

// A parameter takes its column's type, so a larger number would be an error and not simply unequal.
function isPastSmallint(value: unknown): boolean {
  return Math.abs(value as number) > 32_767;
}

function at({ column, path, bind }: JsonPlace, operator: "#>" | "#>>"): string {
  return `(${column}::jsonb ${operator} ${bind(path)}::text[])`;
}

/** An escape works in a database of any encoding, also for a character that the encoding lacks. */
function escaped(character: string): string {
  return /[a-z\d ]/i.test(character)
    ? character
    : `\\U${(character.codePointAt(0) as number).toString(16).padStart(8, "0")}`;
}

function caselessRegex(pattern: string): string {
  const parts = parseLike(pattern).map((part) => {
    if (part.wildcard) return part.wildcard === "%" ? ".*" : ".";
    return `[${casesOf(part.literal).map(escaped).join("")}]`;
  });
  return `^${parts.join("")}$`.replace(/^\^(\.\*)+|(\.\*)+\$$/g, "");
}

function encode(value: unknown, spec: ColumnSpec): unknown {
  if (spec.element && Array.isArray(value)) return value.map((item) => (item === null ? null : encode(item, spec)));
  if (spec.type === "json" || spec.type === "vector") return encodeJson(value);
  if (typeof value !== "object") return typeof value === "bigint" ? String(value) : value;
  // The client would write a Date in the process's zone, which a column without a zone then takes as it stands.
  if (value instanceof Date) return writeIsoTime(value);
  return isPlainObject(value) ? encodeJson(value) : value;
}

export const postgresDialect: Dialect = {
  capabilities: {
    ...SQL_CAPABILITIES,
    similarity: true,
    distances: true,
    searchIndexes: SEARCH_INDEX_TYPES,
    changeFeed: true,
  },
  search: postgresSearch,
  marks: MARKS.postgres,
  // postgres.js takes two fewer than the server.
  maxBindings: 65_533,
  defaultKeyword: true,
  emptyInsert: "DEFAULT VALUES",
  noLimit: "ALL",
  textType: "CAST(? AS TEXT)",
  nullsSortLast: true,
  random: "random()",
  correlatesDerivedTables: true,
  quote: quoteName,
  quoteTable,
  inFew: (left, subquery) => `${left} = ANY(ARRAY(${subquery}))`,
  storageOrder: (alias) => `${alias}.ctid`,
  arrayHas: (column, item, bind) => `${column} @> ${bind([item])}`,
  placeholder: (position, value, spec) =>
    typeof value === "number" && isInteger(spec) && isPastSmallint(value) ? `$${position}::bigint` : `$${position}`,
  encode,
  decoder: decoderFor,
  inList: (left, values, spec, bind) =>
    spec.element
      ? `${left} IN (${values.map(bind).join(", ")})`
      : `${left} = ANY(${bind(values)}${isInteger(spec) && values.some(isPastSmallint) ? "::bigint[]" : ""})`,
  inRows(columns, rows, bind) {
    // An array that only unnest() reads has no type, so each takes its column's from an empty read of the table.
    const lists = columns.map(({ table, name, spec }, i) => {
      const list = bind(rows.map((row) => row[i]));
      return isInteger(spec)
        ? `${list}::bigint[]`
        : `COALESCE(${list}, ARRAY(SELECT ${quoteName(name)} FROM ${quoteTable(table)} LIMIT 0))`;
    });
    return `(${columns.map(({ sql }) => sql).join(", ")}) IN (SELECT * FROM unnest(${lists.join(", ")}))`;
  },
  unnest(table, columns) {
    const typed = columns.map(
      ({ name, array }) => `COALESCE(${array}, ARRAY[(NULL::${quoteTable(table)}).${quoteName(name)}])`,
    );
    return `unnest(${typed.join(", ")})`;
  },
  like(left, pattern, caseSensitive, bind) {
    if (caseSensitive || [...pattern].flatMap(casesOf).every(isAscii))
      return `${left} ${caseSensitive ? "LIKE" : "ILIKE"} ${bind(portableLike(pattern))} ESCAPE '!'`;
    // ILIKE folds other letters only under some collations. A trigram index serves a regular expression as well.
    return `${left} ~ ${bind(caselessRegex(pattern))}`;
  },
  datePart: (part, column, spec) => `EXTRACT(${part} FROM ${column}${spec.useTz ? " AT TIME ZONE 'UTC'" : ""})::int`,
  json: (place) => `NULLIF(${at(place, "#>")}, 'null')`,
  jsonScalar: (place, kind) =>
    `CASE WHEN jsonb_typeof(${at(place, "#>")}) = '${kind}' THEN ${at(place, "#>>")}${kind === "number" ? "::float8" : ' COLLATE "C"'} END`,
  jsonHas: (place, value) =>
    `CASE WHEN jsonb_typeof(${at(place, "#>")}) = 'array' THEN ${at(place, "#>")} @> ${place.bind(JSON.stringify([value]))}::jsonb END`,
  aggregate({ fn, of, distinct }, argument) {
    // A mean is read as a double, and has to compare as that double too.
    if (fn === "avg") return `AVG(${distinct ? "DISTINCT " : ""}${argument})::float8`;
    if (fn !== "min" && fn !== "max") return undefined;
    if (of?.spec.type === "boolean") return `${fn === "min" ? "bool_and" : "bool_or"}(${argument})`;
    return of?.spec.type === "uuid" ? `${fn}(${argument}::text COLLATE "C")::uuid` : undefined;
  },
  selected: (sql) => sql,
  add: (column, amount) => `${column} + ${amount}`,
  lock: ({ mode, skipLocked }, table) =>
    ` FOR ${mode === "update" ? "UPDATE" : "SHARE"} OF ${table}${skipLocked ? " SKIP LOCKED" : ""}`,
  conflict: standardConflict,
};
