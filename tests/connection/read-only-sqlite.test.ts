import { chmodSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { closeAllConnections, configure, db } from "eloquent-ts";
import { describe, expect, onTestFinished, test } from "vitest";
import { failure, isAvailable } from "../support/engines.ts";
import { execute, newProject, succeeded } from "../support/projects.ts";

describe.each(
  ["better-sqlite3", "sqlite3"].filter((client) => isAvailable(client.replace("better-sqlite3", "sqlite"))),
)("%s", (client) => {
  async function seeded(journal) {
    const project = newProject();
    project.write({ "data/keep": "" });
    const config = { driver: "sqlite", client, database: join(project.root, "data/cities.sqlite") };
    configure({ connections: { main: config } });
    for (const sql of ["CREATE TABLE cities AS SELECT 'Lyon' AS name", `PRAGMA journal_mode = ${journal}`])
      await db().raw(sql);
    await closeAllConnections();
    return { project, config };
  }

  test.each(["WAL", "DELETE"])("a file in %s mode is read from a folder that cannot be written to", async (journal) => {
    const { project, config } = await seeded(journal);
    const folder = join(project.root, "data");
    // Root may write anywhere, so the program gives that up once it has loaded its code.
    project.write({
      "run.js": `import { configure, db } from "eloquent-ts";
        configure({ connections: { main: ${JSON.stringify(config)}, warm: ${JSON.stringify({ ...config, database: ":memory:" })} } });
        await db("warm").raw("SELECT 1");
        if (process.getuid() === 0) process.setuid("nobody");
        for await (const { name } of db().table("cities").cursor()) console.log(name);
        console.log(await db().table("cities").delete().catch((error) => error.message));`,
    });
    for (const [path, mode] of [
      [project.root, 0o755],
      [config.database, 0o444],
      [folder, 0o555],
    ])
      chmodSync(path, mode);
    onTestFinished(() => chmodSync(folder, 0o755));
    const printed = await succeeded(execute(process.execPath, ["run.js"], { cwd: project.root }));
    expect([printed, readdirSync(folder).length]).toEqual([expect.stringMatching(/^Lyon\n.*readonly/), 2]);
  });

  test("readOnly refuses writes", async () => {
    const { config } = await seeded("WAL");
    configure({ connections: { main: { ...config, readOnly: true } } });
    onTestFinished(closeAllConnections);
    expect((await failure(db().table("cities").delete())).message).toContain("readonly");
    expect(await db().table("cities").count()).toBe(1);
  });
});
