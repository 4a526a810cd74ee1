import mysql, { type ResultSetHeader } from "mysql2/promise";
import { type Contender, type Id, type NewPost, POOL, type Post, type Target } from "../jobs.ts";
import { COLUMNS, numbered, revive, valuesOf, withPosts } from "./clients.ts";

type Client = mysql.Pool | mysql.PoolConnection;

async function select(on: Client, sql: string, values: Id[]): Promise<Post[]> {
  return ((await on.execute(sql, values))[0] as unknown[]).map(revive);
}

async function find(on: Client, id: Id): Promise<Post | undefined> {
  return (await select(on, "SELECT * FROM posts WHERE id = ?", [id]))[0];
}

function update(on: Client, id: Id, title: string): Promise<unknown> {
  return on.execute("UPDATE posts SET title = ?, updated_at = ? WHERE id = ?", [title, new Date(), id]);
}

async function insert(on: Client, posts: NewPost[]): Promise<Post[]> {
  const now = new Date();
  const sql = `INSERT INTO posts (${COLUMNS}) VALUES ${posts.map(() => "(?, ?, ?, ?, ?, ?, ?)")}`;
  const [{ insertId }] = await on.execute<ResultSetHeader>(
    sql,
    posts.flatMap((post) => valuesOf(post, now)),
  );
  return numbered(posts, insertId, now);
}

export function open({ url }: Target): Contender {
  const pool = mysql.createPool({ uri: url, connectionLimit: POOL });
  return {
    find: (id) => find(pool, id),
    list: (count) => select(pool, "SELECT * FROM posts ORDER BY id LIMIT ?", [String(count)]),
    async family(count) {
      const users = (await select(pool, "SELECT * FROM users ORDER BY id LIMIT ?", [String(count)])) as { id: Id }[];
      const ids = users.map(({ id }) => id);
      return withPosts(users, await select(pool, `SELECT * FROM posts WHERE user_id IN (${ids.map(() => "?")})`, ids));
    },
    update: (id, title) => update(pool, id, title),
    create: async (post) => (await insert(pool, [post]))[0],
    createMany: (posts) => insert(pool, posts),
    async transact(id, title, post) {
      const client = await pool.getConnection();
      try {
        await client.beginTransaction();
        await find(client, id);
        await update(client, id, title);
        const [created] = await insert(client, [post]);
        await client.commit();
        return created;
      } finally {
        client.release();
      }
    },
  };
}
