import { AsyncLocalStorage } from "node:async_hooks";
import {
  closeAllConnections,
  column,
  configure,
  db,
  load,
  Model,
  ModelNotFoundError,
  onQuery,
  transaction,
} from "eloquent-ts";
import fc from "fast-check";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { eachEngine, failure, range } from "../support/engines.ts";
import { startRelay } from "../support/relay.ts";

const tenants = new AsyncLocalStorage();

class Writer extends Model {
  static schema = { name: column("string"), rank: column("int"), tenant: column("int") };
  static globalScopes = { tenant: (query) => query.when(tenants.getStore(), (own, id) => own.where("tenant", id)) };
  stories() {
    return this.hasMany(Story);
  }
  bestStory() {
    return this.hasOne(Story).orderByDesc("score");
  }
  newestStory() {
    return this.hasOne(Story).ofMany("score");
  }
  replies() {
    return this.hasManyThrough(Reply, Story);
  }
  storiesAboveRank() {
    return this.hasMany(Story).where("score", ">", this.rank ?? 0);
  }
}

class Story extends Model {
  static schema = {
    score: column("int", { notNull: true }),
    big: column("bigint"),
    price: column("decimal", { precision: 12, scale: 4 }),
    ratio: column("float"),
    at: column("timestamp"),
    bytes: column("binary"),
    extra: column("json"),
    softDeletes: column("softDeletes"),
  };
  writer() {
    return this.belongsTo(Writer);
  }
  replies() {
    return this.hasMany(Reply);
  }
  labels() {
    return this.belongsToMany(Label).withPivot("weight");
  }
  notes() {
    return this.morphMany(Note, "subject");
  }
}

class Reply extends Model {
  static schema = { text: column("text") };
  story() {
    return this.belongsTo(Story);
  }
  writer() {
    return this.belongsTo(Writer);
  }
}

class Label extends Model {
  static schema = { code: column("string", { primary: true }) };
  stories() {
    return this.belongsToMany(Story);
  }
}

class Note extends Model {
  static schema = { text: column("text") };
  subject() {
    return this.morphTo();
  }
}

async function statementsOf(work) {
  const events = [];
  const stop = onQuery((event) => events.push(event));
  await Promise.resolve(work()).finally(stop);
  return events;
}

/** Models as plain data, with each list of relations in one order unless the query gave it one. */
function plain(value, isOrdered = false) {
  if (value instanceof Model)
    return {
      ...value,
      relations: Object.entries(value.relations).map(([name, related]) => [name, plain(related)]),
    };
  if (!Array.isArray(value)) return value;
  const key = (model) => `${model.id ?? model.code}`;
  return (isOrdered ? value : value.toSorted((a, b) => key(a).localeCompare(key(b)))).map((model) => plain(model));
}

eachEngine(
  [Writer, Story, Reply, Label, Note],
  (engine) => {
    let writers;
    let stories;
    let labels;

    beforeAll(async () => {
      writers = await Writer.createMany(range(100, (i) => ({ name: `w${i}`, rank: i % 7, tenant: 1 + (i % 2) })));
      labels = await Label.createMany(range(5, (i) => ({ code: `label-${i}` })));
      stories = await Story.createMany(
        range(60, (i) => ({
          writer_id: i % 10 === 9 ? null : writers[i % 13].id,
          score: (i * 37) % 61,
          big: 2n ** 62n + BigInt(i),
          price: `${i}.1250`,
          ratio: i / 3,
          at: new Date(1e12 + i),
          bytes: Buffer.from([0, 255, i]),
          extra: i % 2 ? { i: [i] } : null,
        })),
      );
      await Reply.createMany(
        range(90, (i) => ({ text: `r${i}`, story_id: stories[(i * i) % 60].id, writer_id: writers[i % 20].id })),
      );
      for (const [i, story] of stories.slice(0, 20).entries()) {
        await story.labels().attach(labels.slice(0, i % 4), { weight: `${i}` });
        if (i % 3 === 0) await story.notes().create({ text: `n${i}` });
      }
      await stories[3].delete();
    });

    const page = () => Story.with("writer", "labels", "notes").withCount("replies").orderBy("score").paginate(15, 2);

    for (const client of engine.name === "pg" ? ["pg", "postgres"] : engine.isSqlite ? [] : [undefined]) {
      test(`each job takes its least number of round trips${client ? ` through ${client}` : ""}`, async () => {
        const relay = await startRelay(engine.config.url);
        onTestFinished(() => closeAllConnections().finally(relay.stop));
        engine.configure({ url: relay.url, ...(client && { client }) });
        // A busy machine can only add to the count, as do the connections and statements that are not ready yet.
        const trips = async (work, wanted) => {
          for (let i = 0; i < 5; i++) await work();
          let least = Number.POSITIVE_INFINITY;
          for (let i = 0; i < 10 && least > wanted; i++) least = Math.min(least, await relay.roundTrips(work));
          return least;
        };
        let turn = 0;
        const jobs = {
          eager: [1, () => Writer.with("stories").get()],
          unordered: [1, () => Story.with("writer").limit(20).get()],
          page: [1, page],
          deep: [1, () => Writer.with("stories.replies.writer").find(writers[0].id)],
          inHand: [1, () => load(stories.slice(40), "writer", "replies.writer")],
          finds: [1, () => Promise.all(writers.map(({ id }) => Writer.find(id)))],
          lazy: [2, async () => Promise.all((await Writer.get()).map((writer) => writer.stories()))],
          sync: [engine.name === "pg" ? 3 : 5, () => stories[59].labels().sync([labels[0], labels[1 + (turn++ % 2)]])],
        };
        const counted = {};
        for (const [name, [wanted, work]] of Object.entries(jobs)) counted[name] = await trips(work, wanted);
        expect(counted).toEqual(Object.fromEntries(Object.entries(jobs).map(([name, [wanted]]) => [name, wanted])));
      });
    }

    test("relations that are read together with their parents equal those that are read after them", async () => {
      const narrow = (column) =>
        fc
          .record(
            { above: fc.nat(60), limit: fc.nat(3), offset: fc.nat(1), counts: fc.boolean() },
            { requiredKeys: [] },
          )
          .map(({ above, limit, offset, counts }) => (query) => {
            if (above !== undefined) query.where("score", ">", above).orWhereNull("extra");
            if (limit !== undefined || offset) query.orderBy(column).offset(offset ?? 0);
            if (limit !== undefined) query.limit(limit);
            if (counts) query.withCount("replies").has("writer");
          });
      const ofWriters = fc.oneof(
        fc.constantFrom("stories.labels.stories", "stories.notes.subject", "stories:id,writer_id", "replies.writer"),
        fc.constantFrom("bestStory.replies.story", "newestStory.writer", "stories.replies.writer.bestStory"),
        narrow("score").map((constrain) => ({ stories: constrain })),
        narrow("score").map((constrain) => ({ "stories.labels.stories": constrain })),
      );
      const parents = fc.record({ rank: fc.nat(7), limit: fc.nat(12), offset: fc.nat(3) }, { requiredKeys: [] });
      await fc.assert(
        fc.asyncProperty(parents, fc.array(ofWriters, { minLength: 1, maxLength: 3 }), async (given, loads) => {
          const read = (strategy) =>
            Writer.with(...loads)
              .when(given.rank, (query) => query.where("rank", "<=", given.rank))
              .when(given.limit, (query) => query.limit(given.limit).offset(given.offset ?? 0))
              .orderBy("name")
              .eagerStrategy(strategy)
              .then((models) => plain(models, true), String);
          let together;
          const events = await statementsOf(async () => {
            together = await read("together");
          });
          expect(together).toEqual(await read("separate"));
          expect(events.filter(({ error }) => error)).toEqual([]);
        }),
        { seed: 19, numRuns: 40 },
      );
    });

    // Shards answer in any order.
    test.skipIf(process.env.TEST_SHARD_EVERYTHING)(
      "a list without an order keeps the one that a separate read gives",
      async () => {
        const read = async (strategy) =>
          (await Writer.with("stories").orderBy("name").eagerStrategy(strategy)).map(({ relations }) =>
            relations.stories.map(({ score }) => score),
          );
        expect(await read("together")).toEqual(await read("separate"));
      },
    );

    test("parents get their own children when the repeated query finds other parents", async () => {
      for (let i = 0; i < 5; i++) {
        const found = await Writer.with("stories.writer").inRandomOrder().limit(30).eagerStrategy("together");
        const expected = await Writer.with("stories.writer")
          .whereKey(found.map(({ id }) => id))
          .eagerStrategy("separate");
        expect(plain(found)).toEqual(plain(expected));
      }
    });

    test.skipIf(engine.isSqlite)("children are never older than their parents", async () => {
      const writer = await Writer.create({ rank: 0 });
      const story = await writer.stories().create({ score: 0 });
      const reply = await story.replies().create({ text: "0" });
      let isDone = false;
      const writing = (async () => {
        for (let n = 1; !isDone; n++) {
          await reply.update({ text: `${n}` });
          await story.update({ score: n });
          await writer.update({ rank: n });
        }
      })();
      const reversed = [];
      for (let i = 0; i < 150; i++) {
        const { rank, relations } = await Writer.with("stories.replies").find(writer.id);
        const [{ score, relations: below }] = relations.stories;
        if (rank > score || score > Number(below.replies[0].text)) reversed.push(i);
      }
      isDone = true;
      await writing;
      for (const model of [reply, story, writer]) await model.forceDelete();
      expect(reversed).toEqual([]);
    });

    test.runIf(engine.isMysql)(
      "keys without an index, under a collation that ignores case, load as they do apart",
      async () => {
        class Contact extends Model {
          static schema = { email: column("string") };
          letters() {
            return this.hasMany(Letter, "email", "email");
          }
        }
        class Letter extends Model {
          static schema = { email: column("string") };
        }
        for (const table of ["contacts", "letters"]) {
          await db().raw(`CREATE TABLE ${table} (id int PRIMARY KEY, email varchar(20) COLLATE utf8mb4_general_ci)`);
          await db().raw(`INSERT INTO ${table} VALUES (1, 'ann'), (2, 'ann'), (3, 'bo'), (4, 'bo'), (5, 'bo')`);
        }
        const read = async () =>
          (await Contact.with("letters")).map(({ relations }) => relations.letters.map(({ id }) => id).join(""));
        expect(await read()).toEqual(["12", "12", "345", "345", "345"]);
        await db().raw("UPDATE contacts SET email = 'Ann' WHERE id = 2");
        expect(await read()).toEqual(["12", "12", "345", "345", "345"]);
      },
    );

    test("a constraint runs once, and a bad one gives its own error", async () => {
      let calls = 0;
      await Writer.with({ stories: () => calls++ }).eagerStrategy("together");
      expect(calls).toBe(1);
      const bad = Writer.with({ stories: (query) => query.where("scor", 1) }).eagerStrategy("together");
      expect((await failure(bad)).message).toContain('"scor"');
      expect((await failure(() => Writer.eagerStrategy("joined"))).message).toContain('"together" or "separate"');
    });

    test.skipIf(engine.isSqlite)("the rule, the query and the connection choose how relations are read", async () => {
      const isTogether = async (query) =>
        /eloquent_parents|\$addToSet/.test(
          JSON.stringify(await statementsOf(() => query), (_, value) => (typeof value === "bigint" ? 0 : value)),
        );
      const query = () => Writer.with("stories");
      expect(await isTogether(query())).toBe(true);
      expect(await isTogether(query().limit(1001))).toBe(false);
      expect(await isTogether(query().inRandomOrder())).toBe(false);
      expect(await isTogether(query().limit(1001).eagerStrategy("together"))).toBe(true);
      expect(await isTogether(query().eagerStrategy("separate"))).toBe(false);
      expect(await transaction(() => isTogether(query()))).toBe(false);
      engine.configure({ eagerStrategy: "separate" });
      expect(await isTogether(query())).toBe(false);
      expect(await isTogether(query().eagerStrategy("together"))).toBe(true);
      engine.configure({ eagerStrategy: "joined" });
      expect((await failure(query)).message).toContain('has no setting "joined"');
    });

    test("finds of one tick share a statement, and each has its own model or error", async () => {
      const gone = await Writer.create({});
      await gone.delete();
      let results;
      const events = await statementsOf(async () => {
        const later = async () => {
          for (let i = 0; i < 20; i++) await null;
          return Writer.find(writers[1].id);
        };
        const { id } = writers[0];
        results = await Promise.allSettled([Writer.find(id), Writer.find(id), later(), Writer.findOrFail(gone.id)]);
      });
      expect(events).toHaveLength(1);
      expect(results.map(({ value }) => value?.name)).toEqual(["w0", "w0", "w1", undefined]);
      expect(results[0].value).not.toBe(results[1].value);
      expect(results[3].reason).toBeInstanceOf(ModelNotFoundError);
    });

    test("finds with other columns, text keys or relations give what each gives alone", async () => {
      const finds = [
        ...stories.slice(0, 6).map(
          ({ id }) =>
            () =>
              Story.select("score").find(id),
        ),
        ...stories.slice(0, 6).map(
          ({ id }) =>
            () =>
              Story.with("writer.bestStory", "labels").find(id),
        ),
        ...["label-1", "LABEL-1", "label-2", "label-2 ", "läbel", "a\0b", null].map((code) => () => Label.find(code)),
      ];
      const outcome = (find) => find().then(plain, ({ name }) => name);
      const alone = [];
      for (const find of finds) alone.push(await outcome(find));
      expect(await Promise.all(finds.map(outcome))).toEqual(alone);
    });

    test("lazy loads of one tick share a statement for each relation", async () => {
      const names = ["stories", "bestStory", "replies"];
      const read = () => Writer.orderBy("name").limit(30).get();
      const alone = [];
      for (const writer of await read()) for (const name of names) alone.push(plain(await writer[name]()));
      const list = await read();
      let together;
      const events = await statementsOf(async () => {
        together = await Promise.all(list.flatMap((writer) => names.map((name) => writer[name]())));
      });
      expect(together.map((value) => plain(value))).toEqual(alone);
      expect(events).toHaveLength(3);
      const some = await Story.orderBy("id").limit(8).get();
      const weights = await Promise.all(
        some.map(async (story) => (await story.labels()).map(({ pivot }) => pivot.weight)),
      );
      expect(weights.slice(0, 4)).toEqual([[], ["1"], ["2", "2"], []]);
    });

    test("two tenants' finds never share a statement", async () => {
      const asTenant = (id) => tenants.run(id, () => Promise.all(writers.slice(0, 4).map(({ id }) => Writer.find(id))));
      let found;
      const events = await statementsOf(async () => {
        found = await Promise.all([asTenant(1), asTenant(2)]);
      });
      expect(found.map((list) => list.map((writer) => writer?.name))).toEqual([
        ["w0", undefined, "w2", undefined],
        [undefined, "w1", undefined, "w3"],
      ]);
      expect(events).toHaveLength(2);
    });

    test.skipIf(engine.isSqlite)("a find in a transaction shares nothing with one outside it", async () => {
      const { id } = writers[50];
      const outside = AsyncLocalStorage.bind(() => Writer.find(id));
      let names;
      const rolledBack = transaction(async () => {
        await Writer.whereKey(id).update({ name: "changed" });
        names = (await Promise.all([Writer.find(id), outside(), Writer.find(id)])).map(({ name }) => name);
        throw new Error("Undo it.");
      });
      expect((await failure(rolledBack)).message).toBe("Undo it.");
      expect(names).toEqual(["changed", "w50", "changed"]);
    });

    test("a find is not overtaken by a later write of its transaction", async () => {
      await transaction(async () => {
        const { id } = writers[51];
        const finding = Writer.find(id);
        await null;
        await null;
        await Writer.whereKey(id).update({ name: "changed" });
        expect((await finding).name).toBe("w51");
        await Writer.whereKey(id).update({ name: "w51" });
      });
    });

    test("with autoload, a loop of lazy loads takes one statement for each relation", async () => {
      const walk = async (query) => {
        const texts = [];
        for (const writer of await query.orderBy("name").limit(20))
          for (const story of await writer.stories()) for (const reply of await story.replies()) texts.push(reply.text);
        return texts.sort();
      };
      const expected = await walk(Writer.query());
      expect(await statementsOf(async () => expect(await walk(Writer.autoload())).toEqual(expected))).toHaveLength(3);
      configure({ connections: { main: engine.config }, autoload: true, strict: true });
      expect(await statementsOf(async () => expect(await walk(Writer.query())).toEqual(expected))).toHaveLength(3);
      expect((await failure(walk(Writer.autoload(false)))).name).toBe("LazyLoadingError");
    });

    test("what autoload read for one tenant or in one transaction is not given to another", async () => {
      const read = () => Story.whereKey([stories[0].id, stories[1].id]).orderBy("id").autoload();
      const [first, second] = await read();
      expect((await tenants.run(1, async () => await first.writer())).name).toBe("w0");
      expect((await tenants.run(2, async () => await second.writer())).name).toBe("w1");
      const [inside, outside] = await read();
      const rolledBack = transaction(async () => {
        await Writer.whereKey(writers[1].id).update({ name: "changed" });
        await inside.writer();
        throw new Error("Undo it.");
      });
      expect((await failure(rolledBack)).message).toBe("Undo it.");
      expect((await outside.writer()).name).toBe("w1");
    });

    test("a listener hears of a find in its caller's own context", async () => {
      const heard = [];
      onTestFinished(onQuery(() => heard.push(tenants.getStore())));
      await Promise.all([1, 2].map((id) => tenants.run(id, () => Writer.find(writers[0].id))));
      expect(heard.sort()).toEqual([1, 2]);
    });

    test("autoload leaves alone a relation that reads its model, and one that is loaded", async () => {
      const scores = async (list) => {
        const all = [];
        for (const writer of list) all.push((await writer.storiesAboveRank()).map(({ score }) => score).sort());
        return all;
      };
      const read = () => Writer.orderBy("name").limit(10);
      expect(await scores(await read().autoload())).toEqual(await scores(await read()));
      const [first, second] = await read().autoload();
      await first.load({ stories: (query) => query.limit(1) });
      await second.stories();
      expect(first.relations.stories).toHaveLength(1);
    });

    test.runIf(engine.name === "pg")("a prepared write follows a change of its column's type", async () => {
      engine.configure({ pool: { max: 1 } });
      class Code extends Model {
        static schema = { code: column("string") };
      }
      await db().raw("CREATE TABLE codes (id serial PRIMARY KEY, code int)");
      const { id } = await Code.create({ code: "1" });
      await Code.whereKey(id).update({ code: "2" });
      expect(await db().raw("SELECT 1 FROM pg_prepared_statements WHERE statement ~ '^(INSERT|UPDATE)'")).toHaveLength(
        2,
      );
      await db().raw("ALTER TABLE codes ALTER code TYPE text");
      await Code.whereKey(id).update({ code: "007" });
      await Code.create({ code: "008" });
      expect(await Code.orderBy("id").pluck("code")).toEqual(["007", "008"]);
    });

    test.runIf(engine.name === "pg")("a table with rules, or with the name of a type, still takes writes", async () => {
      await db().raw(`CREATE TABLE point (id int PRIMARY KEY, x int); CREATE TABLE ruled (id int PRIMARY KEY, x int);
        CREATE RULE pass AS ON INSERT TO ruled DO INSTEAD INSERT INTO point VALUES (NEW.id, NEW.x)`);
      for (const id of [1, 2]) {
        await db().table("point").insert({ id, x: id });
        await db()
          .table("ruled")
          .insert({ id: id + 2, x: id });
      }
      expect(await db().table("point").count()).toBe(4);
    });

    test.runIf(engine.name === "pg")("many rows go into columns of any type as a few do", async () => {
      class Odd extends Model {
        static schema = { mood: column("string"), list: column("text"), short: column("string"), data: column("json") };
      }
      await db().raw(`CREATE TYPE mood AS ENUM ('NULL', 'a,"b');
        CREATE TABLE odds (id serial PRIMARY KEY, mood mood, list text[], short varchar(3), data jsonb);
        CREATE TABLE line (x int)`);
      const rows = range(60, (i) => ({ mood: ["NULL", 'a,"b', null][i % 3], short: "{\\}", data: { i: `"${i}` } }));
      await Odd.createMany(rows);
      await Odd.createMany(rows.map((row) => ({ ...row, list: "{a}" })));
      expect(await Odd.orderBy("id")).toMatchObject([...rows, ...rows.map((row) => ({ ...row, list: "{a}" }))]);
      expect((await failure(Odd.createMany(range(60, () => ({ short: "long" }))))).message).toContain("too long");
      expect(
        await db()
          .table("line")
          .insert(range(60, (x) => ({ x }))),
      ).toBe(60);
    });

    test.runIf(engine.name === "pg")("keys that the database cannot join are read by value from then on", async () => {
      class Shelf extends Model {
        static schema = { id: column("string", { primary: true }) };
        books() {
          return this.hasMany(Book);
        }
      }
      class Book extends Model {
        static schema = { shelf_id: column("string") };
      }
      await db().raw(`CREATE TABLE shelves (id text PRIMARY KEY); CREATE TABLE books (id serial, shelf_id int);
        INSERT INTO shelves VALUES ('1'); INSERT INTO books (shelf_id) VALUES (1)`);
      const read = async () => expect((await Shelf.with("books").first()).relations.books).toHaveLength(1);
      await read();
      expect((await statementsOf(read)).map(({ error }) => error)).toEqual([undefined, undefined]);
    });
  },
  { keepRows: true },
);
