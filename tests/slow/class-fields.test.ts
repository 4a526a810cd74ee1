import { expect, test } from "vitest";
import { execute, newProject, succeeded, TSCONFIG } from "../support/projects.ts";

const MAIN = `import { column, configure, db, Model } from "eloquent-ts";
  class Person extends Model {
    static schema = { name: column("string"), city: column("string") };
    name!: string;
    city!: string;
    getCityAttribute(city: string): string { return city.toUpperCase(); }
  }
  configure({ connections: { main: { driver: "sqlite", database: ":memory:" } } });
  await db().raw("CREATE TABLE people (id integer PRIMARY KEY, name text, city text)");
  await Person.create({ name: "first", city: "oslo" });
  const person = await Person.firstOrFail();
  person.name += " and second";
  await person.save();
  console.log(person.city, JSON.stringify(await db().table("people")));`;

test.each(["true", "false"])("class fields read and save when useDefineForClassFields is %s", async (mode) => {
  const project = newProject();
  project.write({ "tsconfig.json": TSCONFIG, "main.ts": MAIN });
  await project.typeCheck("--noEmit", "false", "--useDefineForClassFields", mode);
  expect(await succeeded(execute(process.execPath, ["dist/main.js"], { cwd: project.root }))).toBe(
    'OSLO [{"id":1,"name":"first and second","city":"oslo"}]\n',
  );
});
