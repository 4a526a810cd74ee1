import { count, eq, getTableColumns, inArray, relations, sql } from "drizzle-orm";
import { drizzle as onSqlite } from "drizzle-orm/better-sqlite3";
import * as my from "drizzle-orm/mysql-core";
import { drizzle as onMysql } from "drizzle-orm/mysql2";
import { drizzle as onPostgres } from "drizzle-orm/node-postgres";
import * as post from "drizzle-orm/pg-core";
import { drizzle as onPostgresJs } from "drizzle-orm/postgres-js";
import * as lite from "drizzle-orm/sqlite-core";
import mysql from "mysql2/promise";
import pg from "pg";
import postgres from "postgres";
import { type Contender, familyOf, type Id, type NewPost, POOL, type Post, type Target } from "../jobs.ts";
import { assemble, attach, numbered, openSqlite } from "./clients.ts";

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
  const family = familyOf(engine);
  const { table, key, int, text, flag, time } = KINDS[family as "pg"];
  const stamps = () => ({ created_at: time(), updated_at: time() });
  const users = table("users", { id: key(), name: text(), email: text(), ...stamps() });
  const posts = table("posts", {
    id: key(),
    user_id: int(),
    title: text(),
    body: text(),
    views: int(),
    published: flag(),
    ...stamps(),
  });
  const comments = table("comments", { id: key(), post_id: int(), body: text(), ...stamps() });
  const tags = table("tags", { id: key(), name: text() });
  const links = table("post_tag", { post_id: int(), tag_id: int() });
  const schema = {
    users,
    posts,
    comments,
    tags,
    links,
    ofUsers: relations(users, ({ many }) => ({ posts: many(posts) })),
    ofPosts: relations(posts, ({ one, many }) => ({
      user: one(users, { fields: [posts.user_id], references: [users.id] }),
      comments: many(comments),
      links: many(links),
    })),
    ofComments: relations(comments, ({ one }) => ({
      post: one(posts, { fields: [comments.post_id], references: [posts.id] }),
    })),
    ofLinks: relations(links, ({ one }) => ({
      post: one(posts, { fields: [links.post_id], references: [posts.id] }),
      tag: one(tags, { fields: [links.tag_id], references: [tags.id] }),
    })),
  };
  const db = {
    pg: () => onPostgres(new pg.Pool({ connectionString: url, max: POOL, idleTimeoutMillis: 0 }), { schema }),
    postgres: () => onPostgresJs(postgres(url, { max: POOL }), { schema }),
    mysql: () => onMysql(mysql.createPool({ uri: url, connectionLimit: POOL }), { schema, mode: "default" }),
    sqlite: () => onSqlite(openSqlite(url), { schema }),
  }[engine === "mysql8" ? "mysql" : (engine as "pg")]() as ReturnType<typeof onPostgres<typeof schema>>;

  type On = Pick<typeof db, "select" | "update" | "insert">;
  const { placeholder } = sql;
  const finding = (on: On, id: unknown) =>
    on
      .select()
      .from(posts)
      .where(eq(posts.id, id as number));
  const updating = (on: On, id: unknown, title: unknown, updated_at: unknown) =>
    on
      .update(posts)
      .set({ title, updated_at } as never)
      .where(eq(posts.id, id as number));
  const inserting = (on: On, rows: object[]) => {
    const query = on.insert(posts).values(rows as never[]);
    return family === "mysql" ? query : query.returning({ id: posts.id });
  };
  const stamped = (given: NewPost[], now: Date) => given.map((one) => ({ ...one, created_at: now, updated_at: now }));
  const insert = async (given: NewPost[], send: (rows: object[]) => unknown): Promise<unknown[]> => {
    const now = new Date();
    const rows = stamped(given, now);
    const answer = (await send(rows)) as { id: Id; insertId: number }[];
    if (family === "mysql") return numbered(given, answer[0]?.insertId as number, now);
    return rows.map((row, i) => Object.assign(row, answer[i]));
  };

  const isPublished = eq(posts.published, true);
  const commentsCount = sql`(select count(*) from comments where post_id = ${sql.identifier("posts")}.id)`.as(
    "comments_count",
  );
  const window = { limit: placeholder("limit"), offset: placeholder("offset") };
  const { id: _, ...written } = getTableColumns(posts);
  const prepared = {
    find: finding(db, placeholder("id")).prepare("find"),
    list: db.select().from(posts).orderBy(posts.id).limit(window.limit).prepare("list"),
    users: db.select().from(users).orderBy(users.id).limit(window.limit).prepare("users"),
    family: db.query.users
      .findMany({ with: { posts: true }, orderBy: users.id, limit: window.limit })
      .prepare("family"),
    total: db.select({ total: count() }).from(posts).where(isPublished).prepare("total"),
    posts: db
      .select({ ...getTableColumns(posts), comments_count: commentsCount })
      .from(posts)
      .where(isPublished)
      .orderBy(posts.id)
      .limit(window.limit)
      .offset(window.offset)
      .prepare("posts"),
    page: db.query.posts
      .findMany({
        with: { user: true, comments: true, links: { with: { tag: true } } },
        extras: { comments_count: commentsCount },
        where: isPublished,
        orderBy: posts.id,
        ...window,
      })
      .prepare("page"),
    update: updating(db, placeholder("id"), placeholder("title"), placeholder("at")).prepare("update"),
    create: inserting(db, [Object.fromEntries(Object.keys(written).map((name) => [name, placeholder(name)]))]).prepare(
      "create",
    ),
  };
  // Its relational queries need lateral joins, which MariaDB lacks.
  const isRelational = engine !== "mysql";
  const pageByKeys = async (values: Record<string, number>): Promise<unknown[]> => {
    const found = await prepared.posts.execute(values);
    const ids = found.map(({ id }) => id);
    const related = await Promise.all([
      db
        .select()
        .from(users)
        .where(
          inArray(
            users.id,
            found.map(({ user_id }) => user_id as number),
          ),
        ),
      db
        .select({ id: tags.id, name: tags.name, post_id: links.post_id })
        .from(tags)
        .innerJoin(links, eq(links.tag_id, tags.id))
        .where(inArray(links.post_id, ids)),
      db.select().from(comments).where(inArray(comments.post_id, ids)),
    ]);
    return assemble(found as Post[], ...related);
  };
  const now = <T>(query: unknown, call: "run" | "get" | "all", values?: object): T =>
    (query as Record<typeof call, (values?: object) => T>)[call](values);
  const execute = <T>(
    query: { execute(values: never): Promise<T> },
    values: object,
    call: "run" | "all" = "all",
  ): T | Promise<T> => (family === "sqlite" ? now<T>(query, call, values) : query.execute(values as never));
  return {
    find: async (id) => (await execute(prepared.find, { id }))[0],
    list: (limit) => execute(prepared.list, { limit }),
    async family(limit) {
      if (isRelational) return execute(prepared.family, { limit });
      const parents = await prepared.users.execute({ limit });
      const children = await db
        .select()
        .from(posts)
        .where(
          inArray(
            posts.user_id,
            parents.map(({ id }) => id),
          ),
        );
      return attach(parents, "posts", children, "user_id");
    },
    async page(limit, number) {
      const values = { limit, offset: limit * (number - 1) };
      const reading = isRelational ? execute(prepared.page, values) : pageByKeys(values);
      const [[counted], data] = await Promise.all([execute(prepared.total, {}), reading]);
      return { total: counted?.total as number, data };
    },
    related: (row: { links?: { tag: unknown }[] }, name) =>
      name === "tags" ? row.links?.map(({ tag }) => tag) : undefined,
    update: (id, title) => execute(prepared.update, { id, title, at: new Date() }, "run"),
    create: async (one) => (await insert([one], ([row]) => execute(prepared.create, row as object)))[0],
    createMany: (given) => insert(given, (rows) => inserting(db, rows)),
    transact: (id, title, one) =>
      family === "sqlite"
        ? db.transaction(() => {
            now(prepared.find, "get", { id });
            now(prepared.update, "run", { id, title, at: new Date() });
            const [row] = stamped([one], new Date());
            return Object.assign(row as object, now(prepared.create, "get", row)) as never;
          })
        : // A prepared query belongs to the pool, and so cannot join a transaction.
          db.transaction(async (inside) => {
            await finding(inside, id);
            await updating(inside, id, title, new Date());
            return (await insert([one], (rows) => inserting(inside, rows)))[0];
          }),
  };
}
