import { AsyncLocalStorage } from "node:async_hooks";
import { tracingChannel } from "node:diagnostics_channel";
import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import { EloquentError, onQuery, type QueryEvent, type ReadEvent } from "../index.js";
import { findAddress } from "./address.js";
import { planLines } from "./plans.js";
import type { Statement } from "./protocol.js";

/** The options of `reportQueries`. */
export interface ReportOptions {
  /** Sends the bound values too. They are your users' data. */
  bindings?: boolean;
}

const SEND_AFTER = 100;
const LOOK_AGAIN_AFTER = 1000;
const MAX_WAITING = 2000;
const MAX_PLANS = 500;

/** A read in progress. Those of its eager loads share its `statements`, which wait for the outermost to end. */
interface Read {
  readonly event: ReadEvent;
  readonly started: number;
  readonly statements: [ReadEvent, QueryEvent, at: number][];
  readonly isOutermost: boolean;
  hasEnded: boolean;
}

const OWN_FOLDER = new URL("..", import.meta.url).pathname;

/** The first line on the stack that is the application's own. V8 follows the awaits, so it is there once a statement has ended. */
function callingLine(): string | undefined {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 60;
  const { stack = "" } = new Error();
  Error.stackTraceLimit = limit;
  const frames = [...stack.matchAll(/^ +at (?:.*\()?(?:async )?((?:file:\/\/|\/|[A-Z]:\\).*?):(\d+):\d+\)?$/gm)];
  // In a bundle, the package and the application are one file.
  const frame = frames.find(([, file = ""]) => !/[\\/]node_modules[\\/]/.test(file) && !file.includes(OWN_FOLDER));
  if (!frame?.[1]) return undefined;
  return `${relative(".", frame[1].startsWith("file:") ? fileURLToPath(frame[1]) : frame[1])}:${frame[2]}`;
}

class Reporter {
  readonly reads = new AsyncLocalStorage<Read | "muted" | undefined>();
  private readonly byEvent = new WeakMap<ReadEvent, Read>();
  /** Runs work outside the application's transactions. */
  private readonly detached = AsyncLocalStorage.snapshot();
  private readonly plans = new Map<string, Promise<string[] | undefined>>();
  private waiting: Promise<Statement>[] = [];
  private url: string | undefined;
  private lookedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly options: ReportOptions) {}

  private get hasStudio(): boolean {
    if (performance.now() - this.lookedAt > LOOK_AGAIN_AFTER) {
      this.url = findAddress(process.cwd());
      this.lookedAt = performance.now();
    }
    return this.url !== undefined;
  }

  private get current(): Read | undefined {
    const read = this.reads.getStore();
    return typeof read === "object" && !read.hasEnded ? read : undefined;
  }

  readStarted(event: ReadEvent): Read | undefined {
    if (!this.hasStudio) return undefined;
    const outer = this.current;
    const read = {
      event,
      started: performance.now(),
      statements: outer?.statements ?? [],
      isOutermost: !outer,
      hasEnded: false,
    };
    this.byEvent.set(event, read);
    return read;
  }

  readEnded(event: ReadEvent): void {
    const read = this.byEvent.get(event);
    if (!read) return;
    read.hasEnded = true;
    if (!read.isOutermost) return;
    const caller = callingLine();
    const sent = new Set<string>();
    for (const [own, statement, at] of read.statements.splice(0)) {
      this.report(statement, caller, own, { at, isResent: sent.has(statement.sql) });
      sent.add(statement.sql);
    }
    if (event.cache !== "hit") return;
    const { connection, sql = "" } = event;
    this.report(
      { connection, sql, duration: performance.now() - read.started, bindings: [], replica: false },
      caller,
      event,
    );
  }

  statementEnded(statement: QueryEvent): void {
    if (this.reads.getStore() === "muted" || !this.hasStudio) return;
    const read = this.current;
    if (read) read.statements.push([read.event, statement, Date.now()]);
    else this.report(statement, callingLine());
  }

  /** Each statement is explained once. */
  private planOf(read: ReadEvent, sql: string): Promise<string[] | undefined> | undefined {
    if (sql !== read.sql) return undefined;
    // On MongoDB the text names only the collection and the command, which many plans share.
    const key = sql.includes(" ") ? `${read.connection} ${sql}` : undefined;
    const explain = (): Promise<string[] | undefined> =>
      this.reads.run("muted", () => read.explain().then(planLines, () => undefined));
    const plan = (key && this.plans.get(key)) || this.detached(explain);
    if (this.plans.size >= MAX_PLANS) this.plans.clear();
    if (key) this.plans.set(key, plan);
    return plan;
  }

  private report(
    { connection, sql, duration, bindings, error }: QueryEvent,
    caller: string | undefined,
    read?: ReadEvent,
    { at, isResent }: Pick<Statement, "at" | "isResent"> = { at: Date.now() },
  ): void {
    if (this.waiting.length >= MAX_WAITING) return;
    const statement: Statement = {
      process: process.pid,
      at,
      connection,
      sql: sql.slice(0, 10_000),
      duration,
      caller,
      model: read?.model,
      relation: read?.relation,
      isResent,
      cache: read?.cache && sql === read.sql ? read.cache : undefined,
      bindings: this.options.bindings
        ? bindings.slice(0, 100).map((value) => inspect(value, { depth: 8 }).slice(0, 1000))
        : undefined,
      error: error === undefined ? undefined : error instanceof EloquentError ? error.code : "ERROR",
    };
    const planning = read && error === undefined && read.cache !== "hit" ? this.planOf(read, sql) : undefined;
    this.waiting.push(Promise.resolve(planning).then((plan) => ({ ...statement, plan })));
    if (this.waiting.length === 1) this.detached(() => setTimeout(() => void this.send(), SEND_AFTER));
  }

  private async send(): Promise<void> {
    const body = JSON.stringify(await Promise.all(this.waiting.splice(0)));
    if (!this.url) return;
    const headers = { "content-type": "application/json" };
    // The application must not notice a studio that has stopped.
    await fetch(this.url, { method: "POST", headers, body, signal: AbortSignal.timeout(2000) })
      .then((response) => response.text())
      .catch(() => {});
  }
}

/**
 * Shows this process's statements in `eloquent studio`, whenever that runs in the same project. It gives a function that
 * stops it.
 *
 * @example
 * if (process.env.NODE_ENV !== "production") reportQueries();
 */
export function reportQueries(options: ReportOptions = {}): () => void {
  const reporter = new Reporter(options);
  const { start, asyncEnd } = tracingChannel<unknown, ReadEvent>("eloquent-ts:read");
  const onEnd = (event: unknown): void => reporter.readEnded(event as ReadEvent);
  start.bindStore(reporter.reads, (event) => reporter.readStarted(event as ReadEvent));
  asyncEnd.subscribe(onEnd);
  const stop = onQuery((statement) => reporter.statementEnded(statement));
  return () => {
    stop();
    start.unbindStore(reporter.reads);
    asyncEnd.unsubscribe(onEnd);
  };
}
