import { type EntityManager, EntitySchema } from "@mikro-orm/core";
import { type Contender, familyOf, type Id, type NewPost, POOL, type Target } from "../jobs.ts";
import { numbered, PRAGMAS } from "./clients.ts";

const DRIVERS = { pg: "postgresql", mysql: "mariadb", mysql8: "mysql", sqlite: "better-sqlite" };

const id = { type: "number", primary: true };
const [text, time] = [{ type: "string" }, { type: "Date" }];
const stamps = { created_at: time, updated_at: time };
const entity = (name: string, properties: object): EntitySchema =>
  new EntitySchema({ name, tableName: `${name.toLowerCase()}s`, properties: { id, ...properties } } as never);
const entities = [
  entity("User", { name: text, email: text, ...stamps, posts: { kind: "1:m", entity: "Post", mappedBy: "user" } }),
  entity("Post", {
    user: { kind: "m:1", entity: "User" },
    title: text,
    body: text,
    views: { type: "number" },
    published: { type: "boolean" },
    ...stamps,
    comments: { kind: "1:m", entity: "Comment", mappedBy: "post" },
    tags: { kind: "m:n", entity: "Tag", pivotTable: "post_tag" },
    comments_count: {
      type: "number",
      lazy: true,
      formula: (alias: string) => `(select count(*) from comments where post_id = ${alias}.id)`,
    },
  }),
  entity("Comment", { post: { kind: "m:1", entity: "Post" }, body: text, ...stamps }),
  entity("Tag", { name: text }),
];

export async function open({ engine, url }: Target): Promise<Contender> {
  const { MikroORM } = await import(`@mikro-orm/${DRIVERS[engine as "pg"]}`);
  const place = engine === "sqlite" ? { dbName: url } : { clientUrl: url, pool: { max: POOL } };
  const { em: root } = await MikroORM.init({ entities, ...place, allowGlobalContext: true, forceUtcTimezone: true });
  if (engine === "sqlite") for (const pragma of PRAGMAS) await root.execute(`PRAGMA ${pragma}`);
  const em = (): EntityManager => root.fork();
  const plain = { disableIdentityMap: true, orderBy: { id: "asc" } };
  const find = (on: EntityManager, key: Id) => on.findOne("Post", key, { disableIdentityMap: true });
  const update = (on: EntityManager, key: Id, title: string) =>
    on.nativeUpdate("Post", { id: key }, { title, updated_at: new Date() });
  // These skip the unit of work.
  const insert = async (on: EntityManager, posts: NewPost[]): Promise<unknown[]> => {
    const now = new Date();
    const rows = posts.map(({ user_id, ...post }) => ({ ...post, user: user_id, created_at: now, updated_at: now }));
    const ctx = on.getTransactionContext();
    const { insertId, rows: keys = [] } = await on.getDriver().nativeInsertMany("Post", rows, { ctx });
    if (familyOf(engine) === "mysql") return numbered(posts, insertId as number, now);
    return rows.map((row, i) => ({ ...row, id: keys[i]?.id }));
  };
  return {
    find: (key) => find(root, key),
    list: (limit) => root.find("Post", {}, { ...plain, limit }),
    family: (limit) => root.find("User", {}, { ...plain, populate: ["posts"], limit }),
    async page(limit, number) {
      const options = {
        ...plain,
        populate: ["user", "tags", "comments", "comments_count"],
        limit,
        offset: limit * (number - 1),
      };
      const [data, total] = await root.findAndCount("Post", { published: true }, options);
      return { total, data };
    },
    update: (key, title) => update(root, key, title),
    create: async (post) => (await insert(root, [post]))[0],
    createMany: (posts) => insert(root, posts),
    transact: (key, title, post) =>
      em().transactional(async (inside) => {
        await find(inside, key);
        await update(inside, key, title);
        return (await insert(inside, [post]))[0];
      }),
  };
}
