import { column, db, InvalidQueryError, Model, UnsupportedError } from "eloquent-ts";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { eachEngine, emptyTables, failure, range } from "../support/engines.ts";

/** A few values of each type, so that rows tie often. */
const VALUES = {
  int: [-1, 0, 7],
  bigint: [-(2n ** 62n), 2n ** 53n, 2n ** 53n + 1n],
  float: [0.1, 0.1 + 0.2, 1e-300],
  decimal: ["-0.01", "2.00", "10.00"],
  string: ["a", "A", "a ", "é"],
  text: ["", "😀", "\uffff"],
  enum: ["z", "10", "9"],
  boolean: [true, false],
  date: ["1969-12-31", "2026-03-01"],
  time: ["09:00:00", "09:00:00.500", "23:59:59"],
  datetime: ["1960-01-01T00:00:00.001Z", "2026-03-01T10:00:00Z", "2026-03-01T10:00:00.010Z"],
  uuid: ["00000000-0000-4000-8000-00000000000f", "f0000000-0000-4000-8000-000000000000"],
  binary: [Buffer.from([255]), Buffer.from([0, 1]), Buffer.alloc(0)],
  json: [{ n: 10 }, { n: 9 }, { n: "9" }, { n: [1] }],
};

class Shelf extends Model {
  static schema = {
    id: column("increments"),
    ...Object.fromEntries(
      Object.keys(VALUES).map((type) => [`a_${type}`, column(type, type === "enum" ? { values: VALUES.enum } : {})]),
    ),
  };
  books() {
    return this.hasMany(Book);
  }
  genres() {
    return this.through(this.books()).has("genre");
  }
}

class Book extends Model {
  static schema = { id: column("increments"), price: column("int", { notNull: true }) };
  genre() {
    return this.belongsTo(Genre);
  }
}

class Genre extends Model {
  static schema = { id: column("increments"), name: column("string") };
}

async function seed() {
  await emptyTables([["main", ["shelves", "genres", "books"]]]);
  const valueAt = (list, i, salt) => [...list, null][((i * i + i * salt + salt) % 11) % (list.length + 1)];
  await Shelf.insert(
    range(11, (i) => ({
      id: i + 1,
      ...Object.fromEntries(Object.entries(VALUES).map(([type, list], salt) => [`a_${type}`, valueAt(list, i, salt)])),
    })),
  );
  await Genre.insert(range(2, (i) => ({ id: i + 1, name: "same" })));
  const shelves = [1, 1, 1, 1, 1, 2, 2, 5, 5, 5, 9, null];
  await Book.insert(shelves.map((shelf_id, i) => ({ id: i + 1, shelf_id, price: (i * i) % 5, genre_id: 1 + (i % 2) })));
}

const OWN = [...Object.keys(VALUES).map((type) => `a_${type}`), "a_json->n"];
const joined = (type) => Shelf[type]("books", "books.shelf_id", "=", "shelves.id");

/** Each kind of query, with what it can be sorted by. */
const EVERYWHERE = {
  plain: [() => Shelf.query(), OWN],
  filtered: [() => Shelf.whereNotNull("a_int").orWhere("a_boolean", true), OWN],
  aggregates: [
    () => Shelf.withCount("books").withAvg("books", "price").withMax("books", "price"),
    ["books_count", "books_avg_price", "books_max_price", "a_int"],
  ],
  subquery: [
    () => Shelf.addSelect({ first: Book.select("price").whereColumn("shelf_id", "shelves.id").orderBy("id") }),
    ["first"],
  ],
  through: [() => Shelf.make({ id: 1 }).genres(), ["name", "books.price"]],
  distinct: [() => Shelf.select("a_int", "a_boolean").distinct(), ["a_int", "a_boolean"]],
  grouped: [
    () => Shelf.select("a_int", "a_boolean", "count(*) as total").groupBy("a_int", "a_boolean"),
    ["a_boolean", "total"],
  ],
  table: [() => db().table("books"), ["price", "shelf_id"]],
};
const IN_SQL = {
  join: [() => joined("join"), [...OWN, "books.price"]],
  joinWithColumns: [() => joined("join").addSelect("books.id as book"), ["a_int", "books.price"]],
  leftJoin: [() => joined("leftJoin").addSelect("books.price"), ["books.price", "a_string"]],
  rightJoin: [() => joined("rightJoin").select("shelves.id", "books.id as book"), ["books.price", "shelves.id"]],
  crossJoin: [() => Shelf.crossJoin("genres").addSelect("genres.id as genre"), ["a_boolean", "genres.name"]],
  distinctJoin: [() => joined("join").select("shelves.id", "a_int").distinct(), ["a_int"]],
  union: [() => Book.select("price", "shelf_id").union(Shelf.select("a_int", "id")), ["price"]],
  unionAll: [() => Book.where("price", "<", 2).unionAll(Book.where("id", "<", 6)), ["price", "genre_id"]],
};

const textOf = (rows) => rows.map((row) => JSON.stringify(row));

async function viaChunks(query, size, method = "chunk") {
  const rows = [];
  await query[method](size, (batch) => {
    expect(rows.length % size).toBe(0);
    rows.push(...batch);
  });
  return rows;
}

async function viaPages(query, size) {
  const rows = [];
  for (let page = 1; ; page++) {
    const { data, has_more } = await (page % 2 ? query.paginate(size, page) : query.simplePaginate(size, page));
    rows.push(...data);
    if (!has_more) return rows;
  }
}

/** Walks to the end and back, or gives undefined if the first page is refused. */
async function viaCursors(query, size) {
  let page = await query
    .cursorPaginate(size)
    .catch((error) => (error instanceof UnsupportedError ? undefined : Promise.reject(error)));
  if (!page) return undefined;
  const forward = [...page.data];
  while (page.next_cursor && forward.length < 100) {
    page = await query.cursorPaginate(size, page.next_cursor);
    forward.push(...page.data);
  }
  const backward = [...page.data];
  while (page.prev_cursor && backward.length < 100) {
    page = await query.cursorPaginate(size, page.prev_cursor);
    backward.unshift(...page.data);
  }
  expect(textOf(backward)).toEqual(textOf(forward));
  return forward;
}

eachEngine(
  [Shelf, Book, Genre],
  (engine) => {
    beforeAll(seed);
    const kinds = engine.isMongo ? EVERYWHERE : { ...EVERYWHERE, ...IN_SQL };

    async function pagesEqualGet(kind, orders, size) {
      const build = () => orders.reduce((query, [name, direction]) => query.orderBy(name, direction), kinds[kind][0]());
      const all = await build().get();
      // Rows that tie may come in any order, so the order is compared by the sort values that the results show.
      const sortValues = (rows) => {
        const shown = orders.map(([name]) => name);
        const hidden = shown.findIndex((name) => !(name in all[0]) || name === "a_json");
        return rows.map((row) => shown.slice(0, hidden < 0 ? undefined : hidden).map((name) => row[name]));
      };
      for (const read of [viaChunks, viaPages, viaCursors]) {
        const rows = await read(build(), size);
        if (!rows) continue;
        expect(textOf(rows).sort(), read.name).toEqual(textOf(all).sort());
        expect(sortValues(rows), read.name).toEqual(sortValues(all));
      }
    }

    test("for random queries, orders and sizes, the pages joined equal get()", async () => {
      const cases = fc.constantFrom(...Object.keys(kinds)).chain((kind) =>
        fc.tuple(
          fc.constant(kind),
          fc.uniqueArray(fc.tuple(fc.constantFrom(...kinds[kind][1]), fc.constantFrom("asc", "desc")), {
            maxLength: 2,
            selector: ([name]) => name,
          }),
          fc.integer({ min: 1, max: 5 }),
        ),
      );
      await fc.assert(
        fc.asyncProperty(cases, (one) => pagesEqualGet(...one)),
        { seed: 14, numRuns: 90 },
      );
    });

    test("a column of each type pages in both directions", async () => {
      for (const name of OWN)
        for (const direction of ["asc", "desc"]) await pagesEqualGet("plain", [[name, direction]], 3);
    });

    test("cursorPaginate refuses only JSON orders and unions", async () => {
      const refused = [];
      for (const [kind, [build]] of Object.entries(kinds)) if (!(await viaCursors(build(), 4))) refused.push(kind);
      expect(refused).toEqual(engine.isMongo ? ["distinct"] : ["distinct", "union", "unionAll"]);
      expect(await failure(Shelf.orderBy("a_json->n").cursorPaginate())).toBeInstanceOf(UnsupportedError);
    });

    test.skipIf(engine.isMongo)(
      "chunks of a join keep its limit and offset, and chunkById gives every row",
      async () => {
        const query = () => joined("join").addSelect("books.id as book").orderBy("books.id");
        for (const window of [query().limit(4), query().offset(2).limit(7)])
          expect(textOf(await viaChunks(window, 3))).toEqual(textOf(await window.get()));
        expect(await viaChunks(joined("join"), 2, "chunkById")).toHaveLength(11);
      },
    );

    test.skipIf(engine.isMongo)("find and its kin search the whole of a union", async () => {
      const union = Book.where("id", 1)
        .union(Book.whereIn("id", [2, 3]))
        .orderBy("id");
      expect([(await union.find(3)).id, await union.find(4), (await union.findOneBy("price", 1)).id]).toEqual([
        3,
        null,
        2,
      ]);
      expect((await union.findMany([1, 3, 4])).map(({ id }) => id)).toEqual([1, 3]);
      expect([await union.existsBy("id", 4), (await union.firstOrNew({ price: 4 })).id]).toEqual([false, 3]);
      expect(await failure(Book.select("price").union(Book.select("price")).find(1))).toBeInstanceOf(InvalidQueryError);
    });

    test.each([
      ["a JSON order", () => Book.orderBy(Shelf.select("a_json->n").whereColumn("id", "books.shelf_id"))],
      ["a table without a model", () => db().table("books").orderBy("price")],
      ["a join", () => (engine.isMongo ? Book.query() : Book.crossJoin("genres").where("genres.id", 1))],
    ])("chunk gives each row once while they are deleted, with %s", async (_, build) => {
      const seen = [];
      await build().chunk(2, async (rows) => {
        const ids = rows.map((row) => row.id ?? row._id);
        seen.push(...ids);
        await Book.destroy(ids);
      });
      await seed();
      expect(seen.sort((a, b) => a - b)).toEqual(range(12, (i) => i + 1));
    });
  },
  { keepRows: true },
);
