import type Mysql from "mysql2";
import { isPlainObject, type Values } from "../../schema/data.js";
import type { MysqlOptions } from "../options.js";

import { type ServerLimits, serverLimits } from "../server-settings.js";
import { strictest, type TlsMode, type TlsSettings, tlsSettings } from "../tls.js";
import { endpointOf, UrlOptions } from "../url-options.js";

/** What the settings and the URL of a MySQL connection come to. */
export interface MysqlTarget extends ServerLimits {
  readonly client: Mysql.ConnectionOptions;
  readonly tls: TlsSettings;
}

// MySQL's own words, then those of PostgreSQL, which some providers use for both.
const SSL_MODES: Record<string, TlsMode> = {
  disabled: "disable",
  preferred: "prefer",
  required: "require",
  verify_ca: "verify-ca",
  verify_identity: "verify-full",
  disable: "disable",
  prefer: "prefer",
  require: "require",
  "no-verify": "require",
  "verify-full": "verify-full",
};

// biome-ignore format: a list of names reads best packed.
const CLIENT_FLAGS = [
  "compress", "multipleStatements", "insecureAuth", "disableEval", "enableCleartextPlugin", "allowPublicKeyRetrieval", "debug", "trace",
];
// biome-ignore format: as above.
const HARMLESS = [
  // Sessions are always in utf8mb4 and UTC, and values are read exactly.
  "charset", "collation", "encoding", "characterEncoding", "useUnicode", "timezone", "serverTimezone", "parseTime",
  "dateStrings", "jsonStrings", "supportBigNumbers", "bigNumberStrings", "rowsAsArray",
  // These belong to the client's own pool and statement cache, and keepalives are always on.
  "waitForConnections", "queueLimit", "maxIdle", "idleTimeout", "maxPreparedStatements", "statement_cache_size",
  "enableKeepAlive", "keepAliveInitialDelay", "autoReconnect",
];

/** mysql2's `ssl`: a flag, the name of a profile, or JSON as PlanetScale writes it. */
function clientSsl(url: UrlOptions): { mode?: TlsMode; context?: Values } {
  const text = url.text("ssl");
  if (text === undefined) return {};
  if (/^(false|0)$/i.test(text)) return { mode: "disable" };
  if (/^(true|1)$/i.test(text)) return { mode: "verify-full" };
  if (text === "Amazon RDS") return { mode: "verify-ca", context: { profile: text } };
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    // Refused below.
  }
  if (!isPlainObject(parsed)) throw url.refusal("ssl", 'must be true, false, "Amazon RDS" or a JSON object');
  const { rejectUnauthorized, verifyIdentity, ...context } = parsed;
  // With the system's authorities, a certificate for any host would pass a check of its signature alone.
  const checksHost = verifyIdentity ?? context.ca === undefined;
  return { mode: rejectUnauthorized === false ? "require" : checksHost ? "verify-full" : "verify-ca", context };
}

function tlsOf(options: MysqlOptions, url: UrlOptions, where: string): TlsSettings {
  const ssl = clientSsl(url);
  const [root, cert, key] = [url.file("ssl-ca", "sslrootcert"), url.file("ssl-cert"), url.file("ssl-key")];
  // Prisma's sslcert is the authority's certificate, and MySQL's is the client's, which comes with a key.
  const ca = key ? root : (root ?? cert);
  const written = url.choice("ssl-mode", SSL_MODES);
  const accepts = url.choice<TlsMode>("sslaccept", { strict: "verify-full", accept_invalid_certs: "require" });
  const asked = [
    written,
    accepts,
    ssl.mode,
    url.choice<TlsMode>("tls", {
      true: "verify-full",
      "skip-verify": "require",
      preferred: "prefer",
      false: "disable",
    }),
    url.choice<TlsMode>("useSSL", { true: "require", false: "disable" }),
    url.flag("requireSSL") ? "require" : undefined,
    url.flag("verifyServerCertificate") ? "verify-ca" : undefined,
  ] as const;
  let mode = strictest(...asked);
  if (mode !== "disable" && asked.includes("disable"))
    throw url.refusal(written ? "ssl-mode" : "ssl", "disagrees with another option about TLS");
  // As in MySQL's own client, an authority that is named is also checked.
  if (ca && mode !== "disable" && accepts !== "require") mode = strictest(mode, mode ? "verify-ca" : "verify-full");
  else if (key && !mode) mode = "require";
  return tlsSettings(
    options,
    mode,
    { ...ssl.context, ...(ca && { ca }), ...(key && { cert, key, passphrase: url.text("sslpassword") }) },
    where,
  );
}

export function mysqlTarget(options: MysqlOptions, where: string): MysqlTarget {
  const address = options.url as string;
  const endpoint = endpointOf(address);
  const url = new UrlOptions(address, where);
  // mysql2's connectTimeout is in milliseconds, and Prisma's connect_timeout in seconds.
  const limits = serverLimits(
    options,
    url,
    url.number("connect_timeout", /[?&]connectTimeout=/.test(address) ? 1 : 1000),
  );
  const flags = url.text("flags");
  if (/-FOUND_ROWS/i.test(flags ?? ""))
    throw url.refusal("flags", "cannot turn off FOUND_ROWS, by which saves find their row");
  const client = {
    host: url.text("host") ?? endpoint.host,
    port: url.number("port") ?? endpoint.port,
    user: url.text("user") ?? endpoint.user,
    password: url.text("password") ?? endpoint.password,
    database: url.text("database") ?? endpoint.database,
    socketPath: url.text("socketPath", "socket", "unix_socket")?.replace(/^\((.*)\)$/, "$1"),
    localAddress: url.text("localAddress"),
    flags: flags?.split(","),
    connectTimeout: limits.connectTimeout,
    keepAliveInitialDelay: 10_000,
    ...Object.fromEntries(
      CLIENT_FLAGS.map((name) => [name, url.flag(name)]).filter(([, value]) => value !== undefined),
    ),
  };
  const tls = tlsOf(options, url, where);
  url.ignore(...HARMLESS);
  url.refuseOthers();
  return { ...limits, client, tls };
}
