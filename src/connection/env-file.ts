import { fs } from "../builtins.js";
import { loadPackage } from "../peers.js";

// Notepad and PowerShell save UTF-16, with or without a byte order mark.
function decodeText(bytes: Buffer): string {
  const isBigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  const encoding = isBigEndian ? "utf-16be" : bytes[0] === 0xff || bytes[1] === 0 ? "utf-16le" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

const REFERENCE = /\$\{(\w+)(?::-([^}]*))?\}/g;
// Others are left as they are written, since a key or a secret may hold "${" by chance.
const NAMES_A_SERVER = /^DB_\w+$|^\w+_(URL|URI)$|^SQLITE_\w*PATH$/;

function readEnvFile(path: string): Record<string, string> {
  // A Python project keeps a folder of that name.
  if (!fs.existsSync(path) || fs.statSync(path).isDirectory()) return {};
  const text = decodeText(fs.readFileSync(path));
  const variables = loadPackage<typeof import("dotenv")>("dotenv", "Reading .env").parse(text);
  const isLiteral = (name: string): boolean => new RegExp(`^\\s*(export\\s+)?${name}\\s*=\\s*'`, "m").test(text);
  const expanded = (name: string, outer: readonly string[]): string | undefined => {
    const value = variables[name];
    if (value === undefined || isLiteral(name) || outer.includes(name)) return value;
    return value.replace(REFERENCE, (written, other: string, fallback?: string) => {
      const found = Object.hasOwn(process.env, other) ? process.env[other] : expanded(other, [...outer, name]);
      return (found || (fallback ?? found)) ?? written;
    });
  };
  return Object.fromEntries(
    Object.entries(variables).map(([name, value]) => [
      name,
      NAMES_A_SERVER.test(name) ? (expanded(name, []) as string) : value,
    ]),
  );
}

/** Adds a `.env` file's variables to the environment. Those that are set already win. */
export function loadEnvFile(path: string): void {
  endEnvPreview();
  for (const [name, value] of Object.entries(readEnvFile(path))) process.env[name] ??= value;
}

let restoreEnv: (() => void) | undefined;

/**
 * Lets code that runs before the configuration is needed, such as a model's static fields, see a `.env` file.
 * `process.env` only inherits the values, so a program that loads another file with dotenv still overrides them.
 */
export function previewEnvFile(path: string): void {
  const { env } = process;
  const prototype = Object.getPrototypeOf(env) as object | null;
  try {
    const variables = Object.entries(readEnvFile(path));
    if (variables.length === 0) return;
    const seen = new Map<string, string>();
    const inherited = variables.map(([name, value]): [string, PropertyDescriptor] => [
      name,
      { configurable: true, get: () => seen.set(name, value).get(name), set() {} },
    ]);
    Object.setPrototypeOf(env, Object.create(prototype, Object.fromEntries(inherited)));
    restoreEnv = () => {
      Object.setPrototypeOf(env, prototype);
      // A program that found a variable set has not given it a default of its own.
      for (const [name, value] of seen) env[name] ??= value;
    };
  } catch {
    // The file may never be needed. If it is, loading it reports what is wrong.
  }
}

export function endEnvPreview(): void {
  restoreEnv?.();
  restoreEnv = undefined;
}
