import type Mongo from "mongodb";
import { lazy } from "../../builtins.js";
import { EloquentError, messageOf, UnsupportedError } from "../../errors.js";
import { loadPackage } from "../../peers.js";
import type { Table } from "../ast.js";
import { cancellable, cancellationFor } from "../cancellation.js";
import { DEFAULT_ACQUIRE_TIMEOUT } from "../driver.js";
import { type Failure, splitUrl, toError } from "../failures.js";
import type { MongoOptions } from "../options.js";
import { Credentials } from "../server-settings.js";
import { clientOptions, unknownOption, withPassword } from "./url.js";

/** @internal */
export const mongodb = lazy(() => loadPackage<typeof Mongo>("mongodb", "MongoDB"));

// Shutdowns, elections and a failed sign-in.
const UNREACHABLE = new Set([6, 7, 18, 89, 91, 189, 9001, 10107, 11600, 11602, 13435, 13436]);

const FAILED_VALIDATION = 121;
const AUTHENTICATION_FAILED = 18;
// Past maxTimeMS, or killed.
const STOPPED = new Set([50, 237, 11601]);
// Past the lifetime of a transaction, or too large for the server's cache.
const TRANSACTION_LIMITS = new Set([290, 388]);

export function wasStopped(error: unknown): boolean {
  return error instanceof EloquentError && error.code === "QUERY_TIMEOUT";
}

function classify(error: unknown): Failure {
  const {
    code,
    name = "",
    errorLabels,
    keyPattern,
  } = (error ?? {}) as { code?: number; name?: string; errorLabels?: string[]; keyPattern?: object };
  const message = messageOf(error);
  if (code === 11000)
    return {
      kind: "unique",
      constraint: /index: (.*?) dup key/.exec(message)?.[1],
      columns: keyPattern && Object.keys(keyPattern),
    };
  const causes = `${name} ${(error as { errorResponse?: Error } | undefined)?.errorResponse?.name}`;
  if (
    UNREACHABLE.has(code ?? 0) ||
    /WriteConcern|Network|ServerSelection|Pool|Topology|NotConnected|ServerClosed|ClientClosed|WaitQueue|Parse|ExpiredSession/.test(
      causes,
    )
  )
    return { kind: "connection" };
  if (TRANSACTION_LIMITS.has(code ?? 0)) return { kind: "transactionLimit" };
  if (STOPPED.has(code ?? 0)) return { kind: "timeout" };
  if (code === 112 || errorLabels?.includes("TransientTransactionError")) return { kind: "retryable" };
  if (code === FAILED_VALIDATION || name.startsWith("BSON")) return { kind: "value" };
  return { kind: "other" };
}

/** Whether a command was cut off, as opposed to finding no server or connection in time. */
export function isInterruption(error: unknown): boolean {
  return classify(error).kind === "connection" && !/ServerSelection|WaitQueue/.test((error as Error).name);
}

/** @internal The official client, opened on first use and shared by a connection's drivers. */
export class MongoClient {
  readonly where: string;
  private readonly credentials: Credentials;
  private client: Mongo.MongoClient | undefined;
  private handle: Mongo.Db | undefined;
  private connecting: Promise<boolean> | undefined;
  private readonly collections = new Map<string, Mongo.Collection>();
  private running = 0;
  private onIdle: (() => void) | undefined;
  private readonly retired: Mongo.MongoClient[] = [];
  isConnected = false;
  isSharded = false;

  constructor(
    name: string,
    readonly options: MongoOptions,
  ) {
    this.where = `the connection "${name}" (${splitUrl(options.url ?? "").address})`;
    this.credentials = new Credentials(options, this.where);
  }

  private unreachable(error: unknown): EloquentError {
    return toError(error, { kind: "connection" }, { where: this.where, secrets: this.credentials.secrets });
  }

  private create(password: string | undefined): Mongo.MongoClient {
    const { options, where } = this;
    const url = password === undefined ? (options.url ?? "") : withPassword(options.url ?? "", password, where);
    try {
      return new (mongodb().MongoClient)(url, clientOptions(options, where));
    } catch (error) {
      throw unknownOption(error, url, where) ?? this.unreachable(error);
    }
  }

  get native(): Mongo.MongoClient {
    if (this.client) return this.client;
    const { password } = this.options;
    if (typeof password === "function")
      throw new UnsupportedError(
        `A native collection of ${this.where} needs a query first, which asks for its password.`,
      );
    this.client = this.create(password);
    return this.client;
  }

  get database(): Mongo.Db {
    this.handle ??= this.native.db(this.options.database, { readPreference: "primary" });
    return this.handle;
  }

  collection(name: string): Mongo.Collection {
    let collection = this.collections.get(name);
    if (!collection) {
      collection = this.database.collection(name);
      this.collections.set(name, collection);
    }
    return collection;
  }

  /** Connects, and says whether the deployment has transactions. */
  connect(): Promise<boolean> {
    this.connecting ??= (async () => {
      if (this.credentials.isRenewable) this.replace(this.create(await this.credentials.password()));
      await this.native.connect();
      const hello = await this.bounded(() => this.database.command({ hello: 1 }));
      this.isConnected = true;
      this.isSharded = hello.msg === "isdbgrid";
      return Boolean(hello.setName) || this.isSharded;
    })().catch((error: unknown) => {
      this.connecting = undefined;
      throw this.unreachable(error);
    });
    return this.connecting;
  }

  private replace(client: Mongo.MongoClient): void {
    // Transactions may still be using the old one.
    if (this.client) this.retired.push(this.client);
    this.client = client;
    this.handle = undefined;
    this.collections.clear();
    if (this.running === 0) this.closeRetired();
  }

  private closeRetired(): void {
    for (const client of this.retired.splice(0)) void client.close().catch(() => {});
  }

  /** The client keeps the password that it was made with. True if this error calls for a new client, and a new try. */
  needsNewPassword(error: unknown, client: Mongo.MongoClient): boolean {
    const code = ((error as Error | undefined)?.cause as { code?: number } | undefined)?.code;
    if (!this.credentials.isRenewable || code !== AUTHENTICATION_FAILED) return false;
    if (client === this.client && this.isConnected) [this.isConnected, this.connecting] = [false, undefined];
    return true;
  }

  /** Runs a command that no signal may stop, such as a commit. It only must not wait for ever. */
  bounded<T>(start: () => Promise<T>): Promise<T> {
    const { queryTimeout = 0 } = this.options;
    const timeout = cancellationFor(queryTimeout)?.timeout;
    if (!timeout) return start();
    const limit = { timeout: Math.max(timeout, queryTimeout), signals: [] };
    return cancellable(start, limit, { where: this.where, abandon() {}, isWrite: true });
  }

  /** Stops what a session is running, on every shard. That needs no special right. */
  async kill(session: Mongo.ClientSession, readPreference: Mongo.ReadPreferenceLike): Promise<void> {
    await this.native.db("admin").command({ killSessions: [session.id] }, { readPreference });
  }

  /** Milliseconds that the server lets a transaction live. Few users may ask, so the default stands in. */
  transactionLifetime(): Promise<number> {
    return this.native
      .db("admin")
      .command({ getParameter: 1, transactionLifetimeLimitSeconds: 1 })
      .then(
        ({ transactionLifetimeLimitSeconds = 60 }) => transactionLifetimeLimitSeconds * 1000,
        () => 60_000,
      );
  }

  failed(error: unknown, table?: Table, mayHaveWritten?: boolean): EloquentError {
    // The server's messages quote whole documents and values.
    const safe =
      error instanceof Error && error.name.startsWith("Mongo")
        ? Object.create(error, { message: { value: error.message.replace(/\{.*\}/s, "{…}") } })
        : error;
    const wasSent =
      mayHaveWritten && isInterruption(error) && (error as { code?: number }).code !== AUTHENTICATION_FAILED;
    return toError(safe, classify(error), {
      where: this.where,
      table,
      secrets: this.credentials.secrets,
      mayHaveWritten: wasSent,
    });
  }

  /** Keeps `close` from cutting work short, until the function that it gives is called. */
  hold(): () => void {
    this.running++;
    return () => {
      if (--this.running > 0) return;
      if (this.retired.length > 0) this.closeRetired();
      this.onIdle?.();
    };
  }

  async close(): Promise<void> {
    if (this.running > 0) {
      await new Promise<void>((resolve) => {
        this.onIdle = resolve;
        setTimeout(resolve, this.options.pool?.acquireTimeout ?? DEFAULT_ACQUIRE_TIMEOUT).unref();
      });
    }
    this.closeRetired();
    await this.bounded(async () => this.client?.close());
  }
}
