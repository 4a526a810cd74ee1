import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { createDatabase, isAvailable } from "../support/engines.ts";
import { newProject } from "../support/projects.ts";

const SERVER = `import express from "express";
  import routes from "./app/routes.js";
  const server = express().use(routes.router()).listen(0, "127.0.0.1", () => console.log(server.address().port));`;

test.each(["sqlite", "mongo"].filter(isAvailable))(
  "every route of a generated resource works over HTTP on %s",
  async (engine) => {
    const database = await createDatabase(engine);
    onTestFinished(database.drop);
    const project = newProject({ connections: { [engine]: database.config } });
    project.write({ "server.ts": SERVER });
    await project.run(
      `make:resource Book title:string:unique price:decimal --soft${engine === "mongo" ? " --mongo" : ""}`,
    );
    for (const line of ["make:migration", "migrate"]) await project.run(line);
    const server = project.start("run server.ts");
    onTestFinished(() => server.kill() && once(server, "exit"));
    const port = Number((await once(server.stdout, "data"))[0]);
    const called = new Set();
    const call = async (method, path, body) => {
      called.add(`${method} ${path.split("?")[0].replace(/^\/books\/\w+/, "/books/:book")}`);
      const response = await fetch(`http://127.0.0.1:${port}${path}`, {
        method,
        body: JSON.stringify(body),
        headers: { "content-type": "application/json" },
      });
      return [response.status, response.status === 204 ? null : await response.json()];
    };

    const [status, { data }] = await call("POST", "/books", { title: "One", price: 5 });
    const own = `/books/${data.id}`;
    expect([
      status,
      await call("POST", "/books", { title: "One", price: 5 }),
      await call("POST", "/books", { price: "cheap" }),
      await call("PUT", own, { title: "Two" }),
      await call("PATCH", own, { price: "7.5" }),
      await call("GET", "/books?filter[title]=Two&sort=-price"),
      await call("DELETE", own),
      await call("GET", own),
      await call("POST", `${own}/restore`),
      await call("GET", own),
    ]).toMatchObject([
      201,
      [409, { errors: { title: ["title is taken"] } }],
      [422, { errors: { title: ["title is required"], price: [expect.any(String)] } }],
      [200, { data: { title: "Two", price: "5.00" } }],
      [200, { data: { title: "Two", price: "7.50" } }],
      [200, { data: [{ id: data.id }], total: 1 }],
      [204, null],
      [404, { status: 404 }],
      [200, { data: { id: data.id } }],
      [200, { data: { title: "Two" } }],
    ]);
    const routes = JSON.parse(await project.run("route:list --json"));
    expect(new Set(routes.map(({ method, path }) => `${method} ${path}`))).toEqual(called);
    expect(Object.keys(JSON.parse(await project.run("openapi")).paths)).toHaveLength(3);
  },
);
