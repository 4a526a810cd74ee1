import Sqlite from "better-sqlite3";
import mysql from "mysql2";
import pg from "pg";
import { DataSource, type DataSourceOptions, type EntityManager, EntitySchema } from "typeorm";
import { type Contender, type Id, type NewPost, POOL, type Target } from "../jobs.ts";
import { PRAGMAS } from "./clients.ts";

class User {}
class Post {}

export async function open({ engine, url }: Target): Promise<Contender> {
  const id = { type: Number, primary: true, generated: true } as const;
  const stamps = { created_at: { type: Date }, updated_at: { type: Date } };
  const entities = [
    new EntitySchema<Record<string, unknown>>({
      name: "User",
      target: User,
      tableName: "users",
      columns: { id, name: { type: String }, email: { type: String }, ...stamps },
      relations: { posts: { type: "one-to-many", target: "Post", inverseSide: "user" } },
    }),
    new EntitySchema<Record<string, unknown>>({
      name: "Post",
      target: Post,
      tableName: "posts",
      columns: {
        id,
        user_id: { type: Number },
        title: { type: String },
        body: { type: "text" },
        views: { type: Number },
        published: { type: Boolean },
        ...stamps,
      },
      relations: { user: { type: "many-to-one", target: "User", joinColumn: { name: "user_id" } } },
    }),
  ];
  const options: DataSourceOptions =
    engine === "sqlite"
      ? { type: "better-sqlite3", database: url, driver: Sqlite }
      : engine === "pg"
        ? { type: "postgres", url, poolSize: POOL, driver: pg, extra: { idleTimeoutMillis: 0 } }
        : { type: "mariadb", url, poolSize: POOL, driver: mysql, connectorPackage: "mysql2" };
  const source = await new DataSource({ ...options, entities }).initialize();
  if (engine === "sqlite") for (const pragma of PRAGMAS) await source.query(`PRAGMA ${pragma}`);
  const { manager } = source;
  const update = (on: EntityManager, key: Id, title: string): Promise<unknown> =>
    on.update(Post, key, { title, updated_at: new Date() });
  // insert() is one statement, where save() would add a transaction.
  const insert = async (on: EntityManager, posts: NewPost[]): Promise<Post[]> => {
    const now = new Date();
    const made = posts.map((post) => on.create(Post, { ...post, created_at: now, updated_at: now }));
    await on.insert(Post, made);
    return made;
  };
  return {
    find: (key) => manager.findOneBy(Post, { id: key }),
    list: (take) => manager.find(Post, { order: { id: "ASC" }, take }),
    family: (take) => manager.find(User, { relations: { posts: true }, order: { id: "ASC" }, take }),
    update: (key, title) => update(manager, key, title),
    create: async (post) => (await insert(manager, [post]))[0],
    createMany: (posts) => insert(manager, posts),
    transact: (key, title, post) =>
      manager.transaction(async (inside) => {
        await inside.findOneBy(Post, { id: key });
        await update(inside, key, title);
        return (await insert(inside, [post]))[0];
      }),
  };
}
