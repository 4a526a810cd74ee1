import type { Cluster, Redis, RedisOptions } from "ioredis";
import { digest } from "../builtins.js";
import type { RedisCacheConfig } from "../connection/config.js";
import { EVERYTHING } from "../connection/connection.js";
import { UrlOptions } from "../drivers/url-options.js";
import { ConfigurationError, messageOf } from "../errors.js";
import { loadPackage } from "../peers.js";
import type { Store, Versions } from "./store.js";

/** Seconds by which a claim outlives what it was made for, which may take a while to work out. */
const CLAIM_MARGIN = 120;

const HEARTBEAT_INTERVAL = 3000;

const retryStrategy = (attempt: number): number => Math.min(attempt * 50, 1000);

/** After a failover the address leads to the new primary, but an open connection stays with the old one. */
const reconnectOnError = ({ message }: Error): boolean => message.startsWith("READONLY");

/** The options in a URL, which ioredis would take as text or ignore. */
function optionsInUrl(address: string): RedisOptions {
  const url = new UrlOptions(address, "the Redis cache");
  const isVerified = url.choice("ssl_cert_reqs", {
    none: false,
    cert_none: false,
    required: true,
    cert_required: true,
  });
  const ca = url.file("ssl_ca_certs");
  const hasTls = [url.flag("tls"), url.flag("ssl"), address.startsWith("rediss:"), ca, isVerified].some(Boolean);
  const options: RedisOptions = {
    ...Object.fromEntries(
      ["db", "family", "connectTimeout", "commandTimeout", "keepAlive"].map((name) => [name, url.number(name)]),
    ),
    ...Object.fromEntries(
      ["username", "password", "keyPrefix", "connectionName"].map((name) => [name, url.text(name)]),
    ),
    enableReadyCheck: url.flag("enableReadyCheck"),
    tls: hasTls ? { ca, rejectUnauthorized: isVerified ?? true } : undefined,
  };
  url.ignore("protocol", "lazyConnect", "maxRetriesPerRequest", "noDelay");
  url.refuseOthers();
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

function connect({ url, sentinels, name, cluster, options }: RedisCacheConfig): Redis | Cluster {
  // Early versions export the client only as the default.
  const { default: Client, Cluster: ClusterClient } = loadPackage<{ default: typeof Redis; Cluster: typeof Cluster }>(
    "ioredis",
    "The Redis cache",
  );
  const given = (options ?? {}) as RedisOptions;
  if (typeof given.password === "function") throw new ConfigurationError("The Redis cache needs its password as text.");
  // A write that is sent again after a reconnect could bring back a value that was deleted meanwhile.
  const shared = { autoResendUnfulfilledCommands: false, maxRetriesPerRequest: 0, reconnectOnError, ...given };
  if (cluster) return new ClusterClient([...cluster], { redisOptions: shared, clusterRetryStrategy: retryStrategy });
  if (sentinels) return new Client({ retryStrategy, sentinels: [...sentinels], name, ...shared } as never);
  if (!url || !/^rediss?:\/\//.test(url) || !URL.canParse(url)) {
    throw new ConfigurationError("The Redis cache needs a url such as redis://host:6379, or sentinels, or cluster.");
  }
  const inUrl = optionsInUrl(url);
  const tls = inUrl.tls || given.tls ? { ...(inUrl.tls as object), ...(given.tls as object) } : undefined;
  return new Client(url.replace(/\?.*/s, ""), { retryStrategy, ...shared, ...inUrl, tls } as never);
}

/** A store in one Redis server, a Sentinel group or a Cluster. Each command names one key, so slots never matter. */
export class RedisStore implements Store {
  private readonly client: Redis | Cluster;
  private readonly prefix: string;
  private readonly versionsKey: string;
  private askingRun: Promise<string> | undefined;
  private knownRun: string | undefined;

  /** `onLoss` is told when a connection drops, after which the server may come back with older data. */
  constructor(
    private readonly config: RedisCacheConfig,
    onLoss: (reason?: unknown) => void,
  ) {
    this.prefix = config.prefix ?? "eloquent:";
    if (!this.prefix)
      throw new ConfigurationError("The cache's prefix cannot be empty, or clear() would remove every key.");
    this.versionsKey = `${this.prefix}versions`;
    this.client = connect(config);
    for (const event of ["error", "close", "node error"]) this.client.on(event, onLoss);
    for (const event of ["close", "+node", "-node", "node error"]) {
      this.client.on(event, () => {
        this.knownRun = this.askingRun = undefined;
      });
    }
    // An idle cache must not keep a script alive. While an answer is awaited, the caller's timer does.
    const { client } = this;
    if (!("nodes" in client)) client.on("connect", () => client.stream.unref());
  }

  private async askRun(): Promise<string> {
    // A cluster knows its nodes only once it has answered.
    if ("nodes" in this.client) await this.client.exists(this.versionsKey);
    const nodes = "nodes" in this.client ? this.client.nodes("master") : [this.client];
    const reports = await Promise.all(
      nodes.map((node) =>
        node.info("server").catch((error: Error) => (error.name === "ReplyError" ? "" : Promise.reject(error))),
      ),
    );
    const ids = reports.map((report) => /^run_id:(\w+)/m.exec(report)?.[1]);
    if (!ids.includes(undefined)) return digest(ids.sort().join()).slice(0, 12);
    // A server that does not say may have restarted at any time before this connection.
    await this.client.hdel(this.versionsKey, EVERYTHING);
    return "";
  }

  async run(): Promise<string> {
    this.askingRun ??= this.askRun();
    const asking = this.askingRun;
    try {
      const run = await asking;
      if (asking === this.askingRun) this.knownRun = run;
      return run;
    } catch (error) {
      if (asking === this.askingRun) this.askingRun = undefined;
      throw error;
    }
  }

  get(key: string): Promise<string | null> {
    return this.client.get(this.prefix + key);
  }

  async set(key: string, text: string, seconds: number | undefined): Promise<void> {
    const name = this.prefix + key;
    await (seconds === undefined
      ? this.client.set(name, text)
      : this.client.set(name, text, "PX", Math.ceil(seconds * 1000)));
  }

  async claim(key: string, text: string, seconds: number | undefined): Promise<string | null> {
    const { client } = this;
    const name = this.prefix + key;
    const life = Math.ceil((seconds ?? 0) + CLAIM_MARGIN);
    const [, held, left] = await Promise.all([
      client.set(name, text, "EX", life, "NX"),
      client.get(name),
      client.ttl(name),
    ]);
    if (left >= 0 && seconds === undefined) await client.persist(name);
    else if (left >= 0 && left < life - CLAIM_MARGIN / 2) await client.expire(name, life);
    return held;
  }

  async delete(key: string): Promise<void> {
    await this.client.unlink(this.prefix + key);
  }

  /** Our keys, a page at a time. Another prefix may begin with ours, so the kinds of key are named too. */
  private async *pages(): AsyncIterable<string[]> {
    // A cluster knows its nodes only once it has answered.
    await this.client.exists(this.versionsKey);
    // The client puts its keyPrefix before keys, but neither before a pattern nor takes it from what a scan finds.
    const keyPrefix = this.client.options.keyPrefix ?? "";
    const match = `${(keyPrefix + this.prefix).replace(/[\\*?[\]]/g, "\\$&")}[qvt]:*`;
    for (const node of "nodes" in this.client ? this.client.nodes("master") : [this.client]) {
      for await (const keys of node.scanStream({ match, count: 1000 }) as AsyncIterable<string[]>)
        yield keys.map((key) => key.slice(keyPrefix.length));
    }
  }

  async clear(): Promise<void> {
    await this.client.unlink(this.versionsKey);
    for await (const keys of this.pages()) await Promise.all(keys.map((key) => this.client.unlink(key)));
  }

  private storedVersions(names: readonly string[] | undefined): Promise<Record<string, string | null | undefined>> {
    if (!names) return this.client.hgetall(this.versionsKey);
    return this.client.hmget(this.versionsKey, ...names).then((tokens) => {
      const versions: Record<string, string | null | undefined> = {};
      for (let i = 0; i < names.length; i++) versions[names[i] as string] = tokens[i];
      return versions;
    });
  }

  async versions(names?: readonly string[]): Promise<Versions> {
    const run = this.knownRun ?? (await this.run());
    const versions = await this.storedVersions(names);
    // Every entry holds the epoch, so none that a snapshot brings back from an earlier run is current.
    if (versions[EVERYTHING]) versions[EVERYTHING] += run;
    return versions;
  }

  getWithVersions(key: string, names?: readonly string[]): Promise<[string | null, Versions]> {
    // Corking sends both commands in one packet, for less than the client's pipelines cost.
    const socket: Redis["stream"] | undefined = "nodes" in this.client ? undefined : this.client.stream;
    socket?.cork();
    try {
      return Promise.all([this.get(key), this.versions(names)]);
    } finally {
      socket?.uncork();
    }
  }

  lifeLeft(key: string): Promise<number> {
    return this.client.pttl(this.prefix + key);
  }

  async setVersions(names: readonly string[], token: string): Promise<void> {
    try {
      await this.client.hset(this.versionsKey, ...names.flatMap((name) => [name, token]));
    } catch (error) {
      // A full server refuses writes and goes on serving reads. It still deletes, which retires everything.
      if (!messageOf(error).startsWith("OOM")) throw error;
      await this.client.unlink(this.versionsKey);
    }
  }

  async claimVersion(name: string, token: string): Promise<void> {
    await this.client.hsetnx(this.versionsKey, name, token);
  }

  private get channel(): string {
    return `${this.prefix}changes`;
  }

  publish(message: string): Promise<unknown> {
    return this.client.publish(this.channel, message);
  }

  /** A connection that subscribes can do nothing else, so it is one of its own. */
  async subscribe(onMessage: (message: string) => void, onLost: () => void): Promise<() => void> {
    const client = connect({ ...this.config, options: { commandTimeout: HEARTBEAT_INTERVAL, ...this.config.options } });
    client.on("error", () => {});
    client.on("message", (_channel: string, message: string) => onMessage(message));
    try {
      await client.subscribe(this.channel);
    } catch (error) {
      client.disconnect();
      throw error;
    }
    const losses = ["close", "-node", "node error"];
    for (const event of losses) client.on(event, onLost);
    const heartbeat = setInterval(() => client.ping().catch(onLost), HEARTBEAT_INTERVAL);
    return () => {
      clearInterval(heartbeat);
      for (const event of losses) client.off(event, onLost);
      client.disconnect();
    };
  }

  async size(): Promise<{ entries: number; bytes: number }> {
    const sizes = new Map<string, number>();
    for await (const keys of this.pages())
      await Promise.all(keys.map(async (key) => sizes.set(key, await this.client.strlen(key))));
    return { entries: sizes.size, bytes: [...sizes.values()].reduce((sum, size) => sum + size, 0) };
  }

  async close(): Promise<void> {
    this.client.disconnect();
  }
}
