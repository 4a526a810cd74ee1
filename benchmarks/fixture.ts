import Sqlite from "better-sqlite3";
import { type Db, ObjectId } from "mongodb";
import { createDatabaseOn } from "../tests/support/databases.ts";
import { mysqlQuery, postgresQuery, withMongo } from "../tests/support/servers.ts";
import {
  COMMENTS,
  type Engine,
  familyOf,
  idOf,
  newPost,
  POSTS,
  postOf,
  SEEDED_AT,
  TAGS,
  type Target,
  tagsOf,
  USERS,
  userOf,
} from "./jobs.ts";

// The same tables and rows for every contender, made without any of them.

const TYPES = {
  sqlite: { key: "integer PRIMARY KEY AUTOINCREMENT", time: "datetime" },
  pg: { key: "serial PRIMARY KEY", time: "timestamptz(3)" },
  mysql: { key: "int PRIMARY KEY AUTO_INCREMENT", time: "datetime(3)" },
};
const INDEXES = { posts: "user_id", comments: "post_id" };

const upTo = (count: number): number[] => Array.from({ length: count }, (_, i) => i + 1);

function rowsOf(id: (n: number) => unknown): Record<string, Record<string, unknown>[]> {
  const stamps = { created_at: SEEDED_AT, updated_at: SEEDED_AT };
  return {
    users: upTo(USERS).map((n) => ({ id: id(n), name: `User ${n}`, email: `user${n}@example.com`, ...stamps })),
    posts: upTo(POSTS).map((n) => ({ id: id(n), ...newPost(0, n), user_id: id(userOf(n)), ...stamps })),
    comments: upTo(COMMENTS).map((n) => ({ id: id(n), post_id: id(postOf(n)), body: `Comment ${n}`, ...stamps })),
    tags: upTo(TAGS).map((n) => ({ id: id(n), name: `Tag ${n}` })),
    post_tag: upTo(POSTS).flatMap((n) => tagsOf(n).map((tag) => ({ post_id: id(n), tag_id: id(tag) }))),
  };
}

function script(family: keyof typeof TYPES, hasNumericTimes: boolean): string {
  const { key, time } = TYPES[family];
  const stamps = `created_at ${time} NOT NULL, updated_at ${time} NOT NULL`;
  const text = `'${SEEDED_AT.toISOString()
    .replace("T", " ")
    .replace("Z", family === "pg" ? "+00" : "")}'`;
  const literal = (value: unknown): unknown =>
    value instanceof Date
      ? hasNumericTimes
        ? value.getTime()
        : text
      : typeof value === "string"
        ? `'${value}'`
        : value;
  const tables = Object.entries(rowsOf((n) => idOf(family, n)));
  return [
    `CREATE TABLE users (id ${key}, name varchar(255) NOT NULL, email varchar(255) NOT NULL, ${stamps})`,
    `CREATE TABLE posts (id ${key}, user_id int NOT NULL, title varchar(255) NOT NULL, body text NOT NULL,
      views int NOT NULL, published boolean NOT NULL, ${stamps})`,
    `CREATE TABLE comments (id ${key}, post_id int NOT NULL, body text NOT NULL, ${stamps})`,
    `CREATE TABLE tags (id ${key}, name varchar(255) NOT NULL)`,
    "CREATE TABLE post_tag (post_id int NOT NULL, tag_id int NOT NULL, PRIMARY KEY (post_id, tag_id))",
    ...Object.entries(INDEXES).map(([table, column]) => `CREATE INDEX ${table}_${column} ON ${table} (${column})`),
    ...tables.map(
      ([table, rows]) =>
        `INSERT INTO ${table} (${Object.keys(rows[0] ?? {})}) VALUES ${rows.map((row) => `(${Object.values(row).map(literal)})`)}`,
    ),
    ...(family === "pg" ? ["users", "posts"].map((table) => `SELECT setval('${table}_id_seq', 100000)`) : []),
    family === "mysql" ? `ANALYZE TABLE ${tables.map(([table]) => table)}` : "ANALYZE",
  ].join(";");
}

async function seedDocuments(database: Db): Promise<void> {
  for (const [name, rows] of Object.entries(rowsOf((n) => new ObjectId(idOf("mongo", n) as string))))
    await database.collection(name).insertMany(rows.map(({ id, ...rest }) => ({ _id: id as ObjectId, ...rest })));
  for (const [name, field] of Object.entries({ ...INDEXES, post_tag: "post_id" }))
    await database.collection(name).createIndex({ [field]: 1 });
}

export interface Fixture extends Target {
  drop(): Promise<unknown>;
}

/** `hasNumericTimes` is for the libraries that keep SQLite's times as numbers. */
export async function createFixture(
  engine: Engine,
  server: string | undefined,
  hasNumericTimes = false,
): Promise<Fixture> {
  const family = familyOf(engine);
  const { config, drop } = await createDatabaseOn(family, server);
  const url: string = config.url ?? config.database;
  if (family === "mongo") await withMongo(url, seedDocuments);
  else if (family === "sqlite")
    new Sqlite(url).exec(`PRAGMA journal_mode = WAL; ${script(family, hasNumericTimes)}`).close();
  else await (family === "pg" ? postgresQuery : mysqlQuery)(url, script(family, false));
  return { engine, url, drop };
}
