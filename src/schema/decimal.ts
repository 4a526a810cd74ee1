const DECIMAL = /^([+-]?)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,4}))?$/i;

/** An exact decimal: `units` × 10^-`scale`. */
export interface Decimal {
  readonly units: bigint;
  readonly scale: number;
}

export function parseDecimal(text: string): Decimal | undefined {
  const match = text.length <= 2000 ? DECIMAL.exec(text) : null;
  if (!match) return undefined;
  const [, sign, whole = "", fraction = "", exponent = "0"] = match;
  if (whole + fraction === "") return undefined;
  const units = BigInt(whole + fraction) * (sign === "-" ? -1n : 1n);
  const scale = fraction.length - Number(exponent);
  return scale < 0 ? { units: units * 10n ** BigInt(-scale), scale: 0 } : { units, scale };
}

/** Writes a decimal with `scale` digits after the point, or with more where fewer would change it. */
export function formatDecimal({ units, scale: own }: Decimal, scale: number): string {
  const digits = (units < 0n ? -units : units).toString().padStart(own + 1, "0");
  const point = digits.length - own;
  const fraction = digits.slice(point).replace(/0+$/, "").padEnd(scale, "0");
  return `${units < 0n ? "-" : ""}${digits.slice(0, point)}${fraction ? `.${fraction}` : ""}`;
}

export function addDecimals(a: Decimal, b: Decimal): Decimal {
  const scale = Math.max(a.scale, b.scale);
  return { units: a.units * 10n ** BigInt(scale - a.scale) + b.units * 10n ** BigInt(scale - b.scale), scale };
}

export function compareDecimals(a: Decimal, b: Decimal): number {
  return Math.sign(Number(addDecimals(a, { units: -b.units, scale: b.scale }).units));
}

export function significantDigits(text: string): number {
  return text.replace(/\D/g, "").replace(/^0+|0+$/g, "").length;
}
