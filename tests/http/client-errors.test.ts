import { column, Model, Service } from "eloquent-ts";
import { defineRoutes, ResourceController, toProblem } from "eloquent-ts/http";
import express from "express";
import supertest from "supertest";
import { expect, test } from "vitest";
import { DATABASES, eachEngine, failure } from "../support/engines.ts";

class Member extends Model {
  static schema = {
    id: column("increments"),
    name: column("string"),
    age: column("int"),
    digest: column("string"),
    secret: column("text"),
    data: column("json"),
  };
  static hidden = ["digest"];
  static casts = { secret: "encrypted" };
  setNameAttribute(name) {
    return name.trim();
  }
  setPasswordAttribute(password) {
    this.digest = `hashed ${password.normalize()}`;
  }
}

class Members extends ResourceController {
  service = new Service(Member);
  allow = ["password"];
  filters = ["name", "age", "secret", "data"];
  sorts = ["age", "data"];
}
class Feed extends Members {
  pagination = "cursor";
}

const routes = defineRoutes((r) => {
  r.resources("members", Members);
  r.resources("feeds", Feed);
});
const api = supertest(express().use(routes.router()));
const post = (body) => api.post("/members").type("json").send(body);

eachEngine(
  [Member],
  () => {
    test("a field with a mutator and no column can be allowed, and is never sent back", async () => {
      const { status, body } = await post({ password: "open" });
      await api.patch(`/members/${body.data.id}`).send({ password: "shut" }).expect(200);
      expect([status, JSON.stringify(body), await Member.pluck("digest")]).toEqual([
        201,
        expect.not.stringContaining("open"),
        ["hashed shut"],
      ]);
      expect(JSON.stringify(routes.openapi())).toContain('"password"');
    });

    test.each([
      ["a body that is not the gzip it claims", 400, () => post("{}").set("content-encoding", "gzip")],
      ["NUL in a JSON key", 422, () => post('{"data":{"a\\u0000":1}}')],
      ["half a surrogate pair in a JSON key", 422, () => post('{"data":[{"\\ud800":1}]}')],
      ["a number for a mutator of text", 422, () => post({ name: 5 })],
      ["null for a mutator of text", 422, () => post({ name: null })],
      ["an object for a password", 422, () => post({ password: {} })],
      ["a page past every offset", 200, () => api.get("/members?page=999999999999999")],
      ["a filter on an encrypted column", 400, () => api.get("/members?filter[secret]=a")],
      ["a filter with NUL", 400, () => api.get("/members?filter[name]=%00")],
      ["a number past the column", 200, () => api.get("/members?filter[age][gt]=99999999999999")],
      ["a sort that a cursor cannot follow", 400, () => api.get("/feeds?sort=data")],
      ["a damaged cursor", 400, () => api.get("/feeds?cursor=e30")],
      ["a key past the column", 404, () => api.get("/members/99999999999999")],
      ["a key that is not percent-encoded", 400, () => api.get("/members/%E0")],
    ])("%s gives %i", async (_, status, send) => {
      expect((await send()).status).toBe(status);
    });

    test.each([
      ["limit", () => Member.limit("ten")],
      ["page", () => Member.simplePaginate(100, 999_999_999_999_999)],
      ["sort column", () => Member.orderBy("nope")],
      ["sort column of another table", () => Member.orderBy("other.nope").get()],
      ["sort path", () => Member.orderBy("data->$")],
      ["direction", () => Member.orderBy("age", "up")],
      ["cursor", () => Member.cursorPaginate(5, "junk")],
      ["operator", () => Member.where("age", "~", 1)],
      ["missing filter value", () => Member.where("age", undefined)],
      ["filter object", () => Member.where("name", { $ne: null })],
      ["filter list", () => Member.whereIn("age", "1")],
      ["relation", () => Member.with("nope")],
      ["key", () => Member.find({ id: 1 })],
      ["body", () => Member.createMany({})],
    ])("toProblem gives 400 for a bad %s, and names no column", async (_, call) => {
      const { status, detail } = toProblem(await failure(call));
      expect([status, detail]).toEqual([400, expect.not.stringContaining("digest")]);
    });

    test("a mistake of the program's own stays a 500", async () => {
      expect(toProblem(await failure(() => Member.withTrashed())).status).toBe(500);
    });
  },
  { engines: DATABASES },
);
