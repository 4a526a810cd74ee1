import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { closeAllConnections, configure } from "eloquent-ts";
import { expect, test } from "vitest";
import { createProgram } from "../../src/cli/program.ts";
import { connectionNamed, memoryConnection } from "../../src/connection/registry.ts";
import { PAGES } from "../support/manual.ts";
import { ROOT } from "../support/processes.ts";

const read = (page) => readFileSync(join(ROOT, page), "utf8");

const ROWS = {
  writes: "Writes",
  sql: "Joins, unions and raw SQL",
  transactions: "Transactions",
  savepoints: "Savepoints",
  sharedLocks: "`sharedLock` and `skipLocked`",
  foreignKeys: "Foreign keys",
  transactionalSchema: "A failed migration rolls back whole",
  documents: "Pipelines and native collections",
  ttlIndexes: "TTL indexes",
  needsFullTextIndex: "`whereFullText` needs its index declared on the model",
  similarity: "`whereSimilar` and `orderBySimilarity`",
  distances: "`whereDistance` and `orderByDistance`",
  searchIndexes: "Search indexes",
  changeFeed: "`watch()` sees writes from outside the ORM",
  timeouts: "`queryTimeout` and `timeout()`",
  decimalDigits: "Significant digits of a decimal",
  freshLockingReads: "A locking read that waits sees the newest rows of each table",
  maxKeys: "Parents in one eager-loading query",
};

test("the table of engines says what the drivers' capabilities say", async () => {
  // Nothing is opened until a statement is sent.
  const connections = {
    sqlite: { driver: "sqlite", database: ":memory:" },
    pg: { driver: "pg", url: "postgres://unused.invalid/none" },
    mysql: { driver: "mysql", url: "mysql://unused.invalid/none" },
    mongo: { driver: "mongo", url: "mongodb://unused.invalid/none" },
  };
  configure({ connections });
  const all = [...Object.keys(connections).map(connectionNamed), memoryConnection()].map(
    ({ capabilities }) => capabilities,
  );
  await closeAllConnections();
  const cell = (value) => {
    if (Array.isArray(value)) return value.join(", ") || "none";
    if (typeof value === "boolean") return value ? "yes" : "no";
    return Number.isFinite(value) ? value.toLocaleString("en") : "any";
  };
  const rows = Object.keys(all[0]).map(
    (name) => `| ${[ROWS[name], ...all.map((one) => cell(one[name]))].join(" | ")} |`,
  );
  expect(read("docs/engines.md")).toContain(
    `| | SQLite | PostgreSQL | MySQL | MongoDB | In memory |\n|${" --- |".repeat(6)}\n${rows.join("\n")}\n\n`,
  );
});

test("the reference names every command and flag", () => {
  const words = createProgram().commands.flatMap((command) => [
    command.name(),
    ...command.options.map(({ long }) => long),
  ]);
  expect(words.filter((word) => !read("docs/cli.md").includes(`\`${word}`))).toEqual([]);
});

test("troubleshooting explains every error code", () => {
  const codes = read("tests/contract/pinned/errors.txt").match(/\S+$/gm);
  expect(codes.filter((code) => !read("docs/6-production/4-troubleshooting.md").includes(`| \`${code}\` |`))).toEqual(
    [],
  );
});

test("the manual's index lists every page, and every link leads somewhere", () => {
  const index = "docs/README.md";
  expect(PAGES.filter((page) => !read(index).includes(`(${page.slice("docs/".length)})`))).toEqual([index]);
  const headings = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = ["README.md", "CONTRIBUTING.md", "SECURITY.md", ...PAGES].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
      .map(([, path, heading]) => [path ? join(dirname(page), path) : page, heading])
      .filter(
        ([target, heading]) => !existsSync(join(ROOT, target)) || (heading && !headings(target).includes(heading)),
      ),
  );
  expect(broken).toEqual([]);
});
