import { AsyncLocalStorage } from "node:async_hooks";
import { column, db, EloquentError, Model, ModelNotFoundError, mixin, UniqueViolationError } from "eloquent-ts";
import fc from "fast-check";
import { expect, test } from "vitest";
import { eachEngine, emptyTables, failure, range } from "../support/engines.ts";

const current = new AsyncLocalStorage();
const as = (tenant, work) => current.run(tenant, async () => await work());

function tenant() {
  if (current.getStore() === undefined) throw new Error("There is no tenant.");
  return current.getStore();
}

class Tenanted extends Model {
  static abstract = true;
  static schema = { id: column("increments"), tenant_id: column("int"), note: column("string") };
  static globalScopes = { tenant: (query) => query.where("tenant_id", tenant()) };
}

/** Shared by all tenants. */
class Product extends Model {
  static schema = { id: column("increments"), softDeletes: mixin("SoftDeletes") };
  pages() {
    return this.hasMany(Page).dependent("destroy");
  }
  lastPage() {
    return this.hasOne(Page).latestOfMany();
  }
  labels() {
    return this.belongsToMany(Label).withPivot({ rank: column("int") });
  }
  redLabels() {
    return this.labels().where("note", "red");
  }
  steps() {
    return this.hasManyThrough(Step, Page);
  }
}

class Page extends Tenanted {
  static schema = {
    slug: column("string", { unique: true }),
    hits: column("int"),
    data: column("json"),
    softDeletes: mixin("SoftDeletes"),
  };
  product() {
    return this.belongsTo(Product);
  }
  steps() {
    return this.hasMany(Step).dependent("destroy");
  }
}

class Step extends Tenanted {
  static schema = { position: mixin("Sortable"), softDeletes: mixin("SoftDeletes") };
  page() {
    return this.belongsTo(Page);
  }
}

class Label extends Tenanted {
  static schema = { softDeletes: mixin("SoftDeletes") };
}

const TABLES = [["main", ["products", "pages", "steps", "labels", "label_product"]]];
/** Tenant 1 has the odd keys, and tenant 2 the even ones. */
const ownerOf = (id) => 2 - (id % 2);

async function seed() {
  await emptyTables(TABLES);
  const rows = (more) =>
    range(4, (i) => ({
      id: i + 1,
      tenant_id: ownerOf(i + 1),
      note: ownerOf(i + 1) === 2 ? "SECRET" : "own",
      ...more(i + 1),
    }));
  await Product.insert([{ id: 1 }, { id: 2 }]);
  await Page.insert(rows((id) => ({ slug: `s${id}`, hits: 0, product_id: 1, data: { list: [] } })));
  await Label.insert(rows(() => ({})));
  for (const row of rows((id) => ({ page_id: id }))) await as(row.tenant_id, () => Step.insert(row));
  await db()
    .table("label_product")
    .insert(range(3, (i) => ({ product_id: 1, label_id: i + 1, rank: 0 })));
  await as(2, () => Page.deleteById(4));
}

async function rowsOfTenantTwo() {
  const rows = [];
  for (const Class of [Page, Step, Label])
    rows.push((await Class.withoutGlobalScopes().where("tenant_id", 2).orderBy("id")).map((row) => row.toObject()));
  const links = db().table("label_product").select("product_id", "label_id", "rank").whereIn("label_id", [2, 4]);
  return [...rows, await links.orderBy("label_id")];
}

const own = { tenant_id: 1 };
const product = () => Product.withTrashed().findOrFail(1);
const collect = async (read) => {
  const all = [];
  await read((rows) => void all.push(...rows));
  return all;
};

/** Each call gets a key, of either tenant or of no row, and a list of such keys. */
const CALLS = {
  find: (id) => Page.find(id),
  findMany: (_, ids) => Page.withTrashed().findMany(ids),
  orWhere: (id) => Page.where("id", id).orWhere("hits", ">=", 0),
  onlyTrashed: () => Page.onlyTrashed(),
  pluck: () => Page.pluck("note"),
  min: () => Page.min("note"),
  grouped: () => Page.select("note").groupBy("note"),
  cached: () => Page.cache(60).get(),
  paginate: () => Page.paginate(10),
  cursorPaginate: () => Page.cursorPaginate(10),
  chunk: () => collect((take) => Page.orderBy("data->list").chunk(1, take)),
  cursor: () =>
    collect(async (take) => {
      for await (const page of Page.cursor()) take([page]);
    }),
  eager: () => Product.with("pages.steps.page", "labels", "lastPage", "steps"),
  lazy: async () => [await (await product()).labels(), await (await product()).steps()],
  aggregates: () => Product.withMin("pages", "note").withMin("labels", "note").withMin("steps", "note"),
  subquery: () => Product.addSelect({ note: Page.select("note").orderBy("note") }),
  whereHas: async () => ((await Product.whereRelation("pages", "note", "SECRET").exists()) ? "SECRET" : ""),
  whereIn: async () =>
    (await Product.whereIn("id", Page.where("note", "SECRET").select("product_id")).exists()) ? "SECRET" : "",
  firstOrNew: (id) => Page.firstOrNew({ slug: `s${id}` }),

  upsertByKey: (_, ids) =>
    Page.upsert(
      ids.map((id) => ({ id, ...own, note: "upserted" })),
      "id",
    ),
  upsertBySlug: (_, ids) =>
    Page.withAttributes(own).upsert(
      ids.map((id) => ({ slug: `s${id}`, hits: 9 })),
      "slug",
      ["hits"],
    ),
  relationUpsert: async (id) => (await product()).pages().upsert({ id, ...own, hits: 8 }, "id"),
  insertOrIgnore: (id) => Page.insertOrIgnore({ slug: `s${id}`, ...own }),
  firstOrCreate: (id) => Page.firstOrCreate({ slug: `s${id}` }, own),
  updateOrCreate: (id) => Page.updateOrCreate({ id }, { ...own, note: "changed" }),
  update: (id) => Page.where("id", id).orWhere("hits", 0).update({ hits: 1 }),
  updatePath: () => Page.withTrashed().update({ "data->seen": true }),
  push: (id) => Page.whereKey(id).push("data->list", 1),
  increment: () => Page.withTrashed().increment("hits"),
  updateById: (id) => Page.updateById(id, { hits: 2 }),
  updateMany: (_, ids) => Page.updateMany(ids, { hits: 3 }),
  patchMany: (_, ids) => Page.patchMany(ids.map((id) => ({ id, hits: 4 }))),
  relationUpdate: async () => (await product()).labels().update({ note: "red" }),
  throughUpdate: async () => (await product()).steps().update({ note: "through" }),
  delete: (id) => Page.where("id", ">=", id).delete(),
  destroy: (_, ids) => Label.destroy(ids),
  forceDeleteById: (id) => Page.forceDeleteById(id),
  restore: () => Page.query().restore(),
  restoreMany: (_, ids) => Page.restoreMany(ids),
  instanceByKey: (id) => new Page().delete(id),
  cascade: async () => (await product()).delete(),
  restoreCascade: async () => (await product()).restore(),

  attach: async (id) => (await product()).labels().attach(id),
  detach: async (_, ids) => (await product()).labels().detach(ids),
  detachAll: async () => (await product()).labels().detach(),
  sync: async (_, ids) => (await product()).labels().sync(ids),
  syncValues: async (id) => (await product()).labels().syncWithoutDetaching({ [id]: { rank: 5 } }),
  syncByTable: (_, ids) => new Product().sync("label_product", "product_id", "label_id", 1, ids),
  toggle: async (_, ids) => (await product()).labels().toggle(ids),
  updatePivot: async (id) => (await product()).labels().updateExistingPivot(id, { rank: 6 }),
  pivotFirstOrCreate: async (id) => (await product()).labels().firstOrCreate({ id }, own),

  insertStep: () => Step.create({ ...own, position: 1 }),
  moveStep: async () => (await Step.orderByDesc("position").first())?.update({ position: 1 }),
  deleteStep: async () => (await Step.orderBy("position").first())?.delete(),
};

eachEngine([Product, Page, Step, Label], () => {
  async function staysWithinTenant(calls) {
    await seed();
    const before = await rowsOfTenantTwo();
    // The other tenant's results are in the cache by then.
    await as(2, CALLS.cached);
    for (const [name, id, ids] of calls) {
      const result = await as(1, () => CALLS[name](id, ids)).catch((error) => {
        if (error instanceof EloquentError && /UNIQUE|FOREIGN_KEY|MODEL_NOT_FOUND/.test(error.code)) return null;
        throw error;
      });
      expect(JSON.stringify(result ?? null), name).not.toContain("SECRET");
    }
    expect(await rowsOfTenantTwo()).toEqual(before);
  }

  test("no call that is aimed at another tenant's rows reads or changes them", async () => {
    const names = Object.keys(CALLS);
    for (let i = 0; i < names.length; i += 3)
      await staysWithinTenant(names.slice(i, i + 3).flatMap((name) => [2, 4].map((id) => [name, id, [1, id]])));
  });

  test("one tenant's random calls never read or change another's rows", async () => {
    const key = fc.integer({ min: 1, max: 5 });
    const call = fc.tuple(fc.constantFrom(...Object.keys(CALLS)), key, fc.uniqueArray(key, { maxLength: 3 }));
    await fc.assert(fc.asyncProperty(fc.array(call, { minLength: 5, maxLength: 12 }), staysWithinTenant), {
      seed: 14,
      numRuns: 20,
    });
  });

  test("upsert updates and inserts the tenant's rows, and writes nothing if it meets another's", async () => {
    await seed();
    const rows = (...slugs) => slugs.map((slug) => ({ slug, hits: 7, ...own }));
    await as(1, () => Page.deleteById(3));
    await as(1, () => Page.upsert(rows("s1", "s3", "new"), "slug"));
    expect(await failure(as(1, () => Page.upsert(rows("newer", "s2"), "slug")))).toBeInstanceOf(UniqueViolationError);
    expect(await Page.withoutGlobalScopes().where("hits", 7).orderBy("slug").pluck("slug")).toEqual([
      "new",
      "s1",
      "s3",
    ]);
  });

  test("simultaneous upserts of one tenant make one row", async () => {
    await Promise.all(range(5, (hits) => as(1, () => Page.upsert({ slug: "same", hits, ...own }, "slug"))));
    expect(await as(1, () => Page.count())).toBe(1);
  });

  test("syncing back what a relation shows changes nothing, whatever hides its other links", async () => {
    await seed();
    await as(1, async () => {
      const shared = await product();
      await Label.whereKey(1).update({ note: "red" });
      expect((await shared.redLabels().sync(await shared.redLabels().get())).detached).toEqual([]);
      await Label.deleteById(3);
      expect((await shared.labels().sync([1])).detached).toEqual([]);
      expect(await failure(shared.labels().attach(4))).toBeInstanceOf(ModelNotFoundError);
      expect((await shared.labels().withTrashed().sync([1])).detached).toEqual([3]);
      expect(await shared.labels().detach()).toBe(1);
      expect((await shared.labels().withoutGlobalScope("tenant").sync([4])).detached).toEqual([2]);
    });
  });

  test("each tenant has its own positions", async () => {
    for (const id of [1, 2, 1, 2]) await as(id, () => Step.create({ tenant_id: id }));
    expect(await Step.withoutGlobalScopes().orderBy("id").pluck("position")).toEqual([1, 1, 2, 2]);
  });

  test("scopes are read when a query runs, also in its subqueries", async () => {
    await seed();
    const queries = [
      Page.query(),
      Product.whereRelation("pages", "note", "SECRET"),
      Product.whereRelation("lastPage", "note", "SECRET"),
      Product.whereRelation("steps", "note", "SECRET"),
      Product.whereExists(Label.where("note", "SECRET")),
      Product.whereIn("id", Page.where("note", "SECRET").select("product_id")),
      Product.withCount("labels").having("labels_count", 1),
    ];
    const counts = (id) => as(id, () => Promise.all(queries.map((query) => query.count())));
    expect([await counts(1), await counts(2)]).toEqual([
      [2, 0, 0, 0, 0, 0, 0],
      [1, 1, 1, 1, 2, 1, 1],
    ]);
    for (const query of queries) expect((await failure(query)).message).toBe("There is no tenant.");
  });
});
