import Sqlite from "better-sqlite3";
import type { NewPost, Post } from "../jobs.ts";

/** What eloquent-ts sets on each SQLite connection, so that every commit is as durable. */
export const PRAGMAS = ["journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"];

export function openSqlite(path: string): Sqlite.Database {
  const database = new Sqlite(path);
  for (const pragma of PRAGMAS) database.pragma(pragma);
  return database;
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

/** Gives each parent the list of children whose `key` holds its id. */
export function attach<Parent>(parents: Parent[], name: string, children: readonly object[], key: string): Parent[] {
  type Row = Record<string, unknown>;
  const lists = new Map<unknown, object[]>();
  for (const parent of parents as Row[]) {
    parent[name] = [];
    lists.set(parent.id, parent[name] as object[]);
  }
  for (const child of children) lists.get((child as Row)[key])?.push(child);
  return parents;
}

/** Puts a page together from its four lists. */
export function assemble(
  posts: Post[],
  users: readonly object[],
  tags: readonly object[],
  comments: readonly object[],
): Post[] {
  const byId = new Map(users.map((user) => [(user as Post).id, user]));
  for (const post of posts) Object.assign(post, { user: byId.get(post.user_id) });
  return attach(attach(posts, "tags", tags, "post_id"), "comments", comments, "post_id");
}

/** New rows as they were stored, for engines that report only the first key. */
export function numbered(posts: NewPost[], first: number, now: Date): Post[] {
  return posts.map((post, i) => ({ id: first + i, ...post, created_at: now, updated_at: now }));
}
