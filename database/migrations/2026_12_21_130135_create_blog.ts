import { defineMigration } from "eloquent-ts";

export default defineMigration({
  up(schema) {
    schema.create("users", (t) => {
      t.increments("id");
      t.string("name");
      t.string("email");
      t.string("password").nullable();
      t.timestamps();
      t.softDeletes();

      t.unique("email").where({ deleted_at: null });
    });

    schema.create("posts", (t) => {
      t.increments("id");
      t.integer("user_id");
      t.string("title");
      t.text("body").nullable();
      t.enum("status", ["draft", "live"]).default("draft");
      t.timestamps();
      t.softDeletes();

      t.index("user_id");
      t.foreign("user_id").references("id").on("users");
    });

    schema.create("tags", (t) => {
      t.increments("id");
      t.string("name", 50);

      t.unique("name");
    });

    schema.create("post_tag", (t) => {
      t.integer("post_id");
      t.integer("tag_id");

      t.primary(["post_id", "tag_id"]);
      t.index("tag_id");
      t.foreign("post_id").references("id").on("posts").onDelete("cascade");
      t.foreign("tag_id").references("id").on("tags").onDelete("cascade");
    });
  },
});
