import type { ConnectionOptions } from "node:tls";
import { ConfigurationError, messageOf } from "../../errors.js";
import type { Credentials } from "../server-settings.js";
import { script, setUpInTime } from "../sql/connection.js";
import { TlsNegotiator, type TlsSettings } from "../tls.js";
import type { OpenClient } from "./client.js";
import { PostgresConnection } from "./connection.js";
import { isTrackedByPooler, READ_SETTINGS, searchPathOf, setStatements, wrongSettings } from "./session-settings.js";
import { learnDottedTables } from "./table-names.js";
import type { PostgresTarget } from "./url.js";

function tlsOptions({ mode, context }: TlsSettings, host: string | undefined): ConnectionOptions {
  return {
    ...context,
    // Without it, older clients compare the certificate of an IP address with "localhost".
    host,
    rejectUnauthorized: mode !== "require",
    ...(mode === "verify-ca" && { checkServerIdentity: () => undefined }),
  };
}

/** Opens connections to one PostgreSQL server, with their sessions set up. */
export class PostgresConnector {
  /** Whether its connections pipeline, which the first one shows. */
  pipelines = false;
  private readonly negotiator: TlsNegotiator;
  /** Set once a pooler is found that would not keep a SET of it. */
  private asksForSearchPath = false;

  constructor(
    private readonly target: PostgresTarget,
    private readonly credentials: Credentials,
    private readonly where: string,
    private readonly openClient: OpenClient,
  ) {
    this.negotiator = new TlsNegotiator(target.tls, {
      lacksTls: (error) => /does not support (SSL|TLS)/.test(messageOf(error)),
      demandsTls: (error) => /no encryption|SSL off|SSL (connection is )?required|insecure/i.test(messageOf(error)),
    });
  }

  async connect(): Promise<PostgresConnection> {
    const password = (await this.credentials.password()) ?? this.target.client.password;
    const open = (asks: boolean): Promise<PostgresConnection | undefined> =>
      this.negotiator.connect((tls) => this.open(password as string | undefined, tls, asks));
    const plain = this.asksForSearchPath ? undefined : await open(false);
    if (plain) return plain;
    const connection = await open(true).catch((error: unknown) =>
      /startup parameter/.test(messageOf(error)) ? undefined : Promise.reject(error),
    );
    this.asksForSearchPath = connection !== undefined;
    if (connection) return connection;
    throw new ConfigurationError(
      `The pooler of ${this.where} cannot keep the "schema" that its url names. Connect directly, or run ALTER ROLE … SET search_path.`,
    );
  }

  /** Undefined when the session would use another schema than the one that is wanted. */
  private async open(
    password: string | undefined,
    tls: TlsSettings | undefined,
    asksForSearchPath: boolean,
  ): Promise<PostgresConnection | undefined> {
    const { target } = this;
    const path = target.searchPath && searchPathOf(target.searchPath);
    const options = asksForSearchPath
      ? `${target.client.options ?? ""} -c search_path=${path?.replace(/[\\\s]/g, "\\$&")}`.trim()
      : target.client.options;
    const ssl = tls && tlsOptions(tls, target.client.host);
    const connection = new PostgresConnection(this.openClient, { ...target.client, password, options }, ssl);
    const { client } = connection;
    return setUpInTime(connection, target.connectTimeout, async () => {
      await client.connect();
      const [pid, isWritable, currentPath, schema, dottedTables, ...settings] =
        (await script(connection, READ_SETTINGS)).rows[0] ?? [];
      if (target.mustBeWritable === !isWritable)
        throw new Error(`the server is ${isWritable ? "writable" : "read-only"}, against target_session_attrs`);
      // A pooler announces a process id of its own, and keeps no session state for us.
      const isDirect = !target.isPooled && pid === client.key.processID;
      const hasPath =
        !path || currentPath === path || (target.searchPath?.length === 1 && schema === target.searchPath[0]);
      if (!hasPath && !isDirect) return void (await connection.close());
      if (!hasPath)
        await connection.query({ sql: "SELECT set_config('search_path', $1, false)", bindings: [path] }, "write");
      learnDottedTables(dottedTables);
      const wrong = wrongSettings(settings, options);
      const lasting = isDirect ? wrong : wrong.filter(isTrackedByPooler);
      if (lasting.length > 0) await script(connection, setStatements(lasting, "SESSION").join("; "));
      connection.localSettings = wrong.filter((setting) => !lasting.includes(setting));
      connection.isDirect = isDirect;
      connection.prepares = target.prepare ?? isDirect;
      // Some poolers hand the server's connection on at the first answer.
      connection.pipelines = client.pipelines && isDirect;
      this.pipelines = connection.pipelines;
      return connection;
    });
  }
}
