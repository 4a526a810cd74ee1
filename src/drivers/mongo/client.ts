import type Mongo from "mongodb";
import { type EloquentError, messageOf } from "../../errors.js";
import { lazy, loadPackage } from "../../peers.js";
import type { Table } from "../description.js";
import { DEFAULT_ACQUIRE_TIMEOUT, type ServerOptions } from "../driver.js";
import { type Failure, splitUrl, toError } from "../failures.js";

export type ReadPreference = "primary" | "primaryPreferred" | "secondary" | "secondaryPreferred" | "nearest";

/** The settings of a MongoDB deployment. */
export interface MongoOptions extends ServerOptions {
  /** Default: the database in the URL. */
  database?: string;
  /** Where reads go, outside transactions and cache fills. Default: "primary". */
  readPreference?: ReadPreference;
}

/** @internal */
export const mongodb = lazy(() => loadPackage<typeof Mongo>("mongodb", "MongoDB"));

// Shutdowns, elections and a failed sign-in.
const UNREACHABLE = new Set([6, 7, 18, 89, 91, 189, 9001, 10107, 11600, 11602, 13435, 13436]);

const FAILED_VALIDATION = 121;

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
    /Network|ServerSelection|Pool|Topology|NotConnected|ServerClosed|ClientClosed|WaitQueue|Parse|ExpiredSession/.test(
      causes,
    )
  )
    return { kind: "connection" };
  if (code === 112 || errorLabels?.includes("TransientTransactionError")) return { kind: "retryable" };
  if (code === FAILED_VALIDATION || name.startsWith("BSON")) return { kind: "value" };
  return { kind: code === 50 ? "timeout" : "other" };
}

/** Whether a command was cut off, as opposed to finding no server or connection in time. */
export function isInterruption(error: unknown): boolean {
  return classify(error).kind === "connection" && !/ServerSelection|WaitQueue/.test((error as Error).name);
}

/** @internal The official client, opened on first use and shared by a connection's drivers. */
export class MongoClient {
  readonly where: string;
  private readonly secrets: string[];
  private client: Mongo.MongoClient | undefined;
  private handle: Mongo.Db | undefined;
  private connecting: Promise<boolean> | undefined;
  private readonly collections = new Map<string, Mongo.Collection>();
  private running = 0;
  private onIdle: (() => void) | undefined;
  isConnected = false;

  constructor(
    name: string,
    readonly options: MongoOptions,
  ) {
    const { address, secrets } = splitUrl(options.url ?? "");
    this.where = `the connection "${name}" (${address})`;
    this.secrets = secrets;
  }

  get native(): Mongo.MongoClient {
    const { url = "", pool = {}, tls } = this.options;
    const { max = 10, acquireTimeout = DEFAULT_ACQUIRE_TIMEOUT, idleTimeout = 30_000 } = pool;
    try {
      this.client ??= new (mongodb().MongoClient)(url, {
        maxPoolSize: max,
        maxIdleTimeMS: idleTimeout,
        waitQueueTimeoutMS: acquireTimeout,
        serverSelectionTimeoutMS: acquireTimeout,
        connectTimeoutMS: acquireTimeout,
        promoteBuffers: true,
        ignoreUndefined: true,
        ...(tls && { tls: true, ...(tls === true ? {} : tls) }),
      });
    } catch (error) {
      throw toError(error, { kind: "connection" }, { where: this.where, secrets: this.secrets });
    }
    return this.client;
  }

  get database(): Mongo.Db {
    this.handle ??= this.native.db(this.options.database);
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
      await this.native.connect();
      const hello = await this.database.command({ hello: 1 });
      this.isConnected = true;
      return Boolean(hello.setName) || hello.msg === "isdbgrid";
    })().catch((error: unknown) => {
      this.connecting = undefined;
      throw toError(error, { kind: "connection" }, { where: this.where, secrets: this.secrets });
    });
    return this.connecting;
  }

  failed(error: unknown, table?: Table): EloquentError {
    // The server's messages quote whole documents and values.
    const safe =
      error instanceof Error && error.name.startsWith("Mongo")
        ? Object.create(error, { message: { value: error.message.replace(/\{.*\}/s, "{…}") } })
        : error;
    return toError(safe, classify(error), { where: this.where, table, secrets: this.secrets });
  }

  /** Keeps `close` from cutting work short, until the function that it gives is called. */
  hold(): () => void {
    this.running++;
    return () => {
      if (--this.running === 0) this.onIdle?.();
    };
  }

  async close(): Promise<void> {
    if (this.running > 0) {
      await new Promise<void>((resolve) => {
        this.onIdle = resolve;
        setTimeout(resolve, this.options.pool?.acquireTimeout ?? DEFAULT_ACQUIRE_TIMEOUT).unref();
      });
    }
    await this.client?.close();
  }
}
