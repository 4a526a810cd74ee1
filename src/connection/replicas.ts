import { AsyncLocalStorage } from "node:async_hooks";
import type { DriverWithCompiler } from "../drivers/driver.js";
import { ConnectionError } from "../errors.js";

const REST_MS = 5000;

const written = new AsyncLocalStorage<Set<Replicas>>();

/** Runs work, such as one request, so that after its first write to a connection it reads from that primary. */
export function readYourWrites<T>(work: () => T | PromiseLike<T>): Promise<T> {
  return written.run(written.getStore() ?? new Set(), async () => await work());
}

/** Spreads reads over a connection's replicas, and skips those that do not answer. */
export class Replicas {
  private next = 0;
  private readonly chosen = new WeakMap<object, DriverWithCompiler>();
  private readonly restingUntil = new Map<DriverWithCompiler, number>();

  constructor(
    readonly drivers: readonly DriverWithCompiler[],
    private readonly primary: DriverWithCompiler,
  ) {}

  noteWrite(): void {
    written.getStore()?.add(this);
  }

  private choose(): DriverWithCompiler {
    if (written.getStore()?.has(this)) return this.primary;
    for (let tried = 0; tried < this.drivers.length; tried++) {
      const driver = this.drivers[this.next++ % this.drivers.length] as DriverWithCompiler;
      if ((this.restingUntil.get(driver) ?? 0) <= Date.now()) return driver;
    }
    return this.primary;
  }

  /** The reads of one pipeline go to one server, as replicas may lag by different amounts. */
  async read<T>(operation: (driver: DriverWithCompiler) => Promise<T>, pipeline?: object): Promise<T> {
    for (let attempt = 0; ; attempt++) {
      const earlier = pipeline && attempt === 0 ? this.chosen.get(pipeline) : undefined;
      const driver = earlier ?? (attempt < this.drivers.length ? this.choose() : this.primary);
      if (pipeline) this.chosen.set(pipeline, driver);
      try {
        return await operation(driver);
      } catch (error) {
        if (driver === this.primary || !(error instanceof ConnectionError)) throw error;
        this.restingUntil.set(driver, Date.now() + REST_MS);
      }
    }
  }
}
