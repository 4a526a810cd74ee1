import { inspect } from "node:util";
import type { Cell, FieldInfo } from "./protocol.js";

// Between a value and its exact text.

/** As `JSON.stringify`, but a bigint, and a number that the ORM has read as an object, keep all their digits. */
function jsonText(value: unknown): string {
  if (value instanceof Number) return value.toString();
  if (typeof value === "bigint") return `"${value}"`;
  if (Array.isArray(value)) return `[${value.map(jsonText).join(", ")}]`;
  if (typeof value !== "object" || value === null || "toJSON" in value) return JSON.stringify(value) ?? "null";
  return `{${Object.entries(value)
    .map(([key, item]) => `${JSON.stringify(key)}: ${jsonText(item)}`)
    .join(", ")}}`;
}

export function toCell({ kind }: FieldInfo, value: unknown): Cell {
  if (value === null || value === undefined) return null;
  if (kind === "json") return jsonText(value);
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString("hex");
  if (typeof value !== "object") return String(value);
  // What a cast of the user's own gives may keep its value in private fields.
  const json: unknown = "toJSON" in value ? (value.toJSON as () => unknown)() : value;
  if (typeof json === "string") return json;
  if (json !== value || isPlainJson(value)) return jsonText(json);
  if (value.toString !== Object.prototype.toString) return String(value);
  return inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null, getters: true, showHidden: true });
}

/** Whether JSON text would give the value back. A document may hold dates and ids too, which would return as text. */
export function isPlainJson(value: unknown): boolean {
  if (typeof value !== "object" || value === null || value instanceof Number) return typeof value !== "bigint";
  const isPlain = Array.isArray(value) || [Object.prototype, null].includes(Object.getPrototypeOf(value));
  return isPlain && Object.values(value).every(isPlainJson);
}

const digitsOf = (number: string): string => number.replace(/e.*|\D/gi, "").replace(/^0+|0+$/g, "");

function parseJson(text: string): unknown {
  const value: unknown = JSON.parse(text);
  for (const [token] of text.matchAll(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g)) {
    if (!token.startsWith('"') && digitsOf(token) !== digitsOf(String(Number(token))))
      throw new Error(`The number ${token} would lose digits. Put it in quotes.`);
  }
  return value;
}

/** Other text goes to the model as it is, which converts it or says why it cannot. */
export function fromCell({ kind }: FieldInfo, cell: Cell): unknown {
  if (cell === null) return null;
  if (typeof cell !== "string") throw new Error("It must be sent as text.");
  if (kind === "json") return parseJson(cell);
  if (kind === "boolean" && (cell === "true" || cell === "false")) return cell === "true";
  if (kind === "bigint" && /^-?\d+$/.test(cell)) return BigInt(cell);
  if ((kind === "integer" || kind === "number") && cell === String(Number(cell))) return Number(cell);
  // A Date would take 30 February for a day in March.
  if (kind === "instant" && new Date(cell).toJSON() === cell) return new Date(cell);
  if (kind !== "binary") return cell;
  if (!/^([\da-f]{2})*$/i.test(cell)) throw new Error("It must be pairs of hexadecimal digits.");
  return Buffer.from(cell, "hex");
}
