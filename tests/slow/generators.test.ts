import { expect, test } from "vitest";
import { newProject, refusal } from "../support/projects.ts";

test("every generator's output compiles and runs", async () => {
  const project = newProject();
  const lines = [
    "init",
    "make:model Person name:string:40 born:date:optional type:string:optional --all",
    "make:model Status code:string:8:unique --soft",
    [
      "make:model",
      "Post",
      "title:string",
      "price:decimal:10,2",
      'state:enum:draft,it"s',
      "User:belongs_to",
      "Status:belongs_to:optional",
      "bio:text:optional",
      "n:int",
      "big:bigint",
      "ok:boolean",
      "at:datetime",
      "t:time",
      "data:json",
      "u:uuid",
      "bytes:binary",
      "f:float",
      "--all",
    ],
    "make:model Admin/AuditLog Person:belongs_to --all",
    "make:model Child school:string --extends Person",
    "make:observer Admin/AuditLog",
    "make:service StatusService",
    "make:seeder Extras",
    "make:controller Status --soft",
    "make:serializer Person",
    "make:resource Admin/Category name:string",
    "make:migration",
    "make:migration backfill --empty",
    "migrate:fresh --seed",
  ];
  for (const line of lines) await project.run(line);
  expect(await project.typeCheck("--noUnusedLocals", "--noUnusedParameters", "--verbatimModuleSyntax")).toBe("");
  expect(
    await project.evaluate(
      'await Child.create({ name: "c", school: "s" }); return [await Post.has("user").count(), await AuditLog.count(), await db().table("people").count(), await db().table("statuses").count()]',
    ),
  ).toEqual([10, 10, 21, 0]);
  expect(JSON.parse(await project.run("model:show Post --json"))).toMatchObject({
    table: "posts",
    relations: [{ name: "user", kind: "belongsTo", model: "User" }, { name: "status" }],
  });
  expect(await project.run("db:diagram")).toContain('"users" ||--o{ "posts" : "user_id"');
  await project.run("stub:publish");
  project.edit("stubs/observer.stub", /^/, "// ours\r\n");
  await project.run("make:observer Post");
  expect(project.read("app/observers/PostObserver.ts")).toMatch(/^\/\/ ours\n/);
  for (const line of [
    "make:model ../Evil",
    "make:model Bad save:string",
    "make:model Bad a:strng",
    "make:model Bad --extends Post",
    "make:factory Nothing",
  ])
    await refusal(project.try(line));
});

test("an owner with a default of its own is left out of a generated controller and factory", async () => {
  const project = newProject({ connections: { main: { driver: "sqlite", database: ":memory:" } } });
  project.write({
    "app/models/Models.ts": `import { column, Model } from "eloquent-ts";
      export class Tenant extends Model { static schema = { id: column("increments") }; }
      export class Agent extends Model { static schema = { id: column("increments") }; }
      export class Ticket extends Model {
        static schema = { tenant_id: column("int", { notNull: true, default: () => 1 }), agent_id: column("int", { notNull: true }) };
        tenant() { return this.belongsTo(Tenant); }
        agent() { return this.belongsTo(Agent); }
      }`,
  });
  for (const kind of ["controller", "factory"]) await project.run(`make:${kind} Ticket`);
  expect(project.read("app/controllers/TicketController.ts")).toContain('allow = ["agent_id"]');
  expect(project.read("database/factories/TicketFactory.ts").match(/import \{ \w+Factory/g)).toEqual([
    "import { defineFactory",
    "import { AgentFactory",
  ]);
});
