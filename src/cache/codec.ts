import { InvalidQueryError } from "../errors.js";
import { loadPackage } from "../peers.js";
import { isPlainObject, mapValues, type Values } from "../schema/data.js";

/** Entries start with their format's number. One of any other format counts as a miss. */
const PLAIN = "1j";
const TAGGED = "1t";
const MAX_DEPTH = 200;

/** Teaches the cache one kind of object. `pack` gives undefined for objects of other kinds. */
export interface Packer {
  pack(value: object): unknown;
  unpack(packed: never): unknown;
}

const extendedJson = (): typeof import("mongodb").BSON.EJSON =>
  loadPackage<typeof import("mongodb")>("mongodb", "A cached BSON value").BSON.EJSON;

const packers: Record<string, Packer> = {
  date: {
    pack: (value) => (value instanceof Date ? value.getTime() : undefined),
    unpack: (time: number) => new Date(time),
  },
  buffer: {
    pack: (value) => (value instanceof Uint8Array ? Buffer.from(value).toString("base64") : undefined),
    unpack: (text: string) => Buffer.from(text, "base64"),
  },
  map: {
    pack: (value) => (value instanceof Map ? [...value] : undefined),
    unpack: (pairs: [unknown, unknown][]) => new Map(pairs),
  },
  set: {
    pack: (value) => (value instanceof Set ? [...value] : undefined),
    unpack: (members: unknown[]) => new Set(members),
  },
  bson: {
    pack: (value) =>
      "_bsontype" in value && !isPlainObject(value) ? extendedJson().stringify(value, { relaxed: false }) : undefined,
    unpack: (text: string) => extendedJson().parse(text, { relaxed: false }),
  },
  // An object of the user's that could be taken for a tag.
  object: {
    pack: (value) => (isPlainObject(value) && Object.hasOwn(value, "$") ? Object.entries(value) : undefined),
    unpack: (pairs: [string, unknown][]) => Object.fromEntries(pairs),
  },
};

const SCALARS: Record<string, (text: string) => unknown> = {
  bigint: BigInt,
  number: Number,
  undefined: () => undefined,
};

export function addPacker(tag: string, packer: Packer): void {
  packers[tag] = packer;
}

export function encode(root: unknown): string {
  let format = PLAIN;
  const tagged = (tag: string, packed: unknown): Values => {
    format = TAGGED;
    return { $: tag, v: packed };
  };
  const pack = (value: unknown, depth: number): unknown => {
    if (value === null || typeof value === "string" || typeof value === "boolean") return value;
    if (Number.isFinite(value)) return Object.is(value, -0) ? tagged("number", "-0") : value;
    if (Object.hasOwn(SCALARS, typeof value)) return tagged(typeof value, String(value));
    if (depth > MAX_DEPTH) throw new InvalidQueryError("The cache cannot hold a value that contains itself.");
    if (Array.isArray(value)) return [...value].map((item) => pack(item, depth + 1));
    if (typeof value !== "object") throw new InvalidQueryError(`The cache cannot hold a ${typeof value}.`);
    for (const [tag, packer] of Object.entries(packers)) {
      const packed = packer.pack(value);
      if (packed !== undefined) return tagged(tag, pack(packed, depth + 1));
    }
    if (isPlainObject(value)) return mapValues(value, (item) => pack(item, depth + 1));
    throw new InvalidQueryError(
      `The cache cannot bring back an instance of ${value.constructor.name}. Give it plain data or models.`,
    );
  };
  const json = JSON.stringify(pack(root, 0));
  return format + json;
}

function unpack(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(unpack);
  const { $: tag, v: packed } = value as { $?: string; v: string };
  if (tag === undefined) return mapValues(value, unpack);
  return SCALARS[tag] ? SCALARS[tag](packed) : (packers[tag] as Packer).unpack(unpack(packed) as never);
}

/** Undefined for text that is damaged, of another format, or of a model that this process does not know. */
export function decode(text: string | null | undefined): unknown {
  try {
    if (text?.startsWith(PLAIN)) return JSON.parse(text.slice(PLAIN.length));
    return text?.startsWith(TAGGED) ? unpack(JSON.parse(text.slice(TAGGED.length))) : undefined;
  } catch {
    return undefined;
  }
}
