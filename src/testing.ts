import { afterEach, beforeEach, expect } from "vitest";
import { connectionNamed } from "./connection/registry.js";
import { markRolledBack } from "./connection/transact.js";
import { TransactionContext } from "./connection/transaction-context.js";
import type { QueryEvent } from "./drivers/tracer.js";
import { onQuery } from "./drivers/tracer.js";
import { ActiveRecord } from "./model/record.js";
import { show } from "./schema/naming.js";

export { type DriverCheck, driverChecks } from "./conformance.js";
export { useTestConnections } from "./connection/settings.js";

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

function describeValue(value: unknown): string {
  if (!(value instanceof ActiveRecord)) return `${show(value)}, which is no model`;
  return value.exists ? `${value.constructor.name} ${value.getKey()}` : `an unsaved ${value.constructor.name}`;
}

expect.extend({
  toBeModel(received: unknown, expected: unknown) {
    if (!(expected instanceof ActiveRecord)) throw new TypeError(`toBeModel() was given ${describeValue(expected)}.`);
    const pass = received instanceof ActiveRecord && received.is(expected);
    return {
      pass,
      message: () =>
        `Expected ${pass ? "another model than " : ""}${describeValue(expected)}, and got ${describeValue(received)}.`,
    };
  },
});

/**
 * Runs each test of the current file or suite in a transaction that is then rolled back. Every query joins it,
 * also those of a server that the test calls, so such tests cannot be `concurrent`.
 */
export function useTransactions(...connections: string[]): void {
  const names = connections.length > 0 ? connections : [undefined];
  beforeEach(async () => {
    for (const connection of names.map(connectionNamed)) {
      connection.testTransaction = new TransactionContext(
        connection.name,
        await connection.driver.begin({}),
        undefined,
        connection.acquireTimeout,
      );
    }
  });
  afterEach(async () => {
    for (const connection of names.map(connectionNamed)) {
      const { testTransaction } = connection;
      if (!testTransaction) continue;
      markRolledBack(testTransaction);
      await (testTransaction.savepoint ? testTransaction.waitForSavepoint() : testTransaction.idle())?.catch(() => {});
      await testTransaction.session.rollback();
      connection.testTransaction = undefined;
    }
  });
}

/** Runs work, and gives the statements that were sent meanwhile. */
export async function recordQueries(work: () => unknown): Promise<QueryEvent[]> {
  const events: QueryEvent[] = [];
  const stop = onQuery((event) => events.push(event));
  try {
    await work();
    return events;
  } finally {
    stop();
  }
}

/** Runs work, and gives the number of statements that were sent meanwhile. */
export async function countQueries(work: () => unknown): Promise<number> {
  return (await recordQueries(work)).length;
}
