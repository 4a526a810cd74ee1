import { column, db, Model, registerModels } from "eloquent-ts";
import { expect, test } from "vitest";
import { eachEngine } from "../support/engines.ts";

/** The models as a bundler leaves them: every class has the same short name. */
function defineModels() {
  const Post = class a extends Model {
    static tableName = "posts";
    static morphAlias = "post";
    static schema = { id: column("increments") };
    notes() {
      return this.morphMany(Note, "about");
    }
  };
  const Note = class a extends Model {
    static tableName = "notes";
    static morphAlias = "note";
    static schema = { id: column("increments") };
    about() {
      return this.morphTo();
    }
  };
  registerModels([Post, Note]);
  return { Post, Note };
}

eachEngine(
  Object.values(defineModels()),
  (engine) => {
    test("models that are minified and defined again keep working, on one pool", async () => {
      for (let reload = 0; reload < 20; reload++) {
        engine.configure();
        const { Post, Note } = defineModels();
        const { id } = await (await Post.create()).notes().create();
        expect((await Note.with("about").find(id)).relations.about).toBeInstanceOf(Post);
      }
      const [{ open }] = await db().raw(
        "SELECT count(*) AS open FROM pg_stat_activity WHERE datname = current_database()",
      );
      expect(open).toBeLessThanOrEqual(3);
    });
  },
  { engines: ["pg"] },
);
