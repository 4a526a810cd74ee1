import type { Keys } from "../connection/change-log.js";
import { checkSettings } from "../connection/config.js";
import type { Connection } from "../connection/connection.js";
import type { Row } from "../drivers/ast.js";
import { throwIfAborted } from "../drivers/cancellation.js";
import { InvalidQueryError, isTransient, messageOf, TransactionError, warn } from "../errors.js";
import type { ModelState } from "../model/queries.js";
import { identityOf } from "../schema/data.js";
import { backoff, detached, feedOf, outsideTransactions, type Subscriber } from "./feed.js";
import { type Change, LiveView } from "./live-view.js";

/** The options of `watch`. */
export interface WatchOptions {
  /** Reports the rows that the query holds at the start as added, so that the changes alone build the whole view. */
  initial?: boolean;
  /** Hears of a listener's error, and of one that ends the watch. Default: a process warning. */
  onError?: (error: unknown) => void;
}

/** A live query. Iterate it with `for await`; leaving that loop closes it. */
export interface Watcher<M> extends AsyncIterable<Change<M>> {
  /** True after `close()`, after an error that will not pass, and once its connection is closed. */
  readonly isClosed: boolean;
  /** Ends it. No change is reported afterwards. */
  close(): Promise<void>;
}

/** A promise that it returns is awaited before the next change. */
export type ChangeListener<M> = (change: Change<M>) => unknown;

/** Past this many rows to read again, all of them are. */
const MAX_PENDING = 10_000;
/** How many changes wait for a loop. Later ones are not read until there is room. */
const MAX_QUEUED = 1000;

/** A change only marks rows as pending. They are read when the listener is ready, so a slow one gets fewer, newer changes. */
class QueryWatcher implements Watcher<object> {
  isClosed = false;
  private readonly view: LiveView;
  private readonly connection: Connection;
  private readonly subscriber: Subscriber;
  private pending: Map<string, Row> | "all" = new Map();
  /** For a loop. It is undefined while there is only a listener. */
  private queue: Change<object>[] | undefined;
  private failure: { readonly error: unknown } | undefined;
  private waiting: (() => void)[] = [];
  private readonly abort = (): void => void this.close();

  constructor(
    private readonly state: ModelState,
    private readonly listener: ChangeListener<object> | undefined,
    private readonly options: WatchOptions,
  ) {
    this.view = new LiveView(state);
    this.connection = state.source.connection;
    this.queue = listener ? undefined : [];
    this.subscriber = {
      tables: this.view.tables,
      notify: (table, keys) => this.notify(table, keys),
      report: (error) => this.report(error),
      close: () => this.close(),
    };
  }

  /** It listens before it reads, so that no change falls between the two. */
  async start(): Promise<void> {
    const { initial } = this.options;
    try {
      await feedOf(this.connection).subscribe(this.subscriber);
      if (!initial) for await (const _ of this.view.refresh(undefined, false));
      throwIfAborted(this.state.cancellation);
    } catch (error) {
      await this.close();
      throw error;
    }
    for (const signal of this.state.cancellation?.signals ?? []) signal.addEventListener("abort", this.abort);
    if (initial) this.pending = "all";
    // The rest of the caller's context stays, for the scopes of its relations.
    void detached(() => this.run());
  }

  private wake(): void {
    for (const resolve of this.waiting.splice(0)) resolve();
  }

  private async until(isReady: () => unknown): Promise<void> {
    while (!this.isClosed && !isReady()) await new Promise<void>((resolve) => this.waiting.push(resolve));
  }

  private notify(table: string | undefined, keys: Keys): void {
    if (table !== undefined && !this.view.tables.some(({ name }) => name === table)) return;
    const { pending } = this;
    const rows = table === undefined ? undefined : this.view.affectedBy(table, keys);
    if (!rows || pending === "all" || pending.size + rows.length > MAX_PENDING) this.pending = "all";
    else for (const key of rows) pending.set(identityOf(key), key);
    this.wake();
  }

  private report(error: unknown): void {
    const byDefault = (): void => warn(`A watch of ${this.state.source.label} met an error: ${messageOf(error)}`);
    (async () => (this.options.onError ?? byDefault)(error))().catch(byDefault);
  }

  private async deliver(change: Change<object>): Promise<void> {
    if (this.isClosed) return;
    try {
      await this.listener?.(change);
    } catch (error) {
      this.report(error);
    }
    const { queue } = this;
    if (!queue) return;
    await this.until(() => queue.length < MAX_QUEUED);
    queue.push(change);
    this.wake();
  }

  private async catchUp(): Promise<void> {
    const { pending } = this;
    this.pending = new Map();
    for await (const changes of this.view.refresh(pending === "all" ? undefined : [...pending.values()])) {
      for (const change of changes) await this.deliver(change);
      if (this.isClosed) return;
    }
  }

  private async run(): Promise<void> {
    for (let failures = 0; ; ) {
      await this.until(() => this.pending === "all" || this.pending.size > 0);
      if (this.isClosed) return;
      try {
        await this.catchUp();
        failures = 0;
      } catch (error) {
        if (!isTransient(error)) return this.fail(error);
        this.pending = "all";
        await this.pause(backoff(failures++));
      }
    }
  }

  private async pause(milliseconds: number): Promise<void> {
    let isOver = false;
    const timer = setTimeout(() => {
      isOver = true;
      this.wake();
    }, milliseconds);
    await this.until(() => isOver);
    clearTimeout(timer);
  }

  private async fail(error: unknown): Promise<void> {
    if (this.isClosed) return;
    this.failure = { error };
    const closing = this.close();
    if (!this.queue || this.options.onError) this.report(error);
    await closing;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.wake();
    for (const signal of this.state.cancellation?.signals ?? []) signal.removeEventListener("abort", this.abort);
    await feedOf(this.connection).unsubscribe(this.subscriber);
  }

  [Symbol.asyncIterator](): AsyncIterator<Change<object>> {
    this.queue ??= [];
    const changes = this.changesIn(this.queue);
    return {
      next: () => changes.next(),
      // A generator would not hear of this until the next change.
      return: () => this.close().then(() => changes.return(undefined)),
    };
  }

  private async *changesIn(queue: Change<object>[]): AsyncGenerator<Change<object>> {
    try {
      for (await this.until(() => queue.length); !this.isClosed; await this.until(() => queue.length)) {
        const change = queue.shift();
        this.wake();
        if (change) yield change;
      }
      if (this.failure) throw this.failure.error;
    } finally {
      await this.close();
    }
  }
}

export async function watch(state: ModelState, args: readonly unknown[]): Promise<Watcher<object>> {
  const [listener, options = {}] = typeof args[0] === "object" ? [undefined, ...args] : args;
  if ((listener !== undefined && typeof listener !== "function") || typeof options !== "object" || !options)
    throw new InvalidQueryError("watch() takes a function that hears of each change, options, or both.");
  checkSettings("watch()", options, ["initial", "onError"]);
  const watcher = new QueryWatcher(state, listener as ChangeListener<object> | undefined, options);
  const { connection } = state.source;
  if (connection.hasOneSession && connection.inTransaction && !connection.testTransaction)
    throw new TransactionError(
      `watch() reads what is committed, and on "${connection.name}" has to wait for the open transaction. Call it outside.`,
    );
  await outsideTransactions(() => watcher.start());
  return watcher;
}
