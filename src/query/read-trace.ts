import { lazy } from "../builtins.js";
import type { CachedRead } from "../cache/query-cache.js";
import { logicalName } from "../connection/settings.js";
import type { Select } from "../drivers/ast.js";
import type { Values } from "../schema/data.js";
import type { QueryState } from "./state.js";

/** One read, as the tracing channel `eloquent-ts:read` gives it. It is complete at `asyncEnd`. */
export interface ReadEvent {
  readonly connection: string;
  /** The model, or else the table. */
  readonly model: string;
  /** Set when it reads a relation for one parent. */
  readonly relation: { readonly model: string; readonly name: string } | undefined;
  /** Its own statement, also when the cache has answered. Undefined if it failed before it had one. */
  readonly sql: string | undefined;
  /** Undefined for a read that is not cached. */
  readonly cache: "hit" | "miss" | undefined;
  /** Asks the database for the plan of that statement. */
  explain(): Promise<Values[]>;
}

const channel = lazy(() => process.getBuiltinModule("node:diagnostics_channel").tracingChannel("eloquent-ts:read"));

export function isReadTraced(): boolean {
  return channel().start.hasSubscribers || channel().asyncEnd.hasSubscribers;
}

export class ReadTrace implements ReadEvent {
  readonly connection: string;
  readonly model: string;
  readonly relation: ReadEvent["relation"];
  readonly #state: QueryState;
  #query: Select | undefined;
  #cachedRead: CachedRead | undefined;

  constructor(state: QueryState) {
    this.#state = state;
    this.connection = state.source.table.rows ? "memory" : logicalName(state.source.connectionName);
    this.model = state.source.label;
    this.relation = state.relation?.lazyLoad;
  }

  get sql(): string | undefined {
    return this.#query && this.#state.source.connection.driver.compile(this.#query).sql;
  }

  get cache(): ReadEvent["cache"] {
    return this.#cachedRead?.outcome;
  }

  async explain(): Promise<Values[]> {
    return this.#query ? this.#state.source.connection.explain(this.#query) : [];
  }

  start(query: Select, cachedRead: CachedRead | undefined): void {
    this.#query = query;
    this.#cachedRead = cachedRead;
  }

  around<T>(read: () => Promise<T>): Promise<T> {
    return channel().tracePromise(read, this) as unknown as Promise<T>;
  }
}
