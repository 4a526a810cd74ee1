import { ignoredArgument, type Signature } from "../arguments.js";

// Format 1 dropped the arguments that a Blueprint method did not take. A migration that ran with some was recorded
// without them, so it has to be readable both ways.

/** How a migration's extra arguments are treated while it is recorded, and what was found. */
export interface Reading {
  readonly dropsExtras: boolean;
  hasExtras?: boolean;
  /** Why it cannot run as it is written. */
  refusal?: string;
}

let reading: Reading = { dropsExtras: false };

export function whileReading<T>(own: Reading, work: () => T): T {
  const outer = reading;
  reading = own;
  try {
    return work();
  } finally {
    reading = outer;
  }
}

/** `signatures` are those of format 1. `added` says how many arguments each method has gained since. */
export function watchExtraArguments(
  prototype: object,
  signatures: Readonly<Record<string, Signature>>,
  added: Readonly<Record<string, number>> = {},
): void {
  for (const [name, signature] of Object.entries(signatures)) {
    const method = Reflect.get(prototype, name) as (...args: unknown[]) => unknown;
    const [formerCount, ...names] = signature;
    const gained = added[name] ?? 0;
    function watched(this: unknown, ...args: unknown[]): unknown {
      const ignored = ignoredArgument(args, [formerCount + gained, ...names.slice(gained)]);
      if (ignoredArgument(args, signature)) reading.hasExtras = true;
      if (ignored) reading.refusal ??= `${name}() does not take ${ignored}.`;
      return method.apply(this, args.slice(0, formerCount + (reading.dropsExtras ? 0 : gained)));
    }
    Object.defineProperty(prototype, name, { value: watched, writable: true, configurable: true });
  }
}
