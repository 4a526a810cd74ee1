import { type CacheConfig, column, configure, Model, transaction } from "../../dist/index.js";
import { type Contender, familyOf, POOL, type Target } from "../jobs.ts";

const required = { notNull: true } as const;

export class User extends Model {
  static schema = {
    name: column("string", required),
    email: column("string", required),
    timestamps: column("timestamps"),
  };
  posts() {
    return this.hasMany(Post);
  }
}

export class Post extends Model {
  static schema = {
    title: column("string", required),
    body: column("text", required),
    views: column("int", required),
    published: column("boolean", required),
    timestamps: column("timestamps"),
  };
  user() {
    return this.belongsTo(User);
  }
  tags() {
    return this.belongsToMany(Tag);
  }
  comments() {
    return this.hasMany(Comment);
  }
}

class Tag extends Model {
  static schema = { name: column("string", required) };
}

class Comment extends Model {
  static schema = { body: column("text", required), timestamps: column("timestamps") };
  post() {
    return this.belongsTo(Post);
  }
}

export function connect({ engine, url }: Target, cache?: CacheConfig): void {
  const pool = { max: POOL, idleTimeout: 3_600_000 };
  const main =
    engine === "sqlite"
      ? { driver: engine, database: url }
      : { driver: familyOf(engine), url, pool, ...(engine === "postgres" && { client: engine }) };
  configure({ connections: { main }, cache });
}

export function open(target: Target): Contender {
  connect(target);
  return {
    find: (id) => Post.find(id),
    list: (count) => Post.orderBy("id").limit(count).get(),
    family: (count) => User.with("posts").orderBy("id").limit(count).get(),
    page: (size, number) =>
      Post.where("published", true)
        .with("user", "tags", "comments")
        .withCount("comments")
        .orderBy("id")
        .paginate(size, number),
    related: (model: Post, name) => model.relations[name],
    update: (id, title) => Post.where("id", id).update({ title }),
    create: (post) => Post.create(post),
    createMany: (posts) => Post.createMany(posts),
    transact: (id, title, post) =>
      transaction(async () => {
        await Post.find(id);
        await Post.where("id", id).update({ title });
        return Post.create(post);
      }),
  };
}
