import type { Delete, Insert, Patch, Update } from "../drivers/ast.js";
import { aliasOf, conjunctsOf, type Expression, type Field } from "../drivers/ast.js";
import type { Inserted } from "../drivers/driver.js";
import type { Values } from "../schema/data.js";

// Where the server has no change feed, the ORM notes which rows of the watchable tables it writes.

/** Undefined stands for any row. */
export type Keys = readonly Values[] | undefined;

/** Past this many, reading a watched query again costs less than sending them. */
const MAX_KEYS = 1000;

/** The tables of the watchable models that this process has used, by the name of a change to their rows. */
export const watchableTables = new Map<string, string>();

/** The keys that one write, or one transaction, has changed. */
export class ChangeLog {
  readonly keysByTable = new Map<string, Keys>();

  /** `origin` tells the connection that wrote from all others, in any process. */
  constructor(readonly origin: string) {}

  add(changes: readonly string[], keys: Keys): void {
    for (const table of changes.flatMap((change) => watchableTables.get(change) ?? [])) {
      const known = this.keysByTable.has(table) ? this.keysByTable.get(table) : [];
      const isKnown = known && keys && known.length + keys.length <= MAX_KEYS;
      this.keysByTable.set(table, isKnown ? [...known, ...keys] : undefined);
    }
  }
}

function asKeys({ name }: Field, values: readonly unknown[]): Keys {
  const isPlain =
    values.length <= MAX_KEYS && values.every((value) => value !== undefined && typeof value !== "object");
  return isPlain ? values.map((value) => ({ [name]: String(value) })) : undefined;
}

export function keysInserted({ fields, rows, select, conflict }: Insert, { keys }: Inserted): Keys {
  const at = fields.findIndex(({ isKey }) => isKey);
  if (at < 0 || select || conflict) return undefined;
  return asKeys(fields[at] as Field, keys?.length ? keys : rows.map((row) => row[at]));
}

export function keysPatched({ key, rows }: Patch): Keys {
  return key.length === 1
    ? asKeys(
        key[0] as Field,
        rows.map(([value]) => value),
      )
    : undefined;
}

export function keysTargeted({ target, set = [] }: Delete & Partial<Update>): Keys {
  if (set.some(({ field }) => field.isKey)) return undefined;
  const isKey = (left: Expression): left is Field =>
    left.kind === "field" && left.isKey === true && left.table === aliasOf(target.from);
  for (const part of conjunctsOf(target.where)) {
    if (part.kind === "in" && isKey(part.left)) return asKeys(part.left, part.values);
    if (part.kind === "compare" && part.op === "=" && isKey(part.left)) return asKeys(part.left, [part.value]);
  }
  return undefined;
}
