import type { DriverConnection } from "./connection.js";

/** A connection in hand, and how to give it back. */
export interface Lease {
  readonly connection: DriverConnection;
  release(): void;
}

interface Shared {
  readonly connecting: Promise<DriverConnection>;
  users: number;
}

/** Lets the statements that name one pipeline share a connection while any of them is under way. */
export class Pipelines {
  private readonly open = new Map<object, Shared>();

  constructor(
    private readonly acquire: () => Promise<DriverConnection>,
    private readonly release: (connection: DriverConnection) => void,
  ) {}

  /** Later statements wait for a connection again, behind whatever waits for one now. */
  close(pipeline: object): void {
    this.open.delete(pipeline);
  }

  async join(pipeline: object): Promise<Lease> {
    const shared = this.open.get(pipeline) ?? { connecting: this.acquire(), users: 0 };
    this.open.set(pipeline, shared);
    shared.users++;
    const leave = (connection?: DriverConnection): void => {
      if (--shared.users > 0) return;
      if (this.open.get(pipeline) === shared) this.close(pipeline);
      if (connection) this.release(connection);
    };
    try {
      const connection = await shared.connecting;
      return { connection, release: () => leave(connection) };
    } catch (error) {
      leave();
      throw error;
    }
  }
}
