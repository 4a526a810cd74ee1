import { createBaseTable } from "orchid-orm";
import { type Contender, type Id, POOL, type Target } from "../jobs.ts";

const Base = createBaseTable({ columnTypes: (t) => ({ ...t, timestamp: () => t.timestamp().asDate() }) });
// biome-ignore lint/suspicious/noExplicitAny: the benchmarks are not type-checked.
type Loose = any;

const stamps = (t: Loose) => ({ created_at: t.timestamp(), updated_at: t.timestamp() });
const by = (own: string, other: string) => ({ columns: [own], references: [other] }) as Loose;

class Users extends Base {
  readonly table = "users";
  columns = this.setColumns((t) => ({ id: t.serial().primaryKey(), name: t.text(), email: t.text(), ...stamps(t) }));
  relations = { posts: this.hasMany(() => Posts, by("id", "user_id")) };
}

class Posts extends Base {
  readonly table = "posts";
  columns = this.setColumns((t) => ({
    id: t.serial().primaryKey(),
    user_id: t.integer(),
    title: t.text(),
    body: t.text(),
    views: t.integer(),
    published: t.boolean(),
    ...stamps(t),
  }));
  relations: Loose = {
    user: this.belongsTo(() => Users, by("user_id", "id")),
    comments: this.hasMany(() => Comments, by("id", "post_id")),
    tags: this.hasAndBelongsToMany(() => Tags, {
      ...by("id", "post_id"),
      through: { table: "post_tag", ...by("tag_id", "id") },
    }),
  };
}

class Comments extends Base {
  readonly table = "comments";
  columns = this.setColumns((t) => ({
    id: t.serial().primaryKey(),
    post_id: t.integer(),
    body: t.text(),
    ...stamps(t),
  }));
}

class Tags extends Base {
  readonly table = "tags";
  columns = this.setColumns((t) => ({ id: t.serial().primaryKey(), name: t.text() }));
}

export async function open({ engine, url }: Target): Promise<Contender> {
  const { orchidORM } = await import(`orchid-orm/${engine === "pg" ? "node-postgres" : "postgres-js"}`);
  const db = orchidORM({ databaseURL: url, max: POOL }, { users: Users, posts: Posts, comments: Comments, tags: Tags });
  const update = (id: Id, title: string) => db.posts.find(id).update({ title, updated_at: new Date() });
  const insert = async (posts: object[]): Promise<unknown[]> => {
    const now = new Date();
    const rows = posts.map((post) => ({ ...post, created_at: now, updated_at: now }));
    const keys = await db.posts.pluck("id").insertMany(rows);
    return rows.map((row, i) => Object.assign(row, { id: keys[i] }));
  };
  return {
    find: (id) => db.posts.find(id),
    list: (count) => db.posts.order("id").limit(count),
    family: (count) =>
      db.users
        .select("*", { posts: (q: Loose) => q.posts })
        .order("id")
        .limit(count),
    async page(size, number) {
      const published = db.posts.where({ published: true });
      const relations = {
        user: (q: Loose) => q.user,
        tags: (q: Loose) => q.tags,
        comments: (q: Loose) => q.comments,
        comments_count: (q: Loose) => q.comments.count(),
      };
      const reading = published
        .select("*", relations)
        .order("id")
        .limit(size)
        .offset(size * (number - 1));
      const [total, data] = await Promise.all([published.count(), reading]);
      return { total, data };
    },
    update,
    create: async (post) => (await insert([post]))[0],
    createMany: insert,
    transact: (id, title, post) =>
      db.$transaction(async () => {
        await db.posts.find(id);
        await update(id, title);
        return (await insert([post]))[0];
      }),
  };
}
