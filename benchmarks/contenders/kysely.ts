import { type Dialect, Kysely, MysqlDialect, PostgresDialect, SqliteDialect } from "kysely";
import mysql from "mysql2";
import pg from "pg";
import { type Contender, type Id, type NewPost, POOL, type Post, type Target } from "../jobs.ts";
import { numbered, openSqlite, revive, withPosts } from "./clients.ts";

type Database = Kysely<Record<"users" | "posts", Record<string, unknown>>>;

function dialectFor({ engine, url }: Target): Dialect {
  if (engine === "sqlite") return new SqliteDialect({ database: openSqlite(url) });
  return engine === "pg"
    ? new PostgresDialect({ pool: new pg.Pool({ connectionString: url, max: POOL, idleTimeoutMillis: 0 }) })
    : new MysqlDialect({ pool: mysql.createPool({ uri: url, connectionLimit: POOL }) });
}

export function open(target: Target): Contender {
  const db: Database = new Kysely({ dialect: dialectFor(target) });
  const stored = (now: Date): Date | string => (target.engine === "sqlite" ? now.toISOString() : now);
  const find = async (on: Database, id: Id): Promise<Post> =>
    revive(await on.selectFrom("posts").selectAll().where("id", "=", id).executeTakeFirst());
  const update = (on: Database, id: Id, title: string): Promise<unknown> =>
    on
      .updateTable("posts")
      .set({ title, updated_at: stored(new Date()) })
      .where("id", "=", id)
      .execute();
  const insert = async (on: Database, posts: NewPost[]): Promise<Post[]> => {
    const now = new Date();
    const at = stored(now);
    const query = on
      .insertInto("posts")
      .values(posts.map((post) => ({ ...post, published: Number(post.published), created_at: at, updated_at: at })));
    if (target.engine === "mysql") return numbered(posts, Number((await query.executeTakeFirst()).insertId), now);
    const keys = await query.returning("id").execute();
    return posts.map((post, i) => ({ id: keys[i]?.id as Id, ...post, created_at: now, updated_at: now }));
  };
  const first = async (table: "users" | "posts", count: number): Promise<Post[]> =>
    (await db.selectFrom(table).selectAll().orderBy("id").limit(count).execute()).map(revive);
  return {
    find: (id) => find(db, id),
    list: (count) => first("posts", count),
    async family(count) {
      const users = (await first("users", count)) as { id: Id }[];
      const posts = await db
        .selectFrom("posts")
        .selectAll()
        .where(
          "user_id",
          "in",
          users.map(({ id }) => id),
        )
        .execute();
      return withPosts(users, posts.map(revive));
    },
    update: (id, title) => update(db, id, title),
    create: async (post) => (await insert(db, [post]))[0],
    createMany: (posts) => insert(db, posts),
    transact: (id, title, post) =>
      db.transaction().execute(async (inside) => {
        await find(inside, id);
        await update(inside, id, title);
        return (await insert(inside, [post]))[0];
      }),
  };
}
