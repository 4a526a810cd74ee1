import type { Values } from "../schema/data.js";
import type { Delete, Insert, Patch, Select, Table, Update } from "./description.js";
import type {
  Backend,
  Driver,
  Frontend,
  Inserted,
  NamedLock,
  ResultSet,
  SchemaEditor,
  Session,
  SessionOptions,
  Statement,
} from "./driver.js";

/** A driver whose backend is imported on first use, so that a program loads only the engines that it talks to. */
export class DeferredDriver implements Driver {
  readonly capabilities: Frontend["capabilities"];
  readonly decoder: Frontend["decoder"];
  readonly describe: Frontend["describe"];
  readonly batches: Frontend["batches"];
  readonly collection: Frontend["collection"];
  private backend: Backend | undefined;
  private loading: Promise<Backend> | undefined;
  private waiting = 0;

  constructor(
    frontend: Frontend,
    private readonly load: () => Promise<Backend>,
  ) {
    this.capabilities = frontend.capabilities;
    this.decoder = frontend.decoder;
    this.describe = frontend.describe;
    this.batches = frontend.batches;
    this.collection = frontend.collection;
  }

  private use<T>(call: (backend: Backend) => Promise<T>): Promise<T> {
    if (this.backend) return call(this.backend);
    this.loading ??= this.load();
    this.waiting++;
    return this.loading.then((backend) => {
      // Only now, so that no call overtakes one that was made before it.
      if (--this.waiting === 0) this.backend = backend;
      return call(backend);
    });
  }

  select(query: Select): Promise<ResultSet> {
    return this.use((backend) => backend.select(query));
  }

  async *stream(query: Select): AsyncIterable<ResultSet> {
    // The first batch is asked for in its turn, like any other call, so that a later close waits for the cursor.
    const [batches, first] = await this.use(async (backend) => {
      const batches = backend.stream(query)[Symbol.asyncIterator]();
      return [batches, await batches.next()] as const;
    });
    try {
      for (let step = first; !step.done; step = await batches.next()) yield step.value;
    } finally {
      await batches.return?.();
    }
  }

  insert(query: Insert): Promise<Inserted> {
    return this.use((backend) => backend.insert(query));
  }

  update(query: Update): Promise<number> {
    return this.use((backend) => backend.update(query));
  }

  patch(query: Patch): Promise<void> {
    return this.use((backend) => backend.patch(query));
  }

  delete(query: Delete): Promise<number> {
    return this.use((backend) => backend.delete(query));
  }

  raw(statement: Statement): Promise<Values[]> {
    return this.use((backend) => backend.raw(statement));
  }

  explain(query: Select): Promise<Values[]> {
    return this.use((backend) => backend.explain(query));
  }

  uniqueKeys(table: Table): Promise<string[][]> {
    return this.use((backend) => backend.uniqueKeys(table));
  }

  pipeline(query: Select, stages: readonly object[]): Promise<Values[]> {
    return this.use((backend) => backend.pipeline(query, stages));
  }

  canTransact(): Promise<boolean> {
    return this.use((backend) => backend.canTransact());
  }

  begin(options: SessionOptions): Promise<Session> {
    return this.use((backend) => backend.begin(options));
  }

  lock(name: string, onLost: () => void): Promise<NamedLock> {
    return this.use((backend) => backend.lock(name, onLost));
  }

  schema(): Promise<SchemaEditor> {
    return this.use((backend) => backend.schema());
  }

  close(): Promise<void> {
    return this.use((backend) => backend.close());
  }
}
