import { column, Model } from "eloquent-ts";

export class Author extends Model {
  static schema = {
    id: column("increments"),
    name: column("string"),
    data: column("json"),
    born: column("datetime"),
  };
  books() {
    return this.hasMany(Book).orderBy("id");
  }
}

export class Book extends Model {
  static schema = { id: column("increments"), price: column("decimal") };
}

/** What stored the entries in query-cache.json, from 16 authors, the first of whom had a book. */
export const READS = {
  first: () => Author.orderBy("id").cache(60).first(),
  filtered: () => Author.whereLike("name", "%16").where("data->rank", ">", 1).cache(60).get(),
  listed: () =>
    Author.whereIn(
      "id",
      Array.from({ length: 16 }, (_, i) => i + 1),
    )
      .cache(60)
      .count(),
  eager: async () => (await Author.select("id").with("books").orderBy("id").cache(60).get())[0].relations.books,
  counted: () => Author.withCount("books").orderBy("id").cache(60).first(),
  withTables: () => Author.cache(60, { tables: ["books"] }).count(),
};
