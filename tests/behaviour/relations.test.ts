import { column, InvalidQueryError, LazyLoadingError, Model, mixin, relation, UniqueViolationError } from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { eachEngine, failure, range } from "../support/engines.ts";

class Country extends Model {
  static schema = { name: column("string") };
  users() {
    return this.hasMany(User);
  }
  posts() {
    return this.hasManyThrough(Post, User);
  }
  anyProfile() {
    return this.hasOneThrough(Profile, User);
  }
  comments() {
    return this.through(this.posts()).has("comments");
  }
  tags() {
    return this.through("posts").has("tags").distinct();
  }
}

class User extends Model {
  static morphAlias = "users";
  static schema = {
    name: column("string"),
    favourite_score: column("int"),
    softDeletes: mixin("SoftDeletes"),
    country: relation("belongsTo", "Country"),
    favorites: relation("belongsToMany", "Post", {
      pivotTable: "user_favorites",
      pivotLocalKey: "user_id",
      pivotForeignKey: "post_id",
    }),
  };
  posts() {
    return this.hasMany(Post).orderBy("score").dependent("destroy");
  }
  goodPosts() {
    return this.posts().where("score", ">", 1);
  }
  latestPost() {
    return this.hasOne(Post).latestOfMany();
  }
  bestPost() {
    return this.hasMany(Post).where("score", "<", 3).one().ofMany("score");
  }
  featuredPost() {
    return this.hasOne(Post).whereParent("score", "favourite_score");
  }
  profile() {
    return this.hasOne(Profile);
  }
  image() {
    return this.morphOne(Comment, "commentable");
  }
  roles() {
    return this.belongsToMany(Role)
      .withPivot({ level: column("int") })
      .withPivot("note")
      .withTimestamps();
  }
  leadRoles() {
    return this.roles().wherePivot("level", 9);
  }
  follows() {
    return this.belongsToMany(User, "follows", "follower_id", "followed_id");
  }
  compatriots() {
    return this.through(this.country()).has("users").whereParent("id", "!=", "id");
  }
  postCount() {
    return this.posts().count();
  }
}

class Profile extends Model {
  static schema = { bio: column("text") };
}

class Post extends Model {
  static schema = {
    id: column("increments"),
    title: column("string"),
    score: column("int"),
    deleted_at: column("softDeletes"),
  };
  author() {
    return this.belongsTo(User, "user_id");
  }
  comments() {
    return this.morphMany(Comment, "commentable").dependent("destroy");
  }
  tags() {
    return this.morphToMany(Tag, "taggable");
  }
}

class Comment extends Model {
  static schema = { body: column("string"), parent_id: column("string", 36) };
  commentable() {
    return this.morphTo();
  }
}

class Role extends Model {
  static schema = { id: column("increments"), name: column("string") };
  users() {
    return this.belongsToMany(User);
  }
}

class Tag extends Model {
  static schema = { id: column("uuid", { primary: true }), name: column("string") };
  posts() {
    return this.morphedByMany(Post, "taggable");
  }
}

class Node extends Model {
  static schema = { id: column("increments"), name: column("string"), parent_id: column("string") };
  parent() {
    return this.belongsTo(Node);
  }
  children() {
    return this.hasMany(Node, "parent_id");
  }
  grandchildren() {
    return this.through(this.children()).has("children");
  }
}

const names = (models, key = "name") => models.map((model) => model[key]);
const byName = (query) => query.orderBy("name").pluck("name");

eachEngine([Country, User, Profile, Post, Comment, Role, Tag, Node], () => {
  let nz, ann, bob, cy, posts;
  beforeEach(async () => {
    nz = await Country.create({ name: "nz" });
    [ann, bob, cy] = await nz
      .users()
      .createMany([{ name: "ann", favourite_score: 2 }, { name: "bob", favourite_score: 5 }, { name: "cy" }]);
    posts = [
      ...(await ann.posts().createMany([3, 1, 2].map((score) => ({ title: `a${score}`, score })))),
      await bob.posts().create({ title: "b5", score: 5 }),
    ];
    await posts[0].comments().createMany([{ body: "x" }, { body: "y" }]);
    await ann.profile().create({ bio: "hi" });
  });

  test("awaiting a relation gives the loaded value, and get() always queries", async () => {
    expect(await countQueries(async () => expect(names(await ann.posts(), "title")).toEqual(["a1", "a2", "a3"]))).toBe(
      1,
    );
    expect([
      await countQueries(() => ann.posts()),
      await countQueries(() => ann.posts().get()),
      await countQueries(() => ann.posts().where("score", 1)),
    ]).toEqual([0, 1, 1]);
    expect(ann.relations.posts).toHaveLength(3);
    await ann.posts().create({ score: 9 });
    expect([
      (await ann.posts()).length,
      (await ann.country()).name,
      await cy.profile(),
      await new User().posts(),
    ]).toEqual([4, "nz", null, []]);
  });

  test("eager loading takes one query for each relation", async () => {
    let users;
    expect(
      await countQueries(async () => {
        users = await User.with("posts.comments", "posts.author", ["profile", "country"]).orderBy("name").get();
      }),
    ).toBe(6);
    expect(users.map(({ relations }) => [names(relations.posts, "title"), relations.profile?.bio])).toEqual([
      [["a1", "a2", "a3"], "hi"],
      [["b5"], undefined],
      [[], undefined],
    ]);
    expect(users[0].toObject().posts[2]).toMatchObject({
      comments: expect.arrayContaining(["x", "y"].map((body) => expect.objectContaining({ body }))),
      author: { name: "ann" },
    });
    expect([
      await countQueries(() => users[0].loadMissing("posts.tags", "profile")),
      await countQueries(() => users[0].load("profile")),
    ]).toEqual([1, 1]);
    expect((await User.with("posts:title").find(bob.id)).toObject().posts).toEqual([{ title: "b5" }]);
    expect((await failure(User.select("name").with("posts").get())).message).toContain("select()");
  });

  test("a limit counts for each parent", async () => {
    const many = await bob.posts().createMany(range(10, (score) => ({ score })));
    for (const post of many) await post.comments().createMany(range(5, (i) => ({ body: String(i) })));
    const loaded = await Post.whereKey(names(many, "id")).with({
      comments: (q) => q.orderByDesc("body").offset(1).limit(3),
    });
    expect(loaded.map(({ relations }) => names(relations.comments, "body").join(""))).toEqual(Array(10).fill("321"));
    expect(
      names((await Country.with({ posts: (q) => q.orderByDesc("score").limit(2) }).first()).relations.posts, "score"),
    ).toEqual([9, 8]);
  });

  test("a method's conditions and keys hold against orWhere, everywhere", async () => {
    const loosen = (q) => q.where("score", 3).orWhere("score", 1).orWhere("score", 5);
    expect(await loosen(ann.goodPosts()).pluck("title")).toEqual(["a3"]);
    const user = await User.with({ goodPosts: loosen }).withCount({ goodPosts: loosen }).find(ann.id);
    expect([
      names(user.relations.goodPosts, "title"),
      user.good_posts_count,
      await byName(User.whereHas("goodPosts", loosen)),
    ]).toEqual([["a3"], 1, ["ann", "bob"]]);
    expect([
      await loosen(ann.goodPosts()).update({ title: "z" }),
      await loosen(ann.goodPosts()).delete(),
      await Post.count(),
    ]).toEqual([1, 1, 3]);
  });

  test("has and its kin", async () => {
    expect(
      await Promise.all(
        [
          User.has("posts"),
          User.has("posts", ">=", 2),
          User.has("posts", "<", 2),
          User.doesntHave("posts"),
          User.has("posts.comments", "=", 2),
          User.doesntHave("posts.comments"),
          User.whereRelation("posts", "score", ">", 3),
          User.whereDoesntHave("posts", (q) => q.where("score", 5)),
          User.where("name", "cy").orHas("profile"),
          User.whereHas("posts.author.country"),
        ].map(async (query) => (await byName(query)).join()),
      ),
    ).toEqual(["ann,bob", "ann", "bob,cy", "cy", "ann", "bob,cy", "bob", "ann,cy", "ann,cy", "ann,bob"]);
  });

  test("tallies can be read, sorted and filtered by", async () => {
    const query = () =>
      User.withCount("posts", "goodPosts as good")
        .withSum("posts", "score")
        .withAvg("posts", "score")
        .withMin("posts", "title")
        .withExists("profile");
    expect(await query().orderBy("posts_count")).toMatchObject([
      {
        name: "cy",
        posts_count: 0,
        good: 0,
        posts_sum_score: 0,
        posts_avg_score: null,
        posts_min_title: null,
        profile_exists: false,
      },
      { name: "bob" },
      { posts_count: 3, good: 2, posts_sum_score: 6, posts_avg_score: 2, posts_min_title: "a1", profile_exists: true },
    ]);
    expect([
      await byName(query().having("posts_count", ">", 1)),
      await query().where("good", 1).count(),
      (await bob.loadCount("posts")).posts_count,
      bob.isDirty(),
    ]).toEqual([["ann"], 1, 1, false]);
  });

  test("trashed rows, also on the way, are left out of loads, counts and sums", async () => {
    await posts[1].delete();
    const user = await User.with("posts").withCount("posts").withSum("posts", "score").find(ann.id);
    expect([
      user.relations.posts.length,
      user.posts_count,
      user.posts_sum_score,
      await User.has("posts", "=", 2).count(),
      await ann.posts().withTrashed().count(),
    ]).toEqual([2, 2, 5, 1, 3]);
    await User.whereKey(ann.id).update({ deleted_at: new Date() });
    const country = await Country.with("posts", "comments").withCount("posts").withSum("posts", "score").first();
    expect([
      names(country.relations.posts, "title"),
      country.relations.comments,
      country.posts_count,
      country.posts_sum_score,
      await Country.has("comments").count(),
    ]).toEqual([["b5"], [], 1, 5, 0]);
  });

  test("through-relations chain to any depth and kind", async () => {
    const tag = await posts[0].tags().create({ name: "t" });
    await posts[1].tags().attach(tag);
    const country = await Country.with("comments", "anyProfile", "tags").withCount("comments", "tags").first();
    expect([
      names(country.relations.comments, "body").sort(),
      country.relations.anyProfile.bio,
      names(country.relations.tags),
      country.comments_count,
      country.tags_count,
    ]).toEqual([["x", "y"], "hi", ["t"], 2, 1]);
    expect([await nz.posts().count(), await nz.comments().where("body", "x").delete(), await Comment.count()]).toEqual([
      4, 1, 1,
    ]);
  });

  test("one of many, and conditions against the parent", async () => {
    const expected = [
      ["a2", "a2", "a2", "bob,cy"],
      ["b5", undefined, "b5", "ann,cy"],
      [undefined, undefined, undefined, "ann,bob"],
    ];
    const read = async (user) => [
      (await user.latestPost())?.title,
      (await user.bestPost())?.title,
      (await user.featuredPost())?.title,
      names(await user.compatriots())
        .sort()
        .join(),
    ];
    expect(await Promise.all([ann, bob, cy].map(read))).toEqual(expected);
    expect(
      await countQueries(async () =>
        expect(
          await Promise.all(
            (await User.with("latestPost", "bestPost", "featuredPost", "compatriots").orderBy("name")).map(read),
          ),
        ).toEqual(expected),
      ),
    ).toBe(5);
    expect([
      await byName(User.whereRelation("latestPost", "score", "<", 3)),
      await byName(User.has("featuredPost")),
      await User.has("compatriots", "=", 2).count(),
    ]).toEqual([["ann"], ["ann", "bob"], 3]);
  });

  test("polymorphic relations go both ways", async () => {
    await bob.image().create({ body: "z" });
    await Comment.create({ body: "zz" });
    let comments;
    expect(
      await countQueries(async () => {
        comments = await Comment.with("commentable").orderBy("body");
      }),
    ).toBe(3);
    expect(
      comments.map(({ commentable_type, relations }) => [commentable_type, relations.commentable?.constructor]),
    ).toEqual([
      ["Post", Post],
      ["Post", Post],
      ["users", User],
      [null, undefined],
    ]);
    comments[3].commentable().associate(cy);
    await comments[3].save();
    expect([
      (await (await comments[3].fresh()).commentable()).name,
      await Comment.whereHasMorph("commentable", [User], (q) => q.where("name", "bob")).pluck("body"),
    ]).toEqual(["cy", ["z"]]);
    const tag = await posts[0].tags().create({ name: "t" });
    await tag.posts().attach(posts[3].id);
    expect([
      await tag.posts().orderBy("title").pluck("title"),
      (await Tag.withCount("posts").first()).posts_count,
    ]).toEqual([["a3", "b5"], 2]);
  });

  test("save, associate and dissociate", async () => {
    const post = await cy.posts().save(Post.make({ title: "c" }));
    expect((await post.author()).name).toBe("cy");
    post.user_id = bob.id;
    expect((await post.author()).name).toBe("bob");
    post.author().associate(ann);
    expect([post.user_id, await countQueries(() => post.author())]).toEqual([ann.id, 0]);
    post.author().dissociate();
    await post.save();
    expect(await (await post.fresh()).author()).toBeNull();
    expect(await failure(new User().posts().create({}))).toBeInstanceOf(InvalidQueryError);
    expect((await cy.posts().firstOrCreate({ title: "a1" })).user_id).toBe(cy.id);
  });

  test("pivots attach, sync, toggle and carry their own columns", async () => {
    const [a, b, c] = names(await Role.createMany([{ name: "a" }, { name: "b" }, { name: "c" }]), "id");
    await ann.roles().attach([a, b], { level: 1 });
    await bob.roles().attach({ [a]: { level: "2", note: "n" } });
    expect(await failure(ann.roles().attach([c, a]))).toBeInstanceOf(UniqueViolationError);
    expect(await ann.roles().sync({ [b]: { level: 9 }, [c]: {} })).toEqual({
      attached: [c],
      detached: [a],
      updated: [b],
    });
    expect(await ann.roles().syncWithoutDetaching([String(b)])).toEqual({ attached: [], detached: [], updated: [] });
    const users = await User.with({ roles: (q) => q.orderByPivot("level", "desc") }).orderBy("name");
    expect(
      users.map(({ relations }) => relations.roles.map(({ name, pivot }) => [name, pivot.level, pivot.note])),
    ).toEqual([
      [
        ["b", 9, null],
        ["c", null, null],
      ],
      [["a", 2, "n"]],
      [],
    ]);
    expect(users[1].relations.roles[0].pivot).toMatchObject({
      user_id: bob.id,
      role_id: a,
      created_at: expect.any(Date),
    });
    await ann.leadRoles().sync([a]);
    expect([
      names(await ann.leadRoles()),
      await byName(ann.roles()),
      await byName(User.has("leadRoles")),
      await byName(Role.has("users", ">", 1)),
    ]).toEqual([["a"], ["a", "c"], ["ann"], ["a"]]);
    expect([
      await ann.roles().toggle([a, b]),
      await ann.roles().updateExistingPivot(b, { level: 4 }),
      await ann.roles().wherePivot("level", ">", 3).count(),
    ]).toEqual([{ attached: [b], detached: [a], updated: [] }, 1, 1]);
    expect(await failure(ann.roles().detach(undefined))).toBeInstanceOf(InvalidQueryError);
    expect([
      await ann.roles().detach([]),
      await ann.roles().detach(b),
      await ann.roles().detach(),
      await bob.roles().count(),
    ]).toEqual([0, 1, 1, 1]);
    await new User().sync("user_favorites", "user_id", "post_id", cy.id, [posts[0].id, String(posts[1].id)]);
    await ann.follows().attach([bob, cy]);
    expect([
      await cy.favorites().count(),
      await byName(ann.follows()),
      await byName(User.whereRelation("follows", "name", "cy")),
    ]).toEqual([2, ["bob", "cy"], ["ann"]]);
  });

  test("simultaneous syncs take turns", async () => {
    const ids = names(await Role.createMany(range(9, () => ({}))), "id");
    const sets = range(6, (i) => ids.slice(i, i + 4));
    await Promise.all([ann, bob].flatMap((user) => sets.map((set) => user.roles().sync(set))));
    for (const user of [ann, bob]) expect(sets).toContainEqual(await user.roles().orderBy("id").pluck("id"));
  });

  test("a table can relate to itself, and a text key finds a numeric parent", async () => {
    const root = await Node.create({ name: "root" });
    const [child] = await root.children().createMany([{ name: "child" }, { name: "leaf" }]);
    await child.children().create({ name: "grandchild" });
    await Node.create({ name: "stray", parent_id: "abc" });
    expect((await Node.with("parent").orderBy("name")).map(({ relations }) => relations.parent?.name)).toEqual([
      "root",
      "child",
      "root",
      undefined,
      undefined,
    ]);
    expect([
      await byName(Node.has("children.children")),
      await byName(Node.has("parent.parent")),
      await byName(root.grandchildren()),
      await byName(Node.has("grandchildren")),
    ]).toEqual([["root"], ["grandchild"], ["grandchild"], ["root"]]);
  });

  test("dependents go with their parent, and those trashed with it come back with it", async () => {
    await Post.whereKey(posts[1].id).update({ deleted_at: new Date(0) });
    await ann.delete();
    expect([await Post.count(), await Comment.count()]).toEqual([1, 2]);
    await User.restoreById(ann.id);
    expect(await Post.count()).toBe(3);
    await ann.profile().delete();
    await User.where("name", "ann").forceDelete();
    expect([await Post.withTrashed().count(), await Comment.count()]).toEqual([1, 0]);
  });

  test("strict mode names the with() that a list needs", async () => {
    Model.preventLazyLoading();
    onTestFinished(() => Model.preventLazyLoading(false));
    const [listed] = await User.all();
    const error = await failure(listed.posts());
    expect([error instanceof LazyLoadingError, error.message.includes('.with("posts")')]).toEqual([true, true]);
    expect(
      [await (await User.find(bob.id)).posts(), await (await User.with("posts").orderBy("name"))[1].posts()].map(
        ({ length }) => length,
      ),
    ).toEqual([1, 1]);
  });

  test("a method that runs its relation is not one", async () => {
    expect([await ann.postCount(), (await failure(() => User.with("postCount"))).code]).toEqual([3, "INVALID_QUERY"]);
  });

  test("refresh reloads the relations that were loaded", async () => {
    await bob.load("posts.comments");
    await posts[3].comments().create({ body: "new" });
    expect((await bob.refresh()).relations.posts[0].relations.comments).toHaveLength(1);
  });
});
