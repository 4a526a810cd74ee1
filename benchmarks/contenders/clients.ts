import Sqlite from "better-sqlite3";
import type { NewPost, Post } from "../jobs.ts";

/** What eloquent-ts sets on each SQLite connection, so that every commit is as durable. */
export const PRAGMAS = ["journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"];

export function openSqlite(path: string): Sqlite.Database {
  const database = new Sqlite(path);
  for (const pragma of PRAGMAS) database.pragma(pragma);
  return database;
}

export const COLUMNS = "user_id, title, body, views, published, created_at, updated_at";

export function valuesOf(post: NewPost, now: Date | string): (string | number | Date)[] {
  return [post.user_id, post.title, post.body, post.views, post.published ? 1 : 0, now, now];
}

/** SQLite has no dates or booleans, and MySQL no booleans, so code without a mapper converts them in place. */
export function revive(row: unknown): Post {
  const post = row as Post;
  if (typeof post.published === "number") post.published = post.published === 1;
  if (typeof post.created_at === "string") {
    post.created_at = new Date(post.created_at);
    post.updated_at = new Date(post.updated_at);
  }
  return post;
}

export function withPosts<User extends { id: unknown }>(users: User[], posts: Post[]): User[] {
  const byUser = new Map<unknown, Post[]>(users.map(({ id }) => [id, []]));
  for (const post of posts) byUser.get(post.user_id)?.push(post);
  return users.map((user) => Object.assign(user, { posts: byUser.get(user.id) }));
}

/** New rows as they were stored, for engines that report only the first key. */
export function numbered(posts: NewPost[], first: number, now: Date): Post[] {
  return posts.map((post, i) => ({ id: first + i, ...post, created_at: now, updated_at: now }));
}
