import { fs } from "../../builtins.js";
import { type CustomDriver, defineDriver } from "../../driver.js";
import { loadPackage } from "../../peers.js";

interface Pglite {
  query(
    sql: string,
    values: unknown[],
    options: object,
  ): Promise<{ rows: unknown[][]; fields: { name: string }[]; affectedRows?: number }>;
  close(): Promise<void>;
}

/** By type id: bigint, json, date, timestamp, timestamptz and jsonb travel as text, and so do arrays of them. */
const AS_TEXT = [20, 114, 1082, 1114, 1184, 3802];
const parsers = Object.fromEntries([...AS_TEXT, 199, 1016, 1115, 1182, 1185, 3807].map((id) => [id, String]));
const serializers = Object.fromEntries(AS_TEXT.map((id) => [id, String]));

/** `folder` is a full path, or undefined for a database in memory. */
export function pgliteDriver(name: string, folder: string | undefined, options: object | undefined): CustomDriver {
  return defineDriver({
    name,
    dialect: "postgres",
    singleSession: true,
    async connect() {
      const { PGlite } = loadPackage<{ PGlite: { create(options: object): Promise<Pglite> } }>(
        "@electric-sql/pglite",
        'driver: "pglite"',
      );
      if (folder) fs.mkdirSync(folder, { recursive: true });
      const database = await PGlite.create({ ...options, dataDir: folder });
      return {
        async query(sql, values) {
          const answer = await database.query(sql, [...values], { rowMode: "array", parsers, serializers });
          return {
            rows: answer.rows,
            columns: answer.fields.map((field) => field.name),
            affectedRows: answer.affectedRows ?? 0,
          };
        },
        close: () => database.close(),
      };
    },
  });
}
