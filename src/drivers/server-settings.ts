import { ConfigurationError, ConnectionError, messageOf } from "../errors.js";
import { DEFAULT_ACQUIRE_TIMEOUT } from "./driver.js";
import { splitUrl } from "./failures.js";
import type { PoolOptions, ServerOptions } from "./options.js";
import type { UrlOptions } from "./url-options.js";

/** What every SQL server's settings and URL come to. */
export interface ServerLimits {
  readonly pool: PoolOptions;
  readonly queryTimeout: number | undefined;
  readonly connectTimeout: number;
}

const FOR_EVER = 2 ** 31 - 1;

/** Reads the pool's size and the timeouts as Prisma, Rails and the clients spell them. The configuration wins. */
export function serverLimits(
  { pool = {}, queryTimeout }: ServerOptions,
  url: UrlOptions,
  connectTimeout?: number,
): ServerLimits {
  const sizes = [url.number("connection_limit"), url.number("pool")];
  const wait = url.number("pool_timeout", 1000);
  const idle = url.number("max_idle_connection_lifetime", 1000);
  const timeouts = [url.number("socket_timeout", 1000), url.number("query_timeout")];
  // A connection that the server or a proxy has ended is replaced, whatever its age.
  url.ignore("max_connection_lifetime", "reconnect", "serverVersion");
  const acquireTimeout = pool.acquireTimeout ?? (wait === 0 ? FOR_EVER : wait);
  return {
    pool: {
      max: pool.max ?? sizes.find(Boolean),
      acquireTimeout,
      idleTimeout: pool.idleTimeout ?? (idle || undefined),
    },
    queryTimeout: queryTimeout ?? timeouts.find(Boolean),
    // Shorter than the wait for a connection, so that the caller hears why none came.
    connectTimeout: connectTimeout || (acquireTimeout ?? DEFAULT_ACQUIRE_TIMEOUT) * 0.9,
  };
}

/** A connection's password, which a function may give anew for each sign-in. */
export class Credentials {
  /** What must not appear in errors. The last is the latest password. */
  readonly secrets: string[];
  private readonly latest: number;

  constructor(
    private readonly options: ServerOptions,
    private readonly where: string,
  ) {
    this.secrets = splitUrl(options.url ?? "").secrets;
    this.latest = this.secrets.length;
  }

  get isRenewable(): boolean {
    return typeof this.options.password === "function";
  }

  /** Undefined when the URL holds it. */
  async password(): Promise<string | undefined> {
    const { password, pool } = this.options;
    if (password === undefined) return undefined;
    const wait = (pool?.acquireTimeout ?? DEFAULT_ACQUIRE_TIMEOUT) * 0.9;
    let timer: NodeJS.Timeout | undefined;
    let given: unknown;
    try {
      const late = new Promise((_, reject) => {
        timer = setTimeout(() => reject(new Error(`it gave no answer within ${wait} ms`)), wait);
      });
      given = await Promise.race([typeof password === "function" ? password() : password, late]);
    } catch (cause) {
      throw new ConnectionError(`The password function of ${this.where} failed: ${messageOf(cause)}`, { cause });
    } finally {
      clearTimeout(timer);
    }
    if (typeof given !== "string")
      throw new ConfigurationError(`The password function of ${this.where} must give text.`);
    this.secrets[this.latest] = given;
    return given;
  }
}
