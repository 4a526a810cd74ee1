import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import { column, Model, mixin, Service, serializer, validate } from "eloquent-ts";
import { Controller, defineRoutes, HttpError, ResourceController } from "eloquent-ts/http";
import { countQueries } from "eloquent-ts/testing";
import express from "express";
import supertest from "supertest";
import { beforeEach, expect, test } from "vitest";
import { DATABASES, eachEngine, range } from "../support/engines.ts";

class User extends Model {
  static hidden = ["passphrase"];
  static schema = {
    name: validate(column("string", 20, { notNull: true }), { min: 2 }),
    email: validate(column("string", { unique: true }), { email: true }),
    passphrase: column("string"),
    credit: column("decimal"),
    big: column("bigint"),
    avatar: column("binary"),
    data: column("json"),
    timestamps: column("timestamps"),
  };
  posts() {
    return this.hasMany(Post);
  }
  profile() {
    return this.hasOne(Profile);
  }
}
class Post extends Model {
  static schema = {
    id: column("increments"),
    title: column("string"),
    status: column("enum", { values: ["draft", "live"], default: "draft" }),
    softDeletes: mixin("SoftDeletes"),
  };
  user() {
    return this.belongsTo(User);
  }
}
class Profile extends Model {
  static schema = { bio: column("text") };
}

class UserController extends ResourceController {
  static before = [
    { run: ({ headers }) => headers.authorization || Promise.reject(new HttpError(401)), except: ["index", "create"] },
  ];
  service = new Service(User);
  filters = ["name", "credit"];
  sorts = ["name"];
  includes = ["posts", "profile"];
  allow = ["passphrase"];
  maxPerPage = 3;
}
class PostController extends ResourceController {
  static openapi = {
    publish: { returns: Post, status: 202, headers: { "X-Reason": { required: false } }, security: [{ token: [] }] },
    summary: {
      query: { since: { schema: "date" } },
      responses: { 200: { type: "object", properties: { titles: "string[]" } } },
      omitDefaultResponses: true,
    },
  };
  service = new Service(Post);
  serializer = serializer(Post)
    .attributes("id", "title", "status")
    .rendersOne("user")
    .customAttribute("lang", (_, { lang }) => lang, { openapi: "string" });
  pagination = "cursor";
  passthrough() {
    return { lang: "en" };
  }
  async publish() {
    return Object.assign(await this.record(), { status: "live" });
  }
  async summary() {
    return { titles: await this.query().orderBy("id").pluck("title") };
  }
}
class ProfileController extends ResourceController {
  service = new Service(Profile);
}
class MyPostController extends ResourceController {
  service = new Service(Post);
  scope(query) {
    query.withAttributes({ user_id: this.request.headers.authorization });
  }
}
class BrokenController extends Controller {
  query() {
    return Post.query().where("title", "secret").whereRaw("nonsense(");
  }
}

const errors = [];
const routes = defineRoutes(
  (r) => {
    r.namespace("v1", (v1) => {
      v1.resources("users", UserController, (user) => {
        user.resources("posts", PostController, (post) => {
          post.post("publish");
          post.collection((posts) => posts.get("summary"));
        });
        user.resource("profile", ProfileController, { except: ["destroy"] });
      });
      v1.resources("my-posts", MyPostController, { only: ["index", "create", "update"] });
    });
    r.get("broken", BrokenController, "query");
  },
  {
    maxBodySize: 2000,
    maxBodyDepth: 5,
    onError: (error) => errors.push(error),
    openapi: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
  },
);

eachEngine(
  [User, Post, Profile],
  () => {
    let [app, document, ajv, ann, bob] = [];
    beforeEach(async () => {
      app ??= express().use(routes.router());
      document ??= routes.openapi();
      ajv ??= addFormats(new Ajv({ strict: false })).addSchema(document, "api");
      [ann, bob] = await User.createMany([
        { name: "ann", email: "ann@example.com", passphrase: "swordfish", credit: 5 },
        { name: "bob" },
      ]);
    });

    /** Sends a request, and holds the response against the document. */
    async function call(method, url, body, headers = { authorization: String(ann.id) }) {
      const response = await supertest(app)[method](url).set(headers).send(body);
      const fits = (path) =>
        new RegExp(`^${path.replace(/\{\w+\}/g, "[^/]+")}(\\?|$)`).test(url) && document.paths[path][method];
      const path = Object.keys(document.paths)
        .filter(fits)
        .sort((a, b) => a.split("{").length - b.split("{").length)[0];
      const { responses } = document.paths[path][method];
      const status = response.status in responses ? response.status : "default";
      if (response.status !== 204) {
        const pointer = ["paths", path, method, "responses", status, "content", response.type, "schema"]
          .map((part) => encodeURIComponent(String(part).replaceAll("/", "~1")))
          .join("/");
        expect(ajv.validate(`api#/${pointer}`, response.body), ajv.errorsText()).toBe(true);
      }
      expect(response.text).not.toMatch(/swordfish|passphrase/);
      return response;
    }

    test("the document is valid OpenAPI 3.1, has the rules, and names no hidden field", async () => {
      expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });
      expect(JSON.stringify(document)).not.toContain("passphrase");
      expect(document.paths["/v1/users"].post.requestBody.content["application/json"].schema).toMatchObject({
        required: ["name"],
        properties: { name: { minLength: 2, maxLength: 20 }, email: { format: "email" } },
      });
    });

    test("a resource is created, shown, changed and destroyed, with only safe fields", async () => {
      const created = await call("post", "/v1/users", {
        id: bob.id,
        name: "cy",
        passphrase: "swordfish",
        big: "9007199254740993",
        avatar: "AAE=",
        created_at: "2000-01-01",
        nonsense: 1,
      });
      const { id, created_at } = created.body.data;
      expect([
        created.status,
        created.body.data,
        id === bob.id,
        created_at.startsWith("2000"),
        (await User.find(id)).passphrase,
      ]).toMatchObject([201, { big: "9007199254740993", avatar: "AAE=" }, false, false, "swordfish"]);
      expect((await call("patch", `/v1/users/${id}`, { id: ann.id, credit: 1.5 })).body.data).toMatchObject({
        id,
        name: "cy",
        credit: "1.50",
      });
      expect((await call("get", `/v1/users/${id}?include=posts,profile`)).body.data).toMatchObject({
        posts: [],
        profile: null,
      });
      expect([
        (await call("delete", `/v1/users/${id}`)).status,
        (await call("get", `/v1/users/${id}`)).status,
        (await call("get", "/v1/users/abc")).status,
      ]).toEqual([204, 404, 404]);
    });

    test("errors are problem+json with messages by field, and nothing else", async () => {
      const invalid = await call("post", "/v1/users", { name: "x", email: { $ne: 1 } });
      expect([invalid.status, invalid.type, Object.keys(invalid.body.errors).sort()]).toEqual([
        422,
        "application/problem+json",
        ["email", "name"],
      ]);
      expect((await call("put", `/v1/users/${bob.id}`, { email: ann.email })).body).toMatchObject({
        status: 409,
        errors: { email: ["email is taken"] },
      });
      const json = { "content-type": "application/json" };
      const bodies = [
        ["{", json],
        ["[]", json],
        [{ name: "x".repeat(3000) }],
        [{ data: [[[[[[1]]]]]] }],
        ["name=x", { "content-type": "text/plain" }],
      ];
      expect(await Promise.all(bodies.map(async (args) => (await call("post", "/v1/users", ...args)).status))).toEqual([
        400, 400, 413, 400, 415,
      ]);
      const broken = await call("get", "/broken");
      expect([broken.body, errors.splice(0).length]).toEqual([
        { type: "about:blank", title: "Internal Server Error", status: 500, detail: "Something went wrong." },
        1,
      ]);
    });

    test("an index takes only the listed filters, sorts and includes, and caps its page", async () => {
      await User.createMany(range(5, (i) => ({ name: `u${i}%`, credit: i })));
      const names = async (query) => (await call("get", `/v1/users?${query}`)).body.data.map(({ name }) => name).join();
      expect(
        await Promise.all(
          [
            "sort=-name&per_page=99",
            "sort=name&page=3&per_page=3",
            "filter[credit][gte]=4&sort=name",
            "filter[name][contains]=1%25",
            "filter[credit][null]=true",
            "filter[name][in]=ann,bob&sort=name",
          ].map(names),
        ),
      ).toEqual(["u4%,u3%,u2%", "u4%", "ann,u4%", "u1%", "bob", "ann,bob"]);
      for (const query of [
        "email[$ne]=x",
        "filter[name][$ne]=x",
        "filter[email]=x",
        "filter[passphrase]=s",
        "sort=passphrase",
        "include=delete",
        "page=0",
        "per_page=x",
        "filter[credit]=abc",
        "filter[name][constructor]=x",
        "page=999999999999999",
      ]) {
        expect([query, (await call("get", `/v1/users?${query}`)).status]).toEqual([
          query,
          query.endsWith("999") ? 200 : 400,
        ]);
      }
    });

    test("a child is found only under its parent, and behind the parent's guard", async () => {
      const { body } = await call("post", `/v1/users/${ann.id}/posts`, { title: "a", user_id: bob.id });
      expect(body.data).toMatchObject({ user: { name: "ann" }, lang: "en", status: "draft" });
      const under = (user) => `/v1/users/${user.id}/posts/${body.data.id}`;
      const statuses = async (user) => {
        const found = [];
        for (const [method, tail] of [
          ["get", ""],
          ["patch", ""],
          ["post", "/publish"],
          ["delete", ""],
          ["get", ""],
          ["post", "/restore"],
        ])
          found.push((await call(method, under(user) + tail)).status);
        return found;
      };
      expect([await statuses(bob), await statuses(ann), (await call("get", under(ann), undefined, {})).status]).toEqual(
        [Array(6).fill(404), [200, 200, 202, 204, 404, 200], 401],
      );
      expect((await call("get", `/v1/users/${ann.id}/posts/summary`)).body).toEqual({ titles: ["a"] });
    });

    test("a nested index makes a constant number of queries, and refuses a forged cursor", async () => {
      const index = (query = "") => call("get", `/v1/users/${ann.id}/posts?per_page=20${query}`);
      await ann.posts().create({});
      const few = await countQueries(index);
      await ann.posts().createMany(range(30, () => ({})));
      const { next_cursor } = (await index()).body;
      const forged = Buffer.from(
        JSON.stringify([...JSON.parse(Buffer.from(next_cursor, "base64url")).slice(0, 2), { $ne: null }]),
      ).toString("base64url");
      expect([
        few,
        await countQueries(index),
        (await index(`&cursor=${next_cursor}`)).body.data.length,
        (await index(`&cursor=${forged}`)).status,
      ]).toEqual([3, 3, 11, 400]);
    });

    test("a singular resource needs no key, and a scope gives new rows their owner", async () => {
      const url = `/v1/users/${ann.id}/profile`;
      expect([
        (await call("get", url)).status,
        (await call("post", url, { bio: "a" })).status,
        (await call("post", url, {})).status,
        (await call("patch", url, { bio: "b" })).body.data.bio,
      ]).toEqual([404, 201, 409, "b"]);
      const others = await bob.posts().create({});
      expect([
        (await call("post", "/v1/my-posts", { user_id: bob.id })).body.data.user_id,
        (await call("get", "/v1/my-posts")).body.total,
        (await call("patch", `/v1/my-posts/${others.id}`, {})).status,
      ]).toEqual([ann.id, 1, 404]);
    });
  },
  { engines: DATABASES },
);
