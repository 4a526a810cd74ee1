/** Runs pieces of work one at a time, in the order of the calls. A failure of one does not stop the next. */
export class Mutex {
  private last: Promise<void> | undefined;

  async run<T>(work: () => T | Promise<T>): Promise<T> {
    // Only the caller awaits the work, so that an error's stack leads back to it.
    const earlier = this.last;
    let release = (): void => {};
    this.last = new Promise((resolve) => {
      release = resolve;
    });
    try {
      if (earlier) await earlier;
      return await work();
    } finally {
      release();
    }
  }
}
