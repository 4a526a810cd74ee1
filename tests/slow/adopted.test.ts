import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Decimal128, Double, Long, ObjectId, UUID } from "mongodb";
import { expect, onTestFinished, test } from "vitest";
import { changesBetween, dumpOf } from "../support/dumps.ts";
import { createDatabase, isAvailable } from "../support/engines.ts";
import { ROOT } from "../support/processes.ts";
import { addColumn, pulled } from "../support/pulled.ts";

// Databases as other programs leave them. Each has users with a name.

async function mongoose(database) {
  const [first, at] = [new ObjectId(), new Date("2024-03-01T10:00:00.123Z")];
  await database.collection("users").insertMany([
    {
      _id: first,
      name: "First",
      age: 30,
      tags: ["a", "b"],
      address: { city: "Oslo" },
      ref: new UUID(),
      "a.b": 1,
      createdAt: at,
      updatedAt: at,
      __v: 0,
    },
    { name: "Second", age: new Double(30.5), tags: [], mixed: "text", createdAt: at, updatedAt: at, __v: 0 },
    { name: "Third", mixed: 5, createdAt: at, updatedAt: at, __v: 0 },
  ]);
  await database.createCollection("posts", { validator: { title: { $type: "string" } } });
  await database.collection("posts").insertOne({
    title: "One",
    author: first,
    likes: [first],
    price: Decimal128.fromString("19.990"),
    views: Long.fromString("9007199254740993"),
    comments: [{ _id: new ObjectId(), at }],
    __v: 0,
  });
  await database.collection("users").createIndex({ name: 1 }, { unique: true, sparse: true });
  await database.collection("users").createIndex({ "address.city": 1 });
  await database.collection("posts").createIndex({ title: "text" });
  await database.collection("posts").createIndex({ author: 1, _id: -1 });
  await database.collection("sessions").createIndex({ expires: 1 }, { expireAfterSeconds: 0 });
}

const DJANGO = {
  model: "AuthUser",
  leftOut: "django_migrations",
  script: `const order = await ShopOrder.with("buyer.authGroups").first();
    const copy = order.replicate(); await copy.save();
    return [order.relations.buyer.relations.authGroups[0].name, order.buyer_id, order.extra, copy.id !== order.id, await AuthUser.orderBy("date_joined").count()];`,
  answers: ["staff", 1, { a: [1] }, true, 2],
};

const PROGRAMS = {
  laravel: {
    leftOut: "table migrations",
    script: `const [user, post] = [await User.find(1), await Post.find(1)];
      const comment = await post.comments().create({ body: "New" });
      const tag = await Tag.create({ name: "new" });
      await post.tags().attach(tag); await user.roles().sync([2]); await post.delete();
      const made = await User.create({ name: "Third", email: "third@example.com" });
      return [post.user_id, user.is_admin, user.born_on, comment.commentable_type, comment.id.length, tag.id[14], await Post.count(), await Post.withTrashed().count(),
        await user.roles().pluck("name"), (await RoleUser.first()).created_at !== null, await post.tags().orderBy("name").pluck("name"), await user.comments().pluck("body"),
        (await (await Comment.findOneBy("body", "On a user")).commentable()).id, (await made.fresh()).created_at.getTime() === made.created_at.getTime()];`,
    answers: [
      1,
      true,
      "1990-02-03",
      "App\\Models\\Post",
      26,
      "7",
      0,
      2,
      ["owner"],
      true,
      ["new", "news"],
      ["On a user"],
      1,
      true,
    ],
  },
  rails: {
    leftOut: "schema_migrations",
    script: `const user = await User.findOneBy("email", "first@EXAMPLE.com");
      const article = await user.articles().create({ title: "Three" });
      return [user.labels, user.moods, await User.orderBy("mood").pluck("mood"), await User.whereContains("labels", "b c").count(), article.title_length, await user.pictures().count(),
        await (await Team.first()).users().pluck("id"), await User.orderByDesc("created_at").pluck("id"), await Article.where("ends_at", ">", new Date()).count()];`,
    answers: [["a", "b c", null], ["sad", "glad"], ["fine", "glad"], 1, 5, 1, [2], [2, 1], 1],
  },
  django: DJANGO,
  prisma: {
    leftOut: "_prisma_migrations",
    script: `const user = await User.create({ name: "Second" });
      await user.delete();
      const post = await Post.with("categories", "author").first();
      await post.update({ publishedAt: new Date("2024-05-01") });
      return [await User.count(), await User.withTrashed().where("createdAt", ">", new Date("2025-01-01")).where("updatedAt", ">", new Date("2025-01-01")).count(),
        post.relations.categories[0].name, post.relations.author.active, String(post.views), await Post.where("publishedAt", "<", new Date("2020-01-01")).count()];`,
    answers: [1, 1, "news", true, "9007199254740993", 0],
  },
  "handmade.mysql": {
    script: `const [first, second] = await User.orderBy("ID"); await second.replicate().save();
      const line = await Line.create({ order_no: 7, position: 2, price: "1.50", amount: 2 });
      return [first.enabled, first.mask, first.state, String(first.huge), second.due, await User.whereNull("registered").count(), line.serial, line.total, (await Line.find([7, 2])).length ?? 1,
        await OrderTotal.pluck("total"), await BigOrder.create({}).catch((error) => error.name)];`,
    answers: [true, 200, 2, "18446744073709551615", null, 2, 2, "3.00", 1, ["8.00"], "UnsupportedError"],
  },
  "handmade.pg": {
    leftOut: "table nothing",
    script: `const user = await User.create({ name: "Second" }); const invoice = await BillingInvoice.with("user.user").first();
      return [user.number, user.other, invoice.user_id, invoice.relations.user.relations.user.name, (await Reading.create({ day: "2024-05-01" })).id, await Name.count(), await Place.count(),
        await User.create({ name: "Third", email: "none" }).catch((error) => /email/.test(error.message))];`,
    answers: [2, 2, 1, "Changed", 2, 2, 1, true],
  },
  "handmade.sqlite": {
    leftOut: "virtual table search",
    script: `const made = await DateRecord.create({});
      return [await User.where("name", "SECOND").pluck("twice"), await User.orderByDesc("spelled").pluck("id"), await User.orderBy("id").pluck("day"), await Name.where("seconds", "<", new Date("2024-03-02")).count(), made.createdAt !== null];`,
    answers: [[10000000000], [5000000000, 1], ["2024-03-01T10:30:00.000Z", "2024-03-02T00:00:00.000Z"], 1, true],
  },
  mongoose: {
    leftOut: '"a.b"',
    script: `const user = await User.create({ name: "Fourth" }); const post = await Post.with("authorUser").first();
      return [user.__v, user.createdAt !== null, post.relations.authorUser.tags, post.price, await Post.whereContains("likes", post.author).count(), await post.relations.authorUser.posts().count()];`,
    answers: [0, true, ["a", "b"], "19.990", 1, 1],
  },
};

const FOLDER = join(ROOT, "tests/support/schemas");
const CASES = [
  ...readdirSync(FOLDER).flatMap((file) => {
    const [program, dialect] = file.split(".");
    const facts = PROGRAMS[program] ?? PROGRAMS[`${program}.${dialect}`];
    const engines = dialect === "mysql" ? ["mysql", "mysql8"] : [dialect];
    return engines.map((engine) => [program, engine, readFileSync(join(FOLDER, file), "utf8"), facts]);
  }),
  ["mongoose", "mongo", mongoose, PROGRAMS.mongoose],
].filter(([, engine]) => isAvailable(engine));

/** Lists each value that does not find its own row. A point, XML, NaN and a composite take no plain comparison, and JSON is searched by path. */
const findEachByEachValue = (models) => `
  const lost = [];
  for (const model of [${models}]) {
    const all = () => model.withoutGlobalScopes();
    for (const row of await all()) {
      for (const [name, value] of Object.entries(row.getAttributes())) {
        if (["spot", "page", "odd", "two"].includes(name) || model.schema[name]?.type === "json") continue;
        const found = await all().where(name, "=", value).get().catch((error) => void lost.push(name + ": " + error.message));
        if (found && !found.some((other) => JSON.stringify(other) === JSON.stringify(row))) lost.push(model.name + "." + name);
      }
      if (row.isDirty()) lost.push(model.name + " is dirty");
    }
  }
  return lost;`;

test.each(CASES)(
  "a database of %s on %s is pulled, read, changed and built again",
  async (_, engine, script, facts) => {
    const { model = "User", leftOut = "" } = facts;
    const project = await pulled(engine, script);
    expect(project.output.split("Left out")[1] ?? "").toContain(leftOut);
    const models = readdirSync(join(project.root, "app/models")).map((file) => file.replace(".ts", ""));
    expect.soft(await project.evaluate(findEachByEachValue(models))).toEqual([]);

    const before = await dumpOf(engine, project.config);
    await project.evaluate(`return (await ${model}.whereLike("name", "first").first()).update({ name: "Changed" });`);
    await addColumn(project, model, 'column("int")');
    const after = await dumpOf(engine, project.config);
    expect
      .soft(changesBetween(before.rows, after.rows).filter((line) => !/updated_?at/i.test(line)))
      .toEqual([expect.stringMatching(/^- .*name = "?first/i), expect.stringMatching(/^\+ .*name = "?Changed/)]);
    expect
      .soft(changesBetween(before.structure, after.structure))
      .toEqual(engine === "mongo" ? [] : [expect.stringMatching(/^\+ \W?added\W? int/i)]);
    expect.soft(await project.evaluate(facts.script)).toEqual(facts.answers);

    const empty = await createDatabase(engine);
    onTestFinished(empty.drop);
    project.write({
      "eloquent.config.ts": `export default ${JSON.stringify({ connections: { main: empty.config } })};`,
    });
    for (const line of ["migrate", "migrate:fresh", "migrate:reset", "migrate", "db:check"]) await project.run(line);
    expect(changesBetween(after.structure, (await dumpOf(engine, empty.config)).structure)).toEqual([]);
  },
);
