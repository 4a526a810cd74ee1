// Every engine holds a vector as 32-bit floats, as pgvector does, so that the same model gives the same numbers.

/** The most that pgvector stores. */
export const MAX_DIMENSIONS = 16_000;

/** How far apart two vectors are. `innerProduct` is negated, so that less is nearer by every metric. */
export type DistanceMetric = "cosine" | "l2" | "innerProduct" | "inner_product";

export type Metric = Exclude<DistanceMetric, "inner_product">;

/** Undefined for a name that is no metric's. */
export function metricNamed(name: unknown): Metric | undefined {
  if (name === "cosine" || name === "l2") return name;
  return typeof name === "string" && /^inner([ _-]?product)?$/i.test(name) ? "innerProduct" : undefined;
}

export const METRIC_NAMES = '"cosine", "l2" or "innerProduct"';

/** A double holds these exactly. */
const POWERS_OF_TEN = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));

/** The nearest 32-bit float in its shortest digits, as PostgreSQL prints it. So 0.1 stays 0.1. */
export function toFloat32(value: number): number {
  const float = Math.fround(value);
  if (float === 0 || !Number.isFinite(float)) return float + 0;
  const wholeDigits = Math.floor(Math.log10(Math.abs(float))) + 1;
  for (let digits = 6; digits <= 9; digits++) {
    const scale = POWERS_OF_TEN[digits - wholeDigits];
    // Arithmetic is many times faster than text, where it is exact.
    const rounded = scale ? Math.round(float * scale) / scale : Number(float.toPrecision(digits));
    if (Math.fround(rounded) === float) return rounded;
  }
  return float;
}

/** Little-endian floats, as sqlite-vec, libSQL and MySQL 9 store them. */
export function packVector(vector: readonly number[]): Buffer {
  return Buffer.from(Float32Array.from(vector).buffer);
}

export function unpackVector(bytes: Uint8Array): Float32Array {
  const aligned = bytes.byteOffset % 4 === 0 ? bytes : Uint8Array.from(bytes);
  return new Float32Array(aligned.buffer, aligned.byteOffset, bytes.length >> 2);
}

/** Null where there is none: for two lengths, or for the cosine of a vector of zeros. */
export function distanceBetween(a: ArrayLike<number>, b: ArrayLike<number>, metric: Metric): number | null {
  if (a.length !== b.length) return null;
  let product = 0;
  let squaresOfA = 0;
  let squaresOfB = 0;
  let squaredGaps = 0;
  for (let i = 0; i < a.length; i++) {
    const x = a[i] as number;
    const y = b[i] as number;
    product += x * y;
    squaresOfA += x * x;
    squaresOfB += y * y;
    squaredGaps += (x - y) * (x - y);
  }
  if (metric !== "cosine") return metric === "l2" ? Math.sqrt(squaredGaps) : 0 - product;
  const lengths = Math.sqrt(squaresOfA * squaresOfB);
  return lengths === 0 ? null : 1 - Math.max(-1, Math.min(1, product / lengths));
}
