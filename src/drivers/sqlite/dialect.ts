import { CastError } from "../../schema/column-types.js";
import { addDecimals, type Decimal, formatDecimal, parseDecimal, significantDigits } from "../../schema/decimal.js";
import type { ColumnSpec } from "../../schema/spec.js";

import { standardDecoder, unreadable } from "../decoders.js";
import type { Decoder } from "../driver.js";
import { casesOf, parseLike } from "../like.js";
import { standardConflict } from "../sql/conflict.js";
import {
  type Dialect,
  encodePlainly,
  isInfinity,
  type JsonArguments,
  type JsonPlace,
  jsonArguments,
  SQL_CAPABILITIES,
} from "../sql/dialect.js";
import { MARKS, quoteName } from "../sql/tokens.js";
import { sqliteSearch } from "./search.js";
import { comparableTime, decodeTime, encodeTime, inTextFunctions } from "./times.js";

/** SQLite keeps a decimal as a double, from which this many digits always come back. */
const EXACT_DIGITS = 15;

const JSON_TYPES = { string: "'text'", number: "'integer', 'real'", boolean: "'true', 'false'" };
const MAX_LISTED = 50;

// LIKE folds only ASCII and cannot be told not to. GLOB with a class for each letter does both jobs.
function likeToGlob(pattern: string, caseSensitive: boolean): string {
  return parseLike(pattern)
    .map((part) => {
      if (part.wildcard) return part.wildcard === "%" ? "*" : "?";
      const cases = caseSensitive ? [part.literal] : casesOf(part.literal);
      return cases.length > 1 || "*?[".includes(part.literal) ? `[${cases.join("")}]` : part.literal;
    })
    .join("");
}

function extract(at: JsonArguments, operator: "->" | "->>" = "->"): string {
  return `${at.document()} ${operator} ${at.path()}`;
}

function typeOf(at: JsonArguments): string {
  return `json_type(${at.document()}, ${at.path()})`;
}

function isArray(at: JsonArguments): string {
  return `${typeOf(at)} = 'array'`;
}

function locate(place: JsonPlace): JsonArguments {
  return jsonArguments(place, (at) => `(${extract(at)})`, isArray);
}

/** A value in a list that is bound as one JSON text. */
function listed(value: unknown): string {
  if (typeof value === "bigint") return String(value);
  return JSON.stringify(value instanceof Uint8Array ? Buffer.from(value).toString("hex") : value);
}

function unlisted(sql: string, sample: unknown): string {
  return sample instanceof Uint8Array ? `unhex(${sql})` : sql;
}

function decimalDecoder({ precision = 10, scale = 2 }: ColumnSpec): Decoder {
  const read = (text: string): Decimal => parseDecimal(text) ?? unreadable("a decimal");
  const fromDouble = (value: number): Decimal => read(value.toPrecision(EXACT_DIGITS));
  return (raw) => {
    if (typeof raw === "number") {
      const fixed = precision <= EXACT_DIGITS ? raw.toFixed(scale) : "";
      return fixed !== "" && Number(fixed) === raw ? fixed : formatDecimal(fromDouble(raw), scale);
    }
    // Text is a sum: exact units, or for wide columns the list of values to add.
    const parts = String(raw)
      .split(",")
      .map((part) => (precision > EXACT_DIGITS ? fromDouble(Number(part)) : read(part)));
    return formatDecimal(parts.reduce(addDecimals), scale);
  };
}

export const sqliteDialect: Dialect = {
  capabilities: {
    ...SQL_CAPABILITIES,
    needsFullTextIndex: true,
    similarity: true,
    distances: true,
    decimalDigits: EXACT_DIGITS,
    timeouts: false,
  },
  search: sqliteSearch,
  marks: MARKS.standard,
  maxBindings: 32_766,
  defaultKeyword: false,
  emptyInsert: "DEFAULT VALUES",
  noLimit: "-1",
  textType: "CAST(? AS TEXT)",
  nullsSortLast: false,
  random: "random()",
  correlatesDerivedTables: true,
  quote: quoteName,
  // One client has to send bigints as text.
  placeholder: (_position, value) => (typeof value === "bigint" ? "CAST(? AS INTEGER)" : "?"),
  comparable: comparableTime,
  encode(value, spec) {
    if (spec.format?.sqlite && !isInfinity(value, spec)) return encodeTime(value as Date | string, spec.format.sqlite);
    // A column of microseconds has all six digits or none, as Python writes them.
    if (spec.type === "time" && spec.precision === 6) return String(value).replace(/\.\d{3}$/, "$&000");
    if (spec.unsigned && typeof value === "bigint" && value >= 2n ** 63n)
      return new CastError("is past 2^63, the limit of SQLite's integers");
    if (spec.type === "decimal") {
      return significantDigits(value as string) <= EXACT_DIGITS
        ? Number(value)
        : new CastError(`has more than the ${EXACT_DIGITS} significant digits that SQLite holds exactly`);
    }
    // Numbers are bound as doubles, which a text column would keep as "1.0".
    const encoded = encodePlainly(value, spec);
    return spec.type === "native" && Number.isSafeInteger(encoded) ? BigInt(encoded as number) : encoded;
  },
  decoder: (spec) =>
    spec.format?.sqlite ? decodeTime(spec) : spec.type === "decimal" ? decimalDecoder(spec) : standardDecoder(spec),
  inList(left, values, _spec, bind) {
    if (values.length <= MAX_LISTED) return `${left} IN (${values.map(bind).join(", ")})`;
    return `${left} IN (SELECT ${unlisted("value", values[0])} FROM json_each(${bind(`[${values.map(listed).join(",")}]`)}))`;
  },
  inRows(columns, rows, bind) {
    const parts = columns.map((_, i) => unlisted(`value ->> ${i}`, rows[0]?.[i]));
    const list = bind(`[${rows.map((row) => `[${row.map(listed).join(",")}]`).join(",")}]`);
    return `(${columns.map(({ sql }) => sql).join(", ")}) IN (SELECT ${parts.join(", ")} FROM json_each(${list}))`;
  },
  like: (left, pattern, caseSensitive, bind) => `${left} GLOB ${bind(likeToGlob(pattern, caseSensitive))}`,
  datePart: (part, column, spec) =>
    `CAST(strftime('${part === "month" ? "%m" : "%d"}', ${inTextFunctions(column, spec)}) AS INTEGER)`,
  json: (place) => `NULLIF(${extract(locate(place))}, 'null')`,
  jsonScalar(place, kind) {
    const at = locate(place);
    return `CASE WHEN ${typeOf(at)} IN (${JSON_TYPES[kind]}) THEN ${extract(at, kind === "boolean" ? "->" : "->>")} END`;
  },
  jsonHas(place, value) {
    const [at, { bind }] = [locate(place), place];
    const holdsArray = isArray(at);
    const items = `json_each(${at.document()}, ${at.path()}) AS item`;
    const test =
      typeof value === "string" || typeof value === "number"
        ? `item.type IN (${JSON_TYPES[typeof value as "string"]}) AND item.atom = ${bind(value)}`
        : `item.type = ${bind(String(value))}`;
    return `CASE WHEN ${holdsArray} THEN EXISTS (SELECT 1 FROM ${items} WHERE ${test}) END`;
  },
  aggregate({ fn, of }, argument, selected) {
    if (fn !== "sum" || of?.spec.type !== "decimal") return undefined;
    const { precision = 10, scale = 2 } = of.spec;
    // Adding doubles drifts. Whole units add exactly; where they might not fit, the decoder does the adding.
    if (precision > EXACT_DIGITS) return selected ? `group_concat(${argument})` : `ROUND(SUM(${argument}), ${scale})`;
    const units = `SUM(CAST(ROUND(${argument} * 1e${scale}) AS INTEGER))`;
    return selected ? `(${units} || 'e-${scale}')` : `(${units} / 1e${scale})`;
  },
  selected: (sql, spec) => (spec.type === "bigint" ? `CAST(${sql} AS TEXT)` : sql),
  add: (column, amount, spec) =>
    spec.type === "decimal" ? `ROUND(${column} + ${amount}, ${spec.scale})` : `${column} + ${amount}`,
  // A transaction holds the whole database from its start, so its rows are locked already.
  lock: () => "",
  conflict: standardConflict,
};
