import { rmSync } from "node:fs";
import {
  CacheManager,
  closeAllConnections,
  column,
  configure,
  db,
  Migrator,
  Model,
  mixin,
  setupCache,
  transaction,
  withLock,
} from "eloquent-ts";
import { afterAll, describe, expect, test } from "vitest";
import { copyCertificate, newAuthority } from "../support/certificates.ts";
import { failure, migrateModels } from "../support/engines.ts";
import { connect, keep } from "../support/own-servers.ts";
import { freePort, scratchFolder } from "../support/processes.ts";
import { startRelay } from "../support/relay.ts";
import {
  installed,
  mysqlQuery,
  postgresQuery,
  startMariaDb,
  startMongo,
  startMysql,
  startPostgres,
  startRedis,
  withMongo,
} from "../support/servers.ts";

// TLS, passwords that expire, and roles with few rights.

class Owner extends Model {
  static schema = { id: column("increments"), name: column("string", { unique: true }), position: mixin("Sortable") };
}
class Pet extends Model {
  static schema = { id: column("increments"), name: column("string", { unique: true }) };
  owner() {
    return this.belongsTo(Owner);
  }
}

const folder = scratchFolder();
afterAll(() => rmSync(folder, { recursive: true }));

describe.runIf(installed("openssl", "initdb", "mariadbd", "mysqld8", "mongod", "redis-server"))(
  "servers that guard themselves",
  () => {
    const [ours, stranger] = [newAuthority(folder, "ours"), newAuthority(folder, "stranger")];
    const CERTIFICATES = {
      address: ours.sign("by-address", "IP:127.0.0.1"),
      name: ours.sign("by-name", "DNS:localhost"),
    };

    /** "encrypted", "plain", or "refused" when the error is about TLS. */
    async function outcome(config) {
      configure({ connections: { main: { pool: { acquireTimeout: 2000 }, ...config } } });
      const isEncrypted = {
        pg: async () => (await db().raw("SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"))[0].ssl,
        mysql: async () => (await db().raw("SHOW SESSION STATUS LIKE 'Ssl_cipher'"))[0].Value !== "",
        mongo: async () => (await db().table("t").count()) === 0 && db().collection("t").db.client.options.tls,
      };
      return isEncrypted[config.driver]().then(
        (yes) => (yes ? "encrypted" : "plain"),
        ({ message }) => (/certificate|altnames|SSL|TLS|secure conn/i.test(message) ? "refused" : message),
      );
    }

    const ENGINES = [
      [
        "pg",
        (tls) => startPostgres({ tls }),
        (file) => `sslmode=verify-full&sslrootcert=${file}`,
        ["sslmode=require", "ssl=true", "channel_binding=require"],
      ],
      [
        "mysql",
        (tls) => startMariaDb({ tls }),
        (file) => `ssl-mode=VERIFY_IDENTITY&ssl-ca=${file}`,
        ["ssl-mode=REQUIRED", "sslaccept=strict", 'ssl={"rejectUnauthorized":true}'],
      ],
      [
        "mysql",
        (tls) => startMysql({ tls, args: tls ? [] : ["--tls-version="] }),
        (file) => `sslaccept=strict&sslcert=${file}`,
        ["sslmode=require"],
      ],
      [
        "mongo",
        (tls) =>
          startMongo({
            standalone: true,
            args: tls
              ? [
                  "--tlsMode",
                  "allowTLS",
                  "--tlsCertificateKeyFile",
                  copyCertificate(tls, folder).both,
                  "--tlsCAFile",
                  ours.file,
                  "--tlsAllowConnectionsWithoutCertificates",
                ]
              : [],
          }),
        (file) => `tlsCAFile=${file}`,
        ["tls=true"],
      ],
    ];

    test.each(ENGINES)(
      "%s checks the authority and the host, and never answers a demand for TLS in plain text",
      async (driver, start, verifying, demands) => {
        const byAddress = keep(await start(CERTIFICATES.address));
        const [byName, plain] = [keep(await start(CERTIFICATES.name)), keep(await start())];
        const named = (url) => url.replace("127.0.0.1", "localhost");
        const trusted = { ca: ours.cert };
        const cases = [
          ["encrypted", byAddress.url, trusted],
          ["encrypted", named(byName.url), trusted],
          ["encrypted", `${byAddress.url}?${verifying(ours.file)}`],
          ["encrypted", byName.url, { rejectUnauthorized: false }],
          ["refused", byAddress.url, true],
          ["refused", byAddress.url, { ca: stranger.cert }],
          ["refused", `${byAddress.url}?${verifying(stranger.file)}`],
          ["refused", byName.url, trusted],
          ["refused", `${named(byAddress.url)}?${verifying(ours.file)}`],
          ["refused", plain.url, true],
          ...demands.map((option) => ["refused", `${plain.url}?${option}`]),
        ];
        const found = [];
        const clients = driver === "pg" ? [{}, { client: "postgres" }] : [{}];
        for (const client of clients)
          for (const [, url, tls] of cases) found.push([await outcome({ driver, url, tls, ...client }), url]);
        expect(found).toEqual(clients.flatMap(() => cases.map(([expected, url]) => [expected, url])));
      },
    );

    test("a server that demands TLS gets it from a URL that says nothing, and a timeout still stops its statement", async () => {
      const pg = keep(await startPostgres({ tls: CERTIFICATES.name, access: "hostssl all app 127.0.0.1/32 trust" }));
      const maria = keep(await startMariaDb({ tls: CERTIFICATES.name }));
      await postgresQuery(pg.url, "CREATE ROLE app LOGIN");
      await mysqlQuery(maria.url, "SET GLOBAL require_secure_transport = ON");
      for (const [driver, url, slow] of [
        ["pg", pg.url.replace("postgres@", "app@"), "pg_sleep(20)"],
        ["mysql", maria.url, "SLEEP(20)"],
      ]) {
        expect(await outcome({ driver, url, queryTimeout: 500 })).toBe("encrypted");
        expect((await failure(db().raw(`SELECT ${slow}`))).message).toMatch(/timeout\(\)\.$/);
      }
    });

    test("Redis checks the authority and the host", async () => {
      const [port, files] = [await freePort(), copyCertificate(CERTIFICATES.address, folder)];
      const redis = keep(
        await startRedis([
          "--tls-port",
          port,
          "--tls-cert-file",
          files.cert,
          "--tls-key-file",
          files.key,
          "--tls-auth-clients",
          "no",
        ]),
      );
      configure({ connections: {} });
      const reaches = (url, ca) => {
        setupCache({ driver: "redis", url, options: ca && { tls: { ca: ca.cert } } });
        return CacheManager.stats().then(
          () => true,
          () => false,
        );
      };
      const secure = `rediss://127.0.0.1:${port}`;
      expect([
        await reaches(secure, ours),
        await reaches(`${secure}?ssl_cert_reqs=none`),
        await reaches(secure, stranger),
        await reaches(`rediss://localhost:${port}`, ours),
        await reaches(`${redis.url}?ssl=true`),
      ]).toEqual([true, true, false, false, false]);
    });

    const mysqlRole = (start) => async () => {
      const server = keep(await start());
      const config = await connect("mysql", server, [Owner, Pet]);
      const user = "app@'127.0.0.1'";
      await mysqlQuery(
        server.url,
        `CREATE USER ${user}; GRANT SELECT, INSERT, UPDATE, DELETE ON ${config.url.split("/").pop()}.* TO ${user}`,
      );
      return [
        config.url.replace("root@", "app@"),
        (password) => mysqlQuery(server.url, `ALTER USER ${user} IDENTIFIED BY '${password}'`),
      ];
    };

    /** Each makes the tables, and gives the URL of a role that may only read and write rows, with a way to set its password. */
    const ROLES = [
      [
        "pg",
        async () => {
          const { url } = await connect(
            "pg",
            keep(await startPostgres({ access: "host all app 127.0.0.1/32 scram-sha-256" })),
            [Owner, Pet],
          );
          await postgresQuery(
            url,
            `CREATE ROLE app LOGIN; GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app;
        GRANT USAGE, SELECT ON ALL SEQUENCES IN SCHEMA public TO app`,
          );
          return [
            url.replace("postgres@", "app@"),
            (password) => postgresQuery(url, `ALTER ROLE app PASSWORD '${password}'`),
          ];
        },
      ],
      ["mysql", mysqlRole(startMariaDb)],
      ["mysql", mysqlRole(startMysql)],
      [
        "mongo",
        async () => {
          const server = keep(await startMongo({ standalone: true, args: ["--auth"] }));
          await withMongo(server.url, (database) =>
            database.admin().command({ createUser: "root", pwd: "root", roles: ["root"] }),
          );
          const root = `${server.url.replace("//", "//root:root@")}?authSource=admin`;
          configure({ connections: { main: { driver: "mongo", url: root } } });
          await migrateModels([Owner, Pet]);
          await withMongo(root, (database) =>
            database.command({ createUser: "app", pwd: "none", roles: ["readWrite"] }),
          );
          return [
            server.url.replace("//", "//app@"),
            (pwd) => withMongo(root, (database) => database.command({ updateUser: "app", pwd })),
          ];
        },
      ],
    ];

    test.each(ROLES)(
      "on %s, a role with the usual grants does an application's work, with a password that changes",
      async (driver, setUp) => {
        const [url, setPassword] = await setUp();
        const relay = keep(await startRelay(url));
        let token = "first p@ss/word";
        await setPassword(token);
        configure({ connections: { main: { driver, url: relay.url, password: async () => token } } });
        const owner = await Owner.firstOrCreate({ name: "a" });
        await Pet.create({ id: 40, name: "given key", owner_id: owner.id });
        await Pet.upsert({ name: "given key" }, "name");
        await withLock("job", () => (driver === "mongo" ? Pet.create({}) : transaction(() => Pet.create({}))));
        expect((await Pet.with("owner").cache(60).latest("id").first()).id).toBeGreaterThan(40);
        expect((await new Migrator({ migrations: {} }).status()).length).toBe(1);

        token = "second";
        await setPassword(token);
        relay.cut();
        await Pet.count().catch(() => {});
        expect(await Pet.count()).toBe(2);

        await closeAllConnections();
        token = "a wrong token";
        const error = await failure(() => Pet.count());
        expect([error.code, error.message.includes(token)]).toEqual(["CONNECTION", false]);
      },
    );
  },
);
