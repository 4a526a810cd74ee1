import { describe, expect, test } from "vitest";
import { hasChinook, ROW_COUNTS, readChinook } from "../support/chinook.ts";
import { isAvailable, SQL } from "../support/engines.ts";
import { addColumn, pulled } from "../support/pulled.ts";

describe.each(SQL.filter(isAvailable))("%s", (engine) => {
  test.runIf(hasChinook)("the legacy Chinook database gives models with its answers", async () => {
    // The scripts start by making a database of their own.
    const script = readChinook(
      { sqlite: "sqlite.sql", pg: "postgres.sql", mysql: "mysql.sql", mysql8: "mysql.sql" }[engine],
    ).replace(/^(DROP DATABASE|CREATE DATABASE|USE |\\c ).*$/gm, "");
    const project = await pulled(engine, script);
    await addColumn(project, "Artist");
    const answers = await project.evaluate(`
      const c = (name) => ${engine === "pg"} ? name.replace(/(?<=.)[A-Z]/g, "_$&").toLowerCase() : name;
      const total = (parents) => parents.reduce((sum, { relations }) => sum + relations.tracks.length, 0);
      const artists = await Artist.withCount("albums").with("albums.tracks").orderByDesc("albums_count");
      const counts = {};
      for (const name of ${JSON.stringify(Object.keys(ROW_COUNTS))}) counts[name] = await globalThis[name].count();
      return [counts, await Invoice.sum(c("Total")), [...await Invoice.select(c("BillingCountry"), "sum(" + c("Total") + ") as n").groupBy(c("BillingCountry")).orderByDesc("n").limit(2).pluck("n", c("BillingCountry"))],
        await Artist.doesntHave("albums").count(), artists.slice(0, 3).map((artist) => [artist[c("Name")], artist.albums_count]), total(artists[0].relations.albums),
        await Playlist.doesntHave("tracks").count(), await (await Playlist.find(1)).tracks().count(), total(await Album.with({ tracks: (q) => q.orderByDesc(c("Milliseconds")).limit(2) })),
        await Customer.whereRelation("invoices.invoiceLines.track.genre", c("Name"), "Jazz").count(), (await (await Employee.find(2)).employees()).map((one) => one.getKey()), await Track.whereNull(c("Composer")).count()];`);
    expect(answers).toEqual([
      ROW_COUNTS,
      "2328.60",
      [
        ["USA", "523.06"],
        ["Canada", "303.96"],
      ],
      71,
      [
        ["Iron Maiden", 21],
        ["Led Zeppelin", 14],
        ["Deep Purple", 11],
      ],
      213,
      4,
      3290,
      612,
      32,
      [3, 4, 5],
      977,
    ]);
  });

  test("odd names and unknown types are pulled, read and left alone", async () => {
    const q = (name) => (engine.startsWith("mysql") ? `\`${name}\`` : `"${name.replaceAll('"', '""')}"`);
    const odd = { sqlite: "GEOMETRY", pg: "INET" }[engine] ?? "SET('10.0.0.1')";
    const project = await pulled(
      engine,
      `
      CREATE TABLE ${q("order")} (id INTEGER PRIMARY KEY, ${q("delete")} VARCHAR(5) NOT NULL DEFAULT 'no', ${q("unit price")} DECIMAL(6,2), place ${odd}, code VARCHAR(3) UNIQUE);
      CREATE TABLE ${q(`it's "2" \${x}`)} (${q("select")} INTEGER, ${q("a.b */")} TEXT, FOREIGN KEY (${q("select")}) REFERENCES ${q("order")} (id));
      CREATE TABLE models (id INTEGER PRIMARY KEY);
      INSERT INTO ${q("order")} VALUES (1, 'x', 1.5, '10.0.0.1', NULL);`,
    );
    await addColumn(project, "Order");
    const read =
      await project.evaluate(`const order = await Order.create({ id: 2 }); await order.itS2Xes().create({ a_b: "t" });
      return [order.delete_column, await Order.select("unit_price", "place").find(1), await ItS2X.has("selectOrder").pluck("a_b"), await ModelRecord.count()];`);
    expect(read).toEqual(["no", { unit_price: "1.50", place: "10.0.0.1" }, ["t"], 0]);
  });
});
