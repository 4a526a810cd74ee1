import type { ColumnSpec } from "../../schema/spec.js";
import { arrayDecoder, standardDecoder } from "../decoders.js";
import type { Decoder } from "../driver.js";

// Rows are read as text, so that each item of an array is converted as exactly as a column of its type.

/** Reads both spellings of `bytea_output`. */
export function asBytes(text: string): Buffer {
  if (text.startsWith("\\x")) return Buffer.from(text.slice(2), "hex");
  const unescaped = text.replace(/\\(\\|[0-7]{3})/g, (_, code: string) =>
    code === "\\" ? code : String.fromCharCode(Number.parseInt(code, 8)),
  );
  return Buffer.from(unescaped, "latin1");
}

/** The items of `{a,"b c",NULL}` as text. Bounds before the first brace are left out. */
function parseArray(text: string): unknown {
  const open: unknown[][] = [[]];
  for (const [token, quoted] of text.slice(text.indexOf("{")).matchAll(/"([^"\\]*(?:\\.[^"\\]*)*)"|[{}]|[^{},"]+/gs)) {
    if (token === "{") open.push([]);
    else {
      const item = token === "}" ? open.pop() : token === "NULL" ? null : (quoted?.replace(/\\(.)/gs, "$1") ?? token);
      open.at(-1)?.push(item);
    }
  }
  return open[0]?.[0];
}

function itemDecoder(spec: ColumnSpec): Decoder | undefined {
  if (spec.type === "boolean") return (raw) => raw === true || raw === "t";
  return spec.type === "binary"
    ? (raw) => (typeof raw === "string" ? asBytes(raw) : Buffer.from(raw as Uint8Array))
    : standardDecoder(spec);
}

/** For a native column, the items that the client would convert. */
const NATIVE_ITEMS: readonly [RegExp, ColumnSpec["type"]][] = [
  [/^(smallint|integer|int[24]?)\[/i, "int"],
  [/^(real|double precision|float[48]?)\[/i, "float"],
  [/^bool(ean)?\[/i, "boolean"],
];

export function decoderFor(spec: ColumnSpec): Decoder | undefined {
  if (spec.element) return arrayDecoder(itemDecoder(spec.element), parseArray);
  const { type, nativeType = "" } = spec;
  // The items of these are JSON or have commas in them, and so go back only as the text that they came as.
  if (type !== "native" || !nativeType.endsWith("[]") || /^(json|box)/i.test(nativeType)) return standardDecoder(spec);
  const [, item = "text"] = NATIVE_ITEMS.find(([pattern]) => pattern.test(nativeType)) ?? [];
  return arrayDecoder(itemDecoder({ type: item }), parseArray);
}
