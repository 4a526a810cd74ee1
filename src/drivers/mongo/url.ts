import type Mongo from "mongodb";
import { ConfigurationError, messageOf } from "../../errors.js";
import { hasVersion } from "../../peers.js";
import { DEFAULT_ACQUIRE_TIMEOUT } from "../driver.js";
import type { MongoOptions, ReadPreference } from "../options.js";
import { UrlOptions } from "../url-options.js";

/** These would change the values that are read or written. */
const REFUSED = [
  "raw",
  "promoteLongs",
  "promoteValues",
  "useBigInt64",
  "bsonRegExp",
  "fieldsAsRaw",
  "forceServerObjectId",
  "serializeFunctions",
];

export function readPreferenceOf(
  { url = "", readPreference }: MongoOptions,
  where: string,
): ReadPreference | undefined {
  const names = ["primary", "primaryPreferred", "secondary", "secondaryPreferred", "nearest"] as const;
  return (
    readPreference ??
    new UrlOptions(url, where).choice("readPreference", Object.fromEntries(names.map((name) => [name, name])))
  );
}

/** The client reads the URL itself, and refuses options that it does not know. Our settings win, and our defaults do not. */
export function clientOptions({ url = "", pool = {}, tls }: MongoOptions, where: string): Mongo.MongoClientOptions {
  const inUrl = new UrlOptions(url, where);
  for (const name of REFUSED) if (inUrl.text(name)) throw inUrl.refusal(name, "is not supported. Remove it");
  if (inUrl.text("w") === "0") throw inUrl.refusal("w", "cannot be 0, since a failed write would go unseen");
  if (tls && inUrl.text("tls", "ssl") === "false")
    throw new ConfigurationError(`There are both tls and an ssl option in the url of ${where}, and they disagree.`);
  const wait = pool.acquireTimeout;
  const limits: [string, number | undefined, number][] = [
    ["maxPoolSize", pool.max, 10],
    ["maxIdleTimeMS", pool.idleTimeout, 30_000],
    ["waitQueueTimeoutMS", wait, DEFAULT_ACQUIRE_TIMEOUT],
    ["serverSelectionTimeoutMS", wait, DEFAULT_ACQUIRE_TIMEOUT],
    ["connectTimeoutMS", wait, DEFAULT_ACQUIRE_TIMEOUT],
  ];
  // The client would ignore a certificate unless it is also told to use TLS.
  const namesCertificate = inUrl.text("tlsCAFile", "tlsCertificateKeyFile") && !/[?&](tls|ssl)=/i.test(url);
  return {
    ...Object.fromEntries(limits.map(([name, given, usual]) => [name, given ?? inUrl.number(name) ?? usual])),
    promoteBuffers: true,
    ignoreUndefined: true,
    // The client would load this module with import(), which fails inside Jest.
    ...(hasVersion("mongodb", "7.2") && { runtimeAdapters: { os: process.getBuiltinModule("node:os") } }),
    ...((tls || namesCertificate) && { tls: true, ...(typeof tls === "object" && tls) }),
  };
}

export function withPassword(url: string, password: string, where: string): string {
  const [, scheme, user, rest] = /^([^/]+\/\/)([^:@/]+)(?::[^@]*)?@(.*)$/s.exec(url) ?? [];
  if (!user) throw new ConfigurationError(`There is a password for ${where}, and no user in its url.`);
  return `${scheme}${user}:${encodeURIComponent(password)}@${rest}`;
}

/** Newer clients give only the position of an option that they do not know. */
export function unknownOption(error: unknown, url: string, where: string): ConfigurationError | undefined {
  const position = /unsupported options, at positions?: (\d+)/.exec(messageOf(error))?.[1];
  const name = [...new URLSearchParams(url.split("?")[1]).keys()][Number(position) - 1];
  return name === undefined ? undefined : new UrlOptions(url, where).refusal(name, "is not supported. Remove it");
}
