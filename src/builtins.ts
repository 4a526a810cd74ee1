// Node's own modules, loaded so that an import of the package pays little for them.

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
