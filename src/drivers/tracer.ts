import { messageOf, warn } from "../errors.js";
import type { Table } from "./ast.js";
import type { Statement, Tracer } from "./driver.js";
import { inSpan, isTracing, type TracedServer } from "./spans.js";

/** One finished statement. */
export interface QueryEvent {
  readonly connection: string;
  /** The SQL, or on MongoDB the collection and command. */
  readonly sql: string;
  readonly bindings: readonly unknown[];
  /** Milliseconds. */
  readonly duration: number;
  readonly replica: boolean;
  readonly error?: unknown;
}

const listeners = new Set<(event: QueryEvent) => unknown>();

/** Reports each statement when it ends. Returns a function that stops the reports. */
export function onQuery(listener: (event: QueryEvent) => unknown): () => void {
  const own = (event: QueryEvent): unknown => listener(event);
  listeners.add(own);
  return () => void listeners.delete(own);
}

function report(event: QueryEvent): void {
  for (const listener of listeners) {
    try {
      listener(event);
    } catch (error) {
      // The statement has run, so its caller must not be told that it failed.
      warn(`An onQuery listener threw: ${messageOf(error)}`);
    }
  }
}

export function tracerFor(connection: string, replica: boolean, server: TracedServer): Tracer {
  const channel = process.getBuiltinModule("node:diagnostics_channel").tracingChannel("eloquent-ts:query");
  return {
    get active() {
      return (
        listeners.size > 0 ||
        channel.start.hasSubscribers ||
        channel.asyncEnd.hasSubscribers ||
        channel.error.hasSubscribers ||
        isTracing()
      );
    },
    async trace<T>({ sql, bindings }: Statement, send: () => Promise<T>, table?: Table): Promise<T> {
      const run = isTracing() ? (): Promise<T> => inSpan(server, sql, table?.name, send) : send;
      const start = performance.now();
      let error: unknown;
      try {
        return await (channel.tracePromise(run, { connection, sql, bindings, replica }) as unknown as Promise<T>);
      } catch (thrown) {
        error = thrown;
        throw thrown;
      } finally {
        report({
          connection,
          sql,
          bindings,
          replica,
          duration: performance.now() - start,
          ...(error ? { error } : {}),
        });
      }
    },
  };
}
