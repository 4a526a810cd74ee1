import { column, Model, Service, validate, virtual } from "eloquent-ts";
import { Controller, defineRoutes, ResourceController } from "eloquent-ts/http";
import express from "express";
import supertest from "supertest";
import { expect, test } from "vitest";
import { eachEngine } from "../support/engines.ts";

class Account extends Model {
  static schema = {
    id: column("increments"),
    name: column("string"),
    password: validate(virtual("string", { notNull: true }), { min: 4 }),
    hash: column("string"),
  };
  static hidden = ["hash"];
  setPasswordAttribute(text) {
    this.hash = `#${text.length}`;
  }
  cards() {
    return this.hasMany(Card);
  }
  keys() {
    return this.hasMany(Card);
  }
}

class Card extends Model {
  static schema = { id: column("increments"), title: column("string"), owner_id: column("int") };
  account() {
    return this.belongsTo(Account);
  }
}

class AccountController extends ResourceController {
  static openapi = { index: { query: { since: { schema: "date" }, ids: { schema: "integer[]" } } } };
  service = new Service(Account);
  allow = ["cards"];
}

class SearchController extends Controller {
  static openapi = {
    declared: { query: { q: { required: true }, size: { schema: { type: "integer", maximum: 9 } } } },
  };
  declared() {
    return {};
  }
  read() {
    const options = { enum: ["new", "top"], default: "new" };
    return {
      n: this.param("n", "integer"),
      order: this.param("order", "string", options),
      on: this.param("on", "boolean[]", { required: false }),
    };
  }
  write() {
    return this.params(Card, { only: ["title"] });
  }
}

const routes = defineRoutes((r) => {
  r.resources("accounts", AccountController);
  r.get("declared", SearchController, "declared");
  for (const method of ["get", "post"]) r[method]("read", SearchController, "read");
  r.get("read/:n", SearchController, "read");
  r.post("write", SearchController, "write");
});
const api = () => supertest(express().use(routes.router()));

eachEngine(
  [Account, Card],
  () => {
    test("param converts from the path, the query and the body, and answers 400", async () => {
      const answers = [
        api().get("/read/1?n=9"),
        api().get("/read?n=2&order=top&on[]=true"),
        api().post("/read").send({ n: 3 }),
      ];
      expect((await Promise.all(answers)).map(({ body }) => body)).toEqual([
        { n: 1, order: "new" },
        { n: 2, order: "top", on: [true] },
        { n: 3, order: "new" },
      ]);
      for (const [query, name] of [
        ["", "n"],
        ["n=", "n"],
        ["n=1.5", "n"],
        ["n=1&n=2", "n"],
        ["n=1&order=old", "order"],
        ["n=1&on=maybe", "on"],
      ]) {
        const { status, body } = await api().get(`/read?${query}`);
        expect([status, Object.keys(body.errors)]).toEqual([400, [name]]);
      }
      expect(
        (
          await api()
            .post("/read")
            .send({ n: { $gt: 0 } })
        ).status,
      ).toBe(400);
      expect((await api().post("/write").send({ title: "a", id: 1, owner_id: 2 })).body).toEqual({ title: "a" });
    });

    test("declared query parameters are enforced", async () => {
      expect(Object.keys((await api().get("/declared?size=10")).body.errors)).toEqual(["q", "size"]);
      const paths = [
        "/declared?q=&size=9",
        "/accounts?since=2026-03-01&ids[]=1",
        "/accounts?since=soon",
        "/accounts?ids=1&ids=x",
      ];
      expect((await Promise.all(paths.map((path) => api().get(path)))).map(({ status }) => status)).toEqual([
        200, 200, 400, 400,
      ]);
    });

    test("a body sets virtual attributes, and only the relations that are allowed, with their safe fields", async () => {
      const cards = [{ title: "a", id: 99, owner_id: 5, account: { password: "other" } }];
      const { status, body } = await api()
        .post("/accounts")
        .send({ password: "secret", hash: "x", cards, keys: [{}] });
      expect([status, JSON.stringify(body)]).toEqual([201, expect.not.stringContaining("secret")]);
      expect(await Account.pluck("hash")).toEqual(["#6"]);
      expect(await Card.all()).toMatchObject([{ title: "a", owner_id: null, account_id: body.data.id }]);
      expect((await api().post("/accounts").send({})).body.errors).toEqual({ password: ["password is required"] });
      expect(
        (
          await api()
            .post("/accounts")
            .send({ password: "secret", cards: [1] })
        ).status,
      ).toBe(422);
      const { schema } = routes.openapi().paths["/accounts"].post.requestBody.content["application/json"];
      expect(schema).toMatchObject({
        required: ["password"],
        properties: { password: { writeOnly: true, minLength: 4 } },
      });
      expect(Object.keys(schema.properties.cards.items.properties)).toEqual(["title"]);
    });
  },
  { engines: ["sqlite", "mongo"] },
);
