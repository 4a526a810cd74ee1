// This file is compiled by types.test.ts, and never run. Each @ts-expect-error is a line that must not compile.
import {
  type Cast,
  column,
  db,
  defineFactory,
  type Infer,
  Model,
  mixin,
  objectSerializer,
  type Query,
  raw,
  relation,
  Service,
  serializer,
  transaction,
} from "eloquent-ts";

type Same<A, B> = [A] extends [B] ? ([B] extends [A] ? (0 extends 1 & A ? false : true) : false) : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Actual, Expected> extends true ? [] : [never]
) => void;

class User extends Model {
  static hidden = ["password"];
  static serializers = { default: () => UserSerializer };
  static schema = {
    id: column("increments", undefined, { primary: true }),
    email: column("string", 255, { notNull: true, unique: true }),
    password: column("string"),
    role: column("enum", { values: ["admin", "user"], notNull: true }),
    credit: column("decimal"),
    big: column("bigint"),
    settings: column("json").as<{ theme: "dark" | "light"; tags: string[]; address: { zip: number } }>(),
    timestamps: column("timestamps"),
    softDeletes: mixin("SoftDeletes"),
    version: mixin("OptimisticLocking"),
    profile: relation("hasOne", () => Profile),
  };
  static globalScopes = { named: (query: Query<User>) => query.whereNotNull("email") };
  posts() {
    return this.hasMany(Post, "user_id");
  }
  livePosts() {
    return this.posts().published().with("comments").latest();
  }
  comments() {
    return this.through(this.posts()).has("comments");
  }
  tags() {
    return this.belongsToMany(Tag).withPivot({ level: column("int", { notNull: true }) });
  }
  async promote() {
    await this.update({ role: "admin" });
    // @ts-expect-error
    await this.update({ role: "king" });
    await this.increment("credit", 1);
    return this.isDirty("email") ? (await this.load("posts")).relations.posts.length : 0;
  }
}
interface User extends Infer<typeof User.schema> {}

class Profile extends Model {
  static schema = { bio: column("text"), user: relation("belongsTo", () => User) };
}
interface Profile extends Infer<typeof Profile.schema> {}

class Post extends Model {
  static schema = {
    id: column("increments"),
    user_id: column("int"),
    title: column("string", { notNull: true }),
    price: column("decimal"),
    draft: column("boolean"),
    timestamps: column("timestamps"),
  };
  static scopePublished(query: Query<Post>) {
    return query.where("draft", false);
  }
  static scopeAbove(query: Query<Post>, price: number) {
    return query.where("price", ">", price);
  }
  author() {
    return this.belongsTo(User, "user_id").where("role", "admin");
  }
  comments() {
    return this.morphMany(Comment, "commentable");
  }
}
interface Post extends Infer<typeof Post.schema> {}

class Comment extends Model {
  static schema = { id: column("increments"), body: column("text") };
  commentable() {
    return this.morphTo<Post | User>();
  }
}
interface Comment extends Infer<typeof Comment.schema> {}

class Tag extends Model {
  static schema = { id: column("increments"), type: column("string") };
}
interface Tag extends Infer<typeof Tag.schema> {}
class Topic extends Tag {
  static schema = { ...Tag.schema, weight: column("int") };
}
interface Topic extends Infer<typeof Topic.schema> {}
declare const topic: Topic;
is<number | null>()(topic.weight);

class Declared extends Model {
  protected static table = "declared";
  protected static rows = [{ name: "a" }];
  declare name: string;
  protected casts = {
    name: { get: (stored: string) => stored, set: (value: string) => value } satisfies Cast<string, string>,
  };
}

const UserSerializer = serializer(() => User)
  .attributes("id", "created_at")
  .attribute("email", { as: "mail" })
  .rendersMany("posts", { serializer: serializer(Post).attribute("price", { default: "0" }) });

export async function usage(body: Record<string, unknown>): Promise<void> {
  const users = await User.with({ posts: (q) => q.latest().limit(3) })
    .withCount("posts")
    .cache(60)
    .get();
  const [user] = users;
  is<string>()(user.relations.posts[0].title);
  is<number>()(user.posts_count);
  is<"admin" | "user">()(user.role);
  is<[number, string | null, bigint | null, Date, Date | null, number]>()([
    user.id,
    user.credit,
    user.big,
    user.created_at,
    user.deleted_at,
    user.version,
  ] as [
    typeof user.id,
    typeof user.credit,
    typeof user.big,
    typeof user.created_at,
    typeof user.deleted_at,
    typeof user.version,
  ]);
  is<Post>()(await transaction(() => user.posts().create({ title: "Hello", price: 1.5 })));
  is<Post[]>()(await user.posts());
  is<Profile | null>()(await user.profile());
  is<number>()((await user.tags())[0].pivot.level);
  is<Comment[]>()(await user.comments());
  is<Post | User | null>()(await (await Comment.firstOrFail()).commentable());
  is<Post[] | undefined>()((await User.findOrFail(1)).relations.posts);

  const nested = await User.with("posts.comments", "profile")
    .withSum("posts", "price")
    .withExists("livePosts")
    .withCount("tags as n")
    .orderBy("n")
    .where("posts_sum_price", ">", 1)
    .firstOrFail();
  is<(string | null)[][]>()(
    nested.relations.posts.map((post) => post.relations.comments.map(({ body: text }) => text)),
  );
  is<string | null | undefined>()(nested.relations.profile?.bio);
  is<string>()(nested.posts_sum_price);
  is<boolean>()(nested.live_posts_exists);
  is<number>()(nested.n);
  is<string>()(
    (await (await Post.findOrFail("1")).load("author.posts")).relations.author?.relations.posts[0].title ?? "",
  );
  is<string[]>()(
    await Post.query()
      .published()
      .above(5)
      .where((q) => q.scopePublished().orWhere("title", "like", "a%"))
      .pluck("title"),
  );
  is<number>()(
    (await Post.select("draft", "count(*) as total").groupBy("draft").having("total", ">", 1).get())[0].total,
  );
  is<bigint>()(await User.sum("big"));
  is<Date | null>()(await User.max("created_at"));
  is<User[]>()((await User.paginate(10, 2)).data);
  is<number | null>()(await User.value("settings.address.zip"));
  is<string>()((await Declared.firstOrFail()).name);
  is<unknown>()((await db().table("users").where("anything", 1).get())[0].name);
  is<Record<string, unknown>[]>()(await db().table("users"));
  is<number[]>()(await db().table<{ id: number }>("users").pluck("id"));
  await db()
    .table("copy")
    .insert(await db("old").table("users"));
  is<string>()(UserSerializer.render(user).created_at);
  is<string>()(UserSerializer.render(user).posts[0].price);
  is<{ twice: number }>()({
    ...objectSerializer<number>()
      .customAttribute("twice", (n) => n * 2)
      .render(1),
  });
  is<Post[]>()(
    await defineFactory(Post, ({ faker }) => ({ title: faker.lorem.word() }), { draft: { draft: true } })
      .count(2)
      .state("draft")
      .create(),
  );
  for await (const post of Post.scope("above", 5).cursor()) is<Post>()(post);
  const tags: Tag[] = await Topic.where("weight", 1);
  await user.tags().sync(tags);
  await new Service(User).create(body);
  await User.where("settings->theme", "dark")
    .where({ role: "admin" })
    .whereRelation("posts.comments", "body", "x")
    .whereHas("posts", (q) => q.published())
    .update({ credit: raw("1"), "settings.theme": "light" });
  await user.push("settings.tags", "a");

  // @ts-expect-error
  User.where("emial", "a");
  // @ts-expect-error
  User.where("id", "one");
  // @ts-expect-error
  User.query().where("role", "king");
  // @ts-expect-error
  User.where("email", undefined);
  // @ts-expect-error
  User.where("settings.theme", "pink");
  // @ts-expect-error
  User.whereIn("id", ["a"]);
  // @ts-expect-error
  User.orderBy("nothing");
  // @ts-expect-error
  User.create({ emial: "a" });
  // @ts-expect-error
  User.create({ email: 1 });
  // @ts-expect-error
  user.fill({ email: null });
  // @ts-expect-error
  User.with("post");
  // @ts-expect-error
  User.with("posts.coments");
  // @ts-expect-error
  User.with("promote");
  // @ts-expect-error
  User.with({ posts: (q) => q.where("email", "a") });
  // @ts-expect-error
  User.with({ nothing: () => {} });
  // @ts-expect-error
  User.withSum("posts", "credit");
  // @ts-expect-error
  user.load("tags.posts");
  // @ts-expect-error
  user.push("settings.tags", 1);
  // @ts-expect-error
  Post.query().above("five");
  // @ts-expect-error
  (await User.firstOrFail()).posts_count;
  // @ts-expect-error
  user.relations.pots;
  // @ts-expect-error
  serializer(User).attribute("nothing");
  // @ts-expect-error
  column("string", { notnull: true });
}
