import { AsyncLocalStorage } from "node:async_hooks";
import { closeAllConnections, column, configure, db, Model, mixin, Service, transaction } from "eloquent-ts";
import { defineRoutes, HttpError, ResourceController } from "eloquent-ts/http";
import { countQueries } from "eloquent-ts/testing";
import express from "express";
import { expect, onTestFinished, test } from "vitest";
import { DATABASES, eachEngine, failure, range } from "../support/engines.ts";
import { eventually } from "../support/processes.ts";

const tenant = new AsyncLocalStorage();

class Blog extends Model {
  static schema = { id: column("increments"), name: column("string") };
  static watchable = true;
  posts() {
    return this.hasMany(Post);
  }
}
class Post extends Model {
  static schema = {
    id: column("increments"),
    title: column("string"),
    status: column("string", { default: "live" }),
    secret: column("string"),
    tenant: column("int"),
    softDeletes: mixin("SoftDeletes"),
  };
  static watchable = true;
  static hidden = ["secret"];
  static globalScopes = { tenant: (query) => query.when(tenant.getStore(), (own, id) => own.where("tenant", id)) };
  blog() {
    return this.belongsTo(Blog);
  }
}
class Label extends Model {
  static schema = { id: column("increments") };
  posts() {
    return this.belongsToMany(Post).using(Tagging);
  }
}
class Tagging extends Model {
  static tableName = "label_post";
  static schema = { label_id: column("int", { primary: true }), post_id: column("int", { primary: true }) };
  static watchable = true;
}

const live = () => Post.where("status", "live");

/** Watches a query. `next` gives the changes since it was last called, once there are so many. */
async function watched(query, options) {
  const changes = [];
  const watcher = await query.watch((change) => void changes.push(change), options);
  onTestFinished(() => watcher.close());
  async function next(count = 1) {
    await eventually(() => expect(changes.length).toBeGreaterThanOrEqual(count), 20_000);
    return changes.splice(0);
  }
  const brief = async (count) => (await next(count)).map(({ type, key, model }) => [type, key, model?.title]);
  return { watcher, next, brief };
}

eachEngine(
  [Blog, Post, Label, Tagging],
  (engine) => {
    test("rows are reported as they enter the query, change in it and leave it", async () => {
      const old = await Post.create({ title: "old" });
      const { brief, next } = await watched(live());
      const draft = await Post.create({ title: "draft", status: "draft" });
      await draft.update({ status: "live" });
      expect(await brief()).toEqual([["added", draft.id, "draft"]]);
      await Post.where("title", "old").update({ title: "renamed" });
      expect(await brief()).toEqual([["changed", old.id, "renamed"]]);
      await old.delete();
      expect(await next()).toEqual([{ type: "removed", key: old.id, model: null }]);
      await db().table("posts").update({ deleted_at: null });
      expect(await brief()).toEqual([["added", old.id, "renamed"]]);
      await Post.upsert({ id: old.id, title: "upserted" }, "id");
      expect(await brief()).toEqual([["changed", old.id, "upserted"]]);
      await draft.forceDelete();
      expect(await brief()).toEqual([["removed", draft.id, undefined]]);
    });

    test("only what is committed is reported, and a transaction as a whole", async () => {
      const { brief } = await watched(live());
      await transaction(() => Post.create({ title: "undone" }).then(() => Promise.reject())).catch(() => {});
      const post = await transaction(async () =>
        (await Post.create({ title: "first" })).update({ title: "second" }).then(() => Post.sole()),
      );
      expect(await brief()).toEqual([["added", post.id, "second"]]);
    });

    test("a watch that began in a transaction is no part of it", async () => {
      let started;
      const undone = await failure(
        transaction(async () => {
          await Post.create({ title: "undone" });
          started = await watched(live());
          throw new RangeError("on purpose");
        }),
      );
      expect(undone.name).toBe(engine.isSqlite ? "TransactionError" : "RangeError");
      const { brief } = started ?? (await watched(live()));
      const { id } = await Post.create({ title: "later" });
      expect(await brief()).toEqual([["added", id, "later"]]);
    });

    test("the scopes are those of the caller who began, whoever writes", async () => {
      const [first, second] = await Promise.all([1, 2].map((id) => tenant.run(id, () => watched(live()))));
      const post = await tenant.run(2, () => Post.create({ title: "ours", tenant: 1 }));
      expect(await first.brief()).toEqual([["added", post.id, "ours"]]);
      await post.update({ title: "theirs", tenant: 2 });
      expect([await first.brief(), await second.brief()]).toEqual([
        [["removed", post.id, undefined]],
        [["added", post.id, "theirs"]],
      ]);
    });

    test("a loop gets the first rows on request, with their relations, and closes the watch when it ends", async () => {
      const blog = await Blog.create({ name: "Notes" });
      await blog.posts().create({ title: "old" });
      const watcher = await live().with("blog").watch({ initial: true });
      const seen = [];
      for await (const { type, model } of watcher) {
        if (seen.push([type, model.title, model.relations.blog.name]) === 2) break;
        await blog.posts().create({ title: "new" });
      }
      expect([seen, watcher.isClosed]).toEqual([["old", "new"].map((title) => ["added", title, "Notes"]), true]);
    });

    test("an iterator that is waiting can be ended, and a signal that has aborted begins nothing", async () => {
      const watcher = await live().watch();
      const changes = watcher[Symbol.asyncIterator]();
      const [waiting] = await Promise.all([changes.next(), changes.return()]);
      expect([waiting.done, watcher.isClosed]).toEqual([true, true]);
      expect((await failure(live().signal(AbortSignal.abort()).watch({ initial: true }))).name).toBe("AbortError");
    });

    test("a row that enters a limit pushes another out", async () => {
      const [, b] = await Post.createMany(["b", "c", "d"].map((title) => ({ title })));
      const { brief } = await watched(live().orderBy("title").limit(2));
      const a = await Post.create({ title: "a" });
      expect(await brief(2)).toEqual([
        ["removed", b.id, undefined],
        ["added", a.id, "a"],
      ]);
    });

    test("a change to a related table, a pivot, or a parent that cascades, reaches the query", async () => {
      const [blog, label] = [await Blog.create({ name: "a" }), await Label.create()];
      const post = await blog.posts().create({ title: "one" });
      const ofBlog = await watched(Post.whereRelation("blog", "name", "b"));
      const [ofLabel, links] = [await watched(label.posts()), await watched(Tagging.query())];
      await blog.update({ name: "b" });
      await label.posts().attach(post.id);
      for (const one of [ofBlog, ofLabel]) expect(await one.brief()).toEqual([["added", post.id, "one"]]);
      expect(await links.brief()).toEqual([["added", [label.id, post.id], undefined]]);
      if (engine.isMongo) return;
      await Label.whereKey(label.id).delete();
      expect(await links.brief()).toEqual([["removed", [label.id, post.id], undefined]]);
    });

    test("a slow listener is not called again until it is done, and then hears only how things stand", async () => {
      const post = await Post.create({ title: "0" });
      const [titles, { promise: gate, resolve: open }] = [[], withResolvers()];
      const watcher = await live().watch(({ model }) => titles.push(model.title) && gate);
      onTestFinished(() => watcher.close());
      await post.update({ title: "1" });
      await eventually(() => expect(titles).toEqual(["1"]));
      for (const n of range(20)) await post.update({ title: `${n + 2}` });
      open();
      await eventually(() => expect(titles).toEqual(["1", "21"]));
    });

    test("one write to one row reads only that row again, and a bulk write loses none", async () => {
      const { next } = await watched(live());
      await Post.insert(range(1200, (i) => ({ title: `${i}` })));
      const added = await next(1200);
      expect(new Set(added.map(({ key }) => key)).size).toBe(1200);
      await closeAllConnections();
      const fresh = await watched(live());
      expect(
        await countQueries(() => added[0].model.update({ title: "x" }).then(() => fresh.next())),
      ).toBeLessThanOrEqual(2);
    });

    test("a listener's error is reported and the watch goes on, until its connection is closed", async () => {
      const errors = [];
      const watcher = await live().watch(({ model }) => Promise.reject(new RangeError(model.title)), {
        onError: (error) => errors.push(error.message) > 1 || Promise.reject(error),
      });
      await Post.createMany([{ title: "a" }, { title: "b" }]);
      await eventually(() => expect(errors.toSorted()).toEqual(["a", "b"]));
      await closeAllConnections();
      expect(watcher.isClosed).toBe(true);
    });

    test.runIf(engine.isMongo || engine.name === "pg")("a write from outside the ORM is seen", async () => {
      const { id } = await Post.create({ title: "a" });
      const { brief } = await watched(live());
      await (engine.isMongo ? db().collection("posts").deleteMany({}) : db().raw("TRUNCATE posts CASCADE"));
      expect(await brief()).toEqual([["removed", id, undefined]]);
    });

    test("what cannot be watched is refused by name", async () => {
      expect((await failure(live().groupBy("title").watch())).name).toBe("UnsupportedError");
      expect((await failure(live().watch({ inital: true }))).message).toContain('no setting "inital"');
      if (!engine.isMongo)
        expect((await failure(Label.watch())).message).toContain('"static watchable = true" on Label');
    });

    test("a resource serves its watch as events, behind the guards of its index", async () => {
      class Posts extends ResourceController {
        service = new Service(Post);
        filters = ["status"];
        static before = [
          { only: ["index"], run: ({ headers }) => headers.token || Promise.reject(new HttpError(401, "Sign in.")) },
        ];
        scope(query) {
          query.where("tenant", 1);
        }
      }
      const routes = defineRoutes((r) => r.resources("posts", Posts, { watch: true }));
      const server = express().use(routes.router()).listen(0, "127.0.0.1");
      onTestFinished(() => void server.close().closeAllConnections());
      await eventually(() => server.address().port);
      const open = (query, headers) =>
        fetch(`http://127.0.0.1:${server.address().port}/posts/watch?${query}`, { headers });
      expect([(await open("")).status, (await open("filter[secret]=a", { token: "a" })).status]).toEqual([401, 400]);

      const head = await fetch(`http://127.0.0.1:${server.address().port}/posts/watch`, {
        method: "HEAD",
        headers: { token: "a" },
      });
      expect(head.status).toBe(200);

      const response = await open("filter[status]=live", { token: "a" });
      await Post.createMany([{ tenant: 2 }, { tenant: 1, status: "draft" }]);
      const post = await Post.create({ tenant: 1, title: "a\n\nevent: removed", secret: "hush" });
      let text = "";
      for await (const part of response.body.pipeThrough(new TextDecoderStream())) {
        text += part;
        if (text.includes("added")) break;
      }
      const data = JSON.stringify({
        type: "added",
        key: post.id,
        data: JSON.parse(JSON.stringify(await Post.find(post.id))),
      });
      expect([response.headers.get("content-type"), text]).toEqual([
        "text/event-stream; charset=utf-8",
        `event: ready\ndata: {}\n\nevent: added\ndata: ${data}\n\n`,
      ]);
      expect(Object.keys(routes.openapi().paths["/posts/watch"].get.responses[200].content)).toEqual([
        "text/event-stream",
      ]);
    });
  },
  { engines: DATABASES },
);

test("a resource whose key is hidden cannot serve a watch", () => {
  configure({ connections: { main: { driver: "sqlite", database: ":memory:" } } });
  class Invite extends Model {
    static schema = { token: column("string", { primary: true }) };
    static hidden = ["token"];
  }
  class Invites extends ResourceController {
    service = new Service(Invite);
  }
  expect(() => defineRoutes((r) => r.resources("invites", Invites, { watch: true })).list()).toThrow(
    "Invite.token is hidden",
  );
});

function withResolvers() {
  let resolve;
  const promise = new Promise((given) => {
    resolve = given;
  });
  return { promise, resolve };
}
