import { withCancellation } from "../drivers/cancellation.js";
import { ModelQuery } from "../model/model-query.js";
import type { AnyBuilder } from "../query/builder.js";
import { Pager } from "../query/pager.js";
import { Reader } from "../query/reader.js";
import { Writer } from "../query/writer.js";
import { BelongsTo } from "./belongs-to.js";
import { BelongsToMany } from "./belongs-to-many.js";
import { HasMany } from "./has.js";
import { TERMINAL_METHODS } from "./method-analysis.js";
import { MorphTo } from "./morph-to.js";
import { Query } from "./query.js";
import { Relation } from "./relation.js";

type Method = (this: AnyBuilder, ...args: unknown[]) => unknown;

/** Makes these methods run under their query's `timeout()` and `signal()`, with every statement that they lead to. */
function makeCancellable(prototype: object, names: Iterable<string>): void {
  for (const name of names) {
    const method = Object.getOwnPropertyDescriptor(prototype, name)?.value as Method | undefined;
    if (!method) continue;
    function cancellable(this: AnyBuilder, ...args: unknown[]): unknown {
      const { cancellation } = this.state;
      return cancellation
        ? withCancellation(cancellation, () => (method as Method).apply(this, args))
        : method?.apply(this, args);
    }
    Object.defineProperties(cancellable, { name: { value: name }, length: { value: method.length } });
    Object.defineProperty(prototype, name, { value: cancellable, writable: true, configurable: true });
  }
}

export function makeQueriesCancellable(): void {
  // Those that call the user back apply the query's limits themselves, and the others send nothing.
  const others = ["then", "catch", "chunk", "chunkById", "cursor", "make", "toSql", "getBindings"];
  const sending = [...TERMINAL_METHODS, "result", "send"].filter((name) => !others.includes(name));
  for (const { prototype } of [
    Reader,
    Pager,
    Writer,
    ModelQuery,
    Query,
    Relation,
    BelongsTo,
    BelongsToMany,
    HasMany,
    MorphTo,
  ])
    makeCancellable(prototype, sending);
}
