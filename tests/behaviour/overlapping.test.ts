import { setTimeout as sleep } from "node:timers/promises";
import { column, InvalidQueryError, Model, mixin } from "eloquent-ts";
import { expect, test } from "vitest";
import { eachEngine, failure } from "../support/engines.ts";

// Calls on one model that run at the same time, and keys or states that change under it.

const fired = [];

class Shelf extends Model {
  static schema = { id: column("increments") };
}

class Book extends Model {
  static schema = {
    id: column("increments"),
    views: column("int", { notNull: true, default: 0 }),
    likes: column("int", { notNull: true, default: 0 }),
    notes: column("json"),
  };
  shelf() {
    return this.belongsTo(Shelf);
  }
  async beforeUpdate() {
    fired.push("before");
    await sleep(3);
  }
  async afterUpdate() {
    await sleep(20);
    fired.push("after");
  }
}

class Card extends Model {
  static schema = { id: column("increments"), status: column("string"), position: mixin("Sortable") };
  static globalScopes = { live: (query) => query.where("status", "live") };
}

eachEngine([Shelf, Book, Card], () => {
  test("increments that start together all count, and each runs its hooks", async () => {
    const book = await Book.create({});
    fired.length = 0;
    await Promise.all(["views", "views", "likes", "views"].map((name) => book.increment(name)));
    const { views, likes } = await book.fresh();
    expect([views, likes, fired.length, book.isDirty()]).toEqual([3, 1, 8, false]);
  });

  test("a push goes by the stored value, not by the one that the model has", async () => {
    const book = await Book.create({ notes: { list: "text" } });
    await Book.query().update({ notes: { list: [1] } });
    await book.push("notes->list", 2);
    expect(book.notes).toEqual({ list: [1, 2] });
  });

  test("saves whose after-hooks overlap leave the model clean", async () => {
    const book = await Book.create({});
    const first = book.update({ views: 1 });
    await sleep(15);
    await Promise.all([first, book.update({ likes: 1 })]);
    expect([book.getDirty(), book.getOriginal("views")]).toEqual([{}, 1]);
  });

  test("a parent that arrives after its key has changed is dropped, and refresh loads the new one", async () => {
    const [one, two] = await Shelf.createMany([{}, {}]);
    const book = await Book.create({ shelf_id: one.id });
    const loading = book.load("shelf");
    book.shelf_id = two.id;
    await loading;
    expect(book.relations.shelf).toBeUndefined();
    await book.save();
    expect((await book.refresh()).relations.shelf.id).toBe(two.id);
  });

  test("a scope on a status hides rows without giving them positions of their own", async () => {
    const [, draft] = await Card.createMany(["live", "draft", "live"].map((status) => ({ status })));
    await draft.update({ status: "live" });
    expect(await Card.orderBy("id").pluck("position")).toEqual([1, 2, 3]);
  });

  test("a sort by an aggregate without groups, or by an endless path, is refused", async () => {
    for (const name of ["count(*)", `notes${"->a".repeat(101)}`])
      expect(await failure(() => Book.orderBy(name).get())).toBeInstanceOf(InvalidQueryError);
  });
});
