import { closeAllConnections, column, configure, db, Migrator, Model, registerModels } from "eloquent-ts";
import { describe, expect, onTestFinished, test } from "vitest";
import { connectionNamed } from "../../src/connection/registry.ts";
import { schemaFromModels } from "../../src/migrations/desired-schema.ts";
import { diff } from "../../src/migrations/diff.ts";
import { LiveSchema } from "../../src/migrations/drift.ts";
import { entryOf } from "../../src/migrations/migration.ts";
import { replay } from "../../src/migrations/replay.ts";
import { migrationSource } from "../../src/migrations/writer.ts";
import { infoOf } from "../../src/model/classes.ts";
import { createDatabase, DATABASES, evaluateMigration, failure, isAvailable } from "../support/engines.ts";

function modelOf({
  table = "notes",
  renamedFrom,
  key = "increments",
  title = "title",
  options,
  indexes,
  watchable = true,
}) {
  class Note extends Model {
    static tableName = table;
    static watchable = watchable;
    static schema = {
      id: column(key, { primary: true }),
      [title]: column("string", options),
      body: column("text"),
      at: column("vector", 2),
    };
    static database = {
      renamedFrom,
      indexes: indexes ?? [
        { type: "fulltext", columns: [title, "body"], language: "german" },
        { type: "trigram", columns: [title] },
        { type: "hnsw", columns: ["at"], metric: "l2" },
      ],
    };
  }
  registerModels([Note]);
  return Note;
}

for (const engine of DATABASES) {
  describe.skipIf(!isAvailable(engine))(engine, () => {
    /** An empty database, and what migrates it to a model. */
    async function start() {
      const { config, drop } = await createDatabase(engine);
      onTestFinished(() => closeAllConnections().then(drop));
      configure({ connections: { main: config } });
      const migrations = {};
      let tables = new Map();
      const drift = async () => (await LiveSchema.read(connectionNamed())).driftFrom(tables);
      async function migrateTo(model) {
        const [wanted, name] = [
          schemaFromModels([infoOf(model)]).get("main"),
          `step_${Object.keys(migrations).length}`,
        ];
        migrations[name] = evaluateMigration(migrationSource(diff(tables, wanted), tables, undefined));
        await new Migrator({ migrations }).migrate();
        tables = replay(entryOf(name, migrations[name]).operations, tables);
        expect([diff(tables, wanted), await drift()]).toEqual([[], []]);
        return model;
      }
      return { migrateTo, drift, migrator: () => new Migrator({ migrations }) };
    }

    test.each(["increments", "uuid"])(
      "with a key of %s, the indexes last through changes to the table",
      async (key) => {
        const { migrateTo, migrator } = await start();
        let Note = await migrateTo(modelOf({ key, indexes: [], watchable: false }));
        await Note.createMany([{ title: "Gone" }, { title: "Alpha", body: "Beta" }]);
        await Note.where("title", "Gone").delete();
        const steps = [
          {},
          { options: { notNull: true, default: "none" } },
          { title: "heading", options: { renamedFrom: "title" } },
          { title: "heading", table: "memos", renamedFrom: "notes" },
        ];
        for (const [i, step] of steps.entries()) {
          Note = await migrateTo(modelOf({ key, ...step }));
          const title = step.title ?? "title";
          await Note.create({ [title]: "beta alpha" });
          if (step.table && engine === "sqlite") await db().raw("VACUUM");
          expect(await Note.whereFullText([title, "body"], "alpha beta").count()).toBe(i + 2);
        }
        await migrator().rollback({ step: steps.length + 1 });
        if (engine === "sqlite")
          expect(await db().raw("SELECT name FROM sqlite_master WHERE name GLOB '*fulltext*'")).toEqual([]);
      },
    );

    test("the live database reports the indexes that the engine builds, and drift names one that is broken", async () => {
      const { migrateTo, drift } = await start();
      const Note = await migrateTo(modelOf({}));
      const { indexes, columns } = (await LiveSchema.read(connectionNamed())).tables.get("notes");
      expect(indexes.map(({ type, language, metric }) => [type, language ?? metric]).toSorted()).toEqual([
        ["fulltext", "german"],
        ...(engine === "pg"
          ? [
              ["hnsw", "l2"],
              ["trigram", undefined],
            ]
          : []),
      ]);
      expect(columns.map(({ name }) => name)).toEqual(engine === "mongo" ? [] : ["id", "title", "body", "at"]);
      const name = "notes_title_body_fulltext";
      const breaking = {
        sqlite: `DROP TRIGGER ${name}_update`,
        pg: `DROP INDEX ${name}; DROP TRIGGER eloquent_notify_delete ON notes`,
      };
      await (engine === "mongo"
        ? db().collection("notes").dropIndex(name)
        : db().raw(breaking[engine] ?? `DROP INDEX ${name} ON notes`));
      expect(await drift()).toEqual([
        `The index ${name} is missing, or differs.`,
        ...(engine === "pg" ? ["notes lacks the triggers that watch() needs."] : []),
      ]);
      if (engine === "pg") expect((await failure(Note.watch())).message).toContain("lacks the triggers");
    });

    test.skipIf(engine === "sqlite")(
      "an index that Laravel or Mongoose made is searched, and is no drift",
      async () => {
        const { migrateTo } = await start();
        const options = { notNull: true, collation: { mysql: "utf8mb4_unicode_ci" } };
        await migrateTo(modelOf({ options, indexes: [] }));
        if (engine === "mongo") await db().collection("notes").createIndex({ title: "text" }, { name: "theirs" });
        else if (engine === "pg")
          await db().raw(`CREATE INDEX theirs ON notes USING gin ((to_tsvector('english', "title")))`);
        else await db().raw("ALTER TABLE notes ADD FULLTEXT theirs (title)");
        const Note = modelOf({ options, indexes: [{ type: "fulltext", columns: ["title"] }] });
        await Note.create({ title: "Alpha" });
        const titles = [];
        for await (const { title } of Note.whereFullText("title", "alpha").cursor()) titles.push(title);
        const { tables } = schemaFromModels([infoOf(Note)]).get("main");
        expect([titles, (await LiveSchema.read(connectionNamed())).driftFrom(tables)]).toEqual([["Alpha"], []]);
      },
    );

    test.runIf(engine === "sqlite")("another program's INSERT OR REPLACE keeps the index right", async () => {
      const Note = await (await start()).migrateTo(modelOf({}));
      const { id } = await Note.create({ title: "Alpha" });
      await db().raw("INSERT OR REPLACE INTO notes (id, title) VALUES (?, 'Beta')", [id]);
      const counts = ["alpha", "beta"].map((text) => Note.whereFullText(["title", "body"], text).count());
      expect(await Promise.all(counts)).toEqual([0, 1]);
    });
  });
}
