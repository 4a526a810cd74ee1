import { copyDate, exactIso } from "./temporal.js";

export type Values = Record<string, unknown>;

export function isPlainObject(value: unknown): value is Values {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // The second test also accepts objects from another realm, such as a test runner's sandbox.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Sets a key as data, even when it is `__proto__`. */
export function setOwn(target: object, key: string, value: unknown): void {
  if (key === "__proto__")
    Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
  else (target as Values)[key] = value;
}

export function mapValues(source: object, change: (value: unknown, key: string) => unknown): Values {
  const result: Values = {};
  for (const key of Object.keys(source)) setOwn(result, key, change((source as Values)[key], key));
  return result;
}

/** Copies whatever can be changed in place, so that a snapshot stays as it was. */
export function copy<T>(value: T): T {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Date) return copyDate(value) as T;
  if (Array.isArray(value)) return value.map(copy) as T;
  if (value instanceof Uint8Array) return Buffer.from(value) as T;
  return isPlainObject(value) ? (mapValues(value, copy) as T) : value;
}

/** A statement may have to wait, and its caller may reuse a value meanwhile. A circular one is left for the client to refuse. */
export function copyToSend<T>(value: T): T {
  try {
    return copy(value);
  } catch (error) {
    if (error instanceof RangeError) return value;
    throw error;
  }
}

/** Equality by content. The order of keys does not count, nor do keys that hold undefined. */
export function isSame(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a === "number") return Object.is(a, b);
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, i) => isSame(item, b[i]));
  if (a instanceof Date) return b instanceof Date && a.getTime() === b.getTime();
  if (!isPlainObject(a) || !isPlainObject(b)) return process.getBuiltinModule("node:util").isDeepStrictEqual(a, b);
  const own = (object: Values, key: string): unknown => (Object.hasOwn(object, key) ? object[key] : undefined);
  return (
    Object.keys(a).every((key) => isSame(a[key], own(b, key))) &&
    Object.keys(b).every((key) => Object.hasOwn(a, key) || b[key] === undefined)
  );
}

/** Whether a step of a path is a number: an index in an array, and a key in an object. */
export function isIndex(step: string): boolean {
  return /^\d+$/.test(step);
}

/** The value at a path in a document, or undefined. */
export function valueAt(document: unknown, path: readonly string[]): unknown {
  let value = document;
  for (const step of path) {
    if (typeof value !== "object" || value === null || !Object.hasOwn(value, step)) return undefined;
    if (Array.isArray(value) && step === "length") return undefined;
    value = (value as Values)[step];
  }
  return value;
}

/** A Map key under which equal values meet, whether a key column holds them as number, bigint or text. */
export function identityOf(value: unknown): string {
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Date) return exactIso(value);
  if (Buffer.isBuffer(value)) return value.toString("hex");
  if (Array.isArray(value))
    return JSON.stringify(value.map((item) => (item === null || item === undefined ? null : identityOf(item))));
  return isPlainObject(value) ? identityOf(Object.entries(value)) : String(value);
}

export function groupBy<T, Key>(items: Iterable<T>, keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export function chunked<T>(items: readonly T[], size: number): (readonly T[])[] {
  if (items.length <= size) return items.length > 0 ? [items] : [];
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) => items.slice(i * size, (i + 1) * size));
}

export function listOf<T>(value: T | readonly T[]): readonly T[] {
  return Array.isArray(value) ? value : [value as T];
}

export function isNil(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}
