import type { ColumnSpec } from "../../schema/spec.js";
import { preciseDate } from "../../schema/temporal.js";
import type { Field } from "../ast.js";
import { decodeInstant, standardDecoder } from "../decoders.js";
import type { Decoder } from "../driver.js";
import { casesOf, foldCase, isAscii, portableLike } from "../like.js";
import {
  type Bind,
  type Dialect,
  encodePlainly,
  type JsonArguments,
  type JsonPlace,
  jsonArguments,
  SQL_CAPABILITIES,
} from "../sql/dialect.js";
import { MARKS } from "../sql/tokens.js";
import { type FullTextFacts, mysqlSearch } from "./search.js";

/** What differs between MariaDB and MySQL 8. The first connection fills it in. */
export interface Server {
  isMariaDb: boolean;
  /** False too until then. */
  isMysql: boolean;
  readonly fullText: FullTextFacts;
}

export function unknownServer(): Server {
  return { isMariaDb: false, isMysql: false, fullText: { wordLengths: [3, 84], absentColumns: new Set() } };
}

/** Starts the names of the hidden columns that make unique indexes partial. */
export const FILTER_PREFIX = "eloquent_filter_";

const ZERO_DATE = "0000-00-00";

const JSON_TYPES = {
  string: "'STRING'",
  number: "'INTEGER', 'UNSIGNED INTEGER', 'DOUBLE', 'DECIMAL'",
  boolean: "'BOOLEAN'",
};

export function quoteName(name: string): string {
  return `\`${name.includes("`") ? name.replaceAll("`", "``") : name}\``;
}

/** Compares by code point, and counts trailing spaces, as the other engines do. */
export function exactCollation({ isMariaDb }: Server): string {
  return isMariaDb ? "utf8mb4_nopad_bin" : "utf8mb4_0900_bin";
}

function extract(at: JsonArguments): string {
  return `JSON_EXTRACT(${at.document()}, ${at.path()})`;
}

// These travel as text, and the server compares or adds text as a double.
function exactly(placeholder: string, { type, unsigned }: ColumnSpec): string {
  if (type === "bigint" && unsigned) return `CAST(${placeholder} AS DECIMAL(30))`;
  return type === "decimal"
    ? `CAST(${placeholder} AS DECIMAL(65, 30))`
    : type === "bigint"
      ? `CAST(${placeholder} AS SIGNED)`
      : placeholder;
}

function marksOf(values: readonly unknown[], spec: ColumnSpec, bind: Bind): string[] {
  // Repeating the last value up to a round length lets lists of many lengths share a prepared statement.
  const length = values.length > 1024 ? values.length : 2 ** Math.ceil(Math.log2(values.length));
  const marks: string[] = [];
  while (marks.length < length) marks.push(exactly(bind(values[Math.min(marks.length, values.length - 1)]), spec));
  return marks;
}

function inList(server: Server, left: string, values: readonly unknown[], spec: ColumnSpec, bind: Bind): string {
  const marks = marksOf(values, spec, bind);
  // MySQL finds no time of day in a list of bound values, but it does in a list of rows.
  if (server.isMysql && spec.type === "time")
    return `(${left}, 0) IN (${marks.map((mark) => `(${mark}, 0)`).join(", ")})`;
  return `${left} IN (${marks.join(", ")})`;
}

/** Microseconds since 1970 in whole rows, and text elsewhere. For the first, the server makes a zero date NULL. */
function decodeTime(raw: unknown): Date | null {
  if (typeof raw === "number") return preciseDate(Math.floor(raw / 1000), ((raw % 1000) + 1000) % 1000);
  if (typeof raw !== "string") return decodeInstant(raw);
  // Past 2^53 the client gives the count as text.
  if (/^-?\d{16,}$/.test(raw)) {
    const micros = ((BigInt(raw) % 1000n) + 1000n) % 1000n;
    return preciseDate(Number((BigInt(raw) - micros) / 1000n), Number(micros));
  }
  return raw.startsWith(ZERO_DATE) ? null : decodeInstant(raw);
}

function isBit({ storage, nativeType }: ColumnSpec): boolean {
  return /^bit\b/i.test(storage?.mysql ?? nativeType ?? "");
}

function bitsOf(raw: unknown): unknown {
  return raw instanceof Uint8Array ? BigInt(`0x0${Buffer.from(raw).toString("hex")}`) : raw;
}

function decoderFor(spec: ColumnSpec): Decoder | undefined {
  if (spec.type === "timestamp") return decodeTime;
  const decode = standardDecoder(spec);
  if (spec.type === "date") return (raw) => (String(raw).startsWith(ZERO_DATE) ? null : decode?.(raw));
  if (decode && isBit(spec)) return (raw) => decode(String(bitsOf(raw)));
  return spec.type === "boolean" ? (raw) => decode?.(typeof raw === "object" ? String(bitsOf(raw)) : raw) : decode;
}

function encode(value: unknown, spec: ColumnSpec): unknown {
  // The server would read bytes as text, and compare that with the bits as zero.
  if (value instanceof Uint8Array && isBit(spec)) return Number(bitsOf(value));
  return typeof value === "bigint" ? String(value) : encodePlainly(value, spec);
}

export function mysqlDialect(server: Server): Dialect {
  const asText = (sql: string): string => `CONVERT(${sql} USING utf8mb4) COLLATE ${exactCollation(server)}`;
  // MySQL gives this a collation of its own, which it will not compare with that of a literal.
  const typeOf = (json: string): string => asText(`JSON_TYPE(${json})`);
  const at = (place: JsonPlace): string =>
    extract(jsonArguments(place, extract, (holder) => `${typeOf(extract(holder))} = 'ARRAY'`));
  const typeAt = (place: JsonPlace): string => typeOf(at(place));
  return {
    capabilities: { ...SQL_CAPABILITIES, freshLockingReads: true, transactionalSchema: false, maxKeys: 30_000 },
    search: mysqlSearch(server.fullText),
    marks: MARKS.mysql,
    maxBindings: 65_535,
    defaultKeyword: true,
    emptyInsert: "() VALUES ()",
    noLimit: "18446744073709551615",
    get textType() {
      return asText("?");
    },
    nullsSortLast: false,
    random: "RAND()",
    correlatesDerivedTables: false,
    deletesByAlias: true,
    quote: quoteName,
    checksum: (columns) =>
      `CRC32(CONCAT_WS(',', ${columns.map((column) => `IFNULL(CRC32(${column}), '')`).join(", ")}))`,
    // Where the key has no index, MySQL joins by hashing, which turns the rows round. MariaDB does not.
    storageOrder: (alias, { key }) => (server.isMysql && key ? `${alias}.${quoteName(key)}` : undefined),
    placeholder: (_position, _value, spec) => exactly("?", spec),
    // A statement that was prepared while its column held numbers would store "007" as "7" once it holds text.
    stored: (mark, value) => (server.isMysql && mark === "?" && typeof value === "string" ? "CAST(? AS CHAR)" : mark),
    encode,
    decoder: decoderFor,
    nullFor: ({ notNull, format }) => (notNull && format?.mysql === "zeroDate" ? ZERO_DATE : undefined),
    comparable: (sql, { format }) => (format?.mysql === "zeroDate" ? `IF(YEAR(${sql}) = 0, NULL, ${sql})` : sql),
    compare(left, op, value, spec, bind) {
      if (spec.type === "array" && server.isMysql) return `${left} ${op} CAST(${bind(encode(value, spec))} AS JSON)`;
      // An ENUM sorts by its members' positions, but compares by their text.
      const position = spec.format?.mysql === "declaredOrder" ? (spec.values?.indexOf(value as string) ?? -1) : -1;
      return position < 0 || op === "=" || op === "!=" ? undefined : `${left} + 0 ${op} ${bind(position + 1)}`;
    },
    inList: (left, values, spec, bind) => inList(server, left, values, spec, bind),
    inRows(columns, rows, bind) {
      const list = rows.map((row) => `(${columns.map(({ spec }, i) => exactly(bind(row[i]), spec)).join(", ")})`);
      return `(${columns.map(({ sql }) => sql).join(", ")}) IN (${list.join(", ")})`;
    },
    like(left, pattern, caseSensitive, bind) {
      const fold = (sql: string): string => asText(caseSensitive ? sql : `LOWER(${sql})`);
      // LOWER() misses letters such as ς, and whole alphabets, so it is left only ASCII to fold.
      const others = (caseSensitive ? [] : [...new Set([...pattern].flatMap(casesOf))]).filter(
        (form) => !isAscii(form) && form !== foldCase(form),
      );
      const text = others.reduce(
        (sql, form) => `REPLACE(${sql}, ${bind(form)}, ${bind(foldCase(form))})`,
        others.length > 0 ? asText(left) : left,
      );
      const wanted = caseSensitive ? pattern : [...pattern].map(foldCase).join("");
      return `${fold(text)} LIKE ${fold(bind(portableLike(wanted)))} ESCAPE '!'`;
    },
    datePart: (part, column) => `${part.toUpperCase()}(${column})`,
    json: (place) => `CASE WHEN ${typeAt(place)} != 'NULL' THEN ${at(place)} END`,
    jsonScalar(place, kind) {
      const test = `${typeAt(place)} IN (${JSON_TYPES[kind]})`;
      const text = `JSON_UNQUOTE(${at(place)})`;
      return `CASE WHEN ${test} THEN ${kind === "number" ? `${text} + 0e0` : asText(text)} END`;
    },
    jsonHas(place, value) {
      const isArray = `${typeAt(place)} = 'ARRAY'`;
      const wanted = (): string => place.bind(JSON.stringify([value]));
      // JSON_CONTAINS alone would also look into the arrays inside the array. MariaDB 10.6 has no JSON_OVERLAPS.
      if (!server.isMariaDb) return `CASE WHEN ${isArray} THEN JSON_OVERLAPS(${at(place)}, ${wanted()}) END`;
      const items = `JSON_TABLE(${at(place)}, '$[*]' COLUMNS (item JSON PATH '$')) AS items`;
      const test = `${typeOf("items.item")} != 'ARRAY' AND JSON_CONTAINS(${wanted()}, items.item)`;
      return `CASE WHEN ${isArray} THEN EXISTS (SELECT 1 FROM ${items} WHERE ${test}) END`;
    },
    // The average of exact numbers would be cut to four more digits.
    aggregate: ({ fn, distinct }, argument) =>
      fn === "avg" ? `AVG(${distinct ? "DISTINCT " : ""}${argument} + 0e0)` : undefined,
    selected: (sql) => sql,
    // The client builds the text of a time piece by piece, which would double the cost of a row.
    inWholeRow: (sql, { type }) =>
      type === "timestamp" ? `TIMESTAMPDIFF(MICROSECOND, TIMESTAMP '1970-01-01 00:00:00', ${sql})` : sql,
    add: (column, amount) => `${column} + ${amount}`,
    lock({ mode, skipLocked }) {
      const shared = server.isMariaDb ? " LOCK IN SHARE MODE" : " FOR SHARE";
      return `${mode === "update" ? " FOR UPDATE" : shared}${skipLocked ? " SKIP LOCKED" : ""}`;
    },
    conflict({ conflict, fields, generated }, name, others) {
      if (conflict?.action !== "update") {
        // INSERT IGNORE would also ignore bad values and broken foreign keys.
        // MySQL refuses to set a key that the same statement has made, even to itself.
        const any = name((fields.find((field) => field.name !== generated?.name) ?? fields[0]) as Field);
        return ` ON DUPLICATE KEY UPDATE ${any} = ${any}`;
      }
      // This clause fires for every unique index. A clash on another one must fail, not overwrite a stranger's row:
      // the two-row subquery raises the error that `classify` reads as a unique violation.
      const target = conflict.target.map(name);
      const isSameRow = target.map((column) => `${column} = VALUES(${column})`).join(" AND ");
      const set = [`${target[0]} = IF(${isSameRow}, ${target[0]}, (SELECT NULL UNION ALL SELECT NULL))`];
      // An assignment sees those before it, so raw SQL goes first, where it reads the old row as elsewhere.
      set.push(...others, ...conflict.update.map((field) => `${name(field)} = VALUES(${name(field)})`));
      if (conflict.bump && set.length > 1) set.push(`${name(conflict.bump)} = ${name(conflict.bump)} + 1`);
      return ` ON DUPLICATE KEY UPDATE ${set.join(", ")}`;
    },
  };
}
