import { runInNewContext } from "node:vm";
import { lazy } from "../../builtins.js";
import { pascalCase } from "../../schema/naming.js";
import { CommandError } from "../terminal.js";

/** Names that generated files import or rely on. */
export const TAKEN_NAMES = new Set([
  "Model",
  "Infer",
  "Object",
  "Promise",
  "Buffer",
  "Symbol",
  "Service",
  "Observer",
  "Reflect",
]);

export interface ClassName {
  readonly name: string;
  /** The folders before it, as in Admin/AuditLog. */
  readonly folders: readonly string[];
}

/** Reads a class's name from the command line, without a suffix that the generator adds itself. */
export function parseClassName(text: string, suffix = ""): ClassName {
  const parts = text.split(/[\\/]/);
  if (parts.some((part) => !/^\p{L}[\p{L}\d_-]*$/u.test(part)))
    throw new CommandError(`"${text}" is not a class name. Use letters and digits, as in Post or Admin/AuditLog.`);
  const last = parts.pop() as string;
  const full = /^\p{Lu}[\p{L}\d]*$/u.test(last) ? last : pascalCase(last);
  const name = suffix && full.endsWith(suffix) && full !== suffix ? full.slice(0, -suffix.length) : full;
  if (TAKEN_NAMES.has(name + suffix))
    throw new CommandError(`${name + suffix} is a name that generated code needs. Choose another.`);
  return { name, folders: parts };
}

const builtIns = lazy(
  () => new Set<string>([...runInNewContext("Object.getOwnPropertyNames(globalThis)"), "Buffer", "URL"]),
);

/** Whether the language itself has a global of this name, such as `Function` or `Map`. */
export function isBuiltIn(name: string): boolean {
  return builtIns().has(name);
}
