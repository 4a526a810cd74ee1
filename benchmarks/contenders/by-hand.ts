import mysql, { type ResultSetHeader } from "mysql2/promise";
import pg from "pg";
import postgres from "postgres";
import { type Contender, familyOf, type Id, type NewPost, POOL, type Post, type Target } from "../jobs.ts";
import { assemble, attach, numbered, openSqlite } from "./clients.ts";

// The baseline: prepared statements, rows as arrays, and objects made by literals. Each statement waits for the last.

type Row = never[];
type Run = (sql: string, values: unknown[]) => Promise<Row[]> | Row[];

interface Client {
  run: Run;
  transaction<T>(work: (run: Run) => Promise<T>): Promise<T>;
}

async function between<T>(run: Run, work: (run: Run) => Promise<T>, release: () => void): Promise<T> {
  try {
    await run("BEGIN", []);
    const result = await work(run);
    await run("COMMIT", []);
    return result;
  } finally {
    release();
  }
}

function openPg(url: string): Client {
  pg.types.setTypeParser(1184, (text) => new Date(text));
  const pool = new pg.Pool({ connectionString: url, max: POOL, idleTimeoutMillis: 0 });
  const names = new Map<string, string>();
  const on =
    (client: pg.Pool | pg.PoolClient): Run =>
    async (text, values) => {
      if (!names.has(text)) names.set(text, `s${names.size}`);
      return (await client.query({ name: names.get(text), text, values, rowMode: "array" })).rows as Row[];
    };
  return {
    run: on(pool),
    transaction: (work) => pool.connect().then((client) => between(on(client), work, () => client.release())),
  };
}

function openPostgres(url: string): Client {
  const pool = postgres(url, { max: POOL });
  const on =
    (sql: Pick<postgres.Sql, "unsafe">): Run =>
    (text, values) =>
      sql.unsafe(text, values as never[], { prepare: true }).values() as never;
  return { run: on(pool), transaction: (work) => pool.begin((sql) => work(on(sql))) as never };
}

function openMysql(url: string): Client {
  const pool = mysql.createPool({ uri: url, connectionLimit: POOL, rowsAsArray: true });
  const on =
    (client: mysql.Pool | mysql.PoolConnection): Run =>
    async (sql, values) => {
      const [answer] = await (values.length > 0 ? client.execute(sql, values as string[]) : client.query(sql));
      return (Array.isArray(answer) ? answer : [[(answer as ResultSetHeader).insertId]]) as Row[];
    };
  return {
    run: on(pool),
    transaction: (work) => pool.getConnection().then((client) => between(on(client), work, () => client.release())),
  };
}

function openBetterSqlite(url: string): Client {
  const database = openSqlite(url);
  const statements = new Map<string, (values: unknown[]) => Row[]>();
  const prepare = (sql: string): ((values: unknown[]) => Row[]) => {
    const statement = database.prepare(sql);
    if (statement.reader) statement.raw();
    return (values) => (statement.reader ? statement.all(values) : [[statement.run(values).lastInsertRowid]]) as Row[];
  };
  const run: Run = (sql, values) =>
    (statements.get(sql) ?? statements.set(sql, prepare(sql)).get(sql))?.(values) as Row[];
  return { run, transaction: (work) => between(run, work, () => {}) };
}

const time = (value: Date | string): Date => (typeof value === "string" ? new Date(value) : value);
const toPost = (row: Row): Post => ({
  id: row[0],
  user_id: row[1],
  title: row[2],
  body: row[3],
  views: row[4],
  published: Boolean(row[5]),
  created_at: time(row[6]),
  updated_at: time(row[7]),
});
const toUser = (row: Row) => ({
  id: row[0],
  name: row[1],
  email: row[2],
  created_at: time(row[3]),
  updated_at: time(row[4]),
});
const toComment = (row: Row) => ({
  id: row[0],
  post_id: row[1],
  body: row[2],
  created_at: time(row[3]),
  updated_at: time(row[4]),
});
const COLUMNS = "user_id, title, body, views, published, created_at, updated_at";

export function open({ engine, url }: Target): Contender {
  const family = familyOf(engine);
  const { run, transaction } = (
    { pg: openPg, postgres: openPostgres, sqlite: openBetterSqlite }[engine as "pg"] ?? openMysql
  )(url);
  const marked = (sql: string, count = 0): string => (family === "pg" ? sql.replace(/\?/g, () => `$${++count}`) : sql);
  const SQL = {
    find: marked("SELECT * FROM posts WHERE id = ?"),
    list: marked("SELECT * FROM posts ORDER BY id LIMIT ?"),
    users: marked("SELECT * FROM users ORDER BY id LIMIT ?"),
    total: "SELECT count(*) FROM posts WHERE published = true",
    page: marked(
      "SELECT *, (SELECT count(*) FROM comments WHERE post_id = posts.id) FROM posts WHERE published = true ORDER BY id LIMIT ? OFFSET ?",
    ),
    update: marked("UPDATE posts SET title = ?, updated_at = ? WHERE id = ?"),
    insert: marked(
      `INSERT INTO posts (${COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)${family === "pg" ? " RETURNING id" : ""}`,
    ),
    unnest: `INSERT INTO posts (${COLUMNS}) SELECT *, $6::timestamptz, $6::timestamptz
      FROM unnest($1::int[], $2::text[], $3::text[], $4::int[], $5::bool[]) RETURNING id`,
  };
  const among = (select: string, keys: Id[]): ReturnType<Run> => {
    if (family === "pg") return run(`${select} = ANY($1)`, [keys]);
    if (family === "mysql") return run(`${select} IN (${keys.map(() => "?")})`, keys);
    return run(`${select} IN (SELECT value FROM json_each(?))`, [JSON.stringify(keys)]);
  };
  const stored = (now: Date): Date | string => (family === "mysql" ? now : now.toISOString());
  const valuesOf = ({ user_id, title, body, views, published }: NewPost, at: Date | string): unknown[] => [
    user_id,
    title,
    body,
    views,
    family === "pg" ? published : Number(published),
    at,
    at,
  ];
  const find = async (on: Run, id: Id): Promise<Post> => toPost((await on(SQL.find, [id]))[0] as Row);
  const update = (on: Run, id: Id, title: string): unknown => on(SQL.update, [title, stored(new Date()), id]);
  const create = async (on: Run, post: NewPost, now = new Date()): Promise<Post> => ({
    id: (await on(SQL.insert, valuesOf(post, stored(now))))[0]?.[0],
    ...post,
    created_at: now,
    updated_at: now,
  });
  return {
    find: (id) => find(run, id),
    list: async (count) => (await run(SQL.list, [String(count)])).map(toPost),
    async family(count) {
      const users = (await run(SQL.users, [String(count)])).map(toUser);
      const posts = await among(
        "SELECT * FROM posts WHERE user_id",
        users.map(({ id }) => id),
      );
      return attach(users, "posts", posts.map(toPost), "user_id");
    },
    async page(size, number) {
      const total = Number((await run(SQL.total, []))[0]?.[0]);
      const rows = await run(SQL.page, [String(size), String(size * (number - 1))]);
      const posts = rows.map((row) => Object.assign(toPost(row), { comments_count: Number(row[8]) }));
      const ids = posts.map(({ id }) => id as Id);
      const users = await among(
        "SELECT * FROM users WHERE id",
        posts.map(({ user_id }) => user_id),
      );
      const tags = await among("SELECT id, name, post_id FROM tags JOIN post_tag ON tag_id = id WHERE post_id", ids);
      const comments = await among("SELECT * FROM comments WHERE post_id", ids);
      const toTag = ([id, name, post_id]: Row): object => ({ id, name, post_id });
      return { total, data: assemble(posts, users.map(toUser), tags.map(toTag), comments.map(toComment)) };
    },
    update: (id, title) => update(run, id, title),
    create: (post) => create(run, post),
    async createMany(posts) {
      const now = new Date();
      const at = stored(now);
      if (family === "sqlite") {
        const insert = (post: NewPost): never => (run(SQL.insert, valuesOf(post, at)) as Row[])[0]?.[0] as never;
        return transaction(async () =>
          posts.map((post) => ({ id: insert(post), ...post, created_at: now, updated_at: now })),
        );
      }
      if (family === "mysql") {
        const sql = `INSERT INTO posts (${COLUMNS}) VALUES ${posts.map(() => "(?, ?, ?, ?, ?, ?, ?)")}`;
        return numbered(
          posts,
          (
            await run(
              sql,
              posts.flatMap((post) => valuesOf(post, at)),
            )
          )[0]?.[0] as never,
          now,
        );
      }
      const lists = (["user_id", "title", "body", "views", "published"] as const).map((name) =>
        posts.map((post) => post[name]),
      );
      const keys = await run(SQL.unnest, [...lists, at]);
      return posts.map((post, i) => ({ id: keys[i]?.[0], ...post, created_at: now, updated_at: now }));
    },
    transact: (id, title, post) =>
      transaction(async (on) => {
        await find(on, id);
        await update(on, id, title);
        return create(on, post);
      }),
  };
}
