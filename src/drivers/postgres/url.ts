import type Pg from "pg";
import type { PostgresOptions } from "../options.js";

import { type ServerLimits, serverLimits } from "../server-settings.js";
import { strictest, type TlsMode, type TlsSettings, tlsSettings } from "../tls.js";
import { endpointOf, UrlOptions } from "../url-options.js";

/** What the settings and the URL of a PostgreSQL connection come to. */
export interface PostgresTarget extends ServerLimits {
  readonly client: Pg.ClientConfig;
  readonly tls: TlsSettings;
  readonly searchPath: readonly string[] | undefined;
  readonly prepare: boolean | undefined;
  /** The URL says that a pooler stands between, whether or not one is detected. */
  readonly isPooled: boolean;
  /** Whether the server has to take writes, or has not to. */
  readonly mustBeWritable: boolean | undefined;
}

const SSL_MODES: Record<string, TlsMode | "no-verify"> = {
  disable: "disable",
  allow: "allow",
  prefer: "prefer",
  "no-verify": "no-verify",
  require: "require",
  "verify-ca": "verify-ca",
  "verify-full": "verify-full",
};

// biome-ignore format: a list of names reads best packed.
const HARMLESS = [
  // Keepalives are always on, the server name is always sent, and TLS is negotiated in the usual way.
  "keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "sslsni", "sslnegotiation", "sslcompression",
  // Marks that Supabase and Vercel put on their URLs.
  "supa", "workaround",
];

function tlsOf(options: PostgresOptions, url: UrlOptions, where: string): TlsSettings {
  const isLibpq = url.flag("uselibpqcompat");
  const usesSystemRoots = url.takeIf("sslrootcert", "system");
  const root = url.file("sslrootcert");
  const [cert, key] = [url.file("sslcert"), url.file("sslkey")];
  const [pfx, passphrase] = [url.file("sslidentity"), url.text("sslpassword")];
  // Prisma's sslcert is the authority's certificate, and libpq's is the client's, which comes with a key.
  const files = key ? { ca: root, cert, key, pfx, passphrase } : { ca: root ?? cert, pfx, passphrase };
  const inUrl = url.choice("sslmode", SSL_MODES);
  const flag = url.choice<TlsMode | "no-verify">("ssl", {
    true: "require",
    1: "require",
    require: "require",
    "no-verify": "no-verify",
    false: "disable",
    0: "disable",
  });
  const accepts = url.choice("sslaccept", { strict: "strict", accept_invalid_certs: "any" });
  const hasFiles = Boolean(root || cert || key || pfx);
  const written =
    inUrl ?? flag ?? (options.tls === undefined && !hasFiles ? SSL_MODES[process.env.PGSSLMODE ?? ""] : undefined);
  if (written === "disable" && (accepts === "strict" || (flag && flag !== "disable")))
    throw url.refusal("sslmode", "turns TLS off, while another option asks for it");
  const isUnverified = written === "no-verify" || (accepts === "any" && !written?.startsWith("verify"));
  const modeOf = (): TlsMode | undefined => {
    if (written === "disable") return written;
    if (isUnverified) return "require";
    if (accepts === "strict" || usesSystemRoots) return "verify-full";
    // Any public authority would sign for some host.
    if (written === "verify-ca") return files.ca || options.tls ? written : "verify-full";
    if (written !== "require" && (written || !hasFiles))
      return strictest(written, flag === "require" ? "verify-full" : undefined);
    // The pg client has always verified under "require", where libpq only encrypts.
    if (options.tls) return "require";
    return isLibpq ? (files.ca ? "verify-ca" : "require") : "verify-full";
  };
  return tlsSettings(options, modeOf(), files, where);
}

export function postgresTarget(options: PostgresOptions, where: string): PostgresTarget {
  const endpoint = endpointOf(options.url as string);
  const url = new UrlOptions(options.url as string, where);
  const limits = serverLimits(options, url, url.number("connect_timeout", 1000));
  const binding = url.choice("channel_binding", { disable: "disable", prefer: "prefer", require: "require" });
  const client = {
    host: url.text("host") ?? endpoint.host,
    port: url.number("port") ?? endpoint.port,
    user: url.text("user") ?? endpoint.user,
    password: url.text("password") ?? endpoint.password,
    database: url.text("dbname") ?? endpoint.database,
    options: url.text("options"),
    application_name: url.text("application_name"),
    fallback_application_name: url.text("fallback_application_name"),
    statement_timeout: url.number("statement_timeout"),
    lock_timeout: url.number("lock_timeout"),
    idle_in_transaction_session_timeout: url.number("idle_in_transaction_session_timeout"),
    enableChannelBinding: binding === "prefer" || binding === "require",
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    connectionTimeoutMillis: limits.connectTimeout,
  };
  let tls = tlsOf(options, url, where);
  // pg cannot insist on channel binding. A verified certificate gives the same protection.
  if (binding === "require" && tls.mode === "disable") throw url.refusal("channel_binding", "needs TLS");
  if (binding === "require" && (tls.mode === "allow" || tls.mode === "prefer")) tls = { ...tls, mode: "verify-full" };
  const schema = url.text("schema");
  const path = url.text("search_path", "currentSchema");
  const cachesNone = url.number("statement_cache_size") === 0;
  const isPooled = [url.flag("pgbouncer"), url.choice("pool_mode", { transaction: true, session: false })].includes(
    true,
  );
  const mustBeWritable = url.choice("target_session_attrs", {
    any: undefined,
    "prefer-standby": undefined,
    "read-write": true,
    primary: true,
    "read-only": false,
    standby: false,
  });
  url.choice("gssencmode", { disable: true, prefer: true });
  for (const name of ["client_encoding", "charset", "encoding"])
    url.choice(name, { utf8: true, unicode: true, auto: true });
  url.choice("timezone", { utc: true });
  url.ignore(...HARMLESS);
  url.refuseOthers();
  return {
    ...limits,
    client,
    tls,
    searchPath: schema ? [schema] : path?.split(",").map((name) => name.trim().replace(/^"(.*)"$/, "$1")),
    prepare: options.prepare ?? (cachesNone ? false : undefined),
    isPooled,
    mustBeWritable,
  };
}
