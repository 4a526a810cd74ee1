import { connectionNamed } from "../connection/registry.js";
import { markRolledBack } from "../connection/transact.js";
import { TransactionContext } from "../connection/transaction-context.js";
import { currentRunner } from "./runner.js";

/**
 * Runs each test of the current file or suite in a transaction that is then rolled back. Every query joins it,
 * also those of a server that the test calls, so such tests cannot be `concurrent`.
 */
export function useTransactions(...connections: string[]): void {
  const names = connections.length > 0 ? connections : [undefined];
  const { beforeEach, afterEach } = currentRunner();
  // node:test runs the hooks around a subtest too, inside those of its parent.
  let depth = 0;
  beforeEach(async () => {
    if (depth++ > 0) return;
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
    depth = Math.max(0, depth - 1);
    if (depth > 0) return;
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
