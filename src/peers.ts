import { dirname, join } from "node:path";
import { ConfigurationError, messageOf } from "./errors.js";

/** The clients' ranges, as package.json has them. */
export const CLIENT_VERSIONS: Readonly<Record<string, string>> = {
  ioredis: ">=5",
  mongodb: ">=6",
  mysql2: "^3.11",
  pg: "^8.11",
  postgres: ">=3.4",
  sqlite3: ">=5.1",
};

/** Some packages do not export their package.json, so it is looked for above their entry. */
function installedVersion(name: string, entry: string): string | undefined {
  for (let folder = dirname(entry); folder !== dirname(folder); folder = dirname(folder)) {
    const file = join(folder, "package.json");
    const found = fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, "utf8")) : undefined;
    if (found?.name) return found.name === name ? found.version : undefined;
  }
  return undefined;
}

function checkVersion(name: string, entry: string): void {
  const range = CLIENT_VERSIONS[name];
  const version = range && installedVersion(name, entry);
  if (!range || !version) return;
  const numbers = (text: string): number[] => (text.match(/\d+/g) ?? []).map(Number);
  const [[major = 0, minor = 0], [leastMajor = 0, leastMinor = 0]] = [numbers(version), numbers(range)];
  if (major === leastMajor ? minor >= leastMinor : major > leastMajor && !range.startsWith("^")) return;
  throw new ConfigurationError(
    `${name} ${version} is installed, and eloquent-ts needs ${name} ${range}. Run: npm install "${name}@${range}"`,
  );
}

/** Loads a package on first use, so that importing the ORM costs nothing for features that go unused. */
export function loadPackage<T>(name: string, purpose: string, install: string = name): T {
  const { createRequire } = process.getBuiltinModule("node:module");
  // A linked or bundled copy of the ORM finds the application's packages only from the working directory.
  for (const load of [createRequire(import.meta.url), createRequire(join(process.cwd(), "index.js"))]) {
    let entry: string;
    try {
      entry = load.resolve(name);
    } catch {
      continue;
    }
    checkVersion(name, entry);
    try {
      return load(name) as T;
    } catch (cause) {
      const reason = messageOf(cause).split("\n")[0];
      throw new ConfigurationError(`The package "${name}" failed to load (${reason}). Run: npm rebuild ${name}`, {
        cause,
      });
    }
  }
  throw new ConfigurationError(`${purpose} needs the package "${name}". Run: npm install ${install}`);
}

export function lazy<T>(create: () => T): () => T {
  let value: T | undefined;
  return () => {
    value ??= create();
    return value;
  };
}

/** Importing `node:fs` would also load all of the streams. */
export const fs = process.getBuiltinModule("node:fs");

/** `node:crypto` takes milliseconds to start, and many programs never need it. */
export const crypto = lazy(() => process.getBuiltinModule("node:crypto"));

export function sleep(milliseconds: number): Promise<void> {
  return process.getBuiltinModule("node:timers/promises").setTimeout(milliseconds);
}

export function digest(text: string): string {
  return crypto().hash("sha256", text, "hex");
}
