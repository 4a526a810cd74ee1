import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { runtime, serve, sharedInstall } from "../support/installed.ts";
import { recipesOf } from "../support/manual.ts";
import { succeeded } from "../support/projects.ts";

// The recipes of the manual, with the real frameworks and without Express's own package in reach of the routes.

const newProject = sharedInstall(
  ...["typescript@5", "@types/node@20", "fastify@5", "hono@4", "@hono/node-server@1"],
  ...["common", "core", "platform-express"].map((name) => `@nestjs/${name}@12.6`),
  ...["reflect-metadata", "rxjs", "next@16.4", "react@19", "react-dom@19", "@types/react@19"],
);
const RECIPES = recipesOf("docs/5-applications/5-frameworks.md");

async function startedProject(names, cwd = "") {
  const project = newProject();
  mkdirSync(join(project.root, cwd), { recursive: true });
  const seed = ["tinker", "--execute", 'await User.create({ name: "Ada", email: "ada@example.com" })'];
  for (const line of ["init", "make:resource Article title:string", "make:migration", "migrate", seed])
    await project.run(line, { cwd });
  project.write({ [join(cwd, "database.ts")]: RECIPES["database.ts"] });
  project.write(Object.fromEntries(names.map((name) => [name, RECIPES[name]])));
  return project;
}

const compile = (project) => succeeded(project.tool(process.execPath, [join(project.modules, "typescript/bin/tsc")]));

async function call(url, method = "GET", body = undefined) {
  const response = await fetch(url, {
    method,
    body: JSON.stringify(body),
    headers: body && { "content-type": "application/json" },
  });
  return [response.status, response.status === 204 ? null : await response.json()];
}

async function expectResource(url) {
  expect(await call(`${url}/articles`, "POST", { title: "One" })).toMatchObject([
    201,
    { data: { id: 1, title: "One" } },
  ]);
  expect(await call(`${url}/articles/1`, "PATCH", { title: "x".repeat(300) })).toMatchObject([
    422,
    { errors: { title: [expect.any(String)] } },
  ]);
  expect(await call(`${url}/articles`)).toMatchObject([200, { data: [{ title: "One" }] }]);
  expect(await call(`${url}/articles/1`, "DELETE")).toEqual([204, null]);
  expect(await call(`${url}/articles/1`)).toMatchObject([404, { status: 404 }]);
}

test("Fastify serializes a model by a response schema, maps errors and mounts the routes", async () => {
  const project = await startedProject(["fastify.ts"]);
  await compile(project);
  const url = await serve(process.execPath, ["dist/fastify.js"], { cwd: project.root });
  expect(await call(`${url}/users/1`)).toEqual([200, { id: 1, name: "Ada" }]);
  expect(await call(`${url}/users/2`)).toMatchObject([404, { status: 404 }]);
  await expectResource(`${url}/api`);
});

test("Hono serves the routes", async () => {
  const project = await startedProject(["hono.ts"]);
  await compile(project);
  await expectResource(`${await serve(process.execPath, ["dist/hono.js"], { cwd: project.root })}/api`);
});

test("Bun serves the routes", async () => {
  const project = await startedProject(["bun.ts"]);
  await expectResource(await serve(runtime("bun"), ["bun.ts"], { cwd: project.root }));
});

test("NestJS injects a service, and its filter maps errors", async () => {
  const project = await startedProject(["src/app.module.ts"], "src");
  const compilerOptions = { target: "es2023", module: "nodenext", strict: true, skipLibCheck: true, outDir: "dist" };
  project.write({
    "tsconfig.json": JSON.stringify({
      compilerOptions: { ...compilerOptions, experimentalDecorators: true, emitDecoratorMetadata: true },
    }),
    "src/main.ts": `import { NestFactory } from "@nestjs/core";
      import { AppModule } from "./app.module.js";
      const app = await NestFactory.create(AppModule, { logger: ["error"] });
      await app.listen(0, "127.0.0.1");
      console.log(await app.getUrl());`,
  });
  await compile(project);
  const url = await serve(process.execPath, ["../dist/main.js"], { cwd: join(project.root, "src") });
  expect(await call(`${url}/users/1`)).toMatchObject([200, { id: 1, name: "Ada" }]);
  expect(await call(`${url}/users/2`)).toMatchObject([404, { status: 404 }]);
});

test("Next.js builds and serves a route handler and the routes", async () => {
  const project = await startedProject(["next.config.ts", "app/users/route.ts", "app/articles/[[...path]]/route.ts"]);
  project.edit("tsconfig.json", /"module": "nodenext"/i, '"module": "nodenext", "moduleResolution": "nodenext"');
  // The packages are one folder up, which Turbopack has to be told.
  project.edit(
    "next.config.ts",
    "default {",
    `default { turbopack: { root: ${JSON.stringify(join(project.root, ".."))} },`,
  );
  const next = join(project.modules, "next/dist/bin/next");
  const env = { NEXT_TELEMETRY_DISABLED: "1", NODE_ENV: "production" };
  await succeeded(project.tool(process.execPath, [next, "build"], env));
  const url = await serve(process.execPath, [next, "start", "--hostname", "127.0.0.1"], { cwd: project.root, env });
  expect(await call(`${url}/users`)).toMatchObject([200, { data: [{ name: "Ada" }], total: 1 }]);
  await expectResource(url);
});
