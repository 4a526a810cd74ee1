import { eq, inArray, relations } from "drizzle-orm";
import { drizzle as onSqlite } from "drizzle-orm/better-sqlite3";
import * as my from "drizzle-orm/mysql-core";
import { drizzle as onMysql } from "drizzle-orm/mysql2";
import { drizzle as onPostgres } from "drizzle-orm/node-postgres";
import * as post from "drizzle-orm/pg-core";
import * as lite from "drizzle-orm/sqlite-core";
import mysql from "mysql2/promise";
import pg from "pg";
import { type Contender, type Id, type NewPost, POOL, type Post, type Target } from "../jobs.ts";
import { numbered, openSqlite, withPosts } from "./clients.ts";

// The three dialects have the same calls and different types, so PostgreSQL's stand for all.
const KINDS = {
  pg: {
    table: post.pgTable,
    key: () => post.serial().primaryKey(),
    int: post.integer,
    text: post.text,
    flag: post.boolean,
    time: () => post.timestamp({ withTimezone: true }),
  },
  mysql: {
    table: my.mysqlTable,
    key: () => my.int().primaryKey().autoincrement(),
    int: my.int,
    text: my.text,
    flag: my.boolean,
    time: () => my.datetime({ fsp: 3 }),
  },
  sqlite: {
    table: lite.sqliteTable,
    key: () => lite.integer().primaryKey({ autoIncrement: true }),
    int: lite.integer,
    text: lite.text,
    flag: () => lite.integer({ mode: "boolean" }),
    time: () => lite.integer({ mode: "timestamp_ms" }),
  },
};

export function open({ engine, url }: Target): Contender {
  const { table, key, int, text, flag, time } = KINDS[engine as "pg"];
  const users = table("users", { id: key(), name: text(), email: text(), created_at: time(), updated_at: time() });
  const posts = table("posts", {
    id: key(),
    user_id: int(),
    title: text(),
    body: text(),
    views: int(),
    published: flag(),
    created_at: time(),
    updated_at: time(),
  });
  const schema = {
    users,
    posts,
    ofUsers: relations(users, ({ many }) => ({ posts: many(posts) })),
    ofPosts: relations(posts, ({ one }) => ({ user: one(users, { fields: [posts.user_id], references: [users.id] }) })),
  };
  const db = (
    engine === "pg"
      ? onPostgres(new pg.Pool({ connectionString: url, max: POOL, idleTimeoutMillis: 0 }), { schema })
      : engine === "mysql"
        ? onMysql(mysql.createPool({ uri: url, connectionLimit: POOL }), { schema, mode: "default" })
        : onSqlite(openSqlite(url), { schema })
  ) as ReturnType<typeof onPostgres<typeof schema>>;
  type On = Pick<typeof db, "select" | "update" | "insert">;
  const find = (on: On, id: Id) =>
    on
      .select()
      .from(posts)
      .where(eq(posts.id, id as number));
  const update = (on: On, id: Id, title: string) =>
    on
      .update(posts)
      .set({ title, updated_at: new Date() })
      .where(eq(posts.id, id as number));
  const inserting = (on: On, given: NewPost[], now: Date) =>
    on.insert(posts).values(given.map((one) => ({ ...one, created_at: now, updated_at: now })) as never[]);
  const insert = async (on: On, given: NewPost[]): Promise<unknown[]> => {
    const now = new Date();
    if (engine !== "mysql") return inserting(on, given, now).returning();
    const [{ insertId }] = (await inserting(on, given, now)) as unknown as [mysql.ResultSetHeader];
    return numbered(given, insertId, now);
  };
  const now = <T>(query: unknown, call: "run" | "get"): T => (query as Record<typeof call, () => T>)[call]();
  return {
    find: async (id) => (await find(db, id))[0],
    list: (count) => db.select().from(posts).orderBy(posts.id).limit(count),
    async family(count) {
      if (engine !== "mysql")
        return db.query.users.findMany({ with: { posts: true }, orderBy: users.id, limit: count });
      // Its relational queries need lateral joins, which MariaDB lacks.
      const parents = await db.select().from(users).orderBy(users.id).limit(count);
      const children = await db
        .select()
        .from(posts)
        .where(
          inArray(
            posts.user_id,
            parents.map(({ id }) => id),
          ),
        );
      return withPosts(parents, children as Post[]);
    },
    update: (id, title) => update(db, id, title),
    create: async (one) => (await insert(db, [one]))[0],
    createMany: (given) => insert(db, given),
    transact: (id, title, one) =>
      engine === "sqlite"
        ? db.transaction((inside) => {
            now(find(inside, id), "get");
            now(update(inside, id, title), "run");
            return now(inserting(inside, [one], new Date()).returning(), "get");
          })
        : db.transaction(async (inside) => {
            await find(inside, id);
            await update(inside, id, title);
            return (await insert(inside, [one]))[0];
          }),
  };
}
