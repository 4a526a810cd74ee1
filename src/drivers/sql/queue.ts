interface Place<T> {
  readonly item: T;
  next: Place<T> | undefined;
}

/** First in, first out. An array's `shift` takes time in proportion to its length, once that is great. */
export class Queue<T> {
  private head: Place<T> | undefined;
  private tail: Place<T> | undefined;

  get first(): T | undefined {
    return this.head?.item;
  }

  add(item: T): void {
    const place: Place<T> = { item, next: undefined };
    if (this.tail) this.tail.next = place;
    else this.head = place;
    this.tail = place;
  }

  take(): T | undefined {
    const item = this.head?.item;
    this.head = this.head?.next;
    if (!this.head) this.tail = undefined;
    return item;
  }
}
