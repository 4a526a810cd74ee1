import { get } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { APP_KEY, createDatabase, DATABASES, isAvailable } from "../support/engines.ts";
import { newProject, refusal } from "../support/projects.ts";
import { callStudio, startStudio } from "../support/studio.ts";

const MODELS = `import { column, Model, validate } from "eloquent-ts";
export class Item extends Model {
  static hidden = ["hash"];
  static guarded = ["big"];
  static casts = { secret: "encrypted" };
  static globalScopes = { shown: (query) => query.where("shown", true) };
  static schema = {
    id: column("increments"), name: validate(column("string", { unique: true }), { min: 2 }), big: column("bigint"), price: column("decimal"),
    at: column("datetime"), day: column("date"), data: column("json"), bytes: column("binary"), hash: column("text"), secret: column("text"),
    shown: column("boolean", { notNull: true, default: true }),
  };
  notes() { return this.morphMany(Note, "subject"); }
  beforeSave() { return this.name !== "cancel"; }
}
export class Note extends Model {
  static schema = { id: column("uuid", { primary: true }), text: column("text") };
  subject() { return this.morphTo(); }
}
export class Pair extends Model {
  static schema = { a: column("int", { primary: true }), b: column("string", { primary: true }), data: column("json") };
}`;

async function projectOn(engine) {
  const { config, drop } = await createDatabase(engine);
  onTestFinished(drop);
  const project = newProject({ connections: { main: config } });
  project.write({ "app/models/Models.ts": MODELS, ".env": `APP_KEY="${APP_KEY}"` });
  await project.run("db:push");
  return project;
}

test.for(DATABASES)(
  "on %s, values stay exact and masked ones secret, and edits go through the model",
  async (engine, { skip }) => {
    skip(!isAvailable(engine));
    const project = await projectOn(engine);
    const url = await startStudio(project);
    const call = (name, input) => callStudio(url, name, input);
    const create = (values, view = { model: "Item" }) => call("edit", { action: "create", view, values });
    const cells = {
      name: "=1+1",
      big: "-9007199254740993",
      price: "12345678.90",
      at: "2026-03-01T10:00:00.123Z",
      day: "2026-02-28",
      data: '{"a": [1.5, null, "é"]}',
      bytes: "00ff",
      shown: "true",
    };
    const [, { key }] = await create({ ...cells, hash: "the hash", secret: "the secret" });
    const row = { model: "Item", key };
    const [, stored] = await call("row", row);
    expect(stored.cells).toEqual({ id: key[0], ...cells });
    expect(await project.evaluate("return (await Item.first()).secret")).toBe("the secret");
    for (const view of [{ filters: [["hash", "contains", "the"]] }, { sort: "secret" }])
      expect(await call("rows", { model: "Item", ...view })).toEqual([
        400,
        { message: expect.stringContaining("has no field") },
      ]);
    for (const [search, count] of [
      ["the hash", 0],
      ["%", 0],
      ["1+", 1],
    ])
      expect(await call("count", { model: "Item", search })).toEqual([200, count]);
    for (const name of ["big", "price", "at", "day", "bytes", "shown"])
      expect(await call("count", { model: "Item", filters: [[name, "=", cells[name]]] }), name).toEqual([200, 1]);
    const csv = await (await fetch(`${url}export.csv?view={"model":"Item"}`)).text();
    expect(csv.split("\r\n")[1]).toBe(
      `${key},"'=1+1",-9007199254740993,12345678.90,"${cells.at}","2026-02-28","{""a"": [1.5, null, ""é""]}","00ff","true"`,
    );

    for (const [name, text] of [
      ["name", "x"],
      ["price", "1.999"],
      ["data", "{"],
      ["data", "[9007199254740993]"],
      ["bytes", "0g"],
      ["at", "2026-02-30T00:00:00.000Z"],
      ["nope", "1"],
    ])
      expect(await create({ [name]: text })).toMatchObject([422, { errors: { [name]: [expect.any(String)] } }]);
    expect(await create({ name: "=1+1" })).toMatchObject([409, { errors: { name: [expect.any(String)] } }]);
    expect(await create({ name: "cancel" })).toEqual([409, { message: "A hook of the model has cancelled this." }]);

    const rename = (name) => call("edit", { action: "update", row, version: stored.version, values: { name } });
    const racing = await Promise.all([rename("first"), rename("second")]);
    expect(racing.filter(([status]) => status === 200)).toHaveLength(1);
    expect(await call("edit", { action: "delete", row, version: stored.version })).toMatchObject([
      409,
      { code: "STALE" },
    ]);

    const [, note] = await create({ text: "mine" }, { model: "Item", via: { key, relation: "notes" } });
    expect(await call("rows", { model: "Note", via: { key: note.key, relation: "subject" } })).toMatchObject([
      200,
      { model: { name: "Item" }, rows: [{ key }] },
    ]);
    await create({ name: "unseen", shown: "false" });
    expect([await call("count", { model: "Item" }), await call("count", { model: "Item", unscoped: true })]).toEqual([
      [200, 1],
      [200, 2],
    ]);

    await project.evaluate('return Pair.insert(Array.from({ length: 70 }, (_, a) => ({ a, b: "x" })))');
    expect(await call("row", { model: "Pair", key: ["3", "x"] })).toMatchObject([200, { cells: { a: "3" } }]);
    const [, first] = await call("rows", { model: "Pair", sort: "-a" });
    const [, second] = await call("rows", { model: "Pair", sort: "-a", cursor: first.next });
    expect([first.rows.length, second.rows.length, second.rows[0].key, second.next]).toEqual([
      50,
      20,
      ["19", "x"],
      null,
    ]);

    for (const bindings of [false, true]) {
      project.write({
        "main.ts": `import { closeAllConnections } from "eloquent-ts"; import { reportQueries } from "eloquent-ts/studio"; import { Item } from "./app/models/Models.js";
        reportQueries({ bindings: ${bindings} });
        await Item.where("name", "private").get();
        await closeAllConnections();`,
      });
      await project.run("run main.ts");
      const [, log] = await call("queries");
      expect(log[0]).toMatchObject({
        model: "Item",
        caller: "main.ts:3",
        plan: expect.arrayContaining([expect.any(String)]),
      });
      expect(JSON.stringify(log).includes("private")).toBe(bindings);
    }
  },
);

test("it refuses a request without the token, from another origin or for another host, and sets a strict policy", async () => {
  const project = await projectOn("sqlite");
  const url = await startStudio(project);
  const { origin, port, hostname } = new URL(url);
  const status = (address, headers) =>
    new Promise((resolve) => get(address, { headers }, (response) => resolve(response.resume().statusCode)));
  const reportUrl = JSON.parse(project.read("node_modules/.cache/eloquent-ts/studio.json")).url;
  expect(hostname).toBe("127.0.0.1");
  expect(await status(url, { origin })).toBe(200);
  for (const address of [origin, `${origin}/${"0".repeat(48)}/`, `${origin}/main.js`, `${reportUrl}/`])
    expect(await status(address)).toBe(401);
  expect((await callStudio(`${origin}/`, "rows", { model: "Item" }))[0]).toBe(401);
  for (const headers of [
    { origin: "http://example.com" },
    { origin: "null" },
    { host: `example.com:${port}` },
    { "sec-fetch-site": "cross-site" },
  ])
    expect(await status(url, headers)).toBe(403);
  expect((await fetch(`${url}api/edit`, { method: "POST", body: "{}" })).status).toBe(415);
  expect((await fetch(url)).headers.get("content-security-policy")).toMatch(/^default-src 'none'; script-src 'self';/);
  expect(await refusal(project.try(`studio --no-open --port ${port}`))).toContain(`Port ${port} is in use`);
});

test.each([
  [[], 403],
  [["--write"], 200],
])("in production with the flags %j, an edit gets %d", async (flags, status) => {
  const url = await startStudio(await projectOn("sqlite"), { flags, env: { NODE_ENV: "production" } });
  expect((await callStudio(url, "edit", { action: "create", view: { model: "Item" }, values: {} }))[0]).toBe(status);
  expect(await callStudio(url, "count", { model: "Item" })).toEqual([200, status === 200 ? 1 : 0]);
});

const ODD_MODELS = `import { column, Model } from "eloquent-ts";
class Money { #text; constructor(text) { this.#text = text; } toJSON() { return this.#text; } }
class Line extends Model {
  static hidden = ["rank"];
  static schema = { id: column("increments"), token_id: column("string"), title: column("string"), rank: column("string") };
}
export class Token extends Model {
  static hidden = ["id"];
  static casts = { fee: { get: (text) => new Money(text), set: (money) => money.toJSON() }, secret: "encrypted" };
  static schema = { id: column("string", { primary: true }), cents: column("int"), fee: column("string"), secret: column("text") };
  getCentsAttribute(value) { return value / 100; }
  setCentsAttribute(value) { return value * 100; }
  lines() { return this.hasMany(Line).orderBy("rank"); }
  lastTwo() { return this.hasMany(Line).select("id", "token_id").orderByDesc("id").limit(2); }
  line() { return this.hasOne(Line); }
}
export class Pet extends Model { static schema = { id: column("increments"), type: column("string"), chip: column("string") }; }
export class Cat extends Pet { static hidden = ["chip"]; }
export class Country extends Model { static rows = [{ id: 1, code: "NZ" }]; }`;

test("it keeps to mutators, casts, masked keys, a relation's limit and a child's hidden fields", async () => {
  const project = newProject({ connections: { main: { driver: "sqlite", database: "odd.sqlite" } } });
  project.write({ "app/models/Odd.ts": ODD_MODELS, ".env": `APP_KEY="${APP_KEY}"` });
  await project.run("db:push");
  await project.evaluate(`await db().raw("CREATE TABLE IF NOT EXISTS lines (id integer PRIMARY KEY, token_id text, title text, rank text)");
    await db().table("tokens").insert([{ id: "PRIVATE", cents: 200, fee: "1.50" }, { id: "PRIVATE 2", secret: "garbage" }]);
    return db().table("lines").insert(Array.from({ length: 60 }, (_, i) => ({ token_id: "PRIVATE", title: "t" + i, rank: "PRIVATE" })))`);
  const url = await startStudio(project);
  const call = async (name, input) => (await callStudio(url, name, input))[1];
  const { rows } = await call("rows", { model: "Token" });
  const [{ key }] = rows;
  const row = { model: "Token", key };
  const { cells, version } = await call("row", row);
  expect([rows.length, cells]).toEqual([2, { cents: "2", fee: "1.50" }]);
  expect(await call("edit", { action: "update", row, version, values: { id: "other" } })).toMatchObject({
    errors: { id: [expect.any(String)] },
  });
  expect((await call("edit", { action: "update", row, version, values: { cents: "3" } })).cells.cents).toBe("300");

  const follow = (relation, more) => call("rows", { model: "Token", via: { key, relation }, ...more });
  const lines = await follow("lines");
  expect((await follow("lines", { cursor: lines.next })).rows).toHaveLength(10);
  const decoded = [lines.next, ...key].map((text) => Buffer.from(text, "base64url").toString());
  expect(JSON.stringify([rows, lines.code, decoded])).not.toContain("PRIVATE");
  expect((await follow("lastTwo", { sort: "id" })).rows.map((one) => one.cells.title)).toEqual(["t58", "t59"]);
  expect((await follow("line")).rows).toHaveLength(1);

  expect((await call("rows", { model: "Pet", sort: "chip" })).message).toContain("has no field chip");
  expect(await (await fetch(`${url}export.json?view={"model":"Country"}`)).json()).toMatchObject([{ code: "NZ" }]);
});

test("a write that is stored before a callback fails is reported as stored", async () => {
  const project = newProject({ connections: { main: { driver: "sqlite", database: "late.sqlite" } } });
  project.write({
    "app/models/Note.ts": `import { afterCommit, column, Model } from "eloquent-ts";
      export class Note extends Model {
        static schema = { id: column("increments"), text: column("string") };
        afterSave() { return afterCommit(() => { throw new Error("No mail server."); }); }
      }`,
  });
  await project.run("db:push");
  const url = await startStudio(project);
  const call = async (name, input) => (await callStudio(url, name, input))[1];
  const stored = { code: "STORED", message: "It was stored, and then a hook failed: No mail server." };
  expect(await call("edit", { action: "create", view: { model: "Note" }, values: { text: "a" } })).toEqual(stored);
  const row = { model: "Note", key: ["1"] };
  const { version } = await call("row", row);
  expect(await call("edit", { action: "update", row, version, values: { text: "b" } })).toEqual(stored);
  expect((await call("row", row)).cells.text).toBe("b");
});
