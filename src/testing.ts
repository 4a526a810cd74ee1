/** @module eloquent-ts/testing */

import { type Runner, useRunner } from "./testing/runner.js";

// The entry for `import`. Vitest's hooks need not be globals, and it cannot be required.

export * from "./testing/index.js";

declare module "vitest" {
  interface Matchers {
    /**
     * Passes if both models stand for the same row, whichever of them has been changed since.
     *
     * @example
     * expect(await post.author()).toBeModel(user);
     */
    toBeModel(expected: { readonly "~model": true }): void;
  }
}

// A program that a vitest test has started inherits the variable, but not the worker.
if (process.env.VITEST && "__vitest_worker__" in globalThis) useRunner((await import("vitest")) as unknown as Runner);
