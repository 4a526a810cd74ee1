import "./runner.js";

export { useTestConnections } from "../connection/settings.js";
export {
  assertDatabaseCount,
  assertDatabaseHas,
  assertDatabaseMissing,
  countQueries,
  recordQueries,
} from "./assertions.js";
export { type DriverCheck, driverChecks } from "./conformance.js";
export { useTransactions } from "./transactions.js";

declare global {
  namespace jest {
    interface Matchers<R> {
      /** Passes if both models stand for the same row, whichever of them has been changed since. */
      toBeModel(expected: { readonly "~model": true }): void;
    }
  }
}
