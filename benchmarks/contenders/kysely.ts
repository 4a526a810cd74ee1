import {
  type Dialect,
  type ExpressionBuilder,
  Kysely,
  MysqlDialect,
  PostgresDialect,
  type SelectQueryBuilder,
  SqliteDialect,
} from "kysely";
import * as onMysql from "kysely/helpers/mysql";
import * as onPostgres from "kysely/helpers/postgres";
import mysql from "mysql2";
import pg from "pg";
import { type Contender, familyOf, type Id, type NewPost, POOL, type Post, type Target } from "../jobs.ts";
import { assemble, attach, numbered, openSqlite, revive } from "./clients.ts";

type Tables = Record<string, Record<string, unknown>>;
type Database = Kysely<Tables>;
type Builder = ExpressionBuilder<Tables, string>;
type Page = SelectQueryBuilder<Tables, string, object>;

const STAMPS = ["created_at", "updated_at"];
const POST = ["id", "user_id", "title", "body", "views", "published", ...STAMPS];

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
    if (familyOf(target.engine) === "mysql")
      return numbered(posts, Number((await query.executeTakeFirst()).insertId), now);
    const keys = await query.returning("id").execute();
    return posts.map((post, i) => ({ id: keys[i]?.id as Id, ...post, created_at: now, updated_at: now }));
  };
  const first = async (table: "users" | "posts", count: number): Promise<Post[]> =>
    (await db.selectFrom(table).selectAll().orderBy("id").limit(count).execute()).map(revive);
  // Its recipes for relations need a kind of subquery that MariaDB lacks, and SQLite has no round trips to save.
  const json = { pg: onPostgres, mysql8: onMysql as never }[target.engine as "pg"] as typeof onPostgres | undefined;
  const commentsOf = (eb: Builder) => eb.selectFrom("comments").whereRef("post_id", "=", "posts.id");
  const tags = (from: Pick<Database, "selectFrom">) =>
    from.selectFrom("tags").innerJoin("post_tag", "tag_id", "tags.id").select(["id", "name", "post_id"]);
  const pageAsJson = async (query: Page): Promise<unknown[]> => {
    const { jsonArrayFrom, jsonObjectFrom } = json as typeof onPostgres;
    const posts = await query
      .select((eb) => [
        jsonObjectFrom(
          eb
            .selectFrom("users")
            .select(["id", "name", "email", ...STAMPS])
            .whereRef("users.id", "=", "user_id"),
        ).as("user"),
        jsonArrayFrom(tags(eb as never).whereRef("post_id", "=", "posts.id")).as("tags"),
        jsonArrayFrom(commentsOf(eb).select(["id", "post_id", "body", ...STAMPS])).as("comments"),
      ])
      .execute();
    for (const post of posts) [post, post.user, ...post.comments].forEach(revive);
    return posts;
  };
  const pageByKeys = async (query: Page): Promise<unknown[]> => {
    const posts = (await query.execute()).map(revive);
    const ids = posts.map(({ id }) => id);
    const [users, found, comments] = await Promise.all([
      db
        .selectFrom("users")
        .selectAll()
        .where(
          "id",
          "in",
          posts.map(({ user_id }) => user_id),
        )
        .execute(),
      tags(db).where("post_id", "in", ids).execute(),
      db.selectFrom("comments").selectAll().where("post_id", "in", ids).execute(),
    ]);
    return assemble(posts, users.map(revive), found, comments.map(revive));
  };
  return {
    find: (id) => find(db, id),
    list: (count) => first("posts", count),
    async family(count) {
      if (json) {
        const posts = (eb: Builder) => eb.selectFrom("posts").select(POST).whereRef("user_id", "=", "users.id");
        const query = db
          .selectFrom("users")
          .selectAll()
          .select((eb) => json.jsonArrayFrom(posts(eb)).as("posts"));
        const users = await query.orderBy("id").limit(count).execute();
        for (const user of users) user.posts.forEach(revive);
        return users;
      }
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
      return attach(users, "posts", posts.map(revive), "user_id");
    },
    async page(size, number) {
      const published = db.selectFrom("posts").where("published", "=", target.engine === "pg" ? true : 1);
      const [count, data] = await Promise.all([
        published.select((eb) => eb.fn.countAll().as("total")).executeTakeFirstOrThrow(),
        (json ? pageAsJson : pageByKeys)(
          published
            .selectAll()
            .select((eb) => commentsOf(eb).select(eb.fn.countAll().as("n")).as("comments_count"))
            .orderBy("id")
            .limit(size)
            .offset(size * (number - 1)),
        ),
      ]);
      return { total: Number(count.total), data };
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
