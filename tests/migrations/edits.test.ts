import { closeAllConnections, column, configure, Migrator, Model, registerModels } from "eloquent-ts";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { connectionNamed } from "../../src/connection/registry.ts";
import { schemaFromModels } from "../../src/migrations/desired-schema.ts";
import { diff } from "../../src/migrations/diff.ts";
import { LiveSchema } from "../../src/migrations/drift.ts";
import { entryOf } from "../../src/migrations/migration.ts";
import { replay } from "../../src/migrations/replay.ts";
import { migrationSource } from "../../src/migrations/writer.ts";
import { infoOf } from "../../src/model/classes.ts";
import { createDatabase, evaluateMigration, isAvailable, SQL } from "../support/engines.ts";

// Random edits to two models over filled tables. Each column knows the value that its rows hold.

const KINDS = [
  ["string", "it's", { length: 20 }],
  ["text", "a\\b"],
  ["int", 7],
  ["int", 8, { unsigned: true }],
  ["bigint", 2n ** 60n],
  ["float", 1.5],
  ["decimal", "1.25", { precision: 6, scale: 2 }],
  ["enum", "a'", { values: ["z", "a'"] }],
  ["boolean", true],
  ["json", { a: [1] }],
  ["date", "2026-03-01"],
  ["datetime", new Date(1500)],
  ["time", "10:00:00"],
  ["uuid", "0b0e7d6c-1111-4222-8333-444455556666"],
  ["binary", Buffer.from([0, 1]), { length: 9 }],
];
const isIndexable = ({ type }) => !["text", "json"].includes(type);

const EDITS = {
  add(table, _, pick, fresh) {
    const [type, value, options] = KINDS[pick % KINDS.length];
    const hasDefault = pick % 2 === 0;
    table.columns.push({
      name: fresh,
      type,
      sample: value,
      value: hasDefault ? value : null,
      options: { ...options, ...(hasDefault && { default: value, notNull: pick % 4 === 0 }) },
    });
  },
  drop: (table, one) => one && table.columns.splice(table.columns.indexOf(one), 1),
  rename: (_, one, __, fresh) =>
    one && Object.assign(one, { name: fresh, options: { ...one.options, renamedFrom: one.name } }),
  renameTable: (table, _, __, fresh) => Object.assign(table, { name: fresh, renamedFrom: table.name }),
  widen(_, one, __, fresh) {
    const { length, precision, values } = one?.options ?? {};
    if (one?.type === "int" && !one.options.unsigned)
      Object.assign(one, { type: "bigint", sample: 7n, value: one.value === null ? null : 7n });
    else if (one)
      Object.assign(
        one.options,
        length && { length: length + 10 },
        precision && { precision: precision + 1 },
        values && { values: [...values, fresh], default: fresh },
      );
  },
  setDefault: (_, one) =>
    one &&
    Object.assign(one.options, {
      default: one.options.default === undefined || one.options.notNull ? one.sample : undefined,
      comment: "it's a note",
    }),
  toggleNull: (_, one) =>
    one &&
    one.value !== null &&
    Object.assign(one.options, { notNull: !one.options.notNull, default: one.options.default ?? one.sample }),
  toggleIndex: (_, one) => one && isIndexable(one) && Object.assign(one.options, { index: !one.options.index }),
  toggleUnique: (table, one) =>
    Object.assign(table, { uniqueWith: table.uniqueWith || !one || !isIndexable(one) ? undefined : one }),
  toggleRelation: (_table, _one, _pick, _fresh, state) => Object.assign(state, { isRelated: !state.isRelated }),
  togglePivot: (_table, _one, _pick, _fresh, state) => Object.assign(state, { hasPivot: !state.hasPivot }),
  widenKey: (table) => Object.assign(table, { key: "bigIncrements" }),
};

function modelsOf({ tables, isRelated, hasPivot }) {
  const declare = (type, { name, renamedFrom, key, columns, uniqueWith }, more) =>
    Object.assign(type, {
      tableName: name,
      schema: {
        id: column(key),
        ...more,
        ...Object.fromEntries(
          columns.map(({ name: own, type: kind, options: { length, ...options } }) => [
            own,
            column(kind, length, options),
          ]),
        ),
      },
      database: {
        renamedFrom,
        indexes: columns.includes(uniqueWith)
          ? [{ type: "unique", columns: ["id", uniqueWith.name], where: { tag: { not: null } } }]
          : [],
      },
    });
  const Parent = declare(
    hasPivot
      ? class Parent extends Model {
          favourites() {
            return this.belongsToMany(Child, "favourites");
          }
        }
      : class Parent extends Model {},
    tables[0],
    { tag: column("int") },
  );
  const Child = declare(
    isRelated
      ? class Child extends Model {
          parent() {
            return this.belongsTo(Parent);
          }
        }
      : class Child extends Model {},
    tables[1],
    { tag: column("int"), parent_id: column("int") },
  );
  registerModels([Parent, Child]);
  return [Parent, Child];
}

async function runEdits(edits) {
  const start = (name) => ({
    name,
    key: "increments",
    columns: KINDS.map(([type, value, options], i) => ({
      name: `c${i}`,
      type,
      value,
      sample: value,
      options: { ...options },
    })),
  });
  const state = { tables: [start("parents"), start("children")], isRelated: true, hasPivot: false };
  const migrations = {};
  const recorded = () =>
    replay(Object.entries(migrations).flatMap(([name, migration]) => entryOf(name, migration).operations));
  const drift = async () => (await LiveSchema.read(connectionNamed())).driftFrom(recorded());
  const migrate = async () => {
    const models = modelsOf(state);
    const changes = () => diff(recorded(), schemaFromModels(models.map(infoOf)).get("main"));
    migrations[String(100 + Object.keys(migrations).length)] = evaluateMigration(
      migrationSource(changes(), recorded(), undefined),
    );
    await new Migrator({ migrations }).migrate();
    expect([await drift(), changes()]).toEqual([[], []]);
    return models;
  };
  const rowOf = (i) => ({
    id: 1,
    ...(i === 1 && { parent_id: 1 }),
    ...Object.fromEntries(state.tables[i].columns.map(({ name, value }) => [name, value])),
  });
  for (const [i, model] of (await migrate()).entries()) await model.create(rowOf(i));
  for (const [n, [edit, which, pick]] of edits.entries()) {
    const table = state.tables[which];
    EDITS[edit](table, table.columns[pick % table.columns.length], pick, `new ${n}`, state);
    for (const [i, model] of (await migrate()).entries())
      expect({ ...(await model.sole()) }).toEqual({ ...rowOf(i), tag: null });
  }
  for (const name of Object.keys(migrations).reverse()) {
    await new Migrator({ migrations }).rollback();
    delete migrations[name];
    expect([await drift(), [...(await LiveSchema.read(connectionNamed())).tables.keys()].sort()]).toEqual([
      [],
      [...recorded().keys()].sort(),
    ]);
  }
}

describe.each(SQL.filter(isAvailable))("%s", (engine) => {
  test("random model edits migrate, converge, keep the data and roll back", async () => {
    const edit = fc.tuple(fc.constantFrom(...Object.keys(EDITS)), fc.nat(1), fc.nat(60));
    await fc.assert(
      fc.asyncProperty(fc.array(edit, { minLength: 14, maxLength: 14 }), async (edits) => {
        const database = await createDatabase(engine);
        configure({ connections: { main: database.config } });
        await runEdits(edits).finally(() => closeAllConnections().then(database.drop));
      }),
      {
        seed: Number(process.env.SEED ?? 7),
        numRuns: 6,
        endOnFailure: true,
        unbiased: true,
        includeErrorInReport: true,
      },
    );
  });
});
