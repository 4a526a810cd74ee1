import Sqlite from "better-sqlite3";
import { type Db, ObjectId } from "mongodb";
import { createDatabaseOn } from "../tests/support/databases.ts";
import { mysqlQuery, postgresQuery, withMongo } from "../tests/support/servers.ts";
import { type Engine, idOf, newPost, POSTS, SEEDED_AT, type Target, USERS } from "./jobs.ts";

// The same tables and rows for every contender, made without any of them.

const TYPES = {
  sqlite: { key: "integer PRIMARY KEY AUTOINCREMENT", time: "datetime" },
  pg: { key: "serial PRIMARY KEY", time: "timestamptz(3)" },
  mysql: { key: "int PRIMARY KEY AUTO_INCREMENT", time: "datetime(3)" },
};

const upTo = (count: number): number[] => Array.from({ length: count }, (_, i) => i + 1);

function script(engine: keyof typeof TYPES, hasNumericTimes: boolean): string {
  const { key, time } = TYPES[engine];
  const stamps = `created_at ${time} NOT NULL, updated_at ${time} NOT NULL`;
  const text = `'${SEEDED_AT.toISOString()
    .replace("T", " ")
    .replace("Z", engine === "pg" ? "+00" : "")}'`;
  const at = hasNumericTimes ? SEEDED_AT.getTime() : text;
  const posts = upTo(POSTS).map((n) => newPost(Math.ceil(n / 10), n));
  return `
    CREATE TABLE users (id ${key}, name varchar(255) NOT NULL, email varchar(255) NOT NULL, ${stamps});
    CREATE TABLE posts (id ${key}, user_id int NOT NULL, title varchar(255) NOT NULL, body text NOT NULL,
      views int NOT NULL, published boolean NOT NULL, ${stamps});
    CREATE INDEX posts_user_id ON posts (user_id);
    INSERT INTO users (name, email, created_at, updated_at)
      VALUES ${upTo(USERS).map((n) => `('User ${n}', 'user${n}@example.com', ${at}, ${at})`)};
    INSERT INTO posts (user_id, title, body, views, published, created_at, updated_at)
      VALUES ${posts.map((p) => `(${p.user_id}, '${p.title}', '${p.body}', ${p.views}, ${p.published}, ${at}, ${at})`)};
    ${engine === "mysql" ? "ANALYZE TABLE users, posts" : "ANALYZE"}`;
}

async function seedDocuments(database: Db): Promise<void> {
  const id = (n: number): ObjectId => new ObjectId(idOf("mongo", n) as string);
  const stamps = { created_at: SEEDED_AT, updated_at: SEEDED_AT };
  const users = upTo(USERS).map((n) => ({ _id: id(n), name: `User ${n}`, email: `user${n}@example.com`, ...stamps }));
  const posts = upTo(POSTS).map((n) => ({ _id: id(n), ...newPost(0, n), user_id: id(Math.ceil(n / 10)), ...stamps }));
  await database.collection("users").insertMany(users);
  await database.collection("posts").insertMany(posts);
  await database.collection("posts").createIndex({ user_id: 1 });
}

export interface Fixture extends Target {
  drop(): Promise<unknown>;
}

/** `hasNumericTimes` is for Drizzle, which keeps SQLite's times as numbers. */
export async function createFixture(
  engine: Engine,
  server: string | undefined,
  hasNumericTimes = false,
): Promise<Fixture> {
  const { config, drop } = await createDatabaseOn(engine, server);
  const url: string = config.url ?? config.database;
  if (engine === "mongo") await withMongo(url, seedDocuments);
  else if (engine === "sqlite")
    new Sqlite(url).exec(`PRAGMA journal_mode = WAL; ${script(engine, hasNumericTimes)}`).close();
  else await (engine === "pg" ? postgresQuery : mysqlQuery)(url, script(engine, false));
  return { engine, url, drop };
}
