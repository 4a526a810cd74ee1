import {
  column,
  defineFactory,
  load,
  loadCount,
  loadMissing,
  MassAssignmentError,
  Migrator,
  Model,
  mixin,
  transaction,
  validate,
  virtual,
} from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { eachEngine, failure } from "../support/engines.ts";

const events = [];
const LONG_AGO = new Date("2020-01-01T00:00:00Z");

class Club extends Model {
  static schema = {
    id: column("increments"),
    name: column("string"),
    timestamps: column("timestamps"),
    version: mixin("OptimisticLocking"),
    motto: column("text"),
  };
  static casts = { motto: { get: (text) => text.split(","), set: (list) => list.join() } };
}

class Membership extends Model {
  static primaryKey = false;
  static schema = { role: column("string"), perks: column("text") };
  static casts = { perks: { get: (text) => text.split(","), set: (list) => list.join() } };
  static modelEvents = {
    beforeCreate: (data) => Object.assign(data, { role: data.role ?? "guest" }),
    afterUpdate: ({ role }) => void events.push(`became ${role}`),
    afterDelete: ({ role }) => void events.push(`left as ${role}`),
  };
}

class Member extends Model {
  static schema = {
    id: column("increments"),
    name: validate(column("string"), { min: 2 }),
    password: validate(virtual("string"), { min: 4 }),
    age: virtual("int"),
    hash: column("string"),
    timestamps: column("timestamps"),
  };
  static touches = ["home"];
  static modelEvents = { afterSave: ({ name }) => void events.push(`saved ${name}`) };
  beforeSave() {
    if (this.isDirty("password")) this.hash = `#${this.password.length}`;
  }
  home() {
    return this.belongsTo(Club).withDefault({ name: "None" });
  }
  clubs() {
    return this.belongsToMany(Club).using(Membership).as("membership");
  }
  notes() {
    return this.hasMany(Note).chaperone();
  }
  bio() {
    return this.hasOne(Note).wherePassthrough("locale");
  }
  best() {
    return this.hasOne(Note).ofMany({ stars: "max", id: "min" }, (query) => query.whereNotNull("locale"));
  }
  draft() {
    return this.hasOne(Note)
      .where("stars", 0)
      .withDefault((note, member) => note.fill({ text: `By ${member.name}` }));
  }
}

class Note extends Model {
  static schema = {
    id: column("increments"),
    text: validate(column("string"), { max: 10 }),
    locale: column("string"),
    stars: column("int"),
    softDeletes: mixin("SoftDeletes"),
  };
  static touches = ["member"];
  static prunable() {
    return Note.where("stars", "<", 0);
  }
  pruning() {
    events.push(`pruning ${this.text}`);
  }
  member() {
    return this.belongsTo(Member);
  }
  topics() {
    return this.belongsToMany(Topic).withPivot({ rank: column("int") });
  }
  subject() {
    return this.morphTo();
  }
}

class Topic extends Model {
  static schema = { id: column("increments"), name: column("string"), timestamps: column("timestamps") };
  static fillable = ["name", "parent_id", "children"];
  static eagerLoads = ["children", "parent"];
  static touches = ["notes"];
  parent() {
    return this.belongsTo(Topic);
  }
  children() {
    return this.hasMany(Topic, "parent_id");
  }
  notes() {
    return this.belongsToMany(Note);
  }
  remarks() {
    return this.morphMany(Note, "subject");
  }
}

const texts = (notes) => notes.map(({ text }) => text);

eachEngine([Club, Membership, Member, Note, Topic], () => {
  beforeEach(() => void events.splice(0));

  test("create takes data, models and keys for every kind of relation", async () => {
    const [known, byKey, loose] = [
      await Topic.create({ name: "known" }),
      await Topic.create({ name: "key" }),
      await Note.create({ text: "loose" }),
    ];
    const member = await Member.create({
      name: "Ada",
      home: { name: "Chess" },
      clubs: [Club.make({ name: "Go" })],
      notes: [{ text: "new", subject: known, topics: [known, byKey.id, { name: "made" }] }, loose],
    });
    const { home, clubs, notes } = (await member.fresh("home", "clubs", "notes.topics", "notes.subject")).relations;
    expect([home.name, clubs[0].membership.role, texts(notes).sort()]).toEqual(["Chess", "guest", ["loose", "new"]]);
    const made = member.relations.notes.find(({ text }) => text === "new");
    expect(made.relations.topics.map(({ name }) => name).sort()).toEqual(["key", "known", "made"]);
    expect(made.relations.subject).toBeModel(known);
    expect(made.relations.subject).not.toBeModel(byKey);
  });

  test("a nested write is all or nothing, and names the field that failed", async () => {
    const error = await failure(
      Member.createMany([
        { name: "Ada", home: { name: "Chess" } },
        { name: "Bo", notes: [{ text: "much too long" }] },
      ]),
    );
    expect(Object.keys(error.errors)).toEqual(["notes.text"]);
    for (const data of [{ notes: { text: "a" } }, { home: [{}] }, { notes: [1] }, { home: {}, home_id: 1 }])
      expect(await failure(Member.create(data))).toBeInstanceOf(MassAssignmentError);
    expect(await Promise.all([Member.count(), Club.count(), Note.count()])).toEqual([0, 0, 0]);
  });

  test("fillable lets through only the relations that it lists, at every depth", async () => {
    await Topic.create({ name: "a", children: [{ name: "b" }] });
    for (const work of [
      () => Topic.create({ parent: { name: "c" } }),
      () => Note.create({ topics: [{ parent: {} }] }),
      () => Note.create({ topics: [{ id: 9 }] }),
    ])
      expect(await failure(work)).toBeInstanceOf(MassAssignmentError);
    await Topic.forceCreate({ parent: { name: "c" } });
    expect(await Topic.count()).toBe(4);
  });

  test("a virtual attribute is converted and checked, reaches hooks, and is never stored or shown", async () => {
    expect((await failure(Member.create({ password: "abc", age: "old" }))).errors).toEqual({
      password: ["password must be at least 4 characters"],
      age: [expect.stringContaining("age must be")],
    });
    const member = await Member.create({ name: "Ada", password: "secret", age: "42" });
    expect([member.age, member.isDirty(), JSON.stringify(member)]).toEqual([
      42,
      false,
      expect.not.stringMatching(/secret|password/),
    ]);
    const again = await member.fresh();
    expect([again.password, again.hash]).toEqual([undefined, "#6"]);
    await again.update({ password: "much longer" });
    expect(await Member.value("hash")).toBe("#11");
    expect((await failure(again.update({ password: "no" }))).code).toBe("VALIDATION");
    expect(Member.describe().attributes.at(-1)).toMatchObject({ name: "age", column: null, type: "int" });
  });

  test("a write touches its parents and theirs, and leaves their versions", async () => {
    const member = await Member.create({ name: "Ada", home: { name: "Chess" } });
    const club = await Club.first();
    const touched = async (write) => {
      await Promise.all([Member, Club].map((model) => model.query().update({ updated_at: LONG_AGO })));
      await write();
      return (await Promise.all([Member, Club].map((model) => model.value("updated_at")))).map(
        (time) => time > LONG_AGO,
      );
    };
    const note = await member.notes().create({ stars: 1 });
    await club.update({ name: "Not stale" });
    const writes = [
      () => member.notes().create({}),
      () => note.increment("stars"),
      async () => (await Note.first(["id"])).update({ text: "a" }),
      () => note.delete(),
      () => Note.restoreById(note.id),
      () => note.forceDelete(),
    ];
    for (const write of writes) expect(await touched(write)).toEqual([true, true]);
    expect(await touched(async () => (await Note.first()).save())).toEqual([false, false]);
    expect(await touched(() => Model.withoutTouching(() => member.notes().create({})))).toEqual([false, false]);
    const [topic, other] = [await Topic.create({}), await Note.first()];
    expect(await touched(() => other.topics().attach(topic, {}, false))).toEqual([false, false]);
    expect(await touched(() => other.topics().detach(topic))).toEqual([true, true]);
  });

  test("default eager loads follow a tree, stop at a circle, and can be left out", async () => {
    const root = await Topic.create({ name: "a", children: [{ name: "b", children: [{ name: "c" }] }] });
    const [b] = (await Topic.find(root.id)).relations.children;
    expect([b.relations.children[0].name, b.relations.parent.name]).toEqual(["c", "a"]);
    const loaded = async (query) => Object.keys((await query.first()).relations);
    const queries = [Topic.without("children"), Topic.withOnly("notes"), Topic.select("name")];
    expect(await Promise.all(queries.map(loaded))).toEqual([["parent"], ["notes"], []]);
    expect(await countQueries(() => Topic.pluck("name"))).toBe(1);
  });

  test("withDefault gives each parent an unsaved model of its own", async () => {
    await Member.createMany([{ name: "Ada" }, { name: "Bo" }]);
    const [ada, bo] = await Member.with("home", "draft.topics").orderBy("id");
    expect([ada.relations.home.name, ada.relations.home.exists, ada.relations.home === bo.relations.home]).toEqual([
      "None",
      false,
      false,
    ]);
    expect(bo.relations.draft).toMatchObject({ text: "By Bo", member_id: bo.id, relations: { topics: [] } });
    expect([(await new Member().home()).name, await ada.home().first()]).toEqual(["None", null]);
  });

  test("a pivot model has its casts and hooks, and can be saved", async () => {
    const [member, chess, go] = [await Member.create({}), ...(await Club.createMany([{}, {}]))];
    await member.clubs().attach(chess, { perks: ["bar", "gym"] });
    await member.clubs().sync([chess.id, { [go.id]: { role: "chair" } }]);
    const [{ membership }] = await member.clubs().orderBy("id");
    expect([membership instanceof Membership, membership.role, membership.perks]).toEqual([
      true,
      "guest",
      ["bar", "gym"],
    ]);
    await membership.update({ role: "host" });
    expect(await member.clubs().updateExistingPivot([chess.id, go], { role: "old" })).toBe(2);
    expect(JSON.parse(JSON.stringify(await member.load("clubs"))).clubs[0].membership).toMatchObject({ role: "old" });
    expect((await member.clubs().sync(null)).detached).toHaveLength(2);
    expect(events.slice(1)).toEqual(["became host", "became old", "became old", "left as old", "left as old"]);
  });

  test("chaperone gives children their parent with no query, and serializing does not go round", async () => {
    const member = await Member.create({ name: "Ada" });
    expect((await member.notes().create({})).relations.member).toBe(member);
    const found = await Member.with("notes").first();
    expect(await countQueries(async () => expect(await found.relations.notes[0].member()).toBe(found))).toBe(0);
    expect((await member.notes().first()).relations.member).toBe(member);
    expect(found.toObject().notes[0]).not.toHaveProperty("member");
  });

  test("passthrough reaches relations at any depth, in any order of calls", async () => {
    const member = await Member.create({
      name: "Ada",
      notes: [
        { text: "Hei", locale: "nb" },
        { text: "Hi", locale: "en" },
      ],
    });
    expect(
      (await Note.with("member.bio").passthrough({ locale: "en" }).first()).relations.member.relations.bio.text,
    ).toBe("Hi");
    const count = (locale) => Member.has("bio").passthrough({ locale }).count();
    expect([await count("nb"), await count("de")]).toEqual([1, 0]);
    expect(await Member.passthrough({ locale: "nb" }).joinRelation("bio").pluck("bio.text")).toEqual(["Hei"]);
    expect((await member.bio().passthrough({ locale: "nb" })).text).toBe("Hei");
    expect((await failure(Member.with("bio").get())).message).toContain("passthrough({ locale");
  });

  test("a passthrough value goes into new rows, and is used again by refresh", async () => {
    const { id } = await Member.create({ name: "Ada" });
    const member = await Member.passthrough({ locale: "de" }).with("bio").find(id);
    for (const _ of [1, 2]) await member.bio().passthrough({ locale: "de" }).firstOrCreate({ text: "Hallo" });
    expect(await Note.pluck("locale")).toEqual(["de"]);
    const loaded = await Member.passthrough({ locale: "de" }).with("bio").find(id);
    expect((await loaded.refresh()).relations.bio.text).toBe("Hallo");
  });

  test("patchMany saves a patch that holds only a virtual attribute", async () => {
    const { id } = await Member.create({ name: "Ada", password: "four" });
    await Member.patchMany([{ id, password: "longer" }]);
    expect(await Member.pluck("hash")).toEqual(["#6"]);
  });

  test("a transaction never commits half of a call that failed in it", async () => {
    const outcome = transaction(() => failure(Member.create({ name: "Ada", notes: [{ text: "far too long" }] })));
    await Promise.allSettled([outcome]);
    expect(await Member.count()).toBe(0);
  });

  test("a joined relation's columns are read and copied with their casts", async () => {
    const club = await Club.create({ name: "Chess", motto: ["a", "b"] });
    await Member.create({ name: "Ada", home: club });
    const joined = () => Member.joinRelation("home");
    expect(await joined().pluck("home.motto")).toEqual([["a", "b"]]);
    expect((await joined().select("home.motto").first()).motto).toEqual(["a", "b"]);
    await Club.insertUsing(["motto"], joined().select("home.motto"));
    expect(await Club.pluck("motto")).toEqual([
      ["a", "b"],
      ["a", "b"],
    ]);
  });

  test("updateReturning through a relation keeps its counts", async () => {
    const member = await Member.create({ name: "Ada", notes: [{ text: "a", topics: [{ name: "t" }] }] });
    expect(await member.notes().withCount("topics").updateReturning({ stars: 1 })).toMatchObject([
      { stars: 1, topics_count: 1 },
    ]);
  });

  test("a list in hand loads relations and counts with one query each", async () => {
    await Member.createMany([
      { name: "Ada", notes: [{ text: "a", topics: [{ name: "t" }] }, { text: "b" }] },
      { name: "Bo" },
    ]);
    const members = await Member.orderBy("id");
    expect(await countQueries(() => load(members, "notes"))).toBe(1);
    expect(await countQueries(() => loadMissing(members, "notes.subject"))).toBe(0);
    expect(await countQueries(() => loadCount(members, "notes"))).toBe(1);
    expect(members.map(({ notes_count, relations }) => [notes_count, relations.notes.length])).toEqual([
      [2, 2],
      [0, 0],
    ]);
    const [ada] = await Member.withWhereHas("notes", (query) => query.where("text", "a")).with({ notes: ["topics"] });
    expect(ada.relations.notes.map(({ relations }) => relations.topics.length)).toEqual([1]);
    expect([await Note.whereBelongsTo(members).count(), await Note.whereBelongsTo(members[1]).count()]).toEqual([2, 0]);
  });

  test("ofMany breaks ties by later columns, among the rows that its function picks", async () => {
    const notes = [{ stars: 9 }, { text: "first", stars: 5, locale: "en" }, { text: "second", stars: 5, locale: "en" }];
    expect((await (await Member.create({ notes })).best()).text).toBe("first");
  });

  test("a morphTo is narrowed for the classes that can take it, and filtered among all", async () => {
    const [topic, note] = [await Topic.create({ name: "t" }), await Note.create({ text: "gone" })];
    await Note.createMany([
      { text: "a", subject: topic },
      { text: "b", subject: note },
    ]);
    const subjects = async (constrain) =>
      (await Note.whereNotNull("subject_id").orderBy("id").with({ subject: constrain })).map(
        ({ relations }) => relations.subject,
      );
    expect((await subjects((query) => query.where("name", "other"))).map(Boolean)).toEqual([false, true]);
    expect(
      (await subjects((query) => query.constrain(Note, (notes) => notes.where("text", "other")))).map(Boolean),
    ).toEqual([true, false]);
    expect((await subjects((query) => query.morphWith({ Note: ["topics"] })))[1].relations.topics).toEqual([]);
    expect((await failure(subjects((query) => query.where("nmae", 1)))).message).toContain("nmae");
    expect(texts(await Note.whereHasMorph("subject", "*", (query) => query.where("name", "t")))).toEqual(["a"]);
    expect(texts(await Note.whereBelongsTo(topic, "subject"))).toEqual(["a"]);
    await note.delete();
    await Note.create({ text: "c" });
    expect([texts(await Note.has("subject")), texts(await Note.doesntHave("subject").orderBy("id"))]).toEqual([
      ["a"],
      ["b", "c"],
    ]);
    expect((await subjects((query) => query.withTrashed())).map(Boolean)).toEqual([true, true]);
  });

  test("quiet calls run no hooks, and pruning removes trashed rows too", async () => {
    const member = await Member.createQuietly({ name: "Ada" });
    await member.updateQuietly({ name: "Bo" });
    await member.fill({ name: "Cy" }).saveQuietly();
    expect([await Member.value("name"), await member.deleteQuietly(), events]).toEqual(["Cy", true, []]);
    await Note.insert([
      { text: "a", stars: -1 },
      { text: "b", stars: -1, deleted_at: LONG_AGO },
      { text: "c", stars: 1 },
    ]);
    expect([await Note.pruneAll(1), events, await Note.withTrashed().pluck("text")]).toEqual([
      2,
      ["pruning a", "pruning b"],
      ["c"],
    ]);
  });

  test("a factory's value may be a model, or a function of the other values", async () => {
    const members = defineFactory(Member, () => ({ name: "Ada" }));
    const notes = defineFactory(Note, () => ({ text: ({ member_id }) => `of ${member_id}`, member_id: members }));
    const member = await members.afterCreating((made) => events.push(made.exists)).create();
    const made = [await notes.create(), await notes.create({ member_id: member }), await notes.for(member).create()];
    expect(made.map(({ text, member_id }) => text === `of ${member_id}`)).toEqual([true, true, true]);
    expect([await Member.count(), events[1]]).toEqual([2, true]);
  });

  test("a migrator pushes models and checks them, from code", async () => {
    const shelf = (schema) =>
      class Shelf extends Model {
        static schema = { id: column("increments"), ...schema };
      };
    const [First, Second] = [
      shelf({ name: column("string", 9) }),
      shelf({ name: column("string", 9), size: column("int", { index: true }) }),
    ];
    const migrator = new Migrator({ migrations: {} });
    onTestFinished(() => Second.query().delete());
    expect(await migrator.push([First])).toEqual([expect.stringContaining("shelves")]);
    await First.create({ name: "kept" });
    expect([await migrator.check(), (await migrator.check([Second])).at(-1).problem]).toEqual([
      [],
      expect.stringContaining("size"),
    ]);
    await migrator.push([Second]);
    expect([await migrator.check([Second]), await migrator.push([Second]), await Second.value("name")]).toEqual([
      [],
      [],
      "kept",
    ]);
  });
});
