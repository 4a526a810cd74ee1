import type { Values } from "../schema/data.js";
import type { Delete, Insert, Patch, Select, Table, Update } from "./ast.js";
import type {
  Driver,
  DriverWithCompiler,
  FeedListener,
  Inserted,
  NamedLock,
  QueryCompiler,
  ResultSet,
  SchemaEditor,
  Session,
  SessionOptions,
  Statement,
  StopListening,
} from "./driver.js";

/** A compiler whose driver is imported on first use, so that a program loads only the engines that it talks to. */
export class LazyDriver implements DriverWithCompiler {
  readonly capabilities: QueryCompiler["capabilities"];
  readonly hasChecksums: boolean | undefined;
  readonly decoder: QueryCompiler["decoder"];
  readonly compile: QueryCompiler["compile"];
  readonly batches: QueryCompiler["batches"];
  readonly collection: QueryCompiler["collection"];
  private driver: Driver | undefined;
  private loading: Promise<Driver> | undefined;
  private waiting = 0;

  constructor(
    compiler: QueryCompiler,
    private readonly load: () => Promise<Driver>,
  ) {
    this.capabilities = compiler.capabilities;
    this.hasChecksums = compiler.hasChecksums;
    this.decoder = compiler.decoder;
    this.compile = compiler.compile;
    this.batches = compiler.batches;
    this.collection = compiler.collection;
  }

  private use<T>(call: (driver: Driver) => Promise<T>): Promise<T> {
    if (this.driver) return call(this.driver);
    this.loading ??= this.load();
    this.waiting++;
    return this.loading.then((driver) => {
      // Only now, so that no call overtakes one that was made before it.
      if (--this.waiting === 0) this.driver = driver;
      return call(driver);
    });
  }

  select(query: Select, pipeline?: object): Promise<ResultSet> {
    return this.use((driver) => driver.select(query, pipeline));
  }

  async *stream(query: Select): AsyncIterable<ResultSet> {
    // The first batch is asked for in its turn, like any other call, so that a later close waits for the cursor.
    const [batches, first] = await this.use(async (driver) => {
      const batches = driver.stream(query)[Symbol.asyncIterator]();
      return [batches, await batches.next()] as const;
    });
    try {
      for (let step = first; !step.done; step = await batches.next()) yield step.value;
    } finally {
      await batches.return?.();
    }
  }

  insert(query: Insert): Promise<Inserted> {
    return this.use((driver) => driver.insert(query));
  }

  update(query: Update): Promise<number> {
    return this.use((driver) => driver.update(query));
  }

  patch(query: Patch): Promise<void> {
    return this.use((driver) => driver.patch(query));
  }

  delete(query: Delete): Promise<number> {
    return this.use((driver) => driver.delete(query));
  }

  raw(statement: Statement): Promise<Values[]> {
    return this.use((driver) => driver.raw(statement));
  }

  explain(query: Select): Promise<Values[]> {
    return this.use((driver) => driver.explain(query));
  }

  uniqueKeys(table: Table): Promise<string[][]> {
    return this.use((driver) => driver.uniqueKeys(table));
  }

  pipeline(query: Select, stages: readonly object[]): Promise<Values[]> {
    return this.use((driver) => driver.pipeline(query, stages));
  }

  pipelines(): boolean {
    return this.driver?.pipelines?.() ?? true;
  }

  canTransact(): Promise<boolean> {
    return this.use((driver) => driver.canTransact());
  }

  begin(options: SessionOptions): Promise<Session> {
    return this.use((driver) => driver.begin(options));
  }

  lock(name: string, onLost: () => void): Promise<NamedLock> {
    return this.use((driver) => driver.lock(name, onLost));
  }

  listen(tables: readonly Table[], listener: FeedListener): Promise<StopListening> {
    return this.use((driver) => driver.listen(tables, listener));
  }

  schema(): Promise<SchemaEditor> {
    return this.use((driver) => driver.schema());
  }

  close(): Promise<void> {
    return this.use((driver) => driver.close());
  }
}
