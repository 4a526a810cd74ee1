import pg from "pg";
import { type Contender, type Id, type NewPost, POOL, type Post, type Target } from "../jobs.ts";
import { COLUMNS, valuesOf, withPosts } from "./clients.ts";

type Client = pg.Pool | pg.PoolClient;

async function find(on: Client, id: Id): Promise<Post> {
  return (await on.query("SELECT * FROM posts WHERE id = $1", [id])).rows[0];
}

function update(on: Client, id: Id, title: string): Promise<unknown> {
  return on.query("UPDATE posts SET title = $1, updated_at = $2 WHERE id = $3", [title, new Date(), id]);
}

async function insert(on: Client, posts: NewPost[]): Promise<Post[]> {
  const now = new Date();
  const tuples = posts.map((_, row) => `(${[1, 2, 3, 4, 5, 6, 7].map((n) => `$${row * 7 + n}`)})`);
  const values = posts.flatMap((post) => valuesOf(post, now));
  const { rows } = await on.query(`INSERT INTO posts (${COLUMNS}) VALUES ${tuples} RETURNING id`, values);
  return posts.map((post, i) => ({ id: rows[i].id, ...post, created_at: now, updated_at: now }));
}

export function open({ url }: Target): Contender {
  const pool = new pg.Pool({ connectionString: url, max: POOL, idleTimeoutMillis: 0 });
  return {
    find: (id) => find(pool, id),
    list: async (count) => (await pool.query("SELECT * FROM posts ORDER BY id LIMIT $1", [count])).rows,
    async family(count) {
      const { rows: users } = await pool.query("SELECT * FROM users ORDER BY id LIMIT $1", [count]);
      const { rows } = await pool.query("SELECT * FROM posts WHERE user_id = ANY($1)", [users.map(({ id }) => id)]);
      return withPosts(users, rows);
    },
    update: (id, title) => update(pool, id, title),
    create: async (post) => (await insert(pool, [post]))[0],
    createMany: (posts) => insert(pool, posts),
    async transact(id, title, post) {
      const client = await pool.connect();
      try {
        await client.query("BEGIN");
        await find(client, id);
        await update(client, id, title);
        const [created] = await insert(client, [post]);
        await client.query("COMMIT");
        return created;
      } finally {
        client.release();
      }
    },
  };
}
