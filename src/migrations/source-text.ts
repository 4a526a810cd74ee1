import { isPlainObject } from "../schema/data.js";

export function isIdentifier(name: string): boolean {
  return /^[\p{ID_Start}_$][\p{ID_Continue}$]*$/u.test(name);
}

export function propertyName(name: string): string {
  return name === "__proto__" ? '["__proto__"]' : isIdentifier(name) ? name : JSON.stringify(name);
}

/** Code that is to be written as it is, inside a value. */
export class Code {
  constructor(readonly text: string) {}
}

/** A value as TypeScript. Text always comes out as a string literal, whatever it holds. */
export function literal(value: unknown): string {
  if (value instanceof Code) return value.text;
  if (Array.isArray(value)) return `[${value.map(literal).join(", ")}]`;
  if (!isPlainObject(value)) return JSON.stringify(value);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return entries.length === 0
    ? "{}"
    : `{ ${entries.map(([key, item]) => `${propertyName(key)}: ${literal(item)}`).join(", ")} }`;
}

/** A call, without its trailing undefined arguments. */
export function call(name: string, ...args: unknown[]): string {
  const given = args.slice(0, args.findLastIndex((argument) => argument !== undefined) + 1);
  return `${name}(${given.map((argument) => (argument === undefined ? "undefined" : literal(argument))).join(", ")})`;
}

export function comment(text: string): string {
  return `// ${text.replace(/[\r\n\u2028\u2029]/g, " ")}`;
}

export function indented(lines: readonly string[], depth = 1): string[] {
  return lines.map((line) => line && "  ".repeat(depth) + line);
}

/** Text as a literal that keeps its lines, where it has several. */
export function multiline(text: string): string {
  return text.includes("\n") && !text.includes("\r")
    ? `\`${text.replace(/[\\`]|\$(?=\{)/g, "\\$&")}\``
    : JSON.stringify(text);
}

/** Generated code with its string literals emptied, so that a search finds only code. */
export function withoutStrings(code: string): string {
  return code.replace(/"(?:[^"\\]|\\.)*"/g, '""');
}
