import {
  closeAllConnections,
  column,
  db,
  InvalidQueryError,
  Model,
  MultipleRecordsError,
  raw,
  transaction,
  UnsupportedError,
} from "eloquent-ts";
import { beforeEach, expect, test } from "vitest";
import { eachEngine, failure, range } from "../support/engines.ts";
import { mysqlQuery } from "../support/servers.ts";

class Item extends Model {
  static schema = {
    id: column("increments"),
    name: column("string"),
    kind: column("string"),
    rank: column("int"),
    price: column("decimal"),
    data: column("json"),
    at: column("datetime"),
    flag: column("boolean"),
  };
}

class Note extends Model {
  static schema = { id: column("increments"), item_id: column("int"), text: column("string") };
}

const ITEMS = [
  {
    id: 1,
    name: "École 100%",
    kind: "a",
    rank: 3,
    price: "1.10",
    data: { theme: "dark", n: 5, tags: ["x", "y"], deep: { on: true } },
    at: "2025-12-31T23:59:59.999Z",
    flag: true,
  },
  {
    id: 2,
    name: "école_b",
    kind: "a",
    rank: null,
    price: "2.20",
    data: { theme: "Dark", n: 10, tags: ["y", 1] },
    at: "2026-01-01T00:00:00Z",
    flag: false,
  },
  {
    id: 3,
    name: "$a.*(b)",
    kind: "b",
    rank: 1,
    price: "10.00",
    data: { theme: null, n: "7" },
    at: "2026-02-01T12:00:00Z",
  },
  { id: 4, name: null, kind: null, rank: 3, price: null, data: null, at: null },
];

const ids = (query) => query.orderBy("id").pluck("id");

eachEngine([Item, Note], (engine) => {
  beforeEach(async () => {
    await Item.createMany(ITEMS);
    await Note.createMany([
      { id: 1, item_id: 1, text: "first" },
      { id: 2, item_id: 1, text: "second" },
      { id: 3, item_id: 3, text: "b" },
      { id: 4 },
    ]);
  });

  test.each([
    [(q) => q.where({ kind: "a", rank: 3 }), [1]],
    [(q) => q.where("rank", "<>", 3), [3]],
    [(q) => q.where("kind", "b").orWhere("kind", "a").where("rank", 3), [1, 3]],
    [(q) => q.where((g) => g.where("kind", "b").orWhere("kind", "a")).where("rank", 3), [1]],
    [(q) => q.whereNot((g) => g.where("kind", "a").where("rank", 3)), [3]],
    [(q) => q.whereNot("kind", "a").orWhereNull("kind"), [3, 4]],
    [(q) => q.whereIn("rank", [1, null]), [2, 3]],
    [(q) => q.whereNotIn("rank", [1]), [1, 4]],
    [(q) => q.whereBetween("price", [2.2, "10"]), [2, 3]],
    [(q) => q.whereNotBetween("price", [2.2, "10"]), [1]],
    [(q) => q.whereLike("name", "ÉCOLE%"), [1, 2]],
    [(q) => q.whereLike("name", "école%", { caseSensitive: true }), [2]],
    [(q) => q.where("name", "like", "%\\%"), [1]],
    [(q) => q.whereLike("name", "%e\\_b"), [2]],
    [(q) => q.whereLike("name", "$a.*(_)"), [3]],
    [(q) => q.whereLike("name", ".*"), []],
    [(q) => q.whereNotLike("name", "%cole%"), [3]],
    [(q) => q.whereLike("id", "3%"), [3]],
    [(q) => q.whereColumn("rank", ">", "id"), [1]],
    [(q) => q.whereYear("at", 2025), [1]],
    [(q) => q.whereDate("at", ">", "2025-12-31").whereMonth("at", "<", 2), [2]],
    [(q) => q.where("data->theme", "dark"), [1]],
    [(q) => q.where("data.deep.on", true), [1]],
    [(q) => q.where("data->n", ">", 6), [2]],
    [(q) => q.where("data->tags->0", "y"), [2]],
    [(q) => q.whereNull("data->theme"), [3, 4]],
    [(q) => q.whereIn("data->n", [5, "7"]), [1, 3]],
    [(q) => q.whereLike("data->theme", "dar_"), [1, 2]],
    [(q) => q.whereJsonContains("data->tags", ["x", "y"]), [1]],
    [(q) => q.whereJsonContains("data->tags", 1).orWhereJsonContains("data->tags", "1"), [2]],
    [(q) => q.whereJsonDoesntContain("data->tags", "x"), [2]],
    [(q) => q.whereIn("id", Note.select("item_id")), [1, 3]],
    [(q) => q.whereNotIn("id", Note.select("item_id")), [2, 4]],
    [(q) => q.whereIn("id", Note.select("item_id").orderByDesc("item_id").limit(1)), [3]],
    [(q) => q.whereExists(Note.whereColumn("item_id", "items.id").whereColumn("text", "items.kind")), [3]],
    [(q) => q.whereNotExists(Note.whereColumn("item_id", "items.id")), [2, 4]],
    [(q) => q.where("rank", Item.select("max(rank)")), [1, 4]],
    [(q) => q.where(Note.select("count(*)").whereColumn("item_id", "items.id"), ">", 1), [1]],
    [(q) => q.when("a", (w, kind) => w.where("kind", kind)).unless(true, (w) => w.where("id", 0)), [1, 2]],
    [(q) => q.offset(3), [4]],
    [(q) => q.limit(0), []],
  ])("%s", async (build, expected) => {
    expect(await ids(build(Item.query()))).toEqual(expected);
  });

  test.each([
    ["a full run", range(20, (i) => i + 5)],
    ["a run with gaps", range(30).filter((n) => n % 9 !== 4)],
    ["a run across zero, backwards", range(20, (i) => 8 - i)],
    ["repeats", range(40, (i) => (i % 2 ? 3 : 5))],
    ["one value many times", range(20, () => 7)],
    ["scattered values", range(20, (i) => i * 3)],
    ["a run with one far value", [...range(20), 2_000_000_000]],
    ["a run as text", range(20, String)],
    ["a run and null", [...range(20), null]],
  ])("a long list matches its members and no others: %s", async (_, list) => {
    const values = [null, ...range(60, (i) => i - 20)];
    await Note.query().delete();
    await Note.insert(values.map((item_id, i) => ({ id: i + 1, item_id })));
    const isListed = (value) => list.some((member) => String(member) === String(value));
    const found = (query) => query.orderBy("id").pluck("item_id");
    expect(await found(Note.whereIn("item_id", list))).toEqual(values.filter(isListed));
    expect(await found(Note.whereNotIn("item_id", list))).toEqual(values.slice(1).filter((value) => !isListed(value)));
    expect(await Note.whereIn("item_id", list).update({ text: "x" })).toBe(values.filter(isListed).length);
  });

  test.runIf(engine.isMysql).each([
    ["lockForUpdate()", (query) => query.lockForUpdate(), {}],
    ["a serializable transaction", (query) => query, { isolation: "serializable" }],
  ])("a run of keys that is read under %s locks no key beside them", async (_, lock, options) => {
    await Note.insert(range(2000, (i) => ({ id: 10 + i })));
    const keys = range(20, (i) => 100 + i).filter((id) => id !== 110);
    await transaction(async () => {
      await lock(Note.whereIn("id", keys)).get();
      const free = "SELECT id FROM notes WHERE id IN (109, 110, 120) LIMIT 9 FOR UPDATE SKIP LOCKED";
      expect((await mysqlQuery(engine.config.url, free))[0]).toEqual([{ id: 110 }, { id: 120 }]);
    }, options);
  });

  test.runIf(engine.isMysql)(
    "a run of integers matches no fraction in a column that only the model calls int",
    async () => {
      class Loose extends Model {
        static tableName = "loose";
        static schema = { text: column("int") };
      }
      await db().raw("CREATE TABLE loose (id INT PRIMARY KEY, text VARCHAR(9))");
      await db().raw("INSERT INTO loose VALUES (10, '3'), (11, '3.5')");
      expect(
        await ids(
          Loose.whereIn(
            "text",
            range(20, (i) => i + 1),
          ),
        ),
      ).toEqual([10]);
    },
  );

  test.each([
    ["alone", (work) => work()],
    ["in a transaction", transaction],
  ])("a statement that has to wait %s sends the values that it was given", async (_, around) => {
    const [at, data, bindings] = [new Date(0), {}, []];
    if (!engine.isSqlite) engine.configure({ pool: { max: 1 } });
    const writes = (id) => {
      at.setUTCFullYear(2000 + id);
      data.n = id;
      bindings.splice(0, 2, id * 10, id);
      const row = db()
        .table("items")
        .where(engine.isMongo ? "_id" : "id", id);
      const ranked = engine.isMongo
        ? row.update({ rank: id * 10 })
        : db().raw("UPDATE notes SET item_id = ? WHERE id = ?", bindings);
      return [row.update({ at, data }), ranked];
    };
    await around(() => Promise.all([1, 2, 3].flatMap(writes)));
    const items = await Item.where("id", "<", 4).orderBy("id").get();
    expect(items.map((item) => [item.at.getUTCFullYear(), item.data])).toEqual([1, 2, 3].map((n) => [2000 + n, { n }]));
    const [model, name] = engine.isMongo ? [Item, "rank"] : [Note, "item_id"];
    expect(await model.where("id", "<", 4).orderBy("id").pluck(name)).toEqual([10, 20, 30]);
  });

  test("nulls sort first going up, and last going down", async () => {
    expect([
      await ids(Item.orderBy("rank")),
      await ids(Item.orderBy("rank", "desc")),
      await ids(Item.orderBy("data->n")),
      await ids(Item.latest("at")),
    ]).toEqual([
      [2, 3, 1, 4],
      [1, 4, 3, 2],
      [4, 1, 2, 3],
      [3, 2, 1, 4],
    ]);
  });

  test("running a query never changes it", async () => {
    const query = Item.where("kind", "a").orderBy("id");
    const copy = query.clone().where("id", 1);
    await Promise.all([
      query.first(),
      query.count(),
      query.paginate(1),
      query.find(2),
      query.exists(),
      query.pluck("id"),
      query.value("id"),
    ]);
    expect([(await query).length, (await copy).length]).toEqual([2, 1]);
  });

  test("finders and aggregates", async () => {
    expect([
      (await Item.findAllBy("kind", "a")).length,
      await Item.existsBy("kind", "z"),
      (await Item.where("kind", "b").sole()).id,
      await Item.orderBy("id").value("data->deep"),
    ]).toEqual([2, false, 3, { on: true }]);
    expect(await failure(Item.where("kind", "a").sole())).toBeInstanceOf(MultipleRecordsError);
    expect([
      await Item.count("rank"),
      await Item.sum("price"),
      await Item.avg("rank"),
      await Item.min("at"),
      await Item.max("name"),
      await Item.sum("data->n"),
      await Item.max("flag"),
    ]).toEqual([3, "13.30", expect.closeTo(7 / 3, 10), new Date(ITEMS[0].at), "école_b", 15, true]);
    const none = () => Item.where("id", 0);
    expect([
      await none().count(),
      await none().sum("price"),
      await none().avg("rank"),
      await none().max("rank"),
      await none().doesntExist(),
    ]).toEqual([0, "0.00", null, null, true]);
    expect([
      await Item.orderBy("id").limit(2).sum("price"),
      await Item.limit(3).count(),
      await Item.select("kind").distinct().count(),
      await Item.distinct().count("rank"),
    ]).toEqual(["3.30", 3, 3, 2]);
    expect(await Item.distinct().orderBy("kind").pluck("kind")).toEqual([null, "a", "b"]);
  });

  test("groups", async () => {
    const groups = () =>
      Item.select("kind", "count(*) as total", "sum(price) as price", "count(distinct rank) as ranks").groupBy("kind");
    expect((await groups().orderByDesc("price")).map((row) => ({ ...row }))).toEqual([
      { kind: "b", total: 1, price: "10.00", ranks: 1 },
      { kind: "a", total: 2, price: "3.30", ranks: 1 },
      { kind: null, total: 1, price: "0.00", ranks: 1 },
    ]);
    expect([
      await groups().having("total", ">", 1).pluck("kind"),
      await groups().having("price", 3.3).count(),
      await groups().max("total"),
      (await groups().paginate(2, 2)).total,
    ]).toEqual([["a"], 1, 2, 3]);
    expect(
      (
        await Item.select("data->theme as theme", "count(*) as n").groupBy("theme").orderBy("n", "desc").first()
      ).toObject(),
    ).toEqual({ theme: null, n: 2 });
  });

  test("a subquery can be selected and sorted by", async () => {
    const last = () => Note.select("text").whereColumn("item_id", "items.id").orderByDesc("id");
    expect(
      (await Item.addSelect({ last: last() }).orderByDesc(last()).orderBy("id").get()).map((item) => item.last),
    ).toEqual(["second", "b", null, null]);
  });

  test("joins, unions and raw SQL work, or say that they cannot", async () => {
    const attempts = [
      [
        () =>
          Item.join("notes", "notes.item_id", "items.id")
            .select("items.id", "notes.text as note")
            .orderBy("notes.id")
            .pluck("note"),
        ["first", "second", "b"],
      ],
      [
        () =>
          Item.leftJoin("notes as n", (j) => j.on("n.item_id", "items.id").where("n.text", "b"))
            .whereNull("n.id")
            .count(),
        3,
      ],
      [() => Item.join("notes", "item_id", "=", "items.id").where("text", "b").update({ rank: 9 }), 1],
      [
        () =>
          Item.where("id", 3)
            .union(Item.where("kind", "a").orderBy("id").limit(1))
            .union(Item.where("id", 3))
            .orderByDesc("id")
            .pluck("price"),
        ["10.00", "1.10"],
      ],
      [() => Item.select("kind").unionAll(Note.select("text")).count(), 8],
      [
        async () =>
          (
            await Item.select("id", "data")
              .selectRaw("id * ? AS twice", [2])
              .orderByRaw("id DESC")
              .where("id", "<", raw("1 + 2"))
              .first()
          ).toObject(),
        { id: 2, data: ITEMS[1].data, twice: 4 },
      ],
    ];
    for (const [attempt, expected] of attempts) {
      if (engine.isMongo) expect(await failure(attempt)).toBeInstanceOf(UnsupportedError);
      else expect(await attempt()).toEqual(expected);
    }
  });

  test("a write honours its limit and its subqueries", async () => {
    expect(await Item.orderByDesc("id").limit(2).update({ kind: "z" })).toBe(2);
    expect(
      await Item.whereIn("id", Item.select("id").where("kind", "z"))
        .whereNotExists(Note.whereColumn("item_id", "items.id"))
        .delete(),
    ).toBe(1);
    expect(await Item.orderBy("id").pluck("kind")).toEqual(["a", "a", "z"]);
    expect(await failure(Item.query().delete(1))).toBeInstanceOf(InvalidQueryError);
  });

  test("JSON is changed in place, atomically", async () => {
    const one = () => Item.whereKey(4);
    await Promise.all(range(8, (i) => one().push("data->log", i)));
    await Promise.all(range(4, () => one().increment("data.stats.views", 2)));
    const item = await one().first();
    await item.addToSet("data.tags", "a", "$b", "a", { k: 1 });
    await item.pull("data->log", 0, 1, 2, 3, 4, 5, 6);
    await one().update({ "data->theme": "light", name: "named" });
    await item.unset("data->stats->none");
    expect([item.data, item.isDirty()]).toEqual([
      { log: [7], stats: { views: 8 }, tags: ["a", "$b", { k: 1 }], theme: "light" },
      false,
    ]);
    await item.unset("data->stats");
    await failure(one().push("data->theme", 1));
    expect(await one().value("data")).toEqual({ log: [7], tags: ["a", "$b", { k: 1 }], theme: "light" });
  });

  test("pages carry Laravel's metadata", async () => {
    expect(await Item.orderBy("rank").paginate(3, 2)).toMatchObject({
      data: [{ id: 4 }],
      total: 4,
      per_page: 3,
      current_page: 2,
      last_page: 2,
      from: 4,
      to: 4,
      has_more: false,
    });
    expect(await Item.paginate(3, 9)).toMatchObject({ data: [], from: null, to: null });
    expect(await Item.simplePaginate("2", "1")).toMatchObject({ data: [{ id: 1 }, { id: 2 }], has_more: true });
  });

  test.each(["asc", "desc"])(
    "cursor pages and chunks give each row once over ties, nulls, orWhere and deletes, %s",
    async (direction) => {
      await Item.createMany(
        range(40, (i) => ({
          id: 10 + i,
          kind: "xyz"[i % 3],
          rank: i % 4 === 0 ? null : i % 5,
          at: i % 2 ? null : new Date(1000 * (i % 3)),
        })),
      );
      const query = () => Item.where("kind", "x").orWhere("kind", "y").orderBy("rank", direction).orderBy("at");
      const expected = await ids(query());
      const first = await query().cursorPaginate(4);
      const back = await query().cursorPaginate(4, (await query().cursorPaginate(4, first.next_cursor)).prev_cursor);
      expect(back).toEqual(first);
      const seen = [];
      for (let page = first; page; page = page.next_cursor && (await query().cursorPaginate(4, page.next_cursor))) {
        seen.push(...page.data.map(({ id }) => id));
        await page.data.at(-1).delete();
      }
      expect(seen).toEqual(expected);
      const [left, chunked] = [await ids(query().reorder()), []];
      await query().chunkById(3, (items) => Promise.all(items.map((item) => chunked.push(item.id) && item.delete())));
      expect(chunked).toEqual(left);
      expect(await Item.chunk(5, (items) => Item.destroy(items.map(({ id }) => id))).then(() => Item.count())).toBe(0);
      for (const cursor of ["junk", first.next_cursor])
        expect(await failure(Item.cursorPaginate(4, cursor))).toBeInstanceOf(InvalidQueryError);
    },
  );

  test("a cursor streams, allows other queries meanwhile, and frees its connection on break", async () => {
    await Note.insert(range(2500, (i) => ({ id: 10 + i })));
    let count = 0;
    for await (const note of Note.orderBy("id").cursor()) if (count++ === 0) await note.update({ text: "seen" });
    expect(count).toBe(2504);
    if (!engine.isSqlite) engine.configure({ pool: { max: 1, acquireTimeout: 5000 } });
    for (let round = 0; round < 3; round++) for await (const _ of Note.cursor()) break;
    await transaction(async () => {
      for await (const note of Note.where("id", "<", 3).cursor()) await note.delete();
    });
    expect(await Note.count()).toBe(2502);
  });

  test.runIf(!engine.isMongo)("closing the connections lets a cursor that has begun finish", async () => {
    const cursor = Note.cursor()[Symbol.asyncIterator]();
    const first = cursor.next();
    await Promise.resolve();
    const closing = closeAllConnections();
    let count = 0;
    for (let step = await first; !step.done; step = await cursor.next()) count++;
    await closing;
    expect(count).toBe(4);
  });

  test("a query can be shown and explained", async () => {
    const query = Item.where("name", "secret");
    expect([
      query.toSql().includes("secret"),
      JSON.stringify(query.getBindings()).includes("secret"),
      (await query.explain()).length > 0,
    ]).toEqual([false, true, true]);
  });

  test("a table can be used without a model", async () => {
    await db().table("notes").where("text", "b").update({ text: "c" });
    expect(await db().table("notes").select("text", "item_id").where("item_id", ">", 1).get()).toEqual([
      { text: "c", item_id: 3 },
    ]);
    expect(await db().table("notes").where("text", "c").first()).toMatchObject({ item_id: 3 });
  });
});
