import { join } from "node:path";
import { ConfigurationError, messageOf } from "./errors.js";

/** Loads a package on first use, so that importing the ORM costs nothing for features that go unused. */
export function loadPackage<T>(name: string, purpose: string, install: string = name): T {
  const { createRequire } = process.getBuiltinModule("node:module");
  // A linked or bundled copy of the ORM finds the application's packages only from the working directory.
  for (const load of [createRequire(import.meta.url), createRequire(join(process.cwd(), "index.js"))]) {
    try {
      load.resolve(name);
    } catch {
      continue;
    }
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
