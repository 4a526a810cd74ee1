import { dirname } from "node:path";
import { fs } from "../../builtins.js";
import { type CustomDriver, defineDriver } from "../../driver.js";
import { loadPackage } from "../../peers.js";
import { checkIsOneStatement } from "../sqlite/one-statement.js";

interface Database {
  prepare(sql: string): {
    columns(): { name: string }[];
    safeIntegers(isOn: boolean): unknown;
    raw(isOn: boolean): { all(values: readonly unknown[]): unknown[][] };
    run(values: readonly unknown[]): { changes: number; lastInsertRowid: number | bigint };
  };
  exec(sql: string): void;
  close(): void;
}

const asBuffer = (value: unknown): unknown => (value instanceof ArrayBuffer ? Buffer.from(value) : value);

/** It uses the `libsql` package, which `@libsql/client` brings too, since only that promises one session. `file` is a full path. */
export function libsqlDriver(name: string, file: string | undefined): CustomDriver {
  return defineDriver({
    name,
    dialect: "sqlite",
    connect() {
      const Client = loadPackage<new (path: string) => Database>("libsql", 'driver: "libsql"');
      if (file) fs.mkdirSync(dirname(file), { recursive: true });
      const database = new Client(file ?? ":memory:");
      database.exec("PRAGMA busy_timeout = 5000");
      return {
        query(sql, values) {
          checkIsOneStatement(sql);
          const statement = database.prepare(sql);
          const columns = statement.columns().map((column) => column.name);
          statement.safeIntegers(true);
          if (columns.length > 0)
            return {
              rows: statement
                .raw(true)
                .all(values)
                .map((row) => row.map(asBuffer)),
              columns,
              affectedRows: 0,
            };
          const { changes, lastInsertRowid } = statement.run(values);
          return { rows: [], columns, affectedRows: changes, insertId: lastInsertRowid };
        },
        close: () => database.close(),
      };
    },
  });
}
