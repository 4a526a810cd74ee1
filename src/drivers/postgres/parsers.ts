import type Pg from "pg";
import { lazy, loadPackage } from "../../peers.js";
import { parseInstant } from "../../schema/temporal.js";
import { exactInteger } from "../decoders.js";
import type { ResultMode } from "../sql/connection.js";
import { asBytes } from "./arrays.js";

type Parser = (text: string) => unknown;

export const pg = lazy(() => loadPackage<typeof Pg>("pg", "PostgreSQL"));

const asText: Parser = (text) => text;
const asInstant: Parser = (text) => parseInstant(text) ?? text;

/** The client reads any other `IntervalStyle` than the default as an interval of zero, so those stay text. */
function asInterval(text: string): unknown {
  return /^[@P]|^[+-]?\d+(-\d| [+-]?\d|$)/.test(text) ? text : pg().types.getTypeParser(1186)(text);
}

// Keyed by type id. These are ours alone: an application may have changed the client's global parsers.
const EXACT: Record<number, Parser> = {
  16: (text) => text === "t",
  17: asBytes,
  21: Number,
  23: Number,
  700: Number,
  701: Number,
};
const CONVERTED: Record<number, Parser> = {
  ...EXACT,
  20: exactInteger,
  1082: asText,
  1114: asInstant,
  1184: asInstant,
  1186: asInterval,
  1700: asText,
};
const FOR_DECODERS = { getTypeParser: (id: number): Parser => EXACT[id] ?? asText };
const FOR_USERS = { getTypeParser: (id: number): Parser => CONVERTED[id] ?? pg().types.getTypeParser(id) };
const BESIDE_DECODERS = {
  getTypeParser: (id: number): Parser => (id === 114 || id === 3802 ? asText : FOR_USERS.getTypeParser(id)),
};

export function parsersFor(mode: ResultMode): Pg.CustomTypesConfig {
  return (mode === "mixed" ? BESIDE_DECODERS : mode === "rows" ? FOR_DECODERS : FOR_USERS) as Pg.CustomTypesConfig;
}
