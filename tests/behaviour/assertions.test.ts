import { column, Model, mixin } from "eloquent-ts";
import { assertDatabaseCount, assertDatabaseHas, assertDatabaseMissing } from "eloquent-ts/testing";
import { expect, test } from "vitest";
import { DATABASES, eachEngine } from "../support/engines.ts";

class Note extends Model {
  static schema = { id: column("increments"), text: column("string"), softDeletes: mixin("SoftDeletes") };
}

eachEngine(
  [Note],
  () => {
    test("database assertions see trashed rows, by model or by table, and say what they found", async () => {
      await (await Note.create({ text: "a" })).delete();
      await assertDatabaseHas(Note, { text: "a" });
      await assertDatabaseMissing("notes", { text: "b" });
      await assertDatabaseCount("notes", 1);
      await expect(assertDatabaseHas(Note, { text: "b" })).rejects.toThrow(
        "Expected notes to have a row with { text: 'b' }, and it has 0.",
      );
      await expect(assertDatabaseMissing(Note, { text: "a" })).rejects.toThrow(
        "no row with { text: 'a' }, and it has 1.",
      );
      await expect(assertDatabaseCount(Note, 2)).rejects.toThrow("Expected notes to have 2 rows, and it has 1.");
    });
  },
  { engines: DATABASES },
);
