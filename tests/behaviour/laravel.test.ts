import { CancelledError, column, db, InvalidQueryError, Model, mixin, QueryError } from "eloquent-ts";
import { expect, onTestFinished, test } from "vitest";
import { eachEngine, failure } from "../support/engines.ts";

class Author extends Model {
  static schema = { id: column("increments"), name: column("string") };
  posts() {
    return this.hasMany(Post);
  }
}

class Post extends Model {
  static schema = {
    id: column("increments"),
    title: column("string"),
    hits: column("int"),
    editor: column("string"),
    live: column("boolean", { notNull: true, default: true }),
    seen_at: column("datetime"),
    data: column("json"),
    timestamps: column("timestamps"),
    softDeletes: mixin("SoftDeletes"),
  };
  static globalScopes = {
    live: (query) => query.where("live", true),
    titled: (query) => query.whereNotNull("title"),
  };
  author() {
    return this.belongsTo(Author);
  }
  subject() {
    return this.morphTo();
  }
  tags() {
    return this.belongsToMany(Tag).withPivot({ rank: column("int") });
  }
}

let salt = 0;

class Tag extends Model {
  static schema = {
    id: column("increments"),
    name: column("string", { unique: true }),
    code: column("string"),
    data: column("json"),
    secret: column("text"),
    salted: column("text"),
    price: column("decimal"),
    bytes: column("binary"),
  };
  static casts = {
    secret: "encrypted",
    salted: { get: (stored) => stored.split(":")[1], set: (value) => `${salt++}:${value}` },
  };
  posts() {
    return this.morphMany(Post, "subject");
  }
  setCodeAttribute(code) {
    return `#${code.toLowerCase()}`;
  }
  setLabelAttribute(label) {
    this.name = label.trim();
  }
}

function observe(Class, observer) {
  onTestFinished(Class.observe(observer));
}

eachEngine([Author, Post, Tag], (engine) => {
  test("withoutGlobalScopes lifts only the scopes that it is given, and withTrashed(false) lifts none", async () => {
    await Post.insert([{ title: "a", live: false }, { live: false }, { title: "gone", deleted_at: new Date() }]);
    expect(await Post.withoutGlobalScopes(["live"]).pluck("title")).toEqual(["a"]);
    expect([await Post.withoutGlobalScopes([]).count(), await Post.withoutGlobalScopes().count()]).toEqual([0, 3]);
    expect([await Post.withTrashed(false).count(), await Post.withTrashed(true).count()]).toEqual([0, 1]);
    expect(() => Post.withoutGlobalScopes("live")).toThrow(InvalidQueryError);
  });

  test("the calls that read take columns", async () => {
    const { id } = await Author.create({ name: "a" });
    const found = [
      (await Author.get(["id"]))[0],
      (await Author.all("id"))[0],
      (await Author.findMany([id], ["id"]))[0],
      ...(await Promise.all(["first", "firstOrFail", "sole"].map((call) => Author[call](["id"])))),
      ...(await Promise.all(["find", "findOrFail"].map((call) => Author[call](id, ["id"])))),
    ];
    expect(found.map((author) => author.toObject())).toEqual(Array(8).fill({ id }));
    expect((await Author.select("name").first(["id"])).toObject()).toEqual({ name: "a" });
    expect((await Promise.all([id].map(Author.find, Author)))[0].name).toBe("a");
  });

  test("whereLike takes a boolean, when and unless pass their value on, and whereHasMorph counts", async () => {
    const tag = await Tag.create({ name: "Node" });
    await tag.posts().create({ title: "a" });
    expect([
      await Tag.whereLike("name", "node", true).count(),
      await Tag.whereLike("name", "node", false).count(),
    ]).toEqual([0, 1]);
    const seen = [];
    const note = (_, value) => seen.push(value);
    Tag.when(0, note, note).unless("", note).unless("x", note, note);
    expect(seen).toEqual([0, "", "x"]);
    const counted = (count) => Post.whereHasMorph("subject", Tag, undefined, ">=", count).count();
    expect([await counted(1), await counted(2)]).toEqual([1, 0]);
    if (!engine.isMongo) expect(await Tag.select("id").union(Tag.select("id"), true).count()).toBe(2);
  });

  test.each([
    ["boolean", () => Post.having("hits", ">", 1, "or")],
    ["seed", () => Post.inRandomOrder(7)],
    ["type", () => Post.join("tags", "tags.id", "=", "posts.id", "left")],
    ["callback", () => Post.has("tags", ">=", 1, "and", () => {})],
    ["pageName", () => Post.paginate(10, 1, "page")],
    ["alias", () => Post.chunkById(10, () => {}, "id", "key")],
    ["options", () => new Post().save({ timestamps: false })],
    ["options", () => new Post().update({ hits: 1 }, { timestamps: false })],
    ["createdAt", () => new Post().tags().withTimestamps("made_at")],
    ["relation", () => new Post().belongsTo(Author, "author_id", "id", "writer")],
  ])("an argument of Laravel's that we lack is refused by name: %s", async (name, call) => {
    const error = await failure(call);
    expect([error instanceof InvalidQueryError, error.message]).toEqual([true, expect.stringContaining(name)]);
  });

  test("increment writes its other values with the update hooks, and leaves earlier changes unsaved", async () => {
    const post = await Post.create({ title: "a", hits: 1 });
    const seen = [];
    observe(Post, {
      saving: () => seen.push("saving"),
      updating(model) {
        seen.push([model.getOriginal("hits"), model.hits]);
        model.data = { by: "hook" };
      },
      updated: (model) => seen.push([model.getOriginal("hits"), model.hits]),
    });
    await Post.whereKey(post.id).increment("hits", 10);
    post.title = "unsaved";
    await post.increment("hits", 2, { editor: "x" });
    expect(seen).toEqual([
      [1, 3],
      [1, 13],
    ]);
    expect(post.getChanges()).toMatchObject({ hits: 13, editor: "x", data: { by: "hook" } });
    expect(post.getDirty()).toEqual({ title: "unsaved" });
    expect(await post.fresh()).toMatchObject({ title: "a", hits: 13, editor: "x", data: { by: "hook" } });
  });

  test("a hook can cancel an increment, and can increment and touch its own model", async () => {
    const post = await Post.create({ title: "a", hits: 0 });
    observe(Post, {
      updating: ({ hits }) => hits >= 0,
      updated: (model) => model.increment("hits").then(() => model.touch()),
    });
    expect(await failure(post.decrement("hits"))).toBeInstanceOf(CancelledError);
    expect(post.isDirty()).toBe(false);
    await post.increment("hits");
    expect((await post.fresh()).hits).toBe(2);
  });

  test("touch sets the column that it is given, with the save hooks", async () => {
    const post = await Post.create({ title: "a" });
    const seen = [];
    observe(
      Post,
      Object.fromEntries(["saving", "updating", "updated", "saved"].map((name) => [name, () => seen.push(name)])),
    );
    await post.touch("seen_at");
    expect([(await post.fresh()).seen_at, seen]).toEqual([
      expect.any(Date),
      ["saving", "updating", "updated", "saved"],
    ]);
  });

  test("the hooks after a write see the row as it was", async () => {
    const seen = [];
    const note = (model) => seen.push([model.getOriginal("name", "none"), model.name, model.isDirty("name")]);
    observe(Author, { created: note, updated: note, deleted: note });
    const author = await Author.create({ name: "a" });
    await author.update({ name: "b" });
    await Author.updateMany([author.id], { name: "c" });
    expect([author.getOriginal("name"), author.isDirty()]).toEqual(["b", false]);
    await author.delete();
    expect(seen).toEqual([
      ["none", "a", true],
      ["a", "b", true],
      ["b", "c", true],
      ["b", "b", false],
    ]);
  });

  test("retrieved, replicating and trashed are called", async () => {
    const author = await Author.create({});
    await author.posts().create({ title: "a" });
    const seen = [];
    observe(Post, {
      ...Object.fromEntries(
        ["retrieved", "deleting", "trashed", "deleted"].map((name) => [name, () => seen.push(name)]),
      ),
      replicating: (copy) => Object.assign(copy, { title: "copy" }),
    });
    await Author.with("posts");
    await Post.chunk(1, () => {});
    const post = await Post.first();
    expect(post.replicate().title).toBe("copy");
    await post.delete();
    expect(seen).toEqual(["retrieved", "retrieved", "retrieved", "deleting", "trashed", "deleted"]);
  });

  test("a many-to-many createMany gives each row its pivot values", async () => {
    const post = await Post.create({ title: "a" });
    await post.tags().createMany([{ name: "a" }, { name: "b" }, { name: "c" }], [{ rank: 2 }, { rank: 1 }]);
    expect((await post.tags().orderBy("name")).map(({ pivot }) => pivot.rank)).toEqual([2, 1, null]);
  });

  test("a many-to-many firstOrCreate attaches a model that exists", async () => {
    const post = await Post.create({ title: "a" });
    const [a, b] = await Tag.createMany([{ name: "a" }, { name: "b" }]);
    expect((await post.tags().firstOrNew({ name: "a" })).id).toBe(a.id);
    for (const _ of [1, 2]) expect((await post.tags().firstOrCreate({ name: "a" }, {}, { rank: 1 })).id).toBe(a.id);
    expect((await post.tags().updateOrCreate({ name: "b" }, { price: 2 })).id).toBe(b.id);
    await post.tags().firstOrCreate({ name: "c" });
    expect((await post.tags().orderBy("name")).map((tag) => [tag.name, tag.price, tag.pivot.rank])).toEqual([
      ["a", null, 1],
      ["b", "2.00", null],
      ["c", null, null],
    ]);
  });

  test.each([
    [{ data: ["a", "b"] }, { data: ["b", "a"] }],
    [{ data: { a: { b: 1 }, "odd.key": [null] } }, { data: { a: { b: 1 } } }],
    [{ data: "1" }, { data: 1 }],
    [{ data: [] }, { data: {} }],
    [{ code: "AB" }, { code: "AC" }],
    [{ label: " spaced " }, { label: "other" }],
    [{ secret: "a" }, { secret: "b" }],
    [{ salted: "a" }, { salted: "b" }],
    [
      { price: 1.5, bytes: Buffer.from("a") },
      { price: "1.50", bytes: null },
    ],
  ])("firstOrCreate finds what the same call created: %j", async (match, other) => {
    await Tag.firstOrCreate(other);
    const made = await Promise.all([Tag.firstOrCreate(match), Tag.firstOrCreate(match)]);
    const ids = [...made, await Tag.firstOrNew(match), await Tag.updateOrCreate(match)].map(({ id }) => id);
    expect([new Set(ids).size, await Tag.count()]).toEqual([1, 2]);
  });

  test("upsert is refused on columns that have no unique index in the database", async () => {
    for (const query of [Tag.query(), Post.query(), db().table("tags")]) {
      const error = await failure(query.upsert({ data: "1" }, "data"));
      expect([error instanceof QueryError, error.message]).toEqual([
        true,
        expect.stringContaining("needs a unique index on data"),
      ]);
    }
    await db().table("tags").upsert({ name: "a" }, "name");
    expect(await db().table("tags").count()).toBe(1);
  });

  test("a loaded belongsTo or morphTo never outlives a change of its key", async () => {
    const [a, b] = await Author.createMany([{ name: "a" }, { name: "b" }]);
    const post = await Post.create({ title: "a" });
    const changes = [
      () => post.update({ author_id: a.id }),
      () => post.fill({ author_id: String(b.id) }),
      () => post.save().then(() => post.decrement("author_id", b.id - a.id)),
      () => Object.assign(post, { author_id: null }),
    ];
    const names = [];
    for (const change of changes) {
      await post.load("author");
      await change();
      expect([post.relationLoaded("author"), post.relations.author, post.toObject().author]).toEqual([
        false,
        undefined,
        undefined,
      ]);
      names.push((await post.author())?.name);
    }
    expect(names).toEqual(["a", "b", "a", undefined]);
    post.subject().associate(a);
    await post.save();
    expect(post.relations.subject).toBe(a);
    post.subject_type = "Tag";
    expect(await post.subject()).toBe(null);
  });
});
