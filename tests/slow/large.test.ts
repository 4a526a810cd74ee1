import { column, db, Model, UniqueViolationError } from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import { expect, test } from "vitest";
import { eachEngine, failure, range } from "../support/engines.ts";

const COUNT = 100_000;

class Parent extends Model {
  static schema = { id: column("increments"), code: column("string", { unique: true }), body: column("text") };
  children() {
    return this.hasMany(Child);
  }
}
class Child extends Model {
  static schema = { n: column("int") };
}

eachEngine([Parent, Child], (engine) => {
  test("100,000 rows are inserted all or none, searched for, and given their children", async () => {
    const rows = range(COUNT, (i) => ({ code: `code ${i}` }));
    expect([await failure(Parent.createMany([...rows, rows[0]])), await Parent.count()]).toEqual([
      expect.any(UniqueViolationError),
      0,
    ]);
    const parents = await Parent.createMany(rows);
    await Child.insert(parents.map(({ id }, n) => ({ parent_id: id, n })));
    expect([
      await Parent.whereIn(
        "code",
        rows.map(({ code }) => code),
      ).count(),
      (await Parent.findMany(parents.map(({ id }) => id))).length,
    ]).toEqual([COUNT, COUNT]);
    for (const constrain of [() => {}, (q) => q.orderBy("n").limit(1)]) {
      let loaded;
      expect(
        await countQueries(async () => {
          loaded = await Parent.with({ children: constrain });
        }),
      ).toBeLessThanOrEqual(6);
      expect(loaded.filter(({ code, relations }) => code === `code ${relations.children[0].n}`)).toHaveLength(COUNT);
    }
  });

  test("rows that together pass the packet limit are split", async () => {
    await Parent.createMany(range(40, () => ({ body: "€".repeat(300_000) })));
    expect((await Parent.value("body")).length).toBe(300_000);
  });

  test.runIf(engine.isMysql || engine.name === "pg")(
    "50,000 differently shaped queries stay within the server's statement limit",
    async () => {
      const shapes = range(50_000).values();
      await Promise.all(
        range(10, async () => {
          for (const i of shapes) await Parent.select(`id as id_${i}`).where("id", i).get();
        }),
      );
      const [row] = await db().raw(
        engine.isMysql
          ? "SHOW GLOBAL STATUS LIKE 'Prepared_stmt_count'"
          : 'SELECT count(*) AS "Value" FROM pg_prepared_statements',
      );
      expect(Number(row.Value)).toBeLessThanOrEqual(1500);
    },
  );
});
