import { execFileSync } from "node:child_process";
import { join } from "node:path";
import Database from "better-sqlite3";
import { BSON } from "mongodb";
import { ROOT } from "./processes.ts";
import { mysqlQuery, postgresQuery, withMongo } from "./servers.ts";

// A database's structure and rows as lines, read without the ORM. They leave out the ORM's own tables.

const isOurs = (name) => /eloquent_/.test(name);
const tidy = (texts) =>
  texts
    .flatMap((text) => text.split(/,?\n|, (?="added")/))
    .map((line) => line.trim())
    .filter(Boolean)
    .sort();
const cells = (table, rows) =>
  rows.flatMap((row) =>
    Object.entries(row).flatMap(([name, value]) =>
      value === null
        ? []
        : `${table}.${name} = ${value instanceof Buffer ? value.toString("hex") : typeof value === "object" ? JSON.stringify(value) : value}`,
    ),
  );

function sqlite({ database }) {
  const file = new Database(database).defaultSafeIntegers();
  const objects = file
    .prepare("SELECT type, name, sql FROM sqlite_master WHERE sql IS NOT NULL AND name != 'sqlite_sequence'")
    .all()
    .filter(({ name }) => !isOurs(name));
  const rows = objects
    .filter(({ type }) => type === "table")
    .flatMap(({ name }) => cells(name, file.prepare(`SELECT * FROM "${name}"`).all()));
  file.close();
  return { structure: tidy(objects.map(({ sql }) => sql.replace(/\s*\)$/, "").replace(/\s*,\s*/g, "\n"))), rows };
}

async function pg({ url }) {
  const text = execFileSync(
    join(ROOT, ".cache/postgres-18/bin/pg_dump"),
    ["--schema-only", "--exclude-table=eloquent_*", url],
    { encoding: "utf8" },
  );
  const rows = [];
  const tables = await postgresQuery(
    url,
    "SELECT format('%I.%I', schemaname, tablename) AS name FROM pg_tables WHERE schemaname !~ '^(pg_|information)'",
  );
  for (const { name } of tables.rows.filter(({ name }) => !isOurs(name))) {
    const found = await postgresQuery(
      url,
      `SELECT c.key, c.value FROM ${name} AS t, json_each_text(row_to_json(t)) AS c`,
    );
    rows.push(
      ...cells(
        name,
        found.rows.map(({ key, value }) => ({ [key]: value })),
      ),
    );
  }
  return { structure: tidy([text.replace(/^(\\|--).*$/gm, "")]), rows };
}

async function mysql({ url }) {
  const ask = async (sql) =>
    (await mysqlQuery(`${url}?dateStrings=true&supportBigNumbers=true&jsonStrings=true`, sql))[0];
  const [structure, rows] = [[], []];
  for (const [name, kind] of (await ask("SHOW FULL TABLES")).map(Object.values).filter(([name]) => !isOurs(name))) {
    structure.push(
      Object.values((await ask(`SHOW CREATE TABLE \`${name}\``))[0])[1].replace(/ AUTO_INCREMENT=\d+/, ""),
    );
    if (kind !== "VIEW") rows.push(...cells(name, await ask(`SELECT * FROM \`${name}\``)));
  }
  for (const { Trigger, Statement } of await ask("SHOW TRIGGERS"))
    structure.push(`${Trigger} ${Statement.replace(/;$/, "")}`);
  // MySQL spells out a column's character set once it has been given its collation by name.
  return { structure: tidy(structure.map((sql) => sql.replace(/CHARACTER SET \w+ (?=COLLATE)/g, ""))), rows };
}

function mongo({ url }) {
  return withMongo(url, async (database) => {
    const [structure, rows] = [[], []];
    const exact = (value) => BSON.EJSON.stringify(value, { relaxed: false });
    for (const { name, options } of (await database.listCollections().toArray()).filter(({ name }) => !isOurs(name))) {
      const collection = database.collection(name);
      structure.push(`${name} ${JSON.stringify(options)}`);
      for (const index of await collection.indexes())
        structure.push(`${name} ${JSON.stringify(Object.entries(index).sort())}`);
      for (const document of await collection.find({}, { promoteValues: false }).toArray())
        rows.push(...Object.entries(document).map(([key, value]) => `${name}.${key} = ${exact(value)}`));
    }
    return { structure: structure.sort(), rows };
  });
}

export async function dumpOf(engine, config) {
  return { sqlite, pg, mysql, mysql8: mysql, mongo }[engine](config);
}

/** The lines that went, each after a minus, and those that came, each after a plus. */
export function changesBetween(before, after) {
  const came = [...after];
  const went = before.filter((line) => !(came.includes(line) && came.splice(came.indexOf(line), 1)));
  return [...went.map((line) => `- ${line}`), ...came.map((line) => `+ ${line}`)];
}
