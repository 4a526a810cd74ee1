import { changesTo, refuseInDryRun } from "../connection/connection.js";
import { connectionNamed } from "../connection/registry.js";
import { InvalidQueryError } from "../errors.js";
import type { Values } from "../schema/data.js";
import { checkDeclaredName } from "../schema/naming.js";
import { raw } from "../schema/raw.js";
import { QueryBuilder, type SubqueryOrCallback } from "./query-builder.js";
import { changed, queryOn } from "./state.js";
import { plainTable } from "./tables.js";

/** A query on a table without a model. Its rows are plain objects, with values as the engine's client gives them. */
export type TableQuery<Row = Values> = QueryBuilder<Row>;

/** One connection, for work without models. Its calls join the current transaction. */
export class Database {
  constructor(private readonly name: string | undefined) {}

  /** A query on a table or collection. It may have an alias, as in `"users as u"`. */
  table<Row = Values>(name: string): NoInfer<TableQuery<Row>> {
    return new QueryBuilder(changed(queryOn(plainTable(name, this.name)), { builderClass: QueryBuilder }));
  }

  /**
   * A query on the results of another.
   *
   * @example
   * const totals = Post.select("user_id", "count(*) as total").groupBy("user_id");
   * await db().fromSub(totals, "totals").max("total");
   */
  fromSub<Row = Values>(query: SubqueryOrCallback, alias: string): NoInfer<TableQuery<Row>> {
    return this.table<Row>(alias).fromSub(query, alias);
  }

  /**
   * Whether the database has a table, a view or a collection of this name.
   *
   * @example
   * if (await db().hasTable("users")) console.log("Migrated");
   */
  async hasTable(name: string): Promise<boolean> {
    return (await connectionNamed(this.name).introspect(checkDeclaredName(name, "a table"))) !== undefined;
  }

  /** Runs SQL on the primary, and gives its rows. Name the tables that it `changes`, so that cached reads of them end. */
  async raw<Row = Values>(
    sql: string,
    bindings: readonly unknown[] = [],
    options: { changes?: readonly string[] } = {},
  ): Promise<Row[]> {
    const { changes = [] } = options;
    if (!Array.isArray(changes)) throw new InvalidQueryError("changes must be an array of table names.");
    const changed = changes.flatMap((table) => [...changesTo(table, "updated"), ...changesTo(table, "deleted")]);
    return connectionNamed(this.name).raw(raw(sql, bindings), changed) as Promise<Row[]>;
  }

  /** MongoDB's own collection object; give its type as `collection<Collection>(name)`. It joins no transaction and retires no cache entry. */
  collection<Collection = NativeCollection>(name: string): Collection {
    refuseInDryRun();
    return connectionNamed(this.name).driver.collection(checkDeclaredName(name, "a collection")) as Collection;
  }
}

interface NativeCursor {
  toArray(): Promise<Values[]>;
}

/** The common calls of a MongoDB collection, typed without the `mongodb` package. */
export interface NativeCollection {
  find(filter?: object, options?: object): NativeCursor;
  findOne(filter?: object, options?: object): Promise<Values | null>;
  aggregate(pipeline: object[], options?: object): NativeCursor;
  countDocuments(filter?: object): Promise<number>;
  insertOne(document: object): Promise<{ insertedId: unknown }>;
  insertMany(documents: object[]): Promise<{ insertedCount: number }>;
  updateOne(filter: object, update: object, options?: object): Promise<{ matchedCount: number }>;
  updateMany(filter: object, update: object, options?: object): Promise<{ matchedCount: number }>;
  deleteMany(filter: object): Promise<{ deletedCount: number }>;
  indexes(): Promise<Values[]>;
}

/** A connection by name, or the default one. */
export function db(connection?: string): Database {
  return new Database(connection);
}
