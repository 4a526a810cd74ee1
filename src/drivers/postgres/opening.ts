import type Pg from "pg";

/** The part of a query that the client calls, as it does for pg-cursor. */
interface Exchange {
  submit(connection: Pg.Connection): void;
  handleCommandComplete(message: unknown, connection: Pg.Connection): void;
}

/**
 * Makes a query that is named or has values carry a BEGIN ahead of it, in the same round trip. No Sync stands between the two,
 * so if the BEGIN fails the server skips the query, which therefore never runs outside the transaction.
 */
export function withOpening(query: Pg.Query, opening: string, onOpened: () => void): Pg.Query {
  const exchange = query as unknown as Exchange;
  const { submit, handleCommandComplete } = exchange;
  exchange.submit = (connection) => {
    connection.stream.cork();
    try {
      connection.parse({ name: "", text: opening, types: [] }, true);
      connection.bind({}, true);
      connection.execute({}, true);
      return submit.call(query, connection);
    } finally {
      connection.stream.uncork();
    }
  };
  exchange.handleCommandComplete = () => {
    exchange.handleCommandComplete = handleCommandComplete;
    onOpened();
  };
  return query;
}
