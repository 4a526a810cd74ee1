import { column, db, Model, mixin, transaction } from "eloquent-ts";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { hasChinook, readChinook } from "../support/chinook.ts";
import { eachEngine, failure, range } from "../support/engines.ts";

const articleSchema = {
  id: column("increments"),
  title: column("string", { notNull: true }),
  body: column("text"),
  language: column("string"),
  hits: column("int"),
  embedding: column("vector", 3),
};

class Shelf extends Model {
  static schema = { id: column("increments") };
  articles() {
    return this.hasMany(Article);
  }
}
class Article extends Model {
  static schema = { ...articleSchema, softDeletes: mixin("SoftDeletes") };
  static database = {
    indexes: [
      { type: "fulltext", columns: ["title", "body"], language: "english" },
      { type: "trigram", columns: ["title"] },
      { type: "hnsw", columns: ["embedding"] },
    ],
  };
  shelf() {
    return this.belongsTo(Shelf);
  }
}
class Memo extends Model {
  static schema = { id: column("uuid", { primary: true }), text: column("text") };
  static database = { indexes: [{ type: "fulltext", columns: ["text"], language: "simple" }] };
}
class Track extends Model {
  static schema = { id: column("increments"), name: column("string") };
  static database = {
    indexes: [
      { type: "fulltext", columns: ["name"], language: "simple" },
      { type: "trigram", columns: ["name"] },
    ],
  };
}
class Point extends Model {
  static schema = { id: column("increments"), kind: column("int"), at: column("vector", 16) };
  static database = { indexes: [{ type: "hnsw", columns: ["at"], metric: "l2" }] };
}

const ARTICLES = [
  { id: 1, title: "Green Garden", body: "A quiet garden with green frogs in the garden", embedding: [1, 0, 0] },
  { id: 2, title: "Garden tools", body: null, language: "klingon", embedding: [0.9, 0.1, 0] },
  {
    id: 3,
    title: "Rivers",
    body: "Green water flows past one GARDEN and many other long things",
    embedding: [0, 2, 0],
  },
  { id: 4, title: "U2 on tour", body: "A category for a dog, at the Café", embedding: [-3, 0, 0] },
  { id: 5, title: "Cat", body: "running in İstanbul हिन्दी", embedding: null },
  { id: 6, title: "Zero", body: "snake_case by O'Brien, well-known", embedding: [0, 0, 0] },
];
const TRACKS = hasChinook
  ? JSON.parse(readChinook("data.json")).Track.map(({ Name }, i) => ({ id: i + 1, name: Name }))
  : [];

class ListedArticle extends Model {
  static schema = articleSchema;
  static rows = ARTICLES;
}
class ListedTrack extends Model {
  static schema = Track.schema;
  static rows = TRACKS;
}

const BOTH = ["title", "body"];
const idsOf = async (query) => (await query.pluck("id")).toSorted((a, b) => a - b);
const planOf = async (query) => JSON.stringify(await query.explain());

/** What every engine answers alike, the rows in memory too. */
function fullTextTests(Articles, Tracks) {
  test.each([
    ["garden", [1, 2, 3]],
    ["GARDEN green", [1, 3]],
    ['"green garden"', [1]],
    ["“green water”", [3]],
    ['"green water', [3]],
    ["garden -frogs", [2, 3]],
    ['garden -"green water"', [1, 2]],
    ["cat dog", []],
    ["u2", [4]],
    ["u2 tour", [4]],
    ["café", [4]],
    ["snake_case", [6]],
    ["o'brien well-known", [6]],
    ["garden* (green)", [1, 3]],
    ["gard", []],
    ["İstanbul cat", [5]],
    ["हिन्दी", [5]],
    ["हिना", []],
    ["-garden", []],
    ["", []],
    ['" - * "', []],
  ])("the search %j finds the rows %j", async (text, ids) => {
    expect(await idsOf(Articles.whereFullText(BOTH, text))).toEqual(ids);
  });

  test("no text is a syntax error", async () => {
    const pieces = [
      ...`"'-+*~<>()@:&|!\\%_^${"$"}{}[], \0\n\ud800`,
      "garden",
      "AND",
      "OR",
      "NOT",
      "NEAR",
      "é",
      "́",
      "日本",
      "😀",
    ];
    const texts = fc.sample(fc.array(fc.constantFrom(...pieces), { maxLength: 12 }), { seed: 20, numRuns: 60 });
    for (const text of [
      ...texts.map((parts) => parts.join("")),
      "word ".repeat(5000),
      "x".repeat(50_000),
      "a-".repeat(3000),
    ])
      expect(await Articles.whereFullText(BOTH, text).orderByRelevance().get()).toBeInstanceOf(Array);
  });

  test("a search goes with other conditions, and under or and not", async () => {
    const search = (text) => (query) => query.whereFullText(BOTH, text);
    expect(await idsOf(Articles.where("id", ">", 1).whereFullText(["body", "title"], "garden"))).toEqual([2, 3]);
    expect(await idsOf(Articles.whereFullText(BOTH, "frogs").orWhereFullText(BOTH, "tools"))).toEqual([1, 2]);
    expect(await idsOf(Articles.where(search("garden")).where(search("water")))).toEqual([3]);
    expect(await idsOf(Articles.whereNot(search("garden")))).toEqual([4, 5, 6]);
  });

  test("an empty search box has a score to sort by", async () => {
    const query = Articles.whereFullText(BOTH, " ").orderByRelevance({ as: "score" }).orderByDesc("score");
    expect((await query.orWhere("id", 2)).map(({ id, score }) => [id, score])).toEqual([[2, 0]]);
  });

  test("the row that is most about the words comes first, in pages and chunks too", async () => {
    const query = () => Articles.whereFullText(BOTH, "green garden").orderByRelevance({ as: "score" });
    const [best, next] = await query();
    expect([best.id, next.id, best.score > next.score]).toEqual([1, 3, true]);
    expect(await query().paginate(1, 2)).toMatchObject({ total: 2, data: [{ id: 3 }] });
    const chunks = [];
    await query().chunk(1, ([{ id }]) => void chunks.push(id));
    expect(chunks).toEqual([1, 3]);
  });

  test.skipIf(!hasChinook).each([
    ["love", (name) => /\blove\b/i.test(name)],
    ["you love", (name) => /\blove\b/i.test(name) && /\byou\b/i.test(name)],
    ['"love me"', (name) => /\blove\W+me\b/i.test(name)],
    ["black -night -sabbath", (name) => /\bblack\b/i.test(name) && !/\b(night|sabbath)\b/i.test(name)],
    ["Coração", (name) => /coração/i.test(name)],
  ])("Chinook's track names answer %j", async (text, matches) => {
    const expected = TRACKS.filter(({ name }) => matches(name)).map(({ id }) => id);
    expect(expected.length).toBeGreaterThan(1);
    expect(await idsOf(Tracks.whereFullText("name", text))).toEqual(expected);
  });
}

function similarityTests(Articles, Tracks) {
  test("a threshold holds exactly, also below the server's own", async () => {
    const scores = await Articles.orderBySimilarity("title", "gardn", { as: "score" }).limit(2).orderBy("id");
    expect(scores.map(({ id, score }) => [id, score])).toEqual([
      [1, 0.30769232],
      [2, 0.26666668],
    ]);
    const within = (threshold) => idsOf(Articles.whereSimilar("title", "gardn", { threshold }));
    expect([await within(undefined), await within(0.31), await within(4 / 15)]).toEqual([[1], [], [1, 2]]);
    expect(await within(0)).toHaveLength(6);
  });

  test.skipIf(!hasChinook)(
    "a misspelt track is found, and every track has the score that it has in memory",
    async () => {
      expect(
        await Tracks.whereSimilar("name", "Bohemain Rapsody")
          .orderBySimilarity("name", "Bohemain Rapsody")
          .value("name"),
      ).toBe("Bohemian Rhapsody");
      const scores = async (model, text) =>
        (await model.orderBySimilarity("name", text, { as: "score" }).orderBy("id")).map(({ id, score }) => [
          id,
          score,
        ]);
      for (const text of ["don't stop me now", "CORAÇÃO nº 2"])
        expect(await scores(Tracks, text)).toEqual(await scores(ListedTrack, text));
    },
  );
}

function distanceTests(Articles) {
  test.each([
    ["cosine", [1, 2, 3, 4, 5, 6], [0, 0.006116, 1, 2, null, null]],
    ["l2", [1, 2, 6, 3, 4, 5], [0, 0.141421, 1, 2.236068, 4, null]],
    ["innerProduct", [1, 2, 3, 6, 4, 5], [-1, -0.9, 0, 0, 3, null]],
  ])("by %s the nearest comes first, and a row without a distance last", async (metric, ids, distances) => {
    const found = await Articles.orderByDistance("embedding", new Float32Array([1, 0, 0]), {
      metric,
      as: "far",
    }).orderBy("id");
    expect(found.map(({ id }) => id)).toEqual(ids);
    expect(found.map(({ far }) => far && Number(far.toFixed(6)))).toEqual(
      distances.map((one) => (one === 0 ? expect.closeTo(0) : one)),
    );
  });

  test("a distance can be compared", async () => {
    expect(await idsOf(Articles.whereDistance("embedding", [1, 0, 0], 0.5))).toEqual([1, 2]);
    expect(await idsOf(Articles.whereDistance("embedding", [1, 0, 0], ">", 0.5))).toEqual([3, 4]);
    expect(await idsOf(Articles.whereDistance("embedding", [1, 0, 0], "<=", 1, { metric: "l2" }))).toEqual([1, 2, 6]);
  });

  test.each([
    [[1, 0], /3 numbers/],
    [[1, 0, Number.NaN], /NaN/],
    [[1, 0, "2"], /finite numbers/],
    [[0, 0, 0], /zeros/],
  ])("the vector %j is refused", async (vector, message) => {
    expect(await failure(() => Articles.orderByDistance("embedding", vector))).toMatchObject({
      name: "ValidationError",
      message: expect.stringMatching(message),
    });
  });
}

describe("in memory", () => {
  fullTextTests(ListedArticle, ListedTrack);
  similarityTests(ListedArticle, ListedTrack);
  distanceTests(ListedArticle);
});

eachEngine(
  [Shelf, Article, Memo, Track, Point],
  (engine) => {
    const hasSimilarity = ["pg", "sqlite"].includes(engine.name);
    const hasDistances = hasSimilarity || engine.isMongo;

    beforeAll(async () => {
      await Shelf.insert([{ id: 1 }, { id: 2 }]);
      await Article.insert(ARTICLES.map((row) => ({ ...row, shelf_id: row.id < 3 ? 1 : 2 })));
      await Article.insert({ id: 7, title: "Green Garden", shelf_id: 1, embedding: [1, 0, 0], deleted_at: new Date() });
      await Track.insert(TRACKS);
      if (engine.name === "pg")
        await db().raw("SELECT gin_clean_pending_list(oid) FROM pg_class WHERE relname ~ '^tracks_name'; ANALYZE");
    });

    fullTextTests(Article, Track);
    if (hasSimilarity) similarityTests(Article, Track);
    if (hasDistances) distanceTests(Article);

    test("what the engine cannot search throws", async () => {
      const outcomes = [
        () => Article.whereSimilar("title", "a"),
        () => Article.orderByDistance("embedding", [1, 0, 0]),
      ];
      const names = await Promise.all(
        outcomes.map((call) =>
          failure(call).then(
            ({ name }) => name,
            () => "works",
          ),
        ),
      );
      expect(names).toEqual([hasSimilarity, hasDistances].map((has) => (has ? "works" : "UnsupportedError")));
    });

    test("a search that makes no sense is refused by name", async () => {
      const calls = [
        [() => Article.whereFullText("hits", "a"), /string or text column/],
        [() => Article.whereFullText(BOTH, { $ne: 1 }), /text to search for/],
        [() => Article.whereFullText(BOTH, "a", { mode: "boolean" }), /no option "mode"/],
        [() => Article.whereFullText(BOTH, "a", { language: "german" }), /is in english/],
        [() => Article.query().orderByRelevance(), /whereFullText\(\) before it/],
      ];
      for (const [call, message] of calls)
        expect(await failure(call)).toMatchObject({
          name: "InvalidQueryError",
          message: expect.stringMatching(message),
        });
    });

    test("words are stemmed, except on MySQL", async () => {
      expect(await idsOf(Article.whereFullText(BOTH, "runs"))).toEqual(engine.isMysql ? [] : [5]);
    });

    test("a search works in relations, and with eager loads", async () => {
      const frogs = (query) => query.whereFullText(BOTH, "frogs");
      expect(await idsOf(Shelf.whereHas("articles", frogs))).toEqual([1]);
      const best = (query) => query.whereFullText(BOTH, "green").orderByRelevance().limit(1);
      const shelves = await Shelf.with({ articles: best }).orderBy("id");
      expect(shelves.map(({ relations }) => relations.articles.map(({ id }) => id))).toEqual([[1], [3]]);
      expect((await Article.whereFullText(BOTH, "water").with("shelf").sole()).relations.shelf.id).toBe(2);
    });

    test("a joined relation can be searched, and one that is missing holds no words", async () => {
      const empty = await Shelf.create({ id: 3 });
      const frogs = (query) => query.whereFullText(["articles.title", "articles.body"], "garden");
      expect(await idsOf(Shelf.joinRelation("articles").where(frogs))).toEqual([1, 1, 2]);
      expect(await idsOf(Shelf.leftJoinRelation("articles").whereNot(frogs))).toEqual([2, 2, 2, 3]);
      await empty.delete();
    });

    test("the index follows every kind of write", async () => {
      const found = (text) => Memo.whereFullText("text", text).orderByRelevance().pluck("text");
      const [first, second] = await Memo.createMany([{ text: "alpha one" }, { text: "beta one" }]);
      await first.update({ text: "gamma" });
      await Memo.upsert({ id: second.id, text: "delta" }, "id");
      await transaction(() => Memo.create({ text: "gamma" }).then(() => Promise.reject())).catch(() => {});
      expect([await found("one"), await found("gamma"), await found("delta")]).toEqual([[], ["gamma"], ["delta"]]);
      expect(await Memo.whereFullText("text", "gamma").update({ text: "omega" })).toBe(1);
      expect(await Memo.whereFullText("text", "omega").delete()).toBe(1);
      expect([await found("omega"), await Memo.count()]).toEqual([[], 1]);
      await Memo.create({ text: null });
      expect(await Memo.whereNot((query) => query.whereFullText("text", "delta")).pluck("text")).toEqual([null]);
    });

    test.skipIf(!hasChinook)("the plan of a search names its index", async () => {
      const plan = await planOf(Track.whereFullText("name", "rhapsody").orderByRelevance());
      expect(plan).toMatch(
        engine.isSqlite
          ? /VIRTUAL TABLE INDEX \d+:M.*INTEGER PRIMARY KEY|INTEGER PRIMARY KEY.*VIRTUAL TABLE INDEX \d+:M/
          : /tracks_name_fulltext/,
      );
      if (engine.name === "pg")
        expect(await planOf(Track.whereSimilar("name", "Bohemain Rapsody"))).toContain("tracks_name_trigram");
    });

    test("a vector comes back as the 32-bit floats that were stored, and a bad one stores nothing", async () => {
      const at = [0.1, 1 / 3, -1e-30, 3e38, 16_777_217, ...range(11)];
      const point = await Point.create({ at });
      const expected = [0.1, 0.33333334, -1e-30, 3e38, 16_777_216, ...range(11)];
      const found = await Point.find(point.id);
      expect([point.at, found.at, point.isDirty(), found.isDirty()]).toEqual([expected, expected, false, false]);
      found.at[0] = 2;
      await found.save();
      for (const bad of [[1], [...range(15), Number.NaN], [...range(15), 1e39]])
        expect((await failure(found.update({ at: bad }))).name).toBe("ValidationError");
      expect((await Point.pluck("at")).map(([first]) => first)).toEqual([2]);
      await point.delete();
    });

    test.runIf(hasDistances)(
      "the nearest rows are those of the scopes and conditions, with their relations",
      async () => {
        const found = await Article.where("id", "!=", 1).orderByDistance("embedding", [1, 0, 0]).with("shelf").limit(2);
        expect(found.map(({ id, relations }) => [id, relations.shelf.id])).toEqual([
          [2, 1],
          [3, 2],
        ]);
      },
    );

    test.runIf(engine.name === "pg")(
      "HNSW finds at least 9 of the nearest 10, and as many rows as the limit asks for",
      async () => {
        const vectors = fc.sample(
          fc.noBias(fc.array(fc.integer({ min: -999, max: 999 }), { minLength: 16, maxLength: 16 })),
          {
            seed: 20,
            numRuns: 2020,
          },
        );
        await Point.insert(vectors.slice(20).map((at, i) => ({ at, kind: i % 10 })));
        await db().raw("ANALYZE points");
        const nearest = (at, exact) => Point.orderByDistance("at", at, { exact }).limit(10);
        expect(await planOf(nearest(vectors[0]))).toContain("points_at_hnsw");
        expect(await planOf(nearest(vectors[0], true))).not.toContain("points_at_hnsw");
        let shared = 0;
        for (const at of vectors.slice(0, 20)) {
          const exact = await nearest(at, true).pluck("id");
          shared += (await nearest(at).pluck("id")).filter((id) => exact.includes(id)).length;
        }
        expect(shared / 20).toBeGreaterThanOrEqual(9);
        await transaction(async () => {
          await db().raw("SET LOCAL enable_seqscan = off");
          const filtered = (exact) => nearest(vectors[0], exact).where("kind", 3).limit(150);
          expect(await filtered(true)).toHaveLength(150);
          // Before pgvector 0.8, a scan of the index cannot go on once conditions have used up its candidates.
          const [{ mode }] = await db().raw("SELECT current_setting('hnsw.iterative_scan', true) AS mode");
          if (mode === null) return;
          expect([await planOf(filtered()), (await filtered()).length]).toEqual([
            expect.stringContaining("points_at_hnsw"),
            150,
          ]);
        });
      },
    );
  },
  { keepRows: true },
);
