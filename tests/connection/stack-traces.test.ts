import { column, Model, transaction } from "eloquent-ts";
import { expect, test } from "vitest";
import { eachEngine, failure } from "../support/engines.ts";

class Note extends Model {
  static schema = { id: column("increments"), code: column("string", { unique: true }) };
}

eachEngine([Note], (engine) => {
  const broken = () => (engine.isMongo ? Note.where("nope", 1) : Note.whereRaw("nope = 1"));

  test.each([
    ["get", () => broken().get()],
    ["an awaited query", () => broken()],
    ["a find among others", () => Promise.all([Note.findOrFail(0), Note.find(-1)])],
    ["first", () => broken().first()],
    ["count", () => broken().count()],
    ["paginate", () => broken().paginate()],
    ["a bulk update", () => Note.query().update({ code: "a" })],
    ["create", () => Note.create({ code: "a" })],
    ["createMany", () => Note.createMany([{ code: "c" }, { code: "a" }])],
    ["a model's update", (note) => note.update({ code: "b" })],
    ["a write in a transaction", () => transaction(() => Note.create({ code: "a" }))],
  ])("the stack of an error in %s shows the caller", async (_, call) => {
    const [note] = await Note.createMany([{ code: "a" }, { code: "b" }]);
    async function theCaller() {
      await call(note);
    }
    expect((await failure(theCaller)).stack).toMatch(/at (async )?theCaller /);
  });
});
