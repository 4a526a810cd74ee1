import { InvalidQueryError } from "../errors.js";
import { copyToSend } from "./data.js";

/** A piece of SQL that is sent as written. Only `raw()` makes one, so request data can never pose as SQL. */
export class Raw {
  readonly kind = "raw";
  readonly sql: string;
  readonly bindings: readonly unknown[];

  constructor(sql: string, bindings: readonly unknown[]) {
    if (typeof sql !== "string" || !Array.isArray(bindings)) {
      throw new InvalidQueryError("Raw SQL takes a string, then an array of values for its ? marks.");
    }
    const missing = bindings.indexOf(undefined);
    if (missing >= 0)
      throw new InvalidQueryError(`Binding ${missing + 1} of the raw SQL is undefined. Pass null for NULL.`);
    this.sql = sql;
    this.bindings = bindings.map(copyToSend);
  }
}

/** SQL for a select list, an order, an update or a column default. Put values in `bindings`, one for each `?`. */
export function raw(sql: string, bindings: readonly unknown[] = []): Raw {
  return new Raw(sql, bindings);
}
