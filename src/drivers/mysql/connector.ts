import { connect, isIP, type Socket } from "node:net";
import type Mysql from "mysql2";
import { lazy } from "../../builtins.js";
import { loadPackage } from "../../peers.js";
import type { Credentials } from "../server-settings.js";
import { setUpInTime } from "../sql/connection.js";
import { TlsNegotiator, type TlsSettings } from "../tls.js";
import { MysqlConnection } from "./connection.js";
import type { Server } from "./dialect.js";
import { setUpSession } from "./session-settings.js";

import type { MysqlTarget } from "./url.js";

const mysql = lazy(() => loadPackage<typeof Mysql>("mysql2", "MySQL"));

// The server allows 16,382 prepared statements in all, and 151 connections, by default.
const MAX_PREPARED = 100;
// MariaDB, and any account that requires TLS, only deny access. The client will not send a first password without it.
const TLS_MAY_HELP = ["ER_ACCESS_DENIED_ERROR", "PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED"];
const SECURE_TRANSPORT_REQUIRED = 3159;
function tlsOptions(
  { mode, context }: TlsSettings,
  { host = "localhost", port = 3306, socketPath }: Mysql.ConnectionOptions,
): Mysql.ConnectionOptions {
  if (context.profile) return { ssl: context.profile as string };
  const ssl = { ...context, rejectUnauthorized: mode !== "require", verifyIdentity: mode === "verify-full" };
  if (!ssl.verifyIdentity || !isIP(host) || socketPath) return { ssl };
  // For an IP address, mysql2 has Node compare the certificate with "localhost". Node drops a name's final dot before
  // it compares, so this name makes it check the address itself.
  const stream = (): Socket => connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 10_000 });
  return { ssl, host: `${host}.`, stream };
}

/** Opens connections to one MySQL or MariaDB server, with their sessions set up. */
export class MysqlConnector {
  private readonly negotiator: TlsNegotiator;

  constructor(
    private readonly target: MysqlTarget,
    private readonly credentials: Credentials,
    private readonly server: Server,
  ) {
    this.negotiator = new TlsNegotiator(target.tls, {
      lacksTls: (error) => (error as Mysql.QueryError).code === "HANDSHAKE_NO_SSL_SUPPORT",
      demandsTls: (error) =>
        (error as Mysql.QueryError).errno === SECURE_TRANSPORT_REQUIRED ||
        TLS_MAY_HELP.includes((error as Mysql.QueryError).code),
    });
  }

  async connect(): Promise<MysqlConnection> {
    const password = (await this.credentials.password()) ?? this.target.client.password;
    return this.negotiator.connect((tls) => this.open(password, tls));
  }

  private open(password: string | undefined, tls: TlsSettings | undefined): Promise<MysqlConnection> {
    const { target, server } = this;
    // Cloud providers take a short-lived token as clear text, so it goes only to a server that has proven its name.
    const sendsToken = this.credentials.isRenewable && tls?.mode.startsWith("verify");
    const client = mysql().createConnection({
      ...(sendsToken && { authPlugins: { mysql_clear_password: () => () => Buffer.from(`${password}\0`) } }),
      ...target.client,
      ...(tls && tlsOptions(tls, target.client)),
      password,
      charset: "utf8mb4",
      rowsAsArray: true,
      dateStrings: true,
      jsonStrings: true,
      supportBigNumbers: true,
      maxPreparedStatements: MAX_PREPARED,
    });
    const connection = new MysqlConnection(client, () => this.connect());
    return setUpInTime(connection, target.connectTimeout, async () => {
      await setUpSession(connection, server);
      return connection;
    });
  }
}
