import { column, Model, mixin, raw } from "eloquent-ts";

export class Author extends Model {
  static schema = { id: column("increments"), name: column("string"), rank: column("int") };
  posts() {
    return this.hasMany(Post);
  }
  notes() {
    return this.hasManyThrough(Note, Post);
  }
}

export class Post extends Model {
  static schema = {
    id: column("increments"),
    title: column("string", { unique: true }),
    hits: column("int"),
    at: column("datetime"),
    data: column("json"),
    softDeletes: mixin("SoftDeletes"),
  };
  static serializers = {};
  author() {
    return this.belongsTo(Author);
  }
  tags() {
    return this.belongsToMany(Tag);
  }
}

export class Tag extends Model {
  static schema = { id: column("increments"), name: column("string"), aliases: column("string", { array: true }) };
}

class Page extends Model {
  static schema = { id: column("increments"), title: column("string"), body: column("text"), at: column("vector", 2) };
  static database = { indexes: [{ type: "fulltext", columns: ["title", "body"] }] };
}

export class Note extends Model {
  static schema = { id: column("increments") };
  subject() {
    return this.morphTo();
  }
}

const ids = () => Post.select("id");
/** For the `or` forms, which need something before them. */
const one = () => ids().where("hits", 1);
const authors = () => Author.select("id");
const pages = () => Page.select("id");
const author = () => Object.assign(new Author(), { id: 7, rank: 2 });
const post = () => Object.assign(new Post(), { id: 3, author_id: 7 });
const tag = () => Object.assign(new Tag(), { id: 5 });
const popular = (query) => query.where("hits", ">", 9);
const signal = () => new AbortController().signal;

/** By method, a call of it. Awaiting the call sends its statements. */
// biome-ignore format: one line for each method.
export const CALLS = {
  where: () => ids().where("hits", ">", 1).where({ title: "a" }).where((q) => q.where("hits", 2).orWhere("data->a", 3)),
  orWhere: () => one().orWhere("title", "a"),
  whereNot: () => ids().whereNot("hits", 1),
  orWhereNot: () => one().orWhereNot("title", "a"),
  whereKey: () => ids().whereKey([1, 2]),
  whereIn: () => ids().whereIn("hits", [1, 2, null]),
  orWhereIn: () => one().orWhereIn("author_id", authors()),
  whereNotIn: () => ids().whereNotIn("hits", [1, 2]),
  orWhereNotIn: () => one().orWhereNotIn("hits", [2]),
  whereNull: () => ids().whereNull("hits"),
  orWhereNull: () => one().orWhereNull("title"),
  whereNotNull: () => ids().whereNotNull("hits"),
  orWhereNotNull: () => one().orWhereNotNull("title"),
  whereBetween: () => ids().whereBetween("hits", [1, 5]),
  orWhereBetween: () => one().orWhereBetween("hits", [3, 5]),
  whereNotBetween: () => ids().whereNotBetween("hits", [1, 5]),
  orWhereNotBetween: () => one().orWhereNotBetween("hits", [3, 5]),
  whereLike: () => ids().whereLike("title", "a%"),
  orWhereLike: () => one().orWhereLike("title", "a%", { caseSensitive: true }),
  whereNotLike: () => ids().whereNotLike("title", "a_"),
  orWhereNotLike: () => one().orWhereNotLike("title", "a_"),
  whereColumn: () => ids().whereColumn("hits", ">", "id"),
  orWhereColumn: () => one().orWhereColumn("hits", "id"),
  whereDate: () => ids().whereDate("at", "2026-03-01"),
  orWhereDate: () => one().orWhereDate("at", ">", "2026-03-01"),
  whereYear: () => ids().whereYear("at", 2026),
  orWhereYear: () => one().orWhereYear("at", "<", 2026),
  whereMonth: () => ids().whereMonth("at", 3),
  orWhereMonth: () => one().orWhereMonth("at", 3),
  whereDay: () => ids().whereDay("at", 1),
  orWhereDay: () => one().orWhereDay("at", 1),
  whereExists: () => ids().whereExists(Author.whereColumn("id", "posts.author_id")),
  orWhereExists: () => one().orWhereExists(Author.query()),
  whereNotExists: () => ids().whereNotExists(Author.query()),
  orWhereNotExists: () => one().orWhereNotExists(Author.query()),
  whereRaw: () => ids().whereRaw("hits % ? = 0", [2]),
  orWhereRaw: () => one().orWhereRaw("hits % ? = 0", [2]),
  whereContains: () => Tag.select("id").whereContains("aliases", ["a", "b"]),
  whereOverlaps: () => Tag.select("id").whereOverlaps("aliases", ["a", "b"]),
  whereJsonContains: () => ids().whereJsonContains("data->list", "a"),
  orWhereJsonContains: () => one().orWhereJsonContains("data", 1),
  whereJsonDoesntContain: () => ids().whereJsonDoesntContain("data", "a"),
  orWhereJsonDoesntContain: () => one().orWhereJsonDoesntContain("data", 1),
  when: () => ids().when(5, (q, hits) => q.where("hits", hits)),
  unless: () => ids().unless(false, popular),
  clone: () => one().clone().limit(1),
  select: () => Post.select("id", "title as name"),
  addSelect: () => ids().addSelect("hits").addSelect({ first: authors() }),
  selectRaw: () => Post.selectRaw("hits + ? AS more", [1]),
  distinct: () => Post.select("hits").distinct(),
  join: () => ids().join("authors", "authors.id", "posts.author_id"),
  leftJoin: () => ids().leftJoin("authors", (join) => join.on("authors.id", "posts.author_id").orOn("authors.rank", ">", "posts.hits")),
  rightJoin: () => ids().rightJoin("authors as a", "a.id", "=", "posts.author_id"),
  crossJoin: () => ids().crossJoin("tags"),
  union: () => ids().union(authors()),
  unionAll: () => ids().unionAll(authors()).orderBy("id"),
  groupBy: () => Post.select("hits", "count(*) as total").groupBy("hits"),
  having: () => Post.groupBy("hits").having("count(*)", ">", 1),
  orHaving: () => Post.groupBy("hits").having("count(*)", 1).orHaving("max(id)", ">", 5),
  havingRaw: () => Post.groupBy("hits").havingRaw("COUNT(*) > ?", [1]),
  orderBy: () => ids().orderBy("hits").orderBy("id", "desc"),
  orderByDesc: () => ids().orderByDesc("hits"),
  orderByRaw: () => ids().orderByRaw("hits % ?", [2]),
  latest: () => ids().latest("at"),
  oldest: () => ids().oldest("at"),
  reorder: () => ids().orderBy("hits").reorder("title"),
  limit: () => ids().limit(5),
  offset: () => ids().offset(5),
  take: () => ids().take(5),
  skip: () => ids().skip(5).take(2),
  lockForUpdate: () => ids().lockForUpdate(),
  sharedLock: () => ids().sharedLock(),
  skipLocked: () => ids().skipLocked(),
  cache: () => ids().cache(60).withoutCache(),
  withoutCache: () => ids().withoutCache(),
  usePrimary: () => ids().usePrimary(),
  timeout: () => ids().timeout(100),
  signal: () => ids().signal(signal()),
  withoutGlobalScope: () => ids().withoutGlobalScope("softDeletes"),
  withoutGlobalScopes: () => ids().withoutGlobalScopes(),
  withTrashed: () => ids().withTrashed(),
  onlyTrashed: () => ids().onlyTrashed(),
  withAttributes: () => Tag.withAttributes({ name: "a" }),

  get: () => Post.get(),
  all: () => Tag.all(["name"]),
  first: () => Tag.first(),
  firstOrFail: () => Tag.firstOrFail(),
  sole: () => Tag.sole(),
  find: () => Tag.find(1),
  findOrFail: () => Tag.findOrFail(1),
  findMany: () => Tag.findMany([1, 2]),
  findOneBy: () => Tag.findOneBy("name", "a"),
  findOneByOrFail: () => Tag.findOneByOrFail("name", "a"),
  findAllBy: () => Tag.findAllBy("name", "a"),
  existsBy: () => Tag.existsBy("name", "a"),
  exists: () => Tag.exists(),
  doesntExist: () => Tag.doesntExist(),
  pluck: () => Tag.pluck("name", "id"),
  value: () => Tag.value("name"),
  count: () => Post.limit(5).count(),
  sum: () => Post.sum("hits"),
  avg: () => Post.avg("hits"),
  min: () => Post.min("at"),
  max: () => Post.max("title"),
  explain: () => Tag.explain(),
  aggregate: () => Tag.where("name", "a").aggregate([{ $count: "n" }]),
  paginate: () => Tag.paginate(10, 2),
  simplePaginate: () => Tag.orderBy("name").simplePaginate(10, 2),
  cursorPaginate: () => Tag.orderBy("name").cursorPaginate(10),
  chunk: () => Tag.orderBy("name").chunk(10, () => {}),
  chunkById: () => Tag.chunkById(10, () => {}),
  cursor: () => Tag.cursor().next(),

  insert: () => Tag.insert({ name: "a" }),
  insertOrIgnore: () => Tag.insertOrIgnore({ id: 1, name: "a" }),
  upsert: () => Tag.upsert({ id: 1, name: "a" }, "id"),
  update: () => Post.whereKey(1).update({ title: "a" }),
  increment: () => Post.whereKey(1).increment("hits", 2),
  decrement: () => Post.whereKey(1).decrement("hits", 1, { title: "a" }),
  push: () => Post.whereKey(1).push("data->list", 1),
  addToSet: () => Post.whereKey(1).addToSet("data->list", 1),
  pull: () => Post.whereKey(1).pull("data->list", 1),
  unset: () => Post.whereKey(1).unset("data->list"),
  delete: () => Post.where("hits", 0).delete(),
  forceDelete: () => Post.where("hits", 0).limit(2).forceDelete(),
  restore: () => Post.where("hits", 0).restore(),
  create: () => Tag.create({ name: "a" }),
  forceCreate: () => Tag.forceCreate({ name: "a" }),
  createMany: () => Tag.createMany([{ name: "a" }, { name: "b" }]),
  firstOrNew: () => Tag.firstOrNew({ name: "a" }),
  firstOrCreate: () => Post.firstOrCreate({ title: "a" }, { hits: 1 }),
  updateOrCreate: () => Post.updateOrCreate({ title: "a" }, { hits: 1 }),
  updateById: () => Tag.updateById(1, { name: "a" }),
  updateMany: () => Tag.updateMany([1, 2], { name: "a" }),
  patchMany: () => Tag.patchMany([{ id: 1, name: "a" }]),
  deleteMany: () => Tag.deleteMany([1, 2]),
  restoreMany: () => Post.restoreMany([1, 2]),
  destroy: () => Tag.destroy(1, 2),
  deleteById: () => Post.deleteById(1),
  restoreById: () => Post.restoreById(1),
  forceDeleteById: () => Post.forceDeleteById(1),

  with: () => author().load({ posts: (q) => q.select("id", "author_id").orderBy("id").limit(2) }),
  has: () => authors().has("posts", ">", 2),
  orHas: () => authors().where("rank", 1).orHas("posts.tags"),
  doesntHave: () => authors().doesntHave("posts"),
  orDoesntHave: () => authors().where("rank", 1).orDoesntHave("notes"),
  whereHas: () => authors().whereHas("posts", popular),
  orWhereHas: () => authors().where("rank", 1).orWhereHas("posts", popular),
  whereDoesntHave: () => authors().whereDoesntHave("posts", popular),
  orWhereDoesntHave: () => authors().where("rank", 1).orWhereDoesntHave("posts", popular),
  whereRelation: () => ids().whereRelation("author", "name", "a"),
  orWhereRelation: () => one().orWhereRelation("author", "rank", ">", 1),
  whereHasMorph: () => Note.select("id").whereHasMorph("subject", [Post, Tag]),
  withCount: () => authors().withCount("posts"),
  withExists: () => authors().withExists("posts"),
  withSum: () => authors().withSum("posts", "hits"),
  withAvg: () => authors().withAvg("posts", "hits"),
  withMin: () => authors().withMin("posts", "hits"),
  withMax: () => authors().withMax("posts as most", "hits"),

  whereParent: () => author().posts().select("id").whereParent("hits", ">", "rank"),
  one: () => author().posts().one().select("id"),
  ofMany: () => author().posts().one().ofMany("hits", "max").select("id"),
  latestOfMany: () => author().posts().one().latestOfMany().select("id"),
  oldestOfMany: () => author().posts().one().oldestOfMany("at").select("id"),
  save: () => author().posts().save(Post.make({ title: "a" })),
  saveMany: () => author().posts().saveMany([Post.make({ title: "a" })]),
  withPivot: () => post().tags().withPivot("rank"),
  withTimestamps: () => post().tags().withTimestamps(),
  wherePivot: () => post().tags().wherePivot("rank", ">", 1),
  wherePivotIn: () => post().tags().wherePivotIn("rank", [1, 2]),
  wherePivotNotIn: () => post().tags().wherePivotNotIn("rank", [1, 2]),
  wherePivotNull: () => post().tags().wherePivotNull("rank"),
  wherePivotNotNull: () => post().tags().wherePivotNotNull("rank"),
  orderByPivot: () => post().tags().orderByPivot("rank", "desc"),
  attach: () => post().tags().attach(tag(), { rank: 1 }),
  detach: () => post().tags().detach([5]),
  sync: () => post().tags().sync([5]),
  syncWithoutDetaching: () => post().tags().syncWithoutDetaching([5]),
  toggle: () => post().tags().toggle([5]),
  updateExistingPivot: () => post().tags().updateExistingPivot(5, { rank: 2 }),
  whereKeyNot: () => ids().whereKeyNot([1, 2]),
  whereAny: () => ids().whereAny(["hits", "author_id"], 1),
  orWhereAny: () => one().orWhereAny(["hits", "author_id"], ">", 1),
  whereAll: () => ids().whereAll(["hits", "author_id"], 1),
  orWhereAll: () => one().orWhereAll(["hits", "author_id"], 1),
  whereNone: () => ids().whereNone(["hits", "author_id"], 1),
  orWhereNone: () => one().orWhereNone(["hits", "author_id"], 1),
  distinctOn: () => ids().distinctOn("author_id").orderByDesc("hits"),
  from: () => authors().from("former_authors"),
  fromSub: () => Author.fromSub(authors().limit(2), "some"),
  withExpression: () => authors().withExpression("hit", one()).join("hit", "hit.id", "authors.id"),
  withRecursiveExpression: () =>
    authors().from("line").withRecursiveExpression("line", authors().union(authors().join("line", "line.id", "authors.rank"))),
  joinSub: () => authors().joinSub(one(), "hit", "hit.id", "authors.id"),
  leftJoinSub: () => authors().leftJoinSub(one(), "hit", "hit.id", "authors.id"),
  inRandomOrder: () => ids().inRandomOrder(),
  last: () => ids().orderBy("hits").last(),
  lazy: () => ids().orderBy("hits").lazy(5).next(),
  lazyById: () => ids().lazyById(5).next(),
  insertUsing: () => Author.insertUsing(["name"], Post.select("title")),
  updateReturning: () => one().updateReturning({ hits: 2 }),
  deleteReturning: () => Author.where("rank", 1).deleteReturning(),
  createQuietly: () => Author.createQuietly({ name: "a" }),
  withWhereHas: () => authors().withWhereHas("posts", popular),
  wherePassthrough: () => author().posts().select("id").wherePassthrough("hits").passthrough({ hits: 1 }),
  joinRelation: () => ids().joinRelation("author").where("author.name", "a"),
  leftJoinRelation: () => ids().leftJoinRelation("tags"),
  "orderBy a path": () => ids().orderBy("author.name"),
  whereBelongsTo: () => ids().whereBelongsTo(author()),
  orWhereBelongsTo: () => one().orWhereBelongsTo(author()),
  orWhereHasMorph: () => Note.whereKey(1).orWhereHasMorph("subject", Author),
  whereDoesntHaveMorph: () => Note.whereDoesntHaveMorph("subject", Author),
  descendants: () => author().descendants("rank").select("id"),
  syncWithPivotValues: () => post().tags().syncWithPivotValues([5], { rank: 1 }),
  whereFullText: () => pages().whereFullText(["title", "body"], 'cats "in it" -dogs'),
  orWhereFullText: () => pages().whereKey(1).orWhereFullText(["title", "body"], "cats"),
  orderByRelevance: () => pages().whereFullText(["title", "body"], "cats").orderByRelevance(),
  whereSimilar: () => pages().whereSimilar("title", "cat", { threshold: 0.5 }),
  orWhereSimilar: () => pages().whereKey(1).orWhereSimilar("title", "cat"),
  orderBySimilarity: () => pages().orderBySimilarity("title", "cat"),
  whereDistance: () => pages().whereDistance("at", [1, 2], "<", 0.5),
  orWhereDistance: () => pages().whereKey(1).orWhereDistance("at", [1, 2], 3, { metric: "l2" }),
  orderByDistance: () => pages().orderByDistance("at", [1, 2], { metric: "innerProduct" }).limit(5),
  raw: () => Post.whereKey(1).update({ hits: raw("hits * ?", [2]) }),
};

/** The methods that send nothing of their own. */
// biome-ignore format: a list of names reads best packed.
export const SILENT = ["constructor", "then", "catch", "toSql", "getBindings", "make", "preloadFor", "dependent", "associate", "dissociate",
  "eagerStrategy", "autoload", "without", "withOnly", "passthrough", "chaperone", "withDefault", "using", "as", "watch"];

export const RELATIONS = () => [author().posts().one(), author().notes(), post().author(), post().tags()];
