import { parseInstant } from "../../schema/temporal.js";
import { exactInteger } from "../decoders.js";
import type { ResultMode } from "../sql/connection.js";
import { asBytes } from "./arrays.js";

export type Parser = (text: string) => unknown;

export const asText: Parser = (text) => text;
const asInstant: Parser = (text) => parseInstant(text) ?? text;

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
  1700: asText,
};

/** How a type's text is read. Undefined leaves it to the client. */
export function parserFor(mode: ResultMode, id: number): Parser | undefined {
  if (mode === "rows") return EXACT[id] ?? asText;
  return mode === "mixed" && (id === 114 || id === 3802) ? asText : CONVERTED[id];
}
