import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { failure } from "../support/engines.ts";
import { ROOT } from "../support/processes.ts";
import { newProject, TSCONFIG } from "../support/projects.ts";

const own = (name) => readFileSync(join(import.meta.dirname, name), "utf8");

test("right uses compile and wrong ones do not, against the published declarations", async () => {
  const project = newProject();
  project.write({
    "tsconfig.json": TSCONFIG,
    "usage.ts": own("usage.ts"),
    "by-hand.ts": own("by-hand.ts"),
    "extensions.ts": own("extensions.ts"),
    "features.ts": own("features.ts"),
  });
  expect(await project.typeCheck("--declaration")).toBe("");
});

test("the strict types demand and narrow what the schema says, and name a misspelled relation briefly", async () => {
  const project = newProject();
  project.write({
    "tsconfig.json": TSCONFIG,
    "strict.ts": own("strict.ts"),
    "features.ts": own("features.ts"),
    "typos.ts": `import { Post } from "./strict.js";
      Post.with("autor");
      Post.query().with("author.psts");
      Post.with({ autor: () => {} });
      Post.whereHas("autor");`,
  });
  const { message } = await failure(project.typeCheck("--declaration"));
  const errors = message.split("\n").filter((line) => line.includes("error TS"));
  expect(errors).toEqual(
    ["autor", "author.psts", "autor", "autor"].map((name) => expect.stringMatching(`^typos.ts.*"${name}`)),
  );
  expect(Math.max(...errors.map(({ length }) => length))).toBeLessThan(220);
});

test("the declarations hold no any", () => {
  const files = readdirSync(join(ROOT, "dist"), { recursive: true }).filter((name) => name.endsWith(".d.ts"));
  const code = (name) => readFileSync(join(ROOT, "dist", name), "utf8").replace(/\/\*[\s\S]*?\*\//g, "");
  expect([files.length > 100, files.filter((name) => /\bany\b/.test(code(name)))]).toEqual([true, []]);
});

test("a hundred related models need no casts, and little work from the compiler", async () => {
  const project = newProject();
  const model = (i) => {
    const [next, previous, far] = [1, 99, 37].map((step) => `M${(i + step) % 100}`);
    return `import { column, type Infer, Model } from "eloquent-ts";
      ${[next, previous, far].map((name) => `import { ${name} } from "./${name}.js";`).join("\n")}
      export class M${i} extends Model {
        static schema = { id: column("increments"), name: column("string"), price: column("decimal"), count: column("int"), timestamps: column("timestamps") };
        children() { return this.hasMany(${next}).where("count", ">", 0); }
        parent() { return this.belongsTo(${previous}); }
        friends() { return this.belongsToMany(${far}); }
      }
      export interface M${i} extends Infer<typeof M${i}.schema> {}
      export const name: Promise<string | null> = M${i}.with("children.friends", "parent").withCount("friends").where("name", "a").firstOrFail()
        .then((found) => found.relations.children[0].relations.friends[0].name);`;
  };
  project.write({
    "tsconfig.json": TSCONFIG,
    ...Object.fromEntries(Array.from({ length: 100 }, (_, i) => [`M${i}.ts`, model(i)])),
  });
  const report = await project.typeCheck("--extendedDiagnostics");

  expect(Number(/Instantiations:\s+(\d+)/.exec(report)[1])).toBeLessThan(3_000_000);
});
