import type { Contender, Id, NewPost, Post, Target } from "../jobs.ts";
import { COLUMNS, openSqlite, revive, valuesOf, withPosts } from "./clients.ts";

export function open({ url }: Target): Contender {
  const database = openSqlite(url);
  const byId = database.prepare("SELECT * FROM posts WHERE id = ?");
  const firstPosts = database.prepare("SELECT * FROM posts ORDER BY id LIMIT ?");
  const firstUsers = database.prepare("SELECT * FROM users ORDER BY id LIMIT ?");
  const ofUsers = database.prepare("SELECT * FROM posts WHERE user_id IN (SELECT value FROM json_each(?))");
  const retitle = database.prepare("UPDATE posts SET title = ?, updated_at = ? WHERE id = ?");
  const insert = database.prepare(`INSERT INTO posts (${COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)`);
  const find = (id: Id): Post => revive(byId.get(id));
  const update = (id: Id, title: string): unknown => retitle.run(title, new Date().toISOString(), id);
  const create = (post: NewPost, now = new Date(), text = now.toISOString()): Post => ({
    id: Number(insert.run(valuesOf(post, text)).lastInsertRowid),
    ...post,
    created_at: now,
    updated_at: now,
  });
  return {
    find,
    update,
    create,
    list: (count) => firstPosts.all(count).map(revive),
    family(count) {
      const users = firstUsers.all(count).map(revive) as { id: Id }[];
      return withPosts(users, ofUsers.all(JSON.stringify(users.map(({ id }) => id))).map(revive));
    },
    createMany: database.transaction((posts: NewPost[]) => {
      const now = new Date();
      const text = now.toISOString();
      return posts.map((post) => create(post, now, text));
    }),
    transact: database.transaction((id: Id, title: string, post: NewPost) => {
      find(id);
      update(id, title);
      return create(post);
    }),
  };
}
