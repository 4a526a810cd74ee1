import { dirname, join } from "node:path";
import { fs } from "./builtins.js";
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

/** In an application's bundle, what loads the packages that are in it. It gives undefined for any other. */
let loadBundled: ((name: string) => unknown) | undefined;

export function useBundledPackages(load: (name: string) => unknown): void {
  loadBundled = load;
}

function requireFrom(file: string): NodeJS.Require {
  return process.getBuiltinModule("node:module").createRequire(file);
}

/** The `require` that finds a package. A linked or bundled copy of the ORM finds the application's only from the working directory. */
function finderOf(name: string): NodeJS.Require | undefined {
  // In a CommonJS bundle, import.meta is empty.
  return [import.meta.url, join(process.cwd(), "index.js")]
    .filter(Boolean)
    .map(requireFrom)
    .find((load) => {
      try {
        return Boolean(load.resolve(name));
      } catch {
        return false;
      }
    });
}

export function isInstalled(name: string): boolean {
  return finderOf(name) !== undefined;
}

/** Whether a package is installed in this version or a later one. False in a bundle, where that cannot be known. */
export function hasVersion(name: string, least: string): boolean {
  const entry = finderOf(name)?.resolve(name);
  const version = entry && installedVersion(name, entry);
  return Boolean(version && version.localeCompare(least, "en", { numeric: true }) >= 0);
}

/** Undefined if it is neither installed nor bundled. */
export function optionalPackage<T>(name: string): T | undefined {
  const load = finderOf(name);
  if (!load && !loadBundled) return undefined;
  if (load) checkVersion(name, load.resolve(name));
  // In an ES module bundle, CommonJS packages reach Node's own modules only through a global `require`.
  else globalThis.require ??= requireFrom(join(process.cwd(), "index.js"));
  try {
    return (load ?? loadBundled)?.(name) as T | undefined;
  } catch (cause) {
    const reason = messageOf(cause).split("\n")[0];
    throw new ConfigurationError(`The package "${name}" failed to load (${reason}). Run: npm rebuild ${name}`, {
      cause,
    });
  }
}

/** Loads a package on first use, so that importing the ORM costs nothing for features that go unused. */
export function loadPackage<T>(name: string, purpose: string, install: string = name): T {
  const loaded = optionalPackage<T>(name);
  if (loaded) return loaded;
  throw new ConfigurationError(`${purpose} needs the package "${name}". Run: npm install ${install}`);
}
