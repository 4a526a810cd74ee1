import { column, Model, mixin } from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { eachEngine, range } from "../support/engines.ts";

class Folder extends Model {
  static schema = { id: column("increments"), name: column("string"), softDeletes: mixin("SoftDeletes") };
  static database = { inferConstraints: false };
  below() {
    return this.descendants("parent_id");
  }
  ancestors() {
    return super.ancestors("parent_id");
  }
  files() {
    return this.hasMany(File);
  }
  filesBelow() {
    return this.through(this.below()).has("files");
  }
}

/** Its column and its method have the names of the tree relations. */
class File extends Model {
  static schema = { id: column("increments"), ancestors: column("json") };
  static calls = 0;
  descendants() {
    return ++File.calls;
  }
  size() {
    return this.descendants();
  }
}

const names = (models) => models.map(({ name }) => name).join("");

/** Each letter's parent, by its place in the alphabet. */
function plant(parents, trashed = []) {
  const rowOf = (parent, i) => ({
    id: i + 1,
    name: String.fromCharCode(97 + i),
    parent_id: parent,
    deleted_at: trashed.includes(i + 1) ? new Date() : null,
  });
  return Folder.createMany(parents.map(rowOf));
}

eachEngine([Folder, File], (engine) => {
  test("a tree is read in one query, nearest first, lazily and eagerly", async () => {
    const [a, , , d] = await plant([null, 3, 1, 2, 1]);
    expect(await countQueries(async () => expect(names(await a.below())).toBe("cebd"))).toBe(1);
    expect(names(await d.ancestors())).toBe("bca");
    let all;
    expect(await countQueries(async () => (all = await Folder.with("below", "ancestors").orderBy("id")))).toBe(3);
    expect(all.map(({ relations }) => `${names(relations.ancestors)}<>${names(relations.below)}`)).toEqual([
      "<>cebd",
      "ca<>d",
      "a<>bd",
      "bca<>",
      "a<>",
    ]);
    const [limited] = await Folder.whereKey(1).with({ below: (query) => query.where("name", "!=", "c").limit(2) });
    expect(names(limited.relations.below)).toBe("eb");
    await d.update({ parent_id: 1 });
    expect(names(await d.ancestors())).toBe("a");
  });

  test("a tree can be counted, filtered by, gone through and changed", async () => {
    const [a, , c] = await plant([null, 1, 2, null]);
    await c.files().create({});
    expect(await Folder.withCount("below").orderBy("id").pluck("below_count")).toEqual([2, 1, 0, 0]);
    expect(names(await Folder.whereHas("ancestors", (query) => query.where("name", "b")))).toBe("c");
    expect([await a.filesBelow().count(), await c.filesBelow().count()]).toEqual([1, 0]);
    expect(await a.below().delete()).toBe(2);
  });

  test("a row that a scope hides ends the walk, unless the scope is lifted", async () => {
    const [a] = await plant([null, 1, 2, 1], [2]);
    expect([names(await a.below()), names(await a.below().withTrashed())]).toEqual(["d", "bdc"]);
  });

  test("for random parents, cycles included, each row reaches every other once", async () => {
    const graphs = fc.array(fc.option(fc.integer({ min: 1, max: 9 })), { minLength: 9, maxLength: 9 });
    const check = async (parents) => {
      await Folder.withTrashed().forceDelete();
      await plant(parents);
      const above = (id) => {
        const path = new Set([id]);
        for (const at of path) if (parents[at - 1]) path.add(parents[at - 1]);
        return [...path].slice(1);
      };
      for (const { id, relations } of await Folder.with("below", "ancestors")) {
        expect(relations.ancestors.map((one) => one.id)).toEqual(above(id));
        expect(relations.below.map((one) => one.id).sort()).toEqual(
          range(9, (i) => i + 1).filter((other) => above(other).includes(id)),
        );
      }
    };
    await fc.assert(fc.asyncProperty(graphs, check), { seed: 7, numRuns: 12 });
  });

  test.skipIf(engine.name === "mysql8")("a tree may be over a thousand deep", async () => {
    const [root] = await plant(range(1100, (i) => i || null));
    expect(await root.below().count()).toBe(1099);
  });

  test("a model's own column or method of such a name still wins", async () => {
    expect(new File().ancestors).toBeUndefined();
    await File.create({ ancestors: [1] });
    expect([(await File.first()).ancestors, File.describe().relations, File.calls]).toEqual([[1], [], 0]);
  });
});

test("rows in memory make trees and joins too", async () => {
  class Place extends Model {
    static rows = [
      { id: 1, name: "a", parent_id: 3 },
      { id: 2, name: "b", parent_id: 1 },
      { id: 3, name: "c", parent_id: 2 },
      { id: 4, name: "d", parent_id: 2 },
    ];
    above() {
      return this.ancestors();
    }
    parent() {
      return this.belongsTo(Place);
    }
  }
  expect(names(await (await Place.find(4)).above())).toBe("bac");
  expect(names(await Place.joinRelation("parent").where("parent.name", "b"))).toBe("cd");
  expect(names(await Place.distinctOn("parent_id").orderByDesc("parent.name"))).toBe("adb");
});
