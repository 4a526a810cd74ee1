import assert from "node:assert/strict";
import type { AnyConnectionConfig } from "../connection/config.js";
import { connectionNamed } from "../connection/registry.js";
import { configure, settings } from "../connection/settings.js";
import { transaction } from "../connection/transactions.js";
import type { CustomDriver } from "../drivers/custom.js";
import { ForeignKeyViolationError, UniqueViolationError } from "../errors.js";
import { Model } from "../Model.js";
import type { DesiredSchema } from "../migrations/desired-schema.js";
import { schemaFromModels } from "../migrations/desired-schema.js";
import { diff } from "../migrations/diff.js";
import { LiveSchema } from "../migrations/drift.js";
import { OperationExecutor } from "../migrations/executor.js";
import { replay } from "../migrations/replay.js";
import { infoOf } from "../model/classes.js";
import { db } from "../query/database.js";
import type { Query } from "../relations/query.js";
import { column } from "../schema/column.js";
import type { Values } from "../schema/data.js";

/** One thing that a driver has to get right. */
export interface DriverCheck {
  readonly name: string;
  /** Rejects when the driver fails it. */
  run(): Promise<void>;
}

const CONNECTION = "eloquent_conformance";
const TABLE = "eloquent_conformance";

const VALUES = {
  text: "é 😀 ' \" \\ ? $1",
  whole: -(2 ** 31),
  big: 2n ** 63n - 1n,
  ratio: 0.1 + 0.2,
  price: "123456789012.34",
  flag: true,
  at: new Date("2026-03-29T01:30:00.123Z"),
  day: "2026-02-28",
  bytes: Buffer.from([0, 92, 255]),
  data: { list: [1, "2", null], text: "3" },
};

function sampleModel(): typeof Model {
  return class ConformanceSample extends Model {
    static override tableName = TABLE;
    static override connectionName = CONNECTION;
    static override schema = {
      id: column("increments"),
      code: column("string", { unique: true }),
      parent_id: column("int"),
      text: column("text"),
      whole: column("int"),
      big: column("bigint"),
      ratio: column("float"),
      price: column("decimal", { precision: 14 }),
      flag: column("boolean"),
      at: column("datetime"),
      day: column("date"),
      bytes: column("binary"),
      data: column("json"),
    };
    static override database = { foreignKeys: [{ column: "parent_id", references: { table: TABLE } }] };
  };
}

const inTransaction = <T>(work: () => Promise<T>): Promise<T> => transaction(CONNECTION, work);
const fail = (): never => {
  throw new RangeError("on purpose");
};

const CHECKS: Record<string, (query: () => Query<Values>) => Promise<void>> = {
  async "each type's value is read back exactly, and is found by that value"(query) {
    await query().create(VALUES);
    const found = await query().firstOrFail();
    for (const [name, value] of Object.entries(VALUES)) {
      assert.deepEqual(found[name], value, `${name} was read back changed`);
      if (name !== "data") assert.ok(await query().where(name, value).exists(), `${name} was not found by its value`);
    }
  },
  async "null and JSON text stay what they are"(query) {
    await query().insert([{ data: "3" }, { data: null }]);
    assert.deepEqual(await query().orderBy("id").pluck("data"), ["3", null]);
  },
  async "new rows get their own keys"(query) {
    const made = [await query().create({ code: "a" }), ...(await query().createMany([{ code: "b" }, { code: "c" }]))];
    assert.deepEqual(new Map(made.map(({ id, code }) => [id, code])), await query().pluck("code", "id"));
  },
  async "a write counts the rows that it matched, changed or not"(query) {
    await query().insert([{ whole: 1 }, { whole: 2 }]);
    assert.deepEqual([await query().update({ whole: 1 }), await query().whereIn("whole", [1, 5]).delete()], [2, 2]);
  },
  async "raw SQL binds its values and names its columns"(query) {
    await query().create({ code: "a'?" });
    assert.deepEqual(await db(CONNECTION).raw(`SELECT code AS name FROM ${TABLE} WHERE code = ?`, ["a'?"]), [
      { name: "a'?" },
    ]);
  },
  async "a repeated value and a missing parent give their own errors"(query) {
    await query().create({ code: "a" });
    await assert.rejects(query().create({ code: "a" }), UniqueViolationError);
    await assert.rejects(query().create({ parent_id: 999 }), ForeignKeyViolationError);
  },
  async "upsert updates the row that exists"(query) {
    for (const whole of [1, 2]) await query().upsert({ code: "a", whole }, "code");
    assert.deepEqual(await query().pluck("whole"), [2]);
  },
  async "a transaction commits or rolls back whole, and a savepoint alone"(query) {
    await assert.rejects(
      inTransaction(() => query().create({ code: "lost" }).then(fail)),
      RangeError,
    );
    await inTransaction(async () => {
      await query().create({ code: "kept" });
      await assert.rejects(
        inTransaction(() => query().create({ code: "kept" })),
        UniqueViolationError,
      );
    });
    assert.deepEqual(await query().pluck("code"), ["kept"]);
  },
  async "transactions at the same time keep apart"(query) {
    const one = (whole: number): Promise<unknown> =>
      inTransaction(async () => (await query().create({ whole })) && whole % 2 && fail());
    await Promise.allSettled([0, 1, 2, 3].map(one));
    assert.deepEqual(await query().orderBy("whole").pluck("whole"), [0, 2]);
  },
  async "a cursor gives every row"(query) {
    await query().insert(Array.from({ length: 2500 }, (_, whole) => ({ whole })));
    let sum = 0;
    for await (const { whole } of query().cursor()) sum += whole as number;
    assert.equal(sum, (2499 * 2500) / 2);
  },
  async "callers that find or create at the same time get one row"(query) {
    await Promise.all([1, 2, 3].map(() => query().firstOrCreate({ whole: 7 })));
    assert.equal(await query().count(), 1);
  },
};

async function withSampleTable(
  config: AnyConnectionConfig,
  check: (query: () => Query<Values>) => Promise<void>,
): Promise<void> {
  const before = settings();
  configure({ ...before, connections: { ...before.connections, [CONNECTION]: config } });
  try {
    const Sample = sampleModel();
    const [connection, info] = [connectionNamed(CONNECTION), infoOf(Sample)];
    const executor = new OperationExecutor(connection, await connection.driver.schema(), () => {});
    const operations = diff(new Map(), schemaFromModels([info]).get(CONNECTION) as DesiredSchema);
    await executor.run({ name: TABLE, operations, tables: new Map(), done: 0, record: async () => {} });
    try {
      assert.deepEqual(
        (await LiveSchema.read(connection)).driftFrom(replay(operations)),
        [],
        "the table was not read back as it was made",
      );
      await check(() => Sample.query() as never);
    } finally {
      await db(CONNECTION).raw(`DROP TABLE ${TABLE}`);
    }
  } finally {
    configure(before);
  }
}

/**
 * The conformance kit for a driver, or for the settings of a SQL connection. Each check makes and drops the table `eloquent_conformance`, so
 * run them one at a time.
 *
 * @example
 * for (const { name, run } of driverChecks(driver)) test(name, run);
 */
export function driverChecks(driver: CustomDriver | AnyConnectionConfig): DriverCheck[] {
  const config = "driver" in driver ? driver : { driver };
  return Object.entries(CHECKS).map(([name, check]) => ({ name, run: () => withSampleTable(config, check) }));
}
