import { ConfigurationError } from "../errors.js";

// Tables, keys and morph types are named after classes, so a minifier that renames those would point them elsewhere.

class UnminifiedName {}

/** As a minifier prints a class: a short name, extending another, with no spaces. */
const MINIFIED = /^class ?[\w$]{0,3} ?extends[ (][\w$]{1,3}(\.\w+)?\{/;

function isMinified(type: { readonly name: string }): boolean {
  if (type.name.length > 3) return false;
  // Where this package is in the same bundle, its own class tells. `--keep-names` writes the name into the class.
  if (UnminifiedName.name.length <= 3) return true;
  const source = Function.prototype.toString.call(type);
  return MINIFIED.test(source) && !source.includes(`"${type.name}")`);
}

/** A class's name, to make a name in the database from. `instead` says what else would give that. */
export function storedClassName(type: { readonly name: string }, instead: string): string {
  if (!isMinified(type)) return type.name;
  throw new ConfigurationError(
    `A minifier has renamed a model's class to "${type.name}". Bundle with --keep-names (keep_classnames in Terser and SWC), or ${instead}.`,
  );
}
