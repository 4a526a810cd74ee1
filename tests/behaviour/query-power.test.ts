import {
  beginTransaction,
  column,
  db,
  Model,
  ModelNotFoundError,
  mixin,
  raw,
  TransactionError,
  UnsupportedError,
  ValidationError,
} from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import { beforeEach, describe, expect, test } from "vitest";
import { eachEngine, failure, range } from "../support/engines.ts";

let hiddenTeam;

class Team extends Model {
  static schema = { id: column("increments"), name: column("string"), total: column("int") };
  static globalScopes = { shown: (query) => query.where("name", "!=", hiddenTeam) };
}

class Writer extends Model {
  static schema = {
    id: column("increments"),
    fullName: column("string", { name: "full_name" }),
    softDeletes: mixin("SoftDeletes"),
  };
  team() {
    return this.belongsTo(Team);
  }
  mentor() {
    return this.belongsTo(Writer);
  }
  stories() {
    return this.hasMany(Story);
  }
  topStory() {
    return this.hasOne(Story).orderByDesc("hits");
  }
}

class Story extends Model {
  static schema = {
    id: column("increments"),
    title: column("string", { unique: true }),
    body: column("text"),
    hits: column("int"),
    data: column("json"),
    timestamps: column("timestamps"),
  };
  writer() {
    return this.belongsTo(Writer);
  }
  labels() {
    return this.belongsToMany(Label);
  }
}

class Label extends Model {
  static schema = {
    id: column("uuid", { primary: true }),
    name: column("string", 5),
    softDeletes: mixin("SoftDeletes"),
  };
}

const titles = (query) => query.pluck("title");
const plain = (rows) => JSON.parse(JSON.stringify(rows));

eachEngine([Team, Writer, Story, Label], (engine) => {
  let zoe;
  let ada;
  beforeEach(async () => {
    hiddenTeam = "";
    const [red, blue] = await Team.createMany([{ name: "red" }, { name: "blue" }]);
    const writers = await Writer.createMany([
      { fullName: "Zoe", team_id: blue.id },
      { fullName: "Ada", team_id: red.id },
      { fullName: "Gone", team_id: red.id, deleted_at: new Date() },
    ]);
    [zoe, ada] = writers;
    await Story.insert([
      { title: "a", hits: 1, writer_id: zoe.id, body: "orm", data: { tools: ["saw", "axe"] } },
      { title: "b", hits: 5, writer_id: ada.id, body: "sql" },
      { title: "c", hits: 3, writer_id: ada.id, body: "c" },
      { title: "d", hits: 4, writer_id: writers[2].id },
      { title: "e" },
    ]);
  });
  const byTitle = () => Story.orderBy("title");

  test("joinRelation keeps to the related scopes, and leftJoinRelation keeps the rest", async () => {
    expect(await titles(byTitle().joinRelation("writer"))).toEqual(["a", "b", "c"]);
    expect(await titles(byTitle().joinRelation("writer").where("writers.fullName", "Ada"))).toEqual(["b", "c"]);
    expect(await titles(byTitle().joinRelation("writer", (query) => query.onlyTrashed()))).toEqual(["d"]);
    const named = byTitle().leftJoinRelation("writer as w").pluck("w.fullName");
    expect(await named).toEqual(["Zoe", "Ada", "Ada", null, null]);
    const grouped = Writer.leftJoinRelation("stories")
      .select("fullName", "sum(stories.hits) as hits")
      .groupBy("fullName");
    expect(plain(await grouped.orderBy("fullName"))).toEqual([
      { fullName: "Ada", hits: 8 },
      { fullName: "Zoe", hits: 1 },
    ]);
  });

  test("joinRelation follows paths, pivots and its own table, and reads scopes when it runs", async () => {
    const query = byTitle().joinRelation("writer").joinRelation("writer.team");
    hiddenTeam = "red";
    expect(await query.pluck("team.name")).toEqual(["blue"]);
    await zoe.update({ mentor_id: ada.id });
    expect(await Writer.joinRelation("mentor").pluck("mentor.fullName", "fullName")).toEqual(new Map([["Zoe", "Ada"]]));
    const story = await Story.findOneBy("title", "a");
    await story.labels().createMany([{ name: "on" }, { name: "off", deleted_at: new Date() }]);
    expect(await Story.leftJoinRelation("labels").where("title", "a").pluck("labels.name")).toEqual(["on"]);
    expect(await Story.joinRelation("writer").where("writer.fullName", "Zoe").update({ hits: 9 })).toBe(1);
    expect(await Story.joinRelation("writer").where("writer.id", ada.id).delete()).toBe(2);
  });

  test("a to-one path sorts, within the related scopes, and pages", async () => {
    expect(await titles(Story.orderBy("writer.fullName").orderBy("title"))).toEqual([..."debca"]);
    expect(await titles(Story.orderByDesc("writer.team.name").orderBy("title"))).toEqual([..."bcade"]);
    expect(await Writer.orderByDesc("topStory.title").pluck("fullName")).toEqual(["Ada", "Zoe"]);
    const page = (cursor) => Story.orderBy("writer.fullName").cursorPaginate(3, cursor);
    expect((await page((await page()).next_cursor)).data.map(({ title }) => title)).toEqual([..."ca"]);
    const best = Story.select("max(hits)").whereColumn("stories.writer_id", "writers.id");
    expect(await Writer.orderByDesc(best).pluck("fullName")).toEqual(["Ada", "Zoe"]);
  });

  test("a cached read ends when a table that it joined or sorted by changes", async () => {
    const read = () =>
      Promise.all([
        titles(Story.joinRelation("writer").where("writer.fullName", "Zed").cache(60)),
        Story.orderByDesc("writer.fullName").orderBy("title").cache(60).value("title"),
      ]);
    expect(await read()).toEqual([[], "a"]);
    await ada.update({ fullName: "Zed" });
    await zoe.update({ fullName: "Bo" });
    expect(await read()).toEqual([expect.arrayContaining(["b", "c"]), "b"]);
  });

  test("conditions take several columns, lists, callbacks, indexes and fractions", async () => {
    const found = async (build) => (await titles(build(byTitle()))).join("");
    expect(await found((q) => q.whereAny(["title", "body"], "like", "%s%").orWhereAll(["title", "body"], "c"))).toBe(
      "bc",
    );
    expect(await found((q) => q.whereNone(["title", "body"], "a"))).toBe("bc");
    expect(
      await found((q) =>
        q.where([
          ["hits", ">", 1],
          ["body", "sql"],
        ]),
      ),
    ).toBe("b");
    expect(await found((q) => q.whereNull(["body", "hits"]))).toBe("e");
    expect(await found((q) => q.whereNotNull(["body", "data"]))).toBe("a");
    expect(await found((q) => q.where("data->tools[1]", "axe"))).toBe("a");
    expect(
      await found((q) => q.whereIn("writer_id", (sub) => sub.select("id").from("writers").where("full_name", "Zoe"))),
    ).toBe("a");
    expect(
      await found((q) => q.whereExists((sub) => sub.from("writers").whereColumn("writers.id", "stories.writer_id"))),
    ).toBe("abcd");
    expect(
      await found((q) => q.where("hits", 1).where("hits", ">", 4, "or").whereIn("title", ["b"], "and", true)),
    ).toBe("a");
    const fractions = [">", "<=", "=", "!="].map((op) => found((q) => q.where("hits", op, 3.5)));
    expect(await Promise.all(fractions)).toEqual(["bd", "ac", "", "abcd"]);
  });

  test("distinctOn keeps the first row of each value, for reads, counts, pages and eager loads", async () => {
    const best = () => Story.distinctOn("writer_id").orderByDesc("hits");
    expect(await titles(best())).toEqual([..."bdae"]);
    expect([await best().count(), await best().sum("hits"), (await best().last()).title]).toEqual([4, 10, "e"]);
    expect((await best().paginate(3, 2)).data.map(({ title }) => title)).toEqual(["e"]);
    expect(await Story.distinct("writer_id").count("writer_id")).toBe(3);
    const writers = await Writer.orderBy("id").with({
      stories: (query) => query.distinctOn("created_at").orderBy("hits"),
    });
    expect(writers.map(({ relations }) => relations.stories.map(({ title }) => title))).toEqual([["a"], ["c"]]);
    const [row] = await db().table("stories").distinctOn("writer_id").orderByDesc("hits");
    expect([row.title, Object.keys(row).filter((name) => name.startsWith("eloquent"))]).toEqual(["b", []]);
  });

  test("last, lazy and inRandomOrder keep to the query", async () => {
    const lasts = [Story.last(), Story.orderByDesc("hits").whereNotNull("hits").last(), byTitle().limit(2).last()];
    expect((await Promise.all(lasts)).map(({ title }) => title)).toEqual([..."eab"]);
    expect(await Story.where("hits", 99).last()).toBeNull();
    const seen = [];
    for await (const story of byTitle().with("writer").lazy(2)) {
      seen.push(story.relations.writer?.fullName);
      await story.delete();
    }
    expect(seen).toEqual(["Zoe", "Ada", "Ada", undefined, undefined]);
    await Story.insert(range(30, (i) => ({ title: `n${i}` })));
    const [one, other] = [await titles(Story.inRandomOrder()), await titles(Story.inRandomOrder())];
    expect(one).not.toEqual(other);
    expect(one.toSorted()).toEqual(other.toSorted());
  });

  test("find takes a list, and destroy takes models", async () => {
    expect(await Writer.find([zoe.id, ada.id, 0])).toHaveLength(2);
    expect(await Writer.findOrFail([zoe.id, zoe.id])).toHaveLength(1);
    expect(await failure(Writer.findOrFail([zoe.id, 0]))).toBeInstanceOf(ModelNotFoundError);
    expect((await Writer.firstOrNew()).exists).toBe(true);
    expect(await Writer.whereKeyNot(zoe).pluck("fullName")).toEqual(["Ada"]);
    expect((await failure(Story.destroy(zoe))).code).toBe("INVALID_QUERY");
    expect(await Writer.destroy([zoe, ada])).toBe(2);
  });

  test("a table without a model has an alias, find, chunkById and cursor pages", async () => {
    const stories = () => db().table("stories as s");
    const { id } = await Story.findOneBy("title", "b");
    expect((await stories().find(id)).title).toBe("b");
    const seen = [];
    await stories().chunkById(2, (rows) => seen.push(rows.map(({ title }) => title).join("")));
    expect(seen).toEqual(["ab", "cd", "e"]);
    const second = await stories().cursorPaginate(3, (await stories().cursorPaginate(3)).next_cursor);
    expect(second.data.map(({ title }) => title)).toEqual([..."de"]);
    expect(await stories().where("s.hits", ">", 3).update({ body: "x" })).toBe(2);
    expect(await stories().where("s.body", "x").delete()).toBe(2);
    expect([await db().hasTable("stories"), await db().hasTable("nothing")]).toEqual([true, false]);
  });

  test("updateReturning and deleteReturning give the rows that they changed", async () => {
    const changed = await Story.where("hits", ">", 3).orderBy("hits").with("writer").updateReturning({ hits: 0 });
    expect(
      changed.map((story) => [story.title, story.hits, story.isDirty(), story.relations.writer?.fullName]),
    ).toEqual([
      ["d", 0, false, undefined],
      ["b", 0, false, "Ada"],
    ]);
    const [team] = await Team.where("name", "red").updateReturning({ name: "" });
    expect([team.name, await Team.query().updateReturning({ total: 1 })]).toMatchObject([
      "",
      [{ name: "blue", total: 1 }],
    ]);
    const [gone] = await Story.where("title", "a").deleteReturning();
    const [trashed] = await Writer.whereKey(zoe.id).deleteReturning();
    expect([gone.body, gone.exists, trashed.trashed(), await Writer.count()]).toEqual(["orm", false, true, 1]);
    expect(await db().table("stories").where("title", "e").deleteReturning()).toMatchObject([{ title: "e" }]);
    expect(await Story.count()).toBe(3);
  });

  test("callers that claim rows at the same moment each get their own", async () => {
    const claim = () => Story.where("body", "!=", "taken").orderBy("id").limit(1).updateReturning({ body: "taken" });
    const claimed = (await Promise.all(range(3, claim))).flat().map(({ title }) => title);
    expect(claimed.toSorted()).toEqual([..."abc"]);
  });

  test("insertUsing applies defaults and refuses what does not fit", async () => {
    const names = Writer.select("fullName").orderBy("id");
    const statements = await countQueries(async () => expect(await Story.insertUsing(["title"], names)).toBe(2));
    expect(statements === 1).toBe(!engine.isMongo);
    expect((await Story.findOneBy("title", "Zoe")).created_at).toBeInstanceOf(Date);
    expect(await Label.insertUsing(["name"], names)).toBe(2);
    expect(new Set(await Label.pluck("id")).size).toBe(2);
    await zoe.update({ fullName: "Too long" });
    expect(await failure(Label.insertUsing(["name"], names))).toBeInstanceOf(ValidationError);
    expect(await Label.count()).toBe(2);
  });

  test("an update takes a subquery, also of its own table, and upsert takes values", async () => {
    await Team.query().update({ total: Writer.select("count(*)").whereColumn("writers.team_id", "teams.id") });
    expect(await Team.pluck("total")).toEqual([1, 1]);
    await Story.where("hits", "<", 4).update({ hits: Story.select("max(hits)") });
    expect(await byTitle().pluck("hits")).toEqual([5, 5, 5, 4, null]);
    await Story.upsert(
      [
        { title: "a", body: "1" },
        { title: "f", body: "2", hits: 2 },
      ],
      "title",
      ["body", { hits: 0 }],
    );
    expect(plain(await byTitle().whereIn("title", ["a", "f"]).get(["body", "hits"]))).toEqual([
      { body: "1", hits: 0 },
      { body: "2", hits: 2 },
    ]);
  });

  test("a model's update takes a path into JSON", async () => {
    const story = await Story.findOneBy("title", "a");
    await story.update({ "data->lang": "de", "data->tools[0]": "awl" });
    expect((await story.fresh()).data).toEqual({ tools: ["awl", "axe"], lang: "de" });
    const partial = await Story.first(["id"]);
    expect((await failure(() => partial.update({ "data->lang": "nb" }))).message).toContain("select()");
  });

  test("a transaction that is begun by hand holds only what runs in it, until it is ended", async () => {
    const after = [];
    const kept = await beginTransaction();
    await kept.run(() => Team.create({ name: "kept" }));
    const busy = kept.run(async () => after.push(await Team.count()) && Team.create({ name: "late" }));
    await kept.commit();
    await Promise.all([busy, kept.rollback()]);
    expect(await failure(kept.run(() => {}))).toBeInstanceOf(TransactionError);
    let made;
    {
      await using dropped = await beginTransaction();
      made = await dropped.run(() => Team.create({ name: "dropped" }));
      if (!engine.isSqlite) expect(await Team.count()).toBe(4);
    }
    expect([after, made.exists, await Team.count()]).toEqual([[3], false, 4]);
  });

  test.runIf(engine.isMongo)("what needs SQL is refused on MongoDB", async () => {
    const calls = [
      () => Story.fromSub(Story.query(), "s"),
      () => Story.joinSub(Writer.query(), "w", "w.id", "stories.id"),
      () => Story.withExpression("w", Writer.query()),
      () => Story.create({ hits: raw("1") }),
      async () => (await Story.first()).update({ hits: raw("1") }),
      () => Story.upsert({ title: "a" }, "title", { hits: raw("1") }),
    ];
    for (const call of calls) expect(await failure(call)).toBeInstanceOf(UnsupportedError);
  });

  describe.skipIf(engine.isMongo)("in SQL", () => {
    const totals = () => Story.select("writer_id", "sum(hits) as total").groupBy("writer_id");

    test("a subquery can be read and joined, with its scopes and its types", async () => {
      expect(
        await titles(Story.fromSub(Story.orderByDesc("hits").limit(2), "top").orderBy("top.title", "desc")),
      ).toEqual([..."db"]);
      expect(
        await Writer.fromSub(Writer.withTrashed().withCount("stories"), "w").orderBy("stories_count"),
      ).toMatchObject([
        { fullName: "Zoe", stories_count: 1 },
        { fullName: "Ada", stories_count: 2 },
      ]);
      expect(await db().fromSub(totals(), "totals").max("total")).toBe(8);
      expect(await db().fromSub(Story.query(), "s").value("created_at")).toBeInstanceOf(Date);
      const joined = Writer.joinSub(totals(), "t", "t.writer_id", "writers.id").orderByDesc("t.total");
      expect([...(await joined.pluck("t.total", "fullName"))]).toEqual([
        ["Ada", 8],
        ["Zoe", 1],
      ]);
      const late = Writer.leftJoinSub(Team.query(), "t", "t.id", "writers.team_id").orderBy("id");
      hiddenTeam = "red";
      expect(await late.pluck("t.name")).toEqual(["blue", null]);
      expect(await failure(Story.fromSub(Story.query(), "s").delete())).toBeInstanceOf(UnsupportedError);
    });

    test("common table expressions are joined, counted, cached and written by", async () => {
      const busy = () =>
        Writer.withExpression("t", totals()).join("t", "t.writer_id", "writers.id").where("t.total", ">", 2);
      expect([await busy().cache(60).pluck("fullName"), await busy().limit(5).count()]).toEqual([["Ada"], 1]);
      await Story.where("title", "a").update({ hits: 7 });
      expect(await busy().cache(60).pluck("fullName")).toHaveLength(2);
      expect(await busy().update({ fullName: "Busy" })).toBe(2);
    });

    test("a recursive expression reads itself", async () => {
      await zoe.update({ mentor_id: ada.id });
      await Writer.create({ fullName: "Kim", mentor_id: zoe.id });
      const line = Writer.whereKey(ada.id).unionAll(Writer.join("line", "line.id", "writers.mentor_id"));
      const query = Writer.from("line").withRecursiveExpression("line", line).orderBy("fullName");
      expect(await query.pluck("fullName")).toEqual(["Ada", "Kim", "Zoe"]);
      const steps = db()
        .table("teams")
        .selectRaw("1")
        .where("name", "red")
        .unionAll(db().table("n").selectRaw("i + 1").where("i", "<", 4));
      expect(Number(await db().table("n").withRecursiveExpression("n", steps, ["i"]).sum("i"))).toBe(10);
    });

    test("the aliases of raw SQL can be grouped, filtered, sorted and plucked by", async () => {
      for (const start of [() => Story.query(), () => db().table("stories")]) {
        const sums = start().selectRaw("hits % 2 as odd, coalesce(sum(hits), ?) as total", [0]).groupBy("odd");
        expect((await sums.having("total", ">", 0).orderByDesc("total").pluck("total")).map(Number)).toEqual([9, 4]);
        expect(
          (await start().selectRaw("hits * 2 as twice").orderBy("twice").limit(2).pluck("twice")).map(String),
        ).toEqual(["null", "2"]);
      }
    });

    test("raw SQL can be a model's value, and an upsert's", async () => {
      const story = await Story.create({ title: raw("upper(?)", ["x"]), hits: 1 });
      story.hits = raw("hits + ?", [2]);
      await story.save();
      expect([story.title, story.hits, story.isDirty(), story.getChanges().hits]).toEqual(["X", 3, false, 3]);
      await Story.upsert([{ title: "X" }, { title: "Y", hits: 1 }], "title", { hits: raw("stories.hits * ?", [10]) });
      expect(await Story.whereIn("title", ["X", "Y"]).orderBy("title").pluck("hits")).toEqual([30, 1]);
    });
  });
});
