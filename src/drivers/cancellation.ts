import { AsyncLocalStorage } from "node:async_hooks";
import { sleep } from "../builtins.js";
import { AbortError, EloquentError, QueryError } from "../errors.js";

// Timeouts and abort signals. They travel with the async context, so they reach every statement that one call sends.

/** What may stop a statement. */
export interface Cancellation {
  /** Milliseconds for each statement, in place of the connection's `queryTimeout`. Infinity means no limit. */
  readonly timeout?: number;
  readonly signals: readonly AbortSignal[];
}

/** How a running statement is stopped. */
export interface StopHandlers {
  /** The connection, for messages. */
  readonly where: string;
  /** Asks the server to stop it. Absent for a statement that must not be stopped half way, such as COMMIT. */
  cancel?(): Promise<void>;
  /** Whether an error is the server's answer to `cancel`. */
  isCancelled?(error: unknown): boolean;
  /** Gives up on a server that does not answer. */
  abandon(): void;
  /** A write that finished although it was told to stop has to be reported as done. */
  readonly isWrite: boolean;
}

/** How long the server has to confirm that it stopped a statement. That may take a new connection. */
const GRACE = 2000;
/** A request that overtakes its statement has no effect, so it is repeated. */
const CANCEL_INTERVAL = 200;

const context = new AsyncLocalStorage<Cancellation>();

export const NO_TIMEOUT: Cancellation = { timeout: Number.POSITIVE_INFINITY, signals: [] };

export function currentCancellation(): Cancellation | undefined {
  return context.getStore();
}

/** Runs work under a timeout and signals, beside the signals that are in force already. */
export function withCancellation<T>(own: Cancellation | undefined, work: () => T): T {
  if (!own) return work();
  const outer = context.getStore();
  return context.run(
    outer ? { timeout: own.timeout ?? outer.timeout, signals: [...outer.signals, ...own.signals] } : own,
    work,
  );
}

/** For work that several callers share, which no one of them may stop. */
export function withoutCancellation<T>(work: () => T): T {
  return context.getStore() ? context.run({ signals: [] }, work) : work();
}

/** What applies to a statement that is sent now. Undefined when nothing does, as for most. */
export function cancellationFor(queryTimeout: number | undefined): Cancellation | undefined {
  const current = context.getStore();
  const wanted = current?.timeout ?? queryTimeout;
  const timeout = wanted === Number.POSITIVE_INFINITY ? undefined : wanted;
  return timeout || current?.signals.length ? { timeout, signals: current?.signals ?? [] } : undefined;
}

function abortError({ reason }: AbortSignal, detail = ""): EloquentError {
  // A lost lock stops its holder's queries with an error of its own.
  if (reason instanceof EloquentError && !detail) return reason;
  return new AbortError(`The query was aborted by its signal.${detail}`, { cause: reason });
}

export function throwIfAborted(cancellation: Cancellation | undefined = context.getStore()): void {
  const signal = cancellation?.signals.find(({ aborted }) => aborted);
  if (signal) throw abortError(signal);
}

// One listener for each signal, since Node warns of a leak when many statements listen to the same one.
const listeners = new WeakMap<AbortSignal, Set<(signal: AbortSignal) => void>>();

function onAbort(signals: readonly AbortSignal[], listener: (signal: AbortSignal) => void): () => void {
  for (const signal of signals) {
    if (!listeners.has(signal)) {
      const own = new Set<(signal: AbortSignal) => void>();
      listeners.set(signal, own);
      signal.addEventListener("abort", () => [...own].map((one) => one(signal)), { once: true });
    }
    listeners.get(signal)?.add(listener);
  }
  return () => {
    for (const signal of signals) listeners.get(signal)?.delete(listener);
  };
}

/** Waits, unless a current signal aborts first. `discard` gets a result that came too late. */
export function abortable<T>(waiting: Promise<T>, discard?: (result: T) => void): Promise<T> {
  const signals = context.getStore()?.signals;
  if (!signals?.length) return waiting;
  return new Promise((resolve, reject) => {
    let isAborted = false;
    const abort = (signal: AbortSignal): void => {
      isAborted = true;
      reject(abortError(signal));
    };
    const stopListening = onAbort(signals, abort);
    const aborted = signals.find((signal) => signal.aborted);
    if (aborted) abort(aborted);
    waiting.then((result) => (isAborted ? discard?.(result) : resolve(result)), reject).finally(stopListening);
  });
}

function stoppedError(where: string, signal: AbortSignal | undefined, unanswered?: { isWrite: boolean }): Error {
  const detail = unanswered
    ? ` No answer came from the server.${unanswered.isWrite ? " A write may still take effect." : ""}`
    : "";
  if (signal) return abortError(signal, detail);
  return new QueryError(`A statement on ${where} ran past its queryTimeout or timeout().${detail}`, {
    code: "QUERY_TIMEOUT",
  });
}

/** Runs a statement. When its time is up or a signal aborts, it stops it on the server and waits to hear the outcome. */
export async function cancellable<T>(
  start: () => Promise<T>,
  cancellation: Cancellation,
  handlers: StopHandlers,
): Promise<T> {
  throwIfAborted(cancellation);
  let isSettled = false;
  const outcome = Promise.allSettled([start()]).then(([result]) => {
    isSettled = true;
    return result;
  });
  let interrupt: (signal?: AbortSignal) => void = () => {};
  const interrupted = new Promise<{ status: "interrupted"; signal?: AbortSignal }>((resolve) => {
    interrupt = (signal) => resolve({ status: "interrupted", signal });
  });
  const timer = cancellation.timeout === undefined ? undefined : setTimeout(interrupt, cancellation.timeout);
  const stopListening = onAbort(cancellation.signals, interrupt);
  const first = await Promise.race([outcome, interrupted]);
  clearTimeout(timer);
  stopListening();
  if (first.status === "fulfilled") return first.value;
  if (first.status === "rejected") throw first.reason;

  // This ends only once no request is under way, as a late one would stop the connection's next statement.
  let hasGivenUp = false;
  const cancelling = (async () => {
    while (!isSettled && !hasGivenUp) {
      await handlers.cancel?.().catch(() => {});
      await Promise.race([outcome, sleep(CANCEL_INTERVAL)]);
    }
  })();
  let grace: NodeJS.Timeout | undefined;
  const givingUp = new Promise<void>((resolve) => {
    grace = setTimeout(() => {
      hasGivenUp = true;
      resolve();
    }, GRACE);
  });
  await Promise.race([cancelling, givingUp]);
  clearTimeout(grace);
  const last = isSettled ? await outcome : undefined;
  if (hasGivenUp) handlers.abandon();
  if (!last) throw stoppedError(handlers.where, first.signal, handlers);
  if (last.status === "rejected" && !handlers.isCancelled?.(last.reason)) throw last.reason;
  if (last.status === "fulfilled" && handlers.isWrite) return last.value;
  throw stoppedError(handlers.where, first.signal);
}
