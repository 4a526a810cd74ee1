// Compiled by types.test.ts in a project of its own, and never run. Each @ts-expect-error is a line that must not compile.
import {
  type BelongsTo,
  column,
  type HasMany,
  type Infer,
  load,
  Model,
  mixin,
  type Query,
  relation,
  Service,
  validate,
  virtual,
} from "eloquent-ts";

declare module "eloquent-ts" {
  interface TypeOptions {
    strict: true;
  }
}

type Same<A, B> = [A] extends [B] ? ([B] extends [A] ? (0 extends 1 & A ? false : true) : false) : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Actual, Expected> extends true ? [] : [never]
) => void;

export class Team extends Model {
  static schema = { id: column("increments"), name: column("string"), softDeletes: mixin("SoftDeletes") };
}
export interface Team extends Infer<typeof Team.schema> {}

export class User extends Model {
  static schema = {
    id: column("uuid", { primary: true }),
    name: validate(column("string", { notNull: true }), { min: 1 }),
    role: column("string", { notNull: true, default: "member" }),
    hash: column("string", { notNull: true }).optionalOnCreate(),
    password: validate(virtual("string", { notNull: true }), (text) => text.length > 8),
    team_id: column("int", { notNull: true }),
    timestamps: column("timestamps"),
  };
  static scopeNamed(query: Query<User>, name: string) {
    return query.where("name", name);
  }
  team() {
    return this.belongsTo(Team);
  }
  posts() {
    return this.hasMany(Post, "user_id");
  }
  async greet() {
    return this.posts().create({ title: "Hello", topic_id: 1 });
  }
}
export interface User extends Infer<typeof User.schema> {}

export class Topic extends Model {
  static schema = { id: column("increments"), type: column("string"), name: column("string", { notNull: true }) };
}
export interface Topic extends Infer<typeof Topic.schema> {}

export class Series extends Topic {
  static schema = { ...Topic.schema, parts: column("int", { notNull: true }) };
}
export interface Series extends Infer<typeof Series.schema> {}

export class Post extends Model {
  static schema = {
    id: column("increments"),
    user_id: column("uuid", { notNull: true }),
    editor_id: column("uuid"),
    topic_id: column("int", { notNull: true }),
    title: column("string", { notNull: true }),
    body: column("text"),
    topic: relation("belongsTo", () => Topic),
  };
  author() {
    return this.belongsTo(User, "user_id");
  }
  editor() {
    return this.belongsTo(User, "editor_id");
  }
  admin() {
    return this.belongsTo(User, "user_id").where("role", "admin");
  }
  namesake() {
    return this.belongsTo(User, "user_id").named("Ada");
  }
  member() {
    return this.belongsTo(User, "user_id").whereIn("role", ["member"]);
  }
  annotated(): BelongsTo<User> {
    return this.belongsTo(User, "user_id");
  }
  topics() {
    return this.belongsToMany(Topic);
  }
  async copy() {
    return Post.create({ title: this.title, user_id: this.user_id, topic_id: this.topic_id });
  }
}
export interface Post extends Infer<typeof Post.schema> {}

export async function creating(user: User, topic: Topic, body: Record<string, unknown>): Promise<void> {
  is<Team>()(await Team.create());
  is<User>()(await User.create({ name: "a", password: "b", team_id: 1 }));
  await User.create({ name: "a", password: "b", team: { name: "t" }, posts: [{ title: "a", topic, topics: [1] }] });
  await Post.create({ title: "a", author: user, topic: { name: "t" } });
  await Post.query().create({ title: "a", author: user, topic });
  await Post.withAttributes({ user_id: user.id }).create({ title: "a", topic_id: 1 });
  await Post.createMany([{ title: "a", user_id: "u", topic_id: 1 }]);
  await (await user.greet()).topics().create({ name: "t" }, { rank: 1 });
  await Series.create({ name: "a", parts: 2 });
  await new Service(Post).create(body);
  const posts: HasMany<Post> = user.posts();
  await posts.get();

  // @ts-expect-error
  Post.create();
  // @ts-expect-error
  Post.create({ title: "a", topic_id: 1 });
  // @ts-expect-error
  Post.create({ title: undefined, user_id: "u", topic_id: 1 });
  // @ts-expect-error
  Post.create({ title: "a", editor: user, topic_id: 1 });
  // @ts-expect-error
  Post.create({ title: "a", user_id: "u", topic_id: 1, titel: "a" });
  // @ts-expect-error
  Post.createMany([{ title: "a" }]);
  // @ts-expect-error
  Post.forceCreate({ title: "a" });
  // @ts-expect-error
  user.posts().create({ title: "a" });
  // @ts-expect-error
  User.create({ name: "a", team_id: 1 });
  // @ts-expect-error
  User.create({ name: "a", password: "b", team_id: 1, posts: [{ body: "no title" }] });
  // @ts-expect-error
  Series.create({ name: "a" });
}

export async function selecting(): Promise<void> {
  const post = await Post.select("id", "posts.title").where("body", "a").orderBy("topic_id").firstOrFail();
  is<string>()(post.title);
  await post.save();
  // @ts-expect-error
  post.body;
  const [more] = await Post.query().select(["id", "body as text"]).addSelect("title").withCount("topics");
  is<[string, string | null, number]>()([more.title, more.text, more.topics_count] as [
    string,
    typeof more.text,
    number,
  ]);
  // @ts-expect-error
  more.body;
  is<string | null>()((await Post.select("*").firstOrFail()).body);
  // @ts-expect-error
  (await Post.select("id").paginate()).data[0].title;
}

export async function loading(users: User[]): Promise<void> {
  const { relations } = await Post.with("author.team", "editor", "topic", "admin", "namesake", "member").firstOrFail();
  is<string>()(relations.author.name);
  is<Topic>()(relations.topic);
  is<Team | null>()(relations.author.relations.team);
  is<User | null>()(relations.editor);
  is<User | null>()(relations.admin);
  is<User | null>()(relations.namesake);
  is<User | null>()(relations.member);
  // @ts-expect-error
  (await Post.with({ author: (query) => void query.where("role", "a") }).firstOrFail()).relations.author.name;

  const user = await User.with({
    posts: (query) => query.select("id", "user_id").withCount("topics").with("author"),
    "posts.topics": (query) => query.select("name"),
  }).firstOrFail();
  const [post] = user.relations.posts;
  is<number>()(post.topics_count);
  is<string>()(post.relations.author.name);
  is<string>()(post.relations.topics[0].name);
  // @ts-expect-error
  post.title;
  // @ts-expect-error
  post.relations.topics[0].id;
  is<number>()((await User.with("posts", (query) => query.withCount("topics")))[0].relations.posts[0].topics_count);
  is<number>()((await user.load({ posts: (query) => query.withCount("topics as n") })).relations.posts[0].n);
  is<number>()((await load(users, { posts: (query) => query.withCount("topics as n") }))[0].relations.posts[0].n);
}
