import { column, Model, Service } from "eloquent-ts";
import { eloquent } from "eloquent-ts/fastify";
import { defineRoutes, HttpError, ResourceController } from "eloquent-ts/http";
import Fastify from "fastify";
import { describe, expect, onTestFinished, test } from "vitest";
import { eachEngine } from "../support/engines.ts";

class Note extends Model {
  static hidden = ["secret"];
  static schema = { id: column("increments"), text: column("string", { unique: true }), secret: column("string") };
}
class NoteController extends ResourceController {
  service = new Service(Note);
  filters = ["text"];
}
class EchoController extends NoteController {
  show() {
    this.response.set("X-Seen", this.request.get("X-Sent"));
    return { params: this.request.params, hasContext: this.response.locals.context !== undefined };
  }
}

const routes = defineRoutes(
  (r) => {
    r.before((request) => {
      if (request.get("x-sent") === "refuse") throw new HttpError(401);
    });
    r.resources("notes", NoteController);
    r.resources("echoes", EchoController, { only: ["show"] });
  },
  { maxBodySize: 100 },
);

function newApp(options) {
  const app = Fastify();
  onTestFinished(() => app.close());
  return app.register(eloquent, options);
}

const SERVERS = {
  "routes.fetch": async () => (path, init) => routes.fetch(new Request(`http://localhost${path}`, init), {}),
  "the Fastify plugin": async () => {
    const url = await (await newApp({ routes, prefix: "/api" })).listen({ host: "127.0.0.1", port: 0 });
    return (path, init) => fetch(`${url}/api${path}`, init);
  },
};
const post = (body, type = "application/json") => ({ method: "POST", body, headers: { "content-type": type } });

eachEngine(
  [Note],
  () => {
    describe.each(Object.entries(SERVERS))("%s", (_, start) => {
      test("serves a resource, with filters and problems", async () => {
        const send = await start();
        const created = await send("/notes", post('{"text":"é &","secret":"s"}'));
        const { data } = await created.json();
        expect([created.status, data]).toEqual([201, { id: expect.any(Number), text: "é &" }]);
        expect((await (await send("/notes?filter[text]=%C3%A9+%26")).json()).data).toEqual([data]);
        const again = await send("/notes", post('{"text":"é &"}'));
        expect([again.status, again.headers.get("content-type")]).toEqual([
          409,
          expect.stringContaining("problem+json"),
        ]);
        expect((await send(`/notes/${data.id}`, { method: "DELETE" })).status).toBe(204);
        expect(await Note.count()).toBe(0);
      });

      test("gives a controller decoded parameters, headers and the context", async () => {
        const response = await (await start())("/echoes/a%2Fb", { headers: { "X-Sent": "yes" } });
        expect([response.headers.get("x-seen"), await response.json()]).toEqual([
          "yes",
          { params: { echo: "a/b" }, hasContext: true },
        ]);
      });

      test.each([
        ["a body that is no JSON", "/notes", post("{"), 400],
        ["another type of body", "/notes", post("text=a", "text/plain"), 415],
        ["a body past the limit", "/notes", post(JSON.stringify({ text: "x".repeat(200) })), 413],
        ["an unknown path", "/nothing", {}, 404],
        ["what a before hook refuses", "/notes", { headers: { "x-sent": "refuse" } }, 401],
      ])("refuses %s", async (_, path, init, status) => {
        expect([(await (await start())(path, init)).status, await Note.count()]).toEqual([status, 0]);
      });
    });

    test("Fastify's response schemas get models' attributes, alone, in lists and in pages", async () => {
      const note = { type: "object", properties: { text: { type: "string" }, secret: { type: "string" } } };
      const list = { type: "array", items: note };
      const app = await newApp();
      const answers = (schema) => ({ schema: { response: { 200: schema } } });
      app.get("/one", answers(note), () => Note.first());
      app.get("/list", answers(list), () => Note.query());
      app.get("/page", answers({ type: "object", properties: { data: list, total: { type: "integer" } } }), () =>
        Note.paginate(),
      );
      await Note.query().insert({ text: "a", secret: "s" });
      const bodies = await Promise.all(["/one", "/list", "/page"].map(async (path) => (await app.inject(path)).json()));
      expect(bodies).toEqual([{ text: "a" }, [{ text: "a" }], { data: [{ text: "a" }], total: 1 }]);
    });

    test.each([
      [undefined, 404],
      [false, 500],
    ])(
      "with mapErrors %s, Fastify answers a missing row with %d, and its own errors as ever",
      async (mapErrors, status) => {
        const app = await newApp({ mapErrors });
        app.get("/missing", () => Note.findOrFail(7));
        app.get("/own", () => Promise.reject(Object.assign(new Error("Mine"), { statusCode: 418 })));
        expect([(await app.inject("/missing")).statusCode, (await app.inject("/own")).statusCode]).toEqual([
          status,
          418,
        ]);
      },
    );
  },
  { engines: ["sqlite", "mongo"] },
);
