import { ActiveRecord } from "../model/record.js";
import { show } from "../schema/naming.js";

/** What the helpers need of a test runner. */
export interface Runner {
  beforeEach(hook: () => Promise<void>): unknown;
  afterEach(hook: () => Promise<void>): unknown;
  readonly expect?: { extend?(matchers: Record<string, (received: never, expected: never) => unknown>): void };
}

function describeValue(value: unknown): string {
  if (!(value instanceof ActiveRecord)) return `${show(value)}, which is no model`;
  return value.exists ? `${value.constructor.name} ${value.getKey()}` : `an unsaved ${value.constructor.name}`;
}

function toBeModel(received: unknown, expected: unknown): { pass: boolean; message(): string } {
  if (!(expected instanceof ActiveRecord)) throw new TypeError(`toBeModel() was given ${describeValue(expected)}.`);
  const pass = received instanceof ActiveRecord && received.is(expected);
  return {
    pass,
    message: () =>
      `Expected ${pass ? "another model than " : ""}${describeValue(expected)}, and got ${describeValue(received)}.`,
  };
}

let chosen: Runner | undefined;

export function useRunner(runner: Runner): void {
  chosen = runner;
  runner.expect?.extend?.({ toBeModel });
}

/** The runner of the current tests. One that is neither vitest nor in the globals, as Jest is, is taken to be Node's own. */
export function currentRunner(): Runner {
  return chosen ?? (process.getBuiltinModule("node:test") as Runner);
}

if ("beforeEach" in globalThis) useRunner(globalThis as unknown as Runner);
