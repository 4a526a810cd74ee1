import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CHINOOK_DIR, hasChinook } from "../support/chinook.ts";
import { createDatabase, isAvailable } from "../support/engines.ts";
import { newProject } from "../support/projects.ts";
import { openPage, startStudio } from "../support/studio.ts";

const MODELS = `import { column, Model, mixin, validate } from "eloquent-ts";
export class Artist extends Model {
  static schema = { ArtistId: column("increments"), Name: validate(column("string", { notNull: true }), { min: 2 }), softDeletes: mixin("SoftDeletes") };
  albums() { return this.hasMany(Album, "ArtistId"); }
}
export class Album extends Model {
  static schema = { AlbumId: column("increments"), Title: column("string"), ArtistId: column("int") };
  artist() { return this.belongsTo(Artist, "ArtistId"); }
  tracks() { return this.hasMany(Track, "AlbumId"); }
}
export class Genre extends Model {
  static schema = { GenreId: column("increments"), Name: column("string") };
  tracks() { return this.hasMany(Track, "GenreId"); }
}
export class Track extends Model {
  static schema = { TrackId: column("increments"), Name: column("string"), Composer: column("string"), AlbumId: column("int"), GenreId: column("int"), Milliseconds: column("int"), UnitPrice: column("decimal") };
  album() { return this.belongsTo(Album, "AlbumId"); }
  genre() { return this.belongsTo(Genre, "GenreId"); }
}
export class Playlist extends Model {
  static schema = { PlaylistId: column("increments"), Name: column("string") };
  tracks() { return this.belongsToMany(Track, "playlist_tracks", "PlaylistId", "TrackId"); }
}
export class Employee extends Model {
  static hidden = ["Phone"];
  static schema = { EmployeeId: column("increments"), FirstName: column("string"), LastName: column("string"), Phone: column("string"), HireDate: column("datetime"), ReportsTo: column("int") };
  manager() { return this.belongsTo(Employee, "ReportsTo"); }
}`;

const APPLICATION = `import { closeAllConnections } from "eloquent-ts";
import { reportQueries } from "eloquent-ts/studio";
import { Album, Genre } from "./app/models/Chinook.js";
reportQueries();
for (const time of [1, 2]) await Genre.where("Name", "Bossa Nova").cache(60).get();
for (const album of await Album.orderBy("AlbumId").limit(12))
  await album.tracks();
await Genre.where("GenreId", 1).update({ Name: "Rock" });
await closeAllConnections();`;

const MARKUP = '<img src=x onerror="window.ran=1"><script>window.ran=1</script>';

async function chinookProject(engine) {
  const { config, drop } = await createDatabase(engine);
  onTestFinished(drop);
  const root = join(newProject().root, "chinook");
  const project = newProject({ connections: { main: config }, root });
  project.write({ "app/models/Chinook.ts": MODELS, "report.ts": APPLICATION });
  await project.run("make:migration");
  await project.run("migrate");
  await project.evaluate(`const data = JSON.parse(process.getBuiltinModule("fs").readFileSync(${JSON.stringify(join(CHINOOK_DIR, "data.json"))}));
    for (const type of [Artist, Album, Genre, Track, Playlist, Employee])
      await type.insert(data[type.name].map((row) => Object.fromEntries(Object.entries(row).filter(([name]) => name in type.schema))));
    await Artist.where("ArtistId", 3).update({ Name: ${JSON.stringify(MARKUP)} });
    return null`);
  return project;
}

test.for(["sqlite", "mongo"])(
  "a person can browse and edit Chinook on %s, and see an N+1",
  async (engine, { skip }) => {
    skip(!hasChinook || !isAvailable(engine));
    const project = await chinookProject(engine);
    const { page, problems } = await openPage(await startStudio(project));
    const click = (role, name) => page.getByRole(role, { name, exact: true }).first().click();
    const see = (text) =>
      page
        .getByText(text, { exact: typeof text === "string" })
        .first()
        .waitFor();
    const field = (name) => page.getByRole("dialog").getByLabel(name, { exact: true });
    const look = (name) =>
      process.env.SCREENSHOTS && page.screenshot({ path: join(process.env.SCREENSHOTS, `${engine}-${name}.png`) });

    // Browsing. The view survives a reload.
    await click("link", "Track");
    await see("3,503 rows");
    await look("browse");
    await click("button", "Next");
    await see("We Die Young");
    await page.keyboard.press("/");
    await page.keyboard.type("LOVE");
    await see("174 rows");
    await click("button", "Add filter");
    await page.getByLabel("Field").selectOption("Milliseconds");
    await page.getByLabel("Operator").selectOption(">");
    await page.getByLabel("Value").fill("600000");
    await click("button", "Apply");
    await page.getByRole("button", { name: /^Milliseconds int/ }).click();
    await page.reload();
    await see("7 rows");
    await click("button", "Copy as code");
    await see("Copied");
    const code = await page.evaluate(() => navigator.clipboard.readText());
    const names = await page.locator("tbody td:nth-child(2)").allTextContents();
    expect((await project.evaluate(`return ${code}`)).map(({ Name }) => Name)).toEqual(names);
    const [download] = await Promise.all([page.waitForEvent("download"), click("link", "Export JSON")]);
    expect(JSON.parse(readFileSync(await download.path(), "utf8")).map(({ Name }) => Name)).toEqual(names);

    // Markup is text, and relations are a click away.
    await click("link", "Artist");
    await see(MARKUP);
    await click("link", "albums");
    await see("2 rows");
    await click("link", "tracks");
    await see("10 rows");
    await see("Put The Finger On You");

    // Editing, from the keyboard.
    await click("link", "Artist");
    await see("275 rows");
    await page.locator("tbody tr").nth(1).focus();
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Enter");
    expect(await field("Name").inputValue()).toBe(MARKUP);
    await field("Name").fill("A");
    await field("Name").press("Enter");
    await page.locator("#errors-Name", { hasText: /at least 2/ }).waitFor();
    await look("invalid");
    await field("Name").fill("Aerosmith");
    await project.evaluate('return Artist.where("ArtistId", 3).update({ Name: "Theirs" })');
    await click("button", "Save");
    await see(/Someone else has changed this row/);
    expect(await project.evaluate('return Artist.where("ArtistId", 3).value("Name")')).toBe("Theirs");
    await click("button", "Load their version");
    await expect.poll(() => field("Name").inputValue(), { timeout: 30_000 }).toBe("Theirs");
    await field("Name").fill("Aerosmith");
    await click("button", "Save");
    await see("Saved");

    // The trash.
    await click("cell", "Aerosmith");
    await click("button", "Delete");
    await see("274 rows");
    await page.getByLabel("Trashed rows").selectOption("only");
    await see("1 row");
    await click("cell", "Aerosmith");
    await click("button", "Restore");
    await see("No rows match");
    await look("empty");
    expect(await project.evaluate("return (await Artist.find(3)).Name")).toBe("Aerosmith");

    // Links of a many-to-many relation.
    await click("link", "Playlist");
    await see("18 rows");
    await click("link", "tracks");
    await click("button", "Attach");
    await page.getByRole("dialog").getByRole("cell", { name: "Balls to the Wall" }).waitFor();
    await look("attach");
    await click("cell", "Balls to the Wall");
    await see("1 row");
    await click("cell", "Balls to the Wall");
    await click("button", "Detach");
    await see("0 rows");

    // A time is edited in UTC, and a hidden value never reaches the page.
    await click("link", "Employee");
    await click("cell", "Andrew");
    await field("HireDate").fill("2003-04-05T06:07:08.009");
    expect(await page.content()).not.toContain("428-9482");
    await page.emulateMedia({ colorScheme: "dark" });
    await look("record");
    await click("button", "Save");
    await see("2003-04-05T06:07:08.009Z");

    await click("link", "Diagram");
    await see("The models, the migrations and the database agree.");
    expect(await page.locator("svg rect").count()).toBe(6);
    await look("diagram");

    await page.emulateMedia({ colorScheme: "light" });
    await click("link", "Queries");
    await see("No statements yet");
    await project.run("run report.ts");
    const flagged = page.locator("details", { hasText: "N+1" });
    await flagged.getByText("×12").click();
    await see("cache hit");
    await see("cache miss");
    await look("queries");
    expect(await flagged.textContent()).toMatch(/report\.ts:7.*Album\.with\("tracks"\).*Plan.*(SEARCH|SCAN)/s);
    expect(await page.content()).not.toContain("Bossa Nova");
    expect([problems, await page.evaluate(() => window.ran)]).toEqual([[], undefined]);
  },
);
