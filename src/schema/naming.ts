import type Pluralize from "pluralize";
import { digest, lazy } from "../builtins.js";
import { badInput } from "../errors.js";
import { loadPackage } from "../peers.js";

const inflector = lazy(() => loadPackage<typeof Pluralize>("pluralize", "Deriving names"));

// PostgreSQL cuts longer names without a word, and it has the lowest limit.
const MAX_NAME_BYTES = 63;

const MAX_KNOWN = 2000;

/** A relation works out its default names each time that it is used. */
function memoized(convert: (name: string) => string): (name: string) => string {
  const known = new Map<string, string>();
  return (name) => {
    const converted = known.get(name) ?? convert(name);
    if (known.size < MAX_KNOWN) known.set(name, converted);
    return converted;
  };
}

export const snakeCase = memoized((name) =>
  name
    .replace(/([\p{Ll}\d])(\p{Lu})/gu, "$1_$2")
    .replace(/(\p{Lu})(\p{Lu}\p{Ll})/gu, "$1_$2")
    .replace(/[^\p{L}\d]+/gu, "_")
    .replace(/^_|_$/g, "")
    .toLowerCase(),
);

export function pascalCase(name: string): string {
  return snakeCase(name).replace(/(?:^|_)(.)/gu, (_, letter: string) => letter.toUpperCase());
}

export function camelCase(name: string): string {
  return lowerFirst(pascalCase(name));
}

export function lowerFirst(name: string): string {
  return name.charAt(0).toLowerCase() + name.slice(1);
}

/** Inflects the last word of a snake_case name. */
export function plural(name: string): string {
  return name.replace(/[^_]+$/, (word) => inflector().plural(word));
}

export const singular = memoized((name) => name.replace(/[^_]+$/, (word) => inflector().singular(word)));

/** Laravel's name for an index or constraint, shortened with a hash where it would be too long. */
export function constraintName(table: string, columns: readonly string[], suffix: string): string {
  const name = [table, ...columns, suffix]
    .join("_")
    .replace(/[^\p{L}\d_]/gu, "_")
    .toLowerCase();
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  let head = name;
  while (Buffer.byteLength(head) > MAX_NAME_BYTES - 9) head = head.slice(0, -1);
  return `${head}_${digest(name).slice(0, 8)}`;
}

/** Checks a name that a developer declared. Quoting makes any other character safe. */
export function checkDeclaredName(name: unknown, what: string): string {
  if (
    typeof name !== "string" ||
    name === "" ||
    name.includes("\0") ||
    name === "__proto__" ||
    Buffer.byteLength(name) > MAX_NAME_BYTES
  ) {
    throw badInput("name", `${show(name)} cannot name ${what}: a name is text of 1 to ${MAX_NAME_BYTES} bytes.`);
  }
  return name;
}

/** Checks a name that no schema vouches for, and so may have come from a request. */
export function checkPlainName(name: string, what: string): string {
  if (!/^[\p{L}_][\p{L}\p{N}_ -]*$/u.test(name) || name.includes("--")) {
    throw badInput("name", `${show(name)} cannot name ${what}: use letters, digits and underscores.`);
  }
  return checkDeclaredName(name, what);
}

/** As `checkPlainName`, for a table that may have its schema before it. */
export function checkTableName(name: string): string {
  const parts = name.split(".");
  for (const part of parts.length === 2 ? parts : [name]) checkPlainName(part, "a table");
  return name;
}

/** Quotes a name for a message, cut short in case it is hostile. */
export function show(name: unknown): string {
  if (typeof name !== "string")
    return name === null || name === undefined ? String(name) : `a value of type ${typeof name}`;
  return JSON.stringify(name.length > 70 ? `${name.slice(0, 70)}…` : name);
}
