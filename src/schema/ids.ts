import { crypto } from "../builtins.js";

// Keys that the program makes. Each starts with the time, so that new rows go to the end of an index.

const CROCKFORD = "0123456789abcdefghjkmnpqrstvwxyz";

/** Gives the time in milliseconds and then random bits, as one number that only ever grows. */
function ascending(randomBits: bigint): () => bigint {
  let last = 0n;
  return () => {
    const random = BigInt(`0x${crypto().randomBytes(10).toString("hex")}`) >> (80n - randomBits);
    const now = BigInt(Date.now());
    // Within one millisecond the step is random too, so that one key does not give away the next.
    last = now > last >> randomBits ? (now << randomBits) | random : last + 1n + (random >> 24n);
    return last;
  };
}

const [nextUlid, nextUuid] = [ascending(80n), ascending(74n)];

/** In lower case, as Laravel writes it. */
export function newUlid(): string {
  return Array.from(nextUlid().toString(32).padStart(26, "0"), (digit) => CROCKFORD[Number.parseInt(digit, 32)]).join(
    "",
  );
}

export function newUuidV7(): string {
  const next = nextUuid();
  const [time, high, low] = [next >> 74n, (next >> 62n) & 0xfffn, next & (2n ** 62n - 1n)];
  const hex = ((time << 80n) | (7n << 76n) | (high << 64n) | (2n << 62n) | low).toString(16).padStart(32, "0");
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

let objectIdSeed: { process: string; counter: number } | undefined;

// MongoDB's layout, made here because SQL models can have such keys without the mongodb package.
export function newObjectId(): string {
  objectIdSeed ??= { process: crypto().randomBytes(5).toString("hex"), counter: crypto().randomInt(2 ** 23) };
  objectIdSeed.counter = (objectIdSeed.counter + 1) % 2 ** 24;
  const seconds = Math.floor(Date.now() / 1000)
    .toString(16)
    .padStart(8, "0");
  return seconds + objectIdSeed.process + objectIdSeed.counter.toString(16).padStart(6, "0");
}
