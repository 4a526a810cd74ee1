import { defineMigration, raw } from "eloquent-ts";

export default defineMigration({
  up(schema) {
    schema.create("drafts", (t) => {
      t.id();
      t.uuid("token").nullable().unique();
      t.string("old", 20).default("x").comment("Renamed below");
      t.enum("state", ["a", "b"]).default("a");
      t.double("ratio").default(raw("1 + 1"));
      t.time("opens").nullable();
      t.integer("spare").unsigned().nullable();
      t.morphs("owner");
      t.timestamps();
      t.softDeletes();
      t.unique("state").where({ deleted_at: null });
    });
    schema.create("samples", (t) => {
      t.increments("id");
      t.string("name");
      t.decimal("price");
      t.bigInteger("big");
      t.text("secret");
      t.json("data");
      t.date("day");
      t.dateTime("at");
      t.boolean("ok");
      t.binary("bytes");
      t.foreignId("draft_id").nullable().constrained().cascadeOnDelete();
    });
    schema.table("drafts", (t) => {
      t.renameColumn("old", "title");
      t.string("title", 40).change();
      t.dropColumn("spare");
      t.dropUnique(["token"]);
    });
    schema.rename("drafts", "sketches");
    schema.raw("CREATE VIEW one AS SELECT 1", "DROP VIEW one");
    schema.run(
      () => {},
      () => {},
    );
  },
});
