import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { blocksOf, PAGES } from "../support/manual.ts";
import { ROOT } from "../support/processes.ts";
import { execute, newProject, succeeded, TSCONFIG } from "../support/projects.ts";

// biome-ignore format: a list of names reads best packed.
const CLASSES = [
  "Query", "Model", "HasOne", "HasMany", "BelongsTo", "MorphTo", "BelongsToMany", "HasOneThrough", "HasManyThrough",
];
const METHOD = 2048;

let generating;

/** Each export that has members, from one run of the command that users run. */
function reference() {
  generating ??= (async () => {
    const { root, read } = newProject({ isLinked: false });
    const args = ["run", "docs:api", "--", "--out", join(root, "api"), "--json", join(root, "api.json")];
    await succeeded(execute("npm", [...args, "--treatWarningsAsErrors"], { cwd: ROOT }));
    expect(existsSync(join(root, "api/index.html"))).toBe(true);
    return JSON.parse(read("api.json")).children.flatMap(({ children }) => children.filter((one) => one.children));
  })();
  return generating;
}

const commentsOf = (member) =>
  [member, member.getSignature, ...(member.signatures ?? [])].flatMap((one) => one?.comment ?? []);

/** Statics and the forms of `where` are properties that can be called. */
const isMethod = (member) =>
  member.kind === METHOD || /^(or)?where/i.test(member.name) || (member.flags.isStatic && member.flags.isInherited);

const methodsOf = async (classes) =>
  (await reference())
    .filter(({ name }) => !classes || classes.includes(name))
    .flatMap(({ name, children }) => children.filter(isMethod).map((member) => ({ ...member, owner: name })));

const examplesOf = (member) =>
  commentsOf(member)
    .flatMap(({ blockTags = [] }) => blockTags.filter(({ tag }) => tag === "@example"))
    .map(({ content }) =>
      content
        .map(({ text }) => text.replace(/^```.*$/gm, ""))
        .join("")
        .trim(),
    );

test("every public method is in the reference, with a sentence", async () => {
  const methods = await methodsOf();
  const named = methods.map(({ owner, name }) => `${owner}.${name}`);
  expect(named).toEqual(expect.arrayContaining(["Model.whereIn", "Model.save", "Query.where", "BelongsToMany.sync"]));
  expect(named.filter((_, i) => !commentsOf(methods[i]).some(({ summary }) => summary.length > 0))).toEqual([]);
});

test("every method of queries, models and relations is in an example, unless it is an or or Not twin", async () => {
  const methods = await methodsOf(CLASSES);
  const names = new Set(methods.map(({ name }) => name));
  const blocks = PAGES.flatMap(blocksOf).filter(({ kind }) => kind.startsWith("ts"));
  const code = [...blocks.map((block) => block.code), ...methods.flatMap(examplesOf)].join("\n");
  const isTwin = (name) => /^or[A-Z]/.test(name) || (name.includes("Not") && names.has(name.replace("Not", "")));
  expect([...names].filter((name) => !isTwin(name) && !new RegExp(`[. ]${name}[(<]`).test(code))).toEqual([]);
});

test("the examples in the doc comments of queries, models and relations compile", async () => {
  const examples = [...new Set((await methodsOf(CLASSES)).flatMap(examplesOf))];
  const context = readFileSync(join(ROOT, "tests/types/examples/context.ts"), "utf8");
  const wrapped = examples.map((code, i) => {
    if (code.startsWith("return this.")) return `export class Example${i} extends Model { relation() { ${code} } }`;
    if (/^(static |\w+\(\) \{)/.test(code)) return `export class Example${i} extends Model { ${code} }`;
    return `{\n${code}\n}`;
  });
  const project = newProject();
  project.write({
    "tsconfig.json": TSCONFIG,
    "examples.ts": `import { transaction } from "eloquent-ts";\n${context}\n${wrapped.join("\n")}`,
  });
  expect([examples.length > 80, await project.typeCheck("--pretty")]).toEqual([true, ""]);
});
